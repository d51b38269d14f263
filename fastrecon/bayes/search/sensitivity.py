"""How much a settled target's data can tell about one link."""

import math

from fastrecon.bayes.search.marginal import (
    FLIPPED,
    LOG_HAZARD,
    LOG_LEAK,
    STAYED,
    Floats,
    escape_chance,
)
from fastrecon.bayes.search.neighbourhood import (
    ACTIVE,
    APPLIED,
    TOP,
    Model,
    Scratch,
    Target,
    tabulate,
)
from fastrecon.kernels.jit import inlined, subroutine


@inlined
def _stay_chance(fit: Floats, floor: float, neighbours: float) -> float:
    pressure = math.exp(fit[LOG_LEAK]) + math.exp(fit[LOG_HAZARD]) * neighbours
    return floor + (1 - floor) * escape_chance(pressure)


@subroutine
def link_information(model: Model, scratch: Scratch, target: Target) -> float:
    """I, such that a further link from a source of activity p has mean log odds I p (1 − p) / 2.

    It sums, over the exposed steps, the squared change that one more active neighbour makes to
    the chance of a flip, over the outcome's variance midway.
    """
    information = 0.0
    for channel in range(len(target.floors)):
        table, fit = scratch.tables[APPLIED, channel], scratch.fits[APPLIED, channel]
        for level in range(scratch.marks[TOP] + 1):
            before = _stay_chance(fit, target.floors[channel], level / model.unit)
            after = _stay_chance(fit, target.floors[channel], level / model.unit + 1)
            middle, steps = (before + after) / 2, table[level, STAYED] + table[level, FLIPPED]
            information += steps * (before - after) ** 2 / (middle * (1 - middle))
    return information


@subroutine
def strength_test(
    model: Model, scratch: Scratch, target: Target, candidate: int, result: Floats
) -> None:
    """Add (score, information) for a neighbour's strength, relative to the others, to `result`.

    Among steps at one level, it should not matter whether this neighbour is one of the active.
    score / information estimates the relative excess, with variance 1 / information.
    """
    tabulate(model, scratch, target, candidate, target.weight[candidate])
    for channel in range(len(target.floors)):
        table, fit = scratch.tables[APPLIED, channel], scratch.fits[APPLIED, channel]
        own, floor = scratch.tables[ACTIVE, channel], target.floors[channel]
        for level in range(1, scratch.marks[TOP] + 1):
            stays, flips = table[level, STAYED], table[level, FLIPPED]
            steps, active = stays + flips, own[level, STAYED] + own[level, FLIPPED]
            if stays and flips:
                stay = _stay_chance(fit, floor, level / model.unit)
                slope = math.exp(fit[LOG_HAZARD]) * (stay - floor) / (stay * (1 - stay))
                variance = active * (steps - active) * stays * flips / (steps**2 * (steps - 1))
                result[0] += slope * (own[level, FLIPPED] - active * flips / steps)
                result[1] += slope**2 * variance
