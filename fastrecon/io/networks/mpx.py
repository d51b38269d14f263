"""The format of multinet (R) and uunet (Python): sections of comma-separated lines."""

import re
import string
from collections import defaultdict
from collections.abc import Callable
from urllib.parse import quote, unquote

from fastrecon.errors import InputError
from fastrecon.io.networks.contents import Collector, NetworkFile, Options, filled_rows
from fastrecon.io.text import FilePath, read_text
from fastrecon.tables.links.grid import is_number
from fastrecon.tables.messages import shown, warn

UNWRITABLE_LABEL = "^$"
# uunet refuses commas and all but ASCII, drops spaces, and takes neither quotes nor comments.
# So such names are percent-encoded, and this attribute of the actors says so.
ENCODED_MARK = "percent_encoded"
_NEEDS_ENCODING = re.compile(r'[^!-~]|[,"]|^(#|--|[=+@])|^;+$')
_PLAIN_PUNCTUATION = "".join(sorted(set(string.punctuation) - set(',;"%#=+@')))

_SECTIONS = {"VERSION", "TYPE", "LAYERS", "ACTORS", "VERTICES", "EDGES"} | {
    f"{owner} ATTRIBUTES" for owner in ("ACTOR", "NODE", "VERTEX", "EDGE")
}

Rows = list[tuple[int, list[str]]]


def read(path: FilePath, options: Options) -> NetworkFile:
    sections = _sections(read_text(path, encoding=options.encoding), path)
    encoded = any(ENCODED_MARK in cells for _, cells in sections["ACTOR ATTRIBUTES"])
    decode: Callable[[str], str] = unquote if encoded else str
    multilayer = _is_multilayer(sections["TYPE"], path)
    network = Collector()
    declared = _declared_layers(sections["LAYERS"], multilayer, path)
    for name, directed in declared.items():
        network.add_layer(decode(name), directed)
    for line, cells in sections["ACTORS"]:
        (actor,) = _leading(cells, "actor", path, line)
        if decode(actor) in network.positions:
            raise InputError(f"{path}, line {line}: duplicate node {shown(actor)}")
        network.add_node(decode(actor))
    for line, cells in sections["VERTICES"]:
        actor, layer = _leading(cells, "actor,layer", path, line)
        network.add_node(decode(actor))
        network.add_layer(decode(layer), False)
    has_attributes = bool(sections["EDGE ATTRIBUTES"])
    has_layer_list = bool(declared)
    for line, cells in sections["EDGES"]:
        source, target, layer = _edge(cells, multilayer, has_attributes, path, line)
        if has_layer_list and layer not in declared:
            warn(f"{path}, line {line}: {shown(layer)} is not under #LAYERS; taken as a new one")
        network.add_layer(decode(layer), declared.setdefault(layer, False))
        network.add_link(decode(layer), decode(source), decode(target))
    return network.finish()


def _sections(text: str, path: FilePath) -> dict[str, Rows]:
    """The rows of each section. Rows above every heading are links."""
    text = re.sub(r"(?m)^[ \t]*--.*", "", text)
    sample = re.sub(r"(?m)^[ \t]*#.*", "", text)
    is_foreign = sample.count(",") < len(re.findall(r"\S.*", text)) / 8
    separator = max(",;\t", key=sample.count) if is_foreign else ","
    sections: dict[str, Rows] = defaultdict(list)
    current = None
    for number, cells in filled_rows(text, separator, path):
        if not cells[0].startswith("#"):
            sections[current or "EDGES"].append((number, cells))
            continue
        line = " ".join(cells)
        words = re.sub(r'[#",;]', " ", line).upper().split()
        if words[:1] in (["TYPE"], ["VERSION"]) and words[1:]:  # Old files use one line.
            sections[words[0]].append((number, [words.pop()]))
        heading = " ".join(words).replace("NODES", "VERTICES")
        if heading in _SECTIONS:
            current = heading
            sections.setdefault(current, [])
        elif not line.startswith("# "):  # With a space, it is a comment.
            raise InputError(f"{path}, line {number}: unknown section {shown(line)}")
    if sections and "EDGES" not in sections:
        raise InputError(f"{path} has no #EDGES section: is it truncated?")
    return sections


def _is_multilayer(rows: Rows, path: FilePath) -> bool:
    for line, cells in rows:
        if "".join(cells).lower() not in ("multiplex", "multilayer"):
            raise InputError(f"{path}, line {line}: #TYPE must be multiplex or multilayer")
    return any(cells[0].lower() == "multilayer" for _, cells in rows)


def _declared_layers(rows: Rows, multilayer: bool, path: FilePath) -> dict[str, bool]:
    """Whether each layer is directed."""
    directions = {"DIRECTED": True, "UNDIRECTED": False}
    declared = {}
    for line, cells in rows:
        name, direction = _leading(cells, "layer,direction", path, line)
        if multilayer and direction.upper() not in directions:
            name, other, direction = _leading(cells, "layer,layer,direction", path, line)
            if other != name:
                continue
        if direction.upper() not in directions:
            raise InputError(
                f"{path}, line {line}: a layer is DIRECTED or UNDIRECTED, not {shown(direction)}"
            )
        declared[name] = directions[direction.upper()]
    return declared


def _edge(
    cells: list[str], multilayer: bool, has_attributes: bool, path: FilePath, line: int
) -> tuple[str, str, str]:
    if multilayer:
        source, layer, target, other = _leading(cells, "actor,layer,actor,layer", path, line)
        if other != layer:
            raise InputError(
                f"{path}, line {line}: the network is not multiplex: a link joins the layers "
                f"{shown(layer)} and {shown(other)}"
            )
        return source, target, layer
    source, target, layer = _leading(cells, "actor,actor,layer", path, line)
    if not has_attributes and any(not is_number(cell) for cell in cells[3:]):
        raise InputError(
            f"{path}, line {line}: expected `actor,actor,layer`, found {len(cells)} columns"
        )
    return source, target, layer


def _leading(cells: list[str], form: str, path: FilePath, line: int) -> list[str]:
    count = form.count(",") + 1
    if len(cells) < count or not all(cells[:count]):
        raise InputError(f"{path}, line {line}: expected `{form}`, found {shown(','.join(cells))}")
    return cells[:count]


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    labels = network.label_texts(path, UNWRITABLE_LABEL)
    names = network.layer_texts(path)
    lines = ["#TYPE", "multiplex", ""]
    if awkward := next(filter(_NEEDS_ENCODING.search, labels + names), None):
        lines += ["#ACTOR ATTRIBUTES", f"{ENCODED_MARK},STRING", ""]
        labels, names = list(map(_encoded, labels)), list(map(_encoded, names))
        warn(
            f"{path}: multinet cannot read labels such as {awkward!r}, so they are "
            f"percent-encoded ({_encoded(awkward)}). fastrecon reads them back unchanged"
        )
    layers = dict(zip(names, network.layers, strict=True))
    lines.append("#LAYERS")
    lines += [f"{name},{'' if one.directed else 'UN'}DIRECTED" for name, one in layers.items()]
    if network.scored:
        lines += ["", "#EDGE ATTRIBUTES", *(f"{name},score,NUMERIC" for name in names)]
    lines += ["", "#ACTORS", *(f"{label},yes" if awkward else label for label in labels)]
    lines += ["", "#VERTICES"]
    lines += [f"{label},{name}" for name in names for label in labels]
    lines += ["", "#EDGES"]
    for name, layer in layers.items():
        lines += [",".join((*row[:2], name, *row[2:])) for row in layer.rows(labels)]
    return {path: "\n".join(lines) + "\n"}


def _encoded(label: str) -> str:
    return re.sub("^--", "%2D-", quote(label, safe=_PLAIN_PUNCTUATION))
