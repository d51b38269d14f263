"""Formats that other programs write, and that other libraries parse."""

import gzip

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import coo_array

import fastrecon as fr
from tests.io.series.sample import text, written

pytestmark = pytest.mark.filterwarnings("error")

NODES = ["Zoë", "Lee, Ann", "007", "alone"]
LINKS = [("Zoë", "Lee, Ann"), ("007", "Zoë")]
WRITERS = {
    "a.gml": nx.write_gml,
    "a.gexf": nx.write_gexf,
    "a.net": nx.write_pajek,
    "a.graphml": nx.write_graphml,
}


def graph_of(kind):
    graph = kind()
    graph.add_nodes_from(NODES)
    graph.add_edges_from(LINKS)
    return graph


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_what_networkx_writes(tmp_path, name, kind):
    graph = graph_of(kind)
    expected = fr.Duplex(physical=graph)
    graph.add_weighted_edges_from([(*LINKS[0], 2), ("007", "alone", 0.0), ("alone", "Zoë", 0)])
    WRITERS[name](graph, tmp_path / name)
    assert fr.read_duplex(tmp_path / name) == expected
    packed = written(tmp_path, gzip.compress((tmp_path / name).read_bytes()), name + ".gz")
    assert fr.read_duplex(packed) == expected


@pytest.mark.parametrize("name", ["a.gml", "a.gexf"])
def test_an_attribute_names_the_layers(tmp_path, name):
    graph = nx.MultiGraph([("a", "b", {"tie": "work"}), ("a", "b", {"tie": "pub"})])
    WRITERS[name](graph, tmp_path / name)
    assert list(fr.read_multiplex(tmp_path / name, columns={"layer": "tie"}).layers) == [
        "work",
        "pub",
    ]
    with pytest.raises(fr.InputError, match="no attribute 'kind'"):
        fr.read_multiplex(tmp_path / name, columns={"layer": "kind"})


def links(network, layer="physical"):
    return {
        f"{network.nodes[i]}{network.nodes[j]}"
        for i, j in np.argwhere(network.layers[layer].toarray())
    }


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("*Arcs\n*Edges\n1 2\n", {"ab", "ba"}),
        ("*Arcs\n1 2 1\n% note\n\n*Edges\n2 3\n", {"ab", "bc", "cb"}),
        ("*Arcslist\n1 2 3\n", {"ab", "ac"}),
        ("*Matrix\n0 1 0\n0 0 0\n1 0 0\n", {"ab", "ca"}),
    ],
)
def test_pajek_sections(tmp_path, body, expected):
    path = written(tmp_path, '*Vertices 3\r\n1 "a" 0.1 0.2 0.5\n2 "b"\n3 c\n' + body, "a.net")
    assert links(fr.read_duplex(path)) == expected


def test_pajek_relations_of_unlisted_nodes(tmp_path):
    contents = '*Vertices 4\n*Arcs :1 "work"\n1 2\n*Arcs :2 "pub"\n3 1\n'
    network = fr.read_multiplex(written(tmp_path, contents, "a.net"))
    assert (network.nodes, links(network, "work"), links(network, "pub")) == (
        (1, 2, 3, 4),
        {"12"},
        {"31"},
    )


def test_gexf_of_gephi_with_mixed_directions(tmp_path):
    contents = """<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz">
    <graph defaultedgetype="undirected"><nodes><node id="0" label="a"><viz:size value="3"/></node>
    <node id="1" label="b"/><node id="2" label="c"/></nodes><edges><edge source="0" target="1"/>
    <edge source="1" target="2" type="directed"/></edges></graph></gexf>"""
    assert links(fr.read_duplex(written(tmp_path, contents, "a.gexf"))) == {"ab", "ba", "bc"}


def test_gml_that_lists_a_link_twice_or_a_label(tmp_path):
    nodes = 'node [ id 1 label "a" ] node [ id 2 label "a" ]'
    path = written(tmp_path, f"graph [ {nodes} {'edge [ source 1 target 2 ] ' * 2}]", "a.gml")
    with pytest.warns(fr.DataWarning, match="share a label"):
        assert links(fr.read_duplex(path)) == {"12", "21"}
    assert fr.read_duplex(path, columns={"node": "id"}).nodes == (1, 2)


@pytest.mark.parametrize("convert", [np.array, coo_array])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_matrix_market(tmp_path, convert, kind):
    matrix = nx.to_numpy_array(graph_of(kind))
    mmwrite(tmp_path / "a.mtx", convert(matrix))
    assert fr.read_duplex(tmp_path / "a.mtx") == fr.Duplex(physical=matrix)


def test_a_network_of_snap(tmp_path):
    network = fr.read_duplex(written(tmp_path, "0,a\n1,b\n2,c\n\n1,0,0.5\n", "a.txt"))
    assert (network.nodes, links(network)) == (("a", "b", "c"), {"ba"})


@pytest.mark.parametrize("start", [20, 1_500_000_000])
@pytest.mark.parametrize("classes", [[], ["1A", "2B"]])
def test_the_advice_for_a_list_of_contacts_gives_its_network(tmp_path, start, classes):
    pairs = [(100, 120), (120, 103), (103, 100), (103, 104)] * 9
    rows = [[*map(str, (start + 20 * k, *pair)), *classes] for k, pair in enumerate(pairs)]
    path = written(tmp_path, text(rows, "\t"), "a.txt")
    with pytest.raises(fr.InputError, match=r"pass columns={'source': 2, 'target': 3} [^{]*$"):
        fr.read_duplex(path)
    network = fr.read_duplex(path, columns={"source": 2, "target": 3, "layer": None})
    assert (network.nodes, network.physical.nnz) == ((100, 103, 104, 120), 8)


def test_labels_that_a_table_would_merge_are_not_written(tmp_path):
    network = fr.Duplex(physical=nx.Graph([("a", " a ")]))
    with pytest.raises(fr.InputError, match="tell the labels 'a' and ' a ' apart"):
        network.save(tmp_path / "a.csv")


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("a.gml", "graph [ node [ id 1 ", "not GML"),
        ("a.gml", "graph [ " + "a [ " * 5000, "not GML"),
        ("a.gexf", '<!DOCTYPE a [<!ENTITY b "c">]><gexf/>', "DTD"),
        ("a.gexf", "<gexf/>", "not GEXF"),
        ("a.net", "*Vertices 2000000000\n", "unlisted nodes"),
        ("a.net", "*Vertices 2\n*Edges\n1 3\n", "'3' is not among its vertices"),
        ("a.net", "*Vertices 2\n*Edges\n1 2\n1", "not Pajek"),
        ("a.net", "a,b\n", "is empty"),
        ("a.mtx", MARKET + "2 3 1\n1 1 1\n", "must be square"),
        ("a.mtx", MARKET + "2000000000 2000000000 1\n1 1 1\n", "limit of"),
        ("a.mtx", MARKET + "9 9 2000000000\n1 1 1\n", "entries that it claims"),
        ("a.mtx", MARKET + "2 2 2\n1 3 1\n", "not Matrix Market"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(tmp_path, name, contents, message):
    with pytest.raises(fr.InputError, match=message):
        fr.read_duplex(written(tmp_path, contents, name))
