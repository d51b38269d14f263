"""Evidence and rates against NumPy and SciPy, on the unpacked steps.

The evidence differs from the exact integral in three ways, which are tested apart. Over 240 random
pairs, the largest were: 0.03 for Laplace's method itself; 0.13 because Newton's method stops
early; and 0.43 because the kernel leaves out a negative term of the curvature (see `laplace`).
"""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.execution import Block
from fastrecon.meanfield.weighing import VAGUE, Question, weigh_block
from tests.meanfield import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")

PRIOR = np.array([-1.0, -4.0, 0.05, 0.25])


def log_posterior(active, stayed, flipped, prior, logs):
    """At logs[..., (ln hazard, ln leak)]."""
    stays, flips = (np.bincount(active.astype(int), steps) for steps in (stayed, flipped))
    total = np.exp(logs[..., :1]) * np.arange(len(stays)) + np.exp(logs[..., 1:])
    likelihood = np.log(-np.expm1(-total)) @ flips - total @ stays
    return likelihood - ((logs - prior[:2]) ** 2 / prior[2:]).sum(axis=-1) / 2


def one_row(sources):
    return np.array([0, len(sources)]), np.array(sources, int)


def laplace(active, stayed, flipped, prior, *, clipped):
    """ln ∫ likelihood × prior, by Laplace's method in the logarithms of the rates.

    The change to logarithms adds a term to the curvature that is negative where a rate lies above
    its prior's mean. The kernel has it `clipped` at 0, so that no determinant can turn negative.
    """
    data, options = (active, stayed, flipped, prior), {"xatol": 1e-7, "fatol": 1e-10}
    best = minimize(
        lambda x: -log_posterior(*data, x), prior[:2], method="Nelder-Mead", options=options
    )
    causes = np.exp(best.x) * np.column_stack([active, np.ones(len(active))])
    odds, gaps = 1 / np.expm1(causes.sum(axis=1)), prior[:2] - best.x
    curvature = causes.T * (flipped * odds * (1 + odds)) @ causes
    curvature += np.diag((1 + (np.maximum(gaps, 0) if clipped else gaps)) / prior[2:])
    return -best.fun - np.log(np.linalg.det(curvature) * prior[2:].prod()) / 2


def quadrature(active, stayed, flipped, prior):
    """The same, up to a constant."""
    grid = np.dstack(np.meshgrid(np.linspace(-5, 1, 200), np.linspace(-8, 1, 200)))
    return logsumexp(log_posterior(active, stayed, flipped, prior, grid))


def weighed(case, prior):
    """The evidence for two pairs, and a function that finds it from another `integral`."""
    seed, neighbours, steps, missing = case
    network = fr.random_duplex("sw", 10, degrees=(4, 4), seed=seed)
    series = fr.simulate(network, fr.Rates(recover=0.5), steps=steps, seed=seed, threads=1)
    lost = np.random.default_rng(seed).random((2, steps, 10)) < missing
    aware, infected = np.where(lost, np.nan, [series.aware, series.infected])
    observations = Observations(fr.Series(aware=aware, infected=infected))
    question = Question(
        "physical", one_row(neighbours), one_row([1, 5]), np.array([prior] * 2), False
    )
    sources, channels = naive.paper_channels(aware, infected)["physical"]

    def gain(source, integral):
        seen, totals = ~np.isnan(sources[:-1, source]), []
        for chosen in ({*neighbours, source}, {*neighbours} - {source}):
            active = np.nansum(sources[:-1, list(chosen)], axis=1)[seen]
            totals.append(sum(integral(active, x[seen, 0], y[seen, 0], prior) for x, y in channels))
        return totals[0] - totals[1]

    found = weigh_block(observations, Block(0, 1, question), 1)["evidence"]
    return found, lambda integral: [gain(source, integral) for source in (1, 5)]


cases = st.tuples(
    st.integers(0, 2**32),
    st.sets(st.integers(1, 9)).map(sorted),
    st.sampled_from([40, 513, 1500]),
    st.sampled_from([0, 0.1]),
)


@given(cases)
def test_with_known_rates_the_evidence_is_the_likelihood_ratio(case):
    """Nothing is left to integrate, so one miscounted step would show."""
    found, gains = weighed(case, np.array([-1.0, -4.0, 1e-10, 1e-10]))
    assert found == pytest.approx(gains(lambda *data: log_posterior(*data, data[-1][:2])), abs=1e-3)


@settings(max_examples=12)
@given(cases)
def test_with_unknown_rates_the_evidence_integrates_over_them(case):
    found, gains = weighed(case, PRIOR)
    assert found == pytest.approx(gains(partial(laplace, clipped=True)), abs=0.15)
    assert gains(partial(laplace, clipped=False)) == pytest.approx(gains(quadrature), abs=0.04)


@pytest.mark.parametrize("missing", [0, 0.03])
def test_a_rate_maximises_the_likelihood_of_the_complete_steps(missing):
    network = fr.random_duplex("sw", 30, seed=0)
    infected = fr.simulate(network, fr.Rates(), steps=5000, seed=0, threads=1).infected
    infected = np.where(np.random.default_rng(0).random(infected.shape) < missing, np.nan, infected)
    result = fr.reconstruct(fr.Series(infected=infected), method="meanfield", threads=1)
    ((stayed, flipped),) = naive.paper_channels(infected=infected)["physical"][1]
    active = infected[:-1, result.physical.adjacency.toarray()[:, 0]].sum(axis=1)
    seen = ~np.isnan(active)
    data = active[seen], stayed[seen, 0], flipped[seen, 0], VAGUE
    best = minimize(lambda logs: -log_posterior(*data, logs), [-1, -5], method="Nelder-Mead")
    assert result.rates.infect[0] == pytest.approx(-np.expm1(-np.exp(best.x[0])), abs=1e-4)
