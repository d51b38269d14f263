"""How much better than no network the links predict steps that were kept from the search."""

import copy
import math
from dataclasses import replace

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.pairs import links_of
from fastrecon.bayes.rounds import Rounds
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import count_bits, next_step, pack
from fastrecon.model.families import Flip
from fastrecon.model.intensity import Design
from fastrecon.model.laplace import FLIPPED, LOG_HAZARD, LOG_LEAK, STAYED
from fastrecon.model.learning import Sample
from fastrecon.model.levels import own_sources, tabulate
from fastrecon.model.neighbours import Neighbours

# Targets × bins, and the fewest targets. An adapted model's links gain less, and need more.
_SAMPLE, _ADAPTED_SAMPLE = (100_000, 16), (500_000, 16)
# The series is cut into this many stretches, of which every fifth is kept back.
_STRETCHES, _EVERY = 25, 5


def held_out_gain(rounds: Rounds) -> tuple[float | None, float | None]:
    """The share of the log loss that links save, and its standard error.

    Some targets search again on their own, with no word from their links' other ends, which have
    seen all steps. Only what the whole layer shares is carried over.
    """
    data = rounds.job.model_data
    targets = data.some_targets(*(_ADAPTED_SAMPLE if rounds.model else _SAMPLE))
    held_out = np.arange(data.grid.bins) * _STRETCHES // data.grid.bins % _EVERY == _EVERY // 2

    trial, chosen = copy.copy(rounds), np.isin(np.arange(data.nodes), targets)
    trial.fits, trial.information = rounds.fits.copy(), rounds.information.copy()
    trial.tries_decoys = ~trial.everyone
    trial.link_prior = rounds.link_prior.without_pair_knowledge()
    trial.restart_from(rounds.link_prior.known_keys, directed=True)
    for _ in range(2):
        trial.explore(chosen, chosen, learn=False, regrow=True, bins=~held_out)

    likelihoods = _under_any_model if rounds.model else _under_papers_model
    with_links, without = likelihoods(trial, targets, held_out)
    if not without.sum() < 0 or not data.events[targets].any():
        return None, None
    gains, loss = with_links - without, -float(without.sum())
    return float(gains.sum()) / loss, float(gains.std()) * math.sqrt(len(gains)) / loss


def _under_any_model(trial: Rounds, targets: Integers, held_out: Mask) -> tuple[Floats, Floats]:
    """[target]: the log likelihood of the held-out steps, with the trial's links and with none."""
    linked = replace(trial.sample(targets=targets), bins=~held_out)
    alone = replace(linked, links=Neighbours.none(len(targets)), logs={})
    if linked.model.terms:
        linked, alone = linked.refitted(), alone.refitted()
    return _held_out_likelihood(linked, held_out), _held_out_likelihood(alone, held_out)


def _under_papers_model(trial: Rounds, targets: Integers, held_out: Mask) -> tuple[Floats, Floats]:
    """The same from counts by level, which spares such a job the compiling of the model."""
    data, pairs = trial.data, trial.pairs
    assert isinstance(data, LayerData)
    links = links_of(pairs.keys, pairs.weight, targets)
    outcomes = data.outcomes_of(targets) & next_step(pack(held_out))
    tables = tabulate(own_sources(data), outcomes, links)[0]

    def log_likelihood(intensity: Floats) -> Floats:
        flips = tables[..., FLIPPED] * np.log(Flip().mean(intensity))
        return (flips - tables[..., STAYED] * intensity).sum(axis=(1, 2))

    hazard, leak = (np.exp(trial.fits[targets][..., [each]]) for each in (LOG_HAZARD, LOG_LEAK))
    linked = leak + hazard * np.arange(tables.shape[2]) / trial.strengths.unit
    seen = data.counts[targets] - count_bits(outcomes)
    alone = Flip().intensity((seen[..., [FLIPPED]] + 0.1) / (seen.sum(axis=2, keepdims=True) + 1))
    return log_likelihood(linked), log_likelihood(alone)


def _held_out_likelihood(sample: Sample, held_out: Mask) -> Floats:
    """[target]."""
    found = []
    for fitted in sample.intensities():
        batch = sample.model.batch(sample.data, fitted.batch.targets, held_out)
        intensity = Design(batch, sample.model, fitted.design.links).at(fitted.logs)
        constant = batch.by_segment(sample.model.family.constant(batch.count)).sum(axis=1)
        found.append(intensity.log_likelihood + constant)
    return np.concatenate(found)
