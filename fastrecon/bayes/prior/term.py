"""What a further prior on pairs must provide, and what it learns from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from fastrecon.bayes.pairs import Chosen, Pairs
from fastrecon.model.laplace import Floats, Integers


@dataclass(frozen=True)
class Beliefs:
    """The posterior over networks after a round.

    chance: [pair], the probability of a link.
    degrees: [node], as expected.
    searched: [node], the targets whose pairs these are.
    sampled: whether the chances come from sampling, or only from the most probable network.
    base_odds(keys, chance): the prior log odds of any pairs, by density, overlap and degrees.
    """

    pairs: Pairs
    chance: Floats
    degrees: Floats
    searched: Chosen
    sampled: bool
    base_odds: Callable[[Integers, Floats], Floats]


class Term(Protocol):
    """A summand of each pair's prior log odds. It must leave the number of links as it is."""

    def odds(self, pairs: Pairs) -> Floats | float:
        """What it adds for each pair. A decoy gets what its original does."""

    def learned(self, beliefs: Beliefs) -> Self:
        """After one more step of learning."""
