"""A target's likelihood once the model has adapted, so that no two steps are alike.

At step t the target stays with probability exp(−leak · base_t − hazard · gain_t · x_t), where x_t
sums its neighbours' weighted exposures. Stays enter through one sum for each source, so only the
flips are rows, and they are summed in single precision, many at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import WORD_BITS, Bits
from fastrecon.kernels.elementary import expm1, log1p
from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.simd import trailing_zeros
from fastrecon.model.laplace import FLIPPED, STAYED, Floats, Integers, Sums
from fastrecon.model.levels import Sources

Singles = NDArray[np.float32]

_ONE, _LEAST_PRESSURE, _MOST_PRESSURE = np.float32(1), np.float32(1e-9), np.float32(40)
_REORDERED = {"reassoc", "contract", "nsz", "nnan", "ninf"}


class Flips(NamedTuple):
    """The current target's flips, by channel, and what its stays add up to."""

    ends: Integers  # [channel + 1]
    base: Singles  # [row]
    push: Singles  # [row]: gain × x of the accepted set
    exposure: Singles  # [slot, row]: gain × a candidate's exposure
    stay_base: Floats  # [channel]
    stay_push: Floats  # [channel]
    stay_exposure: Floats  # [slot, channel]; −1 until the slot is filled
    slot: Integers  # [1]: of the proposed change
    amount: Floats  # [1]: its size, in typical links

    @subroutine(fastmath=_REORDERED)
    def sums(self, channel: int, hazard: float, leak: float, stamp: float) -> Sums:
        """As `Table.sums`, for the proposed set."""
        rows, slot, amount = (
            slice(self.ends[channel], self.ends[channel + 1]),
            self.slot[0],
            self.amount[0],
        )
        bases, pushes, exposures = self.base[rows], self.push[rows], self.exposure[slot][rows]
        rate, outside, change = np.float32(hazard), np.float32(leak), np.float32(amount)
        value = hazard_slope = leak_slope = hazard_curve = cross_curve = leak_curve = np.float32(0)
        for row in range(len(bases)):
            base, push = bases[row], max(pushes[row] + change * exposures[row], np.float32(0))
            pressure = min(max(outside * base + rate * push, _LEAST_PRESSURE), _MOST_PRESSURE)
            odds = _ONE / expm1(pressure)
            curve = odds + odds * odds
            value -= log1p(odds)
            hazard_slope, leak_slope = hazard_slope + odds * push, leak_slope + odds * base
            hazard_curve += curve * push * push
            cross_curve += curve * push * base
            leak_curve += curve * base * base
        stay_base = self.stay_base[channel]
        stay_push = self.stay_push[channel] + amount * self.stay_exposure[slot, channel]
        return (
            value - hazard * stay_push - leak * stay_base,
            hazard_slope - stay_push,
            leak_slope - stay_base,
            np.float64(hazard_curve),
            np.float64(cross_curve),
            np.float64(leak_curve),
        )


class Steps(NamedTuple):
    """A block of targets, and working memory for the current one. See `Counts` for the methods."""

    sources: Sources
    outcomes: Bits  # [target, channel, outcome, word]
    base: Singles  # [target, step]
    gain: Singles  # [target, step]
    responses: Singles  # [(active, unobserved), window]: see `Shape.responses`
    visible: NDArray[np.uint16]  # [step]: the bits of the window that ends there, within the run
    unit: int
    rows: Flips
    flip_steps: NDArray[np.uint32]  # [row]
    stay_gain: Singles  # [channel, step]: 0 except at stays
    exposure: Singles  # [step]: of one source
    target: Integers  # [1]

    @subroutine
    def open(self, target: int, slots: int) -> None:
        rows, base, gain, row = self.rows, self.base[target], self.gain[target], 0
        self.target[0] = target
        for channel in range(len(self.stay_gain)):
            stay_base = 0.0
            for step in range(len(base)):
                word = self.outcomes[target, channel, STAYED, step // WORD_BITS]
                stayed = np.float32(word >> np.uint64(step % WORD_BITS) & np.uint64(1))
                self.stay_gain[channel, step] = stayed * gain[step]
                stay_base += stayed * base[step]
            for index in range(self.outcomes.shape[3]):
                left = self.outcomes[target, channel, FLIPPED, index]
                while left:
                    step = index * WORD_BITS + trailing_zeros(left)
                    self.flip_steps[row], rows.base[row], rows.push[row] = step, base[step], 0
                    left, row = left & (left - np.uint64(1)), row + 1
            rows.ends[channel + 1] = row
            rows.stay_base[channel], rows.stay_push[channel] = stay_base, 0.0
        for slot in range(slots):
            rows.stay_exposure[slot, 0] = -1

    @subroutine
    def propose(self, slot: int, source: int, before: int, weight: int) -> bool:
        self.rows.slot[0], self.rows.amount[0] = slot, (weight - before) / self.unit
        if weight != before and self.rows.stay_exposure[slot, 0] < 0:
            _expose(self, slot, source)
        return True

    @subroutine
    def accept(self, slot: int, source: int, before: int, weight: int) -> None:
        rows = self.rows
        push, exposure, amount = rows.push, rows.exposure[slot], np.float32(rows.amount[0])
        for row in range(rows.ends[len(self.stay_gain)]):
            push[row] += amount * exposure[row]
        for channel in range(len(self.stay_gain)):
            rows.stay_push[channel] += amount * rows.stay_exposure[slot, channel]


def make_steps(
    sources: Sources,
    outcomes: Bits,
    factors: tuple[Singles, Singles],
    windows: tuple[Singles, NDArray[np.uint16]],
    slots: int,
    unit: int,
) -> Steps:
    """Room for targets with up to `slots` candidates."""
    channels, steps = outcomes.shape[1], len(windows[1])
    flips = int(np.bitwise_count(outcomes[:, :, FLIPPED]).sum(axis=(1, 2)).max())
    rows = Flips(
        ends=np.zeros(channels + 1, np.int64),
        base=np.zeros(flips, np.float32),
        push=np.zeros(flips, np.float32),
        exposure=np.zeros((slots, flips), np.float32),
        stay_base=np.zeros(channels),
        stay_push=np.zeros(channels),
        stay_exposure=np.zeros((slots, channels)),
        slot=np.zeros(1, np.int64),
        amount=np.zeros(1),
    )
    return Steps(
        sources,
        outcomes,
        np.array(factors[0], np.float32, order="C"),
        np.array(factors[1], np.float32, order="C"),
        *windows,
        unit,
        rows,
        flip_steps=np.zeros(flips, np.uint32),
        stay_gain=np.zeros((channels, steps), np.float32),
        exposure=np.zeros(outcomes.shape[3] * WORD_BITS + 1, np.float32),
        target=np.zeros(1, np.int64),
    )


@subroutine(fastmath=_REORDERED)
def _expose(steps: Steps, slot: int, source: int) -> None:
    """Fill a slot. A step's window ends at the source's next state, so it comes one bit later."""
    rows, ahead, visible, sources = steps.rows, steps.exposure, steps.visible, steps.sources
    count, one = len(visible), np.uint64(1)
    for step in range(count + 1):
        ahead[step] = 0
    for plane in range(2 if len(sources.missing) else 1):
        bits = sources.missing[source] if plane else sources.active[source]
        responses, window = steps.responses[plane], np.uint64(0)
        share, width = np.float32(sources.activity[source] if plane else 1), len(responses) - 1
        for first in range(0, count, WORD_BITS):
            word = bits[first // WORD_BITS]
            if word or window & np.uint64(width):
                seen, into = visible[first : first + WORD_BITS], ahead[first : first + WORD_BITS]
                for bit in range(len(seen)):
                    window, word = window << one | word & one, word >> one
                    into[bit] += share * responses[window & np.uint64(seen[bit])]
    exposure, gain, own = ahead[1:], steps.gain[steps.target[0]], rows.exposure[slot]
    for channel in range(len(steps.stay_gain)):
        total, stay_gain = np.float32(0), steps.stay_gain[channel]
        for step in range(count):
            total += stay_gain[step] * exposure[step]
        rows.stay_exposure[slot, channel] = total
    flip_steps = steps.flip_steps
    for row in range(rows.ends[len(steps.stay_gain)]):
        own[row] = gain[flip_steps[row]] * exposure[flip_steps[row]]
