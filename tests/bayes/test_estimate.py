"""`method="bayes"` as a user meets it."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fastrecon as fr
from tests.execution.jobs import contents, series, tight_budget

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")

NETWORK = fr.random_duplex("er", 80, degrees=(4, 6), seed=3)
RATES = fr.Rates(inform=0.25, forget=0.7, infect=0.35, infect_aware=0.15, recover=0.75)


def f1(result, network):
    return [metrics.f1 for metrics in fr.evaluate(result, network).values()]


def physical_only(graph, steps, **rates):
    network = fr.Duplex(physical=graph)
    result = fr.reconstruct(fr.simulate(network, fr.Rates(**rates), steps=steps))
    return result.physical, f1(result, network)[0]


@pytest.fixture(scope="module")
def long_series():
    return fr.simulate(NETWORK, RATES, steps=20_000, seed=3)


def test_links_and_rates_come_back(long_series):
    result = fr.reconstruct(long_series)
    assert min(f1(result, NETWORK)) > 0.99
    for name, rate in vars(RATES).items():
        assert np.nanmedian(getattr(result.rates, name)) == pytest.approx(rate, abs=0.01)
    for layer in result.layers.values():
        assert layer.noise == 0 and layer.spontaneous < 0.002
        assert (layer.scores != layer.scores.T).nnz == 0 and not layer.scores.diagonal().any()


def test_expected_errors_are_near_the_real_ones(long_series):
    layer = fr.reconstruct(long_series[:1200]).virtual
    wrong = (layer.adjacency != NETWORK.virtual).nnz / 2
    assert wrong > 20
    assert layer.expected_false + layer.expected_missed == pytest.approx(wrong, rel=0.4)


def test_noise_is_learned_and_survived(long_series):
    result = fr.reconstruct(long_series.with_noise(0.05, seed=0))
    assert min(f1(result, NETWORK)) > 0.95
    assert [layer.noise for layer in result.layers.values()] == pytest.approx([0.05] * 2, abs=0.005)
    assert np.nanmedian(result.rates.recover) == pytest.approx(0.75, abs=0.01)


def test_infection_that_goes_unnoticed_spares_the_physical_layer(long_series):
    unnoticed = np.random.default_rng(0).random(long_series.aware.shape) < 0.5
    aware = long_series.aware & ~(long_series.infected & unnoticed)
    result = fr.reconstruct(fr.Series(aware=aware, infected=long_series.infected))
    assert f1(result, NETWORK)[1] > 0.99


def test_infection_from_outside_is_learned():
    result = fr.reconstruct(fr.simulate(NETWORK, RATES, steps=10_000, outside=0.05))
    assert min(f1(result, NETWORK)) > 0.95
    assert result.physical.spontaneous == pytest.approx(0.05, abs=0.01)


def test_missing_cells_cost_little(long_series):
    rng, part = np.random.default_rng(0), long_series[:10_000]
    aware, infected = (
        np.ma.array(states, mask=rng.random(states.shape) < 0.05)
        for states in (part.aware, part.infected)
    )
    assert min(f1(fr.reconstruct(fr.Series(aware=aware, infected=infected)), NETWORK)) > 0.95


def test_links_of_unequal_strength_are_found():
    rng, links = np.random.default_rng(0), NETWORK.physical.toarray()
    escapes = np.log1p(-rng.uniform(0.05, 0.6, links.shape) * links)
    states = [rng.random(80) < 0.3]
    for draws in rng.random((10_000, 80)):
        states.append(draws > np.where(states[-1], 0.8, np.exp(states[-1] @ escapes)))
    assert f1(fr.reconstruct(fr.Series(infected=np.array(states))), NETWORK)[0] > 0.98


def test_directions_are_told_apart():
    graphs = (nx.gnp_random_graph(60, 0.08, seed=seed, directed=True) for seed in (0, 1))
    network = fr.Duplex(*graphs)
    result = fr.reconstruct(fr.simulate(network, steps=20_000), directed=True)
    assert min(f1(result, network)) > 0.95


def test_a_hub_gets_more_links_than_a_shortlist_holds():
    assert physical_only(nx.star_graph(150), 4000, infect=0.2)[1] > 0.99


def test_neighbours_that_take_turns_are_not_mistaken_for_a_leak():
    """With certain recovery and a high rate, nodes lock into two alternating groups."""
    layer, score = physical_only(
        nx.gnm_random_graph(60, 150, seed=1), 10_000, infect=0.65, recover=1
    )
    assert score > 0.97 and layer.spontaneous < 0.02


def test_where_the_spreading_never_went_is_unknown_and_not_empty():
    graph = nx.disjoint_union(nx.gnm_random_graph(40, 120, seed=0), nx.complete_graph(5))
    result = fr.reconstruct(fr.simulate(fr.Duplex(physical=graph), steps=3000, initial=range(20)))
    status = result.physical.diagnostics.status
    assert set(status[40:]) == {"undetermined"} and np.mean(status[:40] == "ok") > 0.9
    assert np.isnan(result.rates.infect[40:]).all()


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("steps", [500, 3000])
def test_independent_series_give_no_network(steps, nested):
    aware, infected = np.random.default_rng(steps).random((2, steps, 100)) < 0.4
    result = fr.reconstruct(fr.Series(aware=aware | (infected & nested), infected=infected))
    assert sum(layer.link_count for layer in result.layers.values()) <= 1


def test_threads_and_blocks_change_nothing_but_the_seed_does():
    expected = contents(fr.reconstruct(series(), threads=1))
    assert contents(fr.reconstruct(series(), threads=2)) == expected
    assert contents(fr.reconstruct(series(), threads=1, memory=tight_budget("bayes"))) == expected
    assert contents(fr.reconstruct(series(), seed=1).virtual) != expected["layers"]["virtual"]


@given(
    arrays(
        float,
        st.tuples(st.just(2), st.integers(2, 70), st.sampled_from([2, 3, 40])),
        elements=st.sampled_from([0, 1, 1, 0, np.nan]),
    ),
    st.booleans(),
)
def test_any_states_give_probabilities(states, directed):
    given_states = fr.Series(aware=states[0], infected=states[1], node_by_time=False)
    for layer in fr.reconstruct(given_states, directed=directed).layers.values():
        assert ((layer.scores.data > 0) & (layer.scores.data <= 1)).all()
        assert np.isfinite([layer.expected_false, layer.expected_missed, layer.spontaneous]).all()


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_nodes_that_are_always_aware_give_no_links(method):
    always = fr.Series(aware=np.ones((2, 2)), infected=[[1, 0], [1, 1]], node_by_time=False)
    assert fr.reconstruct(always, method=method).virtual.link_count == 0
