from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import fastrecon as fr
from bench import trouble
from bench.test_answers import true_infectors
from bench.trouble.spreading import random_network, series_of, spread
from fastrecon.answers.attribution import race
from fastrecon.series.building import counts_series

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


def is_outside(table):
    return np.array([source is None for source in table["source"]])


@given(
    st.lists(st.tuples(st.floats(1e-3, 5), st.floats(0.02, 0.99) | st.just(1.0)), max_size=5),
    st.floats(1e-5, 2),
)
def test_shares_are_the_mean_over_all_networks(links, rest):
    hazard, chance = np.reshape(links, (-1, 2)).T
    expected = np.zeros(len(links) + 1)
    for present in map(np.array, product([0, 1], repeat=len(links))):
        parts = np.append(hazard * present, rest)
        expected += np.where(present, chance, 1 - chance).prod() * parts / parts.sum()
    found = race(np.zeros(len(links), int), hazard, chance, np.array([rest]))
    assert np.concatenate(found) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("how", ["bayes", "given"])
def test_the_true_infector_gets_what_the_truth_gives_it(how):
    case, infections = trouble.outbreaks(4, nodes=30, count=200)
    result = fr.reconstruct(case.series, network=case.network if how == "given" else None)
    table = result.attribute(case.series)
    found = true_infectors(table, infections)
    assert np.abs(found - infections["oracle"]).mean() < 0.03
    assert table["probability"].sum() == pytest.approx(len(found))
    assert np.array_equal(table["run"], table["time"] // 20)


@pytest.mark.parametrize("each", ["plain", "seasonal", "weekly", "events"], indirect=True)
def test_the_shares_of_every_event_sum_to_one(each):
    series, table = each.series, each.result.attribute(each.series)
    assert list(table) == ["layer", "run", "time", "source", "target", "probability"]
    own, total = table["layer"] == "physical", np.zeros((series.steps, len(series.nodes)))
    rows = np.searchsorted(series.time, table["time"][own])
    np.add.at(total, (rows, table["target"][own].astype(int)), table["probability"][own])
    if series.counts:
        happened = series.counts["infected"] > 0
    else:
        happened = series.infected & ~np.roll(series.infected, 1, axis=0)
    happened[0] &= series.recurring
    assert np.allclose(total, happened)


def test_a_nodes_own_past_makes_it_the_source(weekly):
    table = weekly.result.attribute(weekly.series)
    share = table["probability"] / table["probability"].sum()
    assert share[table["source"] == table["target"]].sum() == pytest.approx(0.35, abs=0.07)


def test_the_source_is_the_one_that_was_active_a_lag_before():
    network = random_network("er", 20, 0)
    lags = csr_array(network.physical).astype(int) * 4
    options = {"lags": lags, "infect": 0.15, "recover": 0.9, "outside": 0.02}
    series = series_of(spread(network, 6000, np.random.default_rng(0), **options))
    result = fr.reconstruct(series)
    as_released = replace(result, layers={"physical": replace(result.physical, parameters=None)})
    for table in (result.attribute(series), as_released.attribute(series)):
        time, source, share = (
            table[x][~is_outside(table)] for x in ("time", "source", "probability")
        )
        assert np.average(series.infected[time - 4, source.astype(int)], weights=share) > 0.97


def test_events_cost_nothing_by_the_step(events):
    series, steps = events.series, 10**12
    long = counts_series(dict(series.sparse_counts), [steps], recurring=True, step=series.step)
    near, far = (events.result.attribute(each) for each in (series, long))
    assert np.array_equal(near["time"], far["time"])
    assert np.allclose(near["probability"], far["probability"], atol=1e-5)
    with pytest.raises(fr.InputError, match="take a slice"):
        events.result.predict(long)


def test_a_series_with_no_event_has_an_empty_table(plain):
    quiet = np.zeros((5, 30), bool)
    table = plain.result.attribute(fr.Series(quiet, quiet, node_by_time=False))
    assert {len(column) for column in table.values()} == {0}
