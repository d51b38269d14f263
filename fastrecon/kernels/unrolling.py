"""What the innermost loops share. They are written out as portable LLVM vector code.

Unrolling them by hand keeps every accumulator in a register, and compiles in milliseconds.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastrecon.kernels.emitter import INDEX, Emitter
from fastrecon.kernels.simd import call_llvm, checked_pointer, repeat


def vector_of(bits: int, lanes: int) -> Any:
    return ir.VectorType(ir.IntType(bits), lanes)


def each(kind: Any, value: int) -> Any:
    """A constant vector."""
    return kind([value] * kind.count)


class Code(Emitter):
    """An emitter of vectors of any type, which need not be that of their array."""

    def _pointer(self, array: Any, index: Any, kind: Any) -> Any:
        size = self.context.get_abi_sizeof
        items = size(kind) // size(array.data.type.pointee)
        pointer = checked_pointer(self.context, self.builder, array, index, items)
        return self.builder.bitcast(pointer, kind.as_pointer())

    def read(self, array: Any, index: Any, kind: Any) -> Any:
        return self.builder.load(self._pointer(array, index, kind), align=1)

    def write(self, array: Any, index: Any, value: Any) -> None:
        self.builder.store(value, self._pointer(array, index, value.type), align=1)

    def spread(self, array: Any, index: Any, lanes: int) -> Any:
        """One item, in every lane."""
        return repeat(self.builder, self.item(array, index), lanes)

    def pick(self, first: Any, second: Any, lanes: Iterable[int]) -> Any:
        """Those lanes of two vectors, counted through both."""
        chosen = list(lanes)
        return self.builder.shuffle_vector(first, second, vector_of(32, len(chosen))(chosen))

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        name = f"llvm.fmuladd.v{total.type.count}{total.type.element.intrinsic_name}"
        return call_llvm(self.builder, name, total.type, left, right, total)

    def fold(self, count: Any, starts: list[Any], step: Callable[..., list[Any]]) -> list[Any]:
        """A loop that replaces its values by `step(index, values)`, `count` times."""
        builder = self.builder
        slots = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, count) as loop:
            values = step(loop.index, [builder.load(slot) for slot in slots])
            for slot, value in zip(slots, values, strict=True):
                builder.store(value, slot)
        return [builder.load(slot) for slot in slots]


def emitted(body: Callable[..., None]) -> Any:
    """An intrinsic of arrays and integers, whose code `body(code, *arguments)` emits."""

    def typed(typing: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            values = cgutils.unpack_tuple(builder, arguments[0])
            code = Code(context, builder, types.void(*kinds), values)
            body(code, *code.arguments)

        return types.void(types.StarArgTuple.from_types(kinds)), emit

    typed.__name__, typed.__module__, typed.__doc__ = body.__name__, body.__module__, body.__doc__
    return intrinsic(typed)


@intrinsic
def claim(typing: Any, counter: Any) -> Any:
    """Atomically add 1 to int64 `counter[0]`, and return what it held."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.atomic_rmw("add", array.data, INDEX(1), "monotonic")

    return types.int64(counter), emit


@intrinsic
def share_of(typing: Any, rooms: Any, thread: Any) -> Any:
    """A named tuple of arrays, each indexed by `thread`. The parts hold no reference."""
    kinds = [room.copy(ndim=room.ndim - 1) for room in rooms]
    share = types.BaseTuple.from_types(kinds, rooms.instance_class)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts, values = [], cgutils.unpack_tuple(builder, arguments[0])
        for room, kind, value in zip(rooms, kinds, values, strict=True):
            whole = context.make_array(room)(context, builder, value)
            stride, *strides = cgutils.unpack_tuple(builder, whole.strides)
            context.populate_array(
                part := context.make_array(kind)(context, builder),
                data=cgutils.pointer_add(builder, whole.data, builder.mul(arguments[1], stride)),
                shape=cgutils.unpack_tuple(builder, whole.shape)[1:],
                strides=strides,
                itemsize=whole.itemsize,
                meminfo=None,
            )
            parts.append(part._getvalue())
        return context.make_tuple(builder, share, parts)

    return share(rooms, types.int64), emit
