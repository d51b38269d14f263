"""The paper's model of a result that has only rates, links and perhaps delays."""

from math import prod

import numpy as np
from scipy.sparse import csr_array

from fastrecon.answers.fitted import Fitted
from fastrecon.arrays import Floats, sums_by
from fastrecon.channels import LayerData
from fastrecon.model.families import Flip
from fastrecon.model.intensity import NETWORK, OUTSIDE, Model
from fastrecon.model.lags import DEFAULT_MAX_LAG, TYPICAL, Lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.result import Layer, Result

# The typical rate counts as this many of a node's own events, so that none is predicted as sure.
PSEUDO_EVENTS = 2.0
_LEAST_RATE = 1e-9


def steadied_rate(result: Result, name: str, default: Floats | float) -> Floats:
    """[node]: a rate drawn toward the typical one, which also stands in where it is unknown."""
    rates = np.full(len(result.nodes), vars(result.rates).get(name, np.nan))
    if np.isnan(rates).all():
        return np.full(len(rates), np.nan_to_num(default))
    flips = np.min([layer.diagnostics.flips for layer in result.layers.values()], axis=0)
    typical = np.nanmedian(rates)
    return typical + np.nan_to_num(rates - typical) * flips / (flips + PSEUDO_EVENTS)


def fitted_from_rates(result: Result, layer: Layer, data: LayerData) -> Fitted:
    """`data` has a channel for each combination of the states that change the rate."""
    dynamics, family = data.observations.dynamics, Flip()
    state, name = dynamics.states[data.state], dynamics.rate_names(data.state)[0]
    base = steadied_rate(result, name, np.nan if state.spread is None else state.spread)
    factors = [
        prod(state.spread_if[other] for other, on in given.items() if on)
        for given in data.conditions
    ]
    rates = np.transpose(
        [steadied_rate(result, x, base * y) for x, y in zip(data.channels, factors, strict=True)]
    )
    hazards = family.intensity(np.maximum(rates, _LEAST_RATE))
    # A flip that no neighbour explains must stay possible, even if none was seen.
    outside = max(layer.spontaneous or 0.0, 0.5 / (layer.diagnostics.exposures.sum() + 1))
    leaks = family.intensity(np.maximum(np.nan_to_num(state.outside or 0.0), outside))

    are_chances = layer.expected_false is not None
    incoming = csr_array((layer.scores if are_chances else layer.adjacency).T, dtype=float)
    incoming.eliminate_zeros()
    links = Neighbours(
        incoming.indptr, incoming.indices, np.ones(incoming.nnz), np.full(incoming.nnz, TYPICAL)
    )
    return Fitted(
        model=Model(family, _lags(layer.delays)),
        links=links,
        chance=incoming.data,
        logs={NETWORK: np.log(hazards), OUTSIDE: np.log(np.full(hazards.shape, leaks))},
        split_by=data.split_by,
        mean=_activity(result, layer, data),
        scale=np.ones(data.nodes),
    )


def _lags(delays: Floats | None) -> Lags:
    """Those of release 0.2.0, each a cell of its own. What acts within a step moves to lag 1."""
    if delays is None or not delays[2:].any():
        return Lags()
    return Lags().with_mixture(sums_by(np.arange(len(delays)).clip(1, DEFAULT_MAX_LAG), delays))


def _activity(result: Result, layer: Layer, data: LayerData) -> Floats:
    """[node]: about the share of the fitted steps in which it was active, from its flips."""
    decay = data.observations.dynamics.rate_names(data.state)[1]
    spell = 1 / np.maximum(steadied_rate(result, decay, np.nan), _LEAST_RATE)
    unexposed = 1 - layer.diagnostics.exposures / result.steps
    return np.minimum(layer.diagnostics.flips * spell / result.steps, unexposed)
