"""The whole `simulate` call against a vectorised NumPy and SciPy simulator, on ER(4, 6)."""

from functools import cache

import numpy as np
import pytest

import fastrecon as fr
from bench import cases, numpy_simulator

TARGET_RATIO, SECOND_THREAD_TARGET = 8, 1.5
STEPS = {1000: 30_000, 100_000: 10_000}
# The baseline keeps a byte for each state, and every step costs it the same.
BASELINE_STEPS = {1000: 30_000, 100_000: 1000}
RATES = fr.Rates()

each_size = pytest.mark.parametrize("nodes", STEPS)


@cache
def network_of(nodes, tiny):
    return fr.random_duplex("er", 200 if tiny else nodes, degrees=(4, 6), seed=0)


def job(nodes):
    return f"Simulating both layers, N = {nodes:,}, {STEPS[nodes]:,} steps"


def activity(states):
    """The share of nodes that are active, and that change, in the last hundred steps."""
    return [np.mean(states[-100:]), np.mean(np.diff(states[-100:], axis=0))]


@each_size
def test_numpy(measure, tiny, nodes):
    network, steps = network_of(nodes, tiny), 200 if tiny else BASELINE_STEPS[nodes]
    theirs = measure(
        lambda: numpy_simulator.simulate(network, RATES, steps),
        group=job(nodes),
        label="NumPy and SciPy, 1 thread",
        baseline=True,
        warmup=False,
        scale=STEPS[nodes] / BASELINE_STEPS[nodes],
    )
    ours = cases.simulate(network, RATES, 200)
    for baseline, states in zip(theirs, (ours.aware, ours.infected), strict=True):
        assert activity(baseline) == pytest.approx(activity(states), abs=0.015)


@each_size
def test_fastrecon(measure, benchmark, tiny, nodes):
    network, steps = network_of(nodes, tiny), 200 if tiny else STEPS[nodes]
    cases.simulate(network, RATES, 16, threads=1)  # Load the kernels.
    measure(
        lambda: cases.simulate(network, RATES, steps, threads=1),
        group=job(nodes),
        label="fastrecon, 1 thread",
        target=TARGET_RATIO,
        rounds=3 if nodes > 1000 else 11,
        warmup=False,
    )
    node_steps = len(network.nodes) * steps
    benchmark.extra_info["million node-steps/s"] = node_steps / benchmark.stats.stats.median / 1e6


@pytest.mark.parametrize("threads", [1, 2])
def test_a_second_thread(measure, tiny, threads):
    nodes = max(STEPS)
    network, steps = network_of(nodes, tiny), 200 if tiny else STEPS[nodes]
    cases.simulate(network, RATES, 16, threads=threads)
    measure(
        lambda: cases.simulate(network, RATES, steps, threads=threads),
        group=f"The simulator's second thread, N = {nodes:,}",
        label=f"{threads} thread{'s' * (threads > 1)}",
        warmup=False,
        **({"baseline": True} if threads == 1 else {"target": SECOND_THREAD_TARGET}),
    )
