"""Series that break the paper's model, one trouble at a time, and controls for real ones."""

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr
from bench.trouble.spreading import PERIOD as PERIOD
from bench.trouble.spreading import lockdowns, season, spread, two_active

NETWORKS = ("er", "ba", "two layers")


def network_of(kind, seed, nodes=200):
    if kind == "ba":
        return fr.Duplex(physical=nx.barabasi_albert_graph(nodes, 3, seed=seed))
    virtual = nx.gnm_random_graph(nodes, 2 * nodes, seed=seed + 1000)
    physical = nx.gnm_random_graph(nodes, 3 * nodes, seed=seed)
    return fr.Duplex(virtual if kind == "two layers" else None, physical)


# name: steps -> the options of `spread`, and what happens to the record afterwards.
BROKEN = {
    "season, no network": lambda steps: {
        "infect": 0.0,
        "outside": 0.002 + 0.2 * season(steps) ** 3,
    },
    "season": lambda steps: {"infect": 0.06, "outside": 0.002 + 0.1 * season(steps) ** 3},
    "incubation": lambda steps: {"delays": (2, 3, 4, 5)},
    "unequal senders": lambda steps: {"senders": 1.0},
    "coarse": lambda steps: {"every": 2},
    "unreported": lambda steps: {"unreported": 0.3},
    "threshold": lambda steps: {"rule": two_active, "recover": 0.3},
}
SOUND = {
    "clean": lambda steps: {},
    "seasonal contact": lambda steps: {"contact": 0.5 + season(steps)},
    "lockdowns": lambda steps: {"contact": lockdowns(steps)},
    "unrecorded nodes": lambda steps: {"recorded": 0.7},
    "immunity": lambda steps: {"immunity": 20, "infect": 0.4},
}


def case(name, kind, seed, *, nodes=200, steps=5000):
    """(the true network, the series)."""
    rng, network = np.random.default_rng(seed), network_of(kind, seed, nodes)
    options = {**BROKEN, **SOUND}[name](steps)
    every, unreported = options.pop("every", 1), options.pop("unreported", 0)
    kept = slice(int(nodes * options.pop("recorded", 1)))
    states = spread(network, steps * every, rng, **options)
    states = {state: bits[::every, kept] for state, bits in states.items()}
    states = {
        state: bits & (rng.random(bits.shape) >= unreported) for state, bits in states.items()
    }
    share = options.get("infect") != 0
    truth = {layer: links.toarray()[kept, kept] & share for layer, links in network.layers.items()}
    return fr.Duplex(**truth), fr.Series(**states)


def imitation(rule, seed, *, nodes=200, steps=5000):
    """Voter or Glauber dynamics on ER, in which neighbours pull a node both ways."""
    rng, network = np.random.default_rng(seed), network_of("er", seed, nodes)
    links = csr_array(network.physical).astype(float)
    degree, states = links.sum(axis=1), [rng.random(nodes) < 0.5]
    for draws in rng.random((steps - 1, nodes)):
        count = links @ states[-1]
        voter = 0.02 + 0.96 * (count + 0.5 * (degree == 0)) / np.maximum(degree, 1)
        glauber = 1 / (1 + np.exp(-0.3 * (2 * count - degree)))
        states.append(draws < (voter if rule == "voter" else glauber))
    return network, fr.Series(infected=np.array(states))


def cascades(seed, *, nodes=200, count=400, length=15):
    """SI outbreaks on ER, each from two nodes."""
    rng, network = np.random.default_rng(seed), network_of("er", seed, nodes)
    states = np.zeros((length, count, nodes), bool)
    states[0, np.arange(count)[:, np.newaxis], rng.integers(nodes, size=(count, 2))] = True
    for step in range(length - 1):
        escape = 0.999 * 0.85 ** (states[step] @ network.physical.toarray().astype(float))
        states[step + 1] = states[step] | (rng.random(escape.shape) > escape)
    runs = np.repeat(np.arange(count), length)
    return network, fr.Series(infected=states.swapaxes(0, 1).reshape(-1, nodes), run=runs)


def sis_events(seed, *, nodes=100, duration=2000):
    """EoN's continuous-time SIS on a clustered network: (network, rows of time, node, state)."""
    import EoN

    rng = np.random.default_rng(seed)
    graph = nx.powerlaw_cluster_graph(nodes, 3, 0.5, seed=seed)
    record = EoN.fast_SIS(graph, 0.4, 1.0, rho=0.3, tmax=duration, return_full_data=True, rng=rng)
    changes = [
        (time, node, state)
        for node in graph
        for time, state in zip(*record.node_history(node), strict=True)
    ]
    return fr.Duplex(physical=graph), sorted(changes)


def sampled(changes, nodes, step):
    """The states of an event log at every multiple of `step`."""
    times, labels, states = map(np.array, zip(*changes, strict=True))
    grid = np.arange(0, times.max(), step)
    columns = [
        states[own][np.searchsorted(times[own], grid, "right") - 1] == "I"
        for own in (labels == node for node in range(nodes))
    ]
    return fr.Series(infected=np.transpose(columns))


def _like(series, states):
    if series.sparse_counts:
        return fr.Series(counts=states, nodes=series.nodes, run=series.run, node_by_time=False)
    return fr.Series(infected=states, nodes=series.nodes, run=series.run, node_by_time=False)


def shuffled_periods(series, rng, period):
    """Each node's periods in an order of its own."""
    states = (series.counts["infected"] if series.sparse_counts else series.infected).copy()
    whole = states[: len(states) // period * period].reshape(-1, period, states.shape[1])
    for node in range(states.shape[1]):
        whole[:, :, node] = whole[rng.permutation(len(whole)), :, node]
    return _like(series, states)


def shuffled_spells(series, rng, period=None):
    """Each node's active spells shuffled, and its inactive ones, and the whole rotated."""
    states = np.array(series.infected)
    for column in states.T:
        starts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
        lengths = np.diff(starts, append=len(column))
        for side in (0, 1):
            lengths[side::2] = rng.permutation(lengths[side::2])
        column[:] = np.roll(np.repeat(column[starts], lengths), rng.integers(len(column)))
    return _like(series, states)


def swapped_adopters(series, rng, period=None):
    """Nodes traded between cascades, keeping each node's count and each cascade's times."""
    states, run = np.array(series.infected), series.run
    starts = np.flatnonzero(np.append(True, run[1:] != run[:-1]))
    stops = np.append(starts[1:], len(run))
    cascade, node = np.nonzero(states[stops - 1])
    waits = np.add.reduceat(~states, starts, dtype=int)[cascade, node]
    taken = set(zip(cascade.tolist(), node.tolist(), strict=True))
    for a, b in rng.integers(len(node), size=(20 * len(node), 2)).tolist():
        traded = {(cascade[a], node[b]), (cascade[b], node[a])}
        if not traded & taken:
            taken ^= traded | {(cascade[a], node[a]), (cascade[b], node[b])}
            node[a], node[b] = node[b], node[a]
    states[:] = False
    for index, wait, adopter in zip(cascade, waits, node, strict=True):
        states[starts[index] + wait : stops[index], adopter] = True
    return _like(series, states)
