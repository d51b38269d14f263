"""What the options and the events themselves say of a list's time: its ends, and its resolution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import DAY, are_monthly, is_dated
from fastrecon.tables.dates import share_time_of_day
from fastrecon.tables.gathering import Column
from fastrecon.tables.messages import shown
from fastrecon.tables.table import as_vector
from fastrecon.tables.times import Spelling, as_times_like

# So few whole times may be all even by chance.
FEWEST_TIMES_FOR_UNIT = 20


@dataclass(frozen=True)
class Span:
    """The options of `read_events` that concern time."""

    step: Any = None
    start: Any = None
    end: Any = None

    def bounds(
        self, name: str, time: Column, run: Column | None, spelling: Spelling
    ) -> NDArray[Any]:
        """The time of each run's "start" or "end": as given, or else of its first or last event."""
        given, pick = getattr(self, name), np.minimum if name == "start" else np.maximum
        indices = np.full(len(run.values) if run else 1, pick.reduce(time.index))
        if run and not is_common(given):
            indices[run.index] = time.index
            pick.at(indices, run.index, time.index)
        own = time.values[indices]
        if given is None or is_common(given):
            return own
        runs = {str(label): k for k, label in enumerate(run.values)} if run else {}
        is_each = isinstance(given, Mapping) or hasattr(given, "iloc")
        labels, values = (
            zip(*given.items(), strict=True) if is_each and len(given) else ((), [given])
        )
        if strays := [label for label in labels if str(label) not in runs]:
            raise InputError(f"{name} names {shown(strays[0])}, which is no cascade or run")
        if spelling.is_local is None:
            spelling = replace(
                spelling, is_local=own.dtype.kind == "M" and share_time_of_day(time.values)
            )
        times = as_times_like(time.values[-1], as_vector(values), name, spelling)
        bounds = own.astype(np.result_type(own, times))
        bounds[[runs[str(label)] for label in labels] if is_each else slice(None)] = times
        return bounds


def is_common(bound: Any) -> bool:
    return isinstance(bound, str) and bound == "common"


def are_months(times: NDArray[Any]) -> bool:
    """Whether different times, in rising order, each stand for a month."""
    # Clocks change by an hour at most.
    if not are_monthly(times) or np.ptp(times - times.astype("M8[D]")) > np.timedelta64(1, "h"):
        return False
    months = times.astype("M8[M]")
    return bool((times == months).all() or (len(times) > 2 and np.diff(months).all()))


def elapsed(times: NDArray[Any], first: Any) -> NDArray[np.float64]:
    """In the times' own unit, or in seconds."""
    if is_dated(times):
        unit = f"{times.dtype.kind}8[us]"
        return (times.astype(unit) - first.astype(unit)) / np.timedelta64(1, "s")
    with np.errstate(over="ignore"):
        return (times - first).astype(np.float64)


def resolution(times: NDArray[Any]) -> float:
    """What all intervals between some rising times are a whole number of; 0 if there is nothing."""
    since = elapsed(times, times[0])
    if times.dtype.kind == "i" and (len(times) < FEWEST_TIMES_FOR_UNIT or since[-1] >= 2**53):
        return 1
    for digits in range(7) if since[-1] < 2**53 else ():
        ticks = since * 10**digits
        if 1 <= ticks[-1] < 2**53 and (np.abs(ticks - ticks.round()) < 1e-3).all():
            return float(np.gcd.reduce(ticks.round().astype(np.int64))) / 10**digits
    return DAY if is_dated(times) and len(times) == 1 else 0
