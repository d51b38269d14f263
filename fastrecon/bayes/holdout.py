"""How much better than no network the links predict steps that were kept from the search."""

import copy
import math

import numpy as np

from fastrecon.bayes.cohort import Cohort, Fitted, Neighbours, outcomes_of, some_nodes
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.shape import Shape
from fastrecon.kernels.bits import pack

# Targets × steps, and the fewest targets. An adapted model's links gain less, and need more.
_SAMPLE, _ADAPTED_SAMPLE = (100_000, 16), (1_000_000, 32)
# The series is cut into this many stretches, of which every fifth is kept back.
_STRETCHES, _EVERY = 25, 5


def held_out_gain(rounds: Rounds) -> tuple[float | None, float | None]:
    """The share of the log loss that links save, and its standard error.

    Some targets search again on their own, with no word from their links' other ends, which have
    seen all steps. Only what the whole layer shares is carried over.
    """
    data, shape = rounds.data, rounds.shape or Shape()
    targets = some_nodes(data, *(_ADAPTED_SAMPLE if rounds.shape else _SAMPLE))
    hidden = pack(np.arange(data.steps) * _STRETCHES // data.steps % _EVERY == _EVERY // 2)
    outcomes = outcomes_of(data, targets, shape.persistence)
    seen, unseen = (
        Cohort(data, targets, outcomes & each, shape.period) for each in (~hidden, hidden)
    )
    lone_fits = Fitted.unlinked(seen, shape, rounds.priors.rates)[1]

    trial, chosen = copy.copy(rounds), np.isin(np.arange(data.nodes), targets)
    trial.fits, trial.information = rounds.fits.copy(), rounds.information.copy()
    trial.fits[targets], trial.decoys = lone_fits, False
    trial.link_prior = rounds.link_prior.without_pair_knowledge()
    trial.restart_from(rounds.link_prior.known_keys, directed=True)
    for _ in range(2):
        trial.explore(chosen, chosen, learn=False, regrow=True, hidden=hidden)

    linked = Fitted.of(trial.neighbours(unseen), trial.fits[targets], shape)
    lone = Fitted.of(Neighbours.none(unseen), lone_fits, shape)
    loss = -float(lone.log_likelihood.sum(dtype=np.float64))
    if not unseen.flipped.any() or loss <= 0:
        return None, None
    gains = (linked.log_likelihood - lone.log_likelihood).sum(axis=1, dtype=np.float64)
    return float(gains.sum()) / loss, float(gains.std()) * math.sqrt(len(gains)) / loss
