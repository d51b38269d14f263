"""Decoys: copies of the sources that are moved in time, and so cannot be anyone's neighbours.

Node n's decoy is source `nodes + n`. It competes as any source does, so whatever is wrong with the
model, decoys win about as often as real sources that have no link. The move is its own inverse,
so that the two ends of a decoy link see the same coincidences, as those of a real pair do.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from fastrecon.arrays import Floats, Integers, Mask, ranges, starts_from
from fastrecon.kernels.bits import Bits, aligned_zeros
from fastrecon.model.data import ModelData
from fastrecon.model.signals import ByTime, Signals, listed_signals, packed_signals
from fastrecon.series.packed import take_steps

# A run with less than this share of the steps trades places with another, as cascades should.
_SHORT_RUN = 1 / 8
# Pairs below these log odds say little about the ones that could be taken for links.
_LEAST_ODDS = -4.0
# The log chance that a decoy wins at any odds, by a freak such as two backlogs reported on one day.
_FREAK = -7.0


def moves(run_starts: Integers, period: int | None) -> Integers:
    """[(first step, first step that a decoy shows there, length), piece].

    The halves of a long run trade places, by whole periods. A short run trades with its like, and
    is filled up by showing that again.
    """
    starts, lengths = run_starts[:-1], np.diff(run_starts)
    short = np.flatnonzero(lengths < _SHORT_RUN * run_starts[-1])
    # Runs that lie side by side are often alike, so ties are broken by a scattered order.
    short = short[np.lexsort((short * 0.618034 % 1, lengths[short]))]
    partner = np.arange(len(starts))
    if len(short) > 1:
        rank = np.arange(len(short)) ^ 1
        partner[short] = short[np.where(rank < len(short), rank, rank - 2)]
    alone = partner == np.arange(len(starts))
    whole = lengths // 2 // (period or 1) * (period or 1)
    half = np.where(whole > 0, whole, lengths // 2)
    head = np.where(alone, half, np.minimum(lengths, lengths[partner]))
    tail = np.minimum(lengths - head, lengths[partner])
    shown = starts[partner] + ~alone * (lengths[partner] - tail)
    return np.hstack([[starts, starts[partner] + alone * half, head], [starts + head, shown, tail]])


def _with_decoys(data: ModelData, period: int | None) -> Signals:
    signals, grid = data.signals, data.grid
    first, shown, length = moves(grid.run_starts, period)
    if not len(signals.starts):
        steps = np.full(grid.steps, -1)
        steps[ranges(first, length)] = ranges(shown, length)
        steps = steps[np.maximum.accumulate(np.arange(grid.steps) * (steps >= 0))]

        def doubled(bits: Bits) -> Bits:
            both = aligned_zeros((2 * len(bits), bits.shape[1]))
            return np.concatenate([bits, take_steps(bits, steps)], out=both)

        active = doubled(signals.active)
        missing = doubled(signals.missing) if len(signals.missing) else None
        return packed_signals(active, missing, np.tile(signals.mean, 2), grid)
    by_time, order = ByTime.of(signals), np.argsort(first, kind="stable")
    low, high = (np.searchsorted(by_time.step, each[order]) for each in (shown, shown + length))
    entries = ranges(low, high - low)
    step = by_time.step[entries] + np.repeat((first - shown)[order], high - low)
    by_source = np.argsort(by_time.source[entries], kind="stable")
    starts = starts_from(np.bincount(by_time.source[entries], minlength=data.nodes))
    return listed_signals(
        np.append(signals.starts, signals.starts[-1] + starts[1:]),
        np.append(signals.step, step[by_source]),
        np.append(signals.value, by_time.value[entries[by_source]]),
        grid,
    )


def with_decoys(data: ModelData, period: int | None) -> Signals:
    """The sources, and then their decoys."""
    return data.derived(("decoys", period), lambda: _with_decoys(data, period))


def calibrated_odds(odds: Floats, is_decoy: Mask, ends: int, share: float) -> Floats:
    """The model's log odds, lowered and flattened until the decoys' wins are as they should be.

    Decoys were tried for a `share` of the pairs. If a real pair at some odds is a link with chance
    p, there are share · (1 − p) decoys at those odds for each real pair. That is fitted for
    p = expit((odds − shift) / temperature).
    """
    chosen = odds > _LEAST_ODDS
    seen, decoy = odds[chosen], is_decoy[chosen]

    def lowered(odds: Floats, point: Floats) -> Floats:
        return np.minimum(odds, (odds - np.expm1(point[0])) / np.exp(point[1]))

    def cost(point: Floats) -> float:
        trial = lowered(seen, point)
        fit = np.logaddexp(log_expit(-trial[decoy]), _FREAK).sum()
        fit -= np.log1p(share * expit(-trial)).sum()
        # The model's own odds have the benefit of the doubt.
        return float(point.sum() - fit / ends)

    limits = [(0.0, 9.0), (0.0, 6.0)]
    trials = [minimize(cost, [start, 0.0], method="Powell", bounds=limits) for start in (0.0, 4.0)]
    best = min([np.zeros(2), *(trial.x for trial in trials)], key=cost)
    return lowered(odds, best)
