"""SciPy's LAPACK, callable from kernels, so that solves run on every thread.

Only unblocked routines are here, and they are given only tiles too small for BLAS to thread.
Arguments are as in Fortran, where everything goes by reference: an array stands for its first
element, and an output needs an array. Matrices are column-major, so LAPACK's lower triangle is
the upper one of a C-ordered array.
"""

from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LOWER = np.uint8(ord("L"))
_PREFIXES = {types.float32: "s", types.float64: "d"}


def _integer_type() -> np.dtype[Any]:
    """SciPy can be built for a LAPACK of 64-bit integers."""
    built_with = scipy.show_config("dicts").get("Build Dependencies", {}).get("blas", {})
    return np.dtype(np.int64 if built_with.get("cython blas ilp64") else np.intc)


INTEGER = _integer_type()


def _reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    else:
        if isinstance(kind, types.Integer) and kind.signed:
            value = context.cast(builder, value, kind, from_dtype(INTEGER))
        pointer = cgutils.alloca_once_value(builder, value)
    return builder.bitcast(pointer, cgutils.voidptr_t)


def _routine(name: str) -> Any:
    """In the precision of its matrix, which is the third argument."""
    for prefix in _PREFIXES.values():
        # Linked by name, since an address would not outlive this process in the kernels' cache.
        address = get_cython_function_address("scipy.linalg.cython_lapack", prefix + name)
        binding.add_symbol(f"fastrecon_{prefix}{name}", address)

    @intrinsic
    def call(typing: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            values = zip(kinds, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            pointers = [_reference(context, builder, kind, value) for kind, value in values]
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"fastrecon_{_PREFIXES[kinds[2].dtype]}{name}"
            builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), pointers)

        return types.void(types.StarArgTuple.from_types(kinds)), emit

    return call


cholesky = _routine("potf2")
pivoted_cholesky = _routine("pstf2")
