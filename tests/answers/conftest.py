"""Results that several tests look at. Each is fitted on the first rows of its series."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest

import fastrecon as fr
from bench import trouble
from bench.trouble.spreading import random_network, season, series_of, spread


class Study(NamedTuple):
    series: fr.Series
    result: fr.Result
    truth: object


def study(series, truth, rows, **options):
    with warnings.catch_warnings(action="ignore", category=fr.DataWarning):
        return Study(series, fr.reconstruct(series[:rows], **options), truth)


@pytest.fixture(scope="session")
def plain():
    network = fr.random_duplex(nodes=30, degrees=(4, 4), seed=1)
    return study(fr.simulate(network, steps=4000, outside=0.01, seed=1), network, 3000)


@pytest.fixture(scope="session")
def seasonal():
    network, rng = random_network("er", 40, 0), np.random.default_rng(0)
    outside = 0.002 + 0.25 * season(2000) ** 4
    states = spread(network, 2000, rng, outside=outside, recover=0.6, immunity=2)
    return study(series_of(states), network, 1500, period=52)


@pytest.fixture(scope="session")
def weekly():
    case, strengths = trouble.weekly_counts(0, nodes=16, weeks=1500)
    return study(case.series, strengths, 1200, period=52)


@pytest.fixture(scope="session")
def events():
    case, strengths = trouble.hawkes(0, nodes=8, events=6000, degree=1.5)
    return study(case.series, strengths, case.series.steps, directed=True)


@pytest.fixture
def each(request):
    """The study that the test's parameter names."""
    return request.getfixturevalue(request.param)
