"""The one calendar: how long a step is, and how many steps after an origin a time lies.

A time's whole-numbered place is its tick. Months and years are counted as such, since they differ
in length.
"""

import datetime as dt
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import as_number, folded

Step = int | float | dt.timedelta

# Clocks change, and fractions are rounded.
TOLERANCE = 0.1
# The shortest interval is taken for the step only if it is this common.
_LEAST_SHARE_OF_STEP = 0.25
# Monthly dates may wander by this many days, as the first Monday or the last working day does.
_DAYS_ADRIFT = 6

_SECOND = np.timedelta64(1, "s")
_LONGEST_SECONDS = 1e12
_FARTHEST_TICK = 2.0**61
DAY = 86_400
MONTH = 30.436875 * DAY
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("us microsecond", 1e-6),
        ("ms millisecond", 0.001),
        ("s sec second", 1),
        ("min minute", 60),
        ("h hr hour", 3600),
        ("d day", DAY),
        ("w week", 7 * DAY),
        ("month", MONTH),
        ("quarter", 3 * MONTH),
        ("y year", 12 * MONTH),
    )
    for name in names.split()
}


@dataclass(frozen=True)
class Calendar:
    """Tick 0 is at `origin`, a NumPy scalar. `in_months`: a step is some calendar months."""

    origin: Any
    step: Step
    in_months: bool = False

    @classmethod
    def of_rows(cls, time: NDArray[Any], run: NDArray[Any], step: Any = None) -> "Calendar":
        """The step is as given; or else 1 for whole numbers, and the shortest interval."""
        is_within = run[1:] == run[:-1]
        in_months = are_monthly(time) and bool(np.diff(_months(time))[is_within].all())
        if step is not None:
            size = size_of_step(step, is_dated(time))
        elif time.dtype.kind == "i":
            size = 1
        else:
            gaps = np.diff(_months(time)) * MONTH if in_months else intervals(time)
            size = _shortest(gaps[is_within], time)
        return cls(time.min(), as_step(size, time), in_months and whole_months(size) > 0)

    def places(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """How many steps after the origin these times lie."""
        if self.in_months:
            return (_months(times) - _months(self.origin)) / whole_months(step_size(self.step))
        with np.errstate(over="ignore"):
            if is_dated(times):
                return _seconds(_exact(times) - _exact(self.origin)) / step_size(self.step)
            return (times - self.origin) / step_size(self.step)

    def nearest_ticks(self, times: NDArray[Any]) -> NDArray[np.int64]:
        return np.rint(self.places(times).clip(-_FARTHEST_TICK, _FARTHEST_TICK)).astype(np.int64)

    def ticks_holding(self, times: NDArray[Any]) -> NDArray[np.int64]:
        """The last tick that is not after each time."""
        if isinstance(self.step, dt.timedelta) and not self.in_months:
            return (_exact(times) - _exact(self.origin)) // np.timedelta64(self.step)
        if isinstance(self.step, int) and times.dtype.kind == self.origin.dtype.kind == "i":
            return (times - self.origin) // self.step
        # Rounding may have put a time just before its tick.
        error = (
            0
            if self.in_months
            else 4
            * np.spacing(np.abs(times, dtype=float) + abs(self.origin))
            / step_size(self.step)
        )
        places = self.places(times) + np.minimum(0.5, 1e-9 + error)
        return np.floor(places.clip(-_FARTHEST_TICK, _FARTHEST_TICK)).astype(np.int64)

    def are_one_step_apart(self, time: NDArray[Any]) -> NDArray[np.bool_]:
        """For each time but the last, whether the next is one step later."""
        size = step_size(self.step)
        if self.in_months:
            return np.diff(_months(time)) == whole_months(size)
        return np.abs(intervals(time) - size) <= (0 if time.dtype.kind == "i" else TOLERANCE * size)

    def times(self, ticks: NDArray[Any]) -> NDArray[Any]:
        """The times of these ticks."""
        origin, step = self.origin, self.step
        if not isinstance(step, dt.timedelta):
            return origin + ticks * step
        if self.in_months:
            return months_later(origin, ticks * whole_months(step_size(step)))
        if origin.dtype == "M8[D]" and not step % dt.timedelta(1):
            return origin + ticks * np.timedelta64(step.days, "D")
        return origin + ticks * np.timedelta64(step)


def is_dated(time: Any) -> bool:
    """Whether times are dates or durations, and not numbers."""
    return time.dtype.kind in "mM"


def _months(dates: Any) -> NDArray[np.int64]:
    return dates.astype("M8[M]").astype(np.int64)


def _exact(time: Any) -> Any:
    """In a unit of fixed length, in which no difference overflows."""
    unit = np.datetime_data(time.dtype)[0]
    if unit in ("Y", "M", "ns"):
        return time.astype(f"{time.dtype.kind}8[{'us' if unit == 'ns' else 's'}]")
    return time


def _seconds(durations: Any) -> NDArray[np.float64]:
    return durations / _SECOND


def intervals(time: NDArray[Any]) -> NDArray[Any]:
    """From each row to the next; in seconds, for dates and durations."""
    return _seconds(np.diff(_exact(time))) if is_dated(time) else np.diff(time)


def are_monthly(time: NDArray[Any]) -> bool:
    """Whether dates keep their place in the month, counted from its start or from its end."""
    if time.dtype.kind != "M":
        return False
    days, months = time.astype("M8[D]"), time.astype("M8[M]")
    drift = min(np.ptp((days - edge).astype(np.int64)) for edge in (months, months + 1))
    if not 0 < drift <= _DAYS_ADRIFT:
        return not drift
    gaps = np.diff(np.unique(days)).astype(np.int64)
    # A few dates that are four weeks apart wander no further, but their intervals are all alike.
    return bool(gaps.min() > 3 * _DAYS_ADRIFT and (gaps % gaps.min()).any())


def months_later(date: Any, months: NDArray[Any]) -> NDArray[Any]:
    """The same day of later months; their last, if they are too short or `date` is a last day."""
    day, month = date.astype("M8[D]"), date.astype("M8[M]")
    later = month + months.astype("m8[M]")
    lasts = (later + 1).astype("M8[D]") - 1
    is_last = (day + 1).astype("M8[M]") != month
    days = lasts if is_last else np.minimum(later + (day - month), lasts)
    return days if date == day else days + (date - day)


def whole_months(seconds: float) -> int:
    """The months in a step, or 0 if it is no whole number of them."""
    months = round(seconds / MONTH)
    return months if abs(seconds / MONTH - months) < 1e-6 else 0


def _shortest(gaps: NDArray[Any], time: NDArray[Any]) -> float:
    if not len(gaps):
        return 1
    shortest = gaps[gaps <= gaps.min() * (1 + 2 * TOLERANCE)]
    if len(shortest) < _LEAST_SHARE_OF_STEP * len(gaps):
        least, usual = (describe_interval(gap, time) for gap in (gaps.min(), np.median(gaps)))
        raise InputError(
            f"the times are unevenly spaced (as little as {least} apart, typically {usual}): "
            "say how long one step is with step= (--step)"
        )
    return float(f"{np.median(shortest):.12g}")


def step_size(step: Step) -> float:
    """A step in the unit of `intervals`."""
    return step.total_seconds() if isinstance(step, dt.timedelta) else step


def as_step(size: float, time: Any) -> Step:
    """The reverse of `step_size`, for times of this kind."""
    if not size < (_LONGEST_SECONDS if is_dated(time) else np.inf):
        raise InputError("the times are too far apart to be steps")
    if is_dated(time):
        return dt.timedelta(seconds=max(size, 1e-6))
    return int(size) if size == int(size) else float(size)


def describe_interval(size: float, time: Any) -> str:
    """An interval as `step=` accepts it."""
    if not is_dated(time):
        return f"{size:.12g}"
    units = ("month",) if whole_months(size) else ("day", "hour", "minute")
    unit = next((unit for unit in units if size >= _SECONDS[unit] * (1 - 1e-9)), "second")
    amount = f"{size / _SECONDS[unit]:.6g}"
    return f"{amount} {unit}{'s' * (amount != '1')}"


def size_of_step(step: Any, is_dated: bool) -> float:
    """The option `step`, in the unit of `intervals`."""
    size, has_unit = None, isinstance(step, dt.timedelta | np.timedelta64)
    if isinstance(step, dt.timedelta):
        size = step.total_seconds()
    elif isinstance(step, np.timedelta64):
        size = float(step.astype("timedelta64[us]") / _SECOND)
    elif isinstance(step, Real) and not isinstance(step, bool):
        size = float(step)
    elif isinstance(step, str) and (match := re.fullmatch(r"(.*?) ?([a-z]*)", folded(step))):
        size, has_unit = as_number(match[1] or "1"), bool(match[2])
        if has_unit or not match[1]:
            seconds = _SECONDS.get(match[2]) or _SECONDS.get(match[2].removesuffix("s"))
            size = size and seconds and size * seconds
    lowest, highest = (1e-6, _LONGEST_SECONDS) if is_dated else (1e-300, 2.0**62)
    if size is None or not lowest <= size <= highest or has_unit != is_dated:
        wanted = "a duration such as '7 days'" if is_dated else "a positive number"
        kind = "dates or durations" if is_dated else "numbers"
        raise InputError(f"the times are {kind}, so step must be {wanted}, not {step!r}")
    return size
