"""Other dynamics, delays, and outside chances that change."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import fastrecon as fr
from fastrecon.kernels.random import key_for
from fastrecon.simulation import driver, stepping
from fastrecon.simulation.wiring import wire
from tests.simulation import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

NET = fr.random_duplex("er", 100, seed=0)
UNLINKED = fr.Duplex(physical=np.zeros((70, 70)))


@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), nodes=st.sampled_from([5, 64, 130, 600]))
def test_every_step_of_a_random_description_equals_the_obvious_version(seed, nodes):
    rng, steps = np.random.default_rng(seed), 24
    dynamics = naive.random_dynamics(rng, nodes)
    net = fr.Multiplex({name: rng.random((nodes, nodes)) < 4 / nodes for name in "xyz"})
    initial = dict.fromkeys(dynamics.states, 0.3)
    series = fr.simulate(net, dynamics=dynamics, steps=steps, seed=seed, runs=2, initial=initial)
    states, entries = {name: series.states[name] for name in dynamics.order}, dynamics.to_dict()
    assert np.all(naive.is_possible(entries, states))
    assert all(map(np.array_equal, naive.with_implied(entries, states).values(), states.values()))

    empty = csr_array((nodes, nodes))
    order, _ = wire([net.layers.get(dynamics.states[name].layer, empty) for name in states], 1)
    uniform = naive.draws(key_for(seed, driver._SIMULATION), steps, order, len(states))[:, 1:]
    before = {name: rows[:-1] for name, rows in states.items()}
    # A draw within float32's rounding of its chance may fall either way.
    low, high = (
        np.array([naive.step(net, dynamics, before, uniform * scale)[name] for name in states])
        for scale in (1 - 1e-5, 1 + 1e-5)
    )
    sure = (low == high).all(axis=0) & (np.diff(series.run) == 0)[:, None]
    assert sure.mean() > 0.9
    assert np.array_equal(np.array(list(states.values()))[:, 1:][:, sure], low[:, sure])


def fingerprint(layers):
    """Of a series with restarts, on a network that needs no random numbers."""
    nodes = np.arange(700)
    links = {
        "virtual": (nodes[:, None] * 7 + nodes * nodes) % 211 < 1,
        "physical": (nodes[:, None] ** 2 + nodes * 13) % 331 < 2,
    }
    rates = fr.Rates(infect=0.05 + nodes % 7 / 32, infect_aware=0.125)
    series = fr.simulate(
        fr.Duplex(**{x: links[x] for x in layers}), rates, steps=600, seed=5, runs=3
    )
    rows = [getattr(series, state) for state in series.bits]
    return hashlib.sha256(np.array(rows).tobytes() + series.run.tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        (["virtual", "physical"], "d15d1ef80c84c6eb"),
        (["virtual"], "1d661b1ae98f093f"),
        (["physical"], "6ec2e3c19cea34b8"),
    ],
)
def test_a_seed_gives_the_series_of_the_first_release(layers, expected):
    assert fingerprint(layers) == expected


def test_a_new_model_compiles_nothing():
    fr.simulate(NET, steps=9, threads=1)
    builds = len(stepping.advance.serial.signatures)
    dynamics = fr.Dynamics.sirs(infect=np.linspace(0, 1, 100))
    fr.simulate(NET, dynamics=dynamics, steps=9, delay=3, outside=np.ones(9), threads=1)
    assert len(stepping.advance.serial.signatures) == builds == 1


def test_rates_overrule_the_dynamics_by_name():
    named = fr.simulate(NET, fr.Rates(infect=0.2, recover=0.3), dynamics="SIR", steps=99)
    assert named == fr.simulate(NET, dynamics=fr.Dynamics.sir(infect=0.2, recover=0.3), steps=99)
    assert named != fr.simulate(NET, dynamics="sir", steps=99)


def test_an_outbreak_lasts_while_anyone_is_exposed_or_infected():
    seir = fr.Dynamics(
        exposed={"layer": "physical", "by": "ill", "spread": 0.2, "decay": 0.2, "becomes": "ill"}
        | {"excludes": "immune"},
        ill={"decay": 0.9, "becomes": "immune"},
        immune={},
    )
    series = fr.simulate(NET, dynamics=seir, steps=2000, initial=[0])
    exposed, ill = (series.states[name].any(axis=1) for name in ("exposed", "ill"))
    assert (exposed & ~ill).any() and ill[0] and series.run[-1] > 5
    assert np.array_equal(np.diff(series.run) == 1, ~(exposed | ill)[:-1])


@pytest.mark.parametrize("shape", [(900,), (900, 1), (900, 70)])
def test_the_outside_chance_of_a_step_acts_from_that_row_to_the_next(shape):
    outside = (np.random.default_rng(0).random(shape) < 0.3).astype(float)
    infected = fr.simulate(UNLINKED, steps=900, outside=outside).infected
    expected = np.broadcast_to(outside.reshape(900, -1), infected.shape)[:-1]
    assert np.array_equal(infected[1:][~infected[:-1]], expected[~infected[:-1]])


def test_each_state_can_have_its_own_outside_chance():
    series = fr.simulate(NET, steps=50, initial=0, outside={"aware": 0.5})
    assert series.aware[1].mean() == pytest.approx(0.5, abs=0.15) and not series.infected.any()


def test_a_fixed_delay_slows_each_hop_and_the_run_waits_for_it():
    chain = fr.Duplex(physical=np.eye(4, k=1), directed=True)
    series = fr.simulate(chain, fr.Rates(infect=1, recover=1), steps=11, initial=[0], delay=3)
    assert np.argwhere(series.infected).tolist() == [[0, 0], [3, 1], [6, 2], [9, 3]]
    assert not series.run.any()


@pytest.mark.parametrize("delay", [{2: 1, 3: 2, 5: 1}, [0, 0, 0.25, 0.5, 0, 0.25]])
def test_delays_are_drawn_from_their_weights(delay):
    series = fr.simulate(UNLINKED, fr.Rates(recover=1), steps=2000, outside=1, delay=delay)
    # A node is caught as soon as it has recovered, and only once while it waits.
    lags = np.concatenate([np.diff(np.flatnonzero(node)) - 1 for node in series.infected.T])
    assert np.bincount(lags) / len(lags) == pytest.approx([0, 0, 0.25, 0.5, 0, 0.25], abs=0.01)


def test_an_immune_node_does_not_incubate():
    sirs = fr.Dynamics.sirs(recover=1, wane=0.5)
    series = fr.simulate(UNLINKED, dynamics=sirs, steps=200, initial=0, outside=1, delay=4)
    steps, nodes = np.nonzero(series.infected)
    assert len(steps) > 1000
    assert not any(series.recovered[steps - lag, nodes].any() for lag in range(5))


def test_threads_do_not_change_a_series_with_delays(monkeypatch):
    net, options = fr.random_duplex("er", 2000, seed=0), {"steps": 600, "delay": range(1, 4)}
    options["outside"] = np.linspace(0, 0.1, 600)
    expected = fr.simulate(net, threads=1, **options)
    monkeypatch.setattr(driver, "WORDS_PER_THREAD", 1)
    assert fr.simulate(net, threads=2, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": "seir"}, "one of 'uau-sis'"),
        ({"dynamics": fr.Dynamics.sir(layer="work")}, "layer 'work', but the network has only"),
        ({"dynamics": fr.Dynamics.sir(infect="?")}, "infect is unknown"),
        ({"dynamics": {"a": {"layer": "virtual", "spread": 1}}, "rates": fr.Rates()}, "a_spread"),
        ({"rates": fr.Dynamics.sir()}, "pass it as dynamics="),
        ({"net": fr.Multiplex({"work": np.eye(3)})}, "say what spreads on the layers 'work'"),
        ({"outside": np.zeros((10, 3))}, r"shape \(10, 3\)"),
        ({"outside": {"ill": 0.1}}, "outside names the state 'ill'"),
        ({"delay": 0}, "delay must be a whole number"),
        ({"delay": 2.5}, "delay must be a whole number"),
        ({"delay": 10**9}, "from 1 to 10,000"),
        ({"delay": {2: -1}}, "weights"),
        ({"delay": []}, "weights"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.simulate(**{"net": NET, "steps": 10, **options})
