"""What the nodes of a layer have in common, and how it is learned from them (empirical Bayes)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.model.intensity import NETWORK, OUTSIDE, CoefficientPriors, Coefficients
from fastrecon.model.laplace import (
    EVIDENCE,
    FIT_COLUMNS,
    FLIPPED,
    HAZARD_VARIANCE,
    LEAK_VARIANCE,
    LOG_HAZARD,
    LOG_LEAK,
    fit_tables,
)
from fastrecon.noise import MAX_NOISE

_MEANS, _VARIANCES = [LOG_HAZARD, LOG_LEAK], [HAZARD_VARIANCE, LEAK_VARIANCE]
# Before any data: rates of a few tenths, give or take a factor of three, and almost any leak.
_VAGUE = np.array([math.log(0.3), math.log(0.05), 1.0**2, 2.5**2])
_MEAN_LIMITS = np.log([[1e-4, 1e-5], [8.0, 5.0]])
# Wide enough that one odd node can still follow its own data.
_VARIANCE_LIMITS = np.array([[0.1, 1.5], [1.5, 1.5]]) ** 2

# Where the data cannot tell a leak from faint links, ln leak sinks by this much in each round.
_LEAST_FALL = 0.3
_LEAST_NOISE, _NOISE_FACTOR = 0.005, 1.4
# Log likelihood that another noise level must gain.
_NOISE_EVIDENCE = 4.0


@dataclass(frozen=True)
class Priors:
    """rates: float64[channel, column], the means and variances of ln hazard and ln leak.

    noise: the share of recorded states that are wrong.
    """

    rates: Floats
    noise: float = 0.0

    @classmethod
    def vague(cls, counts: Integers, floors: Floats, noise: float) -> Self:
        """Where learning starts: leaks that explain counts[node, channel, outcome] unaided."""
        rates = np.tile(_VAGUE, (counts.shape[1], 1))
        flippable = (counts.sum(axis=2) * (1 - floors)).sum(axis=0)
        share = np.minimum((counts[..., FLIPPED].sum(axis=0) + 0.1) / (flippable + 1), 0.99)
        rates[:, LOG_LEAK] = np.log(-np.log1p(-share))
        return cls(rates, noise)

    def improved(self, fits: Floats) -> Self:
        """Given fits[node, channel, column] made under these priors.

        A Newton step on the means and MacKay's on the variances, which beat EM's crawl.
        """
        rates = self.rates.copy()
        mean, variance = rates[:, _MEANS], rates[:, _VARIANCES]
        offsets = fits[..., _MEANS] - mean
        determined = np.maximum(1 - fits[..., _VARIANCES] / variance, 0)
        # The vague prior counts as one more node, which decides when no other has a say.
        weight = determined.sum(axis=0) + variance / _VAGUE[_VARIANCES]
        pull = offsets.sum(axis=0) + (_VAGUE[_MEANS] - mean) * variance / _VAGUE[_VARIANCES]
        step = np.clip(pull / weight, -2, 2)
        scatter = ((offsets - determined * step) ** 2).sum(axis=0) + 0.25 * _VAGUE[_VARIANCES]
        rates[:, _MEANS] = np.clip(mean + step, *_MEAN_LIMITS)
        rates[:, _VARIANCES] = np.clip(scatter / (determined.sum(axis=0) + 1), *_VARIANCE_LIMITS)
        return replace(self, rates=rates)

    def with_leak_extrapolated(self, earlier: Self) -> Self:
        """With the mean ln leak lowered again by its last fall, and by at least `_LEAST_FALL`.

        A leak and faint links explain the same flips, so plain EM lowers a false leak very slowly.
        """
        rates = self.rates.copy()
        fall = np.clip(earlier.rates[:, LOG_LEAK] - rates[:, LOG_LEAK], _LEAST_FALL, 1)
        rates[:, LOG_LEAK] = np.maximum(rates[:, LOG_LEAK] - fall, _MEAN_LIMITS[0, 1])
        return replace(self, rates=rates)

    def with_leak_for_unlisted(self, unlisted: float) -> Self:
        """With room in the leak for that many active neighbours which are no candidates.

        Left to the data, the leak would shrink, and false links would take their place.
        """
        rates = self.rates.copy()
        least = math.log(unlisted + 1e-9) + rates[:, LOG_HAZARD] - rates[:, LEAK_VARIANCE] / 2
        rates[:, LOG_LEAK] = np.maximum(rates[:, LOG_LEAK], least)
        return replace(self, rates=rates)


def refit(
    priors: Priors, tables: Floats, unit: int, floors: Floats, fits: Floats, passes: int
) -> tuple[Priors, Floats]:
    """Improve the priors and the tables' fits in turn, ending with the fits."""
    for _ in range(passes):
        fits = fit_tables(tables, unit, floors, priors.rates, fits)
        priors = priors.improved(fits)
    return priors, fit_tables(tables, unit, floors, priors.rates, fits)


def most_noise(tables: Floats) -> float:
    """What the flips with no active neighbour allow, from the counts by level."""
    unprovoked = tables[:, :, 0].sum(axis=(0, 1))
    return min(1.5 * (unprovoked[FLIPPED] + 1) / (unprovoked.sum() + 1), MAX_NOISE)


def learn_rates(
    priors: Priors,
    tables: Floats,
    unit: int,
    fits: Floats,
    floors_at: Callable[[float], Floats],
    evident_noise: float,
    is_measured: bool = False,
) -> Priors:
    """The rate priors and the noise under which the surveyed targets' tables are most likely.

    evident_noise: as impossible states show it. The likelihood would understate it, so it is a
        lower limit. Noise also makes flips with no active neighbour, which give an upper one.
    is_measured: whether the lengths of spells show it. That is better than the likelihood can do.
    """
    used = np.flatnonzero(tables.any(axis=(0, 1, 3))).max(initial=0) + 1
    tables = tables[:, :, :used]
    most = most_noise(tables)
    least = min(evident_noise, most)
    most = least if is_measured else most

    def allowed(noise: float) -> float:
        return max(least, min(noise, most) if min(noise, most) >= _LEAST_NOISE else 0.0)

    priors = replace(priors, noise=allowed(priors.noise))
    priors, fits = refit(priors, tables, unit, floors_at(priors.noise), fits, passes=3)
    for factor, smallest in ((_NOISE_FACTOR, 2 * _LEAST_NOISE), (1 / _NOISE_FACTOR, 0.0)):
        start = priors.noise
        while (noise := allowed(max(priors.noise * factor, smallest))) != priors.noise:
            trial = replace(priors, noise=noise)
            trial, trial_fits = refit(trial, tables, unit, floors_at(noise), fits, 1)
            # Both get the further pass, or it would count in favour of the change.
            priors, fits = refit(priors, tables, unit, floors_at(priors.noise), fits, 1)
            gain = (trial_fits - fits)[..., EVIDENCE].sum()
            # Clean data should end at exactly 0, so the benefit of the doubt goes there.
            if gain < (_NOISE_EVIDENCE if noise else -_NOISE_EVIDENCE / 2):
                break
            priors, fits = trial, trial_fits
        if priors.noise != start:
            break
    return priors


def lone_fits(counts: Integers, prior: Floats) -> Floats:
    """Where a target with no link starts: its leak explains its counts[channel, outcome]."""
    fits = np.zeros((*counts.shape[:2], FIT_COLUMNS))
    fits[..., :EVIDENCE] = prior
    share = (counts[..., FLIPPED] + 0.1) / (counts.sum(axis=2) + 1)
    fits[..., LOG_LEAK] = np.log(-np.log1p(-share))
    return fits


def coefficients_of(fits: Floats) -> Coefficients:
    """The two rates of fits[target, channel, column], as an intensity takes them."""
    return {NETWORK: fits[..., LOG_HAZARD].copy(), OUTSIDE: fits[..., LOG_LEAK].copy()}


def fits_of(logs: Coefficients, variances: Coefficients) -> Floats:
    """And back, with no evidence."""
    columns = [each[name] for each in (logs, variances) for name in (NETWORK, OUTSIDE)]
    return np.stack([*columns, np.zeros_like(columns[0])], axis=-1)


def coefficient_priors(rates: Floats) -> CoefficientPriors:
    """The same for their prior."""
    return {
        NETWORK: rates[:, [LOG_HAZARD, HAZARD_VARIANCE]],
        OUTSIDE: rates[:, [LOG_LEAK, LEAK_VARIANCE]],
    }
