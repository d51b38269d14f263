import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import fastrecon as fr
from fastrecon.kernels.random import key_for
from fastrecon.simulation import driver, stepping
from fastrecon.simulation.wiring import wire
from tests.simulation import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

RATE_NAMES = ("inform", "forget", "infect", "infect_aware", "recover")


def directed_duplex(nodes, degree, rng):
    """Random one-way links, with a hub that hears everyone and another that infects everyone."""
    virtual, physical = rng.random((2, nodes, nodes)) < degree / nodes
    virtual[:, 0] = physical[-1] = True
    links = ~np.eye(nodes, dtype=bool)
    return fr.Duplex(virtual=virtual & links, physical=physical & links, directed=True)


def random_rates(nodes, rng):
    return fr.Rates(**{name: rng.uniform(0.2, 0.8, nodes) for name in RATE_NAMES})


def assert_equals_naive(net, rates, steps, seed, outside=0.0):
    series = fr.simulate(net, rates, steps=steps, seed=seed, outside=outside)
    order, _ = wire([net.physical, net.virtual], 1)
    uniform = naive.draws(key_for(seed, driver._SIMULATION), steps, order, 2)[:, 1:]
    before = series.aware[:-1], series.infected[:-1]
    # A draw within float32's rounding of its chance may fall either way.
    low, high = (
        np.array(naive.next_states(net, rates, *before, uniform * (1 + slack), outside))
        for slack in (-1e-5, 1e-5)
    )
    sure = (low == high).all(axis=0) & (np.diff(series.run) == 0)[:, None]
    assert np.array_equal(np.array([series.aware[1:], series.infected[1:]])[:, sure], low[:, sure])
    return sure.mean()


@given(
    nodes=st.sampled_from([2, 3, 63, 64, 65, 128, 513, 700]),
    steps=st.sampled_from([2, 64, 65, 130]),
    degree=st.sampled_from([0, 1, 6]),
    seed=st.integers(0, 2**70),
    per_node=st.booleans(),
    outside=st.sampled_from([0.0, 0.05]),
)
def test_every_step_equals_the_obvious_version(nodes, steps, degree, seed, per_node, outside):
    rng = np.random.default_rng(seed)
    rates = random_rates(nodes, rng) if per_node else fr.Rates()
    outside = rng.uniform(0, outside, nodes) if per_node else outside
    assert assert_equals_naive(directed_duplex(nodes, degree, rng), rates, steps, seed, outside) > 0


@pytest.mark.parametrize(("model", "nodes", "steps"), [("er", 100, 9000), ("ba", 20_000, 12)])
def test_long_and_large_runs_equal_the_obvious_version(model, nodes, steps):
    net = fr.random_duplex(model, nodes, degrees=(4, 6), seed=1)
    assert assert_equals_naive(net, fr.Rates(), steps, seed=3) > 0.99


def deviations(series, net, rates, outside):
    """For each of the nine transitions, its count less the expected one, in standard errors."""
    states, within_run = naive.labels(series), (np.diff(series.run) == 0)[:, None]
    chances = naive.nine_probabilities(net, rates, series.aware[:-1], series.infected[:-1], outside)
    for (before, after), chance in chances.items():
        at_risk = (states[:-1] == before) & within_run
        chance = chance[at_risk]
        surplus = (states[1:][at_risk] == after).sum() - chance.sum()
        yield surplus / np.sqrt((chance * (1 - chance)).sum())


@pytest.mark.parametrize("varied", [False, True])
def test_the_nine_transitions_have_the_papers_probabilities(varied):
    rng = np.random.default_rng(0)
    net, rates, outside = fr.random_duplex("er", 200, seed=0), fr.Rates(forget=0.6), 0.0
    if varied:
        net, rates, outside = directed_duplex(200, 4, rng), random_rates(200, rng), 0.02
    series = fr.simulate(net, rates, steps=4000, outside=outside)
    assert max(map(abs, deviations(series, net, rates, outside))) < 4
    for name in RATE_NAMES:  # The test would notice any rate that was 3% off.
        wrong = fr.Rates(**{**vars(rates), name: getattr(rates, name) * 0.97})
        assert max(map(abs, deviations(series, net, wrong, outside))) > 4


def test_draws_are_independent_across_nodes_steps_and_seeds():
    net = fr.Duplex(physical=sparse.csr_array((130, 130)))
    coins = [
        fr.simulate(net, fr.Rates(recover=0.5), steps=20_000, seed=seed, outside=0.5).infected
        for seed in (0, 1)
    ]
    flips = np.hstack([np.diff(each, axis=0) for each in coins])
    columns = np.hstack([flips[1:], flips[:-1]])
    correlations = np.corrcoef(columns.T, dtype=np.float32)[np.triu_indices(columns.shape[1], 1)]
    scores = correlations * np.sqrt(len(columns))
    assert np.abs(scores).max() < stats.norm.isf(1e-3 / len(scores))
    assert scores.std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("layer", "state", "spread", "decay"),
    [("virtual", "aware", "inform", "forget"), ("physical", "infected", "infect", "recover")],
)
def test_one_layer_is_plain_sis_on_its_own_rates(layer, state, spread, decay):
    links = fr.random_duplex("er", 200, seed=0).physical
    rates = fr.Rates(**{spread: 0.25, decay: 0.55})
    series = fr.simulate(fr.Duplex(**{layer: links}), rates, steps=2000)
    assert list(series.bits) == [state]
    active = getattr(series, state)
    neighbours = active[:-1].astype(int) @ links.astype(int)
    assert 1 - active[1:][active[:-1]].mean() == pytest.approx(0.55, abs=0.005)
    for count in range(4):
        exposed = ~active[:-1] & (neighbours == count)
        assert active[1:][exposed].mean() == pytest.approx(1 - 0.75**count, abs=0.01)


def test_infection_follows_a_link_from_source_to_target():
    chain = fr.Duplex(physical=np.eye(5, k=1), directed=True)
    rates = fr.Rates(infect=1, recover=1)
    series = fr.simulate(chain, rates, steps=5, initial=[1], restart=False)
    assert np.array_equal(series.infected, np.eye(5, k=1))


def test_threads_and_call_lengths_do_not_change_the_series(monkeypatch):
    rng = np.random.default_rng(0)
    net, rates = fr.random_duplex("ba", 3000, seed=0), random_rates(3000, rng)
    expected = naive.labels(fr.simulate(net, rates, steps=600, runs=2, threads=1))

    monkeypatch.setattr(driver, "WORDS_PER_THREAD", 1)
    monkeypatch.setattr(driver, "_WORDS_PER_CALL", 1)
    advance, used = stepping.advance, set()
    monkeypatch.setattr(stepping, "advance", lambda n, *rest: (used.add(n), advance(n, *rest)))
    for threads in (2, 3, 40):
        series = fr.simulate(net, rates, steps=600, runs=2, threads=threads)
        assert np.array_equal(naive.labels(series), expected)
    assert used == {1, 2, 3, 40}


def test_a_longer_series_begins_with_the_shorter_one():
    net = fr.random_duplex("er", 70, seed=0)
    short, long = (naive.labels(fr.simulate(net, steps=steps)) for steps in (100, 5000))
    assert np.array_equal(short, long[:100])
