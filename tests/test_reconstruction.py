"""`reconstruct`'s checks, and the result that it returns."""

import numpy as np
import pytest

import fastrecon as fr

LABELS = [f"n{number}" for number in range(30)]


@pytest.fixture(scope="module")
def series():
    layers = fr.random_duplex("er", 30, degrees=(4, 6), seed=0).layers
    return fr.simulate(fr.Duplex(**layers, nodes=LABELS), steps=600, outside=0.001)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "unknown method 'magic'"),
        ({"directed": "yes"}, "directed"),
        ({"seed": -1}, "seed"),
        ({"period": 63072000}, "period counts steps"),
        ({"period": 2**63}, "period counts steps"),
        ({"max_lag": 2**20 + 1}, "max_lag .* at most 1,048,576"),
        ({"max_lag": 0}, "max_lag"),
        ({"threads": 0}, "threads"),
        ({"memory": "1 kB"}, "needs about"),
    ],
)
def test_bad_options_are_named(series, options, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.reconstruct(series, **options)


def test_data_that_cannot_show_a_link_are_refused():
    with pytest.raises(fr.InputError, match="expected a Series"):
        fr.reconstruct(np.zeros((9, 3)))
    with pytest.raises(fr.InputError, match="at least 2 nodes"):
        fr.reconstruct(fr.Series(infected=np.zeros((9, 1))))
    with pytest.warns(fr.DataWarning), pytest.raises(fr.InputError, match="no transition"):
        fr.reconstruct(fr.Series(infected=np.eye(3), time=[0, 2, 4]))


@pytest.mark.parametrize(("state", "layer"), [("aware", "virtual"), ("infected", "physical")])
def test_one_state_gives_one_layer(series, state, layer):
    result = fr.reconstruct(fr.Series(**{state: getattr(series, state)}))
    assert list(result.layers) == [layer]
    assert (result.virtual is None) == np.isnan(result.rates.forget).all() == (layer == "physical")


def test_a_stricter_threshold_trades_false_links_for_missed_ones(series):
    layer = fr.reconstruct(series).virtual
    strict = layer.threshold(0.95)
    assert np.array_equal(strict.adjacency.toarray(), layer.scores.toarray() >= 0.95)
    assert strict.expected_false < layer.expected_false
    assert strict.expected_missed > layer.expected_missed
    with pytest.raises(fr.InputError, match="threshold"):
        layer.threshold(0)


@pytest.mark.parametrize("directed", [False, True])
def test_networkx_gets_the_labels_links_and_scores(series, directed):
    layer = fr.reconstruct(series, directed=directed).physical
    graph = layer.to_networkx()
    assert list(graph) == LABELS and graph.is_directed() == directed
    assert graph.number_of_edges() == layer.link_count > 0
    for source, target, score in graph.edges(data="score"):
        assert score == layer.scores[LABELS.index(source), LABELS.index(target)]
    assert f"{layer.link_count} links" in repr(layer)


def test_the_longest_period_and_lag_work_on_a_short_series(series):
    result = fr.reconstruct(series[:265], period=2**20, max_lag=2**20)
    assert result.physical.checks.max_lag == 2**20 and result.physical.link_count > 0
