"""States from a list of events: adoptions, spells, or a log of changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros, words_for
from fastrecon.tables.calendar import Step
from fastrecon.tables.cells import GAP, JOINT, MISSING, ON, Codes, notation
from fastrecon.tables.entries import Entries, packed_states
from fastrecon.tables.event_rows import EventOptions, event_entries, labelled_nodes
from fastrecon.tables.gathering import Column
from fastrecon.tables.messages import counted, warn
from fastrecon.tables.packed import StateBits, node_ranges
from fastrecon.tables.recording import Recording
from fastrecon.tables.sampling import Sampling
from fastrecon.tables.spells import as_changes
from fastrecon.tables.table import Table

_FOR_NUMBERS = (
    "if the rows hold counts, read them with read_series(counts=True, blank=0) (--counts --blank 0)"
)


@dataclass(frozen=True)
class _Histories:
    """The rows sorted by run, node and time. `is_first` marks a node's first row in a run."""

    order: NDArray[Any]
    node: NDArray[Any]
    run: NDArray[Any]
    time: NDArray[Any]
    is_first: NDArray[np.bool_]

    @classmethod
    def of(cls, entries: Entries, node: Column) -> "_Histories":
        run = entries.run.index if entries.run else np.zeros(len(node.index), np.uint8)
        # A stable sort: of a node's rows at one time, the last in the file holds.
        order = np.lexsort((entries.time.index, node.index, run))
        nodes, runs = node.index[order], run[order]
        is_first = np.append(True, (nodes[1:] != nodes[:-1]) | (runs[1:] != runs[:-1]))
        return cls(order, nodes, runs, entries.time.index[order], is_first)

    def switches(self, is_on: NDArray[np.bool_], was_on: Any = False) -> NDArray[np.bool_]:
        """The rows that change a state. `was_on` is the state before a node's first row."""
        return is_on != np.where(self.is_first, was_on, np.roll(is_on, 1))

    def spells(self, is_on: NDArray[np.bool_]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The times at which the finished spells of a state began and ended, as indices."""
        switches = np.flatnonzero(self.switches(is_on))
        ends = np.flatnonzero(~is_on[switches])
        return self.time[switches[ends - 1]], self.time[switches[ends]]


def read_event_table(table: Table, options: EventOptions, memory: int) -> tuple[Recording, Step]:
    """The states at each step, and the step. A series beyond `memory` bytes is refused."""
    entries = event_entries(table, options)
    roles, coded = entries.roles, entries.coded(options.meanings, _FOR_NUMBERS)
    kind = counted(
        len(entries.rows), "change" if coded else "spell" if "end" in roles else "adoption"
    )
    if "end" in roles:
        coded = [as_changes(entries, roles["end"], options.meanings)]
    node, labels = labelled_nodes(entries, options.nodes)
    rows = _Histories.of(entries, node)

    codes = [column.codes[rows.order] for column in coded]
    spells = [rows.spells((each & ON) != 0) for each in codes]
    sampling = Sampling(entries.time, entries.run, options.span, entries.spelling, spells)
    sampling.check_fits(len(labels) * max(1, 2 * len(coded)), memory)
    steps, at = sampling.steps, sampling.steps_of(rows.time, rows.run)
    starts, stops = sampling.starts[rows.run], sampling.stops[rows.run]
    was_on = np.zeros(len(at), np.bool_)
    if len(codes) == 1:
        was_on = _first_seen_recovering(entries, rows, codes[0], at > starts)

    def plane(codes: Codes, flag: int) -> Bits:
        is_on, before = (codes[rows.order] & flag) != 0, was_on & (flag == ON)
        is_last = np.roll(rows.is_first, -1)
        flips = ((before, starts), (rows.switches(is_on, before), at), (is_on & is_last, stops))
        return _switched([(rows.node[k], when[k]) for k, when in flips], len(labels), steps)

    if coded:
        bits = packed_states(coded, None, plane)
    else:
        bits = {"infected": StateBits(plane(np.full(len(at), ON, np.uint8), ON))}
    kind += f", and {counted(entries.timeless, 'row')} with no time," * bool(entries.timeless)
    roles.tell(f"{kind} of {counted(len(labels), 'node')}, {sampling}")
    return Recording(table.source, bits, steps, labels, *sampling.times()), sampling.step


def _first_seen_recovering(
    entries: Entries, rows: _Histories, codes: Codes, is_late: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """If every row is a change, a node that first turns inactive was active from the start."""
    was_on = rows.is_first & is_late & ((codes & (ON | GAP)) == 0)
    repeats = (codes == np.roll(codes, 1)) & ~rows.is_first
    if not was_on.any() or repeats.any() or notation(codes[codes != MISSING][0]) == JOINT:
        return np.zeros_like(was_on)
    warn(
        f"{entries.place(rows.order[was_on.argmax()])}: {counted(int(was_on.sum()), 'node')} first "
        "seen turning inactive, and so taken as active from the start. To say otherwise, give "
        "each a row at the start"
    )
    return was_on


def _switched(flips: Iterable[tuple[NDArray[Any], NDArray[Any]]], nodes: int, steps: int) -> Bits:
    """Bits that start at 0, and flip at each of these nodes and steps."""
    bits = aligned_zeros((nodes, words_for(steps)))
    words = bits.shape[1]
    for node, step in flips:
        is_inside = step < words * WORD_BITS
        word, bit = np.divmod(step[is_inside], WORD_BITS)
        word += node[is_inside].astype(np.int64) * words
        np.bitwise_xor.at(bits.reshape(-1), word, ~np.uint64(0) << bit.astype(np.uint64))
    # A flip has reached the end of its word. The last bit carries it on to the later words.
    for part in node_ranges(nodes, 8 * words):
        carries = bits[part, :-1].view(np.int64) >> (WORD_BITS - 1)
        bits[part, 1:] ^= np.bitwise_xor.accumulate(carries, axis=1).view(np.uint64)
    return bits
