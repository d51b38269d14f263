"""The law of an outcome, given its intensity λ.

A target's log likelihood is

    Σ_rows f(y, λ) − Σ_linear λ.

A step without an event mostly adds just −λ. Such *linear* steps enter through one sum for each
source, so the rows are the events. Only a family without that property needs a row for every step.

A family is a named tuple. Kernels call its `terms` and `information`, and are compiled for it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from fastrecon.arrays import Floats, Singles, as_given
from fastrecon.kernels.elementary import expm1, log, log1p
from fastrecon.kernels.jit import inlined, kernel
from fastrecon.kernels.record import refer

# Sums may be taken in any order, so that they are vectorised.
REORDERED = {"reassoc", "contract", "nsz", "nnan", "ninf"}

# Which steps are linear: those without an event, all of them, or none.
QUIET_STEPS, ALL_STEPS, NO_STEPS = range(3)

_ONE, _LEAST_FLIP_INTENSITY, _MOST_FLIP_INTENSITY = np.float32(1), np.float32(1e-9), np.float32(40)
_LEAST_MEAN = 1e-15
_DISPERSION_LIMITS = 1e-4, 20.0
# The log likelihood that the negative binomial must gain over Poisson's law.
_OVERDISPERSED = 5.0


class Flip(NamedTuple):
    """A change of state, with chance 1 − e^−λ. It has no use for a dispersion."""

    dispersion: float = 0.0

    @inlined(fastmath=REORDERED)
    def terms(self, count: float, intensity: np.float32) -> tuple[Any, Any, Any]:
        """f, its slope in λ, and its curvature with the sign turned, which is never negative."""
        odds = _ONE / expm1(min(max(intensity, _LEAST_FLIP_INTENSITY), _MOST_FLIP_INTENSITY))
        return -log1p(odds), odds, odds + odds * odds

    @inlined(fastmath=REORDERED)
    def information(self, intensity: np.float32) -> Any:
        """Fisher's, of one step about λ."""
        return _ONE / expm1(min(max(intensity, _LEAST_FLIP_INTENSITY), _MOST_FLIP_INTENSITY))

    @property
    def name(self) -> str:
        return "flip"

    @property
    def linear(self) -> int:
        return QUIET_STEPS

    def constant(self, count: Singles) -> Floats:
        """What `terms` leaves out of each row's log likelihood, since it is free of λ."""
        return np.zeros(len(count))

    def mean(self, intensity: np.ndarray) -> np.ndarray:
        return -np.expm1(-intensity)

    def intensity(self, mean: np.ndarray) -> np.ndarray:
        return -np.log1p(-np.minimum(mean, 0.999))

    def sample(self, intensity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.random(np.shape(intensity)) < self.mean(intensity)

    def learned(self, batches: list[tuple[Singles, Singles]]) -> "Flip":
        """With its own parameters fitted to all steps: each batch has their counts and λ."""
        return self


class Count(NamedTuple):
    """A count with mean λ and variance λ + dispersion · λ²: Poisson, or negative binomial."""

    dispersion: float = 0.0

    @inlined(fastmath=REORDERED)
    def terms(self, count: float, intensity: np.float32) -> tuple[Any, Any, Any]:
        """As `Flip.terms`. The negative binomial's curvature is right only in the mean."""
        mean, dispersion = max(np.float64(intensity), _LEAST_MEAN), self.dispersion
        excess = 1 + dispersion * mean
        weight = 1 / (mean * excess)
        value, slope = count * log(mean), count * weight
        if dispersion > 0:
            value -= (count + 1 / dispersion) * log(excess)
            slope -= mean * weight
        return value, slope, count * weight * weight * excess

    @inlined(fastmath=REORDERED)
    def information(self, intensity: np.float32) -> Any:
        mean = max(np.float64(intensity), _LEAST_MEAN)
        return 1 / (mean * (1 + self.dispersion * mean))

    @property
    def name(self) -> str:
        return "negative binomial" if self.dispersion else "Poisson"

    @property
    def linear(self) -> int:
        return NO_STEPS if self.dispersion else ALL_STEPS

    def constant(self, count: Singles) -> Floats:
        values = count.astype(float)
        if not self.dispersion:
            return -gammaln(values + 1)
        size = 1 / self.dispersion
        return gammaln(values + size) - gammaln(size) - gammaln(values + 1) - values * np.log(size)

    def mean(self, intensity: np.ndarray) -> np.ndarray:
        return intensity

    def intensity(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def sample(self, intensity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.dispersion:
            intensity = rng.gamma(1 / self.dispersion, self.dispersion * intensity)
        return rng.poisson(intensity)

    def learned(self, batches: list[tuple[Singles, Singles]]) -> "Count":
        """With the most likely dispersion, or with none if that fits about as well."""
        tallies = [np.unique(count, return_counts=True) for count, _ in batches]
        values, cells = map(np.concatenate, zip(*tallies, strict=True))
        expected = sum(intensity.sum(dtype=float) for _, intensity in batches)

        def loss(family: Count) -> float:
            rows = sum(evaluate(family, *batch).value.sum() for batch in batches)
            rows += family.constant(values) @ cells
            return float(-rows if family.dispersion else expected - rows)

        best = minimize_scalar(
            lambda point: loss(Count(float(np.exp(point)))),
            bounds=np.log(_DISPERSION_LIMITS),
            options={"xatol": 0.02},
        )
        is_needed = loss(Count()) - best.fun > _OVERDISPERSED
        return Count(float(np.exp(best.x))) if is_needed else Count()


Family = Flip | Count


class Derivatives(NamedTuple):
    """`terms`, for each row."""

    value: Floats
    slope: Singles
    curvature: Singles


@kernel(fastmath=REORDERED)
def _evaluate(given: Any, count: Singles, intensity: Singles, found: Derivatives) -> None:
    family, (value, slope, curvature) = refer(given), found
    for row in range(len(count)):
        value[row], slope[row], curvature[row] = family.terms(family, count[row], intensity[row])


@kernel(fastmath=REORDERED)
def _inform(given: Any, intensity: Singles, found: Singles) -> None:
    family = refer(given)
    for step in range(len(intensity)):
        found[step] = family.information(family, intensity[step])


def evaluate(family: Family, count: Singles, intensity: np.ndarray) -> Derivatives:
    """The log likelihood of each row, and its two derivatives."""
    found = Derivatives(np.empty(len(count)), *np.empty((2, len(count)), np.float32))
    _evaluate(family, count, as_given(intensity, np.float32), found)
    return found


def information(family: Family, intensity: np.ndarray) -> Singles:
    """Fisher's information about λ, in an array of any shape."""
    found = np.empty(intensity.shape, np.float32)
    _inform(family, as_given(intensity, np.float32).ravel(), found.ravel())
    return found
