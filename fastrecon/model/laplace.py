"""The likelihood of one target's steps, with its own rates integrated out.

With x neighbours active, the target stays with probability

    floor + (1 − floor) · exp(−leak − hazard · x),

where hazard = −ln(1 − rate). The leak covers flips from outside and active sources recorded as
inactive; the floor covers the target's own misrecorded states. ln hazard and ln leak have normal
priors, and Laplace's method integrates over them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.kernels.elementary import log
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.record import refer

# The log likelihood; its slopes in hazard and leak; its curvatures in hazard, both and leak.
Sums = tuple[float, float, float, float, float, float]

STAYED, FLIPPED = 0, 1
# The columns of a fit. A prior has the first four.
LOG_HAZARD, LOG_LEAK, HAZARD_VARIANCE, LEAK_VARIANCE, EVIDENCE = range(5)
FIT_COLUMNS = 5
# An anchor has the first two as well. Its stamp changes whenever it moves.
HAZARD, LEAK, STAMP = 2, 3, 4
# These are NumPy's booleans, since Numba compiles a callee once more for each plain constant.
SETTLE: Any = np.True_
TRY: Any = np.False_

_MAX_STEP, _MAX_ITERATIONS = 3.0, 40
# The error allowed in a fit's evidence. Far from the settled fit, only the size of the difference
# matters; and where the change's log odds leave no doubt, hardly that.
_SETTLED_ERROR, _TRIAL_ERROR, _RELATIVE_ERROR, _IN_DOUBT = 0.003, 0.05, 0.02, 2.0
# exp(−this) is still a normal float, so no probability reaches 0.
MAX_PRESSURE = 300.0
_LEAST_ESCAPE = math.exp(-MAX_PRESSURE)


class Table(NamedTuple):
    """A target's steps, counted by *level*: the summed weight of the neighbours active then."""

    counts: Floats  # [channel, level, outcome]
    top: Integers  # [1]: the highest level that counts
    floors: Floats  # [channel]
    terms: Floats  # [channel, level, 7]: `_level_terms` at the anchor, and the anchor's stamp
    unit: int  # the weight of a typical link

    @inlined
    def sums(self, channel: int, hazard: float, leak: float, stamp: float) -> Sums:
        """At those rates. Unless `stamp` is 0, each level's logarithms are kept under it."""
        counts, terms, floor = self.counts[channel], self.terms[channel], self.floors[channel]
        value = hazard_slope = leak_slope = hazard_curve = cross_curve = leak_curve = 0.0
        share, escape, decline = 1 / self.unit, 0.0, 0.0
        for level in range(self.top[0] + 1):
            stays, flips, active = counts[level, STAYED], counts[level, FLIPPED], level * share
            kept, escape = terms[level], max(escape * decline, _LEAST_ESCAPE)
            if stays == 0 and flips == 0:
                continue
            if stamp and kept[6] == stamp:
                each = kept[0], kept[1], kept[2], kept[3], kept[4], kept[5]
            else:
                pressure = leak + hazard * active
                if not decline:  # The higher levels follow by multiplication.
                    escape = math.exp(-min(pressure, MAX_PRESSURE))
                    decline = math.exp(-min(hazard * share, MAX_PRESSURE))
                each = _level_terms(pressure, escape, floor)
                if stamp:
                    kept[0], kept[1], kept[2], kept[3], kept[4], kept[5] = each
                    kept[6] = stamp
            value += stays * each[0] + flips * each[3]
            slope, curve = stays * each[1] + flips * each[4], stays * each[2] + flips * each[5]
            hazard_slope, leak_slope = hazard_slope + slope * active, leak_slope + slope
            hazard_curve += curve * active * active
            cross_curve, leak_curve = cross_curve + curve * active, leak_curve + curve
        return value, hazard_slope, leak_slope, hazard_curve, cross_curve, leak_curve


def make_table(channels: int, levels: int, unit: int) -> Table:
    """An empty table with room for that many levels."""
    counts, terms = np.zeros((channels, levels, 2)), np.zeros((channels, levels, 7))
    return Table(counts, np.zeros(1, np.int64), np.zeros(channels), terms, unit)


@inlined
def _level_terms(pressure: float, escape: float, floor: float) -> Sums:
    """ln probability, slope and curvature in the pressure: of a stay, then of a flip.

    With no floor a stay's terms are linear, so stays need not be told apart by level.
    """
    caught = max(1 - escape, 1e-12)
    odds = escape / caught
    if floor == 0:
        return -pressure, -1.0, 0.0, log(caught), odds, odds + odds * odds
    stay = floor + (1 - floor) * escape
    share = (1 - floor) * escape / stay
    flip = (1 - floor) * caught
    return log(stay), -share, share * odds, log(flip), odds, share * odds


class Fitting(NamedTuple):
    """One target's rates, by channel."""

    prior: Floats  # [channel, column]
    anchor: Floats  # [channel, column]: where every fit starts
    fit: Floats  # [channel, column]: the last that was settled


def make_fitting(prior: Floats) -> Fitting:
    """With a prior of its own, which a search may change for a while."""
    return Fitting(np.array(prior), *np.zeros((2, len(prior), FIT_COLUMNS)))


@inlined
def move_anchor(fitting: Fitting, channel: int, log_hazard: float, log_leak: float) -> None:
    """Start the next fits from there."""
    anchor = fitting.anchor[channel]
    anchor[LOG_HAZARD], anchor[LOG_LEAK] = log_hazard, log_leak
    anchor[HAZARD], anchor[LEAK] = math.exp(log_hazard), math.exp(log_leak)
    anchor[STAMP] += 1


@inlined
def _stretched(step: float, share: float) -> float:
    """Newton's step falls short on a logarithm, as far as the data and not the prior set it."""
    part = min(max(share * abs(step), 1e-6), 0.98)
    return -step * log(1 - part) / part


@inlined
def _narrowing(
    sums: Sums, hazard: float, leak: float, shift: float, pulls: tuple[float, float], prior: Floats
) -> float:
    """The determinant of the curvature at the end of a Newton step, against the prior's.

    The step moves ln(leak / hazard) by `shift`, and ends `pulls` below the prior's means. Taken
    at its start, the determinant would count against each link that takes over some of the leak.
    """
    on_hazard, cross, on_leak = sums[3] * hazard**2, sums[4] * hazard * leak, sums[5] * leak**2
    shift = min(max(shift, -0.7), 0.7)
    less = 1 - shift * cross / (cross + on_hazard + 1e-300)
    more = 1 + shift * cross / (cross + on_leak + 1e-300)
    on_hazard *= less * less * prior[HAZARD_VARIANCE]
    on_leak *= more * more * prior[LEAK_VARIANCE]
    cross = (cross * less * more) ** 2 * prior[HAZARD_VARIANCE] * prior[LEAK_VARIANCE]
    return (on_hazard + max(pulls[0], 0.0) + 1) * (on_leak + max(pulls[1], 0.0) + 1) - cross


@subroutine
def fit_rates(rows: Any, fitting: Fitting, channel: int, settle: bool, bias: float) -> float:
    """The log marginal likelihood of `rows`, by Newton's method from the anchor.

    A small change to the settled rows needs one step, and that step no logarithm of a level.
    With `settle`, the fit is precise and is kept, and the anchor follows it. Otherwise it is as
    precise as the change deserves, whose log odds are `bias` before these rows are seen.
    """
    prior, anchor, fit = fitting.prior[channel], fitting.anchor[channel], fitting.fit[channel]
    hazard_precision, leak_precision = 1 / prior[HAZARD_VARIANCE], 1 / prior[LEAK_VARIANCE]
    log_hazard, log_leak = anchor[LOG_HAZARD], anchor[LOG_LEAK]
    hazard, leak, stamp = anchor[HAZARD], anchor[LEAK], anchor[STAMP]
    best = evidence = -math.inf
    hazard_step = leak_step = 0.0
    for _ in range(_MAX_ITERATIONS):
        sums = rows.sums(rows, channel, hazard, leak, stamp)
        hazard_gap, leak_gap = prior[LOG_HAZARD] - log_hazard, prior[LOG_LEAK] - log_leak
        value = sums[0] - 0.5 * (
            hazard_gap * hazard_gap * hazard_precision + leak_gap * leak_gap * leak_precision
        )
        if value > best:
            best, hazard_slope, leak_slope = value, sums[1] * hazard, sums[2] * leak
            hazard_curve = sums[3] * hazard * hazard + max(-hazard_slope, 0.0) + hazard_precision
            leak_curve = sums[5] * leak * leak + max(-leak_slope, 0.0) + leak_precision
            cross_curve = sums[4] * hazard * leak
            hazard_slope += hazard_gap * hazard_precision
            leak_slope += leak_gap * leak_precision
            inverse = 1 / (hazard_curve * leak_curve - cross_curve * cross_curve)
            hazard_step = (leak_curve * hazard_slope - cross_curve * leak_slope) * inverse
            leak_step = (hazard_curve * leak_slope - cross_curve * hazard_slope) * inverse
            gain = 0.5 * (hazard_step * hazard_slope + leak_step * leak_slope)
            pulls = hazard_gap - hazard_step, leak_gap - leak_step
            narrowing = _narrowing(sums, hazard, leak, leak_step - hazard_step, pulls, prior)
            evidence = value + gain - 0.5 * log(narrowing)
            reach = min(max(abs(hazard_step), abs(leak_step)), 1.0)
            if settle:
                fit[LOG_HAZARD], fit[LOG_LEAK] = log_hazard + hazard_step, log_leak + leak_step
                fit[HAZARD_VARIANCE] = leak_curve * inverse
                fit[LEAK_VARIANCE] = hazard_curve * inverse
                allowed = _SETTLED_ERROR
            else:
                change = evidence - fit[EVIDENCE]
                allowed = _TRIAL_ERROR + _RELATIVE_ERROR * abs(change)
                allowed += max(abs(change + bias) - _IN_DOUBT, 0.0) / 3
            # A step near 1 may stand for a factor of any size, and its gain with it.
            if gain * reach * (1 + 12 * reach * reach) < allowed:
                break
            hazard_step = _stretched(hazard_step, 1 - hazard_precision / hazard_curve)
            leak_step = _stretched(leak_step, 1 - leak_precision / leak_curve)
            shrink = _MAX_STEP / max(_MAX_STEP, max(abs(hazard_step), abs(leak_step)))
            hazard_step, leak_step = hazard_step * shrink, leak_step * shrink
            log_hazard, log_leak = log_hazard + hazard_step, log_leak + leak_step
        else:
            hazard_step, leak_step = hazard_step / 2, leak_step / 2
            log_hazard, log_leak = log_hazard - hazard_step, log_leak - leak_step
            if abs(hazard_step) + abs(leak_step) < 0.01:
                break
        if settle:
            move_anchor(fitting, channel, log_hazard, log_leak)
            hazard, leak, stamp = anchor[HAZARD], anchor[LEAK], anchor[STAMP]
        else:
            hazard, leak, stamp = math.exp(log_hazard), math.exp(log_leak), 0.0
    if settle:
        fit[EVIDENCE] = evidence
    return evidence


@kernel
def _fit_tables(tables: Floats, floors: Floats, table: Table, own: Fitting, fits: Floats) -> None:
    rows, fitting = refer(table), refer(own)
    for node in range(len(tables)):
        for channel in range(tables.shape[1]):
            table.floors[channel] = floors[node, channel]
            for level in range(tables.shape[2]):
                for outcome in range(2):
                    table.counts[channel, level, outcome] = tables[node, channel, level, outcome]
            fit = fits[node, channel]
            move_anchor(fitting, channel, fit[LOG_HAZARD], fit[LOG_LEAK])
            fit_rates(rows, fitting, channel, SETTLE, 0.0)
            for column in range(FIT_COLUMNS):
                fit[column] = own.fit[channel, column]


def fit_tables(tables: Floats, unit: int, floors: Floats, prior: Floats, start: Floats) -> Floats:
    """fits[node, channel, column] for tables[node, channel, level, outcome], from `start`."""
    table, fits = make_table(tables.shape[1], tables.shape[2], unit), np.array(start, order="C")
    table.top[0] = tables.shape[2] - 1
    _fit_tables(
        np.array(tables, order="C"), np.array(floors, order="C"), table, make_fitting(prior), fits
    )
    return fits
