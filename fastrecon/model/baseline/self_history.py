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

from fastrecon.arrays import Floats, Integers, Mask, Singles
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.simd import popcount, trailing_zeros
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData, StateData
from fastrecon.model.intensity import BASE, GAIN, Model, Term
from fastrecon.model.learning import Sample

# Whether the node is active, and then the classes. The last phase class is for "not known".
SHAPE = (2, 8, 5, 5, 6)
_NOT_KNOWN = 5
_PSEUDO_COUNT, _SWEEPS = 5.0, 4
# Targets × steps beyond which the factors would not change, and the fewest targets.
_ENOUGH = 2_000_000, 8
_AGE_CLASSES = np.array([age.bit_length() for age in range(65)])
_CLASSES_OF_8, _CLASSES_OF_64 = (
    np.searchsorted([0, 0.1, 0.3, 0.6], np.arange(span + 1) / span) for span in (8, 64)
)

Classes = NDArray[np.uint16]
Counts = NDArray[np.int32]


@inlined
def _share_class(count: int, whole: int) -> int:
    """By whether the share is above 0, 0.1, 0.3 and 0.6."""
    tenths = 10 * count
    return (count > 0) + (tenths > whole) + (tenths > 3 * whole) + (tenths > 6 * whole)


@subroutine
def _classify_by_recent_steps(own: Mask, ages: Integers, classes: Classes) -> None:
    history, one = np.uint64(0), np.uint64(1)  # A bit for each earlier step of the stretch.
    for step in range(len(own)):
        history, state = history if ages[step] else np.uint64(0), np.uint64(own[step])
        age = min(trailing_zeros(history ^ (np.uint64(0) - state)), max(ages[step] - 1, 0))
        last_8, last_64 = popcount(history & np.uint64(0xFF)), popcount(history)
        code = (own[step] * SHAPE[1] + _AGE_CLASSES[np.uint64(age)]) * SHAPE[2]
        code = (code + _CLASSES_OF_8[np.uint64(last_8)]) * SHAPE[3]
        classes[step] = (code + _CLASSES_OF_64[np.uint64(last_64)]) * SHAPE[4]
        history = history << one | state


@subroutine
def _sum_windows(own: Mask, reach: int, sums: Counts) -> None:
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
    active: Mask, ages: Integers, phases: Counts, wholes: Counts, reach: int, causal: bool
) -> Classes:
    """[target, step], as a flat index into `SHAPE`. `active` is the state at the step before.

    wholes: [step], the steps around its phase in other periods.
    """
    classes, steps = np.empty(active.shape, np.uint16), active.shape[1]
    windows, counts = np.empty(steps, np.int32), np.zeros(steps, np.int32)
    by_phase = np.empty(phases.max() + 1, np.int32)
    for target in range(len(active)):
        own = classes[target]
        _classify_by_recent_steps(active[target], ages, own)
        if reach:
            _sum_windows(active[target], reach, windows)
            _sum_other_periods(windows, phases, reach, causal, by_phase, counts)
        for step in range(steps):
            own[step] += _share_class(counts[step], wholes[step]) if wholes[step] else _NOT_KNOWN
    return classes


@kernel
def _count_other_periods(everywhere: Mask, phases: Counts, reach: int, causal: bool) -> Counts:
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

    def _cycle(self, data: ModelData) -> tuple[Counts, Counts, int]:
        """The phases, the wholes and the reach for `_classify`."""
        ranks = np.unique(data.grid.phases(self.period or 1), return_inverse=True)[1]
        phases, reach = ranks.astype(np.int32), self.period // 48 + 1 if self.period else 0
        wholes = _count_other_periods(np.ones(len(phases), bool), phases, reach, self.causal)
        return phases, wholes, reach

    def _classes(self, batch: Batch) -> Classes:
        if (key := (self.name, self.period, self.causal)) not in batch.memo:
            data = batch.data
            assert isinstance(data, StateData)
            cycle, ages = data.derived(key, lambda: self._cycle(data)), data.grid.stretch_ages
            batch.memo[key] = _classify(data.was_active(batch), ages, *cycle, self.causal)
        return batch.memo[key]

    def factors(self, batch: Batch) -> tuple[Singles, Singles]:
        classes = self._classes(batch)
        base, gain = (_look_up(x.astype(np.float32).ravel(), classes.ravel()) for x in self.tables)
        return base.reshape(classes.shape), gain.reshape(classes.shape)

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        history, total = self, 0.0
        for factor in (GAIN, BASE):
            sums, tables = np.zeros((math.prod(SHAPE), 2)), list(history.tables)
            used = sample.first(*_ENOUGH)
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
