"""Cutting lines into cells with NumPy, with no Python object for each. Quotes are not heeded."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_NEWLINE = ord("\n")
# Room for indices, a time and a run, whose lengths vary.
_MARGIN_CELLS = 4
_FEWEST_EVEN_CELLS = 32
_MOST_EVEN_TEXTS = 12
_CELLS_TRIED = 4096
_PAIR_MASKS = np.array([0, 0xFF, 0xFFFF, 0], np.uint16)
_MASKS = np.array([(1 << 8 * length) - 1 for length in range(9)], np.uint64)


class Cells(NamedTuple):
    """`cells[row, column]` indexes `texts`. `lines` counts from 0, and leaves out empty ones."""

    lines: NDArray[np.int64]
    texts: list[bytes]
    cells: NDArray[np.int32]


def cut_cells(chunk: bytes, separator: bytes) -> Cells | None:
    """The cells of whole lines, or None if the lines differ in their number of cells."""
    octets = np.frombuffer(chunk + bytes(8), np.uint8)
    ends = np.flatnonzero(octets == _NEWLINE)
    return _cut_even(chunk, octets, separator, ends) or _cut_uneven(chunk, octets, separator, ends)


def _cut_even(
    chunk: bytes, octets: NDArray[np.uint8], separator: bytes, line_ends: NDArray[Any]
) -> Cells | None:
    """Where the cells after a margin all have one length, they are an array already."""
    first = chunk[: line_ends[0]].split(separator)
    rows, columns, length = len(line_ends), len(first) - _MARGIN_CELLS, len(first[-1])
    line_starts = np.append(0, line_ends[:-1] + 1)
    margin_ends = line_ends - columns * (length + 1)
    if columns < _FEWEST_EVEN_CELLS or not length or (margin_ends < line_starts).any():
        return None
    edges = zip(line_starts.tolist(), margin_ends.tolist(), strict=True)
    margins = [chunk[start:end].split(separator) for start, end in edges]
    body = sliding_window_view(octets, columns * (length + 1))[margin_ends]
    body = body.reshape(rows * columns, length + 1)
    if any(len(row) != _MARGIN_CELLS for row in margins) or (body[:, 0] != ord(separator)).any():
        return None

    size = 1 << min(3, length.bit_length() - 1)
    starts = [1 + min(start, length - size) for start in range(0, length, size)]
    parts = [body[:, start : start + size].view(f"u{size}")[:, 0].copy() for start in starts]
    texts: list[bytes] = []
    indices, is_left = np.zeros(len(body), np.uint8), np.ones(len(body), np.bool_)
    while is_left[cell := is_left.argmax()]:
        texts.append(body[cell, 1:].tobytes())
        if separator in texts[-1] or len(texts) > _MOST_EVEN_TEXTS:
            return None
        is_left &= np.logical_or.reduce([part != part[cell] for part in parts])
        indices += is_left.view(np.uint8)

    cells = np.empty((rows, len(first)), np.int32)
    cells[:, :_MARGIN_CELLS] = len(texts) + np.arange(rows * _MARGIN_CELLS).reshape(rows, -1)
    cells[:, _MARGIN_CELLS:] = indices.reshape(rows, columns)
    return Cells(np.arange(rows), texts + [text for row in margins for text in row], cells)


def _cut_uneven(
    chunk: bytes, octets: NDArray[np.uint8], separator: bytes, line_ends: NDArray[Any]
) -> Cells | None:
    ends = np.flatnonzero((octets == ord(separator)) | (octets == _NEWLINE))
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    last_cells = np.searchsorted(ends, line_ends)
    counts = np.diff(last_cells, prepend=-1)
    is_empty = np.diff(line_ends, prepend=-1) == 1
    if (counts[~is_empty] != counts.max()).any():
        return None
    if is_empty.any():
        starts, ends = (np.delete(edges, last_cells[is_empty]) for edges in (starts, ends))
    texts, indices = _distinct(chunk, octets, starts, ends - starts)
    return Cells(np.flatnonzero(~is_empty), texts, indices.reshape(-1, counts.max()))


def _distinct(
    chunk: bytes, octets: NDArray[np.uint8], starts: NDArray[Any], lengths: NDArray[Any]
) -> tuple[list[bytes], NDArray[Any]]:
    """The distinct cells, and each cell's index among them. Long ones may come twice.

    Text has no NUL, so a cell of up to 8 bytes is told by the integer that its bytes spell.
    """
    # Nearly all cells have one or two bytes, and a table finds those with no sorting.
    pairs = np.ndarray(len(chunk), "<u2", octets, strides=(1,)).take(starts)
    small = (pairs & _PAIR_MASKS.take(lengths, mode="clip")).astype(np.intp)
    others = np.flatnonzero(lengths > 2)
    is_long = lengths[others] > 8
    medium, long = others[~is_long], others[is_long]
    words = np.ndarray(len(chunk), "<u8", octets, strides=(1,))
    medium_keys = words[starts[medium]] & _MASKS[lengths[medium]]

    is_used = np.zeros(1 << 16, np.bool_)
    is_used[small] = True
    indices = (np.cumsum(is_used, dtype=np.int32) - 1).take(small)
    found = np.flatnonzero(is_used).astype(np.uint64)

    ordered = np.sort(medium_keys)
    distinct = ordered[np.diff(ordered, prepend=np.uint64(0)) != 0]
    indices[medium] = len(found) + np.searchsorted(distinct, medium_keys)
    texts: list[bytes] = np.concatenate([found, distinct]).astype("<u8").view("S8").tolist()

    edges = map(slice, starts[long].tolist(), (starts[long] + lengths[long]).tolist())
    long_cells = list(map(chunk.__getitem__, edges))
    if len(set(long_cells[:_CELLS_TRIED])) == _CELLS_TRIED:  # Such as real times: spare the search.
        indices[long] = np.arange(len(texts), len(texts) + len(long))
        return texts + long_cells, indices
    numbers = {text: k for k, text in enumerate(dict.fromkeys(long_cells), len(texts))}
    indices[long] = np.fromiter(map(numbers.__getitem__, long_cells), np.int32, len(long))
    return texts + list(numbers), indices
