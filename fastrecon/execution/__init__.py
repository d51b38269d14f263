"""Blocks of work on threads or on Dask, with a memory budget, progress and checkpoints."""

from fastrecon.execution.blas import single_threaded_blas
from fastrecon.execution.blocks import Arrays, Block, Work
from fastrecon.execution.executor import Executor, open_executor
from fastrecon.execution.resources import resolve_threads

__all__ = [
    "Arrays",
    "Block",
    "Executor",
    "Work",
    "open_executor",
    "resolve_threads",
    "single_threaded_blas",
]
