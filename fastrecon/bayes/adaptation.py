"""Which additions to the paper's model the data call for, and learning them."""

import math
from dataclasses import replace

import numpy as np

from fastrecon.bayes.cohort import (
    Cohort,
    Fitted,
    Neighbours,
    lone_fits,
    outcomes_of,
    own_sources,
    some_nodes,
)
from fastrecon.bayes.decoys import moved_steps
from fastrecon.bayes.glance import LITTLE_EXPLAINED, trend
from fastrecon.bayes.pairs import links_of
from fastrecon.bayes.prior.drive import find_period, learn_drive
from fastrecon.bayes.prior.habits import learn_habits
from fastrecon.bayes.prior.lags import learn_planes, scan_lags
from fastrecon.bayes.prior.rates import Priors, refit
from fastrecon.bayes.residuals import groups_by_step, step_weights
from fastrecon.bayes.shape import BASE, Shape
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import count_bits
from fastrecon.model.laplace import LOG_HAZARD, Floats, Integers
from fastrecon.model.levels import Links, tabulate
from fastrecon.tables.packed import take_steps

# Targets × steps on which the paper's model is tested, and on which another is learned; and the
# fewest targets for each.
_TESTED, _LEARNED = (150_000, 12), (1_000_000, 48)
# An addition must gain this much log likelihood, beyond chance; and, for each target, this times
# the root of the steps. Below that, what it corrects is too faint to fake or to hide a link.
_BEYOND_CHANCE, _HARMLESS = 25.0, 0.07
# False links take up most of a drive, and leave it little to gain. With no drive it gains nothing.
_HINT_OF_A_DRIVE = 12.0
# Decoys tried against each tested target, and the variance of their scores that is too much.
_DECOYS, _OVERDISPERSED = 64, 1.5


def cohort_to_learn_on(data: LayerData, shape: Shape) -> Cohort:
    """The targets on which an adapted model is learned."""
    targets = some_nodes(data, *_LEARNED)
    return Cohort(data, targets, outcomes_of(data, targets, shape.persistence), shape.period)


def least_gain(cohort: Cohort) -> float:
    """The log likelihood that an addition must bring."""
    return max(_BEYOND_CHANCE, _HARMLESS * len(cohort.targets) * math.sqrt(cohort.data.steps))


def _plainly_fitted(
    data: LayerData, targets: Integers, links: Links, unit: int, period: int | None
) -> Fitted:
    cohort = Cohort(data, targets, outcomes_of(data, targets, False), period)
    tables, counts = tabulate(own_sources(data), cohort.outcomes, links)[0], data.counts[targets]
    floors = np.zeros(counts.shape[:2])
    priors = Priors.vague(counts, floors, 0.0)
    fits = refit(priors, tables, unit, floors, lone_fits(counts, priors.rates), passes=3)[1]
    return Fitted.of(Neighbours(cohort, own_sources(data), links, unit), fits, Shape())


def plainly_fitted(
    data: LayerData, keys: Integers, weight: np.ndarray, unit: int, period: int | None
) -> Fitted:
    """Some targets under the paper's model, with those links and no noise.

    Links that explain little show little of what is wrong, and then more targets are taken.
    """
    for size in (_TESTED, _LEARNED):
        targets = some_nodes(data, *size)
        fitted = _plainly_fitted(data, targets, links_of(keys, weight, targets), unit, period)
        if fitted.explained >= LITTLE_EXPLAINED or len(targets) == data.nodes:
            break
    return fitted


def called_for(fitted: Fitted, *, noisy: bool) -> list[str]:
    """The additions that would clearly improve on the paper's model.

    noisy: whether the record contradicts itself. That alone makes a node's past and its neighbours'
        tell something, and is better met by the floor that the paper's model then has.
    "decoys" is among them if sources that were moved in time go with the flips more than by chance.
    """
    needed, planes = least_gain(fitted.cohort), learn_planes(fitted, Shape())[1]
    hidden = fitted.explained < LITTLE_EXPLAINED and scan_lags(fitted) is not None
    calls = {
        "drive": learn_drive(fitted, Shape())[1] > _HINT_OF_A_DRIVE,
        "delay": hidden or ("delay" in planes and not noisy),
        "fading": "fading" in planes and not noisy,
        "same step": "same step" in planes,
        "own past": not noisy and learn_habits(fitted, Shape())[1] > needed,
        "persistence": not noisy and _persistence_gain(fitted) > needed,
        "decoys": _decoy_variance(fitted) > _OVERDISPERSED,
    }
    return [name for name, called in calls.items() if called]


def _persistence_gain(fitted: Fitted) -> float:
    """Does a node stay active more when more neighbours are?"""
    cohort = fitted.cohort
    outcomes = outcomes_of(cohort.data, cohort.targets, True)[:, -1:]
    tables = tabulate(own_sources(cohort.data), outcomes, fitted.neighbours.links)[0][:, 0]
    return max(trend(tables), 0) ** 2 / 2


def _decoy_variance(fitted: Fitted) -> float:
    """Of the decoys' score tests, which is 1 under a model that fits; less two standard errors."""
    data = fitted.cohort.data
    moved = moved_steps(data.observations.series.run, fitted.cohort.period)
    decoys = take_steps(data.sources[some_nodes(data, 0, _DECOYS)], moved)
    steps, weights = groups_by_step(step_weights(fitted))
    active = np.array([count_bits(steps & decoy) for decoy in decoys])
    sizes = count_bits(steps)
    share = (active.sum(axis=2) / np.maximum(sizes.sum(axis=1), 1))[..., np.newaxis]
    scores = (weights * (active - share * sizes)).sum(axis=2)
    variances = (weights**2 * (active * (1 - 2 * share) + sizes * share**2)).sum(axis=2)
    squares = np.minimum(scores**2 / (variances + 1e-12), 16)[variances > 1]
    return float(squares.mean() * (1 - 2 * math.sqrt(2 / len(squares)))) if len(squares) else 0.0


def first_shape(data: LayerData, period: int | None, persistence: bool) -> Shape:
    """What can be learned with no link, so that links need explain only what is left."""
    shape = Shape(persistence=persistence)
    cohort = cohort_to_learn_on(data, shape)
    cohort.period = period or find_period(cohort)
    shape, counts = replace(shape, period=cohort.period), count_bits(cohort.outcomes)
    prior = Priors.vague(counts, np.zeros(counts.shape[:2]), 0.0).rates
    for _ in range(2):
        fitted, fits = Fitted.unlinked(cohort, shape, prior)
        shape = _with_factors(fitted.neighbours, fits, shape)
    planes = scan_lags(Fitted.unlinked(cohort, shape, prior)[0])
    return shape if planes is None else replace(shape, planes=planes)


def _with_factors(neighbours: Neighbours, fits: Floats, shape: Shape) -> Shape:
    needed = least_gain(neighbours.cohort)
    drive, gain = learn_drive(Fitted.of(neighbours, fits, shape), shape)
    shape = replace(shape, drive=drive if gain >= needed else None)
    habits, gain = learn_habits(Fitted.of(neighbours, fits, shape), shape)
    return replace(shape, habits=habits if gain >= needed else None)


def improved_shape(neighbours: Neighbours, fits: Floats, shape: Shape) -> tuple[Shape, float]:
    """Given the links found so far. Also what to add to every ln hazard."""
    fitted = Fitted.of(neighbours, fits, shape)
    planes = learn_planes(fitted, shape)[0]
    shape, shift, fits = (
        replace(shape, planes=planes / planes.sum()),
        math.log(planes.sum()),
        fits.copy(),
    )
    fits[..., LOG_HAZARD] += shift
    for _ in range(2):
        shape = _with_factors(neighbours, fits, shape)
    return _with_steady_base_if_enough(neighbours, fits, shape), shift


def _with_steady_base_if_enough(neighbours: Neighbours, fits: Floats, shape: Shape) -> Shape:
    """A drive that works through the links alone, as a lockdown does, if that fits as well.

    A base that rises and falls with the number of active nodes would hide the fainter links, and
    expectation-maximisation is far too slow to be rid of it.
    """
    fitted = Fitted.of(neighbours, fits, shape)
    if shape.drive is None or fitted.explained < LITTLE_EXPLAINED:
        return shape
    drive = shape.drive.copy()
    drive[BASE] = np.quantile(drive[BASE], 0.1, axis=(1, 2), keepdims=True)
    steady = replace(shape, drive=drive)
    for _ in range(3):
        drive = learn_drive(Fitted.of(neighbours, fits, steady), steady, steady_base=True)[0]
        steady = replace(steady, drive=drive)
    loss = (fitted.log_likelihood - Fitted.of(neighbours, fits, steady).log_likelihood).sum()
    return steady if loss < least_gain(neighbours.cohort) else shape
