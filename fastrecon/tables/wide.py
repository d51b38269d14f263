"""Wide tables: a row for each step and a column for each node, or the other way round."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import INVALID, MISSING, Vocabulary, codes_of, is_blank
from fastrecon.tables.columns import SERIES, is_sure, is_unnamed, role_of
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.packed import Packer, check_size
from fastrecon.tables.recording import Recording, checked_labels
from fastrecon.tables.table import Block, Columns, Table, as_vector
from fastrecon.tables.timeline import check_order
from fastrecon.tables.times import Place, are_times, as_runs, as_times

_OPTION = "node_by_time=True (--node-by-time)"
_FEWEST_ROW_LABELS = 8


@dataclass
class _Layout:
    """The columns that hold no states: by role, those that must be empty, and the spare ones."""

    roles: dict[str, int] = field(default_factory=dict)
    empty: list[int] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)

    def states(self, width: int) -> NDArray[np.intp]:
        return np.delete(np.arange(width), [*self.roles.values(), *self.empty, *self.spare])


def read_wide(
    table: Table,
    first: Block,
    blocks: Iterable[Block],
    name: str | None,
    node_by_time: bool | None,
    date_format: str | None,
) -> Recording:
    """`first` is the first of `blocks`; `name` is the state that the table was said to hold."""
    layout = _layout(table, first, bool(node_by_time))
    states = layout.states(table.width)
    if not len(states):
        raise InputError(f"{table.source} has no column of states")
    names = None if table.header is None else [table.header[k] for k in states.tolist()]
    row_is_node = _row_is_node(table, first, layout, names, node_by_time)

    def header_place(index: int) -> str:
        return table.place(table.header_row, int(states[index]))

    nodes = None if names is None or row_is_node else checked_labels(names, header_place)
    vocabulary, packer = Vocabulary(table.source), Packer(row_is_node=row_is_node)
    rows, kept = _scan(table, blocks, layout, vocabulary, packer)
    bits = vocabulary.layers(lambda flag: packer.take(flag, len(states)), name)

    def place_in(role: str) -> Place:
        return lambda index: table.place(int(rows[index]), layout.roles.get(role))

    labels: Any = kept.get("node", kept.get("index", table.index))
    if row_is_node:
        if labels is not None:
            place = place_in("node" if "node" in kept else "index")
            if blanks := [index for index, label in enumerate(labels) if is_blank(label)]:
                raise InputError(f"{place(blanks[0])}: the node has no label")
            nodes = checked_labels(labels, place)
        is_timed = names is not None and (date_format or are_times(names))
        time = as_times(as_vector(names), header_place, date_format) if is_timed else None
        return Recording(table.source, bits, len(states), nodes, time).in_time_order(header_place)

    run = as_runs(kept["run"], place_in("run")) if "run" in kept else None
    recording = Recording(table.source, bits, len(rows), nodes, run=run)
    role = "time" if "time" in kept else "index"
    if role == "index":
        is_unmarked = run is None and (names is None or _are_counted(names))
        recording = replace(recording, may_be_transposed=is_unmarked and node_by_time is None)
        if labels is None or not (date_format or are_times(labels)):
            return recording
    time = as_times(kept.get("time", labels), place_in(role), date_format)
    recording = replace(recording, time=time)
    if table.keeps_order:
        return recording
    is_whole_time = role == "time" and table.header and is_sure(table.header[layout.roles[role]])
    if is_whole_time or time.dtype.kind == "M" or (role == "time" and not layout.spare):
        return recording.in_time_order(place_in(role))
    # An index may be left over from before a sort, and a week may need the year beside it.
    advice = "sort the rows and drop this column, or call it time to have them sorted by it"
    check_order(time, run, place_in(role), advice)
    return recording


def _holds_states(cells: NDArray[Any]) -> bool:
    """Judged by the majority, so that one bad cell is reported as a bad state."""
    sample = cells[:200]
    return 4 * int(np.count_nonzero(codes_of(sample) == INVALID)) < len(sample)


def _are_counted(names: Sequence[Any]) -> bool:
    """Whether a header could as well number steps as name nodes: 0, 1, 2 or V1, V2, V3."""
    ends = [str(name).lower().removeprefix("column_").lstrip("vx") for name in names[-3:]]
    return bool(ends) and are_times(ends)


def _layout(table: Table, first: Block, row_is_node: bool) -> _Layout:
    layout = _Layout()
    if table.header is None:
        if row_is_node and table.width > 1 and _holds_labels(first.column(0)):
            layout.roles["node"] = 0
        return layout
    for role, columns in SERIES.find(table.header).items():
        for column in columns:
            if role == "note":
                layout.spare += [column] * bool((codes_of(first.column(column)) == INVALID).any())
                continue
            is_reserved = role not in layout.roles and is_sure(table.header[column])
            is_reserved &= role != "node" or "time" not in layout.roles
            if role == "state" or not (is_reserved or not _holds_states(first.column(column))):
                continue
            if role in ("aware", "infected"):
                raise InputError(
                    f"{table.source} has a column {shown(table.header[column])}, but none that "
                    "names the node: a long table has the columns time, node, aware and infected"
                )
            if layout.roles.setdefault(role, column) != column:
                _check_not_repeated(table, column, layout.roles[role])
                layout.spare.append(column)
    for column, name in enumerate(table.header):
        if is_unnamed(name):
            cells = first.column(column)
            is_leading = column == len(layout.empty) + len(layout.spare) + ("index" in layout.roles)
            if not is_leading or all(map(is_blank, cells)) or _is_unlabelled_node(cells):
                layout.empty.append(column)
            elif layout.roles.setdefault("index", column) != column:
                layout.spare.append(column)
    if layout.roles == {"time": 0} and _are_counted(table.header[1:]):
        # The corner of a transposed table may name the header, and not the column below it.
        if row_is_node or not are_times(first.column(0)):
            layout.roles = {"node": 0}
    elif not layout.roles.keys() - {"run"} and 0 not in (*layout.roles.values(), *layout.empty):
        if row_is_node and _holds_labels(first.column(0)):
            layout.roles["node"] = 0
        elif _is_index(first.column(0)):
            layout.roles["index"] = 0
    return layout


def _is_index(cells: NDArray[Any]) -> bool:
    """Whether a first column, under a name in any language, is too varied to be a node's."""
    sample = cells[:200]
    return not _holds_states(sample) and len(set(map(str, sample))) >= _FEWEST_ROW_LABELS


def _holds_labels(cells: NDArray[Any]) -> bool:
    return not _holds_states(cells) and len(set(map(str, cells))) > len(cells) // 2


def _is_unlabelled_node(cells: NDArray[Any]) -> bool:
    return _holds_states(cells) and len(set(map(str, cells))) < len(cells)


def _check_not_repeated(table: Table, column: int, chosen: int) -> None:
    """Beside `time`, a `date` is spare. Two columns called `time` leave the choice open."""
    if table.header and str(table.header[column]).lower() == str(table.header[chosen]).lower():
        place = table.place(table.header_row, column)
        raise InputError(f"{place}: a second column is called {shown(table.header[column])}")


def _row_is_node(
    table: Table, first: Block, layout: _Layout, names: list[Any] | None, said: bool | None
) -> bool:
    timed = {"time", "run"} & layout.roles.keys()
    if said and timed:
        raise InputError(
            f"{table.source} has a {min(timed)} column, so a row is a step: leave out {_OPTION}"
        )
    if "node" in layout.roles and table.header and (timed or said is False):
        column = layout.roles["node"]
        if role_of(table.header[column]) and is_sure(table.header[column]):
            raise InputError(
                f"{table.source} has a column {shown(table.header[column])}, but none called "
                "aware, infected or state, as a long table has"
            )
        layout.roles.setdefault("index", layout.roles.pop("node"))
    if said is not None or "time" in layout.roles:
        return bool(said)
    column_of_labels = layout.roles.get("node", layout.roles.get("index"))
    labels = table.index if column_of_labels is None else first.column(column_of_labels)
    if labels is None or ("node" not in layout.roles and are_times(labels)):
        return False
    if timed or names is None or not _are_counted(names):
        raise InputError(
            f"{table.place(int(first.rows[0]), column_of_labels)}: is {shown(labels[0])} a node? "
            f"If a row is a node, pass {_OPTION}. If it is a step, call that column time, or pass "
            "node_by_time=False"
        )
    warn(
        f"{table.source} looks transposed, with labels such as {shown(labels[0])} down its side, "
        f"and was read with a row for each node; {_OPTION} confirms that"
    )
    return True


def _scan(
    table: Table, blocks: Iterable[Block], layout: _Layout, vocabulary: Vocabulary, packer: Packer
) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]]]:
    """Pack the states. Returns the rows' numbers, and the cells of each column with a role."""
    states = layout.states(table.width)
    is_stretch = states[-1] - states[0] + 1 == len(states)
    columns: Columns = slice(int(states[0]), int(states[-1]) + 1) if is_stretch else states
    rows = []
    kept: dict[str, list[NDArray[Any]]] = {role: [] for role in layout.roles}
    for block in blocks:

        def find(row: int, index: int, block: Block = block) -> tuple[str, object]:
            column = int(states[index])
            return table.place(int(block.rows[row]), column), block.column(column)[row]

        for column in layout.empty:
            if (filled := codes_of(block.column(column)) != MISSING).any():
                place = table.place(int(block.rows[filled.argmax()]), column)
                raise InputError(f"{place}: this column has a value, but no name in the header")
        codes = block.codes(columns)
        vocabulary.check(codes, find)
        packer.add(codes, vocabulary.flags)
        check_size(table.source, *sorted((packer.rows, len(states)), reverse=True))
        rows.append(block.rows)
        for role, column in layout.roles.items():
            kept[role].append(block.column(column).copy())
    return np.concatenate(rows), {role: np.concatenate(parts) for role, parts in kept.items()}
