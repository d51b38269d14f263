"""Which pairs of adjacent rows are transitions."""

import datetime as dt
import re
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import as_number, folded
from fastrecon.tables.messages import shown
from fastrecon.tables.times import Place

Step = int | float | dt.timedelta

# Months differ in length, clocks change, and fractions are rounded.
TOLERANCE = 0.1
# The shortest interval is taken for the step only if it is this common.
_LEAST_SHARE_OF_STEP = 0.25

_SECOND = np.timedelta64(1, "s")
_LONGEST_SECONDS = 1e12
_DAY = 86_400
MONTH = 30.436875 * _DAY
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ms millisecond", 0.001),
        ("s sec second", 1),
        ("min minute", 60),
        ("h hr hour", 3600),
        ("d day", _DAY),
        ("w week", 7 * _DAY),
        ("month", MONTH),
        ("y year", 12 * MONTH),
    )
    for name in names.split()
}


def intervals(time: NDArray[Any]) -> NDArray[Any]:
    """From each row to the next; in seconds, for dates and durations."""
    if time.dtype.kind not in "mM":
        return np.diff(time)
    if np.datetime_data(time.dtype)[0] in ("Y", "M"):
        time = time.astype(f"{time.dtype.kind}8[s]")
    return np.diff(time) / _SECOND


def step_size(step: Step) -> float:
    """A step in the unit of `intervals`."""
    return step.total_seconds() if isinstance(step, dt.timedelta) else step


def find_transitions(time: NDArray[Any], run: NDArray[Any], step: Step) -> NDArray[np.bool_]:
    """For each row, whether the next is one step later in the same run."""
    gaps = intervals(time)
    size = step_size(step)
    slack = 0 if time.dtype.kind == "i" else TOLERANCE * size
    return np.append((np.abs(gaps - size) <= slack) & (run[1:] == run[:-1]), False)


def resolve_step(step: Any, time: NDArray[Any], run: NDArray[Any]) -> Step:
    """The step as given; or else 1 for whole numbers, and the shortest interval for the rest."""
    is_dated = time.dtype.kind in "mM"
    if step is None:
        size = 1 if time.dtype.kind == "i" else _shortest_interval(time, run)
    else:
        size = size_of_step(step, is_dated)
    if not size < (_LONGEST_SECONDS if is_dated else np.inf):
        raise InputError("the times are too far apart to be steps")
    if is_dated:
        return dt.timedelta(seconds=size)
    return int(size) if size == int(size) else size


def _shortest_interval(time: NDArray[Any], run: NDArray[Any]) -> float:
    gaps = intervals(time)[run[1:] == run[:-1]]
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


def describe_interval(size: float, time: NDArray[Any]) -> str:
    """An interval as `step=` accepts it."""
    if time.dtype.kind not in "mM":
        return f"{size:.12g}"
    unit = next((unit for unit in ("day", "hour", "minute") if size >= _SECONDS[unit]), "second")
    return f"{size / _SECONDS[unit]:.6g} {unit}{'s' * bool(size != _SECONDS[unit])}"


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


def sorting_order(time: NDArray[Any], run: NDArray[Any] | None, place: Place) -> NDArray[Any]:
    """The rows by run, as the runs first appear, and then by time. A repeated time is refused."""
    rank = np.zeros(len(time), np.int64)
    if run is not None:
        _, firsts, inverse = np.unique(run, return_index=True, return_inverse=True)
        rank = firsts[inverse]
    order = np.lexsort((time, rank))
    earlier, later = order[:-1], order[1:]
    if (repeated := later[(time[earlier] == time[later]) & (rank[earlier] == rank[later])]).size:
        first = int(repeated.min())
        advice = (
            "; if there are several runs, name each row's run, and if a row is about one node, "
            "name its column: columns= (--columns) takes both"
        )
        ending = advice if run is None else f" in run {shown(run[first])}"
        raise InputError(f"{place(first)}: duplicate time {shown(time[first])}{ending}")
    return order


def check_order(time: NDArray[Any], run: NDArray[Any] | None, place: Place, advice: str) -> None:
    """Refuse times that repeat or go back within a run."""
    if (time[1:] > time[:-1]).all():
        return
    sorting_order(time, run, place)
    falls = time[1:] < time[:-1]
    if run is not None:
        falls &= run[1:] == run[:-1]
    if falls.any():
        row = int(falls.argmax()) + 1
        raise InputError(
            f"{place(row)}: time goes back from {shown(time[row - 1])} to {shown(time[row])}; "
            + advice
        )
