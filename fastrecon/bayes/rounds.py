"""A layer between rounds. In each, blocks of targets work alone; then their findings are pooled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from fastrecon.bayes.blocks import Round, Task, explore_block
from fastrecon.bayes.cohort import Cohort, Neighbours, lone_fits, outcomes_of, own_sources
from fastrecon.bayes.decoys import with_decoys
from fastrecon.bayes.pairs import HOPELESS, Chosen, Pairs, key_of, links_of, look_up
from fastrecon.bayes.prior.coverage import silence_penalty, unlisted_share
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.density import Density
from fastrecon.bayes.prior.rates import Priors, learn_rates
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.bayes.shape import Shape
from fastrecon.channels import LayerData
from fastrecon.execution import Arrays, Block, Executor
from fastrecon.kernels.bits import count_bits
from fastrecon.kernels.random import key_for
from fastrecon.likelihood.laplace import Floats, Integers
from fastrecon.noise import NoiseModel
from fastrecon.options import Options

# The priors are learned from about this many targets.
_SURVEY = 300
# The log odds of a pair that the user has named, either way.
_SURE = 1e4
# Targets × steps in a block that keeps numbers for each of them.
_ADAPTED_CELLS = 250_000


@dataclass(frozen=True)
class Job:
    """What stays the same for a layer.

    hints: the link probabilities[source, target] of the layers fitted earlier.
    numbers: gives each round its own.
    """

    data: LayerData
    noise: NoiseModel
    executor: Executor
    options: Options
    block_size: int
    hints: csr_array
    numbers: Iterator[int]


class Rounds:
    """The search under one model: the paper's, or an adapted `shape`, which also has decoys."""

    def __init__(self, job: Job, shape: Shape | None = None) -> None:
        self.job, self.data, self.shape, self.decoys = job, job.data, shape, shape is not None
        data, nodes, counts = job.data, job.data.nodes, job.data.counts
        if shape and shape.persistence:
            chunks = [np.arange(nodes)[rows] for rows in data.observations.chunks()]
            counts = np.concatenate([count_bits(outcomes_of(data, each, True)) for each in chunks])
        self._channels = counts.shape[1]
        self.evident_noise = 0.0 if shape else job.noise.from_contradictions()
        self.priors = Priors.vague(counts, self._floors(self.evident_noise), self.evident_noise)
        self.strengths = Strengths.equal(gaps=data.missing is not None and shape is None)
        self.density = Density.initial(job.hints)
        self.degrees = Degrees(self.density.plain * nodes)
        known = csr_array(job.options.known.get(data.name, csr_array((nodes, nodes))).T)
        known = known.sorted_indices().tocoo()
        self.known_keys, self.known_odds = key_of(*known.coords), _SURE * known.data
        self.restart_from(np.union1d(self.density.hints, self.known_keys), job.options.directed)
        self.fits, self.information = lone_fits(counts, self.priors.rates), np.zeros(nodes)
        self.everyone, self.unlisted, self._lifts = np.ones(nodes, bool), 0.0, np.ones(nodes)
        self._surveyed = np.arange(nodes) % -(-nodes // _SURVEY) == 0

    def restart_from(self, keys: Integers, directed: bool) -> None:
        """With those candidates, and no link."""
        self.pairs = Pairs.of(self.data.nodes, directed, keys)
        self._prior: tuple[Any, ...] = (None, None, None)

    def _floors(self, noise: float, nodes: slice = slice(None)) -> Floats:
        if self.shape:
            return np.zeros((self.data.nodes, self._channels))[nodes]
        return self.job.noise.floors(self.data.name, noise, nodes)

    def prior_odds(self) -> Floats:
        """Each pair's log odds before any data, and before its ends' degrees."""
        keys, density, odds = self._prior
        if keys is not self.pairs.keys or density is not self.density:
            odds = self.density.odds(self.pairs.keys)
            position, listed = look_up(self.pairs.keys, self.known_keys)
            odds[position[listed]] = self.known_odds[listed]
            self._prior = self.pairs.keys, self.density, odds
        return odds

    def odds(self) -> Floats:
        """Each pair's log odds, given a network; the same for both directions if undirected."""
        return self.prior_odds() + (self.pairs.message + self.pairs.reply)

    def neighbours(self, cohort: Cohort) -> Neighbours:
        """The most probable ones of some targets."""
        sources = own_sources(self.data)
        if self.shape and self.decoys:
            sources = with_decoys(self.data, self.shape.period)[0]
        links = links_of(self.pairs.keys, self.pairs.weight, cohort.targets)
        return Neighbours(cohort, sources, links, self.strengths.unit)

    def explore(
        self,
        active: Chosen,
        screened: Chosen | None = None,
        leak_in_doubt: Chosen | None = None,
        *,
        learn: bool = True,
        blend: bool = False,
        **settings: Any,
    ) -> Arrays:
        """One round, with the `settings` of a `Round`. Each mask chooses targets.

        learn: end by learning the priors again. blend: steady the messages with the last ones.
        """
        job, pairs, number = self.job, self.pairs, next(self.job.numbers)
        screened = ~self.everyone if screened is None else screened
        leak_in_doubt = ~self.everyone if leak_in_doubt is None else leak_in_doubt
        surveyed = self._surveyed & (learn and self.shape is None)
        active = active | screened | leak_in_doubt | (self._surveyed & learn)
        shared = Round(
            layer=self.data.name,
            rates=self.priors.rates,
            strengths=self.strengths,
            degrees=self.degrees,
            shape=self.shape,
            decoys=self.decoys,
            unheard=self.density.plain_odds,
            key=key_for(job.options.seed, number),
            **settings,
        )
        renewed, floors = active[pairs.target], self._floors(self.priors.noise)
        keys, weight = pairs.keys[renewed], pairs.weight[renewed]
        field, blocks = (self.prior_odds() + pairs.reply)[renewed], []
        for start, stop in self.spans(active):
            targets = start + np.flatnonzero(active[start:stop])
            own = slice(*np.searchsorted(keys, key_of([start, stop], 0)))
            task = Task(
                round=shared,
                lifts=self._lifts if (screened | leak_in_doubt)[targets].any() else None,
                targets=targets,
                floors=floors[targets],
                fits=self.fits[targets],
                screened=screened[targets],
                leak_in_doubt=leak_in_doubt[targets],
                surveyed=surveyed[targets],
                keys=keys[own],
                field=field[own],
                weight=weight[own],
            )
            blocks.append(Block(start, stop, task))
        if not blocks:
            return {}
        parts = job.executor.map(f"{self.data.name}-round-{number}", explore_block, blocks)
        found = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
        self.fits[active], self.information[active] = found["fits"], found["information"]
        if blend:
            earlier = pairs.message[renewed]
            found["message"] += (earlier != 0) * (earlier - found["message"]) / 3
        self.pairs = pairs.updated(renewed, found["keys"], found["message"], found["weight"])
        if learn:
            self._learn(found)
        return found

    def spans(self, active: Chosen) -> list[tuple[int, int]]:
        """All nodes, cut so that each block has as many active targets."""
        size = self.job.block_size
        if self.shape:
            size = min(size, max(1, _ADAPTED_CELLS // self.data.steps))
        firsts = np.flatnonzero(active)[::size].tolist()
        return (
            list(zip([0, *firsts[1:]], [*firsts[1:], len(active)], strict=True)) if firsts else []
        )

    def _learn(self, found: Arrays) -> None:
        prior, pairs = self.prior_odds(), self.pairs
        silence = silence_penalty(self.information, self.data.activity, pairs)
        # What the user has ruled out stays listed, so that screening passes it over.
        self.pairs = pairs.pruned(np.where(prior == -_SURE, _SURE, prior), silence, HOPELESS)
        self.learn_density()
        survey = slice(0, None, -(-self.data.nodes // _SURVEY))
        if self.shape:
            self.priors = self.priors.improved(self.fits[survey])
            return
        self.priors = learn_rates(
            self.priors,
            found["tables"],
            self.strengths.unit,
            self.fits[survey],
            lambda noise: self._floors(noise, survey),
            self.evident_noise,
        )

    def adopt(self, strengths: Strengths) -> bool:
        """Take up another prior on the links' weights, and say whether their unit has changed."""
        unit, self.strengths = self.strengths.unit, strengths
        weight = self.pairs.weight.astype(np.int64) * strengths.unit // unit
        self.pairs = replace(self.pairs, weight=weight.astype(np.int8))
        return unit != strengths.unit

    def learn_density(self) -> None:
        """And the law of degrees, and the number of links that screening would overlook."""
        nodes, pairs, chance = self.data.nodes, self.pairs, expit(self.odds())
        degrees = np.bincount(pairs.target, chance, nodes)
        self._lifts = self.degrees.lift(degrees)
        hidden = unlisted_share(self.information, self.data.activity, self._lifts, pairs)
        self.density = self.density.learned(pairs, chance, 1 - hidden, self.degrees)
        self.unlisted = (
            self.density.plain * (nodes * (nodes - 1) - len(self.density.hints)) * hidden
        )
        none = np.exp(np.bincount(pairs.target, np.log1p(-np.minimum(chance, 1 - 1e-9)), nodes))
        self.degrees = Degrees.matching(
            mean=degrees.mean() + self.unlisted / nodes,
            variance=degrees.var() + ((chance * (1 - chance)).sum() + self.unlisted) / nodes,
            zeros=(none * np.exp(-self.unlisted / nodes * self._lifts)).mean(),
        )
