"""The sampler against the exact posterior, on networks small enough to list."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import expit

import fastrecon as fr
from fastrecon.bayes.job import Job
from fastrecon.bayes.pairs import key_of
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.schedule import grow, refine
from fastrecon.channels import Observations
from fastrecon.execution import open_executor
from fastrecon.options import Options
from tests.bayes import naive


def probabilities(fit):
    matrix = np.zeros((fit.data.nodes,) * 2)
    matrix[fit.pairs.source, fit.pairs.target] = expit(fit.odds())
    return matrix


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("nodes", "directed"), [(5, False), (4, True)])
def test_probabilities_match_the_enumerated_posterior(nodes, directed, seed):
    ring = np.roll(np.eye(nodes, dtype=int), 1, axis=0)
    network = fr.Duplex(physical=ring, directed=directed)
    rates = fr.Rates(infect=0.3, recover=0.6)
    series = fr.simulate(network, rates, steps=120, seed=seed, outside=0.1)
    observations, everyone = Observations(series), np.ones(nodes, bool)
    with open_executor(observations, {}, threads=1) as executor:
        data, options = observations.layers["physical"], Options(directed=directed, seed=seed)
        fit = Rounds(Job(data, executor, options, csr_array((nodes, nodes))))
        refine(fit, grow(fit, np.zeros(0, np.int64))[1])
        as_shipped = probabilities(fit)
        # With the learned priors held still, long runs should close in on the exact answer.
        fit.restart_from(key_of(*np.nonzero(~np.eye(nodes, dtype=bool))), directed)
        for _ in range(8):
            fit.explore(everyone, sweeps=2000, learn=False, blend=True)

    assert fit.priors.noise == 0
    degree_ratios = fit.link_prior.degrees.odds_ratio(np.arange(nodes))
    exact = naive.posterior(
        series.infected,
        fit.priors.rates[0],
        fit.link_prior.density.plain_odds,
        degree_ratios,
        directed,
    )
    assert ((exact > 0.1) & (exact < 0.9)).any()
    assert np.abs(probabilities(fit) - exact).max() < 0.05
    assert np.abs(as_shipped - exact).mean() < 0.04
