"""Pair covariates: a logistic regression of the links on distance, mobility and the like.

Each pair enters by its likelihood ratio, so a link in doubt counts as far as it should. The sum
over all N² pairs comes from a stratified sample, as in a case-control study. Distance d enters as
ln d and as d, which covers a power law, an exponential, and the one cut off by the other.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtrc, expit, logit

from fastrecon.arrays import Floats, Integers
from fastrecon.bayes.pairs import Pairs, distinct, ends_of, key_of, look_up
from fastrecon.bayes.prior.term import Beliefs, Term
from fastrecon.covariates import DISTANCE, Covariates
from fastrecon.options import Options

# The targets whose links are regressed on, and those whose pairs stand for all pairs.
_TARGETS, _CONTROL_TARGETS = 3000, 500
# For each of the latter: its notable pairs of each kind, and the others that are drawn at random.
_NOTABLE, _DRAWN = 48, 64
# The notable pairs of each kind that may become a target's candidates, and the least factor that
# the covariates must put on their odds.
_PROPOSED, _FAVOURED = 24, 2.0
# The effects enter the prior only once a test rejects at this level that there are none.
_LEVEL = 1e-3
# The share of links that is taken to ignore the covariates, so that clear data can overrule them.
_EXCEPTIONS = 0.02
# The standard deviation of a coefficient's normal prior, for a covariate of unit variance.
_PRIOR_DEVIATION = 10.0


@dataclass(frozen=True, eq=False)
class _Design:
    """The columns of the regression. Distances below `near` are all much the same."""

    covariates: Covariates
    near: float

    def columns(self, target: Integers, source: Integers) -> Floats:
        """[column, pair]: each covariate, and then ln d and d."""
        found = [
            matrix[target, source] if len(target) else np.zeros(0)
            for matrix in self.covariates.values.values()
        ]
        if self.covariates.positions is not None:
            distance = self.covariates.distances(target, source) + self.near
            found += [np.log(distance), distance]
        return np.array(found)


@dataclass(frozen=True, eq=False)
class Effects(Term):
    """coefficients: of the design's columns; None while they may all be 0.

    intercept: keeps the number of links as it is.
    """

    design: _Design
    nodes: int
    coefficients: Floats | None = None
    intercept: float = 0.0
    covered: float = 0.0
    is_new: bool = False
    effects: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def initial(cls, options: Options) -> Self | None:
        """None if the user gave no covariates."""
        if (given := options.covariates) is None:
            return None
        if given.positions is None:
            return cls(_Design(given, 0.0), next(iter(given.values.values())).shape[0])
        nodes = len(given.positions)
        sample = _spread(np.arange(nodes), _CONTROL_TARGETS)
        gaps = given.distances(*given.notable(sample, 4))
        gaps = gaps if gaps.any() else given.distances(np.arange(nodes), np.zeros(nodes, int))
        return cls(_Design(given, float(np.median(gaps[gaps > 0])) / 10), nodes)

    def _odds(self, columns: Floats) -> Floats:
        if self.coefficients is None:
            return np.zeros(columns.shape[1])
        odds = np.einsum("c,cp->p", self.coefficients, columns) + self.intercept
        return np.logaddexp(odds + math.log1p(-_EXCEPTIONS), math.log(_EXCEPTIONS))

    def odds(self, pairs: Pairs) -> Floats | float:
        """What each pair's covariates add."""
        if self.coefficients is None:
            return 0.0
        return self._odds(self.design.columns(pairs.target, pairs.sender))

    def candidates(self) -> Integers:
        """The notable pairs that the covariates favour."""
        return self._favoured(np.arange(0 if self.coefficients is None else self.nodes))

    def _favoured(self, targets: Integers) -> Integers:
        if not len(targets):
            return np.zeros(0, np.int64)
        ends = self.design.covariates.notable(targets, _PROPOSED)
        return distinct(key_of(*ends)[self._odds(self.design.columns(*ends)) > np.log(_FAVOURED)])

    def learned(self, beliefs: Beliefs) -> Self:
        """By the maximum of the marginal likelihood, given the pairs' likelihood ratios."""
        pairs, free = beliefs.pairs, ~beliefs.pairs.among(beliefs.known_keys)
        targets = _spread(np.flatnonzero(beliefs.searched), _TARGETS)
        listed = np.isin(np.arange(self.nodes), targets)[pairs.target] & ~pairs.is_decoy & free
        cases = self.design.columns(pairs.target[listed], pairs.source[listed])
        sample = _spread(targets, _CONTROL_TARGETS)
        keys, weight = self._controls(sample)
        weight *= ~look_up(beliefs.known_keys, keys)[1] * (len(targets) / len(sample))
        controls, chance = self.design.columns(*ends_of(keys)), beliefs.chance[listed]
        if not weight.any():
            return self
        proposed = np.isin(keys, self._favoured(sample)) & (not self.is_new)
        # That a pair is not listed has this likelihood ratio.
        overlooked = np.where(proposed, 0.0, min(beliefs.overlooked, 0.95))
        base = float(logit(beliefs.density))
        ratios = np.exp(logit(np.minimum(chance, 1 - 1e-12)) - base - self._odds(cases))
        unlisted = ~look_up(pairs.keys, keys)[1]
        fit = _Regression(
            np.hstack([cases, controls[:, unlisted]]),
            np.append(ratios, overlooked[unlisted]),
            np.append(np.ones(len(ratios)), weight[unlisted]),
        )
        coefficients, covariance = fit.solved(base, self.coefficients, self.intercept)
        # Both directions of an undirected pair are the same evidence.
        covariance *= 1 if pairs.directed else 1 + len(targets) / self.nodes
        term = replace(
            self, is_new=False, effects=self._named(coefficients, covariance, cases, chance)
        )
        wald = coefficients @ np.linalg.solve(covariance, coefficients)
        if self.coefficients is None and chdtrc(len(coefficients), wald) > _LEVEL:
            return term
        intercept = _intercept(np.einsum("c,cp->p", coefficients, controls), weight, base)
        term = replace(
            term, coefficients=coefficients, intercept=intercept, is_new=self.coefficients is None
        )
        mass = weight * expit(base + term._odds(controls))
        return replace(term, covered=mass[np.isin(keys, term._favoured(sample))].sum() / mass.sum())

    def _controls(self, targets: Integers) -> tuple[Integers, Floats]:
        """The keys of a sample of those targets' pairs, and how many pairs each stands for."""
        notable = distinct(key_of(*self.design.covariates.notable(targets, _NOTABLE)))
        # Each target's draws are evenly spaced, from a start of its own.
        draws, others = min(_DRAWN, self.nodes - 1), self.nodes - 1
        starts = np.random.default_rng(0).random((len(targets), 1))
        steps = ((np.arange(draws) + starts) * others / draws).astype(np.int64)
        drawn = key_of(targets[:, np.newaxis], (targets[:, np.newaxis] + 1 + steps) % self.nodes)
        drawn = np.setdiff1d(drawn, notable, assume_unique=True)
        weight = np.repeat([1.0, others / draws], [len(notable), len(drawn)])
        return np.append(notable, drawn), weight

    def _named(
        self, coefficients: Floats, covariance: Floats, cases: Floats, chance: Floats
    ) -> dict[str, tuple[float, float]]:
        """That of distance is the slope in ln d, at the links' mean length."""
        names, contrasts = list(self.design.covariates.values), np.eye(len(coefficients))
        if self.design.covariates.positions is not None:
            names.append(DISTANCE)
            contrasts[-2, -1] = (chance * cases[-1]).sum() / (chance.sum() + 1e-300)
        return {
            name: (float(contrast @ coefficients), math.sqrt(contrast @ covariance @ contrast))
            for name, contrast in zip(names, contrasts, strict=False)
        }


@dataclass(frozen=True)
class _Regression:
    """columns: [column, pair]. Each pair has a likelihood ratio, and stands for `weight` pairs."""

    columns: Floats
    ratios: Floats
    weight: Floats

    def solved(self, base: float, start: Floats | None, intercept: float) -> tuple[Floats, Floats]:
        """The coefficients, and their covariance from the outer products of the pairs' scores."""
        mean = np.average(self.columns, axis=1, weights=self.weight)
        centred = self.columns - mean[:, np.newaxis]
        scale = np.sqrt(np.average(centred**2, axis=1, weights=self.weight))
        scale = np.where(scale > 0, scale, 1.0)
        design = np.vstack([np.ones(len(self.weight)), centred / scale[:, np.newaxis]])
        centre = np.append(base, np.zeros(len(scale)))

        def fitted(point: Floats) -> tuple[Floats, Floats]:
            """Each pair's marginal likelihood, and its posterior less its prior chance."""
            prior = expit(np.minimum(np.einsum("c,cp->p", point, design), 30))
            likelihood = 1 + prior * (self.ratios - 1)
            return likelihood, prior * self.ratios / likelihood - prior

        def cost(point: Floats) -> tuple[float, Floats]:
            (likelihood, residual), gap = fitted(point), (point - centre) / _PRIOR_DEVIATION
            slope = gap / _PRIOR_DEVIATION - np.einsum("cp,p->c", design, self.weight * residual)
            return gap @ gap / 2 - (self.weight * np.log(likelihood)).sum(), slope

        first = centre if start is None else np.r_[base + intercept + start @ mean, start * scale]
        point = minimize(cost, first, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}).x
        information = np.einsum("ap,bp->ab", design * self.weight * fitted(point)[1] ** 2, design)
        covariance = np.linalg.inv(information + np.eye(len(point)) / _PRIOR_DEVIATION**2)
        return point[1:] / scale, covariance[1:, 1:] / np.outer(scale, scale)


def _intercept(odds: Floats, weight: Floats, base: float) -> float:
    """With which pairs at `base` plus those `odds` have as many links as at `base` alone."""

    def excess(intercept: float) -> float:
        return float(np.average(expit(base + odds + intercept), weights=weight) - expit(base))

    return float(brentq(excess, -odds.max() - 1, -odds.min() + 1, xtol=1e-3))


def _spread(nodes: Integers, most: int) -> Integers:
    return nodes[:: -(-len(nodes) // most)]
