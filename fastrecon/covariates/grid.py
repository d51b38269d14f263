"""A small table in memory, whose cells are labels of nodes or numbers."""

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers
from fastrecon.errors import InputError
from fastrecon.tables.cells import folded, is_blank
from fastrecon.tables.columns import Names
from fastrecon.tables.messages import shown
from fastrecon.tables.table import Table, table_of, whole
from fastrecon.tables.threshold import numbers_of


def is_path(given: Any) -> bool:
    """Whether it names a file."""
    return isinstance(given, str | os.PathLike)


def is_frame(given: Any) -> bool:
    """Whether it is a table of pandas, Polars or Arrow."""
    return any(hasattr(given, name) for name in ("collect_schema", "column_names", "iloc"))


def places_of(labels: Iterable[Any], nodes: Sequence[Hashable]) -> Integers:
    """Each label's place among the nodes, or −1.

    A file may have turned 7 into "7", or back. Case counts only where it tells two nodes apart.
    """
    places: dict[Any, int] = {str(node): place for place, node in enumerate(nodes)}
    places |= {node: place for place, node in enumerate(nodes)}

    @cache
    def spellings() -> dict[str, int]:
        found: dict[str, int] = {}
        for place, node in enumerate(nodes):
            found[folded(node)] = -1 if folded(node) in found else place
        return found

    def place_of(label: Any) -> int:
        place = places.get(label, places.get(str(label))) if isinstance(label, Hashable) else -1
        return spellings().get(folded(label), -1) if place is None else place

    return np.array([place_of(label) for label in labels], np.int64)


@dataclass(frozen=True)
class Grid:
    """rows: their numbers, for messages. A frame's index is the first column, with no name."""

    table: Table
    rows: Integers
    columns: list[NDArray[Any]]

    @classmethod
    def read(cls, given: Any, option: str, names: Names) -> Self:
        """From a file, a frame or a list of rows."""
        if is_path(given):
            grid = cls(*_contents_of_file(given, names))
        elif is_frame(given):
            if hasattr(given, "iloc"):
                is_plain = given.index.names == [None] and given.index.equals(_counting(given))
                given = given.to_frame() if given.ndim == 1 else given
                given = given if is_plain else given.reset_index(allow_duplicates=True)
            table = table_of(given, option, names=names)
            grid = cls(table, *whole(table))
        else:
            table = table_of(np.array(given, object), option, names=names)
            grid = cls(table, *whole(table))
        if not len(grid.rows):
            raise InputError(f"{grid.table.source} has a header, but no rows")
        return grid

    @property
    def header(self) -> Sequence[Any]:
        """Empty if there is none."""
        return () if self.table.header is None else self.table.header

    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return [k for k, cells in enumerate(self.columns) if not all(map(is_blank, cells))]

    def with_first_row_as_header(self) -> Self:
        """For a header whose names said nothing."""
        header = ["" if is_blank(cells[0]) else cells[0] for cells in self.columns]
        table = replace(self.table, header=header, header_row=int(self.rows[0]))
        return replace(self, table=table, rows=self.rows[1:], columns=[c[1:] for c in self.columns])

    def place(self, row: int, column: int | None = None) -> str:
        """Such as "places.csv, row 7, column 3 ('lat')"."""
        return self.table.place(int(self.rows[row]), column)

    def numbers(self, column: int, wanted: NDArray[np.bool_]) -> Floats:
        """NaN where a cell is empty. In the `wanted` rows, all others must be numbers."""
        numbers = numbers_of(self.columns[column])
        for row in np.flatnonzero(np.isinf(numbers) & wanted)[:1]:
            cell = shown(self.columns[column][row])
            raise InputError(f"{self.place(row, column)}: {cell} is not a finite number")
        return numbers


def _counting(frame: Any) -> Any:
    return frame.reset_index(drop=True).index


def _contents_of_file(path: Any, names: Names) -> tuple[Table, Integers, list[NDArray[Any]]]:
    from fastrecon.io.limits import held
    from fastrecon.io.tables import opened_table

    with opened_table(path, "", names, None, None) as table:
        return table, *whole(held(table, path))
