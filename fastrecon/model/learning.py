"""A sample of the targets, on which all that a layer shares is learned."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.model.batch import Batch
from fastrecon.model.batch_cache import BatchCache
from fastrecon.model.data import ModelData
from fastrecon.model.families import NO_STEPS
from fastrecon.model.intensity import (
    NETWORK,
    OUTSIDE,
    CoefficientPriors,
    Coefficients,
    Design,
    Intensity,
    Model,
    Term,
)
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.signals import Signals

# Targets × bins in a batch. It is fixed, so that no budget changes the order of a sum.
BATCH_CELLS = 1 << 17
# Targets × bins that are ample for a few pooled numbers, and the fewest targets.
_AMPLE_CELLS, _AMPLE_TARGETS = 2_000_000, 8
# Where links explain less than this share of the events, others may hide at other lags.
LITTLE_EXPLAINED = 0.5
# Means and variances of ln coefficient: a few tenths for a link, and almost any leak.
_VAGUE = {NETWORK: (np.log(0.3), 1.0), OUTSIDE: (np.log(0.05), 2.5**2)}


def vague_priors(channels: int) -> CoefficientPriors:
    return {name: np.tile(prior, (channels, 1)) for name, prior in _VAGUE.items()}


def batch_spans(targets: int, bins: int) -> list[slice]:
    size = max(1, BATCH_CELLS // bins)
    return [slice(first, min(first + size, targets)) for first in range(0, targets, size)]


@dataclass(frozen=True, eq=False)
class Sample:
    """Some targets with their links and coefficients, under a model.

    signals: the sources, if they are more than the data's own.
    bins: those to use, if not all.
    cache: the samples that derive from this one share it. No result depends on what it holds.
    """

    data: ModelData
    targets: Integers
    model: Model
    links: Neighbours
    priors: CoefficientPriors
    logs: Coefficients = field(default_factory=dict)
    variances: Coefficients = field(default_factory=dict)
    signals: Signals | None = None
    bins: Mask | None = None
    cache: BatchCache = field(default_factory=BatchCache)
    _identity: object = field(default_factory=object, init=False)

    def _batch(self, place: int, targets: Integers) -> Batch:
        model, bins = self.model, None if self.bins is None else self.bins.tobytes()
        key = targets.tobytes(), model.family.linear, model.persistence, bins
        return self.cache.batch(place, key, lambda: model.batch(self.data, targets, self.bins))

    def _intensity(self, place: int, span: slice) -> Intensity:
        links = self.links.of_targets(span.start, span.stop)
        design = Design(self._batch(place, self.targets[span]), self.model, links, self.signals)
        logs = {name: each[span] for name, each in self.logs.items()}
        if OUTSIDE not in logs:
            logs[OUTSIDE] = design.lone_leaks()
            logs[NETWORK] = np.zeros_like(logs[OUTSIDE]) + self.priors[NETWORK][:, 0]
        return design.at(logs)

    def intensities(self) -> Iterator[Intensity]:
        """Batch by batch. A leak that is not known yet explains all events."""
        for place, span in enumerate(batch_spans(len(self.targets), self.data.grid.bins)):
            intensity = self.cache.intensity(place, self._identity) or self._intensity(place, span)
            is_kept = self.cache.keep(place, self._identity, intensity)
            yield intensity
            if not is_kept:  # The caller still holds it while the next is made.
                intensity.forget()

    def first(self, cells: int = _AMPLE_CELLS, least: int = _AMPLE_TARGETS) -> Self:
        """With only as many of the targets as have that many bins in all, or the `least`."""
        count = max(least, cells // self.data.grid.bins)
        if count >= len(self.targets):
            return self
        logs, variances = (
            {name: values[:count] for name, values in each.items()}
            for each in (self.logs, self.variances)
        )
        targets, links = self.targets[:count], self.links.of_targets(0, count)
        return replace(self, targets=targets, links=links, logs=logs, variances=variances)

    def under(self, model: Model) -> Self:
        return replace(self, model=model)

    def with_term(self, term: Term) -> Self:
        return self.under(self.model.with_term(term))

    def scaled(self, name: str, factor: float) -> Self:
        """With one summand's coefficients and their prior multiplied."""
        shift = np.log(factor)
        priors = {x: each + (x == name) * np.array([shift, 0]) for x, each in self.priors.items()}
        logs = {x: each + (x == name) * shift for x, each in self.logs.items()}
        return replace(self, priors=priors, logs=logs)

    def refitted(self) -> Self:
        """With each target's most probable coefficients."""
        logs, variances, identity = [], [], object()
        for place, intensity in enumerate(self.intensities()):
            fitted = intensity.design.fitted(intensity.logs, self.priors)
            logs.append(fitted.logs)
            variances.append(fitted.variances)
            self.cache.keep(place, identity, fitted, instead_of=self._identity)
        sample = replace(self, logs=_joined(logs), variances=_joined(variances))
        vars(sample)["_identity"] = identity
        return sample

    def learned_prior(self, name: str, prior: Floats) -> Floats:
        """One step of expectation-maximisation for the prior of a summand's coefficients."""
        logs, doubt = self.logs[name], self.variances[name]
        told = np.maximum(1 - doubt / prior[:, 1], 0).sum(axis=0) + 1
        mean = prior[:, 0] + np.clip((logs - prior[:, 0]).sum(axis=0) / told, -2, 2)
        scatter = (((logs - logs.mean(axis=0)) ** 2).sum(axis=0) + 0.25) / told
        return np.stack([mean, np.clip(scatter, 0.1**2, 1.5**2)], axis=1)

    def with_learned_family(self) -> Self:
        """A family that needs a row for every step can learn its parameters from those."""
        if self.data.family.linear != NO_STEPS:
            return self
        dense = self.under(replace(self.model, family=self.data.family))
        rows = [(each.batch.count, each.rows) for each in dense.intensities()]
        family = self.data.family.learned(rows)
        return self.under(replace(self.model, family=family))

    @property
    def log_likelihood(self) -> float:
        return sum(float(each.log_likelihood.sum()) for each in self.intensities())

    def share_of(self, name: str) -> float:
        """The share of the events that is due to a summand."""
        sums = [(x.events_due_to(name), x.batch.count.sum()) for x in self.intensities()]
        due, events = np.sum(sums, axis=0)
        return float(due / max(events, 1))

    @property
    def explained(self) -> float:
        """The share that is due to links."""
        return self.share_of(NETWORK)


def _joined(parts: list[Coefficients]) -> Coefficients:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
