"""The kernel that updates each target of a block: it climbs, tries restarts, and samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Floats, Integers
from fastrecon.bayes.search.moves import (
    ANY_DRIFT,
    DRIFT,
    climb,
    sample,
    swap_lookalikes,
    weigh_stale,
)
from fastrecon.bayes.search.neighbourhood import COUNT, DEGREE, UNLISTED, Search, place, settle
from fastrecon.bayes.search.restarts import restart_without_each_link, restart_without_leak
from fastrecon.kernels.jit import kernel, subroutine
from fastrecon.kernels.random import stream
from fastrecon.kernels.record import refer
from fastrecon.model.laplace import FIT_COLUMNS, LOG_HAZARD, LOG_LEAK, move_anchor

_MAX_SWAP_PASSES = 4
# With no more sources than this, restarts are affordable for every target.
_FEW_SOURCES = 2000


class Updates(NamedTuple):
    """What is known before a round, and what it finds. Target i has pairs from starts[i] on."""

    node: Integers  # [target]
    unlisted: Integers  # [target]: its neighbours that are no candidates
    leak_in_doubt: NDArray[np.bool_]  # [target]: see `restart_without_leak`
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


@subroutine
def _climb_and_swap(search: Search, thorough: bool) -> bool:
    """In turn, until neither helps. Says whether any candidate is much like a neighbour."""
    found = False
    for _ in range(_MAX_SWAP_PASSES):
        climb(search, thorough)
        found, swapped = swap_lookalikes(search)
        if not swapped:
            break
    return found


@kernel(_nrt=False)
def update_targets(
    whole: Search, updates: Updates, prior: Floats, sweeps: int, evict: bool, key: np.uint64
) -> None:
    """Fill in `updates`."""
    # Sampling weighs every doubtful candidate again anyway.
    search, thorough = refer(whole), sweeps == 0
    is_small = len(search.sources.activity) <= _FEW_SOURCES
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
        weigh_stale(search, ANY_DRIFT)
        for slot in range(count):
            updates.initial[start + slot] = own.odds[slot] - own.cavity[slot]

        # A climb gets stuck mostly where sources are alike, or before its first link.
        may_be_stuck = _climb_and_swap(search, thorough) or marks[DEGREE] == marks[UNLISTED]
        if (may_be_stuck or is_small) and (evict or updates.leak_in_doubt[target]):
            if updates.leak_in_doubt[target]:
                restart_without_leak(search, prior)
            if evict:
                weigh_stale(search, DRIFT)
                restart_without_each_link(search)
            _climb_and_swap(search, thorough)
        weigh_stale(search, DRIFT)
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
