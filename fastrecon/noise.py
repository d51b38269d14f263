"""What follows for the channels if each recorded state is wrong with probability `noise`."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.channels import Channel, Histories, Observations, Pattern, cell_of, decay_channel

MAX_NOISE = 0.35

Floats = NDArray[np.float64]


def _blurred(counts: NDArray[np.number], noise: float) -> Floats:
    """The histories, along the last axis, that would be recorded for these true ones."""
    history, blurred = np.arange(counts.shape[-1]), counts.astype(np.float64)
    for cell in range(len(history).bit_length() - 1):
        blurred += noise * (blurred[..., history ^ 1 << cell] - blurred)
    return blurred


def _undone(counts: NDArray[np.number], noise: float) -> Floats:
    """Unbiased counts of the true histories; chance can make some negative."""
    return _blurred(counts, noise / (2 * noise - 1))


class NoiseModel:
    """Works on each node's histories: its own states before and after a transition."""

    def __init__(self, observations: Observations) -> None:
        self._observations, self._dynamics = observations, observations.dynamics
        self._saturations: dict[str, csr_array] = {}

    def _ruled_out(self, step: int) -> list[Pattern]:
        """The pairs of states that no node can be in."""
        implied, rivals = self._dynamics.implied, self._dynamics.rivals
        return [
            {cell_of(state, step): True, cell_of(other, step): other in rivals[state]}
            for state, other in permutations(self._dynamics.states, 2)
            if other in implied[state] or (other in rivals[state] and state < other)
        ]

    def evident(self, layer: str) -> float:
        """The noise that a layer's record shows without any link."""
        return self.from_contradictions()

    def from_contradictions(self) -> float:
        """The noise that explains the states which the dynamics rule out; 0 if there are none."""
        tables = []
        for pattern in self._ruled_out(0):
            histories = self._observations.histories([pattern])
            tables.append((histories.counts.sum(axis=0), histories.matches(pattern)))
        if not any(seen[impossible].any() for seen, impossible in tables):
            return 0.0
        low, high = 0.0, MAX_NOISE
        for _ in range(20):
            middle = (low + high) / 2
            unexplained = sum(_undone(seen, middle)[wrong].sum() for seen, wrong in tables) > 0
            low, high = (middle, high) if unexplained else (low, middle)
        return high

    def _saturation(self, histories: Histories, channels: tuple[Channel, ...]) -> csr_array:
        """The matrix that makes every exposed node flip: float64[history, history]."""
        position = histories.cells.index
        becomes = np.arange(1 << len(histories.cells))
        possible = np.ones(len(becomes), np.bool_)
        for channel in channels:
            stayed = histories.matches(channel.stayed)
            for cell, on in channel.flipped.items():
                bit = 1 << position(cell)
                becomes[stayed] = becomes[stayed] & ~bit | (bit if on else 0)
        for pattern in self._ruled_out(0) + self._ruled_out(1):
            if set(pattern) <= set(histories.cells):
                broken, (_, second) = histories.matches(pattern), pattern
                possible &= ~broken
                becomes ^= broken[becomes] << position(second)
        ends = np.flatnonzero(possible), becomes[possible]
        return csr_array((np.ones(len(ends[0])), ends), shape=(len(becomes),) * 2)

    def floors(self, layer: str, noise: float, nodes: slice) -> Floats:
        """float64[node, channel]: how often a node would seem to stay though it always flipped.

        It may be recorded wrongly at the next step, or may not have been exposed at all.
        """
        data = self._observations.layers[layer]
        if noise == 0:
            return np.zeros((len(range(data.nodes)[nodes]), len(data.table)))
        histories = self._observations.histories_for(data.table)
        if layer not in self._saturations:
            self._saturations[layer] = self._saturation(histories, data.table)
        true = np.maximum(_undone(histories.counts[nodes], noise), 0)
        recorded = _blurred(true @ self._saturations[layer], noise)
        counts = np.einsum("nh,hco->nco", recorded, histories.tally(data.table))
        return np.minimum((counts[..., 0] + noise) / (counts.sum(axis=-1) + 1), 0.95)

    def decay_counts(self, state: str, noise: float) -> Floats:
        """float64[node, (stayed, left)], as they would be without noise. Some may be negative."""
        channels = (decay_channel(self._dynamics, state),)
        if noise == 0:
            return self._observations.counts(channels)[:, 0].astype(np.float64)
        histories = self._observations.histories_for(channels)
        return np.einsum("nh,hco->no", _undone(histories.counts, noise), histories.tally(channels))

    def decay_rates(self, noise: float) -> dict[str, Floats]:
        """Per node, the rates that involve no neighbour; NaN where it was never exposed."""
        rates = {}
        for name, state in self._dynamics.states.items():
            if state.decay is not None:
                stayed, left = np.maximum(self.decay_counts(name, noise), 0).T
                exposures = np.where(stayed + left > 0, stayed + left, np.nan)
                rates[self._dynamics.rate_names(name)[1]] = left / exposures
        return rates
