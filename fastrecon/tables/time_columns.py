"""The time of each row, where a table has several columns that could give it.

They are either parts of one time (a date and a time of day, a year and a week), or rivals (a
wave and the date of the interview).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import TOLERANCE, intervals
from fastrecon.tables.columns import CALENDAR, plain
from fastrecon.tables.gathering import Column, combinations
from fastrecon.tables.messages import shown
from fastrecon.tables.roles import Roles
from fastrecon.tables.times import as_times, kind_of_time

_WEEKS = 52


def time_columns(roles: Roles) -> list[int]:
    """Every column that may hold the time or a part of it, the likeliest first."""
    found = [*roles.candidates.get("time", ()), *roles.candidates.get("clock", ())]
    return list(dict.fromkeys([roles["time"], *found])) if "time" in roles else []


def as_time_column(column: Column, date_format: str | None = None) -> Column:
    """With times for values, in rising order."""
    return column.meaning(as_times(column.values, column.place_of_value, date_format))


def joined_time(
    roles: Roles,
    columns: Mapping[int, Column],
    date_format: str | None,
    is_enough: Callable[[Column], bool],
) -> Column | None:
    """The times, if they are written in parts. `is_enough`: a column tells the rows apart."""
    main, found = roles["time"], [k for k in time_columns(roles) if k in columns]
    kinds = {k: kind_of_time(columns[k].values[0]) for k in found}
    varied = [k for k in found if len(columns[k].values) > 1]
    date = next((k for k in varied if kinds[k] == "date"), None)
    clock = next((k for k in varied if kinds[k] == "clock"), roles.get("clock"))
    if roles.is_said("clock") and "clock" in roles:
        date, clock = main, roles["clock"]
    elif date is not None and clock == main and is_enough(columns[date]):
        roles["time"], clock = date, None
    elif date == main and is_enough(columns[main]):
        clock = None
    roles.pop("clock", None)
    if date is not None and clock is not None and clock in columns and main in (date, clock):
        days = as_time_column(columns[date], date_format)
        if days.values.dtype.kind != "M" or (days.values == days.values.astype("M8[D]")).all():
            roles.update(time=date, clock=clock)
            return _sum(_with_clock, days, as_time_column(columns[clock]))
    if roles.is_said("time") or kinds[main] != "number":
        return None
    units = {CALENDAR.get(plain(roles.name(k))): k for k in found if kinds[k] == "number"}
    return _with_year(roles, units, columns)


def _with_year(
    roles: Roles, units: Mapping[str | None, int], columns: Mapping[int, Column]
) -> Column | None:
    """Days, weeks or months that start again with each month or year."""
    main = roles["time"]
    larger = ("year", "month") if units.get("day") == main and "month" in units else ("year",)
    if main not in map(units.get, ("day", "week", "month")) or not units.keys() >= set(larger):
        return None
    *outer, inner = parts = [
        as_time_column(columns[k]) for k in (*(units[u] for u in larger), main)
    ]
    if any(part.values.dtype.kind != "i" for part in parts):
        return None
    is_later = combinations(outer) > combinations(outer).min()
    if inner.cells[is_later].min(initial=2) > 1:
        return None
    roles.update({unit: units[unit] for unit in larger})
    return _sum(_as_date if "month" in larger else _counted_on, *parts)


def _sum(add: Callable[..., NDArray[Any]], *parts: Column) -> Column:
    _, firsts, index = np.unique(combinations(parts), return_index=True, return_inverse=True)
    try:
        times = add(*(part.values[part.index[firsts]] for part in parts))
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{parts[0].place(0)}: the parts of the time do not fit: {error}"
        ) from None
    return replace(parts[0], index=index).meaning(times)


def _with_clock(days: NDArray[Any], clock: NDArray[Any]) -> NDArray[Any]:
    if clock.dtype.kind != "m":
        if not 0 <= clock.min() <= clock.max() <= 24:
            raise ValueError("an hour must be between 0 and 24")
        clock = np.round(clock * 3600).astype("m8[s]")
    return (days.astype("M8[us]") if days.dtype.kind == "M" else days.astype("m8[D]")) + clock


def _as_date(years: NDArray[Any], months: NDArray[Any], days: NDArray[Any]) -> NDArray[Any]:
    texts = map("{:04}-{:02}-{:02}".format, years, months, days)
    return np.array(list(texts), "M8[D]")


def _counted_on(years: NDArray[Any], weeks: NDArray[Any]) -> NDArray[Any]:
    """Weeks, or the like, counted from the first year. Only some years have a week 53."""
    distinct, index = np.unique(years, return_inverse=True)
    lengths = np.full(len(distinct), min(weeks.max(), _WEEKS))
    np.maximum.at(lengths, index, weeks)
    lengths += 1 - weeks.min()
    return np.append(0, np.cumsum(lengths[:-1] * np.diff(distinct)))[index] + weeks


def doubt_rivals(
    roles: Roles, columns: Mapping[int, Column], time: Column, run: Column | None
) -> None:
    """Warn if the times have gaps, where another column counts on without any."""
    for rival in time_columns(roles):
        if rival in roles.values() or rival not in columns:
            continue
        try:
            counts = as_time_column(columns[rival])
        except InputError:
            continue
        steps = np.unique(combinations([run or time, time]), return_index=True)[1]
        within = np.diff(run.index[steps]) == 0 if run else slice(None)
        gaps = intervals(time.values[time.index[steps]])[within]
        is_uneven = len(gaps) and gaps.max() > (1 + 2 * TOLERANCE) * gaps.min()
        is_counting = counts.values.dtype.kind == "i" and is_uneven
        if is_counting and (np.diff(counts.values[counts.index[steps]])[within] == 1).all():
            roles.doubt(
                f"the times in {shown(roles.name(roles['time']))} have gaps, which break the "
                f"series, but those in {shown(roles.name(rival))} have none",
                time=rival,
            )
