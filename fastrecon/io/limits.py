"""What a file may unpack to, nest and make a reader allocate. docs/limits.md has the table.

One rule covers every format: a file may cost a fixed amount, or a multiple of its own size if
that is more. So a small file is cheap whatever it claims, and a large one is limited by memory.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple
from xml.parsers import expat

from fastrecon.errors import InputError
from fastrecon.tables.table import Block, Table

MIB = 1 << 20


class Allowance(NamedTuple):
    """A file may cost `free` bytes, or `ratio` times its size."""

    free: int
    ratio: int


# Deflate packs nothing but zeros 1,030 to 1, and recorded states far less.
ARRAYS = Allowance(256 * MIB, 1000)
# Text that is parsed into Python objects takes many times its own size.
MARKUP = Allowance(8 * MIB, 200)

# What an item costs beyond its bytes, in proportion to the time that it takes to read.
LINE_COST = 32
COMMENT_COST = HELD_COLUMN_COST = 128
HELD_CELL_COST = 2
LINK_COST = 64
MATLAB_ARRAY_COST = 128
HDF5_OBJECT_COST = 16_384

MAX_TEXT_BYTES = 2048 * MIB
MAX_LINE_BYTES = 256 * MIB
MAX_COMPRESSED_LINE_BYTES = 16 * MIB
# A spreadsheet may export every one of its million rows.
MAX_BLANK_LINES = 2_000_000
MAX_BLANK_BYTES = 64 * MIB
MAX_DEPTH = 100
MAX_EMPTY_LENGTH = 1 << 20
MAX_SHEET_ROWS = 1 << 20
MAX_LAYERS = 10_000
MAX_LAYER_NODES = 50_000_000


def check_limit(source: object, amount: int, limit: int, what: str) -> None:
    """Refuse more than `limit` of something."""
    if amount > limit:
        raise InputError(f"{source} has more than the limit of {limit:,} {what}")


@dataclass
class Budget:
    """The running cost of reading `size` bytes of a file. Spend before allocating."""

    source: object
    size: int
    allowance: Allowance = ARRAYS
    spent: int = 0

    @classmethod
    def of(cls, path: str | os.PathLike[str], allowance: Allowance = ARRAYS) -> "Budget":
        """The budget of a whole file, by its size on disk."""
        return cls(path, os.path.getsize(path), allowance)

    def spend(self, cost: int, what: str = "what it unpacks to") -> None:
        self.spent += cost
        free, ratio = self.allowance
        if self.spent > max(free, ratio * self.size):
            raise InputError(
                f"{self.source} is too small for {what}: the limit is {free // MIB} MiB, or "
                f"{ratio:,} times a file's size. If it is sound, save it without compression"
            )


def held(table: Table, path: str | os.PathLike[str]) -> Table:
    """A table that will be kept whole, in which one wide row makes all the others as wide."""
    budget = Budget.of(path, MARKUP)
    budget.spend(table.width * HELD_COLUMN_COST, f"its {table.width:,} columns")

    def blocks() -> Iterator[Block]:
        for block in table.blocks:
            budget.spend(len(block.rows) * table.width * HELD_CELL_COST, "the cells of its table")
            yield block

    return replace(table, blocks=blocks())


def xml_parser(source: object) -> expat.XMLParserType:
    """A parser that refuses a DTD's declarations, by which a few bytes can stand for gigabytes.

    It fetches nothing, and leaves namespace prefixes as they are.
    """

    def check_doctype(name: str, system: object, public: object, has_declarations: bool) -> None:
        if has_declarations:
            raise InputError(
                f"{source} declares XML entities or defaults in a DTD, which it has no use for"
            )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = check_doctype
    parser.buffer_text = True
    return parser
