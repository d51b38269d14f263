"""Finding a target's most probable neighbours, and sampling around them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecon.bayes.search.marginal import Floats
from fastrecon.bayes.search.neighbourhood import (
    DEGREE,
    NO_LINK,
    NONE,
    TOP,
    Integers,
    Model,
    Scratch,
    Target,
    evidence_with,
    set_weight,
    settle,
)
from fastrecon.kernels.bits import VECTOR_WORDS, WORD_BITS
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.random import uniform
from fastrecon.kernels.simd import load, popcount, splat, total

THOROUGH: Any = np.True_
QUICK: Any = np.False_

# A change must gain this much, so that rounding cannot cause a cycle.
_MIN_GAIN = 0.01
# Log odds beyond which a candidate is not sampled. A link with strong odds may still have a rival
# that explains the same flips, hence the wider upper limit.
_NEGLIGIBLE, _CERTAIN = -7.0, 16.0
# Beyond this many candidates × levels a target gets fewer sweeps. Its sum over many faint links
# varies little, so few are needed.
_SWEEP_WORK, _FEWEST_SWEEPS = 250, 3
# Sources may stand in for one another if they correlate this much or, being nearly always
# active, if their cosine is this high.
_CORRELATED, _OVERLAPPING = 0.25, 0.85
# The first 2,048 steps tell that well enough, except for sources that are seldom active.
_LIKENESS_WORDS = 32


class Tally(NamedTuple):
    """Per candidate of the current target."""

    odds: Floats  # log odds of a link
    initial: Floats  # the same, before the climb changed anything
    gain: Floats  # what the best change of this one weight adds to the log posterior
    choice: Integers  # that weight
    age: Integers  # how many changes had been made when those were computed
    kept: Integers  # its weight in a set to return to
    members: Integers  # a list of the neighbours
    live: Integers  # a list of the candidates worth sampling
    linked: Floats  # summed conditional probabilities of a link
    unlinked: Floats  # and of none: 1 − linked would lose the small ones


def make_tally(candidates: int) -> Tally:
    """Room for targets with up to that many candidates."""
    odds, initial, gain, linked, unlinked = np.zeros((5, candidates))
    choice, age, kept, members, live = np.zeros((5, candidates), np.int64)
    return Tally(odds, initial, gain, choice, age, kept, members, live, linked, unlinked)


@subroutine
def _weigh(
    model: Model, scratch: Scratch, target: Target, tally: Tally, candidate: int, draw: float
) -> int:
    """Fill in one candidate's odds, gain and choice, given the rest of the set.

    Returns a weight from its conditional distribution, picked by `draw` in [0, 1).
    """
    current = target.weight[candidate]
    prior = target.field[candidate] + model.degree_prior[scratch.marks[DEGREE] - int(current > 0)]
    absent = evidence_with(model, scratch, target, candidate, NO_LINK)
    odds, peak, best, held, choice, drawn = -math.inf, 0.0, 0.0, 0.0, NO_LINK, NO_LINK
    for weight in range(1, len(model.weight_prior)):
        if model.weight_prior[weight] == -math.inf:
            continue
        ratio = max(evidence_with(model, scratch, target, candidate, weight) - absent, -1e9)
        score = ratio + prior + model.weight_prior[weight]
        if weight == current:
            held = score
        if score > best:
            best, choice = score, weight
        if drawn == 0:
            odds, drawn = score, weight
        else:
            odds = max(odds, score) + math.log1p(math.exp(-abs(odds - score)))
            draw, drawn = _maybe(draw, math.exp(score - odds), weight, drawn)
        peak = max(peak, ratio)
        if ratio < peak - _CERTAIN and weight >= current:
            break  # The likelihood has one peak in the weight, and this is far past it.
    tally.odds[candidate], tally.gain[candidate] = odds, best - held
    tally.choice[candidate] = choice
    return _maybe(draw, _logistic(odds), drawn, NO_LINK)[1]


@inlined
def _maybe(draw: float, chance: float, chosen: int, otherwise: int) -> tuple[float, int]:
    """Pick with a uniform draw, and rescale the draw so that it can serve again."""
    if draw < chance:
        return draw / chance, chosen
    return (draw - chance) / (1 - chance), otherwise


@inlined
def _logistic(odds: float) -> float:
    return 1 / (1 + math.exp(-max(odds, -700.0)))


@subroutine
def _swap_gain(
    model: Model, scratch: Scratch, target: Target, leaving: int, entering: int
) -> float:
    """What the log posterior gains if a candidate takes a neighbour's place and weight."""
    weight = target.weight[leaving]
    before = evidence_with(model, scratch, target, leaving, weight) + target.field[leaving]
    set_weight(scratch, target, leaving, NO_LINK)
    after = evidence_with(model, scratch, target, entering, weight) + target.field[entering]
    set_weight(scratch, target, leaving, weight)
    return after - before


@inlined
def _swap(scratch: Scratch, target: Target, leaving: int, entering: int) -> None:
    set_weight(scratch, target, entering, target.weight[leaving])
    set_weight(scratch, target, leaving, NO_LINK)


@subroutine
def _lookalike(model: Model, target: Target, neighbours: Integers, candidate: int) -> int:
    """The neighbour whose series most resembles the candidate's; NONE if none does."""
    source, words = target.source[candidate], model.sources.shape[1]
    found, highest = NONE, 1.0
    for neighbour in neighbours:
        other = target.source[neighbour]
        p, q = model.activity[source], model.activity[other]
        span = min(words, _LIKENESS_WORDS) if min(p, q) > 0.05 else words
        both = splat(0)
        for word in range(0, span, VECTOR_WORDS):
            mine = load(model.sources, source * words + word)
            both = both + popcount(mine & load(model.sources, other * words + word))
        together = total(both) / min(model.steps, span * WORD_BITS)
        correlation = (together - p * q) / math.sqrt(p * (1 - p) * q * (1 - q) + 1e-18)
        likeness = max(
            correlation / _CORRELATED, together / math.sqrt(p * q + 1e-18) / _OVERLAPPING
        )
        if likeness > highest:
            found, highest = neighbour, likeness
    return found


@subroutine
def climb(model: Model, scratch: Scratch, target: Target, tally: Tally, thorough: bool) -> None:
    """Make the best single change until none helps, then try swaps, and go on if one does.

    Best first matters: in any other order, correlated false links come in and drag the rate down.
    Gains are computed anew only when they reach the front, and all once more at the end.
    Unless `thorough`, it ends before that, and tries no swap.
    """
    count = len(target.source)
    changes, weighed, front, stale = 0, 0, 0, count - 1
    # `_weigh` is called in one place only, since each further one costs seconds to compile.
    while count:
        may_change = changes < 8 * count
        promising = weighed < count or (may_change and tally.gain[front] > _MIN_GAIN)
        while weighed == count and stale >= 0 and tally.age[stale] == changes:
            stale -= 1
        if promising and weighed == count and tally.age[front] == changes:
            set_weight(scratch, target, front, tally.choice[front])
            tally.gain[front] = 0.0
        elif not (promising or thorough):
            break
        elif promising or stale >= 0:
            candidate = weighed if weighed < count else front if promising else stale
            _weigh(model, scratch, target, tally, candidate, 0.0)
            tally.age[candidate] = changes
            if weighed < count:
                tally.initial[candidate], weighed = tally.odds[candidate], weighed + 1
            if weighed == count and (promising or tally.gain[candidate] > _MIN_GAIN):
                front = _highest(tally.gain, count)
            continue
        elif not (may_change and _swap_lookalikes(model, scratch, target, tally)):
            break
        settle(model, scratch, target)
        changes, front, stale = changes + 1, _highest(tally.gain, count), count - 1


@inlined
def _highest(gains: Floats, count: int) -> int:
    best = 0
    for index in range(count):
        best = index if gains[index] > gains[best] else best
    return best


@subroutine
def _swap_lookalikes(model: Model, scratch: Scratch, target: Target, tally: Tally) -> bool:
    """Make the first swap that helps. Near misses get odds that say how near they were."""
    degree = 0
    for candidate in range(len(target.source)):
        tally.members[degree] = candidate
        degree += int(target.weight[candidate] > 0)
    members = tally.members[:degree]
    for entering in range(len(target.source)):
        leaving = NONE if target.weight[entering] else _lookalike(model, target, members, entering)
        if leaving >= 0:
            gain = _swap_gain(model, scratch, target, leaving, entering)
            if gain > _MIN_GAIN:
                _swap(scratch, target, leaving, entering)
                return True
            tally.odds[entering] = max(tally.odds[entering], gain)
            tally.odds[leaving] = min(tally.odds[leaving], -gain)
    return False


@subroutine
def sample(
    model: Model, scratch: Scratch, target: Target, tally: Tally, sweeps: int, key: np.uint64
) -> None:
    """Gibbs updates and Metropolis swaps among the doubtful candidates, from the climb's end.

    Their odds become averages of the conditional probabilities, which are far steadier than
    counts of visits.
    """
    count, doubtful = 0, False
    for candidate in range(len(target.source)):
        if _NEGLIGIBLE < tally.odds[candidate] < _CERTAIN:
            tally.live[count] = candidate
            tally.linked[candidate] = tally.unlinked[candidate] = 0.0
            doubtful |= tally.odds[candidate] < -_NEGLIGIBLE
            count += 1
    if not (doubtful and sweeps):
        return
    affordable = sweeps * _SWEEP_WORK * model.unit // (count * (scratch.marks[TOP] + 1))
    for visit in range(min(sweeps, max(affordable, _FEWEST_SWEEPS)) * count):
        candidate = tally.live[visit % count]
        weight = _weigh(model, scratch, target, tally, candidate, uniform(key, 3 * visit))
        set_weight(scratch, target, candidate, weight)
        say = 1.0 if visit >= count else 0.2  # The first sweep is still leaving the peak.
        tally.linked[candidate] += say * _logistic(tally.odds[candidate])
        tally.unlinked[candidate] += say * _logistic(-tally.odds[candidate])
        other = tally.live[int(uniform(key, 3 * visit + 1) * count)]
        if (weight > 0) != (target.weight[other] > 0):
            leaving, entering = (candidate, other) if weight else (other, candidate)
            gain = _swap_gain(model, scratch, target, leaving, entering)
            if uniform(key, 3 * visit + 2) < math.exp(gain):
                _swap(scratch, target, leaving, entering)
    for index in range(count):
        candidate = tally.live[index]
        tally.odds[candidate] = math.log(tally.linked[candidate] / tally.unlinked[candidate])
