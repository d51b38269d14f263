import datetime
import errno
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fastrecon import Duplex, InputError, Multiplex, random_duplex, read_duplex, read_multiplex
from fastrecon.io import networks
from fastrecon.io.stored import read_stored, write_stored
from fastrecon.tables.cells import folded
from tests.io.networks.helpers import named_links

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

TRICKY = ["007", "NA", "Zoë", "=1+1", "a b", 'a "b"', "a,b", "a;b", "#x", "--x", "<b>&", "%41", "'"]
TRICKY += ["source", "target", "n0", "1e3", "北京", "a\tb", '"', ";", "'=x", "a  b", "x\\"]
WORDS = st.sampled_from(TRICKY) | st.text(
    st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=5
)
NAMES = st.sampled_from(["virtual", "physical", "2", "1"]) | WORDS.filter(str.isprintable)


@st.composite
def multiplexes(draw):
    label = draw(st.sampled_from([WORDS, st.integers(-5, 10**12)]))
    nodes = draw(st.lists(label, min_size=1, max_size=7, unique=True))
    names = draw(st.lists(NAMES, min_size=1, max_size=4, unique_by=folded))
    layers = {name: draw(arrays(bool, (len(nodes), len(nodes)))) for name in names}
    return Multiplex(layers, nodes=nodes, directed=draw(st.booleans()))


@pytest.mark.parametrize(
    "suffix", [".npz", ".csv", ".tsv", ".edges", ".mpx", ".graphml", ".CSV.gz", ".edges.xz"]
)
@given(net=multiplexes())
def test_links_labels_direction_and_isolated_nodes_survive(tmp_path_factory, suffix, net):
    path = tmp_path_factory.mktemp("net") / f"net{suffix}"
    net.save(path)
    back = read_multiplex(path)
    assert list(back.layers) == list(net.layers)
    assert named_links(back) == named_links(net) and back.directed == net.directed
    arranged = sorted if "sv" in suffix.lower() else list
    assert arranged(map(str, back.nodes)) == arranged(map(str, net.nodes))


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".edges", ".mpx", ".graphml"])
def test_a_generated_network_comes_back_equal(tmp_path, suffix):
    net = random_duplex(nodes=40, degrees=1)
    net.save(tmp_path / f"net{suffix}")
    assert read_duplex(tmp_path / f"net{suffix}") == net


def test_npz_keeps_the_types_of_labels(tmp_path):
    net = Duplex(np.ones((5, 5)), nodes=[1, "1", (2, "a"), datetime.date(2024, 1, 2), " \n"])
    net.save(tmp_path / "net.npz")
    assert read_duplex(tmp_path / "net.npz") == net


def test_a_version_1_file_opens():
    net = read_duplex(Path(__file__).with_name("network-v1.npz"))
    assert net == Duplex(
        nx.DiGraph([("Zoë", 7)]), nx.DiGraph([(7, "007")]), nodes=["Zoë", 7, "007"]
    )


def test_a_version_2_file_opens():
    layers = {"word of mouth": [[0, 1], [0, 0]], "a/b": [[0, 0], [1, 0]], "flu": np.zeros((2, 2))}
    net = read_multiplex(Path(__file__).with_name("network-v2.npz"))
    assert net == Multiplex(layers, nodes=["Zoë", 7]) and list(net.layers) == list(layers)


def test_a_duplex_is_still_stored_as_version_1(tmp_path):
    random_duplex(nodes=10).save(tmp_path / "net.npz")
    assert read_stored(tmp_path / "net.npz", "network", 1).version == 1


@pytest.mark.parametrize("names", [["Flu", "flu"], ["flu "], ["a\nb"]])
@pytest.mark.parametrize("suffix", [".csv", ".edges", ".mpx", ".graphml"])
def test_layer_names_that_text_would_change_are_refused(tmp_path, names, suffix):
    with pytest.raises(InputError, match="the layer name"):
        Multiplex(dict.fromkeys(names, np.ones((2, 2)))).save(tmp_path / f"net{suffix}")
    with pytest.raises(InputError, match="the layer name"):
        networks.check_labels((0, 1), f"net{suffix}", names)


@pytest.mark.parametrize(
    ("version", "header", "changed", "message"),
    [
        (3, {}, {}, "newer fastrecon"),
        (1, {"nodes": [0, 1]}, {}, "damaged"),
        (1, {"layers": ["other"]}, {}, "damaged: it lacks 'other.data'"),
        (1, {}, {"virtual.indices": np.array([10**9])}, "damaged"),
        (1, {}, {"virtual.indptr": np.array([0, 9, 0, 0])}, "damaged"),
    ],
)
def test_a_stored_file_is_checked(tmp_path, version, header, changed, message):
    stored = read_stored(Path(__file__).with_name("network-v1.npz"), "network", 1)
    path = tmp_path / "net.npz"
    write_stored(path, "network", version, stored.header | header, stored.arrays | changed)
    with pytest.raises(InputError, match=message):
        read_duplex(path)


@pytest.mark.parametrize(
    ("name", "nodes", "message"),
    [
        ("net.csv", [1, "1"], "tell the labels 1 and '1' apart"),
        ("net.edges", ["a\nb", "c"], "cannot hold the label"),
        ("net.graphml", ["a\x01", "c"], "cannot hold the label"),
        ("net.gexf", [0, 1], "unknown extension '.gexf'"),
        ("net.npz.gz", [0, 1], "not compressed again"),
    ],
)
def test_a_refused_write_keeps_the_old_file(tmp_path, name, nodes, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        Duplex(np.ones((2, 2)), nodes=nodes).save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_edges_and_its_label_files_change_together(tmp_path, monkeypatch):
    old = random_duplex(nodes=10)
    old.save(tmp_path / "net.edges")
    real = networks.atomic_write

    def fills_up(path):
        if "layers" in Path(path).name:
            raise OSError(errno.ENOSPC, "Disk full")
        return real(path)

    monkeypatch.setattr(networks, "atomic_write", fills_up)
    with pytest.raises(OSError, match="Disk full"):
        random_duplex(nodes=20).save(tmp_path / "net.edges")
    assert read_duplex(tmp_path / "net.edges") == old


def test_the_label_files_of_another_network_are_kept(tmp_path):
    old = random_duplex(nodes=10)
    for _ in range(2):
        old.save(tmp_path / "net_multiplex.edges")
    with pytest.raises(InputError, match=r"net_layers\.txt, which net_multiplex\.edges needs"):
        random_duplex(nodes=20).save(tmp_path / "net.edges")
    assert read_duplex(tmp_path / "net_multiplex.edges") == old


def test_formulas_stay_text_in_csv(tmp_path):
    Duplex(nx.Graph([("=1+1", "@b")])).save(tmp_path / "net.csv")
    assert (tmp_path / "net.csv").read_text() == "layer,source,target\nvirtual,'=1+1,'@b\n"


def test_formulas_stay_text_in_label_files(tmp_path):
    Multiplex({"+x": nx.Graph([("=1+1", "b")])}).save(tmp_path / "net.edges")
    assert (tmp_path / "net_nodes.txt").read_text() == "nodeID nodeLabel\n1 '=1+1\n2 b\n"
    assert (tmp_path / "net_layers.txt").read_text() == "layerID layerLabel\n1 '+x\n"
