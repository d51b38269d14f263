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

_ROUNDS = 2
# In a list of events, links are looked for up to this many times the longest lag that stands out.
_REACH, _LEAST_REACH = 2, 8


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


def _with_scanned_lags(sample: Sample, may_shorten: bool) -> Sample:
    """Far beyond the lags that stand out, events go together mostly for reasons that they share."""
    lags = hidden_lags(sample)
    if lags and may_shorten and sample.data.series.recurring:
        reach = max(_REACH * len(lags.delays()), _LEAST_REACH)
        if reach < lags.max_lag:
            return _with_scanned_lags(sample.under(replace(sample.model, lags=Lags(reach))), False)
    return sample.under(replace(sample.model, lags=lags)) if lags else sample


def learn_model(job: Job, findings: Findings) -> Rounds:
    """The rounds for all targets, ready to begin under the model that the sample calls for."""
    sample = first_model(job, findings)
    if job.options.adapt and not findings.lags:
        sample = _with_scanned_lags(sample, may_shorten=not job.options.max_lag)
    rounds = Rounds(job, sample.model, searched=sample.targets)
    rounds.start_from(sample)
    for index in range(_ROUNDS):
        rounds.learn_strengths(rounds.explore(rounds.searched, rounds.searched, regrow=index == 0))
        improve(rounds, rounds.sample().refitted())
    return rounds.for_all_targets()


def improve(rounds: Rounds, sample: Sample) -> Sample:
    """One step of learning for all that the layer shares, given the sample's links."""
    if not rounds.job.options.adapt:
        return rounds.take_up(sample.with_learned_family())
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
    return rounds.take_up(with_learned_terms(sample).with_learned_family())
