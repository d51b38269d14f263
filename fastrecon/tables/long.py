"""Long tables: a row for each node at each time, in any order."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import WORD_BITS, Bits, pack, words_for
from fastrecon.tables.cells import LAYERS, STATES, Vocabulary, folded, is_blank
from fastrecon.tables.columns import SERIES, is_sure, is_unnamed, role_of
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.packed import StateBits, check_size, is_too_sparse
from fastrecon.tables.recording import Recording
from fastrecon.tables.table import Block, Table, as_vector
from fastrecon.tables.times import Place, as_runs, as_times

_LISTED = ("", 0)
_WHOLE = re.compile(r"(?<=[0-9])[.,]00?$")


class _Numbering:
    """Numbers values as they first appear, and remembers the row where each did."""

    def __init__(self) -> None:
        self.numbers: dict[Hashable, int] = {}
        self.rows: list[int] = []

    def of(self, values: list[Any], rows: NDArray[np.int64]) -> NDArray[np.int64]:
        known = len(self.numbers)
        for value in dict.fromkeys(values):
            self.numbers.setdefault(value, len(self.numbers))
        numbers = np.fromiter(map(self.numbers.__getitem__, values), np.int64, len(values))
        new = np.flatnonzero(numbers >= known)
        self.rows += rows[new[np.unique(numbers[new], return_index=True)[1]]].tolist()
        return numbers


class _Planes:
    """Bit arrays, by column and flag, that grow as new nodes and times turn up."""

    def __init__(self) -> None:
        self._planes: dict[tuple[str, int], Bits] = {}

    def sized(self, key: tuple[str, int], nodes: int, steps: int) -> Bits:
        old = self._planes.get(key, np.zeros((0, 0), np.uint64))
        needed = zip(old.shape, (nodes, words_for(steps)), strict=True)
        shape = tuple(has if has >= needs else max(needs, has * 3 // 2) for has, needs in needed)
        if shape != old.shape:
            self._planes[key] = np.zeros(shape, np.uint64)
            self._planes[key][: len(old), : old.shape[1]] = old
        return self._planes[key][:nodes, : words_for(steps)]


def read_long(
    table: Table, blocks: Iterable[Block], name: str | None, date_format: str | None
) -> Recording:
    """A cell that has no row is unobserved. Nodes and runs are put in natural order."""
    roles = _roles(table)
    states = [role for role in (*STATES, "state") if role in roles]
    vocabularies = {role: Vocabulary(table.place(None, roles[role])) for role in states}
    nodes, steps, planes, entries = _Numbering(), _Numbering(), _Planes(), 0
    for block, node, step in _numbered(table, blocks, roles, nodes, steps):
        entries += len(node)
        shape = len(nodes.numbers), len(steps.numbers)
        word, bit = step // WORD_BITS, np.uint64(1) << (step % WORD_BITS).astype(np.uint64)
        listed = planes.sized(_LISTED, *shape)
        _check_new(table, block, roles, node * shape[1] + step, (listed[node, word] & bit) != 0)
        np.bitwise_or.at(listed, (node, word), bit)
        for role, vocabulary in vocabularies.items():

            def find(row: int, block: Block = block, column: int = roles[role]) -> tuple[str, Any]:
                return table.place(int(block.rows[row]), column), block.column(column)[row]

            codes = block.codes(slice(roles[role], roles[role] + 1))[:, 0]
            vocabulary.check(codes, find)
            for flag in vocabulary.flags:
                on = np.flatnonzero(codes & flag)
                np.bitwise_or.at(planes.sized((role, flag), *shape), (node[on], word[on]), bit[on])

    unlisted = ~planes.sized(_LISTED, *shape) & pack(np.ones(shape[1], np.bool_))
    bits: dict[str, StateBits] = {}
    for role, vocabulary in vocabularies.items():

        def plane(flag: int, role: str = role) -> Bits:
            return planes.sized((role, flag), *shape)

        found = vocabulary.layers(plane, name if role == "state" else role)
        bits |= (
            found
            if role == "state"
            else {key: found[key] for key in found.keys() & {role, "recovered"}}
        )
    if entries < shape[0] * shape[1]:
        for key, state in bits.items():
            gaps = unlisted if state.missing is None else unlisted | state.missing
            bits[key] = StateBits(state.active, gaps)
    return _in_order(table, roles, bits, nodes, steps, date_format)


def _numbered(
    table: Table,
    blocks: Iterable[Block],
    roles: dict[str, int],
    nodes: _Numbering,
    steps: _Numbering,
) -> Iterator[tuple[Block, NDArray[np.int64], NDArray[np.int64]]]:
    """Each block with its rows' nodes and steps.

    A shuffled table starts like a nearly empty one, so blocks wait until they justify the size.
    """
    waiting, entries = [], 0
    for block in blocks:
        known = len(nodes.rows)
        times = _plain_times(block.column(roles["time"]))
        runs = block.column(roles["run"]).tolist() if "run" in roles else None
        try:
            node = nodes.of(block.column(roles["node"]).tolist(), block.rows)
            step = steps.of(list(zip(runs, times, strict=True)) if runs else times, block.rows)
        except TypeError as error:
            raise InputError(f"{table.source}: a node, time or run is a list ({error})") from None
        for label, row in zip(islice(nodes.numbers, known, None), nodes.rows[known:], strict=True):
            if is_blank(label):
                raise InputError(f"{table.place(row, roles['node'])}: the node has no label")
        waiting.append((block, node, step))
        entries += len(node)
        check_size(table.source, len(steps.numbers), len(nodes.numbers))
        if not is_too_sparse(len(steps.numbers) * len(nodes.numbers), entries):
            yield from waiting
            waiting = []
    check_size(table.source, len(steps.numbers), len(nodes.numbers), entries=entries)


def _roles(table: Table) -> dict[str, int]:
    header = table.header or ()
    found = SERIES.find(header)
    if "time" not in found:
        raise InputError(f"{table.source} has a row for each node, but no column called time")
    for role, (best, *others) in found.items():
        for other in others:
            if folded(header[other]) == folded(header[best]) or (
                role in STATES and is_sure(header[other])
            ):
                place = table.place(table.header_row, other)
                raise InputError(f"{place}: {shown(header[other])} is a second {role} column")
    roles = {role: columns[0] for role, columns in found.items()}
    layers = roles.keys() & set(STATES)
    if layers:
        roles.pop("state", None)
    unused = [
        name
        for column, name in enumerate(header)
        if column not in roles.values() and not is_unnamed(name) and role_of(name) != "time"
    ]
    listed = ", ".join(map(shown, unused[:5]))
    if len(layers) == 1 and unused:
        warn(
            f"{table.source} has no column called {min(set(LAYERS) - layers)}, and was read as "
            f"one layer; not used: {listed}"
        )
    elif not layers and unused:
        warn(f"{table.source} was read as a long table; not used: {listed}")
    return roles


def _plain_times(cells: NDArray[Any]) -> list[Any]:
    """Hashable times, with 3 and 3.0 alike. `tolist` would turn some dates into integers."""
    if cells.dtype.kind in "mM":
        cells = cells.astype(f"{cells.dtype.kind}8[us]")
    times = cells.tolist()
    if not isinstance(times[0], str):
        return times
    plain = {time: _WHOLE.sub("", time) if _is_decimal(time) else time for time in set(times)}
    return list(map(plain.__getitem__, times))


def _is_decimal(time: Any) -> bool:
    return isinstance(time, str) and time.endswith("0") and time.count(".") + time.count(",") == 1


def _check_new(
    table: Table, block: Block, roles: dict[str, int], cells: NDArray[Any], repeats: NDArray[Any]
) -> None:
    """Refuse a second row for one cell. `repeats` marks those that earlier blocks had."""
    order = cells.argsort(kind="stable")
    repeats[order[1:][np.diff(cells[order]) == 0]] = True
    if repeats.any():
        row = int(repeats.argmax())
        node, time = (shown(block.column(roles[role])[row]) for role in ("node", "time"))
        advice = "" if "run" in roles else "; if there are several runs, add a column called run"
        raise InputError(
            f"{table.place(int(block.rows[row]))}: duplicate row for node {node} at time {time}"
            + advice
        )


def _natural(label: Any) -> tuple[Any, ...]:
    """A key that puts n2 before n10."""
    text = str(label)
    parts = re.split("([0-9]{1,30})", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def _in_order(
    table: Table,
    roles: dict[str, int],
    bits: dict[str, StateBits],
    nodes: _Numbering,
    steps: _Numbering,
    date_format: str | None,
) -> Recording:
    labels: list[Any] = list(nodes.numbers)
    if any(state.missing is not None for state in bits.values()):
        spelling, count = Counter(map(folded, labels)).most_common(1)[0]
        if count > 1:
            alike = " and ".join(shown(label) for label in labels if folded(label) == spelling)
            warn(f"{table.source}: {alike} were read as different nodes; are they one?")

    def place_in(role: str, order: NDArray[Any]) -> Place:
        return lambda index: table.place(steps.rows[order[index]], roles[role])

    keys: list[Any] = list(steps.numbers)
    runs, times = zip(*keys, strict=True) if "run" in roles else (None, keys)
    order = np.arange(len(keys))
    time = as_times(as_vector(times), place_in("time", order), date_format)
    recording = Recording(table.source, bits, len(time), tuple(labels), time)
    if runs is not None:
        run = as_runs(as_vector(runs), place_in("run", order))
        rank = {label: k for k, label in enumerate(sorted(set(run.tolist()), key=_natural))}
        order = np.argsort([rank[label] for label in run.tolist()], kind="stable")
        recording = replace(recording, run=run).at_steps(order)
    recording = recording.in_time_order(place_in("time", order))
    return recording.in_node_order(tuple(sorted(labels, key=_natural)), table.source)
