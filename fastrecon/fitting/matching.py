"""A network that the user gives, matched to the layers and the nodes of a series."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from scipy.sparse import csr_array

from fastrecon.errors import DataWarning, InputError
from fastrecon.network import Multiplex, weighted_layers, with_nodes
from fastrecon.options import positions_of


def _as_multiplex(network: Any, layers: list[str]) -> Multiplex:
    if isinstance(network, Multiplex):
        return network
    if len(layers) > 1 and not isinstance(network, Mapping):
        raise InputError(
            f"network must be a Multiplex with the layers {', '.join(map(repr, layers))}, "
            f"not {type(network).__name__}"
        )
    return Multiplex(network if isinstance(network, Mapping) else {layers[0]: network})


def _order(network: Multiplex, nodes: Sequence[Hashable]) -> list[int]:
    """Each node's place in the network."""
    positions = positions_of(network.nodes)
    order = [positions.get(node, positions.get(str(node), -1)) for node in nodes]
    if max(order) < 0 and network.nodes == tuple(range(len(order))):  # Matrices have no labels.
        order = list(range(len(order)))
    if min(order) < 0:
        raise InputError(f"the network lacks the series' node {nodes[order.index(-1)]!r}")
    if unrecorded := len(network.nodes) - len(order):
        warnings.warn(
            f"{unrecorded:,} of the network's nodes are not in the series: what they pass on "
            "will seem to come from outside",
            DataWarning,
            stacklevel=4,
        )
    return order


def matched_links(
    given: Any, nodes: Sequence[Hashable], layers: Mapping[str, str], weighted: bool
) -> tuple[dict[str, csr_array], bool]:
    """For each state, its links[source, target] in the order of `nodes`; and if they are directed.

    layers: for each state or quantity, the name of its layer.
    weighted: whether the links keep their weights, which then have a mean of 1.
    """
    names = list(dict.fromkeys(layers.values()))
    network = with_nodes(_as_multiplex(given, names), nodes)
    present, weights = network.layers, weighted_layers(network)
    if network._unstated.layer_name and len(names) == 1:  # A file's one layer needs no name.
        layers = dict.fromkeys(layers, next(iter(present)))
    for state, layer in layers.items():
        if layer not in present:
            raise InputError(
                f"{state!r} spreads on the layer {layer!r}, but the network has only "
                + ", ".join(map(repr, present))
            )
    has_weights = any(weights[layer].dtype != bool for layer in layers.values())
    if weighted and not has_weights:
        raise InputError(
            "weighted=True (--weighted) needs weights that differ, but the network has none. Each "
            "link must have a number above 0; a graph keeps it in the attribute 'weight'"
        )
    if has_weights and not weighted:
        warnings.warn(
            "the network's weights are not used, so all links count alike: weighted=True "
            "(--weighted) uses them",
            DataWarning,
            stacklevel=3,
        )
    order, links = _order(network, nodes), {}
    for state, layer in layers.items():
        matrix = weights[layer] if weighted else present[layer]
        links[state] = csr_array(matrix[order][:, order], dtype=float).sorted_indices()
        if links[state].nnz:
            links[state].data /= links[state].data.mean()
    return links, network.directed
