"""Λ from popcounts: a group's flips are packed 64 to a word, and Λ_jl gains Φ × |s_j & s_l|.

A *panel* holds eight sources, one to a lane, with a vector for each word.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_BITS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.emitter import LANES
from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.panels import weigh_lanes, weigh_pairs
from fastrecon.kernels.transpose import transpose_vectors
from fastrecon.meanfield.equations import Groups
from fastrecon.meanfield.roots import Floats

UNIT, MOST_UNITS, MARGIN = WORD_BITS, 1 << 40, 0


class Room(NamedTuple):
    """panels: uint64[panel × word × 8], the sources at the flips."""

    panels: Bits


def members(rows: int) -> NDArray[np.int64]:
    """The row in each bit of each word of a step's slabs; none where that is `rows` or more."""
    return np.arange(-(-rows // VECTOR_BITS) * VECTOR_BITS).reshape(-1, WORD_BITS, LANES).mT


def room(threads: int, rows: int, units: int) -> Room:
    return Room(aligned_zeros((threads, -(-rows // WORD_BITS) * WORD_BITS * (units + 1))))


@subroutine
def add_up(
    by_step: Bits, rows: int, groups: Groups, count: int, room: Room, matrix: Floats, sides: Floats
) -> None:
    words, starts, weights = room.panels, groups.starts, groups.curvature
    stride = (starts[count] | 1) * LANES  # Odd, or the panels would crowd into the same cache sets.
    panels = (rows + LANES - 1) // LANES
    for slab in range(len(by_step)):
        first, steps = slab * VECTOR_BITS // LANES, by_step[slab]
        wanted = min(WORD_BITS, panels - first)
        for word in range(starts[count]):
            at = first * stride + word * LANES
            transpose_vectors(steps, groups.steps, word * WORD_BITS, words, at, stride, wanted)

    for left in range(panels):
        weigh_lanes(sides, left * LANES, words, left * stride, starts, count, groups.pull)
        for right in range(left, panels):
            at = (left * len(matrix) + right) * LANES
            weigh_pairs(matrix, at, words, left * stride, right * stride, starts, count, weights)
    for row in range(rows):
        sides[1, row] = matrix[row, row]
