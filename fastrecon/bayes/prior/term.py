"""What a further prior on pairs must provide, and what it learns from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.pairs import Pairs


@dataclass(frozen=True)
class Beliefs:
    """The posterior over networks after a round.

    chance: [pair], the probability of a link.
    degrees: [node], as expected.
    searched: [node], the targets whose pairs these are.
    sampled: whether the chances come from sampling, or only from the most probable network.
    known_keys: the pairs that the user has named, from which nothing should be learned.
    density: the share of the other pairs that are links.
    overlooked: the share of links that screening would overlook.
    base_odds(keys, chance): the prior log odds of any pairs, from all that comes before this term.
    """

    pairs: Pairs
    chance: Floats
    degrees: Floats
    searched: Mask
    sampled: bool
    known_keys: Integers
    density: float
    overlooked: float
    base_odds: Callable[[Integers, Floats], Floats]


class Term(ABC):
    """A summand of each pair's prior log odds. It must leave the number of links as it is.

    covered: the share of all links that are among its `candidates`.
    is_new: whether those have yet to be listed.
    effects: what it has learned, for the user: by name, a change in log odds and its error.
    """

    covered: float = 0.0
    is_new: bool = False
    effects: Mapping[str, tuple[float, float]] = MappingProxyType({})

    @abstractmethod
    def odds(self, pairs: Pairs) -> Floats | float:
        """What it adds for each pair. A decoy gets what its original does."""

    @abstractmethod
    def learned(self, beliefs: Beliefs) -> Self:
        """After one more step of learning."""

    def candidates(self) -> Integers:
        """The sorted keys of pairs that are worth weighing whatever screening finds."""
        return np.zeros(0, np.int64)
