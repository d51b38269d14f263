"""Series that break the paper's model, from a plain NumPy simulator, and controls for real ones."""

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr

PERIOD = 52
NETWORKS = ("er", "ba", "two layers")


def network_of(kind, seed, nodes=200):
    if kind == "ba":
        return fr.Duplex(physical=nx.barabasi_albert_graph(nodes, 3, seed=seed))
    virtual = nx.gnm_random_graph(nodes, 2 * nodes, seed=seed + 1000)
    physical = nx.gnm_random_graph(nodes, 3 * nodes, seed=seed)
    return fr.Duplex(virtual if kind == "two layers" else None, physical)


def season(steps):
    return (1 + np.sin(2 * np.pi * np.arange(steps) / PERIOD)) / 2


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
):
    """{state: bool[step, node]}. Awareness, if there is a virtual layer, spreads by the same rules.

    outside, contact: by step; the second multiplies the hazard. delays: drawn from evenly.
    senders: the spread of their ln strength. rule(active neighbours, degree): the chance of a flip.
    """
    nodes = len(network.nodes)
    outside, contact = (np.broadcast_to(each, steps) for each in (outside, contact))
    rates = {"physical": (infect, recover), "virtual": (infect * 4 / 3, min(1.5 * recover, 1))}
    names = [name for name in rates if name in network.layers]
    links = {name: csr_array(network.layers[name].T).astype(float) for name in names}
    strength = {name: rng.lognormal(-(senders**2) / 2, senders, nodes) for name in names}
    states = {name: np.zeros((steps, nodes), bool) for name in names}
    due, rest = ({name: np.zeros(nodes, int) for name in names} for _ in range(2))
    for name in names:
        states[name][0] = (rng.random(nodes) < 0.2) | states["physical"][0]
    for step in range(steps - 1):
        for name in names:
            now, (rate, decay) = states[name][step], rates[name]
            if name == "physical" and len(names) > 1:
                rate = np.where(states["virtual"][step], 0.8 * rate, 1.4 * rate)
            count = links[name] @ (now * strength[name])
            chance = 1 - (1 - outside[step]) * (1 - rate) ** (count * contact[step])
            if rule:
                chance = rule(count, links[name].sum(axis=1))
            free = ~now & (due[name] <= step) & (rest[name] <= step)
            caught = free & (rng.random(nodes) < chance)
            due[name][caught] = step + rng.choice(delays, np.count_nonzero(caught))
            stays = now & (rng.random(nodes) >= decay)
            rest[name][now & ~stays] = step + 1 + immunity
            states[name][step + 1] = stays | (due[name] == step + 1) | states["physical"][step + 1]
    return {"infected": states["physical"], **({"aware": states["virtual"]} if names[1:] else {})}


def _two_active(count, degree):
    return np.where(count >= 2, 0.5, 0.02)


def _lockdowns(steps):
    return np.where(np.arange(steps) // 250 % 3 == 1, 0.5, 1.2)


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
    "threshold": lambda steps: {"rule": _two_active, "recover": 0.3},
}
SOUND = {
    "clean": lambda steps: {},
    "seasonal contact": lambda steps: {"contact": 0.5 + season(steps)},
    "lockdowns": lambda steps: {"contact": _lockdowns(steps)},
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
    return fr.Series(infected=states, nodes=series.nodes, run=series.run, node_by_time=False)


def shuffled_periods(series, rng, period):
    """Each node's periods in an order of its own."""
    states = np.array(series.infected)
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
