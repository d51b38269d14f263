"""The outcomes of a batch of targets.

An outcome belongs to the row of the series in which it shows. So a flip from row t − 1 to row t is
at step t, and the state that the paper's model pairs it with is at lag 1.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers, Mask, Singles
from fastrecon.kernels.bits import WORD_BITS, Bits, count_bits
from fastrecon.kernels.jit import frozen, kernel
from fastrecon.kernels.simd import trailing_zeros
from fastrecon.model.families import REORDERED

if TYPE_CHECKING:
    from fastrecon.model.data import ModelData

# Bins that are summed in single precision.
_BINS_PER_SUM = 4096


@kernel(fastmath=REORDERED)
def _sum_bins(
    values: Singles, widths: Singles, where: Mask, channels: NDArray[np.uint8], sums: Floats
) -> None:
    for target in range(len(sums)):
        for channel in range(sums.shape[1]):
            for first in range(0, len(widths), _BINS_PER_SUM):
                part, total = slice(first, first + _BINS_PER_SUM), np.float32(0)
                own, width = values[target][part], widths[part]
                chosen, held = where[target][part], channels[target][part]
                for index in range(len(own)):
                    is_summed = chosen[index] & (held[index] == np.uint8(channel))
                    total += own[index] * width[index] * np.float32(is_summed)
                sums[target, channel] += total


@kernel
def _list_steps(flips: Bits, steps: Integers) -> None:
    row = 0
    for segment in range(len(flips)):
        for word in range(flips.shape[1]):
            left = flips[segment, word]
            while left:
                steps[row], row = word * WORD_BITS + trailing_zeros(left) + 1, row + 1
                left &= left - np.uint64(1)


def rows_of(flips: Bits) -> tuple[Integers, Integers]:
    """The segment and the step of each of the flips[segment, word]."""
    segment = np.repeat(np.arange(len(flips)), count_bits(flips))
    step = np.empty(len(segment), np.int64)
    _list_steps(frozen(flips), step)
    return segment, step


@dataclass(frozen=True, eq=False)
class Batch:
    """Some targets' outcomes. Rows are sorted by target, channel and step."""

    data: "ModelData"
    targets: Integers
    channels: int
    exposed: Mask  # [target, bin]: whether it has an outcome there
    linear: Mask  # [target, bin]: see `families`
    channel: NDArray[np.uint8]  # [target, bin]
    segment: Integers  # [row]: target × channels + channel
    step: Integers  # [row]
    count: Singles  # [row]
    memo: dict[Any, Any] = field(default_factory=dict)  # what terms derive from the batch alone

    @cached_property
    def starts(self) -> Integers:
        """[segment + 1]: its first row."""
        return np.searchsorted(self.segment, np.arange(len(self.targets) * self.channels + 1))

    @cached_property
    def most_rows(self) -> int:
        """Of one target."""
        return int(np.diff(self.starts[:: self.channels]).max())

    @cached_property
    def owner(self) -> Integers:
        """[row]: its target's place in the batch."""
        return self.segment // self.channels

    @cached_property
    def cell(self) -> Integers:
        """[row]: its place in a flattened array [target, bin]."""
        return self.owner * self.data.grid.bins + (self.step >> self.data.grid.shift)

    def by_segment(self, rows: np.ndarray) -> Floats:
        """Sums[target, channel] of values[row]."""
        sums, filled = np.zeros(len(self.starts) - 1), np.flatnonzero(np.diff(self.starts))
        sums[filled] = np.add.reduceat(rows, self.starts[filled], dtype=float)
        return sums.reshape(-1, self.channels)

    def by_bin(self, values: Floats) -> Singles:
        """From [target, channel] to an array that broadcasts to [target, bin]."""
        columns = values.astype(np.float32).T[:, :, np.newaxis]
        spread = columns[0]
        for channel in range(1, self.channels):
            spread = np.where(self.channel == channel, columns[channel], spread)
        return spread

    def totals(self, values: Singles, where: Mask) -> Floats:
        """Sums[target, channel] of values[target, bin] over some steps."""
        sums, widths = np.zeros((len(self.targets), self.channels)), self.data.grid.widths
        _sum_bins(frozen(values, np.float32), widths, frozen(where), self.channel, sums)
        return sums
