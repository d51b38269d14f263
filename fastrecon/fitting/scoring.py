"""Maximum likelihood for the rates of many nodes, and for the factors and leak that they share.

A row of `Counts` stays with probability

    floor + (1 − floor) exp(−leak × base) Π_k (1 − truly_k r)^(neighbours_k),   r = rate × Π factors

where truly_k is the chance that a neighbour recorded as inactive, active or unobserved is active.
This is the flip of `model.families`, with the noise and the factors on a chance that it lacks; the
base and the neighbours come from the one intensity. If the base varies, the other states have
factors on the leak too. Fisher scoring takes time linear in the rows, since no two nodes' rates
meet in one of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.fitting.counting import ON, SHARES, UNOBSERVED, Counts

_EDGE = 1e-9
# A step covers at most this share of the way to a bound.
_TO_BOUND = 0.9
# A weak prior on each ln factor keeps it finite where the data cannot.
FACTOR_PRECISION = 1 / 25
_HELD_PRECISION = 1e8
_MOST_STEPS, _SETTLED_GAIN, _BOUND_TURNS = 60, 1e-2, 2


@dataclass(frozen=True)
class Blur:
    """What noise and missing cells do to the counts. floors: float64[node], or one for all."""

    truly: tuple[float, float, float] = (0.0, 1.0, 0.0)
    floors: Floats | float = 0.0


class _Form(NamedTuple):
    """Which factors there are, besides one on the rate for each other state."""

    has_gaps: Mask  # [other state]
    base_varies: bool


class Fit(NamedTuple):
    """Estimates and their standard errors. A group that the data say nothing of has NaN.

    leak: its mean over all steps. shared: all the shared parameters.
    """

    rates: Floats
    errors: Floats
    log_factors: Floats
    log_factor_errors: Floats
    leak: float
    shared: Floats
    form: _Form


class _Terms(NamedTuple):
    """For each row: d ln(escape) by its group's rate and by each shared parameter, and how the log
    likelihood's slope and expected curvature turn that into score and information."""

    log_likelihood: float
    own: Floats
    shared: Floats
    slope: Floats
    curvature: Floats
    flip: Floats
    leverage: Floats  # [factor, row]: d ln rate by its logarithm


class _Problem:
    """The shared parameters are the ln factors on the rate, those on the leak, and the leak."""

    def __init__(
        self, counts: Counts, group: Integers, groups: int, blur: Blur, form: _Form
    ) -> None:
        self.counts, self.group, self.groups = counts, group, groups
        # Where a state is unobserved it gets a second factor, which spares those rows.
        gaps = counts.given[form.has_gaps] == UNOBSERVED
        self.given = np.vstack([SHARES[counts.given], gaps])
        self.leaky = self.given if form.base_varies else self.given[:0]
        self.stayed, self.flipped = counts.stayed.astype(float), counts.flipped.astype(float)
        self.floors = np.take(blur.floors, counts.node) if np.ndim(blur.floors) else blur.floors
        pairs = zip(blur.truly, counts.neighbours, strict=True)
        self.senders = [(truly, number) for truly, number in pairs if truly and number.any()]
        self.prior = np.append(np.full(len(self.given) + len(self.leaky), FACTOR_PRECISION), 0)
        self.centre = np.zeros(len(self.prior))

    def by_group(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, self.groups).astype(np.float64, copy=False)

    def terms(self, rates: Floats, shared: Floats) -> _Terms:
        sizes = np.exp(shared[: len(self.given), np.newaxis])
        each = 1 + (sizes - 1) * self.given
        factor, leverage = each.prod(axis=0), sizes * self.given / each
        outside = np.exp(np.einsum("k,kr->r", shared[len(self.given) : -1], self.leaky))
        outside *= self.counts.base
        rate = np.minimum(rates[self.group] * factor, 1 - _EDGE)
        log_escape, change = -shared[-1] * outside, np.zeros(len(rate))
        for truly, number in self.senders:
            log_escape += number * np.log1p(-truly * rate)
            change -= number * truly / (1 - truly * rate)
        change[(rate == 1 - _EDGE) & (self.stayed == 0)] = 0  # A chance stops at 1.
        flip = np.maximum((self.floors - 1) * np.expm1(log_escape), _EDGE**2)
        escape = (1 - self.floors) * np.exp(np.maximum(log_escape, -200))
        stay = self.floors + escape
        fit = (self.stayed * np.log(stay) + self.flipped * np.log(flip)).sum()
        return _Terms(
            log_likelihood=float(fit - (self.prior * (shared - self.centre) ** 2).sum() / 2),
            own=change * factor,
            shared=np.vstack(
                [leverage * (change * rate), self.leaky * (-shared[-1] * outside), -outside]
            ),
            slope=escape * (self.stayed / stay - self.flipped / flip),
            curvature=(self.stayed + self.flipped) * escape**2 / (stay * flip),
            flip=flip,
            leverage=leverage,
        )

    def information(self, terms: _Terms) -> tuple[Floats, Floats, Floats]:
        """Its blocks: for each rate; between the shared and the rates; among the shared."""
        weighted = terms.curvature * terms.own
        cross = np.array([self.by_group(weighted * row) for row in terms.shared])
        shared = np.einsum("ir,jr->ij", terms.shared * terms.curvature, terms.shared)
        shared += np.diag(self.prior + _EDGE * (1 + shared.diagonal()))  # Never singular.
        own = self.by_group(weighted * terms.own)
        return np.where(own > 0, own, np.inf), cross, shared

    def step(
        self, terms: _Terms, rates: Floats, shared: Floats, has_leak: bool
    ) -> tuple[Floats, Floats]:
        """The changes to the rates and the shared parameters. Some are held back by a bound."""
        own, cross, among = self.information(terms)
        own_score = self.by_group(terms.slope * terms.own)
        score = np.einsum("ir,r->i", terms.shared, terms.slope) - self.prior * (
            shared - self.centre
        )
        move = np.zeros(len(shared))
        for turn in range(_BOUND_TURNS + 1):
            wanted = (own_score - np.einsum("ig,i->g", cross, move)) / own
            allowed = np.clip(wanted, -_TO_BOUND * rates, _TO_BOUND * (1 - rates))
            if turn == _BOUND_TURNS:
                break
            following = cross * (wanted == allowed) / own
            matrix = among - np.einsum("ig,jg->ij", following, cross)
            pull = score - np.einsum("ig,g->i", cross, allowed) - among @ move + matrix @ move
            move = np.linalg.solve(matrix, pull) if has_leak else np.zeros(len(shared))
            if not has_leak or move[-1] < -_TO_BOUND * shared[-1]:
                move[-1] = -_TO_BOUND * shared[-1]
                move[:-1] = np.linalg.solve(matrix[:-1, :-1], (pull - matrix[-1] * move[-1])[:-1])
            move /= max(1, np.abs(move).max())
        return allowed, move


def fit_rates(
    counts: Counts,
    blur: Blur,
    *,
    nodes: int | None,
    has_leak: bool = True,
    held: Floats | None = None,
) -> Fit:
    """A rate for each of so many `nodes`; with None, one rate for all.

    held: the ln factors on the rate, if they are not to be fitted.
    """
    group = np.zeros_like(counts.node) if nodes is None else counts.node
    form = _Form((counts.given == UNOBSERVED).any(axis=1), bool((counts.base != 1).any()))
    problem = _Problem(counts, group, nodes or 1, blur, form)
    if held is not None:
        problem.centre[: len(held)], problem.prior[: len(held)] = held, _HELD_PRECISION
    steps, felt = problem.stayed + problem.flipped, counts.neighbours[ON]
    trials = problem.by_group(steps * (felt > 0))
    flips = problem.by_group(problem.flipped * (felt > 0))
    rates = (flips + 0.5) / (problem.by_group(steps * np.maximum(felt, felt > 0)) + 1)
    shared, quiet = problem.centre.copy(), felt < 0.1
    if has_leak:
        base = counts.base.mean() if len(felt) else 1
        shared[-1] = (problem.flipped[quiet].sum() + 1e-3) / (
            (steps * counts.base)[quiet].sum() + base
        )
    terms = problem.terms(rates, shared)
    for _ in range(_MOST_STEPS):
        own, move = problem.step(terms, rates, shared, has_leak)
        for size in 0.5 ** np.arange(8):
            trial = problem.terms(rates + size * own, shared + size * move)
            if (gain := trial.log_likelihood - terms.log_likelihood) > 0:
                rates, shared, terms = rates + size * own, shared + size * move, trial
                break
        if not gain > _SETTLED_GAIN:
            break

    free = slice(None if has_leak else -1)
    own, cross, among = problem.information(terms)
    follow = cross / own
    covariance = np.linalg.inv((among - np.einsum("ig,jg->ij", follow, cross))[free, free])
    # Two flips and two stays more (Agresti and Coull, 1998) keep few events from looking certain.
    central = problem.terms((rates * trials + 2) / (trials + 4), shared)
    variances = 1 / problem.information(central)[0]
    if nodes is None:  # Where the nodes differ, their scatter says more than the model does.
        scores = np.bincount(counts.node, terms.slope * terms.own)
        variances = np.maximum(variances, variances**2 * (scores**2).sum())
    variances += np.einsum("ig,ij,jg->g", follow[free], covariance, follow[free])
    known = np.where(trials > 0, 1, np.nan)
    return Fit(
        rates=rates * known,
        errors=np.sqrt(np.abs(variances)).clip(max=1) * known,
        log_factors=shared[: len(counts.given)],
        log_factor_errors=np.sqrt(np.abs(np.diag(covariance)))[: len(counts.given)],
        leak=float(-shared[-1] * (steps * terms.shared[-1]).sum() / max(1, steps.sum())),
        shared=shared,
        form=form,
    )


def factor_scores(counts: Counts, blur: Blur, fit: Fit) -> tuple[Floats, Floats, Floats, Floats]:
    """For each row: the score and the information about its ln rate; flips seen ÷ expected; and
    [other state, row], how far each ln factor bears on that rate."""
    rates = np.nan_to_num(fit.rates)
    group = counts.node * (len(rates) > 1)
    terms = _Problem(counts, group, len(rates), blur, fit.form).terms(rates, fit.shared)
    change, leverage = terms.own * rates[group], terms.leverage[: len(counts.given)]
    return terms.slope * change, terms.curvature * change**2, counts.flipped / terms.flip, leverage
