"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

_KERNEL_FOLDER = Path(__file__).parent


@cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest() if path.is_file() else b""


@cache
def _sources_digest(module_name: str) -> str:
    """A fingerprint of the files whose code may be compiled into this module's kernels."""
    home = Path(sys.modules[module_name].__file__ or "")
    folders = {_KERNEL_FOLDER, home.parent, home.parent / "search"} - {_KERNEL_FOLDER.parent}
    paths = sorted({home, *(path for folder in folders for path in folder.glob("*.py"))})
    return hashlib.sha256(b"".join(map(_file_digest, paths))).hexdigest()[:8]


def compile_lazily(function: Callable[..., Any], *, build: str = "", **options: Any) -> Any:
    """`njit` with the GIL released and a cache that cannot go stale.

    Numba's cache overlooks both the options and changes to a callee in another file. Its key
    does hold the function's name, so the name is made to carry `build` and the sources.
    """
    renamed = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__
    )
    renamed.__doc__ = function.__doc__
    renamed.__qualname__ = f"{function.__name__}_{build}{_sources_digest(function.__module__)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return numba.njit(cache=True, **options)(renamed)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(**options)(renamed)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls."""
    return compile_lazily(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call, and that allocates nothing.

    It needs neither a Python wrapper nor reference counts, which are slow to compile and to run.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A few compiled lines that LLVM pastes into each kernel that calls them."""
    return numba.njit(error_model="numpy", forceinline=True, no_cfunc_wrapper=True)(function)


def frozen(array: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A read-only, C-ordered view (a copy only if it must be).

    Numba compiles anew for each dtype, order and write flag; frozen inputs all look alike.
    """
    view = np.require(array, dtype, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view
