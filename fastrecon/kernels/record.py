"""Named tuples that subroutines take by reference.

Numba passes a tuple of arrays as seven numbers for each array, at every call. That is slow to
compile and to run. A reference is one pointer, and its attributes read as the tuple's do. A
compiled function in the tuple's class is an attribute too, so `rows.sums(rows, …)` calls whichever
`sums` belongs to `rows`, and one algorithm serves several kinds of data.
"""

import hashlib
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """A pointer to a named tuple, good until the kernel that made it returns."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"Reference({record})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        # Short, but as distinct as the type: cached kernels are linked by these names.
        return f"Reference_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(
            manager, reference, manager.lookup(reference.record).get_value_type().as_pointer()
        )


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        record = reference.record
        if name not in record.fields:
            function = vars(record.instance_class).get(name)
            return function and types.Dispatcher(function)
        field = record[record.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _read_attribute(context: Any, builder: Any, reference: Reference, at: Any, name: str) -> Any:
    record = reference.record
    if name not in record.fields:
        return context.get_dummy_value()
    index = record.fields.index(name)
    address = cgutils.gep_inbounds(builder, at, 0, index)
    if isinstance(record[index], types.BaseNamedTuple):
        return address
    return impl_ret_borrowed(context, builder, record[index], builder.load(address))


@intrinsic
def refer(typing: Any, record: Any) -> Any:
    """A reference to a named tuple that the calling kernel was given."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(record)(record), emit
