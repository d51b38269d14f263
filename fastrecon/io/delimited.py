"""CSV, TSV and whitespace text.

A regular stretch of lines is cut into cells by NumPy, and each distinct cell is decoded once.
Anything else (quoted separators, comments, a ragged row) goes through the `csv` module.
"""

import csv
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.cutting import cut_cells
from fastrecon.io.text import FilePath, count_lines, text_chunks
from fastrecon.tables.cells import INVALID
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.header import (
    SAMPLE_ROWS,
    Outline,
    Row,
    as_header,
    cleaned,
    find_outline,
    is_empty,
)
from fastrecon.tables.table import Block, Columns, Decode, Table

# A comma comes last, since beside any of the others it may be a decimal comma.
_SEPARATORS = "\t;|,"
_SAMPLE_BYTES = 1 << 21
_MOST_SAMPLE_BYTES = 1 << 26
_FEWEST_SAMPLE_LINES = 8
_MOST_QUOTED_BYTES = 1 << 23
_UNCLEAN = b" '\t\v\f\x1c\x1d\x1e\x1f"
_BARE_TAB = re.compile(r'("[^"]*")|\t')
_QUOTED = re.compile(r'"[^"]*"')


@dataclass
class _EncodedBlock(Block):
    """`cells` holds indices into `texts`."""

    texts: NDArray[Any]

    def column(self, index: int) -> NDArray[Any]:
        return self.texts[self.cells[:, index]]

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        indices = self.cells[:, columns]
        if indices.size < 8 * len(self.texts):  # Most texts are then of other columns.
            return decode(self.texts[indices])
        return decode(self.texts).take(indices)

    def distinct(self, index: int) -> tuple[list[Any], NDArray[Any]]:
        cells = self.cells[:, index]
        firsts = np.full(len(self.texts), len(cells))
        np.minimum.at(firsts, cells, np.arange(len(cells)))
        used = cells[np.sort(firsts[firsts < len(cells)])]
        firsts[used] = np.arange(len(used))
        return self.texts[used].tolist(), firsts[cells]


@contextmanager
def text_table(
    path: FilePath, encoding: str | None, names: Names = SERIES, separator: str | None = None
) -> Iterator[Table]:
    """The table in a text file, whatever its separator."""
    source = str(path)
    with closing(_whole_records(path, encoding)) as chunks:
        start, lines = b"", 0
        for chunk in chunks:
            start += chunk
            lines += sum(1 for _ in islice(re.finditer(rb"[^\s,;].*", chunk), SAMPLE_ROWS))
            enough = _SAMPLE_BYTES if lines >= _FEWEST_SAMPLE_LINES else _MOST_SAMPLE_BYTES
            if lines >= SAMPLE_ROWS or len(start) > enough:
                break
        separator = separator or _find_separator(start, names)
        rows = parsed_rows(start, 1, separator, source)
        sample = list(islice((row for row in rows if not is_empty(row[1])), SAMPLE_ROWS))
        outline = find_outline(source, sample, names)
        # A header with a quoted line break ends below the row in which it starts.
        top = next((number for number, _ in sample if number >= outline.first_row), None)
        body = [] if top is None else chain([start.split(b"\n", top - 1)[-1]], chunks)
        yield outline.table(_blocks(iter(body), top or 0, separator, outline))


def _whole_records(path: FilePath, encoding: str | None) -> Generator[bytes, None, None]:
    """Chunks that do not end inside a quoted cell."""
    pending = b""
    for chunk in text_chunks(path, encoding=encoding):
        pending += chunk
        if b'"' not in pending or pending.count(b'"') % 2 == 0 or len(pending) > _MOST_QUOTED_BYTES:
            yield pending
            pending = b""
    if pending:
        yield pending


def _find_separator(start: bytes, names: Names) -> str:
    """Of the marks that most lines have, the one that cuts out a header, or the most states."""
    top = [line[0][:2000] for line in islice(re.finditer(rb".*[^\s,;].*", start), SAMPLE_ROWS)]
    if b'"' in start:
        start = re.sub(rb'(?<![^\s,;|])(?:"[^"]*")+', b"0", start)
    found = islice(re.finditer(rb"(?m)^(?!#[^N])(?=.*[^\s,;]).+", start), SAMPLE_ROWS)
    lines = [line.decode(errors="ignore") for line in [m[0][:2000] for m in found] or top]
    lines = lines[len(lines) // 2 :]

    def merit(mark: str) -> float:
        if names.code is None:
            rows = (line.decode(errors="ignore").replace('"', "").split(mark) for line in top)
            return any(names.is_header(as_header(row, names)) for row in rows)
        cells = [cell for line in lines for cell in line.split(mark)[:50]]
        return sum(names.code(cell) != INVALID for cell in cells) / len(cells)

    marks = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)]
    if marks:
        return max(marks, key=merit)
    if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines):
        return " "
    return next((mark for mark in _SEPARATORS if mark.encode() in start), ",")


def parsed_rows(chunk: bytes, line: int, separator: str, source: str) -> Iterator[Row]:
    """The rows of a chunk that starts at this line."""
    lines: Iterator[str] = (raw.decode() for raw in io.BytesIO(chunk))
    if separator == " ":
        lines = (
            _BARE_TAB.sub(lambda match: match[1] or " ", text).strip() + "\n" for text in lines
        )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = line
    try:
        for cells in reader:
            yield number, cells
            number = line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}; is a quote left open?") from None


def _blocks(
    chunks: Iterator[bytes], line: int, separator: str, outline: Outline
) -> Iterator[Block]:
    for chunk in chunks:
        if (block := _cut(chunk, line, separator, outline)) is None:
            yield from outline.blocks(parsed_rows(chunk, line, separator, outline.source))
        elif len(block.rows):
            yield block
        line += count_lines(chunk)


def _has_unclean_ends(texts: list[str], chunk: bytes, separator: str) -> bool:
    """A space within a cell, as between a date and its time, needs no cleaning."""
    marks = [chr(mark) for mark in _UNCLEAN if mark in chunk and mark != ord(separator)]
    lines = "\n".join(["", *texts, ""]) if marks else ""
    return any(f"\n{mark}" in lines or f"{mark}\n" in lines for mark in marks)


def _cut(chunk: bytes, line: int, separator: str, outline: Outline) -> Block | None:
    """The chunk's rows, or None if it is not regular enough."""
    if separator == " ":
        if b'"' in chunk and any(re.search(rb"\s", text) for text in chunk.split(b'"')[1::2]):
            return None
        if chunk[:1] == b" " or any(gap in chunk for gap in (b"  ", b"\t", b" \n", b"\n ")):
            chunk = b"\n".join(b" ".join(text.split()) for text in chunk.split(b"\n"))
    found = cut_cells(chunk, separator.encode())
    if found is None or found.cells.shape[1] < outline.width or outline.width == 1:
        return None
    rows, cells = line + found.lines, found.cells
    texts = b"\n".join(found.texts).decode().split("\n")
    if b'"' in chunk:
        if any('"' in text and not _QUOTED.fullmatch(text.lstrip(" ")) for text in texts):
            return None
        texts = [text.replace('"', "") for text in texts]
    if not chunk.isascii() or _has_unclean_ends(texts, chunk, separator):
        texts = [cleaned(text) for text in texts]
    is_filled = np.fromiter(map(bool, texts), np.bool_, len(texts))
    if is_filled[cells[:, outline.width :]].any():
        return None
    doubtful = np.flatnonzero(~is_filled[cells[:, 0]])
    if (blank := doubtful[~is_filled[cells[doubtful]].any(axis=1)]).size:
        outline.blank_rows += rows[blank].tolist()
        rows, cells = np.delete(rows, blank), np.delete(cells, blank, axis=0)
    return _EncodedBlock(rows, cells[:, : outline.width], np.array(texts, object))
