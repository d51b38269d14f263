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

from fastrecon.bayes.search.marginal import (
    FLIPPED,
    LOG_HAZARD,
    LOG_LEAK,
    STAYED,
    Floats,
    escape_chance,
)
from fastrecon.bayes.search.neighbourhood import APPLIED, TOP, Integers, Model, Scratch, Target
from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.simd import add_where, load, splat, store, trailing_zeros

Rows = NDArray[np.uint32]
Sums = NDArray[np.float32]

# Sources that one screening proposes for a target.
SHORTLIST = 32
# A source that is active in about this few steps would stand out by chance too often.
_FEW_STEPS = 10
# A unit of statistic is worth as much log odds as a link's mean statistic, within these limits.
_LINK_STATISTIC_LIMITS = 0.2, 3.0
# Each channel's steps fall into three groups: stays, surprising flips and other flips.
_GROUPS = 3
_SURPRISING = 0.35
# A flip that nothing explains would otherwise outweigh all the rest.
_MAX_WEIGHT = 3.0
# One pass of the adder tree takes this many rows to four bit planes and one row of carries.
_FAN_IN = 16


class Groups(NamedTuple):
    """The steps of a block of targets, by group. Each group is padded with the all-zero row."""

    rows: Rows  # [target, position]: the step times 8, which is its word in a tile
    ends: Integers  # [target, group]
    weights: Floats  # [target, group]


def make_groups(targets: int, channels: int, exposures: int) -> Groups:
    """Room for targets with up to that many exposed steps."""
    groups = _GROUPS * channels
    return Groups(
        rows=np.empty((targets, exposures + groups * _FAN_IN), np.uint32),
        ends=np.zeros((targets, groups), np.int64),
        weights=np.zeros((targets, groups)),
    )


@inlined
def _surprise(hazard: float, pressure: float) -> float:
    """ln P(flip | one more active neighbour) − ln P(flip)."""
    ratio = (1 - escape_chance(pressure + hazard)) / (1 - escape_chance(pressure))
    return min(math.log(ratio), _MAX_WEIGHT)


@subroutine
def list_steps(
    model: Model, scratch: Scratch, target: Target, groups: Groups, index: int, blame: bool
) -> None:
    """Sort a settled target's steps into row `index` of `groups`. Spoils the level masks.

    The weights sum to zero, so that a source gains nothing by being active often. But a neighbour
    that is active at nearly every exposure passes for a leak: with `blame`, the weights are those
    of a link that takes the leak's place.
    """
    levels, top, rows = scratch.levels, scratch.marks[TOP], groups.rows[index]
    words, filled = levels.shape[1], 0
    for word in range(words, (top + 1) * words, VECTOR_WORDS):
        store(levels, word, load(levels, word) | load(levels, word - words))
    for channel in range(len(target.floors)):
        table, fit = scratch.tables[APPLIED, channel], scratch.fits[APPLIED, channel]
        stays = rare_flips = rare_weight = other_flips = other_weight = highest = 0.0
        hazard, leak, last_rare = math.exp(fit[LOG_HAZARD]), math.exp(fit[LOG_LEAK]), 0
        leak = max(leak - hazard, 0.01 * leak) if blame else leak
        for level in range(top + 1):
            stays += table[level, STAYED]
            flips = table[level, FLIPPED]
            surprise = _surprise(hazard, leak + hazard * level / model.unit)
            highest = max(highest, surprise if flips else 0.0)
            if surprise >= _SURPRISING * highest:
                rare_flips, rare_weight = rare_flips + flips, rare_weight + flips * surprise
                last_rare = level
            else:
                other_flips, other_weight = other_flips + flips, other_weight + flips * surprise
        weights = (
            -hazard if blame else -(rare_weight + other_weight) / max(stays, 1.0),
            rare_weight / max(rare_flips, 1.0),
            other_weight / max(other_flips, 1.0),
        )
        informative = stays > 0 and rare_weight > 0
        for group in range(_GROUPS):
            for word in range(words if informative else 0):
                steps = target.outcomes[channel, FLIPPED if group else STAYED, word]
                if group:
                    steps &= levels[last_rare, word] if group == 1 else ~levels[last_rare, word]
                while steps:
                    rows[filled] = (word * WORD_BITS + trailing_zeros(steps)) * VECTOR_WORDS
                    steps &= steps - np.uint64(1)
                    filled += 1
            while filled % _FAN_IN:
                rows[filled] = (words * WORD_BITS - 1) * VECTOR_WORDS
                filled += 1
            groups.ends[index, channel * _GROUPS + group] = filled
            groups.weights[index, channel * _GROUPS + group] = weights[group]


@inlined
def _add(low: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """A full adder on every bit: (carry, sum)."""
    odd = first ^ second
    return (first & second) | (odd & low), odd ^ low


@inlined
def _add_four(words: Bits, rows: Rows, at: int, ones: Any, twos: Any) -> tuple[Any, Any, Any]:
    # Unsigned, so that Numba does not test for negative indices.
    a, b, c, d = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
    first, ones = _add(ones, load(words, rows[a]), load(words, rows[b]))
    second, ones = _add(ones, load(words, rows[c]), load(words, rows[d]))
    fours, twos = _add(twos, first, second)
    return fours, twos, ones


@subroutine
def _add_rows(words: Bits, rows: Rows, planes: Bits, carries: Bits) -> int:
    """Add 16 k rows into four bit planes and k rows of carries, which may overwrite the input."""
    ones = twos = fours = eights = splat(0)
    for batch in range(len(rows) // _FAN_IN):
        at = batch * _FAN_IN
        first, twos, ones = _add_four(words, rows, at, ones, twos)
        second, twos, ones = _add_four(words, rows, at + 4, ones, twos)
        early, fours = _add(fours, first, second)
        first, twos, ones = _add_four(words, rows, at + 8, ones, twos)
        second, twos, ones = _add_four(words, rows, at + 12, ones, twos)
        late, fours = _add(fours, first, second)
        sixteens, eights = _add(eights, early, late)
        store(carries, batch * VECTOR_WORDS, sixteens)
    store(planes, 0, ones)
    store(planes, VECTOR_WORDS, twos)
    store(planes, 2 * VECTOR_WORDS, fours)
    store(planes, 3 * VECTOR_WORDS, eights)
    return len(rows) // _FAN_IN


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
        _add_rows(carries, in_order[:padded], planes[depth:], carries)
        left, depth = padded // _FAN_IN if left >= _FAN_IN else 0, depth + 4
    while len(rows) >> (depth - 1) == 0:
        depth -= 1
    for word in range(VECTOR_WORDS):
        amount = np.float32(weight)
        for plane in range(depth):
            add_where(sums, word * WORD_BITS, planes[plane, word], amount)
            amount += amount


class Shortlists(NamedTuple):
    """Each target's strongest sources so far, in descending order."""

    source: Integers  # [target, rank]; −1 where there is none
    strength: Sums  # [target, rank]
    favour: Sums  # [target]: what its statistic gains for each unit of a source's log lift


class Known(NamedTuple):
    """What a target's shortlist leaves out: the sorted source[start:stop], and itself."""

    source: Integers
    start: Integers  # [target]
    stop: Integers  # [target]
    itself: Integers  # [target]


@inlined
def _is_known(known: Known, target: int, source: int) -> bool:
    low, high = known.start[target], known.stop[target]
    while low < high:
        middle = (low + high) >> 1
        if known.source[middle] == source:
            return True
        low, high = (middle + 1, high) if known.source[middle] < source else (low, middle)
    return source == known.itself[target]


@kernel
def _screen(
    tiles: Bits,
    scale: Sums,
    lift: Sums,
    groups: Groups,
    planes: Bits,
    carries: Bits,
    in_order: Rows,
    sums: Sums,
    known: Known,
    lists: Shortlists,
) -> None:
    """Tiles are the outer loop, so that one stays in cache for the whole block of targets."""
    found, strengths, last = lists.source, lists.strength, lists.source.shape[1] - 1
    for tile in range(len(tiles)):
        for target in range(len(found)):
            for source in range(VECTOR_BITS):
                sums[source] = 0
            start = 0
            for group in range(groups.ends.shape[1]):
                end, weight = groups.ends[target, group], groups.weights[target, group]
                if end > start:
                    rows = groups.rows[target, start:end]
                    _add_group(tiles[tile], rows, weight, sums, planes, carries, in_order)
                start = end
            weakest, favour = strengths[target, last], lists.favour[target]
            better = 0
            for source in range(VECTOR_BITS):
                sums[source] = sums[source] * scale[tile, source] + favour * lift[tile, source]
                better += sums[source] > weakest
            for source in range(VECTOR_BITS if better else 0):
                strength = sums[source]
                if strength > weakest and not _is_known(known, target, tile * VECTOR_BITS + source):
                    rank = last
                    while rank and strengths[target, rank - 1] < strength:
                        strengths[target, rank] = strengths[target, rank - 1]
                        found[target, rank] = found[target, rank - 1]
                        rank -= 1
                    strengths[target, rank] = strength
                    found[target, rank] = tile * VECTOR_BITS + source
                    weakest = strengths[target, last]


def strongest_sources(
    tiles: Bits, activity: Floats, lifts: Floats, groups: Groups, known: Known
) -> tuple[Integers, Sums]:
    """Each target's shortlist, padded with −1, and its statistics in standard deviations.

    lifts: [source], the factor that its degree puts on a link's odds. It decides for a target
        whose own data say little.
    """
    variance = activity * (1 - activity)
    scale, lift = np.zeros((2, len(tiles), VECTOR_BITS), np.float32)
    scale.flat[: len(activity)] = 1 / np.sqrt(variance + _FEW_STEPS / tiles.shape[1])
    lift.flat[: len(activity)] = np.where(variance > 0, np.log(lifts), 0)
    noise = np.sqrt((np.diff(groups.ends, prepend=0) * groups.weights**2).sum(axis=1)) + 1e-9
    typical_link = np.clip(noise * math.sqrt(variance.mean()), *_LINK_STATISTIC_LIMITS)
    lists = Shortlists(
        source=np.full((len(noise), SHORTLIST), -1, np.int64),
        strength=np.zeros((len(noise), SHORTLIST), np.float32),
        favour=(1 / typical_link).astype(np.float32),
    )
    room = groups.rows.shape[1] // _FAN_IN + _FAN_IN
    _screen(
        tiles,
        scale,
        lift,
        groups._replace(weights=groups.weights / noise[:, np.newaxis]),
        aligned_zeros((WORD_BITS, VECTOR_WORDS)),
        aligned_zeros((room, VECTOR_WORDS)),
        np.arange(room, dtype=np.uint32) * np.uint32(VECTOR_WORDS),
        aligned_zeros((VECTOR_BITS // 2,)).view(np.float32),
        known,
        lists,
    )
    return lists.source, lists.strength
