"""What a block of targets is asked to do in one round."""

from dataclasses import dataclass

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.model.intensity import Model


@dataclass(frozen=True, kw_only=True)
class Round:
    """What all blocks of a round share."""

    layer: str
    rates: Floats  # [channel, column]: the prior
    strengths: Strengths
    degrees: Degrees
    model: Model | None  # None for the paper's model on packed bits
    concentration: float = 1.0  # see `Residuals`
    decoys: bool  # whether any source may be one
    directed: bool
    new_cavity: float  # the cavity log odds of a new candidate
    key: np.uint64
    bins: Mask | None = None  # those to use, if not all
    regrow: bool = False  # screened targets start from no links: the old ones may be a trap
    first: bool = False
    evict: bool = False
    sweeps: int = 0


@dataclass(frozen=True, kw_only=True)
class Task:
    """A block's payload: the targets that take part in the round, and their pairs."""

    round: Round
    degree_ratios: Floats | None  # [node]: for screening, see `strongest_sources`
    targets: Integers
    degrees: Floats  # [target]: as expected
    unlisted: Integers  # [target]: those of its links that are no candidates
    floors: Floats  # [target, channel]
    fits: Floats  # [target, channel, column]; NaN for the leak of a target that has had no round
    screened: Mask  # [target]: look for more candidates
    tries_decoys: Mask  # [target]: and among the decoys too
    leak_in_doubt: Mask  # [target]: and for some to take the place of its leak
    surveyed: Mask  # [target]: return its table
    keys: Integers  # [pair]
    cavity: Floats  # [pair]: its log odds from the prior and from the link's other end
    weight: np.ndarray  # [pair]
    lag: np.ndarray  # [pair]: its kernel
    unweighed: Mask  # [pair]: by this target
