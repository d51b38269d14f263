"""Finding the table among the rows that a person typed: titles, the header, and blank rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import INVALID, MISSING, code_of, is_blank, notation
from fastrecon.tables.columns import SERIES, Names, is_unnamed
from fastrecon.tables.messages import counted, shown, warn
from fastrecon.tables.spreadsheet import unescape_cell
from fastrecon.tables.table import Block, Table
from fastrecon.tables.threshold import are_ids
from fastrecon.tables.times import are_times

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


def _is_remark(cells: list[Any]) -> bool:
    """Whether a row is a comment even where labels may start with #."""
    text = str(cells[0]).strip()
    is_marked = text.startswith(("#", "%")) and code_of(text) == INVALID
    return is_marked and (not text[1:2].isalnum() or _used_width(cells) == 1)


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
    names: Names = SERIES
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
        header = self.header or ()
        if not self.names.code or "time" in self.names.find(header) or any(map(is_unnamed, header)):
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
                is_short = len(cells) < self.width and not (self.is_padded or self.names.ragged)
                if _is_remark(cells):
                    continue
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


def table_of_rows(source: str, rows: Iterator[Row], origin: int, names: Names = SERIES) -> Table:
    """The table in a worksheet, or in an array of text."""
    start: list[Row] = []
    filled = 0
    for row in rows:
        start.append(row)
        filled += not is_empty(row[1])
        if filled == SAMPLE_ROWS:
            break
    outline = find_outline(source, start, names, is_padded=True)
    outline.origin = origin
    return outline.table(outline.blocks(chain(start, rows)))


def find_outline(
    source: str, rows: Iterable[Row], names: Names, *, is_padded: bool = False
) -> Outline:
    """Tell the titles, the header and the body apart, from the first rows."""
    sample = [(number, cells) for number, cells in rows if not is_empty(cells)]
    if not sample:
        raise InputError(f"{source} is empty")
    top = _Top(source, sample, names, is_padded)
    if names.code is None or names.is_numbered:
        return top.by_names() or top.by_width()
    return top.by_names() or top.by_states(names.code)


def as_header(cells: list[Any], names: Names) -> list[Any]:
    """A row's names. NumPy writes a header as "# a b c"; labels such as #1 keep their marks."""
    first, *others = map(cleaned, cells)
    if not str(first).startswith(("#", "%")):
        return [first, *others]
    if not (name := first[1:]):
        return others or [first]
    return [name.strip() if name[0] == " " or names.role_of(name) else first, *others]


class _Top:
    """The first filled rows of a table, and the three ways to find where its body starts."""

    def __init__(self, source: str, sample: list[Row], names: Names, is_padded: bool) -> None:
        self._source, self._names, self._is_padded = source, names, is_padded
        self._numbers = [number for number, _ in sample]
        self._rows = rows = [cells for _, cells in sample]
        lower = [cells for cells in rows[len(rows) // 2 :] if not is_comment(cells)] or rows[-1:]
        widths = sorted(map(_used_width, lower))
        self._width = widths[-1] if is_padded else widths[3 * len(widths) // 4]
        margin = min(next(k for k, cell in enumerate(row) if not is_blank(cell)) for row in lower)
        self._span = self._width - margin

    def by_names(self) -> Outline | None:
        """Below the first row that names the columns, and is as wide as they are."""
        names = self._names
        for index, typed in enumerate(self._rows):
            below = self._rows[index + 1 :]
            is_numbering = typed[0] == "#" and bool(below) and len(typed) == len(below[0])
            cells = list(map(cleaned, typed)) if is_numbering else as_header(typed, names)
            named = [cell for cell in cells[:_SAMPLE_COLUMNS] if names.role_of(cell)]
            sure = {names.role_of(cell) for cell in named if self._is_name(cell)}
            if len(sure) > 1 or names.is_header(named):
                filled = sum(not is_blank(cell) for cell in cells)
                is_prose = _is_remark(typed) and len(cells) > max(map(len, below), default=filled)
                # Nodes may be called u and v, but then other rows have them too.
                others = (row for row in self._rows if row != typed and len(row) == len(typed))
                is_data = index and not names.code and any(set(named) & set(r) for r in others)
                if self._span - 1 <= filled <= 2 * self._width and not (is_prose or is_data):
                    return self._with_header(index, cells)
            if len(typed) > _SAMPLE_COLUMNS:
                break  # No title is that wide, and searching such rows is slow.
        return None

    def by_width(self) -> Outline:
        """With no header, from the first row that spans the table."""
        body = [k for k, cells in enumerate(self._rows) if not _is_remark(cells)]
        if not body:
            raise InputError(f"{self._source} is empty but for comments")
        index = next((k for k in body if _used_width(self._rows[k]) > 1), body[0])
        width = max(_used_width(self._rows[k]) for k in body)
        number = self._numbers[index]
        return Outline(self._source, None, None, number, width, self._is_padded, self._names)

    def by_states(self, code: Callable[[Any], int]) -> Outline:
        """From the first row of states, below a header if the row above can be one."""
        for index, typed in enumerate(self._rows):
            cells, below = list(map(cleaned, typed)), self._rows[index + 1 :]
            if self._holds_states(index, cells, code):
                return self._without_header(index)
            filled = sum(not is_blank(cell) for cell in cells)
            spans_table = filled >= min(2, self._span) and 2 * filled > self._span
            is_above_states = bool(below) and self._is_mostly_states(below[0], code)
            is_header = self._names.is_header(cells) and filled <= 2 * self._width
            numbers_rows = cells[0] == "#" and bool(below) and len(cells) == len(below[0])
            if is_comment(cells) and not numbers_rows:
                cells = as_header(cells, self._names)
                is_header |= is_above_states and spans_table
                is_header &= bool(below) and len(cells) == len(below[0])
            elif spans_table:
                is_aligned = self._is_padded or bool(below and 0 <= len(below[0]) - len(cells) <= 1)
                is_full = filled >= self._span - 1 and not (filled == 1 and below)
                is_header |= is_above_states or (is_aligned and is_full)
            if is_header or (not below and index == 0):
                return self._with_header(index, cells)
        raise InputError(
            f"{self._source}, row {self._numbers[0]}: found no table of states in the rows from "
            f"here on; this one starts with {shown(self._rows[0][0])}"
        )

    def _is_name(self, cell: Any) -> bool:
        return self._names.is_sure(cell) and code_of(cell) == INVALID

    def _is_mostly_states(self, cells: list[Any], code: Callable[[Any], int]) -> bool:
        """True of a row of states, even beside an index, a time and a run; not of a header."""
        sample = cells[:_SAMPLE_COLUMNS]
        others = _notations(sample, code)[INVALID]
        is_mostly = others < len(sample) and others <= max(3, len(sample) // 4)
        return is_mostly and not any(map(self._is_name, sample))

    def _holds_states(self, index: int, cells: list[Any], code: Callable[[Any], int]) -> bool:
        """Whether the row is data. Labels such as 0 and A look like states, but never repeat."""
        cells = cells[:_SAMPLE_COLUMNS]
        below = [row[:_SAMPLE_COLUMNS] for row in self._rows[index + 1 :]]
        if any(map(self._is_name, cells)) or self._names.is_header(cells) or is_comment(cells):
            return False
        later = _notations(chain(*below[:10]), code)
        own, filled = _notations(cells, code), [str(cell) for cell in cells if not is_blank(cell)]
        foreign = sum(own[kind] for kind in own if kind == INVALID or (later and kind not in later))
        if self._names.is_measured and below:  # Measurements seldom repeat, and may be any numbers.
            is_dated = foreign == 1 and are_times(cells[:1])
            return (is_dated or not foreign) and not are_ids(cells, below)
        if len(set(filled)) < len(filled):
            return 2 * foreign < len(filled)
        are_new_words = all(map(str.isalpha, filled)) and not any(
            cell in filled for cell in chain(*below)
        )
        if foreign or (are_new_words and len(filled) > 1 and below):
            return False
        if filled == ["0", "1"] and len(cells) <= 3 and below:
            if len(cells) == 2:
                raise InputError(
                    f"{self._source}, row {self._numbers[index]}: 0, 1 could be a header or the "
                    "first step; give the two nodes names"
                )
            return not is_blank(cells[0]) or not later[INVALID]
        return True

    def _without_header(self, index: int) -> Outline:
        number, first = self._numbers[index], self._rows[index]
        if index and not is_comment(above := self._rows[index - 1]) and _used_width(above) > 1:
            raise InputError(
                f"{self._source}, row {self._numbers[index - 1]}: ragged header of "
                f"{counted(_used_width(above), 'cell')}, where row {number} has {len(first):,}; "
                "if it is a title, start it with #"
            )
        used = max(_used_width(cells) for cells in self._rows[index:] if not is_comment(cells))
        # A separator may close every row, but two or more of them stand for unobserved nodes.
        width = used if self._is_padded or used == len(first) - 1 else len(first)
        return Outline(self._source, None, None, number, width, self._is_padded, self._names)

    def _with_header(self, index: int, cells: list[Any]) -> Outline:
        header = ["" if is_blank(cell) else cell for cell in cells[: _used_width(cells)]]
        if not self._is_padded and self._lacks_corner(header, self._rows[index + 1 :]):
            header = ["", *header]
        row = self._numbers[index]
        return Outline(
            self._source, header, row, row + 1, len(header), self._is_padded, self._names
        )

    def _lacks_corner(self, header: list[Any], below: list[list[Any]]) -> bool:
        """R leaves out the header cell above its row names."""
        if len(below) < 3 or any(len(row) != len(header) + 1 for row in below):
            return False
        has_row_names = len({row[0] for row in below}) == len(below)
        # Under `time`, the row names would be followed by times, and not by a node's states.
        is_shifted = self._names.role_of(header[0]) != "time" or len({r[1] for r in below}) > 2
        is_shifted |= self._names.is_header(header)
        return has_row_names and is_shifted and any(not is_blank(row[-1]) for row in below)


def _notations(cells: Iterable[Any], code: Callable[[Any], int]) -> Counter[int]:
    return Counter(notation(found) for found in map(code, cells) if found != MISSING)
