"""Tables that come in blocks of rows, whether from an array, a frame or a file."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.messages import shown
from fastrecon.tables.packed import CELLS_AT_ONCE, check_size
from fastrecon.tables.times import kind_of_time

# Some columns, as NumPy indexes them. A slice spares a copy.
Columns = slice | NDArray[np.intp]
Decode = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass
class Block:
    """Some rows of a table, held in a 2-D array. `rows` are their numbers, for messages."""

    rows: NDArray[np.int64]
    cells: Any

    def column(self, index: int) -> NDArray[Any]:
        """The cells of one column."""
        return self.cells[:, index]

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        """The meaning of the cells in some columns."""
        return decode(self.cells[:, columns])

    def distinct(self, index: int) -> tuple[list[Any], NDArray[Any]]:
        """The different cells of one column, and which of them each row has."""
        cells = as_vector(self.column(index))
        if cells.dtype.kind in "biufmM":
            values, inverse = np.unique(cells, return_inverse=True)
            # `tolist` would turn some dates into integers.
            return list(values) if cells.dtype.kind in "mM" else values.tolist(), inverse
        numbers: dict[Any, int] = {}
        inverse = np.array([numbers.setdefault(cell, len(numbers)) for cell in cells.tolist()])
        return list(numbers), inverse


class _PandasBlock(Block):
    def column(self, index: int) -> NDArray[Any]:
        return as_vector(self.cells.iloc[:, index])

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        return decode(self.cells.iloc[:, columns].to_numpy())


def _as_numpy(column: Any) -> NDArray[Any]:
    """Arrow's own conversion fills a dictionary's nulls, and neither it nor Polars keeps a zone."""
    if hasattr(kind := getattr(column, "type", None), "index_type"):
        column = column.cast(kind.value_type)  # type: ignore[union-attr]
    zone = getattr(kind, "tz", None) or getattr(getattr(column, "dtype", None), "time_zone", None)
    if zone not in (None, "UTC"):
        return np.array(column.to_list() if kind is None else column.to_pylist(), object)
    return np.asarray(column)


class ColumnBlock(Block):
    """Rows held as a list of Polars or Arrow columns, each of its own type."""

    def column(self, index: int) -> NDArray[Any]:
        return _as_numpy(self.cells[index])

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        indices = np.arange(len(self.cells))[columns].tolist()
        return np.array([decode(self.column(index)) for index in indices]).T


@dataclass
class Table:
    """A header, if there is one, and the rows below it.

    origin: the number of the first column: 1 in a file, and 0 in Python.
    index: the labels of the rows, where a frame keeps them apart from its columns.
    keeps_order: times or runs will be given row by row, so the rows must not be sorted.
    is_oriented: the source named its axes, and was turned so that a row is a step.
    spent: columns that an option has used up, so that they have no role.
    """

    source: str
    header: Sequence[Any] | None
    width: int
    blocks: Iterable[Block]
    origin: int = 0
    header_row: int | None = None
    index: NDArray[Any] | None = None
    keeps_order: bool = False
    is_oriented: bool = False
    spent: tuple[int, ...] = ()

    def place(self, row: int | None, column: int | None = None) -> str:
        """Such as "states.csv, row 7, column 3 ('Ann')"."""
        place = self.source if row is None else f"{self.source}, row {row}"
        if column is None:
            return place
        name = self.header[column] if self.header is not None and row != self.header_row else ""
        return f"{place}, column {column + self.origin}" + (f" ({shown(name)})" * (name != ""))


def peeked(table: Table, contents: str = "states") -> tuple[Block, Table]:
    """The first block, and the table with all its blocks still to come."""
    rest = iter(table.blocks)
    if (first := next(rest, None)) is None:
        raise InputError(f"{table.source} has a header, but no rows of {contents}")
    return first, replace(table, blocks=chain([first], rest))


def whole(table: Table) -> tuple[NDArray[np.int64], list[NDArray[Any]]]:
    """The numbers of all rows, and all cells of each column."""
    blocks = list(table.blocks) or [Block(np.zeros(0, np.int64), np.zeros((0, table.width)))]
    columns = ([block.column(k).astype(object) for block in blocks] for k in range(table.width))
    return np.concatenate([block.rows for block in blocks]), list(map(np.concatenate, columns))


def with_first_row_as_header(table: Table) -> Table:
    """For a reader that has found by the contents that the first row is a header."""
    rest = iter(table.blocks)
    first = next(rest)
    header = ["" if (cell := first.column(k)[0]) is None else cell for k in range(table.width)]
    below = [replace(first, rows=first.rows[1:], cells=first.cells[1:])] * (len(first.rows) > 1)
    return replace(table, header=header, header_row=int(first.rows[0]), blocks=chain(below, rest))


def headed(table: Table) -> Table:
    """Where every row has a time, a first row with none is a header, whatever its names."""
    if table.header is not None:
        return table
    first, table = peeked(table)
    has_time = any(kind_of_time(first.column(k)[0]) for k in range(table.width))
    return table if has_time else with_first_row_as_header(table)


def as_vector(values: Any) -> NDArray[Any]:
    """A sequence as an array, without turning a mix of types into text or losing a mask."""
    if str(getattr(values, "dtype", "")).startswith("period"):
        values = getattr(values, "dt", values).to_timestamp()
    if np.ma.is_masked(values):
        return np.array(values.tolist(), object)
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if hasattr(values, "__array__") or not isinstance(values, Iterable) or isinstance(values, str):
        return _as_numpy(values)
    cells = list(values)
    if len(set(map(type, cells))) == 1 and isinstance(cells[0], int | float | np.generic):
        return np.array(cells)
    return np.fromiter(cells, object, len(cells))


def table_of(states: Any, source: str, origin: int = 0, names: Names = SERIES) -> Table:
    """An array, a sparse matrix, nested lists, a pandas, Polars or Arrow frame, or an xarray."""
    # Told by their methods, so that none of those libraries need be imported.
    if hasattr(states, "dims") and hasattr(states, "coords"):
        has_time = "time" in map(names.role_of, states.dims)
        table = _pandas_table(_frame_of_xarray(states, source, names), source, names)
        return replace(table, is_oriented=has_time)
    if hasattr(states, "iloc") and hasattr(states, "columns"):
        return _pandas_table(states, source, names)
    if hasattr(states, "collect_schema") and not hasattr(states, "shape"):
        states = states.collect()
    if hasattr(states, "get_columns") or hasattr(states, "column_names"):
        is_polars = hasattr(states, "get_columns")
        blocks = (
            ColumnBlock(rows, states[part].get_columns() if is_polars else states[part].columns)
            for rows, part in _parts(source, states.shape, 0, least_rows=1024)
        )
        header = states.columns if is_polars else states.column_names
        return Table(source, header, len(header), blocks)
    is_sparse = hasattr(states, "tocsr")
    cells: Any = states if is_sparse else _as_array(states, source)
    if cells.ndim != 2:
        raise InputError(f"{source} must be a (time, node) table, not of shape {cells.shape}")
    if is_sparse:
        check_size(source, *cells.shape, entries=cells.nnz)
        cells = cells.tocsr()
    arrays = (
        Block(rows, cells[part].toarray() if is_sparse else cells[part])
        for rows, part in _parts(source, cells.shape, origin)
    )
    return Table(source, None, cells.shape[1], arrays, origin)


def _frame_of_xarray(data: Any, source: str, names: Names) -> Any:
    """A Dataset is a long table. A DataArray is a wide one, with its coordinates for labels."""
    if hasattr(data, "data_vars"):
        return data.to_dataframe().reset_index()
    if data.ndim != 2:
        raise InputError(f"{source} must be a (time, node) table, not of shape {data.shape}")
    data = data.T if names.role_of(data.dims[1]) == "time" else data
    frame = data.to_pandas()
    if data.dims[0] not in data.coords and names.role_of(data.dims[0]) != "node":
        frame = frame.rename_axis(None)
    for name, values in data.coords.items():
        if name not in data.dims and values.dims == data.dims[:1] and names.is_sure(name):
            frame = frame.assign(**{name: values.to_numpy()})
    return frame


def _as_array(states: Any, source: str) -> NDArray[Any]:
    if isinstance(states, np.ma.MaskedArray):
        return states
    if isinstance(states, str | os.PathLike):
        raise InputError(f"{source} must be an array or a frame; read_series reads files")
    if isinstance(states, list | tuple):
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in states]
        for row, length in enumerate(lengths):
            if length != lengths[0]:
                raise InputError(f"{source}, row {row}: {length} cells, but row 0 has {lengths[0]}")
        if any(isinstance(row, np.ma.MaskedArray) for row in states):
            return np.ma.stack(states)
    try:
        return np.asarray(states)
    except (ValueError, TypeError) as error:
        raise InputError(f"{source} must be a (time, node) table: {error}") from None


def _pandas_table(frame: Any, source: str, names: Names) -> Table:
    if frame.columns.nlevels == 1 and any(map(names.role_of, frame.index.names)):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.nlevels > 1:
        raise InputError(f"{source}: name the levels of the index, such as run and time")
    index: NDArray[Any] | None = as_vector(frame.index)
    if frame.index.dtype.kind == "i" and np.array_equal(frame.index, np.arange(len(frame))):
        index = None
    blocks = (
        _PandasBlock(rows, frame.iloc[part])
        for rows, part in _parts(source, frame.shape, 0, least_rows=512)
    )
    return Table(source, frame.columns.tolist(), frame.shape[1], blocks, index=index)


def _parts(
    source: str, shape: tuple[int, ...], origin: int, least_rows: int = 64
) -> Iterator[tuple[NDArray[np.int64], slice]]:
    """The numbers and the range of each block's rows."""
    rows, columns = shape
    if not rows or not columns:
        raise InputError(f"{source} is empty: its shape is {shape}")
    check_size(source, max(shape), min(shape))
    size = max(least_rows, CELLS_AT_ONCE // columns // 64 * 64)
    for start in range(0, rows, size):
        stop = min(rows, start + size)
        yield np.arange(start, stop) + origin, slice(start, stop)
