"""The estimators' input, and what noise does to it, against the table of docs/meanfield.md."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.kernels.bits import unpack
from fastrecon.noise import NoiseModel

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 65, 512, 600]), st.sampled_from([0, 0.2]))
def test_outcomes_follow_the_table(seed, steps, missing):
    rng = np.random.default_rng(seed)
    (aware, infected), gaps = rng.random((2, steps, 2)) < 0.5, rng.random((2, steps, 2)) < missing
    time, run = np.cumsum(rng.choice([1, 1, 1, 2], steps)), np.cumsum(rng.random(steps) < 0.1)
    series = fr.Series(
        aware=np.ma.array(aware, mask=gaps[0]),
        infected=np.ma.array(infected, mask=gaps[1]),
        time=time,
        run=run,
    )
    moves = ((np.diff(time) == 1) & (np.diff(run) == 0))[:, np.newaxis]
    a, a1, i, i1 = aware[:-1], aware[1:], infected[:-1], infected[1:]
    no_a, no_a1, no_i, no_i1 = gaps[0, :-1], gaps[0, 1:], gaps[1, :-1], gaps[1, 1:]
    table = {
        "virtual": [(~a & ~a1, ~a & a1 & ~i1, no_a | no_a1 | no_i1)],
        "physical": [
            (~a & ~i1, ~a & i1, no_a | no_i1),
            (a & ~i & ~i1, a & ~i & i1, no_a | no_i | no_i1),
        ],
    }
    for name, layer in Observations(series).layers.items():
        expected = np.array([[x & moves & ~gap, y & moves & ~gap] for x, y, gap in table[name]])
        found = unpack(layer.outcomes(0, 2), steps - 1)
        assert np.array_equal(found, expected.transpose(2, 3, 0, 1))
        assert np.array_equal(layer.counts, found.sum(axis=0))


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
def test_noise_shows_in_impossible_states_and_is_taken_out_of_the_rates(noise):
    rates = fr.Rates(forget=0.6, recover=0.7)
    series = fr.simulate(fr.random_duplex("er", 50, seed=0), rates, steps=20_000)
    model = NoiseModel(Observations(series.with_noise(noise, seed=0)))
    assert model.from_contradictions() == pytest.approx(noise, rel=0.03)
    medians = {name: np.nanmedian(rate) for name, rate in model.decay_rates(noise).items()}
    assert medians == pytest.approx({"forget": 0.6, "recover": 0.7}, abs=0.015)


def test_the_floor_is_the_share_of_stays_of_a_node_that_always_flips():
    series = fr.simulate(fr.Duplex(physical=np.zeros((2, 2))), steps=100_000, outside=1.0)
    observations = Observations(series.with_noise(0.1, seed=0))
    counts = observations.layers["physical"].counts
    floors = NoiseModel(observations).floors("physical", 0.1, slice(None))
    assert floors == pytest.approx(counts[..., 0] / counts.sum(axis=-1), abs=0.01)


def test_immunity_bars_infection_and_persistence_is_the_decay_reversed():
    rng = np.random.default_rng(0)
    infected, recovered = rng.random((2, 200, 3)) < 0.3
    layer = Observations(fr.Series(infected=infected, recovered=recovered)).layers["physical"]
    i, i1, r, r1 = infected[:-1], infected[1:], recovered[:-1], recovered[1:]
    for bits, expected in (
        (layer.outcomes(0, 3), [~i & ~r & ~i1 & ~r1, ~i & ~r & i1]),
        (layer.outcomes_of(np.arange(3), True)[:, -1:], [i & ~i1, i & i1]),
    ):
        assert np.array_equal(unpack(bits, 199)[:, :, 0], np.stack(expected, axis=-1))
    for_good = Observations(fr.Series(infected=infected), fr.Dynamics.si()).layers["physical"]
    assert not for_good.outcomes_of(np.arange(3), True)[:, -1].any()
