"""A node's own past: flicker makes it likelier to flip again soon, and immunity less so."""

import math

import numpy as np

from fastrecon.bayes.cohort import CLASSES, Fitted
from fastrecon.bayes.pairs import sums_by
from fastrecon.bayes.shape import BASE, GAIN, Shape
from fastrecon.model.laplace import Floats

# Contacts that speak for a factor of 1.
_SHRINKAGE = 5.0
_SWEEPS = 4


def learn_habits(fitted: Fitted, shape: Shape) -> tuple[Floats, float]:
    """One step of expectation-maximisation, and its gain in log likelihood over no habits.

    The factor of a step is a product of one for each of its classes, which iterative proportional
    fitting finds.
    """
    habits, total = np.ones((2, 2, *CLASSES)), 0.0
    classes = fitted.cohort.own_past.ravel().astype(np.intp)
    for part, pressure in ((BASE, fitted.leak), (GAIN, fitted.push)):
        seen, due = (
            sums_by(classes, each.ravel(), 2 * math.prod(CLASSES)).reshape(2, *CLASSES)
            for each in (pressure * fitted.events, pressure)
        )
        due /= 1 if shape.habits is None else shape.habits[part]
        every = tuple(range(1, seen.ndim))
        level = (seen.sum(every, keepdims=True) + 1) / (due.sum(every, keepdims=True) + 1)
        factors = dict.fromkeys(every, np.ones(1))
        for axis in every * _SWEEPS:
            others = tuple(other for other in every if other != axis)
            rest = math.prod((factors[other] for other in others), start=due * level)
            above, below = (each.sum(others, keepdims=True) + _SHRINKAGE for each in (seen, rest))
            factors[axis] = above / below
        product = math.prod(factors.values(), start=np.ones(1))
        habits[part] = level * product
        total += float((seen * np.log(product) - due * level * (product - 1)).sum())
    return habits, total
