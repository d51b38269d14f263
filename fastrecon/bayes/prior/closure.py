"""Triangles: where links cluster, a pair with common neighbours is likelier to be linked too."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from fastrecon.arrays import Floats, Mask, sums_by
from fastrecon.bayes.pairs import Pairs, key_of, look_up
from fastrecon.bayes.prior.term import Beliefs, Term

# Pairs are classed by their expected number of common neighbours, from these limits on.
_LIMITS = np.array([0.2, 0.7, 1.5, 3.0, 6.0])
_LEAST_CHANCE = 0.2
# Hubs take no part: they join anyone, and guesses about their links would confirm one another.
_MOST_DEGREE = 32
# Rows of the product that are made at once, and that the offsets are learned from.
_ROWS = 1000
# Pseudo-counts that shrink each offset to 0, and the log likelihood that the offsets must gain.
_SHRINKAGE, _LEAST_GAIN = 5.0, 15.0


@dataclass(frozen=True, eq=False)
class Closure(Term):
    """links: the likely ones among the `ordinary` nodes, either way. offsets: log odds by class."""

    links: csr_array | None = None  # None if triangles are no more common than by chance
    ordinary: Mask = field(default_factory=lambda: np.zeros(0, bool))
    offsets: Floats = field(default_factory=lambda: np.zeros(0))

    def odds(self, pairs: Pairs) -> Floats | float:
        """What each pair's common neighbours add. A decoy has those of its original."""
        if self.links is None:
            return 0.0
        common = np.zeros(len(pairs.keys))
        for start in range(0, pairs.nodes, _ROWS):
            own = slice(*np.searchsorted(pairs.keys, key_of([start, start + _ROWS], 0)))
            if own.stop > own.start:
                paths = (self.links[start : start + _ROWS] @ self.links).sorted_indices()
                common[own] = paths[pairs.target[own] - start, pairs.sender[own]]
        counted = self.ordinary[pairs.target] & self.ordinary[pairs.sender]
        return self.offsets[np.searchsorted(_LIMITS, common)] * counted

    def learned(self, beliefs: Beliefs) -> Self:
        """With the offsets that give each class as many links as it has, unless all are about 0."""
        if not (beliefs.sampled and beliefs.searched.all()):
            return self
        pairs, chance, degrees, cls = beliefs.pairs, beliefs.chance, beliefs.degrees, type(self)
        nodes, ordinary = pairs.nodes, degrees <= _MOST_DEGREE
        chance = chance * (ordinary[pairs.target] & ordinary[pairs.sender] & ~pairs.is_decoy)
        likely, stride = np.flatnonzero(chance > _LEAST_CHANCE), -(-nodes // _ROWS)
        ends = pairs.target[likely], pairs.source[likely]
        links = csr_array((chance[likely], ends), (nodes, nodes))
        links = links.maximum(links.T) if pairs.directed else links
        paths = (links[::stride] @ links).sorted_indices().tocoo()
        near = (paths.data > _LIMITS[0]) & (paths.row * stride != paths.col)
        near &= ~look_up(beliefs.known_keys, key_of(paths.row * stride, paths.col))[1]
        keys = key_of(paths.row[near] * stride, paths.col[near])
        classes = np.searchsorted(_LIMITS, paths.data[near])
        position, listed = look_up(pairs.keys, keys)
        if not listed.any():
            return cls()

        def by_class(values: Floats) -> Floats:
            return sums_by(classes, values, len(_LIMITS) + 1)

        odds = beliefs.base_odds(keys, chance[position] * listed)
        observed, expected = by_class(chance[position] * listed), by_class(expit(odds))
        free = ~pairs.among(beliefs.known_keys)
        total = np.bincount(pairs.target, chance * free, nodes)[::stride].sum()
        observed[0], expected[0] = (
            max(total - observed.sum(), 0.0),
            max(total - expected.sum(), 0.0),
        )
        ratios = np.log((observed + _SHRINKAGE) / (expected + _SHRINKAGE))
        if (observed * ratios + expected - observed).sum() < _LEAST_GAIN or ratios[0] > 0:
            return cls()
        offsets = ratios.copy()
        for _ in range(4):  # Chances saturate, so the offsets are found by iteration.
            raised = by_class(expit(odds + offsets[classes]))
            offsets[1:] += np.log((expected * np.exp(ratios) + 0.1) / (raised + 0.1))[1:]
        return cls(links, ordinary, offsets)
