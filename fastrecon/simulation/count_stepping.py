"""The kernel that draws counts row by row. `quantity.py` gives the formula of their mean."""

import math

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.parallel import parallel_kernel
from fastrecon.kernels.random import stream, uniform
from fastrecon.simulation.inputs import Floats
from fastrecon.tables.counts import MAX_COUNT

_LEAST_MEAN_FOR_REJECTION = 10.0


@subroutine
def _poisson(key: np.uint64, mean: float) -> float:
    """By inversion, or for a large mean by transformed rejection (Hörmann, 1993)."""
    if mean < _LEAST_MEAN_FOR_REJECTION:
        count, chance = 0.0, math.exp(-mean)
        rest = uniform(key, 0) - chance
        while rest >= 0 and chance > 1e-18:
            count += 1
            chance *= mean / count
            rest -= chance
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, draws = -0.059 + 0.02483 * b, 0
    while True:
        across, height = uniform(key, draws) - 0.5, uniform(key, draws + 1)
        draws += 2
        margin = 0.5 - abs(across)
        count = np.floor((2 * a / margin + b) * across + mean + 0.43)
        if margin >= 0.07 and height <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0:
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
            if math.log(height * hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count


@subroutine
def _gamma(key: np.uint64, shape: float) -> float:
    """With scale 1 (Marsaglia and Tsang, 2000). Below a shape of 1, from that of shape + 1."""
    boost = uniform(key, 0) ** (1 / shape) if shape < 1 else 1.0
    centre, draws = shape + (shape < 1) - 1 / 3, 1
    while True:
        radius = math.sqrt(-2 * math.log(1 - uniform(key, draws)))
        normal = radius * math.cos(2 * math.pi * uniform(key, draws + 1))
        root, height = 1 + normal / math.sqrt(9 * centre), uniform(key, draws + 2)
        draws += 3
        cube = root * root * root
        if root > 0 and math.log(height) < normal**2 / 2 + centre * (1 - cube + math.log(cube)):
            return boost * centre * cube


@subroutine
def draw_count(key: np.uint64, mean: float, size: float) -> int:
    """A negative binomial count, or a Poisson one if `size` is infinite; at most MAX_COUNT."""
    if size < 1e12:
        mean *= _gamma(stream(key, 1), size) / size
    return int(min(_poisson(stream(key, 0), min(mean, 2.0 * MAX_COUNT)), MAX_COUNT))


@subroutine
def _lagged(
    lags: Floats,
    counts: NDArray[np.int32],
    past: NDArray[np.int32],
    node: int,
    row: int,
    first: int,
) -> tuple[float, float]:
    """The node's counts as they act on the row after `row`: at its neighbours, and at itself."""
    sent = kept = 0.0
    before = max(0, past.shape[1] - 1)  # The last row of the past is the run's first.
    for back in range(min(lags.shape[1], row - first + 1 + before)):
        at = row - back
        count = counts[node, at] if at >= first else past[node, before + at - first]
        sent += lags[0, back] * count
        kept += lags[1, back] * count
    return sent, kept


@parallel_kernel
def advance_counts(
    starts: NDArray[np.int64],
    sources: NDArray[np.int64],
    strengths: Floats,
    own_past: Floats,
    outside: Floats,
    season: Floats,
    lags: Floats,
    size: float,
    past: NDArray[np.int32],
    first_rows: NDArray[np.int64],
    key: np.uint64,
    start: int,
    stop: int,
    lagged: Floats,
    counts: NDArray[np.int32],
) -> None:
    """Fill the rows from `start` to `stop` of `counts`, int32[node, row].

    starts, sources, strengths: the incoming links, as CSR arrays with a row for each target.
    lags: [2, lag], the shares from lag 1 on, for links and for the own past.
    past: [node, row]. first_rows: where each run begins.
    lagged: [parity of the row, 2, node], what `_lagged` gave, carried from call to call.
    """
    run = 0
    for row in range(start, stop):
        while first_rows[run + 1] <= row:
            run += 1
        first, row_key, now = first_rows[run], stream(key, row), row % 2
        factor, outside_row = season[row % len(season)], row % outside.shape[0]
        for index in prange(len(own_past)):
            node = np.int64(index)
            mean = factor * outside[outside_row, min(node, outside.shape[1] - 1)]
            if row > first:
                mean += own_past[node] * lagged[now, 1, node]
                for link in range(starts[node], starts[node + 1]):
                    mean += strengths[link] * lagged[now, 0, sources[link]]
            if row == first and past.shape[1] > 0:
                counts[node, row] = past[node, past.shape[1] - 1]
            else:
                counts[node, row] = draw_count(stream(row_key, node), mean, size)
            sent, kept = _lagged(lags, counts, past, node, row, first)
            lagged[1 - now, 0, node], lagged[1 - now, 1, node] = sent, kept
