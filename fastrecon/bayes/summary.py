"""From a fitted layer to its estimate."""

from collections.abc import Hashable

import numpy as np
from scipy.sparse import csc_array, csr_array

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.answers import Answers, answer
from fastrecon.bayes.posterior import DECIDED, Posterior
from fastrecon.bayes.prior.coverage import node_status
from fastrecon.bayes.rounds import Rounds
from fastrecon.model.baseline.drive import Drive
from fastrecon.model.baseline.hidden import HiddenCauses
from fastrecon.model.intensity import BASE, NETWORK, papers_model
from fastrecon.model.laplace import HAZARD_VARIANCE, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import Sample
from fastrecon.quantities import CountLayer
from fastrecon.result import Checks, Estimate

_NEGLIGIBLE = 1e-12


def _reshrunk(means: Floats, variances: Floats, prior: Floats) -> Floats:
    """ln hazards, shrunk by the spread that they show.

    The sampler's prior is never tight, so that it cannot hide an odd node's links. Where the
    nodes do share a rate, that would leave their estimates needlessly scattered.
    """
    precision = np.maximum(1 / variances - 1 / prior[HAZARD_VARIANCE], 1e-9)
    own = prior[LOG_HAZARD] + (means - prior[LOG_HAZARD]) / (variances * precision)
    spreads = np.geomspace(1e-4, 4, 24)[:, np.newaxis]
    weights = 1 / (spreads + 1 / precision)
    centres = ((weights * own).sum(axis=1) + prior[LOG_HAZARD]) / (weights.sum(axis=1) + 1)
    fit = (np.log(weights) - weights * (own - centres[:, np.newaxis]) ** 2).sum(axis=1)
    spread, centre = spreads[fit.argmax()], centres[fit.argmax()]
    return centre + (own - centre) * spread / (spread + 1 / precision)


def _truly_active(fit: Rounds) -> tuple[float, float]:
    """The chances that a neighbour is active when recorded as inactive, and as active."""
    noise, neighbours = fit.priors.noise, fit.pairs.sender[fit.pairs.weight > 0]
    if noise == 0 or not len(neighbours):
        return 0.0, 1.0
    seen = np.clip(fit.job.model_data.signals.mean[neighbours].mean(), 1.1 * noise, 1 - 1.1 * noise)
    true = (seen - noise) / (1 - 2 * noise)
    return true * noise / (1 - seen), true * (1 - noise) / seen


def _rates(fit: Rounds, degrees: Integers, gain: float) -> dict[str, Floats]:
    """Per channel and node; unknown for a node with no link to feel it through."""
    unseen, seen = _truly_active(fit)
    pairs, rates = fit.pairs, {}
    # Only the product of a target's hazard and its weights is identified.
    links = np.bincount(pairs.target, pairs.weight > 0, pairs.nodes)
    weights = np.bincount(pairs.target, pairs.weight, pairs.nodes) / fit.strengths.unit
    for index, channel in enumerate(fit.data.channels):
        known = (degrees > 0) & (links > 0) & (fit.data.counts[:, index].sum(axis=1) > 0)
        fits = fit.fits[known, index]
        logs = fits[:, LOG_HAZARD] + np.log(weights[known] / links[known])
        escape = np.exp(
            -gain * np.exp(_reshrunk(logs, fits[:, HAZARD_VARIANCE], fit.priors.rates[index]))
        )
        rates[channel] = np.full(pairs.nodes, np.nan)
        # Noise blurs the contrast between active and inactive neighbours; this undoes that.
        rates[channel][known] = np.minimum((1 - escape) / (seen - escape * unseen), 1)
    return rates


def _strengths(fit: Rounds, answers: Answers, gain: float, listed: Mask) -> tuple[Floats, Floats]:
    """For the listed pairs: the chance per step or the events per event, and its error."""
    hazards, relative = gain * np.exp(answers.logs[listed]), np.sqrt(answers.variances[listed])
    if isinstance(fit.data, CountLayer):
        return hazards, hazards * relative
    (unseen, seen), escape = _truly_active(fit), np.exp(-hazards)
    contrast = seen - escape * unseen
    return np.minimum((1 - escape) / contrast, 1), escape * hazards * relative / contrast


def _spontaneous(fit: Rounds, degrees: Integers, rate: Floats, unlisted: float) -> float:
    """The first channel's mean leak, less what noise and unlisted links account for."""
    exposures = fit.data.counts[:, 0].sum(axis=1)
    if not exposures.any():
        return 0.0
    noise, unseen = fit.priors.noise, _truly_active(fit)[0]
    floors = fit.job.noise.floors(fit.data.name, noise, slice(None))[:, 0]
    explained = 1 - fit.job.noise.false_flips(fit.data.name, noise)[:, 0] / (1 - floors)
    explained = explained.clip(min=0.05) * (1 - unseen * np.nan_to_num(rate)) ** degrees
    missed = unlisted / fit.data.nodes
    explained *= np.exp(-missed * fit.job.model_data.signals.mean.mean() * np.nan_to_num(rate))
    leak = np.exp(fit.fits[:, 0, LOG_LEAK])
    return max(0.0, 1 - float(np.average(np.exp(-leak) / explained, weights=exposures)))


def adapted_levels(sample: Sample) -> tuple[float, Floats]:
    """The mean gain on the links, and for each bin a typical node's intensity from outside."""
    data, sums, outside = sample.data, np.ones(2), np.zeros((2, sample.data.grid.bins))
    for intensity in sample.first().intensities():
        batch, design = intensity.batch, intensity.design
        entering = batch.exposed & (batch.channel < len(data.layer.channels))
        network = design.summands[NETWORK].by_bin() * entering
        sums += network.sum(), (network / design.gain).sum()
        parts = intensity.parts_by_bin
        unlinked = sum(
            part for name, part in parts.items() if not design.summands[name].follows_gain
        )
        outside += (unlinked * entering).sum(axis=0), entering.sum(axis=0)
    level = outside[0].sum() / max(outside[1].sum(), 1)
    drive = sample.model.terms.get(Drive.name)
    shape = (
        drive.tables[BASE][0].mean(axis=0) if isinstance(drive, Drive) else np.ones(data.grid.bins)
    )
    return float(sums[0] / sums[1]), shape * (
        level * outside[1].sum() / max(shape @ outside[1], 1e-30)
    )


def _named_groups(fit: Rounds) -> tuple[tuple[Hashable, ...], ...]:
    causes, labels = (
        fit.model and fit.model.terms.get(HiddenCauses.name),
        fit.job.model_data.series.nodes,
    )
    groups = causes.groups if isinstance(causes, HiddenCauses) else ()
    return tuple(tuple(labels[node] for node in group) for group in sorted(groups, key=min))


def summarise(
    fit: Rounds, sample: Sample | None, posterior: Posterior, checks: Checks, noise: float | None
) -> Estimate:
    """Scores, decisions, rates and the expected errors. A general model has a `sample`."""
    data, pairs, model = fit.data, posterior.pairs, fit.model or papers_model(fit.job.options)
    chance, ends = posterior.chance * ~pairs.is_decoy, 1 if pairs.directed else 2
    listed, decided = chance > _NEGLIGIBLE, chance >= DECIDED
    starts = np.searchsorted(pairs.target[listed], np.arange(data.nodes + 1))
    places = csc_array((np.arange(starts[-1]), pairs.source[listed], starts), (data.nodes,) * 2)
    places = places.tocsr()

    def matrix(values: Floats) -> csr_array:
        return csr_array(
            (values[places.data], places.indices, places.indptr), places.shape, copy=True
        )

    scores = matrix(chance[listed])
    degrees = np.bincount(pairs.target[decided], minlength=data.nodes)
    is_count = isinstance(data, CountLayer)
    if sample:
        gain, intensity = adapted_levels(sample)
        rates = {} if is_count else _rates(fit, degrees, gain)
        drive = model.family.mean(
            intensity if is_count else np.append(intensity[1:], intensity[-1])
        )
        spontaneous = float(drive.mean())
    else:
        gain, rates = 1.0, _rates(fit, degrees, 1.0)
        spontaneous = _spontaneous(fit, degrees, rates[data.channels[0]], posterior.unlisted)
        drive = np.full(data.steps, spontaneous)
    answers = answer(fit, sample, chance, gain)
    strengths, errors = map(matrix, _strengths(fit, answers, gain, listed))
    events, variance = fit.job.model_data.events, fit.job.model_data.variance
    needed = max(3.0, float(np.log(data.nodes / fit.link_prior.degrees.mean)))
    return Estimate(
        scores=scores,
        adjacency=csr_array(scores >= DECIDED),
        status=node_status(fit.information, variance, events, needed, pairs.directed),
        rates=rates,
        thresholds=np.full(data.nodes, DECIDED),
        noise=noise,
        spontaneous=spontaneous,
        expected_false=float((1 - chance[decided]).sum()) / ends,
        expected_missed=posterior.missed,
        drive=drive if len(drive) == data.steps else None,
        delays=model.lags.delays(),
        checks=checks,
        groups=_named_groups(fit),
        strengths=strengths,
        strength_errors=errors,
        caused=answers.caused,
        parameters=answers.parameters,
        pair_effects=fit.link_prior.effects,
    )
