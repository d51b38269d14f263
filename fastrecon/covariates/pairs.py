"""A number for each pair of nodes: from a matrix, a graph, a mapping or a table."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse

from fastrecon.arrays import Floats, Integers
from fastrecon.covariates.grid import Grid, is_frame, is_path, places_of
from fastrecon.errors import InputError
from fastrecon.network import Multiplex
from fastrecon.tables.columns import is_unnamed, plain
from fastrecon.tables.links.names import LINKS
from fastrecon.tables.messages import counted, listed, shown, warn
from fastrecon.tables.threshold import numbers_of

# Sources, targets and values.
Entries = tuple[Integers, Integers, Floats]


def read_pairs(given: Any, name: str, nodes: Sequence[Hashable]) -> csr_array:
    """float64[source, target], with 0 for a pair that is not listed."""
    option = f"pairs[{name!r}]"
    if is_path(given) or is_frame(given):
        grid = Grid.read(given, option, LINKS)
        option, entries = grid.table.source, _of_table(grid, name, nodes)
    elif (rows := _as_rows(given, name, option, len(nodes))) is not None:
        if not rows or len({len(row) for row in rows}) > 1 or len(rows[0]) not in (2, 3):
            raise InputError(f"{option} must list pairs, each as (source, target, value)")
        entries = _of_list(Grid.read(_cells(rows), option, LINKS), name, nodes)
    else:
        entries = _of_matrix(given, option, len(nodes))
    source, target, value = (each[entries[0] != entries[1]] for each in entries)
    order = np.lexsort((value, target, source))
    source, target, value = source[order], target[order], value[order]
    repeated = np.zeros(len(value), bool)
    repeated[1:] = (np.diff(source) == 0) & (np.diff(target) == 0)
    for faulty, problem in (
        (~np.isfinite(value), "has no finite value; write 0 if there is none"),
        (repeated & (value != np.roll(value, 1)), "has several values; sum or average them"),
    ):
        for at in np.flatnonzero(faulty)[:1]:
            pair = f"({shown(nodes[source[at]])}, {shown(nodes[target[at]])})"
            raise InputError(f"{option}: the pair {pair} {problem}")
    kept = ~repeated & (value != 0)
    return csr_array((value[kept], (source[kept], target[kept])), (len(nodes),) * 2)


def _cells(rows: list[Any]) -> Any:
    """Labels may be tuples, which NumPy would take apart."""
    flat = np.fromiter((cell for row in rows for cell in row), object, len(rows) * len(rows[0]))
    return flat.reshape(len(rows), -1)


def _as_rows(given: Any, name: str, option: str, nodes: int) -> list[Any] | None:
    """(source, target[, value]) for each pair; None if it is a matrix."""
    if isinstance(given, Multiplex):
        if len(given.layers) != 1:
            raise InputError(f"{option} has several layers: give each a name of its own in pairs")
        ends = next(iter(given.layers.values())).nonzero()
        return [(given.nodes[a], given.nodes[b]) for a, b in zip(*ends, strict=True)]
    if hasattr(given, "is_directed"):
        edges = given.edges(data=True)
        rows = [(a, b, data.get(name, data.get("weight", 1))) for a, b, data in edges]
        return rows + ([] if given.is_directed() else [(b, a, value) for a, b, value in rows])
    if issparse(given) or hasattr(given, "__array__") or not np.iterable(given):
        return None
    if isinstance(given, Mapping):
        if all(isinstance(row, Mapping) for row in given.values()):
            return [(a, b, value) for a, row in given.items() for b, value in row.items()]
        return [(*pair, value) if isinstance(pair, tuple) else () for pair, value in given.items()]
    rows = list(given)
    is_square = all(isinstance(row, list | np.ndarray) and len(row) == len(rows) for row in rows)
    if is_square and (len(rows) == nodes or len(rows) > 3):
        return None
    return [row if isinstance(row, tuple | list) else () for row in rows]


def _of_matrix(given: Any, option: str, nodes: int) -> Entries:
    try:
        matrix = given if issparse(given) else np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{option} must be a matrix of numbers, a graph or a table") from None
    if matrix.shape != (nodes, nodes):
        raise InputError(
            f"{option} has the shape {matrix.shape}, but the series has {counted(nodes, 'node')}: "
            "give a row and a column for each, in their order, or a table with their labels"
        )
    entries = coo_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    return entries.row, entries.col, entries.data


def _of_table(grid: Grid, name: str, nodes: Sequence[Hashable]) -> Entries:
    """A row for each pair; or a matrix, with labels on top and perhaps on the left."""
    if LINKS.is_header(grid.header):
        return _of_list(grid, name, nodes)
    height, width = len(grid.rows), len(grid.columns)
    if not grid.header:
        first, last = [cells[0] for cells in grid.columns], numbers_of(grid.columns[-1][:2])
        names_nodes = len(set(places_of(first, nodes).tolist()) - {-1}) >= min(len(nodes), 4)
        is_prose = np.isinf(last[0]) and (places_of(first, nodes) < 0).all()
        if height > 1 and (is_prose or (names_nodes and height > len(nodes))):
            grid, height = grid.with_first_row_as_header(), height - 1
    margin = width - height
    columns = places_of(grid.header[margin:], nodes) if margin in (0, 1) else np.zeros(0, int)
    if 2 * np.count_nonzero(columns >= 0) > height:
        rows = places_of(grid.columns[0], nodes) if margin else columns
    elif height == width == len(nodes) and list(grid.header) in ([], [*range(width)]):
        rows = columns = np.arange(height)
    elif width > 3 and margin in (0, 1):
        raise InputError(
            f"{grid.table.source} is a matrix of {height:,} rows that lacks the labels of the "
            f"series' {counted(len(nodes), 'node')}"
        )
    else:
        return _of_list(grid, name, nodes)
    for places in (rows, columns):
        if len(lacking := np.setdiff1d(np.arange(len(nodes)), places)):
            labels = listed(shown(nodes[node]) for node in lacking)
            raise InputError(f"{grid.table.source} lacks these nodes of the series: {labels}")
    used = np.flatnonzero(columns >= 0).tolist()
    values = np.array([grid.numbers(k + margin, (rows >= 0) & (rows != columns[k])) for k in used])
    column, row = np.nonzero((values != 0) & (rows >= 0))
    return rows[row], columns[used][column], values[column, row]


def _of_list(grid: Grid, name: str, nodes: Sequence[Hashable]) -> Entries:
    roles, source = LINKS.find(grid.header), grid.table.source
    columns = [k for k in grid.filled() if not (grid.header and is_unnamed(grid.header[k]))]
    if grid.header and grid.header[0] == "index":  # What pandas calls the rows' own labels.
        columns = columns[1:]
    ends = [roles["source"][0], roles["target"][0]] if LINKS.is_header(grid.header) else columns[:2]
    if len(ends) < 2:
        raise InputError(f"{source} must have the columns source, target and a value")
    first, second = (places_of(grid.columns[k], nodes) for k in ends)
    known = (first >= 0) & (second >= 0)
    for row in np.flatnonzero(~known)[:1]:
        label = shown(grid.columns[ends[int(first[row] >= 0)]][row])
        if not known.any():
            raise InputError(f"{source} names no two nodes of the series: {label} is none")
        left = counted(int((~known).sum()), "pair")
        warn(f"{source}: left out {left} with a node that is not in the series, such as {label}")
    others = [k for k in columns if k not in ends]
    column = _value_column(grid, others, name, roles.get("weight", []))
    values = np.ones(len(known)) if column is None else grid.numbers(column, known)
    return first[known], second[known], values[known]


def _value_column(grid: Grid, others: list[int], name: str, weights: list[int]) -> int | None:
    """The only one with numbers, or else that called by the covariate's name, or a weight."""
    named = [k for k in others if grid.header and plain(grid.header[k]) == plain(name)] or weights
    if named or len(others) < 2:
        return next(iter(named or others), None)
    numeric = [k for k in others if np.isfinite(numbers_of(grid.columns[k])).any()]
    if len(numeric) != 1:
        raise InputError(
            f"{grid.table.source} has several columns besides source and target: call the one "
            f"with the values {name!r}"
        )
    return numeric[0]
