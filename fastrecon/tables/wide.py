"""Wide tables: a row for each step and a column for each node, or the other way round."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import MISSING, Vocabulary, codes_of, is_blank
from fastrecon.tables.counts import NumberPacker
from fastrecon.tables.doubts import doubt_numbers
from fastrecon.tables.gathering import Column, Gatherer, is_key
from fastrecon.tables.groups import ABSENT
from fastrecon.tables.layout import Layout, are_counted, is_total
from fastrecon.tables.meanings import are_blank
from fastrecon.tables.messages import listed, shown
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import Packer, StateBits, check_size
from fastrecon.tables.recording import Recording, checked_labels
from fastrecon.tables.selection import with_labelled_rows
from fastrecon.tables.table import Block, Columns, as_vector
from fastrecon.tables.time_columns import (
    as_time_column,
    doubt_rivals,
    joined_time,
    over_new_year,
    time_columns,
    year_columns,
)
from fastrecon.tables.timeline import check_order
from fastrecon.tables.times import are_times, as_runs, as_times


def read_wide(layout: Layout, name: str | None, options: TableOptions) -> Recording:
    """`name` is the state that the table was said to hold."""
    roles, table, keys = layout.roles, layout.roles.table, layout.groups.keys
    leading = layout.groups.leading
    if layout.row_is_node and (labels := roles.get("node", roles.get("index"))) is not None:
        table = roles.table = with_labelled_rows(table, labels)

    def header_place(index: int) -> str:
        return table.place(table.header_row, int(leading[index]))

    nodes = None if keys is None or layout.row_is_node else checked_labels(keys, header_place)
    timed = {*time_columns(roles), *year_columns(roles)}
    gatherer = Gatherer(table, {*roles.values(), *timed & set(layout.spare)})
    bits = _scan(layout, gatherer, name, options)
    rows, columns = gatherer.finish()
    side = next((columns[roles[role]] for role in ("node", "index") if role in roles), None)
    if side is None and table.index is not None:
        side = Column(
            table.index[rows], np.arange(len(rows)), lambda row: table.place(int(rows[row]))
        )

    if not layout.row_is_node:
        recording = Recording(table.source, bits, len(rows), nodes)
        recording = _with_steps(recording, layout, columns, side, options)
    else:
        if side is not None:
            if blanks := [index for index, label in enumerate(side.values) if is_blank(label)]:
                raise InputError(f"{side.place_of_value(blanks[0])}: the node has no label")
            nodes = checked_labels(side.cells, side.place)
        is_timed = keys is not None and (options.spelling.pattern or are_times(keys))
        time = as_times(as_vector(keys), header_place, options.spelling) if is_timed else None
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
    roles, spelling, run = layout.roles, options.spelling, None
    if "run" in roles:
        run = columns[roles["run"]]
        run = run.meaning(as_runs(run.values, run.place_of_value))
        recording = replace(recording, run=run.cells)
    if "time" in roles:
        joined = joined_time(roles, columns, spelling, lambda time: is_key(run or time, time))
        time = joined or as_time_column(
            columns[roles["time"]], spelling.under(roles.name(roles["time"]))
        )
        time = time if joined or run else over_new_year(roles, time)
        doubt_rivals(roles, columns, time, run)
        is_whole = joined or not layout.spare or roles.names.is_sure(roles.name(roles["time"]))
        sorts = is_whole or roles.is_said("time")
    else:
        keys = layout.groups.keys
        is_unmarked = run is None and (keys is None or are_counted(keys))
        recording = replace(
            recording, may_be_transposed=is_unmarked and options.node_by_time is None
        )
        if (
            side is None
            or roles.is_said("time")
            or not (spelling.pattern or are_times(side.values))
        ):
            return recording
        time, sorts = as_time_column(side, spelling), False
    recording = replace(recording, time=time.cells)
    if roles.table.keeps_order:
        return recording
    if sorts or time.values.dtype.kind == "M":
        return recording.in_time_order(time.place, time.written)
    # An index may be left over from before a sort, and a week may need the year beside it.
    advice = (
        "sort the rows and drop this column, or call it time to have them sorted by it; "
        "columns= (--columns) can do either"
    )
    check_order(time.cells, recording.run, time.place, advice)
    return recording


def _scan(
    layout: Layout, gatherer: Gatherer, name: str | None, options: TableOptions
) -> dict[str, Any]:
    """Pack the states or keep the numbers, and show every block to the gatherer."""
    table, groups = layout.roles.table, layout.groups.columns
    size = len(layout.groups.leading)
    vocabularies = {state: Vocabulary(table.source) for state in groups}
    kind: Any = NumberPacker if options.keeps_numbers else Packer
    packers = {state: kind(row_is_node=layout.row_is_node) for state in groups}
    for block in table.blocks:
        for column in layout.empty:
            if (filled := codes_of(block.column(column)) != MISSING).any():
                place = table.place(int(block.rows[filled.argmax()]), column)
                raise InputError(f"{place}: this column has a value, but no name in the header")
        for state, columns in groups.items():

            def find(row: int, index: int, block: Block = block, columns: Any = columns) -> Any:
                column = int(columns[index])
                return table.place(int(block.rows[row]), column), block.column(column)[row]

            packer = packers[state]
            decode = options.numbers if options.is_measured else options.meanings.codes
            cells = block.decoded(_as_slice(columns), decode)
            if (is_absent := columns == ABSENT).any():
                cells = np.where(is_absent, np.nan if options.is_measured else MISSING, cells)
            if options.is_measured:
                options.check(cells, find)
                if not packer.rows:
                    _doubt_first_block(layout, block, columns, cells, options)
            if options.keeps_numbers:
                packer.add(cells)
            else:
                codes = options.threshold.codes(cells) if options.threshold else cells
                vocabularies[state].check(codes, find)
                packer.add(codes, vocabularies[state].flags)
            check_size(table.source, *sorted((packer.rows, size), reverse=True))
        gatherer.add(block)
    if options.keeps_numbers:
        return {key or name or "infected": packer.take(size) for key, packer in packers.items()}
    bits: dict[str, StateBits] = {}
    for state, packer in packers.items():
        bits |= vocabularies[state].layers(lambda flag, p=packer: p.take(flag, size), state or name)  # type: ignore[misc]
    return bits


def _doubt_first_block(
    layout: Layout, block: Block, columns: Any, numbers: Any, options: TableOptions
) -> None:
    roles = layout.roles
    side = roles.get("node", roles.get("index"))

    def describe_sum(node: int) -> str:
        if not layout.row_is_node:
            column = int(columns[node])
            label, option = roles.name(column), roles.option(ignore=column)
            if is_total(label):  # Its name has drawn a warning already.
                return ""
        elif side is not None:
            label = block.column(side)[node]
            option = roles.without_option(side, label)
        else:
            return ""
        return f"{shown(label)} is the sum of the other nodes; {option} leaves it out"

    if options.has_doubts:
        is_gappy = np.isnan(numbers).any()
        blanks = int(block.decoded(_as_slice(columns), are_blank).sum()) if is_gappy else 0
        sample = numbers.T if layout.row_is_node else numbers
        doubt_numbers(sample, blanks, roles.table.source, options, describe_sum)


def _as_slice(columns: Any) -> Columns:
    is_stretch = columns[0] != ABSENT and (np.diff(columns) == 1).all()
    return slice(int(columns[0]), int(columns[-1]) + 1) if is_stretch else columns
