"""Results with known mistakes, built without an estimator."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr
from fastrecon.rates import Coupling, Goodness
from fastrecon.result import Checks, Diagnostics, Layer, Misfit


def layer_of(name, nodes, scores, *, method="bayes", directed=False, status=None, **known):
    """A layer whose links are the pairs that score at least 0.5."""
    scores = csr_array(scores, dtype=float)
    joined = scores if directed else (scores + scores.T) / 2
    status = np.array(["ok"] * len(nodes) if status is None else status)
    flips = np.select([status == "ok", status == "underdetermined"], [900, 12], 0)
    if method == "bayes":
        known = {"expected_false": 0.0, "expected_missed": 0.0, **known}
    return Layer(
        name=name,
        nodes=tuple(nodes),
        method=method,
        directed=directed,
        scores=scores,
        adjacency=csr_array(joined >= 0.5),
        diagnostics=Diagnostics(3 * flips, flips, status),
        thresholds=np.full(len(nodes), 0.5),
        **known,
    )


def result_of(*layers, steps=200):
    first = layers[0]
    rates = {"infect": np.linspace(0.3, 0.5, len(first.nodes))}
    return fr.Result(
        layers={layer.name: layer for layer in layers},
        rates=fr.Rates.estimated(rates),
        nodes=first.nodes,
        method=first.method,
        directed=first.directed,
        seed=0,
        steps=steps,
    )


def nearly_right(truth, *, method="bayes", lacking=0):
    """Each true link scores from 0.45 to 1. The first `lacking` nodes lack data, half wholly."""
    rng = np.random.default_rng(0)
    status = np.full(len(truth.nodes), "ok", dtype="U15")
    status[:lacking] = "underdetermined"
    status[: lacking // 2] = "undetermined"
    layers = []
    for name, links in truth.layers.items():
        scores = csr_array(links, dtype=float, copy=True)
        scores.data = rng.uniform(0.45, 1, scores.nnz)
        options = {"method": method, "directed": truth.directed, "status": status}
        layers.append(layer_of(name, truth.nodes, scores, **options))
    return result_of(*layers)


def with_everything(names=("rumour", "masks", "flu"), nodes="abcd", steps=200):
    """A result in which every optional field is filled. The last layer's links were given."""
    ring = np.roll(np.eye(len(nodes)), 1, axis=1)
    checks = Checks(
        held_out_gain=0.125,
        held_out_error=0.01,
        decoy_links=0.5,
        period=52,
        adaptations=("drive", "delay"),
        misfits=(Misfit("coarse", f"{names[0]} is sampled too coarsely.", "Record more often."),),
    )
    drive = np.append(np.arange(steps - 1) % 52 / 512, np.nan)
    fitted = {"checks": checks, "drive": drive, "delays": np.array([0, 0.25, 0.5, 0.25])}
    layers = [layer_of(name, nodes, 0.875 * (ring + ring.T), **fitted) for name in names[:-1]]
    fit = Goodness(0.25, 0.0, np.nan)
    layers.append(layer_of(names[-1], nodes, ring + ring.T, given=True, fit=fit))
    entries = {name: {"spread": 0.25, "decay": 0.5} for name in names}
    entries[names[-1]]["spread_if"] = {names[0]: 0.5}
    dynamics = fr.Dynamics(entries)
    rates = {rate: np.full(len(nodes), 0.25) for rate in dynamics.meanings()}
    return replace(
        result_of(*(replace(layer, state=layer.name) for layer in layers), steps=steps),
        dynamics=dynamics,
        rates=fr.Rates.estimated(rates, dynamics),
        rate_errors={rate: values / 8 for rate, values in rates.items()},
        overall=dict.fromkeys(rates, (0.25, 0.0125)),
        couplings=(Coupling(names[-1], "spread", names[0], 0.5, 0.02),),
    )


def with_answers(nodes="abcd", steps=200, *, family="flip", directed=False):
    """One ring, with strengths, causes, groups, pair effects, parameters and positions.

    Link k, from node k to the next, has the strength (k + 1) / 64 modulo 1, and back 1 / 32 more.
    """
    size, nodes = len(nodes), tuple(nodes)
    ends = np.arange(size), (np.arange(size) + 1) % size
    ring = csr_array((np.ones(size), ends))
    strengths = csr_array(((np.arange(size) % 60 + 1) / 64, ends))
    if not directed:
        ring, strengths = ring + ring.T, csr_array(strengths + (strengths + ring / 32).T)
    checks = Checks(
        held_out_gain=0.125,
        adaptations=("hidden causes", "own lags"),
        family=family,
        size=8.0 if family == "negative binomial" else None,
        max_lag=32,
        same_step=0.125,
    )
    layer = layer_of(
        "physical",
        nodes,
        ring,
        directed=directed,
        state="infected",
        checks=checks,
        delays=np.array([0.125, 0.5, 0.375]),
        strengths=strengths,
        strength_errors=strengths / 8,
        caused=10.0 * np.arange(size),
        groups=(nodes[:3], nodes[:1:-1]),
        pair_effects={"distance": (-1.5, 0.25), "mobility": (0.125, 0.5)},
        parameters={
            "outside": np.full(size, 0.5),
            "own_past": np.full(size, 0.25),
            "own_delays": np.array([0.0, 1.0]),
            "origin/day": np.array(np.datetime64("2020-03-01")),
            "terms": np.array(["drive", "北京"]),
        },
    )
    turn = np.arange(size) / size
    positions = np.column_stack([10 + 4 * turn, 45 + 16 * turn * (1 - turn)])
    result = replace(result_of(layer, steps=steps), positions=positions, geographic=True)
    return result if family == "flip" else replace(result, rates=fr.Rates.estimated({}))


def coin_flips(nodes, steps=200):
    infected = np.random.default_rng(0).random((steps, len(nodes))) < 0.3
    return fr.Series(aware=infected | np.roll(infected, 1, 0), infected=infected, nodes=nodes)
