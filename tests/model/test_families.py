"""Each family against SciPy's distributions, and the regression against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from fastrecon.model.families import ALL_STEPS, Count, Flip, evaluate, information
from fastrecon.model.regression import Regressions, regress

FAMILIES = [Flip(), Count(), Count(0.25)]


def log_chance(family, outcome, intensity):
    if isinstance(family, Flip):
        return stats.bernoulli.logpmf(outcome, -np.expm1(-intensity))
    if not family.dispersion:
        return stats.poisson.logpmf(outcome, intensity)
    size = 1 / family.dispersion
    return stats.nbinom.logpmf(outcome, size, size / (size + intensity))


def split(family, outcome):
    """Which steps are rows, and which are linear."""
    is_row = (outcome > 0) | bool(family.dispersion)
    return is_row, ~is_row | (family.linear == ALL_STEPS)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_and_its_slope_are_scipys(family):
    rng = np.random.default_rng(0)
    intensity = np.exp(rng.uniform(-7, 2 if isinstance(family, Flip) else 7, 2000)).astype("f4")
    outcome, exact = family.sample(intensity, rng).astype("f4"), intensity.astype(float)
    is_row, is_linear = split(family, outcome)
    found = evaluate(family, outcome, intensity)
    value = (found.value + family.constant(outcome)) * is_row - exact * is_linear
    assert value == pytest.approx(log_chance(family, outcome, exact), abs=1e-5)
    above, below = (log_chance(family, outcome, exact * (1 + x)) for x in (1e-5, -1e-5))
    slope = (found.slope * is_row - is_linear) * exact
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("intensity", [0.05, 1.5])
def test_the_information_is_the_mean_curvature_and_the_variance_of_the_slope(family, intensity):
    outcome = np.arange(2 if isinstance(family, Flip) else 200, dtype="f4")
    chance, same = np.exp(log_chance(family, outcome, intensity)), np.full(len(outcome), intensity)
    (is_row, is_linear), found = split(family, outcome), evaluate(family, outcome, same)
    expected = pytest.approx(information(family, same)[0], rel=1e-4)
    assert chance @ (found.curvature * is_row) == expected
    assert chance @ (found.slope * is_row - is_linear) ** 2 == expected
    drawn = family.sample(np.full(200_000, intensity), np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(family.mean(intensity), rel=0.03)
    assert drawn.var() == pytest.approx(chance @ (outcome - chance @ outcome) ** 2, rel=0.05)


@pytest.mark.parametrize("dispersion", [0.0, 0.25])
def test_a_dispersion_is_learned_only_where_there_is_one(dispersion):
    rng = np.random.default_rng(0)
    intensity = rng.uniform(1, 20, 20_000).astype("f4")
    learned = Count(0.3).learned(
        [(Count(dispersion).sample(intensity, rng).astype("f4"), intensity)]
    )
    assert learned.dispersion == pytest.approx(dispersion, rel=0.05)


@pytest.mark.filterwarnings("ignore:The .* link function")
@pytest.mark.parametrize("family", FAMILIES)
def test_coefficients_and_their_errors_are_those_of_statsmodels(family):
    rng, links = np.random.default_rng(1), sm.families.links
    columns = np.vstack([np.ones(6000), rng.random((2, 6000)) < 0.4]).astype("f4")
    outcome = family.sample(np.array([0.2, 0.5, 0.3]) @ columns, rng).astype("f4")
    if isinstance(family, Flip):  # Staying has the chance e^−λ.
        peer = sm.GLM(1 - outcome, -columns.T, sm.families.Binomial(links.Log(), check_link=False))
    elif family.dispersion:
        peer = sm.GLM(outcome, columns.T, sm.families.NegativeBinomial(links.Identity(), 0.25))
    else:
        peer = sm.GLM(outcome, columns.T, sm.families.Poisson(links.Identity()))
    expected, (is_row, is_linear) = peer.fit(start_params=[0.3] * 3), split(family, outcome)
    rows = int(is_row.sum())
    problem = Regressions(
        row_starts=np.array([0, rows]),
        outcome=outcome[is_row],
        offset=np.zeros(rows),
        column_starts=np.array([0, 3]),
        values=columns[:, is_row].ravel(),
        places=np.arange(3) * rows,
        totals=columns @ is_linear,
        mean=np.zeros(3),
        variance=np.full(3, 1e6),
    )
    logs, variances = regress(family, problem, np.zeros(3))
    assert np.exp(logs) == pytest.approx(expected.params, rel=1e-3)
    assert np.exp(logs) * np.sqrt(variances) == pytest.approx(expected.bse, rel=0.03)
