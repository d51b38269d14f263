"""Λ from the tables of `kernels.lookup`, for a batch of groups and a strip of sources at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import Bits, aligned_zeros
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.lookup import (
    CHUNK,
    LIMB_BITS,
    LIMBS,
    MOST_TRIPLES,
    ROWS_AT_ONCE,
    STRIP,
    TABLE_WORDS,
    TRIPLE,
    look_up,
    tabulate,
    weigh,
)
from fastrecon.meanfield.equations import Groups
from fastrecon.meanfield.roots import Floats

UNIT, MOST_UNITS, MARGIN = TRIPLE, MOST_TRIPLES, STRIP

# A batch's weights are rounded to one scale. Within this ratio, each keeps twelve digits.
_WIDEST_RATIO = 32.0
_BATCH = 48
_CHUNKS = 3 * MOST_TRIPLES
_LARGEST_WEIGHT = float((1 << LIMBS * LIMB_BITS) - 1)
_GROUP_BYTES = ROWS_AT_ONCE * STRIP
# Odd in cache lines, or the rows would crowd into the same cache sets.
_BATCH_BYTES = _BATCH * _GROUP_BYTES + STRIP

Bytes = NDArray[np.uint8]


class Room(NamedTuple):
    """One thread's room for a batch. `kernels.lookup` describes the contents.

    words: uint64[flip], a strip at the batch's flips.
    tables: uint64[chunk × word]. picks: uint8[strip, group, chunk, 64]. totals: uint8[64].
    counts: uint8[four rows, group × 4 × 64]. limbs: int16[pair, limb, 2]. units: float64[limb].
    """

    words: Bits
    tables: Bits
    picks: Bytes
    totals: Bytes
    counts: Bytes
    limbs: NDArray[np.int16]
    units: Floats


def members(rows: int) -> NDArray[np.int64]:
    """The row in each bit of each strip's one word; none where that is `rows` or more."""
    edges = np.array([_edge.py_func(rows, strip) for strip in range(-(-rows // STRIP) + 1)])
    found = edges[:-1, np.newaxis] + np.arange(STRIP).reshape(8, 8).T.ravel()
    return np.where(found < edges[1:, np.newaxis], found, rows)[:, np.newaxis]


@inlined
def _edge(rows: int, strip: int) -> int:
    """A strip's first row. The first strip is the short one, since the triangle needs it least."""
    return max(0, strip * STRIP - -rows % STRIP // ROWS_AT_ONCE * ROWS_AT_ONCE)


def room(threads: int, rows: int, units: int) -> Room:
    def zeros(*shape: int) -> Bytes:
        return aligned_zeros((threads, *shape[:-1], shape[-1] // 8)).view(np.uint8)

    return Room(
        aligned_zeros((threads, _BATCH * _CHUNKS * CHUNK)),
        aligned_zeros((threads, _CHUNKS * TABLE_WORDS)),
        zeros(-(-rows // STRIP), _BATCH, _CHUNKS, STRIP),
        zeros(STRIP),
        zeros(-(-rows // ROWS_AT_ONCE), _BATCH_BYTES),
        np.zeros((threads, _BATCH // 2, LIMBS, 2), np.int16),
        np.zeros((threads, 8)),
    )


@subroutine
def add_up(
    by_step: Bits, rows: int, groups: Groups, count: int, room: Room, matrix: Floats, sides: Floats
) -> None:
    first, counts, limbs, units = 0, room.counts, room.limbs, room.units
    for row in range(rows):
        sides[0, row], entries = 0, matrix[row]
        for column in range(np.uint64(row), np.uint64(rows)):
            entries[column] = 0
    while first < count:
        size = _round_weights(groups.curvature[first:count], room)
        steps = groups.steps[groups.starts[first] * TRIPLE : groups.starts[first + size] * TRIPLE]
        for strip in range(len(by_step)):
            for flip in range(len(steps)):  # On its own, so that the cache misses overlap.
                room.words[flip] = by_step[strip, np.uint64(steps[flip]), 0]
            for place in range(size):
                _count_group(rows, strip, groups, first, place, room, sides[0])
            start, stop = _edge(rows, strip), min(rows, _edge(rows, strip + 1))
            for row in range(stop):
                at = row // ROWS_AT_ONCE * _BATCH_BYTES + row % ROWS_AT_ONCE * STRIP - start
                for column in range(start if row < start + 32 else start + 32, stop, 32):
                    out, pairs = row * len(matrix) + column, (size + 1) // 2
                    weigh(counts, at + column, _GROUP_BYTES, pairs, limbs, units, matrix, out)
        first += size
    for row in range(rows):
        sides[1, row] = matrix[row, row]


@subroutine
def _round_weights(weights: Floats, room: Room) -> int:
    """Fill the limbs and units from as many of the `weights` as make a batch. Returns how many."""
    size, least, most = 1, weights[0], weights[0]
    while size < min(_BATCH, len(weights)):
        if max(most, weights[size]) > _WIDEST_RATIO * min(least, weights[size]):
            break
        least, most, size = min(least, weights[size]), max(most, weights[size]), size + 1
    for place in range(size + size % 2):
        share = weights[place] / most if place < size and most > 0 else 0.0
        whole = np.int64(share * _LARGEST_WEIGHT + 0.5)
        for limb in range(LIMBS):
            room.limbs[place // 2, limb, place % 2] = (whole >> limb * LIMB_BITS) % (1 << LIMB_BITS)
    for limb in range(LIMBS):
        room.units[limb] = most / _LARGEST_WEIGHT * (1 << limb * LIMB_BITS)
    return size


@subroutine
def _count_group(
    rows: int, strip: int, groups: Groups, batch: int, place: int, room: Room, pulls: Floats
) -> None:
    """Count a strip against itself and the strips before it, whose picks are known by now."""
    tables, picks, totals, counts = room.tables, room.picks, room.totals, room.counts
    group, starts = batch + place, groups.starts
    first, triples = starts[group] - starts[batch], starts[group + 1] - starts[group]
    for source in range(STRIP):
        totals[source] = 0
    for chunk in range(3 * triples):
        at = ((strip * _BATCH + place) * _CHUNKS + chunk) * STRIP
        tabulate(room.words, (3 * first + chunk) * CHUNK, chunk, tables, picks, at, totals)
    pull, own = groups.pull[group], pulls[_edge(rows, strip) :]
    for source in range(STRIP):
        own[source] += pull * totals[source]

    at = place * _GROUP_BYTES
    for other in range(strip + 1):
        start = (other * _BATCH + place) * _CHUNKS * STRIP
        for row in range(0, STRIP if other else _edge(rows, np.int64(1)), ROWS_AT_ONCE):
            look_up(tables, picks, start + row, triples, counts, at)
            at += _BATCH_BYTES
