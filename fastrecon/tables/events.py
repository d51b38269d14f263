"""Lists of events: adoptions (cascade, node, time), and logs of changes (time, node, state)."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros, words_for
from fastrecon.tables.calendar import Step
from fastrecon.tables.cells import GAP, GROUPED, JOINT, MISSING, ON, Codes, codes_of, notation
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.entries import Entries, check_roles, free_columns, packed_states
from fastrecon.tables.gathering import Column, combinations, count_distinct, first_repeat, is_key
from fastrecon.tables.messages import counted, listed, shown, warn
from fastrecon.tables.packed import StateBits, node_ranges
from fastrecon.tables.recording import Labels, Recording, given_labels
from fastrecon.tables.roles import Roles
from fastrecon.tables.sampling import Sampling, Span
from fastrecon.tables.table import Block, Table, headed, peeked
from fastrecon.tables.time_columns import time_columns

_WHOLE_ID = re.compile(r"[0-9]{1,18}[.,]00?|[0-9]\.[0-9]{6,20}[eE]\+0[0-9]")
# A column with so few different cells may hold states in words that are not known.
_MOST_STATES = 4


def _with(names: Mapping[str, str], **more: str) -> dict[str, str]:
    return {role: f"{more.get(role, '')} {names.get(role, '')}" for role in {**names, **more}}


EVENTS = Names(
    sure=_with(SERIES.sure, run="cascade cascadeid cascadename", node="nodename adopter"),
    doubtful=_with(
        # Beside a user, an ID or a name is more likely the cascade's.
        {**SERIES.doubtful, "node": SERIES.doubtful["node"].removeprefix("id ") + " target id"},
        run="policy innovation product topic hashtag meme story item kaskade cascada",
        time="eventtime adoptiontime adoptionyear adoptyear infectiontime onset",
        state="adopted active to",
        note="from source oldstate oldstatus previousstate",
    ),
    needed=("node time", "run time"),
    has_states=True,
)


def event_names(columns: Any) -> Names:
    """With the user's `columns=`, in which a run may be called a cascade."""
    if isinstance(columns, Mapping):
        columns = {"run" if role == "cascade" else role: name for role, name in columns.items()}
    return EVENTS.told(columns)


@dataclass(frozen=True)
class _Histories:
    """The rows sorted by run, node and time. `is_first` marks a node's first row in a run."""

    order: NDArray[Any]
    node: NDArray[Any]
    run: NDArray[Any]
    time: NDArray[Any]
    is_first: NDArray[np.bool_]

    @classmethod
    def of(cls, entries: Entries, node: Column) -> "_Histories":
        run = entries.run.index if entries.run else np.zeros(len(node.index), np.uint8)
        # A stable sort: of a node's rows at one time, the last in the file holds.
        order = np.lexsort((entries.time.index, node.index, run))
        nodes, runs = node.index[order], run[order]
        is_first = np.append(True, (nodes[1:] != nodes[:-1]) | (runs[1:] != runs[:-1]))
        return cls(order, nodes, runs, entries.time.index[order], is_first)

    def switches(self, is_on: NDArray[np.bool_], was_on: Any = False) -> NDArray[np.bool_]:
        """The rows that change a state. `was_on` is the state before a node's first row."""
        return is_on != np.where(self.is_first, was_on, np.roll(is_on, 1))

    def spells(self, is_on: NDArray[np.bool_]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The times at which the finished spells of a state began and ended, as indices."""
        switches = np.flatnonzero(self.switches(is_on))
        ends = np.flatnonzero(~is_on[switches])
        return self.time[switches[ends - 1]], self.time[switches[ends]]


def read_event_table(
    table: Table, names: Names, span: Span, nodes: Any, memory: int
) -> tuple[Recording, Step]:
    """The states at each step, and the step. A series beyond `memory` bytes is refused."""
    first, table = peeked(headed(table), "events")
    entries = _entries(Roles(table, names), first, span.date_format)
    roles, coded = entries.roles, entries.coded()
    node = _with_plain_ids(entries.node)
    if nodes is None:
        entries.warn_of_twins(node, "nodes")
    else:
        node = _among(node, given_labels(nodes))
    labels = given_labels(node.values)
    rows = _Histories.of(entries, node)

    codes = [column.codes[rows.order] for column in coded]
    spells = [rows.spells((each & ON) != 0) for each in codes]
    sampling = Sampling(entries.time, entries.run, span, spells)
    sampling.check_fits(len(labels) * max(1, 2 * len(coded)), memory)
    steps, at = sampling.steps, sampling.steps_of(rows.time, rows.run)
    starts, stops = sampling.starts[rows.run], sampling.stops[rows.run]
    was_on = np.zeros(len(at), np.bool_)
    if len(codes) == 1:
        was_on = _first_seen_recovering(entries, rows, codes[0], at > starts)

    def plane(codes: Codes, flag: int) -> Bits:
        is_on, before = (codes[rows.order] & flag) != 0, was_on & (flag == ON)
        is_last = np.roll(rows.is_first, -1)
        flips = ((before, starts), (rows.switches(is_on, before), at), (is_on & is_last, stops))
        return _switched([(rows.node[k], when[k]) for k, when in flips], len(labels), steps)

    if coded:
        bits = packed_states(coded, None, plane)
    else:
        bits = {"infected": StateBits(plane(np.full(len(at), ON, np.uint8), ON))}
    kind = counted(len(at), "change" if coded else "adoption")
    roles.tell(f"{kind} of {counted(len(labels), 'node')}, {sampling}")
    return Recording(table.source, bits, steps, labels, *sampling.times()), sampling.step


def _entries(roles: Roles, first: Block, date_format: str | None) -> Entries:
    """With every column accounted for."""
    check_roles(roles, first, is_grid=False)
    if absent := [role for role in ("node", "time") if role not in roles]:
        found = listed(map(shown, roles.table.header or ())) or "no header"
        raise InputError(
            f"{roles.table.source} has no column called {' or '.join(absent)}; it has {found}. "
            "Events have the columns cascade, node, time or time, node, state; name or number "
            f"yours with columns={{{absent[0]!r}: ...}} (--columns {absent[0]}=...)"
        )
    stateful, others = free_columns(roles, first)
    entries = Entries(roles, [*stateful, *others], date_format, is_grid=False)
    columns = entries.columns
    stateful = [k for k in stateful if len(columns[k].values) > 1]
    if not roles.states and not is_key(*filter(None, [entries.run, entries.node])):
        _explain_repeats(entries, stateful, others)
    if not roles.states:
        _check_adopted_once(entries)
    _doubt_columns(entries, stateful)
    _doubt_cells(entries)
    return entries


def _doubt_columns(entries: Entries, stateful: list[int]) -> None:
    """Warn of unused columns that could be a state, or another time or node."""
    roles = entries.roles
    # Where a node has one row, a 0 may say that it never adopted.
    is_once = not roles.states and is_key(entries.node)
    for k in stateful if not roles.names.said else ():
        if k in roles.unused and (is_once or entries.changes(k)):
            role = str(roles.name(k)) if roles.states else "state"
            roles.doubt(f"{shown(roles.name(k))} could be a state, but was not used", **{role: k})
    for role, rivals in (("time", time_columns(roles)), ("node", roles.candidates.get("node", ()))):
        used = getattr(entries, role)
        for k in set(rivals) - set(roles.values()):
            is_numbering = role == "node" and is_key(entries.columns[k])
            if count_distinct(entries.columns[k], used) > count_distinct(used) and not is_numbering:
                names = shown(roles.name(roles[role])), shown(roles.name(k))
                roles.doubt("the {} was read from {}, and not {}".format(role, *names), **{role: k})


def _doubt_cells(entries: Entries) -> None:
    """Any label makes a cascade and any number a time, so nothing else would show a slip."""
    if run := entries.run:
        entries.warn_of_twins(run, "cascades")
        if (is_missing := codes_of(run.values) == MISSING).any():
            value = int(is_missing.argmax())
            warn(f"{run.place_of_value(value)}: {shown(run.values[value])} was read as a cascade")
    times = entries.columns[entries.roles["time"]]
    is_grouped = all(isinstance(text, str) and GROUPED.fullmatch(text) for text in times.values)
    if is_grouped and entries.time.values.dtype.kind == "f":
        warn(
            f"{times.place(0)}: {shown(times.cells[0])} was read as a fraction; if the mark groups "
            "thousands, remove it"
        )


def _with_plain_ids(node: Column) -> Column:
    """A spreadsheet, pandas or NumPy may have written the ID 7 as 7.0 or 7.000e+00."""
    if not all(isinstance(text, str) and _WHOLE_ID.fullmatch(text) for text in node.values):
        return node
    numbers = [Decimal(text.replace(",", ".")) for text in node.values]
    if any(number % 1 for number in numbers) or len(set(numbers)) < len(numbers):
        return node
    return replace(node, values=np.array([str(int(n)) for n in numbers], object)).in_natural_order()


def _explain_repeats(entries: Entries, stateful: list[int], others: list[int]) -> None:
    """Nodes that come up again either change state, or adopt in several cascades."""
    roles, columns = entries.roles, entries.columns
    if entries.run is None and not roles.is_said("run"):
        named = [k for k in roles.candidates.get("node", ()) if k != roles["node"]]
        others = [*others, *named]
        runs = [k for k in [*others, *stateful] if is_key(columns[k], entries.node)]
        if len(runs := [k for k in runs if not is_key(columns[k])]) == 1 and runs[0] in others:
            if runs[0] in named or len(columns[runs[0]].values) <= _MOST_STATES:
                roles.doubt(f"{shown(roles.name(runs[0]))} was read as the cascade", run=runs[0])
            return entries.use_as_runs(runs[0])
    if not roles.is_said("state") and (changing := list(filter(entries.changes, stateful))):
        roles.name_states(changing)


def _check_adopted_once(entries: Entries) -> None:
    cells = combinations([entries.run or entries.node, entries.node])
    if (row := first_repeat(cells)) is not None:
        earlier = entries.rows[(cells == cells[row]).argmax()]
        where = f" in cascade {shown(entries.run.cells[row])}" if entries.run else ""
        raise InputError(
            f"{entries.place(row)}: node {shown(entries.node.cells[row])} adopts twice{where}, "
            f"first in row {earlier}. Keep one of the rows, or name the column of "
            f"{'states' if entries.run else 'cascades or of states'} with columns= (--columns)"
        )


def _among(node: Column, labels: Labels) -> Column:
    """With these labels for values. A file's labels are text, so 7 matches '7'."""
    positions = {str(label): k for k, label in enumerate(labels)}
    positions |= {label: k for k, label in enumerate(labels)}  # type: ignore[misc]
    found = [positions.get(value, positions.get(str(value), -1)) for value in node.values]
    if -1 in found:
        stray = found.index(-1)
        raise InputError(
            f"{node.place_of_value(stray)}: {shown(node.values[stray])} is not in nodes"
        )
    values = np.fromiter(labels, object, len(labels))
    return replace(node, values=values, index=np.array(found)[node.index])


def _first_seen_recovering(
    entries: Entries, rows: _Histories, codes: Codes, is_late: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """If every row is a change, a node that first turns inactive was active from the start."""
    was_on = rows.is_first & is_late & ((codes & (ON | GAP)) == 0)
    repeats = (codes == np.roll(codes, 1)) & ~rows.is_first
    if not was_on.any() or repeats.any() or notation(codes[codes != MISSING][0]) == JOINT:
        return np.zeros_like(was_on)
    warn(
        f"{entries.place(rows.order[was_on.argmax()])}: {counted(int(was_on.sum()), 'node')} first "
        "seen turning inactive, and so taken as active from the start. To say otherwise, give "
        "each a row at the start"
    )
    return was_on


def _switched(flips: Iterable[tuple[NDArray[Any], NDArray[Any]]], nodes: int, steps: int) -> Bits:
    """Bits that start at 0, and flip at each of these nodes and steps."""
    bits = aligned_zeros((nodes, words_for(steps)))
    words = bits.shape[1]
    for node, step in flips:
        is_inside = step < words * WORD_BITS
        word, bit = np.divmod(step[is_inside], WORD_BITS)
        word += node[is_inside].astype(np.int64) * words
        np.bitwise_xor.at(bits.reshape(-1), word, ~np.uint64(0) << bit.astype(np.uint64))
    # A flip has reached the end of its word. The last bit carries it on to the later words.
    for part in node_ranges(nodes, 8 * words):
        carries = bits[part, :-1].view(np.int64) >> (WORD_BITS - 1)
        bits[part, 1:] ^= np.bitwise_xor.accumulate(carries, axis=1).view(np.uint64)
    return bits
