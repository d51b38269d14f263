"""A link's exposure x = g ∗ y at its target's rows, and the sum of gain × x over the linear steps.

Through one box, a spell of the source adds a constant to a few spans of steps. Both results then
follow from running sums, at the two ends of each span. So a link costs as much as its source has
spells and its target has rows, however many steps lie between them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers, Mask, Singles, as_given, starts_from
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.record import refer
from fastrecon.model.data import Batch
from fastrecon.model.lags import TYPICAL, Lags, LagTable
from fastrecon.model.signals import Signals, Spells, list_spells, make_spells


class Neighbours(NamedTuple):
    """Target i of a batch has the links from starts[i] to starts[i + 1]."""

    starts: Integers
    source: Integers
    weight: Floats  # in typical links
    lag: Integers  # its kernel in a `LagTable`

    @classmethod
    def one_each(cls, source: Integers) -> "Neighbours":
        """A typical link for each target."""
        count = len(source)
        return cls(np.arange(count + 1), source, np.ones(count), np.full(count, TYPICAL))

    @classmethod
    def none(cls, targets: int) -> "Neighbours":
        return cls.one_each(np.zeros(0, np.int64))._replace(starts=np.zeros(targets + 1, np.int64))

    @property
    def owner(self) -> Integers:
        """[link]: its target's place in the batch."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def _at(self, starts: Integers, links: slice | Mask) -> "Neighbours":
        return Neighbours(starts, self.source[links], self.weight[links], self.lag[links])

    def of_targets(self, first: int, stop: int) -> "Neighbours":
        starts = self.starts[first : stop + 1]
        return self._at(starts - starts[0], slice(starts[0], starts[-1]))

    def where(self, chosen: Mask) -> "Neighbours":
        return self._at(starts_from(chosen)[self.starts], chosen)

    def through_each(self, kernels: Integers) -> "Neighbours":
        """Every link once for each of these kernels."""
        count, lag = len(kernels), np.tile(kernels, len(self.source))
        return Neighbours(
            self.starts * count, self.source.repeat(count), self.weight.repeat(count), lag
        )


class Exposer(NamedTuple):
    """A batch, and working memory for one of its targets."""

    signals: Signals
    lags: LagTable
    starts: Integers  # [segment + 1]
    step: Integers  # [row]
    weights: Singles  # [target, bin]: of each step in the sum; 0 unless it is linear
    channel: NDArray[np.uint8]  # [target, bin]
    shift: int
    spells: Spells
    running: Floats  # [channel, bin + 2]: the summed weight of the steps before a bin
    rank: NDArray[np.int32]  # [channel, bin + 2]: the channel's rows before a bin
    changes: Floats  # [row + 1]: of the exposure, from one row to the next


def make_exposer(batch: Batch, weights: Singles, signals: Signals, lags: Lags) -> Exposer:
    shape = batch.channels, batch.data.grid.bins + 2
    return Exposer(
        signals,
        lags.table,
        batch.starts,
        np.ascontiguousarray(batch.step),
        as_given(weights, np.float32),
        batch.channel,
        batch.data.grid.shift,
        make_spells(signals.room),
        np.empty(shape),
        np.empty(shape, np.int32),
        np.zeros(int(np.diff(batch.starts).max()) + 1),
    )


@subroutine
def open_target(work: Exposer, target: int) -> None:
    """Fill the running sums."""
    weights, channels, steps = work.weights[target], work.channel[target], work.step
    count, width = len(work.running), float(1 << work.shift)
    for channel in range(count):
        running, rank, total = work.running[channel], work.rank[channel], 0.0
        for index in range(len(weights)):
            running[index] = total
            total += width * (weights[index] if channels[index] == channel else 0.0)
        running[len(weights)] = running[len(weights) + 1] = total
        for index in range(len(rank)):
            rank[index] = 0
        segment = target * count + channel
        for row in range(work.starts[segment], work.starts[segment + 1]):
            rank[(steps[row] >> work.shift) + 1] += 1
        rows = np.int32(0)
        for index in range(len(rank)):
            rows = rank[index] = np.int32(rows + rank[index])


@inlined
def _spans(spells: Spells, spell: int, low: int, high: int, onset: bool) -> tuple[int, int, int]:
    """The spell acts on spans of one length, each a step after the last: (first, length, spans)."""
    begin, end = spells.begin[spell], spells.end[spell]
    if onset:
        return begin + low, max(min(high, end - begin + 1) - low, 0), 1
    return max(begin + low, 0), max(end - begin, high - low), min(end - begin, high - low)


@inlined
def _box_height(lags: LagTable, box: int) -> float:
    return lags.share[box] / (1 if lags.onset[box] else lags.high[box] - lags.low[box])


@inlined
def _before(running: Floats, rank: Any, steps: Integers, shift: int, at: int) -> tuple[float, Any]:
    """The summed weight, and the rows, before a step."""
    index = np.uint64(at >> shift)  # Unsigned, so that Numba does not test for negative indices.
    total, rows = running[index], np.int64(rank[index])
    if shift:
        within = (at & ((1 << shift) - 1)) * (1 / (1 << shift))
        total += within * (running[index + np.uint64(1)] - total)
        while rows < len(steps) and steps[rows] < at:
            rows += 1
    return total, rows


@subroutine
def expose(work: Exposer, target: int, count: int, kernel: int, into: Singles, sums: Any) -> None:
    """For the `count` spells that are listed: x into[row of the target], and sums[channel]."""
    spells, lags, changes, shift = work.spells, work.lags, work.changes, work.shift
    channels, done = len(work.running), 0
    for channel in range(channels):
        segment = target * channels + channel
        steps = work.step[work.starts[segment] : work.starts[segment + 1]]
        running, rank, total = work.running[channel], work.rank[channel], 0.0
        for box in range(lags.starts[kernel], lags.starts[kernel + 1]):
            low, high, onset = lags.low[box], lags.high[box], lags.onset[box]
            height = _box_height(lags, box)
            for spell in range(count):
                first, length, spans = _spans(spells, spell, low, high, onset)
                limit, amount = spells.limit[spell], height * spells.value[spell]
                for begin in range(first, min(first + spans, limit)):
                    before, row = _before(running, rank, steps, shift, begin)
                    after, stop = _before(running, rank, steps, shift, min(begin + length, limit))
                    total += amount * (after - before)
                    changes[np.uint64(row)] += amount
                    changes[np.uint64(stop)] -= amount
        level, own = 0.0, into[done:]
        for row in range(len(steps)):
            level += changes[row]
            own[row], changes[row] = max(level, 0.0), 0.0
        changes[len(steps)], sums[channel], done = 0.0, total, done + len(steps)


@kernel(_nrt=False)
def _expose_links(
    given: Exposer, links: Neighbours, places: Integers, one: Singles, into: Singles, sums: Floats
) -> None:
    work, channels, listed, count = refer(given), sums.shape[1], -1, 0
    for target in range(len(links.starts) - 1):
        rows = work.starts[(target + 1) * channels] - work.starts[target * channels]
        if links.starts[target + 1] > links.starts[target]:
            open_target(work, target)
        for link in range(links.starts[target], links.starts[target + 1]):
            if links.source[link] != listed:
                listed = links.source[link]
                count = list_spells(work.signals, listed, work.spells)
            expose(work, target, count, links.lag[link], one, sums[link])
            weight, own = np.float32(links.weight[link]), into[places[link] :]
            for row in range(rows):
                own[row] += weight * one[row]
            for channel in range(channels):
                sums[link, channel] *= links.weight[link]


def typed_links(links: Neighbours) -> Neighbours:
    starts, source, lag = (as_given(x, np.int64) for x in (links.starts, links.source, links.lag))
    return Neighbours(starts, source, as_given(links.weight, np.float64), lag)


def expose_links(
    work: Exposer, links: Neighbours, places: Integers, size: int
) -> tuple[Singles, Floats]:
    """weight × x of each link, and its sums[link, channel].

    A link's rows are added to an array of that `size`, from places[link] on.
    """
    channels = len(work.running)
    into, sums = np.zeros(size, np.float32), np.zeros((len(places), channels))
    if len(places):
        one = np.empty(channels * len(work.changes), np.float32)
        _expose_links(work, typed_links(links), np.array(places, np.int64), one, into, sums)
    return into, sums


@inlined
def _add_from(changes: Floats, shift: int, step: int, amount: float) -> None:
    """Raise the bins' means by an amount from that step on."""
    index = np.uint64(step >> shift)
    if shift:
        late = amount * (step & ((1 << shift) - 1)) * (1 / (1 << shift))
        changes[index + np.uint64(1)] += late
        amount -= late
    changes[index] += amount


@kernel(_nrt=False)
def _expose_bins(given: Exposer, links: Neighbours, into: Singles) -> None:
    work = refer(given)
    spells, lags, shift, changes = work.spells, work.lags, work.shift, work.running[0]
    for target in range(len(into)):
        for index in range(len(changes)):
            changes[index] = 0.0
        for link in range(links.starts[target], links.starts[target + 1]):
            count = list_spells(work.signals, links.source[link], spells)
            for box in range(lags.starts[links.lag[link]], lags.starts[links.lag[link] + 1]):
                low, high, onset = lags.low[box], lags.high[box], lags.onset[box]
                height = links.weight[link] * _box_height(lags, box)
                for spell in range(count):
                    first, length, spans = _spans(spells, spell, low, high, onset)
                    limit, amount = spells.limit[spell], height * spells.value[spell]
                    for begin in range(first, min(first + spans, limit)):
                        _add_from(changes, shift, begin, amount)
                        _add_from(changes, shift, min(begin + length, limit), -amount)
        level, own = 0.0, into[target]
        for index in range(len(own)):
            level += changes[index]
            own[index] = max(level, 0.0)


def expose_bins(work: Exposer, links: Neighbours) -> Singles:
    """[target, bin]: the mean of Σ weight × x over each bin."""
    into = np.zeros(work.weights.shape, np.float32)
    if len(links.source):
        _expose_bins(work, typed_links(links), into)
        width, steps = 1 << work.shift, work.signals.first_rows[-1]
        into[:, -1] *= width / ((steps - 1) % width + 1)  # The last bin may be cut short.
    return into
