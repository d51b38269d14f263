"""Two states under one season, and a control for a network that is given."""

import numpy as np

import fastrecon as fr
from bench.trouble.spreading import Case, random_network, season


def seasonal_pair(seed, *, spread_if=1.0, decay_if=1.0, nodes=60, steps=1040):
    """The season moves the outside chance, the spread and the decay of both `a` and `b`.

    While a node is in `a`, the spread and the decay of `b` are multiplied by the two factors.
    """
    rng, cycle = np.random.default_rng(seed), season(steps)
    layers = {
        name: random_network("er", nodes, 2 * seed + k).physical for k, name in enumerate("ab")
    }
    states = {name: np.zeros((steps, nodes), bool) for name in layers}
    for step, level in enumerate(cycle[:-1]):
        for name, links in layers.items():
            now, is_changed = states[name][step], states["a"][step] & (name == "b")
            spread = (0.06 + 0.1 * level) * np.where(is_changed, spread_if, 1)
            decay = (0.55 - 0.25 * level) * np.where(is_changed, decay_if, 1)
            escape = (0.995 - 0.1 * level**3) * (1 - spread) ** (links @ now.astype(float))
            states[name][step + 1] = rng.random(nodes) > np.where(now, decay, escape)
    return Case(fr.Multiplex(layers), fr.Series(states=states), {})


def shuffled(network, seed):
    """The same graph, with its nodes in one another's places."""
    order = np.random.default_rng([seed, 2]).permutation(len(network.nodes))
    layers = {name: links[order][:, order] for name, links in network.layers.items()}
    return fr.Multiplex(layers, nodes=network.nodes, directed=network.directed)
