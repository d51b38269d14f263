"""When a source's signal acts: g in the intensity.

Lag 1 is the paper's, from one step to the next, and lag 0 is within a step. The lags are cut into
*cells*, which grow geometrically. A *box* spreads an effect evenly over some adjacent cells. A
layer has a typical mixture of boxes, and a link may have a box of its own instead.

States have *onset* cells too, in which a source counts only during the first steps of its spell.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, starts_from, sums_by

CELLS = 32
DEFAULT_MAX_LAG, LONGEST_LAG = 32, 1 << 20
# The kernel of a link that has no box of its own.
TYPICAL = 0
# Onset cells: the lags since a spell began, from and up to.
_ONSETS = ((0, 1), (1, 2), (1, 4), (1, 7), (1, 12))
# An addition is named if it has this share of the effect.
_NOTABLE_SHARE = 0.08


class LagTable(NamedTuple):
    """Kernel k has the boxes from starts[k] to starts[k + 1], each over low ≤ lag < high."""

    starts: Integers
    low: Integers
    high: Integers
    onset: Mask
    share: Floats


@dataclass(frozen=True, eq=False)
class Basis:
    """The boxes up to some lag. The first `cells` are the cells: lag 0, lag 1, and so on."""

    low: Integers
    high: Integers
    onset: Mask
    cells: int

    @cached_property
    def makeup(self) -> Floats:
        """[box, cell]: each box as a mixture of cells."""
        low, high, onset = (each[: self.cells] for each in (self.low, self.high, self.onset))
        inside = (low >= self.low[:, np.newaxis]) & (high <= self.high[:, np.newaxis]) & ~onset
        makeup = inside * (high - low) / (self.high - self.low)[:, np.newaxis]
        makeup[: self.cells] = np.eye(self.cells)
        return makeup

    @cached_property
    def octaves(self) -> Integers:
        """A few boxes that together cover all lags from 1 on, each about twice the last."""
        chosen, lag = [], 1
        while (options := np.flatnonzero((self.low == lag) & ~self.onset)).size:
            chosen.append(options[np.abs(self.high[options] - 2 * lag).argmin()])
            lag = self.high[chosen[-1]]
        return np.array(chosen)


@lru_cache(maxsize=32)
def basis_for(max_lag: int, onsets: bool, most_cells: int) -> Basis:
    edges = np.arange(1, min(max_lag, most_cells) + 2)
    edges = np.maximum(edges, np.geomspace(1, max_lag + 1, len(edges)).round().astype(np.int64))
    spans = [(0, 1), *pairwise(edges)]
    onset = [False] * len(spans) + [True] * len(_ONSETS) * onsets
    spans += _ONSETS * onsets
    cells, width, last = len(spans), 2, len(edges) - 1
    while width <= last:
        firsts = range(0, last - width + 1, width // 2)
        spans += [(edges[first], edges[first + width]) for first in firsts]
        width *= 2
    low, high = np.array(spans, np.int64).T.copy()
    return Basis(low, high, np.array(onset + [False] * (len(spans) - cells)), cells)


@dataclass(frozen=True, eq=False)
class Lags:
    """The defaults are the paper's model.

    boxes, shares: the typical mixture; the shares sum to 1.
    own: whether a link may have a box of its own.
    ahead: whether the lags count forward, which only a term of the baseline may ask for.
    """

    max_lag: int = DEFAULT_MAX_LAG
    onsets: bool = False
    boxes: tuple[int, ...] = (1,)
    shares: tuple[float, ...] = (1.0,)
    own: bool = False
    most_cells: int = CELLS
    ahead: bool = False

    @property
    def basis(self) -> Basis:
        return basis_for(self.max_lag, self.onsets, self.most_cells)

    @property
    def mixture(self) -> Floats:
        """[box]: its share in the typical kernel."""
        return sums_by(np.array(self.boxes), np.array(self.shares), len(self.basis.low))

    def with_mixture(self, amounts: Floats) -> "Lags":
        """With shares in proportion to amounts[box]."""
        boxes = np.flatnonzero(amounts)
        shares = amounts[boxes] / amounts.sum()
        return replace(self, boxes=tuple(boxes.tolist()), shares=tuple(shares.tolist()))

    def without_lag_0(self) -> "Lags":
        amounts = self.mixture * (self.basis.low > 0)
        return self.with_mixture(amounts) if amounts.any() else Lags(self.max_lag, self.onsets)

    @cached_property
    def table(self) -> LagTable:
        """The typical kernel, and then each box alone: box b is kernel b + 1."""
        basis, count = self.basis, len(self.basis.low)
        boxes = np.append(self.boxes, np.arange(count))
        return LagTable(
            starts_from(np.append(len(self.boxes), np.ones(count, np.int64))),
            1 - basis.high[boxes] if self.ahead else basis.low[boxes],
            1 - basis.low[boxes] if self.ahead else basis.high[boxes],
            basis.onset[boxes],
            np.append(self.shares, np.ones(count)),
        )

    def log_prior(self, kernels: Integers) -> Floats:
        """Of some links' kernels, at even odds that a link has a box of its own."""
        return np.log(np.where(kernels == TYPICAL, 0.5, 0.5 / len(self.basis.low)))

    def spans(self, kernel: int = TYPICAL) -> list[tuple[int, int, float]]:
        """A kernel's (low, high, share) for each box, with an onset cell at its first lag."""
        table = self.table
        own = slice(*table.starts[kernel : kernel + 2])
        high = np.where(table.onset, table.low + 1, table.high)
        return list(zip(*(x[own].tolist() for x in (table.low, high, table.share)), strict=True))

    def delays(self, kernel: int = TYPICAL) -> Floats:
        """The share of the effect at each lag, from 0 up to the last that has any."""
        spans = self.spans(kernel)
        shares = np.zeros(max(2, *(high for _, high, _ in spans)))
        for low, high, share in spans:
            shares[low:high] += share / (high - low)
        return shares

    @property
    def parts(self) -> dict[str, float]:
        """The share of the typical kernel in each way that it can differ from the paper's."""
        basis = self.basis
        cells = self.mixture @ basis.makeup
        low, onset = basis.low[: basis.cells], basis.onset[: basis.cells]
        kinds = {"delay": low > 1, "fading": onset & (low > 0), "same step": low == 0}
        return {name: float(cells[chosen].sum()) for name, chosen in kinds.items()}

    @property
    def additions(self) -> list[str]:
        notable = [name for name, share in self.parts.items() if share >= _NOTABLE_SHARE]
        return notable + ["own lags"] * self.own
