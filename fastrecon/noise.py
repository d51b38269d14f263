"""What follows for the channels if each recorded state is wrong with probability `noise`."""

from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers
from fastrecon.channels import Channel, Histories, Observations, Pattern, cell_of, decay_channel
from fastrecon.kernels.bits import count_bits, next_step
from fastrecon.series import Series

MAX_NOISE = 0.35

# The steps in a pattern; and about how many words are counted for a first look, and at most.
_PATTERN_STEPS, _FIRST_WORDS, _MOST_WORDS = 5, 1 << 14, 1 << 17
# Standard errors that are worth a closer look.
_HINT = 2.0
# Of χ²: noise must remove this much, and leave at most this much on six degrees of freedom.
_EVIDENT, _LEFT_BY_CHANCE = 20.0, 22.0
# Spells that would take more noise than this are better explained otherwise.
_MOST_IN_SPELLS = 0.25


def _blurred(counts: NDArray[np.number], noise: float) -> Floats:
    """The histories, along the last axis, that would be recorded for these true ones."""
    history, blurred = np.arange(counts.shape[-1]), counts.astype(np.float64)
    for cell in range(len(history).bit_length() - 1):
        blurred += noise * (blurred[..., history ^ 1 << cell] - blurred)
    return blurred


def _undone(counts: NDArray[np.number], noise: float) -> Floats:
    """Unbiased counts of the true histories; chance can make some negative."""
    return _blurred(counts, noise / (2 * noise - 1))


def own_patterns(series: Series, state: str, steps: int, words: int) -> Integers:
    """[node, pattern] for some of the nodes: how often a few steps in a row were its bits.

    The lowest bit is the earliest step.
    """
    bits = series.bits[state]
    rows = slice(None, None, -(-bits.active.size // words))
    active, follows = bits.active[rows], series.transitions
    seen = ~np.zeros_like(active) if bits.missing is None else ~bits.missing[rows]
    whole, masks = seen, [active]
    for _ in range(1, steps):
        whole = seen & follows & next_step(whole)
        masks.append(next_step(masks[-1]))
    patterns = whole[np.newaxis]
    for mask in masks:
        patterns = np.concatenate([patterns & ~mask, patterns & mask])
    return count_bits(patterns).T


def _memory(patterns: Integers, noise: float, back: int, between: int = 0) -> float:
    """In standard errors: how much likelier an active node is to stay so, with the noise undone,
    if it was also active `back` steps before. The steps since then had the bits `between`.

    This is the test of Mantel and Haenszel, with a stratum for each node.
    """
    size = 4 << back
    recorded = patterns.reshape(len(patterns), size, -1, order="F").sum(axis=2)
    cells = (1 << back | between << 1) + np.array([[0, size // 2], [1, 1 + size // 2]])
    undo = _undone(np.eye(size), noise)[:, cells.ravel()]
    table = recorded @ undo
    weights = 1 / (np.abs(table).sum(axis=1, keepdims=True) + 10)
    # The slope of each node's cross product in its recorded counts gives the variance.
    slopes = (table[:, ::-1] * [1, -1, -1, 1] * weights) @ undo.T
    return float((slopes * recorded).sum() / 2 / np.sqrt((slopes**2 * recorded).sum() + 1))


def noise_in_spells(series: Series, state: str) -> float:
    """The noise without which the chance to stay active would not depend on a node's past.

    True spells are geometric, and noise adds many of one step. It is 0 unless one level of noise
    explains all patterns, which imitation, seasons and other lengths of spells do not allow.
    """
    if _memory(own_patterns(series, state, 3, _FIRST_WORDS), 0.0, 1) < _HINT:
        return 0.0
    from scipy.optimize import minimize_scalar

    patterns = own_patterns(series, state, _PATTERN_STEPS, _MOST_WORDS)
    pasts = [(back, x) for back in range(1, _PATTERN_STEPS - 1) for x in range(1 << back - 1)]

    def misfit(noise: float) -> float:
        return sum(_memory(patterns, noise, *past) ** 2 for past in pasts)

    best = minimize_scalar(misfit, bounds=(0, MAX_NOISE), options={"xatol": 2e-4})
    explains = best.fun < min(_LEFT_BY_CHANCE, misfit(0.0) - _EVIDENT)
    return float(best.x) if explains and best.x < _MOST_IN_SPELLS else 0.0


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
        return self.from_spells or self.from_contradictions()

    @cached_property
    def from_spells(self) -> float:
        """For states that cannot contradict each other. Noise lies in the recording, so all of
        them must show it."""
        if self._ruled_out(0):
            return 0.0
        series, least = self._observations.series, MAX_NOISE
        for state in self._dynamics.states:
            if least:
                least = min(least, noise_in_spells(series, state))
        return least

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
        return self._seeming_stays(self._observations.layers[layer].table, noise, nodes)

    def false_flips(self, layer: str, noise: float) -> Floats:
        """float64[node, channel]: how often a node would seem to flip though it never did."""
        table = self._observations.layers[layer].table
        swapped = tuple(Channel(each.rate, each.flipped, each.stayed) for each in table)
        return self._seeming_stays(swapped, noise, slice(None))

    def _seeming_stays(self, table: tuple[Channel, ...], noise: float, nodes: slice) -> Floats:
        if noise == 0:
            return np.zeros((len(self._observations.series.nodes[nodes]), len(table)))
        histories, key = self._observations.histories_for(table), repr(table)
        if key not in self._saturations:
            self._saturations[key] = self._saturation(histories, table)
        true = np.maximum(_undone(histories.counts[nodes], noise), 0)
        recorded = _blurred(true @ self._saturations[key], noise)
        counts = np.einsum("nh,hco->nco", recorded, histories.tally(table))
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
