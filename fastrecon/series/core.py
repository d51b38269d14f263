"""The states, or the counts, of every node over time."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError, whole_number
from fastrecon.kernels.bits import Bits, words_for
from fastrecon.series.counts import CountArrays, SparseCounts
from fastrecon.series.packed import StateBits
from fastrecon.series.summary import summary, warn_of_few_transitions
from fastrecon.tables.calendar import Calendar, Step
from fastrecon.tables.cells import STATES
from fastrecon.tables.finishing import finished
from fastrecon.tables.intake import by_quantity, by_state, described, read_table, warn_of_doubts
from fastrecon.tables.messages import counted
from fastrecon.tables.options import TableOptions
from fastrecon.tables.recording import Labels, Recording, join_layers
from fastrecon.tables.table import as_vector, table_of
from fastrecon.tables.timeline import Stretches, Timeline
from fastrecon.tables.times import Spelling, as_times_like

# Keeps the noise independent of whatever else was drawn from the same seed.
_NOISE_STREAM = 0x6E6F697365


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Series:
    """Which nodes were in which states at each step, or how many cases each had.

    The data are copied into packed bits or sparse counts, and never change.

    Parameters
    ----------
    aware, infected, recovered : array or frame, optional
        (time, node) arrays, or pandas or Polars frames, of 0 and 1. NaN, None and masked cells are
        unobserved. Frames are matched by their columns' labels, and may bring `time` and `run` as
        columns or as the index.
    states : mapping, optional
        The same for states of any names, as {name: array}.
    counts : array, frame or mapping, optional
        Whole numbers from 0 up, in the place of states. A lone quantity is called "infected".
    nodes : iterable, optional
        The labels. By default a frame's columns, or else 0 to N - 1.
    time : sequence, optional
        A number or date for each row, rising within a run. By default 0, 1, 2 and so on.
    run : sequence, optional
        A label for each row. A transition is two adjacent rows of one run, one step apart.
    step : number, timedelta or str, optional
        By default 1 if the times are whole numbers, and otherwise their shortest interval.
    node_by_time : bool, optional
        True if a row is a node; False says that it is not, and silences the warning.
    """

    bits: Mapping[str, StateBits]
    sparse_counts: Mapping[str, SparseCounts]
    recurring: bool
    steps: int
    nodes: Labels
    timeline: Timeline
    source: str

    def __init__(
        self,
        aware: Any = None,
        infected: Any = None,
        *,
        recovered: Any = None,
        states: Mapping[str, Any] | None = None,
        counts: Any = None,
        nodes: Iterable[Hashable] | None = None,
        time: Any = None,
        run: Any = None,
        step: Any = None,
        node_by_time: bool | None = None,
    ) -> None:
        given, quantities = by_state(aware, infected, recovered, states), by_quantity(counts)
        if given and quantities:
            raise InputError("a Series holds either states or counts=, not both")
        if not (given := given or quantities):
            raise InputError("a Series needs aware=, infected= or both, or else states= or counts=")
        spelling = Spelling.of(None, step)
        options = TableOptions(node_by_time, spelling, counts=bool(quantities), has_doubts=False)
        is_fixed = time is not None or run is not None
        recordings = []
        for name, cells in given.items():
            table = replace(table_of(cells, name), keeps_order=is_fixed)
            recording = finished(read_table(table, name, options), options, step)
            recordings.append(recording.only(name, given))
            if len(given) == 1 and len(recordings[0].layers) < len(recording.layers):
                raise InputError(f"{name} holds both layers: use read_series(table)")
        if len({recording.nodes is None for recording in recordings}) == 2:
            # An array's columns are those of `nodes`, in whichever order the frame has its own.
            nodes = list(nodes) if isinstance(nodes, Iterator) else nodes
            recordings = [described(recording, nodes, None, None) for recording in recordings]
        self._take_in(described(join_layers(recordings), nodes, time, run, spelling), step)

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
        series._fill_from(recording, step)
        return series

    def _take_in(self, recording: Recording, step: Any) -> None:
        """Fill from a user's data, and warn of what is doubtful in it."""
        self._fill_from(recording, step)
        warn_of_doubts(recording)
        warn_of_few_transitions(self.timeline, recording.source)

    def _fill_from(self, recording: Recording, step: Any) -> None:
        nodes = recording.nodes or tuple(range(recording.size))
        self._fill(recording.layers, nodes, recording.timeline(step), False, recording.source)

    def _fill(
        self,
        layers: Mapping[str, Any],
        nodes: Labels,
        timeline: Timeline,
        recurring: bool,
        source: str,
    ) -> None:
        names = sorted(layers, key=STATES.index) if layers.keys() <= set(STATES) else list(layers)
        kept = {name: layers[name].read_only() for name in names}
        has_counts = isinstance(kept[names[0]], SparseCounts)
        vars(self).update(
            bits=MappingProxyType({} if has_counts else kept),
            sparse_counts=MappingProxyType(kept if has_counts else {}),
            recurring=recurring,
            steps=timeline.steps,
            nodes=nodes,
            timeline=timeline,
            source=source,
        )

    @property
    def _layers(self) -> dict[str, Any]:
        return {**self.bits, **self.sparse_counts}

    @property
    def time(self) -> NDArray[Any]:
        """The time of each row."""
        return self.timeline.time

    @property
    def run(self) -> NDArray[Any]:
        """The label of each row's run."""
        return self.timeline.run

    @property
    def step(self) -> Step:
        """The time between the two rows of a transition. A calendar month has its mean length."""
        return self.timeline.calendar.step

    @property
    def origin(self) -> Any:
        """The time of tick 0."""
        return self.timeline.calendar.origin

    @property
    def ticks(self) -> NDArray[np.int64]:
        """Each row's place in time, in steps. In a run, those of a transition alone differ by 1."""
        return self.timeline.ticks

    @property
    def stretches(self) -> Stretches:
        """The stretches of rows that no gap or new run breaks."""
        return self.timeline.stretches

    @property
    def transitions(self) -> Bits:
        """Packed bits: for each row, whether the next is one step later in the same run."""
        return self.timeline.transitions

    def ticks_after(self, origin: Any) -> int:
        """How many steps tick 0 lies after a time, which must be of the series' own kind."""
        time = as_times_like(self.origin, as_vector([origin]), "the origin")
        return -int(self.timeline.calendar.nearest_ticks(time)[0])

    @property
    def counts(self) -> Mapping[str, NDArray[Any]]:
        """A new int64[time, node] array for each quantity, masked if any cell is unobserved."""
        return CountArrays(self.sparse_counts, self.steps)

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
        layers = {name: layer.at_steps(kept) for name, layer in self._layers.items()}
        return assembled(layers, self.nodes, self.timeline.at(kept), self.recurring)

    __iter__ = None

    def with_noise(self, rate: float, *, seed: int = 0) -> "Series":
        """A copy in which each observed cell of each layer is flipped with probability `rate`."""
        if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) <= 1:
            raise InputError(f"the rate of noise must be between 0 and 1, not {rate!r}")
        if self.sparse_counts:
            raise InputError("with_noise flips states, but this series holds counts")
        seed, bits = whole_number(seed, "seed"), {}
        for name, state in self.bits.items():
            stream = [STATES.index(name)] if name in STATES else list(map(ord, name))
            rng = np.random.default_rng([_NOISE_STREAM, *stream, seed])
            bits[name] = state.flipped(self.steps, float(rate), rng)
        return assembled(bits, self.nodes, self.timeline)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the series as .npz, .csv or .tsv; the last two may end in .gz."""
        from fastrecon.io.series import write_series

        write_series(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return assembled, (self._layers, self.nodes, self.timeline, self.recurring)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return (
            self._outline() == other._outline()
            and self.timeline.is_same(other.timeline)
            and all(map(np.array_equal, self._contents(), other._contents()))
        )

    def _outline(self) -> tuple[Any, ...]:
        planes = {name: len(layer.planes()) for name, layer in self._layers.items()}
        return self.nodes, self.recurring, planes

    def _contents(self) -> list[Any]:
        return [plane for _, layer in sorted(self._layers.items()) for plane in layer.planes()]

    def __hash__(self) -> int:
        return hash((self.steps, len(self.nodes), frozenset([*self.bits, *self.sparse_counts])))

    def __repr__(self) -> str:
        return summary(self._layers, self.nodes, self.timeline, self.recurring)


def assembled(
    layers: Mapping[str, Any],
    nodes: Labels,
    timeline: Timeline,
    recurring: bool = False,
    source: str = "the series",
) -> Series:
    """A series from parts that are known to be sound. Pickles name this function."""
    series = Series.__new__(Series)
    series._fill(layers, nodes, timeline, recurring, source)
    return series


def _rebuild(
    bits: dict[str, StateBits], nodes: Labels, time: NDArray[Any], run: NDArray[Any], step: Step
) -> Series:
    """Pickles of releases 0.1.0 and 0.2.0 name this function."""
    return assembled(bits, nodes, Timeline.of_rows(time, run, Calendar.of_rows(time, run, step)))
