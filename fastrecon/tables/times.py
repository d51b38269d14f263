"""Times and run labels as people write them, turned into arrays."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import DAY, size_of_step
from fastrecon.tables.cells import GROUPED, as_grouped_number, folded, is_blank
from fastrecon.tables.dates import (
    Place,
    as_dates,
    dates_by,
    each_parsed,
    formats_for,
    in_days_if_whole,
    iso_date,
)
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.periods import compact_dates, numbered_dates, serial_dates, unit_named

_COUNTED = re.compile(r"(?:t|time|step|day|week|wave|month|year|round)[ _]?(?=[0-9]+$)")
_CLOCK = re.compile(
    r"(?:([0-9]{1,6}) days?,? )?([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9.]+))? ?([AaPp][Mm])?"
)
# With four decimals, a point groups no digits.
_FRACTION = re.compile(r"[0-9]+\.[0-9]{4,}")
_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+")
_ISO_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9:.]+Z?")
_EXACT_FLOATS = 2**53
SERIAL = "excel"
# From 1980 to 2050.
_SERIAL_DAYS = (29_221, 54_789)


@dataclass(frozen=True)
class Spelling:
    """How the times are written.

    pattern: the user's `date_format`.
    are_numbers: 20200130 is a number, and no date.
    unit: of 2020-03 and 202003, if the column's name says "week" or "month".
    is_local: a zone's offset is dropped, not subtracted. None: if all share their time of day.
    """

    pattern: str | None = None
    are_numbers: bool = False
    unit: str | None = None
    is_local: bool | None = False

    @classmethod
    def of(cls, date_format: str | None, step: Any, *, of_events: bool = False) -> "Spelling":
        """A step that is a plain number says that the times are. Days are those on the clock."""
        is_local = None if of_events and step is None else False
        with suppress(InputError):
            size_of_step(step, is_dated=False)
            return cls(date_format, are_numbers=True)
        with suppress(InputError):
            seconds = size_of_step(step, is_dated=True)
            is_local = of_events and (seconds % DAY == 0 or seconds > 28 * DAY)
        return cls(date_format, is_local=is_local)

    def under(self, name: Any) -> "Spelling":
        """For the column of this name."""
        return replace(self, unit=unit_named(name))


ANY = Spelling()


def as_times(values: NDArray[Any], place: Place, spelling: Spelling | None = ANY) -> NDArray[Any]:
    """A new array of int64, float64, datetime64 or timedelta64. No spelling: numbers stay so."""
    pattern = spelling and spelling.pattern
    if pattern == SERIAL:
        days = as_times(values, place, None)
        if days.dtype.kind not in "if" or not 0 < days.min() <= days.max() < 1e6:
            raise InputError(f"{place(0)}: these are not a spreadsheet's serial days")
        return in_days_if_whole(serial_dates(days))
    if values.dtype.kind == "T" and not pattern:
        values = _parsed_at_once(values)
    if values.dtype.kind == "f" and pattern and (values % 1 == 0).all() and values.max() < 1e14:
        values = values.astype(np.int64)
    if values.dtype.kind not in "iufmM" or (pattern and values.dtype.kind in "iu"):
        values = _parsed(values.tolist(), place, spelling or ANY)
    if not (finite := np.isfinite(values)).all():
        first = int(finite.argmin())
        raise InputError(f"{place(first)}: the time is missing ({values[first]})")
    if values.dtype.kind in "mM":
        return values.copy()
    is_named = spelling and spelling.unit == "date" and not spelling.are_numbers
    if is_named and _SERIAL_DAYS[0] <= values.min() <= values.max() <= _SERIAL_DAYS[1]:
        warn(
            f"{place(0)}: {shown(values[0])} was read as a number. If it is a spreadsheet's serial "
            f"day, pass date_format={SERIAL!r} (--date-format); if not, a number as step= (--step)"
        )
    exact = _EXACT_FLOATS if values.dtype.kind == "f" else 2**62
    is_small = -exact < values.min().item() <= values.max().item() < exact
    if not (is_small and (values % 1 == 0).all()):
        return values.astype(np.float64)
    numbers = values.astype(np.int64)
    if spelling is None or (dates := compact_dates(numbers, spelling.unit)) is None:
        return numbers
    if spelling.are_numbers and np.ptp(numbers // 100):
        warn(
            f"{place(0)}: {numbers[0]} looks like a date, but is read as a number, since the step "
            "is one. If it is a date, leave out step= (--step), or give one such as '7 days'"
        )
    return numbers if spelling.are_numbers else dates


def as_times_like(
    example: Any, values: NDArray[Any], name: str, spelling: Spelling = ANY
) -> NDArray[Any]:
    """The times of an option, which must be of the same kind as those of the data."""
    is_date = example.dtype.kind == "M"
    try:
        times = as_times(
            values, lambda _: name, replace(spelling, pattern=None) if is_date else None
        )
    except InputError:
        times = as_times(values, lambda _: name, spelling)
    if is_date and spelling.pattern:
        with suppress(InputError):
            times = as_times(values, lambda _: name, spelling)
    kinds = {times.dtype.kind, example.dtype.kind}
    if len(kinds) > 1 and kinds != {"i", "f"}:
        choice = "'common' or " * (name in ("start", "end"))
        raise InputError(
            f"{name} must be {choice}a time like {shown(example)}, not {shown(values[0])}"
        )
    return times


def _parsed_at_once(texts: NDArray[Any]) -> NDArray[Any]:
    """NumPy reads millions of plain numbers and ISO times with no Python object for each."""
    sample = texts[:: -(-len(texts) // 1000)].tolist()
    with suppress(ValueError, OverflowError):
        if all(text.isdecimal() for text in sample):
            return texts.astype(np.int64)
    with suppress(ValueError):
        if any(_DECIMAL.fullmatch(text) and not GROUPED.fullmatch(text) for text in sample):
            return texts.astype(np.float64)
        plain = np.strings.rstrip(texts, "Z") if sample[0].endswith("Z") else texts
        if all(map(_ISO_TIME.fullmatch, sample)) and not _has_zone(plain):
            return in_days_if_whole(plain.astype("M8[us]"))
    return texts


def _has_zone(texts: NDArray[Any]) -> bool:
    return any((np.strings.find(texts, mark, 10) >= 0).any() for mark in "+-Z")


def kind_of_time(cell: Any) -> str | None:
    """ "number", "clock" or "date", even if the order of day and month is in doubt; or None."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return "date" if isinstance(cell, np.datetime64) else "clock"
    try:
        kind = _parsed([cell], str, ANY).dtype.kind
    except InputError:
        return "date" if formats_for(str(cell)) else None
    return {"M": "date", "m": "clock"}.get(kind, "number")


def are_times(values: Any) -> bool:
    """Whether the first few look like times."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufmM":
        return True
    return all(map(kind_of_time, values[:3]))


def as_runs(values: NDArray[Any], place: Place) -> NDArray[Any]:
    """A new array of numbers or of text."""
    if values.dtype.kind in "biu":
        return values.astype(np.int64)
    labels = list(values) if values.dtype.kind in "mM" else values.tolist()
    for index, label in enumerate(labels):
        if is_blank(label):
            raise InputError(f"{place(index)}: the run is missing; name it in every row")
    texts = np.array([str(label).strip() for label in labels])
    distinct, inverse = np.unique(texts, return_inverse=True)
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0+)?", text) for text in distinct):
        numbers = np.array([int(re.split("[.,]", text)[0]) for text in distinct])
        return numbers[inverse]
    return texts


def _parsed(cells: list[Any], place: Place, spelling: Spelling) -> NDArray[Any]:
    if spelling.pattern is None:  # A table may have millions of plain numbers.
        with suppress(ValueError, TypeError, OverflowError):
            if any(map(_FRACTION.fullmatch, cells[:100])):
                return np.array(list(map(float, cells)))
            if "".join(cells).isdecimal():
                return np.array(list(map(int, cells)), np.int64)
    for index, cell in enumerate(cells):
        if is_blank(cell):
            raise InputError(f"{place(index)}: the time is missing")
    if all(isinstance(cell, dt.date) for cell in cells):
        return as_dates(cells, spelling.is_local)
    if all(isinstance(cell, dt.timedelta) for cell in cells):
        return np.array(cells, "timedelta64[us]")
    texts = [
        (c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in cells
    ]
    if spelling.pattern is not None:
        return dates_by([spelling.pattern], texts, place, spelling.is_local)
    if (dates := numbered_dates(texts, spelling.unit)) is not None:
        return dates
    if isinstance(cells[0], Real | Decimal) or _number(texts[0]) is not None:
        return _numbers(texts, place)
    if _CLOCK.fullmatch(texts[0]):
        return np.array(each_parsed(_duration, texts, place, "a time of day"), "timedelta64[us]")
    with suppress(ValueError):
        iso_date(texts[0])
        return as_dates(
            each_parsed(iso_date, texts, place, "a date such as 2024-01-31"), spelling.is_local
        )
    if formats := formats_for(texts[0]):
        return dates_by(formats, texts, place, spelling.is_local)
    raise InputError(
        f"{place(0)}: {shown(texts[0])} is not a time; use numbers, or dates such as 2024-01-31, "
        "or give the dates' pattern with date_format= (--date-format)"
    )


def _number(text: str) -> int | float | None:
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    return as_grouped_number(_COUNTED.sub("", folded(text).removeprefix("'")))


def _ungrouped(text: str) -> int:
    return int(re.sub("[^-0-9]", "", text))


def _numbers(texts: list[str], place: Place) -> NDArray[Any]:
    numbers = each_parsed(_number, texts, place, "a number")
    fractions = [k for k, number in enumerate(numbers) if isinstance(number, float)]
    # After 999, 1.000 is a thousand: a format with three decimals would have written 999.000.
    if len(fractions) < len(texts) and all(GROUPED.fullmatch(texts[k]) for k in fractions):
        for index in fractions:
            numbers[index] = _ungrouped(texts[index])
    array = np.array(numbers)
    return array.astype(np.float64) if array.dtype.kind == "O" else array


def _duration(text: str) -> dt.timedelta | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds = map(float, match.groups("0")[:4])
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "pm")
    return dt.timedelta(days, hours=hours, minutes=minutes, seconds=seconds)
