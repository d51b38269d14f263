"""From a table and the user's options to a recording, with a warning for whatever is doubtful."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import LAYERS, STATES
from fastrecon.tables.layout import panel_layout, wide_layout
from fastrecon.tables.long import long_roles, read_long
from fastrecon.tables.messages import counted, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import StateBits
from fastrecon.tables.recording import Recording, given_labels
from fastrecon.tables.selection import shaped
from fastrecon.tables.table import Table, as_vector, headed, peeked
from fastrecon.tables.timeline import check_order
from fastrecon.tables.times import Spelling, as_runs, as_times
from fastrecon.tables.wide import read_wide

# Smaller tables are toys, in which more nodes than steps mean nothing.
_FEWEST_NODES_IF_TRANSPOSED = 16


def by_state(
    aware: Any = None, infected: Any = None, recovered: Any = None, states: Any = None
) -> dict[str, Any]:
    """Whatever was given for each state, by the state's name."""
    named = zip(STATES, (aware, infected, recovered), strict=True)
    given = {name: value for name, value in named if value is not None}
    if not isinstance(states, Mapping | None):
        raise InputError(f"states must be a dict by name, not a {type(states).__name__}")
    for name, value in (states or {}).items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"a state's name must be printable text, not {name!r}")
        if name in given:
            raise InputError(f"the state {name} is given twice: as {name}= and in states=")
        given[str(name)] = value
    return given


def by_quantity(counts: Any) -> dict[str, Any]:
    """The same for `counts=`, in which a lone quantity need not be named."""
    if counts is None:
        return {}
    return by_state(states=counts if isinstance(counts, Mapping) else {"infected": counts})


def read_table(table: Table, name: str | None, options: TableOptions) -> Recording:
    """Read a table of any layout. `name` is the state that it was said to hold."""
    options = replace(options, node_by_time=False) if table.is_oriented else options
    table = headed(table) if options.names.is_numbered else table
    first, table = peeked(shaped(table, options.names, options.where))
    layout = panel_layout(table, first, options)
    if layout is None and (roles := long_roles(table, first, options)) is not None:
        return read_long(roles, first, name, options)
    return read_wide(layout or wide_layout(table, first, options), name, options)


def described(
    recording: Recording, nodes: Any, time: Any, run: Any, spelling: Spelling | None = None
) -> Recording:
    """With the labels, times and runs that were given apart from the states."""
    if nodes is not None:
        recording = _labelled(recording, nodes)
    if recording.is_reordered and (time is not None or run is not None):
        raise InputError(
            f"the rows of {recording.source} were sorted by their own times: give time and run "
            "as its columns"
        )
    if run is not None:
        run = as_runs(_per_step(run, "run", recording), "run[{}]".format)
        recording = replace(recording, run=run)
    if time is not None:
        time = as_times(_per_step(time, "time", recording), "time[{}]".format, spelling)
        recording = replace(recording, time=time)
    if recording.time is not None:
        advice = "sort the rows, or name each row's run"
        check_order(recording.time, recording.run, "time[{}]".format, advice)
    if nodes is None and time is None and run is None:
        return recording
    return replace(recording, may_be_transposed=False)


def _labelled(recording: Recording, nodes: Any) -> Recording:
    """Labels pick a frame's columns by name, or else rename them all."""
    labels = given_labels(nodes)
    if recording.nodes is not None:
        own, given = set(map(str, recording.nodes)), set(map(str, labels))
        are_positions = recording.nodes == tuple(range(recording.size))
        if own != given and (are_positions or own.isdisjoint(given)):
            recording = replace(recording, nodes=None)
    return recording.in_node_order(labels, "nodes")


def _per_step(values: Any, name: str, recording: Recording) -> NDArray[Any]:
    vector = as_vector(values)
    if vector.shape != (recording.steps,):
        raise InputError(
            f"{name} must have one value for each of the {counted(recording.steps, 'step')} of "
            f"{recording.source}, but its shape is {vector.shape}"
        )
    return vector


def count_unaware_infected(bits: Mapping[str, StateBits]) -> int:
    """The cells in the one state that the model does not have."""
    return bits["infected"].count_without(bits["aware"]) if bits.keys() == set(LAYERS) else 0


def warn_of_unaware_infected(count: int, bits: Mapping[str, StateBits]) -> None:
    """Count them for the user, and say so if swapping the layers would explain them."""
    if count:
        is_swapped = 2 * bits["aware"].count_without(bits["infected"]) < count
        warn(
            f"{counted(count, 'cell')} {'is' if count == 1 else 'are'} infected but unaware, "
            "which the model treats as noise" + "; are aware and infected swapped?" * is_swapped
        )


def warn_of_doubts(recording: Recording) -> None:
    """Warn of states that can be used, but may not be what their owner meant."""
    steps, nodes = recording.steps, recording.size
    if recording.may_be_transposed and nodes > max(steps, _FEWEST_NODES_IF_TRANSPOSED):
        warn(
            f"{recording.source}: {counted(steps, 'step')} of {nodes:,} nodes may be transposed. "
            "If a row is a node, pass node_by_time=True (--node-by-time); if it is a step, "
            "node_by_time=False silences this"
        )
    if recording.has_counts:
        return
    for name, state in recording.layers.items():
        if state.missing is not None and np.sum(state.counts()) == steps * nodes:
            warn(
                f"{recording.source}: no node is ever seen not to be {name}. Empty and absent "
                "cells are unobserved; if they mean 0, fill them in, or read them with blank=0 "
                "(--blank 0)"
            )
    warn_of_unaware_infected(count_unaware_infected(recording.layers), recording.layers)
