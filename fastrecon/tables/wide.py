"""Wide tables: a row for each step and a column for each node, or the other way round."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import MISSING, Codes, Vocabulary, codes_of, is_blank
from fastrecon.tables.counts import NumberPacker
from fastrecon.tables.gathering import Column, Gatherer, is_key
from fastrecon.tables.groups import ABSENT
from fastrecon.tables.layout import Layout, are_counted
from fastrecon.tables.messages import listed
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import Packer, StateBits, check_size
from fastrecon.tables.recording import Recording, checked_labels
from fastrecon.tables.table import Block, Columns, as_vector
from fastrecon.tables.threshold import check_counts, medians, numbers_of
from fastrecon.tables.time_columns import as_time_column, doubt_rivals, joined_time, time_columns
from fastrecon.tables.timeline import check_order
from fastrecon.tables.times import are_times, as_runs, as_times


def read_wide(layout: Layout, name: str | None, options: TableOptions) -> Recording:
    """`name` is the state that the table was said to hold."""
    roles, table, keys = layout.roles, layout.roles.table, layout.groups.keys
    leading = layout.groups.leading

    def header_place(index: int) -> str:
        return table.place(table.header_row, int(leading[index]))

    nodes = None if keys is None or layout.row_is_node else checked_labels(keys, header_place)
    gatherer = Gatherer(table, {*roles.values(), *set(time_columns(roles)) & set(layout.spare)})
    bits = (_scan_counts if options.counts else _scan)(layout, gatherer, name, options)
    rows, columns = gatherer.finish()
    side = next((columns[roles[role]] for role in ("node", "index") if role in roles), None)
    if side is None and table.index is not None:
        side = Column(table.index, np.arange(len(rows)), lambda row: table.place(int(rows[row])))

    if not layout.row_is_node:
        recording = Recording(table.source, bits, len(rows), nodes)
        recording = _with_steps(recording, layout, columns, side, options)
    else:
        if side is not None:
            if blanks := [index for index, label in enumerate(side.values) if is_blank(label)]:
                raise InputError(f"{side.place_of_value(blanks[0])}: the node has no label")
            nodes = checked_labels(side.cells, side.place)
        is_timed = keys is not None and (options.date_format or are_times(keys))
        time = as_times(as_vector(keys), header_place, options.date_format) if is_timed else None
        recording = Recording(table.source, bits, len(leading), nodes, time)
        recording = recording.in_time_order(header_place)
    check_size(table.source, recording.steps, recording.size)
    row = "node" if layout.row_is_node else "step"
    what = f"a wide table of {listed(bits)} with a row for each {row}"
    unused = [column for column in layout.spare if column not in roles.values()]
    roles.tell(options.described(what, recording.steps, recording.size), unused)
    return recording


def _with_steps(
    recording: Recording,
    layout: Layout,
    columns: dict[int, Column],
    side: Column | None,
    options: TableOptions,
) -> Recording:
    """With each row's run and time. `side` holds the rows' labels, which may be times."""
    roles, date_format, run = layout.roles, options.date_format, None
    if "run" in roles:
        run = columns[roles["run"]]
        run = run.meaning(as_runs(run.values, run.place_of_value))
        recording = replace(recording, run=run.cells)
    if "time" in roles:
        joined = joined_time(roles, columns, date_format, lambda time: is_key(run or time, time))
        time = joined or as_time_column(columns[roles["time"]], date_format)
        doubt_rivals(roles, columns, time, run)
        is_whole = joined or not layout.spare or roles.names.is_sure(roles.name(roles["time"]))
        sorts = is_whole or roles.is_said("time")
    else:
        keys = layout.groups.keys
        is_unmarked = run is None and (keys is None or are_counted(keys))
        recording = replace(
            recording, may_be_transposed=is_unmarked and options.node_by_time is None
        )
        if side is None or roles.is_said("time") or not (date_format or are_times(side.values)):
            return recording
        time, sorts = as_time_column(side, date_format), False
    recording = replace(recording, time=time.cells)
    if roles.table.keeps_order:
        return recording
    if sorts or time.values.dtype.kind == "M":
        return recording.in_time_order(time.place)
    # An index may be left over from before a sort, and a week may need the year beside it.
    advice = (
        "sort the rows and drop this column, or call it time to have them sorted by it; "
        "columns= (--columns) can do either"
    )
    check_order(time.cells, recording.run, time.place, advice)
    return recording


def _scan(
    layout: Layout, gatherer: Gatherer, name: str | None, options: TableOptions
) -> dict[str, StateBits]:
    """Pack the states, and show every block to the gatherer."""
    table, groups = layout.roles.table, layout.groups.columns
    size = len(layout.groups.leading)
    vocabularies = {state: Vocabulary(table.source, bool(options.threshold)) for state in groups}
    packers = {state: Packer(row_is_node=layout.row_is_node) for state in groups}
    for block, coded in _coded(layout, options):
        for column in layout.empty:
            if (filled := codes_of(block.column(column)) != MISSING).any():
                place = table.place(int(block.rows[filled.argmax()]), column)
                raise InputError(f"{place}: this column has a value, but no name in the header")
        for (state, columns), codes in zip(groups.items(), coded, strict=True):

            def find(row: int, index: int, block: Block = block, columns: Any = columns) -> Any:
                column = int(columns[index])
                return table.place(int(block.rows[row]), column), block.column(column)[row]

            codes[:, columns == ABSENT] = MISSING
            vocabularies[state].check(codes, find)
            packers[state].add(codes, vocabularies[state].flags)
            check_size(table.source, *sorted((packers[state].rows, size), reverse=True))
        gatherer.add(block)
    bits: dict[str, StateBits] = {}
    for state, packer in packers.items():
        bits |= vocabularies[state].layers(lambda flag, p=packer: p.take(flag, size), state or name)  # type: ignore[misc]
    return bits


def _scan_counts(
    layout: Layout, gatherer: Gatherer, name: str | None, options: TableOptions
) -> dict[str, Any]:
    """The same for counts."""
    table, groups = layout.roles.table, layout.groups.columns
    packers = {quantity: NumberPacker(row_is_node=layout.row_is_node) for quantity in groups}
    for block in table.blocks:
        for quantity, columns in groups.items():

            def find(row: int, index: int, block: Block = block, columns: Any = columns) -> Any:
                column = int(columns[index])
                return table.place(int(block.rows[row]), column), block.column(column)[row]

            numbers = block.decoded(_as_slice(columns), numbers_of)
            numbers = np.where(columns == ABSENT, np.nan, numbers)
            check_counts(numbers, find)
            packers[quantity].add(numbers)
        gatherer.add(block)
    size = len(layout.groups.leading)
    return {key or name or "infected": packer.take(size) for key, packer in packers.items()}


def _coded(layout: Layout, options: TableOptions) -> Iterator[tuple[Block, list[Codes]]]:
    """Each block, with the codes of each state's cells."""
    threshold, blocks = options.threshold, layout.roles.table.blocks
    groups = list(map(_as_slice, layout.groups.columns.values()))
    if threshold is None:
        yield from ((block, [block.decoded(k, codes_of) for k in groups]) for block in blocks)
        return
    levels: list[Any] = [None] * len(groups)
    if threshold.level is None and not layout.row_is_node:
        blocks = list(blocks)
        wholes = (
            np.concatenate([block.decoded(k, numbers_of) for block in blocks]) for k in groups
        )
        levels = [medians(numbers, axis=0) for numbers in wholes]
    for block in blocks:
        numbers = [block.decoded(columns, numbers_of) for columns in groups]
        if threshold.level is None and layout.row_is_node:
            present = [columns != ABSENT for columns in layout.groups.columns.values()]
            levels = [medians(n[:, k], axis=1) for n, k in zip(numbers, present, strict=True)]
        yield block, list(map(threshold.codes, numbers, levels))


def _as_slice(columns: Any) -> Columns:
    is_stretch = columns[0] != ABSENT and (np.diff(columns) == 1).all()
    return slice(int(columns[0]), int(columns[-1]) + 1) if is_stretch else columns
