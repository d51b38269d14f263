"""The files of SNAP's NetInf, NetRate and InfoPath: a line `id,name` for each node, a blank line,
and then a line for each cascade, `node,time,node,time,...`, or for each link.
"""

import re
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from fastrecon.errors import InputError
from fastrecon.io.limits import MARKUP
from fastrecon.io.text import FilePath, ascii_start, text_chunks
from fastrecon.tables.columns import Names
from fastrecon.tables.header import Outline, Row
from fastrecon.tables.messages import quietly, shown
from fastrecon.tables.table import Table

_NODE = re.compile(r"([0-9]+),(.*)")
_NUMBERS = re.compile(r"[-+0-9.eE,; ]+")


class Snap(NamedTuple):
    """labels: by ID; the names, unless they repeat. rows: the lines below them, cut into cells."""

    labels: dict[str, str]
    rows: list[Row]


def _lines(path: FilePath, encoding: str | None) -> Iterator[tuple[int, str]]:
    with closing(text_chunks(path, encoding=encoding, allowance=MARKUP)) as chunks:  # type: ignore[type-var]
        lines = (line for chunk in chunks for line in chunk.decode().split("\n")[:-1])
        yield from enumerate(map(str.strip, lines), 1)


def read_snap(path: FilePath, encoding: str | None) -> Snap | None:
    """None for any other kind of file."""
    if not re.match(r"\s*(?:[0-9]+,.*\n)+(?:\s*\n|[^\n]*\Z)", ascii_start(path)[:4096]):
        return None
    names: dict[str, str] = {}
    with quietly(), closing(_lines(path, encoding)) as lines:  # type: ignore[type-var]
        for _, line in lines:
            if not line and names:
                break
            node = _NODE.fullmatch(line)
            if line and (not node or node[1] in names):
                return None
            names |= {node[1]: node[2].strip()} if node else {}
        rows = [(number, line) for number, line in lines if line]
    # Numbers in the place of names are links or times, unless they repeat the IDs.
    are_named = all(name == key or not _NUMBERS.fullmatch(name) for key, name in names.items())
    if not (are_named and rows and _NUMBERS.fullmatch(rows[0][1].rpartition(";")[2] or "0")):
        return None
    is_unique = len(set(names.values()) - {""}) == len(names)
    cut = [(number, re.split(r" *[,;] *", line.rstrip(",;"))) for number, line in rows]
    return Snap(names if is_unique else {key: key for key in names}, cut)


def _label(snap: Snap, node: str, path: FilePath, line: int) -> str:
    if node not in snap.labels:
        raise InputError(f"{path}, row {line}: {shown(node)} is not among the nodes at the top")
    return snap.labels[node]


def cascades_table(snap: Snap, path: FilePath, names: Names) -> Table:
    """A row for each adoption. A line may start with its cascade's ID; else they count from 0."""

    def rows() -> Iterator[Row]:
        has_ids = len(snap.rows[0][1]) % 2
        for count, (line, cells) in enumerate(snap.rows):
            if len(cells) % 2 != has_ids:
                raise InputError(f"{path}, row {line}: a node has no time; is the file truncated?")
            cascade = cells[0] if has_ids else str(count)
            for node, time in zip(cells[has_ids::2], cells[has_ids + 1 :: 2], strict=True):
                yield line, [cascade, _label(snap, node, path, line), time]

    outline = Outline(str(path), ["cascade", "node", "time"], None, 0, 3, False, names)
    return outline.table(outline.blocks(rows()))


def links_of(snap: Snap, path: FilePath) -> Iterator[tuple[str, str]]:
    """The labels of each link's source and target. Rates may follow them."""
    for line, cells in snap.rows:
        if len(cells) < 2:
            raise InputError(f"{path}, row {line}: a link has no target; is the file truncated?")
        yield _label(snap, cells[0], path, line), _label(snap, cells[1], path, line)
