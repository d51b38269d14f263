"""Adjacency matrices, with labels on both sides, on one, or on none."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import folded
from fastrecon.tables.columns import plain
from fastrecon.tables.links.grid import (
    TOTALS,
    Grid,
    Texts,
    each,
    is_missing,
    is_nonzero,
    is_number,
    number_in,
    weights_of,
)
from fastrecon.tables.messages import shown, warn

# Three columns of numbers in three rows may as well be three links.
_FEWEST_UNLABELLED = 3


class Matrix(NamedTuple):
    """Links as positions among the nodes."""

    nodes: list[str]
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    weights: NDArray[np.float64]
    directed: bool


def find_matrix(grid: Grid, directed: bool | None) -> Matrix | None:
    """The matrix [source, target] that the table is, if it is one."""
    if grid.table.width < 3:
        return None
    is_named = grid.table.header is not None
    if not is_named:
        grid = grid.only(
            ~each(lambda cell: bool(re.match(r"[#%](\W|$)", cell)), grid.cells[:, 0], bool)
        )
        filled = (grid.cells != "").sum(axis=1)  # A title may have a comma or two.
        grid = grid.only(np.logical_or.accumulate(2 * filled > filled.max(initial=0)))
    if len(grid.rows) < 2:
        return None
    headed = grid if is_named else grid.headed(0)
    header = np.array(list(map(str, headed.table.header or ())), object)
    used = np.flatnonzero((header != "") | (headed.cells != "").any(axis=0))
    header, body = header[used], headed.cells[:, used]
    if len(header) < 3:
        return None
    if (folded(header[-1]) in TOTALS) != (has_total_row := folded(body[-1, 0]) in TOTALS):
        header, body = (header, body[:-1]) if has_total_row else (header[:-1], body[:, :-1])
    elif has_total_row:
        header, body = header[:-1], body[:-1, :-1]

    found: tuple[Texts | None, Texts] | None = _labelled_on_both_sides(
        header, body, grid.table.source
    )
    if found is None and not is_named:
        whole = grid.cells[:, used]
        ways = [(None, whole), (header, body), (whole[:, 0], whole[:, 1:])]
        found = next((way for way in ways if _is_evident(*way)), None)
    if found is None:
        return None
    labels, cells = found
    nodes = [str(k) for k in range(len(cells))] if labels is None else labels.tolist()
    return _links(nodes, cells, grid.table.source, directed)


def _key(label: str) -> str:
    """R heads the columns of nodes 1 and a-b with X1 (or V1) and a.b."""
    return plain(re.sub(r"^[XV](?=[0-9])|(?<=[0-9])\.0$", "", label))


def _are_weights(cells: Texts) -> bool:
    return all(is_nonzero(cell) is not None or _is_gap(cell) for cell in set(cells.flat))


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or cell in ("-", "–", ".")


def _labelled_on_both_sides(header: Texts, body: Texts, source: str) -> tuple[Texts, Texts] | None:
    size, labels, cells = len(body), body[:, 0], body[:, 1:]
    if size < 2 or not len(cells[0]) or (is_number(header[0]) and size <= _FEWEST_UNLABELLED):
        return None
    for key in (str, _key) if size == len(header) - 1 else ():
        position = {key(label): column for column, label in enumerate(header[1:])}
        if len(position) == size and set(map(key, labels)) == position.keys():
            is_sure = (not header[0] and size > 2) or _are_weights(cells)
            return (labels, cells[:, [position[key(one)] for one in labels]]) if is_sure else None
    shared = set(header[1:]) & set(labels) - {""}
    is_mostly_shared = len(shared) > 2 and 2 * len(shared) > len(header)
    if is_mostly_shared and not is_number(header[0]) and _are_weights(cells[-1:, :1]):
        counts = Counter([*header[1:], *labels])
        stray = next((one for one, count in counts.items() if count != 2), header[1])
        raise InputError(
            f"{source} is a matrix, but its rows and columns name different nodes: "
            f"{shown(stray)} is not once on each side"
        )
    if not header[0] and len(header) > _FEWEST_UNLABELLED and _is_evident(header[1:], cells):
        if labels.tolist() not in ([str(k + first) for k in range(size)] for first in (0, 1)):
            raise InputError(f"{source} is a matrix, but its rows and columns name different nodes")
        return header[1:], cells  # The rows are merely counted.
    return None


def _is_evident(labels: Texts | None, cells: Texts) -> bool:
    """Whether numbers form a matrix, where no labels on both sides say so."""
    size = len(cells)
    if cells.shape != (size, size) or size < _FEWEST_UNLABELLED or not _are_weights(cells):
        return False
    if labels is not None and len(set(labels) - {""}) < size:
        return False
    is_binary = all((number_in(cell) or 0) in (0, 1) for cell in set(cells.flat))
    has_no_loops = not any(map(is_nonzero, cells.diagonal()))
    return is_binary or has_no_loops or (size > _FEWEST_UNLABELLED and (cells == cells.T).all())


def _links(nodes: list[str], cells: Texts, source: str, directed: bool | None) -> Matrix:
    def first(where: NDArray[np.bool_]) -> str:
        row, column = np.argwhere(where)[0]
        pair = f"from {shown(nodes[row])} to {shown(nodes[column])}"
        return f"{source}: the matrix has {shown(cells[row, column])} {pair}"

    cells = cells.copy()
    np.fill_diagonal(cells, "")
    is_bad = each(
        lambda c: not _is_gap(c) and (is_nonzero(c) is None or (number_in(c) or 0) < 0), cells, bool
    )
    if is_bad.any():
        raise InputError(f"{first(is_bad)}; entries must be 0 (no link) or above 0 (a link)")
    linked, is_gap = each(is_nonzero, cells, bool), each(_is_gap, cells, bool)
    # With one triangle left empty and the other filled in, each pair is given once.
    triangle = np.tri(len(nodes), dtype=bool)
    is_half = any(is_gap[half].all() and not is_gap[~half].any() for half in (triangle, triangle.T))
    if not is_half and (is_unknown := each(lambda c: bool(c) and is_missing(c), cells, bool)).any():
        warn(f"{first(is_unknown)}, which is read as no link; write 0 to say so")
    is_directed = not is_half and bool((linked != linked.T).any())
    if (
        is_directed
        and directed is None
        and not (linked[triangle].any() and linked[~triangle].any())
    ):
        warn(
            f"{source}: all links are on one side of the diagonal, and are read as going one "
            "way; directed=True or False (--directed, --no-directed) settles it"
        )
    if len(nodes) > 2 and linked.sum() == linked.size - len(nodes) and len(set(cells.flat)) > 2:
        warn(f"{source}: no entry of the matrix is 0, so every pair is read as a link")
    sources, targets = np.nonzero(linked)
    weights = weights_of(cells[linked])
    return Matrix(nodes, sources, targets, weights, is_directed or (bool(directed) and not is_half))
