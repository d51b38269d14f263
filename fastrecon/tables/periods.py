"""Days, weeks, months and quarters numbered within their year: 202013, 2020-W13, 2020Q1."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]

_YEARS = range(1800, 2101)
_NUMBERED = re.compile(
    r"([0-9]{4})(?:[-_/ ]|[-_/, ]*(w|wk|week|kw|ew|m|q)[-_ ]?)([0-9]{1,2})", re.IGNORECASE
)
_MONDAY, _SUNDAY = np.datetime64("1970-01-05"), np.datetime64("1970-01-04")


def unit_named(name: Any) -> str | None:
    """Which of week, epiweek, month and date a column's name speaks of, if any."""
    text = str(name).casefold()
    if re.search("week|woche|semaine|semana|settimana", text):
        return "epiweek" if re.search("epi|mmwr", text) else "week"
    if re.search("month|monat|mois", text):
        return "month"
    return "date" if re.search("date|datum|fecha|onset", text) else None


def compact_dates(numbers: Numbers, unit: str | None) -> NDArray[Any] | None:
    """The dates, if all the numbers spell one in the same way: 20200130, 202013 or 202001."""
    low, high = int(numbers.min()), int(numbers.max())
    if low // 100 in _YEARS and high // 100 in _YEARS:
        return _first_days(numbers // 100, numbers % 100, unit)
    if low // 10_000 in _YEARS and high // 10_000 in _YEARS:
        return dates_of(numbers // 10_000, numbers // 100 % 100, numbers % 100)
    return None


def serial_dates(days: NDArray[Any]) -> NDArray[Any]:
    """As spreadsheets count days, with a fraction for the time of day."""
    return np.datetime64("1899-12-30") + np.round(days * 86_400).astype("m8[s]")


def numbered_dates(texts: list[str], unit: str | None) -> NDArray[Any] | None:
    """The first day of each period, if all the texts are a year and a number within it."""
    matches = _NUMBERED.fullmatch(texts[0]) and list(map(_NUMBERED.fullmatch, texts))
    found = [match.groups("") for match in matches or () if match]
    letters = {letter.lower() for _, letter, _ in found}
    if len(found) < len(texts) or len(letters) > 1:
        return None
    years, numbers = (np.array([int(parts[k]) for parts in found]) for k in (0, 2))
    if letters == {"q"}:
        return dates_of(years, 3 * numbers - 2, 1)
    if letters != {""}:
        unit = "month" if letters == {"m"} else "epiweek" if unit == "epiweek" else "week"
    elif len(set(years)) > 1 and ((years + 1) % 100 == numbers).all():
        return dates_of(years, 1, 1)  # Seasons, such as 2019-20.
    return _first_days(years, numbers, unit)


def _first_days(years: Numbers, numbers: Numbers, unit: str | None) -> NDArray[Any] | None:
    """With no unit, they are months if they can be. A lone 13 among years of months is a slip."""
    unit = None if unit == "date" else unit
    beyond = len(np.unique(numbers[numbers > 12]))
    if unit == "month" or (unit is None and beyond <= (np.ptp(years) > 0 and numbers.max() == 13)):
        return dates_of(years, numbers, 1)
    if numbers.min() < (unit is None) or numbers.max() > 53:
        return None
    counts, start = counted_weeks(years, numbers, sunday_first=unit == "epiweek")
    return start + 7 * (counts - 1)


def dates_of(years: Numbers, months: Any, days: Any) -> NDArray[Any] | None:
    """None if any of them does not exist."""
    firsts = ((years - 1970) * 12 + months - 1).astype("M8[M]")
    dates = firsts.astype("M8[D]") + (days - 1)
    exist = (months >= 1) & (months <= 12) & (dates.astype("M8[M]") == firsts)
    return dates if exist.all() else None


def _week_one(years: Numbers, weekday: np.datetime64) -> NDArray[Any]:
    """The first day of the week that holds 4 January."""
    fourth = (years - 1970).astype("M8[Y]").astype("M8[D]") + 3
    return fourth - (fourth - weekday).astype(np.int64) % 7


def counted_weeks(
    years: Numbers, weeks: Numbers, *, sunday_first: bool = False
) -> tuple[Numbers, np.datetime64]:
    """The weeks counted on from week 1 of the first year, and the day on which that began.

    ISO weeks start on Monday and epidemiological (MMWR) weeks on Sunday, and they have a week 53 in
    different years. Of those that have all the weeks, the one that leaves fewer gaps is taken.
    """
    distinct, index = np.unique(years, return_inverse=True)
    readings = []
    for weekday in (_SUNDAY, _MONDAY) if sunday_first else (_MONDAY, _SUNDAY):
        starts, ends = _week_one(distinct, weekday), _week_one(distinct + 1, weekday)
        if weeks.min() >= 1 and (starts[index] + 7 * (weeks - 1) < ends[index]).all():
            readings.append(((starts - starts[0]).astype(np.int64)[index] // 7 + weeks, starts[0]))
    if not readings:
        return counted_on(years, weeks, 52), _week_one(distinct, _MONDAY)[0]
    return min(readings, key=lambda each: np.count_nonzero(np.diff(np.unique(each[0])) > 1))


def counted_on(years: Numbers, numbers: Numbers, length: int) -> Numbers:
    """Periods counted on from the first year. A year has `length`, or as many as it shows."""
    distinct, index = np.unique(years, return_inverse=True)
    lasts, firsts = (
        np.full(len(distinct), length - (0 in numbers and length < 52)),
        distinct * 0 + 1,
    )
    np.maximum.at(lasts, index, numbers)
    np.minimum.at(firsts, index, numbers)
    leaps = lasts[:-1] + 1 - firsts[1:] + length * (np.diff(distinct) - 1)
    return np.append(0, np.cumsum(leaps))[index] + numbers


def counted_days(years: Numbers, days: Numbers) -> Numbers:
    """Days of the year, counted on from the first year."""
    starts = (years - 1970).astype("M8[Y]").astype("M8[D]")
    return (starts - starts.min()).astype(np.int64) + days
