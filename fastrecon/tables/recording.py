"""What one table says, and how the tables of several states are matched."""

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.calendar import Calendar
from fastrecon.tables.cells import STATES, folded
from fastrecon.tables.counts import SparseCounts
from fastrecon.tables.dates import Place
from fastrecon.tables.messages import counted, shown
from fastrecon.tables.timeline import Timeline, sorting_order

Labels = tuple[Hashable, ...]


@dataclass(frozen=True)
class Recording:
    """Packed states or counts, and whichever of the labels, times and runs their source gave.

    is_reordered: the steps are no longer in the source's order.
    may_be_transposed: nothing in the source says that a row is a step.
    """

    source: str
    layers: dict[str, Any]
    steps: int
    nodes: Labels | None = None
    time: NDArray[Any] | None = None
    run: NDArray[Any] | None = None
    is_reordered: bool = False
    may_be_transposed: bool = False

    @property
    def size(self) -> int:
        """The number of nodes."""
        return next(iter(self.layers.values())).size

    @property
    def has_counts(self) -> bool:
        return isinstance(next(iter(self.layers.values())), SparseCounts)

    def timeline(self, step: Any) -> Timeline:
        """With no times, the rows are counted; with no runs, there is one."""
        time = np.arange(self.steps) if self.time is None else self.time
        run = np.zeros(self.steps, np.int64) if self.run is None else self.run
        return Timeline.of_rows(time, run, Calendar.of_rows(time, run, step))

    def in_time_order(self, place: Place, written: Place | None = None) -> "Recording":
        """With the steps sorted by run and time. `written` gives a time as its source has it."""
        if self.time is None:
            return self
        order = sorting_order(self.time, self.run, place, written)
        return self if (np.diff(order) == 1).all() else self.at_steps(order)

    def at_steps(self, order: NDArray[Any]) -> "Recording":
        return replace(
            self,
            layers={name: state.at_steps(order) for name, state in self.layers.items()},
            time=None if self.time is None else self.time[order],
            run=None if self.run is None else self.run[order],
            is_reordered=True,
        )

    def in_node_order(self, nodes: Labels, owner: str) -> "Recording":
        """With the nodes of `owner`, in its order."""
        if self.nodes is None or self.nodes == nodes:
            if len(nodes) != self.size:
                raise InputError(
                    f"{self.source} has {counted(self.size, 'node')}, "
                    f"but {owner} has {len(nodes):,}"
                )
            return replace(self, nodes=nodes)
        order = _positions(nodes, self.nodes)
        if order is None:
            stray, home, other = _stray(nodes, owner, self.nodes, self.source)
            raise InputError(f"the nodes differ: {shown(stray)} is in {home}, but not in {other}")
        layers = {name: state.at_nodes(order) for name, state in self.layers.items()}
        return replace(self, layers=layers, nodes=nodes)

    def only(self, name: str, others: Container[str] = ()) -> "Recording":
        """With one state alone. An infection keeps its recovered, unless `others` have them."""
        is_any = self.has_counts or name not in STATES
        if name not in self.layers and is_any and len(self.layers) == 1:
            return replace(self, layers={name: next(iter(self.layers.values()))})
        if name not in self.layers:
            raise InputError(f"{self.source} does not say who is {name}")
        has_recovered = name == "infected" and "recovered" in self.layers and not self.has_counts
        kept = [name, "recovered"] if has_recovered and "recovered" not in others else [name]
        return replace(self, layers={name: self.layers[name] for name in kept})


def checked_labels(nodes: Iterable[Any], place: Place) -> Labels:
    """Labels as plain Python values, each hashable and none twice."""
    if isinstance(nodes, range):
        return tuple(nodes)
    labels = tuple(
        node.item() if isinstance(node, np.generic) and node.dtype.kind not in "mM" else node
        for node in nodes
    )
    seen: set[Hashable] = set()
    for index, label in enumerate(labels):
        try:
            if label in seen:
                raise InputError(f"{place(index)}: duplicate node {shown(label)}")
            seen.add(label)
        except TypeError:
            raise InputError(f"{place(index)}: the label {shown(label)} is not hashable") from None
    return labels


def given_labels(nodes: Any) -> Labels:
    """The option `nodes`."""
    if isinstance(nodes, str | bytes | set | frozenset) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes must be a sequence of labels, not a {type(nodes).__name__}")
    return checked_labels(nodes, "nodes[{}]".format)


def _positions(wanted: Labels, known: Labels) -> NDArray[Any] | None:
    """Where each label stands, matched exactly if possible, then as text, then in any case."""
    keys: tuple[Callable[[Any], Hashable], ...] = (lambda label: label, str, folded)
    for key in keys:
        position = {key(label): index for index, label in enumerate(known)}
        if len(wanted) == len(known) == len(position) and position.keys() == set(map(key, wanted)):
            return np.array([position[key(label)] for label in wanted])
    return None


def _stray(first: Labels, home: str, second: Labels, other: str) -> tuple[Hashable, str, str]:
    """A label that one side lacks, that side's name last."""
    sides: Sequence[Any] = ((first, second, home, other), (second, first, other, home))
    keys: tuple[Callable[[Any], Hashable], ...] = (folded, lambda label: label)
    return next(
        (label, here, there)
        for key in keys
        for labels, others, here, there in sides
        for known in [set(map(key, others))]
        for label in labels
        if key(label) not in known
    )


def join_layers(recordings: Sequence[Recording]) -> Recording:
    """One recording from those of the layers. Nodes match by label, and steps by run and time."""
    return reduce(_joined, recordings)


def _joined(first: Recording, second: Recording) -> Recording:
    if first.steps != second.steps or (
        first.size != second.size and None in (first.nodes, second.nodes)
    ):
        raise InputError(
            f"the shapes differ: {first.source} has {counted(first.steps, 'step')} of "
            f"{counted(first.size, 'node')}, but {second.source} has {second.steps:,} "
            f"of {second.size:,}"
        )
    if first.nodes is not None:
        second = second.in_node_order(first.nodes, first.source)
    second = _in_step_with(first, second)
    return Recording(
        f"{first.source} and {second.source}",
        first.layers | second.layers,
        first.steps,
        second.nodes,
        second.time if first.time is None else first.time,
        second.run if first.run is None else first.run,
        first.is_reordered or second.is_reordered,
        first.may_be_transposed and second.may_be_transposed,
    )


def _in_step_with(first: Recording, second: Recording) -> Recording:
    for one, other in ((first, second), (second, first)):
        if one.is_reordered and other.time is None:
            raise InputError(
                f"the rows of {one.source} are not in order of time, and {other.source} has no "
                "times to match them by: give both a time column"
            )
    if first.run is not None and second.run is not None:
        mine, theirs = first.run.astype(str), second.run.astype(str)
        if (mine != theirs).any() and (np.sort(mine) == np.sort(theirs)).all():
            order = np.empty(first.steps, np.intp)
            order[mine.argsort(kind="stable")] = theirs.argsort(kind="stable")
            second = second.at_steps(order)
    for name in ("run", "time"):
        ours, others = getattr(first, name), getattr(second, name)
        if ours is not None and others is not None:
            kinds = {ours.dtype.kind, others.dtype.kind}
            is_comparable = len(kinds) == 1 or kinds == {"i", "f"}
            differs = ours != others if is_comparable else ours.astype(str) != others.astype(str)
            if differs.any():
                row = int(differs.argmax())
                raise InputError(
                    f"the {name}s differ: {first.source} has {shown(ours[row])} where "
                    f"{second.source} has {shown(others[row])}"
                )
    return second
