"""Headers in which each name joins a state to a wave (aware1, infected1) or to a node."""

import math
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
from fastrecon.tables.gathering import gather, is_key
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import Block
from fastrecon.tables.threshold import number_of
from fastrecon.tables.times import are_times, kind_of_time

TRANSPOSED = "node_by_time=True (--node-by-time)"
ABSENT = -1

_WAVE = re.compile(r"([^0-9]*)([0-9](?:[-/.0-9]*[0-9])?)([^0-9]*)")
_WAVE_MARK = re.compile(r"(?:^|[ _.-])(?:w|t|wave|time|round|week|day|year)[ _.-]?$", re.I)
# As NetLogo reports a variable of each turtle; series of any states are saved in this way too.
_OF_NODE = re.compile(r"\[([^\]]+)\] of (.+)", re.DOTALL)
_ID = re.compile(r"(?<!time)(?<!step)(?<!row)(?:id|no|nr|number|nummer|code)$")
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
    if header is None or node_by_time is False or (roles.is_said("time") and "time" in roles):
        return None
    timed = [*roles.candidates.get("time", ()), *roles.candidates.get("run", ())]
    named = roles.candidates.get("node", [])
    is_said = bool(node_by_time or (named and roles.is_said("node")))
    columns = [k for k in range(len(header)) if k not in (*roles.ignored, *timed)]
    free = [k for k in columns if k not in named and not is_unnamed(header[k])]
    is_dated = len(free) > 2 and kind_of_time(header[free[len(free) // 2]]) == "date"
    parts, is_marked = _waves(header, free, is_said or is_dated)
    groups = _wave_groups(roles, first, parts, guesses=is_said or is_marked or is_dated)
    if groups is None:
        return None
    others = groups.others(columns)
    node = _node_column(roles, first, others, is_timed=bool(timed))
    _check_node_column(roles, first, node, others, is_dated=is_dated)
    labels = roles.table.index if node is None else first.column(node)
    kind = None if labels is None else kind_of_time(labels[0])
    is_labelled = labels is not None and (node in named or kind is None or _is_id(roles, node))
    # Numbers under a name that says nothing may be IDs, or the times of nodes called inf1, inf2.
    may_be_ids = node is not None and kind == "number" and not is_unnamed(header[node])
    if not (is_labelled or (not timed and (is_said or may_be_ids))):
        return None
    is_bare = len(groups.columns) == 1 and not timed and others in ([], [0])
    if is_bare and not any(stem for stem, _ in parts.values()):
        return None  # An ordinary transposed table.
    if not is_said and (timed or not is_labelled):
        warn(
            f"{roles.table.source} looks like a panel, and was read with a row for each node; "
            f"{TRANSPOSED} confirms that, and node_by_time=False reads a row as a step"
        )
    roles.clear()
    roles.update({} if node is None else {"node": node})
    keys = groups.keys or []
    is_counted = all(str(key).isdecimal() for key in keys) and {*np.diff([*map(float, keys)])} == {
        1
    }
    # V1, V2, V3 only number the columns.
    return Groups(None, groups.columns) if is_bare and is_counted and not is_marked else groups


def _check_node_column(
    roles: Roles, first: Block, node: int | None, others: list[int], *, is_dated: bool
) -> None:
    """Where no column of labels tells the rows apart, several together may."""
    if not (is_dated or roles.is_said("node")) or (
        node is not None and len(first.distinct(node)[0]) == len(first.rows)
    ):
        return
    words = [k for k in others if k == node or not all(map(_is_numeric, first.distinct(k)[0]))]
    if len(words) > 1 and is_key(*gather(roles.table, [first], words)[1].values()):
        raise InputError(
            f"{roles.table.source}: no single one of {roles.listed(words)} tells the rows apart; "
            f"name the node by them together with {roles.option(node=words)}"
        )


def _is_numeric(cell: Any) -> bool:
    return not math.isinf(number_of(cell))


def _is_id(roles: Roles, column: int | None) -> bool:
    return column is not None and bool(_ID.search(plain(roles.name(column))))


def doubt_panel(roles: Roles, first: Block, columns: list[int]) -> None:
    """Warn if numbers that were taken for times may be the IDs of a panel in unknown words."""
    column, header = roles["index"], roles.table.header or ()
    label = first.column(column)[0]
    if is_unnamed(header[column]) or roles.names.role_of(header[column]):
        return
    parts = _waves(header, columns, is_said=False)[0]
    stems = {stem for stem, _ in parts.values()}
    are_words = all(len(stem) > 2 and not roles.names.role_of(stem) for stem in stems)
    if len(parts) == len(columns) and are_words and kind_of_time(label) == "number":
        is_grid = len(parts) == len(stems) * len({key for _, key in parts.values()})
        if is_grid and (len(stems) > 1 or _is_id(roles, column) or number_of(label) > 1):
            warn(
                f"{roles.table.source}: {shown(header[column])} was read as the time. If a row is "
                f"a node, as in a panel, pass {TRANSPOSED}; node_by_time=False silences this"
            )


def _wave_groups(roles: Roles, first: Block, parts: Parts, *, guesses: bool) -> Groups | None:
    """Of the stems that name a state; or else, as a guess, of the longest that hold states."""
    sizes = Counter(stem for stem, _ in parts.values())
    stems = [stem for stem in sizes if sizes[stem] > 1]
    states: dict[str, str | None]
    states = {stem: state for stem in stems if (state := _state_of(stem, roles, cut=True))}
    if not states and guesses:
        firsts = {stem: k for k, (stem, _) in reversed(parts.items())}
        stems = [stem for stem in stems if roles.names.holds_states(first.column(firsts[stem]))]
        stems = [stem for stem in stems if sizes[stem] == max(map(sizes.__getitem__, stems))]
        states = {stem: stem or "state" if len(stems) > 1 else None for stem in stems}
    groups = _grouped(roles, parts, states)
    return groups if states and are_times(groups.keys) else None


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
    is_telling = cut and (len(start) > 2 or start == "aw")
    return next((state for state in STATES if is_telling and state.startswith(start)), None)


def _grouped(roles: Roles, parts: Parts, states: Mapping[str, str | None]) -> Groups:
    found: dict[str | None, dict[Any, int]] = {}
    for column, (stem, key) in parts.items():
        if stem in states and found.setdefault(states[stem], {}).setdefault(key, column) != column:
            place = roles.table.place(roles.table.header_row, column)
            raise InputError(f"{place}: {shown(roles.name(column))} repeats an earlier column")
    keys = list(dict.fromkeys(key for columns in found.values() for key in columns))
    return Groups(keys, {s: np.array([found[s].get(key, ABSENT) for key in keys]) for s in found})


def _node_column(roles: Roles, first: Block, others: list[int], *, is_timed: bool) -> int | None:
    """The likeliest of the columns in which no cell repeats, whatever it is called."""
    if roles.is_said("node"):
        return roles.get("node")
    named, header = roles.candidates.get("node", []), roles.table.header or ()
    unnamed = [k for k in others if not roles.names.role_of(header[k])]
    for column in [*named, *sorted(unnamed, key=lambda k: is_unnamed(header[k]))]:
        cells = first.column(column)[:SAMPLE_CELLS]
        is_unique = len(set(map(str, cells))) == len(cells)
        is_measurement = any(0 < abs(number_of(cell)) % 1 < 1 for cell in cells)  # A latitude.
        if is_unique and (column in named or not (SERIES.holds_states(cells) or is_measurement)):
            return column
    return None if is_timed else next(iter(named), None)
