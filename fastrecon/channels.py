"""From the dynamics to the estimators' input.

Every likelihood term is a *channel*: at each exposed step a target node either stays or flips,
and it stays with probability (1 − rate)^c when c of its neighbours are active. A layer has one
channel for each combination of the one or two states that change its rate the most.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import permutations, product
from math import isnan, log
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.dynamics import Dynamics
from fastrecon.kernels.bits import Bits, aligned_zeros, count_bits, next_step
from fastrecon.relations import default_dynamics, sampled_nodes
from fastrecon.series import Series

# A cell is on if any of its states is, at a step: 0 before the transition, 1 after it.
Cell = tuple[tuple[str, ...], int]
Pattern = Mapping[Cell, bool]
Nodes = slice | NDArray[np.int64]

# NumPy's temporaries for this many words stay in cache.
_CHUNK_WORDS = 1 << 15
# Up to here, one table of histories is cheaper than a pass for each channel.
_FEW_CELLS = 4
# Each split of a layer's channels costs time, and only a strong coupling helps to find links. The
# first and the second state must change the odds of a flip by this much, and beyond doubt.
_SPLIT_EFFECTS, _SPLIT_DEVIATIONS = (log(2), log(4)), 4


@dataclass(frozen=True)
class Channel:
    """A rate, and the transitions that tell of it (the paper's X and Y)."""

    rate: str
    stayed: Pattern
    flipped: Pattern


def cell_of(state: str, step: int) -> Cell:
    """The cell of one state."""
    return (state,), step


def _none_of(states: Iterable[str], step: int) -> Pattern:
    names = tuple(sorted(states))
    return {(names, step): False} if names else {}


def entry_channel(dynamics: Dynamics, state: str, given: Mapping[str, bool]) -> Channel:
    """The transitions in which a node, with other states as `given`, could catch a state."""
    rivals, before = dynamics.rivals[state], dynamics.order[: dynamics.order.index(state)]
    exposed = {cell_of(other, 0): on for other, on in given.items()}
    if all(given.get(other, True) for other in dynamics.implied[state]):
        exposed[cell_of(state, 0)] = False
    exposed |= {**_none_of(rivals, 0), **_none_of(rivals.intersection(before), 1)}
    # A node that turns up in the next stage has passed through this one within the step.
    stage, entries = dynamics.states[state].becomes, dynamics.states
    skipped = (
        [stage] if stage and not entries[stage].layer and entries[stage].outside is None else []
    )
    return Channel(
        "_".join([dynamics.rate_names(state)[0], *(other for other, on in given.items() if on)]),
        stayed={**exposed, cell_of(state, 1): False, **_none_of(skipped, 1)},
        flipped={**exposed, cell_of(state, 1): True, **_none_of(dynamics.implying(state), 1)},
    )


def decay_channel(dynamics: Dynamics, state: str) -> Channel:
    """The transitions in which a node could leave a state."""
    exposed = {cell_of(state, 0): True, **_none_of(dynamics.implying(state), 1)}
    stayed, flipped = ({**exposed, cell_of(state, 1): on} for on in (True, False))
    return Channel(dynamics.rate_names(state)[1], stayed, flipped)


def _combinations(dynamics: Dynamics, others: tuple[str, ...]) -> list[dict[str, bool]]:
    """Each combination of some states that can occur."""
    combinations = []
    for values in product((False, True), repeat=len(others)):
        given = dict(zip(others, values, strict=True))
        if not any(
            given[a] and b in (dynamics.rivals if given[b] else dynamics.implied)[a]
            for a, b in permutations(others, 2)
        ):
            combinations.append(given)
    return combinations


class Histories:
    """Each node's fully observed transitions, by the values of the few cells that matter.

    counts: int64[node, h], the transitions in which `cells[k]` equals bit k of h.
    """

    def __init__(self, observations: "Observations", cells: tuple[Cell, ...]) -> None:
        self._observations, self.cells = observations, cells

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        tables = []
        for rows in self._observations.chunks():
            values, observed = self._observations.read(self.cells, rows)
            masks = [observed]
            for cell in self.cells:
                masks += [mask & values[cell] for mask in masks]
            tables.append(np.stack(np.broadcast_arrays(*map(count_bits, masks)), axis=1))
        # So far a 0 in h means "on or off"; take away the transitions in which it is on.
        counts = np.concatenate(tables)
        for position in range(len(self.cells)):
            halves = counts.reshape(len(counts), -1, 2, 1 << position)
            halves[:, :, 0] -= halves[:, :, 1]
        return counts

    def matches(self, pattern: Pattern) -> NDArray[np.bool_]:
        """Which columns of `counts` fit a pattern."""
        history = np.arange(1 << len(self.cells))
        fits = [(history >> self.cells.index(cell) & 1) == on for cell, on in pattern.items()]
        return np.all(fits, axis=0)

    def tally(self, channels: tuple[Channel, ...]) -> NDArray[np.int64]:
        """The matrix that turns histories into counts: int64[h, channel, (stayed, flipped)]."""
        pairs = [[self.matches(each.stayed), self.matches(each.flipped)] for each in channels]
        return np.moveaxis(np.array(pairs, np.int64), -1, 0)


class Observations:
    """A series as the estimators see it. Pickling it ships the packed bits once."""

    def __init__(self, series: Series, dynamics: Dynamics | None = None) -> None:
        self.series = series
        self.dynamics = dynamics or default_dynamics(series)
        self._histories: dict[tuple[Cell, ...], Histories] = {}
        self.layers = {name: LayerData(self, name) for name in self.dynamics.layers}

    def __reduce__(self) -> tuple[Any, ...]:
        return Observations, (self.series, self.dynamics)

    def read(self, cells: Iterable[Cell], rows: Nodes) -> tuple[dict[Cell, Bits], Bits]:
        """Those cells of some nodes, and the transitions in which all of them were observed."""
        values, observed = {}, self.series.transitions[np.newaxis]
        for states, step in cells:
            planes = [self.series.bits[state] for state in states]
            active = reduce(or_, (bits.active[rows] for bits in planes))
            values[states, step] = next_step(active) if step else active
            for gaps in (bits.missing[rows] for bits in planes if bits.missing is not None):
                observed = observed & ~(next_step(gaps) if step else gaps)
        return values, observed

    def outcomes(self, channels: tuple[Channel, ...], rows: Nodes) -> Bits:
        """uint64[node, channel, (stayed, flipped), word] for some of the nodes."""
        nodes = len(range(len(self.series.nodes))[rows] if isinstance(rows, slice) else rows)
        masks = aligned_zeros((nodes, len(channels), 2, len(self.series.transitions)))
        for index, channel in enumerate(channels):
            # Both outcomes need the same cells, or gaps would thin one more than the other.
            values, observed = self.read({*channel.stayed, *channel.flipped}, rows)
            for outcome, pattern in enumerate((channel.stayed, channel.flipped)):
                mask = observed
                for cell, wanted in pattern.items():
                    mask = mask & (values[cell] if wanted else ~values[cell])
                masks[:, index, outcome] = mask
        return masks

    def chunks(self) -> list[slice]:
        """All nodes, a few at a time."""
        nodes, size = len(self.series.nodes), max(1, _CHUNK_WORDS // len(self.series.transitions))
        return [slice(start, min(nodes, start + size)) for start in range(0, nodes, size)]

    def histories(self, patterns: Iterable[Pattern]) -> Histories:
        """The table of the patterns' cells; of states that imply each other, at both steps."""
        cells = {cell for pattern in patterns for cell in pattern}
        singles = {states[0] for states, _ in cells if len(states) == 1}
        for pair in permutations(singles, 2):
            if pair[1] in self.dynamics.implied[pair[0]]:
                cells.update(cell_of(state, step) for state in pair for step in (0, 1))
        key = tuple(sorted(cells))
        return self._histories.setdefault(key, Histories(self, key))

    def histories_for(self, channels: tuple[Channel, ...]) -> Histories:
        """The table from which these channels can be counted."""
        return self.histories({**each.stayed, **each.flipped} for each in channels)

    def counts(self, channels: tuple[Channel, ...]) -> NDArray[np.int64]:
        """int64[node, channel, (stayed, flipped)]."""
        histories = self.histories_for(channels)
        complete = all(bits.missing is None for bits in self.series.bits.values())
        if complete and len(histories.cells) <= _FEW_CELLS:
            return np.tensordot(histories.counts, histories.tally(channels), 1)
        return np.concatenate([count_bits(self.outcomes(channels, rows)) for rows in self.chunks()])

    def splitting_states(self, state: str) -> list[str]:
        """Those of the states that may change a rate of spread which get their own channels.

        Unless the description settles it, the odds ratio of Mantel and Haenszel (1959) ranks them,
        with a stratum for each node. That needs no network.
        """
        factors = self.dynamics.states[state].spread_if
        if len(factors) < 2 and not any(map(isnan, factors.values())):
            return list(factors)
        rows, effects = sampled_nodes(self.series), {}
        outcomes = self.outcomes((entry_channel(self.dynamics, state, {}),), rows)[:, 0]
        totals = count_bits(outcomes)
        shares = 1 / np.maximum(totals.sum(axis=1), 1)
        for other in factors:
            bits = self.series.bits[other]
            on = count_bits(outcomes & bits.active[rows, np.newaxis])
            off = totals - on
            if bits.missing is not None:
                off -= count_bits(outcomes & bits.missing[rows, np.newaxis])
            more, fewer = (
                (shares * a[:, 1] * b[:, 0]).sum() + 0.5 for a, b in ((on, off), (off, on))
            )
            effect = abs(log(more / fewer))
            if effect > _SPLIT_DEVIATIONS * (1 / more + 1 / fewer) ** 0.5:
                effects[other] = effect
        ranked = zip(sorted(effects, key=lambda x: -effects[x]), _SPLIT_EFFECTS, strict=False)
        return [other for other, least in ranked if effects[other] > least]


class LayerData:
    """One layer's input: who was active, and when each target stayed or flipped."""

    def __init__(self, observations: Observations, name: str) -> None:
        dynamics, series = observations.dynamics, observations.series
        self.observations = observations
        self.name = name
        self.state = dynamics.layers[name]
        self.split_by = tuple(observations.splitting_states(self.state))
        self.conditions = _combinations(dynamics, self.split_by)
        self.table = tuple(entry_channel(dynamics, self.state, given) for given in self.conditions)
        # The last channel sets the scale of the paper's scores.
        self.channels = tuple(channel.rate for channel in self.table)
        self.nodes = len(series.nodes)
        self.steps = series.steps
        senders = series.bits[dynamics.states[self.state].by or self.state]
        self.sources, self.missing = senders.active, senders.missing
        self.transitions = series.transitions

    def outcomes(self, start: int, stop: int) -> Bits:
        """uint64[target, channel, (stayed, flipped), word], over observed transitions."""
        return self.observations.outcomes(self.table, slice(start, stop))

    def outcomes_of(self, targets: NDArray[np.int64], persistence: bool = False) -> Bits:
        """The same for any `targets`; with `persistence`, that is one more channel."""
        own = self.observations.outcomes(self.table, targets)
        return np.concatenate([own, self._persistence(targets)], 1) if persistence else own

    def _persistence(self, targets: NDArray[np.int64]) -> Bits:
        """uint64[target, 1, (decayed, stayed active), word]; zeros if the state never decays."""
        dynamics = self.observations.dynamics
        if dynamics.states[self.state].decay is None:
            return aligned_zeros((len(targets), 1, 2, len(self.transitions)))
        decay = decay_channel(dynamics, self.state)
        swapped = Channel(decay.rate, stayed=decay.flipped, flipped=decay.stayed)
        return self.observations.outcomes((swapped,), targets)

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """int64[target, channel, (stayed, flipped)]."""
        return self.observations.counts(self.table)

    @cached_property
    def activity(self) -> NDArray[np.float64]:
        """For each source, the share of its observed steps in which it was active."""
        observed = self.steps - (0 if self.missing is None else count_bits(self.missing))
        return count_bits(self.sources) / np.maximum(observed, 1)

    @cached_property
    def tiles(self) -> Bits:
        """The sources with a row per step (see `step_major`). The last row is all zeros."""
        from fastrecon.kernels.transpose import step_major

        tiles = step_major(self.sources)
        tiles[:, -1] = 0  # Padding or the final step: no transition starts there.
        return tiles
