"""From the model's odds to probabilities that hold up against the decoys."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fastrecon.arrays import Floats, Mask
from fastrecon.bayes.pairs import Pairs, look_up
from fastrecon.bayes.rounds import Rounds
from fastrecon.diagnostics.decoys import calibrated_odds

# A link is decided when it is more likely than not.
DECIDED = 0.5


@dataclass(frozen=True)
class Posterior:
    """chance: [pair]. unlisted: the ordered pairs beyond them that are expected to be links."""

    pairs: Pairs
    chance: Floats
    unlisted: float
    decoy_share: float

    def _decided(self, chosen: Mask) -> float:
        ends = 1 if self.pairs.directed else 2
        return int(np.count_nonzero(self.chance[chosen] >= DECIDED)) / ends

    @property
    def links(self) -> float:
        """Those decided among real pairs."""
        return self._decided(~self.pairs.is_decoy)

    @property
    def decoy_links(self) -> float:
        """Those that decoys would have won, had one been tried for every pair."""
        return self._decided(self.pairs.is_decoy) / float(self.decoy_share)

    @property
    def missed(self) -> float:
        """The links that are expected among the undecided pairs."""
        undecided = self.chance[(self.chance < DECIDED) & ~self.pairs.is_decoy]
        return float(undecided.sum() + self.unlisted) / (1 if self.pairs.directed else 2)


def posterior(rounds: Rounds, network_chance: float) -> Posterior:
    """Under the paper's model, its own odds; otherwise as far as the decoys bear them out."""
    pairs, odds, prior = rounds.pairs, rounds.odds().copy(), rounds.link_prior
    if rounds.model:
        free, ends = ~look_up(prior.known_keys, pairs.keys)[1], 1 if pairs.directed else 2
        odds[free] = calibrated_odds(odds[free], pairs.is_decoy[free], ends, prior.decoy_share)
    chance, unlisted = expit(odds) * network_chance, prior.unlisted * network_chance
    return Posterior(pairs, chance, unlisted, prior.decoy_share)
