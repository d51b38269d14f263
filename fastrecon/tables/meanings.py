"""What the user says that some cells mean: `blank=` and `missing=`."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import (
    FILLED,
    INVALID,
    MISSING,
    PLAIN,
    Codes,
    as_grouped_number,
    code_of,
    codes_of,
    folded,
    is_blank,
)
from fastrecon.tables.threshold import Threshold, number_of, numbers_of

NEGATIVE = "<0"
_BOUND = re.compile(r"([<>≤≥])(=?) ?(.+)")


def key_of(cell: object) -> Any:
    """What two cells share if they say the same: -999 and "-999.0", or "X" and "x"."""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if is_blank(cell):
        return ""
    if isinstance(cell, Real | Decimal):
        return cell
    text = folded(cell.decode(errors="replace") if isinstance(cell, bytes) else cell)
    number = as_grouped_number(text)
    return (text or str(cell).strip()) if number is None else number


def each_cell(
    test: Callable[[Any], Any], cells: NDArray[Any], dtype: Any = np.bool_
) -> NDArray[Any]:
    """The answer for every cell of an array. Each different text is asked about once."""
    flat = cells.ravel().tolist()
    known = {text: test(text) for text in {cell for cell in flat if isinstance(cell, str)}}
    answers = (known[cell] if isinstance(cell, str) else test(cell) for cell in flat)
    return np.fromiter(answers, dtype, len(flat)).reshape(cells.shape)


def are_blank(cells: NDArray[Any]) -> NDArray[np.bool_]:
    """Which cells are empty. In a frame those are NaN; a masked one is unobserved, not empty."""
    if isinstance(cells, np.ma.MaskedArray):
        return are_blank(cells.data) & ~np.ma.getmaskarray(cells)
    return cells != cells if cells.dtype.kind in "biufmM" else each_cell(is_blank, cells)


def as_list(given: Any) -> list[Any]:
    """An option that is one value, or several."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if is_several else [given]


def bound_of(cell: object) -> float | None:
    """For "<5", the number just under 5; for ">5", that just over it."""
    match = _BOUND.fullmatch(folded(cell))
    if not match or (number := as_grouped_number(match[3])) is None:
        return None
    is_strict = match[1] in "<>" and not match[2]
    return (
        math.nextafter(number, -math.inf if match[1] == "<" else math.inf) if is_strict else number
    )


@dataclass(frozen=True)
class Meanings:
    """blank_is_zero: an empty cell is 0. missing: the keys of the further unobserved cells."""

    blank_is_zero: bool = False
    missing: frozenset[Any] = frozenset()

    @classmethod
    def of(cls, blank: Any, missing: Any) -> "Meanings":
        """From the options of the readers."""
        if blank is not None and blank is not False and key_of(blank) != 0:
            raise InputError(
                f"blank must be 0, or None if an empty cell is unobserved, not {blank!r}"
            )
        codes = [] if missing is None else as_list(missing)
        if odd := [code for code in codes if not isinstance(code, str | Real | None)]:
            raise InputError(f"missing must be a list of texts and numbers, not of {odd[0]!r}")
        keys = frozenset(map(key_of, codes))
        if blank is not None and "" in keys:
            raise InputError(
                "blank= says that an empty cell is 0, but missing= that it is unobserved"
            )
        return cls(blank is not None, keys)

    @property
    def settles_blanks(self) -> bool:
        return self.blank_is_zero or "" in self.missing

    def is_missing(self, cell: object) -> bool:
        """Whether `missing=` names this cell."""
        if not self.missing:
            return False
        key = key_of(cell)
        return key in self.missing or (
            NEGATIVE in self.missing and isinstance(key, Real) and key < 0
        )

    def are_missing(self, cells: NDArray[Any]) -> NDArray[np.bool_]:
        cells = np.ma.getdata(cells)
        if cells.dtype.kind not in "biuf":
            return each_cell(self.is_missing, cells)
        numbers = np.array([key for key in self.missing if not isinstance(key, str)], np.float64)
        with np.errstate(over="ignore"):  # As a float32, -999.9 is another number.
            numbers = numbers.astype(cells.dtype) if cells.dtype.kind == "f" else numbers
        return np.isin(cells, numbers) | ((cells < 0) & (NEGATIVE in self.missing))

    def code_of_state(self, cell: object) -> int:
        return MISSING if self.is_missing(cell) else code_of(cell)

    def code_of_measurement(self, cell: object) -> int:
        """Enough of a code to tell measurements from the names above them."""
        number = math.nan if self.is_missing(cell) else number_of(cell)
        if math.isinf(number):
            return INVALID if bound_of(cell) is None else PLAIN
        return MISSING if math.isnan(number) else PLAIN

    def codes(self, cells: NDArray[Any]) -> Codes:
        """The states in some cells."""
        codes = codes_of(cells)
        if self.blank_is_zero:
            codes[are_blank(cells)] = FILLED
        if self.missing:
            codes[self.are_missing(cells)] = MISSING
        return codes

    def numbers(self, cells: NDArray[Any], threshold: Threshold | None) -> NDArray[Any]:
        """NaN if unobserved, and infinite if no number. "<5" is one if the threshold decides it."""
        numbers = numbers_of(cells)
        if self.blank_is_zero:
            numbers = np.where(are_blank(cells), 0, numbers)
        if self.missing:
            numbers = np.where(self.are_missing(cells), np.nan, numbers)
        if threshold and cells.dtype.kind not in "biuf" and (is_odd := np.isinf(numbers)).any():

            def decided(cell: object) -> float:
                bound, is_upper = bound_of(cell), folded(cell).startswith(("<", "≤"))
                return (
                    math.inf if bound is None or not threshold.decides(bound, is_upper) else bound
                )

            numbers[is_odd] = each_cell(decided, np.ma.getdata(cells)[is_odd], np.float64)
        return numbers
