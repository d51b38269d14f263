"""The states of every node over time."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError, whole_number
from fastrecon.kernels.bits import Bits, count_bits, pack, words_for
from fastrecon.series.watch import WatchedBits, is_mapped
from fastrecon.tables.cells import STATES
from fastrecon.tables.intake import by_state, described, read_table, warn_of_doubts
from fastrecon.tables.messages import counted, shown, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.packed import StateBits
from fastrecon.tables.recording import Recording, join_layers
from fastrecon.tables.table import table_of
from fastrecon.tables.timeline import (
    Step,
    describe_interval,
    find_transitions,
    intervals,
    resolve_step,
)

# If a smaller share of adjacent rows are one step apart, the step is probably wrong.
_FEWEST_TRANSITIONS = 0.1
# Keeps the noise independent of whatever else was drawn from the same seed.
_NOISE_STREAM = 0x6E6F697365


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Series:
    """Which nodes were in which states at each step.

    aware, infected, recovered: (time, node) arrays, or pandas or Polars frames, of 0 and 1. NaN,
        None and masked cells are unobserved. Frames are matched by their columns' labels, and may
        bring `time` and `run` as columns or as the index. Any of the three may be left out.
    states: the same for states of any names, as {name: array}.
    nodes: the labels. By default a frame's columns, or else 0 to N - 1.
    time: a number or date for each row, rising within a run. By default 0, 1, 2 and so on.
    run: a label for each row. A transition is two adjacent rows of one run, one step apart.
    step: by default 1 if the times are whole numbers, and otherwise their shortest interval.
    node_by_time: True if a row is a node; False says that it is not, and silences the warning.

    The states are copied into packed bits, and never change.
    """

    bits: Mapping[str, StateBits]
    steps: int
    nodes: tuple[Hashable, ...]
    time: NDArray[Any]
    run: NDArray[Any]
    step: Step
    transitions: Bits
    source: str

    def __init__(
        self,
        aware: Any = None,
        infected: Any = None,
        *,
        recovered: Any = None,
        states: Mapping[str, Any] | None = None,
        nodes: Iterable[Hashable] | None = None,
        time: Any = None,
        run: Any = None,
        step: Any = None,
        node_by_time: bool | None = None,
    ) -> None:
        given = by_state(aware, infected, recovered, states)
        if not given:
            raise InputError("a Series needs aware=, infected= or both, or else states=")
        is_fixed = time is not None or run is not None
        recordings = []
        for name, cells in given.items():
            table = replace(table_of(cells, name), keeps_order=is_fixed)
            recording = read_table(table, name, TableOptions(node_by_time))
            recordings.append(recording.only(name, given))
            if len(given) == 1 and len(recordings[0].bits) < len(recording.bits):
                raise InputError(f"{name} holds both layers: use read_series(table)")
        if len({recording.nodes is None for recording in recordings}) == 2:
            # An array's columns are those of `nodes`, in whichever order the frame has its own.
            nodes = list(nodes) if isinstance(nodes, Iterator) else nodes
            recordings = [described(recording, nodes, None, None) for recording in recordings]
        self._take_in(described(join_layers(recordings), nodes, time, run), step)

    @classmethod
    def from_bits(
        cls,
        bits: Mapping[str, StateBits],
        steps: int,
        *,
        nodes: Iterable[Hashable] | None = None,
        time: Any = None,
        run: Any = None,
        step: Any = None,
    ) -> "Series":
        """Adopt packed states, whose padding must be 0, without copying or reading them."""
        steps = whole_number(steps, "steps", least=1)
        if not by_state(states=bits):
            raise InputError("a Series needs at least one state")
        planes = [plane for state in bits.values() for plane in state.planes()]
        shape = (*planes[0].shape[:1], words_for(steps))
        if any(plane.shape != shape or plane.dtype != np.uint64 for plane in planes):
            raise InputError(f"{steps:,} packed steps must be uint64 of shape {shape}")
        recording = described(Recording("the series", dict(bits), steps), nodes, time, run)
        series = cls.__new__(cls)
        series._fill(recording, step)
        return series

    def _take_in(self, recording: Recording, step: Any) -> None:
        """Fill from a user's data, and warn of what is doubtful in it."""
        self._fill(recording, step)
        warn_of_doubts(recording)
        gaps = intervals(self.time)[self.run[1:] == self.run[:-1]]
        found = int(count_bits(self.transitions))
        if found < _FEWEST_TRANSITIONS * len(gaps):
            usual = describe_interval(float(np.median(gaps)), self.time)
            warn(
                f"{recording.source}: {found:,} of {len(gaps):,} pairs of adjacent rows are one "
                f"step apart, and only those are transitions. If a step is {usual}, pass "
                f"step={usual!r} (--step)"
            )

    def _fill(self, recording: Recording, step: Any) -> None:
        bits, steps = recording.bits, recording.steps
        time = np.arange(steps) if recording.time is None else recording.time
        run = np.zeros(steps, np.int64) if recording.run is None else recording.run
        step = resolve_step(step, time, run)
        names = sorted(bits, key=STATES.index) if bits.keys() <= set(STATES) else bits
        transitions = pack(find_transitions(time, run, step))
        for array in (time, run, transitions):
            array.flags.writeable = False
        vars(self).update(
            bits=MappingProxyType({name: bits[name].read_only() for name in names}),
            steps=steps,
            nodes=recording.nodes or tuple(range(recording.size)),
            time=time,
            run=run,
            step=step,
            transitions=transitions,
            source=recording.source,
        )

    @property
    def states(self) -> dict[str, NDArray[np.bool_]]:
        """A new bool[time, node] array for each state, masked if any cell is unobserved."""
        return {name: state.unpacked(self.steps) for name, state in self.bits.items()}

    @property
    def aware(self) -> NDArray[np.bool_] | None:
        """A new bool[time, node] array, masked if any cell is unobserved; None if not recorded."""
        return self._unpacked("aware")

    @property
    def infected(self) -> NDArray[np.bool_] | None:
        """As `aware`."""
        return self._unpacked("infected")

    @property
    def recovered(self) -> NDArray[np.bool_] | None:
        """As `aware`."""
        return self._unpacked("recovered")

    def _unpacked(self, name: str) -> NDArray[np.bool_] | None:
        return self.bits[name].unpacked(self.steps) if name in self.bits else None

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, rows: slice) -> "Series":
        """Some of the rows, by position. They keep their times, so skipped rows are gaps."""
        try:
            kept = range(self.steps)[rows]
        except (TypeError, ValueError, IndexError):
            kept = None
        if not isinstance(kept, range) or kept.step < 0:
            raise InputError(f"a series takes a forward slice such as [:3000], not {rows!r}")
        if not kept:
            raise InputError(f"that slice holds none of the {counted(self.steps, 'step')}")
        bits = {name: state.at_steps(kept) for name, state in self.bits.items()}
        return _rebuild(bits, self.nodes, self.time[rows], self.run[rows], self.step)

    __iter__ = None

    def with_noise(self, rate: float, *, seed: int = 0) -> "Series":
        """A copy in which each observed cell of each layer is flipped with probability `rate`."""
        if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) <= 1:
            raise InputError(f"the rate of noise must be between 0 and 1, not {rate!r}")
        seed, bits = whole_number(seed, "seed"), {}
        for name, state in self.bits.items():
            stream = [STATES.index(name)] if name in STATES else list(map(ord, name))
            rng = np.random.default_rng([_NOISE_STREAM, *stream, seed])
            bits[name] = state.flipped(self.steps, float(rate), rng)
        return _rebuild(bits, self.nodes, self.time, self.run, self.step)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the series as .npz, .csv or .tsv; the last two may end in .gz."""
        from fastrecon.io.series import write_series

        write_series(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (dict(self.bits), self.nodes, self.time, self.run, self.step)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        mine, theirs = self._contents(), other._contents()
        return (
            (self.nodes, set(self.bits)) == (other.nodes, set(other.bits))
            and self.time.dtype.kind == other.time.dtype.kind
            and all(map(np.array_equal, mine, theirs))
        )

    def _contents(self) -> list[Any]:
        states = [(state.active, state.missing) for _, state in sorted(self.bits.items())]
        return [self.time, self.run, self.transitions, *(bits for two in states for bits in two)]

    def __hash__(self) -> int:
        return hash((self.steps, len(self.nodes), frozenset(self.bits)))

    def __repr__(self) -> str:
        runs = 1 + int(np.count_nonzero(self.run[1:] != self.run[:-1]))
        transitions = int(count_bits(self.transitions))
        gaps = self.steps - runs - transitions
        labels = ", ".join([*map(shown, self.nodes[:3]), *["..."] * (len(self.nodes) > 3)])
        lines = [
            f"Series: {counted(len(self.nodes), 'node')} ({labels}), {counted(self.steps, 'step')}",
            f"{counted(transitions, 'transition')} in {counted(runs, 'run')}"
            + f", with {counted(gaps, 'gap')}" * (gaps > 0),
        ]
        cells = self.steps * len(self.nodes)
        for name, state in self.bits.items():
            active, missing = state.counts()
            lines.append(
                f"{name}: {active / max(1, cells - missing):.1%} of the time"
                + f", {counted(missing, 'cell')} unobserved ({missing / cells:.1%})" * (missing > 0)
            )
        return "\n  ".join(lines)


def _rebuild(
    bits: dict[str, StateBits],
    nodes: tuple[Hashable, ...],
    time: NDArray[Any],
    run: NDArray[Any],
    step: Step,
) -> Series:
    """A series from parts that are known to be sound."""
    series = Series.__new__(Series)
    series._fill(Recording("the series", bits, len(time), nodes, time, run), step)
    return series


def series_of(recording: Recording, step: Any) -> Series:
    """The series that a reader found."""
    series = Series.__new__(Series)
    series._take_in(recording, step)
    return series


def bind_to_file(series: Series, path: str | PathLike[str]) -> None:
    """Name the file of a series that was just opened, and watch it if the bits are still there."""
    vars(series)["source"] = str(path)
    if any(is_mapped(state.active) for state in series.bits.values()):
        vars(series)["bits"] = WatchedBits(series.bits, os.path.realpath(path), os.stat(path))
