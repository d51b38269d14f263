"""Networks as points and line segments, ready for Matplotlib or for SVG."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fastrecon.drawing import expect
from fastrecon.drawing.placement import MOST_NODES_LABELLED, map_nodes, place_nodes
from fastrecon.errors import InputError
from fastrecon.metrics import aligned_truth, matched_truth
from fastrecon.network import Multiplex
from fastrecon.result import OK, Layer, Result
from fastrecon.tables.messages import counted

Networks = Result | Layer | Multiplex
Positions = Mapping[Hashable, ArrayLike]

MOST_LINKS = 5000


@dataclass(frozen=True)
class Scene:
    """One layer's drawing. Arrays run over the nodes drawn.

    segments: float[segment, end, 2] for the kinds "link" and, given a truth, "false" and "missed".
    sizes: each node's radius, as a share of the drawing's width.
    """

    name: str
    caption: str
    labels: list[Hashable]
    points: NDArray[np.float64]
    degrees: NDArray[np.int64]
    sizes: NDArray[np.float64]
    status: NDArray[np.str_]
    segments: dict[str, NDArray[np.float64]]

    @property
    def labelled(self) -> NDArray[np.intp]:
        """The nodes whose labels there is room for: all, or else those with links, or none."""
        choices = np.arange(len(self.labels)), np.flatnonzero(self.degrees)
        return next(
            (nodes for nodes in choices if len(nodes) <= MOST_NODES_LABELLED), choices[0][:0]
        )

    @property
    def link_opacity(self) -> float:
        """Fainter as links crowd."""
        return float(np.clip(8 / np.sqrt(1 + len(self.segments["link"])), 0.12, 0.7))


def layout(source: Networks) -> dict[Hashable, tuple[float, float]]:
    """Positions by label, to draw several networks alike: at most 300 neighbouring nodes.

    A result that has positions keeps them, scaled to [-1, 1], for at most 2,000 nodes.
    """
    shown, points = _default_places(source)
    return {source.nodes[node]: (x, y) for node, (x, y) in zip(shown, points.tolist(), strict=True)}


def build_scenes(
    source: Networks, truth: Multiplex | None = None, positions: Positions | None = None
) -> list[Scene]:
    """A scene for each layer, with a node in the same place in all of them."""
    matrices = _matrices(source)
    expect(truth, Multiplex | None, "a Multiplex or a Duplex as truth")
    if truth is not None and isinstance(source, Multiplex):
        raise InputError("a truth can be compared with a result, not with another network")
    if truth is not None and isinstance(source, Result):
        truth = matched_truth(source, truth)
    if positions is None:
        shown, points = _default_places(source)
    else:
        shown, points = _given_places(source.nodes, positions)
    labels = [source.nodes[node] for node in shown]
    recovered = _recovered_layers(source)
    scenes = []
    for name, matrix in matrices.items():
        layer = recovered.get(name)
        links = matrix[shown][:, shown]
        kinds = {"link": links}
        if layer is not None and truth is not None and name in truth.layers:
            real = aligned_truth(layer, truth)[shown][:, shown]
            kinds = {"link": links.multiply(real), "false": links > real, "missed": real > links}
        degrees = neighbour_counts(matrix)[shown]
        spread = np.sqrt((degrees + 1) / (degrees.mean() + 1)).clip(0.6, 2.2)
        status = layer.diagnostics.status[shown] if layer else np.full(len(shown), OK)
        # A node that lacks data has few links, and must not be too small to show its mark.
        spread[status != OK] = spread[status != OK].clip(1)
        scenes.append(
            Scene(
                name=name,
                caption=_caption(matrix, links, source.directed),
                labels=labels,
                points=points,
                degrees=degrees,
                sizes=spread * np.clip(0.1 / np.sqrt(len(shown)), 0.002, 0.016),
                status=status,
                segments={
                    kind: _segments(part, points, source.directed) for kind, part in kinds.items()
                },
            )
        )
    return scenes


def neighbour_counts(links: csr_array) -> NDArray[np.int64]:
    """For each node, how many others it is linked to, in either direction."""
    return np.bincount((links + links.T).nonzero()[0], minlength=links.shape[0])


def _recovered_layers(source: Networks) -> Mapping[str, Layer]:
    if isinstance(source, Result):
        return source.layers
    return {source.name: source} if isinstance(source, Layer) else {}


def _matrices(source: Networks) -> dict[str, csr_array]:
    expect(source, Networks, "a Result, one of its layers or a network")
    if isinstance(source, Multiplex):
        return {name: csr_array(matrix != 0) for name, matrix in source.layers.items()}
    return {name: layer.adjacency for name, layer in _recovered_layers(source).items()}


def _default_places(source: Networks) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    if isinstance(source, Result) and source.positions is not None:
        return map_nodes(source.positions, source.geographic)
    return place_nodes(_matrices(source).values())


def _given_places(
    nodes: tuple[Hashable, ...], positions: Positions
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    shown = np.flatnonzero([label in positions for label in nodes])
    if not len(shown):
        raise InputError(f"positions names none of the nodes, whose labels begin {nodes[:3]!r}")
    for node in shown:
        place = np.asarray(positions[nodes[node]])
        if place.shape != (2,) or place.dtype.kind not in "iuf" or not np.isfinite(place).all():
            raise InputError(f"the position of {nodes[node]!r} must be two numbers, not {place}")
    return shown, np.array([positions[nodes[node]] for node in shown], dtype=np.float64)


def _caption(matrix: csr_array, links: csr_array, directed: bool) -> str:
    ends = 1 if directed else 2
    total, among = int(matrix.count_nonzero()) // ends, int(links.count_nonzero()) // ends
    caption = counted(total, "link")
    if links.shape != matrix.shape:
        caption += f"; {links.shape[0]:,} of {matrix.shape[0]:,} nodes drawn"
    if among > MOST_LINKS:
        caption += f"; {MOST_LINKS:,} links drawn"
    return caption


def _segments(links: csr_array, points: NDArray[np.float64], directed: bool) -> NDArray[np.float64]:
    pairs = np.column_stack(links.nonzero())
    if not directed:
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    if len(pairs) > MOST_LINKS:
        pairs = np.random.default_rng(0).permutation(pairs)[:MOST_LINKS]
    lines = points[pairs]
    if not directed:
        return lines
    # A barb on each side, short of the target, so that the node's disc does not hide them.
    along = lines[:, 1] - lines[:, 0]
    tips = lines[:, 0] + 0.7 * along
    length = np.linalg.norm(along, axis=1, keepdims=True).clip(1e-300)
    size = np.clip(0.15 / np.sqrt(len(points)), 0.012, 0.028) * np.ptp(points, axis=0).max()
    back = -along / length * size
    side = 0.45 * back[:, ::-1] * [1, -1]
    barbs = [np.stack([tips, tips + back + sign * side], axis=1) for sign in (1, -1)]
    return np.concatenate([lines, *barbs])
