"""Finding the groups that hidden causes reach.

A cause makes its members look linked to each other. So each trial begins with a node and its
neighbours, keeps those that feel a common cause, and takes in nodes that are linked to several.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Integers, Mask
from fastrecon.bayes.pairs import HOPELESS, neighbours_of
from fastrecon.bayes.rounds import Rounds
from fastrecon.model.baseline.hidden import Cause, GroupFit, HiddenCauses
from fastrecon.model.intensity import Design, Model
from fastrecon.model.learning import Sample
from fastrecon.model.rates import coefficient_priors, coefficients_of
from fastrecon.model.score_tests import go_together

_SMALLEST, _LARGEST = 3, 24
_TRIED_AT_ONCE, _MOST_FITS = 8, 9
# The search ends after this many trials in a row have failed, and one more for each that has not.
_PATIENCE = 5
# Log prior odds against a cause, beside 1 for each member; and against one direction of a link.
_CAUSE_PRICE, _LINK_PRICE = 8.0, 1.5
_FAINT = 0.05


def _fit(rounds: Rounds, model: Model, nodes: Integers) -> GroupFit:
    pairs, data = rounds.pairs, rounds.job.model_data
    links = neighbours_of(
        pairs.keys, pairs.weight * ~pairs.is_decoy, pairs.lag, nodes, rounds.strengths.unit
    )
    design = Design(model.batch(data, nodes), model, links)
    start, priors = coefficients_of(rounds.fits[nodes]), coefficient_priors(rounds.priors.rates)
    return GroupFit.of(design.fitted(start, priors))


def _log_odds(rounds: Rounds, model: Model, nodes: Integers, cause: Cause) -> float:
    """Of a cause that all those nodes feel, against links alone."""
    value = cause.one_by_one if model.lags.parts["same step"] else cause.jointly
    gain = value - _fit(rounds, model, nodes).without_cause()
    return gain + _LINK_PRICE * cause.displaced - _CAUSE_PRICE - len(nodes)


def _nearest(ties: csr_array, nodes: Integers, allowed: Mask, count: int) -> Integers:
    """The `allowed` nodes that are most closely tied to those."""
    closeness = ties[nodes].sum(axis=0) * allowed
    return np.argsort(-closeness, kind="stable")[: max(0, min(np.count_nonzero(closeness), count))]


def _trial(
    rounds: Rounds, model: Model, ties: csr_array, nodes: Integers, is_free: Mask
) -> tuple[Integers, np.ndarray] | None:
    """The members of the cause that those nodes suggest, if there is one, and what it adds."""
    untried, accepted, best = is_free.copy(), None, 0.0
    forward = replace(model, lags=model.lags.without_lag_0())
    for _ in range(_MOST_FITS):
        untried[nodes], cause = False, _fit(rounds, forward, nodes).with_cause()
        members = nodes[cause.is_member]
        if len(members) < 2 or (accepted and np.isin(members, accepted[0]).all()):
            break
        if len(members) == len(nodes):
            if (odds := _log_odds(rounds, model, nodes, cause)) < best:
                break
            best = odds
            accepted, room = (nodes, cause.expected), min(_TRIED_AT_ONCE, _LARGEST - len(nodes))
            members = np.union1d(nodes, _nearest(ties, nodes, untried, room))
            if len(members) == len(nodes):
                break
        nodes = members
    return accepted if accepted and len(accepted[0]) >= _SMALLEST else None


def _ties(rounds: Rounds) -> csr_array:
    """[node, node]: from 0 for an unlikely pair to 1 for a link. Hubs join anyone, so have none."""
    pairs, nodes = rounds.pairs, rounds.data.nodes
    tie = np.clip(1 - rounds.odds() / HOPELESS, 0, 1) ** 2 * ~pairs.is_decoy
    is_ordinary = rounds.link_prior.expected_degrees < 2 * _LARGEST
    kept = np.flatnonzero((tie > _FAINT) & is_ordinary[pairs.target] & is_ordinary[pairs.sender])
    ties = csr_array((tie[kept], (pairs.target[kept], pairs.source[kept])), (nodes, nodes))
    return ties.maximum(ties.T)


def find_hidden_causes(rounds: Rounds, sample: Sample) -> HiddenCauses | None:
    """The groups that are known already are tried first, and then the nodes in most triangles."""
    assert rounds.model is not None
    # In a wide bin, a cause could not be told from the links that act within it.
    is_known = HiddenCauses.name in sample.model.terms
    if sample.data.grid.shift or not (is_known or go_together(sample)):
        return None
    known = rounds.model.terms.get(HiddenCauses.name)
    model = rounds.model.without(HiddenCauses.name)
    ties, is_free, found = _ties(rounds), np.ones(rounds.data.nodes, bool), []
    sure = ties * (ties == 1)
    triangles = (sure @ ties).multiply(ties).tocsr()
    ties, may_begin = ties + triangles / 2, sure.sum(axis=1) > 0

    def attempt(nodes: Integers) -> bool:
        nodes = nodes[is_free[nodes]]
        group = _trial(rounds, model, ties, nodes, is_free) if len(nodes) > 1 else None
        if group:
            is_free[group[0]] = False
            found.append(group)
        return group is not None

    for members in known.groups if isinstance(known, HiddenCauses) else ():
        attempt(members)
    failures = 0
    for seed in np.argsort(-triangles.sum(axis=1) / (sure.sum(axis=1) + 1), kind="stable"):
        if failures >= _PATIENCE + len(found):
            break
        if is_free[seed] and may_begin[seed]:
            nodes = np.union1d(seed, _nearest(ties, np.array([seed]), is_free, _TRIED_AT_ONCE))
            failures = 0 if attempt(nodes) else failures + 1
            may_begin[
                sure[[seed]].indices
            ] &= not failures  # Its neighbours would repeat the trial.
    if not found:
        return None
    groups, expected = zip(*found, strict=True)
    return HiddenCauses(groups, np.concatenate(expected), rounds.fits.shape[1])
