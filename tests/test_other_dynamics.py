"""From a series of any dynamics to its layers, its couplings and a forecast."""

import pickle

import numpy as np
import pytest

import fastrecon as fr
from bench.four_layers import DEGREES, FOUR
from fastrecon.channels import Observations
from tests.simulation import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

CONTACTS = fr.Duplex(physical=fr.random_duplex("er", 150, degrees=(4, 6), seed=0).physical)


def f1_scores(result, truth):
    return [scores.f1 for scores in fr.evaluate(result, truth).values()]


def factors_of(dynamics):
    return {
        (name, rate, other): factor
        for name, state in dynamics.states.items()
        for rate in ("spread", "decay")
        for other, factor in getattr(state, f"{rate}_if").items()
    }


@pytest.fixture(scope="module")
def four():
    truth = fr.random_multiplex("er", 150, degrees=DEGREES, seed=0)
    return truth, fr.simulate(truth, dynamics=FOUR, steps=15_000)


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_four_layers_and_their_couplings_are_learned_and_forecast(four, method):
    truth, series = four
    result = fr.reconstruct(series, method=method)
    assert min(f1_scores(result, truth)) >= 0.98
    found = {coupling[:3]: coupling.factor for coupling in result.couplings}
    assert found == factors_of(result.dynamics) == pytest.approx(factors_of(FOUR), rel=0.03)
    assert "masks multiplies the spread of flu by 0." in repr(result)
    forecast = fr.simulate(result.network, result.rates, steps=3000, seed=1)
    for name, state in FOUR.states.items():
        assert np.nanmedian(result.rates[f"{name}_spread"]) == pytest.approx(state.spread, abs=0.01)
        assert np.nanmedian(result.rates[f"{name}_decay"]) == pytest.approx(state.decay, abs=0.01)
        assert forecast.states[name].mean() == pytest.approx(series.states[name].mean(), abs=0.01)


def test_a_state_that_is_seldom_recorded_costs_the_others_nothing(four):
    truth, series = four
    states = dict(series[:3000].states)
    states["fear"] = np.ma.array(states["fear"], mask=np.arange(3000 * 150) // 150 % 100 > 0)
    result = fr.reconstruct(fr.Series(states=states), network=truth)
    (masks,) = (each for each in result.couplings if each[:3] == ("flu", "spread", "masks"))
    assert masks.factor == pytest.approx(0.5, abs=0.02) and masks.error < 0.01


def test_the_strongest_couplings_get_channels_also_on_a_worker(four):
    observations = pickle.loads(pickle.dumps(Observations(four[1], FOUR)))
    assert observations.dynamics == FOUR
    assert observations.layers["flu"].channels == ("flu_spread", "flu_spread_masks")
    assert Observations(four[1]).layers["fear"].channels == ("fear_spread",)


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_two_states_that_nearly_bar_a_third(method):
    entries = {name: {"spread": 0.15, "decay": 0.7, "outside": 0.1} for name in "abc"}
    entries["c"] |= {"spread": 0.5, "outside": 0.002, "spread_if": {"a": 0, "b": 0.1}}
    truth = fr.random_multiplex("er", 40, degrees={"a": 3, "b": 3, "c": 8}, seed=0)
    series = fr.simulate(truth, dynamics=entries, steps=10_000)
    assert len(Observations(series).layers["c"].channels) == 4
    result = fr.reconstruct(series, method=method)
    assert min(f1_scores(result, truth)) >= 0.98
    assert result.dynamics.states["c"].spread_if == pytest.approx({"a": 0, "b": 0.1}, abs=0.01)


@pytest.mark.parametrize("relation", ["spread_if", "excludes", "implies"])
def test_twelve_states_need_no_large_table(relation):
    names = [f"s{number}" for number in range(12)]
    entries = {name: {"spread": 0.2, "decay": 0.7, "outside": 0.02} for name in names}
    entries["s0"][relation] = (
        dict.fromkeys(names[1:], 0.9) if relation == "spread_if" else names[1:]
    )
    truth = fr.random_multiplex("er", 12, degrees=dict.fromkeys(names, 3), seed=0)
    series = fr.simulate(truth, dynamics=entries, steps=600)
    observations = Observations(series, fr.Dynamics(entries))
    for data in observations.layers.values():
        assert len(data.channels) <= 4 and len(observations.histories_for(data.table).cells) <= 6
    rates = fr.reconstruct(series, method="meanfield").rates
    assert np.nanmedian(rates["s0_decay"]) == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("wane", [None, 0.05])
def test_outbreaks_with_immunity(wane):
    dynamics, rng = fr.Dynamics.sirs(infect=0.3, recover=0.4, wane=wane), np.random.default_rng(0)
    states = naive.outbreaks(CONTACTS, dynamics, runs=300, steps=25, seeds=3, rng=rng)
    series = fr.Series(**states, run=np.arange(300).repeat(25))
    result = fr.reconstruct(series)
    assert f1_scores(result, CONTACTS)[0] >= 0.98
    assert np.nanmedian(result.rates.infect) == pytest.approx(0.3, abs=0.02)
    assert np.nanmedian(result.rates.recover) == pytest.approx(0.4, abs=0.02)
    # Noise must not pass for waning immunity, nor hide it.
    for each in (result, fr.reconstruct(series.with_noise(0.02), network=CONTACTS)):
        assert each.dynamics.states["recovered"].decay == pytest.approx(wane, abs=0.005)
    assert fr.simulate(result.network, result.rates, steps=9).recovered.any()


def test_states_that_share_a_layer_and_exclude_each_other():
    strain = {"layer": "physical", "spread": 0.15, "decay": 0.7, "outside": 0.03}
    dynamics = fr.Dynamics(old=strain | {"excludes": "new"}, new=strain)
    series = fr.simulate(CONTACTS, dynamics=dynamics, steps=3000)
    result = fr.reconstruct(series, dynamics=dynamics, network=CONTACTS)
    assert list(result.layers) == ["physical:old", "physical:new"]
    for state in result.dynamics.states.values():
        assert (state.spread, state.decay, state.outside) == pytest.approx(
            (0.15, 0.7, 0.03), abs=0.006
        )


def test_a_forecast_takes_a_result_with_unknown_rates():
    series = fr.simulate(fr.Duplex(np.zeros((20, 20)), np.eye(20, k=10)), steps=900, outside=0.1)
    result = fr.reconstruct(series)
    assert np.isnan(result.rates.inform).all()
    forecast = fr.simulate(result.network, result.rates, steps=2000)
    assert forecast.infected.mean() == pytest.approx(series.infected.mean(), abs=0.02)


def test_a_checkpoint_tells_jobs_apart(tmp_path):
    series = fr.simulate(fr.random_duplex("er", 12, seed=0), steps=300)
    options = {"method": "meanfield", "checkpoint": tmp_path}
    fr.reconstruct(series, **options)
    fr.reconstruct(series, dynamics="uau-sis", linked=[], **options)
    apart = fr.Dynamics(aware={"layer": "virtual"}, infected={"layer": "physical"})
    for name, change in {"dynamics": {"dynamics": apart}, "known": {"linked": [(0, 1)]}}.items():
        with pytest.raises(fr.InputError, match=name):
            fr.reconstruct(series, **options, **change)
