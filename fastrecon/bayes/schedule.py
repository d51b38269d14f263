"""The steps that fit one layer, as docs/bayes.md lists them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from fastrecon.bayes import adaptation
from fastrecon.bayes.cohort import Fitted
from fastrecon.bayes.holdout import held_out_gain
from fastrecon.bayes.pairs import Chosen, Pairs, ends_of
from fastrecon.bayes.posterior import Posterior, posterior
from fastrecon.bayes.prior.existence import network_chance
from fastrecon.bayes.rounds import Job, Rounds
from fastrecon.bayes.shape import Shape
from fastrecon.bayes.summary import summarise
from fastrecon.bayes.symptoms import examine, misfits_of, signs_after_adapting
from fastrecon.likelihood.laplace import LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK, Integers
from fastrecon.result import Checks, Estimate

_MAX_SEARCH_ROUNDS, _ADAPTING_ROUNDS = 7, 4
# The search ends when the number of links changes by less than this share.
_SETTLED = 0.01
_FIRST_SWEEPS, _FINAL_SWEEPS = 6, 20
# Sampling and learning alternate further while this many errors are expected for each link.
_MUCH_DOUBT, _MAX_FURTHER_SAMPLES = 0.15, 4
# Log odds beyond which more sampling would change nothing that matters.
_DECISIVE = 7.0


def fit_layer(job: Job, inherited: Integers) -> Estimate:
    """`inherited` holds the keys of the candidates that an earlier release found."""
    rounds = Rounds(job)
    chance, changed = grow(rounds, inherited)
    pairs, unit, noise = rounds.pairs, rounds.strengths.unit, rounds.priors.noise
    fitted = adaptation.plainly_fitted(job.data, pairs.keys, pairs.weight, unit, job.options.period)
    needs, signs = examine(fitted, rounds.evident_noise)
    if needs and job.options.adapt:
        shape = adaptation.first_shape(job.data, job.options.period, "persistence" in needs)
        rounds = Rounds(job, shape)
        chance, changed = grow(rounds, inherited[:0])
        fitted = adapt(rounds)
        needs, signs = [], signs_after_adapting(fitted, signs)
    elif rounds.adopt(rounds.strengths.tested(fitted)):
        changed = rounds.everyone
    changed = screen_again(rounds, changed)
    sample(rounds, changed)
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
    lift = np.log(rounds.degrees.lift(0))
    found = rounds.explore(rounds.everyone, unscreened, first=True, regrow=True)
    real = ends_of(found["keys"])[1] < nodes
    alone = Pairs.of(nodes, directed, found["keys"][real], found["initial"][real] - lift)
    chance = 1.0 if (rounds.known_odds > 0).any() else network_chance(alone, rounds.density.hints)

    earlier, screened = rounds.pairs, _with_excess_leak(rounds) | ~unscreened
    screened[found["unclear"]] = True
    rounds.explore(rounds.everyone, screened, _with_leak_like_a_link(rounds), regrow=True)
    return chance, rounds.pairs.changed_targets(earlier) | (_with_excess_leak(rounds) & ~screened)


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


def screen_again(rounds: Rounds, changed: Chosen) -> Chosen:
    """For the targets whose neighbours have changed, until the number of links settles."""
    for _ in range(_MAX_SEARCH_ROUNDS):
        earlier, learns_senders = rounds.pairs, rounds.strengths.spread > 0
        active = _overruled(rounds) | learns_senders
        _learn_senders(rounds, rounds.explore(active, changed, _with_leak_like_a_link(rounds)))
        changed = rounds.pairs.changed_targets(earlier)
        links, before = (np.count_nonzero(each.weight) for each in (rounds.pairs, earlier))
        if abs(links - before) <= _SETTLED * links:
            break
    return changed


def sample(rounds: Rounds, changed: Chosen) -> None:
    """Sample and learn in turn: where much is in doubt, the most probable network is too sparse."""
    active = _overruled(rounds) | _doubtful(rounds)
    rounds.explore(
        active, changed, _with_leak_like_a_link(rounds), sweeps=_FIRST_SWEEPS, evict=True
    )
    for _ in range(_MAX_FURTHER_SAMPLES):
        chance = expit(rounds.odds())
        if np.minimum(chance, 1 - chance).sum() <= _MUCH_DOUBT * chance.sum():
            break
        rounds.explore(_doubtful(rounds), sweeps=_FIRST_SWEEPS, evict=True, blend=True)
    rounds.explore(rounds.everyone, sweeps=_FINAL_SWEEPS, evict=True, blend=True, learn=False)
    rounds.learn_density()


def check(rounds: Rounds, found: Posterior, misfits: list[str]) -> Checks:
    """Predict held-out steps, count the decoys' wins, and name what does not fit."""
    (gain, error), shape = held_out_gain(rounds), rounds.shape or Shape()
    return Checks(
        held_out_gain=gain,
        held_out_error=error,
        decoy_links=found.decoy_links if rounds.decoys else None,
        period=shape.period or rounds.job.options.period,
        adaptations=(*shape.additions, *["senders"] * (rounds.strengths.senders is not None)),
        misfits=misfits_of([*misfits, *["decoys"] * found.decoys_win]),
    )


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


def _with_excess_leak(rounds: Rounds) -> Chosen:
    """Targets with clearly more unexplained flips than most: they may lack a link."""
    leaks = rounds.fits[..., LOG_LEAK]
    excess = leaks - np.median(leaks, axis=0)
    return (excess > 0.4 + 2 * np.sqrt(rounds.fits[..., LEAK_VARIANCE])).any(axis=1)


def _with_leak_like_a_link(rounds: Rounds) -> Chosen:
    """Targets whose leak, beyond what noise makes, could be an ever-active neighbour."""
    hazard, leak = (np.exp(rounds.fits[:, 0, column]) for column in (LOG_HAZARD, LOG_LEAK))
    return (leak > hazard / 2 + 5 * rounds.priors.noise) & (rounds.shape is None)
