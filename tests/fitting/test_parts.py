"""The counts and the maximum of the likelihood, against obvious versions."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.sparse import csr_array

import fastrecon as fr
from fastrecon.channels import Observations, entry_channel
from fastrecon.fitting import counting
from fastrecon.fitting.counting import Counts, Transitions
from fastrecon.fitting.couplings import centred
from fastrecon.fitting.scoring import Blur, fit_rates

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@given(
    seed=st.integers(0, 2**32),
    others=st.sampled_from(["", "b", "bcdefghij"]),
    missing=st.sampled_from([0, 0.05]),
    stride=st.sampled_from([1, 3]),
    chunk=st.sampled_from([1, 2**20]),
)
def test_counts_equal_the_obvious_version(seed, others, missing, stride, chunk):
    rng, names = np.random.default_rng(seed), ["a", *others]
    on, gaps = (rng.random((len(names), 130, 7)) < share for share in (0.4, missing))
    series = fr.Series(states=dict(zip(names, np.ma.array(on, mask=gaps), strict=True)))
    dynamics = fr.Dynamics({name: {"layer": name} for name in names})
    links, expected = rng.random((7, 7)) < rng.random(), Counter()
    for step, node in np.ndindex(129, 7):
        if node % stride or on[0, step, node] or gaps[0, step : step + 2, node].any():
            continue
        hidden = links[node] & gaps[0, step]
        active, flipped = links[node] & on[0, step] & ~hidden, int(on[0, step + 1, node])
        neighbours = (links[node] & ~active & ~hidden).sum(), active.sum(), hidden.sum()
        own = np.where(gaps[1:, step, node], counting.UNOBSERVED, on[1:, step, node])
        expected[node, 1, *own, *neighbours, flipped] += 1

    observations, channel = Observations(series, dynamics), entry_channel(dynamics, "a", {})
    transitions = Transitions(observations, "a", channel, range(0, 7, stride), csr_array(links))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counting, "_CHUNK_CELLS", chunk)
        both = transitions.count(others), transitions.one_by_one(others, 10**6)[0]
    for counts in both:
        found = Counter()
        for *situation, stayed, flipped in np.vstack(counts).T:
            found += {(*situation, 0): stayed, (*situation, 1): flipped}
        assert found == expected


def test_centring_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    labels, weights = list(rng.integers(0, 5, (3, 2000))), rng.random(2000)
    values = rng.random((2, 2000)) < 0.1 + 0.15 * labels[0]
    terms, root = np.hstack([np.eye(5)[label] for label in labels]), np.sqrt(weights)[:, None]
    fitted = terms @ np.linalg.lstsq(terms * root, values.T * root)[0]
    assert centred(values, weights, labels) == pytest.approx(values - fitted.T, abs=1e-3)


@pytest.mark.parametrize("leak", [0, 0.05])
@pytest.mark.parametrize("blur", [Blur(), Blur((0.02, 0.9, 0.4), 0.05)])
def test_the_fit_finds_the_maximum_even_at_the_bounds(leak, blur):
    rng = np.random.default_rng(0)
    node, neighbours = np.arange(300) % 5, rng.integers(0, 3, (3, 300))
    states = rng.random((2, 300)) < 0.5

    def stay_chance(point):
        rate = point[node] * np.prod(point[5:7, None] ** states, axis=0)
        escape = np.prod((1 - np.outer(blur.truly, rate)) ** neighbours, axis=0) * np.exp(-point[7])
        return np.clip(blur.floors + (1 - blur.floors) * escape, 1e-12, 1 - 1e-12)

    truth = np.array([0, 0.05, 0.3, 0.6, 0.9, 0.5, 0.8, leak])
    stayed = rng.binomial(40, stay_chance(truth))

    def loss(point):
        chance = stay_chance(point)
        return -(stayed * np.log(chance) + (40 - stayed) * np.log1p(-chance)).sum()

    best = minimize(loss, truth, bounds=[(0, 1)] * 8, method="Powell", tol=1e-8)
    counts = Counts(node, np.ones(300), 1 * states, neighbours, stayed, 40 - stayed)
    fit = fit_rates(counts, blur, nodes=6)
    found = np.array([*fit.rates[:5], *np.exp(fit.log_factors), fit.leak])
    assert loss(found) < best.fun + 0.02 and found == pytest.approx(best.x, abs=0.005)
    assert np.isnan(fit.rates[5])
