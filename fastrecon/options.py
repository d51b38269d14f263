"""What a user asks of an estimator."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastrecon.covariates import Covariates
from fastrecon.errors import InputError
from fastrecon.network import Multiplex, link_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The checked options of `reconstruct` that can change its result.

    known: for some layers, int8[source, target] with 1 for a sure link and −1 for surely none.
        It is symmetric unless `directed`.
    """

    directed: bool = False
    seed: int = 0
    adapt: bool = True
    period: int | None = None
    max_lag: int | None = None
    known: Mapping[str, csr_array] = field(default_factory=dict)
    covariates: Covariates | None = None


def true_or_false(value: object, name: str) -> bool:
    """Return an option as a bool, refusing all else."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def positions_of(nodes: Sequence[Hashable]) -> dict[Hashable, int]:
    """Each label's position, also under its text: a file may have turned 7 into "7", or back."""
    positions: dict[Hashable, int] = {str(label): place for place, label in enumerate(nodes)}
    return positions | {label: place for place, label in enumerate(nodes)}


def known_pairs(
    linked: Any, unlinked: Any, layers: Sequence[str], nodes: Sequence[Hashable], directed: bool
) -> dict[str, csr_array]:
    """`Options.known`, from pairs of labels: by layer, or the same for all layers."""
    known: dict[str, csr_array] = {}
    for option, given, sign in (("linked", linked, 1), ("unlinked", unlinked, -1)):
        if isinstance(given, Multiplex):
            given = _pairs_by_layer(given)
        # NetworkX's view of a graph's edges is a mapping too, but from pairs.
        if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            pairs = list(given) if isinstance(given, Iterator) else given
            given = {} if given is None else dict.fromkeys(layers, pairs)
        for layer, pairs in given.items():
            if layer not in layers:
                raise InputError(
                    f"{option} names the layer {layer!r}, but the series has only "
                    + ", ".join(map(repr, layers))
                )
            links = _links(pairs, option, nodes)
            marks = csr_array(links if directed else links + links.T).astype(np.int8) * sign
            if layer in known and (clash := known[layer].multiply(marks)).nnz:
                source, target = (nodes[ends[0]] for ends in clash.nonzero())
                raise InputError(
                    f"the pair ({source!r}, {target!r}) is both linked and unlinked in {layer!r}"
                )
            if marks.nnz:
                known[layer] = known[layer] + marks if layer in known else marks
    return known


def _pairs_by_layer(network: Multiplex) -> Any:
    """A network's links by layer; a file's one nameless layer as a list, for all layers."""
    pairs = {
        name: [(network.nodes[a], network.nodes[b]) for a, b in zip(*links.nonzero(), strict=True)]
        for name, links in network.layers.items()
    }
    return next(iter(pairs.values())) if network._unstated.layer_name else pairs


def _links(pairs: Any, option: str, nodes: Sequence[Hashable]) -> csr_array:
    pairs = pairs.edges() if hasattr(pairs, "is_directed") else pairs
    pairs = pairs.to_numpy() if hasattr(pairs, "to_numpy") else pairs
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise InputError(f"{option} must be pairs of node labels, not {pairs!r}")
    positions, ends = positions_of(nodes), []
    for pair in pairs:
        labels = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else []
        if len(labels) != 2 or not all(isinstance(label, Hashable) for label in labels):
            raise InputError(f"{option} must be pairs of node labels, but holds {pair!r}")
        for label in labels:
            ends.append(positions.get(label, positions.get(str(label), -1)))
            if ends[-1] < 0:
                raise InputError(f"{option} names the node {label!r}, which is not in the series")
        if ends[-1] == ends[-2]:
            raise InputError(f"{option} pairs the node {labels[0]!r} with itself")
    return link_matrix(ends[::2], ends[1::2], len(nodes))
