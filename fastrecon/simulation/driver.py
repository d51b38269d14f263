"""From a network to a series of states."""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.dynamics import Dynamics
from fastrecon.errors import DataWarning, InputError
from fastrecon.execution.progress import progress_bar
from fastrecon.kernels.bits import VECTOR_BITS, WORD_BITS, Bits, aligned_zeros, words_for
from fastrecon.kernels.jit import frozen
from fastrecon.kernels.random import key_for
from fastrecon.network import Multiplex
from fastrecon.rates import Rates
from fastrecon.series import Series, StateBits
from fastrecon.simulation import inputs, pacing, stepping
from fastrecon.simulation.history import write_history
from fastrecon.simulation.inputs import Floats, Plan
from fastrecon.simulation.program import build_program, by_slice
from fastrecon.simulation.start import Start, read_start
from fastrecon.simulation.stepping import SCRATCH_WORDS, Program
from fastrecon.simulation.wiring import TILE_SLICES, Wiring, wire

# Below this many words of wires each, threads would spend their time waiting for each other.
WORDS_PER_THREAD = 2_000
# A kernel call ends after this many words, so that Ctrl-C and progress bars are prompt.
_WORDS_PER_CALL = 2**24
_MOST_STEPS_PER_CALL = 4096
_OUTSIDE_CELLS_PER_CALL = 2**20
_COLUMNS_PER_UPDATE = 4  # What updating a slice's state costs, against passing one of its columns.
_BYTES_PER_STEP = 40  # Its time and run, and the temporaries that make them.
_SIMULATION = 0x51  # Keeps these draws apart from other uses of the same seed.


def simulate_states(
    net: Multiplex,
    plan: Plan,
    *,
    restart: bool,
    rates: Rates | None = None,
    dynamics: Dynamics | str | None = None,
    initial: Any = 0.2,
    outside: Any = None,
    delay: Any = 1,
) -> Series:
    """Run some dynamics on a network. `simulate` explains the options."""
    steps, runs, seed, threads, progress = plan
    key = key_for(seed, _SIMULATION)
    model, is_chosen = inputs.choose_dynamics(net, rates, dynamics)
    links, nodes = model.layers_of(net), len(net.nodes)
    delays = inputs.delay_weights(delay, model)
    words = words_for(steps) + max(map(len, delays.values())) / WORD_BITS
    needed = len(model.states) * nodes * words * 8 + steps * _BYTES_PER_STEP
    inputs.check_memory(needed, f"{steps:,} steps of {nodes:,} nodes")

    rows = inputs.rate_rows(model, rates, nodes, falls_back=is_chosen or rates is None)
    chances = inputs.outside_chances(outside, model, steps, nodes)
    senders = [model.states[name].by or name for name in inputs.leading_states(model)]
    first = inputs.by_state(initial, "initial", model, senders or model.order[:1])
    starts = {name: read_start(first.get(name, ()), net.nodes) for name in model.order}
    empty = csr_array((nodes, nodes), dtype=np.bool_)
    layers = {name: links.get(model.states[name].layer or "", empty) for name in model.order}
    spreading = [
        name for name in layers if layers[name].nnz and any(x.any() for _, x in rows[name][0][:2])
    ]
    watched = _watched(model, spreading, starts, {name for name in chances if chances[name].any()})

    order, wiring = wire(list(layers.values()), threads)
    program = build_program(model, rows, delays, starts, watched if restart else [], order)
    begins = np.zeros(steps + 1, np.bool_)
    begins[plan.first_rows[:-1]] = True
    outside_rows = [chances[name] for name in model.order]
    bits = _run(wiring, program, outside_rows, order, key, threads, progress, begins)

    run = np.cumsum(begins[:steps]) - 1
    if restarts := int(run[-1]) + 1 - runs:
        times = "once" if restarts == 1 else f"{restarts:,} times"
        warnings.warn(
            f"the spreading died out {times} in {steps:,} steps, and restarted as a new run",
            DataWarning,
            stacklevel=3,
        )
    packed = {name: StateBits(bits[model.order.index(name)]) for name in model.states}
    return Series.from_bits(packed, steps, nodes=net.nodes, run=run)


def _watched(
    model: Dynamics, spreading: list[str], starts: Mapping[str, Start], from_outside: set[str]
) -> list[set[str]]:
    """A run ends when one thing dies out that was spreading; if none can, the first to start."""

    def with_causes(name: str) -> set[str]:
        """A state, and all through which nodes can come to be in it."""
        group = {name}
        for _ in model.states:
            group |= {model.states[each].by or each for each in group}
            group |= {other for each in group for other in model.implying(each)}
            group |= {other for other, state in model.states.items() if state.becomes in group}
        return group

    started = [name for name in model.order if starts[name]]
    if not started and not from_outside:
        raise InputError("nothing can spread: initial names no node, and outside is 0")
    groups = [group for group in map(with_causes, spreading) if group.intersection(started)]
    groups = groups or [with_causes(name) for name in started[:1]]
    return [group for group in groups if not group & from_outside]


def _shares(wiring: Wiring, threads: int) -> NDArray[np.int64]:
    """The first slice of each thread, and the end: whole tiles, and about equal work."""
    work = np.cumsum((np.diff(wiring.columns) + _COLUMNS_PER_UPDATE).sum(axis=(0, 2)))
    cuts = np.searchsorted(work, work[-1] * np.arange(threads) / threads)
    return frozen(np.append(cuts - cuts % TILE_SLICES, len(work)), np.int64)


def _run(
    wiring: Wiring,
    program: Program,
    outside: list[Floats],
    order: NDArray[np.int64],
    key: np.uint64,
    threads: int,
    progress: bool,
    begins: NDArray[np.bool_],
) -> list[Bits]:
    """Each state's bits. The steps at which a run restarts are marked in `begins`."""
    steps, words, (states, slices) = len(begins) - 1, len(wiring.used), program.fixed.shape
    threads = max(1, min(threads, words // WORDS_PER_THREAD))
    shares, wires = _shares(wiring, threads), aligned_zeros((words,))
    waiting = aligned_zeros((states, slices, 1 + program.lags.shape[1]))
    job = (
        wiring,
        program,
        shares,
        key,
        begins,
        wires,
        waiting,
        aligned_zeros((threads * SCRATCH_WORDS,)),
    )

    per_call = min(max(1, _WORDS_PER_CALL // (words + slices)), _MOST_STEPS_PER_CALL)
    span = min(max(1, per_call // VECTOR_BITS), -(-steps // VECTOR_BITS)) * VECTOR_BITS
    steady = by_slice([chance[:1] for chance in outside], order)
    varies = any(len(chance) > 1 for chance in outside)
    if varies:
        per_call = max(1, min(per_call, _OUTSIDE_CELLS_PER_CALL // steady.size))

    def outside_for(first: int, count: int) -> NDArray[np.float32]:
        if not varies:
            return steady
        before = np.arange(first, first + count) - 1
        return by_slice([chance[before % len(chance)] for chance in outside], order)

    bits = [aligned_zeros((len(order), words_for(steps))) for _ in range(states)]
    history = aligned_zeros((1 + span, states, words_for(len(order))))
    plan, order = pacing.calls(threads, per_call), frozen(order, np.int64)
    with (
        progress_bar(progress, "simulating", steps, "steps") as advance_bar,
        ThreadPoolExecutor(threads) as pool,  # It starts no thread unless it is used.
    ):
        for first in range(0, steps, span):
            rows, done = min(span, steps - first), 0
            history[0] = history[-1]
            while done < rows:
                call_threads, count = next(plan)
                count = min(count, rows - done)
                part, chances = history[done : done + count + 1], outside_for(first + done, count)
                stepping.advance(call_threads, *job, first + done, chances, part)
                done += count
                advance_bar(count)
            filled = history[1 : 1 + words_for(rows) * WORD_BITS]
            filled[rows:] = 0
            write = partial(_write, filled, order, first // WORD_BITS, bits)
            list((pool.map if threads > 1 else map)(write, range(threads), [threads] * threads))
    return bits


def _write(
    history: Bits, order: NDArray[np.int64], word: int, bits: list[Bits], part: int, parts: int
) -> None:
    """Transpose one of several equal parts of the slices, for every state."""
    slices, block = -(-len(order) // WORD_BITS), aligned_zeros((VECTOR_BITS,))
    start, stop = slices * part // parts, slices * (part + 1) // parts
    for state, rows in enumerate(bits):
        write_history(history, state, order, start, stop, word, rows, block)
