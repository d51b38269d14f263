"""What any network file holds, and the choice of layers from it."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from math import isnan
from numbers import Integral
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.errors import InputError
from fastrecon.io.delimited import parsed_rows
from fastrecon.io.limits import MAX_LAYER_NODES, MAX_LAYERS, check_limit
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.network import LAYER_NAMES, Multiplex, Unstated, both_ways, network_of, weight_matrix
from fastrecon.tables.cells import folded
from fastrecon.tables.header import cleaned
from fastrecon.tables.links import is_plain_integer
from fastrecon.tables.messages import warn
from fastrecon.tables.spreadsheet import escape_cell

LayerChoice = str | int | Iterable[str | int] | None

MOST_LAYERS_SHOWN = 20


class Options(NamedTuple):
    """What the user said of a file. Readers use `directed` only to know what is in doubt."""

    encoding: str | None = None
    columns: Mapping[str, Any] | None = None
    directed: bool | None = None


@dataclass(frozen=True)
class FileLayer:
    """Links as positions in the node list. `directed` is None where the file does not say."""

    name: str
    number: int
    sources: NDArray[np.integer]
    targets: NDArray[np.integer]
    directed: bool | None = None
    scores: NDArray[np.float64] | None = None
    # Further numbers for each link, by name, for the formats that have room. NaN is unknown.
    figures: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    weights: NDArray[np.float64] | None = None  # as they were read

    @classmethod
    def from_matrix(cls, name: str, number: int, adjacency: csr_array, directed: bool) -> Self:
        """Each link once, in node order."""
        sources, targets = adjacency.sorted_indices().nonzero()
        if not directed:
            upper = sources < targets
            sources, targets = sources[upper], targets[upper]
        return cls(name, number, sources, targets, directed)

    def rows(self, labels: Sequence[str], figures: Iterable[str] = ()) -> Iterator[tuple[str, ...]]:
        """For each link, as text: source, target, its score if there is one, and these figures."""
        columns = [[labels[end] for end in ends.tolist()] for ends in (self.sources, self.targets)]
        for values in (self.scores, *(self.figures[name] for name in figures)):
            if values is not None:
                columns.append(["" if isnan(value) else repr(value) for value in values.tolist()])
        return zip(*columns, strict=True)


@dataclass(frozen=True)
class NetworkFile:
    """Any number of layers on one node list. `node_notes` maps a name to a word per node."""

    nodes: tuple[Hashable, ...]
    layers: Sequence[FileLayer]
    node_notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unstated: Unstated = field(default_factory=Unstated)

    @classmethod
    def from_network(cls, network: Multiplex) -> Self:
        layers = [
            FileLayer.from_matrix(name, number, matrix, network.directed)
            for number, (name, matrix) in enumerate(network.layers.items(), 1)
        ]
        return cls(network.nodes, layers)

    @property
    def directed(self) -> bool:
        return any(layer.directed for layer in self.layers)

    @property
    def scored(self) -> bool:
        return any(layer.scores is not None for layer in self.layers)

    @property
    def figures(self) -> list[str]:
        """The names of the links' further numbers, which all layers share."""
        return list(self.layers[0].figures) if self.layers else []

    def label_texts(self, path: FilePath, forbidden: str) -> list[str]:
        """The labels as text, refusing twins and those in which the pattern is found."""
        pattern = re.compile(forbidden)
        owners: dict[str, Hashable] = {}
        is_table = format_suffix(path) in (".csv", ".tsv")
        for node in self.nodes:
            text = str(node)
            # A reader of tables removes the spaces round a cell.
            key = cleaned(escape_cell(text)) if is_table else text
            if key in owners:
                problem = f"tell the labels {owners[key]!r} and {node!r} apart"
            elif pattern.search(text) or re.search("[\0\ud800-\udfff]", text):
                problem = f"hold the label {node!r}"
            else:
                owners[key] = node
                continue
            raise InputError(f"cannot write {path}: this format cannot {problem}; .npz can")
        return list(map(str, self.nodes))

    def layer_texts(self, path: FilePath) -> list[str]:
        return layer_texts((layer.name for layer in self.layers), path)

    def paper_layers(self, path: FilePath) -> dict[str, LayerChoice]:
        """The layers named virtual and physical; a layer that is alone is the physical one."""
        present = {folded(layer.name) for layer in self.layers}
        choices: dict[str, LayerChoice] = {role: role for role in LAYER_NAMES if role in present}
        if not choices and len(self.layers) == 1:
            return {"physical": self.layers[0].number}
        if not choices and self.nodes:
            raise InputError(
                f"{path}: say which layers to use, with virtual= and physical= "
                f"(--virtual, --physical), or use read_multiplex. It has {self._listing()}"
            )
        if len(self.layers) > len(choices) > 0:
            warn(f"{path} has {self._listing()}. Using {' and '.join(choices)}")
        return choices

    def to_network(
        self,
        path: FilePath,
        choices: Mapping[str, LayerChoice] | LayerChoice,
        directed: bool | None,
        *,
        by_default: bool,
    ) -> Multiplex:
        """Pick and merge layers. Those not given a name by a mapping keep their own."""
        if not self.nodes:
            raise InputError(f"{path} is empty: it has no nodes and no links")
        if isinstance(choices, Mapping):
            chosen = {name: self._chosen(path, name, choice) for name, choice in choices.items()}
        else:
            kept = self.layers if choices is None else self._chosen(path, "layers", choices)
            check_limit(path, len(kept), MAX_LAYERS, "layers")
            chosen = {}
            for layer in kept:
                if chosen.setdefault(layer.name, [layer])[0] is not layer:
                    raise InputError(
                        f"{path}: more than one layer is called {layer.name!r}; name them by "
                        f"number, as in layers={{'name': {layer.number}}}"
                    )
        if not chosen:
            raise InputError(f"{path}: no layer to read. It has {self._listing()}")
        check_limit(path, len(chosen) * len(self.nodes), MAX_LAYER_NODES, "nodes × layers")
        if directed is None:
            directed = any(layer.directed for layers in chosen.values() for layer in layers)
        matrices = {role: self._merged(layers) for role, layers in chosen.items()}
        for role, matrix in matrices.items():
            if not matrix.nnz:
                warn(f"{path}: the {role} layer has no links")
        is_nameless = len(self.layers) == 1 and folded(self.layers[0].name) not in LAYER_NAMES
        unstated = self.unstated._replace(layer_name=by_default and is_nameless)
        return network_of(matrices, self.nodes, directed, unstated)

    def _chosen(self, path: FilePath, role: str, choice: LayerChoice) -> list[FileLayer]:
        keys: list[object] = []
        for one in choice if np.iterable(choice) and not isinstance(choice, str) else [choice]:
            keys += one.split(",") if isinstance(one, str) and not self._matching(one) else [one]
        if not keys:
            raise InputError(f"{role} names no layer; {path} has {self._listing()}")
        layers = []
        for key in keys:
            matches = self._matching(key)
            if len(matches) != 1:
                problem = "more than one layer is called" if matches else "unknown layer"
                raise InputError(f"{path}: {problem} {key!r}. It has {self._listing()}")
            layers += matches
        return layers

    def _matching(self, key: object) -> list[FileLayer]:
        """A string is first a name and then a number; an integer, the other way round."""
        text = str(key).strip()
        named = [layer for layer in self.layers if layer.name == text]
        alike = [layer for layer in self.layers if folded(layer.name) == folded(text)]
        numbered = [layer for layer in self.layers if str(layer.number) == text]
        return (numbered or named) if isinstance(key, Integral) else (named or alike or numbered)

    def _listing(self) -> str:
        shown = [
            layer.name if layer.name == str(layer.number) else f"{layer.number} {layer.name}"
            for layer in self.layers[:MOST_LAYERS_SHOWN]
        ]
        if len(self.layers) > len(shown):
            shown.append(f"and {len(self.layers) - len(shown):,} more")
        return f"these layers: {', '.join(shown)}" if shown else "no layers"

    def _merged(self, layers: Sequence[FileLayer]) -> csr_array:
        size, matrices = len(self.nodes), []
        for layer in layers:
            weights = np.ones(len(layer.sources)) if layer.weights is None else layer.weights
            own = weight_matrix(layer.sources, layer.targets, weights, size)
            matrices.append(both_ways(own) if layer.directed is False else own)
        return csr_array(reduce(add, matrices))


class Collector:
    """Builds a NetworkFile from a file that calls nodes and layers by name."""

    def __init__(self) -> None:
        self.positions: dict[str, int] = {}
        self._ends: dict[str, list[int]] = {}
        self._weights: dict[str, list[float]] = {}
        self._directed: dict[str, bool] = {}

    def add_node(self, label: str) -> int:
        return self.positions.setdefault(label, len(self.positions))

    def add_layer(self, name: str, directed: bool | None = None) -> None:
        self._ends.setdefault(name, [])
        self._weights.setdefault(name, [])
        if directed is not None:
            self._directed[name] = directed or self._directed.get(name, False)

    def add_link(
        self, layer: str, source: str, target: str, directed: bool | None = None, weight: float = 1
    ) -> None:
        """`directed` is for formats that state it link by link."""
        self.add_layer(layer, directed)
        ends = self.add_node(source), self.add_node(target)
        self._ends[layer] += ends + ends[::-1] if directed is False else ends
        self._weights[layer] += [weight] * (2 if directed is False else 1)

    def finish(self) -> NetworkFile:
        """Layers count from 1 in their order, unless their names are numbers themselves."""
        layers = []
        names = typed_labels(self._ends)
        for position, (name, links) in enumerate(zip(names, self._ends.values(), strict=True), 1):
            ends = np.array(links, np.int64)
            number = name if isinstance(name, int) else position
            directed = self._directed.get(str(name))
            layer = FileLayer(str(name), number, ends[::2], ends[1::2], directed)
            layers.append(replace(layer, weights=np.array(self._weights[str(name)], float)))
        return NetworkFile(typed_labels(self.positions), layers)


def layer_texts(layers: Iterable[str], path: FilePath) -> list[str]:
    """The layers' names, refusing those that text formats would not give back."""
    names: dict[str, str] = {}
    for name in layers:
        twin = names.setdefault(folded(name), name)
        if twin != name or name != name.strip() or not name.isprintable():
            problem = f"tell {twin!r} from" if twin != name else "hold"
            raise InputError(
                f"cannot write {path}: this format cannot {problem} the layer name {name!r}; "
                ".npz can"
            )
    return list(names.values())


def typed_labels(texts: Iterable[str]) -> tuple[Hashable, ...]:
    """Integers if every label is plainly one, so that `007` stays text; else the texts."""
    labels = tuple(texts)
    return tuple(map(int, labels)) if all(map(is_plain_integer, labels)) else labels


def filled_rows(text: str, separator: str, path: FilePath) -> Iterator[tuple[int, list[str]]]:
    """(line, trimmed cells) for formats whose rows differ in length, without empty last cells."""
    for line, typed in parsed_rows(text.encode(), 1, separator, str(path)):
        cells = [cell.strip() for cell in typed]
        while cells and not cells[-1]:
            cells.pop()
        if any("\n" in cell for cell in typed):
            raise InputError(f"{path}, line {line}: a quote is never closed")
        if cells:
            yield line, cells


def quoted(text: str, when: str) -> str:
    """The text, in double quotes if it has one or the pattern is found in it."""
    return '"' + text.replace('"', '""') + '"' if '"' in text or re.search(when, text) else text
