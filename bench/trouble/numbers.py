"""Cases of weekly counts, and of events that recur in real time."""

import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr
from bench.trouble.spreading import PERIOD, Case, no_links, on_links, random_network
from fastrecon.series.building import counts_series
from fastrecon.series.counts import SparseCounts

OWN_PAST = 0.35
SIZE = 8
_LARGEST_GAIN = 0.9


def _stable(weights, room):
    """The weights, scaled down if need be so that their spectral radius is at most `room`."""
    vector = np.ones(weights.shape[0])
    for _ in range(100):  # Adding the identity keeps a periodic network from oscillating.
        vector += weights @ vector
        vector /= (growth := vector.max())
    return weights * min(1, room / max(growth - 1, 1e-9))


def weekly_counts(seed, *, kind="er", weeks=520, nodes=100, directed=False):
    """(the case, csr[source, target] of the events per event). `kind=None` has no network.

    The mean is population × season + 0.35 × the own last count + Σ w × the neighbours' last
    counts, with w log-normal around 0.09. The law is negative binomial, at about 6 cases a week.
    """
    rng = np.random.default_rng(seed)
    network = no_links(nodes, directed)
    if kind:
        network = random_network(kind, nodes, seed, directed=directed)
    weights = on_links(network, lambda count: 0.09 * rng.lognormal(0, 0.3, count))
    weights = _stable(weights, _LARGEST_GAIN - OWN_PAST)
    population = rng.lognormal(0, 0.5, nodes)
    usual = np.linalg.solve((1 - OWN_PAST) * np.eye(nodes) - weights.T.toarray(), population)
    cycle = np.exp(np.sin(2 * np.pi * np.arange(-PERIOD, weeks) / PERIOD))
    outside = np.outer(cycle / cycle.mean(), population * 6 / usual.mean())
    counts, incoming = np.zeros(outside.shape, np.int64), csr_array(weights.T)
    for week in range(1, len(counts)):
        mean = outside[week] + OWN_PAST * counts[week - 1] + incoming @ counts[week - 1]
        counts[week] = rng.negative_binomial(SIZE, SIZE / (SIZE + mean))
    series = fr.Series(counts=counts[PERIOD:], node_by_time=False)
    return Case(network, series, {"directed": directed}), weights


def hawkes_events(seed, *, nodes=50, events=50_000, degree=3, branching=0.5, own_past=0.1):
    """(the network, times in order, each event's node, csr[source, target] of events per event).

    A Hawkes process, made generation by generation. An event's offspring come after exponential
    waits of mean 1, and a node has about one event in 50 units of time. `branching` is the mean
    number of offspring at other nodes, and `own_past` that at the event's own.
    """
    rng = np.random.default_rng(seed)
    pairs = rng.choice(nodes * (nodes - 1), round(nodes * degree), replace=False)
    source, other = np.divmod(pairs, nodes - 1)
    values = rng.uniform(0.5, 1.5, len(pairs)) * branching / max(degree, 1e-9)
    weights = csr_array((values, (source, other + (other >= source))), shape=(nodes, nodes))
    weights = _stable(weights, _LARGEST_GAIN - own_past)
    loops = csr_array((np.full(nodes, own_past), (range(nodes), range(nodes))))
    offspring = csr_array(weights + loops)
    reach = np.append(0, np.cumsum(offspring.data))
    below, total = reach[offspring.indptr[:-1]], np.diff(reach[offspring.indptr])

    span, share = 50 * events / nodes, rng.lognormal(0, 0.3, nodes)
    node = rng.choice(nodes, round(events * (1 - total.mean())), p=share / share.sum())
    generations = [(rng.uniform(0, span, len(node)), node)]
    while len(generations[-1][0]):
        children = rng.poisson(total[generations[-1][1]])
        time, parent = (np.repeat(each, children) for each in generations[-1])
        link = np.searchsorted(
            reach, below[parent] + total[parent] * rng.random(len(time)), "right"
        )
        time = time + rng.exponential(size=len(time))
        generations.append((time[time < span], offspring.indices[link[time < span] - 1]))
    time, node = map(np.concatenate, zip(*generations, strict=True))
    order = np.argsort(time)
    return fr.Duplex(physical=weights, directed=True), time[order], node[order], weights


def hawkes(seed, *, step=0.1, **options):
    """(the case, the events per event), from `hawkes_events` in steps of the given length."""
    network, time, node, weights = hawkes_events(seed, **options)
    row, ones = (time / step).astype(np.int64), np.ones(len(time), np.int32)
    counts = {"infected": SparseCounts.of_entries(node, row, ones, len(network.nodes))}
    series = counts_series(counts, [row[-1] + 1], recurring=True, step=step)
    return Case(network, series, {"directed": True}), weights
