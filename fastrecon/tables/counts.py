"""One quantity of every node, as the cells that are not 0. Nothing here takes time by the step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import Bits, count_bits, unpack, words_for
from fastrecon.tables.packed import Packer, StateBits, spread_steps, take_steps

MAX_COUNT = np.iinfo(np.int32).max
MAX_DENSE_CELLS = 500_000_000


@dataclass(frozen=True, eq=False)
class SparseCounts:
    """Node i has `values[k]` in `rows[k]`, for k from `starts[i]` up to `starts[i + 1]`.

    starts: int64[node + 1].
    rows: int64[entry], rising within each node.
    values: int32[entry], all above 0. While a table is being read, they may be any numbers but 0.
    missing: packed bits, 1 where a cell is unobserved; such a cell has no entry.
    """

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]
    values: NDArray[Any]
    missing: Bits | None = None

    @classmethod
    def of_entries(
        cls,
        node: NDArray[Any],
        row: NDArray[Any],
        value: NDArray[Any],
        nodes: int,
        missing: Bits | None = None,
    ) -> "SparseCounts":
        """From entries in any order. Those of one cell are added up."""
        from scipy.sparse import coo_array

        shape = (nodes, int(row.max(initial=0)) + 1)
        matrix = coo_array((value, (node, row)), shape=shape).tocsr()
        matrix.eliminate_zeros()
        starts, rows = (
            each.astype(np.int64, copy=False) for each in (matrix.indptr, matrix.indices)
        )
        return cls(starts, rows, matrix.data, _if_any(missing))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    @property
    def entry_nodes(self) -> NDArray[np.int64]:
        """The node of each entry."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    def planes(self) -> list[Any]:
        """The arrays that are present."""
        return [self.starts, self.rows, self.values, *[self.missing] * (self.missing is not None)]

    def check(self, steps: int) -> None:
        """Refuse arrays that break the layout, which kernels rely on."""
        starts, rows, values = self.starts, self.rows, self.values
        types = [(each.dtype, each.ndim) for each in (starts, rows, values)]
        is_sound = (
            types == [(np.int64, 1), (np.int64, 1), (np.int32, 1)]
            and len(starts) > 1
            and (starts[0], starts[-1], len(values)) == (0, len(rows), len(rows))
            and (starts[1:] >= starts[:-1]).all()
            and (not len(rows) or (rows.min() >= 0 and rows.max() < steps and values.min() > 0))
            and np.isin(np.flatnonzero(rows[1:] <= rows[:-1]) + 1, starts).all()
        )
        if is_sound and self.missing is not None:
            layout = self.missing.dtype, self.missing.shape
            is_sound = layout == (np.uint64, (self.size, words_for(steps)))
        if not is_sound:
            raise InputError(f"the arrays are not sparse counts of {steps:,} steps")

    def read_only(self) -> "SparseCounts":
        """The same counts, safe to share."""
        starts, rows, values = (np.ascontiguousarray(each).view() for each in self.planes()[:3])
        for view in (starts, rows, values):
            view.flags.writeable = False
        missing = None if self.missing is None else StateBits(self.missing).read_only().active
        return SparseCounts(starts, rows, values, missing)

    def unpacked(self, steps: int) -> NDArray[Any]:
        """A new array[time, node], masked if any cell is unobserved."""
        if steps * self.size > MAX_DENSE_CELLS:
            raise InputError(
                f"an array of {steps:,} steps of {self.size:,} nodes would have more than "
                f"{MAX_DENSE_CELLS:,} cells: take a slice of the series, or read it with a longer "
                "step="
            )
        cells = np.zeros((steps, self.size), np.result_type(self.values, np.int64))
        cells[self.rows, self.entry_nodes] = self.values
        if self.missing is None:
            return cells
        return np.ma.MaskedArray(cells, unpack(self.missing, steps), fill_value=0)

    def with_gaps(self, steps: int, nodes: NDArray[Any]) -> NDArray[Any]:
        """float[time, node] for some nodes, with NaN where unobserved."""
        cells = self.at_nodes(nodes).unpacked(steps)
        return np.ma.filled(cells.astype(np.float64, copy=False), np.nan)

    def at_steps(self, steps: range | NDArray[Any]) -> "SparseCounts":
        """These steps, none twice, in this order."""
        if isinstance(steps, range):
            rows, rest = np.divmod(self.rows - steps.start, steps.step)
            is_kept = (rest == 0) & (rows >= 0) & (rows < len(steps))
        else:
            places = np.full(1 + max(steps.max(), self.rows.max(initial=0)), -1)
            places[steps] = np.arange(len(steps))
            rows = places[self.rows]
            is_kept = rows >= 0
        missing = None if self.missing is None else take_steps(self.missing, steps)
        entries = (each[is_kept] for each in (self.entry_nodes, rows, self.values))
        return self.of_entries(*entries, self.size, missing)  # type: ignore[call-arg, arg-type]

    def spread(self, rows: NDArray[Any], steps: int) -> "SparseCounts":
        """At these rows of a longer series, and 0 between them."""
        missing = None if self.missing is None else spread_steps(self.missing, rows, steps)
        return replace(self, rows=rows[self.rows], missing=missing)

    def at_nodes(self, order: NDArray[Any]) -> "SparseCounts":
        """These nodes, in this order."""
        lengths = self.starts[order + 1] - self.starts[order]
        starts = np.append(0, np.cumsum(lengths))
        entries = np.arange(starts[-1]) + np.repeat(self.starts[order] - starts[:-1], lengths)
        missing = None if self.missing is None else _if_any(self.missing[order])
        return SparseCounts(starts, self.rows[entries], self.values[entries], missing)

    def as_integers(self) -> "SparseCounts":
        """With the type of values that a series has."""
        return replace(self, values=self.values.astype(np.int32))

    def counts(self) -> tuple[int, int]:
        """The numbers of cells above 0, and of missing cells."""
        return len(self.rows), 0 if self.missing is None else int(count_bits(self.missing).sum())


def _if_any(missing: Bits | None) -> Bits | None:
    return missing if missing is not None and missing.any() else None


class NumberPacker:
    """Keeps rows of numbers as they come. NaN is an unobserved cell."""

    def __init__(self, *, row_is_node: bool) -> None:
        self._row_is_node = row_is_node
        self._gaps = Packer(row_is_node=row_is_node)
        self._entries: list[tuple[NDArray[Any], ...]] = []

    @property
    def rows(self) -> int:
        return self._gaps.rows

    def add(self, numbers: NDArray[Any]) -> None:
        """`numbers` is float[row, column]."""
        is_gap = np.isnan(numbers)
        is_kept = (numbers != 0) & ~is_gap
        row, column = (each.astype(np.int32) for each in np.nonzero(is_kept))
        self._entries.append((row + self.rows, column, numbers[is_kept].astype(np.float64)))
        self._gaps.add(is_gap.view(np.uint8), [1] if is_gap.any() else [])

    def take(self, columns: int) -> SparseCounts:
        """All the numbers. They can be taken once."""
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        missing = self._gaps.take(1, columns) if self._gaps.has(1) else None
        if self._row_is_node:
            return SparseCounts.of_entries(row, column, value, self.rows, missing)
        return SparseCounts.of_entries(column, row, value, columns, missing)
