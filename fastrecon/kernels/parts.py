"""Functions that only kernels call, compiled once as a part of each kernel.

This saves compile time alone, through private hooks of Numba. `jit` does without it if they change.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# An override of a method that is gone would never be called, and raise no error.
for _owner, _hook in (
    (JITCodeLibrary, "_optimize_final_module"),
    (JITCodeLibrary, "_finalize_final_module"),
    (Compiler, "compile_extra"),
    (CPUDispatcher, "add_overload"),
):
    getattr(_owner, _hook)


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


class Part(CPUDispatcher):
    """A function for kernels to call. A call from Python, as in a test, compiles it apart."""

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled

    @cached_property
    def _whole(self) -> Any:
        return numba.jit(**{**self.targetoptions, "_nrt": True})(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._whole(*arguments, **named)


def compile_part(function: Callable[..., Any], **options: Any) -> Part:
    """Like `njit`, for a function that kernels call."""
    return Part(function, targetoptions={"nopython": True, **options}, pipeline_class=_PartCompiler)
