"""From a series of counts to the estimator's input. Each quantity has a layer of its own."""

from typing import Any

import numpy as np

from fastrecon.kernels.bits import count_bits
from fastrecon.series import Series

_LAYERS = {"aware": "virtual", "infected": "physical"}


class CountObservations:
    """As `Observations`, for counts."""

    def __init__(self, series: Series) -> None:
        self.series = series
        names = {name: _LAYERS.get(name, name) for name in series.sparse_counts}
        if len(set(names.values())) < len(names):
            names = {name: name for name in names}
        self.layers = {layer: CountLayer(self, layer, name) for name, layer in names.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return CountObservations, (self.series,)


class CountLayer:
    """One quantity.

    exposures: [node], its observed steps.
    counts: int64[node, 1, (observed steps without an event, events)].
    """

    channels = ("spread",)

    def __init__(self, observations: CountObservations, name: str, quantity: str) -> None:
        series = observations.series
        self.observations, self.name, self.state = observations, name, quantity
        self.nodes, self.steps = len(series.nodes), series.steps
        self.sparse_counts = counts = series.sparse_counts[quantity]
        unobserved = (
            np.zeros(self.nodes, np.int64) if counts.missing is None else count_bits(counts.missing)
        )
        self.exposures = self.steps - unobserved
        events = np.diff(np.append(0, np.cumsum(counts.values, dtype=np.int64))[counts.starts])
        quiet = self.exposures - np.diff(counts.starts)
        self.counts = np.stack([quiet, events], axis=1)[:, np.newaxis]
