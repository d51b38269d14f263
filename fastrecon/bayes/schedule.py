"""The steps that fit one layer, as docs/bayes.md lists them."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from fastrecon.arrays import Integers, Mask
from fastrecon.bayes.adaptation import improve, learn_model
from fastrecon.bayes.groups import find_hidden_causes
from fastrecon.bayes.holdout import held_out_gain
from fastrecon.bayes.job import Job
from fastrecon.bayes.pairs import Pairs, distinct, ends_of, look_up
from fastrecon.bayes.posterior import DECIDED, Posterior, posterior
from fastrecon.bayes.prior.existence import network_chance
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.search.lag_scan import hidden_lags
from fastrecon.bayes.summary import summarise
from fastrecon.channels import LayerData
from fastrecon.diagnostics.pretest import links_look_equal
from fastrecon.diagnostics.symptoms import (
    Findings,
    examine,
    is_suspect,
    misfits_of,
    sample_to_examine,
    signs_after_adapting,
    signs_in_the_links,
)
from fastrecon.model.intensity import papers_model
from fastrecon.model.laplace import LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import Sample
from fastrecon.result import Checks, Estimate

_HIDDEN_CAUSE_PASSES, _MAX_REFINING_ROUNDS = 2, 8
_SWEEPS, _FINAL_SWEEPS = 12, 24
# The limits of the factor on the sampling, for jobs with more and fewer candidates than this.
_LEAST_EFFORT, _MOST_EFFORT, _AFFORDABLE_PAIRS = 0.5, 8.0, 100_000
# Refining ends when a round's new links, and the change in their expected number, are less than
# this share of the links (in a small job and in a large one), or this share of the expected errors.
_FEW_NEW, _STEADY = (0.005, 0.02), 0.1
# Log odds beyond which more sampling would change nothing that matters.
_DECISIVE = 7.0
# Log odds under the paper's model from which a pair is weighed again under another.
_PLAUSIBLE = -4.0
# The model is learned again after a round that changes the number of links by this share.
_WORTH_LEARNING = 0.04
# The activity of a quiet neighbour, against that of a typical one.
_QUIET = 0.25


def fit_layer(job: Job, inherited: Integers) -> Estimate:
    """`inherited` holds the keys of the candidates that an earlier release found."""
    if not isinstance(job.data, LayerData):
        rounds = learn_model(job, Findings())
        return _finish_adapted(rounds, *adapt(rounds, inherited, inherited[:0]), [], None)
    rounds = Rounds(job)
    chance, changed = grow(rounds, inherited)
    sample, findings = examine_rounds(rounds)
    if findings.needs and job.options.adapt:
        adapted = learn_model(job, findings)
        searched = adapt(adapted, inherited, rounds.pairs.keys[rounds.odds() > _PLAUSIBLE])
        if adapted.model and adapted.model.additions:
            noise = rounds.priors.noise
            del rounds, sample
            return _finish_adapted(adapted, *searched, findings.signs, noise)
        findings = replace(findings, needs=[])  # A false alarm. The paper's model knows noise.
    is_unequal = sample is not None and rounds.adopt(rounds.strengths.tested(sample))
    refine(rounds, changed | is_unequal)
    found = posterior(rounds, chance)
    checks = check(rounds, found, [*findings.signs, *findings.needs])
    return summarise(rounds, None, found, checks, rounds.priors.noise)


def _finish_adapted(
    rounds: Rounds, chance: float, changed: Mask, signs: list[str], noise: float | None
) -> Estimate:
    """`signs` and `noise` are what the paper's model showed."""
    refine(rounds, changed)
    found, sample = posterior(rounds, chance), rounds.sample().refitted()
    signs, same_step = signs_after_adapting(sample, signs)
    checks = replace(check(rounds, found, signs), same_step=same_step)
    return summarise(rounds, sample, found, checks, noise)


def examine_rounds(rounds: Rounds) -> tuple[Sample | None, Findings]:
    """Test the paper's model, with the links found so far, on a sample of the targets.

    There is no sample if the pretests find nothing, not even that links may differ in strength.
    """
    data, incoming, noise = rounds.job.model_data, rounds.pairs.incoming(), rounds.evident_noise
    assert isinstance(data.layer, LayerData)
    suspect = is_suspect(data, incoming, rounds.strengths.unit, noise, rounds.job.options.period)
    if not suspect and links_look_equal(data.layer, incoming):
        return None, Findings()
    sample = sample_to_examine(data, rounds.sample)
    sample = sample.refitted() if rounds.priors.noise else sample  # Here it has no noise.
    return sample, examine(sample, incoming, noise, hidden_lags) if suspect else Findings()


def _first_round(rounds: Rounds, screened: Mask) -> float:
    """Climb from no links. Returns the chance that there is a network at all."""
    nodes, directed = rounds.data.nodes, rounds.pairs.directed
    lone_odds = np.log(rounds.link_prior.degrees.odds_ratio(0))
    found = rounds.explore(rounds.everyone, screened, first=True, regrow=True)
    if (rounds.link_prior.known_odds > 0).any():
        return 1.0
    real = ends_of(found["keys"])[1] < nodes
    alone = Pairs.of(nodes, directed, found["keys"][real], found["initial"][real] - lone_odds)
    return network_chance(alone, rounds.link_prior.density.hints)


def adapt(rounds: Rounds, inherited: Integers, plausible: Integers) -> tuple[float, Mask]:
    """Search all targets under the model of the sample, and again if hidden causes turn up.

    plausible: pairs that the paper's model has found. Where links still act mostly at lag 1, they
        spare the targets outside the sample their first screening.
    Returns the same as `grow`.
    """
    assert rounds.model is not None
    spared = np.bincount(ends_of(plausible)[0], minlength=rounds.data.nodes) > 0
    spared &= rounds.model.lags.delays()[1] > 0.5 and not rounds.model.lags.own
    spared[rounds.job.learning_targets] = False
    known = (
        inherited,
        plausible[spared[ends_of(plausible)[0]]],
        rounds.link_prior.first_candidates(),
    )
    rounds.pairs = rounds.pairs.including(distinct(np.concatenate(known)))
    for passes_left in reversed(range(_HIDDEN_CAUSE_PASSES + 1)):
        earlier, chance = rounds.pairs, _first_round(rounds, ~spared)
        sample = improve(rounds, rounds.sample().refitted())
        if not (passes_left and rounds.job.options.adapt):
            break
        if not rounds.take_up_causes(find_hidden_causes(rounds, sample)):
            break
        spared[:] = False
    return chance, rounds.pairs.changed_targets(earlier) | spared


def grow(rounds: Rounds, inherited: Integers) -> tuple[float, Mask]:
    """Screen and climb from no links, and once more under the priors that this has taught.

    Returns the chance that there is a network at all, and the targets worth screening again.
    """
    rounds.restart_from(distinct(np.append(rounds.pairs.keys, inherited)), rounds.pairs.directed)
    unscreened = np.bincount(ends_of(inherited)[0], minlength=rounds.data.nodes) == 0
    if len(rounds.link_prior.density.hints):
        # Where layers overlap, the hints alone find most links, and leave screening little to do.
        rounds.explore(rounds.everyone, learn=False)
        rounds.link_prior = rounds.link_prior.with_overlap(rounds.pairs)
        rounds.explore(_overruled(rounds), learn=False)
    hinted, chance = rounds.pairs, _first_round(rounds, unscreened)

    # A target that is about to get a link from its other end had better be screened after that.
    earlier = rounds.pairs
    waiting = earlier.targets_of((earlier.message == 0) & (rounds.odds() > _DECISIVE))
    changed, leak_in_doubt = earlier.changed_targets(hinted), _with_leak_like_a_link(rounds)
    screened = (changed & _may_lack_a_link(rounds) & ~waiting & ~leak_in_doubt) | ~unscreened
    takes_part = (rounds.job.model_data.events > 0) | earlier.targets_of(~earlier.is_decoy)
    rounds.explore(takes_part, screened, leak_in_doubt)
    return chance, rounds.pairs.changed_targets(earlier) | (changed & ~screened)


def refine(rounds: Rounds, changed: Mask) -> None:
    """Screen the targets whose neighbours have changed, sample and learn, until the links settle.

    Where much is in doubt the most probable network is too sparse, so priors learn from samples.
    """
    moved = 0.0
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
        rounds.learn_strengths(found)
        changed = rounds.pairs.changed_targets(earlier)
        # The number of links may swing, and must not seem settled at a turning point.
        moved = max(abs(rounds.link_prior.degrees.mean - degree) * rounds.data.nodes, moved / 2.5)
        if _has_settled(rounds, earlier, moved, effort):
            break
        moved *= not (first and rounds.model)  # That round made up for screening that was spared.
        if rounds.model and abs(rounds.link_prior.degrees.mean / degree - 1) > _WORTH_LEARNING:
            improve(rounds, rounds.sample().refitted())
    sweeps = round(_FINAL_SWEEPS * _effort(rounds))
    unsettled = _overruled(rounds) | _doubtful(rounds) | (rounds.strengths.spread > 0)
    rounds.explore(unsettled, sweeps=sweeps, evict=True, blend=True, learn=False)
    rounds.learn_link_prior()


def check(rounds: Rounds, found: Posterior, misfits: list[str]) -> Checks:
    """Predict held-out steps, count the decoys' wins, and name what does not fit."""
    gain, error = held_out_gain(rounds) if found.links else (None, None)
    model = rounds.model or papers_model(rounds.job.options)
    misfits = [*misfits, *signs_in_the_links(found.links, found.decoy_links, found.missed, model)]
    return Checks(
        held_out_gain=gain,
        held_out_error=error,
        decoy_links=found.decoy_links if rounds.model else None,
        period=model.period,
        adaptations=(*model.additions, *["senders"] * (rounds.strengths.senders is not None)),
        misfits=misfits_of(misfits),
        family=model.family.name,
        size=1 / model.family.dispersion if model.family.dispersion else None,
        max_lag=model.lags.max_lag,
    )


def _expected_errors(rounds: Rounds) -> float:
    return float(expit(-np.abs(rounds.odds())).sum() + rounds.link_prior.unlisted)


def _effort(rounds: Rounds) -> float:
    """A factor on the sampling, which matters as far as links are in doubt, where it is cheap."""
    in_doubt = _expected_errors(rounds) / (rounds.link_prior.degrees.mean * rounds.data.nodes)
    affordable = _AFFORDABLE_PAIRS / (len(rounds.pairs.keys) + 1)
    wanted = min(2 * _MOST_EFFORT * in_doubt, _MOST_EFFORT, affordable)
    return max(0.0 if rounds.model else wanted, min(affordable, 1.0), _LEAST_EFFORT)


def _has_settled(rounds: Rounds, earlier: Pairs, moved: float, effort: float) -> bool:
    chance = expit(rounds.odds())
    new = np.count_nonzero(~look_up(earlier.keys, rounds.pairs.keys[chance >= DECIDED])[1])
    few = chance.sum() * np.clip(_FEW_NEW[1] * len(chance) / _AFFORDABLE_PAIRS, *_FEW_NEW)
    steady = _STEADY * _expected_errors(rounds) / max(effort, 1)
    # Pairs that one end has yet to weigh make the number swing, so a large job allows it more.
    return bool(new <= max(few, steady / 2) and moved <= max(few / min(effort, 1), steady))


def _overruled(rounds: Rounds) -> Mask:
    """Targets with a pair that they have not weighed, or that the other end has overturned."""
    pairs = rounds.pairs
    return pairs.targets_of((pairs.message == 0) | ((rounds.odds() > 0) != (pairs.weight > 0)))


def _doubtful(rounds: Rounds) -> Mask:
    return rounds.pairs.targets_of(np.abs(rounds.odds()) < _DECISIVE)


def _may_lack_a_link(rounds: Rounds) -> Mask:
    """Targets whose leak leaves room for a quiet neighbour, or that may have a stand-in."""
    fits, activity = rounds.fits, rounds.job.model_data.signals.mean
    if rounds.model:
        return rounds.job.model_data.events > 0
    # In cascades, a neighbour that was missed is active along with the others, and not as a leak.
    if rounds.strengths.spread or rounds.job.model_data.grid.has_short_runs or not activity.any():
        return rounds.everyone
    room = fits[..., LOG_LEAK] + np.sqrt(fits[..., LEAK_VARIANCE]) - fits[..., LOG_HAZARD]
    leaky = (np.exp(room) > _QUIET * np.median(activity[activity > 0])).all(axis=1)
    return leaky | rounds.pairs.targets_of((rounds.pairs.weight > 0) & (rounds.odds() < _DECISIVE))


def _with_leak_like_a_link(rounds: Rounds) -> Mask:
    """Targets whose leak, beyond what noise makes, could be an ever-active neighbour."""
    hazard, leak = (np.exp(rounds.fits[:, 0, column]) for column in (LOG_HAZARD, LOG_LEAK))
    return (leak > hazard / 2 + 5 * rounds.priors.noise) & (rounds.model is None)
