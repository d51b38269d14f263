"""Finding a cycle in the nodes' summed signal."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fastrecon.arrays import sums_by
from fastrecon.model.data import ModelData

# A period is at least this long, comes this many times, and brings this autocorrelation.
_SHORTEST, _FEWEST_CYCLES, _LEAST_AUTOCORRELATION = 4, 3, 0.15


def find_period(data: ModelData) -> int | None:
    """In steps, if the longest stretch shows one clearly. Wide bins would give only a rough one."""
    grid, pooled = data.grid, data.pooled if not data.grid.shift else None
    if pooled is None:
        return None
    longest = int(grid.stretches.lengths.argmax())
    level = sums_by(pooled.step, pooled.value, grid.steps)
    level = level[slice(*grid.stretches.first_row[longest : longest + 2])]
    limit, size = len(level) // _FEWEST_CYCLES, next_fast_len(2 * len(level))
    if limit <= _SHORTEST or level.min() == level.max():
        return None
    correlation = irfft(np.abs(rfft(level - level.mean(), size)) ** 2, size)[: 2 * len(level) // 3]
    correlation /= correlation[0] * (1 - np.arange(len(correlation)) / len(level))
    # A peak counts only after the series has stopped being like itself a moment before.
    lags = np.arange(max(_SHORTEST, int(np.argmax(correlation < 0)) or limit), limit)
    if not len(lags):
        return None
    multiples = np.outer(np.arange(1, 17), lags)
    inside = multiples < len(correlation)
    repeats = (correlation[multiples * inside] * inside).sum(axis=0) / inside.sum(axis=0)
    best = int(lags[np.argmax(repeats >= 0.8 * repeats.max())])
    near = np.flatnonzero((lags >= best) & (lags <= 1.25 * best))
    is_clear = repeats.max() > _LEAST_AUTOCORRELATION
    return int(lags[near[repeats[near].argmax()]]) if is_clear else None
