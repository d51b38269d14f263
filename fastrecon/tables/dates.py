"""Dates in ISO form, or in any of the usual orders of day, month and year."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.messages import shown

# Names the place of the value at an index.
Place = Callable[[int], str]


_DAYS = [
    *("%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y", "%y/%m/%d"),
    *(sep.join(order) for sep in "/-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))),
    *("%d/%m/%y", "%m/%d/%y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %Y", "%B %Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%A, %B %d, %Y"),
]
_HOURS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]


def each_parsed(
    parse: Callable[[str], Any], texts: list[str], place: Place, kind: str
) -> list[Any]:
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


def iso_date(text: str) -> dt.datetime:
    return dt.datetime.fromisoformat(text.upper().replace(" UTC", "Z"))


def as_dates(dates: list[Any], is_local: bool | None) -> NDArray[Any]:
    """In UTC where a zone is given, unless they are to be local."""
    exact = np.array(
        [d.replace(tzinfo=None) if hasattr(d, "tzinfo") else d for d in dates], "M8[us]"
    )
    if not (is_local or (is_local is None and share_time_of_day(exact))):
        offsets = [(hasattr(date, "tzinfo") and date.utcoffset()) or 0 for date in dates]
        exact -= np.array(offsets, "m8[us]")
    return in_days_if_whole(exact)


def share_time_of_day(dates: NDArray[Any]) -> bool:
    return not np.ptp(dates - dates.astype("M8[D]"))


def in_days_if_whole(exact: NDArray[Any]) -> NDArray[Any]:
    days = exact.astype("datetime64[D]")
    return days if (days == exact).all() else exact


def formats_for(text: str) -> list[str]:
    formats = []
    for day, hour in product(_DAYS, _HOURS if ":" in text else [""]):
        with suppress(ValueError):
            dt.datetime.strptime(text, day + hour)
            formats.append(day + hour)
    return formats


def _parser(form: str) -> Callable[[str], dt.datetime]:
    """`strptime` ignores a week that comes without a weekday, so it is given the week's first."""
    codes, weekday = set(re.findall("%(.)", form)), ""
    if "V" in codes:
        form = form.replace("%Y", "%G")
    if codes & set("UVW") and not codes & set("aAwudj"):
        form, weekday = form + "|%w", "|0" if "U" in codes else "|1"
    return lambda text: dt.datetime.strptime(text + weekday, form)


def dates_by(
    formats: list[str], texts: list[str], place: Place, is_local: bool | None
) -> NDArray[Any]:
    """The dates, if all the formats that fit every one of them agree."""
    readings, errors = {}, []
    for form in formats:
        try:
            dates = each_parsed(_parser(form), texts, place, f"a date of the form {form}")
            readings[form] = as_dates(dates, is_local)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    (form, first_dates), *others = readings.items()
    for other, other_dates in others:
        if (differs := first_dates != other_dates).any():
            first = int(differs.argmax())
            raise InputError(
                f"{place(first)}: the date {shown(texts[first])} is ambiguous, "
                f"{first_dates[first]} or {other_dates[first]}; choose with date_format={form!r} "
                f"or {other!r} (--date-format)"
            )
    return first_dates
