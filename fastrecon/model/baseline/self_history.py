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

from fastrecon.arrays import Floats, Integers, Mask, Singles, sums_by
from fastrecon.kernels.jit import inlined, kernel
from fastrecon.model.data import Batch, ModelData, StateData
from fastrecon.model.intensity import BASE, GAIN, Model, Term
from fastrecon.model.learning import Sample

# Whether the node is active, and then the classes. The last phase class is for "not known".
SHAPE = (2, 8, 5, 5, 6)
_SPANS = (8, 64)
_PSEUDO_COUNT, _SWEEPS = 5.0, 4


@inlined
def _share_class(count: int, whole: int) -> int:
    """By whether the share is above 0, 0.1, 0.3 and 0.6."""
    tenths = 10 * count
    return (count > 0) + (tenths > whole) + (tenths > 3 * whole) + (tenths > 6 * whole)


@kernel
def _classify(
    active: Mask, ages: Integers, phases: Integers, reach: int, causal: bool
) -> NDArray[np.int16]:
    """[target, step], as a flat index into `SHAPE`. `active` is the state at the step before."""
    classes, steps = np.empty(active.shape, np.int16), active.shape[1]
    totals, by_phase = np.zeros(steps + 1, np.int64), np.zeros((phases.max() + 1, 2), np.int64)
    by_age = np.array([min(int(math.log2(2 * age + 1)), 7) for age in range(65)])
    for target in range(len(active)):
        own, age = active[target], 0
        for step in range(steps):
            totals[step + 1] = totals[step] + own[step]
        by_phase[:] = 0
        for step in range(steps if reach and not causal else 0):
            low, high = max(step - reach + 1, 0), min(step + reach + 1, steps)
            by_phase[phases[step], 0] += totals[high] - totals[low]
            by_phase[phases[step], 1] += high - low
        for step in range(steps):
            age = (age + 1) * (ages[step] > 1 and own[step] == own[step - 1])
            code = own[step] * SHAPE[1] + by_age[min(age, 64)]
            for span in _SPANS:
                count = totals[step] - totals[step - min(span, ages[step])]
                code = code * SHAPE[2] + _share_class(count, span)
            count = whole = 0
            if reach:
                count, whole = by_phase[phases[step], 0], by_phase[phases[step], 1]
                # The window around this step is left out. A forecast takes in one that has ended.
                centre = step - reach * causal
                low, high = max(centre - reach + 1, 0), min(centre + reach + 1, steps)
                if not causal:
                    count, whole = count - (totals[high] - totals[low]), whole - (high - low)
                elif centre >= 0:
                    by_phase[phases[centre], 0] += totals[high] - totals[low]
                    by_phase[phases[centre], 1] += high - low
            classes[target, step] = code * SHAPE[4] + (_share_class(count, whole) if whole else 5)
    return classes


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

    def _classes(self, batch: Batch) -> NDArray[np.int16]:
        if (key := (self.name, self.period, self.causal)) not in batch.memo:
            data, period = batch.data, self.period
            assert isinstance(data, StateData)
            phases = np.unique(data.grid.phases(period or 1), return_inverse=True)[1]
            reach, ages = period // 48 + 1 if period else 0, data.grid.stretch_ages
            batch.memo[key] = _classify(data.was_active(batch), ages, phases, reach, self.causal)
        return batch.memo[key]

    def factors(self, batch: Batch) -> tuple[Singles, Singles]:
        base, gain = (each.astype(np.float32).take(self._classes(batch)) for each in self.tables)
        return base, gain

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        history, total = self, 0.0
        for factor in (GAIN, BASE):
            sums, tables = np.zeros((2, math.prod(SHAPE))), list(history.tables)
            for intensity in sample.intensities():
                classes = self._classes(intensity.batch).ravel().astype(np.intp)
                for into, counts in zip(sums, intensity.working_counts(factor), strict=True):
                    into += sums_by(classes, counts.ravel(), len(into))
            observed, expected = sums.reshape(2, *SHAPE)
            tables[factor], gain = _proportional_fit(observed, expected / tables[factor])
            history, total = replace(history, tables=tuple(tables)), total + gain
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
