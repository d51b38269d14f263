"""The last stage: the links' strengths, what each node caused, and the intensity for forecasts."""

from dataclasses import dataclass, replace

import numpy as np

from fastrecon.answers.fitted import Fitted, Parameters, to_parameters
from fastrecon.answers.last_fit import LastFit, joined
from fastrecon.arrays import Floats, sums_by
from fastrecon.bayes.job import Job
from fastrecon.bayes.rounds import Rounds
from fastrecon.channels import LayerData, Observations
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import count_bits
from fastrecon.model.data import model_data
from fastrecon.model.intensity import papers_model
from fastrecon.model.laplace import FLIPPED, HAZARD_VARIANCE, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import Sample
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.rates import coefficient_priors, coefficients_of

# Fainter candidates have no part in the intensity.
_LEAST_CHANCE = 0.02


@dataclass(frozen=True)
class Answers:
    """logs, variances: [pair], of ln hazard in the first channel, at a gain of 1."""

    logs: Floats
    variances: Floats
    caused: Floats
    parameters: Parameters


def answer(rounds: Rounds, sample: Sample | None, chance: Floats, gain: float) -> Answers:
    """chance: [pair], 0 for a decoy. gain: its mean. A general model has a `sample`."""
    job, pairs, strengths, data = rounds.job, rounds.pairs, rounds.strengths, rounds.job.model_data
    data.forget_derived()  # Screening is over.
    likely = np.flatnonzero(chance >= _LEAST_CHANCE)
    model = rounds.model or papers_model(job.options)
    centres = np.broadcast_to(strengths.centres, data.nodes)[pairs.sender]
    weight, chance = pairs.weight[likely] / strengths.unit, chance[likely]
    links = Neighbours(
        np.searchsorted(pairs.target[likely], np.arange(data.nodes + 1)),
        pairs.source[likely],
        np.where(weight > 0, weight, np.exp(centres[likely])),
        pairs.lag[likely].astype(np.int64),
    )
    start, noise = coefficients_of(rounds.fits), rounds.priors.noise
    floors = job.noise.floors(data.layer.name, noise, slice(None)) if noise else None
    if rounds.model is None and not strengths.spread:  # The search has fitted all there is.
        fitted = Fitted.to(data, model=model, links=links, chance=chance, logs=start, floors=floors)
        logs, variances = (
            rounds.fits[:, 0, x][pairs.target] for x in (LOG_HAZARD, HAZARD_VARIANCE)
        )
        caused = sums_by(links.source, _caused_by_exposure(rounds, links, chance), data.nodes)
        return Answers(logs, variances, caused, to_parameters(fitted))

    task = LastFit.of(model, coefficient_priors(rounds.priors.rates), sample, start, links, chance)
    task = replace(task, centres=centres[likely], spread=strengths.spread)
    found = fit_in_blocks(job, task)
    logs = found["hazard"][pairs.target] + centres
    variances = found["hazard_variance"][pairs.target] + strengths.spread**2
    logs[likely], variances[likely] = found["link_hazard"], found["link_variance"]
    if floors is not None:  # That fit knows no floor, and so its hazards are short by that share.
        logs -= np.log1p(-floors[pairs.target, 0])
    caused = sums_by(links.source, found["caused"], data.nodes)
    return Answers(logs, variances, caused, task.stored(data, found, gain))


def fit_in_blocks(job: Job, task: LastFit) -> Arrays:
    """What the task finds for all targets, on the job's threads or workers."""
    job.cache.clear()
    blocks = [
        Block(span.start, span.stop, (job.data.name, task.of_targets(span)))
        for span in task.spans(job.model_data, job.block_size(general=True))
    ]
    return joined(job.executor.map(f"{job.data.name}-strengths", _fit_block, blocks))


def _fit_block(observations: Observations, block: Block, threads: int) -> Arrays:
    layer, task = block.payload
    return task.run(model_data(observations.layers[layer]), slice(block.start, block.stop))


def _caused_by_exposure(rounds: Rounds, links: Neighbours, chance: Floats) -> Floats:
    """[link]: its target's flips, shared by the summed hazard of each cause. Popcounts give it."""
    data, owner = rounds.data, links.owner
    assert isinstance(data, LayerData)
    active = np.empty((len(owner), len(data.channels)))
    for rows in data.observations.chunks():
        own = slice(links.starts[rows.start], links.starts[rows.stop])
        outcomes = data.outcomes(rows.start, rows.stop)
        exposed = (outcomes[:, :, 0] | outcomes[:, :, 1])[owner[own] - rows.start]
        exposed &= data.sources[links.source[own], np.newaxis]
        active[own] = count_bits(exposed)
    hazards = active * chance[:, np.newaxis] * np.exp(rounds.fits[..., LOG_HAZARD])[owner]
    totals = np.exp(rounds.fits[..., LOG_LEAK]) * data.counts.sum(axis=2) + 1e-30
    totals += np.transpose([sums_by(owner, each, data.nodes) for each in hazards.T])
    return (hazards * (data.counts[..., FLIPPED] / totals)[owner]).sum(axis=1)
