"""Passes bits through the switches that `routing` has set.

In a large network the switches' masks outgrow the caches, and are read once in each step. So
they are kept small, and fetched ahead.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_WORDS, Bits
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.simd import load, prefetch, store
from fastrecon.kernels.switches import IN, OUT, OUTER_LEVELS, through_levels

_COLUMNS_AHEAD, _SWITCHES_AHEAD = 96, 64


@inlined
def fetch_ahead(within: Bits, column: int) -> None:
    """Start to load a later column's share of the masks, while this one is being worked on."""
    prefetch(within, (column + _COLUMNS_AHEAD) * OUTER_LEVELS)
    prefetch(within, (column + _COLUMNS_AHEAD) * OUTER_LEVELS + VECTOR_WORDS // 2)


@inlined
def switch_in(wires: Bits, start: int, stop: int, within: Bits) -> None:
    """The outer levels on the way in, for the vectors that hold words start to stop."""
    for word in range(start, stop, VECTOR_WORDS):
        store(wires, word, through_levels(load(wires, word), within, word * OUTER_LEVELS, IN))


@inlined
def switch_out(wires: Bits, start: int, stop: int, within: Bits) -> None:
    """The same on the way out."""
    for word in range(start, stop, VECTOR_WORDS):
        store(wires, word, through_levels(load(wires, word), within, word * OUTER_LEVELS, OUT))


@subroutine
def switch_between(
    wires: Bits, start: int, stop: int, pairs: NDArray[np.uint32], between: Bits
) -> None:
    """The inner levels, in and out: switches start to stop, whose `pairs` are word offsets."""
    for way in (IN, OUT):
        ahead = (_SWITCHES_AHEAD if way == IN else -_SWITCHES_AHEAD) * VECTOR_WORDS
        for turn in range(start, stop):
            switch = np.uint64(turn if way == IN else start + stop - 1 - turn)
            lower_at, upper_at = pairs[switch, 0], pairs[switch, 1]
            lower, upper = load(wires, lower_at), load(wires, upper_at)
            mask_at = (way * len(pairs) + np.int64(switch)) * VECTOR_WORDS
            prefetch(between, mask_at + ahead)
            traded = (lower ^ upper) & load(between, mask_at)
            store(wires, lower_at, lower ^ traded)
            store(wires, upper_at, upper ^ traded)
