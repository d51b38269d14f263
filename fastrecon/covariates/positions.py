"""Where the nodes are: from a mapping by label, a table, or an array in the nodes' order."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.covariates.grid import Grid, is_frame, is_path, places_of
from fastrecon.errors import InputError
from fastrecon.tables.columns import Names, is_unnamed
from fastrecon.tables.messages import counted, listed, shown
from fastrecon.tables.threshold import numbers_of

_NAMES = Names(
    sure={
        "node": "node nodeid id label name code",
        "longitude": "longitude lon long lng decimallongitude längengrad länge longitud "
        "longitudine lengtegraad",
        "latitude": "latitude lat decimallatitude breitengrad breite latitud latitudine "
        "breedtegraad",
        "x": "x easting xcoord posx",
        "y": "y northing ycoord posy",
        "z": "z zcoord posz",
    },
    needed=("longitude latitude", "x y"),
)
_MOST_UNNAMED_AXES = 3


def read_positions(given: Any, nodes: Sequence[Hashable]) -> tuple[Floats, bool]:
    """float64[node, axis], and whether the axes are longitude and latitude."""
    grid, labels = _grid_of(given)
    roles = _NAMES.find(grid.header)
    axes, geographic = _named_axes(grid, roles)
    is_table = is_path(given) or is_frame(given)
    label = _label_column(grid, nodes, axes, roles) if is_table else None
    if label is not None:
        labels = grid.columns[label]
    elif hasattr(given, "iloc") and set(nodes) == set(range(len(grid.rows))):
        labels = given.index
    if labels is None and len(grid.rows) != len(nodes):
        raise InputError(
            f"{grid.table.source} has {counted(len(grid.rows), 'row')} and no labels of nodes, "
            f"but the series has {counted(len(nodes), 'node')}"
        )
    places = np.arange(len(nodes)) if labels is None else places_of(labels, nodes)
    axes = axes or _other_axes(grid, label)
    points = np.column_stack([grid.numbers(axis, places >= 0) for axis in axes])
    positions = _by_node(grid, points, places, nodes)
    if geographic:
        for node in np.flatnonzero((np.abs(positions) > [360, 90]).any(axis=1))[:1]:
            raise InputError(
                f"{grid.table.source}: the node {shown(nodes[node])} is at longitude "
                f"{positions[node, 0]:g} and latitude {positions[node, 1]:g}, which are no degrees "
                "on Earth. Are the two swapped? Call other coordinates x and y"
            )
    if not np.ptp(positions, axis=0).any():
        raise InputError(f"{grid.table.source}: all nodes are at the same place")
    return positions, geographic


def _grid_of(given: Any) -> tuple[Grid, Any]:
    """And the rows' labels, if they stand apart from the cells."""
    if is_path(given) or is_frame(given):
        grid = Grid.read(given, "positions", _NAMES)
        last = numbers_of(grid.columns[-1][:2])
        is_headed = not grid.header and len(last) > 1 and np.isinf(last[0]) > np.isinf(last[1])
        return grid.with_first_row_as_header() if is_headed else grid, None
    if hasattr(given, "is_directed"):
        raise InputError("positions is a graph: pass its nodes' positions, as a dict by label")
    labels = list(given) if isinstance(given, Mapping) else None
    points, header = list(given.values() if labels else given if np.iterable(given) else ()), None
    if not points:
        raise InputError("positions must be a dict by label, a frame, an array or a file's path")
    if all(isinstance(point, Mapping) for point in points):
        header = list(dict.fromkeys(key for point in points for key in point))
        points = [[point.get(key) for key in header] for point in points]
    rows = [list(p) if np.iterable(p) and not isinstance(p, str) else [p] for p in points]
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"positions[{shown(labels[index] if labels else index)}] has "
                f"{counted(len(row), 'coordinate')}, but the first has {len(rows[0])}"
            )
    grid = Grid.read(rows, "positions", _NAMES)
    return replace(grid, table=replace(grid.table, header=header)), labels


def _named_axes(grid: Grid, roles: dict[str, list[int]]) -> tuple[list[int], bool]:
    if len(found := roles.keys() & {"longitude", "latitude"}) == 2:
        return [roles["longitude"][0], roles["latitude"][0]], True
    if found and not roles.keys() >= {"x", "y"}:
        other = "latitude" if "longitude" in found else "longitude"
        raise InputError(f"{grid.table.source} has a {min(found)}, but no column called {other}")
    return [roles[axis][0] for axis in "xyz" if axis in roles and {"x", "y"} <= roles.keys()], False


def _label_column(
    grid: Grid, nodes: Sequence[Hashable], axes: list[int], roles: dict[str, list[int]]
) -> int | None:
    """The column that names the most nodes. Numbers are coordinates unless they name many."""
    columns = [k for k in grid.filled() if k not in axes]
    named = {k: len(set(places_of(grid.columns[k], nodes).tolist()) - {-1}) for k in columns}
    said = roles.get("node", [])
    for k in sorted(columns, key=lambda k: (-named[k], k not in said)):
        is_text = np.isinf(numbers_of(grid.columns[k])).all()
        if k in said or is_text or (2 * named[k] > len(nodes) and len(grid.columns) > 1):
            return k
    return None


def _other_axes(grid: Grid, label: int | None) -> list[int]:
    """All columns of numbers, less a frame's row numbers that were saved with it."""
    axes = [
        k
        for k in grid.filled()
        if k != label
        and not (grid.header and is_unnamed(grid.header[k]))
        and np.isfinite(numbers_of(grid.columns[k])).any()
    ]
    if not axes or (grid.header and len(axes) > _MOST_UNNAMED_AXES):
        raise InputError(
            f"{grid.table.source}: found no coordinates. Call their columns x and y, or latitude "
            "and longitude" + f"; it has {listed(map(shown, grid.header))}" * bool(grid.header)
        )
    return axes


def _by_node(grid: Grid, points: Floats, places: Integers, nodes: Sequence[Hashable]) -> Floats:
    """Rows for other nodes are passed over, and a node's row may be repeated."""
    rows = np.flatnonzero((places >= 0) & np.isfinite(points).all(axis=1))
    positions = np.full((len(nodes), points.shape[1]), np.nan)
    positions[places[rows]] = points[rows]
    for row in rows[(positions[places[rows]] != points[rows]).any(axis=1)][:1]:
        node = shown(nodes[places[row]])
        raise InputError(f"{grid.place(row)}: the node {node} has another position further down")
    if len(lacking := np.flatnonzero(np.isnan(positions[:, 0])).tolist()):
        raise InputError(
            f"{grid.table.source} has no position for {counted(len(lacking), 'node')} of the "
            f"series: {listed(shown(nodes[node]) for node in lacking)}"
        )
    return positions
