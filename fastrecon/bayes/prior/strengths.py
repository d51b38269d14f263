"""How much links differ in strength, and how much of that is their senders'."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.model.intensity import Intensity
from fastrecon.model.learning import Sample
from fastrecon.model.score_tests import score_tests

# A typical link's weight when sources go unobserved, and when links differ; and the weights then.
_GAPS_UNIT, _FINE_UNIT = 4, 8
_WEIGHTS = np.array([1, 2, 3, 4, 6, 8, 10, 13, 17, 24, 34])
# Links count as unequal from this spread of ln strength, if it is this many standard errors.
_UNEQUAL, _SIGNIFICANT = 0.2, 3.0
_SPREADS = np.array([0.2, 0.3, 0.4, 0.55, 0.75, 1.0, 1.3])
# The senders' classes, in ln strength, and the log likelihood that must speak for having any.
_CENTRES = np.linspace(-2.4, 1.5, 14)
_SENDER_EVIDENCE = 10.0
_FEWEST_LINKS = 20


@dataclass(frozen=True, eq=False)
class Strengths:
    """ln strength is normal around its sender's, with the deviation `spread`; 0 if all are equal.

    unit: the weight of a typical link.
    senders: [node], each one's place among the classes, if they differ.
    """

    unit: int = 1
    spread: float = 0.0
    senders: Integers | None = None

    @classmethod
    def equal(cls, *, gaps: bool) -> Self:
        """An unobserved source counts for a part of a link, which needs a finer unit."""
        return cls(_GAPS_UNIT if gaps else 1)

    @classmethod
    def unequal(cls) -> Self:
        """Where learning starts if links are bound to differ, as between places of any size."""
        return cls(_FINE_UNIT, _SPREADS[3])

    @property
    def weights(self) -> Integers:
        """Those that a link may have."""
        return _WEIGHTS.copy() if self.spread else np.array([self.unit])

    @cached_property
    def centres(self) -> Floats:
        """[node]: the ln strength of each sender."""
        return np.zeros(1) if self.senders is None else _CENTRES[self.senders]

    def prior(self) -> Floats:
        """[class of the sender, weight]: its log probability for a link."""
        if not self.spread:
            return np.zeros((1, self.unit + 1))
        logs, centres = np.log(_WEIGHTS / self.unit), [0.0] if self.senders is None else _CENTRES
        mass = np.gradient(logs) * np.exp(
            -0.5 * (np.subtract.outer(centres, logs) / self.spread) ** 2
        )
        prior = np.zeros((len(centres), _WEIGHTS[-1] + 1))
        prior[:, _WEIGHTS] = np.log(mass / mass.sum(axis=1, keepdims=True))
        return prior

    def tested(self, sample: Sample) -> Self:
        """Allow links to differ once the score tests of equal strength say that they do."""
        if self.spread:
            return self
        score, information = np.hstack([*map(_strength_tests, sample.first().intensities())])
        score, information = score[information > 0.1], information[information > 0.1]
        if not len(score):
            return self
        weight = (information / (1 + 0.1 * information)) ** 2
        excess = np.minimum((score / information) ** 2 - 1 / information, 1 + 10 / information)
        variance = np.average(excess, weights=weight)
        error = math.sqrt(2 * ((weight / information) ** 2).sum()) / weight.sum()
        if variance < max(_UNEQUAL**2, _SIGNIFICANT * error):
            return self
        # The weakest links are not found yet, so the true spread is wider than the one seen.
        return replace(self, spread=min(1.5 * math.sqrt(variance), 1.0), unit=_FINE_UNIT)

    def learned(self, nodes: int, sender: Integers, moments: Floats) -> Self:
        """Learn the senders' strengths, if links from one sender are more alike than others.

        moments: [likely link, (mean, mean square)] of ln weight, under the present prior.
        """
        centre = 0.0 if self.senders is None else self.centres[sender]
        variance = np.clip(moments[:, 1] - moments[:, 0] ** 2, 0.01, 0.9 * self.spread**2)
        # Taking the prior out leaves what the data say of each link, and how surely.
        shrunk = 1 - variance / self.spread**2
        own, doubt = (
            centre + (moments[:, 0] - math.log(self.unit) - centre) / shrunk,
            variance / shrunk,
        )
        own -= np.average(own, weights=1 / (doubt + 1)) if len(own) else 0.0
        fits = []
        for within in _SPREADS:
            precision = 1 / (doubt + within**2)
            total, pull = (
                np.bincount(sender, each, nodes) for each in (precision, precision * own)
            )
            alone = (np.log(precision) - precision * own**2).sum()
            for between in np.append(0, _SPREADS) ** 2:
                means = between * pull / (1 + between * total)
                shared = (means * pull - np.log1p(between * total)).sum()
                handicap = _SENDER_EVIDENCE if between else 0.0
                fits.append(((alone + shared) / 2 - handicap, within, between, means, total))
        _, within, between, means, total = max(fits, key=lambda fit: fit[0])
        if not between:
            return replace(self, spread=within, senders=None) if len(own) >= _FEWEST_LINKS else self
        # A sender's class is uncertain, and the prior of its links must allow for that.
        spread = math.sqrt(within**2 + np.mean(between / (1 + between * total)))
        classes = np.abs(np.subtract.outer(means, _CENTRES)).argmin(axis=1)
        return replace(self, spread=spread, senders=classes)


def _strength_tests(intensity: Intensity) -> Floats:
    """A target's only link has no strength apart from the target's hazard."""
    links = intensity.design.links
    return score_tests(intensity, links.where(np.diff(links.starts)[links.owner] > 1))
