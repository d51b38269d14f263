"""Learning the model on a sample of the targets, in turn with their links."""

from dataclasses import replace

import numpy as np

from fastrecon.bayes.job import Job
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.search.lag_scan import have_own_lags, hidden_lags
from fastrecon.diagnostics.symptoms import Findings
from fastrecon.model.baseline import with_learned_terms
from fastrecon.model.baseline.period import find_period
from fastrecon.model.intensity import NETWORK, Model
from fastrecon.model.lags import TYPICAL, Lags
from fastrecon.model.learning import Sample, vague_priors
from fastrecon.model.mixture import network_lags
from fastrecon.model.neighbours import Neighbours

# In a list of events, links are looked for up to this many times the longest lag that stands out.
_REACH, _LEAST_REACH = 2, 8


def first_model(job: Job, persistence: bool) -> Sample:
    """What can be learned with no link, so that links need explain only what is left."""
    data, options = job.model_data, job.options
    model = Model(
        data.family,
        Lags(options.max_lag or data.max_lag, onsets=data.has_spells),
        persistence=persistence,
        period=options.period or (find_period(data) if options.adapt else None),
        same_step=not options.directed,
    )
    targets, priors = job.learning_targets, vague_priors(data.channels(persistence))
    links = Neighbours.none(len(targets))
    sample = Sample(data, targets, model, links, priors, cache=job.cache).refitted()
    for _ in range(2 * options.adapt):
        sample = with_learned_terms(sample).with_learned_family()
    return sample.with_learned_family()


def _scanned_lags(sample: Sample, may_shorten: bool) -> Lags | None:
    """Far beyond the lags that stand out, events go together mostly for reasons that they share."""
    lags = hidden_lags(sample)
    if lags and may_shorten and sample.data.series.recurring:
        reach = max(_REACH * len(lags.delays()), _LEAST_REACH)
        if reach < lags.max_lag:
            return hidden_lags(sample.under(replace(sample.model, lags=Lags(reach)))) or lags
    return lags


def _first_search(job: Job, sample: Sample) -> tuple[Rounds, Sample]:
    rounds = Rounds(job, sample.model, searched=sample.targets)
    rounds.start_from(sample)
    rounds.learn_strengths(rounds.explore(rounds.searched, rounds.searched, regrow=True))
    return rounds, rounds.sample().refitted()


def _log_posterior(searched: tuple[Rounds, Sample]) -> float:
    """Roughly, of a sample's links: each pays for the choice of its source and of its lags."""
    sample = searched[1]
    lags, kernels = sample.model.lags, sample.links.lag
    choices = (
        lags.own * lags.log_prior(kernels).sum() - len(kernels) * np.log(sample.data.nodes) / 2
    )
    return sample.log_likelihood + float(choices)


def learn_model(job: Job, findings: Findings) -> Rounds:
    """The rounds for all targets, ready to begin under the model that the sample calls for."""
    starts = [sample := first_model(job, "persistence" in findings.needs)]
    scanned = _scanned_lags(sample, not job.options.max_lag) if job.options.adapt else None
    if lags := scanned or findings.lags:
        starts.append(sample.under(replace(sample.model, lags=lags)))
    # A scan sees pairs one by one, and may take a slow drift for a delay. A search tells which.
    searched = (_first_search(job, start) for start in starts)
    rounds, linked = max(searched, key=_log_posterior) if lags else next(searched)
    improve(rounds, linked)
    rounds.learn_strengths(rounds.explore(rounds.searched, rounds.searched))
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
