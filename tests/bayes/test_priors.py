"""What is learned across nodes, and the bookkeeping of pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastrecon.bayes.pairs import Pairs
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.existence import network_chance

NO_HINTS = np.zeros(0, np.int64)


def random_pairs(seed, nodes=12):
    rng = np.random.default_rng(seed)
    listed = (rng.random((nodes, nodes)) < 0.4) & ~np.eye(nodes, dtype=bool)
    messages = np.where(listed, rng.normal(0, 8, listed.shape), 0)
    keys = np.flatnonzero(listed)
    return Pairs(nodes, False, keys, messages.flat[keys], np.zeros_like(keys)), messages


@given(st.integers(0, 2**32 - 1))
def test_a_reply_is_the_message_of_the_reversed_pair(seed):
    pairs, messages = random_pairs(seed)
    assert np.array_equal(pairs.reply, messages.T.flat[pairs.keys])


@given(st.integers(0, 2**32 - 1))
def test_pruning_keeps_both_directions_of_every_likely_pair(seed):
    pairs, messages = random_pairs(seed)
    kept = pairs.pruned(np.full(len(pairs.keys), -5.0), np.zeros(len(pairs.keys)))
    listed = np.isin(np.arange(144), kept.keys).reshape(12, 12)
    assert np.array_equal(listed, listed.T) and (np.diff(kept.keys) > 0).all()
    assert listed[messages + messages.T > 0].all()
    assert not listed[(messages < -4) & (messages.T < -4)].any()
    assert np.array_equal(kept.message, messages.flat[kept.keys])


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
    assert law.lift(degree[:8]) == pytest.approx(expected, rel=0.01)


def test_one_strong_link_proves_a_network_and_chance_ones_do_not():
    keys = np.flatnonzero(~np.eye(100, dtype=bool))
    ratios = np.random.default_rng(0).normal(-2, 2, len(keys))  # Their mean ratio is 1.
    assert network_chance(Pairs(100, False, keys, ratios, 0 * keys), NO_HINTS) < 0.6
    ratios[0] = 30
    assert network_chance(Pairs(100, False, keys, ratios, 0 * keys), NO_HINTS) > 0.99
