"""The wording that errors and warnings about a series share."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from fastrecon.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_LONGEST_SHOWN = 40


def shown(cell: object) -> str:
    """A cell or a label as a message quotes it."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return str(cell)
    text = repr(cell.item() if isinstance(cell, np.generic) else cell)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "3,000 steps"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def warn(message: str) -> None:
    """A DataWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
