"""Link tables as other programs write them: each is read rightly, or draws a doubt."""

import logging

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon import DataWarning, Duplex, InputError, read_duplex, read_multiplex
from tests.io.networks.helpers import both_ways, named_links, write_files

pytestmark = pytest.mark.filterwarnings("error")

PATH = both_ways(("a", "b"), ("b", "c"))
NUMBERED = both_ways(("1", "2"), ("2", "3"))


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.csv", **options):
        layers = named_links(read_multiplex(write_files(tmp_path, {name: text}), **options))
        return next(iter(layers.values())) if len(layers) == 1 else layers

    return read


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
        "Who knows whom\n\nname;c;a;b\na;0;0;2,5\nb;1;2,5;0\nc;0;0;1\n",
        '"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0\n',
        ",a,b,c\na,-,,\nb,1,-,\nc,0,1,-\n",
        ",a,b,c\na,,1,\nb,1,,1\nc,,1,\n",
        "a,b,c\n0,1,0\n1,0,1\n0,1,0\n",
        ",a,b,c\n0,False,True,False\n1,True,False,True\n2,False,True,False\n",
        "a,0,1,0\nb,1,0,1\nc,0,1,0\n",
        ",a,b,c,Total\na,0,1,0,1\nb,1,0,1,2\nc,0,1,0,1\nTotal,1,2,1,4\n",
        "Ties, 2024\n,a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
        "#two words\na b\nb c\n",
        "from,to,tie\na,b,1\na,c,0\nb,c,1\n",
        "Von;Nach;Gewicht\na;b;0,5\na;c;0\nb;c;2\n",
        "Ties, 2024\nu,v\na,b\nb,c\n",
        "source,ego,alter\nsurvey,a,b\nsurvey,b,c\n",
        ",0,1\n0,a,b\n1,b,c\n",
        "a b 0.5\nb c 2\na c 0\n",
        "# a comment\na b\n% another one\nb c\n",
        '"ego","alter"\n"a","b"\n"a",NA\n"b","c"\n',
        "Source,Target,Type,Id,Label,Weight\na,b,Ungerichtet,0,,1\nb,c,Ungerichtet,1,,1\n",
        "source,target,time,note\na,b,0,x\nb,c,1,y\n",
        "node1,layer1,node2,layer2\na,x,b,x\nb,x,c,x\na,x,a,y\n",
    ],
)
def test_read_without_a_word(read, text):
    assert read(text) == PATH


@pytest.mark.parametrize(
    "text",
    [
        '"","X1","X2","X3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n',
        "chef;employé\n1;2\n2;3\n",
        "#1,3\n1,2\n2,3\n",
    ],
)
def test_numbered_nodes(read, text):
    assert read(text) == NUMBERED


def test_a_first_link_is_no_header(read):
    assert read("node1,node2\nnode2,x\n") == both_ways(("node1", "node2"), ("node2", "x"))
    assert read("a,u\nu,v\nv,b\n") == both_ways(("a", "u"), ("u", "v"), ("v", "b"))


@given(
    st.integers(4, 12), st.integers(0, 999), st.booleans(), st.booleans(), st.sampled_from(",;\t ")
)
def test_any_matrix_that_pandas_writes(tmp_path_factory, size, seed, header, index, separator):
    links = np.random.default_rng(seed).random((size, size)) < 0.3
    links[0, 1] = links[1, 0] = True
    labels = list("JIUVABCDEFGH"[:size]) if header or index else range(size)
    frame = pd.DataFrame(links.astype(int), labels, labels)
    path = tmp_path_factory.mktemp("matrix") / "a.csv"
    frame.to_csv(path, sep=separator, header=header, index=index)
    assert read_duplex(path) == Duplex(physical=frame)


def test_hashtags_are_nodes(read):
    assert read("a,b\n#x,#y\n#y,a\n") == both_ways(("a", "b"), ("#x", "#y"), ("#y", "a"))
    assert read("#x,a\n#y,a\n") == both_ways(("#x", "a"), ("#y", "a"))


def test_r_keeps_a_node_that_names_nobody(tmp_path):
    text = '"","ego","alter"\n"1","a","b"\n"2","c",NA\n"3",NA,"d"\n'
    net = read_duplex(write_files(tmp_path, {"a.csv": text}))
    assert net.nodes == ("a", "b", "c", "d") and net.physical.nnz == 2


def test_a_layer_for_each_end(read):
    text = "node,layer,node,layer,weight\na,x,b,x,1\nb,y,c,y,1\nb,x,b,y,1\n"
    with pytest.warns(DataWarning, match="ends of the links"):
        assert len(read(text.replace("b,y,c", "a,y,c"))) == 2
    text = "nodeFrom,layerFrom,nodeTo,layerTo\na,x,b,x\nb,y,c,y\nb,x,b,y\n"
    assert read(text) == {"x": both_ways(("a", "b")), "y": both_ways(("b", "c"))}
    with pytest.raises(InputError, match=r"row 5.*not multiplex"):
        read(text + "a,x,c,y\n")


def test_a_column_of_directions(read):
    assert read("from,to,directed\na,b,TRUE\nb,c,FALSE\n") == PATH - {("b", "a")}


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_weighted_edgelist])
def test_networkx_edge_lists(tmp_path, write):
    graph = nx.karate_club_graph()
    graph.add_edge(0, 33, weight=np.float64(0), note="a, b")
    write(graph, tmp_path / "club.edgelist")
    assert read_duplex(tmp_path / "club.edgelist") == Duplex(physical=nx.karate_club_graph())


def test_layers_in_a_networkx_edge_list(read):
    text = "a b {'layer': 'x y', 'weight': 2}\nb c {'layer': 'z'}\n"
    assert read(text, "a.edges") == {"x y": both_ways(("a", "b")), "z": both_ways(("b", "c"))}


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_links_in_other_kinds_of_file(tmp_path, suffix):
    frame = pd.DataFrame({"from": [1, 2, 4], "to": [2, 3, None]})
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(tmp_path / f"a.{suffix}")
    net = read_duplex(tmp_path / f"a.{suffix}")
    assert named_links(net)["physical"] == NUMBERED and net.nodes == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("text", "doubt", "settled", "expected"),
    [
        ("from,to,kennt\na,b,1\na,c,0\nb,c,1\n", "read as no link", {"weight": "kennt"}, PATH),
        ("from,to,close\na,b,1\nb,c,0\n", "may say which are", {"weight": None}, PATH),
        ("from,to,kind\na,b,x\nb,c,y\n", "may be the layer", {"layer": None}, PATH),
        ("wer,wen,mal\na,b,3\nb,c,1\n", "ends of the links", {"source": "wer", "target": 2}, PATH),
        ("1 2 7\n2 3 7\n", "as a weight", {"weight": 3}, NUMBERED),
        ("x,a,b\nx,b,c\n", "ends are taken", {"source": 2, "target": "3"}, PATH),
        ("Source,Target,Type\na,b,Riktad\nb,c,Riktad\n", "no known", {"layer": "Type"}, PATH),
        (
            "from,to,type\n" + "".join(f"a,b,k{k}\n" for k in range(9)),
            "neither",
            {"layer": None},
            None,
        ),
        (
            "from,to,ego,alter\n1990,1995,a,b\n1991,1996,b,c\n1992,1997,b,a\n1993,1998,c,b\n",
            "'ego'",
            {"source": "ego", "target": "alter"},
            PATH,
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, text, doubt, settled, expected):
    with pytest.warns(DataWarning, match=f"{doubt}.*--columns"):
        read(text)
    assert read(text, columns=settled) == (expected or both_ways(("a", "b")))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (",a,b,c\na,0,1,0\nb,0,0,1\nc,0,0,0\n", "one side of the diagonal"),
        ("from,to,weight\na,b,1\nb,a,0\nb,c,1\n", "denies the reverse"),
        ("from,to,type\na,b,Undirected\nb,c,Undirceted\n", "neither Directed nor"),
    ],
)
def test_a_doubt_about_direction(read, text, doubt):
    with pytest.warns(DataWarning, match=f"{doubt}.*--directed"):
        read(text)
    assert read(text, directed=False) == PATH


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("ego,alter\na,NA\nb,NA\nc,a\n", "row 2: NA is read as a node"),
        ('"ego","alter"\n"NA","b"\n"c",NA\n', "NA is read as a node"),
        ("a,b\n#b,c\nb,d\n", "row 2 starts with a comment's mark"),
        (",a,b,c\na,0,1,NA\nb,1,0,1\nc,0,1,0\n", "'NA' from 'a' to 'c'"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n", "every pair"),
    ],
)
def test_other_doubts(read, text, doubt):
    with pytest.warns(DataWarning, match=doubt):
        read(text)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (",x,y,z\na,0,1,0\nb,1,0,1\nc,0,1,0\n", None, "name different nodes"),
        (",x,y,z,w\na,0,1,0,1\nb,1,0,1,1\nc,0,1,0,0\n", None, "name different nodes"),
        (",H,I,J,K\nH,0,2,0,1\nI,2,0,1,1\nJ,0,1,0,3\n", None, "'K' is not once on each side"),
        ("H,I,J,K\n0,1,0,1\n1,0,1,1\n", None, "not square"),
        (",a,b\na,0,-1\nb,1,0\n", None, "'-1' from 'a' to 'b'"),
        ("boss,clerk\na,b\n", None, "columns={'source': 'boss', 'target': 'clerk'}"),
        ("from,to\na,b\n", {"weight": "tie"}, "no column 'tie'"),
        ("from,to\na,b\n", {"colour": "to"}, "no role 'colour'"),
        ("a\nb\n", None, "no two columns"),
    ],
)
def test_refusals(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns=columns)


def test_columns_overrule_the_names(read):
    text = "source,target,boss\nx,a,b\n"
    assert read(text, columns={"source": "boss"}, directed=True) == {("b", "a")}
    assert read(text, columns={"source": "target", "target": "boss"}, directed=True) == {("a", "b")}
    assert read("boss,clerk\na,b\nb,c\n", columns={"source": "boss", "target": "clerk"}) == PATH


def test_the_reading_is_told_in_one_line(read, caplog):
    with caplog.at_level(logging.INFO, "fastrecon"):
        read("ego,alter,date\na,b,2024\n")
    (line,) = caplog.messages
    assert all(part in line for part in ("source = 'ego'", "target = 'alter'", "not used: 'date'"))


EXTENDED = ["1 1 2 1", "2 1 3 1", "1 2 3 2", "3 2 4 2", "2 2 4 2", "1 1 1 2"]


@pytest.mark.parametrize("weight", ["", " 0.5"])
def test_extended_edge_lists(read, weight):
    layers = read("".join(f"{row}{weight}\n" for row in EXTENDED), "a.edges")
    assert layers == {"1": NUMBERED, "2": both_ways(("1", "3"), ("3", "4"), ("2", "4"))}


def test_edges_that_read_two_ways(read):
    weighted = {"source": 1, "target": 2, "weight": 3}
    with pytest.warns(DataWarning, match="--columns source=1,target=2,weight=3"):
        read("1 2 4\n2 3 7\n", "a.edges")
    assert read("1 2 4\n2 3 7\n", "a.edges", columns=weighted) == NUMBERED
    assert read("1 2 0.5\n2 3 7\n", "a.edges") == NUMBERED
    with pytest.warns(DataWarning, match="target_layer=4"):
        read("1 1 2 1\n2 1 3 1\n", "a.edges")
    extended = {"source": 1, "layer": 2, "target": 3, "target_layer": 4}
    assert read("1 1 2 1\n2 1 3 1\n", "a.edges", columns=extended) == NUMBERED


def test_layers_are_kept_renamed_or_merged(read):
    text = "layer,from,to\nx,a,b\ny,b,c\nz,a,c\n"
    assert list(read(text)) == ["x", "y", "z"] and list(read(text, layers=[3, "X"])) == ["z", "x"]
    assert read(text, layers={"talk": ["x", "y"], "touch": 3})["talk"] == PATH


def test_networkx_labels_in_any_script(read):
    assert read("北京 上海 {}\n", "a.txt") == both_ways(("北京", "上海"))
