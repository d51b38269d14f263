"""Decoys: copies of the sources that are moved in time, and so cannot be anyone's neighbours.

Node n's decoy is source `nodes + n`. It competes as any source does, so whatever is wrong with the
model, decoys win about as often as real sources that have no link. The move is its own inverse,
so that the two ends of a decoy link see the same coincidences, as those of a real pair do.
"""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from fastrecon.channels import LayerData
from fastrecon.kernels.bits import Bits, aligned_zeros
from fastrecon.kernels.transpose import step_major
from fastrecon.model.laplace import Floats, Integers
from fastrecon.model.levels import Sources, sources_of
from fastrecon.tables.packed import take_steps

# A run with less than this share of the steps trades places with another, as cascades should.
_SHORT_RUN = 1 / 8
# Pairs below these log odds say little about the ones that could be taken for links.
_LEAST_ODDS = -4.0

_made: WeakKeyDictionary[LayerData, dict[int | None, tuple[Sources, Bits]]] = WeakKeyDictionary()
_making = threading.Lock()


def moved_steps(run: np.ndarray, period: int | None) -> Integers:
    """For each step, the one that a decoy shows in its place.

    The halves of a long run trade places, by whole periods. A short run trades with its like.
    """
    starts = np.flatnonzero(np.append(True, run[1:] != run[:-1]))
    lengths = np.diff(starts, append=len(run))
    own = np.repeat(np.arange(len(starts)), lengths)
    age = np.arange(len(run)) - starts[own]
    whole = lengths // 2 // (period or 1) * (period or 1)
    half = np.where(whole > 0, whole, lengths // 2)[own]
    moved = starts[own] + np.where(age < half, age + half, age - half)

    short = np.flatnonzero(lengths < _SHORT_RUN * len(run))
    # Runs that lie side by side are often alike, so ties are broken by a scattered order.
    short = short[np.lexsort((short * 0.618034 % 1, lengths[short]))]
    partner = np.arange(len(starts))
    if len(short) > 1:
        rank = np.arange(len(short)) ^ 1
        partner[short] = short[np.where(rank < len(short), rank, rank - 2)]
    other = partner[own]
    return np.where(other == own, moved, starts[other] + np.minimum(age, lengths[other] - 1))


def with_decoys(data: LayerData, period: int | None) -> tuple[Sources, Bits]:
    """The sources and their decoys, by node and as tiles. They are made once in each process."""
    with _making:
        made = _made.setdefault(data, {})
        if period not in made:
            steps = moved_steps(data.observations.series.run, period)

            def doubled(bits: Bits) -> Bits:
                both = aligned_zeros((2 * len(bits), bits.shape[1]))
                return np.concatenate([bits, take_steps(bits, steps)], out=both)

            active = doubled(data.sources)
            missing = None if data.missing is None else doubled(data.missing)
            tiles = step_major(active)
            tiles[:, -1] = 0
            made[period] = sources_of(active, missing, np.tile(data.activity, 2)), tiles
        return made[period]


def forget_decoys(data: LayerData) -> None:
    """Free their memory."""
    _made.pop(data, None)


def calibrated_on_decoys(odds: Floats, is_decoy: np.ndarray, ends: int) -> Floats:
    """The model's log odds, lowered and flattened until the decoys' wins are as they should be.

    If a real pair at some odds is a link with chance p, then among all pairs at those odds a share
    (1 − p) / (2 − p) are decoys. That is fitted for p = expit((odds − shift) / temperature).
    """
    chosen = odds > _LEAST_ODDS
    seen, decoy = odds[chosen], is_decoy[chosen]

    def lowered(odds: Floats, point: Floats) -> Floats:
        return np.minimum(odds, (odds - np.expm1(point[0])) / np.exp(point[1]))

    def cost(point: Floats) -> float:
        trial = lowered(seen, point)
        fit = log_expit(-trial[decoy]).sum() - np.log1p(expit(-trial)).sum()
        # The model's own odds have the benefit of the doubt.
        return float(point.sum() - fit / ends)

    limits = [(0.0, 9.0), (0.0, 6.0)]
    trials = [minimize(cost, [start, 0.0], method="Powell", bounds=limits) for start in (0.0, 4.0)]
    best = min([np.zeros(2), *(trial.x for trial in trials)], key=cost)
    return lowered(odds, best)
