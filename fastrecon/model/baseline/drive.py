"""The drive: how the intensity of all nodes rises and falls together.

It is a product of factors, from slow to fast: for each run, each age of a run, each phase of the
period, and windows of shrinking width. A factor is the ratio of observed to expected counts there,
drawn toward 1 as far as serves best to predict data that it was not learned from. So a scale on
which the nodes share nothing drops out.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from fastrecon.arrays import Integers, Singles, sums_by
from fastrecon.kernels.elementary import log
from fastrecon.kernels.jit import kernel
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData
from fastrecon.model.families import REORDERED
from fastrecon.model.grid import Grid
from fastrecon.model.intensity import BASE, GAIN, Model, Term
from fastrecon.model.learning import Sample

# Long series have fewer folds, to save memory: about this many cells in all, within these limits.
_FOLD_CELLS, _FOLDS = 1 << 17, (4, 8)
_REACHES = (128, 32, 8, 2, 0)
# Pseudo-counts of the gamma prior on a factor, to choose from; and what a scale must gain.
_PSEUDO_COUNTS = (256.0, 64.0, 16.0, 4.0, 1.0, 0.25)
_LEAST_GAIN = 5.0
_LIMITS = np.float32(1e-4), np.float32(1e4)

Pooling = Callable[[Singles], Singles]


@kernel
def _pool_labels(label: Integers, values: Singles) -> Singles:
    """[fold, bin]: the sum over the bins that have its label."""
    pooled, sums = np.empty_like(values), np.empty(label.max() + 1)
    for fold in range(len(values)):
        sums[:] = 0
        for index in range(len(label)):
            sums[np.uint64(label[index])] += values[fold, index]
        for index in range(len(label)):
            pooled[fold, index] = sums[np.uint64(label[index])]
    return pooled


@kernel
def _pool_windows(firsts: Integers, reach: int, values: Singles) -> Singles:
    """[fold, bin]: the sum over the bins within reach, in the same run. Runs begin at `firsts`."""
    pooled, sums = np.empty_like(values), np.zeros(values.shape[1] + 1)
    for fold in range(len(values)):
        total = 0.0
        for index in range(values.shape[1]):
            total += values[fold, index]
            sums[index + 1] = total
        for run in range(len(firsts) - 1):
            first, stop = firsts[run], firsts[run + 1]
            for index in range(first, stop):
                low, high = max(index - reach, first), min(index + reach + 1, stop)
                pooled[fold, index] = sums[np.uint64(high)] - sums[np.uint64(low)]
    return pooled


@kernel(fastmath=REORDERED)
def _held_out_gain(
    observed: Singles,
    expected: Singles,
    factors: Singles,
    above: Singles,
    below: Singles,
    pseudo_count: float,
) -> float:
    gain = 0.0
    for index in range(len(observed)):
        ratio = (max(above[index], 0) + pseudo_count) / (max(below[index], 0) + pseudo_count)
        gain += observed[index] * log(ratio) - expected[index] * factors[index] * (ratio - 1)
    return gain


def _scales(grid: Grid, period: int | None) -> Iterator[Pooling]:
    if grid.runs[-1]:
        yield partial(_pool_labels, grid.runs)
        yield partial(_pool_labels, grid.ages)
    if period and (cycle := grid.phases(period).max() + 1) > 1:
        yield partial(_pool_labels, grid.phases(period) * min(cycle, 24) // cycle)
        yield partial(_pool_labels, grid.phases(period))
    for reach in _REACHES:
        yield partial(_pool_windows, grid.first_bins(grid.run_starts), reach)


def _correct(factors: Singles, observed: Singles, expected: Singles, pooled: Pooling) -> float:
    """On one scale, in place, if that gains enough. Returns the gain."""
    below = pooled((expected.sum(axis=0) - expected) * factors)
    above = pooled(observed.sum(axis=0) - observed)
    flat = [each.ravel() for each in (observed, expected, factors, above, below)]
    best, chosen = -np.inf, np.inf
    for pseudo_count in _PSEUDO_COUNTS:
        gain = _held_out_gain(*flat, pseudo_count)
        if gain < max(best, -_LEAST_GAIN):
            break
        best, chosen = gain, pseudo_count
    if not best > _LEAST_GAIN:
        return 0.0
    for own, over, under in zip(factors, above, below, strict=True):
        own *= (np.maximum(over, 0) + chosen) / (np.maximum(under, 0) + chosen)
    np.clip(factors, *_LIMITS, out=factors)
    return best


def cross_fitted(
    observed: Singles, expected: Singles, scales: Iterable[Pooling]
) -> tuple[Singles, float]:
    """Factors[fold, bin] from the other folds' counts, and what they gain on the fold's own."""
    level = (max(observed.sum(), 0) + 1) / (expected.sum() + 1)
    factors, total = np.full(observed.shape, level, np.float32), 0.0
    for pooled in scales if expected.sum() > _LEAST_GAIN else ():
        total += _correct(factors, observed, expected, pooled)
    return factors, total


def _by_side(batch: Batch, sides: Singles) -> Singles:
    """From [side, target, bin]. With persistence, an active node has a drive of its own."""
    is_active = batch.channel == batch.channels - 1
    return sides[0] if len(sides) == 1 else np.where(is_active, sides[1], sides[0])


def _summed_counts(sample: Sample, factor: int, folds: int) -> Singles:
    """[(observed, expected), side, fold, bin]. Node n is in fold n % folds."""
    sums = np.zeros((2, 1 + sample.model.persistence, folds, sample.data.grid.bins), np.float32)
    for intensity in sample.intensities():
        batch = intensity.batch
        is_active = (batch.channel == batch.channels - 1) & sample.model.persistence
        for into, counts in zip(sums, intensity.working_counts(factor), strict=True):
            sides = [counts] if len(into) == 1 else [counts * ~is_active, counts * is_active]
            for own, side in zip(into, sides, strict=True):
                for target, by_bin in zip(batch.targets, side, strict=True):
                    own[target % folds] += by_bin
    return sums


@dataclass(frozen=True, eq=False)
class Drive(Term):
    """tables: for the base and the gain, float32[side, fold, bin].

    A node takes the fold that was learned without it, so its own events never explain themselves.
    """

    tables: tuple[Singles, ...]
    name = "drive"

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        folds = min(int(np.clip(_FOLD_CELLS // data.grid.bins, *_FOLDS)), data.nodes)
        steady = np.broadcast_to(np.float32(1), (1 + model.persistence, folds, data.grid.bins))
        return None if model.causal else cls((steady, steady))

    def factors(self, batch: Batch) -> tuple[Singles, Singles]:
        base, gain = (_by_side(batch, x[:, batch.targets % x.shape[1]]) for x in self.tables)
        return base, gain

    def _with_learned(self, sample: Sample, factor: int) -> tuple[Self, float]:
        tables = list(self.tables)
        observed, expected = _summed_counts(sample, factor, tables[factor].shape[1])
        expected /= tables[factor]
        found = [
            cross_fitted(*side, _scales(sample.data.grid, sample.model.period))
            for side in zip(observed, expected, strict=True)
        ]
        tables[factor] = np.array([factors for factors, _ in found])
        return replace(self, tables=tuple(tables)), sum(gain for _, gain in found)

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        drive, total = self, 0.0
        for factor in (GAIN, BASE):
            drive, gain = drive._with_learned(sample, factor)
            sample, total = sample.with_term(drive), total + gain
        return sample, total


@dataclass(frozen=True, eq=False)
class Season(Term):
    """The part of the drive that can be foreseen: by the phase or, with no period, a run's age.

    It is cross-fitted over cycles or runs, and not over nodes, since those are what differ later.
    tables: for the base and the gain, float32[side, phase or age].
    shift: that of the grid on which it was learned.
    origin: the tick, in the series that was fitted, of tick 0 in the present one.
    """

    tables: tuple[Singles, ...]
    period: int | None
    shift: int = 0
    origin: int = 0
    name = "drive"

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        if not model.causal or not (model.period or data.grid.runs[-1]):
            return None
        grid, period = data.grid, model.period
        size = 1 + (period - 1 >> grid.shift if period else grid.ages.max())
        return cls((np.ones((1 + model.persistence, size), np.float32),) * 2, period, grid.shift)

    @property
    def is_causal(self) -> bool:
        return True

    def _places(self, grid: Grid) -> Integers:
        places = grid.phases(self.period, self.origin) if self.period else grid.ages
        return places << grid.shift >> self.shift

    def factors(self, batch: Batch) -> tuple[Singles, Singles]:
        data, last = batch.data, self.tables[0].shape[1] - 1
        key = self.period, self.shift, self.origin, last
        places = data.derived("places", lambda: np.minimum(self._places(data.grid), last), key)
        base, gain = (
            np.broadcast_to(
                _by_side(batch, each.take(places, axis=1)[:, np.newaxis]), batch.exposed.shape
            )
            for each in self.tables
        )
        return base, gain

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        places, size = self._places(sample.data.grid), self.tables[0].shape[1]
        cycles = np.cumsum(np.append(0, np.diff(places) < 0))
        folds = min(_FOLDS[1], cycles[-1] + 1)
        mode = "wrap" if self.period else "constant"
        widths = sorted({size // parts | 1 for parts in (3, 8, 24, 72)} | {1}, reverse=True)
        scales = [lambda x, w=width: uniform_filter1d(x, w, mode=mode) * w for width in widths]
        season, total = self, 0.0
        for factor in (GAIN, BASE):
            tables = list(season.tables)
            counts = _summed_counts(sample, factor, 1)[:, :, 0]
            counts = np.apply_along_axis(
                lambda x: sums_by(cycles % folds * size + places, x, folds * size), 2, counts
            )
            observed, expected = counts.reshape(2, -1, folds, size).astype(np.float32)
            expected /= tables[factor][:, np.newaxis]
            found = [cross_fitted(*side, scales) for side in zip(observed, expected, strict=True)]
            tables[factor] = np.array([np.exp(np.log(x).mean(axis=0)) for x, _ in found])
            season, total = replace(season, tables=tuple(tables)), total + sum(x for _, x in found)
            sample = sample.with_term(season)
        return sample, total
