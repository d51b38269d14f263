"""The steps that fit one layer, as docs/bayes.md lists them."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from fastrecon.bayes import adaptation
from fastrecon.bayes.cohort import Fitted
from fastrecon.bayes.holdout import held_out_gain
from fastrecon.bayes.pairs import Chosen, Pairs, ends_of, look_up
from fastrecon.bayes.posterior import DECIDED, Posterior, posterior
from fastrecon.bayes.prior.existence import network_chance
from fastrecon.bayes.rounds import Job, Rounds
from fastrecon.bayes.shape import Shape
from fastrecon.bayes.summary import summarise
from fastrecon.bayes.symptoms import (
    examine,
    misfits_of,
    needs_examining,
    signs_after_adapting,
    signs_in_the_links,
)
from fastrecon.model.laplace import LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK, Integers
from fastrecon.result import Checks, Estimate

_ADAPTING_ROUNDS, _MAX_REFINING_ROUNDS = 4, 8
_SWEEPS, _FINAL_SWEEPS = 12, 24
# A job with fewer doubtful pairs than this can afford more care, up to that many times.
_AFFORDABLE_PAIRS, _MOST_EFFORT = 100_000, 8.0
# Refining ends when a round finds less than this share of the links, and moves their expected
# number by less than this share of the expected errors.
_FEW_NEW, _STEADY = 0.005, 0.1
# Log odds beyond which more sampling would change nothing that matters.
_DECISIVE = 7.0
# The activity of a quiet neighbour, against that of a typical one.
_QUIET = 0.25


def fit_layer(job: Job, inherited: Integers) -> Estimate:
    """`inherited` holds the keys of the candidates that an earlier release found."""
    rounds = Rounds(job)
    chance, changed = grow(rounds, inherited)
    pairs, unit, noise = rounds.pairs, rounds.strengths.unit, rounds.priors.noise
    fitted = adaptation.plainly_fitted(job.data, pairs.keys, pairs.weight, unit, job.options.period)
    doubted = job.options.period or needs_examining(
        job.data, pairs.keys, pairs.weight, unit, rounds.evident_noise
    )
    needs, signs = examine(fitted, rounds.evident_noise) if doubted else ([], [])
    if needs and job.options.adapt:
        shape = adaptation.first_shape(job.data, job.options.period, "persistence" in needs)
        rounds = Rounds(job, shape)
        chance, changed = grow(rounds, inherited[:0])
        fitted = adapt(rounds)
        needs, signs = [], signs_after_adapting(fitted, signs)
    elif rounds.adopt(rounds.strengths.tested(fitted)):
        changed = rounds.everyone
    refine(rounds, changed)
    found = posterior(rounds, fitted, chance, bool(signs))
    checks = check(rounds, found, [*signs, *needs])
    return summarise(rounds, fitted, found, checks, noise if rounds.shape else rounds.priors.noise)


def grow(rounds: Rounds, inherited: Integers) -> tuple[float, Chosen]:
    """Screen and climb from no links, twice: those chosen under vague priors may be a trap.

    Returns the chance that there is a network at all, and the targets worth screening again.
    """
    nodes, directed = rounds.data.nodes, rounds.pairs.directed
    rounds.restart_from(np.union1d(rounds.pairs.keys, inherited), directed)
    unscreened = np.bincount(ends_of(inherited)[0], minlength=nodes) == 0
    lone_odds = np.log(rounds.link_prior.degrees.odds_ratio(0))
    found = rounds.explore(rounds.everyone, unscreened, first=True, regrow=True)
    real = ends_of(found["keys"])[1] < nodes
    alone = Pairs.of(nodes, directed, found["keys"][real], found["initial"][real] - lone_odds)
    chance = (
        1.0
        if (rounds.link_prior.known_odds > 0).any()
        else network_chance(alone, rounds.link_prior.density.hints)
    )

    # A target that is about to get a link from its other end had better be screened after that.
    earlier = rounds.pairs
    waiting = earlier.targets_of((earlier.message == 0) & (rounds.odds() > _DECISIVE))
    screened = (_may_lack_a_link(rounds) & ~waiting) | ~unscreened
    rounds.explore(rounds.everyone, screened, _with_leak_like_a_link(rounds), regrow=True)
    return chance, rounds.pairs.changed_targets(earlier) | ~screened


def adapt(rounds: Rounds) -> Fitted:
    """Learn the shape from the links and the links under the shape, in turn."""
    assert rounds.shape is not None
    cohort = adaptation.cohort_to_learn_on(rounds.data, rounds.shape)
    for index in range(_ADAPTING_ROUNDS):
        neighbours, fits = rounds.neighbours(cohort), rounds.fits[cohort.targets]
        rounds.adopt(rounds.strengths.tested(Fitted.of(neighbours, fits, rounds.shape)))
        rounds.shape, shift = adaptation.improved_shape(neighbours, fits, rounds.shape)
        rounds.fits[..., LOG_HAZARD] += shift
        rounds.priors = replace(rounds.priors, rates=rounds.priors.rates + np.eye(4)[0] * shift)
        found = rounds.explore(rounds.everyone, rounds.everyone, regrow=index % 2 == 0)
        _learn_senders(rounds, found)
    return Fitted.of(rounds.neighbours(cohort), rounds.fits[cohort.targets], rounds.shape)


def refine(rounds: Rounds, changed: Chosen) -> None:
    """Screen the targets whose neighbours have changed, sample and learn, until the links settle.

    Where much is in doubt the most probable network is too sparse, so priors learn from samples.
    """
    for index in range(_MAX_REFINING_ROUNDS):
        earlier, degree, first = rounds.pairs, rounds.link_prior.degrees.mean, index == 0
        effort = _effort(rounds)
        found = rounds.explore(
            _overruled(rounds) | _doubtful(rounds) | (rounds.strengths.spread > 0),
            changed & _may_lack_a_link(rounds),
            changed & _with_leak_like_a_link(rounds) & first,
            sweeps=round(_SWEEPS * math.sqrt(effort)),
            evict=first,
            blend=not first,
        )
        _learn_senders(rounds, found)
        changed = rounds.pairs.changed_targets(earlier)
        if _has_settled(rounds, earlier, degree, effort):
            break
    sweeps = round(_FINAL_SWEEPS * _effort(rounds))
    rounds.explore(rounds.everyone, sweeps=sweeps, evict=True, blend=True, learn=False)
    rounds.learn_link_prior()


def check(rounds: Rounds, found: Posterior, misfits: list[str]) -> Checks:
    """Predict held-out steps, count the decoys' wins, and name what does not fit."""
    (gain, error), shape = held_out_gain(rounds), rounds.shape or Shape()
    return Checks(
        held_out_gain=gain,
        held_out_error=error,
        decoy_links=found.decoy_links if rounds.decoys else None,
        period=shape.period or rounds.job.options.period,
        adaptations=(*shape.additions, *["senders"] * (rounds.strengths.senders is not None)),
        misfits=misfits_of([*misfits, *signs_in_the_links(found, shape)]),
    )


def _expected_errors(rounds: Rounds) -> float:
    return float(expit(-np.abs(rounds.odds())).sum() + rounds.link_prior.unlisted)


def _effort(rounds: Rounds) -> float:
    """A factor on the sampling, which matters as far as links are in doubt, where it is cheap."""
    in_doubt = _expected_errors(rounds) / (rounds.link_prior.degrees.mean * rounds.data.nodes)
    affordable = _AFFORDABLE_PAIRS / (np.count_nonzero(np.abs(rounds.odds()) < _DECISIVE) + 1)
    wanted = min(2 * _MOST_EFFORT * in_doubt, _MOST_EFFORT, affordable)
    return 1.0 if rounds.shape else max(wanted, 1.0)


def _has_settled(rounds: Rounds, earlier: Pairs, degree: float, effort: float) -> bool:
    chance = expit(rounds.odds())
    new = np.count_nonzero(~look_up(earlier.keys, rounds.pairs.keys[chance >= DECIDED])[1])
    few, moved = (
        _FEW_NEW * chance.sum(),
        abs(rounds.link_prior.degrees.mean - degree) * rounds.data.nodes,
    )
    return bool(new <= few and moved <= max(few, _STEADY * _expected_errors(rounds) / effort))


def _learn_senders(rounds: Rounds, found: dict[str, np.ndarray]) -> None:
    if rounds.strengths.spread and rounds.job.options.adapt:
        sender = ends_of(found["keys"][found["weight"] > 0])[1]
        real = sender < rounds.data.nodes
        moments = found["strength"][real]
        rounds.adopt(rounds.strengths.with_senders(rounds.data.nodes, sender[real], moments))


def _overruled(rounds: Rounds) -> Chosen:
    """Targets with a pair that they have not weighed, or that the other end has overturned."""
    pairs = rounds.pairs
    return pairs.targets_of((pairs.message == 0) | ((rounds.odds() > 0) != (pairs.weight > 0)))


def _doubtful(rounds: Rounds) -> Chosen:
    return rounds.pairs.targets_of(np.abs(rounds.odds()) < _DECISIVE)


def _may_lack_a_link(rounds: Rounds) -> Chosen:
    """Targets whose leak leaves room for a quiet neighbour, or that may have a stand-in."""
    fits, activity = rounds.fits, rounds.data.activity
    if rounds.shape or rounds.strengths.spread or not activity.any():
        return rounds.everyone
    room = fits[..., LOG_LEAK] + np.sqrt(fits[..., LEAK_VARIANCE]) - fits[..., LOG_HAZARD]
    leaky = (np.exp(room) > _QUIET * np.median(activity[activity > 0])).all(axis=1)
    return leaky | rounds.pairs.targets_of((rounds.pairs.weight > 0) & (rounds.odds() < _DECISIVE))


def _with_leak_like_a_link(rounds: Rounds) -> Chosen:
    """Targets whose leak, beyond what noise makes, could be an ever-active neighbour."""
    hazard, leak = (np.exp(rounds.fits[:, 0, column]) for column in (LOG_HAZARD, LOG_LEAK))
    return (leak > hazard / 2 + 5 * rounds.priors.noise) & (rounds.shape is None)
