"""One thread for BLAS during a call, so that `threads=` bounds the cores and changes no bit.

threadpoolctl finds the libraries. Its own context manager does not serve calls that overlap: the
first to end would lift the limit under the others, and the last would leave it on for good.
"""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import product
from typing import Any


@cache
def _libraries() -> list[Any]:
    """Found once, as in scikit-learn, since the search takes milliseconds."""
    import scipy.linalg  # noqa: F401  # SciPy may bring a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _limits_each_thread(library: Any) -> bool:
    """Whether its limit belongs to the thread that sets it, rather than to the process."""
    kind = library.internal_api
    return kind == "mkl" or (kind == "openblas" and library.threading_layer == "openmp")


def _setter(library: Any) -> Callable[[int], Any]:
    """OpenBLAS is asked directly: threadpoolctl 3.8 heeds only the first thread that limits it."""
    if library.internal_api == "openblas" and not _limits_each_thread(library):
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            if found := getattr(library.dynlib, f"{prefix}openblas_set_num_threads{suffix}", None):
                return found
    return library.set_num_threads


def _limit(library: Any, undo: ExitStack) -> None:
    """Hold a library to one thread until `undo` is closed."""
    if (before := library.num_threads) in (1, None):
        return
    set_threads = _setter(library)
    previous = set_threads(1)
    if library.internal_api == "mkl":  # It returns 0 if the thread followed the process's limit.
        before = previous

    @undo.callback
    def restore() -> None:
        if library.num_threads == 1:  # Any other limit was set by the host in the meantime.
            set_threads(before)


class _ProcessLimit:
    """The limits that all threads share. They last until the last holder has left."""

    def __init__(self) -> None:
        self._lock, self._undo = threading.Lock(), ExitStack()
        self._holders: Counter[int] = Counter()

    def acquire(self) -> None:
        with self._lock:
            self._holders[threading.get_ident()] += 1
            for library in _libraries():
                if not _limits_each_thread(library):
                    _limit(library, self._undo)

    def release(self, holder: int) -> None:
        with self._lock:
            self._holders -= Counter([holder])
            if not self._holders:
                self._undo.close()

    def after_fork(self) -> None:
        """Only the forking thread lives on, so the other holders would never leave."""
        self._lock, own = threading.Lock(), threading.get_ident()
        self._holders = +Counter({own: self._holders[own]})
        if not self._holders:
            self._undo.close()


_process_limit = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_limit.after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold NumPy's and SciPy's BLAS to one thread, as a context manager or as a decorator.

    Uses may nest, and overlap on several threads. Each thread that calls BLAS must enter it,
    because some libraries keep a limit for each thread. An executor does so for its blocks.
    """
    with ExitStack() as undo:
        undo.callback(_process_limit.release, threading.get_ident())
        _process_limit.acquire()
        for library in filter(_limits_each_thread, _libraries()):
            _limit(library, undo)
        yield
