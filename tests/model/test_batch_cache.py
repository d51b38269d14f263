import math
import tracemalloc

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.model.baseline import with_learned_terms
from fastrecon.model.batch_cache import BatchCache
from fastrecon.model.data import model_data
from fastrecon.model.intensity import OUTSIDE, Model
from fastrecon.model.lags import Lags
from fastrecon.model.learning import Sample, vague_priors
from fastrecon.model.neighbours import Neighbours

NETWORK = fr.Duplex(physical=fr.random_duplex("er", 40, seed=0).physical)


@pytest.fixture(scope="module")
def seasonal():
    outside = 0.002 + 0.1 * (np.arange(12_000) % 50 < 10)
    rates = fr.Rates(infect=0.06, recover=0.4)
    return fr.simulate(NETWORK, rates, steps=12_000, outside=outside, seed=0)


def learned(series, memory):
    data = model_data(Observations(series).layers["physical"])
    parts = Model(data.family, Lags()), Neighbours.none(40), vague_priors(1)
    return with_learned_terms(Sample(data, np.arange(40), *parts, cache=BatchCache(memory)))


@pytest.mark.parametrize("memory", [0, 5e6, 20e6])
def test_the_cache_keeps_to_its_budget_and_changes_no_bit(seasonal, memory):
    ample, tight = learned(seasonal, math.inf), learned(seasonal, memory)
    assert memory / 2 <= tight.cache.size <= memory < ample.cache.size
    assert np.array_equal(tight.logs[OUTSIDE], ample.logs[OUTSIDE])
    assert tight.log_likelihood == ample.log_likelihood


def test_the_first_targets_of_a_sample_have_their_own_likelihoods(seasonal):
    sample = learned(seasonal, math.inf)
    whole, first = (
        np.concatenate([each.log_likelihood for each in part.intensities()])
        for part in (sample, sample.first(cells=0, least=13))
    )
    assert np.array_equal(first, whole[:13])
    assert sample.first() is sample


@pytest.mark.parametrize("given", [{}, {"network": NETWORK}])
def test_an_adapted_job_keeps_to_its_budget(seasonal, given):
    ample = fr.reconstruct(seasonal, **given).physical
    tracemalloc.start()
    tight = fr.reconstruct(seasonal, threads=1, memory="20MB", **given).physical
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "drive" in tight.checks.adaptations
    assert peak < 24e6
    assert (tight.scores != ample.scores).nnz == (tight.strengths != ample.strengths).nnz == 0
