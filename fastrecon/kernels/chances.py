"""Sixty-four probabilities side by side, one for each bit of a word, for use inside kernels.

As in `kernels.simd`, these are plain LLVM vectors. Every operation is an exactly rounded float32
one, so all processors give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from fastrecon.kernels.bits import WORD_BITS
from fastrecon.kernels.simd import address_of

_FLOATS = ir.VectorType(ir.FloatType(), WORD_BITS)
_INTEGERS = ir.VectorType(ir.IntType(32), WORD_BITS)
_FLAGS = ir.VectorType(ir.IntType(1), WORD_BITS)
_ONES = _FLOATS([1.0] * WORD_BITS)

# Takes 31 random bits to [0, 1). A shade under 2^-31, since the largest draws round up to 2^31.
_DRAW_SCALE = 2.0**-31 * (1 - 2.0**-24)


class _ChancesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Chances")


_chances = _ChancesType()


@register_model(_ChancesType)
class _ChancesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


@intrinsic
def chances(typing: Any, table: Any, row: Any) -> Any:
    """Row `row` of a C-ordered float32[..., 64]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = builder.mul(arguments[1], arguments[1].type(WORD_BITS))
        address = address_of(context, builder, signature, (arguments[0], index), _FLOATS)
        return builder.load(address, align=4)

    return _chances(table, types.intp), emit


@intrinsic
def where(typing: Any, word: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` at the set bits of a word, and `otherwise` at the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if "+avx512f" in context.codegen().magic_tuple()[-1]:  # A word is a mask as it is.
            return builder.select(builder.bitcast(arguments[0], _FLAGS), *arguments[1:])
        # Other processors select by the sign, so each lane's bit is moved there.
        halves = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(32), 2))
        lanes = builder.shuffle_vector(halves, halves, _INTEGERS([0] * 32 + [1] * 32))
        signs = builder.shl(lanes, _INTEGERS([*range(31, -1, -1)] * 2))
        return builder.select(builder.icmp_signed("<", signs, _INTEGERS(None)), *arguments[1:])

    return _chances(types.uint64, _chances, _chances), emit


@intrinsic
def either(typing: Any, first: Any, second: Any) -> Any:
    """The chance of at least one of two independent events: p (1 − q) + q.

    Unlike 1 − (1 − p)(1 − q), this keeps the precision of small chances.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        p, q = arguments
        return builder.fadd(builder.fmul(p, builder.fsub(_ONES, q)), q)

    return _chances(_chances, _chances), emit


@intrinsic
def times(typing: Any, chance: Any, factor: Any) -> Any:
    """The product, which may be above 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _chances(_chances, _chances), emit


@intrinsic
def capped(typing: Any, chance: Any) -> Any:
    """The same, but at most 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", arguments[0], _ONES), arguments[0], _ONES)

    return _chances(_chances), emit


@intrinsic
def happens(typing: Any, draws: Any, index: Any, chance: Any) -> Any:
    """A word with each bit set at its chance, from the 32 random words at `draws.flat[index]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), WORD_BITS // 2)
        random = builder.load(address_of(context, builder, signature, arguments, words), align=8)
        halves = builder.lshr(builder.bitcast(random, _INTEGERS), _INTEGERS([1] * WORD_BITS))
        uniform = builder.fmul(builder.sitofp(halves, _FLOATS), _FLOATS([_DRAW_SCALE] * WORD_BITS))
        return builder.bitcast(builder.fcmp_ordered("<", uniform, arguments[2]), ir.IntType(64))

    return types.uint64(draws, types.intp, _chances), emit
