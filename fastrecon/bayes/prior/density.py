"""The prior odds of each pair: the layer's density, and its overlap with a layer fitted earlier."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.pairs import Pairs, ends_of, key_of, look_up
from fastrecon.bayes.prior.degrees import Degrees

_LEAST_HINT = 0.02
_QUANTILES = (np.arange(32) + 0.5) / 32


def _offset(chance: Floats | float, ratios: Floats, weights: Floats | float) -> float:
    """b, such that odds of `chance` × e^b × `ratios` give as many links as `chance` alone."""
    odds, wanted = (
        logit(chance) + np.log(ratios),
        np.sum(weights * chance * np.ones_like(ratios)),
    )
    offset = 0.0
    for _ in range(3):
        raised = expit(odds + offset)
        slope = (weights * raised * (1 - raised)).sum()
        found = (weights * raised).sum()
        offset += math.log(wanted / found) * min(found / slope, 2.0)
    return offset


@dataclass(frozen=True)
class Density:
    """Layers often overlap, so the likely links of one are hints for the next.

    plain: the chance of a link where the earlier layer has none.
    shared: the chance of a link where it has one.
    hints, trust: the sorted keys of the hinted pairs, and their probabilities in that layer.
    offsets: for both kinds of pair, log odds that keep the number of links right when the ends'
        degree odds ratios are added.
    """

    plain: float
    shared: float
    hints: Integers
    trust: Floats
    offsets: tuple[float, float] = 0.0, 0.0

    @classmethod
    def initial(cls, earlier: csr_array, degree: float = 3.0) -> Self:
        """A few links per node and no overlap, given probabilities[source, target] so far."""
        nodes, by_target = earlier.shape[0], csr_array(earlier.T).sorted_indices().tocoo()
        keys = key_of(by_target.row, by_target.col)
        likely, plain = by_target.data > _LEAST_HINT, min(degree / nodes, 0.3)
        return cls(plain, plain, keys[likely], by_target.data[likely])

    def _hinted(self) -> tuple[Floats, Floats]:
        """For each hint, the chance of a link, and the share of that which is due to overlap."""
        chance = self.trust * self.shared + (1 - self.trust) * self.plain
        return chance, self.trust * self.shared / chance

    @property
    def plain_odds(self) -> float:
        """The log odds of a pair that has no hint."""
        return float(logit(self.plain)) + self.offsets[0]

    def odds(self, keys: Integers) -> Floats:
        """Each pair's log odds before any data, and before its ends' degrees."""
        odds = np.full(len(keys), self.plain_odds)
        position, listed = look_up(keys, self.hints)
        chance, overlap = self._hinted()
        offset = self.offsets[0] * (1 - overlap) + self.offsets[1] * overlap
        odds[position[listed]] = (logit(chance) + offset)[listed]
        return odds

    def _linked(self, pairs: Pairs, chance: Floats) -> Floats:
        position, listed = look_up(pairs.keys, self.hints)
        linked = np.zeros(len(self.hints))
        linked[listed] = chance[position[listed]]
        return linked

    def learned(
        self,
        pairs: Pairs,
        chance: Floats,
        visible: float,
        searched: Mask,
        decoy_share: float,
        known: Integers,
    ) -> Self:
        """One step of expectation-maximisation.

        chance: the posterior probability of each of the pairs.
        visible: the share of true links that become candidates without a hint.
        searched: [node], the targets whose pairs these are.
        decoy_share: of the pairs, for which a decoy was tried too.
        known: the keys of the pairs to leave out, whose `chance` is given as 0.
        """
        nodes, (prior, overlap), linked = pairs.nodes, self._hinted(), self._linked(pairs, chance)
        trust = self.trust * searched[ends_of(self.hints)[0]] * ~look_up(known, self.hints)[1]
        both = (linked * overlap).sum()
        earlier_only = ((1 - linked) * trust * (1 - self.shared) / (1 - prior)).sum()
        others = searched.sum() * (nodes - 1) - searched[ends_of(known)[0]].sum() - trust.sum()
        # Under a model that fits, decoys get as much probability as real pairs with no link do.
        real = chance * ~pairs.is_decoy
        doubt = (real * (1 - real)).sum()
        decoy_wins = chance[pairs.is_decoy].sum() / decoy_share
        links = max(real.sum() - max(decoy_wins - doubt, 0.0) - both, 0.0)
        plain = min((links + 1) / (others * visible + searched.sum()), 0.5)
        shared = float((both + plain) / (both + earlier_only + 2))
        return replace(self, plain=plain, shared=shared)

    def under(
        self, law: Degrees, degrees: Floats, pairs: Pairs, chance: Floats, terms: Floats | float
    ) -> Self:
        """With the offsets for that law. `terms` is what the further terms add to each hint."""
        linked = self._linked(pairs, chance)
        typical = law.odds_ratio(np.sort(degrees)[(_QUANTILES * pairs.nodes).astype(int)])
        ends = [law.odds_ratio(degrees[end] - linked) for end in ends_of(self.hints)]
        plain_ratios = typical if pairs.directed else np.outer(typical, typical)
        hint_ratios = (ends[0] if pairs.directed else ends[0] * ends[1]) * np.exp(
            np.minimum(terms, 20)
        )
        offsets = (
            _offset(self.plain, plain_ratios, 1.0),
            _offset(self.shared, hint_ratios, self.trust) if len(self.hints) else 0.0,
        )
        return replace(self, offsets=offsets)
