"""The share of active nodes over time, counted on the packed bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import Bits
from fastrecon.series import Series

NODES_AT_ONCE = 2048


@dataclass(frozen=True)
class Activity:
    """shares[state][k] is the active share of the observed cells in the rows around rows[k]."""

    rows: NDArray[np.float64]
    rows_per_point: int
    shares: dict[str, NDArray[np.float64]]

    @property
    def axis_label(self) -> str:
        pooled = f" (means over {self.rows_per_point:,} steps)" if self.rows_per_point > 1 else ""
        return "step" + pooled


def measure_activity(series: Series, most_points: int) -> Activity:
    """Pool rows into at most `most_points` bins. A bin with nothing observed gives NaN."""
    steps = series.steps
    width = 1 if steps <= most_points else 8 * -(-steps // (8 * most_points))
    starts = np.arange(0, steps, width)
    lengths = np.diff(starts, append=steps)
    shares = {}
    for state, bits in series.bits.items():
        observed = lengths * len(series.nodes)
        if bits.missing is not None:
            observed = observed - _count_by_bin(bits.missing, steps, width)
        active = _count_by_bin(bits.active, steps, width)
        shares[state] = np.where(observed > 0, active / observed.clip(1), np.nan)
    return Activity(starts + (lengths - 1) / 2, width, shares)


def _count_by_bin(bits: Bits, steps: int, width: int) -> NDArray[np.int64]:
    """Set bits in each bin of `width` steps, over all nodes. `width` is 1 or a multiple of 8."""
    octets = bits.view(np.uint8)[:, : -(-steps // 8)]
    totals = np.zeros(steps if width == 1 else octets.shape[1], np.int64)
    for start in range(0, len(octets), NODES_AT_ONCE):
        part = octets[start : start + NODES_AT_ONCE]
        if width == 1:
            counts = np.unpackbits(part, axis=1, count=steps, bitorder="little")
        else:
            counts = np.bitwise_count(part)
        totals += counts.sum(axis=0, dtype=np.uint16)
    return np.add.reduceat(totals, np.arange(0, len(totals), max(1, width // 8)))
