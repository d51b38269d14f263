"""GraphML as the drawing programs write and read it."""

from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

from fastrecon import DataWarning, Duplex, InputError, read_duplex, read_multiplex
from fastrecon.network import with_nodes
from tests.io.networks.helpers import both_ways, named_links, write_files

pytestmark = pytest.mark.filterwarnings("error")


def key(name, kind="node", identifier=None):
    return f'<key id="{identifier or name}" for="{kind}" attr.name="{name}"/>'


def two_nodes(keys, node, ids, labels=("Ann", "Bo")):
    nodes = "".join(
        f'<node id="{one}">{node.format(label)}</node>'
        for one, label in zip(ids, labels, strict=True)
    )
    edge = '<edge source="{}" target="{}"/>'.format(*ids)
    return f'<graphml xmlns:y="y">{keys}<graph>{nodes}{edge}</graph></graphml>'


@pytest.fixture
def read(tmp_path):
    return lambda text, **how: read_multiplex(write_files(tmp_path, {"a.graphml": text}), **how)


YED = '<data key="d6"><y:Shape><y:NodeLabel/><y:NodeLabel>{}<y:M/></y:NodeLabel></y:Shape></data>'
GEPHI = (key("label"), '<data key="label">{}</data>', ("p7", "p9"))


@pytest.mark.parametrize(
    "form",
    [
        GEPHI,
        ("", YED, ("n0", "n1")),
        (key("SUID") + key("name"), '<data key="name">{}</data>', ("72", "73")),
        (key("name", identifier="v_name"), '<data key="v_name">{}</data>', ("n0", "n1")),
    ],
    ids=["Gephi", "yEd", "Cytoscape", "igraph"],
)
def test_labels_are_those_that_the_program_shows(read, form):
    net = read(two_nodes(*form))
    assert net.nodes == ("Ann", "Bo")
    assert tuple(map(str, read(two_nodes(*form), columns={"node": "id"}).nodes)) == form[2]
    assert tuple(map(str, with_nodes(net, form[2]).nodes)) == form[2]


def test_labels_that_repeat_cannot_name_nodes(read):
    with pytest.warns(DataWarning, match="2 nodes have the label 'Ann'.*--columns node=id"):
        assert read(two_nodes(*GEPHI, labels=("Ann", "Ann"))).nodes == ("p7", "p9")


def test_networkx_keeps_its_own_nodes_unless_told(read):
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: "Ann", 1: "Bo"}, "name")
    text = "\n".join(nx.generate_graphml(graph))
    assert read(text).nodes == (0, 1)
    assert read(text, columns={"node": "Name"}).nodes == ("Ann", "Bo")
    with pytest.raises(InputError, match="no attribute 'nom'; they have 'name'"):
        read(text, columns={"node": "nom"})


def test_a_weight_of_zero_is_no_link(read):
    graph = nx.Graph([("a", "b", {"weight": 0.5}), ("b", "c", {"weight": 0.0}), ("c", "d")])
    text = "\n".join(nx.generate_graphml(graph))
    assert named_links(read(text))["1"] == both_ways(("a", "b"), ("c", "d"))
    assert read(text, columns={"weight": None}).layers["1"].nnz == 6


def test_a_nested_graph_has_its_own_default(read):
    net = read("""<graphml><graph edgedefault="undirected"><node id="a"/><node id="g">
        <graph edgedefault="directed"><node id="b"/><node id="c"/><edge source="b" target="c"/>
        </graph></node><edge source="a" target="b"/></graph></graphml>""")
    assert named_links(net)["1"] == both_ways(("a", "b")) | {("b", "c")}


def test_parallel_edges_that_differ_may_be_layers(read):
    graph = nx.MultiGraph([("a", "b", {"how": "talk"}), ("a", "b", {"how": "touch"})])
    text = "\n".join(nx.generate_graphml(graph))
    with pytest.warns(DataWarning, match="differ in 'how'"):
        read(text)
    assert list(read(text, columns={"layer": "how"}).layers) == ["talk", "touch"]


def test_parallel_edges_have_the_distinct_kinds_that_gephi_needs(tmp_path):
    net = Duplex(np.ones((2, 2)), np.ones((2, 2)))
    net.save(path := tmp_path / "a.graphml")
    edges = ElementTree.parse(path).findall(".//{*}edge")
    assert [edge.get("label") for edge in edges] == ["virtual", "physical"]
    assert read_duplex(path) == net


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE graphml [<!ATTLIST a x CDATA "y">]><graphml/>', "DTD"),
        ("<graphml>" + "<a>" * 200, "levels of nesting"),
        ('<graphml><graph><node id="a"/></graph>' + "<graph/>" * 10_000 + "</graphml>", "layers"),
    ],
    ids=["defaults", "depth", "graphs"],
)
def test_limits(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_doctype_that_declares_nothing_is_harmless(read):
    assert read('<!DOCTYPE graphml SYSTEM "graphml.dtd">' + two_nodes(*GEPHI)).nodes == (
        "Ann",
        "Bo",
    )
