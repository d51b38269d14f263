"""Passes bits through the switches that `routing` has set.

In a large network the switches' masks outgrow the caches, and are read once in each step. So
they are kept small, and fetched ahead.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.simd import WORDS, address_of, load, prefetch, store, vector
from fastrecon.simulation.routing import IN, OUT, OUTER_LEVELS

_OCTETS = ir.VectorType(ir.IntType(8), VECTOR_BITS // 8)
_COLUMNS_AHEAD, _SWITCHES_AHEAD = 96, 64


def _swap(builder: Any, bits: Any, masks: Any, distance: int, way: int) -> Any:
    """Emit one outer level, at which bits b and b ^ distance may trade places."""
    if distance < 8:
        low = sum(1 << bit for bit in range(WORD_BITS) if not bit & distance)
        side = WORDS([low if way == IN else low << distance] * VECTOR_WORDS)
        fetch, send = (builder.lshr, builder.shl) if way == IN else (builder.shl, builder.lshr)
        shift = WORDS([distance] * VECTOR_WORDS)
        traded = builder.and_(builder.xor(bits, fetch(bits, shift)), builder.and_(masks, side))
        return builder.xor(bits, builder.xor(traded, send(traded, shift)))

    def shuffled(words: Any, order: list[int]) -> Any:
        octets, picks = builder.bitcast(words, _OCTETS), ir.VectorType(ir.IntType(32), len(order))
        return builder.bitcast(builder.shuffle_vector(octets, octets, picks(order)), WORDS)

    places, apart = range(_OCTETS.count), distance // 8
    partners = shuffled(bits, [place ^ apart for place in places])
    chosen = shuffled(masks, [place & ~apart if way == IN else place | apart for place in places])
    return builder.xor(bits, builder.and_(builder.xor(bits, partners), chosen))


@intrinsic(prefer_literal=True)
def _through_levels(typing: Any, bits: Any, within: Any, index: Any, way: Any) -> Any:
    """A vector after all outer levels, whose masks begin at `within.flat[index]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, direction = arguments[0], way.literal_value
        place = signature.replace(args=signature.args[1:])
        for level in sorted(range(OUTER_LEVELS), reverse=direction == OUT):
            at = builder.add(arguments[2], arguments[2].type(level * VECTOR_WORDS))
            masks = builder.load(
                address_of(context, builder, place, (arguments[1], at), WORDS), align=8
            )
            bits = _swap(builder, bits, masks, VECTOR_BITS >> level + 1, direction)
        return bits

    return vector(vector, within, types.intp, way), emit


@inlined
def fetch_ahead(within: Bits, column: int) -> None:
    """Start to load a later column's share of the masks, while this one is being worked on."""
    prefetch(within, (column + _COLUMNS_AHEAD) * OUTER_LEVELS)
    prefetch(within, (column + _COLUMNS_AHEAD) * OUTER_LEVELS + VECTOR_WORDS // 2)


@inlined
def switch_in(wires: Bits, start: int, stop: int, within: Bits) -> None:
    """The outer levels on the way in, for the vectors that hold words start to stop."""
    for word in range(start, stop, VECTOR_WORDS):
        store(wires, word, _through_levels(load(wires, word), within, word * OUTER_LEVELS, IN))


@inlined
def switch_out(wires: Bits, start: int, stop: int, within: Bits) -> None:
    """The same on the way out."""
    for word in range(start, stop, VECTOR_WORDS):
        store(wires, word, _through_levels(load(wires, word), within, word * OUTER_LEVELS, OUT))


@subroutine
def switch_between(
    wires: Bits, start: int, stop: int, pairs: NDArray[np.uint32], between: Bits
) -> None:
    """The inner levels, in and out: switches start to stop, whose `pairs` are word offsets."""
    for way in (IN, OUT):
        ahead = (_SWITCHES_AHEAD if way == IN else -_SWITCHES_AHEAD) * VECTOR_WORDS
        for turn in range(start, stop):
            switch = np.uint64(turn if way == IN else start + stop - 1 - turn)
            lower_at, upper_at = pairs[switch, 0], pairs[switch, 1]
            lower, upper = load(wires, lower_at), load(wires, upper_at)
            mask_at = (way * len(pairs) + np.int64(switch)) * VECTOR_WORDS
            prefetch(between, mask_at + ahead)
            traded = (lower ^ upper) & load(between, mask_at)
            store(wires, lower_at, lower ^ traded)
            store(wires, upper_at, upper ^ traded)
