"""The prior on a layer's links, and how it is learned (empirical Bayes).

    log odds of j → i = density and overlap + further terms + ln ratio(degree of i) [+ that of j]

It knows the data only through `information` [target] and `variance` [source], whose product is
twice the mean log likelihood ratio of a typical link. So it serves any likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from fastrecon.arrays import Floats, Integers, Mask, sums_by
from fastrecon.bayes.pairs import HOPELESS, Pairs, distinct, ends_of, key_of, look_up
from fastrecon.bayes.prior.closure import Closure
from fastrecon.bayes.prior.coverage import unlisted_share
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.density import Density
from fastrecon.bayes.prior.effects import Effects
from fastrecon.bayes.prior.term import Beliefs, Term
from fastrecon.options import Options

# Each makes a term as it is before any data, or None if the options give it nothing to work with.
# A term learns what those before it leave unexplained.
TERMS: list[Callable[[Options], Term | None]] = [Effects.initial, lambda options: Closure()]

# The log odds of a pair that the user has named, either way.
_SURE = 1e4
_OVERLAP_STEPS = 4
_MANY_PAIRS, _UNLIKELY = 50_000, -6.5


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPrior:
    """It never changes: learning returns a new one."""

    density: Density
    degrees: Degrees
    terms: tuple[Term, ...]
    known_keys: Integers  # the pairs that the user has named, sorted
    known_odds: Floats
    decoy_share: float  # of the pairs, for which a decoy is tried too
    expected_degrees: Floats  # [node]
    degree_ratios: Floats  # [node]: the factor that its degree puts on a link's prior odds
    further: Floats  # [node]: links that its data imply beyond its candidates
    unlisted: float = 0.0  # ordered pairs that are expected to be links, but are no candidates
    _last: list[Any] = field(default_factory=lambda: [None] * 4, init=False, repr=False)

    @classmethod
    def initial(
        cls, layer: str, earlier: csr_array, options: Options, decoy_share: float = 1.0
    ) -> Self:
        """Before any data. `earlier`: the probabilities[source, target] of the layers so far."""
        nodes, density = earlier.shape[0], Density.initial(earlier)
        known = csr_array(options.known.get(layer, csr_array((nodes, nodes))).T)
        known = known.sorted_indices().tocoo()
        return cls(
            density=density,
            degrees=Degrees(density.plain * nodes),
            terms=tuple(term for make in TERMS if (term := make(options))),
            known_keys=key_of(*known.coords),
            known_odds=_SURE * known.data,
            decoy_share=decoy_share,
            expected_degrees=np.zeros(nodes),
            degree_ratios=np.ones(nodes),
            further=np.zeros(nodes),
        )

    def without_pair_knowledge(self) -> Self:
        """With nothing that the data have taught about single pairs, for a held-out search."""
        nothing = csr_array((len(self.further),) * 2)
        return replace(self, density=Density.initial(nothing, self.degrees.mean), terms=())

    def first_candidates(self) -> Integers:
        """The keys of the pairs to weigh whatever screening finds."""
        favoured = (term.candidates() for term in self.terms)
        return distinct(np.concatenate([self.density.hints, self.known_keys, *favoured]))

    @property
    def effects(self) -> dict[str, tuple[float, float]]:
        """For each pair covariate, its effect on a link's log odds and the standard error."""
        return {name: effect for term in self.terms for name, effect in term.effects.items()}

    def odds(self, pairs: Pairs) -> Floats:
        """Each pair's log odds before any data, and before its ends' degrees."""
        if self._last[0] is not pairs.keys:
            odds = self.density.odds(pairs.keys)
            for term in self.terms:
                odds += term.odds(pairs)
            position, listed = look_up(pairs.keys, self.known_keys)
            odds[position[listed]] = self.known_odds[listed]
            # Decoys stand for the pairs that are in doubt, which a named pair is not.
            odds[pairs.is_decoy & pairs.among(self.known_keys)] = -_SURE
            self._last[:2] = pairs.keys, odds
        return self._last[1]

    def posterior_odds(self, pairs: Pairs) -> Floats:
        """Each pair's log odds, given a network; the same for both directions if undirected."""
        if self._last[2] is not pairs:
            self._last[2:] = pairs, self.odds(pairs) + (pairs.message + pairs.reply)
            self._last[3].flags.writeable = False
        return self._last[3]

    def cavity(self, pairs: Pairs) -> Floats:
        """Each pair's log odds from all but its target's own data and degree."""
        return self.odds(pairs) + pairs.reply

    def pruned(self, pairs: Pairs) -> Pairs:
        """Without the hopeless pairs, but with the terms' new ones; both ways if undirected."""
        # Where candidates are many, the unlikely ones go too. Hints stay, since the overlap that
        # speaks for them is still being learned.
        least = np.full(len(pairs.keys), _UNLIKELY if len(pairs.keys) > _MANY_PAIRS else HOPELESS)
        position, listed = look_up(pairs.keys, self.density.hints)
        least[position[listed]] = HOPELESS
        # What the user has ruled out stays listed, so that screening passes it over.
        odds = self.odds(pairs)
        pairs = pairs.pruned(np.where(odds == -_SURE, _SURE, odds), least)
        if len(self.known_keys) and pairs.is_decoy.any():
            pairs = pairs.including(self.known_keys)
        for term in self.terms:
            pairs = pairs.including(term.candidates()) if term.is_new else pairs
        return pairs

    def with_overlap(self, pairs: Pairs) -> Self:
        """With only the overlap learned, from pairs among which the hints have been weighed."""
        density, everyone = self.density, np.ones(pairs.nodes, bool)
        for _ in range(_OVERLAP_STEPS):
            chance = expit(density.odds(pairs.keys) + pairs.message + pairs.reply)
            shared = density.learned(pairs, chance, 1.0, everyone, 1.0, self.known_keys).shared
            density = replace(density, shared=shared)
        return replace(self, density=density)

    def learned(
        self,
        pairs: Pairs,
        chance: Floats,
        information: Floats,
        variance: Floats,
        *,
        further: Floats | float = 0.0,
        searched: Mask | None = None,
        sampled: bool = False,
    ) -> Self:
        """One step of expectation-maximisation, from each pair's posterior `chance`.

        further: [target], the links that its data imply beyond its candidates.
        searched: [target], if only some have been. The pairs must then be directed.
        sampled: whether the chances come from sampling.
        """
        nodes = pairs.nodes
        searched = np.ones(nodes, bool) if searched is None else searched
        assert pairs.directed or searched.all()
        chance, count = chance * searched[pairs.target], int(searched.sum())
        listed = sums_by(pairs.target, chance, nodes)
        # Damped by a half, since these and the odds of the listed links oscillate.
        further = (further + self.further) / 2 * searched
        degrees = np.where(searched, listed + further.astype(np.int64), listed[searched].mean())
        ratios = self.degrees.odds_ratio(degrees)
        # Named pairs need not be typical ones: users rule out the far ones, or name sure links.
        free = ~pairs.among(self.known_keys)
        overlooked = unlisted_share(information, variance, ratios, pairs, searched, free)
        hidden = overlooked * math.prod(1 - t.covered for t in self.terms if not t.is_new)
        hidden = max(hidden, further.sum() / (further.sum() + listed.sum() + 1))
        density = self.density.learned(
            pairs, chance * free, 1 - hidden, searched, self.decoy_share, self.known_keys
        )
        others = nodes * (nodes - 1) - len(self.known_keys)
        unlisted = density.plain * max(others - len(density.hints), 0) * hidden
        isolated = np.exp(sums_by(pairs.target, np.log1p(-np.minimum(chance, 1 - 1e-9)), nodes))
        doubt = (chance * (1 - chance)).sum() * (nodes / count)
        law = Degrees.matching(
            mean=listed[searched].mean() + unlisted / nodes,
            variance=degrees[searched].var() + (doubt + unlisted) / nodes,
            zeros=(isolated * np.exp(-unlisted / nodes * ratios))[searched].mean(),
        )
        hinted = Pairs.of(nodes, True, density.hints)
        density = density.under(
            law, degrees, pairs, chance, sum(t.odds(hinted) for t in self.terms)
        )
        terms: list[Term] = []

        def base_odds(keys: Integers, own: Floats) -> Floats:
            ends, some = ends_of(keys)[: 1 if pairs.directed else 2], Pairs.of(nodes, True, keys)
            odds = density.odds(keys) + sum(term.odds(some) for term in terms)
            return odds + sum(np.log(law.odds_ratio(degrees[end] - own)) for end in ends)

        links = (chance[free].sum() + 1) * nodes / count + unlisted
        share = min(links / (others + 1), 0.5)
        beliefs = Beliefs(
            pairs, chance, degrees, searched, sampled, self.known_keys, share, overlooked, base_odds
        )
        for term in self.terms:
            terms.append(term.learned(beliefs))
        return replace(
            self,
            density=density,
            degrees=law,
            terms=tuple(terms),
            expected_degrees=degrees,
            degree_ratios=law.odds_ratio(degrees),
            further=further,
            unlisted=unlisted,
        )
