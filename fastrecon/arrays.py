"""Names for common arrays, and a few ways of handling them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sums_by(labels: np.ndarray, values: np.ndarray, size: int = 0) -> Floats:
    """The sum of `values` for each label, as floats even if there are none."""
    return np.asarray(np.bincount(labels, values, size), float)


def starts_from(lengths: np.ndarray) -> Integers:
    """Where each of some consecutive pieces begins, and where the last one ends."""
    return np.append(0, np.cumsum(lengths, dtype=np.int64))


def ranges(firsts: Integers, lengths: Integers) -> Integers:
    """The numbers of each range, end to end."""
    starts = starts_from(lengths)
    return np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])


def as_given(array: np.ndarray, dtype: type) -> np.ndarray:
    """In the one form for which a kernel is compiled; a copy only if it must be."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()
