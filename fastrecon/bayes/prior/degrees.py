"""The law of degrees: negative binomial, so that hubs are no surprise, plus isolated nodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fastrecon.arrays import Floats

_DISPERSION_LIMITS = 0.3, 50.0
_ISOLATED_SHARES = np.linspace(0, 0.9, 46)


@dataclass(frozen=True)
class Degrees:
    """mean: over all nodes. isolated: the share that takes no part in the layer.

    dispersion: of the other nodes' degrees; hubs lower it.
    """

    mean: float
    dispersion: float = 3.0
    isolated: float = 0.0

    @classmethod
    def matching(cls, mean: float, variance: float, zeros: float) -> Self:
        """The law with that mean and variance, and as near as may be that share of zeros."""
        mean = max(mean, 0.1)
        means = mean / (1 - _ISOLATED_SHARES)
        excess = (variance + mean**2) / (1 - _ISOLATED_SHARES) - means**2 - means
        dispersions = np.clip(means**2 / np.maximum(excess, 1e-9), *_DISPERSION_LIMITS)
        empty = (dispersions / (dispersions + means)) ** dispersions
        best = np.abs(_ISOLATED_SHARES + (1 - _ISOLATED_SHARES) * empty - zeros).argmin()
        return cls(mean, float(dispersions[best]), float(_ISOLATED_SHARES[best]))

    def odds_ratio(self, others: ArrayLike) -> Floats:
        """The factor on a link's prior odds from an end that has that many other links."""
        part, shape = 1 - self.isolated, self.dispersion
        scale = shape + self.mean / part
        empty = part * (shape / scale) ** shape
        takes_part = max(empty / (empty + self.isolated), 0.01) if self.isolated else 1.0
        return (
            np.add(shape, others)
            / (scale * part)
            * np.interp(np.asarray(others), [0, 1], [takes_part, 1])
        )
