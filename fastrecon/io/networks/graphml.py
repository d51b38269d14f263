"""GraphML: one graph, in which each edge names its layer.

NetworkX's reader is not used: it refuses mixed directions, and attributes that do not matter here.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import nan
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers.expat import ExpatError

from fastrecon.errors import InputError
from fastrecon.io.limits import MAX_DEPTH, check_limit, xml_parser
from fastrecon.io.networks.contents import (
    Collector,
    NetworkFile,
    Options,
    filled_rows,
    quoted,
    typed_labels,
)
from fastrecon.io.text import FilePath, ascii_start, read_text
from fastrecon.network import Unstated
from fastrecon.tables.columns import Names
from fastrecon.tables.links import is_plain_integer
from fastrecon.tables.links.grid import is_nonzero, number_in
from fastrecon.tables.messages import shown, tell, warn

# role: the kind of element, and the attributes that may have the role. e_type is multinet's.
ROLES = {
    "node": ("node", ("name", "label")),
    "layer": ("edge", ("layer", "e_type")),
    "weight": ("edge", ("weight", "edge weight")),
}

# As igraph, graph-tool, multinet and yEd write them.
_MADE_UP_ID = re.compile(r"n[0-9]+(::n[0-9]+)*|0x[0-9a-f]+")
UNWRITABLE_LABEL = "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_ESCAPES = str.maketrans({character: f"&#{ord(character)};" for character in '&<>"\t\n\r'})


def _declared(root: Element, kind: str) -> dict[str, Element]:
    """The attributes of a kind of element, by name in lower case."""
    keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
    return {key.get("attr.name", "").lower(): key for key in reversed(keys)}


def _merge_twin_keys(root: Element) -> None:
    """NetworkX declares an attribute once for each type of value that it has."""
    firsts: dict[tuple[object, ...], Element] = {}
    ids = {}
    for key in root.findall("key"):
        first = firsts.setdefault((key.get("for"), key.get("attr.name")), key)
        if first is not key and key.get("attr.name"):
            ids[key.get("id")] = first.get("id", "")
            first.extend(key.findall("default"))
    for data in root.iter("data") if ids else ():
        data.set("key", ids.get(data.get("key"), data.get("key", "")))


class _Attribute:
    """The first of some attribute names that the file declares for a kind of element."""

    def __init__(self, root: Element, kind: str, names: tuple[str, ...]) -> None:
        declared = _declared(root, kind)
        self.name = next((name for name in names if name in declared), "")
        self.key = declared[self.name].get("id") if self.name else None
        self.default = declared[self.name].findtext("default", "").strip() if self.name else ""

    def of(self, element: Element) -> str:
        for data in element.findall("data") if self.key else ():
            if data.get("key") == self.key:
                return (data.text or "").strip()
        return self.default


def read(path: FilePath, options: Options) -> NetworkFile:
    root = parse_xml(path, options.encoding)
    if root.tag != "graphml":
        raise InputError(f"{path} is not GraphML: its root element is {shown(root.tag)}")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{path} has hyperedges; a link must join just two nodes")
    _merge_twin_keys(root)
    said = Names(dict.fromkeys(ROLES, "")).told(options.columns).said
    roles = {role: _attribute(root, role, said, path) for role in ROLES}
    layer_of, weight_of = roles["layer"], roles["weight"]
    listed_in, name_of = (_Attribute(root, "graph", (name,)) for name in ("layers", "name"))
    network = Collector()
    for number, graph in enumerate(root.findall("graph"), 1):
        _add_nodes(graph, network, path)
        default = graph.get("edgedefault", "directed").lower() == "directed"
        listed = (cells for _, cells in filled_rows(listed_in.of(graph), " ", path))
        own_name = name_of.of(graph) or graph.get("id", "").strip() or str(number)
        for name in filter(None, next(listed, [])) if layer_of.key else [own_name]:
            network.add_layer(name, default)
        for count, (edge, directed) in enumerate(_edges(graph, default), 1):
            source, target = (_end(edge, end, network, path, count) for end in ("source", "target"))
            layer = layer_of.of(edge) if layer_of.key else own_name
            if not layer:
                raise InputError(f"{path}, edge {count}: it names no layer")
            if weight_of.key and is_nonzero(weight_of.of(edge)) is False:
                network.add_layer(layer, directed)
            else:
                weight = number_in(weight_of.of(edge) or "1") if weight_of.key else 1
                network.add_link(layer, source, target, directed, weight or nan)
    if not layer_of.key and "layer" not in said:
        _doubt_parallel_edges(root, weight_of, path)

    file = network.finish()
    labels = _labels(root, list(network.positions), roles["node"], "node" in said, path)
    used = {role: one.name for role, one in roles.items()} | {
        "node": "its label" if labels else "id"
    }
    tell(
        f"{path}: GraphML; " + ", ".join(f"{role} = {name}" for role, name in used.items() if name)
    )
    if labels is None:
        return file
    return replace(file, nodes=typed_labels(labels), unstated=Unstated(node_ids=file.nodes))


def _attribute(root: Element, role: str, said: Mapping[str, Any], path: FilePath) -> _Attribute:
    kind, names = ROLES[role]
    if role not in said:
        return _Attribute(root, kind, names)
    name = str(said[role] or "").lower()
    attribute = _Attribute(root, kind, (name,))
    if name and not attribute.key and (role, name) != ("node", "id"):
        known = ", ".join(map(shown, filter(None, _declared(root, kind)))) or "none"
        raise InputError(f"{path}: its {kind}s have no attribute {said[role]!r}; they have {known}")
    return attribute


def _edges(element: Element, default: bool) -> Iterator[tuple[Element, bool]]:
    """Each edge, and whether it is directed. A nested graph may have its own default."""
    for child in element:
        if child.tag == "edge":
            yield child, child.get("directed", str(default)).lower() in ("true", "1")
        if len(child):
            own = child.get("edgedefault") if child.tag == "graph" else None
            yield from _edges(child, default if own is None else own.lower() == "directed")


def _doubt_parallel_edges(root: Element, weight_of: _Attribute, path: FilePath) -> None:
    """A pair that is linked twice in one graph may be linked in two layers."""
    names = {key.get("id"): name for name, key in _declared(root, "edge").items() if name}
    names.pop(weight_of.key, None)
    seen: dict[tuple[object, ...], str] = {}
    for number, graph in enumerate(root.findall("graph")):
        for edge in graph.iter("edge"):
            for data in edge.findall("data"):
                name, text = names.get(data.get("key")), (data.text or "").strip()
                if name in (None, "id", "name", "shared name") or not text[:1].isalpha():
                    continue
                if (
                    seen.setdefault((number, edge.get("source"), edge.get("target"), name), text)
                    != text
                ):
                    warn(
                        f"{path}: edges that differ in {name!r} are merged into one link; "
                        f"columns={{'layer': {name!r}}} (--columns layer=...) makes them layers, "
                        "and columns={'layer': None} confirms it"
                    )
                    return


def parse_xml(path: FilePath, encoding: str | None) -> Element:
    """The document, without namespaces."""
    declaration = r"\s*<\?xml[^>]*encoding\s*=\s*['\"]([\w.-]+)['\"]"
    declared = re.match(declaration, ascii_start(path)[:200])
    # Editors change a file's encoding without touching a declaration of UTF-8 or UTF-16.
    if encoding is None and declared and not declared[1].lower().startswith("utf"):
        encoding = declared[1]
    text = read_text(path, encoding=encoding).lstrip()
    if not text:
        raise InputError(f"{path} is empty")
    parser, builder, depth = xml_parser(path), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        check_limit(path, depth, MAX_DEPTH, "levels of nesting")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except ExpatError as error:
        raise InputError(f"{path} is truncated or is not XML: {error}") from None
    return builder.close()


def _add_nodes(graph: Element, network: Collector, path: FilePath) -> None:
    seen = set()
    for count, node in enumerate(graph.iter("node"), 1):
        identifier = node.get("id")
        if identifier is None:
            raise InputError(f"{path}, node {count}: it has no id")
        if identifier in seen:
            raise InputError(f"{path}, node {count}: duplicate node {shown(identifier)}")
        seen.add(identifier)
        network.add_node(identifier)


def _end(edge: Element, end: str, network: Collector, path: FilePath, count: int) -> str:
    identifier = edge.get(end)
    if identifier is None:
        raise InputError(f"{path}, edge {count}: it has no {end}")
    if identifier not in network.positions:
        raise InputError(f"{path}, edge {count}: its {end} {shown(identifier)} is not a node")
    return identifier


def _labels(
    root: Element, identifiers: list[str], attribute: _Attribute, is_said: bool, path: FilePath
) -> list[str] | None:
    """What the program that wrote the file shows for each node; None if that is its ID."""
    declared = _declared(root, "node")
    is_gephi = "label" in declared and declared["label"].get("id") == "label"
    is_cytoscape = "suid" in declared or "shared name" in declared
    is_drawn = root.find(".//NodeLabel") is not None
    is_shown = is_said or is_gephi or is_cytoscape or is_drawn
    is_counted = "label" in declared and all(map(is_plain_integer, identifiers))
    if not (is_shown or is_counted or all(map(_MADE_UP_ID.fullmatch, identifiers))):
        return None
    if not is_said and not is_cytoscape and (is_gephi or is_counted):
        attribute = _Attribute(root, "node", ("label",))

    def label_of(node: Element) -> str:
        drawn = () if is_said else node.iterfind("data//NodeLabel")
        return attribute.of(node) or next(filter(None, ((n.text or "").strip() for n in drawn)), "")

    found = {node.get("id"): label_of(node) for node in root.iter("node")}
    labels = [found[identifier] or identifier for identifier in identifiers]
    if labels == identifiers or not (is_shown or all(found.values())):
        return None
    twin, count = Counter(labels).most_common(1)[0]
    if count > 1 and is_shown:
        warn(
            f"{path}: {count} nodes have the label {shown(twin)}, so all go by their IDs; "
            "columns={'node': 'id'} (--columns node=id) confirms it, or can name an attribute"
        )
    return labels if count == 1 else None


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    labels = [text.translate(_ESCAPES) for text in network.label_texts(path, UNWRITABLE_LABEL)]
    names = network.layer_texts(path)
    listed = " ".join(quoted(name, " ") for name in names).translate(_ESCAPES)
    notes = {name.translate(_ESCAPES): words for name, words in network.node_notes.items()}
    keys = [("layers", "graph", "string"), ("layer", "edge", "string")]
    numbers = ["score", *network.figures] if network.scored else []
    keys += [(name, "edge", "double") for name in numbers]
    keys += [(name, "node", "string") for name in notes]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *(
            f'  <key id="{name}" for="{kind}" attr.name="{name}" attr.type="{form}"/>'
            for name, kind, form in keys
        ),
        f'  <graph edgedefault="{"directed" if network.directed else "undirected"}">',
        "    " + _data("layers", listed),
    ]
    for position, label in enumerate(labels):
        data = "".join(_data(name, words[position]) for name, words in notes.items())
        lines.append(f'    <node id="{label}">{data}</node>')
    for name, layer in zip(
        (name.translate(_ESCAPES) for name in names), network.layers, strict=True
    ):
        for source, target, *values in layer.rows(labels, network.figures):
            known = (pair for pair in zip(numbers, values, strict=True) if pair[1])
            data = _data("layer", name) + "".join(_data(*pair) for pair in known)
            # Gephi takes `label` for the edge's kind, and merges parallel edges of one kind.
            ends = f'source="{source}" target="{target}"'
            lines.append(f'    <edge {ends} label="{name}">{data}</edge>')
    return {path: "\n".join([*lines, "  </graph>", "</graphml>", ""])}


def _data(key: str, value: str) -> str:
    return f'<data key="{key}">{value}</data>'
