"""Tables in which a row is about one node at one time: long tables, and lists of events."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import Bits
from fastrecon.tables.cells import MISSING, Codes, Vocabulary, codes_of, folded, is_blank
from fastrecon.tables.columns import plain
from fastrecon.tables.gathering import Column, combinations, count_distinct, gather, is_key
from fastrecon.tables.guessing import are_timeless
from fastrecon.tables.meanings import Meanings
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.packed import StateBits
from fastrecon.tables.roles import Roles
from fastrecon.tables.selection import with_labelled_rows
from fastrecon.tables.time_columns import (
    as_time_column,
    doubt_rivals,
    joined_time,
    time_columns,
    year_columns,
)
from fastrecon.tables.times import Spelling, are_times, as_runs

_ROWS_SAMPLED = 1 << 20
# By this factor another column must fit better, to be preferred to the one with the better name.
_DENSER = 1.2


@dataclass(frozen=True)
class Coded:
    """The code of each row's cell in a column of states."""

    role: str
    codes: Codes
    vocabulary: Vocabulary


def packed_states(
    coded: Iterable[Coded], name: str | None, plane: Callable[[Codes, int], Bits]
) -> dict[str, StateBits]:
    """The states in some columns. `plane` packs one flag of a column's codes."""
    bits: dict[str, StateBits] = {}
    for column in coded:

        def packed(flag: int, codes: Codes = column.codes) -> Bits:
            return plane(codes, flag)

        is_general = column.role == "state"
        found = column.vocabulary.layers(packed, name if is_general else column.role)
        bits |= {
            key: found[key] for key in found if is_general or key in (column.role, "recovered")
        }
    return bits


class Entries:
    """Each row's node, time and run. Times rise, and nodes and runs are in natural order.

    is_grid: nodes are seen at the same times, and once at each. If not, the `timeless` rows that
        have no time are left out, but their nodes are kept.
    """

    def __init__(
        self,
        roles: Roles,
        others: Iterable[int],
        spelling: Spelling,
        meanings: Meanings,
        *,
        is_grid: bool,
    ) -> None:
        self.roles, table = roles, with_labelled_rows(roles.table, roles["node"])
        nodes = list(dict.fromkeys([roles["node"], *roles.candidates.get("node", ())]))
        wanted = {*roles.values(), *nodes, *time_columns(roles), *year_columns(roles), *others}
        self.rows, columns = gather(table, table.blocks, wanted, None if is_grid else roles["time"])
        self.columns, self.timeless, self.first_timeless = columns, 0, ""
        if not is_grid:
            self._leave_out_timeless(nodes, meanings)
        self.run: Column | None = None
        if "run" in roles:
            self.use_as_runs(roles["run"])
        runs: list[Column] = [self.run] if self.run else []

        def is_enough(time: Column) -> bool:
            return is_grid and any(is_key(*runs, columns[node], time) for node in nodes)

        time = joined_time(roles, columns, spelling, is_enough)
        must_repeat = is_grid or roles.states or (self.run and len(self.run.values) > 1)
        if len(nodes) > 1 and must_repeat and not roles.names.is_sure(roles.name(nodes[0])):
            # An ID that never repeats numbers the rows.
            nodes = [k for k in nodes if not is_key(columns[k])] or nodes[:1]
            roles["node"] = nodes[0] if roles.names.role_of(roles.name(nodes[0])) else roles["node"]
        if is_grid:
            self._choose_densest(nodes, time)
        self.spelling = spelling.under(roles.name(roles["time"]))
        self.time = time or as_time_column(columns[roles["time"]], self.spelling)
        self.node = columns[roles["node"]].in_natural_order()
        for value, label in enumerate(self.node.values):
            if is_blank(label):
                raise InputError(f"{self.node.place_of_value(value)}: the node has no label")
        if is_grid:
            doubt_rivals(roles, columns, self.time, self.run)

    def _leave_out_timeless(self, nodes: list[int], meanings: Meanings) -> None:
        time = self.columns[self.roles["time"]]
        if not (is_timeless := are_timeless(time.values, meanings)[time.index]).any():
            return
        self.timeless, self.first_timeless = (
            int(is_timeless.sum()),
            time.place(int(is_timeless.argmax())),
        )
        if is_timeless.all():
            raise InputError(f"{self.first_timeless}: the time is missing, in every row")
        rows = np.flatnonzero(~is_timeless)
        self.rows = self.rows[rows]
        for number, column in self.columns.items():
            self.columns[number] = column.at(rows) if number in nodes else column.only(rows)

    def take(self, rows: NDArray[Any]) -> None:
        """Keep the nodes, times and runs at these positions, which may repeat."""
        self.rows, self.node, self.time = self.rows[rows], self.node.at(rows), self.time.at(rows)
        self.run = self.run and self.run.at(rows)

    def use_as_runs(self, number: int) -> None:
        """Take the runs from this column."""
        column = self.columns[number]
        self.roles["run"] = number
        self.run = column.meaning(as_runs(column.values, column.place_of_value)).in_natural_order()

    def _choose_densest(self, nodes: list[int], joined: Column | None) -> None:
        """Of the columns that may be the node and the time, those that leave the fewest holes."""
        roles, runs = self.roles, [self.run] if self.run else []
        columns = self.columns | ({roles["time"]: joined} if joined else {})
        main, *rivals = [roles["time"]] if joined else time_columns(roles)
        times = [
            main,
            *(k for k in rivals if len(cells := columns[k].values) > 1 and are_times(cells)),
        ]
        if nodes == [roles["node"]] and len(times) == 1:
            return
        sizes = {
            (node, time): count_distinct(columns[node]) * count_distinct(*runs, columns[time])
            for node, time in product(nodes, times)
            if is_key(*runs, columns[node], columns[time])
        }
        named = roles["node"], main
        best = min(sizes, key=sizes.__getitem__, default=named)
        if named in sizes and sizes[named] < _DENSER * sizes[best]:
            return
        for role, column in zip(("node", "time"), best, strict=True):
            if column != roles[role]:
                better, first = shown(roles.name(column)), shown(roles.name(roles[role]))
                message = f"the {role} was read from {first}, but {better} leaves fewer holes"
                # With no name to back it, a count may as well number each node's own rows.
                if named not in sizes or roles.names.role_of(roles.name(column)):
                    message = f"the {role} was read from {better}, which fits better than {first}"
                    roles[role] = column
                roles.doubt(message, **{role: column})

    def place(self, entry: int) -> str:
        """The place of a row."""
        return self.roles.table.place(int(self.rows[entry]))

    @cached_property
    def successions(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Pairs of rows in which one node follows itself in a run; of some nodes, if need be."""
        nodes = -(-len(self.node.values) * _ROWS_SAMPLED // len(self.rows))
        rows = np.flatnonzero(self.node.index < nodes)
        histories = combinations([self.run or self.node, self.node])[rows]
        order = np.lexsort((self.time.index[rows], histories))
        is_same = np.diff(histories[order]) == 0
        return rows[order[:-1][is_same]], rows[order[1:][is_same]]

    def changes(self, number: int) -> bool:
        """Whether a column differs between the rows of any node, unlike an age or a sex."""
        column = self.columns[number]
        seen = (codes_of(column.values) != MISSING)[column.index]
        nodes, cells = self.node.index[seen], column.index[seen]
        last = np.zeros(len(self.node.values), cells.dtype)
        last[nodes] = cells
        return bool((last[nodes] != cells).any())

    def coded(self, meanings: Meanings, *advice: str) -> list[Coded]:
        """The columns of states, each checked. `advice` is for a number that is no state."""
        found = []
        for role, number in sorted(self.roles.states.items(), key=lambda item: item[1]):
            column = self.columns[number]
            codes = meanings.codes(self._as_letters(number, role, meanings))[column.index]
            vocabulary = Vocabulary(self.roles.table.place(None, number), *advice)
            vocabulary.check(codes, column.find)
            found.append(Coded(role, codes, vocabulary))
        return found

    def _as_letters(self, number: int, role: str, meanings: Meanings) -> NDArray[Any]:
        """NDlib and Mesa write S, I and R as 0, 1 and 2. Counts would also fall from 2 to 1."""
        column = self.columns[number]
        name = plain(self.roles.name(number))
        if role != "state" or self.roles.names.role_of(name) != "state" or name == "value":
            return column.values
        numbers = np.nan_to_num(meanings.numbers(column.values, None), nan=3, posinf=4)
        if (
            2 not in numbers
            or not np.isin(numbers, range(4)).all()
            or (meanings.codes(column.values)[numbers == 3] != MISSING).any()
        ):
            return column.values
        before, after = (numbers.astype(np.intp)[column.index[rows]] for rows in self.successions)
        moves = np.bincount(4 * before + after, minlength=16).reshape(4, 4)
        is_sir = max(moves[0, 2], 10 * moves[2, 1]) < moves[1, 2]
        return np.array(["S", "I", "R", ""])[numbers.astype(np.intp)] if is_sir else column.values

    def warn_of_twins(self, column: Column, what: str) -> None:
        """With no list to check against, a slip of the keyboard makes a new node or run."""
        spelling, count = Counter(map(folded, column.values)).most_common(1)[0]
        if count > 1:
            alike = " and ".join(shown(text) for text in column.values if folded(text) == spelling)
            warn(f"{self.roles.table.source}: {alike} were read as different {what}; are they one?")
