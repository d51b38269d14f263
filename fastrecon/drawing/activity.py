"""Curves over time: the share of active nodes, the mean count, and the outside drive."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import Bits
from fastrecon.series import Series
from fastrecon.series.counts import SparseCounts

NODES_AT_ONCE = 2048
BYTES_AT_ONCE = 1 << 26
# End to end, more runs than this are a blur, so they are laid over each other.
MOST_RUNS_IN_A_ROW = 20


@dataclass(frozen=True)
class Activity:
    """shares[state][k] is the active share of the observed cells in the rows around rows[k].

    For a quantity that is counted, it is the mean of those cells.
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
    layers: dict[str, Any] = {**series.bits, **series.sparse_counts}
    for name, layer in layers.items():
        observed = lengths * float(len(series.nodes))
        if layer.missing is not None:
            observed = observed - _count_by_bin(layer.missing, steps, width)
        if isinstance(layer, SparseCounts):
            total = np.bincount(layer.rows // width, layer.values, len(starts))
        else:
            total = _count_by_bin(layer.active, steps, width)
        shares[name] = np.where(observed > 0, total / observed.clip(1), np.nan)
    return Activity(starts + (lengths - 1) / 2, width, shares)


def measure_name(series: Series) -> str:
    """What the curves of a series show."""
    if not series.sparse_counts:
        return "share of nodes"
    return f"{'events' if series.recurring else 'count'} per node and step"


def run_starts(series: Series) -> NDArray[np.intp]:
    stretches = series.stretches
    return stretches.first_row[:-1][np.diff(stretches.run, prepend=-1) != 0]


def typical_activity(series: Series, most_points: int) -> Activity:
    """As `measure_activity`, but of the average run if there are many."""
    starts = run_starts(series)
    if len(starts) <= MOST_RUNS_IN_A_ROW:
        return measure_activity(series, most_points)
    if series.recurring and all(each.missing is None for each in series.sparse_counts.values()):
        return _events_by_step_of_run(series, most_points, starts)
    return pooled(measure_activity(series, series.steps).shares, most_points, starts)


def _events_by_step_of_run(series: Series, most_points: int, starts: NDArray[np.intp]) -> Activity:
    """What `pooled` would give, with no array by the step: there may be billions."""
    lengths = np.diff(starts, append=series.steps)
    span, width = _span_and_width(lengths, most_points)
    edges = np.append(np.arange(0, span, width), span)
    cells = np.diff([lengths.clip(max=edge).sum() for edge in edges]) * float(len(series.nodes))
    shares = {}
    for name, counts in series.sparse_counts.items():
        places = counts.rows - starts[np.searchsorted(starts, counts.rows, "right") - 1]
        kept = places < span
        shares[name] = np.bincount(places[kept] // width, counts.values[kept], len(cells)) / cells
    return Activity((edges[:-1] + edges[1:] - 1) / 2, width, shares, len(starts))


def _span_and_width(lengths: NDArray[np.intp], most_points: int) -> tuple[int, int]:
    # The few longest runs would stretch the axis, with a mean of next to nothing.
    span = int(np.quantile(lengths, 0.9))
    return span, -(-span // most_points)


def pooled(
    shares: dict[str, NDArray[np.float64]], most_points: int, starts: NDArray[np.intp] | None = None
) -> Activity:
    """Means of values that are given for each row, over bins and perhaps over runs."""
    places = np.arange(len(next(iter(shares.values()))))
    if starts is None or len(starts) <= MOST_RUNS_IN_A_ROW:
        starts = places[:1]
    lengths = np.diff(starts, append=len(places))
    places = places - np.repeat(starts, lengths)
    span, width = _span_and_width(lengths, most_points)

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
