"""A state's transitions on a known network, boiled down to counts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.channels import Channel, Observations
from fastrecon.kernels.bits import Bits, count_bits, pack

Integers = NDArray[np.int64]

# A chunk of targets unpacks about this many cells, of its own and of its neighbours.
_CHUNK_CELLS = 1 << 20

OFF, ON, UNOBSERVED = range(3)


class Counts(NamedTuple):
    """One row for each node and situation that occurred.

    given: int64[other state, row], the node's own other states: OFF, ON or UNOBSERVED.
    neighbours: int64[(OFF, ON, UNOBSERVED), row], how many are so.
    """

    node: Integers
    given: Integers
    neighbours: Integers
    stayed: Integers
    flipped: Integers

    def where(self, chosen: NDArray[np.bool_]) -> "Counts":
        """Some of the rows."""
        return self._make(column[..., chosen] for column in self)

    def merged(self, kept: Sequence[int]) -> "Counts":
        """The same counts, told apart by only some of the other states."""
        given = self.given[list(kept)]
        key = self.node
        for column in (*given, *self.neighbours[1:]):
            key = key * (int(column.max(initial=0)) + 1) + column
        _, first, row = np.unique(key, return_index=True, return_inverse=True)
        sums = (np.bincount(row, each).astype(np.int64) for each in (self.stayed, self.flipped))
        return Counts(self.node[first], given[:, first], self.neighbours[:, first], *sums)


def _cells(bits: Bits, steps: int) -> NDArray[np.uint8]:
    octets = np.ascontiguousarray(bits).view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=steps, bitorder="little")


def _neighbours_in(incoming: csr_array, bits: Bits, steps: int) -> NDArray[np.unsignedinteger]:
    """[target, step]: how many of a target's sources have their bit set."""
    sources, columns = np.unique(incoming.indices, return_inverse=True)
    ones = np.ones(incoming.nnz, np.min_scalar_type(np.diff(incoming.indptr).max()))
    links = csr_array((ones, columns, incoming.indptr), shape=(incoming.shape[0], len(sources)))
    return links @ _cells(bits[sources], steps)


def _chunks(targets: range, incoming: csr_array, steps: int) -> Iterator[slice]:
    rows = np.cumsum(np.diff(incoming.indptr)[targets] + 1)
    _, firsts = np.unique(rows * steps // _CHUNK_CELLS, return_index=True)
    for first, stop in zip(firsts, [*firsts[1:], len(targets)], strict=True):
        yield slice(targets[first], targets[stop - 1] + 1, targets.step)


def count_situations(
    observations: Observations,
    channel: Channel,
    others: Sequence[str],
    targets: range,
    source: str | None = None,
    incoming: csr_array | None = None,
) -> Counts:
    """A channel's outcomes by the `others` states, and by the neighbours in the `source` state.

    incoming: bool[target, source]. Without it, no node has neighbours.
    """
    series, parts = observations.series, []
    if incoming is None:
        incoming = csr_array((len(series.nodes),) * 2, dtype=np.bool_)
    for rows in _chunks(targets, incoming, series.steps):
        outcomes = observations.outcomes((channel,), rows)[:, 0]
        digits = [(2, _cells(outcomes[:, outcome], series.steps)) for outcome in (0, 1)]
        for other in others:
            on, *gaps = (_cells(bits[rows], series.steps) for bits in series.bits[other].planes())
            digits.append((3, on + UNOBSERVED * gaps[0]) if gaps else (2, on))
        for bits in series.bits[source].planes() if source else ():
            levels = _neighbours_in(incoming[rows], bits, series.steps)
            digits.append((int(levels.max()) + 1, levels))
        parts.append(_tabulate(digits, len(others), np.array(range(rows.stop)[rows])))
    node, given, levels, stayed, flipped = map(np.hstack, zip(*parts, strict=True))
    inactive = np.diff(incoming.indptr)[node] - levels.sum(axis=0)
    return Counts(node, given, np.vstack([inactive, levels]), stayed, flipped)


def _tabulate(
    digits: list[tuple[int, NDArray[np.unsignedinteger]]], others: int, nodes: Integers
) -> tuple[NDArray[np.generic], ...]:
    """Count the cells by their digits (base, [node, step]), of which two are the outcomes.

    Only situations that occur get a row, so the cost does not double with each further state.
    """
    bases = [len(nodes), *(base for base, _ in reversed(digits))]
    size = int(np.prod(bases))
    key = np.zeros(digits[0][1].shape, np.min_scalar_type(size // len(nodes)))
    for base, digit in reversed(digits):
        key *= base
        key += digit
    offsets = np.arange(len(nodes))[:, np.newaxis] * (size // len(nodes))
    if size <= key.size:
        tally = np.concatenate([np.bincount(row, minlength=size // len(nodes)) for row in key])
        keys = np.flatnonzero(tally)
        tally = tally[keys]
    else:
        keys, tally = np.unique(key.astype(np.int64) + offsets, return_counts=True)
    keys, tally = keys[keys & 3 > 0], tally[keys & 3 > 0]
    situations, row = np.unique(keys >> 2, return_inverse=True)
    sums = (np.bincount(row, tally * (keys & bit > 0)).astype(np.int64) for bit in (1, 2))
    node, *rest = np.unravel_index(situations, bases[:-2])
    values = np.zeros((others + 2, len(node)), np.int64)
    values[: len(rest)] = np.reshape(rest[::-1], (len(rest), len(node)))
    return nodes[node], values[:others], values[others:], *sums


def count_lone_sources(
    observations: Observations, channel: Channel, targets: range, source: str, incoming: csr_array
) -> Integers:
    """int64[link, (stayed, flipped)], over the steps at which no other neighbour was active."""
    series, parts = observations.series, []
    senders = series.bits[source]
    for rows in _chunks(targets, incoming, series.steps):
        links = incoming[rows]
        levels = sum(_neighbours_in(links, bits, series.steps) for bits in senders.planes())
        alone = pack(np.transpose(levels) == 1)[:, np.newaxis]
        outcomes = (observations.outcomes((channel,), rows)[:, 0] & alone).repeat(
            np.diff(links.indptr), axis=0
        )
        parts.append(count_bits(outcomes & senders.active[links.indices, np.newaxis]))
    return np.concatenate(parts)
