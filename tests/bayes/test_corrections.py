"""Each of the search's corrections, on a case that goes wrong without it."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

import fastrecon as fr
from fastrecon.bayes.job import Job
from fastrecon.bayes.pairs import Pairs, key_of
from fastrecon.bayes.rounds import Rounds
from fastrecon.channels import Observations
from fastrecon.execution import open_executor
from fastrecon.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


def spread_on(graph, steps, **rates):
    """The layer that is found under the paper's model, and the true links."""
    network = fr.Duplex(physical=graph)
    series = fr.simulate(network, fr.Rates(**rates), steps=steps, seed=0)
    return fr.reconstruct(series, adapt=False).physical, network.physical > 0


@cache
def scarce():
    return spread_on(nx.gnm_random_graph(600, 1200, seed=0), 400, infect=0.3, recover=0.3)


def sure_and_false(layer, truth):
    return ((layer.scores > 0.99) > truth).sum() // 2


def found_for_node_0(sources, hazards, rng, *, leak_in_doubt=False, evict=False):
    """After one climb, where the `sources` [step, source] infect node 0, which recovers at once."""
    caught, own = rng.random(len(sources)) < -np.expm1(-0.01 - sources @ hazards), [False]
    for is_caught in caught[:-1]:
        own.append(is_caught and not own[-1])
    observations = Observations(fr.Series(infected=np.c_[own, sources], node_by_time=False))
    data = observations.layers["physical"]
    with open_executor(observations, {}, threads=1) as executor:
        rounds = Rounds(Job(data, executor, Options(directed=True), csr_array((data.nodes,) * 2)))
        first = np.arange(data.nodes) == 0
        rounds.explore(first, first, first & leak_in_doubt, learn=False, evict=evict)
    return set(rounds.pairs.source[rounds.pairs.weight > 0].tolist())


def test_a_restart_without_a_link_finds_the_two_that_it_stood_in_for():
    def found(seed, evict):
        rng = np.random.default_rng(seed)
        true = rng.random((200, 2)) < 0.2
        stand_in = true.any(axis=1) ^ (rng.random(200) < 0.02)
        return found_for_node_0(np.c_[true, stand_in], [0.5, 0.5, 0], rng, evict=evict) == {1, 2}

    plain, restarted = (sum(found(seed, evict) for seed in range(40)) for evict in (False, True))
    assert restarted >= plain + 5


def test_a_restart_without_a_leak_finds_neighbours_that_take_turns():
    def found(leak_in_doubt):
        rng = np.random.default_rng(0)
        sources = np.eye(3, dtype=bool)[rng.integers(3, size=3000)] & (rng.random((3000, 1)) > 0.01)
        return found_for_node_0(sources, [0.5] * 3, rng, leak_in_doubt=leak_in_doubt)

    assert (found(False), found(True)) == (set(), {1, 2, 3})


def test_of_sources_that_are_alike_a_wrong_one_is_seldom_sure():
    graph = nx.barabasi_albert_graph(100, 2, seed=1)
    assert sure_and_false(*spread_on(graph, 8000, infect=0.7, recover=1)) <= 12


def test_links_of_hubs_that_do_not_show_count_towards_the_missed_ones():
    graph = nx.compose(nx.gnm_random_graph(60, 900, seed=0), nx.cycle_graph(400))
    layer, truth = spread_on(graph, 1500, infect=0.2, recover=0.6)
    assert layer.expected_missed > (truth > layer.adjacency).sum() / 2 / 5


def test_a_leak_that_is_none_is_given_up_in_few_rounds():
    assert scarce()[0].spontaneous < 0.12


def test_false_links_do_not_take_the_place_of_unlisted_ones():
    network = fr.random_duplex("ba", 250, seed=0)
    series = fr.simulate(network, steps=1500, seed=0)
    assert sure_and_false(fr.reconstruct(series, adapt=False).virtual, network.virtual > 0) <= 3


def test_short_independent_series_do_not_seem_to_have_a_faint_network():
    states = np.random.default_rng(2).random((60, 60)) < 0.3
    layer = fr.reconstruct(fr.Series(infected=states, node_by_time=False), adapt=False).physical
    assert layer.link_count <= 1


def test_a_pair_that_one_end_would_propose_again_is_kept():
    pairs = Pairs.of(4, False, key_of([0, 1, 2, 3], [1, 0, 3, 2]), [6, -20, 1, -20])
    assert pairs.pruned(np.full(4, -5.0)).target.tolist() == [0, 1]


def test_hints_teach_the_overlap_before_any_screening():
    network = fr.random_duplex("er", 100, degrees=(4, 4), identical=True, seed=0)
    observations = Observations(fr.simulate(network, steps=1500, seed=0))
    with open_executor(observations, {}, threads=1) as executor:
        hints = network.physical.astype(float)
        rounds = Rounds(Job(observations.layers["virtual"], executor, Options(), hints))
        rounds.explore(rounds.everyone, learn=False)
    before, after = rounds.link_prior.density, rounds.link_prior.with_overlap(rounds.pairs).density
    assert before.shared == before.plain == after.plain and after.shared > 0.8
