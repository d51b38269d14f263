"""What `bayes` adds to the paper's model where the data call for it.

A target stays with probability exp(−leak · base − hazard · gain · x). The `base` and `gain` of a
step are products of the shared drive and of factors for the node's own past. x sums what each
neighbour's recent states are worth.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fastrecon.bayes.pairs import sums_by
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import unpack
from fastrecon.model.laplace import Floats, Integers

Singles = NDArray[np.float32]

MAX_LAG = 12
# A source is looked at through planes: (lag at which it is active, other lag, its state there).
# Lag 1 is the paper's, the state before the transition; lag 0 is the state after it.
PLAIN = [(1, 1, True)]
DELAY = [(lag, lag, True) for lag in range(2, MAX_LAG + 1)]
FADING = [(1, lag, False) for lag in (2, 4, 7, MAX_LAG)]
SAME_STEP = [(0, 1, False), (0, 1, True)]
PLANES = PLAIN + DELAY + FADING + SAME_STEP
ADDITIONS = {"delay": DELAY, "fading": FADING, "same step": SAME_STEP}

# The two parts of the pressure.
BASE, GAIN = range(2)


def planes_of(addition: str) -> Integers:
    """Where an addition's planes stand among all."""
    return np.array([PLANES.index(plane) for plane in ADDITIONS[addition]])


@dataclass(frozen=True, eq=False)
class Shape:
    """The defaults are the paper's model. A node's *side* is 0 while inactive, and 1 while active.

    planes: float64[plane], what each is worth; they sum to 1.
    drive: float32[part, side, fold, step]. Node n takes fold n % folds, which was learned from the
        other folds' nodes, so that its own flips never explain themselves.
    habits: float64[part, side, *classes], factors for the classes of `own_past`.
    persistence: whether neighbours help a node to stay active, which is one more channel.
    """

    planes: Floats = field(default_factory=lambda: np.eye(len(PLANES))[0])
    drive: Singles | None = None
    habits: Floats | None = None
    persistence: bool = False
    period: int | None = None

    @property
    def additions(self) -> list[str]:
        """The names of those in use."""
        used = {
            "drive": self.drive is not None,
            "own past": self.habits is not None,
            **{name: self.planes[planes_of(name)].any() for name in ADDITIONS},
            "persistence": self.persistence,
        }
        return [name for name in used if used[name]]

    @property
    def delays(self) -> Floats:
        """The planes' worth by lag, up to the last that has any."""
        return np.trim_zeros(sums_by(np.array(PLANES)[:, 0], self.planes), "b")

    def responses(self) -> Singles:
        """[(active, unobserved), window]: a source's worth if bit k of the window is set at lag k.

        An unobserved cell stands for a level of activity, and not for an onset.
        """
        states = np.arange(2 << MAX_LAG) >> np.arange(MAX_LAG + 1)[:, np.newaxis] & 1 > 0
        tables = np.zeros((2, states.shape[1]), np.float32)
        for worth, (lag, other, state) in zip(self.planes, PLANES, strict=True):
            tables[: 2 if lag == other else 1] += worth * (states[lag] & (states[other] == state))
        return tables


def stretch_starts(data: LayerData) -> Integers:
    """For each step, the first of the unbroken stretch of transitions that it lies in."""
    follows = np.append(False, unpack(data.transitions, data.steps)[:-1])
    return np.maximum.accumulate(np.where(follows, 0, np.arange(data.steps)))


def visible_bits(data: LayerData) -> NDArray[np.uint16]:
    """For each step, the bits of the window that ends there which lie within its stretch."""
    age = np.minimum(np.arange(data.steps) - stretch_starts(data), MAX_LAG)
    return ((2 << age) - 1).astype(np.uint16)
