"""The columns of a list of events: which is which, and the doubts about those left over."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import GROUPED, MISSING, codes_of
from fastrecon.tables.columns import SERIES, Names, plain
from fastrecon.tables.entries import Entries
from fastrecon.tables.gathering import Column, combinations, count_distinct, first_repeat, is_key
from fastrecon.tables.guessing import check_roles, free_columns, guess_role
from fastrecon.tables.meanings import Meanings
from fastrecon.tables.messages import counted, listed, shown, warn
from fastrecon.tables.recording import Labels, given_labels
from fastrecon.tables.roles import Roles
from fastrecon.tables.selection import shaped
from fastrecon.tables.span import Span
from fastrecon.tables.spells import doubt_ends
from fastrecon.tables.table import Block, Table, headed, peeked
from fastrecon.tables.time_columns import time_columns
from fastrecon.tables.times import Spelling

_WHOLE_ID = re.compile(r"[0-9]{1,18}[.,]00?|[0-9]\.[0-9]{6,20}[eE]\+0[0-9]")
# A column with so few different cells may hold states in words that are not known.
_MOST_STATES = 4
_AMOUNTS = {"count", "counts", "n", "cases", "newcases", "number", "total", "anzahl", "events"}


def _with(names: Mapping[str, str], **more: str) -> dict[str, str]:
    return {role: f"{more.get(role, '')} {names.get(role, '')}" for role in {**names, **more}}


EVENTS = Names(
    sure=_with(SERIES.sure, run="cascade cascadeid cascadename", node="nodename adopter"),
    doubtful=_with(
        # Beside a user, an ID or a name is more likely the cascade's.
        {
            **SERIES.doubtful,
            "node": SERIES.doubtful["node"].removeprefix("id ") + " target neuron id",
        },
        run="policy innovation product topic hashtag meme story item kaskade cascada",
        time="eventtime adoptiontime adoptionyear adoptyear infectiontime onset toa "
        "onsetdate dateofonset spiketime",
        end="",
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
class EventOptions:
    """As in `read_events`."""

    names: Names
    span: Span
    spelling: Spelling
    meanings: Meanings
    where: Any
    nodes: Any
    recurring: bool


def labelled_nodes(entries: Entries, nodes: Any) -> tuple[Column, Labels]:
    """Each row's node, and the labels: those that were given, or else those in the table."""
    node = _with_plain_ids(entries.node)
    if nodes is None:
        entries.warn_of_twins(node, "nodes")
    else:
        node = _among(node, given_labels(nodes))
    return node, given_labels(node.values)


def event_entries(table: Table, options: EventOptions) -> Entries:
    """The rows, with every column accounted for."""
    first, table = peeked(shaped(headed(table), options.names, options.where), "events")
    roles = Roles(table, options.names)
    if options.recurring:
        _drop_states_and_ids(roles, first)
    check_roles(roles, first, is_grid=False)
    if absent := [role for role in ("node", "time") if role not in roles]:
        found = listed(map(shown, roles.table.header or ())) or "no header"
        raise InputError(
            f"{roles.table.source} has no column called {' or '.join(absent)}; it has {found}. "
            "Events have the columns cascade, node, time or time, node, state; name or number "
            f"yours with columns={{{absent[0]!r}: ...}} (--columns {absent[0]}=...)"
        )
    column = None if roles.is_said("recovered") or "end" in roles else roles.get("recovered")
    if column is not None and not roles.names.holds_states(first.column(column)):
        raise InputError(
            f"{table.place(None, column)} holds no states. If it is the time at which each spell "
            f"ends, pass {roles.option(end=column)}"
        )
    if "end" in roles and roles.states:
        if any(map(roles.is_said, roles.states)):
            raise InputError(f"{table.source}: spells have an end or a state, not both")
        for role in roles.states:
            del roles[role]
    stateful, others = free_columns(roles, first)
    if options.recurring:
        return _recurring_entries(roles, first, [*stateful, *others], options)
    entries = Entries(
        roles, [*stateful, *others], options.spelling, options.meanings, is_grid=False
    )
    stateful = [k for k in stateful if len(entries.columns[k].values) > 1]
    if "end" not in roles and not roles.states:
        if not is_key(*filter(None, [entries.run, entries.node])):
            _explain_repeats(entries, stateful, others)
        if not roles.states:
            _check_adopted_once(entries)
            doubt_ends(entries, [k for k in others if k in roles.unused], options.meanings)
    if roles.states and entries.timeless:
        raise InputError(f"{entries.first_timeless}: the time is missing")
    _doubt_columns(entries, stateful)
    _doubt_cells(entries)
    return entries


def _drop_states_and_ids(roles: Roles, first: Block) -> None:
    """A recurring event has no state, and an ID that never repeats is the event's own."""
    for role in [*roles.states, *{"end"} & roles.keys()]:
        if roles.is_said(role):
            raise InputError(
                f"recurring events have a node, a time and a run, but no {role!r}. If a row holds "
                "a count, read the table with read_series(counts=True, blank=0) "
                "(--counts --blank 0)"
            )
        del roles[role]
    named = roles.candidates.get("node", [])
    if named and not roles.names.is_sure(roles.name(named[0])) and not roles.is_said("node"):
        repeating = [k for k in named if len(first.distinct(k)[0]) < len(first.rows)]
        del roles["node"]
        if not repeating:
            guess_role(roles, "node", first, is_grid=False)
        roles.candidates["node"] = repeating or [roles.get("node", named[0])]
        roles["node"] = roles.candidates["node"][0]


def _recurring_entries(
    roles: Roles, first: Block, free: list[int], options: EventOptions
) -> Entries:
    """Other columns are not read, since a line list has many. Its first rows stand for them."""
    entries = Entries(roles, [], options.spelling, options.meanings, is_grid=False)
    if entries.timeless:
        warn(
            f"{entries.first_timeless}: left out {counted(entries.timeless, 'event')} with no time"
        )
    is_sure = roles.names.is_sure(roles.name(roles["node"]))
    if not is_sure and len(entries.rows) > _MOST_STATES and is_key(entries.node):
        name = shown(roles.name(roles["node"]))
        sizes = {
            k: size for k in free if 2 * (size := len(first.distinct(k)[0])) <= len(first.rows)
        }
        likeliest = max(sizes, key=sizes.__getitem__, default=roles["node"])
        roles.doubt(
            f"no node in {name} has two events, so it may number the events", node=likeliest
        )
        return entries
    for k in free if not roles.names.said else ():
        if plain(roles.name(k)) in _AMOUNTS:
            warn(
                f"{roles.table.source}: each row was read as one event. If {shown(roles.name(k))} "
                "counts them, read the table with read_series(counts=True, blank=0) (--counts "
                f"--blank 0); if not, {roles.option(ignore=k)} confirms it"
            )
        elif "run" not in roles and _comes_in_blocks(first, k, entries.time):
            message = f"{shown(roles.name(k))} could be the run, but all rows were read as one"
            roles.doubt(message, run=k)
    _doubt_columns(entries, [])
    _doubt_cells(entries)
    return entries


def _comes_in_blocks(first: Block, column: int, time: Column) -> bool:
    """Whether rows that are adjacent, in the file or in time, share a value more than by chance."""
    values, index = first.distinct(column)
    if not 1 < len(values) <= len(index) / 2:
        return False
    index = index[: len(time.index)]
    chance = ((np.bincount(index) / len(index)) ** 2).sum()
    orders = (slice(None), time.index[: len(index)].argsort(kind="stable"))
    return any((np.diff(index[order]) == 0).mean() > chance + (1 - chance) / 4 for order in orders)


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
        # A log of changes seldom repeats a node's state. A line list's sex or outcome often does.
        earlier, later = entries.successions
        stays = np.logical_and.reduce(
            [columns[k].index[earlier] == columns[k].index[later] for k in changing]
        )
        is_grid = len(entries.rows) == len(entries.node.values) * count_distinct(
            *filter(None, [entries.run, entries.time])
        )
        if 5 * stays.sum() > len(stays) and not is_grid:
            message = (
                f"{roles.listed(changing)} was read as the state, though rows repeat it. If each "
                "row is a case, pass recurring=True (--recurring). Or else it is the state"
            )
            roles.doubt(message, **roles.states)


def _check_adopted_once(entries: Entries) -> None:
    cells = combinations([entries.run or entries.node, entries.node])
    if (row := first_repeat(cells)) is not None:
        earlier = entries.rows[(cells == cells[row]).argmax()]
        where = f" in cascade {shown(entries.run.cells[row])}" if entries.run else ""
        raise InputError(
            f"{entries.place(row)}: node {shown(entries.node.cells[row])} adopts twice{where}, "
            f"first in row {earlier}. If a node has any number of events, as in a line list, pass "
            "recurring=True (--recurring). Or else keep one of the rows, or name the column of "
            f"{'' if entries.run else 'cascades, of '}states or of each spell's end with "
            "columns= (--columns)"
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
