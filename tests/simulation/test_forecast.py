"""Simulations that go on from a result."""

from dataclasses import replace

import numpy as np
import pytest

import fastrecon as fr
from tests.made_up import with_answers

RING = fr.Duplex(physical=np.roll(np.eye(8), 1, axis=1))


def changed(result, period=None, **fields):
    checks = replace(result.physical.checks, period=period)
    return replace(result, layers={"physical": replace(result.physical, checks=checks, **fields)})


def of_counts(**fields):
    result = with_answers(family="negative binomial", steps=203, directed=True)
    return changed(result, **{"delays": np.array([0, 0.5, 0.5])} | fields)


def test_weight_at_lag_0_moves_to_lag_1():
    with pytest.warns(fr.DataWarning, match="25.0% .* moved to lag 1"):
        moved = fr.simulate(RING, steps=200, outside=0.1, delay=[0.25, 0.25, 0.5])
    assert moved == fr.simulate(RING, steps=200, outside=0.1, delay=[0, 0.5, 0.5])


@pytest.mark.parametrize("lag", [1, 3])
def test_flips_go_on_in_the_phase_of_the_recording(lag):
    drive = 1.0 * (np.arange(203) % 10 == 6)  # So flips show in rows 7, 17, and so on.
    result = changed(with_answers(steps=203), 10, drive=drive, delays=np.eye(4)[lag])
    rates = fr.Rates(infect=0, recover=1)
    series = fr.simulate(replace(result, rates=rates), steps=50, runs=2, initial=[])
    rows = np.flatnonzero(series.infected.any(axis=1))
    assert (202 + rows % 25).tolist() == [207, 217, 207, 217]


def test_states_take_the_results_lags_unless_others_are_given():
    result = changed(with_answers(directed=True), delays=np.eye(4)[3])
    result = replace(result, rates=fr.Rates(infect=1, recover=0))
    for delay, waits in ((None, [0, 3, 6, 9]), (2, [0, 2, 4, 6])):
        series = fr.simulate(result, steps=12, initial=["a"], delay=delay)
        assert series.infected.argmax(axis=0).tolist() == waits


@pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
def test_a_fitted_season_is_continued():
    season = 0.002 + 0.2 * ((1 + np.sin(2 * np.pi * np.arange(1100) / 20)) / 2) ** 3
    net, rates = fr.Duplex(physical=fr.random_duplex(nodes=30).virtual), fr.Rates(infect=0.1)
    whole = fr.simulate(net, rates, steps=1100, outside=season)
    result = fr.reconstruct(whole[:907], period=20)
    futures = fr.simulate(result, steps=194 * 30, runs=30, initial=whole.infected[906])
    forecast, real = (
        futures.infected.reshape(30, 194, 30).mean((0, 2)),
        whole.infected[906:].mean(1),
    )
    assert np.corrcoef(forecast, real)[0, 1] > 0.7
    assert forecast.mean() == pytest.approx(real.mean(), rel=0.15)


def test_counts_take_the_whole_fitted_model():
    result = of_counts(period=10, drive=3.0 * (np.arange(203) % 10 == 6))
    layer, past = result.physical, {"infected": np.arange(8).reshape(2, 4)}
    parameters = layer.parameters | {"own_delays": layer.delays}
    result = changed(result, 10, parameters=parameters)
    by_hand = fr.simulate(
        result.network,
        steps=60,
        runs=2,
        initial=past,
        counts=True,
        strengths=layer.strengths,
        own_past=0.25,
        outside=0.5 * 10 * ((202 + np.arange(60) % 30) % 10 == 6),
        delay=layer.delays,
        size=8,
    )
    assert fr.simulate(result, steps=60, runs=2, initial=past) == by_hand
    assert (
        not fr.simulate(result, steps=60, outside=0, initial=[0, 0, 0, 1])[30:]
        .counts["infected"]
        .any()
    )


@pytest.mark.parametrize("recurring", [False, True])
def test_the_own_past_has_lags_of_its_own(recurring):
    result = of_counts(delays=np.eye(6)[5])
    parameters = {"outside": np.zeros(4), "own_past": np.ones(4), "own_delays": np.eye(4)[3]}
    result = changed(result, parameters=parameters | {"recurring": np.array(recurring)})
    series = fr.simulate(result, steps=6, initial=[5000, 0, 0, 0])
    assert series.recurring == recurring
    assert np.argwhere(series.counts["infected"]).tolist() == [[0, 0], [3, 0], [5, 1]]


def test_a_result_of_states_makes_no_counts():
    with pytest.raises(fr.InputError, match=r"pass result\.network"):
        fr.simulate(with_answers(), steps=10, counts=True)
