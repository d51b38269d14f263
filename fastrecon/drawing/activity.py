"""Shares over time: of active nodes, counted on the packed bits, and the outside drive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import Bits
from fastrecon.series import Series

NODES_AT_ONCE = 2048
BYTES_AT_ONCE = 1 << 26
# End to end, more runs than this are a blur, so they are laid over each other.
MOST_RUNS_IN_A_ROW = 20


@dataclass(frozen=True)
class Activity:
    """shares[state][k] is the active share of the observed cells in the rows around rows[k].

    runs: above 1, that many runs were laid over each other, and rows count from a run's start.
    """

    rows: NDArray[np.float64]
    rows_per_point: int
    shares: dict[str, NDArray[np.float64]]
    runs: int = 1

    @property
    def axis_label(self) -> str:
        if self.runs > 1:
            return f"step of a run (means over {self.runs:,} runs)"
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


def run_starts(series: Series) -> NDArray[np.intp]:
    return np.flatnonzero(np.append(True, series.run[1:] != series.run[:-1]))


def typical_activity(series: Series, most_points: int) -> Activity:
    """As `measure_activity`, but of the average run if there are many."""
    starts = run_starts(series)
    if len(starts) <= MOST_RUNS_IN_A_ROW:
        return measure_activity(series, most_points)
    return pooled(measure_activity(series, series.steps).shares, most_points, starts)


def pooled(
    shares: dict[str, NDArray[np.float64]], most_points: int, starts: NDArray[np.intp] | None = None
) -> Activity:
    """Means of values that are given for each row, over bins and perhaps over runs."""
    places = np.arange(len(next(iter(shares.values()))))
    if starts is None or len(starts) <= MOST_RUNS_IN_A_ROW:
        starts = places[:1]
    lengths = np.diff(starts, append=len(places))
    places = places - np.repeat(starts, lengths)
    # The few longest runs would stretch the axis, with a mean of next to nothing.
    span = int(np.quantile(lengths, 0.9))
    width = -(-span // most_points)

    def means(values: NDArray[np.float64]) -> NDArray[np.float64]:
        kept = (places < span) & ~np.isnan(values)
        bins, count = places[kept] // width, -(-span // width)
        seen = np.bincount(bins, minlength=count)
        return np.where(seen > 0, np.bincount(bins, values[kept], count) / seen.clip(1), np.nan)

    curves = {name: means(values) for name, values in shares.items()}
    return Activity(means(places.astype(np.float64)), width, curves, len(starts))


def _count_by_bin(bits: Bits, steps: int, width: int) -> NDArray[np.int64]:
    """Set bits in each bin of `width` steps, over all nodes. `width` is 1 or a multiple of 8."""
    octets = bits.view(np.uint8)[:, : -(-steps // 8)]
    totals = np.zeros(steps if width == 1 else octets.shape[1], np.int64)
    batch = int(np.clip(BYTES_AT_ONCE // len(totals), 1, NODES_AT_ONCE))
    for start in range(0, len(octets), batch):
        part = octets[start : start + batch]
        if width == 1:
            counts = np.unpackbits(part, axis=1, count=steps, bitorder="little")
        else:
            counts = np.bitwise_count(part)
        totals += counts.sum(axis=0, dtype=np.uint16)
    return np.add.reduceat(totals, np.arange(0, len(totals), max(1, width // 8)))
