"""The kernel that updates each target of a block: it climbs, tries restarts, and samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.bayes.search.moves import climb, sample, swap_lookalikes, weigh_stale
from fastrecon.bayes.search.neighbourhood import COUNT, DEGREE, UNLISTED, Search, place, settle
from fastrecon.bayes.search.restarts import explain_leak, try_evictions
from fastrecon.kernels.jit import kernel, subroutine
from fastrecon.kernels.random import stream
from fastrecon.kernels.record import refer
from fastrecon.model.laplace import (
    FIT_COLUMNS,
    LOG_HAZARD,
    LOG_LEAK,
    Floats,
    Integers,
    move_anchor,
)

_MAX_SWAP_PASSES = 4


class Updates(NamedTuple):
    """What is known before a round, and what it finds. Target i has pairs from starts[i] on."""

    node: Integers  # [target]
    unlisted: Integers  # [target]: its neighbours that are no candidates
    leak_in_doubt: NDArray[np.bool_]  # [target]: see `explain_leak`
    fits: Floats  # [target, channel, column]: where to start; then those of the most probable set
    drawn_fits: Floats  # the same for a sampled set
    starts: Integers
    source: Integers  # [pair]
    sender: Integers  # [pair]
    cavity: Floats  # [pair]
    weight: Integers  # [pair]: in the set to start from; then in the most probable one
    drawn: Integers  # [pair]: its weight in a sampled set
    initial: Floats  # [pair]: its message given the set that the target started from
    message: Floats  # [pair]: log odds for the link, from this target's data and degree alone
    strength: Floats  # [pair, (mean, mean square)] of ln weight, given a link


@subroutine
def _copy(fit: Floats, into: Floats) -> None:
    for channel in range(len(fit)):
        for column in range(FIT_COLUMNS):
            into[channel, column] = fit[channel, column]


@kernel(_nrt=False)
def update_targets(
    whole: Search, updates: Updates, prior: Floats, sweeps: int, evict: bool, key: np.uint64
) -> None:
    """Fill in `updates`."""
    # Sampling weighs every doubtful candidate again anyway.
    search, thorough = refer(whole), sweeps == 0
    likelihood, own, marks = search.likelihood, search.candidates, search.marks
    for target in range(len(updates.node)):
        start, fits = updates.starts[target], updates.fits[target]
        count = marks[COUNT] = updates.starts[target + 1] - start
        marks[DEGREE] = marks[UNLISTED] = updates.unlisted[target]
        likelihood.open(likelihood, target, count)
        for slot in range(count):
            own.source[slot], own.sender[slot] = (
                updates.source[start + slot],
                updates.sender[start + slot],
            )
            own.cavity[slot], own.weight[slot] = updates.cavity[start + slot], 0
            own.least[slot], own.most[slot] = -math.inf, math.inf
            place(search, slot, updates.weight[start + slot])
        for channel in range(len(fits)):
            move_anchor(search.fitting, channel, fits[channel, LOG_HAZARD], fits[channel, LOG_LEAK])
        settle(search)
        weigh_stale(search)
        for slot in range(count):
            updates.initial[start + slot] = own.odds[slot] - own.cavity[slot]

        climb(search, thorough)
        if updates.leak_in_doubt[target]:
            explain_leak(search, prior)
        if evict:
            weigh_stale(search)
            try_evictions(search)
        for _ in range(_MAX_SWAP_PASSES):
            climb(search, thorough)
            if not swap_lookalikes(search):
                break
        weigh_stale(search)
        _copy(search.fitting.fit, fits)
        for slot in range(count):
            updates.weight[start + slot] = own.weight[slot]
            updates.strength[start + slot, 0] = own.strength[slot]
            updates.strength[start + slot, 1] = own.square[slot]

        sample(search, sweeps, stream(key, updates.node[target]))
        _copy(search.fitting.fit, updates.drawn_fits[target])
        for slot in range(count):
            odds = min(max(own.odds[slot], own.least[slot]), own.most[slot])
            updates.message[start + slot] = odds - own.cavity[slot]
            updates.drawn[start + slot] = own.weight[slot]
