"""A whole table as text, for readers that must see every row before they know its layout."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.tables.cells import MISSING, ON, PLAIN, as_number, code_of, folded, is_blank
from fastrecon.tables.table import Table, whole

Texts = NDArray[Any]  # Of str, as objects.

TOTALS = ("total", "totals", "grand total", "sum")


def each(function: Callable[[Any], Any], cells: NDArray[Any], dtype: type = object) -> NDArray[Any]:
    """The function of every cell, worked out once for each distinct one."""
    flat = cells.ravel().tolist()
    known = {cell: function(cell) for cell in set(flat)}
    return np.fromiter(map(known.__getitem__, flat), dtype, len(flat)).reshape(cells.shape)


def number_in(cell: str) -> float | None:
    """A finite number, however its digits are grouped."""
    number = as_number(re.sub(r"(?<=[0-9])[.,' ](?=[0-9]{3}[.,' ])", "", folded(cell)))
    return number if number is not None and math.isfinite(number) else None


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def is_nonzero(weight: str) -> bool | None:
    """Whether a weight, or a yes or no, makes a link; None if it is neither."""
    if (code := code_of(weight)) in (PLAIN, PLAIN | ON):
        return code != PLAIN
    number = number_in(re.sub(r"(?<=[0-9])[.,' ](?=[0-9]{3})", "", folded(weight)))
    return None if number is None else number != 0


def weights_of(cells: Texts) -> NDArray[np.float64]:
    """NaN for what is no number, and for 1,250 if no other cell shows what its comma means."""
    grouped = re.compile(r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}")
    others = "".join(cell for cell in set(cells.flat) if not grouped.fullmatch(folded(cell)))
    decimal = "," if "," in others and "." not in others else "."

    def weight(cell: str) -> float:
        if not (match := grouped.fullmatch(folded(cell))) or match[1] == decimal:
            return number_in(cell) or math.nan
        is_in_doubt = match[1] == "," and "." not in others
        return math.nan if is_in_doubt else float(match[0].replace(match[1], ""))

    return each(weight, cells, float)


def is_missing(cell: str) -> bool:
    return code_of(cell) == MISSING


@dataclass(frozen=True)
class Grid:
    """`cells[row, column]` is text, empty where the table has nothing.

    rows: their numbers. widths: how many cells each had, before it was padded.
    """

    table: Table
    rows: NDArray[np.int64]
    cells: Texts
    widths: NDArray[np.int64]

    @classmethod
    def of(cls, table: Table) -> "Grid":
        rows, columns = whole(table)
        cells = np.stack(columns, axis=1) if columns else np.empty((0, 0), object)
        texts = each(lambda cell: "" if is_blank(cell) else str(cell), cells)
        return cls(table, rows, texts, each(lambda cell: cell is not None, cells, bool).sum(axis=1))

    def only(self, rows: NDArray[np.bool_] | slice) -> "Grid":
        """Some of the rows."""
        return Grid(self.table, self.rows[rows], self.cells[rows], self.widths[rows])

    def headed(self, at: int) -> "Grid":
        """With one row as the header, and those above it left out."""
        header, below = self.cells[at].tolist(), self.only(slice(at + 1, None))
        names = below.cells[:, 0]
        if (
            not header[-1]
            and header[0]
            and all(below.cells[:, -1])
            and len(set(names)) == len(names)
        ):
            header = ["", *header[:-1]]  # R leaves out the cell above its row names.
        table = replace(self.table, header=header, header_row=int(self.rows[at]))
        return replace(below, table=table)

    def values(self, column: int) -> set[str]:
        """The distinct cells of a column, other than empty ones."""
        return set(self.cells[:, column]) - {""}

    def filled_columns(self) -> list[int]:
        return np.flatnonzero((self.cells != "").any(axis=0)).tolist()
