"""One simulator of states, in which every kind of trouble is an option, and its ingredients."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr

PERIOD = 52


class Case(NamedTuple):
    """The true network, the series, and the options that a user would give to `reconstruct`."""

    network: fr.Multiplex
    series: fr.Series
    options: dict


def random_network(kind, nodes, seed, *, degree=4, directed=False):
    """One layer. If directed, a link goes one way at random, and one in five goes both ways."""
    half = max(1, round(degree / 2))
    graph = {
        "er": lambda: nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=seed),
        "ba": lambda: nx.barabasi_albert_graph(nodes, half, seed=seed),
        "small world": lambda: nx.watts_strogatz_graph(nodes, 2 * half, 0.1, seed=seed),
        "clustered": lambda: nx.powerlaw_cluster_graph(nodes, half, 0.6, seed=seed),
    }[kind]()
    if not directed:
        return fr.Duplex(physical=graph)
    ends, draws = np.array(graph.edges), np.random.default_rng([seed, 1]).random(len(graph.edges))
    ends = np.vstack([ends[draws < 0.6], ends[draws >= 0.4, ::-1]])
    links = csr_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes))
    return fr.Duplex(physical=links, directed=True)


def no_links(nodes, directed=False):
    return fr.Duplex(physical=csr_array((nodes, nodes)), directed=directed)


def on_links(network, values):
    """csr[source, target] of `values(count)`. Both directions of an undirected link share one."""
    matrix = csr_array(network.physical).astype(float)
    matrix.data[:] = values(matrix.nnz)
    if network.directed:
        return matrix
    upper = csr_array(matrix.multiply(np.triu(np.ones(matrix.shape))))
    return csr_array(upper + upper.T)


def season(steps):
    return (1 + np.sin(2 * np.pi * np.arange(steps) / PERIOD)) / 2


def lockdowns(steps):
    return np.where(np.arange(steps) // 250 % 3 == 1, 0.5, 1.2)


def two_active(count, degree):
    return np.where(count >= 2, 0.5, 0.02)


def groups_of(nodes, size):
    """Each node's group. Neighbouring numbers share one, and the last takes the remainder."""
    return np.minimum(np.arange(nodes) // size, nodes // size - 1)


def hidden_sources(steps, groups, rng, start=0.02, stay=0.8):
    """bool[step, node]: whether the two-state source of the node's group is on."""
    draws = rng.random((steps, groups.max() + 1))
    on = np.zeros(draws.shape, bool)
    for step in range(1, steps):
        on[step] = draws[step] < np.where(on[step - 1], stay, start)
    return on[:, groups]


def appeals(runs, length, groups, rng):
    """bool[step, node]: whether the run appeals to the node's group. Each appeals to one."""
    return np.repeat(rng.integers(groups.max() + 1, size=runs), length)[:, np.newaxis] == groups


def absences(steps, groups, rng):
    """bool[step, node]. Most groups stay for only a part of the time, so some pairs never meet."""
    count = groups.max() + 1
    stay = np.where(rng.random(count) < 0.75, rng.uniform(0.25, 0.6, count), 1)
    join = rng.uniform(0, 1 - stay)
    leave = join + stay
    when = np.arange(steps)[:, np.newaxis] / steps
    return ((when < join) | (when >= leave))[:, groups]


def _by_lag(links, weights, lags):
    """{lag: csr[target, source]}."""
    links = csr_array(links if weights is None else weights).astype(float)
    if lags is None:
        return {1: csr_array(links.T)}
    return {int(lag): csr_array(links.multiply(lags == lag).T) for lag in np.unique(lags.data)}


def spread(
    network,
    steps,
    rng,
    *,
    infect=0.15,
    recover=0.4,
    outside=0.001,
    contact=1.0,
    delays=(1,),
    senders=0.0,
    rule=None,
    immunity=0,
    weights=None,
    lags=None,
    absent=None,
    start=0.2,
    run_length=None,
):
    """{state: bool[step, node]}. Awareness, if there is a virtual layer, spreads by the same rules.

    outside: by step, or [step, node]. contact: by step; it multiplies the hazard.
    delays: from exposure to activity, drawn from evenly. senders: the spread of their ln strength.
    rule(active neighbours, degree): the chance of a flip.
    weights, lags: csr[source, target], each physical link's factor on the hazard, and its lag.
    absent: bool[step, node], where a node is held inactive.
    start: the share that is active at first; or, if a whole number, that many nodes.
    run_length: the spreading starts afresh after so many steps.
    """
    nodes = len(network.nodes)
    outside = outside if np.ndim(outside) == 2 else np.broadcast_to(outside, steps)
    contact = np.broadcast_to(contact, steps)
    present = np.broadcast_to(True if absent is None else ~absent, (steps, nodes))
    rates = {"physical": (infect, recover), "virtual": (infect * 4 / 3, min(1.5 * recover, 1))}
    names = [name for name in rates if name in network.layers]
    links = {name: _by_lag(network.layers[name], None, None) for name in names[1:]}
    links["physical"] = _by_lag(network.physical, weights, lags)
    degree = {name: network.layers[name].sum(axis=0) for name in names}
    strength = {name: rng.lognormal(-(senders**2) / 2, senders, nodes) for name in names}
    states = {name: np.zeros((steps, nodes), bool) for name in names}

    def first_active():
        return rng.permutation(nodes) < start if type(start) is int else rng.random(nodes) < start

    for first in range(0, steps, run_length or steps):
        due, rest = ({name: np.full(nodes, first) for name in names} for _ in range(2))
        for name in names:
            states[name][first] = (first_active() & present[first]) | states["physical"][first]
        for step in range(first, min(first + (run_length or steps), steps) - 1):
            for name in names:
                now, (rate, decay) = states[name][step], rates[name]
                if name == "physical" and len(names) > 1:
                    rate = np.where(states["virtual"][step], 0.8 * rate, 1.4 * rate)
                count = np.zeros(nodes)
                for lag, matrix in links[name].items():
                    if step + 1 - lag >= first:
                        count += matrix @ (states[name][step + 1 - lag] * strength[name])
                chance = 1 - (1 - outside[step]) * (1 - rate) ** (count * contact[step])
                if rule:
                    chance = rule(count, degree[name])
                free = ~now & (due[name] <= step) & (rest[name] <= step)
                caught = free & (rng.random(nodes) < chance)
                due[name][caught] = step + rng.choice(delays, np.count_nonzero(caught))
                stays = now & (rng.random(nodes) >= decay)
                rest[name][now & ~stays] = step + 1 + immunity
                active = stays | (due[name] == step + 1) | states["physical"][step + 1]
                states[name][step + 1] = active & present[step + 1]
    return {"infected": states["physical"], **({"aware": states["virtual"]} if names[1:] else {})}


def series_of(states, run_length=None):
    rows = np.arange(len(states["infected"]))
    return fr.Series(**states, run=rows // run_length if run_length else None, node_by_time=False)
