"""The kernels that take any dynamics from step to step.

`wiring` explains slices, tiles and wires, and `program` the tables that stand for the dynamics.
Every state has a layer of wires, which is empty if the state does not spread.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastrecon.kernels.bits import WORD_BITS, Bits
from fastrecon.kernels.chances import capped, chances, either, happens, times, where
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.parallel import parallel_kernel
from fastrecon.kernels.random import stream, uniform
from fastrecon.kernels.simd import load, splat, store, trailing_zeros
from fastrecon.simulation.switching import fetch_ahead, switch_between, switch_in, switch_out
from fastrecon.simulation.wiring import TILE_SLICES, Wiring

_DRAW_WORDS = WORD_BITS // 2
# Threads keep their draws pages apart, so that one's prefetcher cannot take the other's lines.
SCRATCH_WORDS = 1024
# The columns of `Program.states`.
SPREAD, DECAY, END, SOURCE, RIVALS, DRAWN, LONGEST_LAG = range(7)


class Program(NamedTuple):
    """The dynamics as tables. States are numbered in the order of `Dynamics.order`.

    states: int64[state, column]. The rows of `rates` from SPREAD to DECAY make its rate of
        spread, and those from DECAY to END its decay. SOURCE is the state that its wires carry,
        RIVALS has a bit for each rival, and DRAWN random nodes begin a run in it.
    rates: float32[slice, row, 64]; a single slice, which stays in cache, if all nodes are alike.
        A rate is its first row. Each further row holds where the node is in the state
        `conditions[row]`: the second row replaces the rate, and later ones multiply it.
    rules: int64[rule, (target, first, second, mask)], for target ^= first & (second ^ mask) on
        the planes of two steps: the states before, and then those after. The rules from
        `lasting` on concern one step alone.
    lags: float64[state, lag − 1], the chance that a delay is at most that lag.
    fixed: uint64[state, slice], the nodes that begin a run in each state.
    watched: int64[group], each with a bit for its states. A run ends when a group has died out.
    """

    states: NDArray[np.int64]
    rates: NDArray[np.float32]
    conditions: NDArray[np.int64]
    rules: NDArray[np.int64]
    lasting: int
    lags: NDArray[np.float64]
    fixed: Bits
    watched: NDArray[np.int64]
    nodes: int


@inlined
def _rate(program: Program, start: int, stop: int, word: int, history: Bits, row: int) -> object:
    """The rate that rows start to stop make for one slice, given its states in a row."""
    rates = program.rates
    first = word * rates.shape[1] if len(rates) > 1 else 0
    rate = chances(rates, first + start)
    for coupling in range(start + 1, stop):
        changed = chances(rates, first + coupling)
        if coupling > start + 1:
            changed = times(rate, changed)
        holds = history[np.uint64(row), np.uint64(program.conditions[coupling]), np.uint64(word)]
        rate = where(holds, changed, rate)
    return rate


@subroutine
def _delayed(
    program: Program,
    state: int,
    word: int,
    step: int,
    key: np.uint64,
    caught: np.uint64,
    waiting: Bits,
) -> np.uint64:
    """Draw a lag for each of a slice's nodes that has `caught` a state; give those now due."""
    lags = program.states[state, LONGEST_LAG]
    caught &= ~waiting[state, word, 0]
    waiting[state, word, 0] |= caught
    while caught:
        bit = trailing_zeros(caught)
        draw, lag = uniform(key, word * WORD_BITS + bit), 0
        while draw >= program.lags[state, lag]:
            lag += 1
        waiting[state, word, 1 + (step + lag) % lags] |= np.uint64(1) << np.uint64(bit)
        caught &= caught - np.uint64(1)
    due = waiting[state, word, 1 + step % lags]
    waiting[state, word, 1 + step % lags] = 0
    waiting[state, word, 0] ^= due
    return due


@subroutine
def _advance_tiles(
    wiring: Wiring,
    program: Program,
    outside: NDArray[np.float32],
    key: np.uint64,
    step: int,
    fresh: bool,
    start: int,
    stop: int,
    history: Bits,
    row: int,
    wires: Bits,
    waiting: Bits,
    draws: Bits,
    scratch: int,
) -> None:
    """Fill the slices from start to stop in the row after `row`, and send their states out.

    A `fresh` row holds the start of a run, and only lacks what the rules add.
    """
    columns, used, within = wiring.columns, wiring.used, wiring.within
    states, rules, count, width = program.states, program.rules, *history.shape[1:]
    before, after = np.uint64(row), np.uint64(row + 1)
    outside_at = row * outside.shape[1] * count if len(outside) > 1 else 0
    outside_stride = count if outside.shape[1] > 1 else 0
    for first in range(start, stop, TILE_SLICES):
        last = min(first + TILE_SLICES, stop) - 1
        for state in range(count):
            switch_out(wires, columns[state, first, 0], columns[state, last, 1], within)
            spread, decay, end = states[state, SPREAD], states[state, DECAY], states[state, END]
            # Two states share each key's draws. Negative counters are free to make more keys.
            pair_key = stream(key, -2 * (state // 2)) if state > 1 else key
            for word in range(first, first if fresh else last + 1):
                at = np.uint64(word)
                for lane in range(_DRAW_WORDS):
                    counter = word * WORD_BITS + state % 2 * _DRAW_WORDS + lane
                    draws[np.uint64(scratch + lane)] = stream(pair_key, counter)
                active = history[before, state, at]
                rate = capped(_rate(program, spread, decay, word, history, row))
                chance = chances(outside, outside_at + word * outside_stride + state)
                for column in range(columns[state, at, 0], columns[state, at, 1]):
                    chance = where(wires[np.uint64(column)], either(chance, rate), chance)
                    fetch_ahead(within, column)
                chance = where(active, _rate(program, decay, end, word, history, row), chance)
                flips = happens(draws, scratch, chance)
                if states[state, LONGEST_LAG] > 1:
                    barred = active
                    for rival in range(count):
                        if states[state, RIVALS] >> rival & 1:
                            barred |= history[before, rival, at]
                    lag_key = stream(key, -2 * state - 3)
                    due = _delayed(program, state, word, step, lag_key, flips & ~barred, waiting)
                    flips = flips & active | due & ~active
                history[after, state, at] = active ^ flips
        planes = row * count * width + first
        for rule in range(program.lasting if fresh else 0, len(rules)):
            target = planes + rules[rule, 0] * width
            changes = load(history, planes + rules[rule, 2] * width) ^ splat(rules[rule, 3])
            changes &= load(history, planes + rules[rule, 1] * width)
            store(history, target, load(history, target) ^ changes)
        for state in range(count):
            for word in range(first, last + 1):
                at = np.uint64(word)
                sent = history[after, states[state, SOURCE], at]
                for column in range(columns[state, at, 0], columns[state, at, 1]):
                    wires[np.uint64(column)] = used[np.uint64(column)] & sent
            switch_in(wires, columns[state, first, 0], columns[state, last, 1], within)


@subroutine
def _draw_start(program: Program, key: np.uint64, history: Bits, row: int, waiting: Bits) -> None:
    """The fixed nodes, or else so many distinct ones by Floyd's sampling algorithm."""
    nodes = program.nodes
    for state in range(len(program.states)):
        for word in range(program.fixed.shape[1]):
            history[row, state, word] = program.fixed[state, word]
            for slot in range(waiting.shape[2]):
                waiting[state, word, slot] = 0
        for newest in range(nodes - program.states[state, DRAWN], nodes):
            # The counters decide which series a seed gives, and so must stay as they are.
            node = int(uniform(key, (state ^ 1) * nodes + newest) * (newest + 1))
            if history[row, state, node // WORD_BITS] >> np.uint64(node % WORD_BITS) & np.uint64(1):
                node = newest
            history[row, state, node // WORD_BITS] |= np.uint64(1) << np.uint64(node % WORD_BITS)


@subroutine
def _has_died_out(program: Program, history: Bits, row: int, waiting: Bits) -> bool:
    """Whether no node is in any state of some watched group, nor waits to enter one."""
    alive = 0
    for state in range(len(program.states)):
        for word in range(program.fixed.shape[1]):
            if history[row, state, word] | waiting[state, word, 0]:
                alive |= 1 << state
                break
    ended = False
    for group in range(len(program.watched)):
        ended |= program.watched[group] & alive == 0
    return ended


@parallel_kernel
def advance(
    wiring: Wiring,
    program: Program,
    shares: NDArray[np.int64],
    key: np.uint64,
    begins: NDArray[np.bool_],
    wires: Bits,
    waiting: Bits,
    draws: Bits,
    first_step: int,
    outside: NDArray[np.float32],
    history: Bits,
) -> None:
    """Fill `history`, uint64[step, state, slice], whose first row is the step before `first_step`.

    shares: int64[thread + 1], the slices of each thread, in whole tiles.
    begins: bool[steps + 1], the steps that begin a run. Those after a run has ended are added.
    wires: uint64[word], carried from call to call.
    waiting: uint64[state, slice, 1 + lag], likewise: the nodes that have caught a state but are
        not yet in it, and then a ring of those that are due at each coming step.
    draws: uint64[thread × SCRATCH_WORDS].
    outside: float32[row, slice, state, 64]; a single row or slice serves for all.
    """
    for row in range(len(history) - 1):
        step = first_step + row
        step_key, fresh = stream(key, step), begins[step]
        if fresh:
            _draw_start(program, step_key, history, row + 1, waiting)
        for share in prange(len(shares) - 1):
            start, stop = shares[share], shares[share + 1]
            scratch = np.int64(share) * SCRATCH_WORDS
            _advance_tiles(
                wiring,
                program,
                outside,
                step_key,
                step,
                fresh,
                start,
                stop,
                history,
                row,
                wires,
                waiting,
                draws,
                scratch,
            )
        for layer in prange(len(wiring.switches) - 1):
            start, stop = wiring.switches[layer], wiring.switches[layer + 1]
            switch_between(wires, start, stop, wiring.pairs, wiring.between)
        if _has_died_out(program, history, row + 1, waiting):
            begins[step + 1] = True
