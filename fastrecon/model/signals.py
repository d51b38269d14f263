"""What the sources did: y in the intensity. States are packed bits, and counts are lists."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers, Singles
from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros, unpack
from fastrecon.kernels.jit import frozen, subroutine
from fastrecon.kernels.simd import trailing_zeros
from fastrecon.model.grid import Grid


class Signals(NamedTuple):
    """Either bits or lists. The other form is empty, so that one compiled kernel serves both."""

    active: Bits  # [source, word]
    missing: Bits  # [source, word], or no rows. An unobserved state counts by the source's mean.
    starts: Integers  # [source + 1]
    step: Integers  # [entry], rising within each source
    value: Singles  # [entry]
    mean: Floats  # [source], per step
    first_rows: Integers  # [stretch + 1]. No effect reaches from one stretch into the next.
    room: int  # the most spells that a source has


def packed_signals(active: Bits, missing: Bits | None, mean: Floats, grid: Grid) -> Signals:
    planes = 1 if missing is None else 2
    spells = grid.steps // 2 if planes > 1 else int(mean.max() * grid.steps)
    nothing = frozen(np.zeros(0, np.int64))
    return Signals(
        frozen(active),
        frozen(active[:0] if missing is None else missing),
        nothing,
        nothing,
        frozen(np.zeros(0, np.float32)),
        frozen(mean),
        frozen(grid.stretches.first_row),
        planes * (spells + len(grid.stretches) + 1),
    )


def listed_signals(starts: Integers, step: Integers, value: np.ndarray, grid: Grid) -> Signals:
    totals = np.diff(np.append(0, np.cumsum(value, dtype=float))[starts])
    nothing = frozen(aligned_zeros((0, 0)))
    return Signals(
        nothing,
        nothing,
        frozen(starts, np.int64),
        frozen(step, np.int64),
        frozen(value, np.float32),
        frozen(totals / grid.steps),
        frozen(grid.stretches.first_row),
        int(np.diff(starts).max()) + 1,
    )


def some_sources(signals: Signals, first: int, stop: int) -> Signals:
    """A range of the sources, as views."""
    starts = signals.starts[first : stop + 1]
    entries = slice(starts[0], starts[-1]) if len(starts) else slice(0)
    return signals._replace(
        active=signals.active[first:stop],
        missing=signals.missing[first:stop],
        starts=frozen(starts - entries.start) if len(starts) else starts,
        step=signals.step[entries],
        value=signals.value[entries],
        mean=signals.mean[first:stop],
    )


class ByTime(NamedTuple):
    """The entries of listed signals, in order of time."""

    step: Integers
    source: NDArray[np.int32]
    value: Singles

    @classmethod
    def of(cls, signals: Signals) -> "ByTime":
        order, sources = np.argsort(signals.step, kind="stable"), len(signals.mean)
        source = np.repeat(np.arange(sources, dtype=np.int32), np.diff(signals.starts))
        return cls(signals.step[order], source[order], signals.value[order])


def pooled_signal(signals: Signals, grid: Grid) -> Signals:
    """One source that does what the others do on average."""
    sources = len(signals.mean)
    if len(signals.starts):
        step, entry = np.unique(signals.step, return_inverse=True)
        total = np.bincount(entry, signals.value, len(step))
    else:
        size = max(1, (1 << 18) // grid.steps)
        chunks = (signals.active[first : first + size] for first in range(0, sources, size))
        total = sum(unpack(chunk, grid.steps).sum(axis=1) for chunk in chunks)  # type: ignore[assignment]
        total = total[step := np.flatnonzero(total)]
    return listed_signals(np.array([0, len(step)]), step, total / sources, grid)


class Spells(NamedTuple):
    """One source's signal, as spans of steps in which it is constant and not 0."""

    begin: Integers
    end: Integers
    limit: Integers  # the end of the stretch
    value: Singles


def make_spells(room: int) -> Spells:
    begin, end, limit = np.empty((3, room), np.int64)
    return Spells(begin, end, limit, np.empty(room, np.float32))


@subroutine
def _stretch_end(first_rows: Integers, step: int) -> int:
    low, high = 0, len(first_rows) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if first_rows[middle] <= step else (low, middle)
    return first_rows[low]


@subroutine
def list_spells(signals: Signals, source: int, spells: Spells) -> int:
    """Fill `spells`, and say how many there are."""
    begins, ends, limits, values = spells.begin, spells.end, spells.limit, spells.value
    first_rows, count, limit = signals.first_rows, 0, 0
    if len(signals.starts):
        for entry in range(signals.starts[source], signals.starts[source + 1]):
            step = signals.step[entry]
            if step >= limit:
                limit = _stretch_end(first_rows, step)
            begins[count], ends[count], limits[count] = step, step + 1, limit
            values[count], count = signals.value[entry], count + 1
        return count
    one, last = np.uint64(1), np.uint64(WORD_BITS - 1)
    for plane in range(2 if len(signals.missing) else 1):
        bits = signals.missing[source] if plane else signals.active[source]
        value = signals.mean[source] if plane else 1.0
        # The changes alternate between a spell's begin and its end.
        carry, begin, limit = np.uint64(0), -1, 0
        for index in range(len(bits) + 1):
            word = bits[index] if index < len(bits) else np.uint64(0)
            changes, carry = word ^ (word << one | carry), word >> last
            while changes:
                step = index * WORD_BITS + trailing_zeros(changes)
                changes &= changes - one
                if begin < 0:
                    begin = step
                    continue
                while begin < step:
                    if begin >= limit:
                        limit = _stretch_end(first_rows, begin)
                    begins[count], ends[count], limits[count] = begin, min(step, limit), limit
                    values[count], count, begin = value, count + 1, limit
                begin = -1
    return count


@subroutine
def delay_bits(signals: Signals, source: int, plane: int, lag: int, into: Bits) -> float:
    """A source's active (plane 0) or unobserved steps, `lag` steps later within their stretches.

    Returns what a bit is worth.
    """
    bits = signals.missing[source] if plane else signals.active[source]
    words, one = min(lag // WORD_BITS, len(bits) - 1), np.uint64(1)
    up, down = np.uint64(lag % WORD_BITS), np.uint64(WORD_BITS - 1 - lag % WORD_BITS)
    into[words], later = bits[0] << up, into[words + 1 :]
    for word in range(len(later)):
        later[word] = bits[word + 1] << up | bits[word] >> down >> one
    for first in signals.first_rows[:-1]:
        for step in range(first, min(first + lag, len(into) * WORD_BITS)):
            into[step // WORD_BITS] &= ~(one << np.uint64(step % WORD_BITS))
    return signals.mean[source] if plane else 1.0
