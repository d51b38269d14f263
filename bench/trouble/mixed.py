"""Cases drawn at random: the network, the rates, the size, the length, and the trouble."""

import numpy as np

import fastrecon as fr
from bench.trouble.spreading import (
    PERIOD,
    Case,
    absences,
    appeals,
    groups_of,
    hidden_sources,
    lockdowns,
    no_links,
    on_links,
    random_network,
    season,
    series_of,
    spread,
    two_active,
)

TROUBLES = (
    *("season", "seasonal contact", "lockdowns", "no network", "wells", "tastes", "cascades"),
    *("incubation", "own lags", "immunity", "unequal senders", "unequal links", "threshold"),
    *("coarse", "unreported", "noise", "unrecorded nodes", "absent nodes"),
)
_NETWORKS = ("er", "ba", "small world", "clustered")
# Pairs in which one trouble would undo the other, or leave it nothing to act on.
_CLASHES = (
    ({"threshold"}, {"season", "seasonal contact", "lockdowns", "wells", "tastes", "no network"}),
    ({"threshold"}, {"cascades", "unequal senders", "unequal links"}),
    ({"no network"}, {"seasonal contact", "lockdowns", "own lags"}),
    ({"no network"}, {"unequal senders", "unequal links"}),
    ({"tastes", "cascades"}, {"immunity", "own lags"}),
    ({"tastes"}, {"cascades"}),
)
# The share of the nodes that flip at each step, below which the spreading counts as dead.
_ALIVE = 0.01


def _troubles(rng):
    while True:
        chosen = rng.choice(TROUBLES, rng.choice(3, p=[0.2, 0.45, 0.35]), replace=False).tolist()
        if not any(one & {*chosen} and other & {*chosen} for one, other in _CLASHES):
            return tuple(sorted(chosen))


def _rules(troubles, network, steps, every, rng):
    """The options of `spread`, for `steps` steps of which every `every`-th is recorded."""
    nodes, degree = len(network.nodes), max(1, network.physical.nnz / len(network.nodes))
    recover = rng.uniform(0.25, 0.6)
    infect = min(0.6, rng.uniform(1.5, 2.8) * recover / degree)
    rules = {"infect": infect, "recover": recover, "contact": np.ones(steps)}
    outside = np.full((steps, nodes), np.exp(rng.uniform(np.log(0.001), np.log(0.01))))
    groups = rng.permutation(groups_of(nodes, rng.integers(3, 9)))
    if {"tastes", "cascades"} & {*troubles}:
        length = every * int(rng.integers(10, 21))
        infect = rng.uniform(2, 4) / degree / length
        rules |= {"infect": infect, "recover": 0.0, "run_length": length, "start": 2}
        outside /= 3
        if "tastes" in troubles:
            rules["start"] = 0
            outside += (
                rng.uniform(0.08, 0.2) * appeals(-(-steps // length), length, groups, rng)[:steps]
            )
    if "season" in troubles:
        rules["infect"] *= 0.6
        outside += rng.uniform(0.03, 0.2) * season(steps)[:, np.newaxis] ** 3
    if "wells" in troubles:
        rules["infect"] *= 0.6
        outside += rng.uniform(0.15, 0.35) * hidden_sources(steps, groups, rng)
    if "seasonal contact" in troubles:
        rules["contact"] *= 0.5 + season(steps)
    if "lockdowns" in troubles:
        rules["contact"] *= lockdowns(steps)
    if "incubation" in troubles:
        rules["delays"] = rng.integers(1, 3) + np.arange(rng.integers(2, 5))
    if "own lags" in troubles:
        longest = rng.integers(4, 21)
        rules["lags"] = on_links(network, lambda count: rng.integers(1, longest + 1, count))
    if "immunity" in troubles:
        rules |= {"immunity": rng.integers(5, 21), "infect": min(0.7, 2 * rules["infect"])}
    if "unequal senders" in troubles:
        rules["senders"] = rng.uniform(0.6, 1.1)
    if "unequal links" in troubles:
        rules["weights"] = on_links(network, lambda count: rng.lognormal(0, 0.5, count))
    if "threshold" in troubles:
        rules |= {"rule": two_active, "recover": 0.3}
    if "absent nodes" in troubles:
        rules["absent"] = absences(steps, rng.permutation(groups_of(nodes, nodes // 10)), rng)
    return rules | {"outside": outside}


def _lively(network, steps, rng, rules):
    """The states, with the chance from outside raised until the spreading stays alive."""
    while True:
        infected = spread(network, steps, rng, **rules)["infected"]
        if np.mean(infected[1:] & ~infected[:-1]) >= _ALIVE / (1 + ("run_length" in rules)):
            return infected
        rules["outside"] = rules["outside"] + 0.004


def random_case(seed, troubles=None):
    """(the `Case`, the names of its troubles), with none, one or two of them unless given."""
    rng = np.random.default_rng([seed, 2])
    drawn = _troubles(rng)
    troubles = drawn if troubles is None else tuple(troubles)
    if unknown := set(troubles) - set(TROUBLES):
        raise ValueError(f"no trouble is called {min(unknown)!r}")
    nodes, steps = np.exp(rng.uniform(np.log([30, 500]), np.log([200, 6000]))).astype(int).tolist()
    kind, directed, degree = rng.choice(_NETWORKS), bool(rng.random() < 0.3), rng.uniform(3, 7)
    network = random_network(kind, nodes, seed, degree=degree, directed=directed)
    if "no network" in troubles:
        network = no_links(nodes, directed)
    every = 2 if "coarse" in troubles else 1
    rules = _rules(troubles, network, steps * every, every, rng)
    infected = _lively(network, steps * every, rng, rules)[::every]

    if "unreported" in troubles:
        infected &= rng.random(infected.shape) >= rng.uniform(0.1, 0.3)
    if "noise" in troubles:
        infected ^= rng.random(infected.shape) < rng.uniform(0.01, 0.05)
    if "unrecorded nodes" in troubles:
        kept = np.sort(rng.permutation(nodes)[: round(nodes * rng.uniform(0.7, 0.9))])
        infected = infected[:, kept]
        network = fr.Duplex(physical=network.physical[kept][:, kept], directed=directed)
    options = {"directed": directed}
    if {"season", "seasonal contact"} & {*troubles} and rng.random() < 0.5:
        options["period"] = PERIOD // every
    series = series_of({"infected": infected}, rules.get("run_length", 0) // every)
    return Case(network, series, options), troubles
