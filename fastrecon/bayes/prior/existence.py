"""Whether there is a network at all.

Where links would be faint, a random network fits independent series nearly as well as none, and
the learned density could settle anywhere. This test does not depend on what was learned.
"""

import numpy as np
from scipy.special import expit, logit

from fastrecon.arrays import Floats, Integers
from fastrecon.bayes.pairs import Pairs, look_up

# The networks that are weighed against none have about this many links. More would let a slight
# misfit of the model add up; a real network's strongest links are evidence enough.
_LINKS = np.array([1.0, 3.0, 10.0])


def _log_factors(ratios: Floats, pairs: int) -> Floats:
    """ln Π (1 − density + density × ratio) over all pairs, those not listed having ratio 0."""
    densities = _LINKS / (pairs + 10 * _LINKS)
    gains = np.array([np.logaddexp(0, ratios + odds).sum() for odds in logit(densities)])
    return gains + pairs * np.log1p(-densities)


def network_chance(alone: Pairs, hints: Integers) -> float:
    """The probability that the layer has links, from even odds.

    alone: pairs whose message is the log likelihood ratio of that one link against none.
    hints: the keys of pairs that an earlier layer suggests.
    With no network each ratio has mean 1, so a large Bayes factor is rare (Markov's inequality).
    """
    pairs = alone.nodes * (alone.nodes - 1)
    factors = [_log_factors(alone.message, pairs)]
    ratios, ends = alone.message + alone.reply, 1 if alone.directed else 2
    if not alone.directed:
        factors.append(_log_factors(ratios[alone.reply != 0], pairs) / ends)
    if len(hints):
        position, listed = look_up(alone.keys, hints)
        hinted = ratios[position[listed]]
        factors.append(_log_factors(hinted, len(hints)) / ends)
    logs = np.concatenate(factors)
    return float(expit(np.logaddexp.reduce(logs) - np.log(len(logs))))
