"""A target's likelihood under any model, in which no two steps need be alike.

    λ_row = offset_row + leak · base_row + hazard · push_row

The push sums the neighbours' weighted exposures, times the gain. The offset holds the baseline's
other summands, whose coefficients stay as they are during a search. See `model.families`.
"""

from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Singles
from fastrecon.kernels.jit import subroutine
from fastrecon.model.exposure import Exposer, expose
from fastrecon.model.families import REORDERED
from fastrecon.model.intensity import NETWORK, OUTSIDE, Intensity
from fastrecon.model.laplace import Sums


class Rows(NamedTuple):
    """The current target's rows, by channel, and what its linear steps add up to."""

    family: Any
    ends: Integers  # [channel + 1]
    outcome: Singles  # [row]
    offset: Singles  # [row]
    base: Singles  # [row]
    push: Singles  # [row]: of the accepted set
    exposure: Singles  # [slot, row]: gain × a candidate's exposure
    linear_base: Floats  # [channel]
    linear_push: Floats  # [channel]
    linear_exposure: Floats  # [slot, channel]; −1 until the slot is filled
    slot: Integers  # [1]: of the proposed change
    amount: Floats  # [1]: its size, in typical links

    @subroutine(fastmath=REORDERED)
    def sums(self, channel: int, hazard: float, leak: float, stamp: float) -> Sums:
        """As `Table.sums`, for the proposed set."""
        rows, family = slice(self.ends[channel], self.ends[channel + 1]), self.family
        slot, amount, counts, offsets = (
            self.slot[0],
            self.amount[0],
            self.outcome[rows],
            self.offset[rows],
        )
        bases, pushes, exposures = self.base[rows], self.push[rows], self.exposure[slot][rows]
        rate, outside, change = np.float32(hazard), np.float32(leak), np.float32(amount)
        value = hazard_slope = leak_slope = hazard_curve = cross_curve = leak_curve = np.float32(0)
        for row in range(len(bases)):
            base, push = bases[row], max(pushes[row] + change * exposures[row], np.float32(0))
            intensity = offsets[row] + outside * base + rate * push
            each, slope, curve = family.terms(family, counts[row], intensity)
            value += each
            hazard_slope, leak_slope = hazard_slope + slope * push, leak_slope + slope * base
            hazard_curve += curve * push * push
            cross_curve += curve * push * base
            leak_curve += curve * base * base
        linear_base = self.linear_base[channel]
        linear_push = self.linear_push[channel] + amount * self.linear_exposure[slot, channel]
        return (
            value - hazard * linear_push - leak * linear_base,
            hazard_slope - linear_push,
            leak_slope - linear_base,
            np.float64(hazard_curve),
            np.float64(cross_curve),
            np.float64(leak_curve),
        )


class RowLikelihood(NamedTuple):
    """A batch of targets, and working memory for the current one. See `Counts` for the methods."""

    exposer: Exposer
    by_row: Singles  # [(count, offset, base, gain), row of the batch]
    linear_base: Floats  # [target, channel]
    pair_starts: Integers  # [target + 1]
    lag: Integers  # [pair]: its kernel
    unit: int
    rows: Rows
    target: Integers  # [1]

    @subroutine
    def open(self, target: int, slots: int) -> None:
        rows, channels, starts = self.rows, self.linear_base.shape[1], self.exposer.starts
        self.target[0], first = target, starts[target * channels]
        for channel in range(channels):
            rows.ends[channel + 1] = starts[target * channels + channel + 1] - first
            rows.linear_base[channel] = self.linear_base[target, channel]
            rows.linear_push[channel] = 0.0
        for row in range(rows.ends[channels]):
            rows.outcome[row], rows.offset[row] = (
                self.by_row[0, first + row],
                self.by_row[1, first + row],
            )
            rows.base[row], rows.push[row] = self.by_row[2, first + row], 0.0
        for slot in range(slots):
            rows.linear_exposure[slot, 0] = -1

    @subroutine
    def propose(self, slot: int, source: int, before: int, weight: int) -> bool:
        self.rows.slot[0], self.rows.amount[0] = slot, (weight - before) / self.unit
        if weight != before and self.rows.linear_exposure[slot, 0] == -1:
            _fill_slot(self, slot, source)
        return True

    @subroutine
    def accept(self, slot: int, source: int, before: int, weight: int) -> None:
        rows, channels = self.rows, self.linear_base.shape[1]
        push, exposure, amount = rows.push, rows.exposure[slot], np.float32(rows.amount[0])
        for row in range(rows.ends[channels]):
            push[row] += amount * exposure[row]
        for channel in range(channels):
            rows.linear_push[channel] += amount * rows.linear_exposure[slot, channel]


@subroutine
def _fill_slot(likelihood: Any, slot: int, source: int) -> None:
    work, rows, target = likelihood.exposer, likelihood.rows, likelihood.target[0]
    channels, own = likelihood.linear_base.shape[1], rows.exposure[slot]
    lag = likelihood.lag[likelihood.pair_starts[target] + slot]
    expose(work, target, source, lag, own, rows.linear_exposure[slot])
    gain = likelihood.by_row[3][work.starts[target * channels] :]
    for row in range(rows.ends[channels]):
        own[row] *= gain[row]


def make_row_likelihood(
    intensity: Intensity, pair_starts: Integers, lag: Integers, slots: int, unit: int
) -> RowLikelihood:
    """Room for targets with up to `slots` candidates."""
    batch, design = intensity.batch, intensity.design
    channels, size = batch.channels, batch.most_rows
    rows = Rows(
        intensity.family,
        np.zeros(channels + 1, np.int64),
        outcome=np.zeros(size, np.float32),
        offset=np.zeros(size, np.float32),
        base=np.zeros(size, np.float32),
        push=np.zeros(size, np.float32),
        exposure=np.zeros((slots, size), np.float32),
        linear_base=np.zeros(channels),
        linear_push=np.zeros(channels),
        linear_exposure=np.zeros((slots, channels)),
        slot=np.zeros(1, np.int64),
        amount=np.zeros(1),
    )
    outside, offset = design.summands[OUTSIDE], intensity.rows_without(OUTSIDE, NETWORK)
    return RowLikelihood(
        design.exposer(),
        np.array([batch.count, offset, outside.rows, design.gain.take(batch.cell)], np.float32),
        np.array(outside.totals, order="C"),
        pair_starts,
        lag.astype(np.int64),
        unit,
        rows,
        target=np.zeros(1, np.int64),
    )
