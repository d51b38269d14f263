"""One target's set of neighbours, and the evidence for any change to it.

The search knows the data only through a *likelihood*: `Counts` under the paper's assumptions, or
`Steps` once the model has adapted. Each is compiled when a job first needs it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.kernels.jit import subroutine
from fastrecon.model.laplace import SETTLE, TRY, Fitting, fit_rates
from fastrecon.model.levels import Sources

# Marks: the target's candidates; its neighbours; those of them that are no candidates; and how
# many times the set has changed.
COUNT, DEGREE, UNLISTED, CHANGES = range(4)

# No candidate, and no weight. A plain int would make Numba compile each callee once more for it.
NONE: Any = np.int64(-1)
NO_LINK: Any = np.int64(0)


class Candidates(NamedTuple):
    """Of the current target, by slot."""

    source: Integers
    sender: Integers  # its row of the weight prior
    cavity: Floats  # log odds from the prior and from the link's other end
    weight: Integers  # 0 for no link
    odds: Floats  # log odds of a link
    gain: Floats  # what the best change of this one weight adds to the log posterior
    choice: Integers  # that weight
    strength: Floats  # the mean of ln weight, given a link
    square: Floats  # and of its square
    age: Integers  # CHANGES when those were computed
    least: Floats  # limits on the odds, from sets that no single change reaches
    most: Floats
    kept: Integers  # its weight in a set to return to
    listed: Integers  # room for a list of slots
    linked: Floats  # summed conditional probabilities of a link
    unlinked: Floats  # and of none: 1 − linked would lose the small ones


def make_candidates(slots: int) -> Candidates:
    """Room for that many."""
    kinds = Candidates.__annotations__.values()
    return Candidates(*(np.zeros(slots, int if kind is Integers else float) for kind in kinds))


class Search(NamedTuple):
    """All that the kernels need to work on the targets of a block, one at a time."""

    likelihood: Any
    fitting: Fitting
    candidates: Candidates
    sources: Sources
    steps: int
    weights: Integers  # those that a link may have, ascending
    weight_prior: Floats  # [sender, weight]: its log probability for a link
    degree_prior: Floats  # [k]: what a link adds to the log prior of a target with k others
    marks: Integers
    evidence: Floats  # [1]: the log marginal likelihood of the settled set


@subroutine
def evidence_with(search: Search, slot: int, weight: int, settle: bool, bias: float) -> float:
    """The log marginal likelihood of the set, were one candidate to have `weight`.

    bias: what that change adds to the log prior.
    """
    likelihood, candidates, evidence = search.likelihood, search.candidates, 0.0
    source, before = candidates.source[slot], candidates.weight[slot]
    if not likelihood.propose(likelihood, slot, source, before, weight):
        return -math.inf
    channels = len(search.fitting.prior)
    for channel in range(channels):
        evidence += fit_rates(likelihood.rows, search.fitting, channel, settle, bias / channels)
    return evidence


@subroutine
def place(search: Search, slot: int, weight: int) -> None:
    """Change one weight. The rates and the evidence stay as they were until `settle`."""
    likelihood, candidates = search.likelihood, search.candidates
    source, before = candidates.source[slot], candidates.weight[slot]
    if weight != before and likelihood.propose(likelihood, slot, source, before, weight):
        likelihood.accept(likelihood, slot, source, before, weight)
        candidates.weight[slot] = weight
        search.marks[DEGREE] += int(weight > 0) - int(before > 0)


@subroutine
def settle(search: Search) -> None:
    """Fit the rates to the set as it is now, which makes every candidate's odds stale."""
    search.evidence[0] = evidence_with(search, NO_LINK, search.candidates.weight[0], SETTLE, 0.0)
    search.marks[CHANGES] += 1


@subroutine
def weigh(search: Search, slot: int, draw: float) -> int:
    """Fill in one candidate's odds, gain, choice and strength, given the rest of the set.

    Returns the weight that it would have as a link, picked by `draw` in [0, 1).
    """
    candidates, weights, settled = search.candidates, search.weights, search.evidence[0]
    current, sender = candidates.weight[slot], candidates.sender[slot]
    if candidates.age[slot] == search.marks[CHANGES] and len(weights) == 1:
        return weights[0]
    prior = candidates.cavity[slot] + search.degree_prior[search.marks[DEGREE] - int(current > 0)]
    absent = evidence_with(search, slot, NO_LINK, TRY, -prior) if current else settled
    odds = best = held = strength = square = 0.0
    choice = drawn = NO_LINK
    for weight in weights:
        evidence, bias = settled, 0.0 if current else prior
        if weight != current:
            evidence = evidence_with(search, slot, weight, TRY, bias)
        score = max(evidence - absent, -1e9) + prior + search.weight_prior[sender, weight]
        held = score if weight == current else held
        if score > best:
            best, choice = score, weight
        share = 1 / (1 + math.exp(min(odds - score, 700.0))) if drawn else 1.0
        odds = max(odds, score) - math.log(max(share, 1 - share)) if drawn else score
        # The draw is rescaled, so that it can serve again.
        drawn = weight if draw < share else drawn
        draw = draw / share if draw < share else (draw - share) / (1 - share)
        if len(weights) > 1:
            logarithm = math.log(weight)
            strength += share * (logarithm - strength)
            square += share * (logarithm * logarithm - square)
        if share < 1e-3 and weight >= current:
            break  # The posterior has one peak in the weight, and this is far past it.
    candidates.odds[slot], candidates.gain[slot] = odds, best - held
    candidates.strength[slot], candidates.square[slot] = strength, square
    candidates.choice[slot], candidates.age[slot] = choice, search.marks[CHANGES]
    return drawn


@subroutine
def swap_gain(search: Search, leaving: int, entering: int) -> float:
    """What the log posterior gains if a candidate takes a neighbour's place and weight."""
    candidates, prior = search.candidates, search.weight_prior
    weight = candidates.weight[leaving]
    bias = candidates.cavity[entering] + prior[candidates.sender[entering], weight]
    bias -= candidates.cavity[leaving] + prior[candidates.sender[leaving], weight]
    place(search, leaving, NO_LINK)
    gain = evidence_with(search, entering, weight, TRY, bias) - search.evidence[0]
    place(search, leaving, weight)
    return gain + bias


@subroutine
def swap(search: Search, leaving: int, entering: int) -> None:
    """Give a neighbour's place and weight to a candidate."""
    weight = search.candidates.weight[leaving]
    place(search, leaving, NO_LINK)
    place(search, entering, weight)
    settle(search)
