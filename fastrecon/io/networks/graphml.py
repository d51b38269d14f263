"""GraphML: one graph, in which each edge names its layer.

NetworkX's reader is not used: it refuses mixed directions, and attributes that do not matter here.
"""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers.expat import ExpatError

from fastrecon.errors import InputError
from fastrecon.io.limits import MAX_DEPTH, check_limit, xml_parser
from fastrecon.io.networks.cells import shown
from fastrecon.io.networks.contents import Collector, NetworkFile
from fastrecon.io.text import FilePath, first_bytes, read_text

LAYER_ATTRIBUTES = ("layer", "e_type")  # The second is multinet's.
LABEL_ATTRIBUTES = ("name", "label")

_MADE_UP_ID = re.compile(r"n[0-9]+|0x[0-9a-f]+")  # As igraph, graph-tool and multinet write them.
UNWRITABLE_LABEL = "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_ESCAPES = str.maketrans({character: f"&#{ord(character)};" for character in '&<>"\t\n\r'})


class _Attribute:
    """The first of some attribute names that the file declares for a kind of element."""

    def __init__(self, root: Element, kind: str, names: tuple[str, ...]) -> None:
        keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
        matches = [k for name in names for k in keys if k.get("attr.name", "").lower() == name]
        self.key = matches[0].get("id") if matches else None
        self.default = matches[0].findtext("default", "").strip() if matches else ""

    def of(self, element: Element) -> str:
        for data in element.findall("data") if self.key else ():
            if data.get("key") == self.key:
                return (data.text or "").strip()
        return self.default


def read(path: FilePath, encoding: str | None) -> NetworkFile:
    root = _parse(path, encoding)
    layer_of = _Attribute(root, "edge", LAYER_ATTRIBUTES)
    listed_in, name_of = (_Attribute(root, "graph", (name,)) for name in ("layers", "name"))
    network = Collector()
    for number, graph in enumerate(root.findall("graph"), 1):
        _add_nodes(graph, network, path)
        default = graph.get("edgedefault", "directed").lower() == "directed"
        listed = listed_in.of(graph).split()
        own_name = name_of.of(graph) or graph.get("id", str(number))
        for name in listed if layer_of.key else [own_name]:
            network.add_layer(name, default)
        for count, edge in enumerate(graph.iter("edge"), 1):
            source, target = (_end(edge, end, network, path, count) for end in ("source", "target"))
            layer = layer_of.of(edge) if layer_of.key else own_name
            if not layer:
                raise InputError(f"{path}, edge {count}: it names no layer")
            directed = edge.get("directed", str(default)).lower() in ("true", "1")
            network.add_link(layer, source, target, directed)
    return network.finish(_given_names(root, list(network.positions)))


def _parse(path: FilePath, encoding: str | None) -> Element:
    """The document, without namespaces."""
    declaration = rb"\s*<\?xml[^>]*encoding\s*=\s*['\"]([\w.-]+)['\"]"
    declared = re.match(declaration, first_bytes(path)[:200])
    # Editors change a file's encoding without touching a declaration of UTF-8 or UTF-16.
    if encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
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
    root = builder.close()
    if root.tag != "graphml":
        raise InputError(f"{path} is not GraphML: its root element is {shown(root.tag)}")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{path} has hyperedges; a link must join just two nodes")
    return root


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


def _given_names(root: Element, identifiers: list[str]) -> list[str] | None:
    """The nodes' names, where their IDs were made up by a program and the names are distinct."""
    if not all(map(_MADE_UP_ID.fullmatch, identifiers)):
        return None
    attribute = _Attribute(root, "node", LABEL_ATTRIBUTES)
    by_identifier = {node.get("id"): attribute.of(node) for node in root.iter("node")}
    names = [by_identifier[identifier] for identifier in identifiers]
    return names if all(names) and len(set(names)) == len(names) else None


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    labels = [text.translate(_ESCAPES) for text in network.label_texts(path, UNWRITABLE_LABEL)]
    keys = [("layers", "graph", "string"), ("layer", "edge", "string")]
    keys += [("score", "edge", "double")] if network.scored else []
    keys += [(name, "node", "string") for name in network.node_notes]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *(
            f'  <key id="{name}" for="{kind}" attr.name="{name}" attr.type="{form}"/>'
            for name, kind, form in keys
        ),
        f'  <graph edgedefault="{"directed" if network.directed else "undirected"}">',
        "    " + _data("layers", " ".join(layer.name for layer in network.layers)),
    ]
    for position, label in enumerate(labels):
        notes = "".join(_data(name, words[position]) for name, words in network.node_notes.items())
        lines.append(f'    <node id="{label}">{notes}</node>')
    for layer in network.layers:
        for source, target, *score in layer.rows(labels):
            data = _data("layer", layer.name) + "".join(_data("score", value) for value in score)
            lines.append(f'    <edge source="{source}" target="{target}">{data}</edge>')
    return {path: "\n".join([*lines, "  </graph>", "</graphml>", ""])}


def _data(key: str, value: str) -> str:
    return f'<data key="{key}">{value}</data>'
