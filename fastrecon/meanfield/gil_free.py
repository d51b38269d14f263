"""`scipy.linalg`'s two Cholesky factorisations, called so that other threads can run meanwhile.

Their Python wrappers hold the GIL (`python -m bench meanfield -k gil` measures it), so all solves
would share one core. SciPy exports the same routines to C, and ctypes lets go of the GIL.
"""

import ctypes
from ctypes import byref, c_double, c_void_p
from typing import Any

import numpy as np
import scipy
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_WORDS, aligned_zeros
from fastrecon.meanfield.roots import Floats


def _integer_type() -> Any:
    """SciPy can be built for a LAPACK of 64-bit integers."""
    built_with = scipy.show_config("dicts").get("Build Dependencies", {}).get("blas", {})
    return ctypes.c_int64 if built_with.get("cython blas ilp64") else ctypes.c_int


def _routine(name: str, pointers: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[c_void_p] * pointers)(address)


_Integer, _dpotrf, _dpstrf = _integer_type(), _routine("dpotrf", 5), _routine("dpstrf", 9)


def lapack_zeros(shape: tuple[int, ...]) -> Floats:
    """Matrices in Fortran's order, each from the start of a cache line.

    MKL may round otherwise at another alignment.
    """
    *stack, rows, columns = shape
    room = aligned_zeros((*stack, rows * columns + -rows * columns % VECTOR_WORDS))
    return room.view(np.float64)[..., : rows * columns].reshape(*stack, columns, rows).mT


def lapack_copy(matrices: Floats) -> Floats:
    """A copy in the layout of `lapack_zeros`."""
    copy = lapack_zeros(matrices.shape)
    copy[...] = matrices
    return copy


def _as_arguments(matrix: Floats) -> tuple[Any, ...]:
    """What both routines take first: which triangle, its size, its address, and the rows."""
    rows, size = matrix.shape
    if not (matrix.flags.f_contiguous and matrix.dtype == np.float64 and rows >= size):
        raise ValueError("LAPACK needs float64 in Fortran's order, and no fewer rows than columns")
    return b"L", byref(_Integer(size)), matrix.ctypes.data, byref(_Integer(rows))


def cholesky(matrix: Floats) -> bool:
    """Replace a lower triangle by its factor L. False if a pivot is not positive."""
    info = _Integer()
    _dpotrf(*_as_arguments(matrix), byref(info))
    return info.value == 0


def pivoted_cholesky(matrix: Floats, least_pivot: float) -> tuple[NDArray[np.intp], int]:
    """The same for `matrix[order][:, order]`, in the first `rank` columns. Returns those two."""
    order, work = np.zeros(matrix.shape[1], _Integer), lapack_zeros((len(matrix), 2))
    rank, least, info = _Integer(), c_double(least_pivot), _Integer()
    rest = order.ctypes.data, byref(rank), byref(least), work.ctypes.data, byref(info)
    _dpstrf(*_as_arguments(matrix), *rest)
    return order.astype(np.intp) - 1, rank.value
