"""De Domenico's multiplex format: `layer node node weight`, with label files beside it."""

import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import DataWarning, InputError
from fastrecon.io.networks.cells import (
    as_number,
    content_lines,
    is_nonzero,
    quoted,
    shown,
    split_line,
)
from fastrecon.io.networks.contents import FileLayer, NetworkFile, typed_labels
from fastrecon.io.text import FilePath, format_suffix, read_text

LARGEST_ID = 10**15
# With no node file, each ID up to the largest is a node: a stray one must not make millions.
MOST_UNUSED_IDS = 100_000
MOST_TITLE_LINES = 10
UNWRITABLE_LABEL = r"[\r\n]|^\s*$"

_COMMENT = r"%|#(?!N/A|[A-Z/0]+[!?])"  # A spreadsheet's #N/A or #DIV/0! is no comment.

Row = tuple[int, list[str]]


class _Entry(NamedTuple):
    """A line of a label file."""

    line: int
    label: str
    directed: bool | None


def label_files(path: FilePath) -> tuple[Path, Path]:
    """The node and layer files: X_nodes.txt and X_layers.txt, for X.edges or X_multiplex.edges."""
    stem = re.sub(r"(?i)\.edges(\.\w+)?$", "", Path(path).name)
    short = re.sub(r"(?i)_multiplex$", "", stem)

    def beside(kind: str) -> Path:
        full = Path(path).with_name(f"{stem}_{kind}.txt")
        return full if full.exists() else full.with_name(f"{short}_{kind}.txt")

    return beside("nodes"), beside("layers")


def check_own_label_files(path: FilePath) -> None:
    """X.edges and X_multiplex.edges look for the same label files: one must not spoil the other."""
    mine = {file for file in label_files(path) if file.exists()}
    for other in Path(path).parent.glob("*.[eE][dD][gG][eE][sS]*") if mine else ():
        is_network = format_suffix(other) == ".edges" and other.name != Path(path).name
        if is_network and (shared := mine.intersection(label_files(other))):
            raise InputError(
                f"cannot write {path}: it would overwrite {min(shared).name}, "
                f"which {other.name} needs; choose another name"
            )


def read(path: FilePath, encoding: str | None) -> NetworkFile:
    text = read_text(path, encoding=encoding)
    node_file, layer_file = label_files(path)
    listed_nodes = _read_labels(node_file, encoding)
    listed_layers = _read_labels(layer_file, encoding)
    links = _read_links(text, path, has_layer_file=bool(listed_layers))
    if not len(links) and not (text.strip() and listed_nodes and listed_layers):
        raise InputError(f"{path} is empty: it has no lines `layer node node weight`")
    lines, layer_ids, ends, present = links[:, 0], links[:, 1:2], links[:, 2:4], links[:, 4] > 0

    labels: tuple[Hashable, ...]
    if listed_nodes:
        _check_listed(ends, lines, listed_nodes, f"node {{}} is not in {node_file.name}", path)
        _check_distinct(listed_nodes, node_file)
        node_ids = np.array(sorted(listed_nodes))
        labels = typed_labels(listed_nodes[node].label for node in node_ids.tolist())
    else:
        node_ids = _implied_ids(ends, lines, path, node_file)
        labels = tuple(node_ids.tolist())
    if listed_layers:
        problem = f"layer {{}} is not in {layer_file.name}"
        _check_listed(layer_ids, lines, listed_layers, problem, path)
    else:
        listed_layers = {n: _Entry(0, str(n), None) for n in np.unique(layer_ids).tolist()}

    order = np.flatnonzero(present)[np.argsort(layer_ids[present, 0], kind="stable")]
    numbers = sorted(listed_layers)
    starts = np.searchsorted(layer_ids[order, 0], numbers[1:])
    groups = np.split(np.searchsorted(node_ids, ends[order]), starts)
    layers = [
        FileLayer(listed_layers[n].label, n, group[:, 0], group[:, 1], listed_layers[n].directed)
        for n, group in zip(numbers, groups, strict=True)
    ]
    return NetworkFile(labels, layers)


def _table(text: str, path: FilePath) -> tuple[list[Row], Iterator[Row]]:
    """The rows above the first that starts with an ID (a title, a header), and the rest."""
    lines = content_lines(text, _COMMENT)
    top = list(islice(lines, MOST_TITLE_LINES + 1))
    first_id = re.compile(r'"?[+-]?[0-9][0-9.eE+]*"?(?:\s*([,;])|\s*?(\t)|\s|$)')
    for position, (_, line) in enumerate(top):
        if start := first_id.match(line):
            separator = start[1] or start[2] or " "
            above = [(n, split_line(row, separator, path, n)) for n, row in top[:position]]
            rest = chain(top[position:], lines)
            return above, ((n, split_line(row, separator, path, n)) for n, row in rest)
    if len(top) > 1 or (top and re.search("[0-9]", top[0][1])):
        number, line = top[-1]
        raise InputError(
            f"{path}, line {number}: expected a numeric ID first, not {shown(line)}. "
            "Links between named nodes belong in a .csv or .mpx file"
        )
    return [], iter(())


def _read_links(text: str, path: FilePath, *, has_layer_file: bool) -> NDArray[np.int64]:
    """int64[link, (line, layer, source, target, 1 unless the weight is 0)]."""
    above, rows = _table(text.replace("\t", " "), path)
    # What looks like a link with a slip in its first cell is no title.
    slips = [row for row in above if len(row[1]) > 2 and all(map(str.isdecimal, row[1][1:]))]
    links = []
    width = 0
    for line, cells in chain(slips, rows):
        width = width or len(cells)
        if len(cells) != width or not 2 <= width <= 4:
            expected = width if 2 <= width <= 4 else 4
            raise InputError(
                f"{path}, line {line}: expected {expected} columns, found {len(cells)}. "
                "A line is `layer node node weight`"
            )
        ids = [_identifier(cell, path, line, column) for column, cell in enumerate(cells[:3], 1)]
        present = width < 4 or cells[3] == "1" or is_nonzero(cells[3])
        if present is None:
            raise InputError(f"{path}, line {line}, column 4: {shown(cells[3])} is not a weight")
        links.append((line, *([1] if width == 2 else []), *ids, present))
    if width == 3 and not has_layer_file:
        message = f"{path} has three columns, read as `layer node node`, not `node node weight`"
        warnings.warn(message, DataWarning, stacklevel=4)
    return np.array(links, np.int64).reshape(-1, 5)


def _identifier(cell: str, path: FilePath, line: int, column: int) -> int:
    if cell.isdecimal() and len(cell) < 16:
        return int(cell)
    value = as_number(cell)  # numpy.savetxt writes 1 as 1.000e+00.
    place = f"{path}, line {line}, column {column}"
    if value is None or value < 0 or not value.is_integer():
        raise InputError(f"{place}: {shown(cell)} is not an ID (a whole number, usually from 1)")
    if value >= LARGEST_ID:
        raise InputError(f"{place}: the ID {shown(cell)} is too large; the limit is 15 digits")
    return int(value)


def _read_labels(path: Path, encoding: str | None) -> dict[int, _Entry]:
    """By ID. A table of attributes with no label column labels each entry by its ID."""
    if not path.exists():
        return {}
    text = read_text(path, encoding=encoding)
    if re.match(r"(?i)\W*(node|layer)?_?(label|name)\W+(node|layer)?_?id\b", text):
        raise InputError(
            f"{path}, line 1: the ID must be the first column, and the label the second"
        )
    above, rows = _table(text, path)
    header = [re.sub(r"^(node|layer)|[\W_]", "", cell.lower()) for _, r in above[-1:] for cell in r]
    if not header or not header[0].endswith("id"):
        header = ["id", "label"]
    label_column = next((header.index(n) for n in ("label", "name") if n in header), 0)
    entries: dict[int, _Entry] = {}
    for line, cells in rows:
        number = _identifier(cells[0], path, line, 1)
        if number in entries:
            raise InputError(
                f"{path}, line {line}: duplicate ID {number}, also on line {entries[number].line}"
            )
        if label_column == len(header) - 1 > 0:  # The last column may hold unquoted spaces.
            cells[label_column:] = [" ".join(cells[label_column:])]
        elif label_column and len(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: expected {len(header)} columns, found {len(cells)}. "
                "Put labels with spaces in double quotes"
            )
        label = cells[label_column] if 0 < label_column < len(cells) else ""
        flag = dict(zip(header, cells, strict=False)).get("directed")
        directed = None if flag is None else flag.lower() in ("1", "true", "yes")
        entries[number] = _Entry(line, label or str(number), directed)
    if not entries:
        raise InputError(f"{path} is empty: it has no lines `ID label`")
    return entries


def _check_listed(
    ids: NDArray[np.int64],
    lines: NDArray[np.int64],
    listed: dict[int, _Entry],
    problem: str,
    path: FilePath,
) -> None:
    unlisted = np.argwhere(~np.isin(ids, list(listed)))
    if len(unlisted):
        row, column = unlisted[0]
        raise InputError(
            f"{path}, line {lines[row]}: {problem.replace('{}', str(ids[row, column]), 1)}"
        )


def _check_distinct(nodes: dict[int, _Entry], path: Path) -> None:
    first_lines: dict[str, int] = {}
    for line, label, _ in nodes.values():
        if first_lines.setdefault(label, line) != line:
            raise InputError(
                f"{path}, line {line}: duplicate node {shown(label)}, "
                f"also on line {first_lines[label]}"
            )


def _implied_ids(
    ends: NDArray[np.int64], lines: NDArray[np.int64], path: FilePath, node_file: Path
) -> NDArray[np.int64]:
    largest, used = int(ends.max()), len(np.unique(ends))
    if largest - used > max(MOST_UNUSED_IDS, used):
        raise InputError(
            f"{path}, line {lines[ends.max(axis=1).argmax()]}: node ID {largest} is too large for "
            f"a file that links only {used:,} nodes (the limit is {MOST_UNUSED_IDS:,} unused IDs). "
            f"Number the nodes from 1, or list them in {node_file.name}"
        )
    return np.arange(min(1, ends.min()), largest + 1)


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    labels = [quoted(text, r"[\s,;]") for text in network.label_texts(path, UNWRITABLE_LABEL)]
    ids = [str(number) for number in range(1, len(labels) + 1)]
    weight = () if network.scored else ("1",)
    # The format has no word for direction, so a directed network gets one more column.
    flag, flag_name = (["1"], ["layerDirected"]) if network.directed else ([], [])
    node_file, layer_file = label_files(path)
    links = [(str(one.number), *row, *weight) for one in network.layers for row in one.rows(ids)]
    layers = [(str(layer.number), layer.name, *flag) for layer in network.layers]
    return {
        path: _lines(links) or "# no links\n",  # An empty file would look like a failed export.
        node_file: _lines([("nodeID", "nodeLabel"), *zip(ids, labels, strict=True)]),
        layer_file: _lines([("layerID", "layerLabel", *flag_name), *layers]),
    }


def _lines(rows: Sequence[Sequence[str]]) -> str:
    return "".join(" ".join(row) + "\n" for row in rows)
