"""When a source's states act: after what delay, how fast they fade, and whether within the step."""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from fastrecon.bayes.cohort import Fitted
from fastrecon.bayes.residuals import groups_by_step, step_weights
from fastrecon.bayes.search.screen import Groups, Known, strongest_sources
from fastrecon.bayes.shape import ADDITIONS, MAX_LAG, PLANES, Shape, planes_of
from fastrecon.kernels.bits import count_bits, next_step
from fastrecon.model.laplace import Floats

_ITERATIONS = 6
# An addition must gain this much log likelihood, and carry this share of a link's effect.
_LEAST_GAIN, _LEAST_SHARE = 20.0, 0.08
# A plane stays if it stands this many standard errors above 0.
_SIGNIFICANT = 2.5
# Chance alone puts about this many pairs over the bar at each lag, and a lag needs this many.
_BY_CHANCE, _FEWEST_PAIRS = 0.3, 6
_STACK = 32


def _gram(columns: np.ndarray, weights: np.ndarray) -> Floats:
    """Σ weight × column columnᵀ, in products too small for BLAS to use threads."""
    scaled = np.pad(columns * np.sqrt(weights), [(0, 0), (0, -len(weights) % _STACK)])
    stacks = np.ascontiguousarray(scaled.reshape(len(scaled), -1, _STACK).swapaxes(0, 1))
    return (stacks @ stacks.swapaxes(1, 2)).sum(axis=0, dtype=np.float64)


def _best_within(curve: Floats, peak: Floats, allowed: np.ndarray) -> tuple[Floats, float]:
    """The top of `peak · x − x · curve · x / 2` among x of 0 or more, and its height."""
    scale = np.sqrt(np.diag(curve)[allowed]) + 1e-9
    scaled = curve[np.ix_(allowed, allowed)] / np.outer(scale, scale)
    root = np.linalg.cholesky(scaled + 1e-4 * np.eye(len(scale))).T
    best = np.zeros(len(peak))
    best[allowed] = nnls(root, np.linalg.solve(root.T, peak[allowed] / scale))[0] / scale
    return best, float(peak @ best) / 2


def learn_planes(fitted: Fitted, shape: Shape) -> tuple[Floats, list[str]]:
    """What each plane is worth, and the additions that are worth having.

    The likelihood is concave in these and the scale of the leak, so Newton's method finds them.
    """
    cohort, stay_hazard = fitted.cohort, fitted.hazard * fitted.cohort.stayed
    flips = np.flatnonzero(cohort.flipped)
    rows, stays = [fitted.leak.take(flips)], [(fitted.leak * cohort.stayed).sum()]
    for plane in fitted.neighbours.planes(np.arange(len(PLANES))):
        rows.append(plane.take(flips) * fitted.hazard.take(flips))
        stays.append(np.einsum("it,it->i", plane, stay_hazard).sum())
    columns, worth = np.array(rows), np.append(1.0, shape.planes)
    if not columns[1:].any():
        return shape.planes, []
    for _ in range(_ITERATIONS):
        pressure = np.einsum("i,ir->r", worth.astype(np.float32), columns).clip(1e-4, 40)
        odds = 1 / np.expm1(pressure)
        slope = np.einsum("ir,r->i", columns, odds) - np.array(stays, float)
        curve = _gram(columns, odds + odds**2)
        peak = slope + curve @ worth
        step = _best_within(curve, peak, np.ones(len(worth), bool))[0] - worth
        if slope @ step < _LEAST_GAIN / 4:
            break
        worth += 0.8 * step

    allowed, additions = np.ones(len(worth), bool), []
    for name in reversed(ADDITIONS):
        without = allowed & ~np.isin(np.arange(len(worth)), 1 + planes_of(name))
        best, height = _best_within(curve, peak, allowed)
        gain = height - _best_within(curve, peak, without)[1]
        if gain < _LEAST_GAIN or best[~without].sum() < _LEAST_SHARE * best[1:].sum():
            allowed = without
        else:
            additions.append(name)
    allowed &= _best_within(curve, peak, allowed)[0] > 0
    for plane in np.flatnonzero(allowed[2:])[::-1] + 2:
        without = allowed & (np.arange(len(worth)) != plane)
        if without[1:].any():
            loss = _best_within(curve, peak, allowed)[1] - _best_within(curve, peak, without)[1]
            allowed = without if loss < _SIGNIFICANT**2 / 2 else allowed
    worth = _best_within(curve, peak, allowed)[0][1:] if allowed[1:].any() else shape.planes
    return (worth, additions) if worth.any() else (shape.planes, [])


def scan_lags(fitted: Fitted) -> Floats | None:
    """With no link: the planes' worth by the pairs that stand out at each lag, if a delay leads."""
    cohort, data = fitted.cohort, fitted.cohort.data
    weights, nowhere = step_weights(fitted), np.zeros(len(cohort.targets), np.int64)
    known = Known(nowhere, nowhere, nowhere, cohort.targets, data.nodes)
    bar = -ndtri(_BY_CHANCE / (len(cohort.targets) * data.nodes))
    groups, excess = groups_by_step(weights), np.zeros(len(PLANES))
    for lag in range(1, MAX_LAG + 1):
        _, found = strongest_sources(data.tiles, data.activity, np.ones(data.nodes), groups, known)
        excess[PLANES.index((lag, lag, True))] = np.maximum(found**2 - bar**2, 0).sum()
        # Steps drop out at each start. Unless the rest sum to zero again, any busy source scores.
        sizes = count_bits(steps := next_step(groups.steps) & data.transitions)
        mean = (sizes * groups.weights).sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)
        groups = Groups(steps, groups.weights - mean[:, np.newaxis])
    if excess.max() < max(_FEWEST_PAIRS * math.sqrt(bar), 1.5 * excess[0]):
        return None
    excess *= excess > excess.max() / 5
    return excess / excess.sum()
