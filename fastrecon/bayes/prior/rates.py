"""What the nodes of a layer have in common, and how it is learned from them (empirical Bayes)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastrecon.bayes.search.marginal import (
    EVIDENCE,
    FLIPPED,
    HAZARD_VARIANCE,
    LEAK_VARIANCE,
    LOG_HAZARD,
    LOG_LEAK,
    Floats,
    fit_tables,
)
from fastrecon.bayes.search.neighbourhood import Integers
from fastrecon.kernels.jit import frozen
from fastrecon.noise import MAX_NOISE

_MEANS, _VARIANCES = [LOG_HAZARD, LOG_LEAK], [HAZARD_VARIANCE, LEAK_VARIANCE]
# Before any data: rates of a few tenths, give or take a factor of three, and almost any leak.
_VAGUE = np.array([math.log(0.3), math.log(0.05), 1.0**2, 2.5**2])
_MEAN_LIMITS = np.log([[1e-3, 1e-5], [8.0, 5.0]])
# Wide enough that one odd node can still follow its own data.
_VARIANCE_LIMITS = np.array([[0.1, 1.5], [1.5, 1.5]]) ** 2

# A typical link's weight when sources go unobserved, and when links differ; and the weights then.
_GAPS_UNIT, _FINE_UNIT = 4, 8
_WEIGHTS = np.array([1, 2, 3, 4, 6, 8, 10, 13, 17, 24])
# Links count as unequal from this spread of ln strength, if it is this many standard errors.
_UNEQUAL, _SIGNIFICANT = 0.2, 3.0

_LEAST_NOISE, _NOISE_FACTOR = 0.005, 1.4
# Log likelihood that another noise level must gain.
_NOISE_EVIDENCE = 4.0


@dataclass(frozen=True)
class Priors:
    """rates: float64[channel, column], the means and variances of ln hazard and ln leak.

    spread: the standard deviation of ln strength among a target's links; 0 if they are equal.
    unit: the weight of a typical link.
    """

    rates: Floats
    noise: float = 0.0
    spread: float = 0.0
    unit: int = 1

    @classmethod
    def vague(cls, counts: Integers, floors: Floats, noise: float, *, gaps: bool) -> Self:
        """Where learning starts: leaks that explain counts[node, channel, outcome] unaided."""
        rates = np.tile(_VAGUE, (counts.shape[1], 1))
        flippable = (counts.sum(axis=2) * (1 - floors)).sum(axis=0)
        share = np.minimum((counts[..., FLIPPED].sum(axis=0) + 0.1) / (flippable + 1), 0.99)
        rates[:, LOG_LEAK] = np.log(-np.log1p(-share))
        return cls(rates, noise=noise, unit=_GAPS_UNIT if gaps else 1)

    def without_leak(self) -> Floats:
        """`rates`, with the leak held near zero."""
        rates = self.rates.copy()
        rates[:, LOG_LEAK], rates[:, LEAK_VARIANCE] = math.log(1e-3), 1e-6
        return rates

    def weight_prior(self) -> Floats:
        """[weight]: its log probability for a link."""
        if self.spread == 0:
            return np.append(np.full(self.unit, -np.inf), 0.0)
        logs = np.log(_WEIGHTS / self.unit)
        mass = np.gradient(logs) * np.exp(-0.5 * (logs / self.spread) ** 2)
        prior = np.full(_WEIGHTS[-1] + 1, -np.inf)
        prior[_WEIGHTS] = np.log(mass / mass.sum())
        return prior


def _refit(priors: Priors, tables: Floats, floors: Floats, fits: Floats, passes: int) -> Priors:
    """Newton steps on the means and MacKay's on the variances, which beat EM's crawl.

    Improves `fits` in place, ending under the returned priors.
    """
    rates, floors = priors.rates.copy(), frozen(floors)
    for _ in range(passes):
        fit_tables(tables, priors.unit, floors, frozen(rates), fits)
        mean, variance = rates[:, _MEANS], rates[:, _VARIANCES]
        offsets = fits[..., _MEANS] - mean
        determined = 1 - fits[..., _VARIANCES] / variance
        # The vague prior counts as one more node, which decides when no other has a say.
        weight = determined.sum(axis=0) + variance / _VAGUE[_VARIANCES]
        pull = offsets.sum(axis=0) + (_VAGUE[_MEANS] - mean) * variance / _VAGUE[_VARIANCES]
        step = np.clip(pull / weight, -2, 2)
        scatter = ((offsets - determined * step) ** 2).sum(axis=0) + 0.25 * _VAGUE[_VARIANCES]
        rates[:, _MEANS] = np.clip(mean + step, *_MEAN_LIMITS)
        rates[:, _VARIANCES] = np.clip(scatter / (determined.sum(axis=0) + 1), *_VARIANCE_LIMITS)
    fit_tables(tables, priors.unit, floors, frozen(rates), fits)
    return replace(priors, rates=rates)


def learn_rates(
    priors: Priors,
    tables: Floats,
    fits: Floats,
    floors_at: Callable[[float], Floats],
    evident_noise: float,
) -> Priors:
    """The rate priors and the noise under which the surveyed targets' tables are most likely.

    evident_noise: as impossible states show it. The likelihood would understate it, so it is a
        lower limit. Noise also makes flips with no active neighbour, which give an upper one.
    """
    used = np.flatnonzero(tables.any(axis=(0, 1, 3))).max(initial=0) + 1
    tables, fits = tables[:, :, :used].copy(), fits.copy()
    unprovoked = tables[:, :, 0].sum(axis=(0, 1))
    most = min(1.5 * (unprovoked[FLIPPED] + 1) / (unprovoked.sum() + 1), MAX_NOISE)
    least = min(evident_noise, most)

    def allowed(noise: float) -> float:
        return max(least, min(noise, most) if min(noise, most) >= _LEAST_NOISE else 0.0)

    priors = replace(priors, noise=allowed(priors.noise))
    priors = _refit(priors, tables, floors_at(priors.noise), fits, passes=3)
    for factor, smallest in ((_NOISE_FACTOR, 2 * _LEAST_NOISE), (1 / _NOISE_FACTOR, 0.0)):
        start = priors.noise
        while (noise := allowed(max(priors.noise * factor, smallest))) != priors.noise:
            trial_fits = fits.copy()
            trial = _refit(replace(priors, noise=noise), tables, floors_at(noise), trial_fits, 1)
            # Both get the further pass, or it would count in favour of the change.
            priors = _refit(priors, tables, floors_at(priors.noise), fits, 1)
            gain = (trial_fits - fits)[..., EVIDENCE].sum()
            # Clean data should end at exactly 0, so the benefit of the doubt goes there.
            if gain < (_NOISE_EVIDENCE if noise else -_NOISE_EVIDENCE / 2):
                break
            priors, fits = trial, trial_fits
        if priors.noise != start:
            break
    return priors


def learn_spread(priors: Priors, strength: Floats) -> Priors:
    """Allow links to differ in weight once the tests of equal strength say that they do.

    strength: float64[link, (score, information)].
    """
    if priors.spread or not len(strength):
        return priors
    score, information = strength.T
    weight = (information / (1 + 0.1 * information)) ** 2
    excess = np.minimum((score / information) ** 2 - 1 / information, 1 + 10 / information)
    variance = np.average(excess, weights=weight)
    error = math.sqrt(2 * ((weight / information) ** 2).sum()) / weight.sum()
    if variance < max(_UNEQUAL**2, _SIGNIFICANT * error):
        return priors
    # The weakest links are not found yet, so the true spread is wider than the one seen.
    return replace(priors, spread=min(1.5 * math.sqrt(variance), 1.0), unit=_FINE_UNIT)
