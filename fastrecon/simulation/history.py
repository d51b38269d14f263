"""From the simulator's row per step to a series' row per node."""

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, Bits
from fastrecon.kernels.jit import kernel
from fastrecon.kernels.simd import load, store
from fastrecon.kernels.transpose import transpose_block


@kernel
def write_history(
    history: Bits,
    state: int,
    order: NDArray[np.int64],
    start: int,
    stop: int,
    first_word: int,
    bits: Bits,
    block: Bits,
) -> None:
    """Transpose one state of uint64[step, state, slice] into uint64[node, word], from `first_word`.

    Only the slices from start to stop are written, and the steps come in whole vectors.
    order: int64[position], the node at each position of the slices. block: uint64[512], scratch.
    """
    for word in range(start, stop):
        for first in range(0, len(history), VECTOR_BITS):
            for lane in range(VECTOR_WORDS):
                for row in range(WORD_BITS):
                    step = np.uint64(first + lane * WORD_BITS + row)
                    block[row * VECTOR_WORDS + lane] = history[step, state, word]
            transpose_block(block, block, 0)
            for bit in range(min(WORD_BITS, len(order) - word * WORD_BITS)):
                at = order[word * WORD_BITS + bit] * bits.shape[1] + first_word + first // WORD_BITS
                store(bits, at, load(block, bit * VECTOR_WORDS))
