"""The roles of a long table's or a list's columns, held against its first rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import MISSING, is_blank
from fastrecon.tables.columns import SAMPLE_CELLS, is_unnamed
from fastrecon.tables.gathering import Column, gather, is_key
from fastrecon.tables.meanings import Meanings, are_blank
from fastrecon.tables.messages import shown
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import Block
from fastrecon.tables.time_columns import (
    time_columns,
)
from fastrecon.tables.times import are_times, kind_of_time


def free_columns(roles: Roles, first: Block) -> tuple[list[int], list[int]]:
    """The columns whose names say nothing: those that hold states, and the others."""
    header = roles.table.header
    stateful: list[int] = []
    others: list[int] = []
    for column in roles.unused if header else ():
        cells = first.column(column)
        name = header[column] if header else None
        is_spoken_for = is_unnamed(name) or roles.names.role_of(name) not in (None, "state")
        if not is_spoken_for and isinstance(cells[0], Hashable) and not all(map(is_blank, cells)):
            (stateful if roles.names.holds_states(cells) else others).append(column)
    return stateful, others


def check_roles(roles: Roles, first: Block, *, is_grid: bool) -> None:
    """Hold the names against the first rows, and find by its contents a node or time with none."""

    def holds_states(column: int) -> bool:
        return roles.names.holds_states(first.column(column))

    for role in roles.keys() & {"index", "note"}:
        del roles[role]
    for role in roles:
        roles.check_single(role)
    named = {role: column for role, column in roles.states.items() if role != "state"}
    if "state" in roles and not roles.is_said("state"):
        fitting = list(filter(holds_states, roles.candidates["state"]))
        # Mesa puts a count of the infected beside each agent's state; a state may also be Ohio.
        if fitting and not any(roles.is_said(role) or holds_states(named[role]) for role in named):
            roles["state"] = fitting[0]
            for role in named:
                del roles[role]
        elif named or (not fitting and "node" not in roles):
            del roles["state"]
    for role in named.keys() & roles.keys():
        if others := [k for k in roles.candidates[role][1:] if holds_states(k)]:
            raise InputError(
                f"{roles.table.place(roles.table.header_row, others[0])}: "
                f"{shown(roles.name(others[0]))} is a second {role} column; choose one with "
                + roles.option(**{role: others[0]})
            )
    if "clock" in roles and "time" not in roles:
        roles["time"] = roles.pop("clock")
    for role in ("time", "node"):
        if role not in roles and not roles.is_said(role):
            guess_role(roles, role, first, is_grid=is_grid)


def are_timeless(cells: NDArray[Any], meanings: Meanings) -> NDArray[np.bool_]:
    """Which cells of a column of times say that there is none: empty, NA, or infinite."""
    if cells.dtype.kind in "biufmM":
        is_none = ~np.isfinite(cells)
        return is_none | meanings.are_missing(cells) if meanings.missing else is_none
    rows = np.arange(len(cells))
    if cells.dtype.kind == "T" and not meanings.missing:
        rows = np.flatnonzero(~np.strings.isdigit(np.strings.lstrip(cells, "-").astype("U1")))
    is_none = np.zeros(len(cells), np.bool_)
    is_none[rows] = [
        meanings.code_of_state(cell) == MISSING or str(cell).lower() in ("inf", "never")
        for cell in cells[rows].tolist()
    ]
    return is_none


def guess_role(roles: Roles, role: str, first: Block, *, is_grid: bool) -> None:
    """Give the node or the time to a column whose name says nothing, if only one fits."""

    def holds_times(column: int) -> bool:
        cells = first.column(column)[:SAMPLE_CELLS]
        return are_times(cells[~are_timeless(cells, Meanings())])

    options = [k for k in free_columns(roles, first)[1] if role == "node" or holds_times(k)]
    if role == "node" and not is_grid and len(options) > 1 and "node" in roles.candidates:
        options = [k for k in options if not holds_times(k)]
    if role == "time" and not is_grid:  # Beside a date, numbers are ages and the like.
        options = [k for k in options if kind_of_time(first.column(k)[0]) == "date"] or options
        options = [k for k in options if are_times(first.column(k))] or options
    if is_grid and {"time", "node"} & roles.keys():
        keys = [*(roles[key] for key in ("run", "node") if key in roles), *time_columns(roles)]
        sample = gather(roles.table, [first], [*keys, *options])[1]
        options = [k for k in options if _tells_apart(sample, keys, k)]
        options = [k for k in options if not is_key(sample[k])]
    if len(options) == 1:
        roles[role] = options[0]


def _tells_apart(sample: dict[int, Column], keys: list[int], column: int) -> bool:
    """Whether, with the keys, a column tells apart the rows in which it is filled: most of them."""
    is_filled = ~are_blank(sample[column].values)[sample[column].index]
    rows = np.flatnonzero(is_filled)
    return is_filled.mean() > 0.5 and is_key(*(sample[k].only(rows) for k in [*keys, column]))
