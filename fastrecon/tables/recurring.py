"""Lists in which a node has any number of events: cases, alarms, spikes, posts.

Step k holds the events from its own time up to that of step k + 1. All runs share one calendar,
and nothing here takes time or memory by the step.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.calendar import (
    DAY,
    MONTH,
    Calendar,
    as_step,
    describe_interval,
    is_dated,
    size_of_step,
    step_size,
    whole_months,
)
from fastrecon.tables.counts import SparseCounts
from fastrecon.tables.event_rows import EventOptions, event_entries, labelled_nodes
from fastrecon.tables.gathering import Column, combinations
from fastrecon.tables.messages import counted, shown
from fastrecon.tables.span import FEWEST_TIMES_FOR_UNIT, Span, are_months, elapsed, resolution
from fastrecon.tables.table import Table
from fastrecon.tables.timeline import Stretches, Timeline

# In real time, a node's typical interval has at least this many steps.
STEPS_PER_INTERVAL = 500
MAX_RECURRING_STEPS = 10**17


def read_recurring(
    table: Table, options: EventOptions
) -> tuple[SparseCounts, tuple[Hashable, ...], Timeline]:
    """The events of each node in each step, the nodes' labels, and the steps."""
    entries = event_entries(table, options)
    node, labels = labelled_nodes(entries, options.nodes)
    time, run, span = entries.time, entries.run, options.span
    starts, ends = (span.bounds(name, time, run, entries.spelling) for name in ("start", "end"))
    calendar = _calendar(time, node, run, span, starts.min())
    if (
        not calendar.places(np.append(ends, time.values[-1])).max() * len(ends)
        < MAX_RECURRING_STEPS
    ):
        raise InputError(
            f"{table.source}: the times from {shown(starts.min())} to {shown(ends.max())} make "
            f"more than {MAX_RECURRING_STEPS:.0e} steps; pass a longer step= (--step)"
        )
    first_ticks = calendar.ticks_holding(starts)
    lengths = np.where(ends < starts, 0, calendar.ticks_holding(ends) + 1 - first_ticks)
    if not lengths.any():
        raise InputError("every run would end before it starts: check start= and end=")
    first_rows = np.cumsum(lengths) - lengths

    runs = run.index if run else np.zeros(len(time.index), np.uint8)
    own = calendar.ticks_holding(time.values)[time.index] - first_ticks[runs]
    is_inside = (own >= 0) & (own < lengths[runs])
    if span.start is not None:  # A run may start within a step.
        is_inside &= time.cells >= starts[runs]
    rows = (own + first_rows[runs])[is_inside]
    ones = np.ones(len(rows), np.int32)
    counts = SparseCounts.of_entries(node.index[is_inside], rows, ones, len(labels))

    kept = np.flatnonzero(lengths)
    first_row = np.append(first_rows[kept], lengths.sum())
    stretches = Stretches(first_row, np.arange(len(kept)), first_ticks[kept])
    timeline = Timeline(calendar, stretches, run.values[kept] if run else np.zeros(1, np.int64))
    step = describe_interval(step_size(calendar.step), time.values)
    entries.roles.tell(
        f"{counted(len(rows), 'recurring event')} of {counted(len(labels), 'node')}, "
        f"as {counted(timeline.steps, 'step')} of {step}"
        + f" in {counted(len(kept), 'run')}" * bool(run)
        + f", without {len(own) - len(rows):,} outside start and end" * (len(rows) < len(own))
    )
    return counts, labels, timeline


def _calendar(time: Column, node: Column, run: Column | None, span: Span, first: Any) -> Calendar:
    """Unless a start is given, dates are counted from the start of a month, a day or an hour."""
    times = time.values
    size = (
        _default_size(time, node, run)
        if span.step is None
        else size_of_step(span.step, is_dated(times))
    )
    step = as_step(size, times)
    if times.dtype.kind != "M":
        return Calendar(first, step)
    if whole_months(size):
        return Calendar(
            first if are_months(times) else first.astype("M8[M]").astype("M8[D]"), step, True
        )
    day = first.astype("M8[D]")
    if span.start is not None or (span.step is None and size == resolution(times)):
        return Calendar(day if day == first else first, step)
    if size % DAY == 0:
        return Calendar(day, step)
    length = np.timedelta64(round(size * 1e6), "us")
    return Calendar(day + (first - day) // length * length, step)


def _default_size(time: Column, node: Column, run: Column | None) -> float:
    """The resolution of whole numbers and of dates; for real times, a share of an interval."""
    times, is_few = time.values, len(time.values) < FEWEST_TIMES_FOR_UNIT
    if are_months(times) and len(times) > 1:
        months = np.diff(times.astype("M8[M]")).astype(np.int64)
        return MONTH * (12 if not (months % 12).any() else 1 if is_few else np.gcd.reduce(months))
    unit = resolution(times)
    if is_dated(times) and unit >= 1 and unit % 1 == 0:
        return next(each for each in (DAY, 3600, 60, 1) if unit % each == 0) if is_few else unit
    if times.dtype.kind == "i":
        return unit
    histories = combinations([run or node, node])
    order = np.lexsort((time.index, histories))
    intervals = np.diff(elapsed(times, times[0])[time.index[order]])
    intervals = intervals[(np.diff(histories[order]) == 0) & (intervals > 0)]
    typical = np.median(intervals) if len(intervals) else elapsed(times[-1:], times[0])[0]
    if not 0 < typical < np.inf:
        return unit or 1
    wanted = max(typical / STEPS_PER_INTERVAL, 1e-6 if is_dated(times) else 1e-290) * (1 + 1e-9)
    power = 10.0 ** math.floor(math.log10(wanted))
    size = max(power * factor for factor in (1, 2, 5) if power * factor <= wanted)
    return float(f"{max(size, unit):.12g}")
