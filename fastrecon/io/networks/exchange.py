"""GML, GEXF and Pajek, which NetworkX parses, and Matrix Market, which SciPy does. Only read."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from math import nan
from typing import Any
from xml.etree.ElementTree import tostring

import numpy as np

from fastrecon.errors import InputError
from fastrecon.io.limits import MAX_LAYERS, check_limit
from fastrecon.io.networks.contents import Collector, FileLayer, NetworkFile, Options
from fastrecon.io.networks.graphml import parse_xml
from fastrecon.io.text import FilePath, damage_reported, format_suffix, read_text
from fastrecon.tables.columns import Names
from fastrecon.tables.links.grid import is_nonzero, number_in
from fastrecon.tables.messages import counted, listed, shown, tell, warn

FORMATS = {
    ".gml": "GML",
    ".gexf": "GEXF",
    ".net": "Pajek",
    ".paj": "Pajek",
    ".mtx": "Matrix Market",
}
_ATTRIBUTES = {"node": ("label", "name"), "layer": ("layer",), "weight": ("weight", "value")}
# Nodes that a file claims, but need not list.
_FREE_NODES = 100_000
_PAJEK_SECTION = re.compile(r"^[ \t]*\*(\w+)(.*)\n?", re.MULTILINE)
_RELATION = re.compile(r' *:([0-9]+)(?: +"([^"]*)")?')


def read(path: FilePath, options: Options) -> NetworkFile:
    suffix = format_suffix(path)
    if suffix == ".mtx":
        if options.columns:
            raise InputError(f"{path} has no columns to name: leave out columns= (--columns)")
        file = _matrix_market(path, options.encoding)
    else:
        said = Names(dict.fromkeys(_ATTRIBUTES, "")).told(options.columns).said
        with damage_reported(path, FORMATS[suffix]):
            graph = {".gml": _gml, ".gexf": _gexf}.get(suffix, _pajek)(path, options.encoding)
        file = _contents(graph, said, path)
    size = f"{counted(len(file.layers), 'layer')} of {counted(len(file.nodes), 'node')}"
    tell(f"{path}: {FORMATS[suffix]}, {size}")
    return file


def _gml(path: FilePath, encoding: str | None) -> Any:
    import networkx as nx

    text = read_text(path, encoding=encoding).encode("ascii", "xmlcharrefreplace").decode()
    # NetworkX refuses a link that is listed twice, unless the file says that it may be.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+[01][ \t]*$", "", text)
    return nx.parse_gml(re.sub(r"(?m)^\s*graph\s*\[", "\\g<0> multigraph 1 ", text, count=1), None)


def _gexf(path: FilePath, encoding: str | None) -> Any:
    import networkx as nx

    root = parse_xml(path, encoding)
    for element in root.iter():
        element.attrib = {k: v for k, v in element.attrib.items() if ":" not in k and k != "xmlns"}
    # NetworkX knows few of the versions, which agree on nodes and links, and no mix of directions.
    root.set("xmlns", "http://www.gexf.net/1.2draft")
    for graph in root.iter("graph"):
        default = graph.get("defaultedgetype", "undirected")
        graph.set("defaultedgetype", "directed")
        for edge in graph.iter("edge"):
            edge.set("label", edge.attrib.pop("type", default))
    found = nx.read_gexf(io.BytesIO(tostring(root)))
    for _, _, data in found.edges(data=True):
        data["is_directed"] = data.pop("label") == "directed"
    return found


def _pajek(path: FilePath, encoding: str | None) -> Any:
    """NetworkX reads all sections as the first one, so it is given them one at a time."""
    import networkx as nx

    text = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", read_text(path, encoding=encoding))
    parts = _PAJEK_SECTION.split(text)
    check_limit(path, len(parts) // 3, MAX_LAYERS, "sections")
    graph = nx.MultiDiGraph()
    for kind, rest, body in zip(map(str.lower, parts[1::3]), parts[2::3], parts[3::3], strict=True):
        lines = body.splitlines()
        if kind in ("partition", "vector", "permutation", "cluster", "hierarchy"):
            break  # A project file goes on with values for the nodes.
        if kind == "vertices":
            if len(graph):
                raise InputError(f"{path} holds several networks; save them one to a file")
            size = int(rest.split()[0])
            check_limit(path, size - len(lines), max(_FREE_NODES, len(text)), "unlisted nodes")
            graph.add_nodes_from(map(str, range(1, size + 1)))
            for line in filter(lambda line: len(line.split()) > 1, lines):
                ((label, data),) = nx.parse_pajek(["*vertices 1", line]).nodes(data=True)
                graph.nodes[data["id"]]["label"] = label
        elif kind != "network":
            relation = _RELATION.match(rest)
            marks = {"layer": relation[2] or relation[1]} if relation else {}
            if kind == "matrix":
                cells = np.loadtxt(lines, ndmin=2).reshape(len(graph), len(graph))
                lines = [f"{i + 1} {j + 1}" for i, j in zip(*np.nonzero(cells), strict=True)]
                kind = "edges" if (cells == cells.T).all() else "arcs"
            elif kind in ("arcslist", "edgeslist"):
                lines = [f"{ends[0]} {end}" for ends in map(str.split, lines) for end in ends[1:]]
            elif kind not in ("arcs", "edges") or any(len(line.split()) < 2 for line in lines):
                raise ValueError(f"its section *{kind} cannot be read")
            links = nx.parse_pajek(["*vertices 0", "*arcs", *lines]).edges(data=True)
            if strays := {end for *ends, _ in links for end in ends} - graph.nodes.keys():
                raise ValueError(f"{shown(min(strays))} is not among its vertices")
            graph.add_edges_from(links, is_directed=kind.startswith("arcs"), **marks)
    return graph


def _contents(graph: Any, said: Mapping[str, Any], path: FilePath) -> NetworkFile:
    """Nodes go by their labels, unless those repeat."""
    found = {}
    for role, usual in _ATTRIBUTES.items():
        items = graph.nodes(data=True) if role == "node" else graph.edges(data=True)
        known = {str(key).lower(): key for *_, data in items for key in data}
        names = [str(said[role] or "").lower()] if role in said else usual
        found[role] = next((known[name] for name in names if name in known), None)
        if said.get(role) and found[role] is None and (role, names) != ("node", ["id"]):
            listing = listed(map(shown, known.keys() - {"is_directed"})) or "none"
            raise InputError(f"{path} has no attribute {said[role]!r}; it has {listing}")
    labels = {node: str(data.get(found["node"], node)) for node, data in graph.nodes(data=True)}
    if len(set(labels.values())) < len(labels):
        warn(
            f"{path}: some nodes share a label, so all go by their IDs; "
            "columns={'node': 'id'} (--columns node=id) confirms it"
        )
        labels = {node: str(node) for node in graph}
    network = Collector()
    for label in labels.values():
        network.add_node(label)
    for source, target, data in graph.edges(data=True):
        layer, directed = (
            str(data.get(found["layer"], 1)),
            data.get("is_directed", graph.is_directed()),
        )
        if is_nonzero(weight := str(data.get(found["weight"], 1))) is False:
            network.add_layer(layer, directed)
        else:
            network.add_link(
                layer, labels[source], labels[target], directed, number_in(weight) or nan
            )
    if not graph.number_of_edges():
        network.add_layer("1")
    return network.finish()


def _matrix_market(path: FilePath, encoding: str | None) -> NetworkFile:
    """[source, target], with the nodes 0 to N - 1 as in any matrix."""
    from scipy.io import mminfo, mmread
    from scipy.sparse import csr_array

    text = read_text(path, encoding=encoding).encode()
    with damage_reported(path, FORMATS[".mtx"]):
        rows, columns, entries, form, *_ = mminfo(io.BytesIO(text))
        if rows != columns:
            raise InputError(f"{path} has {rows:,} rows and {columns:,} columns; it must be square")
        check_limit(path, rows, max(_FREE_NODES, len(text)), "nodes for a file of its size")
        if (entries if form == "coordinate" else rows * (rows - 1) // 2) > len(text):
            raise ValueError(f"it has fewer than the {entries:,} entries that it claims")
        values = csr_array(mmread(io.BytesIO(text)))
        matrix = csr_array(values != 0)
    directed = bool((matrix != matrix.T).nnz)
    layer = FileLayer.from_matrix("1", 1, matrix, directed)
    if len(layer.sources):
        layer = replace(layer, weights=values[layer.sources, layer.targets].real.astype(float))
    return NetworkFile(tuple(range(rows)), [layer])
