"""Which nodes of a network to draw, and where."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

# Beyond this a drawing is a blot, so only a part of the network is drawn.
MOST_NODES = 300
MOST_NODES_ON_A_MAP = 2000
MOST_NODES_LABELLED = 50
STRESS_ROUNDS = 80
ROOM = 1.4
GAP = (1.5, 1.0)


def place_nodes(matrices: Iterable[csr_array]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Indices of the nodes to draw, ascending, and their positions [node, 2] in [-1, 1]."""
    linked = csr_array(sum(matrix.astype(np.float32) for matrix in matrices))
    union = csr_array(linked + linked.T)
    shown = _neighbourhood(union)
    return shown, _side_by_side(csgraph.shortest_path(union[shown][:, shown], unweighted=True))


def map_nodes(
    positions: NDArray[np.float64], geographic: bool
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """As `place_nodes`, for nodes at known positions. Of too many, those nearest a central one."""
    points = np.zeros((len(positions), 2))
    points[:, : positions.shape[1]] = positions[:, :2]
    if geographic:
        # Cut the globe at the widest gap between longitudes, which may not be the date line.
        around = np.sort(points[:, 0] % 360)
        west = around[np.argmax((around - np.roll(around, 1)) % 360)]
        points[:, 0] = (points[:, 0] % 360 - west) % 360 * np.cos(np.radians(points[:, 1].mean()))
    centre = points[np.argmin(np.hypot(*(points - np.median(points, axis=0)).T))]
    nearest = np.argsort(np.hypot(*(points - centre).T), kind="stable")
    shown = np.sort(nearest[:MOST_NODES_ON_A_MAP])
    return shown, _centred(points[shown])


def _centred(points: NDArray[np.float64]) -> NDArray[np.float64]:
    points = points - (points.max(0) + points.min(0)) / 2
    return points / (np.abs(points).max() or 1)


def _neighbourhood(union: csr_array) -> NDArray[np.intp]:
    """The nodes nearest a typical one of the largest component, then other components by size."""
    if union.shape[0] <= MOST_NODES:
        return np.arange(union.shape[0])
    _, component = csgraph.connected_components(union, directed=False)
    sizes = np.bincount(component)
    order = np.lexsort((np.diff(union.indptr), component, -sizes[component]))
    largest = sizes.max()
    # Around a hub, the picture would be one star.
    start = order[largest // 2]
    order[:largest] = csgraph.breadth_first_order(union, start, return_predecessors=False)
    return np.sort(order[:MOST_NODES])


def _side_by_side(hops: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each component by itself, in rows from the largest down. Real results have many."""
    first = np.isfinite(hops).argmax(axis=1)
    parts = sorted(
        (np.flatnonzero(first == node) for node in np.unique(first)), key=len, reverse=True
    )
    shapes = [_least_stress(hops[np.ix_(part, part)]) for part in parts]
    boxes = np.array([np.ptp(shape, axis=0) + GAP for shape in shapes])
    if len(hops) > MOST_NODES_LABELLED:  # A lone node then needs no room for its label.
        boxes[[len(part) == 1 for part in parts]] = min(GAP) / 2
    width = max(boxes[:, 0].max(), 1.2 * np.sqrt(boxes.prod(axis=1).sum()))
    points, left, top, tallest = np.zeros((len(hops), 2)), 0.0, 0.0, 0.0
    for part, shape, (across, down) in zip(parts, shapes, boxes, strict=True):
        if left + across > width or down < min(GAP) <= tallest:
            left, top, tallest = 0.0, top + tallest, 0.0
        points[part] = (shape - shape.min(axis=0) + (left, top)) * (1, -1)
        left, tallest = left + across, max(tallest, down)
    return _centred(points)


def _least_stress(hops: NDArray[np.float64]) -> NDArray[np.float64]:
    """Stress majorisation with weights hops⁻², from classical scaling.

    A link is as long as the gap between components, or longer if the nodes need more room.
    """
    count = len(hops)
    if count < 2:
        return np.zeros((count, 2))
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    # Nodes with the same neighbours start on one spot, and only jitter parts them.
    jitter = np.random.default_rng(0).normal(scale=0.1, size=(count, 2))
    points = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]])) + jitter
    np.fill_diagonal(squares, np.inf)
    weights = 1 / squares
    pull, total = weights * hops, weights.sum(1, keepdims=True)
    for _ in range(STRESS_ROUNDS):
        x, y = points.T
        push = pull / np.sqrt((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2 + 1e-12)
        target = ((weights - push) @ points + push.sum(1, keepdims=True) * points) / total
        # All nodes move at once, and with a full step a linked pair would swing for ever.
        points = 0.25 * points + 0.75 * target
    return points * max(GAP[0], ROOM * np.sqrt(count - 2) / np.ptp(points, axis=0).max())
