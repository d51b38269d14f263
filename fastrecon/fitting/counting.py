"""A state's transitions on a known network, boiled down to counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.channels import Channel, Observations
from fastrecon.kernels.bits import Bits, count_bits, next_step, pack

Integers = NDArray[np.int64]

OFF, ON, UNOBSERVED = range(3)

# A chunk of targets unpacks about this many cells, of its own and of its neighbours.
_CHUNK_CELLS = 1 << 20
# Strata part the steps at these quantiles of the recent flips, in which each step back weighs less.
_STRATUM_ENDS, _RECENT_WEIGHTS = (0.3, 0.5, 0.65, 0.8, 0.92), 0.6 ** np.arange(6)


class Counts(NamedTuple):
    """One row for each node and situation that occurred.

    stratum: int64[row], that of the steps.
    given: int64[other state, row], the node's own other states: OFF, ON or UNOBSERVED.
    neighbours: int64[(OFF, ON, UNOBSERVED), row], how many are so.
    """

    node: Integers
    stratum: Integers
    given: Integers
    neighbours: Integers
    stayed: Integers
    flipped: Integers

    def where(self, chosen: NDArray[np.bool_] | Integers) -> "Counts":
        """Some of the rows."""
        return Counts._make(column[..., chosen] for column in self)

    def merged(self, kept: Sequence[int]) -> "Counts":
        """The same counts, told apart by only some of the other states."""
        counts, key = self._replace(given=self.given[list(kept)]), self.node
        for column in (self.stratum, *counts.given, *self.neighbours[ON:]):
            key = key * (int(column.max(initial=0)) + 1) + column
        _, first, row = np.unique(key, return_index=True, return_inverse=True)
        stayed, flipped = (np.bincount(row, each).astype(np.int64) for each in self[-2:])
        return counts.where(first)._replace(stayed=stayed, flipped=flipped)


@dataclass(frozen=True)
class Transitions:
    """A channel's transitions at some of the nodes, the `targets`.

    source, incoming: the neighbours' state, and bool[target, source]. A decay needs neither.
    lag: each outcome is paired with the states of so many steps before.
    """

    observations: Observations
    channel: Channel
    targets: range
    source: str | None = None
    incoming: csr_array | None = None
    lag: int = 1

    def _chunks(self) -> Iterator[tuple[slice, Bits, csr_array]]:
        """Some targets' rows, their outcomes as uint64[target, 2, word], and their links."""
        series, targets = self.observations.series, self.targets
        incoming = csr_array((len(series.nodes),) * 2) if self.incoming is None else self.incoming
        sizes = np.cumsum(np.diff(incoming.indptr)[targets] + 1)
        _, firsts = np.unique(sizes * series.steps // _CHUNK_CELLS, return_index=True)
        for first, stop in zip(firsts, [*firsts[1:], len(targets)], strict=True):
            rows = slice(targets[first], targets[stop - 1] + 1, targets.step)
            outcomes = self.observations.outcomes((self.channel,), rows)[:, 0]
            stayed = outcomes[:, :1]
            for _ in range(1, self.lag):
                outcomes = next_step(outcomes) & stayed
            yield rows, outcomes, incoming[rows]

    def _cells(self, bits: Bits) -> NDArray[np.uint8]:
        octets, steps = np.ascontiguousarray(bits).view(np.uint8), self.observations.series.steps
        return np.unpackbits(octets, axis=-1, count=steps, bitorder="little")

    def _neighbours(self, links: csr_array) -> list[NDArray[np.unsignedinteger]]:
        """[target, step]: how many of its sources are active; and if any cell is, unobserved."""
        if self.source is None:
            return []
        sources, columns = np.unique(links.indices, return_inverse=True)
        ones = np.ones(links.nnz, np.min_scalar_type(np.diff(links.indptr).max()))
        links = csr_array((ones, columns, links.indptr), shape=(links.shape[0], len(sources)))
        planes = self.observations.series.bits[self.source].planes()
        return [links @ self._cells(bits[sources]) for bits in planes]

    def strata(self) -> NDArray[np.uint8]:
        """For each step, a grade of how often nodes flipped just before it.

        That follows a season or any other shared drive, and uses nothing of the step's outcome.
        """
        chunks = (self._cells(outcomes) for _, outcomes, _ in self._chunks())
        totals = np.sum([cells.sum(axis=0, dtype=np.int32) for cells in chunks], axis=0)
        recent = np.zeros(totals.shape)
        for back, weight in enumerate(_RECENT_WEIGHTS, start=self.lag):
            recent[:, back:] += weight * totals[:, :-back]
        share = recent[1] / (recent.sum(axis=0) + 1)
        return np.searchsorted(np.quantile(share, _STRATUM_ENDS), share).astype(np.uint8)

    def count(self, others: Sequence[str], strata: NDArray[np.uint8] | None = None) -> Counts:
        """The outcomes by the nodes' `others` states, their neighbours and the steps' strata."""
        series, parts = self.observations.series, []
        strata = np.zeros(1, np.uint8) if strata is None else strata
        for rows, outcomes, links in self._chunks():
            digits = [self._cells(outcomes[:, 0]), self._cells(outcomes[:, 1]), strata]
            for other in others:
                on, *gaps = (self._cells(bits[rows]) for bits in series.bits[other].planes())
                digits.append(on + UNOBSERVED * gaps[0] if gaps else on)
            target, values, stayed, flipped = _tabulate([*digits, *self._neighbours(links)])
            neighbours = np.zeros((3, len(target)), np.int64)
            neighbours[ON : len(values) - len(others)] = values[1 + len(others) :]
            neighbours[OFF] = np.diff(links.indptr)[target] - neighbours.sum(axis=0)
            node, given = rows.start + target * rows.step, values[1 : 1 + len(others)]
            parts.append((node, values[0], given, neighbours, stayed, flipped))
        return Counts._make(map(np.hstack, zip(*parts, strict=True)))

    def count_lone_sources(self) -> Integers:
        """int64[link, (stayed, flipped)], over the steps at which no other neighbour was active."""
        senders, parts = self.observations.series.bits[self.source or ""].active, []
        for _, outcomes, links in self._chunks():
            alone = pack(np.transpose(sum(self._neighbours(links))) == 1)[:, np.newaxis]
            by_link = (outcomes & alone).repeat(np.diff(links.indptr), axis=0)
            parts.append(count_bits(by_link & senders[links.indices, np.newaxis]))
        return np.concatenate(parts)


def _tabulate(digits: Sequence[NDArray[np.unsignedinteger]]) -> tuple[Integers, ...]:
    """Count the cells [target, step] by their digits, of which the first two are the outcomes.

    It gives the target, int64[other digit, row] and the two counts. Only situations that occur
    get a row, so the cost does not double with each further state.
    """
    bases = [2, 2, *(int(digit.max()) + 1 for digit in digits[2:])]
    size, targets = int(np.prod(bases)), len(digits[0])
    key = np.zeros(digits[0].shape, np.min_scalar_type(size))
    for base, digit in zip(bases[::-1], digits[::-1], strict=True):
        key *= base
        key += digit
    if size <= key.shape[1]:
        tally = np.concatenate([np.bincount(row, minlength=size) for row in key])
        keys = np.flatnonzero(tally)
        tally = tally[keys]
    else:
        offsets = np.arange(targets)[:, np.newaxis] * size
        keys, tally = np.unique(key.astype(np.int64) + offsets, return_counts=True)
    keys, tally = keys[keys & 3 > 0], tally[keys & 3 > 0]
    situations, row = np.unique(keys >> 2, return_inverse=True)
    sums = (np.bincount(row, tally * (keys & bit > 0)).astype(np.int64) for bit in (1, 2))
    *values, target = np.unravel_index(situations, [*bases[2:], targets], order="F")
    return target, np.array(values), *sums
