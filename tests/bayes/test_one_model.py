"""Hidden causes, own lags, counts and events, as a user meets them."""

import numpy as np
import pytest

import fastrecon as fr
from bench import misfit, trouble
from bench.test_trouble import judged
from tests.execution.jobs import contents

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(("make", "size"), [(trouble.wells, {}), (trouble.tastes, {"count": 400})])
def test_hidden_causes_are_named_and_make_no_links(make, size):
    layer, f1, _ = judged(make(0, nodes=32, size=4, **size))
    assert f1 > 0.95 and "hidden causes" in layer.checks.adaptations
    assert len(layer.groups) >= 6 and all(
        len({x // 4 for x in group}) == 1 for group in layer.groups
    )


def test_real_cliques_under_a_season_stay_links():
    network = trouble.real_cliques(0, nodes=30, steps=10).network
    season = 0.01 + 0.1 * misfit.season(3000) ** 3
    series = fr.simulate(network, fr.Rates(infect=0.15, recover=0.5), steps=3000, outside=season)
    layer, f1, _ = judged(trouble.Case(network, series, {}))
    assert f1 > 0.97 and not layer.groups


def test_links_may_differ_in_their_lags():
    case = trouble.own_lags(0, longest=30, steps=15_000)
    layer, f1, _ = judged(case)
    assert f1 > 0.9 and "own lags" in layer.checks.adaptations
    assert judged(case._replace(options=case.options | {"max_lag": 5}))[1] < 0.6


def test_going_together_within_a_step_makes_no_directed_link():
    rng = np.random.default_rng(0)
    counts = rng.poisson(2, (1500, 6)) + rng.poisson(2, (1500, 3)).repeat(2, axis=1)
    series = fr.Series(counts=counts)
    assert fr.reconstruct(series, directed=True).physical.link_count == 0


@pytest.mark.parametrize("directed", [False, True])
def test_counts_give_links_a_family_and_strengths(directed, tmp_path):
    case, strengths = trouble.weekly_counts(0, nodes=36, weeks=1500, directed=directed)
    result = fr.reconstruct(case.series, directed=directed)
    layer, links = result.physical, result.physical.adjacency.multiply(strengths).nonzero()
    assert fr.evaluate(result, case.network)["physical"].f1 > 0.85
    assert layer.checks.family == "negative binomial" and layer.checks.size == pytest.approx(
        8, abs=1
    )
    assert np.median(layer.strengths[links] / strengths[links]) == pytest.approx(1, abs=0.25)
    result.save(tmp_path / "result.npz")
    assert contents(fr.read_result(tmp_path / "result.npz")) == contents(result)


def test_counts_with_a_season_and_gaps_but_no_network_give_no_links():
    counts = trouble.weekly_counts(0, kind=None, nodes=40)[0].series.counts["infected"]
    gaps = np.random.default_rng(0).random(counts.shape) < 0.05
    series = fr.Series(counts={"searches": np.ma.array(counts, mask=gaps), "flu": counts[::-1]})
    layers = fr.reconstruct(series).layers
    assert {name: layer.link_count for name, layer in layers.items()} == {"searches": 0, "flu": 0}
    assert layers["flu"].checks.held_out_gain is None


def test_events_cost_nothing_for_empty_steps_and_go_on_from_a_checkpoint(tmp_path):
    case = trouble.hawkes(0, nodes=10, events=5000, degree=2, step=1e-4)[0]
    assert case.series.steps > 1e8
    result = fr.reconstruct(case.series, directed=True, threads=2, checkpoint=tmp_path)
    assert fr.evaluate(result, case.network)["physical"].f1 > 0.9
    assert 1e4 < result.physical.checks.max_lag < 2e5  # The mean lag is 10,000 steps.
    assert not result.physical.checks.misfits
    again = fr.reconstruct(case.series, directed=True, threads=1, checkpoint=tmp_path)
    assert contents(again) == contents(result)


@pytest.mark.parametrize("seed", range(6))
def test_any_counts_give_probabilities(seed):
    rng = np.random.default_rng(seed)
    shape, mean = (rng.choice([2, 3, 70]), rng.choice([2, 3, 40])), [0, 0.02, 1, 1e6][seed % 4]
    counts = np.ma.array(rng.poisson(mean, shape), mask=rng.random(shape) < 0.2 * (seed % 2))
    layer = fr.reconstruct(fr.Series(counts=counts, node_by_time=False)).physical
    assert ((layer.scores.data > 0) & (layer.scores.data <= 1)).all() and layer.link_count <= 1
    assert np.isfinite([layer.expected_false, layer.expected_missed, layer.spontaneous]).all()


def test_meanfield_on_counts_names_a_way_on():
    with pytest.raises(fr.InputError, match="method='bayes'"):
        fr.reconstruct(fr.Series(counts=np.ones((9, 3), int)), method="meanfield")


def test_decoys_undo_the_links_between_nodes_that_drift_on_their_own():
    """Fails without `calibrated_odds`."""
    rng = np.random.default_rng(0)
    level = np.cumsum(rng.normal(0, 0.1, (800, 30)), axis=0)
    series = fr.Series(counts=rng.poisson(5 * np.exp(np.sin(level) * 2)))
    assert fr.reconstruct(series, adapt=False).physical.link_count <= 3


@pytest.mark.parametrize("coupling", [8, 3])
def test_cascades_that_spread_over_all_pairs_alike_make_no_links(coupling):
    """Fails without `AllPairs`: the drive's factor for each run rests on too few events."""
    rng = np.random.default_rng(0)
    popularity, states = rng.lognormal(-3, 0.8, (600, 1)), np.zeros((600, 20, 30), bool)
    states[np.arange(600), 0, rng.integers(30, size=600)] = True
    for step in range(19):
        chance = popularity * (0.2 + coupling * states[:, step].mean(axis=1, keepdims=True))
        states[:, step + 1] = states[:, step] | (rng.random((600, 30)) < chance)
    series = fr.Series(infected=states.reshape(-1, 30), run=np.arange(12_000) // 20)
    layer = fr.reconstruct(series).physical
    assert layer.link_count <= 2
    assert "all pairs" in layer.checks.adaptations


def test_all_links_of_ample_cascades_are_found_under_the_papers_model():
    """Fails unless targets are screened again where runs are short."""
    network, series = misfit.cascades(0)
    assert judged(trouble.Case(network, series, {"adapt": False}))[1] > 0.995


def test_a_link_that_the_search_holds_is_kept_however_weak_its_evidence(monkeypatch):
    """Its strength was once returned without it, which ended the job."""
    monkeypatch.setattr("fastrecon.bayes.blocks.HOPELESS", 5.0)
    case = trouble.weekly_counts(0, nodes=20, weeks=520)[0]
    assert judged(case)[1] > 0.5
