"""The likelihood of one target's counts, with its own rates integrated out.

At `level` (active neighbours, in `unit`s per link) the target stays with probability

    floor + (1 − floor) · exp(−leak − hazard · level / unit),

where hazard = −ln(1 − rate). The leak covers flips from outside and active sources recorded as
inactive; the floor covers the target's own misrecorded states. ln hazard and ln leak have normal
priors, and Laplace's method integrates over them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.jit import inlined, kernel, subroutine

Floats = NDArray[np.float64]

STAYED, FLIPPED = 0, 1
# The columns of a fit. A prior has the first four.
LOG_HAZARD, LOG_LEAK, HAZARD_VARIANCE, LEAK_VARIANCE, EVIDENCE = range(5)
FIT_COLUMNS = 5

_MAX_STEP = 1.5
_MAX_ITERATIONS = 40
_TOLERANCE = 0.005
# Far from the reference fit, only the size of the difference matters.
_RELATIVE_TOLERANCE, _MAX_TOLERANCE = 0.02, 2.0
# A fit that would end this far below the reference need not be finished.
_OUT_OF_REACH = 25.0
# exp(−this) is still a normal float, so no probability reaches 0.
_MAX_PRESSURE = 300.0


@inlined
def escape_chance(pressure: float) -> float:
    """exp(−pressure), kept above zero."""
    return math.exp(-min(pressure, _MAX_PRESSURE))


@inlined
def _first_leak(table: Floats, top: int, hazard: float, floor: float, prior: Floats) -> float:
    """ln leak to start from. It matters: a leak near 0 and a large one can both be peaks."""
    flips = table[0, FLIPPED]
    steps = table[0, STAYED] + flips
    if prior[LEAK_VARIANCE] < 0.01:
        return prior[LOG_LEAK]
    if steps < 8:
        # Too few steps tell the leak directly. Take it from the shortfall of stays, if any.
        expected, stays, escape, decay = 0.0, 0.0, 1 - floor, math.exp(-hazard)
        for level in range(top + 1):
            steps = table[level, STAYED] + table[level, FLIPPED]
            expected, stays = (
                expected + steps * escape,
                stays + table[level, STAYED] - steps * floor,
            )
            escape *= decay
        shortfall = expected - max(stays, 0.0)
        if shortfall < 3 * math.sqrt(expected + 1) and table[0, FLIPPED] == 0:
            return prior[LOG_LEAK]
        least = (table[0, FLIPPED] + 0.01) / (expected + 8)
        return math.log(max(least, math.log((expected + 0.5) / (max(stays, 0.0) + 0.5))))
    if flips == 0:
        return min(prior[LOG_LEAK], -math.log(steps))
    return math.log(-math.log(1 - min((flips - 0.5) / (steps * (1 - floor)), 0.9)))


@subroutine
def fit_channel(
    table: Floats, top: int, unit: int, floor: float, prior: Floats, warm: Floats, fit: Floats
) -> float:
    """Fisher scoring from `warm`; fills `fit`, and returns the log marginal likelihood.

    table: float64[level, (stayed, flipped)], of which levels 0 to `top` count.
    """
    hazard_precision, leak_precision = 1 / prior[HAZARD_VARIANCE], 1 / prior[LEAK_VARIANCE]
    log_hazard = warm[LOG_HAZARD]
    log_leak = _first_leak(table, top, math.exp(log_hazard) / unit, floor, prior)
    reference, best = warm[EVIDENCE], -math.inf
    hazard_step = leak_step = 0.0
    for _ in range(_MAX_ITERATIONS):
        hazard, leak = math.exp(log_hazard) / unit, math.exp(log_leak)
        hazard_slope = (prior[LOG_HAZARD] - log_hazard) * hazard_precision
        leak_slope = (prior[LOG_LEAK] - log_leak) * leak_precision
        value = -0.5 * (hazard_slope**2 / hazard_precision + leak_slope**2 / leak_precision)
        hazard_curve, cross_curve, leak_curve = hazard_precision, 0.0, leak_precision
        escape, decay = escape_chance(leak), math.exp(-hazard)
        for level in range(top + 1):
            stays, flips = table[level, STAYED], table[level, FLIPPED]
            if stays + flips > 0:
                exposed = (1 - floor) * escape
                stay, flip = floor + exposed, (1 - floor) * (1 - escape)
                push = hazard * level
                if floor > 0:
                    value += stays * math.log(stay)
                else:
                    value -= stays * (leak + push)
                if flips > 0:
                    value += flips * math.log(flip)
                scale = exposed / (stay * flip)
                slope = (flips * stay - stays * flip) * scale
                information = (stays + flips) * exposed * scale
                hazard_slope += slope * push
                leak_slope += slope * leak
                hazard_curve += information * push * push
                cross_curve += information * push * leak
                leak_curve += information * leak * leak
            escape = max(escape * decay, 1e-130)
        if not value > best:
            hazard_step, leak_step = hazard_step / 2, leak_step / 2
            log_hazard, log_leak = log_hazard - hazard_step, log_leak - leak_step
            if abs(hazard_step) + abs(leak_step) < 1e-3:
                break
            continue
        best = value
        determinant = hazard_curve * leak_curve - cross_curve**2
        hazard_step = (leak_curve * hazard_slope - cross_curve * leak_slope) / determinant
        leak_step = (hazard_curve * leak_slope - cross_curve * hazard_slope) / determinant
        gain = 0.5 * (hazard_step * hazard_slope + leak_step * leak_slope)
        shrink = _MAX_STEP / max(_MAX_STEP, max(abs(hazard_step), abs(leak_step)))
        hazard_step, leak_step = hazard_step * shrink, leak_step * shrink
        log_hazard, log_leak = log_hazard + hazard_step, log_leak + leak_step
        evidence = value - 0.5 * math.log(determinant / (hazard_precision * leak_precision))
        slack = min(_RELATIVE_TOLERANCE * abs(evidence - reference), _MAX_TOLERANCE)
        converged = gain < _TOLERANCE + slack or evidence + 4 * gain < reference - _OUT_OF_REACH
        fit[LOG_HAZARD], fit[LOG_LEAK] = log_hazard, log_leak
        fit[HAZARD_VARIANCE] = leak_curve / determinant
        fit[LEAK_VARIANCE] = hazard_curve / determinant
        fit[EVIDENCE] = evidence + gain if converged else evidence
        if converged:
            break
    return fit[EVIDENCE]


@subroutine
def settle_channel(
    table: Floats, top: int, unit: int, floor: float, prior: Floats, fit: Floats
) -> float:
    """Improve `fit` in place to full precision: the second pass has the first as reference."""
    fit[EVIDENCE] = -math.inf
    for _ in range(2):
        fit_channel(table, top, unit, floor, prior, fit, fit)
    return fit[EVIDENCE]


@kernel
def fit_tables(tables: Floats, unit: int, floors: Floats, prior: Floats, fits: Floats) -> None:
    """Improve fits[node, channel, column] for tables[node, channel, level, outcome]."""
    top = tables.shape[2] - 1
    for node in range(tables.shape[0]):
        for channel in range(tables.shape[1]):
            table, floor = tables[node, channel], floors[node, channel]
            settle_channel(table, top, unit, floor, prior[channel], fits[node, channel])
