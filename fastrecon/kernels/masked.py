"""Single floats chosen by packed bits: float 64 w + b goes with bit b of word w."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastrecon.kernels.bits import WORD_BITS
from fastrecon.kernels.emitter import INDEX, Emitter
from fastrecon.kernels.simd import checked_pointer, repeat

_FLOATS = ir.VectorType(ir.FloatType(), WORD_BITS)


def _word_and_floats(code: Emitter, bits: Any, values: Any, word: Any) -> tuple[Any, Any]:
    """A word as 64 conditions, and the address of its floats."""
    builder = code.builder
    chosen = builder.bitcast(code.item(bits, word), ir.VectorType(ir.IntType(1), WORD_BITS))
    first = builder.mul(word, INDEX(WORD_BITS))
    pointer = checked_pointer(code.context, builder, values, first, WORD_BITS)
    return chosen, builder.bitcast(pointer, _FLOATS.as_pointer())


def _sum_of_lanes(builder: Any, vector: Any) -> Any:
    while half := vector.type.count // 2:
        lanes = ir.VectorType(ir.IntType(32), half)
        low, high = (
            builder.shuffle_vector(vector, vector, lanes(list(range(first, first + half))))
            for first in (0, half)
        )
        vector = builder.fadd(low, high)
    return builder.extract_element(vector, INDEX(0))


@intrinsic
def sum_where(typing: Any, bits: Any, values: Any, first: Any, stop: Any) -> Any:
    """The sum of the `values` that the words from `first` up to `stop` choose."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = Emitter(context, builder, signature, arguments)
        bits, values, first, stop = code.arguments
        sums = cgutils.alloca_once_value(builder, _FLOATS(None))
        with cgutils.for_range_slice(builder, first, stop, INDEX(1)) as (word, _):
            chosen, address = _word_and_floats(code, bits, values, word)
            before = builder.load(sums)
            after = builder.fadd(before, builder.load(address, align=4))
            builder.store(builder.select(chosen, after, before), sums)
        return _sum_of_lanes(builder, builder.load(sums))

    return types.float32(bits, values, first, stop), emit


@intrinsic
def add_where(typing: Any, bits: Any, values: Any, amount: Any) -> Any:
    """Add `amount` to the `values` that the bits choose."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = Emitter(context, builder, signature, arguments)
        bits, values, _ = code.arguments
        amounts = repeat(builder, arguments[2], WORD_BITS)
        with cgutils.for_range(builder, bits.nitems) as loop:
            chosen, address = _word_and_floats(code, bits, values, loop.index)
            before = builder.load(address, align=4)
            after = builder.select(chosen, builder.fadd(before, amounts), before)
            builder.store(after, address, align=4)

    return types.void(bits, values, types.float32), emit
