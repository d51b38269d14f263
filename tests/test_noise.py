"""Noise that shows in the lengths of one state's spells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from bench import misfit, trouble
from fastrecon.noise import noise_in_spells, own_patterns

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

SIZE = {"nodes": 60, "steps": 1500}


@given(seed=st.integers(0, 2**32), missing=st.sampled_from([0, 0.1]), steps=st.integers(2, 5))
def test_patterns_equal_the_obvious_version(seed, missing, steps):
    rng, run = np.random.default_rng(seed), np.arange(140) // 67
    on, gaps = (rng.random((140, 3)) < share for share in (0.4, missing))
    expected = np.zeros((3, 1 << steps), int)
    for first, node in np.ndindex(141 - steps, 3):
        span = slice(first, first + steps)
        if np.ptp(run[span]) == 0 and not gaps[span, node].any():
            expected[node, on[span, node] @ (1 << np.arange(steps))] += 1
    series = fr.Series(infected=np.ma.array(on, mask=gaps), run=run)
    assert np.array_equal(own_patterns(series, "infected", steps, 1000), expected)


@pytest.mark.parametrize("known", [False, True])
def test_noise_on_one_layer_is_measured_and_undone(known):
    case = trouble.noisy_layer(0)
    result = fr.reconstruct(case.series, network=case.network if known else None)
    assert result.physical.noise == pytest.approx(0.05, abs=0.01)
    assert np.nanmedian(result.rates.infect) == pytest.approx(0.15, abs=0.01)
    assert np.nanmedian(result.rates.recover) == pytest.approx(0.4, abs=0.01)
    assert (result.physical.spontaneous or 0) < 0.015


@pytest.mark.parametrize("name", ["season", "incubation"])
def test_it_shows_under_a_drive_or_a_delay(name):
    series = misfit.case(name, "er", 0, **SIZE)[1].with_noise(0.05)
    assert noise_in_spells(series, "infected") == pytest.approx(0.05, abs=0.01)


def lognormal_spells():
    rng = np.random.default_rng(0)
    lengths = np.stack(
        [rng.geometric(0.1, (60, 500)), np.ceil(rng.lognormal(0.5, 1, (60, 500)))], 2
    )
    rows = [np.repeat(np.arange(1000) % 2, own.astype(int).ravel())[:1500] for own in lengths]
    return fr.Series(infected=np.transpose(rows))


def test_other_troubles_are_not_taken_for_noise():
    names = ["clean", "coarse", "unreported", "immunity", "season", "threshold"]
    cases = {name: misfit.case(name, "er", 0, **SIZE)[1] for name in names}
    cases |= {rule: misfit.imitation(rule, 0, **SIZE)[1] for rule in ("voter", "glauber")}
    cases["cycle"] = fr.Series(infected=trouble.shared_cycle(0).series.states["flu"])
    cases["long spells"] = lognormal_spells()
    assert [name for name, series in cases.items() if noise_in_spells(series, "infected")] == []


@pytest.mark.parametrize("known", [False, True])
def test_short_spells_that_neighbours_cause_are_no_noise(known):
    network = trouble.spreading.random_network("er", 60, 0, degree=10, directed=True)
    rng, incoming = np.random.default_rng(0), network.physical.T.astype(float)
    left, states = np.zeros(60, int), []
    for draws in rng.random((900, 2, 60)):
        caught = (left == 0) & (draws[0] > 0.999 * 0.93 ** (incoming @ (left > 0)))
        lengths = np.where(draws[1] < 0.4, 1, rng.geometric(0.25, 60))
        states.append((left := np.where(caught, lengths, np.maximum(left - 1, 0))) > 0)
    series, options = fr.Series(infected=np.array(states)), {"network": network} if known else {}
    assert noise_in_spells(series, "infected") > 0.005
    assert fr.reconstruct(series, directed=True, **options).physical.noise == 0
