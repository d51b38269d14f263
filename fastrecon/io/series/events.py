"""Series from lists of events."""

import os
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from fastrecon.errors import InputError
from fastrecon.io.snap import cascades_table, read_snap
from fastrecon.io.tables import check_texts, is_text, opened_table
from fastrecon.series.building import series_of
from fastrecon.series.core import Series, assembled
from fastrecon.tables.event_rows import EventOptions, event_names
from fastrecon.tables.events import read_event_table
from fastrecon.tables.meanings import Meanings
from fastrecon.tables.recurring import read_recurring
from fastrecon.tables.span import Span
from fastrecon.tables.table import Table
from fastrecon.tables.times import Spelling

# The estimators need room beside the series.
_SHARE_OF_MEMORY = 0.5


def read_events(
    path: Any,
    *,
    recurring: bool = False,
    step: Any = None,
    start: Any = None,
    end: Any = None,
    nodes: Iterable[Hashable] | None = None,
    columns: Mapping[str, Any] | None = None,
    missing: Any = None,
    where: Mapping[Any, Any] | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read a list of events as a series. Each cascade is a run.

    The rows are adoptions (cascade, node, time), spells (node, time, end), changes (time, node,
    state), or recurring events (node, time). A node is inactive until its first event, which shows
    at the first step that is not before it. A recurring event counts in the step that holds it.

    Parameters
    ----------
    path : path or frame
        A table as text, .xlsx or .parquet, or a file of SNAP's cascades.
    recurring : bool
        A node has any number of events, as in a line list, and the series holds their counts.
    step : number, timedelta or str, optional
        By default the times' own unit, or, if that is much finer, about a fiftieth of a typical
        spell or of a cascade's main phase. For recurring events it is the resolution of whole
        numbers and dates, and in real time a five-hundredth of a node's median interval.
    start, end : time, mapping or "common", optional
        Of every run: a time, {cascade: time}, or "common" for the first or last time in the table.
        By default a run's own first and last event.
    nodes : iterable, optional
        All the labels, in order, including those of nodes that have no event.
    columns : mapping, optional
        {role: column}, for cascade (or run), node, time, end, state, a state's name, or "ignore".
    missing, where, date_format, sheet, encoding : optional
        As in `read_series`.

    Returns
    -------
    Series
    """
    from fastrecon.execution.resources import machine_memory

    check_texts(date_format=date_format, sheet=sheet, encoding=encoding)
    if recurring not in (True, False, None):
        raise InputError(f"recurring must be True or False, not {recurring!r}")
    spelling = Spelling.of(date_format, step, of_events=True)
    names, meanings = event_names(columns), Meanings.of(None, missing)
    options = EventOptions(
        names, Span(step, start, end), spelling, meanings, where, nodes, bool(recurring)
    )
    opened: AbstractContextManager[Table]
    is_bare = not columns and sheet is None and is_text(path) and os.path.isfile(path)
    if is_bare and (snap := read_snap(path, encoding)):
        options = replace(options, nodes=snap.labels.values() if nodes is None else nodes)
        opened = nullcontext(cascades_table(snap, path, names))
    else:
        opened = opened_table(path, "the events", names, sheet, encoding)
    with opened as table:
        if recurring:
            counts, labels, timeline = read_recurring(table, options)
            return assembled({"infected": counts}, labels, timeline, True, table.source)
        memory = int(_SHARE_OF_MEMORY * machine_memory())
        return series_of(*read_event_table(table, options, memory))
