"""The wording that errors and warnings about tables share."""

import inspect
import logging
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fastrecon.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_LONGEST_SHOWN = 40
_MOST_LISTED = 8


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


def tell(message: str) -> None:
    """Say how a file was read, to whoever listens; the command line does."""
    logging.getLogger("fastrecon").info(message)


def warn(message: str) -> None:
    """A DataWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
