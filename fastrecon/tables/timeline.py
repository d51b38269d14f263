"""Where the rows of a series lie in time, and which adjacent ones are transitions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import Bits, pack
from fastrecon.tables.calendar import Calendar
from fastrecon.tables.dates import Place
from fastrecon.tables.messages import shown
from fastrecon.tables.packed import MAX_STEPS


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Stretches:
    """The longest stretches of rows in which each is one step after the one before it.

    first_row: int64[stretch + 1]; the last entry is the number of steps.
    run: int64[stretch], the number of its run, from 0 in order of appearance.
    first_tick: int64[stretch].
    """

    first_row: NDArray[np.int64]
    run: NDArray[np.int64]
    first_tick: NDArray[np.int64]

    def __post_init__(self) -> None:
        for array in (self.first_row, self.run, self.first_tick):
            _frozen(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stretches, (self.first_row, self.run, self.first_tick)

    def __len__(self) -> int:
        return len(self.run)

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The rows in each."""
        return np.diff(self.first_row)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time and the run of each row. Arrays by the row are made only when they are asked for.

    labels: of the runs, by their numbers.
    written: the rows' times, unless they are just those of their ticks.
    """

    calendar: Calendar
    stretches: Stretches
    labels: NDArray[Any]
    written: NDArray[Any] | None = None

    @classmethod
    def of_rows(cls, time: NDArray[Any], run: NDArray[Any], calendar: Calendar) -> "Timeline":
        """For rows that are in order of time within each run."""
        goes_on = calendar.are_one_step_apart(time) & (run[1:] == run[:-1])
        first_row = np.concatenate([[0], np.flatnonzero(~goes_on) + 1, [len(time)]])
        firsts = first_row[:-1]
        numbers, labels = _numbered(run[firsts])
        ticks = calendar.nearest_ticks(time[firsts])
        # Times off the grid may round to adjacent ticks, but only a transition may have those.
        leaps = np.diff(ticks) - np.diff(firsts) + 1
        is_near = calendar.places(time[firsts[1:]]) - calendar.places(time[firsts[1:] - 1]) < 1
        is_new = np.diff(numbers) != 0
        shifts = np.where(is_new | (leaps > 1), 0, np.where(is_near, 0, 2) - leaps)
        total = np.append(0, np.cumsum(shifts))
        run_start = np.maximum.accumulate(np.append(0, is_new * np.arange(1, len(firsts))))
        stretches = Stretches(first_row, numbers, ticks + total - total[run_start])
        return cls(calendar, stretches, labels, time)

    def __reduce__(self) -> tuple[Any, ...]:
        return Timeline, (self.calendar, self.stretches, self.labels, self.written)

    @property
    def steps(self) -> int:
        return int(self.stretches.first_row[-1])

    def check(self) -> None:
        """Refuse arrays, read from a file, that do not fit each other."""
        first_row, run, ticks = (
            self.stretches.first_row,
            self.stretches.run,
            self.stretches.first_tick,
        )
        is_sound = (
            all(each.dtype == np.int64 for each in (first_row, run, ticks))
            and (first_row[1:].shape, ticks.shape, self.labels.ndim) == (run.shape, (run.size,), 1)
            and len(run) > 0
            and first_row[0] == 0
            and (first_row[1:] > first_row[:-1]).all()
            and 0 <= run.min() <= run.max() < len(self.labels)
            and (self.written is None or self.written.shape == (self.steps,))
        )
        if not is_sound:
            raise InputError("its stretches of rows do not fit together")

    def _by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each stretch's value for each of its rows."""
        if self.steps > MAX_STEPS:
            raise InputError(
                f"the series has {self.steps:,} steps, and an array by the step may have "
                f"{MAX_STEPS:,}: take a slice of it, or read it with a longer step="
            )
        return np.repeat(values, self.stretches.lengths)

    @cached_property
    def ticks(self) -> NDArray[np.int64]:
        offsets = self._by_row(self.stretches.first_tick - self.stretches.first_row[:-1])
        return _frozen(offsets + np.arange(self.steps))

    @cached_property
    def time(self) -> NDArray[Any]:
        return _frozen(self.calendar.times(self.ticks) if self.written is None else self.written)

    @cached_property
    def run(self) -> NDArray[Any]:
        return _frozen(self._by_row(self.labels[self.stretches.run]))

    @cached_property
    def transitions(self) -> Bits:
        goes_on = self._by_row(np.ones(len(self.stretches), np.bool_))
        goes_on[self.stretches.first_row[1:] - 1] = False
        return _frozen(pack(goes_on))

    def at(self, rows: range) -> "Timeline":
        """Some of the rows, on the same calendar."""
        part, old = slice(rows.start, rows.stop, rows.step), self.stretches
        if rows.step > 1:
            return self.of_rows(self.time[part], self.run[part], self.calendar)
        first, last = np.searchsorted(old.first_row, [rows[0], rows[-1]], "right") - 1
        kept = slice(first, last + 1)
        firsts = np.maximum(old.first_row[kept], rows.start)
        ticks = old.first_tick[kept] + firsts - old.first_row[kept]
        numbers, runs = _numbered(old.run[kept])
        stretches = Stretches(np.append(firsts, rows.stop) - rows.start, numbers, ticks)
        written = None if self.written is None else self.written[part]
        return Timeline(self.calendar, stretches, self.labels[runs], written)

    def is_same(self, other: "Timeline") -> bool:
        """Whether the rows have the same times, runs and transitions, whatever their origin."""
        if not all(map(np.array_equal, self._outline(), other._outline())):
            return False
        is_written = self.written is not None or other.written is not None
        mine, theirs = (each.time if is_written else each._end_times() for each in (self, other))
        return mine.dtype.kind == theirs.dtype.kind and np.array_equal(mine, theirs)

    def _outline(self) -> list[NDArray[Any]]:
        return [self.stretches.first_row, self.stretches.run, self.labels]

    def _end_times(self) -> NDArray[Any]:
        ticks = self.stretches.first_tick
        return self.calendar.times(np.append(ticks, ticks + self.stretches.lengths - 1))


def _numbered(labels: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Each label's number in order of appearance, and the labels in that order."""
    distinct, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return order.argsort()[inverse], distinct[order]


def sorting_order(
    time: NDArray[Any], run: NDArray[Any] | None, place: Place, written: Place | None = None
) -> NDArray[Any]:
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
        text = written(first) if written else shown(time[first])
        raise InputError(f"{place(first)}: duplicate time {text}{ending}")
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
