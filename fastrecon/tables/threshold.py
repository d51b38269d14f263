"""Counts and measurements, which a threshold turns into states."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import (
    GROUPED,
    GROUPED_FRACTION,
    MISSING,
    ON,
    PLAIN,
    Codes,
    as_grouped_number,
    as_number,
    code_of,
    folded,
    is_blank,
    notation,
)

# Fewer rows or cells than this show no pattern.
_TELLING = 5


def number_of(cell: object) -> float:
    """A cell's value: NaN if it is unobserved, and infinite if it is no number."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, np.timedelta64):
        return float(cell)
    text = folded(cell.decode(errors="replace") if isinstance(cell, bytes) else cell)
    number = as_grouped_number(text.removeprefix("'").removesuffix("%").rstrip())
    if number is not None:
        return float(number)
    code = code_of(cell)
    return math.nan if code == MISSING else code & ON if notation(code) == PLAIN else math.inf


def are_ids(cells: list[Any], below: list[list[Any]]) -> bool:
    """Whether a row of numbers names the columns: whole, all different, and unlike the rest."""
    ids = [str(cell) for cell in cells if not is_blank(cell)]
    if len(ids) < 2 or len(set(ids)) < len(ids) or not all(map(str.isdecimal, ids)):
        return False
    numbers = np.array(list(map(number_of, ids)))
    rows = [np.array([number_of(cell) for cell in row[-len(ids) :]]) for row in below]
    values = np.concatenate(rows)
    values = values[np.isfinite(values)]
    is_apart = len(below) >= _TELLING and numbers.min() > 2 * values.max(initial=0)
    is_counting = len(ids) > 2 and (np.diff(numbers) == 1).all()
    is_alone = len(ids) >= _TELLING <= len(below) and all(
        len(np.unique(row)) < len(row) or (row[np.isfinite(row)] % 1).any() for row in rows
    )
    return bool(is_apart or is_counting or is_alone)


def numbers_of(cells: NDArray[Any]) -> NDArray[Any]:
    """`number_of` for an array of any type, masked or not."""
    if isinstance(cells, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(cells), np.nan, numbers_of(cells.data))
    if cells.dtype.kind in "biuf":
        return cells if cells.dtype.kind == "f" else cells.astype(np.float64)
    flat: list[Any] = [
        cell if isinstance(cell, str) else number_of(cell) for cell in cells.ravel().tolist()
    ]
    numbers = {cell: number_of(cell) for cell in set(flat) if isinstance(cell, str)}
    texts = [text for text, number in numbers.items() if math.isfinite(number)]
    for mark in ",.":
        # Beside 999, 1,000 is a thousand: a format with three decimals would have written 999,000.
        marked = [text for text in texts if mark in text]
        wholes = [text for text in marked if GROUPED.fullmatch(text)]
        others = (text for text in marked if not GROUPED_FRACTION.fullmatch(text))
        if len(marked) < len(texts) and not any(others):
            numbers |= {text: float(re.sub("[^-0-9]", "", text)) for text in wholes}
    return np.array([numbers.get(cell, cell) for cell in flat], np.float64).reshape(cells.shape)


@dataclass(frozen=True)
class Threshold:
    """A node is active strictly above, or strictly below, `level`; None is its own median."""

    is_above: bool
    level: float | None

    @classmethod
    def of(cls, above: Any, below: Any) -> "Threshold | None":
        """From the options of `read_series`."""
        if above is None and below is None:
            return None
        if above is not None and below is not None:
            raise InputError("give above= (--above) or below= (--below), not both")
        name, given = ("above", above) if below is None else ("below", below)
        if isinstance(given, str) and folded(given) == "median":
            return cls(below is None, None)
        level = as_number(folded(given)) if isinstance(given, str) else given
        if isinstance(level, bool) or not isinstance(level, Real) or not math.isfinite(level):
            raise InputError(f"{name} must be a number or 'median', not {given!r}")
        return cls(below is None, float(level))

    def __str__(self) -> str:
        level = "its own median" if self.level is None else f"{self.level:g}"
        return f"{'above' if self.is_above else 'below'} {level}"

    def codes(self, numbers: NDArray[Any], medians: Any = None) -> Codes:
        """The states. `medians` is needed, for each number, if there is no level."""
        level = medians if self.level is None else self.level
        codes = (numbers > level if self.is_above else numbers < level).view(np.uint8)
        codes[np.isnan(numbers)] = MISSING
        return codes

    def decides(self, bound: float, is_upper: bool) -> bool:
        """Whether all numbers up to a bound, or all from it on, are in one state.

        Against a median, a bound counts as its own number.
        """
        if self.level is None:
            return True
        if bound == self.level:
            return is_upper == self.is_above
        return is_upper == (bound < self.level)


def medians(numbers: NDArray[Any], axis: int) -> NDArray[Any]:
    """Of the observed cells; the axis is kept."""
    ordered = np.sort(numbers, axis)
    seen = np.isfinite(numbers).sum(axis, keepdims=True)
    middles = np.maximum(seen - 1, 0) // 2, seen // 2
    return np.add(*(np.take_along_axis(ordered, middle, axis) / 2 for middle in middles))
