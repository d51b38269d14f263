"""A target's likelihood under the paper's assumptions, which needs only counts by level.

With no floor, stays enter through one sum for each source. So each candidate's bits at the
target's flips are packed together once, and the masks of the levels cover only those: a quarter of
the steps, or far fewer.
"""

from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.extract import extract_bits
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.simd import popcount
from fastrecon.model.laplace import FLIPPED, STAYED, Table, make_table
from fastrecon.model.levels import (
    MAX_LEVELS,
    Sources,
    count_both,
    move_steps,
    unseen_weight,
)

# Marks: the current target; the highest level in use; the slot in `active`; a packed row's words.
_TARGET, _TOP, _COUNTED, _WORDS = range(4)


class Counts(NamedTuple):
    """A block of targets, and working memory for the current one.

    A candidate has a *slot*, and a *plane* of bits each for being active and being unobserved.
    A packed row has a segment for each channel and outcome; those of stays may be empty.
    """

    sources: Sources
    outcomes: Bits  # [target, channel, outcome, word]
    floors: Floats  # [target, channel]
    rows: Table  # of the proposed set
    applied: Floats  # [channel, level, outcome]: the counts of the accepted set
    active: Floats  # [plane, channel, level, outcome]: those at which one candidate's bit is set
    ends: Integers  # [segment + 1]
    packed: Bits  # flat [slot, plane, word]
    stays: Floats  # [slot, plane, channel]: at which the bit is set; −1 until the slot is packed
    levels: Bits  # flat [level, word]
    marks: Integers

    @subroutine
    def open(self, target: int, slots: int) -> None:
        """Take up a target, with no links."""
        outcomes, ends, levels = self.outcomes[target], self.ends, self.levels
        for channel in range(len(outcomes)):
            floor = self.rows.floors[channel] = self.floors[target, channel]
            for outcome in range(2):
                count, segment = 0, 2 * channel + outcome
                for word in outcomes[channel, outcome]:
                    count += popcount(word)
                self.applied[channel, 0, outcome], self.applied[channel, 1, outcome] = count, 0
                # There is always a word to spare, which packing may write to.
                vectors = count // VECTOR_BITS + 1 if outcome == FLIPPED or floor else 0
                ends[segment + 1] = ends[segment] + vectors * VECTOR_WORDS
        words = ends[2 * len(outcomes)]
        for word in range(words):
            levels[word], levels[words + word] = ~np.uint64(0), 0
        for slot in range(slots):
            self.stays[slot, 0, 0] = -1
        marks = self.marks
        marks[_TARGET], marks[_TOP], marks[_COUNTED], marks[_WORDS] = target, 1, -1, words

    @subroutine
    def propose(self, slot: int, source: int, before: int, weight: int) -> bool:
        """Fill `rows` for the accepted set with one weight changed, unless there is no room."""
        counts, applied, top = self.rows.counts, self.applied, self.marks[_TOP]
        highest = top + max(weight - before, 0)
        if highest >= counts.shape[1]:
            return False
        self.rows.top[0] = highest
        for channel in range(len(counts)):
            for level in range(highest + 1):
                for outcome in range(2):
                    count = applied[channel, level, outcome] if level <= top else 0.0
                    counts[channel, level, outcome] = count
        if weight == before:
            return True
        if self.marks[_COUNTED] != slot:
            _count(self, slot, source)
        for plane in range(len(self.active)):
            shift = _shift(self, plane, source, before, weight)
            for channel in range(len(counts)):
                active, table = self.active[plane, channel], counts[channel]
                for outcome in range(2):
                    if outcome == STAYED and self.rows.floors[channel] == 0:
                        # Only their summed level matters, and level 1 carries it.
                        moved = shift * self.stays[slot, plane, channel]
                        table[0, STAYED] -= moved
                        table[1, STAYED] += moved
                        continue
                    for level in range(max(0, -shift), top + 1):
                        table[level, outcome] -= active[level, outcome]
                        table[level + shift, outcome] += active[level, outcome]
        return True

    @subroutine
    def accept(self, slot: int, source: int, before: int, weight: int) -> None:
        """Make the change that was just proposed."""
        counts, words, top = self.rows.counts, self.marks[_WORDS], self.marks[_TOP]
        planes = len(self.active)
        for plane in range(planes):
            shift = _shift(self, plane, source, before, weight)
            move_steps(self.levels, words, top, self.packed, (slot * planes + plane) * words, shift)
            top += max(shift, 0)
        top = 1
        for level in range(self.rows.top[0] + 1):
            for channel in range(len(counts)):
                for outcome in range(2):
                    count = self.applied[channel, level, outcome] = counts[channel, level, outcome]
                    top = max(top, level) if count else top
        self.marks[_TOP], self.marks[_COUNTED] = top, -1


def make_counts(
    sources: Sources, outcomes: Bits, floors: Floats, slots: int, weights: Integers, unit: int
) -> Counts:
    """Room for targets with up to `slots` candidates. Only what a target needs is touched."""
    channels, planes = outcomes.shape[1], 2 if len(sources.missing) else 1
    levels = min(MAX_LEVELS, (slots + 1) * int(weights[-1]) + 2)
    words = outcomes.shape[3] + 2 * channels * VECTOR_WORDS
    return Counts(
        sources,
        outcomes,
        np.array(floors),
        rows=make_table(channels, levels, unit),
        applied=np.zeros((channels, levels, 2)),
        active=np.zeros((planes, channels, levels, 2)),
        ends=np.zeros(2 * channels + 1, np.int64),
        packed=aligned_zeros((slots * planes * words,), cleared=False),
        stays=np.zeros((slots, planes, channels)),
        levels=aligned_zeros((2 * levels * words,), cleared=False),
        marks=np.zeros(4, np.int64),
    )


@inlined
def _shift(counts: Any, plane: int, source: int, before: int, weight: int) -> int:
    if plane == 0:
        return weight - before
    activity = counts.sources.activity[source]
    return unseen_weight(activity, weight) - unseen_weight(activity, before)


@subroutine
def _pack(bits: Bits, mask: Bits, other: Bits, packed: Bits) -> int:
    """Gather the `bits` at `mask` into `packed`, and count those at `other`."""
    at = filled = held = np.uint64(0)
    count, one, last = 0, np.uint64(1), np.uint64(WORD_BITS - 1)
    for word in range(len(bits)):
        gathered = extract_bits(bits[word], mask[word])
        count += popcount(bits[word] & other[word])
        held |= gathered << filled
        packed[at] = held
        overflow = gathered >> one >> (last - filled)
        filled += np.uint64(popcount(mask[word]))
        held = overflow if filled > last else held
        at, filled = at + (filled >> np.uint64(6)), filled & last
    for word in range(np.int64(at), len(packed)):
        packed[word], held = held, np.uint64(0)
    return count


@subroutine
def _count(counts: Any, slot: int, source: int) -> None:
    """Fill `active` for a candidate, and pack its bits first if they are new."""
    ends, words, planes = counts.ends, counts.marks[_WORDS], len(counts.active)
    outcomes, is_new = counts.outcomes[counts.marks[_TARGET]], counts.stays[slot, 0, 0] < 0
    levels, packed, applied = counts.levels, counts.packed, counts.applied
    counts.marks[_COUNTED] = slot
    for plane in range(planes):
        row, active = (slot * planes + plane) * words, counts.active[plane]
        for segment in range(2 * len(outcomes)):
            start, size = ends[segment], ends[segment + 1] - ends[segment]
            channel, outcome = segment >> 1, segment & 1
            if is_new and size:
                bits = counts.sources.missing if plane else counts.sources.active
                own, into = outcomes[channel], packed[row + start : row + start + size]
                stays = _pack(bits[source], own[outcome], own[STAYED], into)
                counts.stays[slot, plane, channel] = stays
            for level in range(counts.marks[_TOP] + 1 if size else 0):
                span = size if applied[channel, level, outcome] else 0
                count = count_both(levels, level * words + start, packed, row + start, span)
                active[channel, level, outcome] = count
