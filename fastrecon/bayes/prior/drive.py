"""The drive: how the pressure on all nodes rises and falls together.

It is a product of factors, from slow to fast: for each run, each phase of the period, each age of a
run, and windows of shrinking width. A factor is the ratio of contacts seen to contacts expected
there, drawn toward 1 as far as serves best to predict other nodes. So a scale on which the nodes
share nothing drops out.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import csr_array

from fastrecon.bayes.cohort import Cohort, Fitted
from fastrecon.bayes.shape import BASE, GAIN, Shape, Singles
from fastrecon.model.laplace import Integers

_FOLDS = 8
_REACHES = (128, 32, 8, 2, 0)
# Contacts that speak for a factor of 1, to choose from; and what a scale must gain.
_SHRINKAGES = (64.0, 16.0, 4.0, 1.0, 0.25)
_LEAST_GAIN = 5.0
_LIMITS = np.float32(1e-3), np.float32(1e3)
# A period is at least this long, comes this many times, and brings this autocorrelation.
_SHORTEST, _FEWEST_CYCLES, _LEAST_ECHO = 4, 3, 0.15

Pooling = Callable[[Singles], Singles]


def _by_label(labels: Integers) -> Pooling:
    members = csr_array((np.ones(len(labels), np.float32), (labels, np.arange(len(labels)))))
    return lambda values: (members @ values.T).T[:, labels]


def _by_window(reach: int, runs: Integers) -> Pooling:
    steps = np.arange(len(runs))
    low = np.maximum(steps - reach, np.searchsorted(runs, runs))
    high = np.minimum(steps + reach + 1, np.searchsorted(runs, runs, "right"))

    def pooled(values: Singles) -> Singles:
        totals = np.zeros((len(values), len(runs) + 1))
        np.cumsum(values, axis=1, out=totals[:, 1:])
        return (totals.take(high, axis=1) - totals.take(low, axis=1)).astype(np.float32)

    return pooled if reach else lambda values: values


def _scales(cohort: Cohort) -> Iterator[Pooling]:
    label = cohort.data.observations.series.run
    runs = np.cumsum(np.append(False, label[1:] != label[:-1]))
    if runs[-1]:
        yield _by_label(runs)
        yield _by_label(np.arange(len(runs)) - np.searchsorted(runs, runs))
    if cohort.period:
        yield _by_label(cohort.phase * min(cohort.period, 24) // cohort.period)
        yield _by_label(cohort.phase)
    for reach in _REACHES:
        yield _by_window(reach, runs)


def _factors(seen: Singles, due: Singles, scales: list[Pooling]) -> tuple[Singles, float]:
    """[fold, step] from the other folds' contacts, and what it gains on the fold's own."""
    factors = np.full(seen.shape, (seen.sum() + 1) / (due.sum() + 1), np.float32)
    seen_elsewhere, due_elsewhere = (np.maximum(each.sum(axis=0) - each, 0) for each in (seen, due))
    total = 0.0
    for pooled in scales if seen.sum() > _LEAST_GAIN else ():
        above, below = pooled(seen_elsewhere), pooled(due_elsewhere * factors)
        expected, best, chosen = due * factors, -np.inf, factors
        for shrinkage in np.array(_SHRINKAGES, np.float32):
            ratio = (above + shrinkage) / (below + shrinkage)
            gain = float((seen * np.log(ratio) - expected * (ratio - 1)).sum())
            if gain < max(best, -_LEAST_GAIN):
                break
            best, chosen = gain, ratio
        if best > _LEAST_GAIN:
            factors, total = np.clip(factors * chosen, *_LIMITS), total + best
    return factors, total


def learn_drive(
    fitted: Fitted, shape: Shape, *, steady_base: bool = False
) -> tuple[Singles, float]:
    """One step of expectation-maximisation, and its gain in log likelihood over a steady drive."""
    cohort = fitted.cohort
    folds, rows = min(_FOLDS, cohort.data.nodes), np.arange(len(cohort.targets))
    ones = np.ones(len(rows), np.float32)
    by_fold = csr_array((ones, (cohort.targets % folds, rows)), shape=(folds, len(rows)))
    sides: list[Any] = [~cohort.active, cohort.active] if shape.persistence else [np.float32(1)]
    drive = np.ones((2, len(sides), folds, cohort.data.steps), np.float32)
    scales, total = list(_scales(cohort)), 0.0
    for part, pressure in ((BASE, fitted.leak), (GAIN, fitted.push)):
        for side, own in enumerate(sides):
            seen, due = by_fold @ (pressure * own * fitted.events), by_fold @ (pressure * own)
            due /= 1 if shape.drive is None else shape.drive[part, side]
            is_steady = steady_base and part == BASE
            drive[part, side], gain = _factors(seen, due, [] if is_steady else scales)
            total += gain
    return drive, total


def find_period(cohort: Cohort) -> int | None:
    """The cycle in the share of active nodes, if the longest stretch shows one clearly."""
    last = int(cohort.age.argmax())
    share = cohort.active[:, cohort.starts[last] : last + 1].mean(axis=0)
    longest, size = len(share) // _FEWEST_CYCLES, next_fast_len(2 * len(share))
    if longest <= _SHORTEST or share.min() == share.max():
        return None
    echo = irfft(np.abs(rfft(share - share.mean(), size)) ** 2, size)[: 2 * len(share) // 3]
    echo /= echo[0] * (1 - np.arange(len(echo)) / len(share))
    # An echo counts only after the series has stopped being like itself a moment before.
    lags = np.arange(max(_SHORTEST, int(np.argmax(echo < 0)) or longest), longest)
    if not len(lags):
        return None
    repeats = np.array([echo[lag::lag][:16].mean() for lag in lags])
    best = int(lags[np.argmax(repeats >= 0.8 * repeats.max())])
    near = np.flatnonzero((lags >= best) & (lags <= 1.25 * best))
    return int(lags[near[repeats[near].argmax()]]) if repeats.max() > _LEAST_ECHO else None
