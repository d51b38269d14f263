"""The model's parts on dense arrays [step, node], one lag at a time."""

import numpy as np


def earlier(signal, run, lag):
    """The signal `lag` steps before, and 0 before its run began."""
    steps = np.arange(len(signal)) - lag
    return (
        signal[np.maximum(steps, 0)] * ((steps >= 0) & (run[np.maximum(steps, 0)] == run))[:, None]
    )


def exposure(signal, run, lags, kernel=0):
    """g ∗ y."""
    table, signal, total = lags.table, signal.astype(float), 0.0
    for box in range(*table.starts[kernel : kernel + 2]):
        low, high, share = table.low[box], table.high[box], table.share[box]
        if not table.onset[box]:
            total += share * np.mean(
                [earlier(signal, run, lag) for lag in range(low, high)], axis=0
            )
            continue
        for age in range(low, high):  # Since the onset, the source has been active throughout.
            active = np.prod(
                [earlier(signal, run, lag) for lag in range(min(age, 1), age + 1)], axis=0
            )
            total += share * active * (1 - earlier(signal, run, age + 1))
    return total
