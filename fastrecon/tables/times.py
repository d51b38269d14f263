"""Times and run labels as people write them, turned into arrays."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import GROUPED, as_grouped_number, folded, is_blank
from fastrecon.tables.messages import shown

# Names the place of the value at an index.
Place = Callable[[int], str]

_COUNTED = re.compile(r"(?:t|time|step|day|week|wave|month|year|round)[ _]?(?=[0-9]+$)")
_CLOCK = re.compile(
    r"(?:([0-9]{1,6}) days?,? )?([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9.]+))? ?([AaPp][Mm])?"
)
# With four decimals, a point groups no digits.
_FRACTION = re.compile(r"[0-9]+\.[0-9]{4,}")
_DAYS = [
    *("%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y", "%y/%m/%d"),
    *(sep.join(order) for sep in "/-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))),
    *("%d/%m/%y", "%m/%d/%y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %Y", "%B %Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%A, %B %d, %Y"),
]
_HOURS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]
_EXACT_FLOATS = 2**53


def as_times(values: NDArray[Any], place: Place, date_format: str | None = None) -> NDArray[Any]:
    """A new array of int64, float64, datetime64 or timedelta64."""
    if values.dtype.kind not in "iufmM" or (date_format and values.dtype.kind in "iu"):
        values = _parsed(values.tolist(), place, date_format)
    if not (finite := np.isfinite(values)).all():
        first = int(finite.argmin())
        raise InputError(f"{place(first)}: the time is missing ({values[first]})")
    if values.dtype.kind in "mM":
        return values.copy()
    exact = _EXACT_FLOATS if values.dtype.kind == "f" else 2**62
    is_whole = (
        values % 1 == 0
    ).all() and -exact < values.min().item() <= values.max().item() < exact
    return values.astype(np.int64 if is_whole else np.float64)


def as_times_like(
    example: Any, values: NDArray[Any], name: str, date_format: str | None = None
) -> NDArray[Any]:
    """The times of an option, which must be of the same kind as those of the data."""
    try:
        times = as_times(values, lambda _: name)
    except InputError:
        times = as_times(values, lambda _: name, date_format)
    kinds = {times.dtype.kind, example.dtype.kind}
    if len(kinds) > 1 and kinds != {"i", "f"}:
        raise InputError(f"{name} must be a time like {shown(example)}, not {shown(values[0])}")
    return times


def kind_of_time(cell: Any) -> str | None:
    """ "number", "clock" or "date", even if the order of day and month is in doubt; or None."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return "date" if isinstance(cell, np.datetime64) else "clock"
    try:
        kind = _parsed([cell], str, None).dtype.kind
    except InputError:
        return "date" if _formats_for(str(cell)) else None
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


def _parsed(cells: list[Any], place: Place, date_format: str | None) -> NDArray[Any]:
    if date_format is None:  # A table may have millions of plain numbers.
        with suppress(ValueError, TypeError, OverflowError):
            if any(map(_FRACTION.fullmatch, cells[:100])):
                return np.array(list(map(float, cells)))
            if "".join(cells).isdecimal():
                return np.array(list(map(int, cells)), np.int64)
    for index, cell in enumerate(cells):
        if is_blank(cell):
            raise InputError(f"{place(index)}: the time is missing")
    if all(isinstance(cell, dt.date) for cell in cells):
        return _as_dates(cells)
    if all(isinstance(cell, dt.timedelta) for cell in cells):
        return np.array(cells, "timedelta64[us]")
    texts = [
        (c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in cells
    ]
    if date_format is not None:
        return _dates_by([date_format], texts, place)
    if isinstance(cells[0], Real | Decimal) or _number(texts[0]) is not None:
        return _numbers(texts, place)
    if _CLOCK.fullmatch(texts[0]):
        return np.array(_each(_duration, texts, place, "a time of day"), "timedelta64[us]")
    with suppress(ValueError):
        _iso_date(texts[0])
        return _as_dates(_each(_iso_date, texts, place, "a date such as 2024-01-31"))
    if formats := _formats_for(texts[0]):
        return _dates_by(formats, texts, place)
    raise InputError(
        f"{place(0)}: {shown(texts[0])} is not a time; use numbers, or dates such as 2024-01-31, "
        "or give the dates' pattern with date_format= (--date-format)"
    )


def _each(parse: Callable[[str], Any], texts: list[str], place: Place, kind: str) -> list[Any]:
    parsed = []
    for index, text in enumerate(texts):
        try:
            value = parse(text)
        except (ValueError, re.error):
            value = None
        if value is None:
            raise InputError(f"{place(index)}: the time {shown(text)} is not {kind}")
        parsed.append(value)
    return parsed


def _number(text: str) -> int | float | None:
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    return as_grouped_number(_COUNTED.sub("", folded(text).removeprefix("'")))


def _ungrouped(text: str) -> int:
    return int(re.sub("[^-0-9]", "", text))


def _numbers(texts: list[str], place: Place) -> NDArray[Any]:
    numbers = _each(_number, texts, place, "a number")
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


def _iso_date(text: str) -> dt.datetime:
    return dt.datetime.fromisoformat(text.upper().replace(" UTC", "Z"))


def _as_dates(dates: list[Any]) -> NDArray[Any]:
    """In UTC where a zone is given, and in days if every one is a midnight."""
    exact = np.array(
        [d.replace(tzinfo=None) if hasattr(d, "tzinfo") else d for d in dates], "M8[us]"
    )
    offsets = [(hasattr(date, "tzinfo") and date.utcoffset()) or 0 for date in dates]
    exact -= np.array(offsets, "m8[us]")
    days = exact.astype("datetime64[D]")
    return days if (days == exact).all() else exact


def _formats_for(text: str) -> list[str]:
    formats = []
    for day, hour in product(_DAYS, _HOURS if ":" in text else [""]):
        with suppress(ValueError):
            dt.datetime.strptime(text, day + hour)
            formats.append(day + hour)
    return formats


def _dates_by(formats: list[str], texts: list[str], place: Place) -> NDArray[Any]:
    """The dates, if all the formats that fit every one of them agree."""
    readings, errors = {}, []
    for form in formats:

        def parse(text: str, form: str = form) -> dt.datetime:
            return dt.datetime.strptime(text, form)

        try:
            readings[form] = _as_dates(_each(parse, texts, place, f"a date of the form {form}"))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    (form, dates), *others = readings.items()
    for other, other_dates in others:
        if (differs := dates != other_dates).any():
            first = int(differs.argmax())
            raise InputError(
                f"{place(first)}: the date {shown(texts[first])} is ambiguous, {dates[first]} or "
                f"{other_dates[first]}; choose with date_format={form!r} or {other!r} "
                "(--date-format)"
            )
    return dates
