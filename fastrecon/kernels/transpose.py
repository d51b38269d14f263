"""Bit transposes, between a row per node and a row per step."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.emitter import INDEX, LANES, Emitter
from fastrecon.kernels.jit import frozen, inlined, kernel
from fastrecon.kernels.simd import WORDS, checked_pointer, repeat

_IN_ORDER = np.arange(WORD_BITS, dtype=np.int64)


def _trade_bits(builder: Any, rows: list[Any], unit: int) -> None:
    """Three of a 64 × 64 transpose's six rounds, on eight rows that lie `unit` apart."""
    for distance in (4, 2, 1):
        width = distance * unit
        shift = WORDS([width] * LANES)
        low = WORDS([(2**64 - 1) // (2**width + 1)] * LANES)
        high = builder.not_(low)
        for first in (row for row in range(8) if not row & distance):
            upper, lower = rows[first], rows[first + distance]
            rows[first] = builder.or_(
                builder.and_(upper, low), builder.and_(builder.shl(lower, shift), high)
            )
            rows[first + distance] = builder.or_(
                builder.and_(builder.lshr(upper, shift), low), builder.and_(lower, high)
            )


@intrinsic
def transpose_vectors(
    typing: Any, source: Any, picks: Any, first: Any, out: Any, at: Any, stride: Any, rows: Any
) -> Any:
    """Transpose 64 × 64 bits in each lane of the vectors numbered `picks[first : first + 64]`.

    Bit r of the c-th vector picked from `source` becomes bit c of the vector at
    `out[at + r × stride]`, for r below `rows` rounded up to a multiple of 8.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = Emitter(context, builder, signature, arguments)
        source, picks, first, out, at, stride, rows = code.arguments
        halfway = cgutils.alloca_once(builder, WORDS, size=64)
        with cgutils.for_range(builder, INDEX(8)) as loop:
            places = [code.index(loop.index, row, 8) for row in range(8)]
            picked = [code.item(picks, builder.add(first, place)) for place in places]
            vectors = [code.load(source, builder.mul(pick, INDEX(LANES))) for pick in picked]
            _trade_bits(builder, vectors, 8)
            for place, vector in zip(places, vectors, strict=True):
                builder.store(vector, builder.gep(halfway, [place]))
        with cgutils.for_range_slice(builder, INDEX(0), rows, INDEX(8)) as (eighth, _):
            places = [code.index(eighth, row) for row in range(8)]
            vectors = [builder.load(builder.gep(halfway, [place])) for place in places]
            _trade_bits(builder, vectors, 1)
            for place, vector in zip(places, vectors, strict=True):
                code.store(out, code.index(at, place, stride), vector)

    return types.void(source, picks, first, out, at, stride, rows), emit


@intrinsic
def add_counts(typing: Any, planes: Any, first: Any, sums: Any, amount: Any) -> Any:
    """Add `amount` × 512 counts to the float32 `sums`, from eight bit planes at `planes[first:]`.

    The count in bit 8m + b of the planes goes to sums[64b + m], which needs no shuffle of bytes.
    """
    octets, floats = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.FloatType(), 64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = Emitter(context, builder, signature, arguments)
        planes, first, sums, _ = code.arguments
        vectors = [code.load(planes, code.index(first, plane, LANES)) for plane in range(8)]
        _trade_bits(builder, vectors, 1)
        amounts = repeat(builder, arguments[3], floats.count)
        for bit, vector in enumerate(vectors):
            start = checked_pointer(context, builder, sums, INDEX(64 * bit), floats.count)
            address = builder.bitcast(start, floats.as_pointer())
            added = builder.fmul(builder.uitofp(builder.bitcast(vector, octets), floats), amounts)
            builder.store(builder.fadd(builder.load(address, align=4), added), address, align=4)

    return types.void(planes, first, sums, types.float32), emit


@intrinsic
def weigh_sums(
    typing: Any, sums: Any, scale: Any, lift: Any, first: Any, favour: Any, bar: Any
) -> Any:
    """Make 64 `sums[first:]` into sums × scale + favour × lift. Bit m says if m passes `bar`."""
    floats = ir.VectorType(ir.FloatType(), 64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *arrays, first = Emitter(context, builder, signature, arguments).arguments[:4]
        starts = (checked_pointer(context, builder, each, first, floats.count) for each in arrays)
        addresses = [builder.bitcast(start, floats.as_pointer()) for start in starts]
        sums, scale, lift = (builder.load(address, align=4) for address in addresses)
        favour, bar = (repeat(builder, value, floats.count) for value in arguments[4:])
        weighed = builder.fadd(builder.fmul(sums, scale), builder.fmul(favour, lift))
        builder.store(weighed, addresses[0], align=4)
        return builder.bitcast(builder.fcmp_ordered(">", weighed, bar), ir.IntType(64))

    return types.uint64(sums, scale, lift, first, types.float32, types.float32), emit


@inlined
def transpose_block(block: Bits, out: Bits, at: int) -> None:
    """`transpose_vectors` on the 64 vectors of `block`, into `out[at:]`, which may be `block`."""
    transpose_vectors(block, _IN_ORDER, 0, out, at, LANES, WORD_BITS)


@kernel
def _fill_tile(bits: Bits, tile: Bits, block: Bits) -> None:
    for word in range(bits.shape[1]):
        for node in range(VECTOR_BITS):
            held = bits[node, word] if node < len(bits) else np.uint64(0)
            block[node % WORD_BITS * LANES + node // WORD_BITS] = held
        transpose_block(block, tile, word * VECTOR_BITS)


def step_major(bits: Bits) -> Bits:
    """uint64[node, word] to uint64[tile, step, 8], where a tile holds 512 nodes.

    Node n is bit n % 64 of word n % 512 // 64 in tile n // 512. Padding steps are kept.
    """
    firsts = range(0, len(bits), VECTOR_BITS)
    tiles = aligned_zeros((len(firsts), bits.shape[1] * WORD_BITS, VECTOR_WORDS))
    for tile, first in zip(tiles, firsts, strict=True):
        _fill_tile(
            frozen(bits[first : first + VECTOR_BITS]), tile, np.empty(VECTOR_BITS, np.uint64)
        )
    return tiles
