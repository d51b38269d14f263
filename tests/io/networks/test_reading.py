import gzip

import numpy as np
import pytest

from fastrecon import DataWarning, InputError, read_duplex
from tests.io.networks.helpers import both_ways, named_links, write_files

pytestmark = pytest.mark.filterwarnings("error")

EDGES = "1 1 2 1\n2 2 3 1\n"
NODES = "nodeID nodeLabel\n1 Zoë\n2 007\n3 NA\n"
LAYERS = "layerID layerLabel\n1 talk\n2 touch\n"
CSV = "layer,source,target\ntalk,Zoë,007\ntouch,007,NA\n"
MPX = "#LAYERS\ntalk,UNDIRECTED\ntouch,UNDIRECTED\n#EDGES\nZoë,007,talk\n007,NA,touch\n"
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="edge" attr.name="Layer"><default>talk</default></key>
<graph edgedefault="undirected"><node id="Zoë"/><node id="007"/><node id="NA"/>
<edge source="Zoë" target="007"/><edge source="007" target="NA"><data key="k">touch</data></edge>
</graph></graphml>
"""
EXPECTED = {"virtual": both_ways(("Zoë", "007")), "physical": both_ways(("007", "NA"))}


def edges(links=EDGES, nodes=NODES, layers=LAYERS):
    files = {"a_multiplex.edges": links, "a_nodes.txt": nodes, "a_layers.txt": layers}
    return {name: text for name, text in files.items() if text is not None}


CLEAN = [edges(), {"a.csv": CSV}, {"a.mpx": MPX}, {"a.graphml": GRAPHML}]
SAVED = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.strip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def links_in(folder, files, **options):
    path = write_files(folder, files)
    return named_links(read_duplex(path, virtual="talk", physical=2, **options))


@pytest.mark.parametrize("files", CLEAN, ids=lambda files: next(iter(files)))
class TestEveryTextFormat:
    @pytest.mark.parametrize("how", SAVED)
    def test_however_it_was_saved(self, tmp_path, files, how):
        saved = {name: SAVED[how](text) for name, text in files.items()}
        assert links_in(tmp_path, saved) == EXPECTED

    def test_a_code_page(self, tmp_path, files):
        saved = {name: text.encode("cp1252") for name, text in files.items()}
        assert links_in(tmp_path, saved, encoding="cp1252") == EXPECTED
        with pytest.warns(DataWarning, match="Windows-1252"):
            assert links_in(tmp_path, saved) == EXPECTED

    def test_an_empty_file(self, tmp_path, files):
        with pytest.raises(InputError, match="is empty"):
            links_in(tmp_path, files | {next(iter(files)): ""})

    def test_any_cut_is_read_or_refused_but_never_crashes(self, tmp_path, files, recwarn):
        name, text = next(iter(files.items()))
        for end in range(len(text)):
            try:
                links = links_in(tmp_path, files | {name: text[:end]})
            except InputError as error:
                assert name in str(error)
            else:
                assert links["virtual"] <= EXPECTED["virtual"]


@pytest.mark.parametrize(
    "files",
    [
        edges("# comment\nMy survey\nlayer from to weight\n1\t1\t2\t0,5\n2 2 3 7\n2 1 3 0\n"),
        edges("1;1;2;0,5\n;;;\n2;2;3;1\n", NODES.replace(" ", ";"), LAYERS.replace(" ", ",")),
        edges("1.000e+00 1.0 2.0 1.0\n2 2 3 1\n2 3 3 1\n"),
        edges("1 1 2\n2 2 3\n", '3 "NA"\n1 Zoë\n2 007\n'),
        edges("1 10 20 1\n2 20 999999999 1\n", "ID X Name\n10 a Zoë\n20 b 007\n999999999 c NA\n"),
        {"a.csv": "Ties from me to you, 2024\n\n" + CSV},
        {"a.csv": "sep=;\n" + CSV.replace(",", ";")},
        {"a.csv": " Target , SOURCE,Layer \n007, Zoë ,TALK\n,,\nNA,007,touch.\n"},
        {"a.csv": ',layer,source,target\n0,"talk","Zoë","007"\n1,touch,007,NA\n'},
        {"a.csv": "from;to;type;weight\nZoë;007;talk;1.250,5\n007;NA;touch;yes\nNA;Zoë;talk;0\n"},
        {"a.csv": CSV.replace("touch", "layer,source,target\ntouch")},
        {"a.txt": "# layer source target\ntalk   Zoë 007\n  touch 007\tNA \n"},
        {"a.TSV": CSV.replace(",", "\t")},
        {"a.mpx": "-- note\n#type multiplex\n# a note\n" + MPX.replace("EDGES", " Edges")},
        {"a.mpx": MPX.replace(",", " ; ")},
        {"a.mpx": "Zoë,007,talk\n007,NA,touch\n"},
        {"a.mpx": "#TYPE\nmultilayer\n#EDGES\nZoë,talk,007,talk\n007,touch,NA,touch\n"},
        {"a.graphml": GRAPHML.replace("UTF-8", "ISO-8859-1").encode("latin-1")},
    ],
)
def test_as_people_type_it(tmp_path, files):
    assert links_in(tmp_path, files) == EXPECTED


def test_edges_keeps_all_listed_nodes_in_the_order_of_their_ids(tmp_path):
    path = write_files(tmp_path, edges(nodes="nodeID nodeLabel\n9 Ann Lee\n3 c\n1 a\n2 b\n"))
    assert read_duplex(path, virtual=1).nodes == ("a", "b", "c", "Ann Lee")


def test_edges_uses_ids_where_there_are_no_labels(tmp_path):
    path = write_files(tmp_path, {"b.edges": "1 2 4 1\n"})
    assert read_duplex(path, virtual=1).nodes == (1, 2, 3, 4)
    path = write_files(tmp_path, edges(nodes="nodeID nodeCity\n1 5\n2 5\n3 6\n"))
    assert read_duplex(path, virtual=1).nodes == (1, 2, 3)


def test_a_bare_list_of_numbered_pairs(tmp_path):
    net = read_duplex(write_files(tmp_path, {"a.csv": "10,2\n2.0,3\n"}), physical=1)
    assert net.nodes == (2, 3, 10) and net.physical.nnz == 4


def test_pairs_that_numpy_saved_as_floats(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[10, 2], [0, 3]])
    net = read_duplex(tmp_path / "a.txt", physical=1)
    assert named_links(net) == {"physical": both_ways(("10", "2"), ("0", "3"))}


def test_square_arrays_in_npz(tmp_path):
    np.savez(tmp_path / "a.npz", physical=[[0, 1], [0, 0]], nodes=["a", "b"])
    assert named_links(read_duplex(tmp_path / "a.npz")) == {"physical": {("a", "b")}}


@pytest.mark.parametrize(
    "choice", [["talk", 2], "TALK, 2", ["talk,2"], (np.int64(1), "touch"), range(1, 3)]
)
def test_layers_merge_by_name_or_number(tmp_path, choice):
    net = read_duplex(write_files(tmp_path, edges()), physical=choice)
    assert named_links(net) == {"physical": EXPECTED["virtual"] | EXPECTED["physical"]}


def test_direction_is_the_files_unless_given(tmp_path):
    one_way = {"virtual": {("Zoë", "007")}, "physical": {("007", "NA")}}
    assert links_in(tmp_path, edges(), directed=True) == one_way
    mixed = {"a.mpx": MPX.replace("talk,UN", "talk,")}
    assert links_in(tmp_path, mixed) == EXPECTED | {"virtual": one_way["virtual"]}
    assert links_in(tmp_path, mixed, directed=False) == EXPECTED
    mixed = {"a.graphml": GRAPHML.replace('target="007"', 'target="007" directed="true"')}
    assert links_in(tmp_path, mixed) == EXPECTED | {"virtual": one_way["virtual"]}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.edges": "1 1 2\n"}, "three columns"),
        ({"a.csv": "source,target\nAnn,Bo\nann,Cy\n"}, "'Ann' and 'ann' look alike"),
        ({"a.csv": "source,target\n1,2\n3,4\n2,NA\n"}, "row 4: 'NA' is read as a node"),
        ({"a.csv": "source,target\n1,2\n3,1.2E+05\n"}, "row 3: '1.2E.05' is read as a node"),
        ({"a.csv": "layer,from,to\na,1,2\na,2,3\nTotal,3,5\n"}, "row 4: .* like a total"),
        ({"a.csv": "source,target\nAnn,Ann\n"}, "has no links"),
        ({"a.mpx": MPX + "NA,Zoë,tou"}, "line 7: 'tou' is not under #LAYERS"),
    ],
)
def test_doubtful_files_draw_a_warning(tmp_path, files, message):
    with pytest.warns(DataWarning, match=message):
        read_duplex(write_files(tmp_path, files), virtual=1)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (edges(EDGES + "1 2\n"), "row 3: expected 4 columns, found 2"),
        (edges("1 1 2 1 1 1\n"), "row 1: expected 4 columns, found 6"),
        (edges("1 1 x 1\n"), "row 1, column 3: 'x' is not an ID"),
        (edges("l 1 2 1\n" + EDGES), "row 1, column 1"),
        (edges(EDGES + "#DIV/0! 1 2 1\n"), "row 3, column 1"),
        (edges("1 -1 2 1\n"), "column 2: '-1' is not an ID"),
        (edges("1 1 2 nan\n"), "column 4: 'nan' is not a weight"),
        (edges("talk a b 1\ntalk b c 1\n"), "expected a numeric ID"),
        (edges(EDGES + "1 1 4 1\n"), "line 3: node 4 is not in a_nodes.txt"),
        (edges(EDGES + "3 1 2 1\n"), "line 3: layer 3 is not in a_layers.txt"),
        (edges("1 1 4000000000 1\n", nodes=None), "line 1: node ID 4000000000 is too large"),
        (edges("1 1 " + "9" * 30 + " 1\n"), "too large"),
        (edges(nodes=NODES + "4 NA\n"), "line 5: duplicate node 'NA', also on line 4"),
        (edges(nodes=NODES + "1 Al\n"), "line 5: duplicate ID 1"),
        (edges(nodes="nodeID nodeLabel age\n1 Ann Lee 30\n"), "line 2: expected 3 columns"),
        (edges(nodes="nodeLabel nodeID\n3 1\n2 2\n1 3\n"), "ID must be the first column"),
        ({"a.csv": CSV + "talk,NA\n"}, "row 4: expected 3 columns, found 2"),
        ({"a.csv": CSV + "talk,Lee, Ann,NA\n"}, "row 4: ragged row of 4 cells"),
        ({"a.csv": CSV + "talk,,NA\n"}, "row 4, column 2 .*: the source is empty"),
        ({"a.csv": CSV + "talk,Zoë,\n"}, "row 4: the target is empty"),
        ({"a.csv": CSV + 'talk,NA,"Al\ntalk,NA,Bo\n'}, "row 4: a quote is never closed"),
        ({"a.csv": "source,target,source\na,b,c\n"}, "a second column is called 'source'"),
        ({"a.csv": "1,2,3\n2,3,1\n"}, "row 1: expected a header"),
        ({"a.csv": "boss,clerk\nAnn,Bo\n"}, "row 1: expected a header"),
        (
            {"a.csv": "source,target,weight\na,b,high\n"},
            "row 2, column 3 .*: 'high' is not a weight",
        ),
        ({"a.mpx": MPX + "a,b\n"}, "line 7: expected `actor,actor,layer`"),
        ({"a.mpx": MPX + "Lee, Ann,NA,talk\n"}, "line 7: .* found 4 columns"),
        ({"a.mpx": "#ACTORS\na\na\n" + MPX}, "line 3: duplicate node 'a'"),
        ({"a.mpx": "#ACTORS\na\n"}, "no #EDGES section"),
        ({"a.mpx": "#LINKS\n"}, "line 1: unknown section"),
        ({"a.mpx": "#LAYERS\na,BOTH\n#EDGES\n"}, "line 2: a layer is DIRECTED or UNDIRECTED"),
        ({"a.mpx": "#TYPE multilayer\n#EDGES\na,x,b,y\n"}, "line 3: the network is not multiplex"),
        ({"a.graphml": GRAPHML[:-20]}, "truncated"),
        ({"a.graphml": "<html/>"}, "not GraphML"),
        ({"a.graphml": '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>'}, "entities"),
        ({"a.graphml": GRAPHML.replace('id="NA"', 'id="007"')}, "node 3: duplicate node '007'"),
        ({"a.graphml": GRAPHML.replace('id="NA"', 'id="x"')}, "edge 2: its target 'NA' is not"),
        ({"a.npz": "text"}, "not a .npz file"),
        ({"a.dot": ""}, "unknown extension '.dot'; use one of"),
    ],
)
def test_bad_files(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_duplex(write_files(tmp_path, files), virtual=1)


@pytest.mark.parametrize("choice", [{}, {"virtual": "tlak"}, {"physical": 3}, {"virtual": []}])
def test_a_wrong_choice_lists_the_layers(tmp_path, choice):
    with pytest.raises(InputError, match="these layers: 1 talk, 2 touch"):
        read_duplex(write_files(tmp_path, edges()), **choice)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.edges: no such file"):
        read_duplex(tmp_path / "absent.edges")
