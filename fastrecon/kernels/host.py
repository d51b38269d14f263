"""What Numba compiles for, and when it does."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba
from llvmlite import binding
from numba.core import event


def cpu_features() -> str:
    """LLVM's features of the processor that kernels are compiled for, such as "+avx2,-avx512f"."""
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    except RuntimeError:  # LLVM cannot tell on every system.
        return ""


def watching_compilation(started: Callable[[Any], None]) -> AbstractContextManager[Any]:
    """Call `started(kernel)` whenever Numba begins to compile one, on any thread."""

    class Listener(event.Listener):
        def on_start(self, compilation: event.Event) -> None:
            started(compilation.data["dispatcher"])

        def on_end(self, compilation: event.Event) -> None:
            """Numba insists on this method."""

    return event.install_listener("numba:compile", Listener())
