"""Weighted counts of the steps at which two sources are both active, by table look-up.

This is the method of the Four Russians. For a *strip* of 64 sources and a *chunk* of five steps, a
table holds the strip's sum over each of the 32 subsets of those steps, four bits to a source. Any
other source's own five bits then pick a subset, so one load counts 320 pairs of bits. Three such
entries can be added before four bits overflow, and the eight *triples* of a group fit a byte.

A strip's word has source 8q + m in bit 8m + q, which makes the counts come out in order.
"""

from functools import partial
from typing import Any

from llvmlite import ir

from fastrecon.kernels.emitter import INDEX
from fastrecon.kernels.simd import emit_prefetch, repeat
from fastrecon.kernels.unrolling import Code, each, emitted, vector_of

STRIP = 64
CHUNK = 5
TRIPLE = 3 * CHUNK
# The tables of this many triples stay in the first-level cache.
MOST_TRIPLES = 8
TABLE_WORDS = 4 << CHUNK
ROWS_AT_ONCE = 4
# A weight is an integer of three int16 limbs. With two, large scores were off by 1e-8.
LIMBS, LIMB_BITS = 3, 15

_WORDS, _SHORTS = vector_of(64, 4), vector_of(16, 16)
_INTEGERS, _FLOATS = vector_of(32, 8), ir.VectorType(ir.DoubleType(), 8)


def _halves(code: Code, nibbles: Any) -> list[Any]:
    """The low and the high four bits of each byte."""
    builder, mask = code.builder, each(_WORDS, 0x0F0F0F0F0F0F0F0F)
    return [builder.and_(part, mask) for part in (nibbles, builder.lshr(nibbles, each(_WORDS, 4)))]


@emitted
def tabulate(
    code: Code,
    words: Any,
    first: Any,
    chunk: Any,
    tables: Any,
    picks: Any,
    at: Any,
    totals: Any,
) -> None:
    """Fill table number `chunk`, for a strip's five `words` from `first` on.

    uint8 `picks[at : at + 64]` gets the word at which each source's own subset starts in such a
    table, and uint8 `totals[:64]` grows by the sources' counts.
    """
    builder, singles, entries = code.builder, [], [_WORDS(None)]
    for place in range(CHUNK):
        word = code.spread(words, code.index(first, place), 4)
        single = builder.lshr(word, _WORDS([0, 1, 2, 3]))
        singles.append(builder.and_(single, each(_WORDS, 0x1111111111111111)))
    for subset in range(1 << CHUNK):
        if subset:  # From the subset without its first step, which is still in a register.
            step = (subset & -subset).bit_length() - 1
            entries.append(builder.add(entries[subset & subset - 1], singles[step]))
        code.write(tables, code.index(INDEX(4 * subset), chunk, TABLE_WORDS), entries[subset])

    four = singles[3]
    for single in singles[2::-1]:
        four = builder.add(builder.add(four, four), single)
    parts = (_halves(code, nibbles) for nibbles in (four, singles[4], entries[-1]))
    for half, (low, fifth, count) in enumerate(zip(*parts, strict=True)):
        pick = builder.or_(builder.shl(low, each(_WORDS, 2)), builder.shl(fifth, each(_WORDS, 6)))
        code.write(picks, code.index(at, half, 32), pick)
        place = INDEX(32 * half)
        code.write(totals, place, builder.add(code.read(totals, place, _WORDS), count))


@emitted
def look_up(
    code: Code, tables: Any, picks: Any, first: Any, triples: Any, counts: Any, at: Any
) -> None:
    """uint8 `counts[at : at + 4 × 64]`: the steps that each of four sources shares with a strip.

    Their picks start at `picks[first]`, and 64 further on for each later chunk.
    """
    builder = code.builder

    def add_triple(triple: Any, sums: list[Any]) -> list[Any]:
        for row in range(ROWS_AT_ONCE):
            nibbles = _WORDS(None)
            for chunk in (code.index(INDEX(place), triple, 3) for place in range(3)):
                pick = code.item(picks, code.index(code.index(first, row), chunk, STRIP))
                entry = code.index(builder.zext(pick, INDEX), chunk, TABLE_WORDS)
                nibbles = builder.add(nibbles, code.read(tables, entry, _WORDS))
            sums[2 * row] = builder.add(sums[2 * row], nibbles)
            sums[2 * row + 1] = builder.add(sums[2 * row + 1], _halves(code, nibbles)[1])
        return sums

    sums = code.fold(triples, [_WORDS(None)] * 2 * ROWS_AT_ONCE, add_triple)
    for row in range(ROWS_AT_ONCE):
        both, high = sums[2 * row : 2 * row + 2]
        low = builder.sub(both, builder.shl(high, each(_WORDS, 4)))
        code.write(counts, code.index(at, 2 * row, 32), low)
        code.write(counts, code.index(at, 2 * row + 1, 32), high)


def _dot_pairs(code: Code, left: Any, right: Any) -> Any:
    """int16 products, with neighbours added: one instruction on x86."""
    builder, wide = code.builder, vector_of(32, 16)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    return builder.add(*(code.pick(products, products, range(odd, 16, 2)) for odd in (0, 1)))


@emitted
def weigh(
    code: Code,
    counts: Any,
    first: Any,
    stride: Any,
    pairs: Any,
    limbs: Any,
    units: Any,
    out: Any,
    at: Any,
) -> None:
    """float64 `out[at : at + 32]` += Σ_g weight_g × uint8 `counts[first + g × stride :][:32]`.

    The sum is exact. limbs: int16[pair, limb, 2], for groups 2 × pair and 2 × pair + 1.
    units: float64[limb], what 1 in each limb is worth.
    """
    builder = code.builder

    def add_pair(half: int, pair: Any, sums: list[Any]) -> list[Any]:
        groups = (code.index(INDEX(odd), pair, 2) for odd in range(2))
        one, other = (code.read(counts, code.index(first, g, stride), _SHORTS) for g in groups)
        # In the order that x86 interleaves by one instruction.
        shorts = (8 * side + 4 * half + place for side in range(2) for place in range(4))
        both = code.pick(one, other, (short + 16 * odd for short in shorts for odd in (0, 1)))
        parts = both, builder.lshr(both, each(_SHORTS, 8))
        places = (code.index(INDEX(2 * limb), pair, 2 * LIMBS) for limb in range(LIMBS))
        twos = (code.read(limbs, place, ir.IntType(32)) for place in places)
        weights = (builder.bitcast(repeat(builder, two, 8), _SHORTS) for two in twos)
        products = (_dot_pairs(code, part, weight) for weight in weights for part in parts)
        return list(map(builder.add, sums, products))

    for half in range(2):
        for line in range(2):  # The processor does not foresee a walk down the matrix's rows.
            below = code.index(at, 2, builder.extract_value(out.shape, 1))
            emit_prefetch(builder, out, code.index(below, 2 * half + line, 8))
        sums = code.fold(pairs, [_INTEGERS(None)] * 2 * LIMBS, partial(add_pair, half))
        for side in range(2):
            place = code.index(at, 16 * side + 8 * half)
            total = code.read(out, place, _FLOATS)
            lanes = [4 * side + lane + 8 * odd for lane in range(4) for odd in (0, 1)]
            for limb in range(LIMBS):
                # Each even count was multiplied with the odd one above it. Overflows cancel here.
                both, odd = sums[2 * limb : 2 * limb + 2]
                even = builder.sub(both, builder.shl(odd, each(_INTEGERS, 8)))
                whole = builder.sitofp(code.pick(even, odd, lanes), _FLOATS)
                total = code.multiply_add(whole, code.spread(units, INDEX(limb), 8), total)
            code.write(out, place, total)
