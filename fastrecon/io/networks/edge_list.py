"""A table with a row per link: source, target, and perhaps layer, weight and type."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastrecon.errors import DataWarning, InputError
from fastrecon.io.networks.cells import folded, is_nonzero, quoted, shown
from fastrecon.io.networks.contents import Collector, NetworkFile, typed_labels
from fastrecon.io.text import FilePath, format_suffix, read_text
from fastrecon.tables.spreadsheet import escape_cell, unescape_cell

SEPARATORS = ",;\t| "
MOST_TITLE_ROWS = 30
MOST_STRAY_SHARE = 0.25  # Up to this share of words among numbered nodes look like slips.
UNWRITABLE_LABEL = r"^\s*$"
END_COLUMNS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("sourceid", "targetid"),
    ("sourcenode", "targetnode"),
    ("fromnodeid", "tonodeid"),
    ("node1", "node2"),
    ("actor1", "actor2"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("u", "v"),
    ("i", "j"),
)
OTHER_COLUMNS = {
    "layer": ("layer", "layerid", "layername", "layerlabel", "relation"),
    "weight": ("weight",),
    "type": ("type",),  # Gephi's: Directed or Undirected.
}
_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_TOTALS = ("total", "totals", "grand total", "sum")
_SCIENTIFIC = re.compile(r"[0-9](?:\.([0-9]+))?[eE]\+([01][0-9])")

Row = tuple[int, list[str]]


class _Link(NamedTuple):
    """`target` is empty in a row that only names a node; `present` is False at weight 0."""

    line: int
    layer: str
    source: str
    target: str
    present: bool
    directed: bool | None


def read(path: FilePath, encoding: str | None) -> NetworkFile:
    text = read_text(path, encoding=encoding)
    header, columns, rows = _headed_table(text, path) or _bare_table(text, path)
    links = [
        _link(cells, columns, len(header), path, line) for line, cells in rows if cells != header
    ]
    _check_lone_nodes(links, path)
    labels = _node_labels(links)
    for doubt in _doubts(links, labels):
        warnings.warn(f"{path}{doubt}", DataWarning, stacklevel=3)
    network = Collector()
    for label in labels.values():
        network.add_node(label)
    spellings: dict[str, str] = {}
    for link in links:
        layer = spellings.setdefault(folded(link.layer), link.layer)
        network.add_layer(layer, link.directed)
        if link.target and link.present:
            network.add_link(layer, labels[link.source], labels[link.target], link.directed)
    return network.finish(lists_nodes=False)


def _rows(text: str, separator: str, path: FilePath) -> Iterator[Row]:
    """(line, trimmed cells) for each row that is not blank."""
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\n") and reader.line_num == text.count("\n"):
                raise csv.Error("a quote is never closed")
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}") from None


def _headed_table(
    text: str, path: FilePath
) -> tuple[list[str], dict[str, int], Iterator[Row]] | None:
    """The header, where each known column stands in it, and the rows below; None if none."""
    top = islice(re.finditer(r"(?m)^.*[^\s,;].*$", text), MOST_TITLE_ROWS)
    for line in top:
        for separator in SEPARATORS:
            cells = re.sub(r"^[#%]\s*", "", line[0].strip(" ")).split(separator.strip(" ") or None)
            words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
            ends = next((pair for pair in END_COLUMNS if set(pair) <= set(words)), None)
            # Prose, such as a title "From A to B", is no header.
            if ends is None or (separator == " " and re.search("[,;]", text[line.start() :][:999])):
                continue
            above = text.count("\n", 0, line.start())
            body = "\n" * above + re.sub(r"^\s*[#%] *", "", text[line.start() :], count=1)
            rows = _rows(body, separator, path)
            number, header = next(rows)
            return header, _columns(header, ends, path, number), rows
    return None


def _columns(header: list[str], ends: tuple[str, str], path: FilePath, line: int) -> dict[str, int]:
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in header]
    columns = {}
    for role, names in {"source": ends[:1], "target": ends[1:], **OTHER_COLUMNS}.items():
        if name := next((name for name in names if name in words), None):
            if words.count(name) > 1:
                raise InputError(f"{path}, line {line}: two columns are called {name}")
            columns[role] = words.index(name)
        elif role in ("source", "target"):
            raise InputError(f"{path}, line {line}: the header has no {role} column")
    return columns


def _bare_table(text: str, path: FilePath) -> tuple[list[str], dict[str, int], Iterator[Row]]:
    """Two columns can do with no header, if the first row is clearly a link."""
    text = re.sub(r"(?m)^[#%].*", "", text)
    separator = next((one for one in SEPARATORS if one in text[:10_000]), ",")
    rows = list(_rows(text, separator, path))
    if not rows:
        raise InputError(f"{path} is empty")
    line, first = rows[0]
    later = {cell for _, cells in rows[1:] for cell in cells}
    if len(first) != 2 or not (all(_plain_id(c).isdecimal() for c in first) or later & set(first)):
        raise InputError(
            f"{path}, line {line}: expected a header that names the columns, such as "
            f"`layer,source,target`, but found {shown(separator.join(first))}"
        )
    return ["", ""], {"source": 0, "target": 1}, iter(rows)


def _link(
    cells: list[str], columns: dict[str, int], width: int, path: FilePath, line: int
) -> _Link:
    if len(cells) <= max(columns.values()) or any(cells[width:]):
        raise InputError(f"{path}, line {line}: expected {width} columns, found {len(cells)}")
    values = {role: cells[column] for role, column in columns.items()}

    def refuse(role: str, problem: str) -> InputError:
        return InputError(f"{path}, line {line}, column {columns[role] + 1}: {problem}")

    for role in ("source", "layer"):
        if values.get(role) == "":
            raise refuse(role, f"the {role} is empty")
    cell = values.get("weight", "") or "1"
    present = cell == "1" or is_nonzero(cell)
    if present is None:
        raise refuse("weight", f"{shown(cell)} is not a weight")
    kind = values.get("type", "")
    directed = _DIRECTIONS.get(kind.lower())
    # Where `type` is no direction and no column is called layer, it is the kind of tie.
    layer = values.get("layer") or (kind if kind and directed is None else "1")
    layer, source, target = map(unescape_cell, (layer, values["source"], values["target"]))
    return _Link(line, layer, source, target, present, directed)


def _check_lone_nodes(links: list[_Link], path: FilePath) -> None:
    """A row with no target says that a node has no links in the layer, which must be so."""
    linked = {(link.layer, link.source) for link in links if link.target}
    for link in links:
        if not link.target and (link.layer, link.source) in linked:
            raise InputError(
                f"{path}, line {link.line}: the target is empty, but {shown(link.source)} "
                "has links in other rows"
            )


def _node_labels(links: list[_Link]) -> dict[str, str]:
    """Each cell's label, in node order: as they come, or by value if all are whole numbers."""
    cells = dict.fromkeys(cell for link in links for cell in (link.source, link.target) if cell)
    numbers = typed_labels(map(_plain_id, cells))
    if not all(isinstance(number, int) for number in numbers):
        return {cell: cell for cell in cells}
    return {cell: str(number) for number, cell in sorted(zip(numbers, cells, strict=True))}


def _plain_id(cell: str) -> str:
    """A spreadsheet, pandas or NumPy may have turned the ID 7 into 7.0 or 7.000e+00."""
    parts = _SCIENTIFIC.fullmatch(cell)
    # In 1.23E+05 the last digits are lost, and it may stand for another node than 123000.
    if parts and len(parts[1] or "") >= int(parts[2]) and Decimal(cell) % 1 == 0:
        return str(int(Decimal(cell)))
    return re.sub(r"[.,]0{1,2}$", "", cell)


def _doubts(links: list[_Link], labels: dict[str, str]) -> Iterator[str]:
    """With no list of nodes to check against, a slip of the keyboard would make a new node."""
    spellings: dict[str, str] = {}
    for label in labels.values():
        if (twin := spellings.setdefault(folded(label), label)) != label:
            yield f": {twin!a} and {label!a} look alike, but are read as two nodes"
            break
    words = [cell for cell, label in labels.items() if not label.lstrip("-").isdecimal()]
    if words and len(words) <= MOST_STRAY_SHARE * len(labels):
        line = next(link.line for link in links if words[0] in (link.source, link.target))
        yield f", line {line}: {shown(words[0])} is read as a node, though most nodes are numbers"
    if len(links) > 1 and links[-2].layer != links[-1].layer and folded(links[-1].layer) in _TOTALS:
        yield f", line {links[-1].line}: this row looks like a total, but is read as a link"


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    """Scored links stand alone. A network also gets its direction and its isolated nodes."""
    separator = "\t" if format_suffix(path) == ".tsv" else ","
    texts = network.label_texts(path, UNWRITABLE_LABEL)
    labels = [quoted(escape_cell(text), r"[,;\t\r\n]") for text in texts]
    kind = ("directed",) if network.directed and not network.scored else ()
    last = ("score",) if network.scored else ("type",) if kind else ()
    rows = [("layer", "source", "target", *last)]
    isolated = np.ones(len(labels), bool)
    for layer in network.layers:
        rows += [(layer.name, *row, *kind) for row in layer.rows(labels)]
        isolated[layer.sources] = isolated[layer.targets] = False
    if not network.scored:
        lone = [(network.layers[0].name, labels[node]) for node in np.flatnonzero(isolated)]
        lone += [(layer.name, labels[0]) for layer in network.layers if not len(layer.sources)]
        rows += [(*row, "", *kind) for row in dict.fromkeys(lone)]
    return {path: "".join(separator.join(row) + "\n" for row in rows)}
