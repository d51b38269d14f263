"""A layer's bits, laid out for the kernels and kept for as long as the layer is.

A missing cell counts as its source's mean activity, so s = active + mean × missing. Each source
with gaps has a second row of bits for them, after those of the nodes. Sums over rows stay
counts, and fold back into sums over sources.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from fastrecon.channels import LayerData
from fastrecon.kernels.bits import VECTOR_BITS, WORD_BITS, Bits, aligned_zeros, pack
from fastrecon.kernels.emitter import LANES
from fastrecon.kernels.jit import frozen, kernel, subroutine
from fastrecon.kernels.simd import popcount, trailing_zeros
from fastrecon.kernels.transpose import transpose_vectors


class Sources(NamedTuple):
    """rows: uint64[row, word].
    by_step: uint64[slab, step, word], the same bits, in the places that `members` gave them.
        The last step is all zeros, and serves as padding: no transition starts there.
    active: int32[step], the number of active sources, rounded if cells are missing.
    any_active: uint64[word], the steps at which that number is not 0.
    gap_row: int64[node], the row of a source's gaps; any row if it has none.
    gap_value: float64[node], what a gap counts as; 0 if it has none.
    """

    rows: Bits
    by_step: Bits
    active: NDArray[np.int32]
    any_active: Bits
    gap_row: NDArray[np.int64]
    gap_value: NDArray[np.float64]


Members = Callable[[int], NDArray[np.int64]]

_laid_out: WeakKeyDictionary[LayerData, Sources] = WeakKeyDictionary()
_outcomes: WeakKeyDictionary[LayerData, dict[tuple[int, int], Bits]] = WeakKeyDictionary()


def outcomes_of(layer: LayerData, start: int, stop: int) -> Bits:
    """`layer.outcomes`, read-only: every stage goes over the same ranges of targets."""
    known = _outcomes.setdefault(layer, {})
    if (start, stop) not in known:
        known[start, stop] = frozen(layer.outcomes(start, stop))
    return known[start, stop]


def release(layer: LayerData) -> None:
    """Free what was kept now, since the layer may wait long for the garbage collector."""
    _laid_out.pop(layer, None)
    _outcomes.pop(layer, None)


def nodes_with_gaps(layer: LayerData) -> NDArray[np.intp]:
    """The sources that need a second row."""
    return np.flatnonzero([] if layer.missing is None else layer.missing.any(axis=1))


def lay_out(layer: LayerData, members: Members) -> Sources:
    """The layer's sources, by row and by step. All of its blocks share one copy."""
    if layer not in _laid_out:
        _laid_out[layer] = _build(layer, members)
    return _laid_out[layer]


def _build(layer: LayerData, members: Members) -> Sources:
    rows, gappy = layer.sources, nodes_with_gaps(layer)
    gap_row, gap_value = np.zeros(layer.nodes, np.int64), np.zeros(layer.nodes)
    if layer.missing is not None:
        rows = np.concatenate([rows, layer.missing[gappy]])
        gap_row[gappy] = layer.nodes + np.arange(len(gappy))
        gap_value[gappy] = layer.activity[gappy]
    rows, steps = frozen(rows), rows.shape[1] * WORD_BITS
    places = members(len(rows))
    by_step, active = aligned_zeros((len(places), steps, places.shape[1])), np.zeros(steps)
    scratch = np.empty(WORD_BITS, np.int64), aligned_zeros((VECTOR_BITS,))
    _fill_steps(rows, frozen(places), gap_value[gappy], *scratch, by_step, active)
    by_step[:, -1] = 0
    rounded = np.maximum(np.rint(active), active > 0).astype(np.int32)
    return Sources(rows, by_step, rounded, pack(rounded > 0), gap_row, gap_value)


@kernel
def _fill_steps(
    rows: Bits,
    members: NDArray[np.int64],
    gap_values: NDArray[np.float64],
    picks: NDArray[np.int64],
    block: Bits,
    by_step: Bits,
    active: NDArray[np.float64],
) -> None:
    """Transpose `rows` into `by_step`, and sum the sources of each step into `active`."""
    vectors, words = rows.shape[1] // LANES, members.shape[1]
    for slab in range(len(by_step)):
        for vector in range(vectors):
            for word in range(words):
                mask = np.uint64(0)
                for bit in range(WORD_BITS):
                    row = members[slab, word, bit]
                    picks[bit] = min(row, len(rows) - 1) * vectors + vector
                    mask |= np.uint64(row < len(rows)) << np.uint64(bit)
                transpose_vectors(rows, picks, 0, block, 0, LANES, WORD_BITS)
                for lane in range(LANES):
                    for bit in range(WORD_BITS):
                        step = np.uint64(vector * VECTOR_BITS + lane * WORD_BITS + bit)
                        by_step[slab, step, word] = held = block[bit * LANES + lane] & mask
                        active[step] += popcount(held)
    for gap in range(len(gap_values)):
        for place in range(rows.shape[1]):
            bits = rows[len(rows) - len(gap_values) + gap, place]
            while bits:
                active[place * WORD_BITS + trailing_zeros(bits)] -= 1 - gap_values[gap]
                bits &= bits - np.uint64(1)


@subroutine
def fold_gaps(sources: Sources, matrix: NDArray[np.float64], sides: NDArray[np.float64]) -> None:
    """Turn sums over rows, in an upper triangle and two vectors, into sums over sources."""
    nodes = len(sources.gap_row)
    for one in range(nodes if len(sources.rows) > nodes else 0):
        gaps, value = sources.gap_row[one], sources.gap_value[one]
        for side in range(2):
            sides[side, one] += value * sides[side, gaps]
        for other in range(one, nodes):
            other_gaps, other_value = sources.gap_row[other], sources.gap_value[other]
            if value:
                matrix[one, other] += value * matrix[other, gaps]
            if other_value:
                both = value * matrix[gaps, other_gaps] if value else 0.0
                matrix[one, other] += other_value * (matrix[one, other_gaps] + both)
