"""Four coupled layers: simulated against NumPy, and reconstructed against four single layers."""

from functools import cache

import numpy as np
import pytest

import fastrecon as fr
from bench import cases, numpy_simulator
from bench.four_layers import DEGREES, FOUR

STEPS = 15_000
# The baseline keeps a byte for each state, and every step costs it the same.
BASELINE_STEPS = {150: STEPS, 1000: STEPS, 100_000: 500}
SIMULATION_TARGET, RECONSTRUCTION_TARGET = 8, 1 / 1.5


@cache
def network_of(nodes, tiny):
    return fr.random_multiplex("er", 150 if tiny else nodes, degrees=DEGREES, seed=0)


def simulated(network, steps):
    return cases.simulate(network, None, steps, dynamics=FOUR, threads=1, restart=False)


@pytest.mark.parametrize("nodes", BASELINE_STEPS)
@pytest.mark.parametrize("who", ["NumPy and SciPy", "fastrecon"])
def test_simulation(measure, tiny, who, nodes):
    network, steps = network_of(nodes, tiny), 500 if tiny else STEPS
    job = {"group": f"Simulating four layers, N = {nodes:,}, {STEPS:,} steps", "warmup": False}
    ours = simulated(network, 500)
    if who == "fastrecon":
        measure(lambda: simulated(network, steps), label=who, target=SIMULATION_TARGET, **job)
        return
    sample = min(steps, BASELINE_STEPS[nodes])
    theirs = measure(
        lambda: numpy_simulator.simulate_coupled(network, FOUR, sample),
        label=who,
        baseline=True,
        scale=steps / sample,
        **job,
    )
    for name, states in theirs.items():
        assert states[100:].mean() == pytest.approx(ours.states[name][100:].mean(), abs=0.02)


@pytest.mark.parametrize("nodes", [150, 1000])
@pytest.mark.parametrize("together", [False, True])
def test_reconstruction(measure, report, tiny, together, nodes):
    network = network_of(nodes, tiny)
    series = simulated(network, 1000 if tiny else STEPS)
    job = {
        "group": f"Reconstructing four layers, N = {nodes:,}, {STEPS:,} steps",
        "rounds": 1 if tiny else 5,
    }
    if not together:
        singles = [fr.Series.from_bits(dict([each]), series.steps) for each in series.bits.items()]
        measure(
            lambda: list(map(fr.reconstruct, singles)), label="one by one", baseline=True, **job
        )
        return
    result = measure(
        lambda: fr.reconstruct(series),
        label="together, couplings learned",
        target=RECONSTRUCTION_TARGET,
        **job,
    )
    scores = [metrics.f1 for metrics in fr.evaluate(result, network).values()]
    ratios = [
        each.factor / getattr(FOUR.states[each.state], f"{each.rate}_if").get(each.given, 1)
        for each in result.couplings
    ]
    report(
        f"Four layers, N = {nodes:,}: lowest F1 {min(scores):.3f}; {len(ratios)} couplings found "
        f"(6 are true), within {np.abs(np.subtract(ratios, 1)).max():.1%}"
    )
