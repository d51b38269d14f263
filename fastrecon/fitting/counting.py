"""A state's transitions on a known network, boiled down to counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers, Mask, Singles, sums_by
from fastrecon.channels import Channel, Observations
from fastrecon.fitting.linked import LinkedModel
from fastrecon.kernels.bits import Bits

OFF, ON, UNOBSERVED = range(3)
# By code, the share of the exposure during which a state was on. Only delays give the later codes.
_PARTS = 8
SHARES = np.array([0, 1, 0, *np.arange(1, _PARTS) / _PARTS])
_CODES = np.array([OFF, *range(UNOBSERVED + 1, len(SHARES)), ON], np.uint8)
# With more other states than this, all those codes would not fit one key.
_MOST_IN_PARTS = 10

# A chunk of targets unpacks about this many cells, of its own and of its neighbours.
_CHUNK_CELLS = 1 << 20
# Exposures and bases are put in classes, this many to a factor of e, and so many in all.
_CLASSES_PER_E, _CLASSES = 5, 40
_OLDEST = 64

Digits = NDArray[np.unsignedinteger]


class Counts(NamedTuple):
    """One row for each node and situation that occurred.

    base: [row], the intensity that needs no link, up to a factor.
    given: [other state, row], the node's own other states, as codes of `SHARES`.
    neighbours: [(OFF, ON, UNOBSERVED), row], how many are so. A decay has one that is ON.
    """

    node: Integers
    base: Floats
    given: Integers
    neighbours: Floats
    stayed: Integers
    flipped: Integers

    def where(self, chosen: Mask) -> "Counts":
        """Some of the rows."""
        return Counts._make(column[..., chosen] for column in self)

    def told_by(self, kept: Sequence[int] | Integers) -> "Counts":
        """With only some of the other states."""
        return self._replace(given=self.given[list(kept)])


class _Chunk(NamedTuple):
    """Some targets' cells, each described by a few small whole numbers."""

    rows: slice
    digits: list[Digits]  # [target, step]: stayed, flipped, the other states, and then the rest
    degrees: Floats  # [target]
    classes: list[Floats]  # the values of the exposure's classes and the base's, if they have any

    def counts(
        self, target: Integers, digits: np.ndarray, others: int, outcomes: Sequence[np.ndarray]
    ) -> Counts:
        """From each row's digits other than the outcomes."""
        neighbours, base, rest = np.zeros((3, len(target))), np.ones(len(target)), digits[others:]
        if self.classes:
            neighbours[ON], base = (x[digit] for x, digit in zip(self.classes, rest, strict=True))
        else:
            neighbours[ON : ON + len(rest)] = rest
        neighbours[OFF] = np.maximum(self.degrees[target] - neighbours.sum(axis=0), 0)
        node = self.rows.start + target * self.rows.step
        return Counts(node, base, digits[:others], neighbours, *outcomes)


@dataclass(frozen=True)
class Transitions:
    """The transitions in a channel of a `state`, at some of the nodes, the `targets`.

    incoming: weights[target, source]. A decay has none.
    linked: the model, unless it is the paper's, for which the active neighbours are counted.
    """

    observations: Observations
    state: str
    channel: Channel
    targets: range
    incoming: csr_array | None = None
    linked: LinkedModel | None = None

    def _chunks(self, others: Sequence[str]) -> Iterator[_Chunk]:
        series, targets = self.observations.series, self.targets
        incoming = csr_array((len(series.nodes),) * 2) if self.incoming is None else self.incoming
        sizes = np.cumsum(np.diff(incoming.indptr)[targets] + 1)
        _, firsts = np.unique(sizes * series.steps // _CHUNK_CELLS, return_index=True)
        for first, stop in zip(firsts, [*firsts[1:], len(targets)], strict=True):
            rows = slice(targets[first], targets[stop - 1] + 1, targets.step)
            outcomes, links = self.observations.outcomes((self.channel,), rows), incoming[rows]
            digits = [self._cells(outcomes[:, 0, each]) for each in range(2)]
            classes: list[Floats] = []
            digits += self._given(others, rows, links)
            if self.linked:
                for values in self.linked.exposures(np.array(targets[first:stop])):
                    digit, means = _classified(values, (digits[0] | digits[1]) > 0)
                    digits, classes = [*digits, digit], [*classes, means]
            else:
                digits += self._neighbours(links)
            yield _Chunk(rows, digits, links.sum(axis=1), classes)

    def _cells(self, bits: Bits) -> Digits:
        octets, steps = np.ascontiguousarray(bits).view(np.uint8), self.observations.series.steps
        return np.unpackbits(octets, axis=-1, count=steps, bitorder="little")

    def _given(self, others: Sequence[str], rows: slice, links: csr_array) -> Iterator[Digits]:
        """[target, step]: each other state, as it was when the node was exposed."""
        series = self.observations.series
        delays = self.linked.model.lags.delays() if self.linked and others else np.zeros(0)
        if is_delayed := len(delays) > 2:
            delays = np.append(delays[:2].sum(), delays[2 : series.steps])
            active = self._neighbours(links)[0] + np.float32(0.01)
            whole, parts = _delayed(active, delays), _PARTS if len(others) <= _MOST_IN_PARTS else 1
        for other in others:
            on, *gaps = (self._cells(bits[rows]) for bits in series.bits[other].planes())
            if not is_delayed:
                yield on + UNOBSERVED * gaps[0] if gaps else on
                continue
            unseen = _delayed(active * gaps[0], delays) if gaps else np.float32(0)
            share = (_delayed(active * on, delays) / np.maximum(whole - unseen, 1e-9)).clip(max=1)
            codes = _CODES[np.rint(share * parts).astype(np.uint8) * (_PARTS // parts)]
            yield np.where(unseen > whole / 2, np.uint8(UNOBSERVED), codes)

    def _neighbours(self, links: csr_array) -> list[Digits]:
        """[target, step]: how many of its sources are active; and if any cell is, unobserved."""
        series = self.observations.series
        if self.incoming is None:
            return [np.ones((links.shape[0], series.steps), np.uint8)]
        sources, columns = np.unique(links.indices, return_inverse=True)
        ones = np.ones(links.nnz, np.min_scalar_type(np.diff(links.indptr).max()))
        links = csr_array((ones, columns, links.indptr), shape=(links.shape[0], len(sources)))
        senders = series.bits[self.observations.dynamics.states[self.state].by or self.state]
        return [links @ self._cells(bits[sources]) for bits in senders.planes()]

    def count(self, others: Sequence[str]) -> Counts:
        """The outcomes by the nodes' `others` states, their neighbours and their base."""
        parts = []
        for chunk in self._chunks(others):
            target, digits, *outcomes = _tabulate(chunk.digits)
            parts.append(chunk.counts(target, digits, len(others), outcomes))
        return Counts._make(map(np.hstack, zip(*parts, strict=True)))

    def one_by_one(self, others: Sequence[str], most: int) -> tuple[Counts, Integers, Integers]:
        """A row for each transition; its step; and for how long the node had been as it was.

        If there would be more rows than `most`, they come from evenly spaced steps.
        """
        series, parts = self.observations.series, []
        exposed = self.observations.counts((self.channel,))[self.targets].sum()
        stride, steps = max(1, -(-exposed // most)), np.arange(series.steps, dtype=np.int32)
        for chunk in self._chunks(others):
            stayed, flipped, *digits = (each[:, ::stride] for each in chunk.digits)
            cell = np.flatnonzero((stayed | flipped).view(np.bool_))
            target, step = np.divmod(cell, stayed.shape[1])
            own = self._cells(series.bits[self.state].active[chunk.rows])
            changed = np.maximum.accumulate(steps * (own != np.roll(own, 1, axis=1)), axis=1)
            ages = np.minimum((steps - changed)[:, ::stride].take(cell), _OLDEST)
            outcomes = stayed.take(cell), flipped.take(cell)
            values = np.array([each.take(cell) for each in digits])
            parts.append((*chunk.counts(target, values, len(others), outcomes), step, ages))
        *columns, step, ages = map(np.hstack, zip(*parts, strict=True))
        return Counts(*columns), step, ages.astype(np.int64)


def _delayed(values: np.ndarray, shares: Floats) -> Singles:
    """Each row, spread over later steps."""
    spread = np.zeros_like(values)
    for shift in np.flatnonzero(shares):
        spread[:, shift:] += np.float32(shares[shift]) * values[:, : values.shape[1] - shift]
    return spread


def _classified(values: Singles, exposed: Mask) -> tuple[Digits, Floats]:
    """A class for each cell, by its logarithm; and each class's mean over the exposed cells."""
    values = values * exposed
    with np.errstate(divide="ignore"):
        below = np.log(values / (values.max() + np.float32(1e-30))) * -_CLASSES_PER_E
    digit = np.minimum(below, _CLASSES).astype(np.uint8)
    cells = np.bincount(digit[exposed], minlength=_CLASSES + 1)
    return digit, sums_by(digit[exposed], values[exposed], _CLASSES + 1) / np.maximum(cells, 1)


def _tabulate(digits: Sequence[Digits]) -> tuple[Integers, ...]:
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
