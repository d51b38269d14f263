"""One target's set of neighbours, and the score of any change to it.

Each exposed step has a *level*: the summed weight of the neighbours active then. The likelihood
depends only on counts by (channel, level, outcome), and a bit mask for each level turns the counts
for a changed set into popcounts. Scores are remembered by set, and the masks follow the set only
when a new score is needed, so a sampler that returns to known sets does no bit work at all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.bayes.search.marginal import (
    EVIDENCE,
    FIT_COLUMNS,
    FLIPPED,
    STAYED,
    Floats,
    fit_channel,
    settle_channel,
)
from fastrecon.kernels.bits import VECTOR_WORDS, Bits, aligned_zeros
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.random import stream
from fastrecon.kernels.simd import load, popcount, splat, store, total

Integers = NDArray[np.int64]

# Tables: of the applied set; of a trial set; and of the steps at which the counted candidate is
# active, or unobserved.
APPLIED, TRIAL, ACTIVE, UNSEEN = range(4)
# Marks: the highest level in use; the candidate in the ACTIVE table; the set's size and hash;
# how many of its weights are not yet applied.
TOP, COUNTED, DEGREE, HASH, PENDING = range(5)

# No candidate, and no weight. A plain int would make Numba compile each callee once more for it.
NONE: Any = np.int64(-1)
NO_LINK: Any = np.int64(0)

MAX_LEVELS = 1024
_MEMO_SLOTS = 1 << 12


class Model(NamedTuple):
    """What all targets of a layer share."""

    sources: Bits  # [node, word]
    missing: Bits  # [node, word], or no rows
    activity: Floats  # [node]
    steps: int
    unit: int  # the weight of a typical link
    weight_prior: Floats  # [weight]: its log probability for a link; −inf if not allowed
    degree_prior: Floats  # [k]: what a link adds to the log prior of a target with k others
    rate_prior: Floats  # [channel, column]


class Scratch(NamedTuple):
    """Working memory, reused from one target to the next."""

    levels: Bits  # [level, word]
    tables: Floats  # [table, channel, level, outcome]
    fits: Floats  # [(APPLIED, TRIAL), channel, column]
    applied: Integers  # [candidate]: the weights that `levels` reflects
    marks: Integers
    memo_keys: Integers
    memo_scores: Floats


class Target(NamedTuple):
    """One target's data, and its candidates."""

    outcomes: Bits  # [channel, outcome, word]
    floors: Floats  # [channel]
    source: Integers  # [candidate]
    field: Floats  # [candidate]: log odds from the prior and from the link's other end
    weight: Integers  # [candidate]: 0 for no link


def make_scratch(model: Model, candidates: int) -> Scratch:
    """Room for targets with up to that many candidates. Only the levels in use are touched."""
    levels = min(MAX_LEVELS, (candidates + 1) * (len(model.weight_prior) - 1) + 2)
    channels = len(model.rate_prior)
    return Scratch(
        levels=aligned_zeros((levels, model.sources.shape[1])),
        tables=np.zeros((4, channels, levels, 2)),
        fits=np.zeros((2, channels, FIT_COLUMNS)),
        applied=np.zeros(candidates, np.int64),
        marks=np.zeros(5, np.int64),
        memo_keys=np.zeros(_MEMO_SLOTS, np.int64),
        memo_scores=np.zeros(_MEMO_SLOTS),
    )


@subroutine
def _count_within(scratch: Scratch, outcomes: Bits, steps: Bits, into: int) -> None:
    """tables[into, c, level, o] = popcount(outcomes[c, o] & levels[level] & steps)."""
    levels, tables, words = scratch.levels, scratch.tables, len(steps)
    for channel in range(len(outcomes)):
        stayed, flipped = outcomes[channel, STAYED], outcomes[channel, FLIPPED]
        for level in range(scratch.marks[TOP] + 1):
            stays = flips = splat(0)
            if tables[APPLIED, channel, level, STAYED] + tables[APPLIED, channel, level, FLIPPED]:
                for word in range(0, words, VECTOR_WORDS):
                    chosen = load(levels, level * words + word) & load(steps, word)
                    stays = stays + popcount(chosen & load(stayed, word))
                    flips = flips + popcount(chosen & load(flipped, word))
            tables[into, channel, level, STAYED] = total(stays)
            tables[into, channel, level, FLIPPED] = total(flips)


@inlined
def _unseen_weight(model: Model, source: int, weight: int) -> int:
    """An unobserved source counts by how often it is active: at least 1, unless it is rare."""
    if len(model.missing) == 0 or weight == 0 or model.activity[source] < 0.02:
        return 0
    return max(1, int(weight * model.activity[source] + 0.5))


@subroutine
def tabulate(model: Model, scratch: Scratch, target: Target, candidate: int, weight: int) -> int:
    """Fill the TRIAL table for the applied set with one weight changed; return its top level."""
    source, before = target.source[candidate], scratch.applied[candidate]
    tables, top = scratch.tables, scratch.marks[TOP]
    kinds = 2 if len(model.missing) else 1
    if scratch.marks[COUNTED] != candidate:
        scratch.marks[COUNTED] = candidate
        for kind in range(kinds):
            steps = model.missing[source] if kind else model.sources[source]
            _count_within(scratch, target.outcomes, steps, ACTIVE + kind)
    unseen_shift = _unseen_weight(model, source, weight) - _unseen_weight(model, source, before)
    highest = top + max(0, weight - before)
    for channel in range(tables.shape[1]):
        for outcome in range(2):
            for level in range(highest + 1):
                count = tables[APPLIED, channel, level, outcome] if level <= top else 0.0
                tables[TRIAL, channel, level, outcome] = count
            for kind in range(kinds):
                shift = unseen_shift if kind else weight - before
                for level in range(max(0, -shift), top + 1):
                    moved = tables[ACTIVE + kind, channel, level, outcome]
                    tables[TRIAL, channel, level, outcome] -= moved
                    tables[TRIAL, channel, level + shift, outcome] += moved
    return highest


@subroutine
def _move_steps(levels: Bits, top: int, steps: Bits, shift: int) -> None:
    """Move the given steps `shift` levels up or down, within levels 0 to `top`."""
    words = len(steps)
    for index in range(top + 1 - abs(shift)):
        origin = top - shift - index if shift > 0 else index - shift
        here, there = origin * words, (origin + shift) * words
        for word in range(0, words, VECTOR_WORDS):
            held = load(levels, here + word)
            moved = held & load(steps, word)
            store(levels, here + word, held ^ moved)
            store(levels, there + word, load(levels, there + word) | moved)


@subroutine
def _apply(model: Model, scratch: Scratch, target: Target, candidate: int) -> None:
    """Bring the masks and the APPLIED table up to date with one candidate's weight."""
    source, weight = target.source[candidate], target.weight[candidate]
    before, levels, tables = scratch.applied[candidate], scratch.levels, scratch.tables
    highest = tabulate(model, scratch, target, candidate, weight)
    words = levels.shape[1]
    for word in range((scratch.marks[TOP] + 1) * words, (highest + 1) * words, VECTOR_WORDS):
        store(levels, word, splat(0))
    _move_steps(levels, highest, model.sources[source], weight - before)
    unseen_shift = _unseen_weight(model, source, weight) - _unseen_weight(model, source, before)
    if unseen_shift:
        _move_steps(levels, highest, model.missing[source], unseen_shift)
    top = 0
    for level in range(highest + 1):
        for channel in range(tables.shape[1]):
            for outcome in range(2):
                count = tables[TRIAL, channel, level, outcome]
                tables[APPLIED, channel, level, outcome] = count
                top = level if count else top
    scratch.applied[candidate], scratch.marks[TOP], scratch.marks[COUNTED] = weight, top, -1
    scratch.marks[PENDING] -= 1


@inlined
def _fits_in(scratch: Scratch, candidate: int, weight: int) -> bool:
    return scratch.marks[TOP] + weight - scratch.applied[candidate] < len(scratch.levels)


@inlined
def _hash_with(scratch: Scratch, target: Target, candidate: int, weight: int) -> int:
    """The set's hash if one weight changed (Zobrist hashing)."""
    key = np.uint64(candidate << 8)
    change = stream(key, target.weight[candidate]) ^ stream(key, weight)
    return scratch.marks[HASH] ^ np.int64(change)


@inlined
def set_weight(scratch: Scratch, target: Target, candidate: int, weight: int) -> None:
    """Change the set. The masks catch up later."""
    scratch.marks[HASH] = _hash_with(scratch, target, candidate, weight)
    before, applied = target.weight[candidate], scratch.applied[candidate]
    scratch.marks[DEGREE] += int(weight > 0) - int(before > 0)
    scratch.marks[PENDING] += int(weight != applied) - int(before != applied)
    target.weight[candidate] = weight


@subroutine
def _catch_up(model: Model, scratch: Scratch, target: Target, skipped: int) -> None:
    for candidate in range(len(target.source)):
        if candidate != skipped and scratch.applied[candidate] != target.weight[candidate]:
            if _fits_in(scratch, candidate, target.weight[candidate]):
                _apply(model, scratch, target, candidate)
            else:
                set_weight(scratch, target, candidate, scratch.applied[candidate])


@subroutine
def settle(model: Model, scratch: Scratch, target: Target) -> float:
    """Apply the whole set, fit its rates, and return its evidence. Trial fits start from there."""
    _catch_up(model, scratch, target, NONE)
    evidence, top = 0.0, scratch.marks[TOP]
    for channel in range(len(target.floors)):
        table, fit = scratch.tables[APPLIED, channel], scratch.fits[APPLIED, channel]
        floor, prior = target.floors[channel], model.rate_prior[channel]
        evidence += settle_channel(table, top, model.unit, floor, prior, fit)
    slot = scratch.marks[HASH] & (_MEMO_SLOTS - 1)
    scratch.memo_keys[slot], scratch.memo_scores[slot] = scratch.marks[HASH], evidence
    return evidence


@subroutine
def begin(model: Model, scratch: Scratch, target: Target, key: np.uint64) -> None:
    """Take up a target, with the weights that it comes with. `key` is its own."""
    outcomes, marks = target.outcomes, scratch.marks
    marks[TOP], marks[COUNTED], marks[DEGREE], marks[HASH] = 0, -1, 0, np.int64(key)
    for word in range(0, outcomes.shape[2], VECTOR_WORDS):
        exposed = splat(0)
        for row in range(2 * len(outcomes)):
            exposed = exposed | load(outcomes, row * outcomes.shape[2] + word)
        store(scratch.levels, word, exposed)
    for channel in range(len(outcomes)):
        for outcome in range(2):
            count = splat(0)
            for word in range(0, outcomes.shape[2], VECTOR_WORDS):
                count = count + popcount(load(outcomes[channel, outcome], word))
            scratch.tables[APPLIED, channel, 0, outcome] = total(count)
        for column in range(EVIDENCE):
            scratch.fits[APPLIED, channel, column] = model.rate_prior[channel, column]
        scratch.fits[APPLIED, channel, EVIDENCE] = 0.0
    for candidate in range(len(target.source)):
        scratch.applied[candidate] = 0
        marks[DEGREE] += int(target.weight[candidate] > 0)
    marks[PENDING] = marks[DEGREE]
    settle(model, scratch, target)


@subroutine
def evidence_with(
    model: Model, scratch: Scratch, target: Target, candidate: int, weight: int
) -> float:
    """The log marginal likelihood of the set, were one candidate to have `weight`."""
    key = _hash_with(scratch, target, candidate, weight)
    slot = key & (_MEMO_SLOTS - 1)
    if scratch.memo_keys[slot] == key:
        return scratch.memo_scores[slot]
    if scratch.marks[PENDING] > (scratch.applied[candidate] != target.weight[candidate]):
        _catch_up(model, scratch, target, candidate)
    if not _fits_in(scratch, candidate, weight):
        return -np.inf
    evidence, top = 0.0, tabulate(model, scratch, target, candidate, weight)
    for channel in range(len(target.floors)):
        table, prior = scratch.tables[TRIAL, channel], model.rate_prior[channel]
        warm, fit = scratch.fits[APPLIED, channel], scratch.fits[TRIAL, channel]
        evidence += fit_channel(table, top, model.unit, target.floors[channel], prior, warm, fit)
    scratch.memo_keys[slot], scratch.memo_scores[slot] = key, evidence
    return evidence
