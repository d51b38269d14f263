"""Headers in which each name joins a state to a wave (aware1, infected1) or to a node."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import STATES
from fastrecon.tables.columns import SAMPLE_CELLS, SERIES, is_unnamed, plain
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import Block
from fastrecon.tables.times import are_times

TRANSPOSED = "node_by_time=True (--node-by-time)"
ABSENT = -1

_WAVE = re.compile(r"([^0-9]*)([0-9](?:[-/.0-9]*[0-9])?)([^0-9]*)")
_WAVE_MARK = re.compile(r"(?:^|[ _.-])(?:w|t|wave|time|round|week|day|year)[ _.-]?$", re.I)
# As NetLogo reports a variable of each turtle; series of any states are saved in this way too.
_OF_NODE = re.compile(r"\[([^\]]+)\] of (.+)", re.DOTALL)
_PREFIXED = re.compile(f"({'|'.join(STATES)})[ _.:]*(.+)", re.I)

Parts = dict[int, tuple[str, Any]]


@dataclass(frozen=True)
class Groups:
    """The columns of states. Each state has one for each key, or else ABSENT.

    keys: the nodes or the times that the header names, if it does.
    columns: by state; None stands for the state that the table was said to hold.
    """

    keys: list[Any] | None
    columns: dict[str | None, NDArray[np.intp]]

    @property
    def leading(self) -> NDArray[np.intp]:
        """A column for each key."""
        return np.max(list(self.columns.values()), axis=0)

    def others(self, columns: Iterable[int]) -> list[int]:
        """Those of some columns that are in no group."""
        return np.setdiff1d(list(columns), list(self.columns.values())).astype(int).tolist()


def joined_name(state: str, node: str) -> str:
    """The name that `by_node` takes apart."""
    return f"[{state}] of {node}"


def looks_joined(name: str) -> bool:
    """Whether `by_node` might take this name apart."""
    return bool(_OF_NODE.fullmatch(name) or _PREFIXED.fullmatch(name))


def by_node(roles: Roles, columns: Iterable[int]) -> Groups | None:
    """For names such as "[sick?] of turtle 0", or aware_Ann beside infected_Ann."""
    names = {k: str(roles.name(k)) for k in columns}
    if parts := {k: (m[1], m[2]) for k in names if (m := _OF_NODE.fullmatch(names[k]))}:
        stems = {stem for stem, _ in parts.values()}
        states = {
            stem: _state_of(stem, roles, cut=False) or stem.removesuffix("?") for stem in stems
        }
        if len(stems) == 1 and (stem := min(stems)).endswith("?") and states[stem] not in STATES:
            return _grouped(roles, parts, {stem: _state_of(stem, roles, cut=False)})
        return _grouped(roles, parts, states)
    parts = {k: (m[1].lower(), m[2]) for k in names if (m := _PREFIXED.fullmatch(names[k]))}
    stems, nodes = ({part[side] for part in parts.values()} for side in (0, 1))
    is_grid = len(stems) > 1 and len(stems) * len(nodes) == len(names) == len(parts)
    return _grouped(roles, parts, {stem: stem for stem in stems}) if is_grid else None


def by_wave(roles: Roles, first: Block, node_by_time: bool | None) -> Groups | None:
    """For a panel: a row for each node, and a column for each state and wave.

    If it is one, `roles` is left with the node's column alone.
    """
    header = roles.table.header
    is_said = bool(node_by_time) or (roles.is_said("node") and "node" in roles)
    if header is None or node_by_time is False or (roles.is_said("time") and "time" in roles):
        return None
    named = {k for role in ("node", "time", "run") for k in roles.candidates.get(role, ())}
    columns = [k for k in range(len(header)) if k not in named and k not in roles.ignored]
    parts, marked = _waves(header, [k for k in columns if not is_unnamed(header[k])], is_said)
    firsts = {stem: k for k, (stem, _) in reversed(parts.items())}
    sizes = Counter(stem for stem, _ in parts.values())
    stems = [stem for stem in sorted(firsts, key=firsts.__getitem__) if sizes[stem] > 1]
    states: dict[str, str | None]
    states = {stem: state for stem in stems if (state := _state_of(stem, roles, cut=True))}
    if not (is_said or states or marked):
        return None
    is_named = bool(states)
    if not is_named:
        stems = [stem for stem in stems if roles.names.holds_states(first.column(firsts[stem]))]
        stems = [stem for stem in stems if sizes[stem] == max(map(sizes.__getitem__, stems))]
        states = {stem: stem if len(stems) > 1 else None for stem in stems}
    groups = _grouped(roles, parts, states) if states else None
    if groups is None or not are_times(groups.keys):
        return None
    others = groups.others(k for k in range(len(header)) if k not in roles.ignored)
    node = _node_column(roles, first, others)
    has_labels = node is not None and not is_unnamed(header[node])
    labels = roles.table.index if node is None else first.column(node)
    is_labelled = labels is not None and (node in named or not are_times(labels))
    is_timed = bool(roles.keys() & {"time", "run"})
    if (is_timed and not (is_named and is_labelled)) or not (is_said or has_labels or is_labelled):
        return None
    is_bare = len(states) == 1 and others in ([], [node]) and not node
    if is_bare and "" in states:
        return None  # An ordinary transposed table.
    if not is_said and not is_labelled:
        warn(
            f"{roles.table.source} looks like a panel, and was read with a row for each node; "
            f"{TRANSPOSED} confirms that, and node_by_time=False reads a row as a step"
        )
    roles.clear()
    roles.update({} if node is None else {"node": node})
    keys = groups.keys or []
    is_counted = str(keys[0]).isdecimal() and keys == [
        str(int(keys[0]) + k) for k in range(len(keys))
    ]
    # V1, V2, V3 only number the columns.
    return Groups(None, groups.columns) if is_bare and is_counted and not marked else groups


def _waves(header: Any, columns: list[int], is_said: bool) -> tuple[Parts, bool]:
    """Each column's stem and wave, and whether the numbers are marked as waves, as in flu_w1."""
    if not columns or are_times([header[columns[len(columns) // 2]]]):
        # The names are times, between any columns that describe the nodes.
        ends = [
            next((k for k in side if are_times([header[k]])), 0)
            for side in (columns, columns[::-1])
        ]
        return {k: ("", header[k]) for k in columns if is_said and ends[0] <= k <= ends[1]}, False
    parts, marked = {}, False
    for column in columns:
        if match := _WAVE.fullmatch(str(header[column])):
            before, marks = _WAVE_MARK.subn("", match[1])
            stem = (before + match[3]).strip(" _.-")
            parts[column], marked = (stem, match[2]), marked or bool(marks and stem)
    return parts, marked


def _state_of(stem: str, roles: Roles, *, cut: bool) -> str | None:
    """The state that a stem names. `cut`: its first letters will do, as inf for infected."""
    role = roles.names.role_of(stem)
    if role in STATES or (role and roles.is_said(role) and role not in roles):
        return role
    start = plain(stem)
    return next((s for s in STATES if cut and len(start) > 1 and s.startswith(start)), None)


def _grouped(roles: Roles, parts: Parts, states: Mapping[str, str | None]) -> Groups:
    found: dict[str | None, dict[Any, int]] = {}
    for column, (stem, key) in parts.items():
        if stem in states and found.setdefault(states[stem], {}).setdefault(key, column) != column:
            place = roles.table.place(roles.table.header_row, column)
            raise InputError(f"{place}: {shown(roles.name(column))} repeats an earlier column")
    keys = list(dict.fromkeys(key for columns in found.values() for key in columns))
    return Groups(keys, {s: np.array([found[s].get(key, ABSENT) for key in keys]) for s in found})


def _node_column(roles: Roles, first: Block, others: list[int]) -> int | None:
    """The likeliest of the columns in which no cell repeats, whatever it is called."""
    if roles.is_said("node"):
        return roles.get("node")
    named = roles.candidates.get("node", [])
    times = roles.candidates.get("time", [])[:1] if len(others) > 1 else []
    header = roles.table.header or ()
    for column in [*named, *sorted(others, key=lambda k: is_unnamed(header[k]))]:
        cells = first.column(column)[:SAMPLE_CELLS]
        is_unique = len(set(map(str, cells))) == len(cells) and column not in times
        if is_unique and (column in named or not SERIES.holds_states(cells)):
            return column
    return None if roles.keys() & {"time", "run"} else next(iter(named), None)
