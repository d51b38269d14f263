"""From the model's odds to probabilities that hold up against the decoys."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fastrecon.bayes.association import associations
from fastrecon.bayes.cohort import Fitted
from fastrecon.bayes.decoys import calibrated_on_decoys
from fastrecon.bayes.pairs import Chosen, Pairs, look_up
from fastrecon.bayes.rounds import Rounds
from fastrecon.model.laplace import Floats

# A link is decided when it is more likely than not.
DECIDED = 0.5
# Links that explain this share of the flips leave the drive nothing to hand to them.
_SELF_CONTAINED = 0.9
# Decoys that may win: this many, and this share of the links.
_FEW_DECOYS, _FEW_DECOYS_SHARE = 3, 0.1
# The chances that a model which does not fit has wrongly ruled out a link, or wrongly ruled one in.
_WRONGLY_OUT, _WRONGLY_IN = 0.05, 0.01


@dataclass(frozen=True)
class Posterior:
    """chance: [pair]. unlisted: the ordered pairs beyond them that are expected to be links."""

    pairs: Pairs
    chance: Floats
    unlisted: float

    def _decided(self, chosen: Chosen) -> float:
        ends = 1 if self.pairs.directed else 2
        return int(np.count_nonzero(self.chance[chosen] >= DECIDED)) / ends

    @property
    def links(self) -> float:
        """Those decided among real pairs."""
        return self._decided(~self.pairs.is_decoy)

    @property
    def decoy_links(self) -> float:
        """Those that decoys have won."""
        return self._decided(self.pairs.is_decoy)

    @property
    def missed(self) -> float:
        """The links that are expected among the undecided pairs."""
        undecided = self.chance[(self.chance < DECIDED) & ~self.pairs.is_decoy]
        return float(undecided.sum() + self.unlisted) / (1 if self.pairs.directed else 2)

    @property
    def decoys_win(self) -> bool:
        """Whether so many pass for links that the layer is in doubt."""
        return self.decoy_links > max(_FEW_DECOYS, _FEW_DECOYS_SHARE * self.links)


def posterior(rounds: Rounds, fitted: Fitted, network_chance: float, misfit: bool) -> Posterior:
    """Under the paper's model, its own odds; otherwise as far as the decoys bear them out.

    Links can stand in for a drive that the model has not quite caught. So where there is one, and
    a `misfit` or no clear lead over the decoys, a pair must also stand out when the drive has
    first claim on every flip.
    """
    pairs, odds, ends = rounds.pairs, rounds.odds(), 1 if rounds.pairs.directed else 2
    unlisted = rounds.link_prior.unlisted * network_chance
    own = Posterior(pairs, expit(odds) * network_chance, unlisted)
    if rounds.shape is None:
        return own
    free = ~look_up(rounds.link_prior.known_keys, pairs.keys)[1]
    odds[free] = calibrated_on_decoys(odds[free], pairs.is_decoy[free], ends)
    chance = expit(odds) * network_chance
    in_doubt = misfit or own.decoy_links >= _FEW_DECOYS_SHARE * own.links
    if rounds.shape.drive is None or fitted.explained > _SELF_CONTAINED or not in_doubt:
        return Posterior(pairs, chance, unlisted)

    wider, statistic = associations(rounds, rounds.shape)
    alone = statistic * np.abs(statistic) / 2 - np.log(pairs.nodes)
    jointly = np.full(len(alone), _WRONGLY_OUT)
    jointly[look_up(wider.keys, pairs.keys)[0]] += (1 - _WRONGLY_OUT - _WRONGLY_IN) * chance
    chance = jointly * expit(calibrated_on_decoys(alone, wider.is_decoy, ends))
    position, listed = look_up(wider.keys, rounds.link_prior.known_keys)
    chance[position[listed]] = rounds.link_prior.known_odds[listed] > 0
    return Posterior(wider, chance, unlisted)
