"""Excel workbooks, through openpyxl."""

import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import iterparse
from xml.parsers.expat import ExpatError

from fastrecon.errors import InputError, require
from fastrecon.io.limits import MARKUP, MAX_SHEET_ROWS, MIB, Budget, check_limit, xml_parser
from fastrecon.io.series.variables import Options, read_parts
from fastrecon.io.text import FilePath, damage_reported, open_binary
from fastrecon.tables.cells import INVALID, MISSING, STATES, code_of, folded
from fastrecon.tables.columns import Names, role_of
from fastrecon.tables.header import SAMPLE_ROWS, Row, is_empty, table_of_rows
from fastrecon.tables.messages import counted, listed, shown, warn
from fastrecon.tables.recording import Recording
from fastrecon.tables.table import Table


def read_workbook(path: FilePath, name: str | None, options: Options) -> Recording:
    """The sheet asked for, or those called aware and infected, or the only one with states."""
    with _filled_sheets(path, hidden=options.sheet is not None) as sheets:
        used = list(sheets)
        if options.sheet is None and len(used) > 1:  # Leave out sheets of notes.
            used = [
                t
                for t in used
                if role_of(t) in STATES or _has_states(sheets[t], path, options.names)
            ] or used

        def read(title: str, state: str | None) -> Recording:
            _doubt_formulas(sheets[title], path)
            table = table_of_rows(
                f"{path}, sheet {title!r}", _rows(sheets[title], path), 1, options.names
            )
            return options.read(table, state)

        return read_parts(used, read, path, name, options.sheet)


@contextmanager
def workbook_table(path: FilePath, sheet: str | None, names: Names) -> Iterator[Table]:
    """The sheet asked for, or else the first that has the header, or else the first."""
    with _filled_sheets(path, hidden=sheet is not None) as sheets:
        titles = [title for title in sheets if sheet is None or folded(title) == folded(sheet)]
        if not titles:
            wanted = "filled sheet" if sheet is None else f"sheet called {sheet!r}"
            raise InputError(
                f"{path} has no {wanted}; it has {listed(map(shown, sheets)) or 'none'}"
            )
        tops = {title: islice(_rows(sheets[title], path), SAMPLE_ROWS) for title in titles}
        titles = [t for t in titles if any(names.is_header(row) for _, row in tops[t])] or titles
        if len(titles) > 1:
            warn(f"{path}: of the sheets {listed(map(shown, titles))}, only the first is read")
        _doubt_formulas(sheets[titles[0]], path)
        yield table_of_rows(
            f"{path}, sheet {titles[0]!r}", _rows(sheets[titles[0]], path), 1, names
        )


@contextmanager
def _filled_sheets(path: FilePath, *, hidden: bool) -> Iterator[dict[str, Any]]:
    """The sheets that hold anything, by title."""
    openpyxl = require("openpyxl", "formats")
    with open_binary(path) as file:
        with damage_reported(path, "a workbook"):
            _check_parts(file, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield {
                sheet.title: sheet
                for sheet in book.worksheets
                if (hidden or sheet.sheet_state == "visible")
                and not all(is_empty(cells) for _, cells in _rows(sheet, path))
            }


def _check_parts(file: IO[bytes], path: FilePath) -> None:
    """openpyxl parses whatever the parts unpack to, and obeys their DTDs."""
    archive = zipfile.ZipFile(file)
    Budget.of(path, MARKUP).spend(sum(part.file_size for part in archive.infolist()))
    for part in archive.infolist():
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{part.filename} is compressed in a way that Excel does not use")
        parser = xml_parser(path)
        tags: list[str] = []
        parser.StartElementHandler = lambda tag, _, seen=tags: seen.append(tag)  # type: ignore[misc]
        # A DTD stands before the first element. Pictures are no XML.
        with archive.open(part) as stream, suppress(ExpatError):
            while not tags and (piece := stream.read(stream.tell() + MIB // 256)):
                parser.Parse(piece)


def _doubt_formulas(sheet: Any, path: FilePath) -> None:
    """A formula that no spreadsheet has computed has no value, and openpyxl gives an empty cell."""
    with damage_reported(path, "a workbook"):
        with sheet._get_source() as part:
            if not any(
                b"f>" in piece or b"f " in piece for piece in iter(lambda: part.read(MIB), b"")
            ):
                return
        cells = []
        with sheet._get_source() as part:
            for _, element in iterparse(part):
                if element.tag.endswith("}c"):
                    is_empty_text = element.get("t") in ("str", "inlineStr")
                    if element.find("{*}f") is not None and not (
                        is_empty_text or element.findtext("{*}v")
                    ):
                        cells.append(element.get("r", "?"))
                elif element.tag.endswith("}row"):
                    element.clear()
    if cells:
        warn(
            f"{path}, sheet {sheet.title!r}: {counted(len(cells), 'formula')} with no stored value "
            f"({listed(cells)}), read as empty. Open the workbook in a spreadsheet and save it, so "
            "that they are computed"
        )


def _has_states(sheet: Any, path: FilePath, names: Names) -> bool:
    rows = (cells for _, cells in _rows(sheet, path) if not is_empty(cells))
    codes = ((names.code or code_of)(cell) for cells in islice(rows, SAMPLE_ROWS) for cell in cells)
    return any(code not in (INVALID, MISSING) for code in codes)


def _rows(sheet: Any, path: FilePath) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    # openpyxl would pad a row up to its last formatted cell, which may be the 16,384th.
    sheet._get_row = _filled_cells
    budget = Budget.of(path)
    with damage_reported(path, "a workbook"):
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            check_limit(path, number, MAX_SHEET_ROWS, "rows in a sheet")
            budget.spend(16 * len(cells), "its rows, which are nearly all empty cells")
            yield number, list(cells)


def _filled_cells(cells: list[dict[str, Any]], *_: object) -> list[Any]:
    values = {cell["column"]: cell["value"] for cell in cells if cell["value"] is not None}
    return list(map(values.get, range(1, max(values, default=0) + 1)))
