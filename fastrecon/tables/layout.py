"""The layout of a wide table: which columns hold states, and whether a row is a step or a node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import INVALID, STATES, code_of, is_blank
from fastrecon.tables.columns import CALENDAR, SAMPLE_CELLS, SERIES, is_unnamed, plain
from fastrecon.tables.groups import TRANSPOSED, Groups, by_node, by_wave, doubt_panel
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.periods import compact_dates
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import Block, Table
from fastrecon.tables.threshold import numbers_of
from fastrecon.tables.times import are_times

_FEWEST_ROW_LABELS = 8
_MARGINS = ("time", "clock", "run", "index")
_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average", "summe", "gesamt"}


@dataclass
class Layout:
    """Every column has a role, is in a group of states, must be `empty`, or is `spare`."""

    roles: Roles
    groups: Groups
    row_is_node: bool
    empty: Sequence[int] = ()
    spare: Sequence[int] = ()


def panel_layout(table: Table, first: Block, options: TableOptions) -> Layout | None:
    """The layout, if the header names waves."""
    roles = Roles(table, options.names)
    if (groups := by_wave(roles, first, options.node_by_time)) is None:
        return None
    return Layout(roles, groups, True, spare=_left_out(roles, groups, roles.unused, first))


def wide_layout(table: Table, first: Block, options: TableOptions) -> Layout:
    """The layout of any other wide table."""
    roles = Roles(table, options.names)
    spare = _check_names(roles, first, options)
    empty = _check_unnamed(roles, first, spare, is_measured=options.is_measured)
    _check_first_column(roles, first, [*spare, *empty, *roles.ignored], options)
    columns = np.setdiff1d(roles.unused, [*spare, *empty]).astype(np.intp)
    if not len(columns):
        raise InputError(f"{table.source} has no column of states")
    keys = None if table.header is None else [table.header[k] for k in columns.tolist()]
    if keys and not options.node_by_time and (groups := by_node(roles, columns.tolist())):
        row_is_node = _row_is_node(roles, first, None, False)
        spare += _left_out(roles, groups, columns.tolist(), first)
        if options.node_by_time is None and "time" not in roles and are_times(groups.keys):
            warn(
                f"{table.source}: {shown(keys[0])} was read as a node's column. If it is a wave's, "
                f"pass {TRANSPOSED}; node_by_time=False silences this"
            )
    else:
        groups = Groups(keys, {None: columns})
        row_is_node = _row_is_node(roles, first, keys, options.node_by_time)
        if keys and options.node_by_time is None and roles.keys() == {"index"} and not row_is_node:
            doubt_panel(roles, first, columns.tolist())
    for column in columns.tolist() if options.is_measured else ():
        if is_total(roles.name(column)):
            roles.doubt(
                f"{shown(roles.name(column))} was read like any other column", ignore=column
            )
    return Layout(roles, groups, row_is_node, empty, spare)


def is_total(name: Any) -> bool:
    """Whether a name or a label stands for all the others together."""
    return plain(name) in _TOTALS


def _left_out(roles: Roles, groups: Groups, columns: list[int], first: Block) -> list[int]:
    """The columns that are in no group, with a warning of those that could be states."""
    others = groups.others(columns)
    cells = {column: first.column(column) for column in others}
    doubtful = [k for k in others if roles.names.holds_states(cells[k]) and _count(cells[k]) > 1]
    if doubtful and not roles.names.said:
        warn(
            f"{roles.table.source}: not used: {roles.listed(doubtful)}; "
            f"{roles.option(ignore=doubtful[0])} confirms that, and a state is named there too"
        )
    return others


def are_counted(names: Sequence[Any]) -> bool:
    """Whether a header could as well number steps as name nodes: 0, 1, 2 or V1, V2, V3."""
    ends = [str(name).lower().removeprefix("column_").lstrip("vx") for name in names[-3:]]
    return bool(ends) and are_times(ends)


def _count(cells: NDArray[Any]) -> int:
    return len(set(map(str, cells[:SAMPLE_CELLS])))


def _check_names(roles: Roles, first: Block, options: TableOptions) -> list[int]:
    """Keep the roles that the contents bear out; a node may be called t. Returns spare columns."""
    table, spare = roles.table, []
    said = {role: column for role, column in roles.items() if roles.is_said(role)}
    roles.clear()
    roles.update(said)
    for role, columns in SERIES.find(table.header or ()).items():
        for column in columns:
            if column in (*said.values(), *roles.ignored) or role == "state":
                continue
            cells = first.column(column)
            if role == "note":
                spare += [column] * bool(
                    INVALID in map(roles.names.code or code_of, cells.tolist())
                )
                continue
            is_reserved = role not in roles and roles.names.is_sure(roles.name(column))
            is_reserved &= role != "node" or "time" not in roles
            if options.is_measured:
                is_reserved = _is_unlike_nodes(roles, role, column, first, options)
            if not is_reserved and roles.names.holds_states(cells):
                continue
            if roles.is_said(role) or roles.setdefault(role, column) != column:
                spare.append(column)
                if role in roles and not roles.is_said(role):
                    roles.check_single(role, [column])
    if states := [column for role, column in roles.states.items() if role in (*STATES, *said)]:
        raise InputError(
            f"{table.source} has a column {shown(roles.name(states[0]))}, but none that names "
            "the node: a long table has the columns time, node, aware and infected, or names "
            "them with columns= (--columns)"
        )
    if "clock" in roles and "time" not in roles:
        roles["time"] = roles.pop("clock")
    return spare + ([roles["clock"]] if "clock" in roles else [])


def _is_unlike_nodes(
    roles: Roles, role: str, column: int, first: Block, options: TableOptions
) -> bool:
    """Whether numbers bear out their name, by their place or their order. ID may be Idaho."""
    header = roles.table.header or ()
    if role == "node" and roles.is_said(role) and role not in roles:
        return False
    before = (k for k in range(column) if k not in (*roles.ignored, *roles.values()))
    is_leading = all(is_unnamed(header[k]) or SERIES.role_of(header[k]) in _MARGINS for k in before)
    numbers = numbers_of(first.column(column)[:SAMPLE_CELLS])
    rises = np.diff(numbers[np.isfinite(numbers)])
    usual = np.unique(rises[rises != 0], return_counts=True)[1].max(initial=0)
    is_counting = usual >= max(2, 0.75 * len(rises))
    if role in ("node", "index"):
        is_side = options.node_by_time or are_counted(header) or (rises > 0).all()
        return bool(is_counting or (is_leading and is_side and "time" not in SERIES.find(header)))
    if role in STATES:
        return True
    is_sure = SERIES.is_sure(header[column])
    is_telling = is_sure or plain(header[column]) in CALENDAR
    is_first = role not in roles and not roles.is_said(role)
    if role == "run" and np.count_nonzero(rises) >= min(
        len(np.unique(numbers)), 2 + len(rises) / 3
    ):
        # Its values come back or keep changing, which those of runs do only where times repeat.
        if not (times := SERIES.find(header).get("time")):
            roles.doubt(f"{shown(header[column])} was read as the run", run=None)
        elif len(first.distinct(times[0])[0]) == len(first.rows):
            return False
        return is_first
    if is_counting or (is_leading and is_telling) or (is_first and (is_leading or is_sure)):
        return True
    # Further right, a time moves in even steps or stands still. A quiet node does too, but at 0.
    is_steady = (rises == 0).sum() + usual >= 0.75 * len(rises)
    return bool(is_telling and is_steady and numbers.all())


def _check_unnamed(roles: Roles, first: Block, spare: list[int], *, is_measured: bool) -> list[int]:
    """Leading columns with no name are indices. Returns the others, which must be empty."""
    empty: list[int] = []
    for column, name in enumerate(roles.table.header or ()):
        if is_unnamed(name) and column not in (*roles.values(), *roles.ignored):
            cells = first.column(column)
            is_leading = column == len(empty) + sum(k < column for k in spare) + ("index" in roles)
            is_node = SERIES.holds_states(cells) and len(set(map(str, cells))) < len(cells)
            if not is_leading or all(map(is_blank, cells)) or (is_node and not is_measured):
                empty.append(column)
            elif roles.setdefault("index", column) != column:
                spare.append(column)
    return empty


def _check_first_column(
    roles: Roles, first: Block, taken: list[int], options: TableOptions
) -> None:
    """Under a name in any language, or none, it may hold the rows' times or labels."""
    header, row_is_node = roles.table.header, bool(options.node_by_time)
    cells = first.column(0)
    is_text = not roles.names.holds_states(cells)
    if roles == {"time": 0} and header and are_counted(header[1:]) and not roles.is_said("time"):
        # The corner of a transposed table may name the header, and not the column below it.
        if row_is_node or not are_times(cells):
            roles["node"] = roles.pop("time")
    elif not roles.keys() - {"run"} and 0 not in (*roles.values(), *taken):
        is_varied = 2 * len(set(map(str, cells))) > len(cells) and roles.table.width > 1
        # Above measurements, the one name that is not a time must be that of the labels.
        is_corner = bool(header and options.is_measured and are_times(header[1:]))
        if row_is_node and (is_text or is_corner) and is_varied:
            roles["node"] = 0
        elif roles.is_said("index") and not is_text:
            return
        elif header and (
            (is_text and (is_corner or _count(cells) >= _FEWEST_ROW_LABELS))
            or _counts_up(cells)
            or _are_compact_dates(cells)
        ):
            roles["index"] = 0
        elif options.is_measured and _counts_up(cells):
            message = "the first column counts up like a time, but was read as a node"
            roles.doubt(message, time=0)


def _are_compact_dates(cells: NDArray[Any]) -> bool:
    """Whether numbers rise like 202052, 202053, 202101."""
    numbers = numbers_of(cells)
    is_rising = len(numbers) > 2 and np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()
    if not is_rising or (numbers % 1).any() or np.abs(numbers).max() > 1e9:
        return False
    dates = compact_dates(numbers.astype(np.int64), None)
    return dates is not None and bool(np.ptp(np.diff(dates).astype(np.int64)) <= 3)


def _counts_up(cells: NDArray[Any]) -> bool:
    """Whether numbers rise in equal steps, as times do and measurements do not."""
    numbers = numbers_of(cells)
    if len(numbers) < _FEWEST_ROW_LABELS or not np.isfinite(numbers).all():
        return False
    rises = np.diff(numbers)
    rises = rises[rises != 0] if len(np.unique(numbers)) > _FEWEST_ROW_LABELS else rises
    usual = np.median(rises)
    is_even = np.isclose(rises, usual, rtol=0.1, atol=0).mean() > 0.9
    return bool(usual > 0 and is_even)


def _row_is_node(roles: Roles, first: Block, keys: list[Any] | None, said: bool | None) -> bool:
    table, timed = roles.table, {"time", "run"} & roles.keys()
    if said and timed:
        raise InputError(
            f"{table.source} has a {min(timed)} column, so a row is a step: leave out {TRANSPOSED}"
        )
    if "node" in roles and table.header and (timed or said is False):
        if roles.names.is_sure(name := roles.name(roles["node"])):
            raise InputError(
                f"{table.source} has a column {shown(name)}, but none called aware, infected or "
                "state, as a long table has; name it with columns= (--columns). If it lists "
                "adoptions, read it with read_events (--events)"
            )
        roles.setdefault("index", roles.pop("node"))
    if said is not None or "time" in roles or ("node" in roles and roles.is_said("node")):
        return bool(said) or ("node" in roles and roles.is_said("node"))
    column = roles.get("node", roles.get("index"))
    labels = table.index if column is None else first.column(column)
    if labels is None or ("node" not in roles and are_times(labels)):
        return False
    if timed or keys is None or not are_counted(keys):
        raise InputError(
            f"{table.place(int(first.rows[0]), column)}: is {shown(labels[0])} a node? If a row is "
            f"a node, pass {TRANSPOSED}. If it is a step, call that column time, or pass "
            "node_by_time=False. Name the columns of a long table with columns= (--columns)"
        )
    warn(
        f"{table.source} looks transposed, with labels such as {shown(labels[0])} down its side, "
        f"and was read with a row for each node; {TRANSPOSED} confirms that"
    )
    return True
