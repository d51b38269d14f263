"""Named cases of states. Each takes a seed and gives a `Case`, unless it says otherwise."""

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr
from bench.trouble.spreading import (
    PERIOD,
    Case,
    absences,
    appeals,
    groups_of,
    hidden_sources,
    no_links,
    on_links,
    random_network,
    season,
    series_of,
    spread,
)
from fastrecon.kernels.bits import words_for
from fastrecon.series.packed import StateBits


def _case(network, steps, rng, options=None, **rules):
    series = series_of(spread(network, steps, rng, **rules), rules.get("run_length"))
    return Case(network, series, options or {})


def _er(nodes, seed, linked=True):
    return random_network("er", nodes, seed) if linked else no_links(nodes)


def wells(seed, *, linked=True, size=4, nodes=100, steps=3000):
    """SIS, in which each group (see `groups_of`) has a hidden source that comes and goes."""
    rng = np.random.default_rng(seed)
    outside = 0.005 + 0.3 * hidden_sources(steps, groups_of(nodes, size), rng)
    return _case(_er(nodes, seed, linked), steps, rng, infect=0.1, recover=0.5, outside=outside)


def tastes(seed, *, linked=True, size=5, nodes=100, count=1000, length=15):
    """SI cascades, each of which appeals to one group."""
    rng = np.random.default_rng(seed)
    outside = np.where(appeals(count, length, groups_of(nodes, size), rng), 0.15, 0.002)
    rules = {"infect": 0.03, "recover": 0.0, "start": 0, "run_length": length}
    return _case(_er(nodes, seed, linked), count * length, rng, outside=outside, **rules)


def real_cliques(seed, *, size=5, nodes=100, steps=3000):
    """Cliques with a tenth of their links rewired, and no hidden cause."""
    graph = nx.relaxed_caveman_graph(nodes // size, size, 0.1, seed=seed)
    rules = {"infect": min(0.3, 0.75 / (size - 1)), "recover": 0.5, "outside": 0.005}
    return _case(fr.Duplex(physical=graph), steps, np.random.default_rng(seed), **rules)


def own_lags(seed, *, longest=20, nodes=20, links=40, steps=30_000):
    """Spikes of one step. Each directed link has one lag, from 1 to `longest`."""
    rng = np.random.default_rng(seed)
    network = fr.Duplex(physical=nx.gnm_random_graph(nodes, links, seed=seed, directed=True))
    lags = on_links(network, lambda count: rng.integers(1, longest + 1, count))
    rules = {"infect": 0.2, "recover": 1.0, "outside": 0.02, "lags": lags}
    return _case(network, steps, rng, {"directed": True}, **rules)


def shared_cycle(seed, *, nodes=37, steps=416):
    """Two states that follow one cycle, and have nothing else to do with each other."""
    rng = np.random.default_rng(seed)
    cycle = np.sin(2 * np.pi * np.arange(steps) / PERIOD)[:, np.newaxis]
    states = {
        name: cycle + 0.5 * rng.normal(size=(steps, nodes)) > 0 for name in ("searches", "flu")
    }
    empty = fr.Multiplex({name: csr_array((nodes, nodes)) for name in states})
    return Case(empty, fr.Series(states=states), {"period": PERIOD})


def noisy_layer(seed, *, noise=0.05, nodes=200, steps=5000):
    """SIS with infect 0.15, recover 0.4 and outside 0.001, and then some cells flipped."""
    rng, network = np.random.default_rng(seed), random_network("er", nodes, seed, degree=6)
    infected = spread(network, steps, rng)["infected"]
    return Case(network, fr.Series(infected=infected ^ (rng.random(infected.shape) < noise)), {})


def short_season(seed, *, nodes=80, steps=520):
    """Ten years of weeks, in which a strong season hides most links."""
    rules = {"infect": 0.05, "recover": 0.5, "delays": (1, 2)}
    outside = 0.002 + 0.3 * season(steps) ** 3
    network, rng = random_network("er", nodes, seed, degree=5), np.random.default_rng(seed)
    return _case(network, steps, rng, {"period": PERIOD}, outside=outside, **rules)


def few_cascades(seed, *, nodes=32, links=63, count=55, length=25):
    """About 500 adoptions, over directed links of unequal strength."""
    rng = np.random.default_rng(seed)
    network = fr.Duplex(physical=nx.gnm_random_graph(nodes, links, seed=seed, directed=True))
    weights = on_links(network, lambda count: rng.uniform(0.1, 1.9, count))
    rules = {"infect": 0.08, "recover": 0.0, "outside": 0.0, "start": 1, "run_length": length}
    return _case(network, count * length, rng, {"directed": True}, weights=weights, **rules)


def unequal_senders(seed, *, nodes=240, steps=2500):
    """Each sender's hazard is multiplied by a log-normal (−0.6, 1.1)."""
    network = random_network("clustered", nodes, seed, degree=6)
    rules = {"infect": 0.12, "senders": 1.1, "outside": 0.002}
    return _case(network, steps, np.random.default_rng(seed), **rules)


def absent_nodes(seed, *, nodes=120, size=10, steps=3000):
    """Groups of nodes are recorded as inactive before they join and after they leave."""
    rng, network = np.random.default_rng(seed), random_network("er", nodes, seed, degree=6)
    absent = absences(steps, groups_of(nodes, size), rng)
    return _case(network, steps, rng, outside=0.003, absent=absent)


def known_cascade(seed, *, nodes=1047, steps=11):
    """One large SI cascade, with the true network given."""
    network, rng = random_network("er", nodes, seed, degree=6), np.random.default_rng(seed)
    rules = {"infect": 0.05, "recover": 0.0, "outside": 0.04, "start": 0.04}
    return _case(network, steps, rng, {"network": network}, **rules)


def _lognormal_chances(network, infect, sigma, rng):
    return on_links(network, lambda count: np.minimum(infect * rng.lognormal(0, sigma, count), 0.9))


def _hazards(chances):
    return -(-chances).log1p()


def lognormal_strengths(seed, *, sigma=0.5, directed=False, nodes=100, steps=30_000):
    """(the case, csr[source, target] of each link's chance per step), for SIS with ample data."""
    rng = np.random.default_rng(seed)
    network = random_network("er", nodes, seed, degree=6 if directed else 4, directed=directed)
    chances = _lognormal_chances(network, 0.13, sigma, rng)
    rules = {"infect": -np.expm1(-1), "weights": _hazards(chances), "outside": 0.005}
    return _case(network, steps, rng, {"directed": directed}, **rules), chances


def outbreaks(seed, *, sigma=0.0, outside=0.003, nodes=100, count=600, length=20):
    """SI outbreaks in which every link tries on its own, and the earliest success infects.

    Gives (the case, the infections). These are arrays: row (the target's first active one), run,
    target, source (−1 for the outside), and oracle, the probability that the true network and
    rates give to that source. The first case of each outbreak is not among them.
    """
    rng, network = np.random.default_rng(seed), random_network("er", nodes, seed)
    links = _hazards(_lognormal_chances(network, 0.08, sigma, rng)).tocoo()
    source, target = np.append(links.row, np.full(nodes, -1)), np.append(links.col, range(nodes))
    hazard = np.append(links.data, np.full(nodes, -np.log1p(-outside)))
    states, found = np.zeros((count * length, nodes), bool), []
    for row in range(count * length):
        if row % length == 0:
            states[row, rng.integers(nodes)] = True
            continue
        states[row] = now = states[row - 1]
        tries = np.flatnonzero(np.append(now, True)[source] & ~now[target])
        total = np.bincount(target[tries], hazard[tries], nodes)
        waits = rng.exponential(1 / hazard[tries])
        won = tries[np.argsort(waits)[: np.count_nonzero(waits < 1)]]
        won = won[np.unique(target[won], return_index=True)[1]]
        states[row, target[won]] = True
        found.append(
            (np.full(len(won), row), target[won], source[won], hazard[won] / total[target[won]])
        )
    columns = map(np.concatenate, zip(*found, strict=True))
    infections = dict(zip(("row", "target", "source", "oracle"), columns, strict=True))
    case = Case(network, series_of({"infected": states}, length), {})
    return case, infections | {"run": infections["row"] // length}


def small_cascades(seed, *, nodes=2000, count=1000, length=15):
    """SI cascades of about ten nodes each, on ER. The events do not grow with the nodes."""
    rng, network = np.random.default_rng(seed), random_network("er", nodes, seed)
    links, steps = csr_array(network.physical).astype(float), count * length
    active = csr_array(
        (np.ones(count), (range(count), rng.integers(nodes, size=count))), (count, nodes)
    )
    bits = np.zeros((nodes, words_for(steps)), np.uint64)
    for step in range(length):
        run, node = active.nonzero()
        row = (run * length + step).astype(np.uint64)
        np.bitwise_or.at(bits, (node, row // np.uint64(64)), np.uint64(1) << row % np.uint64(64))
        exposed = active @ links
        exposed.data = 1.0 * (rng.random(exposed.nnz) > 0.945**exposed.data)
        active = csr_array(active + exposed > 0).astype(float)
    series = fr.Series.from_bits(
        {"infected": StateBits(bits)}, steps, run=np.arange(steps) // length
    )
    return Case(network, series, {})


def among_idle_nodes(case, nodes):
    """The very same events, with the case's nodes scattered among others that have none."""
    own, series = case.series.bits["infected"].active, case.series
    places = np.sort(np.random.default_rng(0).choice(nodes, len(own), replace=False))
    bits, links = np.zeros((nodes, own.shape[1]), np.uint64), case.network.physical.tocoo()
    bits[places] = own
    links = csr_array((links.data, (places[links.row], places[links.col])), (nodes, nodes))
    series = fr.Series.from_bits({"infected": StateBits(bits)}, series.steps, run=series.run)
    return Case(fr.Duplex(physical=links), series, {})
