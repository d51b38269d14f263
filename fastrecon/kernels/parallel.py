"""`prange` kernels that are safe to call from any thread or process.

Numba's threading layers each have a way to kill their host: `workqueue` aborts when two threads
enter it at once, and GNU OpenMP aborts or hangs in a child forked after its parent used it. Where
either could happen, a serial build of the same source runs instead, and gives the same answer.
"""

import ctypes
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from fastrecon.kernels.jit import compile_lazily

# Only explicit `prange` loops become parallel: fusing array expressions is slow to compile.
_OTHER_PASSES = ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil")
_PRANGE_ONLY = {"prange": True, "fusion": False, **dict.fromkeys(_OTHER_PASSES, False)}

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC.
_SOFT_PAUSE = 1  # OpenMP's omp_pause_soft, which keeps its settings.


def _running_layer() -> str | None:
    """The layer whose threads Numba has started, in this process or before its fork."""
    try:
        return numba.threading_layer()
    except ValueError:
        return None


def _inherited_openmp() -> bool:
    """Whether this process is a fork that holds an OpenMP pool, perhaps without its threads.

    The kernel is asked, because the fork may have come before this module was imported.
    """
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if not flags & _FORKED_WITHOUT_EXEC:
            return False
        # Numba kills the child of its own pool, whichever library runs it. Another user of GNU
        # OpenMP, such as scikit-learn, makes the child hang.
        return _running_layer() == "omp" or b"libgomp" in Path("/proc/self/maps").read_bytes()
    except OSError:  # Not Linux: the other systems' OpenMP survives a fork.
        return False


def _launch_threads() -> str:
    """Start Numba's threads, and name the layer that runs them."""
    undecided = multiprocessing.get_start_method(allow_none=True) is None
    numba.get_num_threads()
    if undecided:  # Numba has just fixed the start method, which is for the program to choose.
        multiprocessing.set_start_method(None, force=True)
    return numba.threading_layer()


class _Gate:
    """Decides, call by call, whether Numba's threads may be used."""

    def __init__(self) -> None:
        self._launching = threading.Lock()
        self._workqueue = threading.Lock()
        self._layer: str | None = None
        self._barred = False

    def _ready(self) -> bool:
        with self._launching:
            if self._layer is None and not self._barred:
                self._barred = _inherited_openmp()
                self._layer = None if self._barred else _launch_threads()
        return not self._barred

    def after_fork(self) -> None:
        self._barred |= self._layer == "omp" or self._launching.locked()
        self._launching = threading.Lock()
        self._workqueue = threading.Lock()

    @contextmanager
    def entered(self) -> Iterator[bool]:
        if not self._ready():
            yield False
        elif self._layer != "workqueue":
            yield True
        elif self._workqueue.acquire(blocking=False):
            try:
                yield True
            finally:
                self._workqueue.release()
        else:
            yield False


_gate = _Gate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_gate.after_fork)


@cache
def _openmp_pause() -> Callable[[int], int] | None:
    """OpenMP 5's way to send idle threads to sleep, from the library that runs Numba's."""
    try:
        return ctypes.CDLL(import_module("numba.np.ufunc.omppool").__file__).omp_pause_resource_all
    except (ImportError, OSError, AttributeError):
        return None


def rest_threads() -> None:
    """Free the cores that a parallel kernel has just used, for threads of another kind.

    OpenMP's idle threads spin for 5 to 200 ms. Beside others, that would be more than `threads=`.
    """
    if _running_layer() == "omp" and (pause := _openmp_pause()):
        with _gate.entered() as safe:
            if safe:
                pause(_SOFT_PAUSE)


class ParallelKernel:
    """Two builds of one function. Call it as `kernel(threads, *arguments)`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.serial = compile_lazily(function, build="serial")
        self.parallel = compile_lazily(function, build="parallel", parallel=dict(_PRANGE_ONLY))
        self.__doc__ = function.__doc__

    def __call__(self, threads: int, *arguments: Any) -> Any:
        threads = min(threads, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        if threads > 1:
            with _gate.entered() as safe:
                if safe:
                    before = numba.get_num_threads()  # The count belongs to the calling thread.
                    numba.set_num_threads(threads)
                    try:
                        return self.parallel(*arguments)
                    finally:
                        numba.set_num_threads(before)
        return self.serial(*arguments)


def parallel_kernel(function: Callable[..., Any]) -> ParallelKernel:
    """Compile a function with a `prange` loop; the result takes the thread count first."""
    return ParallelKernel(function)
