"""Sparse adjacency, laid out so that a step moves 512 links' states in one instruction.

Nodes are sorted by degree into *slices* of 64, one bit each in a word. In each layer a slice owns
as many words, its *columns*, as its largest degree, so every link has one bit, or *wire*, at its
source and one at its target. A step copies each source's state to its wires, permutes all wires
at once (see `routing`), and finds each node's neighbours' states in that node's own columns.
Eight slices make a *tile*, which owns whole vectors, so that threads share none.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.errors import InputError
from fastrecon.execution.resources import format_bytes, resolve_memory
from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits, aligned_zeros
from fastrecon.kernels.jit import frozen, kernel
from fastrecon.simulation.routing import Route, route

TILE_SLICES = 8
MOST_WIRES = 2**31
BYTES_PER_WIRE = 32  # At the peak, while the switches are being set.
_WIRES_WORTH_A_THREAD = 20_000


class Wiring(NamedTuple):
    """All layers' wires, end to end.

    columns: int64[layer, slice, (start, stop)], in words.
    used: uint64[word], the wires on which a source sends.
    within, between: as in `Route`.
    pairs: uint32[switch, 2], as in `Route` but in words.
    switches: int64[layer + 1], where each layer's inner switches start.
    """

    columns: NDArray[np.int64]
    used: Bits
    within: Bits
    pairs: NDArray[np.uint32]
    between: Bits
    switches: NDArray[np.int64]


def _by_degree(degrees: NDArray[np.int64]) -> NDArray[np.int64]:
    """An order in which neighbours have like degrees in all layers, so that few wires idle.

    A node's place picks its random numbers, so a change here changes the series of every seed.
    """
    if np.count_nonzero(degrees.any(axis=1)) > 2:
        return _by_cuts(degrees)
    nodes = degrees.shape[1]
    strip = np.arange(nodes) // (WORD_BITS * math.isqrt(1 + nodes // WORD_BITS))
    order = np.argsort(degrees.max(axis=0), kind="stable")
    lead = (degrees[1:2].sum(axis=0) - degrees[0])[order]
    return order[np.argsort(strip * (2 * nodes) + lead, kind="stable")]


def _by_cuts(degrees: NDArray[np.int64]) -> NDArray[np.int64]:
    """For many layers: cut the nodes in two, again and again, at the degree that saves the most."""
    small = degrees.astype(np.min_scalar_type(degrees.max()))  # These sort in linear time.
    waiting, done = [np.arange(degrees.shape[1])], []
    while waiting:
        nodes = waiting.pop()
        own = small.take(nodes, axis=1)
        rising = np.sort(own, axis=1, kind="stable")
        spare = rising[:, -1:] - rising[:, WORD_BITS - 1 : -1 : WORD_BITS]
        if not spare.any():
            done.append(nodes)
            continue
        saved = spare * np.arange(1, spare.shape[1] + 1)
        layer, last_slice = divmod(int(saved.argmax()), saved.shape[1])
        nodes, cut = nodes[own[layer].argsort(kind="stable")], (last_slice + 1) * WORD_BITS
        waiting += [nodes[cut:], nodes[:cut]]
    return np.concatenate(done)


def _columns(degrees: NDArray[np.int64]) -> NDArray[np.int64]:
    """int64[slice, (start, stop)] for one layer's degrees, in sorted order."""
    widths = np.maximum.reduceat(degrees, np.arange(0, len(degrees), WORD_BITS))
    tile_widths = np.add.reduceat(widths, np.arange(0, len(widths), TILE_SLICES))
    padding = -tile_widths % VECTOR_WORDS
    stops = np.cumsum(widths) + (np.cumsum(padding) - padding).repeat(TILE_SLICES)[: len(widths)]
    return np.column_stack([stops - widths, stops])


@kernel
def _connect(
    row_starts: NDArray[np.int64],
    targets: NDArray[np.int32],
    first_wire: NDArray[np.int64],
    free_wire: NDArray[np.int64],
    used: Bits,
    goals: NDArray[np.uint32],
) -> None:
    """Give each link of a CSR matrix the next wire of its source and the next of its target.

    first_wire, free_wire: int64[node], equal at the start; a node's wires lie a word apart.
    used: uint64[(sent, received), word], zero at the start.
    goals: uint32[bit, vector], for `route`.
    """
    vectors = goals.shape[1]
    for source in range(len(first_wire)):
        sent = first_wire[source]
        for link in range(row_starts[source], row_starts[source + 1]):
            received = free_wire[targets[link]]
            free_wire[targets[link]] += WORD_BITS
            place = received % VECTOR_BITS * vectors + received // VECTOR_BITS
            goals[sent % VECTOR_BITS, sent // VECTOR_BITS] = place
            used[0, sent // WORD_BITS] |= np.uint64(1) << np.uint64(sent % WORD_BITS)
            used[1, received // WORD_BITS] |= np.uint64(1) << np.uint64(received % WORD_BITS)
            sent += WORD_BITS
    # Idle wires carry zeros, so any may go to any.
    received = 0
    for sent in range(vectors * VECTOR_BITS):
        if not used[0, sent // WORD_BITS] >> np.uint64(sent % WORD_BITS) & np.uint64(1):
            while used[1, received // WORD_BITS] >> np.uint64(received % WORD_BITS) & np.uint64(1):
                received += 1
            place = received % VECTOR_BITS * vectors + received // VECTOR_BITS
            goals[sent % VECTOR_BITS, sent // VECTOR_BITS] = place
            received += 1


def _route_layer(
    links: csr_array, order: NDArray[np.int64], columns: NDArray[np.int64]
) -> tuple[Bits, Route]:
    position = np.arange(len(order))
    first_wire = np.empty(len(order), np.int64)
    first_wire[order] = columns[position // WORD_BITS, 0] * WORD_BITS + position % WORD_BITS
    vectors = -(-int(columns[-1, 1]) // VECTOR_WORDS)
    used = np.zeros((2, vectors * VECTOR_WORDS), np.uint64)
    goals = np.empty((VECTOR_BITS, vectors), np.uint32)
    row_starts, targets = frozen(links.indptr, np.int64), frozen(links.indices, np.int32)
    _connect(row_starts, targets, first_wire, first_wire.copy(), used, goals)
    return used[0], route(goals.reshape(-1))


def _joined(parts: Sequence[Bits], axis: int) -> Bits:
    """The layers' masks, end to end and on a cache line."""
    shape = list(parts[0].shape)
    shape[axis] = sum(part.shape[axis] for part in parts)
    return np.concatenate(parts, axis=axis, out=aligned_zeros(tuple(shape)))


def wire(layers: Sequence[csr_array], threads: int) -> tuple[NDArray[np.int64], Wiring]:
    """The node at each position of the slices, and the wiring of [source, target] layers."""
    nodes = layers[0].shape[0]
    degrees = np.array(
        [np.maximum(np.diff(a.indptr), np.bincount(a.indices, minlength=nodes)) for a in layers]
    )
    order = _by_degree(degrees)
    columns = np.array([_columns(layer[order]) for layer in degrees])
    wires = int(columns[:, -1, 1].sum()) * WORD_BITS
    if wires > min(MOST_WIRES, resolve_memory(None) / BYTES_PER_WIRE):
        raise InputError(
            f"this network has too many links to simulate: they need about "
            f"{format_bytes(wires * BYTES_PER_WIRE)} of memory, and the limit here is "
            f"{format_bytes(min(MOST_WIRES * BYTES_PER_WIRE, resolve_memory(None)))}"
        )
    with ThreadPoolExecutor(threads) as pool:  # It starts no thread unless it is used.
        each = pool.map if threads > 1 and wires > 2 * _WIRES_WORTH_A_THREAD else map
        used, routes = zip(*each(_route_layer, layers, [order] * len(layers), columns), strict=True)
    offsets = np.cumsum([0, *map(len, used[:-1])])
    pairs = [r.pairs * VECTOR_WORDS + offset for r, offset in zip(routes, offsets, strict=True)]
    arrays = (
        frozen(columns + offsets[:, np.newaxis, np.newaxis], np.int64),
        frozen(np.concatenate(used)),
        frozen(_joined([each_route.within for each_route in routes], 0)),
        frozen(np.concatenate(pairs), np.uint32),
        frozen(_joined([each_route.between for each_route in routes], 1)),
        frozen(np.cumsum([0, *map(len, pairs)]), np.int64),
    )
    return order, Wiring(*arrays)
