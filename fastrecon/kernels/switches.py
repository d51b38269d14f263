"""The levels of a Beneš network's switches that stay within one vector."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS
from fastrecon.kernels.simd import WORDS, address_of, vector

OUTER_LEVELS = VECTOR_BITS.bit_length() - 1
IN, OUT = 0, 1

_OCTETS = ir.VectorType(ir.IntType(8), VECTOR_BITS // 8)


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
def through_levels(typing: Any, bits: Any, within: Any, index: Any, way: Any) -> Any:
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
