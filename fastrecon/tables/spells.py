"""Rows that say when a node became active and when it stopped, as a log of changes."""

from dataclasses import replace

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.calendar import is_dated
from fastrecon.tables.cells import Vocabulary
from fastrecon.tables.entries import Coded, Entries
from fastrecon.tables.gathering import Column, combinations, narrow
from fastrecon.tables.guessing import are_timeless
from fastrecon.tables.meanings import Meanings
from fastrecon.tables.messages import counted, quietly, shown, warn
from fastrecon.tables.span import elapsed
from fastrecon.tables.time_columns import as_time_column


def _ends(entries: Entries, number: int, meanings: Meanings) -> tuple[np.ndarray, Column | None]:
    """The rows whose spell has ended, and the times at which they did."""
    column = entries.columns[number]
    rows = np.flatnonzero(~are_timeless(column.values, meanings)[column.index])
    if not len(rows):
        return rows, None
    ends = as_time_column(column.only(rows), entries.spelling)
    if len(kinds := {ends.values.dtype.kind, entries.time.values.dtype.kind}) > 1 and kinds != {
        "i",
        "f",
    }:
        example = shown(entries.time.values[0])
        raise InputError(f"{ends.place(0)}: the end must be a time like {example}")
    return rows, ends


def doubt_ends(entries: Entries, columns: list[int], meanings: Meanings) -> None:
    """Warn of an unused column whose times each come a while after the row's own."""
    time = entries.time
    for number in columns:
        try:
            with quietly():
                rows, ends = _ends(entries, number, meanings)
        except InputError:
            continue
        if ends is not None and len(ends.values) > 1:
            lengths = elapsed(ends.cells, time.values[0]) - elapsed(
                time.cells[rows], time.values[0]
            )
            span = elapsed(time.values[-1:], time.values[0])[0]
            if lengths.min() >= 0 < np.median(lengths) and (
                is_dated(ends.values) or np.median(lengths) <= 10 * max(span, 1)
            ):
                name = shown(entries.roles.name(number))
                entries.roles.doubt(
                    f"{name} could be the end of each spell, but was not used", end=number
                )


def as_changes(entries: Entries, number: int, meanings: Meanings) -> Coded:
    """Add a row to the entries for each end. A node is active while any of its spells lasts."""
    ended, ends = _ends(entries, number, meanings)
    time, starts = entries.time, len(entries.rows)
    if ends is not None:
        if (is_early := ends.cells < time.cells[ended]).any():
            at = int(is_early.argmax())
            began, end = shown(time.cells[ended[at]]), shown(ends.cells[at])
            raise InputError(
                f"{ends.place(at)}: the spell ends at {end}, before it starts at {began}"
            )
        if (is_empty := ends.cells == time.cells[ended]).any():
            warn(
                f"{ends.place(int(is_empty.argmax()))}: {counted(int(is_empty.sum()), 'spell')} "
                "with no length cannot be seen; the end is the first time that a node is inactive"
            )
        rows = np.append(np.arange(starts), ended)
        index = np.append(time.index, len(time.values) + ends.index.astype(np.int64))
        both = replace(time.at(rows), index=narrow(index))
        entries.take(rows)
        entries.time = both.meaning(np.concatenate([time.values, ends.values]))
    histories = combinations([entries.run or entries.node, entries.node])
    order = np.lexsort((entries.time.index, histories))
    changes = np.where(order < starts, 1, -1)
    depths = np.cumsum(changes)
    # A spell that never ends must not carry over to the next node.
    is_first = np.diff(histories[order], prepend=-1) != 0
    depths -= (depths - changes)[is_first][np.cumsum(is_first) - 1]
    codes = np.empty(len(order), np.uint8)
    codes[order] = depths > 0
    return Coded("infected", codes, Vocabulary(entries.roles.table.source))
