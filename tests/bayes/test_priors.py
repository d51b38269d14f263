"""What is learned across nodes, and the bookkeeping of pairs."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csr_array

from fastrecon.bayes.pairs import Pairs, key_of
from fastrecon.bayes.prior.closure import Closure
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.existence import network_chance
from fastrecon.bayes.prior.links import LinkPrior
from fastrecon.bayes.prior.term import Beliefs
from fastrecon.options import Options

NO_HINTS = np.zeros(0, np.int64)


def random_pairs(seed, nodes=12):
    rng = np.random.default_rng(seed)
    listed = (rng.random((nodes, nodes)) < 0.4) & ~np.eye(nodes, dtype=bool)
    messages = np.where(listed, rng.normal(0, 8, listed.shape), 0)
    return Pairs.of(nodes, False, key_of(*np.nonzero(listed)), messages[listed]), messages


@given(st.integers(0, 2**32 - 1))
def test_a_reply_is_the_message_of_the_reversed_pair(seed):
    pairs, messages = random_pairs(seed)
    assert np.array_equal(pairs.reply, messages[pairs.source, pairs.target])


@given(st.integers(0, 2**32 - 1))
def test_pruning_keeps_both_directions_of_every_likely_pair(seed):
    pairs, messages = random_pairs(seed)
    kept = pairs.pruned(np.full(len(pairs.keys), -5.0))
    listed = np.isin(key_of(*np.indices((12, 12))), kept.keys)
    assert np.array_equal(listed, listed.T) and (np.diff(kept.keys) > 0).all()
    assert listed[messages + messages.T > 0].all()
    assert not listed[(messages < -4) & (messages.T < -4)].any()
    assert np.array_equal(kept.message, messages[kept.target, kept.source])


@pytest.mark.parametrize(("dispersion", "isolated"), [(1.0, 0.0), (8.0, 0.5)])
def test_the_law_of_degrees_is_found_from_its_moments(dispersion, isolated):
    degree = np.arange(400)
    mass = (1 - isolated) * stats.nbinom.pmf(degree, dispersion, dispersion / (dispersion + 6))
    mass[0] += isolated
    mean = mass @ degree
    law = Degrees.matching(mean, mass @ (degree - mean) ** 2, mass[0])
    assert (law.dispersion, law.isolated) == pytest.approx((dispersion, isolated), abs=0.01)
    # For any mixture of Poisson laws, P(k + 1) / P(k) = mean × lift(k) / (k + 1).
    expected = mass[1:9] / mass[:8] * degree[1:9] / mean
    assert law.odds_ratio(degree[:8]) == pytest.approx(expected, rel=0.01)


def test_one_strong_link_proves_a_network_and_chance_ones_do_not():
    keys = key_of(*np.nonzero(~np.eye(100, dtype=bool)))
    ratios = np.random.default_rng(0).normal(-2, 2, len(keys))  # Their mean ratio is 1.
    assert network_chance(Pairs.of(100, False, keys, ratios), NO_HINTS) < 0.6
    ratios[0] = 30
    assert network_chance(Pairs.of(100, False, keys, ratios), NO_HINTS) > 0.99


def closure_of(graph):
    keys = key_of(*np.nonzero(links := nx.to_numpy_array(graph)))
    pairs, odds = Pairs.of(len(links), False, keys), np.log(links.mean())
    chance, degrees, everyone = np.ones(len(keys)), links.sum(axis=1), np.ones(len(links), bool)
    beliefs = Beliefs(
        pairs, chance, degrees, everyone, True, NO_HINTS, 0.03, 0.0, lambda k, _: odds + 0.0 * k
    )
    return Closure().learned(beliefs)


def test_common_neighbours_count_only_where_links_cluster():
    assert closure_of(nx.gnm_random_graph(200, 600, seed=0)).links is None
    ring = closure_of(nx.watts_strogatz_graph(200, 6, 0))
    near, far = ring.odds(Pairs.of(200, True, key_of(0, [2, 100])))
    assert near > 1 and far < 0


def test_a_lag_travels_with_its_pair():
    pairs = Pairs.of(5, False, key_of([0, 1, 3], [1, 0, 4]), [9, 9, -30], 1, [7, 300, 2])
    pairs = pairs.updated(pairs.target == 0, key_of(0, [1, 2]), np.full(2, 9.0), [1, 1], [8, 5])
    pairs = pairs.updated(pairs.target == 0, key_of(0, [1, 2]), np.full(2, 9.0), [1, 1], [8, 6])
    pairs = pairs.pruned(np.zeros(4))
    assert pairs.keys.tolist() == key_of([0, 0, 1, 2], [1, 2, 0, 0]).tolist()
    assert pairs.lag.tolist() == [8, 6, 300, 0]


def prior_learned_from(keys, nodes, decoy_share=1.0, searched=None):
    prior = LinkPrior.initial("physical", csr_array((nodes, nodes)), Options(), decoy_share)
    pairs, ample = Pairs.of(nodes, True, np.sort(keys)), np.full(nodes, 1e4)
    return prior.learned(pairs, np.ones(len(keys)), ample, np.full(nodes, 0.2), searched=searched)


def test_a_sample_of_the_targets_teaches_the_same_prior_as_all():
    target, source = np.nonzero(nx.to_numpy_array(nx.gnm_random_graph(2000, 6000, seed=0)))
    searched = np.arange(2000) % 5 == 0
    whole = prior_learned_from(key_of(target, source), 2000)
    part = prior_learned_from(key_of(target, source)[searched[target]], 2000, searched=searched)
    assert part.density.plain == pytest.approx(whole.density.plain, rel=0.05)
    assert part.degrees.mean == pytest.approx(6, rel=0.05)
    assert part.degrees.isolated < 0.03
    assert part.degree_ratios[~searched] == pytest.approx(1, abs=0.05)


def test_the_wins_of_decoys_count_in_proportion_to_those_tried():
    real = key_of(np.arange(400) % 100, (np.arange(400) + 1 + np.arange(400) // 100) % 100)
    decoys = key_of(np.arange(100), 100 + (np.arange(100) + 9) % 100)
    every = prior_learned_from(np.append(real, decoys), 100)
    quarter = prior_learned_from(np.append(real, decoys[::4]), 100, decoy_share=0.25)
    assert every.density.plain == pytest.approx(0.03, rel=0.01)
    assert quarter.density.plain == pytest.approx(every.density.plain)


@given(st.integers(0, 2**32 - 1), st.integers(1, 12))
def test_a_pairs_mirror_is_its_reverse_among_real_sources_or_decoys(seed, nodes):
    listed = np.argwhere(np.random.default_rng(seed).random((nodes, 2 * nodes)) < 0.5)
    places = {(target, source): place for place, (target, source) in enumerate(listed)}
    expected = [places.get((s % nodes, t + s // nodes * nodes), -1) for t, s in listed]
    assert Pairs.of(nodes, False, key_of(*listed.T)).mirror.tolist() == expected
