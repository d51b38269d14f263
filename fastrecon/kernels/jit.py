"""How kernels are compiled.

Each decorator also takes Numba's options, as in `@subroutine(fastmath=True)`. They hold for that
function alone, and not for those that it calls.
"""

from collections.abc import Callable
from functools import cached_property, partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastrecon.kernels.cache import KernelCache, fingerprint, survey

# Left unset, `fastmath` and `forceinline` are inherited from whichever caller is compiled first.
_DEFAULTS = {
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
}


class _Unfinished(JITCodeLibrary):
    """LLVM code that is optimised, and made machine code, only as a part of a kernel.

    Numba would do both for each function, and again for each caller on the way up to the kernel.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _Unfinished(state.targetctx.codegen(), function.__qualname__)
        # Callers look a function up by its entry point, which need not be one that can be called.
        compiled = super().compile_extra(function)._replace(entry_point=object())
        compiled.target_context.insert_user_function(
            compiled.entry_point, compiled.fndesc, [compiled.library]
        )
        return compiled


class _Part(CPUDispatcher):
    """A function for kernels to call. A call from Python, as in a test, compiles it apart."""

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled

    @cached_property
    def _whole(self) -> Any:
        return numba.jit(**{**self.targetoptions, "_nrt": True})(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._whole(*arguments, **named)


def _part(function: Callable[..., Any], **options: Any) -> Any:
    survey(function.__module__)
    options = {"nopython": True, **_DEFAULTS, **options}
    return _Part(function, targetoptions=options, pipeline_class=_PartCompiler)


def compile_lazily(function: Callable[..., Any], *, build: str = "", **options: Any) -> Any:
    """`njit` with the GIL released and a cache. `build` tells apart two builds of one function."""
    renamed = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__
    )
    renamed.__doc__ = function.__doc__
    renamed.__qualname__ = f"{function.__name__}_{build}" if build else function.__name__
    settings = {name: sorted(v) if isinstance(v, set) else v for name, v in options.items()}
    recipe = repr((function.__module__, function.__code__.co_firstlineno, settings))
    compiled = numba.njit(**{"nogil": True, **_DEFAULTS, **options})(renamed)
    survey(function.__module__)
    if sources := fingerprint(function.__module__):
        compiled._cache = KernelCache(renamed.__qualname__, sources + recipe)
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
