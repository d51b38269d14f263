"""Series that break the paper's model: what is learned, and what draws a warning."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import fastrecon as fr
from bench import misfit
from fastrecon.arrays import ranges, starts_from
from fastrecon.channels import Observations
from fastrecon.diagnostics.decoys import calibrated_odds, moves
from fastrecon.diagnostics.pretest import links_look_equal, looks_plain
from tests.execution.jobs import contents

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")


def case(name, kind="er"):
    return misfit.case(name, kind, 7, nodes=60, steps=3000)


def f1(result, network):
    return min(metrics.f1 for metrics in fr.evaluate(result, network).values())


def kinds(layer):
    return [sign.kind for sign in layer.checks.misfits]


def test_a_clean_series_keeps_the_papers_model():
    series = case("clean", "two layers")[1]
    result = fr.reconstruct(series)
    for layer in result.layers.values():
        assert not layer.checks.adaptations and layer.delays.tolist() == [0, 1]
        assert layer.checks.held_out_gain > layer.checks.held_out_error and not kinds(layer)
    assert contents(result) == contents(fr.reconstruct(series, adapt=False))


@pytest.mark.parametrize("name", ["clean", "season", "lockdowns", "immunity", "threshold"])
def test_the_pretest_passes_a_clean_series_only(name):
    network, series = case(name)
    data = Observations(series).layers["physical"]
    assert looks_plain(data, network.physical, 1) == (name == "clean")


@pytest.mark.parametrize("name", ["clean", "unequal senders"])
def test_the_pretest_tells_equal_links_from_unequal_ones(name):
    network, series = case(name)
    data = Observations(series).layers["physical"]
    assert links_look_equal(data, network.physical) == (name == "clean")


@pytest.mark.parametrize("nodes", [8, 60])
def test_a_shared_season_is_no_network(nodes):
    series = misfit.case("season, no network", "er", 7, nodes=nodes, steps=3000)[1]
    layer = fr.reconstruct(series).physical
    assert layer.link_count == 0 and layer.verdict.grade != "good"
    assert layer.checks.period == misfit.PERIOD
    assert np.corrcoef(layer.drive[:-1], misfit.season(2999) ** 3)[0, 1] > 0.85


def test_links_are_found_beneath_a_season_despite_gaps():
    network, series = case("season")
    gaps = np.random.default_rng(0).random(series.infected.shape) < 0.02
    result = fr.reconstruct(fr.Series(infected=np.ma.array(series.infected, mask=gaps)), period=52)
    assert "drive" in result.physical.checks.adaptations and f1(result, network) > 0.85
    assert not kinds(result.physical)


@pytest.mark.parametrize("directed", [False, True])
def test_a_delay_of_ten_steps_is_learned(directed):
    network = misfit.network_of("er", 1, 60)
    if directed:
        network = fr.Duplex(physical=np.triu(network.physical.toarray()), directed=True)
    rates = fr.Rates(infect=0.3, recover=0.7)
    series = fr.simulate(network, rates, steps=8000, outside=0.02, delay=10)
    result = fr.reconstruct(series, directed=directed)
    assert result.physical.delays.argmax() == 10 and f1(result, network) > 0.9


@pytest.mark.parametrize(
    ("name", "addition"),
    [("unequal senders", "senders"), ("immunity", "own past"), ("coarse", "same step")],
)
def test_each_addition_comes_when_the_data_call_for_it(name, addition):
    network, series = case(name)
    result = fr.reconstruct(series)
    assert addition in result.physical.checks.adaptations
    assert f1(result, network) > f1(fr.reconstruct(series, adapt=False), network) - 0.03


@pytest.mark.parametrize(
    ("name", "kind"),
    [("coarse", "coarse"), ("unreported", "misrecorded"), ("threshold", "reinforcement")],
)
def test_misfit_that_remains_is_named(name, kind):
    with pytest.warns(fr.DataWarning, match="does not fit the physical layer"):
        layer = fr.reconstruct(case(name)[1]).physical
    assert kind in kinds(layer) and layer.verdict.grade != "good"
    assert not any("longer series" in reason for reason in layer.verdict.reasons)


@pytest.mark.parametrize("options", [{"adapt": False}, {"method": "meanfield"}])
@pytest.mark.parametrize(("name", "kind"), [("season", "drive"), ("incubation", "delay")])
def test_the_papers_model_says_what_it_lacks(options, name, kind):
    with pytest.warns(fr.DataWarning, match="adapt left on"):
        layer = fr.reconstruct(case(name)[1], **options).physical
    assert kind in kinds(layer) and not layer.checks.adaptations


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_links_missed_in_a_short_series_are_not_taken_for_misfit(method):
    ring = sum(np.roll(np.eye(48, dtype=int), step, 0) for step in (-2, -1, 1, 2))
    series = fr.simulate(fr.Duplex(ring, ring), steps=300, outside=0.01)
    assert not any(map(kinds, fr.reconstruct(series, method=method).layers.values()))


@pytest.mark.parametrize("seed", range(6))
def test_the_start_of_a_short_series_is_not_taken_for_a_delay(seed):
    series = fr.simulate(fr.random_duplex("er", 100, seed=seed), steps=100, outside=0.01, seed=seed)
    assert not fr.reconstruct(series).virtual.checks.adaptations


def test_a_single_outbreak_gives_no_confident_network():
    series = misfit.cascades(0, nodes=80, count=1, length=30)[1]
    layer = fr.reconstruct(series).physical
    assert "one outbreak" in kinds(layer) and layer.verdict.grade == "poor"


def test_known_pairs_hold_in_an_adapted_model():
    series = case("season, no network")[1]
    layer = fr.reconstruct(series, linked=[(0, 1)]).physical
    assert layer.link_count == 1 and layer.scores[0, 1] == 1 and layer.expected_false < 0.01


def test_threads_and_checkpoints_change_no_bit(tmp_path):
    series = case("season")[1][:1500]
    expected = contents(fr.reconstruct(series, threads=1))
    assert "drive" in expected["layers"]["physical"]["checks"]["adaptations"]
    assert contents(fr.reconstruct(series, threads=2, checkpoint=tmp_path)) == expected
    assert contents(fr.reconstruct(series, threads=1, checkpoint=tmp_path)) == expected


@given(st.lists(st.integers(1, 300), min_size=1, max_size=3), st.sampled_from([None, 7]))
def test_a_decoy_shows_other_steps_at_the_same_phase(lengths, period):
    run = np.repeat(np.arange(len(lengths)), lengths)
    first, shown, length = moves(starts_from(lengths), period)
    moved, steps = np.zeros(len(run), int), np.arange(len(run))
    moved[ranges(first, length)] = ranges(shown, length)
    long = np.repeat(np.array(lengths) >= max(14, len(run) / 8), lengths)
    assert ((moved >= 0) & (moved < len(run))).all()
    assert (run[moved] == run)[long].all() and (moved != steps)[long].all()
    assert not ((moved - steps)[long] % (period or 1)).any()


def test_odds_fall_only_as_far_as_decoys_win():
    rng = np.random.default_rng(0)
    odds, is_decoy = rng.normal(3, 4, 4000), np.arange(4000) % 2 == 0
    assert expit(calibrated_odds(odds, is_decoy, 1, 1.0)).mean() < 0.1
    # Of the pairs with chance p, a share (1 − p) / (2 − p) are decoys if the odds are right.
    is_decoy = rng.random(4000) < expit(-odds) / (1 + expit(-odds))
    assert expit(calibrated_odds(odds, is_decoy, 1, 1.0)) == pytest.approx(expit(odds), abs=0.1)
