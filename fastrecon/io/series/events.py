"""Series from lists of events."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from fastrecon.io.tables import check_texts, opened_table
from fastrecon.series.building import series_of
from fastrecon.series.core import Series
from fastrecon.tables.events import event_names, read_event_table
from fastrecon.tables.sampling import Span

# The estimators need room beside the series.
_SHARE_OF_MEMORY = 0.5


def read_events(
    path: Any,
    *,
    step: Any = None,
    start: Any = None,
    end: Any = None,
    nodes: Iterable[Hashable] | None = None,
    columns: Mapping[str, Any] | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read adoptions (cascade, node, time) or a log of changes (time, node, state) as a series.

    `path` is a table as text, .xlsx or .parquet, or a frame. Each cascade is a run. A node is
    inactive until its first event, and an event shows at the first step that is not before it.

    step: a number, or a duration such as "7 days". By default the times' own unit, or, if that is
        much finer, about a fiftieth of a typical active spell or of a cascade's main phase.
    start, end: of every run: a time, {cascade: time}, or "common" for the first or last time in
        the table. By default a run's own first and last event.
    nodes: all the labels, in order, including those of nodes that have no event.
    columns: {role: column}, for cascade, node, time, state, or a state's name.
    date_format, sheet, encoding: as in `read_series`.
    """
    from fastrecon.execution.resources import machine_memory

    check_texts(date_format=date_format, sheet=sheet, encoding=encoding)
    names, span = event_names(columns), Span(step, start, end, date_format)
    memory = int(_SHARE_OF_MEMORY * machine_memory())
    with opened_table(path, "the events", names, sheet, encoding) as table:
        return series_of(*read_event_table(table, names, span, nodes, memory))
