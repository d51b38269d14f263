"""Several networks on one set of nodes."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, coo_array, csr_array, issparse

from fastrecon.errors import DataWarning, InputError

LAYER_NAMES = ("virtual", "physical")


def link_matrix(sources: ArrayLike, targets: ArrayLike, size: int) -> csr_array:
    """bool[source, target] from the links' ends, with no self-loop and no link twice."""
    sources, targets = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    kept = sources != targets
    ends = (sources[kept], targets[kept])
    return csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))


def weight_matrix(
    sources: ArrayLike, targets: ArrayLike, weights: ArrayLike, size: int
) -> csr_array:
    """float64[source, target], with parallel links summed.

    Weights that are all alike, or not all numbers above 0, give a plain `link_matrix`.
    """
    sources, targets = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    kept = sources != targets
    weights = np.asarray(weights, float)[kept]
    if not (len(weights) and 0 < weights.min() < weights.max() < np.inf):
        return link_matrix(sources, targets, size)
    return csr_array((weights, (sources[kept], targets[kept])), shape=(size, size))


def both_ways(links: csr_array) -> csr_array:
    """With the reverse of each link that lacks one."""
    reverse = links.T if links.dtype == bool else links.T - links.T.multiply(links > 0)
    return csr_array(links + reverse)


class Unstated(NamedTuple):
    """What the file that a network came from left open, and a result or a series may settle.

    node_ids: what else the file calls the nodes, where it has both labels and IDs.
    """

    isolated_nodes: bool = False
    layer_name: bool = False
    node_ids: tuple[Hashable, ...] = ()


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Multiplex:
    """Any number of named layers on one set of nodes.

    Each layer is a NetworkX graph, or a square matrix [source, target] (SciPy sparse, dense or
    a labelled DataFrame) in which any entry above 0 is a link. Self-loops are dropped. The entries,
    or a graph's attribute "weight", serve only `reconstruct(weighted=True)`, and are not saved.

    nodes: the labels, in order. By default those of the graphs, or else 0 to N - 1. Graphs are
        matched by label, and may lack some nodes only if `nodes` is given.
    directed: by default, whether a graph is directed or a matrix is not symmetric. False makes
        every link go both ways.
    """

    nodes: tuple[Hashable, ...]
    directed: bool
    _matrices: Mapping[str, csr_array]
    _weights: Mapping[str, csr_array]  # of the layers whose links differ in them
    _unstated = Unstated()

    def __init__(
        self,
        layers: Mapping[str, Any],
        *,
        nodes: Iterable[Hashable] | None = None,
        directed: bool | None = None,
    ) -> None:
        if not isinstance(layers, Mapping) or not layers:
            raise InputError(
                'a Multiplex needs one layer or more, by name: Multiplex({"rumour": graph, ...})'
            )
        given = {_checked_name(name): _GivenLayer.of(name, one) for name, one in layers.items()}
        if directed not in (None, True, False):
            raise InputError(f"directed must be True, False or None, not {directed!r}")
        labels = _shared_labels(given) if nodes is None else _checked_labels(nodes, "nodes")
        if not labels:
            raise InputError("the network has no nodes")
        weights = {name: layer.in_order(name, labels) for name, layer in given.items()}
        matrices = {name: matrix.astype(bool) for name, matrix in weights.items()}
        weights = {name: matrix for name, matrix in weights.items() if matrix.dtype != bool}
        if directed is None:
            directed = any(layer.directed for layer in given.values()) or any(
                (matrix != matrix.T).nnz for matrix in matrices.values()
            )
        if not directed:
            matrices = {name: both_ways(matrix) for name, matrix in matrices.items()}
            weights = {name: both_ways(matrix) for name, matrix in weights.items()}
        for matrix in matrices.values():
            matrix.sum_duplicates()
            for array in (matrix.data, matrix.indices, matrix.indptr):
                array.flags.writeable = False
        object.__setattr__(self, "nodes", labels)
        object.__setattr__(self, "directed", bool(directed))
        object.__setattr__(self, "_matrices", matrices)
        object.__setattr__(self, "_weights", weights)

    @property
    def layers(self) -> dict[str, csr_array]:
        """The layers that are present, by name, as read-only bool[source, target]."""
        # New wrappers, since SciPy can change a matrix by swapping its arrays.
        return {name: csr_array(matrix) for name, matrix in self._matrices.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network as .npz, .edges, .mpx, .graphml, .csv or .tsv."""
        from fastrecon.io.networks import write_network

        write_network(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_unstated": self._unstated} if any(self._unstated) else None
        return _unpickle, (weighted_layers(self), self.nodes, self.directed, type(self)), state

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Multiplex):
            return NotImplemented
        mine, theirs = self.layers, other.layers
        return (
            (self.nodes, self.directed) == (other.nodes, other.directed)
            and mine.keys() == theirs.keys()
            and not any((mine[name] != theirs[name]).nnz for name in mine)
        )

    def __repr__(self) -> str:
        size = len(self.nodes)
        direction = "directed" if self.directed else "undirected"
        lines = [f"{type(self).__name__}: {size:,} nodes, {direction}"]
        for name, matrix in self._matrices.items():
            links = matrix.nnz if self.directed else matrix.nnz // 2
            isolated = size - len(np.union1d(*matrix.nonzero()))
            lines.append(
                f"{name}: {links:,} links, mean degree {matrix.nnz / size:.1f}"
                + (f", {isolated:,} isolated" if isolated else "")
            )
        return "\n  ".join(lines)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Duplex(Multiplex):
    """The paper's two layers: who can inform whom (`virtual`) and infect whom (`physical`).

    One of the two may be left out. Layers, `nodes` and `directed` are as for a Multiplex.
    """

    def __init__(
        self,
        virtual: Any = None,
        physical: Any = None,
        *,
        nodes: Iterable[Hashable] | None = None,
        directed: bool | None = None,
    ) -> None:
        pairs = zip(LAYER_NAMES, (virtual, physical), strict=True)
        layers = {name: layer for name, layer in pairs if layer is not None}
        if not layers:
            raise InputError("a Duplex needs a virtual layer, a physical layer or both")
        super().__init__(layers, nodes=nodes, directed=directed)

    @property
    def virtual(self) -> csr_array | None:
        """Who can inform whom; None if there is no such layer."""
        return self.layers.get("virtual")

    @property
    def physical(self) -> csr_array | None:
        """Who can infect whom; None if there is no such layer."""
        return self.layers.get("physical")


def weighted_layers(network: Multiplex) -> dict[str, csr_array]:
    """The layers, with weights where they have any."""
    return {**network.layers, **network._weights}


def network_of(
    layers: Mapping[str, Any],
    nodes: Iterable[Hashable] | None,
    directed: bool | None,
    unstated: Unstated = Multiplex._unstated,
) -> Multiplex:
    """A Multiplex, which is a Duplex if its layers are the paper's, in their order."""
    is_duplex = list(layers) == [name for name in LAYER_NAMES if name in layers]
    network = _unpickle(layers, nodes, directed, Duplex if is_duplex else Multiplex)
    object.__setattr__(network, "_unstated", unstated)
    return network


def with_nodes(network: Multiplex, nodes: Sequence[Hashable]) -> Multiplex:
    """The network on `nodes`, as far as its file allows: by its IDs, or with isolated nodes."""
    if not any(network._unstated):
        return network
    listed, wanted = set(map(str, network.nodes)), set(map(str, nodes))
    if listed != wanted == set(map(str, network._unstated.node_ids)):
        return network_of(weighted_layers(network), network._unstated.node_ids, network.directed)
    unlisted = [node for node in nodes if str(node) not in listed]
    if not (network._unstated.isolated_nodes and listed < wanted):
        return network
    warnings.warn(
        f"the network's file does not name {len(unlisted):,} of the {len(nodes):,} nodes, such as "
        f"{unlisted[0]!r}: they are taken to have no links",
        DataWarning,
        stacklevel=4,
    )
    blank = csr_array((len(unlisted), len(unlisted)), dtype=bool)
    layers = {name: block_diag([links, blank]) for name, links in weighted_layers(network).items()}
    return network_of(layers, [*network.nodes, *unlisted], network.directed)


def _unpickle(
    layers: Mapping[str, Any], nodes: Any, directed: bool | None, kind: type[Multiplex] = Duplex
) -> Multiplex:
    """Pickles name this function, and the oldest give it three arguments."""
    network = kind.__new__(kind)
    Multiplex.__init__(network, layers, nodes=nodes, directed=directed)
    return network


@dataclass(frozen=True)
class _GivenLayer:
    """A layer in its own node order. A bare matrix has no labels."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    size: int
    labels: tuple[Hashable, ...] | None = None
    directed: bool = False

    @classmethod
    def of(cls, name: str, layer: Any) -> _GivenLayer:
        # Told by their methods, so that neither NetworkX nor pandas need be imported.
        if hasattr(layer, "is_directed"):
            index = {node: position for position, node in enumerate(layer)}
            links = [(index[source], index[target]) for source, target in layer.edges()]
            ends = np.array(links, np.int64).reshape(-1, 2)
            given = (weight for *_, weight in layer.edges(data="weight", default=1))
            weights = np.array([x if isinstance(x, Real) else np.nan for x in given], float)
            if not layer.is_directed():
                ends, weights = np.concatenate([ends, ends[:, ::-1]]), np.tile(weights, 2)
            labels = _checked_labels(layer, f"the {name} layer")
            return cls(ends[:, 0], ends[:, 1], weights, len(index), labels, layer.is_directed())
        if hasattr(layer, "reindex") and hasattr(layer, "columns"):
            labels = _checked_labels(layer.index, f"the {name} layer")
            if len(layer.columns) != len(labels) or set(layer.columns) != set(labels):
                raise InputError(f"the {name} layer's rows and columns must name the same nodes")
            return cls(*_matrix_links(name, layer.reindex(columns=layer.index)), labels)
        return cls(*_matrix_links(name, layer))

    def in_order(self, name: str, nodes: tuple[Hashable, ...]) -> csr_array:
        if self.labels is None:
            if self.size != len(nodes):
                raise InputError(
                    f"the {name} layer has shape {self.size} × {self.size}, "
                    f"but there are {len(nodes)} nodes"
                )
            return weight_matrix(self.sources, self.targets, self.weights, self.size)
        index = {node: position for position, node in enumerate(nodes)}
        for label in self.labels:
            if label not in index:
                raise InputError(f"the {name} layer has node {label!r}, which is not in `nodes`")
        positions = np.array([index[label] for label in self.labels], np.int64)
        sources, targets = positions[self.sources], positions[self.targets]
        return weight_matrix(sources, targets, self.weights, len(nodes))


def _matrix_links(name: str, layer: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The sources, targets and weights of a square matrix's links, and its size."""
    try:
        matrix = layer if issparse(layer) else np.asarray(layer)
        if matrix.dtype.kind == "O" or matrix.dtype == np.float16 or not matrix.dtype.isnative:
            matrix = matrix.astype(np.float64)
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.dtype.kind not in "biuf":
        hint = (
            "; read_duplex and read_multiplex read files"
            if isinstance(layer, str | os.PathLike)
            else ""
        )
        raise InputError(
            f"the {name} layer must be a NetworkX graph or a square matrix of numbers, "
            f"which this {type(layer).__name__} is not{hint}"
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the {name} layer must be a square matrix, not of shape {matrix.shape}")
    if np.ma.is_masked(layer):
        raise InputError(f"the {name} layer has masked entries: fill them with 0 or 1")
    entries = coo_array(matrix)
    invalid = ~(np.isfinite(entries.data) & (entries.data >= 0))
    if invalid.any():
        first = int(np.argmax(invalid))
        raise InputError(
            f"the {name} layer has {entries.data[first]} at row {entries.row[first]}, column "
            f"{entries.col[first]}: entries must be 0 (no link) or above 0 (a link)"
        )
    linked = entries.data > 0
    return entries.row[linked], entries.col[linked], entries.data[linked], matrix.shape[0]


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a layer's name must be text that is not blank, not {name!r}")
    return str(name)


def _checked_labels(nodes: Iterable[Hashable], owner: str) -> tuple[Hashable, ...]:
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise InputError(f"{owner} must be a sequence of labels, not {nodes!r}")
    labels = tuple(node.item() if isinstance(node, np.generic) else node for node in nodes)
    try:
        counts = Counter(labels)
    except TypeError as error:
        raise InputError(f"{owner}: labels must be hashable ({error})") from None
    if len(counts) < len(labels):
        raise InputError(f"{owner}: duplicate node {counts.most_common(1)[0][0]!r}")
    return labels


def _shared_labels(layers: Mapping[str, _GivenLayer]) -> tuple[Hashable, ...]:
    """The labels that the layers bring with them."""
    labelled = {name: layer.labels for name, layer in layers.items() if layer.labels is not None}
    if not labelled:
        return tuple(range(next(iter(layers.values())).size))
    first_name, first = next(iter(labelled.items()))
    for name, labels in labelled.items():
        if strays := set(first) ^ set(labels):
            stray = next(label for label in first + labels if label in strays)
            has, lacks = (first_name, name) if stray in first else (name, first_name)
            raise InputError(
                f"the layers have different nodes: {stray!r} is only in the {has} one. If it "
                f"has no links in the {lacks} one, pass all the labels as nodes="
            )
    # Beside a bare matrix, a graph's node 3 is row 3, in whichever order it was added.
    if len(labelled) < len(layers) and set(first) == set(range(len(first))):
        return tuple(range(len(first)))
    return first
