import numpy as np
import pytest

import fastrecon as fr
from bench import trouble
from bench.test_answers import strength_figures


def test_unequal_strengths_are_found_with_honest_errors():
    case, truth = trouble.lognormal_strengths(5, nodes=50, steps=8000)
    layer = fr.reconstruct(case.series).physical
    correlation, covered = strength_figures(layer, truth)
    assert correlation > 0.93
    assert 0.88 <= covered <= 0.99

    shares = trouble.spreading.on_links(case.network, np.ones).multiply(truth).sum(axis=1)
    assert np.corrcoef(layer.caused, shares)[0, 1] > 0.8


def test_equal_links_have_their_targets_rate(plain):
    for name, rate in (("virtual", 0.3), ("physical", 0.4)):
        layer = plain.result.layers[name]
        ends = plain.truth.layers[name].nonzero()
        found, errors = layer.strengths[ends], layer.strength_errors[ends]
        assert np.median(found) == pytest.approx(rate, rel=0.08)
        assert np.mean(np.abs(found - rate) < 1.96 * errors) > 0.85
        assert errors.max() < rate / 3


@pytest.mark.parametrize("each", ["weekly", "events"], indirect=True)
def test_counts_have_events_per_event(each):
    layer, ends = each.result.physical, each.truth.nonzero()
    assert np.median(layer.strengths[ends] / each.truth[ends]) == pytest.approx(1, abs=0.2)
    assert strength_figures(layer, each.truth)[1] > 0.75


@pytest.mark.parametrize("each", ["plain", "seasonal", "weekly", "events"], indirect=True)
def test_every_scored_pair_has_a_strength_and_an_error(each):
    for layer in each.result.layers.values():
        ends = layer.scores.nonzero()
        for matrix in (layer.strengths, layer.strength_errors):
            assert matrix.nnz == layer.scores.nnz
            assert (matrix[ends] > 0).all()
            assert np.isfinite(matrix.data).all()


@pytest.mark.parametrize("each", ["plain", "seasonal", "events"], indirect=True)
def test_what_a_node_caused_agrees_with_the_attribution(each):
    table = each.result.attribute(each.series[: each.result.steps])
    passed = (table["layer"] == "physical") & (table["source"] != table["target"])
    passed &= [source is not None for source in table["source"]]
    sums = np.bincount(table["source"][passed].astype(int), table["probability"][passed])
    caused = each.result.physical.caused[: len(sums)]
    assert np.abs(caused - sums).sum() < 0.1 * sums.sum()


@pytest.mark.parametrize("each", ["weekly", "events"], indirect=True)
def test_a_simulation_from_counts_keeps_their_level(each):
    again = fr.simulate(each.result, steps=each.result.steps, seed=1)
    assert again.recurring == each.series.recurring
    level, seen = (x.counts["infected"].mean() for x in (again, each.series))
    assert level == pytest.approx(seen, rel=0.25)


def test_the_answers_do_not_depend_on_the_blocks(seasonal):
    one = seasonal.result.physical
    other = fr.reconstruct(seasonal.series[:1500], period=52, threads=1, memory="3MB").physical
    assert (one.strengths != other.strengths).nnz == 0
    assert np.array_equal(one.caused, other.caused)
    assert all(np.array_equal(x, other.parameters[name]) for name, x in one.parameters.items())
