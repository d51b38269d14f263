"""Long tables: a row for each node at each time, in any order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros, count_bits, pack, words_for
from fastrecon.tables.cells import LAYERS, Codes
from fastrecon.tables.counts import SparseCounts
from fastrecon.tables.doubts import doubt_numbers
from fastrecon.tables.entries import Coded, Entries, packed_states
from fastrecon.tables.gathering import combinations, first_repeat, gather, is_key, narrow
from fastrecon.tables.guessing import check_roles, free_columns
from fastrecon.tables.meanings import are_blank
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import CELLS_AT_ONCE, check_size
from fastrecon.tables.recording import Recording, checked_labels
from fastrecon.tables.roles import Roles
from fastrecon.tables.strata import strata_advice
from fastrecon.tables.table import Block, Table
from fastrecon.tables.time_columns import time_columns
from fastrecon.tables.times import kind_of_time

# A table that is wider than this is long only if its names say so.
_MOST_GUESSED_COLUMNS = 40
# Fewer rows than this show no pattern.
_FEWEST_TELLING_ROWS = 20
_ROWS_AT_ONCE = 1 << 16
_EVENTS = "read it with read_events (--events)"


def long_roles(table: Table, first: Block, options: TableOptions) -> Roles | None:
    """The roles of the columns if the table is long, by its names or else by its contents."""
    roles = Roles(table, options.names)
    is_named = "node" in roles and bool(roles.states or (roles.is_said("node") and "time" in roles))
    if is_named and not _are_all_nodes(roles, first):
        check_roles(roles, first, is_grid=True)
        return roles
    if table.header is None or table.width > _MOST_GUESSED_COLUMNS or options.node_by_time:
        return None
    named, (stateful, others) = roles.keys() & {"node", "time"}, free_columns(roles, first)
    if len(named) + len(others) + ("state" in roles) < 2:
        return None
    may_be_node = "node" in named and not options.is_measured  # A node may be called node.
    if may_be_node and roles.names.holds_states(first.column(roles["node"])):
        return None
    # Beside a time and a column of words, several of numbers may be quantities or nodes.
    is_worded = "time" in named and others and options.is_measured and not roles.is_said("node")
    if not (roles.states or len(stateful) == 1 or (stateful and (len(named) == 2 or is_worded))):
        return None
    check_roles(roles, first, is_grid=True)
    if "time" in roles and "node" not in roles and (roles.states or len(stateful) == 1):
        _refuse_strata(roles, first, others)
    if not {"node", "time"} <= roles.keys():
        return None
    steps = [*time_columns(roles), *([roles["run"]] if "run" in roles else [])]
    sample = gather(table, [first], [*steps, roles["node"]])[1]
    is_sure = roles.names.is_sure(roles.name(roles["node"]))
    is_long = not is_key(*map(sample.__getitem__, steps)) and not is_key(sample[roles["node"]])
    if options.is_measured and roles.names.holds_states(first.column(roles["node"])):
        is_long = is_long and is_key(*sample.values())  # Or else ID may be Idaho.
    return roles if is_sure or is_long else None


def _are_all_nodes(roles: Roles, first: Block) -> bool:
    """Whether columns such as ID and Value are nodes, in a table with a row for each time."""
    if "time" not in roles or any(
        roles.names.is_sure(roles.name(roles[r])) for r in ("node", *roles.states)
    ):
        return False
    if roles.is_said("node") or not roles.names.holds_states(first.column(roles["node"])):
        return False
    # A long table may start with the rows of one node, or see its nodes at different times.
    if len(first.distinct(roles["node"])[0]) == 1 or not free_columns(roles, first)[0]:
        return False
    return len(first.rows) > 1 and is_key(
        *gather(roles.table, [first], time_columns(roles))[1].values()
    )


def _repeating(roles: Roles, first: Block, columns: list[int]) -> list[int]:
    """Of some columns, those with few enough different cells to be strata."""
    return [k for k in columns if 2 * len(first.distinct(k)[0]) <= max(len(first.rows), 8)]


def _refuse_strata(roles: Roles, first: Block, others: list[int]) -> None:
    """No single column names the node, but some together may tell the rows of a time apart."""
    keys = [*time_columns(roles), *([roles["run"]] if "run" in roles else [])]
    others = _repeating(roles, first, others)
    sample = gather(roles.table, [first], [*keys, *others])[1]
    if advice := strata_advice(roles, sample, [sample[k] for k in keys], others):
        raise InputError(f"{roles.table.source} has several rows for each time, {advice}")


def read_long(roles: Roles, first: Block, name: str | None, options: TableOptions) -> Recording:
    """A cell that has no row is unobserved. Nodes and runs are put in natural order."""
    source = roles.table.source
    if "time" not in roles:
        raise InputError(
            f"{source} has a row for each node, but no column called time; name it with "
            "columns={'time': ...} (--columns time=...)"
        )
    stateful, others = free_columns(roles, first)
    _add_candidates(roles, first, others)
    strata = _repeating(roles, first, others)
    entries = Entries(roles, [*stateful, *strata], options.spelling, options.meanings, is_grid=True)
    _account_for_states(entries, stateful)
    coded = [] if options.is_measured else entries.coded(options.meanings)

    # A step is a run and a time that some row has.
    node, step, time, run = entries.node.index, entries.time.index, entries.time.values, None
    if entries.run:
        steps, step = np.unique(combinations([entries.run, entries.time]), return_inverse=True)
        run, time, step = (
            entries.run.values[steps // len(time)],
            time[steps % len(time)],
            narrow(step),
        )
    shape = len(entries.node.values), len(time)
    try:
        check_size(source, shape[1], shape[0], entries=len(node))
    except InputError as error:
        raise InputError(f"{error}. If the rows are events, {_EVENTS}") from None
    listed = _scattered(node, step, shape)
    if count_bits(listed).sum() < len(node):
        raise _duplicate_error(entries, node.astype(np.int64) * shape[1] + step)

    def plane(codes: Codes, flag: int) -> Bits:
        is_set = (codes & flag).astype(np.bool_)
        return _scattered(node[is_set], step[is_set], shape)

    layers: dict[str, Any] = packed_states(coded, name, plane)
    states = sorted(roles.states.items(), key=lambda item: item[1]) if options.is_measured else []
    for role, number in states:
        is_lone = options.counts and len(states) == 1 and role == "value"
        numbers = options.numbers(entries.columns[number].values)[entries.columns[number].index]
        options.check(numbers, entries.columns[number].find)
        is_kept = ~(is_gap := np.isnan(numbers)) & (numbers != 0)
        layers[(name or "infected") if role == "state" or is_lone else role] = (
            SparseCounts.of_entries(
                node[is_kept],
                step[is_kept],
                numbers[is_kept].astype(np.float64),
                shape[0],
                _scattered(node[is_gap], step[is_gap], shape),
            )
        )
    if len(node) < shape[0] * shape[1]:
        entries.warn_of_twins(entries.node, "nodes")
    if len(node) < shape[0] * shape[1] and not options.meanings.blank_is_zero:
        _doubt_holes(entries, coded)
        unlisted = ~listed & pack(np.ones(shape[1], np.bool_))
        for key, layer in layers.items():
            gaps = unlisted if layer.missing is None else unlisted | layer.missing
            layers[key] = replace(layer, missing=gaps)
    for (_, number), layer in zip(
        states if options.has_doubts else (), layers.values(), strict=False
    ):
        _doubt_column(entries, number, layer, shape, options)
    roles.tell(options.described("a long table", shape[1], shape[0]))
    nodes = checked_labels(entries.node.values, entries.node.place_of_value)
    return Recording(source, layers, len(time), nodes, time, run, is_reordered=True)


def _add_candidates(roles: Roles, first: Block, others: list[int]) -> None:
    """Of the columns whose names say nothing, those that may fit the node or the time better."""
    sample = gather(roles.table, [first], [roles["node"], roles["time"], *others])[1]
    node, time = sample[roles["node"]], sample[roles["time"]]
    if len(node.values) == len(first.rows) >= _FEWEST_TELLING_ROWS and not roles.is_said("node"):
        roles.candidates["node"] = [*roles.candidates.get("node", ()), *others]
    elif not roles.is_said("time"):
        counts = [k for k in others if kind_of_time(sample[k].values[0]) == "number"]
        counts = [k for k in counts if len(sample[k].values) <= len(time.values)]
        keys = [k for k in counts if "run" in roles or is_key(node, sample[k])]
        roles.candidates["time"] = [*roles.candidates.get("time", ()), *keys]


def _account_for_states(entries: Entries, stateful: list[int]) -> None:
    """`stateful` are the columns that could be states by their contents, but not by name."""
    roles, source = entries.roles, entries.roles.table.source
    changing = list(filter(entries.changes, stateful))
    if not roles.states:
        if not changing:
            raise InputError(
                f"{source} has a column {shown(roles.name(roles['node']))}, but none called aware, "
                "infected or state, as a long table has; name the states with columns= "
                "(--columns). If it lists adoptions, " + _EVENTS
            )
        roles.name_states(changing)
        if len(changing) > 1 and not roles.names.is_sure(roles.name(roles["node"])):
            message = f"{roles.listed(changing)} were read as states, and not as the nodes of a run"
            roles.doubt(message, node=roles["node"])
        return
    # Beside one of the paper's layers, even a constant column may be the other one misspelt.
    absent = set(LAYERS) - roles.keys() if len(roles.states) == 1 else ()
    if (unused := stateful if len(absent) == 1 else changing) and not roles.names.said:
        start = ":"
        if len(absent) == 1:
            start = f" has no column called {min(absent)}, and was read as one layer;"
        warn(
            f"{source}{start} not used: {roles.listed(unused)}. If that is a state, pass "
            f"{roles.option(**{str(roles.name(unused[0])): unused[0]})}; if not, 'ignore' it there"
        )


def _doubt_column(
    entries: Entries,
    number: int,
    layer: SparseCounts,
    shape: tuple[int, int],
    options: TableOptions,
) -> None:
    roles, column = entries.roles, entries.columns[number]
    blanks = shape[0] * shape[1] - int((~are_blank(column.values))[column.index].sum())
    steps = min(shape[1], max(_FEWEST_TELLING_ROWS, CELLS_AT_ONCE // shape[0]))
    sample = layer.at_steps(range(steps)).with_gaps(steps, np.arange(shape[0]))

    def describe_sum(node: int) -> str:
        option = roles.without_option(roles["node"], label := entries.node.values[node])
        return f"{shown(label)} is the sum of the other nodes; {option} leaves it out"

    doubt_numbers(sample, blanks, roles.table.source, options, describe_sum)


def _doubt_holes(entries: Entries, coded: list[Coded]) -> None:
    """Rows may be absent because the table is not a long one at all."""
    roles = entries.roles
    if len(entries.rows) < _FEWEST_TELLING_ROWS:
        return
    earlier, later = entries.successions
    if not len(earlier):
        warn(
            f"{roles.table.source}: no node in {shown(roles.name(roles['node']))} has two rows in "
            f"a run, so no change is seen. If the rows are events, {_EVENTS}. If another column "
            "holds the nodes, name it with columns= (--columns)"
        )
    stays = np.logical_and.reduce([each.codes[earlier] == each.codes[later] for each in coded])
    if coded and _FEWEST_TELLING_ROWS * stays.sum() < len(earlier) - _FEWEST_TELLING_ROWS // 4:
        warn(
            f"{roles.table.source} seems to list a node only when it changes, but was read as if "
            f"the absent rows were unobserved. If it is a log of changes, {_EVENTS}"
        )


def _scattered(node: NDArray[Any], step: NDArray[Any], shape: tuple[int, int]) -> Bits:
    """Bits with these cells set."""
    bits = aligned_zeros((shape[0], words_for(shape[1])))
    for start in range(0, len(node), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        word, bit = np.divmod(step[part].astype(np.int64), WORD_BITS)
        word += node[part].astype(np.int64) * bits.shape[1]
        np.bitwise_or.at(bits.reshape(-1), word, np.uint64(1) << bit.astype(np.uint64))
    return bits


def _duplicate_error(entries: Entries, cells: NDArray[Any]) -> InputError:
    roles, row = entries.roles, first_repeat(cells) or 0
    node, time = (shown(entries.columns[roles[role]].cells[row]) for role in ("node", "time"))
    if "year" in roles and entries.time.written:
        time = entries.time.written(row)
    keys = [*filter(None, [entries.run]), entries.time]
    spare = [k for k in roles.unused if k in entries.columns and k not in time_columns(roles)]
    if strata := strata_advice(roles, entries.columns, keys, spare):
        return InputError(
            f"{entries.place(row)}: duplicate row for node {node} at time {time}, {strata}"
        )
    advice = "; if there are several runs, add a column called run, or name it with columns="
    return InputError(
        f"{entries.place(row)}: duplicate row for node {node} at time {time}"
        + advice * ("run" not in roles)
        + f"; not used: {roles.listed(roles.unused)}" * bool(roles.unused)
        + f". If it is a log of changes, {_EVENTS}; if each row is a case, add recurring=True "
        "(--recurring)"
    )
