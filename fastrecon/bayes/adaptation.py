"""Learning the model on a sample of the targets, in turn with their links."""

from dataclasses import replace

import numpy as np

from fastrecon.bayes.job import Job
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.search.lag_scan import have_own_lags, hidden_lags
from fastrecon.diagnostics.symptoms import Findings
from fastrecon.model.baseline import with_learned_terms
from fastrecon.model.baseline.period import find_period
from fastrecon.model.exposure import Neighbours
from fastrecon.model.intensity import NETWORK, Model
from fastrecon.model.lags import TYPICAL, Lags
from fastrecon.model.learning import Sample, vague_priors
from fastrecon.model.mixture import network_lags

_ROUNDS = 3


def first_model(job: Job, findings: Findings) -> Sample:
    """What can be learned with no link, so that links need explain only what is left."""
    data, options, persistence = job.model_data, job.options, "persistence" in findings.needs
    model = Model(
        data.family,
        findings.lags or Lags(options.max_lag or data.max_lag, onsets=data.has_spells),
        persistence=persistence,
        period=options.period or (find_period(data) if options.adapt else None),
        same_step=not options.directed,
    )
    targets, priors = job.learning_targets, vague_priors(data.channels(persistence))
    links = Neighbours.none(len(targets))
    sample = Sample(
        data, targets, model, links, priors, memory=job.spare_memory, batches=job.batches
    ).refitted()
    for _ in range(2 * options.adapt):
        sample = with_learned_terms(sample).with_learned_family()
    return sample.with_learned_family()


def learn_model(job: Job, findings: Findings) -> Rounds:
    """The rounds for all targets, ready to begin under the model that the sample calls for."""
    sample = first_model(job, findings)
    rounds = Rounds(job, sample.model, searched=sample.targets)
    rounds.start_from(sample)
    rounds_left, has_scanned = _ROUNDS, findings.lags is not None or not job.options.adapt
    while rounds_left:
        found = rounds.explore(rounds.searched, rounds.searched, regrow=rounds_left != 2)
        rounds.learn_strengths(found)
        linked = rounds.sample().refitted()
        if not has_scanned and (lags := hidden_lags(linked)):
            rounds = Rounds(job, replace(linked.model, lags=lags), searched=sample.targets)
            rounds.start_from(sample)
        else:
            improve(rounds, linked)
            rounds_left -= 1
        has_scanned = True
    return rounds.for_all_targets()


def improve(rounds: Rounds, sample: Sample) -> None:
    """One step of learning for all that the layer shares, given the sample's links."""
    if not rounds.job.options.adapt:
        rounds.take_up(sample.with_learned_family())
        return
    rounds.adopt(rounds.strengths.tested(sample))
    if len(sample.links.source):
        lags, factor = network_lags(sample, NETWORK, same_step=sample.model.same_step)
        sample = sample.under(replace(sample.model, lags=lags))
        if lags.own and not have_own_lags(sample):
            links = sample.links._replace(lag=np.full(len(sample.links.lag), TYPICAL))
            sample = replace(
                sample, links=links, model=replace(sample.model, lags=replace(lags, own=False))
            )
        sample = (sample if sample.model.lags.own else sample.scaled(NETWORK, factor)).refitted()
    rounds.take_up(with_learned_terms(sample).with_learned_family())
