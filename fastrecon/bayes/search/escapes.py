"""Ways out of a peak that no single change or swap can leave."""

import math

import numpy as np

from fastrecon.bayes.search.marginal import Floats
from fastrecon.bayes.search.moves import QUICK, THOROUGH, Tally, climb
from fastrecon.bayes.search.neighbourhood import (
    NO_LINK,
    TOP,
    Model,
    Scratch,
    Target,
    begin,
    set_weight,
    settle,
)
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.random import stream

# A neighbour is evicted on trial if the target's own log odds for it lie between these. Below
# them the sampler does the same, and above them nothing has been seen to replace it.
_SAMPLED, _UNRIVALLED = 3.0, 40.0
# Candidates × levels beyond which that would take too long.
_EVICTION_WORK = 1500
_BARRED = 1e6


@subroutine
def _log_posterior(model: Model, scratch: Scratch, target: Target) -> float:
    """Of the current set, up to a constant."""
    score, degree = settle(model, scratch, target), 0
    for candidate in range(len(target.source)):
        weight = target.weight[candidate]
        if weight:
            score += target.field[candidate] + model.weight_prior[weight]
            score, degree = score + model.degree_prior[degree], degree + 1
    return score


@inlined
def _keep(target: Target, tally: Tally) -> None:
    for candidate in range(len(target.source)):
        tally.kept[candidate] = target.weight[candidate]


@subroutine
def _return_to_kept(scratch: Scratch, target: Target, tally: Tally) -> None:
    for candidate in range(len(target.source)):
        set_weight(scratch, target, candidate, tally.kept[candidate])


@subroutine
def explain_leak(
    model: Model, leakless: Model, scratch: Scratch, target: Target, tally: Tally, key: np.uint64
) -> None:
    """Climb as if there were no leak, then from there, and stay if that ends higher.

    Neighbours that are active in turns add up to a leak, and none is worth adding alone.
    """
    before = _log_posterior(model, scratch, target)
    _keep(target, tally)
    for attempt in range(2):
        assumed = model if attempt else leakless
        begin(assumed, scratch, target, stream(key, attempt))
        climb(assumed, scratch, target, tally, THOROUGH)
    if _log_posterior(model, scratch, target) < before:
        _return_to_kept(scratch, target, tally)
        settle(model, scratch, target)
        climb(model, scratch, target, tally, THOROUGH)


@subroutine
def try_evictions(
    model: Model, scratch: Scratch, target: Target, tally: Tally, limits: Floats
) -> None:
    """Bar each neighbour in turn, climb, and stay if that ends higher.

    One false neighbour can stand in for two true ones. Where the trial ends lower, the difference
    bounds the odds of the links that it changed: limits[candidate, (least, most)].
    """
    count, suspects = len(target.source), 0
    for candidate in range(count):
        own = tally.odds[candidate] - target.field[candidate]
        if (
            target.weight[candidate]
            and min(own, tally.odds[candidate]) > _SAMPLED
            and own < _UNRIVALLED
        ):
            tally.live[suspects] = candidate
            suspects += 1
    if suspects == 0 or count * (scratch.marks[TOP] + 1) > _EVICTION_WORK * model.unit:
        return
    best = _log_posterior(model, scratch, target)
    _keep(target, tally)
    for suspect in tally.live[:suspects]:
        if not target.weight[suspect]:
            continue
        field, target.field[suspect] = target.field[suspect], -_BARRED
        set_weight(scratch, target, suspect, NO_LINK)
        settle(model, scratch, target)
        climb(model, scratch, target, tally, QUICK)
        target.field[suspect] = field
        gain = _log_posterior(model, scratch, target) - best
        for candidate in range(count):
            was, now = tally.kept[candidate] > 0, target.weight[candidate] > 0
            if was != now and now == (gain > 0):
                limits[candidate, 0], limits[candidate, 1] = (
                    -math.inf,
                    min(limits[candidate, 1], abs(gain)),
                )
            elif was != now:
                limits[candidate, 0], limits[candidate, 1] = (
                    max(limits[candidate, 0], -abs(gain)),
                    math.inf,
                )
        if gain > 0:
            best += gain
            _keep(target, tally)
        _return_to_kept(scratch, target, tally)
    settle(model, scratch, target)
    climb(model, scratch, target, tally, THOROUGH)
