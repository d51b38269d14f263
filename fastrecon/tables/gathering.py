"""Whole columns of a table, held as their distinct cells and an index for each row."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import count, filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.dates import Place
from fastrecon.tables.table import Block, Table, as_vector

# Guesses are checked against this many rows.
_ROWS_CHECKED = 1 << 21
# Beyond so many different cells, a column of times is kept in arrays, and not searched.
_MOST_OBJECTS = 1 << 15


@dataclass(frozen=True)
class Column:
    """`values[index]` are the cells. `place` names the place of a cell by its position.

    written: by its position, a cell as the table has it, where `values` hold their meanings.
    """

    values: NDArray[Any]
    index: NDArray[Any]
    place: Place
    written: Place | None = None

    @property
    def cells(self) -> NDArray[Any]:
        return self.values[self.index]

    def place_of_value(self, value: int) -> str:
        """Where `values[value]` first stands."""
        return self.place(int((self.index == value).argmax()))

    def find(self, row: int) -> tuple[str, Any]:
        """The place of a cell, and the cell."""
        return self.place(row), self.values[self.index[row]]

    def meaning(self, meanings: NDArray[Any]) -> "Column":
        """With a meaning in the place of each value. They are sorted, and equal ones merged."""
        values, inverse = np.unique(meanings, return_inverse=True)
        return replace(self, values=values, index=narrow(inverse)[self.index])

    def at(self, rows: NDArray[Any]) -> "Column":
        """With the cells at these positions."""
        return Column(self.values, self.index[rows], lambda row: self.place(int(rows[row])))

    def only(self, rows: NDArray[Any]) -> "Column":
        """With the cells at these positions, and only their values."""
        index = self.index[rows]
        is_used = np.zeros(len(self.values), np.bool_)
        is_used[index] = True
        index = narrow(np.cumsum(is_used) - is_used)[index]
        return replace(self.at(rows), values=self.values[is_used], index=index)

    def in_natural_order(self) -> "Column":
        """With the values sorted as text, but n2 before n10."""
        keys = list(map(_natural, self.values))
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        return replace(self, values=self.values[order], index=narrow(order.argsort())[self.index])


def _natural(label: Any) -> tuple[Any, ...]:
    text = str(label)
    parts = re.split("([0-9]{1,30})", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def narrow(numbers: NDArray[Any]) -> NDArray[Any]:
    """Indices in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def combinations(columns: Iterable[Column], rows: int | None = None) -> NDArray[np.int64]:
    """A number for each row, which is equal where these columns all are."""
    key: Any = np.int64(0)
    for position, column in enumerate(columns):
        if position > 1:  # Keeps the product within 64 bits.
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(column.values) + column.index[:rows].astype(np.int64)
    return key


def count_distinct(*columns: Column) -> int:
    """The different combinations of cells in the first rows."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(combinations(columns, _ROWS_CHECKED)))))


def is_key(*columns: Column) -> bool:
    """Whether none of the first rows agree in all these columns."""
    return bool(columns) and count_distinct(*columns) == len(columns[0].index[:_ROWS_CHECKED])


def first_repeat(keys: NDArray[Any]) -> int | None:
    """The position of the first key that an earlier one equals."""
    if np.diff(np.sort(keys)).all():
        return None
    order = keys.argsort(kind="stable")
    return int(order[1:][np.diff(keys[order]) == 0].min())


def _compact(cells: list[Any]) -> NDArray[Any]:
    """With no Python object for each cell, if they are all text or all numbers."""
    if set(map(type, cells)) == {str}:
        return np.array(cells, np.dtypes.StringDType())
    return as_vector(cells)


class Gatherer:
    """Keeps some columns of the blocks that it is shown, in a few bytes a row.

    varied: a column whose cells seldom repeat. To save the search, its values may.
    """

    def __init__(self, table: Table, columns: Iterable[int], varied: int | None = None) -> None:
        self._table, self._varied = table, varied
        self._values: dict[int, list[Any]] = {column: [] for column in columns}
        self._numbers: dict[int, dict[Hashable, int]] = {column: {} for column in self._values}
        self._indices: dict[int, list[NDArray[Any]]] = {column: [] for column in self._values}
        self._rows: list[NDArray[Any]] = []
        self._packed: list[NDArray[Any]] = []

    def add(self, block: Block) -> None:
        self._rows.append(narrow(block.rows))
        for column, kept in self._values.items():
            try:
                values, index = block.distinct(column)
            except TypeError as error:
                place = self._table.place(None, column)
                raise InputError(f"{place}: a cell is a list or the like ({error})") from None
            if column == self._varied and (self._packed or len(kept) + len(values) > _MOST_OBJECTS):
                start = len(kept) + sum(map(len, self._packed))
                known = np.arange(start, start + len(values))
                self._packed.append(_compact(values))
            else:
                numbers = self._numbers[column]
                new = list(dict.fromkeys(filterfalse(numbers.__contains__, values)))
                numbers.update(zip(new, count(len(kept))))
                known = np.fromiter(map(numbers.__getitem__, values), np.intp, len(values))
                kept += new
            self._indices[column].append(narrow(known)[index])

    def finish(self) -> tuple[NDArray[Any], dict[int, Column]]:
        """The rows' numbers, and the columns."""
        table, rows = self._table, np.concatenate(self._rows)

        def column(number: int) -> Column:
            values, index = as_vector(self._values[number]), np.concatenate(self._indices[number])
            if number == self._varied and self._packed:
                parts = [_compact(self._values[number])] * bool(len(values)) + self._packed
                is_alike = len({part.dtype.kind for part in parts}) == 1
                values = np.concatenate(parts, dtype=None if is_alike else object, casting="unsafe")
            return Column(values, index, lambda row: table.place(int(rows[row]), number))

        return rows, {number: column(number) for number in self._values}


def gather(
    table: Table, blocks: Iterable[Block], columns: Iterable[int], varied: int | None = None
) -> tuple[NDArray[Any], dict[int, Column]]:
    """The rows' numbers, and these columns."""
    gatherer = Gatherer(table, columns, varied)
    for block in blocks:
        gatherer.add(block)
    return gatherer.finish()
