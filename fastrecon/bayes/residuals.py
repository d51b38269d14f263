"""What a target's neighbours leave unexplained, as weighted groups of steps for screening.

Also the *information* I of a target: a further link from a source of activity p would have mean
log odds I p (1 − p) / 2. It sums, over the exposed steps, the squared change that one more active
neighbour makes to the chance of a flip, over the outcome's variance midway.
"""

import numpy as np

from fastrecon.bayes.cohort import Cohort, Fitted
from fastrecon.bayes.search.screen import Groups
from fastrecon.bayes.shape import Singles
from fastrecon.kernels.bits import Bits, pack
from fastrecon.model.laplace import (
    FLIPPED,
    LOG_HAZARD,
    LOG_LEAK,
    MAX_PRESSURE,
    STAYED,
    Floats,
)
from fastrecon.model.levels import Links, Sources, tabulate

# Flips with at least this share of the highest weight are a group of their own.
_SURPRISING = 0.35
# A flip that nothing explains would otherwise outweigh all the rest.
_MAX_WEIGHT = 3.0
# The limits of the groups where every step has a weight of its own, in root mean squares.
_LIMITS = np.array([-1.5, -0.5, -0.15, 0.0, 0.5, 1.5, 4.0], np.float32)


def _surprise(hazard: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """ln P(flip | one more active neighbour) − ln P(flip)."""
    return np.minimum(np.log(np.expm1(-pressure - hazard) / np.expm1(-pressure)), _MAX_WEIGHT)


def _information(hazard: np.ndarray, pressure: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    before, after = (
        floor + (1 - floor) * np.exp(-np.minimum(each, MAX_PRESSURE))
        for each in (pressure, pressure + hazard)
    )
    middle = (before + after) / 2
    return (before - after) ** 2 / (middle * (1 - middle) + 1e-12)


def _rates(fits: Floats) -> tuple[Floats, Floats]:
    return np.exp(fits[..., [LOG_HAZARD]]), np.exp(fits[..., [LOG_LEAK]])


def information_by_level(tables: Floats, fits: Floats, floors: Floats, unit: int) -> Floats:
    """[target], from tables[target, channel, level, outcome]."""
    hazard, leak = _rates(fits)
    pressure = leak + hazard * np.arange(tables.shape[2]) / unit
    each = _information(hazard, pressure, floors[..., np.newaxis]) * tables.sum(axis=3)
    return each.cumsum(axis=2)[..., -1].sum(axis=1)  # Empty levels must not change the rounding.


def information_by_step(fitted: Fitted) -> Floats:
    """[target]."""
    return _information(fitted.hazard, fitted.pressure, 0.0).sum(axis=1, dtype=np.float64)


def groups_by_level(
    sources: Sources, outcomes: Bits, links: Links, fits: Floats, unit: int, for_leak: bool
) -> Groups:
    """For each channel: stays, surprising flips and other flips.

    The weights sum to zero, so that a source gains nothing by being active often. But a neighbour
    that is active at nearly every exposure passes for a leak: with `for_leak`, the
    weights are those of a link that takes the leak's place.
    """
    tables = tabulate(sources, outcomes, links)[0]
    hazard, leak = _rates(fits)
    leak = np.maximum(leak - hazard, 0.01 * leak) if for_leak else leak
    surprise = _surprise(hazard, leak + hazard * np.arange(tables.shape[2]) / unit)
    flips, stays = tables[..., FLIPPED], tables[..., STAYED].sum(axis=2, keepdims=True)
    is_rare = surprise >= _SURPRISING * (surprise * (flips > 0)).max(axis=2, keepdims=True)
    rare = tabulate(sources, outcomes, links, is_rare.sum(axis=2) - 1)[1]
    steps = np.stack([outcomes[:, :, STAYED], rare, outcomes[:, :, FLIPPED] & ~rare], axis=2)
    kinds = np.stack([flips * is_rare, flips * ~is_rare], axis=2)
    mass = (kinds * surprise[:, :, np.newaxis]).cumsum(axis=3)[..., -1]
    balance = mass.sum(axis=2, keepdims=True) / np.maximum(stays, 1)
    weights = np.concatenate(
        [-(hazard if for_leak else balance), mass / np.maximum(kinds.sum(axis=3), 1)], axis=2
    )
    weights *= (stays > 0) & (balance > 0)
    return Groups(steps.reshape(len(steps), -1, steps.shape[3]), weights.reshape(len(steps), -1))


def step_weights(fitted: Fitted) -> Singles:
    """[target, step]: what a neighbour active then would add, less what is to be expected there.

    They sum to zero, so that a source gains nothing by being active often.
    """
    cohort, surprise = fitted.cohort, _surprise(fitted.hazard, fitted.pressure)
    flips = surprise * cohort.flipped
    stays = surprise * np.expm1(np.minimum(fitted.pressure, 5)) * cohort.stayed
    balance = flips.sum(axis=1, keepdims=True) / (stays.sum(axis=1, keepdims=True) + 1e-9)
    return flips - balance * stays


def by_source_step(weights: Singles, cohort: Cohort, delays: Floats) -> Singles:
    """The same weights, moved to the steps at which a source would have to be active."""
    moved, steps = np.zeros_like(weights), weights.shape[1]
    for lag, worth in enumerate(delays.astype(np.float32)):
        if lag == 0:
            moved[:, 1:] += worth * weights[:, :-1]
        elif worth and lag <= steps:
            moved[:, : steps - lag + 1] += worth * (weights * (cohort.age >= lag - 1))[:, lag - 1 :]
    return moved


def groups_by_step(weights: Singles) -> Groups:
    """Steps of like weight, each group with their mean."""
    used = weights != 0
    size = np.sqrt((weights**2).sum(axis=1) / (used.sum(axis=1) + 1e-9)).astype(np.float32)
    rank = sum((weights > limit * size[:, np.newaxis]).view(np.int8) for limit in _LIMITS)
    members = [(rank == group) & used for group in range(len(_LIMITS) + 1)]
    means = [(weights * each).sum(axis=1) / np.maximum(each.sum(axis=1), 1) for each in members]
    return Groups(np.stack([pack(each.T) for each in members], axis=1), np.transpose(means))
