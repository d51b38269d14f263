"""Random multiplex networks.

NetworkX's generators take only whole or even degrees, and are slow at 100,000 nodes.
"""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.errors import DataWarning, InputError, whole_number
from fastrecon.network import Duplex, Multiplex, link_matrix

DEFAULT_DEGREES = (4.0, 6.0)
REWIRED_SHARE = 0.1
REWIRING_ROUNDS = 20
MOST_NODES = 10_000_000
MOST_LINKS = 200_000_000

Ends = tuple[NDArray[np.int64], NDArray[np.int64]]


def random_duplex(
    model: str = "er",
    nodes: int = 100,
    *,
    degrees: float | Sequence[float] | None = None,
    identical: bool = False,
    directed: bool = False,
    seed: int = 0,
) -> Duplex:
    """Two independent random layers on nodes 0 to `nodes` - 1.

    model: "er" (Erdős–Rényi), "sw" (Watts–Strogatz, a tenth of the links rewired) or "ba"
        (Barabási–Albert).
    degrees: the mean degrees (virtual, physical), (4, 6) by default, or one for both. Odd and
        fractional ones are met too, to the nearest link.
    identical: make the physical layer a copy of the virtual one.
    directed: for "er" only. The degrees are then mean out-degrees.
    """
    pair = _degree_pair(degrees)
    if identical and degrees is not None and pair[0] != pair[1]:
        message = f"identical layers share one mean degree: using {pair[0]:g}, not {pair[1]:g}"
        warnings.warn(message, DataWarning, stacklevel=2)
    layers = _random_layers(model, nodes, pair[: 1 if identical else 2], directed, seed)
    return Duplex(layers[0], layers[-1], directed=bool(directed))


def random_multiplex(
    model: str = "er",
    nodes: int = 100,
    *,
    degrees: Mapping[str, float],
    directed: bool = False,
    seed: int = 0,
) -> Multiplex:
    """Independent random layers, one for each name in `degrees`, as in {"rumour": 4, "flu": 6}.

    The other arguments are those of `random_duplex`.
    """
    if not isinstance(degrees, Mapping) or not all(isinstance(d, Real) for d in degrees.values()):
        raise InputError(
            f"degrees must give each layer's mean degree, as in {{'flu': 6}}, not {degrees!r}"
        )
    layers = _random_layers(model, nodes, list(map(float, degrees.values())), directed, seed)
    return Multiplex(dict(zip(degrees, layers, strict=True)), directed=bool(directed))


def _random_layers(
    model: str, nodes: int, degrees: Sequence[float], directed: bool, seed: int
) -> list[csr_array]:
    if not isinstance(model, str) or model.lower() not in _MODELS:
        raise InputError(f"unknown model {model!r}: choose from {', '.join(_MODELS)}")
    if directed and model.lower() != "er":
        raise InputError(f"only the er model can be directed, not {model}")
    generate = _directed_erdos_renyi if directed else _MODELS[model.lower()]
    nodes = whole_number(nodes, "nodes", least=2)
    if nodes > MOST_NODES:
        raise InputError(f"{nodes:,} nodes are more than the limit of {MOST_NODES:,}")
    counts = [_link_count(degree, nodes, directed) for degree in degrees]
    streams = np.random.default_rng(whole_number(seed, "seed")).spawn(len(counts))
    return [
        link_matrix(*generate(nodes, links, stream), nodes)
        for links, stream in zip(counts, streams, strict=True)
    ]


def _degree_pair(degrees: object) -> tuple[float, ...]:
    if degrees is None:
        return DEFAULT_DEGREES
    given = list(degrees) if np.iterable(degrees) else [degrees, degrees]
    pair = tuple(float(degree) for degree in given if isinstance(degree, Real))
    if not len(pair) == len(given) == 2:
        raise InputError(f"degrees must be a number, or two (virtual, physical), not {degrees!r}")
    return pair


def _link_count(degree: float, nodes: int, directed: bool) -> int:
    if not 0 <= degree <= nodes - 1:
        raise InputError(
            f"with {nodes:,} nodes, degrees must lie between 0 and {nodes - 1:,}, not {degree:g}"
        )
    links = round(nodes * degree / (1 if directed else 2))
    if links > MOST_LINKS:
        raise InputError(f"{links:,} links are more than the limit of {MOST_LINKS:,}")
    return links


def _ring_pairs(numbers: NDArray[np.int64], nodes: int) -> Ends:
    """Pairs by number: first the neighbours on a ring, then those two apart, and so on.

    Numbers below N(N - 1)/2 cover each unordered pair once; below N(N - 1), each ordered one.
    """
    gaps, sources = np.divmod(numbers, nodes)
    return sources, (sources + gaps + 1) % nodes


def _erdos_renyi(nodes: int, links: int, rng: np.random.Generator) -> Ends:
    return _ring_pairs(rng.choice(nodes * (nodes - 1) // 2, links, replace=False), nodes)


def _directed_erdos_renyi(nodes: int, links: int, rng: np.random.Generator) -> Ends:
    return _ring_pairs(rng.choice(nodes * (nodes - 1), links, replace=False), nodes)


def _small_world(nodes: int, links: int, rng: np.random.Generator) -> Ends:
    """A ring lattice with some far ends moved. An odd degree leaves the last lap part full."""
    full = links - links % nodes
    last_lap = min(nodes, nodes * (nodes - 1) // 2 - full)
    partial = full + rng.choice(last_lap, links - full, replace=False)
    sources, targets = _ring_pairs(np.concatenate([np.arange(full), partial]), nodes)

    def pair_keys(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.minimum(first, second) * nodes + np.maximum(first, second)

    waiting = np.flatnonzero(rng.random(links) < REWIRED_SHARE)
    for _ in range(REWIRING_ROUNDS):  # In a nearly complete graph a link may find no free place.
        if not len(waiting):
            break
        proposed = (sources[waiting] + rng.integers(1, nodes, len(waiting))) % nodes
        keys, first = np.unique(pair_keys(sources[waiting], proposed), return_index=True)
        accepted = first[~np.isin(keys, pair_keys(sources, targets), assume_unique=True)]
        targets[waiting[accepted]] = proposed[accepted]
        waiting = np.delete(waiting, accepted)
    return sources, targets


def _preferential_attachment(nodes: int, links: int, rng: np.random.Generator) -> Ends:
    """Each new node brings an even share of the links still due, and picks ends by degree."""
    ends: list[int] = []  # A node stands here once per link, so a uniform pick goes by degree.
    draws: list[float] = []
    for node in range(1, nodes):
        share = min(node, -((len(ends) // 2 - links) // (nodes - node)))
        chosen = set(range(node)) if share == node else set()
        while len(chosen) < share:
            draws = draws or rng.random(4096).tolist()
            chosen.add(ends[int(draws.pop() * len(ends))])
        for target in sorted(chosen):
            ends += (node, target)
    # Without a shuffle, all layers would have their hubs on the same, oldest nodes.
    shuffled = rng.permutation(nodes)[np.array(ends, np.int64)]
    return shuffled[::2], shuffled[1::2]


_MODELS = {"er": _erdos_renyi, "sw": _small_world, "ba": _preferential_attachment}
