"""The steps at which a list of events is sampled: how long they are, and where each run ends.

A step shows the states at its time, so an event shows at the first step that is not before it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import (
    DAY,
    MONTH,
    Step,
    as_step,
    describe_interval,
    is_dated,
    months_later,
    size_of_step,
    whole_months,
)
from fastrecon.tables.gathering import Column
from fastrecon.tables.messages import counted, shown
from fastrecon.tables.packed import MAX_STEPS, is_too_sparse
from fastrecon.tables.span import Span, are_months, elapsed, is_common, resolution
from fastrecon.tables.times import Spelling

# Two infections of a chain that fall within one step look like a link. On SIS in continuous time,
# F1 is 0.96 at 10 steps to a spell, 0.98 at 20, and safely above that at 50.
STEPS_PER_SPELL = 50
# Whole numbers and days are most likely steps already, unless a spell has more of them than this.
_MOST_WHOLE_UNITS = 1000
# In steps: what rounding may have added to a time.
_SLACK = 1e-6
_ROUND_SECONDS = np.array(
    [1, 2, 5, 10, 30, *np.multiply(60, [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720])]
    + [DAY * days for days in (1, 2, 7, 14, 28)]
)
_BYTES_PER_STEP = 64


class Sampling:
    """Lays the steps of all runs end to end; those of run r are `starts[r]` to `stops[r]`.

    spells: for each state, the indices of the times at which its spells began and ended.
    """

    def __init__(
        self,
        time: Column,
        run: Column | None,
        span: Span,
        spelling: Spelling,
        spells: Sequence[tuple[NDArray[Any], NDArray[Any]]],
    ) -> None:
        self._time, self._run, self._span = time, run, span
        self._runs = run.index if run else np.zeros(len(time.index), np.uint8)
        given = None if span.step is None else size_of_step(span.step, is_dated(time.values))
        # Sizes and distances are in the times' own unit, in seconds, or in calendar months.
        self._are_months = are_months(time.values)
        is_monthly = self._are_months if given is None else whole_months(given) > 0
        self._in_months = is_monthly and time.values.dtype.kind == "M"
        self._first = time.values[0]
        if self._in_months and not self._are_months:
            self._first = self._first.astype("M8[M]").astype("M8[D]")
        self._elapsed = self._since_first(time.values)

        ordered = self._elapsed[time.index[np.lexsort((time.index, self._runs))]]
        counts = np.bincount(self._runs)
        lasts = np.cumsum(counts) - 1
        firsts = lasts + 1 - counts
        starts, stops = (span.bounds(name, time, run, spelling) for name in ("start", "end"))
        self._origins, ends = self._since_first(starts), self._since_first(stops)
        if (ends < self._origins).all():
            raise InputError("every run would end before it starts: check start= and end=")
        if given is None:
            quartiles = ordered[lasts - counts // 4] - ordered[firsts + counts // 4]
            self._size = self._default_size(spells, quartiles)
        else:
            self._size = whole_months(given) if self._in_months else given
        # A run goes on until its last event has shown, but never past an end that was given.
        with np.errstate(over="ignore"):
            spans = (ends - self._origins) / self._size
        is_given = (ends != ordered[lasts]) & (not is_common(span.end))
        lengths = 1 + np.where(is_given, np.floor(spans + _SLACK), np.ceil(spans - _SLACK))
        self._lengths = np.where(ends < self._origins, 0, lengths)

    def _since_first(self, times: NDArray[Any]) -> NDArray[np.float64]:
        if not self._in_months:
            return elapsed(times, self._first)
        months = times.astype("M8[M]")
        is_later = (times > months) & (not self._are_months)
        return (months - self._first.astype("M8[M]")).astype(np.float64) + is_later

    def _default_size(
        self, spells: Sequence[tuple[NDArray[Any], NDArray[Any]]], quartiles: NDArray[Any]
    ) -> float:
        """The times' own unit if that is coarse enough, or else a round share of a spell."""
        lengths = [self._elapsed[ends] - self._elapsed[starts] for starts, ends in spells]
        means = [each.mean() for each in lengths if each.any()]
        # Where nothing ends, the pace shows in how long the middle half of a run's events take.
        spreads = quartiles[quartiles > 0]
        spell = min(means) if means else np.median(spreads) if len(spreads) else self._elapsed[-1]
        times = self._time.values
        unit = resolution(times)
        if self._in_months:
            return max(1, int(np.gcd.reduce(self._elapsed.astype(np.int64))))
        is_whole = times.dtype.kind == "i" or (is_dated(times) and unit > 0 and unit % DAY == 0)
        if not 0 < spell < np.inf:
            return unit or 1
        if is_whole and spell <= unit * _MOST_WHOLE_UNITS:
            return unit
        wanted = max(spell / STEPS_PER_SPELL, 1e-6 if is_dated(times) else 1e-290)
        sizes = 10.0 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5, 10])
        if is_dated(times) and wanted >= 1:
            sizes = _ROUND_SECONDS
        size = sizes[np.abs(np.log(sizes / wanted)).argmin()]
        return float(f"{max(1, round(size / unit)) * unit if unit > size / 10 else size:.12g}")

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
        return as_step(self._size * (MONTH if self._in_months else 1), self._first)

    @property
    def _step_text(self) -> str:
        return describe_interval(self._size * (MONTH if self._in_months else 1), self._first)

    def steps_of(self, time: NDArray[Any], run: NDArray[Any]) -> NDArray[np.int64]:
        """Where events show, by the indices of their times and runs; past its end, at its stop."""
        own = np.ceil((self._elapsed[time] - self._origins[run]) / self._size - _SLACK)
        return self.starts[run] + own.clip(0, self._lengths[run]).astype(np.int64)

    def times(self) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """The time and the run of each step."""
        lengths, first = self._lengths.astype(np.int64), self._first
        since = (np.arange(self.steps) - np.repeat(self.starts, lengths)) * float(self._size)
        since += np.repeat(self._origins, lengths)
        if self._in_months:
            time = months_later(first, since.astype(np.int64))
        elif is_dated(first):
            is_days = first.dtype == "M8[D]" and not (since % DAY).any()
            ticks = since / DAY if is_days else since * 1e6
            time = first + ticks.round().astype("m8[D]" if is_days else "m8[us]")
        else:
            is_whole = first.dtype.kind == "i" and self._size % 1 == 0 and not (since % 1).any()
            time = first + (since.astype(np.int64) if is_whole else since)
        return time, np.repeat(self._run.values, lengths) if self._run else None

    def __str__(self) -> str:
        runs = f" in {counted(len(self._lengths.nonzero()[0]), 'run')}" if self._run else ""
        end = ", each to its last event" if self._run and self._span.end is None else ""
        return f"as {counted(self.steps, 'step')} of {self._step_text}{runs}{end}"
