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
from fastrecon.bayes.pairs import Chosen, Pairs, ends_of, key_of, links_of, sums_by
from fastrecon.bayes.prior.coverage import overlooked_links
from fastrecon.bayes.prior.links import LinkPrior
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


def _blended(message: Floats, earlier: Floats, cavity: Floats) -> Floats:
    """Averaged as probabilities: a short chain's log odds are too extreme, but those are fair."""
    own = np.flatnonzero((earlier != 0) & (np.abs(cavity + message) < _STEADY))
    new, old = (np.exp(np.clip(cavity[own] + each[own], -50, 50)) for each in (message, earlier))
    against = 1 / (1 + new), 1 / (1 + old)
    message[own] = np.log((new * against[0] + old * against[1]) / sum(against)) - cavity[own]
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
        self.link_prior = LinkPrior.initial(data.name, job.hints, job.options)
        self.restart_from(self.link_prior.first_candidates(), job.options.directed)
        self.fits, self.information = lone_fits(counts, self.priors.rates), np.zeros(nodes)
        self.everyone, self._variance = np.ones(nodes, bool), data.activity * (1 - data.activity)
        self._surveyed = np.arange(nodes) % -(-nodes // _SURVEY) == 0

    def restart_from(self, keys: Integers, directed: bool) -> None:
        """With those candidates, and no link."""
        self.pairs = Pairs.of(self.data.nodes, directed, keys)

    def _floors(self, noise: float, nodes: slice = slice(None)) -> Floats:
        if self.shape:
            return np.zeros((self.data.nodes, self._channels))[nodes]
        return self.job.noise.floors(self.data.name, noise, nodes)

    def odds(self) -> Floats:
        """Each pair's log odds, given a network; the same for both directions if undirected."""
        return self.link_prior.posterior_odds(self.pairs)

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
        job, pairs, prior, number = self.job, self.pairs, self.link_prior, next(self.job.numbers)
        screened = ~self.everyone if screened is None else screened
        leak_in_doubt = ~self.everyone if leak_in_doubt is None else leak_in_doubt
        surveyed = self._surveyed & learn
        active = active | screened | leak_in_doubt | surveyed
        shared = Round(
            layer=self.data.name,
            rates=self.priors.rates,
            strengths=self.strengths,
            degrees=prior.degrees,
            shape=self.shape,
            decoys=self.decoys,
            directed=pairs.directed,
            new_cavity=prior.density.plain_odds,
            key=key_for(job.options.seed, number),
            **settings,
        )
        renewed, floors = active[pairs.target], self._floors(self.priors.noise)
        keys, weight = pairs.keys[renewed], pairs.weight[renewed]
        cavity, blocks = prior.cavity(pairs)[renewed], []
        for start, stop in self.spans(active):
            targets = start + np.flatnonzero(active[start:stop])
            own = slice(*np.searchsorted(keys, key_of([start, stop], 0)))
            task = Task(
                round=shared,
                degree_ratios=prior.degree_ratios
                if (screened | leak_in_doubt)[targets].any()
                else None,
                targets=targets,
                degrees=prior.expected_degrees[targets],
                unlisted=prior.further[targets].astype(np.int64),
                floors=floors[targets],
                fits=self.fits[targets],
                screened=screened[targets],
                leak_in_doubt=leak_in_doubt[targets],
                surveyed=surveyed[targets],
                keys=keys[own],
                cavity=cavity[own],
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
            found["message"][new] = _blended(found["message"][new], earlier, cavity[old])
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
        self.pairs = self.link_prior.pruned(self.pairs, self.information, self._variance)
        self.learn_link_prior(sampled=sampled)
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
        unseen = self.link_prior.unlisted / self.data.nodes * self.data.activity.mean()
        self.priors = priors.extrapolated(self.priors).allowing(unseen)

    def adopt(self, strengths: Strengths) -> bool:
        """Take up another prior on the links' weights, and say whether their unit has changed."""
        unit, self.strengths = self.strengths.unit, strengths
        weight = self.pairs.weight.astype(np.int64) * strengths.unit // unit
        self.pairs = replace(self.pairs, weight=weight.astype(np.int8))
        return unit != strengths.unit

    def learn_link_prior(self, *, sampled: bool = False) -> None:
        """From the pairs as they stand."""
        data, pairs, chance = self.data, self.pairs, expit(self.odds())
        further = np.zeros(data.nodes)
        if self.shape is None:
            listed = sums_by(pairs.target, chance, data.nodes)
            further = overlooked_links(
                data.counts, self.fits, self.information, data.activity, listed
            )
        self.link_prior = self.link_prior.learned(
            pairs, chance, self.information, self._variance, further=further, sampled=sampled
        )
