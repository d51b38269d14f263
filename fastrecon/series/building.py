"""Series from what a reader found, or from what a simulation made."""

import datetime as dt
import os
from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastrecon.errors import InputError
from fastrecon.series.core import Series, assembled
from fastrecon.series.counts import SparseCounts
from fastrecon.series.watch import WatchedBits, is_mapped
from fastrecon.tables.calendar import Calendar, Step, as_step, size_of_step
from fastrecon.tables.intake import by_state
from fastrecon.tables.recording import Recording, given_labels
from fastrecon.tables.timeline import Stretches, Timeline


def series_of(recording: Recording, step: Any) -> Series:
    """The series that a reader found."""
    series = Series.__new__(Series)
    series._take_in(recording, step)
    return series


def counts_series(
    sparse_counts: Mapping[str, SparseCounts],
    run_lengths: ArrayLike,
    *,
    nodes: Iterable[Hashable] | None = None,
    recurring: bool = False,
    step: Step = 1,
) -> Series:
    """Adopt sparse counts without copying them, in time that does not grow with the steps.

    Parameters
    ----------
    sparse_counts : mapping
        The counts of each quantity, by its name.
    run_lengths : array of int
        The steps of each run. Runs are labelled from 0, and time goes on from one to the next, so
        a row's tick is its number.
    nodes : iterable, optional
        The labels; by default 0 to N - 1.
    recurring : bool
        Whether the counts stand for a list of events.
    step : number or timedelta
        The time from one row to the next.

    Returns
    -------
    Series
    """
    lengths = np.atleast_1d(run_lengths)
    if lengths.dtype.kind not in "iu" or lengths.ndim != 1 or not len(lengths) or lengths.min() < 1:
        raise InputError("run_lengths must be whole numbers, each at least 1")
    first_row, runs = np.append(0, np.cumsum(lengths, dtype=np.int64)), np.arange(len(lengths))
    has_unit = isinstance(step, dt.timedelta)
    origin = np.timedelta64(0, "us") if has_unit else np.int64(0)
    calendar = Calendar(origin, as_step(size_of_step(step, has_unit), origin))
    timeline = Timeline(calendar, Stretches(first_row, runs, first_row[:-1]), runs)
    return checked_counts(sparse_counts, nodes, timeline, recurring)


def checked_counts(
    counts: Mapping[str, SparseCounts], nodes: Any, timeline: Timeline, recurring: bool
) -> Series:
    """A series of counts that may not fit their nodes and steps."""
    if not by_state(states=counts):
        raise InputError("a Series needs at least one quantity")
    for each in counts.values():
        each.check(timeline.steps)
    sizes = {each.size for each in counts.values()}
    labels = given_labels(range(min(sizes)) if nodes is None else nodes)
    if sizes != {len(labels)}:
        raise InputError(f"every quantity must have the counts of {len(labels):,} nodes")
    return assembled(dict(counts), labels, timeline, bool(recurring))


def bind_to_file(series: Series, path: str | PathLike[str]) -> None:
    """Name the file of a series that was just opened, and watch it if the bits are still there."""
    vars(series)["source"] = str(path)
    if any(is_mapped(state.active) for state in series.bits.values()):
        vars(series)["bits"] = WatchedBits(series.bits, os.path.realpath(path), os.stat(path))
