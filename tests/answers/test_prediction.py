import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastrecon as fr
from bench.test_answers import autoregression_of_each_node, chain_of_each_node, log_loss, log_score
from tests.scripts import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
TABLES = ["plain", "seasonal", "weekly"]


def cells_of(series):
    return {name: cells.astype(float) for name, cells in (series.states or series.counts).items()}


def like(series, cells, **options):
    kind = "counts" if series.counts else "states"
    return fr.Series(**{kind: cells}, node_by_time=False, **options)


def assert_calibrated(series, predicted, slack=0.01):
    """Among the cells of about one chance, that share is active."""
    for name, states in series.states.items():
        known = ~np.isnan(predicted[name]) & ~np.ma.getmaskarray(states)
        chances, states = predicted[name][known], np.ma.getdata(states)[known]
        for group in np.unique(groups := (chances * 10).astype(int)):
            own = groups == group
            error = 4 * np.sqrt(0.25 / own.sum())
            assert states[own].mean() == pytest.approx(chances[own].mean(), abs=slack + error)


def test_the_papers_model_is_predicted_as_the_truth_would(plain):
    series, predicted = plain.series, plain.result.predict(plain.series)
    aware, infected = series.aware[:-1], series.infected[:-1]
    escape = (1 - np.where(aware, 0.2, 0.4)) ** (
        infected @ plain.truth.physical.toarray().astype(int)
    )
    truth = np.where(infected, 0.2, 1 - 0.99 * escape)
    assert np.abs(predicted["infected"][1:] - truth).mean() < 0.015
    assert (predicted["aware"][1:] >= predicted["infected"][1:] - 1e-12).all()
    assert np.isnan(predicted["aware"][0]).all()
    assert_calibrated(series, predicted)


COUPLED = fr.Dynamics(
    masks={"spread": 0.15, "decay": 0.3, "outside": 0.02},
    flu={"spread": 0.25, "decay": 0.3, "spread_if": {"masks": 0.3}, "decay_if": {"masks": 2}},
)
RIVALS = fr.Dynamics(
    red={"spread": 0.3, "decay": 0.3, "outside": 0.02, "excludes": "blue"},
    blue={"spread": 0.35, "decay": 0.3, "outside": 0.02},
)


@pytest.mark.parametrize(
    ("dynamics", "how"),
    [
        (fr.Dynamics.sirs(recover=0.4, wane=0.3), "bayes"),
        (COUPLED, "bayes"),
        (COUPLED, "given"),
        (RIVALS, "bayes"),
        (fr.Dynamics.uau_sis(), "given"),
        (fr.Dynamics.uau_sis(), "meanfield"),
    ],
)
def test_the_chances_of_any_dynamics_are_calibrated(dynamics, how):
    layers = fr.random_duplex(nodes=30, degrees=(4, 4), seed=2).layers.values()
    network = fr.Multiplex(dict(zip(dynamics.layers, layers, strict=False)))
    series = fr.simulate(network, dynamics=dynamics, steps=5000, seed=2)
    options = {"network": network} if how == "given" else {"method": how}
    predicted = fr.reconstruct(series[:4000], dynamics=dynamics, **options).predict(series)
    assert_calibrated(series, predicted, slack=0.06 if how == "meanfield" else 0.015)
    for name in dynamics.layers.values():
        known = ~np.isnan(predicted[name][:, 0])  # A run begins where the spreading died out.
        states, chances = series.states[name], predicted[name][known]
        alone = log_loss(states[known], chain_of_each_node(states, 4000)[known], 4000)
        assert log_loss(states[known], chances, 4000) < alone


def test_noisy_states_are_predicted_as_they_are_recorded(plain):
    series = plain.series.with_noise(0.04)
    assert_calibrated(series, fr.reconstruct(series).predict(series), slack=0.04)


def test_unobserved_cells_are_predicted_and_bridged(plain):
    cells, rng = cells_of(plain.series), np.random.default_rng(0)
    for values in cells.values():
        values[rng.random(values.shape) < 0.1] = values[-1] = np.nan
    predicted = plain.result.predict(like(plain.series, cells))
    assert not np.isnan(predicted["aware"][1:]).any()
    assert_calibrated(plain.series, predicted, slack=0.04)


def test_a_season_and_immunity_are_foreseen(seasonal):
    series, layer = seasonal.series, seasonal.result.physical
    assert {"drive", "own past"} <= set(layer.checks.adaptations)
    predicted = seasonal.result.predict(series)
    assert_calibrated(series, predicted, slack=0.03)
    states, chances = series.infected, predicted["infected"]
    assert np.corrcoef(states[1500:].mean(axis=1), chances[1500:].mean(axis=1))[0, 1] > 0.75
    alone = log_loss(states, chain_of_each_node(states, 1500), 1500)
    assert log_loss(states, chances, 1500) < 0.85 * alone


def test_counts_are_predicted_better_than_by_each_node_alone(weekly):
    counts = weekly.series.counts["infected"]
    means = weekly.result.predict(weekly.series)["infected"]
    assert means[1200:].mean() == pytest.approx(counts[1200:].mean(), rel=0.03)
    alone = autoregression_of_each_node(counts, 1200)
    assert log_score(counts, means, 1200) < log_score(counts, alone, 1200) - 0.05


def test_events_are_predicted_step_by_step(events):
    counts = events.series.counts["infected"][1:]
    means = events.result.predict(events.series)["infected"][1:]
    assert means.sum() == pytest.approx(counts.sum(), rel=0.05)
    assert np.average(means, weights=counts) > 3 * means.mean()


@pytest.mark.parametrize("each", TABLES, indirect=True)
@pytest.mark.parametrize("change", ["shuffled", "unobserved", "cut"])
def test_later_rows_move_no_prediction(each, change):
    """With gaps of both kinds, and a second run, which terms might take in as a whole."""
    rng, cut = np.random.default_rng(0), 333
    cells = {name: values[:600] for name, values in cells_of(each.series).items()}
    for values in cells.values():
        values[rng.random(values.shape) < 0.03] = np.nan
    rows = np.arange(600)
    times = {"time": rows + 50 * (rows >= cut - 1) + 7 * (rows > 100), "run": rows // 500}
    before = each.result.predict(like(each.series, cells, **times))
    for values in cells.values():
        values[cut:] = np.nan if change == "unobserved" else values[: cut - 1 : -1].copy()
    changed = like(each.series, cells, **times)
    after = each.result.predict(changed[: cut + 1] if change == "cut" else changed)
    for name, values in after.items():
        assert np.allclose(values[: cut + 1], before[name][: cut + 1], 1e-6, 0, equal_nan=True)
        assert np.flatnonzero(np.isnan(values[: cut + 1]).any(axis=1)).tolist() == [0, 101, cut - 1]
        assert change == "cut" or not np.allclose(values[cut + 1], before[name][cut + 1])


def test_a_period_is_lined_up_by_time(weekly):
    whole, counts = weekly.result.predict(weekly.series)["infected"], weekly.series.counts
    apart = fr.Series(counts=counts["infected"][1210:], time=np.arange(1210, 1500))
    for later in (weekly.series[1210:], apart):
        assert np.allclose(weekly.result.predict(later)["infected"][40:], whole[1250:], 1e-5)
    dated = fr.Series(counts=counts["infected"][:99], time=np.arange(99).astype("M8[s]"))
    with pytest.raises(fr.InputError, match="one has dates"):
        weekly.result.predict(dated)


@pytest.mark.parametrize("each", TABLES, indirect=True)
def test_nodes_may_come_in_any_order_and_a_result_from_a_file(each, tmp_path):
    series, order = each.series[:200], np.random.default_rng(0).permutation(len(each.series.nodes))
    each.result.save(tmp_path / "result.npz")
    cells = {name: values[:, order] for name, values in cells_of(series).items()}
    shuffled, read = (
        like(series, cells, nodes=order.tolist()),
        fr.read_result(tmp_path / "result.npz"),
    )
    for name, values in each.result.predict(series).items():
        assert np.array_equal(read.predict(shuffled)[name], values[:, order], equal_nan=True)
    for name, column in each.result.attribute(series).items():
        assert np.array_equal(read.attribute(shuffled)[name], column)


@pytest.mark.parametrize("name", ["v1.npz", "v2.npz", "v1.pickle", "v2.pickle"])
def test_results_of_earlier_releases_answer(name):
    path = ROOT / "tests" / "io" / f"result-{name}"
    result = fr.read_result(path) if "npz" in name else pickle.loads(path.read_bytes())
    result = result[0] if isinstance(result, tuple) else result
    names = result.dynamics.states if result.dynamics else ("aware", "infected")
    cells = np.random.default_rng(0).random((50, len(result.nodes))) < 0.3
    series = fr.Series(states=dict.fromkeys(names, cells), nodes=result.nodes, node_by_time=False)
    for values in result.predict(series).values():
        assert ((values[1:] >= 0) & (values[1:] <= 1)).all()
        assert values[1:].std() > 0
    table = result.attribute(series)
    assert any(source is not None for source in table["source"])


@pytest.mark.parametrize("answer", ["predict", "attribute"])
def test_another_kind_of_series_is_refused_by_name(plain, weekly, answer):
    cells, ask = cells_of(plain.series[:50]), getattr(plain.result, answer)
    wider = {name: np.hstack([values, values[:, :1]]) for name, values in cells.items()}
    for series, message in [
        (like(plain.series, cells, nodes=[*range(29), "Ada"]), "lacks the result's node 29"),
        (like(plain.series, wider, nodes=[*range(30), "Ada"]), "no node 'Ada'"),
        (like(plain.series, {"aware": cells["aware"]}), "lacks 'infected'"),
        (like(weekly.series, cells), "fitted to states"),
        (like(plain.series, cells, time=np.arange(50) * 7, step=7), "7 times as long"),
        (cells["aware"], "expected a Series"),
    ]:
        with pytest.raises(fr.InputError, match=message):
            ask(series)


@pytest.mark.parametrize("name", ["intensity", "intensity.links.source", "intensity.links.lag"])
def test_damaged_parameters_are_refused(plain, name):
    layer = plain.result.physical
    layer = replace(layer, parameters={**layer.parameters, name: layer.parameters[name] + 111})
    with pytest.raises(fr.InputError, match="damaged"):
        replace(plain.result, layers={**plain.result.layers, "physical": layer}).predict(
            plain.series
        )


@pytest.mark.parametrize("each", ["seasonal", "weekly"], indirect=True)
def test_a_known_network_forecasts_as_well_as_one_that_was_found(each):
    series, rows = each.series, each.result.steps
    network = (
        each.truth if isinstance(each.truth, fr.Multiplex) else fr.Duplex(physical=each.truth > 0)
    )
    given = fr.reconstruct(series[:rows], network=network, period=52)
    score, values = log_score if series.counts else log_loss, cells_of(series)["infected"]
    known, found = (
        score(values, x.predict(series)["infected"], rows) for x in (given, each.result)
    )
    assert known < 1.005 * found
    assert np.corrcoef(given.physical.caused, each.result.physical.caused)[0, 1] > 0.8
