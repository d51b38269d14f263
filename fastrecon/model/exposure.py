"""A link's exposure x = g ∗ y at its target's rows, and the sum of gain × x over the linear steps.

Through one box, a spell of the source adds a constant to a few spans of steps. Both results then
follow from running sums, at the two ends of each span. So a link costs as much as its source has
spells and its target has rows, however many steps lie between them.

A narrow box on packed states is quicker lag by lag: the delayed bits choose 64 steps at a time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers, Singles, as_given
from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.masked import add_where, sum_where
from fastrecon.kernels.record import refer
from fastrecon.model.batch import Batch
from fastrecon.model.lags import Lags, LagTable
from fastrecon.model.neighbours import Neighbours, typed_links
from fastrecon.model.signals import Signals, Spells, delay_bits, list_spells, make_spells

# Marks: the target that `running` and `rank` hold, and that `dense` holds; the source that `spells`
# holds, and their number.
_RUNNING, _DENSE, _LISTED, _SPELLS = range(4)
# The lags in a narrow box.
_NARROW = 4
# Words whose steps are summed in single precision.
_WORDS_PER_SUM = 128


class Exposer(NamedTuple):
    """A batch, and working memory for one of its targets, which is filled when first needed."""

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
    delayed: Bits  # [word]
    dense: Singles  # [channel, step]: its weights, padded as the bits are
    marks: Integers


def make_exposer(batch: Batch, weights: Singles, signals: Signals, lags: Lags) -> Exposer:
    shape, words = (batch.channels, batch.data.grid.bins + 2), signals.active.shape[1]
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
        np.zeros(batch.most_rows + 1),
        np.empty(words, np.uint64),
        aligned_zeros((batch.channels, words * WORD_BITS // 2), cleared=False).view(np.float32),
        np.full(4, -1),
    )


@inlined
def _is_narrow(work: Exposer, box: int) -> bool:
    """Whether to go by bits. Delaying them visits every stretch, so those must be few."""
    low, high = work.lags.low[box], work.lags.high[box]
    has_long_stretches = len(work.signals.first_rows) <= len(work.delayed)
    return has_long_stretches and not work.lags.onset[box] and low >= 0 and high - low <= _NARROW


@inlined
def _spells_of(work: Exposer, source: int) -> int:
    """List them, and say how many there are."""
    if work.marks[_LISTED] != source:
        work.marks[_SPELLS] = list_spells(work.signals, source, work.spells)
        work.marks[_LISTED] = source
    return work.marks[_SPELLS]


@subroutine
def _fill_running(work: Exposer, target: int) -> None:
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
    work.marks[_RUNNING] = target


@subroutine
def _fill_dense(work: Exposer, target: int) -> None:
    weights, channels = work.weights[target], work.channel[target]
    for channel in range(len(work.dense)):
        own, padding = work.dense[channel], work.dense[channel][len(weights) :]
        for step in range(len(weights)):
            own[step] = weights[step] * np.float32(channels[step] == channel)
        for step in range(len(padding)):
            padding[step] = 0
    work.marks[_DENSE] = target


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
def _expose_by_bits(
    work: Exposer, target: int, source: int, box: int, into: Singles, sums: Floats
) -> None:
    lags, bits, channels = work.lags, work.delayed, len(work.dense)
    steps = work.step[work.starts[target * channels] : work.starts[(target + 1) * channels]]
    if work.marks[_DENSE] != target:
        _fill_dense(work, target)
    for plane in range(2 if len(work.signals.missing) else 1):
        for lag in range(lags.low[box], lags.high[box]):
            amount = _box_height(lags, box) * delay_bits(work.signals, source, plane, lag, bits)
            for row in range(len(steps)):
                step = np.uint64(steps[row])
                is_set = bits[step >> np.uint64(6)] >> (step & np.uint64(63)) & np.uint64(1)
                into[row] += np.float32(amount) * np.float32(np.int32(is_set))
            for channel in range(channels):
                for first in range(0, len(bits), _WORDS_PER_SUM):
                    stop = min(first + _WORDS_PER_SUM, len(bits))
                    sums[channel] += amount * sum_where(bits, work.dense[channel], first, stop)


@subroutine
def _expose_by_spells(
    work: Exposer, target: int, source: int, kernel: int, into: Singles, sums: Floats
) -> None:
    """For all of the kernel's boxes that are not narrow."""
    spells, lags, changes, shift = work.spells, work.lags, work.changes, work.shift
    channels, count, done = len(work.running), _spells_of(work, source), 0
    if work.marks[_RUNNING] != target:
        _fill_running(work, target)
    for channel in range(channels):
        segment = target * channels + channel
        steps = work.step[work.starts[segment] : work.starts[segment + 1]]
        running, rank, total = work.running[channel], work.rank[channel], 0.0
        for box in range(lags.starts[kernel], lags.starts[kernel + 1]):
            low, high, onset = lags.low[box], lags.high[box], lags.onset[box]
            height = _box_height(lags, box)
            for spell in range(0 if _is_narrow(work, box) else count):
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
            own[row], changes[row] = own[row] + max(level, 0.0), 0.0
        changes[len(steps)], done = 0.0, done + len(steps)
        sums[channel] += total


@subroutine
def expose(
    work: Exposer, target: int, source: int, kernel: int, into: Singles, sums: Floats
) -> None:
    """Fill x into[row of the target], and sums[channel]."""
    channels, has_wide_box = len(work.running), False
    for row in range(work.starts[(target + 1) * channels] - work.starts[target * channels]):
        into[row] = 0
    for channel in range(channels):
        sums[channel] = 0
    for box in range(work.lags.starts[kernel], work.lags.starts[kernel + 1]):
        if _is_narrow(work, box):
            _expose_by_bits(work, target, source, box, into, sums)
        else:
            has_wide_box = True
    if has_wide_box:
        _expose_by_spells(work, target, source, kernel, into, sums)


@kernel(_nrt=False)
def _expose_links(
    given: Exposer, links: Neighbours, places: Integers, one: Singles, into: Singles, sums: Floats
) -> None:
    work, channels = refer(given), sums.shape[1]
    for target in range(len(links.starts) - 1):
        rows = work.starts[(target + 1) * channels] - work.starts[target * channels]
        for link in range(links.starts[target], links.starts[target + 1]):
            expose(work, target, links.source[link], links.lag[link], one, sums[link])
            weight, own = np.float32(links.weight[link]), into[places[link] :]
            for row in range(rows):
                own[row] += weight * one[row]
            for channel in range(channels):
                sums[link, channel] *= links.weight[link]


def expose_links(
    work: Exposer, links: Neighbours, places: Integers, size: int
) -> tuple[Singles, Floats]:
    """weight × x of each link, and its sums[link, channel].

    A link's rows are added to an array of that `size`, from places[link] on.
    """
    channels = len(work.running)
    into, sums = np.zeros(size, np.float32), np.zeros((len(places), channels))
    if len(places):
        one = np.empty(len(work.changes), np.float32)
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


@subroutine
def _add_spells(work: Exposer, source: int, box: int, height: float, changes: Floats) -> None:
    spells, lags = work.spells, work.lags
    low, high, onset = lags.low[box], lags.high[box], lags.onset[box]
    for spell in range(_spells_of(work, source)):
        first, length, spans = _spans(spells, spell, low, high, onset)
        limit, amount = spells.limit[spell], height * spells.value[spell]
        for begin in range(first, min(first + spans, limit)):
            _add_from(changes, work.shift, begin, amount)
            _add_from(changes, work.shift, min(begin + length, limit), -amount)


@subroutine
def _add_bits(work: Exposer, source: int, box: int, height: float, by_step: Singles) -> None:
    for plane in range(2 if len(work.signals.missing) else 1):
        for lag in range(work.lags.low[box], work.lags.high[box]):
            value = delay_bits(work.signals, source, plane, lag, work.delayed)
            add_where(work.delayed, by_step, np.float32(height * value))


@kernel(_nrt=False)
def _expose_bins(given: Exposer, links: Neighbours, into: Singles) -> None:
    work = refer(given)
    lags, changes, by_step = work.lags, work.running[0], work.dense[0]
    work.marks[_RUNNING] = work.marks[_DENSE] = -1
    for target in range(len(into)):
        own, has_wide_box = into[target], False
        for step in range(len(by_step)):
            by_step[step] = 0
        for link in range(links.starts[target], links.starts[target + 1]):
            for box in range(lags.starts[links.lag[link]], lags.starts[links.lag[link] + 1]):
                height = links.weight[link] * _box_height(lags, box)
                if _is_narrow(work, box):
                    _add_bits(work, links.source[link], box, height, by_step)
                    continue
                for index in range(0 if has_wide_box else len(changes)):
                    changes[index] = 0.0
                _add_spells(work, links.source[link], box, height, changes)
                has_wide_box = True
        for step in range(min(len(own), len(by_step))):
            own[step] = by_step[step]
        level = 0.0
        for index in range(len(own) if has_wide_box else 0):
            level += changes[index]
            own[index] += max(level, 0.0)


def expose_bins(work: Exposer, links: Neighbours) -> Singles:
    """[target, bin]: the mean of Σ weight × x over each bin."""
    into = np.zeros(work.weights.shape, np.float32)
    if len(links.source):
        _expose_bins(work, typed_links(links), into)
        width, steps = 1 << work.shift, work.signals.first_rows[-1]
        into[:, -1] *= width / ((steps - 1) % width + 1)  # The last bin may be cut short.
    return into
