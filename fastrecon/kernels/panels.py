"""Weighted counts of the bits that two rows share, by vector popcounts.

A *panel* holds eight rows, one to a lane, with a vector for each word.
"""

from typing import Any

from llvmlite import ir

from fastrecon.kernels.emitter import LANES
from fastrecon.kernels.simd import WORDS, call_llvm
from fastrecon.kernels.unrolling import Code, emitted

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)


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
def weigh_pairs(code: Code, out: Any, at: Any, *inputs: Any) -> None:
    """Two panels' weighted counts, into the 8 × 8 tile whose corner is at `at` in a matrix."""
    for row, sums in enumerate(_weighted_counts(code, *inputs)):
        code.write(out, code.index(at, row, code.builder.extract_value(out.shape, 1)), sums)


@emitted
def weigh_lanes(code: Code, out: Any, at: Any, words: Any, *inputs: Any) -> None:
    """One panel's weighted counts, into `out[at : at + 8]`."""
    code.write(out, at, *_weighted_counts(code, words, None, *inputs))
