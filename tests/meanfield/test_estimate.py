"""Links, rates and limits, through `reconstruct`."""

import networkx as nx
import numpy as np
import pytest

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.execution import open_executor
from fastrecon.meanfield import settling
from fastrecon.meanfield.planning import MOST_NODES, plan_layer

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")

NETWORK = fr.random_duplex("er", 50, seed=3)


def simulate(network=NETWORK, steps=30_000, **rates):
    return fr.simulate(network, fr.Rates(**rates), steps=steps, seed=4, threads=1)


def meanfield(series, threads=1, **options):
    return fr.reconstruct(series, method="meanfield", threads=threads, **options)


def with_gaps(series, share):
    rng = np.random.default_rng(5)
    states = {"aware": series.aware, "infected": series.infected}
    return {name: np.where(rng.random(s.shape) < share, np.nan, s) for name, s in states.items()}


def f1(result, network=NETWORK):
    return {name: metrics.f1 for name, metrics in fr.evaluate(result, network).items()}


def test_links_and_rates_come_back():
    result = meanfield(simulate(inform=0.25, infect=0.45, infect_aware=0.15))
    assert min(f1(result).values()) >= 0.99
    medians = [np.nanmedian(getattr(result.rates, n)) for n in ("inform", "infect", "infect_aware")]
    assert medians == pytest.approx([0.25, 0.45, 0.15], abs=0.01)
    links, layer = NETWORK.physical.toarray() > 0, result.physical
    assert (layer.adjacency != layer.adjacency.T).nnz == 0
    assert np.mean((layer.scores.toarray() > layer.thresholds) != links) < 0.005


def test_rates_that_differ_by_node():
    infect = np.random.default_rng(0).uniform(0.15, 0.7, 50)
    result = meanfield(simulate(infect=infect))
    assert f1(result)["physical"] >= 0.99
    assert np.nanmax(np.abs(result.rates.infect - infect)) < 0.06


def test_links_between_hubs_are_found_though_their_scores_lie_in_the_gap(monkeypatch):
    club = nx.gnm_random_graph(20, 95, seed=0)
    club.add_nodes_from(range(50))
    network = fr.Duplex(club, NETWORK.physical)
    series = simulate(network, steps=8000, inform=0.2, infect=0.3)
    settled = f1(meanfield(series), network)["virtual"]
    monkeypatch.setattr(settling, "MOST_ROUNDS", 0)
    assert settled > 0.9
    assert settled > f1(meanfield(series), network)["virtual"] + 0.02


def test_infection_from_outside_makes_no_links_and_leaves_the_rate():
    network, rng = fr.random_duplex("er", 20, degrees=(3, 3), seed=0), np.random.default_rng(0)
    links, states = network.physical.toarray() * 1.0, np.zeros((20_000, 20), bool)
    for step, draws in enumerate(rng.random((len(states) - 1, 20))):
        states[step + 1] = draws > np.where(states[step], 0.7, 0.9 * 0.8 ** (states[step] @ links))
    result = meanfield(fr.Series(infected=states))
    assert f1(result, network) == {"physical": 1}
    assert np.nanmedian(result.rates.infect) == pytest.approx(0.2, abs=0.01)


def test_directions_are_told_apart():
    network = fr.random_duplex("er", 40, directed=True, seed=1)
    found = f1(meanfield(simulate(network), directed=True), network)
    assert found["physical"] >= 0.99
    assert found["virtual"] >= 0.9


def test_a_node_without_neighbours_gets_no_link():
    virtual = NETWORK.virtual.toarray()
    virtual[0] = virtual[:, 0] = 0
    result = meanfield(simulate(fr.Duplex(virtual, NETWORK.physical)))
    assert result.virtual.diagnostics.status[0] == "undetermined"
    assert not result.virtual.adjacency.toarray()[0].any()
    assert np.isnan(result.rates.inform[0])


@pytest.mark.parametrize("graph", [nx.complete_graph(8), nx.star_graph(12), nx.cycle_graph(6)])
def test_small_networks_whose_nodes_may_have_only_one_peak(graph):
    network = fr.Duplex(graph, graph)
    assert f1(meanfield(simulate(network, recover=0.5)), network)["physical"] == 1


@pytest.mark.parametrize("nodes", [2, 4, 10, 60])
def test_independent_series_have_next_to_no_links(nodes):
    states = np.random.default_rng(nodes).random((30_000, nodes)) < 0.3
    assert meanfield(fr.Series(infected=states)).physical.link_count <= 1


@pytest.mark.parametrize("state", [0, 1])
def test_a_frozen_series_is_undetermined(state):
    result = meanfield(fr.Series(aware=np.full((50, 4), state), infected=np.full((50, 4), state)))
    for layer in result.layers.values():
        assert (layer.diagnostics.status == "undetermined").all()
        assert layer.scores.nnz == layer.link_count == 0


def test_missing_cells_are_not_zeros():
    series = simulate()
    states = with_gaps(series, 0.2)
    links = NETWORK.physical.toarray() > 0
    results = [meanfield(each) for each in (series, fr.Series(**states))]
    whole, gappy = (np.median(result.physical.scores.toarray()[links]) for result in results)
    assert gappy == pytest.approx(whole, rel=0.07)
    assert f1(results[1])["physical"] >= 0.99
    assert np.nanmedian(results[1].rates.infect) == pytest.approx(0.4, abs=0.02)


def test_a_few_missing_cells_cost_little():
    network = fr.random_duplex("er", 100, seed=0)
    found = f1(meanfield(fr.Series(**with_gaps(simulate(network, 10_000), 0.05))), network)
    assert found["physical"] >= 0.99
    assert found["virtual"] >= 0.95


def test_a_node_that_was_never_observed_is_undetermined():
    states = with_gaps(simulate(steps=5000), 0)
    states["aware"][:, 0] = states["infected"][:, 0] = np.nan
    result = meanfield(fr.Series(**states))
    assert result.physical.diagnostics.status[0] == "undetermined"
    assert not result.physical.adjacency.toarray()[0].any()
    assert f1(result)["physical"] >= 0.95


def test_threads_and_memory_change_nothing():
    series = fr.Series(**with_gaps(simulate(steps=1200), 0.01))
    observations, tight = Observations(series), 2_000_000
    with open_executor(observations, {}, threads=2, memory=tight) as executor:
        assert len(plan_layer(observations.layers["physical"], executor).ranges) > 2
    first, *others = meanfield(series), meanfield(series, 2), meanfield(series, 2, memory=tight)
    assert {"ok", "underdetermined"} <= set(first.virtual.diagnostics.status)
    for other in others:
        assert other.rates == first.rates
        for name, layer in first.layers.items():
            assert (other.layers[name].scores != layer.scores).nnz == 0
            assert (other.layers[name].adjacency != layer.adjacency).nnz == 0
            np.testing.assert_array_equal(other.layers[name].thresholds, layer.thresholds)


def test_a_job_that_is_too_large_is_refused_with_the_reason():
    with pytest.raises(fr.InputError, match=r'at most 5,000 nodes.*"bayes"'):
        meanfield(fr.Series(infected=np.zeros((3, MOST_NODES + 1), bool)))
    with pytest.raises(fr.InputError, match=r"2,000 nodes.*needs about \d+ MB.*100 MB"):
        meanfield(fr.Series(infected=np.zeros((3, 2000), bool)), memory="100MB")


@pytest.mark.parametrize("steps", [6, 10_000])
def test_known_pairs_are_kept_and_the_rates_belong_to_them(steps):
    series, links = simulate(steps=steps), NETWORK.physical.toarray() > 0
    node = links.sum(axis=0).argmax()
    neighbours, strangers = np.flatnonzero(links[node]), np.flatnonzero(~links[node])[-12:]
    wrong = {"physical": [(other, node) for other in strangers if other != node]}
    told = meanfield(series, linked=wrong, unlinked={"physical": [(neighbours[0], node)]})
    found = told.physical.adjacency.toarray()[:, node]
    assert all(found[other] for other, _ in wrong["physical"]) and not found[neighbours[0]]
    if steps > 6:  # The same flips are shared among twice the neighbours.
        assert told.rates.infect[node] < 0.7 * meanfield(series).rates.infect[node]
