"""The all-pairs pass: which sources go with the flips that a target's neighbours leave unexplained.

A source's statistic is Σ_t w_t s_t / sd(s), where w_t is what one more active neighbour would add
to the log likelihood at step t. The weights are rounded to a few groups, so the sum needs only
each group's count for every source. Those come from adding the group's rows of the step-major
series with carry-save adders (Harley and Seal's method): about two logic operations for 512
sources, on exposed steps only, and no popcount instruction.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers
from fastrecon.kernels.bits import (
    VECTOR_BITS,
    VECTOR_WORDS,
    WORD_BITS,
    Bits,
    aligned_zeros,
    count_bits,
)
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.simd import full_add, load, prefetch, splat, store, trailing_zeros
from fastrecon.kernels.transpose import add_counts, weigh_sums

Rows = NDArray[np.uint32]
Sums = NDArray[np.float32]

# Sources that one screening proposes for a target: this many, or this many for each of its links.
SHORTLIST, _PER_LINK, _LONGEST = 32, 2, 256
# A job can always afford this many candidates from one screening.
_AFFORDABLE_PAIRS = 40_000
# Pseudo-counts in a source's variance. Without them, one that is rarely active would often stand
# out by chance.
_FEW_STEPS = 10
# A link's log odds grow by its mean statistic for each unit of statistic. That mean is kept within
# these limits when prior log odds are converted.
_LINK_STATISTIC_LIMITS = 0.2, 3.0
# A thrifty screening takes steps until a typical link would have this statistic, or until they hold
# this share of the information. It always takes this many steps × sources, which cost little.
_AMPLE_STATISTIC, _MOST_OF_IT, _CHEAP_CELLS = 5.2, 0.96, 2e6
# A link that either end may find needs less, since it is lost only if both overlook it.
_AMPLE_AT_BOTH_ENDS = 4.2
# One pass of the adder tree takes this many rows to four bit planes and one row of carries.
_FAN_IN = 16
# Rows are fetched this far ahead, so every list of them is that much longer.
_AHEAD = 32


def shortlist_length(nodes: int) -> int:
    """For a target with few links.

    About √N / 5 unlinked sources outscore a link that can just be decided, and the list is a little
    longer. Small jobs can afford more, which ranks the unlikely pairs too.
    """
    return int(min(max(math.sqrt(nodes) / 4, _AFFORDABLE_PAIRS / nodes, SHORTLIST / 2), SHORTLIST))


def shortlist_lengths(degrees: Floats, least: int = SHORTLIST) -> Integers:
    """For targets that are expected to have that many links."""
    return np.clip(_PER_LINK * degrees, least, _LONGEST).astype(np.int64)


class Groups(NamedTuple):
    """Each target's steps, in groups that share a weight."""

    steps: Bits  # [target, group, word]
    weights: Floats  # [target, group]


class _Lists(NamedTuple):
    """The same as rows of a tile. Each group is padded with the all-zero row."""

    rows: Rows  # the step times 8, which is its word in a tile
    ends: Integers  # [target × groups + group + 1]
    weights: Floats  # [target, group]
    rest: Sums  # [target]: the summed weight of the steps left out


@kernel
def _list_rows(steps: Bits, order: Integers, taken: Integers, rows: Rows, ends: Integers) -> None:
    """List `taken[group]` of each group's steps, up to a word's end, and say how many."""
    filled = 0
    for group in range(len(steps)):
        for word in order:
            if filled - ends[group] >= taken[group]:
                break
            left = steps[group, word]
            while left:
                rows[filled] = (word * WORD_BITS + trailing_zeros(left)) * VECTOR_WORDS
                left &= left - np.uint64(1)
                filled += 1
        taken[group] = filled - ends[group]
        while filled % _FAN_IN:
            rows[filled] = (len(order) * WORD_BITS - 1) * VECTOR_WORDS
            filled += 1
        ends[group + 1] = filled


def _listed(groups: Groups, enough: float, least: float) -> tuple[_Lists, Floats]:
    """The weightiest steps of each target, and the root of their summed squares.

    They are taken until that sum is `enough` or holds most of what there is, but `least` of them
    anyway. All targets go through a group in one order, spread over the series, to share the cache.
    """
    sizes = count_bits(groups.steps) * (groups.weights != 0)
    squares = groups.weights**2
    rank = np.argsort(-squares, axis=1, kind="stable")
    counts, each = (np.take_along_axis(part, rank, 1) for part in (sizes, squares))
    mass = counts * each
    wanted = np.minimum(enough, _MOST_OF_IT * mass.sum(axis=1, keepdims=True))
    by_mass = (wanted - mass.cumsum(axis=1) + mass) / np.maximum(each, 1e-300)
    by_count = least - counts.cumsum(axis=1) + counts
    taken, words = np.empty(sizes.shape, np.int64), groups.steps.shape[2]
    np.put_along_axis(taken, rank, np.ceil(np.maximum(by_mass, by_count).clip(0, counts)), 1)
    order = np.argsort(np.arange(words) * (math.sqrt(5) - 1) / 2 % 1)
    rows = np.zeros(taken.sum() + taken.size * (WORD_BITS + _FAN_IN) + _AHEAD, np.uint32)
    ends = np.zeros(taken.size + 1, np.int64)
    _list_rows(
        np.ascontiguousarray(groups.steps).reshape(-1, words), order, taken.ravel(), rows, ends
    )
    spread = np.sqrt((taken * squares).sum(axis=1)) + 1e-9
    weights = np.ascontiguousarray(groups.weights / spread[:, np.newaxis], np.float64)
    rest = ((sizes - taken) * weights).sum(axis=1).astype(np.float32)
    return _Lists(rows, ends, weights, rest), spread


@inlined
def _add_four(words: Bits, rows: Rows, at: int, ones: Any, twos: Any) -> tuple[Any, Any, Any]:
    # Unsigned, so that Numba does not test for negative indices.
    a, b, c, d = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
    for ahead in (a, b, c, d):
        prefetch(words, rows[ahead + np.uint64(_AHEAD)])
    first, ones = full_add(ones, load(words, rows[a]), load(words, rows[b]))
    second, ones = full_add(ones, load(words, rows[c]), load(words, rows[d]))
    fours, twos = full_add(twos, first, second)
    return fours, twos, ones


@subroutine
def _add_rows(words: Bits, rows: Rows, planes: Bits, carries: Bits) -> int:
    """Add 16 k rows into four bit planes and k rows of carries, which may overwrite the input."""
    ones = twos = fours = eights = splat(0)
    for batch in range((len(rows) - _AHEAD) // _FAN_IN):
        at = batch * _FAN_IN
        first, twos, ones = _add_four(words, rows, at, ones, twos)
        second, twos, ones = _add_four(words, rows, at + 4, ones, twos)
        early, fours = full_add(fours, first, second)
        first, twos, ones = _add_four(words, rows, at + 8, ones, twos)
        second, twos, ones = _add_four(words, rows, at + 12, ones, twos)
        late, fours = full_add(fours, first, second)
        sixteens, eights = full_add(eights, early, late)
        store(carries, batch * VECTOR_WORDS, sixteens)
    store(planes, 0, ones)
    store(planes, VECTOR_WORDS, twos)
    store(planes, 2 * VECTOR_WORDS, fours)
    store(planes, 3 * VECTOR_WORDS, eights)
    return (len(rows) - _AHEAD) // _FAN_IN


@subroutine
def _add_group(
    tile: Bits, rows: Rows, weight: float, sums: Sums, planes: Bits, carries: Bits, in_order: Rows
) -> None:
    """sums[source] += weight × (rows in which the source is active), for one tile."""
    left, depth = _add_rows(tile, rows, planes, carries), 4
    while left:
        padded = -(-left // _FAN_IN) * _FAN_IN
        for row in range(left, padded):
            store(carries, row * VECTOR_WORDS, splat(0))
        _add_rows(carries, in_order[: padded + _AHEAD], planes[depth:], carries)
        left, depth = padded // _FAN_IN if left >= _FAN_IN else 0, depth + 4
    for plane in range(depth, depth + 4):
        store(planes, plane * VECTOR_WORDS, splat(0))
    for plane in range(0, depth, 8):
        if len(rows) - _AHEAD >> plane:
            add_counts(planes, plane * VECTOR_WORDS, sums, np.float32(weight * (1 << plane)))


class Shortlists(NamedTuple):
    """Each target's strongest sources so far, in descending order."""

    source: Integers  # [target, rank]; −1 where there is none
    strength: Sums  # [target, rank]
    last: Integers  # [target]: its lowest rank
    favour: Sums  # [target]: what its statistic gains for each unit of a source's log degree ratio


class Known(NamedTuple):
    """What a target's shortlist leaves out: the sorted source[start:stop], itself and its decoy."""

    source: Integers
    start: Integers  # [target]
    stop: Integers  # [target]
    itself: Integers  # [target]
    nodes: int


@subroutine
def offer(lists: Shortlists, known: Known, target: int, source: int, strength: float) -> None:
    low, high = known.start[target], known.stop[target]
    while low < high:
        middle = (low + high) >> 1
        if known.source[middle] == source:
            return
        low, high = (middle + 1, high) if known.source[middle] < source else (low, middle)
    if source == known.itself[target] or source == known.itself[target] + known.nodes:
        return
    found, strengths = lists.source[target], lists.strength[target]
    rank = lists.last[target]
    while rank and strengths[rank - 1] < strength:
        strengths[rank], found[rank] = strengths[rank - 1], found[rank - 1]
        rank -= 1
    strengths[rank], found[rank] = strength, source


@kernel(_nrt=False)
def _screen(
    tiles: Bits,
    by_source: Sums,
    steps: _Lists,
    planes: Bits,
    carries: Bits,
    in_order: Rows,
    sums: Sums,
    known: Known,
    lists: Shortlists,
) -> None:
    """Tiles are the outer loop, so that one stays in cache for the whole block of targets.

    by_source: [tile, (activity, 1 / its deviation, log degree ratio), place in `sums`].
    """
    strengths, groups = lists.strength, steps.weights.shape[1]
    share = min(tiles.shape[1], len(steps.rows) // 2) // len(strengths)
    for tile in range(len(tiles)):
        activity, scale, degree_odds = by_source[tile, 0], by_source[tile, 1], by_source[tile, 2]
        for target in range(len(strengths)):
            rest, favour, last = steps.rest[target], lists.favour[target], lists.last[target]
            # Rows are read at random, so each target fetches its share of the next tile.
            for step in range(target * share, (target + 1) * share):
                prefetch(tiles, ((tile + 1) * tiles.shape[1] + step) * VECTOR_WORDS)
            for place in range(VECTOR_BITS):
                sums[place] = rest * activity[place]
            for group in range(groups):
                index, weight = target * groups + group, steps.weights[target, group]
                rows = steps.rows[steps.ends[index] : steps.ends[index + 1] + _AHEAD]
                if len(rows) > _AHEAD:
                    _add_group(tiles[tile], rows, weight, sums, planes, carries, in_order)
            for part in range(VECTOR_BITS // WORD_BITS):
                left = weigh_sums(
                    sums, scale, degree_odds, part * WORD_BITS, favour, strengths[target, last]
                )
                while left:
                    octet, left = trailing_zeros(left), left & (left - np.uint64(1))
                    strength = sums[part * WORD_BITS + octet]
                    if strength > strengths[target, last]:
                        offer(lists, known, target, tile * VECTOR_BITS + 8 * octet + part, strength)


def strongest_sources(
    tiles: Bits,
    activity: Floats,
    degree_ratios: Floats,
    groups: Groups,
    known: Known,
    *,
    thrifty: bool = False,
    both_ends: bool = False,
    length: Integers | int = SHORTLIST,
) -> tuple[Integers, Sums]:
    """Each target's shortlist, padded with −1, and its statistics in standard deviations.

    degree_ratios: [source], the factor that its degree puts on a link's odds. It decides for a
        target whose own data say little.
    thrifty: leave out the steps that a typical link does not need. A source counts there by its
        mean activity, which holds only where no drive sets some steps apart.
    both_ends: whether a link may also be found from its other end.
    """
    variance = activity * (1 - activity)
    by_source = np.zeros((3, len(tiles) * VECTOR_BITS), np.float32)
    by_source[0, : len(activity)] = activity
    by_source[1, : len(activity)] = 1 / np.sqrt(variance + _FEW_STEPS / tiles.shape[1])
    by_source[2, : len(activity)] = np.where(variance > 0, np.log(degree_ratios), 0)
    statistic = _AMPLE_AT_BOTH_ENDS if both_ends else _AMPLE_STATISTIC
    enough = statistic**2 / (variance.mean() + 1e-12)
    steps, spread = _listed(groups, enough, _CHEAP_CELLS / len(activity) if thrifty else math.inf)
    typical_link = np.clip(spread * math.sqrt(variance.mean()), *_LINK_STATISTIC_LIMITS)
    lists = Shortlists(
        source=np.full((len(spread), np.max(length)), -1, np.int64),
        strength=np.zeros((len(spread), np.max(length)), np.float32),
        last=np.full(len(spread), length, np.int64) - 1,
        favour=(1 / typical_link).astype(np.float32),
    )
    room = int(np.diff(steps.ends).max()) // _FAN_IN + _FAN_IN
    _screen(
        tiles,
        by_source.reshape(3, -1, 64, 8).transpose(1, 0, 3, 2).reshape(-1, 3, VECTOR_BITS).copy(),
        steps,
        aligned_zeros((WORD_BITS, VECTOR_WORDS)),
        aligned_zeros((room, VECTOR_WORDS)),
        np.arange(room + _AHEAD, dtype=np.uint32) * np.uint32(VECTOR_WORDS),
        aligned_zeros((VECTOR_BITS // 2,)).view(np.float32),
        known,
        lists,
    )
    return lists.source, lists.strength
