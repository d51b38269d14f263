"""Finding the table among the rows that a person typed: titles, the header, and blank rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import INVALID, MISSING, code_of, is_blank, notation
from fastrecon.tables.columns import is_sure, is_unnamed, names_long_table, role_of
from fastrecon.tables.messages import counted, shown, warn
from fastrecon.tables.spreadsheet import unescape_cell
from fastrecon.tables.table import Block, Table

# A row's number in its file, and its cells.
Row = tuple[int, list[Any]]

SAMPLE_ROWS = 60
_SAMPLE_COLUMNS = 200
_CELLS_AT_ONCE = 1 << 18


def is_empty(cells: list[Any]) -> bool:
    """Whether a row holds nothing."""
    return all(map(is_blank, cells))


def is_comment(cells: list[Any]) -> bool:
    """Whether a row starts with #. Excel's #N/A is a missing state."""
    return str(cells[0]).lstrip().startswith("#") and code_of(cells[0]) == INVALID


def cleaned(cell: Any) -> Any:
    """Text without the spaces round it, or the apostrophe that kept it from being a formula."""
    return unescape_cell(cell.strip().strip("\u200b")) if isinstance(cell, str) else cell


def _used_width(cells: list[Any]) -> int:
    return next((k for k in range(len(cells), 0, -1) if not is_blank(cells[k - 1])), 0)


@dataclass
class Outline:
    """Where a table starts and how wide it is, and the checks on the rows that follow.

    is_padded: rows may leave out empty cells at their end, as in a workbook.
    """

    source: str
    header: list[Any] | None
    header_row: int | None
    first_row: int
    width: int
    is_padded: bool
    origin: int = 1
    blank_rows: list[int] = field(default_factory=list)

    def table(self, blocks: Iterable[Block]) -> Table:
        """The table of these blocks, which must leave out the rows above `first_row`."""
        watched = self._watching_for_holes(blocks)
        return Table(self.source, self.header, self.width, watched, self.origin, self.header_row)

    def _watching_for_holes(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """With no times, a row of empty cells could also be a step that nobody observed."""
        last = 0
        for block in blocks:
            last = block.rows[-1]
            yield block
        if any(role_of(name) == "time" or is_unnamed(name) for name in self.header or ()):
            return
        if holes := [row for row in self.blank_rows if self.first_row < row < last]:
            warn(
                f"{self.source}: skipped {counted(len(holes), 'row')} of empty cells, first row "
                f"{holes[0]}. If that is a step that was not observed, write NA in its cells, or "
                "add a time column"
            )

    def body(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of states, each of the table's width."""
        for number, cells in rows:
            if number < self.first_row:
                continue
            if is_empty(cells):
                if self.is_padded or len(cells) >= self.width:
                    self.blank_rows.append(number)
                continue
            if len(cells) != self.width:
                is_short = len(cells) < self.width and not self.is_padded
                if is_short or not is_empty(cells[self.width :]):
                    if is_comment(cells):
                        continue
                    count = len(cells) if is_short else _used_width(cells)
                    model = "the first row" if self.header is None else "the header"
                    raise InputError(
                        f"{self.source}, row {number}: ragged row of {counted(count, 'cell')}, "
                        f"where {model} has {self.width:,}" + "; is the file truncated?" * is_short
                    )
                cells = cells[: self.width] + [None] * (self.width - len(cells))
            yield number, cells

    def blocks(self, rows: Iterable[Row]) -> Iterator[Block]:
        """The body, a few rows at a time."""
        body = self.body(rows)
        while batch := list(islice(body, max(SAMPLE_ROWS, _CELLS_AT_ONCE // self.width))):
            flat = (cleaned(cell) for _, cells in batch for cell in cells)
            cells = np.fromiter(flat, object, len(batch) * self.width).reshape(-1, self.width)
            yield Block(np.array([number for number, _ in batch]), cells)


def table_of_rows(source: str, rows: Iterator[Row], origin: int) -> Table:
    """The table in a worksheet, or in an array of text."""
    start: list[Row] = []
    filled = 0
    for row in rows:
        start.append(row)
        filled += not is_empty(row[1])
        if filled == SAMPLE_ROWS:
            break
    outline = find_outline(source, start, is_padded=True)
    outline.origin = origin
    return outline.table(outline.blocks(chain(start, rows)))


def find_outline(source: str, rows: Iterable[Row], *, is_padded: bool = False) -> Outline:
    """Tell the titles, the header and the first row of states apart, from the first rows."""
    sample = [(number, cells) for number, cells in rows if not is_empty(cells)]
    if not sample:
        raise InputError(f"{source} is empty")
    lower = [cells for _, cells in sample[len(sample) // 2 :] if not is_comment(cells)]
    lower = lower or [sample[-1][1]]
    widths = sorted(map(_used_width, lower))
    width = widths[-1] if is_padded else widths[3 * len(widths) // 4]
    margin = min(next(k for k, cell in enumerate(row) if not is_blank(cell)) for row in lower)

    for index, (number, typed) in enumerate(sample):
        cells = [cleaned(cell) for cell in typed]
        below = [cells for _, cells in sample[index + 1 :]]
        if _holds_states(cells, below, f"{source}, row {number}"):
            return _without_header(source, sample, index, is_padded)
        filled = sum(not is_blank(cell) for cell in cells)
        spans_table = filled >= min(2, width - margin) and 2 * filled > width - margin
        is_above_states = bool(below) and _is_mostly_states(below[0])
        is_sure_header = names_long_table(cells) and filled <= 2 * width
        numbers_rows = cells[0] == "#" and bool(below) and len(cells) == len(below[0])
        if is_comment(cells) and not numbers_rows:
            cells = _uncommented(cells)
            is_header = is_above_states and len(cells) == len(below[0]) and spans_table
            is_header |= is_sure_header and bool(below) and len(cells) == len(below[0])
        else:
            is_aligned = is_padded or (bool(below) and 0 <= len(below[0]) - len(cells) <= 1)
            is_header = is_sure_header or (spans_table and (is_above_states or is_aligned))
            is_header &= not (filled == 1 and below and not is_above_states)
            is_header &= is_sure_header or is_above_states or filled >= width - margin - 1
        if is_header or (not below and index == 0):
            return _with_header(source, cells, number, below, is_padded)
    raise InputError(
        f"{source}, row {sample[0][0]}: found no table of states in the rows from here on; "
        f"this one starts with {shown(sample[0][1][0])}"
    )


def _uncommented(cells: list[Any]) -> list[Any]:
    """NumPy writes a header as "# a b c". Labels such as #1 and #2 keep their marks."""
    name = cells[0][1:]
    if not name:
        return cells[1:] or cells
    return [name.strip(), *cells[1:]] if name[0] == " " or is_sure(name) else cells


def _notations(cells: Iterable[Any]) -> Counter[int]:
    return Counter(notation(code) for code in map(code_of, cells) if code != MISSING)


def _is_mostly_states(cells: list[Any]) -> bool:
    """True of a row of states, even beside an index, a time and a run; not of a header."""
    sample = cells[:_SAMPLE_COLUMNS]
    others = _notations(sample)[INVALID]
    return others < len(sample) and others <= max(3, len(sample) // 4) and not _is_named(sample)


def _is_named(cells: list[Any]) -> bool:
    return any(is_sure(cell) and code_of(cell) == INVALID for cell in cells)


def _holds_states(cells: list[Any], below: list[list[Any]], place: str) -> bool:
    """Whether the row is data. Labels such as 0, A and NA look like states, but never repeat."""
    cells = cells[:_SAMPLE_COLUMNS]
    if _is_named(cells) or names_long_table(cells) or is_comment(cells):
        return False
    later = _notations(cell for row in below[:10] for cell in row[:_SAMPLE_COLUMNS])
    own, filled = _notations(cells), [str(cell) for cell in cells if not is_blank(cell)]
    foreign = sum(n for kind, n in own.items() if kind == INVALID or (later and kind not in later))
    if len(set(filled)) < len(filled):
        return 2 * foreign < len(filled)
    are_new_words = all(text.isalpha() for text in filled) and not any(
        cell in filled for row in below for cell in row[:_SAMPLE_COLUMNS]
    )
    if foreign or (are_new_words and len(filled) > 1 and below):
        return False
    if filled == ["0", "1"] and len(cells) <= 3 and below:
        if len(cells) == 2:
            raise InputError(
                f"{place}: 0, 1 could be a header or the first step; give the two nodes names"
            )
        return not is_blank(cells[0]) or not later[INVALID]
    return True


def _without_header(source: str, sample: list[Row], index: int, is_padded: bool) -> Outline:
    number, first = sample[index]
    body = [cells for _, cells in sample[index:] if not is_comment(cells)]
    if index and not is_comment(above := sample[index - 1][1]) and _used_width(above) > 1:
        raise InputError(
            f"{source}, row {sample[index - 1][0]}: ragged header of "
            f"{counted(_used_width(above), 'cell')}, where row {number} has {len(first):,}; "
            "if it is a title, start it with #"
        )
    used = max(map(_used_width, body))
    # A separator may close every row, but two or more of them stand for unobserved nodes.
    width = used if is_padded or used == len(first) - 1 else len(first)
    return Outline(source, None, None, number, width, is_padded)


def _with_header(
    source: str, cells: list[Any], number: int, below: list[list[Any]], is_padded: bool
) -> Outline:
    header = ["" if is_blank(cell) else cell for cell in cells[: _used_width(cells)]]
    if not is_padded and _lacks_corner(cells, below):
        header = ["", *header]
    return Outline(source, header, number, number + 1, len(header), is_padded)


def _lacks_corner(header: list[Any], below: list[list[Any]]) -> bool:
    """R leaves out the header cell above its row names."""
    if len(below) < 3 or any(len(row) != len(header) + 1 for row in below):
        return False
    has_row_names = len({row[0] for row in below}) == len(below)
    # Under `time`, the row names would be followed by times, and not by a node's states.
    is_shifted = role_of(header[0]) != "time" or len({row[1] for row in below}) > 2
    is_shifted |= names_long_table(header)
    return has_row_names and is_shifted and any(not is_blank(row[-1]) for row in below)
