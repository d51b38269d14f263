"""Finding a target's most probable neighbours, and sampling around them."""

import math
from typing import Any

import numpy as np

from fastrecon.bayes.search.neighbourhood import (
    CHANGES,
    COUNT,
    NO_LINK,
    NONE,
    Search,
    place,
    settle,
    swap,
    swap_gain,
    weigh,
)
from fastrecon.kernels.bits import VECTOR_WORDS, WORD_BITS
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.random import uniform
from fastrecon.kernels.simd import prefetch
from fastrecon.model.levels import count_both

QUICK: Any = np.False_

# A change must gain this much, so that the fits' errors cannot cause a cycle.
MIN_GAIN = 0.05
# Log odds beyond which a candidate is not sampled. A link with strong odds may still have a rival
# that explains the same flips, hence the wider upper limit.
_NEGLIGIBLE, _CERTAIN = -7.0, 16.0
# A target with more doubtful candidates than this gets fewer sweeps. Its sum over many faint
# links varies little, so few are needed.
_FULLY_SAMPLED, _FEWEST_SWEEPS = 40, 3
# Candidates below these log odds take part in one of every that many sweeps.
_FAINT = -3.0
_VISITS_PER_SWAP = 4
# Sources may stand in for one another if they correlate this much or, being nearly always
# active, if their cosine is this high.
_CORRELATED, _OVERLAPPING = 0.25, 0.85
# The first 1,024 steps tell that well enough, except for sources that are seldom active.
_LIKENESS_WORDS = 16
_FETCHED_WORDS = 96


@subroutine
def weigh_stale(search: Search) -> bool:
    """Weigh the candidates whose odds are older than the set. Says whether there were any."""
    found, count, bits = False, search.marks[COUNT], search.sources.active
    for slot in range(count):
        if search.candidates.age[slot] != search.marks[CHANGES]:
            # The next source lies anywhere in memory. Once under way, the CPU follows its row.
            upcoming = search.candidates.source[min(slot + 1, count - 1)] * bits.shape[1]
            for word in range(0, min(bits.shape[1], _FETCHED_WORDS), VECTOR_WORDS):
                prefetch(bits, upcoming + word)
            weigh(search, slot, 0.0)
            found = True
    return found


@subroutine
def climb(search: Search, thorough: bool) -> None:
    """Make the best single change until none helps.

    Best first matters: in any other order, correlated false links come in and drag the rate down.
    A gain is computed anew only when it is the highest and, if `thorough`, before the end.
    """
    candidates, count = search.candidates, search.marks[COUNT]
    gain, last_change = candidates.gain, search.marks[CHANGES] + 4 * count
    weigh_stale(search)
    while count and search.marks[CHANGES] < last_change:
        front, highest = 0, gain[0]
        for slot in range(count):
            front, highest = (slot, gain[slot]) if gain[slot] > highest else (front, highest)
        if not highest > MIN_GAIN:
            if not (thorough and weigh_stale(search)):
                return
        elif candidates.age[front] != search.marks[CHANGES]:
            weigh(search, front, 0.0)
        else:
            place(search, front, candidates.choice[front])
            settle(search)
            gain[front] = 0.0


@inlined
def _likeness(search: Search, source: int, other: int) -> float:
    """Above 1 if two sources' series are so alike that one could stand in for the other."""
    bits, words = search.sources.active, search.sources.active.shape[1]
    p, q = search.sources.activity[source], search.sources.activity[other]
    span = min(words, _LIKENESS_WORDS) if min(p, q) > 0.05 else words
    both = count_both(bits, source * words, bits, other * words, span)
    together = both / min(search.steps, span * WORD_BITS)
    correlation = (together - p * q) / math.sqrt(p * (1 - p) * q * (1 - q) + 1e-18)
    return max(correlation / _CORRELATED, together / math.sqrt(p * q + 1e-18) / _OVERLAPPING)


@subroutine
def swap_lookalikes(search: Search) -> bool:
    """Try each candidate in the place of the neighbour most like it, and say if any swap helped.

    Near misses get odds that say how near they were.
    """
    candidates, degree, swapped = search.candidates, 0, False
    source, odds, members = candidates.source, candidates.odds, candidates.listed
    for slot in range(search.marks[COUNT]):
        members[degree] = slot
        degree += int(candidates.weight[slot] > 0)
    for entering in range(search.marks[COUNT]):
        leaving, highest = NONE, 1.0
        for member in members[: 0 if candidates.weight[entering] else degree]:
            likeness = _likeness(search, source[entering], source[member])
            if likeness > highest and candidates.weight[member]:
                leaving, highest = member, likeness
        if leaving != NONE:
            gain = swap_gain(search, leaving, entering)
            if gain > MIN_GAIN:
                swap(search, leaving, entering)
                swapped = True
            odds[entering], odds[leaving] = max(odds[entering], gain), min(odds[leaving], -gain)
    return swapped


@subroutine
def sample(search: Search, sweeps: int, key: np.uint64) -> None:
    """Gibbs updates and Metropolis swaps among the doubtful candidates, from the climb's end.

    Their odds become averages of the conditional probabilities, which are far steadier than
    counts of updates.
    """
    candidates, count, doubtful = search.candidates, 0, False
    live, odds, weight = candidates.listed, candidates.odds, candidates.weight
    for slot in range(search.marks[COUNT]):
        if _NEGLIGIBLE < odds[slot] < _CERTAIN:
            live[count], count = slot, count + 1
            candidates.linked[slot] = candidates.unlinked[slot] = candidates.age[slot] = 0
            candidates.kept[slot] = odds[slot] < _FAINT
            doubtful |= odds[slot] < -_NEGLIGIBLE
    if not (doubtful and sweeps):
        return
    for sweep in range(min(sweeps, max(sweeps * _FULLY_SAMPLED // count, _FEWEST_SWEEPS))):
        say = 1.0 if sweep else 0.2  # The first sweep is still leaving the peak.
        for index in range(count):
            slot, draws = live[index], 4 * (sweep * count + index)
            if candidates.kept[slot] and sweep % _FEWEST_SWEEPS != 1:
                continue
            drawn = weigh(search, slot, uniform(key, draws))
            ratio = math.exp(min(max(odds[slot], -600.0), 600.0))
            against = 1 / (1 + ratio)
            candidates.linked[slot] += say * ratio * against
            candidates.unlinked[slot] += say * against
            drawn = NO_LINK if uniform(key, draws + 1) < against else drawn
            if drawn != weight[slot]:
                place(search, slot, drawn)
                settle(search)
            partner = int(uniform(key, draws + 2) * count * _VISITS_PER_SWAP)
            other = live[partner] if partner < count else slot
            if (weight[slot] > 0) != (weight[other] > 0):
                leaving, entering = (slot, other) if weight[slot] else (other, slot)
                if uniform(key, draws + 3) < math.exp(swap_gain(search, leaving, entering)):
                    swap(search, leaving, entering)
    for slot in live[:count]:
        odds[slot] = math.log(candidates.linked[slot] / candidates.unlinked[slot])
