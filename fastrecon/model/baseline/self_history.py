"""A node's own earlier states: flicker makes it likelier to flip again soon, and immunity less so.

Each step has a class for: the age of the node's present spell, in powers of two; its share of
active steps among the last 8, and among the last 64; and that share at this phase of other periods.
Its factor is a product of one for each class.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Singles
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData, StateData
from fastrecon.model.intensity import BASE, GAIN, Model, Term
from fastrecon.model.learning import Sample

# Whether the node is active, and then the classes. The last phase class is for "not known".
SHAPE = (2, 8, 5, 5, 6)
_NOT_KNOWN = 5
_PSEUDO_COUNT, _SWEEPS = 5.0, 4
_STRIDES = tuple(math.prod(SHAPE[axis + 1 :]) for axis in range(len(SHAPE)))

Small = NDArray[np.uint8]
Classes = NDArray[np.uint16]
Counts = NDArray[np.int32]


@inlined
def _share_class(count: int, whole: int) -> int:
    """By whether the share is above 0, 0.1, 0.3 and 0.6."""
    tenths, low, high = np.int32(10 * count), np.int32(3 * whole), np.int32(6 * whole)
    return int(count > 0) + int(tenths > np.int32(whole)) + int(tenths > low) + int(tenths > high)


@subroutine
def _classify_by_recent_steps(
    own: Small, ages: Small, counts: Small, doubled: Small, classes: Classes
) -> None:
    """By the active ones among the last 1, 2, 4 and so on to 64 steps of the stretch."""
    counts[0], before, after = 0, own[:-1], counts[1:]
    for step in range(len(after)):
        after[step] = before[step] * (ages[step + 1] > 0)
    for step in range(len(own)):
        classes[step] = own[step] * _STRIDES[0]
    for power in range(SHAPE[1] - 1):
        span = np.uint8(1 << power)
        stride = np.uint16(_STRIDES[2] * (span == 8) + _STRIDES[3] * (span == 64))
        for step in range(len(own)):
            is_unchanged = (counts[step] == np.uint8(span * own[step])) & (ages[step] > span)
            classes[step] += is_unchanged * _STRIDES[1] + stride * _share_class(counts[step], span)
            doubled[step] = counts[step]
        later, later_ages = doubled[span:], ages[span:]
        for step in range(len(later)):
            later[step] += counts[step] * (later_ages[step] > span)
        counts, doubled = doubled, counts


@subroutine
def _sum_windows(own: Small, reach: int, sums: Counts) -> None:
    """Over the steps from `reach` − 1 before each step to `reach` after it."""
    total, steps = 0, len(own)
    for step in range(min(reach, steps)):
        total += own[step]
    for step in range(steps):
        total += own[np.uint64(step + reach)] if step + reach < steps else 0
        total -= own[np.uint64(step - reach)] if step >= reach else 0
        sums[step] = total


@subroutine
def _sum_other_periods(
    windows: Counts, phases: Counts, reach: int, causal: bool, by_phase: Counts, sums: Counts
) -> None:
    """The window around the step itself is left out. A forecast takes in those that have ended."""
    for phase in range(len(by_phase)):
        by_phase[phase] = 0
    if causal:
        for step in range(len(windows)):
            sums[step] = by_phase[np.uint32(phases[step])]
            if step >= reach:
                ended = np.uint64(step - reach)
                by_phase[np.uint32(phases[ended])] += windows[ended]
        return
    for step in range(len(windows)):
        by_phase[np.uint32(phases[step])] += windows[step]
    for step in range(len(windows)):
        sums[step] = by_phase[np.uint32(phases[step])] - windows[step]


@kernel
def _classify(
    active: Small, ages: Small, phases: Counts, wholes: Counts, reach: int, causal: bool
) -> Classes:
    """[target, step], as a flat index into `SHAPE`. `active` is the state at the step before.

    wholes: [step], the steps around its phase in other periods.
    """
    classes, steps = np.empty(active.shape, np.uint16), active.shape[1]
    windows, counts = np.empty(steps, np.int32), np.zeros(steps, np.int32)
    by_phase = np.empty(phases.max() + 1, np.int32)
    recent = np.empty((2, steps), np.uint8)
    for target in range(len(active)):
        own = classes[target]
        _classify_by_recent_steps(active[target], ages, recent[0], recent[1], own)
        if reach:
            _sum_windows(active[target], reach, windows)
            _sum_other_periods(windows, phases, reach, causal, by_phase, counts)
        for step in range(steps):
            own[step] += _share_class(counts[step], wholes[step]) if wholes[step] else _NOT_KNOWN
    return classes


@kernel
def _count_other_periods(everywhere: Small, phases: Counts, reach: int, causal: bool) -> Counts:
    windows, wholes = np.empty(len(phases), np.int32), np.zeros(len(phases), np.int32)
    if reach:
        _sum_windows(everywhere, reach, windows)
        by_phase = np.empty(phases.max() + 1, np.int32)
        _sum_other_periods(windows, phases, reach, causal, by_phase, wholes)
    return wholes


@kernel
def _look_up(table: Singles, classes: Classes) -> Singles:
    found = np.empty(len(classes), np.float32)
    for cell in range(len(classes)):
        found[cell] = table[classes[cell]]
    return found


@kernel
def _add_by_class(classes: Classes, observed: Singles, expected: Singles, sums: Floats) -> None:
    for cell in range(len(classes)):
        sums[classes[cell], 0] += observed[cell]
        sums[classes[cell], 1] += expected[cell]


@dataclass(frozen=True, eq=False)
class SelfHistory(Term):
    """tables: for the base and the gain, factors of the shape `SHAPE`."""

    tables: tuple[Floats, ...]
    period: int | None
    causal: bool
    name = "own past"

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        applies = isinstance(data, StateData)
        return cls((np.ones(SHAPE),) * 2, model.period, model.causal) if applies else None

    @property
    def is_causal(self) -> bool:
        return self.causal or not self.period

    def _calendar(self, data: ModelData) -> tuple[Small, Counts, Counts, int]:
        """What `_classify` takes that is the same for all targets."""
        ranks = np.unique(data.grid.phases(self.period or 1), return_inverse=True)[1]
        phases, reach = ranks.astype(np.int32), self.period // 48 + 1 if self.period else 0
        wholes = _count_other_periods(np.ones(len(phases), np.uint8), phases, reach, self.causal)
        return np.minimum(data.grid.stretch_ages, 255).astype(np.uint8), phases, wholes, reach

    def _classes(self, batch: Batch) -> Classes:
        if (key := (self.name, self.period, self.causal)) not in batch.memo:
            data = batch.data
            assert isinstance(data, StateData)
            calendar = data.derived(key, lambda: self._calendar(data))
            active = data.was_active(batch).view(np.uint8)
            batch.memo[key] = _classify(active, *calendar, self.causal)
        return batch.memo[key]

    def factors(self, batch: Batch) -> tuple[Singles, Singles]:
        classes = self._classes(batch)
        base, gain = (_look_up(x.astype(np.float32).ravel(), classes.ravel()) for x in self.tables)
        return base.reshape(classes.shape), gain.reshape(classes.shape)

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        history, total = self, 0.0
        for factor in (GAIN, BASE):
            sums, tables = np.zeros((math.prod(SHAPE), 2)), list(history.tables)
            used = sample.first()
            for intensity in used.intensities():
                cells = self._classes(intensity.batch), *intensity.working_counts(factor)
                _add_by_class(*(each.ravel() for each in cells), sums)
            observed, expected = sums.T.reshape(2, *SHAPE)
            tables[factor], gain = _proportional_fit(observed, expected / tables[factor])
            total += gain * len(sample.targets) / len(used.targets)
            history = replace(history, tables=tuple(tables))
            sample = sample.with_term(history)
        return sample, total


def _proportional_fit(observed: Floats, expected: Floats) -> tuple[Floats, float]:
    """Factors by iterative proportional fitting, and their gain over one for each side."""

    def ratio(rest: Floats, axes: tuple[int, ...]) -> Floats:
        above, below = (np.maximum(x.sum(axes, keepdims=True), 0) for x in (observed, rest))
        return (above + _PSEUDO_COUNT) / (below + _PSEUDO_COUNT)

    every = tuple(range(1, observed.ndim))
    level, factors = ratio(expected, every), dict.fromkeys(every, np.ones(1))
    for axis in every * _SWEEPS:
        others = tuple(other for other in every if other != axis)
        rest = math.prod((factors[other] for other in others), start=expected * level)
        factors[axis] = ratio(rest, others)
    product = math.prod(factors.values(), start=np.ones(1))
    gain = (observed * np.log(product) - expected * level * (product - 1)).sum()
    return level * product, float(gain)
