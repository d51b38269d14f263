"""One state of every node as packed bits. Nothing here unpacks more than a few nodes at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.kernels.bits import (
    VECTOR_BITS,
    WORD_BITS,
    Bits,
    aligned_zeros,
    count_bits,
    pack,
    unpack,
    words_for,
)

MAX_NODES = 10_000_000
MAX_STEPS = 100_000_000
MAX_CELLS = 100_000_000_000
# A table that lists its cells may leave out this many for each that it lists, or FREE_CELLS.
MAX_CELLS_PER_ENTRY = 1000
FREE_CELLS = 10_000_000

CELLS_AT_ONCE = 1 << 21


def is_too_sparse(cells: int, entries: int) -> bool:
    """Whether so few entries would claim too many cells."""
    return cells > max(FREE_CELLS, MAX_CELLS_PER_ENTRY * entries)


def check_size(source: str, steps: int, nodes: int, *, entries: int | None = None) -> None:
    """Refuse a shape beyond the limits, before it is allocated."""
    shape, cells = f"{source} has {steps:,} steps of {nodes:,} nodes", steps * nodes
    if steps > MAX_STEPS or nodes > MAX_NODES or cells > MAX_CELLS:
        raise InputError(
            f"{shape}; the limits are {MAX_STEPS:,} steps, {MAX_NODES:,} nodes and "
            f"{MAX_CELLS:,} cells"
        )
    if entries is not None and is_too_sparse(cells, entries):
        raise InputError(
            f"{shape}, but lists only {entries:,} of those cells; "
            f"the limit is one in {MAX_CELLS_PER_ENTRY:,}"
        )


def node_ranges(nodes: int, steps: int) -> Iterator[slice]:
    """Ranges of nodes that are small enough to unpack."""
    size = max(1, CELLS_AT_ONCE // steps)
    return (slice(start, start + size) for start in range(0, nodes, size))


def take_steps(bits: Bits, steps: range | NDArray[Any]) -> Bits:
    """These steps of every row, in this order."""
    taken = aligned_zeros((len(bits), words_for(len(steps))))
    for nodes in node_ranges(len(bits), bits.shape[1] * WORD_BITS):
        if isinstance(steps, range) and steps.step == 1:
            _copy_stretch(bits[nodes], steps, taken[nodes])
        else:
            states = unpack(bits[nodes], bits.shape[1] * WORD_BITS).T
            taken[nodes] = pack(states.take(steps, axis=1).T)
    return taken


def spread_steps(bits: Bits, rows: NDArray[Any], steps: int) -> Bits:
    """The steps moved to these rows of a longer series, with 0 between them."""
    spread = aligned_zeros((len(bits), words_for(steps)))
    for nodes in node_ranges(len(bits), steps):
        states = np.zeros((steps, len(bits[nodes])), np.bool_)
        states[rows] = unpack(bits[nodes], len(rows))
        spread[nodes] = pack(states)
    return spread


def _copy_stretch(bits: Bits, steps: range, taken: Bits) -> None:
    first, shift = divmod(steps.start, WORD_BITS)
    words = -(-len(steps) // WORD_BITS)
    taken[:, :words] = bits[:, first : first + words] >> np.uint64(shift)
    if shift:
        following = bits[:, first + 1 : first + 1 + words]
        taken[:, : following.shape[1]] |= following << np.uint64(WORD_BITS - shift)
    taken[:, words - 1] &= np.uint64((1 << len(steps) - (words - 1) * WORD_BITS) - 1)


def _read_only(bits: Bits) -> Bits:
    """A view that starts on a cache line, as the kernels like; a copy only if it must be."""
    if bits.ctypes.data % (VECTOR_BITS // 8) or not bits.flags.c_contiguous:
        given, bits = bits, aligned_zeros(bits.shape)
        bits[:] = given
    view = bits.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False)
class StateBits:
    """One state of every node, uint64[node, word]. `active` is 0 wherever `missing` is 1."""

    active: Bits
    missing: Bits | None = None

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.active)

    def planes(self) -> list[Bits]:
        """The arrays that are present."""
        return [self.active] if self.missing is None else [self.active, self.missing]

    def _mapped(self, change: Callable[[Bits], Bits]) -> "StateBits":
        return StateBits(*map(change, self.planes()))

    def unpacked(self, steps: int) -> NDArray[np.bool_]:
        """A new bool[time, node] array, masked if any cell is unobserved."""
        active, *missing = (unpack(bits, steps) for bits in self.planes())
        return np.ma.MaskedArray(active, missing[0], fill_value=False) if missing else active

    def read_only(self) -> "StateBits":
        """The same bits, safe to share."""
        return self._mapped(_read_only)

    def at_steps(self, steps: range | NDArray[Any]) -> "StateBits":
        """These steps, in this order."""
        taken = self._mapped(lambda bits: take_steps(bits, steps))
        return taken if taken.missing is None or taken.missing.any() else StateBits(taken.active)

    def spread(self, rows: NDArray[Any], steps: int) -> "StateBits":
        """At these rows of a longer series, and inactive between them."""
        return self._mapped(lambda bits: spread_steps(bits, rows, steps))

    def at_nodes(self, order: NDArray[Any]) -> "StateBits":
        """These nodes, in this order."""
        shape = (len(order), self.active.shape[1])
        return self._mapped(lambda bits: bits.take(order, 0, aligned_zeros(shape), "clip"))

    def flipped(self, steps: int, rate: float, rng: np.random.Generator) -> "StateBits":
        """Each observed cell is flipped with probability `rate`."""
        active = aligned_zeros(self.active.shape)
        for nodes in node_ranges(len(active), steps):
            flips = pack((rng.random((len(active[nodes]), steps), np.float32) < rate).T)
            if self.missing is not None:
                flips &= ~self.missing[nodes]
            active[nodes] = self.active[nodes] ^ flips
        return StateBits(active, None if self.missing is None else self.missing.copy())

    def counts(self) -> tuple[int, int]:
        """The numbers of active and of missing cells."""
        active, *missing = (int(count_bits(bits).sum()) for bits in self.planes())
        return active, sum(missing)

    def count_without(self, other: "StateBits") -> int:
        """The cells that are active here, and were seen to be inactive in `other`."""
        total = 0
        for nodes in node_ranges(*self.active.shape):
            alone = self.active[nodes].copy()
            for bits in other.planes():
                alone &= ~bits[nodes]
            total += int(count_bits(alone).sum())
        return total


class Packer:
    """Packs rows of codes as they come, into one bit array for each flag that is ever set."""

    def __init__(self, *, row_is_node: bool) -> None:
        self._row_is_node = row_is_node
        self._pieces: dict[int, list[tuple[int, NDArray[np.uint8]]]] = {}
        self.rows = 0

    def add(self, codes: NDArray[np.uint8], flags: list[int]) -> None:
        """`codes` is uint8[row, column]; `flags` are the bits that may be set in it."""
        for flag in flags:
            plane = (codes & flag).astype(np.bool_)
            if self._row_is_node:
                piece = np.packbits(plane, axis=1, bitorder="little")
            else:
                piece = _pack_downwards(plane, self.rows % 8)
            self._pieces.setdefault(flag, []).append((self.rows, piece))
        self.rows += len(codes)

    def has(self, flag: int) -> bool:
        """Whether any rows came with this flag."""
        return flag in self._pieces

    def take(self, flag: int, columns: int) -> Bits:
        """The bits of one flag. Each flag can be taken once."""
        nodes, steps = (self.rows, columns) if self._row_is_node else (columns, self.rows)
        bits = aligned_zeros((nodes, words_for(steps)))
        octets = bits.view(np.uint8)
        for row, piece in self._pieces.pop(flag, []):
            if self._row_is_node:
                octets[row : row + len(piece), : piece.shape[1]] = piece
            else:
                octets[:, row // 8 : row // 8 + len(piece)] |= piece.T
        return bits


def _pack_downwards(plane: NDArray[np.bool_], offset: int) -> NDArray[np.uint8]:
    """bool[row, column] to uint8[octet, column], with the first row at bit `offset`."""
    if plane.flags.f_contiguous and not offset:
        return np.packbits(plane, axis=0, bitorder="little")
    # Across rows, eight passes are far quicker than `packbits`.
    octets = np.zeros((-(-(offset + len(plane)) // 8), plane.shape[1]), np.uint8)
    for row in range(8):
        first, bit = divmod(offset + row, 8)
        rows = plane[row::8].view(np.uint8)
        octets[first : first + len(rows)] |= rows * np.uint8(1 << bit)
    return octets
