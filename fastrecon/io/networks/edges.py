"""De Domenico's multiplex format: `layer node node weight`, with label files beside it."""

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.delimited import text_table
from fastrecon.io.limits import held
from fastrecon.io.networks.contents import (
    FileLayer,
    NetworkFile,
    Options,
    filled_rows,
    quoted,
    typed_labels,
)
from fastrecon.io.text import FilePath, ascii_start, format_suffix, read_text
from fastrecon.network import Unstated
from fastrecon.tables.links import links_of
from fastrecon.tables.links.grid import Grid, Texts, each, is_number, number_in
from fastrecon.tables.links.names import link_names
from fastrecon.tables.links.numbered import numbered_roles
from fastrecon.tables.messages import shown
from fastrecon.tables.spreadsheet import escape_cell, unescape_cell

LARGEST_ID = 10**15
# With no node file, each ID up to the largest is a node: a stray one must not make millions.
MOST_UNUSED_IDS = 100_000
MOST_TITLE_LINES = 10
UNWRITABLE_LABEL = r"[\r\n]|^\s*$"

_COMMENT = r"%|#(?!N/A|[A-Z/0]+[!?])"  # A spreadsheet's #N/A or #DIV/0! is no comment.
_FIRST_ID = r'(?m)^[ \t]*"?[+-]?[0-9][0-9.eE+]*"?(?:[ \t]*([,;])| *(\t)| |$)'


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
        return full if os.path.exists(full) else full.with_name(f"{short}_{kind}.txt")

    return beside("nodes"), beside("layers")


def check_own_label_files(path: FilePath) -> None:
    """X.edges and X_multiplex.edges look for the same label files: one must not spoil the other."""
    mine = {file for file in label_files(path) if os.path.exists(file)}
    for other in Path(path).parent.glob("*.[eE][dD][gG][eE][sS]*") if mine else ():
        is_network = format_suffix(other) == ".edges" and other.name != Path(path).name
        if is_network and (shared := mine.intersection(label_files(other))):
            raise InputError(
                f"cannot write {path}: it would overwrite {min(shared).name}, "
                f"which {other.name} needs; choose another name"
            )


def read(path: FilePath, options: Options) -> NetworkFile:
    node_file, layer_file = label_files(path)
    grid = _link_rows(path, options)
    listed_nodes = _read_labels(node_file, options.encoding)
    listed_layers = _read_labels(layer_file, options.encoding)
    if grid is not None:
        roles = numbered_roles(grid, link_names(options.columns), listed_layers)
        links = links_of(grid, roles)
        lines, present, weights = links.rows, links.present, links.weight
        layer_ids, *both = (
            _identifiers(cells, grid, roles.get(role))[:, None]
            for role, cells in (
                ("layer", links.layer),
                ("source", links.source),
                ("target", links.target),
            )
        )
        ends = np.hstack(both)
        roles.tell("a list of numbered links")
    elif listed_nodes and listed_layers:
        lines, present, weights = np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0)
        layer_ids, ends = np.zeros((0, 1), np.int64), np.zeros((0, 2), np.int64)
    else:
        raise InputError(f"{path} is empty: it has no lines `layer node node weight`")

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
    by_layer = zip(layers, np.split(weights[order], starts), strict=True)
    layers = [replace(layer, weights=own) for layer, own in by_layer]
    return NetworkFile(labels, layers, unstated=Unstated(isolated_nodes=not listed_nodes))


def _separator(text: str) -> str:
    """What follows the first ID."""
    start = re.search(_FIRST_ID, text)
    return (start and (start[1] or start[2])) or " "


def _link_rows(path: FilePath, options: Options) -> Grid | None:
    """The rows below the titles, without comments; None if there are only comments."""
    start = ascii_start(path)
    lines = start.split("\n", MOST_TITLE_LINES)
    has_only_comments = all(re.match(_COMMENT, one) for one in map(str.strip, lines) if one)
    if start.strip() and len(lines) < MOST_TITLE_LINES and has_only_comments:
        return None
    separator = _separator(start).replace("\t", " ")
    with text_table(path, options.encoding, link_names(options.columns), separator) as table:
        grid = Grid.of(held(table, path))
    grid = grid.only(~each(lambda cell: bool(re.match(_COMMENT, cell)), grid.cells[:, 0], bool))
    for at, row in enumerate(grid.cells[: MOST_TITLE_LINES + 1]):
        # What looks like a link with a slip in its first cell is no title.
        others = [cell for cell in row[1:] if cell]
        if is_number(row[0]) or (len(others) > 1 and all(map(str.isdecimal, others))):
            return grid.only(slice(at, None))
    if len(grid.rows):
        raise InputError(
            f"{table.place(grid.rows[0])}: expected a numeric ID first, not "
            f"{shown(grid.cells[0, 0])}. Links between named nodes belong in a .csv or .mpx file"
        )
    return None


def _identifier(cell: str) -> int:
    """-1 for what is no ID. numpy.savetxt writes 1 as 1.000e+00."""
    value = number_in(cell)
    return -1 if value is None or value % 1 or not 0 <= value < LARGEST_ID else int(value)


def _no_identifier(place: str, cell: str) -> InputError:
    if (number_in(cell) or 0) >= LARGEST_ID:
        return InputError(f"{place}: the ID {shown(cell)} is too large; the limit is 15 digits")
    return InputError(f"{place}: {shown(cell)} is not an ID (a whole number, usually from 1)")


def _identifiers(cells: Texts, grid: Grid, column: int | None) -> NDArray[np.int64]:
    ids = each(_identifier, cells, np.int64)
    if ids[at := ids.argmin()] < 0:
        raise _no_identifier(grid.table.place(grid.rows[at], column), cells[at])
    return ids


def _read_labels(path: Path, encoding: str | None) -> dict[int, _Entry]:
    """By ID. A table of attributes with no label column labels each entry by its ID."""
    if not os.path.exists(path):
        return {}
    text = re.sub(rf"(?m)^[ \t]*(?:{_COMMENT}).*", "", read_text(path, encoding=encoding))
    if re.match(r"(?i)\W*(node|layer)?_?(label|name)\W+(node|layer)?_?id\b", text):
        raise InputError(
            f"{path}, line 1: the ID must be the first column, and the label the second"
        )
    every = list(filled_rows(text, _separator(text), path))
    rows = list(dropwhile(lambda row: not is_number(row[1][0]), every))
    above = every[: len(every) - len(rows)]
    header = [re.sub(r"^(node|layer)|[\W_]", "", cell.lower()) for _, r in above[-1:] for cell in r]
    if not header or not header[0].endswith("id"):
        header = ["id", "label"]
    label_column = next((header.index(n) for n in ("label", "name") if n in header), 0)
    entries: dict[int, _Entry] = {}
    for line, cells in rows:
        if (number := _identifier(cells[0])) < 0:
            raise _no_identifier(f"{path}, line {line}, column 1", cells[0])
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
        entries[number] = _Entry(line, unescape_cell(label) or str(number), directed)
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
    labels, names = (
        [quoted(escape_cell(text), r"[\s,;]") for text in texts]
        for texts in (network.label_texts(path, UNWRITABLE_LABEL), network.layer_texts(path))
    )
    ids = [str(number) for number in range(1, len(labels) + 1)]
    weight = () if network.scored else ("1",)
    # The format has no word for direction, so a directed network gets one more column.
    flag, flag_name = (["1"], ["layerDirected"]) if network.directed else ([], [])
    node_file, layer_file = label_files(path)
    links = [(str(one.number), *row, *weight) for one in network.layers for row in one.rows(ids)]
    layers = [
        (str(one.number), name, *flag) for one, name in zip(network.layers, names, strict=True)
    ]
    return {
        path: _lines(links) or "# no links\n",  # An empty file would look like a failed export.
        node_file: _lines([("nodeID", "nodeLabel"), *zip(ids, labels, strict=True)]),
        layer_file: _lines([("layerID", "layerLabel", *flag_name), *layers]),
    }


def _lines(rows: Sequence[Sequence[str]]) -> str:
    return "".join(" ".join(row) + "\n" for row in rows)
