"""Excel workbooks, through openpyxl."""

import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from fastrecon.errors import InputError, require
from fastrecon.io.series.variables import Options, read_parts
from fastrecon.io.text import FilePath, open_binary
from fastrecon.tables.cells import INVALID, MISSING, STATES, code_of
from fastrecon.tables.columns import role_of
from fastrecon.tables.header import SAMPLE_ROWS, Row, is_empty, table_of_rows
from fastrecon.tables.recording import Recording

MAX_UNPACKED_BYTES = 1 << 33
_LAST_ROW = 1 << 20


def read_workbook(path: FilePath, name: str | None, options: Options) -> Recording:
    """The sheet asked for, or those called aware and infected, or the only one with states."""
    openpyxl = require("openpyxl", "formats")
    with open_binary(path) as file:
        with _damage_reported(path):
            if (
                sum(part.file_size for part in zipfile.ZipFile(file).infolist())
                > MAX_UNPACKED_BYTES
            ):
                raise InputError(
                    f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes"
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            used = [
                sheet.title
                for sheet in book.worksheets
                if (sheet.sheet_state == "visible" or options.sheet is not None)
                and not all(is_empty(cells) for _, cells in _rows(sheet, path))
            ]

            if options.sheet is None and len(used) > 1:  # Leave out sheets of notes.
                used = [
                    t for t in used if role_of(t) in STATES or _has_states(book[t], path)
                ] or used

            def read(title: str, state: str | None) -> Recording:
                table = table_of_rows(f"{path}, sheet {title!r}", _rows(book[title], path), 1)
                return options.read(table, state)

            return read_parts(used, read, path, name, options.sheet)


@contextmanager
def _damage_reported(path: FilePath) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path} is truncated, damaged or not a workbook: {error}") from error


def _has_states(sheet: Any, path: FilePath) -> bool:
    rows = (cells for _, cells in _rows(sheet, path) if not is_empty(cells))
    codes = (code_of(cell) for cells in islice(rows, SAMPLE_ROWS) for cell in cells)
    return any(code not in (INVALID, MISSING) for code in codes)


def _rows(sheet: Any, path: FilePath) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    with _damage_reported(path):
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _LAST_ROW:
                raise ValueError(f"it claims more than {_LAST_ROW:,} rows")
            yield number, list(cells)
