"""Restarts, to leave a local maximum from which no single change or swap leads higher."""

import math

from fastrecon.arrays import Floats
from fastrecon.bayes.search.moves import ANY_DRIFT, QUICK, climb, weigh_stale
from fastrecon.bayes.search.neighbourhood import COUNT, NO_LINK, UNLISTED, Search, place, settle
from fastrecon.kernels.jit import subroutine
from fastrecon.model.laplace import LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK, move_anchor

# A restart leaves out a link whose log odds lie between these. The sampler already drops weaker
# links now and then, and stronger ones have never been seen to give way.
_SAMPLED, _UNRIVALLED = 3.0, 20.0
# Candidates × links to leave out, beyond which the restarts would take too long.
_MOST_WORK = 1000
_BARRED = 1e6


@subroutine
def _log_posterior(search: Search) -> float:
    """Of the settled set, up to a constant."""
    candidates, score, degree = search.candidates, search.evidence[0], search.marks[UNLISTED]
    for slot in range(search.marks[COUNT]):
        weight = candidates.weight[slot]
        if weight:
            score += candidates.cavity[slot] + search.weight_prior[candidates.sender[slot], weight]
            score, degree = score + search.degree_prior[degree], degree + 1
    return score


@subroutine
def _log_additions(search: Search) -> float:
    """ln of the posterior mass of the set and all with one more link, over that of the set."""
    candidates, mass = search.candidates, 1.0
    for slot in range(search.marks[COUNT]):
        mass += 0.0 if candidates.weight[slot] else math.exp(min(candidates.odds[slot], 600.0))
    return math.log(mass)


@subroutine
def _keep_or_return(search: Search, keep: bool) -> None:
    """Remember the set, or go back to the one remembered."""
    candidates = search.candidates
    for slot in range(search.marks[COUNT]):
        if keep:
            candidates.kept[slot] = candidates.weight[slot]
        place(search, slot, candidates.kept[slot])
    settle(search)


@subroutine
def restart_without_leak(search: Search, prior: Floats) -> None:
    """Climb as if there were no leak, then from there, and stay if that ends higher.

    Neighbours that are active in turns add up to a leak, and none is worth adding alone.
    """
    fitting, before = search.fitting, _log_posterior(search)
    for slot in range(search.marks[COUNT]):
        search.candidates.kept[slot] = search.candidates.weight[slot]
    for leakless in (True, False):
        for channel in range(len(prior)):
            own = fitting.prior[channel]
            own[LOG_LEAK] = math.log(1e-3) if leakless else prior[channel, LOG_LEAK]
            own[LEAK_VARIANCE] = 1e-4 if leakless else prior[channel, LEAK_VARIANCE]
            move_anchor(fitting, channel, own[LOG_HAZARD], own[LOG_LEAK])
        settle(search)
        weigh_stale(search, ANY_DRIFT)
        climb(search, QUICK)
    _keep_or_return(search, _log_posterior(search) > before)


@subroutine
def restart_without_each_link(search: Search) -> None:
    """Bar each neighbour in turn, climb, and stay if that ends higher.

    One false neighbour can stand in for two true ones. Where the trial ends lower, the difference
    bounds the odds of the links that it changed.
    """
    candidates, count, suspects = search.candidates, search.marks[COUNT], 0
    weight, cavity, least, most = (
        candidates.weight,
        candidates.cavity,
        candidates.least,
        candidates.most,
    )
    for slot in range(count):
        odds = candidates.odds[slot]
        if weight[slot] and min(odds, odds - cavity[slot]) > _SAMPLED and odds < _UNRIVALLED:
            candidates.listed[suspects], suspects = slot, suspects + 1
        candidates.kept[slot] = weight[slot]
    best, around = _log_posterior(search), _log_additions(search)
    for suspect in candidates.listed[: suspects if count * suspects < _MOST_WORK else 0]:
        cavity[suspect] -= _BARRED
        place(search, suspect, NO_LINK)
        settle(search)
        weigh_stale(search, ANY_DRIFT)
        # The odds against the link, from the sets within one added link of either set.
        without = _log_posterior(search) - best - around
        rivals = without + _log_additions(search)
        for slot in range(count if rivals < 0 else 0):
            if slot == suspect:
                most[slot] = min(most[slot], -rivals)
            elif not weight[slot]:
                share = without + candidates.odds[slot] - math.log1p(math.exp(rivals))
                least[slot] = max(least[slot], share)
        climb(search, QUICK)
        cavity[suspect] += _BARRED
        candidates.odds[suspect] += _BARRED
        gain = _log_posterior(search) - best
        for slot in range(count):
            was, now = candidates.kept[slot] > 0, weight[slot] > 0
            if was != now and now == (gain > 0):
                least[slot], most[slot] = -math.inf, min(most[slot], abs(gain))
            elif was != now:
                least[slot], most[slot] = max(least[slot], -abs(gain)), math.inf
        best += max(gain, 0.0)
        _keep_or_return(search, gain > 0)
