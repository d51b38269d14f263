"""The steps at which a list of events is sampled: how long they are, and where each run ends.

A step shows the states at its time, so an event shows at the first step that is not before it.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import MONTH, Step, describe_interval, size_of_step
from fastrecon.tables.gathering import Column
from fastrecon.tables.messages import counted, shown
from fastrecon.tables.packed import MAX_STEPS, is_too_sparse
from fastrecon.tables.table import as_vector
from fastrecon.tables.times import as_times

# Two infections of a chain that fall within one step look like a link. On SIS in continuous time,
# F1 is 0.96 at 10 steps to a spell, 0.98 at 20, and safely above that at 50.
STEPS_PER_SPELL = 50
# Whole numbers and days are most likely steps already, unless a spell has more of them than this.
_MOST_WHOLE_UNITS = 1000
# So few whole times may be all even by chance.
_FEWEST_TIMES_FOR_UNIT = 20
# In steps: what rounding may have added to a time.
_SLACK = 1e-6
_DAY = 86_400
_ROUND_SECONDS = np.array(
    [1, 2, 5, 10, 30, *np.multiply(60, [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720])]
    + [_DAY * days for days in (1, 2, 7, 14, 28)]
)
_BYTES_PER_STEP = 64


@dataclass(frozen=True)
class Span:
    """The options of `read_events` that concern time."""

    step: Any = None
    start: Any = None
    end: Any = None
    date_format: str | None = None


class Sampling:
    """Lays the steps of all runs end to end; those of run r are `starts[r]` to `stops[r]`.

    spells: for each state, the indices of the times at which its spells began and ended.
    """

    def __init__(
        self,
        time: Column,
        run: Column | None,
        span: Span,
        spells: Sequence[tuple[NDArray[Any], NDArray[Any]]],
    ) -> None:
        self._time, self._run, self._span = time, run, span
        self._runs = run.index if run else np.zeros(len(time.index), np.uint8)
        self._is_dated = time.values.dtype.kind in "mM"
        given = None if span.step is None else size_of_step(span.step, self._is_dated)
        # Months are counted as such, since they differ in length.
        self._in_months = _are_months(time.values) and (given or MONTH) / MONTH % 1 < _SLACK
        self._unit = MONTH if self._in_months else 1
        self._elapsed = self._since_first(time.values)

        ordered = self._elapsed[time.index[np.lexsort((time.index, self._runs))]]
        counts = np.bincount(self._runs)
        lasts = np.cumsum(counts) - 1
        firsts = lasts + 1 - counts
        self._origins = self._bounds("start", ordered[firsts], ordered[firsts].min())
        ends = self._bounds("end", ordered[lasts], ordered[lasts].max())
        if (ends < self._origins).all():
            raise InputError("every run would end before it starts: check start= and end=")
        if given is None:
            quartiles = ordered[lasts - counts // 4] - ordered[firsts + counts // 4]
            self._size = self._default_size(spells, quartiles)
        else:
            self._size = round(given / MONTH) if self._in_months else given
        # A run goes on until its last event has shown, but never past an end that was given.
        with np.errstate(over="ignore"):
            spans = (ends - self._origins) / self._size
        is_given = (ends != ordered[lasts]) & (not _is_common(span.end))
        lengths = 1 + np.where(is_given, np.floor(spans + _SLACK), np.ceil(spans - _SLACK))
        self._lengths = np.where(ends < self._origins, 0, lengths)

    def _since_first(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """In the times' own unit, or in seconds or months."""
        first = self._time.values[0]
        if self._in_months:
            return (times.astype("M8[M]") - first.astype("M8[M]")).astype(np.float64)
        if self._is_dated:
            unit = f"{times.dtype.kind}8[us]"
            return (times.astype(unit) - first.astype(unit)) / np.timedelta64(1, "s")
        with np.errstate(over="ignore"):
            return (times - first).astype(np.float64)

    def _bounds(self, name: str, own: NDArray[Any], common: float) -> NDArray[np.float64]:
        """Each run's start or end. `own` is that of its events, and `common` that of all."""
        given, bounds = getattr(self._span, name), own.copy()
        if given is None or _is_common(given):
            return bounds if given is None else np.full_like(own, common)
        runs = {str(label): k for k, label in enumerate(self._run.values)} if self._run else {}
        is_each = isinstance(given, Mapping) or hasattr(given, "iloc")
        labels, values = (
            zip(*given.items(), strict=True) if is_each and len(given) else ((), [given])
        )
        if strays := [label for label in labels if str(label) not in runs]:
            raise InputError(f"{name} names {shown(strays[0])}, which is no cascade or run")
        times = self._as_times(as_vector(values), name)
        where = [runs[str(label)] for label in labels] if is_each else slice(None)
        bounds[where] = self._since_first(times)
        return bounds

    def _as_times(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        try:
            times = as_times(values, lambda _: name)
        except InputError:
            times = as_times(values, lambda _: name, self._span.date_format)
        kinds = {times.dtype.kind, self._time.values.dtype.kind}
        if len(kinds) > 1 and kinds != {"i", "f"}:
            example = shown(self._time.values[-1])
            raise InputError(
                f"{name} must be 'common' or a time like {example}, not {shown(values[0])}"
            )
        return times

    def _default_size(
        self, spells: Sequence[tuple[NDArray[Any], NDArray[Any]]], quartiles: NDArray[Any]
    ) -> float:
        """The times' own unit if that is coarse enough, or else a round share of a spell."""
        lengths = [self._elapsed[ends] - self._elapsed[starts] for starts, ends in spells]
        means = [each.mean() for each in lengths if each.any()]
        # Where nothing ends, the pace shows in how long the middle half of a run's events take.
        spreads = quartiles[quartiles > 0]
        spell = min(means) if means else np.median(spreads) if len(spreads) else self._elapsed[-1]
        unit, is_whole = self._own_unit()
        if not 0 < spell < np.inf or self._in_months:
            return unit or 1
        if is_whole and spell <= unit * _MOST_WHOLE_UNITS:
            return unit
        wanted = max(spell / STEPS_PER_SPELL, 1e-6 if self._is_dated else 1e-290)
        sizes = 10.0 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5, 10])
        if self._is_dated and wanted >= 1:
            sizes = _ROUND_SECONDS
        size = sizes[np.abs(np.log(sizes / wanted)).argmin()]
        return float(f"{max(1, round(size / unit)) * unit if unit > size / 10 else size:.12g}")

    def _own_unit(self) -> tuple[float, bool]:
        """What all times are a whole number of, if anything, and whether that is 1 or a day."""
        is_counted = self._time.values.dtype.kind == "i"
        if is_counted and len(self._elapsed) < _FEWEST_TIMES_FOR_UNIT:
            return 1, True
        for digits in range(7) if self._elapsed[-1] < 2**53 else ():
            ticks = self._elapsed * 10**digits
            if (
                ticks[-1] < 2**53
                and (np.abs(ticks - ticks.round()) < 1e-3).all()
                and ticks[-1] >= 1
            ):
                unit = float(np.gcd.reduce(ticks.round().astype(np.int64))) / 10**digits
                return unit, is_counted or (self._is_dated and unit % _DAY == 0)
        return (_DAY if self._is_dated and len(self._elapsed) == 1 else 0), False

    def check_fits(self, planes: int, memory: int) -> None:
        """Refuse, before anything is allocated, a series of this many bits a step."""
        steps = sum(self._lengths.tolist())  # It may be infinite.
        labels = self._run.values.itemsize if self._run else 0
        size = steps * (planes / 8 + _BYTES_PER_STEP + 3 * labels)
        if not (steps <= MAX_STEPS and size <= memory) or is_too_sparse(steps, len(self._runs)):
            rows = np.flatnonzero(self._runs == self._lengths.argmax())
            first, last = (rows[pick(self._time.index[rows])] for pick in (np.argmin, np.argmax))
            times = (shown(self._time.values[self._time.index[row]]) for row in (first, last))
            raise InputError(
                f"{self._time.place(last)}: at a step of {self._step_text}, the times from "
                f"{' to '.join(times)} make a series of {steps:.3g} steps ({size / 1e9:.3g} GB), "
                "which would not fit, or is out of proportion to the events; pass a longer "
                "step= (--step), or an earlier end= (--end)"
            )

    @property
    def steps(self) -> int:
        return int(self._lengths.sum())

    @property
    def stops(self) -> NDArray[np.int64]:
        return np.cumsum(self._lengths.astype(np.int64))

    @property
    def starts(self) -> NDArray[np.int64]:
        return self.stops - self._lengths.astype(np.int64)

    @property
    def step(self) -> Step:
        """As a series takes it."""
        return dt.timedelta(seconds=self._size * self._unit) if self._is_dated else self._size

    @property
    def _step_text(self) -> str:
        if self._in_months:
            return counted(int(self._size), "month")
        return describe_interval(self._size, self._time.values)

    def steps_of(self, time: NDArray[Any], run: NDArray[Any]) -> NDArray[np.int64]:
        """Where events show, by the indices of their times and runs; past its end, at its stop."""
        own = np.ceil((self._elapsed[time] - self._origins[run]) / self._size - _SLACK)
        return self.starts[run] + own.clip(0, self._lengths[run]).astype(np.int64)

    def times(self) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """The time and the run of each step."""
        lengths, first = self._lengths.astype(np.int64), self._time.values[0]
        elapsed = (np.arange(self.steps) - np.repeat(self.starts, lengths)) * float(self._size)
        elapsed += np.repeat(self._origins, lengths)
        if self._in_months:
            time = (first.astype("M8[M]") + elapsed.astype("m8[M]")).astype("M8[D]")
        elif self._is_dated:
            is_days = first.dtype == "M8[D]" and not (elapsed % _DAY).any()
            ticks = elapsed / _DAY if is_days else elapsed * 1e6
            time = first + ticks.round().astype("m8[D]" if is_days else "m8[us]")
        else:
            is_whole = first.dtype.kind == "i" and self._size % 1 == 0 and not (elapsed % 1).any()
            time = first + (elapsed.astype(np.int64) if is_whole else elapsed)
        return time, np.repeat(self._run.values, lengths) if self._run else None

    def __str__(self) -> str:
        runs = f" in {counted(len(self._lengths.nonzero()[0]), 'run')}" if self._run else ""
        end = ", each to its last event" if self._run and self._span.end is None else ""
        return f"as {counted(self.steps, 'step')} of {self._step_text}{runs}{end}"


def _is_common(bound: Any) -> bool:
    return isinstance(bound, str) and bound == "common"


def _are_months(times: NDArray[Any]) -> bool:
    return times.dtype.kind == "M" and bool((times == times.astype("M8[M]")).all())
