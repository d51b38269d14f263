"""The last stage: the links' strengths, what each node caused, and the intensity for forecasts."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastrecon.answers.fitted import Fitted, to_parameters
from fastrecon.answers.strengths import link_parts, with_own_weights
from fastrecon.arrays import Floats, Integers, sums_by
from fastrecon.bayes.causal import causal_sample, without_lag_zero
from fastrecon.bayes.posterior import DECIDED
from fastrecon.bayes.rounds import Rounds
from fastrecon.channels import LayerData, Observations, decay_channel
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import count_bits
from fastrecon.model.baseline.autoregression import OwnEvents
from fastrecon.model.data import Batch, model_data
from fastrecon.model.exposure import Neighbours
from fastrecon.model.families import NO_STEPS
from fastrecon.model.intensity import (
    NETWORK,
    OUTSIDE,
    CoefficientPriors,
    Design,
    Intensity,
    Model,
    papers_model,
)
from fastrecon.model.laplace import FLIPPED, HAZARD_VARIANCE, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import Sample
from fastrecon.model.rates import coefficient_priors, coefficients_of
from fastrecon.tables.calendar import step_size

# Fainter candidates have no part in the intensity, and their strength is the prior's.
_LEAST_CHANCE = 0.02
# What a link holds for each row of its target, against what a target holds for each bin.
_LINK_MEMORY = 0.5


@dataclass(frozen=True)
class Answers:
    """logs, variances: [pair], of ln hazard in the first channel, at a gain of 1."""

    logs: Floats
    variances: Floats
    caused: Floats
    parameters: dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class _Task:
    """Some targets and their likely links, whose weights are as if they were sure."""

    layer: str
    fits: Floats
    links: Neighbours
    chance: Floats  # [link]
    centres: Floats  # [link]: of the prior of ln weight
    spread: float
    fitted: tuple[Model, CoefficientPriors]
    causal: tuple[Model, CoefficientPriors] | None


def answer(rounds: Rounds, sample: Sample | None, chance: Floats, gain: float) -> Answers:
    """chance: [pair], 0 for a decoy. gain: its mean. A general model has a `sample`."""
    pairs, strengths, fits, nodes = rounds.pairs, rounds.strengths, rounds.fits, rounds.data.nodes
    likely = np.flatnonzero(chance >= _LEAST_CHANCE)
    centres = strengths.centres[0 if strengths.senders is None else pairs.sender] + 0 * chance
    weight = pairs.weight[likely] / strengths.unit
    links = Neighbours(
        np.searchsorted(pairs.target[likely], np.arange(nodes + 1)),
        pairs.source[likely],
        np.where(weight > 0, weight, np.exp(centres[likely])),
        pairs.lag[likely].astype(np.int64),
    )
    model, chance = rounds.model or papers_model(rounds.job.options), chance[likely]
    hazards, doubt, levels = fits[:, 0, LOG_HAZARD], fits[:, 0, HAZARD_VARIANCE], {}
    if rounds.model is None and not strengths.spread:
        logs, variances = hazards[pairs.target], doubt[pairs.target]
        caused, coefficients = _caused_by_exposure(rounds, links, chance), coefficients_of(fits)
    else:
        causal = sample and causal_sample(sample, links.where(chance >= DECIDED))
        task = _Task(
            layer=rounds.data.name,
            fits=fits,
            links=links,
            chance=chance,
            centres=centres[likely],
            spread=strengths.spread,
            fitted=(model, coefficient_priors(rounds.priors.rates)),
            causal=(causal.model, causal.priors) if causal else None,
        )
        found = _for_all_targets(rounds, task)
        logs = found["hazard"][pairs.target] + centres
        variances = found["doubt"][pairs.target] + strengths.spread**2
        logs[likely], variances[likely] = found["logs"], found["variances"]
        if not rounds.job.model_data.has_spells:
            levels = _levels(rounds, model, found, gain)
        caused, links = found["caused"], links._replace(weight=found["weight"])
        coefficients = {x.removeprefix("ln "): found[x] for x in found if x.startswith("ln ")}
        if causal:
            model, links = causal.model, without_lag_zero(links, model.lags)
    fitted = _fitted(rounds, model, links, chance, coefficients)
    return Answers(
        logs, variances, sums_by(links.source, caused, nodes), levels | to_parameters(fitted)
    )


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


def _for_all_targets(rounds: Rounds, task: _Task) -> Arrays:
    job, data, starts = rounds.job, rounds.job.model_data, task.links.starts
    model = task.fitted[0]
    is_dense = model.family.linear == NO_STEPS or model.persistence
    rows = 1.0 if is_dense else np.minimum(data.events / data.grid.bins, 1 << data.grid.shift)
    load = np.cumsum(1 + _LINK_MEMORY * np.diff(starts) * rows) // job.block_size(general=True)
    blocks = []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(load)) + 1).tolist(), data.nodes]):
        own = slice(starts[start], starts[stop])
        part = replace(
            task,
            fits=task.fits[start:stop],
            links=task.links.of_targets(start, stop),
            chance=task.chance[own],
            centres=task.centres[own],
        )
        blocks.append(Block(start, stop, part))
    parts = job.executor.map(f"{task.layer}-strengths", _answer_block, blocks)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _answer_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """For a block whose payload is a `_Task`."""
    task: _Task = block.payload
    data, targets = model_data(observations.layers[task.layer]), np.arange(block.start, block.stop)
    batch, owner = task.fitted[0].batch(data, targets), task.links.owner
    intensity, weight, variances, doubt = _fit(task, batch, task.links, *task.fitted)
    hazard = intensity.logs[NETWORK][:, 0]

    # Each event is shared out among the parts of λ. To stay active is no event.
    is_entry = batch.segment % batch.channels < len(data.layer.channels)
    per_intensity = is_entry * batch.count / (intensity.rows + 1e-30)
    parts = link_parts(intensity, intensity.design.links)
    unlinked = intensity.rows_without(NETWORK, OwnEvents.name) * per_intensity
    found = {
        "hazard": hazard,
        "doubt": doubt,
        "logs": hazard[owner] + np.log(weight),
        "variances": variances,
        "caused": sums_by(parts.link, parts.value * per_intensity[parts.row], len(owner)),
        "from outside": batch.by_segment(unlinked).sum(axis=1),
        "own past": np.exp(intensity.logs.get(OwnEvents.name, intensity.logs[OUTSIDE] - np.inf)),
    }
    if task.causal:
        model, priors = task.causal
        if model.family.linear != intensity.family.linear:
            batch = model.batch(data, targets)
        links = without_lag_zero(task.links._replace(weight=weight), task.fitted[0].lags)
        intensity, weight = _fit(task, batch, links, model, priors)[:2]
    return found | {"weight": weight} | {f"ln {name}": x for name, x in intensity.logs.items()}


def _fit(
    task: _Task, batch: Batch, links: Neighbours, model: Model, priors: CoefficientPriors
) -> tuple[Intensity, Floats, Floats, Floats]:
    """The intensity; each link's weight and the variance of its ln hazard; and the targets'.

    Only the decided links are fitted. A doubtful one that counted by its chance would make up for
    that with its weight, and so would pass for sure.
    """
    decided, owner = task.chance >= DECIDED, links.owner
    design = Design(batch, model, links.where(decided))
    intensity = design.fitted(coefficients_of(task.fits), priors)
    doubts, weight = intensity.variances[NETWORK], links.weight.copy()
    variances = doubts[owner, 0] + task.spread**2
    if task.spread:
        # The weights are fitted in all channels at once, which leaves the doubt about their ratio.
        pooled = (1 / (1 / doubts).sum(axis=1))[owner[decided]]
        prior = (task.centres - np.log(weight))[decided], task.spread**2 + pooled
        intensity, factors, own = with_own_weights(intensity, priors, *prior)
        weight[decided] *= np.exp(factors)
        variances[decided] = own + doubts[owner[decided], 0] - pooled
    design = design.with_links(links._replace(weight=weight * task.chance))
    intensity = design.fitted(intensity.logs, {OUTSIDE: priors[OUTSIDE]})
    return intensity, weight, variances, doubts[:, 0]


def _levels(rounds: Rounds, model: Model, found: Arrays, gain: float) -> dict[str, np.ndarray]:
    """What `simulate` needs of counts, beside the strengths."""
    data: Any = rounds.data
    series, own = data.observations.series, model.terms.get(OwnEvents.name)
    steps = data.exposures - (0 if series.recurring else len(series.stretches))
    levels = {"outside": found["from outside"] / np.maximum(steps, 1)}
    if isinstance(own, OwnEvents):
        levels |= {"own_past": gain * found["own past"][:, 0], "own_delays": own.lags.delays()}
    return levels | ({"recurring": np.array(True)} if series.recurring else {})


def _fitted(rounds: Rounds, model: Model, links: Neighbours, chance: Floats, logs: Any) -> Fitted:
    layer, data = rounds.data, rounds.job.model_data
    fitted = Fitted(
        model=model,
        links=links,
        chance=chance,
        logs=logs,
        mean=data.signals.mean,
        scale=data.scale,
        origin=np.array([data.series.origin]),
        step=step_size(data.series.step),
    )
    if not isinstance(layer, LayerData):
        return fitted
    observations, noise = layer.observations, rounds.priors.noise
    decays: Integers = observations.counts((decay_channel(observations.dynamics, layer.state),))
    is_noisy = noise and rounds.model is None and not rounds.strengths.spread
    floors = rounds.job.noise.floors(layer.name, noise, slice(None)) if is_noisy else None
    return replace(fitted, split_by=layer.split_by, decays=decays[:, 0], floors=floors)
