"""From the numbers as a table has them, in order of time, to counts or states."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import FLAGS, GAP, ON
from fastrecon.tables.counts import MAX_COUNT, NumberPacker, SparseCounts
from fastrecon.tables.messages import counted, tell, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import Packer, StateBits, check_size, node_ranges
from fastrecon.tables.recording import Recording
from fastrecon.tables.threshold import Threshold, medians


def finished(recording: Recording, options: TableOptions, step: Any) -> Recording:
    """With absent rows filled in, totals turned into counts, and the threshold applied."""
    if options.meanings.blank_is_zero and recording.time is not None:
        recording = _without_gaps(recording, step)
    layers, threshold = recording.layers, options.threshold
    if options.cumulative:
        layers = {k: _increases(v, recording, step, options) for k, v in layers.items()}
    if threshold and recording.has_counts:
        layers = {k: _states(v, recording.steps, threshold) for k, v in layers.items()}
    for layer in layers.values() if threshold else ():
        active, missing = layer.counts()
        if active in (0, recording.steps * recording.size - missing):
            warn(f"{recording.source}: {'every' if active else 'no'} value is {threshold}")
    if options.counts:
        if any(layer.values.max(initial=0) > MAX_COUNT for layer in layers.values()):
            raise InputError(f"{recording.source}: a count is more than {MAX_COUNT:,}")
        layers = {name: layer.as_integers() for name, layer in layers.items()}
    return replace(recording, layers=layers)


def _without_gaps(recording: Recording, step: Any) -> Recording:
    """With a row of zeros for each step that a run skips."""
    timeline = recording.timeline(step)
    is_within = timeline.run[1:] == timeline.run[:-1]
    leaps = np.where(is_within, np.maximum(np.diff(timeline.ticks), 1), 1)
    steps = 1 + sum(leaps.tolist())
    if steps == recording.steps:
        return recording
    check_size(recording.source, steps, recording.size, entries=recording.steps * recording.size)
    rows, lengths = np.append(0, np.cumsum(leaps)), np.append(leaps, 1)
    time = timeline.calendar.times(np.repeat(timeline.ticks - rows, lengths) + np.arange(steps))
    time = time.astype(np.result_type(time, timeline.time))
    time[rows] = timeline.time
    tell(f"{recording.source}: {counted(steps - len(rows), 'step')} with no row, read as 0")
    return replace(
        recording,
        layers={name: layer.spread(rows, steps) for name, layer in recording.layers.items()},
        steps=steps,
        time=time,
        run=None if recording.run is None else np.repeat(recording.run, lengths),
    )


def _by_nodes(numbers: SparseCounts, steps: int) -> Iterator[NDArray[Any]]:
    """float[node, step], for a few nodes at a time."""
    for nodes in node_ranges(numbers.size, steps):
        yield numbers.with_gaps(steps, np.arange(*nodes.indices(numbers.size))).T


def _increases(
    totals: SparseCounts, recording: Recording, step: Any, options: TableOptions
) -> SparseCounts:
    """A run's first total is its own count. A fall is unobserved, and so is a rise over a gap."""
    stretches, steps = recording.timeline(step).stretches, recording.steps
    is_new = np.diff(stretches.run, prepend=-1) != 0
    starts, after_gaps = stretches.first_row[:-1][is_new], stretches.first_row[:-1][~is_new]
    packer, falls = NumberPacker(row_is_node=True), 0
    for part in _by_nodes(totals, steps):
        if options.meanings.blank_is_zero:  # No report: the total stands where it was.
            is_reported = part != 0
            is_reported[:, starts] = True
            latest = np.maximum.accumulate(is_reported * np.arange(steps), axis=1)
            part = np.take_along_axis(part, latest, axis=1)
        rises = np.diff(part, axis=1, prepend=0)
        rises[:, starts], rises[:, after_gaps] = part[:, starts], np.nan
        falls += int((rises < 0).sum())
        packer.add(np.where(rises < 0, np.nan, rises))
    if falls:
        tell(f"{recording.source}: {counted(falls, 'fall')} of a total, read as unobserved")
    return packer.take(steps)


def _states(numbers: SparseCounts, steps: int, threshold: Threshold) -> StateBits:
    packer = Packer(row_is_node=True)
    for part in _by_nodes(numbers, steps):
        codes = threshold.codes(part, medians(part, axis=1) if threshold.level is None else None)
        packer.add(codes, list(FLAGS[: 1 + (numbers.missing is not None)]))
    return StateBits(packer.take(ON, steps), packer.take(GAP, steps) if packer.has(GAP) else None)
