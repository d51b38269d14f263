"""The one table in a file or a frame, whatever its format."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fastrecon.errors import InputError
from fastrecon.io.delimited import text_table
from fastrecon.io.parquet import parquet_table
from fastrecon.io.text import format_suffix
from fastrecon.tables.columns import Names
from fastrecon.tables.table import Table, table_of

WORKBOOKS = (".xlsx", ".xlsm")
_NOT_TABLES = {
    ".xls", ".xlsb", ".ods", ".numbers", ".json", ".zip", ".pkl", ".pickle", ".rds", ".rdata",
    ".sav", ".dta", ".feather", ".h5", ".hdf5", ".npy", ".npz", ".mat",
}  # fmt: skip


def suffix_of(source: Any) -> str | None:
    """The extension that names a file's format; None for what is no path."""
    return format_suffix(source) if isinstance(source, str | os.PathLike) else None


def is_text(source: Any) -> bool:
    """Whether this is the path of a file that would be read as text."""
    return suffix_of(source) not in (None, *WORKBOOKS, *_NOT_TABLES, ".parquet", ".pq")


def check_texts(**options: Any) -> None:
    """Refuse options that are neither text nor None."""
    for option, value in options.items():
        if not isinstance(value, str | None):
            raise InputError(f"{option} must be text, not {value!r}")


def opened_table(
    source: Any, label: str, names: Names, sheet: str | None, encoding: str | None
) -> AbstractContextManager[Table]:
    """`label` is what messages call a frame or an array."""
    suffix = suffix_of(source)
    if suffix in WORKBOOKS:
        from fastrecon.io.series.workbook import workbook_table

        return workbook_table(source, sheet, names)
    if sheet is not None:
        raise InputError(f"sheet= (--sheet) is for {' and '.join(WORKBOOKS)} files")
    if suffix is None:
        if hasattr(source, "read") or isinstance(source, bytes | int) or hasattr(source, "bits"):
            raise InputError(f"expected a path, a frame or an array, not {type(source).__name__}")
        return nullcontext(table_of(source, label, names=names))
    if suffix in _NOT_TABLES:
        raise InputError(f"cannot read {source}: save it as .csv, .xlsx or .parquet")
    if suffix in (".parquet", ".pq"):
        return parquet_table(source, names)
    return text_table(source, encoding, names)
