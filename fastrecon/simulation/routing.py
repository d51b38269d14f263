"""Any fixed permutation of bits, as a few dozen passes of masked vector swaps.

The passes are a Beneš network (Beneš, 1964), set by the looping algorithm (Opferman and Tsao-Wu,
1971), with odd sizes as in Chang and Melhem (1997). A segment of n places has a switch between
places i and i + ⌈n/2⌉ on the way in, a smaller network on each half, and the same switches on the
way out. The *place* of bit b of vector v is b × vectors + v, so the nine outer levels swap bits
within a vector, and the inner ones swap the same bit between two vectors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits, aligned_zeros, pack
from fastrecon.kernels.jit import kernel
from fastrecon.kernels.switches import IN, OUT, OUTER_LEVELS

_UNSET = 2


class Route(NamedTuple):
    """The switches of one permutation. A set bit means a swap.

    within: uint64[vector, level, 8]; level k swaps bits b and b ^ (256 >> k). Of those two, the
        lower one is set for a swap on the way in, and the upper one for a swap on the way out.
    pairs: int64[switch, 2], the two vectors of each inner switch, in the order of the way in.
    between: uint64[(in, out), switch, 8].
    """

    within: Bits
    pairs: NDArray[np.int64]
    between: Bits


@kernel
def _set_level(
    goals: NDArray[np.uint32],
    bounds: NDArray[np.int64],
    period: int,
    swaps: NDArray[np.uint8],
    scratch: NDArray[np.uint32],
) -> None:
    """Set one level's switches, and turn each segment's permutation into those of its halves.

    goals: uint32[place], where each bit must go, counted from the start of its segment.
    bounds: int64[segment + 1], the edges of the segments, which repeat every `period` places.
    swaps: uint8[(in, out), place]; a switch is stored at its first place.
    scratch: uint32[3, period + 1].

    Ends 2i and 2i + 1 belong to switch i. Two bits that share a switch, on the way in or out, must
    cross different halves; those constraints form loops, and each loop is walked once.
    """
    one, two = np.uint64(1), np.uint64(2)  # Unsigned indices need no check for wrapping around.
    for origin in range(0, len(goals), period):
        for segment in range(len(bounds) - 1):
            first = np.uint64(origin + bounds[segment])
            size = np.uint64(bounds[segment + 1] - bounds[segment])
            if size <= two:
                swaps[IN, first], swaps[OUT, first] = 0, goals[first]
                goals[first] = goals[first + size - one] = 0
                continue
            half = (size + one) >> one
            for switch in range(half):
                swaps[IN, first + switch] = _UNSET
                for side in range(two):
                    place = switch + side * half
                    # An odd segment gets one more place, whose bit stays where it is.
                    goal = np.uint64(goals[first + place]) if place < size else size
                    leaving = two * goal if goal < half else two * (goal - half) + one
                    scratch[0, two * switch + side] = leaving
                    scratch[1, leaving] = two * switch + side
            for way_out in range(two * half):
                scratch[2, scratch[1, way_out]] = scratch[1, way_out ^ one] ^ one
            for switch in range(half):
                end = two * (half - one - switch)  # Last first: an odd segment's cannot swap.
                while swaps[IN, first + (end >> one)] == _UNSET:
                    swaps[IN, first + (end >> one)] = end & one
                    end = np.uint64(scratch[2, end])
            for switch in range(half):
                end = two * switch + np.uint64(swaps[IN, first + switch])
                leaving = np.uint64(scratch[0, end])
                swaps[OUT, first + (leaving >> one)] = leaving & one
                goals[first + switch] = leaving >> one
                if switch + half < size:
                    goals[first + half + switch] = scratch[0, end ^ one] >> one


@kernel
def _pack_swaps(swaps: NDArray[np.uint8], ignored: int, masks: Bits) -> None:
    """uint8[2, bit, vector] to uint64[2, word, vector]. Bit b is read at b & ~ignored."""
    for way in range(2):
        for bit in range(VECTOR_BITS):
            read, written = swaps[way, bit & ~ignored], masks[way, bit // WORD_BITS]
            for vector in range(len(read)):
                written[vector] |= np.uint64(read[vector] & 1) << np.uint64(bit % WORD_BITS)


def route(goals: NDArray[np.uint32]) -> Route:
    """The switches that take the bit at each place p to place `goals[p]`. Overwrites `goals`."""
    vectors = len(goals) // VECTOR_BITS
    swaps = np.zeros((2, len(goals)), np.uint8)
    scratch = np.empty((3, len(goals) + 1), np.uint32)

    def set_level(bounds: NDArray[np.int64], distance: int) -> Bits:
        masks = np.zeros((2, VECTOR_WORDS, vectors), np.uint64)
        _set_level(goals, bounds, max(1, int(bounds[-1])), swaps, scratch)
        _pack_swaps(swaps.reshape(2, VECTOR_BITS, vectors), distance, masks)
        return masks.transpose(0, 2, 1)

    within = aligned_zeros((vectors, OUTER_LEVELS, VECTOR_WORDS))
    for level in range(OUTER_LEVELS):
        bounds = np.array([0, len(goals) >> level], np.int64)
        distance = VECTOR_BITS >> level + 1
        masks, low = set_level(bounds, distance), pack(np.arange(VECTOR_BITS) & distance == 0)
        within[:, level] = masks[IN] & low | masks[OUT] & ~low

    pairs, between = [np.empty((0, 3), np.int64)], [np.empty((2, 0, VECTOR_WORDS), np.uint64)]
    bounds = np.array([0, vectors], np.int64)
    while len(bounds) <= vectors:
        sizes = np.diff(bounds)
        halves = (sizes + 1) // 2
        segment = np.repeat(np.arange(len(sizes)), sizes)
        lower = np.flatnonzero(np.arange(vectors) + halves[segment] < bounds[segment + 1])
        upper = lower + halves[segment[lower]]
        pairs.append(np.column_stack([lower, upper, bounds[segment[lower]]]))
        between.append(set_level(bounds, 0)[:, lower])
        bounds = np.union1d(bounds, bounds[:-1] + halves)
    switches = np.concatenate(pairs)
    depth_first = np.argsort(switches[:, 2], kind="stable")  # Keeps the inner levels in cache.
    return Route(within, switches[depth_first, :2], np.concatenate(between, 1)[:, depth_first])
