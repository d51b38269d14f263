"""Parquet files, through PyArrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastrecon.errors import InputError, require
from fastrecon.io.limits import LINE_COST, Budget
from fastrecon.io.text import FilePath, open_binary
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.packed import CELLS_AT_ONCE, MAX_CELLS
from fastrecon.tables.table import Block, ColumnBlock, Table

_FEWEST_ROWS = 1024


@contextmanager
def parquet_table(path: FilePath, names: Names = SERIES) -> Iterator[Table]:
    """The table in a file, with the index that pandas stored beside it."""
    parquet, arrow = require("pyarrow.parquet", "formats"), require("pyarrow", "formats")
    with open_binary(path) as file:
        try:
            yield _table(parquet.ParquetFile(file), str(path), names)
        except (arrow.ArrowException, UnicodeError) as error:
            raise InputError(f"{path} is truncated, damaged or not Parquet: {error}") from error


def _table(file: Any, source: str, names: Names) -> Table:
    fields, rows = file.schema_arrow.names, file.metadata.num_rows
    if not fields or rows * len(fields) > MAX_CELLS:
        raise InputError(f"{source} has {rows * len(fields):,} cells; the limit is {MAX_CELLS:,}")
    packed = sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups))
    Budget.of(source).spend(rows * (len(fields) // 8 + LINE_COST) + packed, "its table")
    stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    # pandas puts its index last, and stores an evenly spaced one as a mere description.
    order = sorted(range(len(fields)), key=lambda column: fields[column] not in stored)
    spaced = [
        index
        for index in stored
        if isinstance(index, dict) and (index["name"] or (index["start"], index["step"]) != (0, 1))
    ]

    def blocks() -> Iterator[Block]:
        done, size = 0, max(_FEWEST_ROWS, CELLS_AT_ONCE // len(fields))
        for batch in file.iter_batches(size, use_threads=False):
            positions = np.arange(done, done + len(batch))
            columns = [index["start"] + index["step"] * positions for index in spaced]
            yield ColumnBlock(positions + 1, columns + [batch.column(k) for k in order])
            done += len(batch)

    header = [index["name"] for index in spaced] + [fields[column] for column in order]
    indices = len(spaced) + sum(name in stored for name in fields)
    if indices == 1 and not names.role_of(header[0]):
        header[0] = ""
    return Table(source, header, len(header), blocks(), origin=1)
