"""How kernels are compiled.

Each decorator also takes Numba's options, as in `@subroutine(fastmath=True)`. They hold for that
function alone, and not for those that it calls.
"""

import logging
from collections.abc import Callable
from functools import partial, wraps
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastrecon.errors import InputError

# Left unset, `fastmath` and `forceinline` are inherited from whichever caller is compiled first.
_DEFAULTS = {
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
}


def _load_hooks(name: str) -> ModuleType | None:
    """A module that rests on Numba's private names, or None if this Numba has changed them."""
    try:
        return import_module(f"fastrecon.kernels.{name}")
    except Exception as error:
        logging.getLogger(__name__).info(
            "using plain njit, since kernels.%s does not fit Numba %s: %r",
            *(name, numba.__version__, error),
        )
        return None


_cache, _parts = _load_hooks("cache"), _load_hooks("parts")


def _refusal(function: Callable[..., Any]) -> Any:
    """Stands in for a kernel while Numba is off: intrinsics have no Python version to run."""

    @wraps(function)
    def refuse(*arguments: Any, **named: Any) -> None:
        raise InputError("fastrecon's kernels must be compiled: unset NUMBA_DISABLE_JIT")

    return refuse


def _part(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _refusal(function)
    if _cache:
        _cache.survey(function.__module__)
    if _parts:
        return _parts.compile_part(function, **{**_DEFAULTS, **options})
    options.pop("_nrt", None)
    return numba.njit(**{**_DEFAULTS, **options})(function)


def compile_lazily(function: Callable[..., Any], *, build: str = "", **options: Any) -> Any:
    """`njit` with the GIL released and a cache. `build` tells apart two builds of one function."""
    if numba.config.DISABLE_JIT:
        return _refusal(function)
    renamed = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__
    )
    renamed.__doc__ = function.__doc__
    renamed.__qualname__ = f"{function.__name__}_{build}" if build else function.__name__
    settings = {name: sorted(v) if isinstance(v, set) else v for name, v in options.items()}
    recipe = repr((function.__module__, function.__code__.co_firstlineno, settings, bool(_parts)))
    compiled = numba.njit(**{"nogil": True, **_DEFAULTS, **options})(renamed)
    if _cache:  # Without it nothing is cached, since Numba's own cache could serve stale code.
        _cache.survey(function.__module__)
        if sources := _cache.fingerprint(function.__module__):
            compiled._cache = _cache.KernelCache(renamed.__qualname__, sources + recipe)
    return compiled


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """A compiled function that Python calls."""
    return compile_lazily(function, **options) if function else partial(kernel, **options)


def subroutine(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """A compiled function that kernels call, and that allocates nothing.

    It needs no reference counts, which are slow to compile and to run.
    """
    options = {"_nrt": False, **options}
    return _part(function, **options) if function else partial(subroutine, **options)


def inlined(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """A few compiled lines that LLVM pastes into each kernel that calls them."""
    options = {"forceinline": True, **options}
    return _part(function, **options) if function else partial(inlined, **options)


def frozen(array: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A read-only, C-ordered view (a copy only if it must be).

    Numba compiles anew for each dtype, order and write flag; frozen inputs all look alike.
    """
    view = np.require(array, dtype, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view
