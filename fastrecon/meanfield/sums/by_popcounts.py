"""Λ from popcounts: a group's flips are packed 64 to a word, and Λ_jl gains Φ × |s_j & s_l|.

A *panel* holds eight sources, one to a lane, with a vector for each word.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_BITS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.emitter import LANES
from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.simd import WORDS, call_llvm
from fastrecon.kernels.transpose import transpose_vectors
from fastrecon.meanfield.equations import Groups
from fastrecon.meanfield.intrinsics import Code, emitted
from fastrecon.meanfield.roots import Floats

UNIT, MOST_UNITS = WORD_BITS, 1 << 40

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)


class Room(NamedTuple):
    """panels: uint64[panel × word × 8], the sources at the flips."""

    panels: Bits


def members(rows: int) -> NDArray[np.int64]:
    """The row in each bit of each word of a step's slabs; none where that is `rows` or more."""
    return np.arange(-(-rows // VECTOR_BITS) * VECTOR_BITS).reshape(-1, WORD_BITS, LANES).mT


def room(threads: int, rows: int, units: int) -> Room:
    return Room(aligned_zeros((threads, -(-rows // WORD_BITS) * WORD_BITS * (units + 1))))


def _weighted_counts(
    code: Code, words: Any, left: Any, right: Any, starts: Any, groups: Any, weights: Any
) -> list[Any]:
    """Σ_g weights[g] × Σ_w popcount(right's vector w & left's word w), for each lane of `left`.

    With no `left`, there is one sum, of the right's own bits.
    """
    builder = code.builder

    def count_word(word: Any) -> list[Any]:
        vectors = [code.load(words, code.index(right, word, LANES))]
        if left is not None:
            lanes = (code.index(code.index(left, word, LANES), lane) for lane in range(LANES))
            vectors = [builder.and_(vectors[0], code.spread(words, i, LANES)) for i in lanes]
        return [call_llvm(builder, "llvm.ctpop.v8i64", WORDS, vector) for vector in vectors]

    def add_group(group: Any, sums: list[Any]) -> list[Any]:
        first, end = code.item(starts, group), code.item(starts, code.index(group, 1))
        second = code.index(first, 1)

        def add_word(word: Any, counts: list[Any]) -> list[Any]:
            return list(map(builder.add, counts, count_word(code.index(second, word))))

        counts = code.fold(builder.sub(end, second), count_word(first), add_word)
        weight = code.spread(weights, group, LANES)
        terms = zip(counts, sums, strict=True)
        return [code.multiply_add(builder.sitofp(n, _FLOATS), weight, sum) for n, sum in terms]

    return code.fold(groups, [_FLOATS(None)] * (1 if left is None else LANES), add_group)


@emitted
def _weigh_pairs(code: Code, out: Any, at: Any, *inputs: Any) -> None:
    """Two panels' weighted counts, into the 8 × 8 tile whose corner is at `at` in a matrix."""
    for row, sums in enumerate(_weighted_counts(code, *inputs)):
        code.write(out, code.index(at, row, code.builder.extract_value(out.shape, 1)), sums)


@emitted
def _weigh_lanes(code: Code, out: Any, at: Any, words: Any, *inputs: Any) -> None:
    """One panel's weighted counts, into `out[at : at + 8]`."""
    code.write(out, at, *_weighted_counts(code, words, None, *inputs))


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
        _weigh_lanes(sides, left * LANES, words, left * stride, starts, count, groups.pull)
        for right in range(left, panels):
            at = (left * len(matrix) + right) * LANES
            _weigh_pairs(matrix, at, words, left * stride, right * stride, starts, count, weights)
    for row in range(rows):
        sides[1, row] = matrix[row, row]
