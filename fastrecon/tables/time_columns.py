"""The time of each row, where a table has several columns that could give it.

They are either parts of one time (a date and a time of day, a year and a week), or rivals (a
wave and the date of the interview).
"""

import re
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
from fastrecon.tables.periods import counted_days, counted_on, counted_weeks, dates_of
from fastrecon.tables.roles import Roles
from fastrecon.tables.times import ANY, Spelling, as_times, kind_of_time

_IN_A_YEAR = {"day": 366, "week": 53, "month": 12, "quarter": 4}


def time_columns(roles: Roles) -> list[int]:
    """Every column that may hold the time or a part of it, the likeliest first."""
    found = [*roles.candidates.get("time", ()), *roles.candidates.get("clock", ())]
    return list(dict.fromkeys([roles["time"], *found])) if "time" in roles else []


def year_columns(roles: Roles) -> list[int]:
    """The unused columns that may complete a week or month that the user named as the time."""
    is_part = roles.is_said("time") and "time" in roles and _unit(roles, roles["time"])
    return [k for k in roles.unused if _unit(roles, k) in ("year", "month")] if is_part else []


def as_time_column(column: Column, spelling: Spelling | None = ANY) -> Column:
    """With times for values, in rising order."""
    times = column.meaning(as_times(column.values, column.place_of_value, spelling))
    return replace(times, written=lambda row: str(column.values[column.index[row]]))


def joined_time(
    roles: Roles,
    columns: Mapping[int, Column],
    spelling: Spelling,
    is_enough: Callable[[Column], bool],
) -> Column | None:
    """The times, if they are written in parts. `is_enough`: a column tells the rows apart."""
    main, found = roles["time"], [k for k in time_columns(roles) if k in columns]
    kinds = {k: _kind(columns[k]) for k in found}
    if roles.is_said("year") and "year" in roles:
        if kinds[main] != "number" or _kind(columns[roles["year"]]) == "date":
            roles.update(clock=main, time=roles.pop("year"))  # A date and a time of day.
            days = as_time_column(columns[roles["time"]], spelling)
            return _sum(_with_clock, days, as_time_column(columns[main], None))
        return _within_year(roles, columns, [roles[k] for k in ("year", "month") if k in roles])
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
        days = as_time_column(columns[date], spelling)
        if days.values.dtype.kind != "M" or (days.values == days.values.astype("M8[D]")).all():
            roles.update(time=date, clock=clock)
            return _sum(_with_clock, days, as_time_column(columns[clock], None))
    if kinds[main] != "number":
        return None
    if roles.is_said("time"):
        if is_enough(columns[main]):
            return None
        found = list(columns)
    numbered = [k for k in found if _kind(columns[k]) == "number"]
    return _with_year(roles, {_unit(roles, k): k for k in numbered}, columns)


def _kind(column: Column) -> str | None:
    kind = kind_of_time(cell := column.values[0])
    is_date = kind == "number" and re.fullmatch(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9]", str(cell))
    return "date" if is_date else kind


def _unit(roles: Roles, column: int) -> str | None:
    return CALENDAR.get(plain(roles.name(column)))


def _with_year(
    roles: Roles, units: Mapping[str | None, int], columns: Mapping[int, Column]
) -> Column | None:
    """Days, weeks or months that start again with each month or year."""
    main = roles["time"]
    larger = ("year", "month") if units.get("day") == main and "month" in units else ("year",)
    unit = _unit(roles, main)
    if unit not in _IN_A_YEAR or not units.keys() >= set(larger):
        return None
    *outer, inner = parts = [
        as_time_column(columns[k], None) for k in (*(units[u] for u in larger), main)
    ]
    if any(part.values.dtype.kind != "i" for part in parts) or inner.values[-1] > _IN_A_YEAR[unit]:
        return None
    is_later = combinations(outer) > combinations(outer).min()
    if not is_later.any() or inner.cells[is_later].min() > max(1, inner.cells[~is_later].max()):
        return None
    roles.update({unit: units[unit] for unit in larger})
    return _within_year(roles, columns, [units[unit] for unit in larger])


def _within_year(roles: Roles, columns: Mapping[int, Column], larger: list[int]) -> Column:
    """Dates; or else the weeks or the like, counted on from the first year."""
    parts = [as_time_column(columns[k], None) for k in (*larger, roles["time"])]
    if odd := [part for part in parts if part.values.dtype.kind != "i"]:
        raise InputError(f"{odd[0].place(0)}: the parts of a time must be whole numbers")
    most = parts[-1].values[-1]
    # With no name to go by, the longest unit that has so many in a year.
    fitting = [unit for unit, count in _IN_A_YEAR.items() if most <= count] or ["day"]
    unit = "day" if len(larger) > 1 else _unit(roles, roles["time"]) or fitting[-1]

    def add(*numbers: NDArray[Any]) -> NDArray[Any]:
        if len(numbers) > 2:
            if (dates := dates_of(*numbers)) is None:
                raise ValueError("one of the dates does not exist")
            return dates
        years, inner = numbers
        if unit in ("day", "week") and 1000 <= years.min() <= years.max() <= 9999:
            return counted_days(years, inner) if unit == "day" else counted_weeks(years, inner)[0]
        return counted_on(years, inner, _IN_A_YEAR.get(unit, 1) - (unit in ("day", "week")))

    def written(row: int) -> str:
        *outer, inner = (part.values[part.index[row]] for part in parts)
        return f"{', month '.join(map(str, outer))}, {unit} {inner}"

    return replace(_sum(add, *parts), written=written)


def over_new_year(roles: Roles, time: Column) -> Column:
    """Weeks or months with no year, in a row for each, go on from 52 to 1 or from 12 to 1."""
    unit = _unit(roles, roles["time"])
    if unit not in ("week", "month") or time.values.dtype.kind != "i":
        return time
    cells, last = time.cells, _IN_A_YEAR[unit] - (unit == "week")
    falls = np.diff(cells) < 0
    is_new_year = (cells[:-1] >= last) & (cells[1:] == 1)
    if not falls.any() or (falls != is_new_year).any() or cells.max() > _IN_A_YEAR[unit]:
        return time
    years = np.append(0, np.cumsum(falls))
    return replace(time, index=np.arange(len(cells))).meaning(counted_on(years, cells, last))


def _sum(add: Callable[..., NDArray[Any]], *parts: Column) -> Column:
    _, firsts, index = np.unique(combinations(parts), return_index=True, return_inverse=True)
    try:
        times = add(*(part.values[part.index[firsts]] for part in parts))
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{parts[0].place(0)}: the parts of the time do not fit: {error}"
        ) from None
    return replace(parts[0], index=index, written=None).meaning(times)


def _with_clock(days: NDArray[Any], clock: NDArray[Any]) -> NDArray[Any]:
    if clock.dtype.kind != "m":
        if not 0 <= clock.min() <= clock.max() <= 24:
            raise ValueError("an hour must be between 0 and 24")
        clock = np.round(clock * 3600).astype("m8[s]")
    return (days.astype("M8[us]") if days.dtype.kind == "M" else days.astype("m8[D]")) + clock


def doubt_rivals(
    roles: Roles, columns: Mapping[int, Column], time: Column, run: Column | None
) -> None:
    """Warn if the times have gaps, where another column counts on without any."""
    for rival in time_columns(roles):
        if rival in roles.values() or rival not in columns:
            continue
        try:
            counts = as_time_column(columns[rival], None)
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
