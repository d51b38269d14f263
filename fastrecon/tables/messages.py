"""The wording that errors and warnings about tables share."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from fastrecon.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_LONGEST_SHOWN = 40
_MOST_LISTED = 8
_IS_QUIET = ContextVar("is_quiet", default=False)


def shown(cell: object) -> str:
    """A cell or a label as a message quotes it."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return str(cell)
    text = repr(cell.item() if isinstance(cell, np.generic) else cell)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "3,000 steps"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(texts: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    texts = list(texts)
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


@contextmanager
def quietly() -> Iterator[None]:
    """Say nothing of a trial reading. Unlike `warnings.catch_warnings`, other threads still do."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def tell(message: str) -> None:
    """Say how a file was read, to whoever listens; the command line does."""
    if not _IS_QUIET.get():
        logging.getLogger("fastrecon").info(message)


def warn(message: str) -> None:
    """A DataWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    if not _IS_QUIET.get():
        warnings.warn(message, DataWarning, stacklevel=level)
