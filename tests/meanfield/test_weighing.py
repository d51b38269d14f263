"""Evidence against quadrature, and rates against a general optimiser, on the unpacked steps."""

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


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    neighbours=st.sets(st.integers(1, 9)).map(sorted),
    steps=st.sampled_from([40, 513, 1500]),
    missing=st.sampled_from([0, 0.1]),
)
def test_evidence_is_the_gain_in_posterior_from_the_link(seed, neighbours, steps, missing):
    network = fr.random_duplex("sw", 10, degrees=(4, 4), seed=seed)
    series = fr.simulate(network, fr.Rates(recover=0.5), steps=steps, seed=seed, threads=1)
    lost = np.random.default_rng(seed).random((2, steps, 10)) < missing
    states = dict(
        zip(
            ("aware", "infected"),
            np.where(lost, np.nan, [series.aware, series.infected]),
            strict=True,
        )
    )
    question = Question(
        "physical", one_row(neighbours), one_row([1, 5]), np.array([PRIOR] * 2), False
    )
    found = weigh_block(Observations(fr.Series(**states)), Block(0, 1, question), 1)

    sources, channels = naive.paper_channels(**states)["physical"]

    def posterior(chosen, seen):
        active = np.nansum(sources[:-1, list(chosen)], axis=1)[seen]
        grid = np.dstack(np.meshgrid(np.linspace(-5, 1, 200), np.linspace(-8, 1, 200)))
        heights = (log_posterior(active, x[seen, 0], y[seen, 0], PRIOR, grid) for x, y in channels)
        return sum(map(logsumexp, heights))

    for source, evidence in zip([1, 5], found["evidence"], strict=True):
        seen = ~np.isnan(sources[:-1, source])
        gain = posterior({*neighbours, source}, seen) - posterior({*neighbours} - {source}, seen)
        # Laplace's method is rough on a handful of flips.
        assert evidence == pytest.approx(gain, abs=0.7 if steps < 100 else 0.4, rel=0.02)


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
