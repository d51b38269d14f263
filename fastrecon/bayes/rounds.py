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
from fastrecon.bayes.pairs import (
    HOPELESS,
    Chosen,
    Pairs,
    ends_of,
    key_of,
    links_of,
    look_up,
    sums_by,
)
from fastrecon.bayes.prior.closure import Closure
from fastrecon.bayes.prior.coverage import overlooked_links, silence_penalty, unlisted_share
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.density import Density
from fastrecon.bayes.prior.rates import Priors, learn_rates
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.bayes.shape import Shape
from fastrecon.channels import LayerData
from fastrecon.execution import Arrays, Block, Executor
from fastrecon.kernels.bits import count_bits
from fastrecon.kernels.random import key_for
from fastrecon.model.laplace import Floats, Integers
from fastrecon.noise import NoiseModel
from fastrecon.options import Options

# The priors are learned from about this many targets.
_SURVEY = 300
# The log odds of a pair that the user has named, either way.
_SURE = 1e4
# Log odds that owe nothing to sampling.
_STEADY = 16.0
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


def _blended(message: Floats, earlier: Floats, field: Floats) -> Floats:
    """Averaged as probabilities: a short chain's log odds are too extreme, but those are fair."""
    own = np.flatnonzero((earlier != 0) & (np.abs(field + message) < _STEADY))
    new, old = (np.exp(np.clip(field[own] + each[own], -50, 50)) for each in (message, earlier))
    against = 1 / (1 + new), 1 / (1 + old)
    message[own] = np.log((new * against[0] + old * against[1]) / sum(against)) - field[own]
    return message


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
        self.closure: Closure | None = None
        self.degrees = Degrees(self.density.plain * nodes)
        known = csr_array(job.options.known.get(data.name, csr_array((nodes, nodes))).T)
        known = known.sorted_indices().tocoo()
        self.known_keys, self.known_odds = key_of(*known.coords), _SURE * known.data
        self.restart_from(np.union1d(self.density.hints, self.known_keys), job.options.directed)
        self.fits, self.information = lone_fits(counts, self.priors.rates), np.zeros(nodes)
        self.everyone, self.unlisted = np.ones(nodes, bool), 0.0
        self._expected, self._lifts = np.zeros(nodes), np.ones(nodes)
        self._hidden, self._further = np.zeros(nodes, np.int64), np.zeros(nodes)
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
            if self.closure:
                odds += self.closure.odds(self.pairs)
            position, listed = look_up(self.pairs.keys, self.known_keys)
            odds[position[listed]] = self.known_odds[listed]
            self._prior = self.pairs.keys, self.density, odds
        return odds

    def odds(self) -> Floats:
        """Each pair's log odds, given a network; the same for both directions if undirected."""
        return self.prior_odds() + (self.pairs.message + self.pairs.reply)

    def _heard(self) -> Floats:
        """Each pair's reply. Until it comes, a source's high degree speaks for it."""
        reply = self.pairs.reply.copy()
        if not self.pairs.directed:
            unheard = np.flatnonzero(reply == 0)
            reply[unheard] = np.log(np.maximum(self._lifts, 1))[self.pairs.sender[unheard]]
        return reply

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

        learn: end by learning the priors again. blend: average with the last messages.
        """
        job, pairs, number = self.job, self.pairs, next(self.job.numbers)
        screened = ~self.everyone if screened is None else screened
        leak_in_doubt = ~self.everyone if leak_in_doubt is None else leak_in_doubt
        surveyed = self._surveyed & learn
        active = active | screened | leak_in_doubt | surveyed
        shared = Round(
            layer=self.data.name,
            rates=self.priors.rates,
            strengths=self.strengths,
            degrees=self.degrees,
            shape=self.shape,
            decoys=self.decoys,
            directed=pairs.directed,
            unheard=self.density.plain_odds,
            key=key_for(job.options.seed, number),
            **settings,
        )
        renewed, floors = active[pairs.target], self._floors(self.priors.noise)
        keys, weight = pairs.keys[renewed], pairs.weight[renewed]
        field, blocks = (self.prior_odds() + self._heard())[renewed], []
        for start, stop in self.spans(active):
            targets = start + np.flatnonzero(active[start:stop])
            own = slice(*np.searchsorted(keys, key_of([start, stop], 0)))
            task = Task(
                round=shared,
                lifts=self._lifts if (screened | leak_in_doubt)[targets].any() else None,
                targets=targets,
                degrees=self._expected[targets],
                unlisted=self._hidden[targets],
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
            # A target that has looked for other neighbours starts afresh.
            steady = ~(screened | leak_in_doubt)
            old, new = steady[pairs.target[renewed]], steady[ends_of(found["keys"])[0]]
            earlier = pairs.message[renewed][old]
            found["message"][new] = _blended(found["message"][new], earlier, field[old])
        self.pairs = pairs.updated(renewed, found["keys"], found["message"], found["weight"])
        if learn:
            self._learn(found, shared.sweeps > 0)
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

    def _learn(self, found: Arrays, sampled: bool) -> None:
        prior, pairs = self.prior_odds(), self.pairs
        silence = silence_penalty(self.information, self.data.activity, pairs)
        silence -= np.log(np.maximum(self._lifts, 1))[pairs.sender]
        # What the user has ruled out stays listed, so that screening passes it over.
        self.pairs = pairs.pruned(np.where(prior == -_SURE, _SURE, prior), silence, HOPELESS)
        self.learn_density(closure=sampled)
        survey = slice(0, None, -(-self.data.nodes // _SURVEY))
        if self.shape:
            priors = self.priors.improved(found["drawn_fits"])
        else:
            priors = learn_rates(
                self.priors,
                found["tables"],
                self.strengths.unit,
                self.fits[survey],
                lambda noise: self._floors(noise, survey),
                self.evident_noise,
            )
        unseen = self.unlisted / self.data.nodes * self.data.activity.mean()
        self.priors = priors.hastened(self.priors).allowing(unseen)

    def adopt(self, strengths: Strengths) -> bool:
        """Take up another prior on the links' weights, and say whether their unit has changed."""
        unit, self.strengths = self.strengths.unit, strengths
        weight = self.pairs.weight.astype(np.int64) * strengths.unit // unit
        self.pairs = replace(self.pairs, weight=weight.astype(np.int8))
        return unit != strengths.unit

    def learn_density(self, *, closure: bool = False) -> None:
        """And the law of degrees, and the number of links that screening would overlook."""
        data, nodes, pairs, chance = self.data, self.data.nodes, self.pairs, expit(self.odds())
        listed, further = sums_by(pairs.target, chance, nodes), np.zeros(nodes)
        if self.shape is None:
            further = overlooked_links(
                data.counts, self.fits, self.information, data.activity, listed
            )
        # These raise the odds of the listed links, which then lower them: halfway is steady.
        self._further = further = (further + self._further) / 2
        self._hidden = further.astype(np.int64)
        self._expected = degrees = listed + self._hidden
        self._lifts = self.degrees.lift(degrees)
        hidden = unlisted_share(self.information, data.activity, self._lifts, pairs)
        hidden = max(hidden, further.sum() / (further.sum() + listed.sum() + 1))
        density = self.density.learned(pairs, chance, 1 - hidden)
        self.unlisted = density.plain * (nodes * (nodes - 1) - len(density.hints)) * hidden
        none = np.exp(np.bincount(pairs.target, np.log1p(-np.minimum(chance, 1 - 1e-9)), nodes))
        self.degrees = law = Degrees.matching(
            mean=listed.mean() + self.unlisted / nodes,
            variance=degrees.var() + ((chance * (1 - chance)).sum() + self.unlisted) / nodes,
            zeros=(none * np.exp(-self.unlisted / nodes * self._lifts)).mean(),
        )
        self.density, self._lifts = density.under(law, degrees, pairs, chance), law.lift(degrees)

        def by_degrees(keys: Integers, own: Floats) -> Floats:
            ends = ends_of(keys)[: 1 if pairs.directed else 2]
            return self.density.odds(keys) + sum(np.log(law.lift(degrees[e] - own)) for e in ends)

        if closure:
            self.closure = Closure.learned(pairs, chance, degrees, by_degrees)
