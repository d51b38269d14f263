"""How well a layer's given links account for its flips."""

import numpy as np
from scipy.special import betaln, expit, logit, xlog1py, xlogy

from fastrecon.fitting.counting import Counts, Integers
from fastrecon.fitting.scoring import Blur, Fit, Floats, fit_rates, without_neighbours
from fastrecon.rates import Goodness

_FEWEST_LINKS = 10
# The links count as live unless idle ones raise the log likelihood by this much.
_PLAIN_GAIN = 3
# Live links whose chances spread more widely than this could not be told from idle ones.
_LEAST_CONCENTRATION = 10


def idle_share(lone: Integers, quiet: tuple[int, int]) -> float:
    """The share of links whose source, when it alone is active, makes a flip no more likely.

    lone: int64[link, (stayed, flipped)]. quiet: the same two counts with no neighbour active.
    The chances of the other links are taken to follow a beta distribution.
    """
    from scipy.optimize import minimize

    stayed, flipped = lone[lone.any(axis=1)].T
    if len(stayed) < _FEWEST_LINKS or not sum(quiet):
        return np.nan
    background, mean = (quiet[1] + 0.01) / (sum(quiet) + 1), (flipped.sum() + 1) / (lone.sum() + 2)
    error = np.sqrt(mean * (1 - mean) * (1 / lone.sum() + 1 / sum(quiet)))
    if mean < background + 3 * error:
        return 1.0 if 6 * error < mean else np.nan
    idle = xlogy(flipped, background) + xlog1py(stayed, -background)

    def loss(point: Floats) -> float:
        share, mean, concentration = point[0], expit(point[1]), np.exp(point[2])
        a, b = mean * concentration, (1 - mean) * concentration
        live = betaln(flipped + a, stayed + b) - betaln(a, b)
        return -float(np.logaddexp(np.log(share) + idle, np.log1p(-share) + live).sum())

    start, ranges = [logit(mean), 4], [(logit(mean) - 1, 12), (np.log(_LEAST_CONCENTRATION), 9)]
    none = minimize(loss, [1e-9, *start], bounds=[(1e-9, 1e-9), *ranges])
    some = minimize(loss, [0.2, *start], bounds=[(1e-6, 1 - 1e-6), *ranges])
    return float(some.x[0]) if none.fun - some.fun > _PLAIN_GAIN else 0.0


def goodness(counts: Counts, fit: Fit, lone: Integers) -> Goodness:
    """`fit` against one in which each node flips at a chance of its own, beside any drive."""
    if not counts.flipped.any():
        return Goodness(0.0, 0.0, np.nan)
    driven = bool(counts.stratum.any())
    steady = fit_rates(without_neighbours(counts), Blur(), nodes=len(fit.rates), has_leak=driven)
    alone = counts.neighbours[1:].sum(axis=0) == 0
    return Goodness(
        gain=max(0.0, 1 - fit.log_likelihood / min(steady.log_likelihood, -1.0)),
        unexplained=float(counts.flipped[alone].sum() / counts.flipped.sum()),
        idle=idle_share(lone, (counts.stayed[alone].sum(), counts.flipped[alone].sum())),
    )
