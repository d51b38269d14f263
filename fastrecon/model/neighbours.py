"""The links of some targets, as an intensity takes them."""

from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, as_given, starts_from
from fastrecon.model.lags import TYPICAL


class Neighbours(NamedTuple):
    """Target i of a batch has the links from starts[i] to starts[i + 1]."""

    starts: Integers
    source: Integers
    weight: Floats  # in typical links
    lag: Integers  # its kernel in a `LagTable`

    @classmethod
    def one_each(cls, source: Integers) -> "Neighbours":
        """A typical link for each target."""
        count = len(source)
        return cls(np.arange(count + 1), source, np.ones(count), np.full(count, TYPICAL))

    @classmethod
    def none(cls, targets: int) -> "Neighbours":
        return cls.one_each(np.zeros(0, np.int64))._replace(starts=np.zeros(targets + 1, np.int64))

    @property
    def owner(self) -> Integers:
        """[link]: its target's place in the batch."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def _at(self, starts: Integers, links: slice | Mask) -> "Neighbours":
        return Neighbours(starts, self.source[links], self.weight[links], self.lag[links])

    def of_targets(self, first: int, stop: int) -> "Neighbours":
        starts = self.starts[first : stop + 1]
        return self._at(starts - starts[0], slice(starts[0], starts[-1]))

    def where(self, chosen: Mask) -> "Neighbours":
        return self._at(starts_from(chosen)[self.starts], chosen)

    def through_each(self, kernels: Integers) -> "Neighbours":
        """Every link once for each of these kernels."""
        count, lag = len(kernels), np.tile(kernels, len(self.source))
        return Neighbours(
            self.starts * count, self.source.repeat(count), self.weight.repeat(count), lag
        )


def typed_links(links: Neighbours) -> Neighbours:
    starts, source, lag = (as_given(x, np.int64) for x in (links.starts, links.source, links.lag))
    return Neighbours(starts, source, as_given(links.weight, np.float64), lag)
