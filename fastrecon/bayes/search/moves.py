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

# NumPy's types, since Numba compiles a callee once more for each plain constant.
QUICK: Any = np.False_
_FIRST: Any = np.int64(0)
# How much one change to the set raises another candidate's log odds at most, as a rule; and where
# a restart has overturned the set.
DRIFT, ANY_DRIFT = 1.0, math.inf

# A change must gain this much, so that the fits' errors cannot cause a cycle.
MIN_GAIN = 0.05
# Candidates are sampled between the outer two log odds, if any is below the middle one. The upper
# limit is wide, since a link with strong odds may have a rival that explains the same flips.
_NEGLIGIBLE, _DECISIVE, _CERTAIN = -6.0, 7.0, 16.0
# A target with more doubtful candidates than this gets fewer sweeps, but at least that many. A sum
# over many faint links varies little from one sample to the next.
_FULLY_SAMPLED, _FEWEST_SWEEPS = 40, 3
# Candidates below these log odds take part in only one of every `_FEWEST_SWEEPS` sweeps.
_FAINT = -3.0
# A swap is tried after one in this many Gibbs updates.
_UPDATES_PER_SWAP = 4
# Sources may stand in for one another if they correlate this much or, being nearly always
# active, if their cosine is this high.
_CORRELATED, _OVERLAPPING = 0.25, 0.85
# The first 1,024 steps are enough to measure that, except for sources that are seldom active.
_LIKENESS_WORDS = 16
# Words of the next candidate's series that are prefetched.
_FETCHED_WORDS = 96


@subroutine
def weigh_stale(search: Search, drift: float) -> bool:
    """Weigh the candidates whose odds are older than the set. Says whether there were any.

    Those that would be negligible even if each change had added `drift` are passed over.
    """
    found, count, bits = False, search.marks[COUNT], search.sources.active
    for slot in range(count):
        changes = search.marks[CHANGES] - search.candidates.age[slot]
        if changes and search.candidates.odds[slot] + drift * changes > _NEGLIGIBLE:
            # The next source lies anywhere in memory. The CPU prefetches the rest of its row.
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
    weigh_stale(search, DRIFT)
    while count and search.marks[CHANGES] < last_change:
        front, highest = _FIRST, gain[0]
        for slot in range(count):
            front, highest = (slot, gain[slot]) if gain[slot] > highest else (front, highest)
        if not highest > MIN_GAIN:
            if not (thorough and weigh_stale(search, DRIFT)):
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
def swap_lookalikes(search: Search) -> tuple[bool, bool]:
    """Try each candidate in the place of the neighbour whose series is most like its own.

    Says whether there were any such pairs, and whether a swap helped. One that did not still bounds
    the odds of both.
    """
    candidates, degree, found, swapped = search.candidates, 0, False, False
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
            if candidates.age[entering] != search.marks[CHANGES]:
                weigh(search, entering, 0.0)  # Or a later weighing would undo the bound.
            gain, found = swap_gain(search, leaving, entering), True
            if gain > MIN_GAIN:
                swap(search, leaving, entering)
                swapped = True
            odds[entering], odds[leaving] = max(odds[entering], gain), min(odds[leaving], -gain)
    return found, swapped


@subroutine
def sample(search: Search, sweeps: int, key: np.uint64) -> None:
    """Gibbs updates and Metropolis swaps among the doubtful candidates, from the climb's end.

    Their odds come from the means of the conditional probabilities (Rao-Blackwellisation), which
    vary far less than the shares of the samples.
    """
    candidates, count, doubtful = search.candidates, 0, False
    live, odds, weight = candidates.listed, candidates.odds, candidates.weight
    for slot in range(search.marks[COUNT]):
        if _NEGLIGIBLE < odds[slot] < _CERTAIN:
            live[count], count = slot, count + 1
            candidates.linked[slot] = candidates.unlinked[slot] = candidates.age[slot] = 0
            candidates.kept[slot] = odds[slot] < _FAINT
            doubtful |= odds[slot] < _DECISIVE
    if not (doubtful and sweeps):
        return
    for sweep in range(min(sweeps, max(sweeps * _FULLY_SAMPLED // count, _FEWEST_SWEEPS))):
        share = 1.0 if sweep else 0.2  # The first sweep is burn-in, so it counts less.
        for index in range(count):
            slot, draws = live[index], 4 * (sweep * count + index)
            if candidates.kept[slot] and sweep % _FEWEST_SWEEPS != 1:
                continue
            drawn = weigh(search, slot, uniform(key, draws))
            ratio = math.exp(min(max(odds[slot], -600.0), 600.0))
            against = 1 / (1 + ratio)
            candidates.linked[slot] += share * ratio * against
            candidates.unlinked[slot] += share * against
            drawn = NO_LINK if uniform(key, draws + 1) < against else drawn
            if drawn != weight[slot]:
                place(search, slot, drawn)
                settle(search)
            partner = int(uniform(key, draws + 2) * count * _UPDATES_PER_SWAP)
            other = live[partner] if partner < count else slot
            if (weight[slot] > 0) != (weight[other] > 0):
                leaving, entering = (slot, other) if weight[slot] else (other, slot)
                if uniform(key, draws + 3) < math.exp(swap_gain(search, leaving, entering)):
                    swap(search, leaving, entering)
    for slot in live[:count]:
        odds[slot] = math.log(candidates.linked[slot] / candidates.unlinked[slot])
