"""From a description of the dynamics to the tables that the kernels run."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastrecon.dynamics import Dynamics
from fastrecon.kernels.bits import WORD_BITS, aligned_zeros, pack
from fastrecon.kernels.jit import frozen
from fastrecon.simulation.inputs import Floats, RateRows
from fastrecon.simulation.start import Start
from fastrecon.simulation.stepping import Program


def by_slice(rows: Sequence[Floats], order: NDArray[np.int64]) -> NDArray[np.float32]:
    """Rows of shape [step, node] as float32[step, slice, row, 64]. An axis of 1 serves for all."""
    steps, nodes = np.broadcast_shapes(*(row.shape for row in rows))
    slices = -(-nodes // WORD_BITS)
    table = aligned_zeros((steps, slices, len(rows), WORD_BITS // 2)).view(np.float32)
    places = np.pad(order, (0, -nodes % WORD_BITS)).reshape(-1, WORD_BITS) if nodes > 1 else order
    for index, row in enumerate(rows):
        table[:, :, index] = row[:, places] if row.shape[1] > 1 else row[:, :, np.newaxis]
    return frozen(table)


def _rules(dynamics: Dynamics) -> tuple[NDArray[np.int64], int]:
    """`Program.rules` and `Program.lasting`."""
    names = dynamics.order
    before = {name: plane for plane, name in enumerate(names)}
    after = {name: plane + len(names) for name, plane in before.items()}
    rivals = [(name, other) for name in names for other in names if other in dynamics.rivals[name]]
    passing = [(after[name], before[rival], after[name], 0) for name, rival in rivals]
    passing += [
        (after[state.becomes], before[name], after[name], -1)
        for name, state in dynamics.states.items()
        if state.becomes
    ]
    lasting = [(after[a], after[b], after[a], 0) for a, b in rivals if before[b] < before[a]]
    lasting += [(after[a], after[b], after[a], -1) for a in names for b in dynamics.implying(a)]
    return frozen(np.reshape(passing + lasting, (-1, 4)), np.int64), len(passing)


def build_program(
    dynamics: Dynamics,
    rates: Mapping[str, tuple[RateRows, RateRows]],
    delays: Mapping[str, Floats],
    starts: Mapping[str, Start],
    watched: Sequence[set[str]],
    order: NDArray[np.int64],
) -> Program:
    """The tables, for nodes that stand in the slices in this `order`."""
    number = {name: index for index, name in enumerate(dynamics.order)}

    def as_bits(names: frozenset[str] | set[str]) -> int:
        return sum(1 << number[name] for name in names)

    rows: RateRows = []
    states, lags = [], np.ones((len(number), max(map(len, delays.values()))))
    for name, index in number.items():
        spread, decay = rates[name]
        bounds = np.cumsum([len(rows), len(spread), len(decay)])
        rows += spread + decay
        source, longest = number[dynamics.states[name].by or name], len(delays[name])
        rivals = as_bits(dynamics.rivals[name])
        states.append([*bounds, source, rivals, starts[name].drawn, longest])
        lags[index, : longest - 1] = np.cumsum(delays[name])[:-1]
    fixed = pack(np.array([starts[name].fixed[order] for name in number]).T)
    rules, lasting = _rules(dynamics)
    return Program(
        states=frozen(states, np.int64),
        rates=by_slice([values[np.newaxis] for _, values in rows], order)[0],
        conditions=frozen([number[condition] for condition, _ in rows], np.int64),
        rules=rules,
        lasting=lasting,
        lags=frozen(lags),
        fixed=frozen(fixed[:, : -(-len(order) // WORD_BITS)].copy()),
        watched=frozen([as_bits(group) for group in watched], np.int64),
        nodes=len(order),
    )
