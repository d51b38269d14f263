"""512-bit vectors and bit counts, for use inside kernels.

These are plain LLVM vector operations, not x86 ones: LLVM emits one AVX-512 instruction for each
where it can, and several AVX2, NEON or scalar ones elsewhere.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from fastrecon.kernels.bits import VECTOR_WORDS

_WORD = ir.IntType(64)
WORDS = ir.VectorType(_WORD, VECTOR_WORDS)


class VectorType(types.Type):
    """Eight uint64 lanes. `&`, `|`, `^`, `~` and `+` work lane by lane."""

    def __init__(self) -> None:
        super().__init__(name="Vector")


vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, WORDS)


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Emit a call to one of LLVM's own intrinsics."""
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def checked_pointer(context: Any, builder: Any, array: Any, index: Any, items: int) -> Any:
    """Pointer to the first of `items` items, with bounds checks where Numba has them on."""
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(items - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [index])


def address_of(context: Any, builder: Any, signature: Any, arguments: Any, span: Any) -> Any:
    """Pointer to `span.count` items from a flat index into a C-ordered array."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    pointer = checked_pointer(context, builder, array, index, span.count)
    return builder.bitcast(pointer, span.as_pointer())


def _is_flat(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


@intrinsic
def load(typing: Any, words: Any, index: Any) -> Any:
    """The vector at `words.flat[index : index + 8]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address_of(context, builder, signature, arguments, WORDS), align=8)

    return (vector(words, index), emit) if _is_flat(words, types.uint64) else None


@intrinsic
def store(typing: Any, words: Any, index: Any, value: Any) -> Any:
    """Write a vector to `words.flat[index : index + 8]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(context, builder, signature, arguments, WORDS)
        builder.store(arguments[2], address, align=8)

    return (types.void(words, index, vector), emit) if _is_flat(words, types.uint64) else None


def emit_prefetch(builder: Any, array: Any, index: Any, nearness: int = 3) -> None:
    """Ask for an item's cache line, into the nearest cache (3) or the next. Any index is safe."""
    address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
    hints = map(ir.IntType(32), (0, nearness, 1))  # To read, and as data.
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)


@intrinsic
def prefetch(typing: Any, words: Any, index: Any) -> Any:
    """Start to load `words.flat[index]`. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        emit_prefetch(builder, array, arguments[1], nearness=2)

    return types.void(words, types.int64), emit


def repeat(builder: Any, value: Any, lanes: int) -> Any:
    """Emit a vector with `value` in each lane."""
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), lanes)(None))


@intrinsic
def splat(typing: Any, word: Any) -> Any:
    """A vector with `word` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return repeat(builder, arguments[0], VECTOR_WORDS)

    return vector(types.uint64), emit


@intrinsic
def popcount(typing: Any, value: Any) -> Any:
    """Set bits in a word (an int64), or in each lane of a vector."""
    name = "llvm.ctpop.v8i64" if value == vector else "llvm.ctpop.i64"

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, name, arguments[0].type, arguments[0])

    return (vector(vector) if value == vector else types.int64(types.uint64)), emit


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    """Position of the lowest set bit; 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, "llvm.cttz.i64", _WORD, arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of a vector's lanes, as an int64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, "llvm.vector.reduce.add.v8i64", _WORD, arguments[0])

    return types.int64(vector), emit


def has_x86_feature(context: Any, name: str) -> bool:
    """Whether the CPU that is compiled for has it."""
    triple, _, features = context.codegen().magic_tuple()
    return triple.startswith("x86_64") and f"+{name}" in features.split(",")


@intrinsic
def full_add(typing: Any, first: Any, second: Any, third: Any) -> Any:
    """A full adder on every bit of three vectors: (carry, sum)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if has_x86_feature(context, "avx512f"):  # LLVM would take four instructions for these two.
            name, tables = "llvm.x86.avx512.pternlog.q.512", map(ir.IntType(32), (0xE8, 0x96))
            outputs = [call_llvm(builder, name, WORDS, *arguments, table) for table in tables]
        else:
            low, a, b = arguments
            odd = builder.xor(a, b)
            carry = builder.or_(builder.and_(a, b), builder.and_(odd, low))
            outputs = [carry, builder.xor(odd, low)]
        return context.make_tuple(builder, signature.return_type, outputs)

    return types.UniTuple(vector, 2)(vector, vector, vector), emit


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return vector(vector, vector), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares signatures.
        return (lambda left, right: apply(left, right)) if left == right == vector else None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define_operator("and_", operator.and_, operator.iand)
_define_operator("or_", operator.or_, operator.ior)
_define_operator("xor", operator.xor, operator.ixor)
_define_operator("add", operator.add, operator.iadd)


@overload(operator.invert, jit_options={"forceinline": True})
def _invert(value):  # type: ignore[no-untyped-def]
    return (lambda value: value ^ splat(-1)) if value == vector else None
