"""The packed layout of a series.

A bit array is uint64[node, word]. Step t is bit t % 64 of word t // 64. Rows are padded with
zeros to whole vectors, so that no kernel needs a remainder loop.
"""

import math

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]

WORD_BITS = 64
VECTOR_WORDS = 8
VECTOR_BITS = WORD_BITS * VECTOR_WORDS


def words_for(steps: int) -> int:
    """Words in a row that holds `steps` bits."""
    return max(1, -(-steps // VECTOR_BITS)) * VECTOR_WORDS


def aligned_zeros(shape: tuple[int, ...], *, cleared: bool = True) -> Bits:
    """Zeroed words that start on a cache line: a vector load across two lines costs double.

    Working memory, of which a kernel may touch only a little, need not be `cleared`.
    """
    size = math.prod(shape)
    spare = (np.zeros if cleared else np.empty)(size + VECTOR_WORDS, np.uint64)
    start = -spare.ctypes.data % (8 * VECTOR_WORDS) // 8
    return spare[start : start + size].reshape(shape)


def pack(states: NDArray[np.bool_]) -> Bits:
    """bool[step, ...] to uint64[..., word]."""
    packed = np.packbits(np.moveaxis(states, 0, -1), axis=-1, bitorder="little")
    bits = aligned_zeros((*packed.shape[:-1], words_for(len(states))))
    bits.view(np.uint8)[..., : packed.shape[-1]] = packed
    return bits


def unpack(bits: Bits, steps: int) -> NDArray[np.bool_]:
    """uint64[..., word] to bool[step, ...]."""
    octets = np.ascontiguousarray(bits).view(np.uint8)
    states = np.unpackbits(octets, axis=-1, count=steps, bitorder="little")
    return np.moveaxis(states, -1, 0).view(np.bool_)


def count_bits(bits: Bits) -> NDArray[np.int64]:
    """Set bits in each row."""
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.int64)


def next_step(bits: Bits) -> Bits:
    """The same rows, with step t + 1 in the place of step t."""
    shifted = bits >> np.uint64(1)
    shifted[..., :-1] |= bits[..., 1:] << np.uint64(WORD_BITS - 1)
    return shifted
