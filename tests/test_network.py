import dataclasses
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fastrecon import Duplex, InputError, Multiplex

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@given(st.integers(1, 8).flatmap(lambda n: arrays(bool, (n, n))), st.booleans())
def test_every_form_of_a_matrix_gives_the_same_links(links, directed):
    expected = (links if directed else links | links.T) & ~np.eye(len(links), dtype=bool)
    forms = [
        links,
        links.tolist(),
        np.asfortranarray(links * 2.5),
        links.astype(">i2"),
        links.astype(np.float16),
        sparse.coo_matrix(links),
        sparse.csc_array(links * 3),
        sparse.lil_array(links),
        pd.DataFrame(links),
        nx.from_numpy_array(links, create_using=nx.MultiDiGraph),
    ]
    for form in forms:
        layer = Duplex(form, directed=directed).virtual
        assert isinstance(layer, sparse.csr_array)
        assert np.array_equal(layer.toarray(), expected)


def test_direction_follows_the_input():
    assert not Duplex(PATH, nx.path_graph(3)).directed
    assert Duplex(physical=nx.DiGraph([(0, 1), (1, 0)])).directed
    mixed = Duplex(np.triu(PATH), nx.path_graph(3))
    assert (mixed.directed, mixed.virtual.nnz, mixed.physical.nnz) == (True, 2, 4)


def test_graphs_and_frames_are_matched_by_label():
    frame = pd.DataFrame([[0, 1, 0], [0, 0, 0], [0, 0, 0]], index=list("cab"), columns=list("bac"))
    net = Duplex(nx.path_graph("abc"), frame, directed=True)
    assert net.nodes == ("a", "b", "c")
    assert np.argwhere(net.physical.toarray()).tolist() == [[2, 0]]


def test_a_numbered_graph_lines_up_with_a_matrix():
    net = Duplex(nx.Graph([(2, 1), (1, 0)]), PATH)
    assert net.nodes == (0, 1, 2)
    assert np.array_equal(net.virtual.toarray(), PATH)


def test_nodes_adds_those_that_a_graph_lacks():
    net = Duplex(nx.Graph(["ab"]), nx.Graph(["bc"]), nodes=np.array(list("dcba")))
    assert net.nodes == ("d", "c", "b", "a") and type(net.nodes[0]) is str
    assert np.argwhere(net.virtual.toarray()).tolist() == [[2, 3], [3, 2]]


def test_one_layer_alone():
    net = Duplex(physical=PATH)
    assert net.virtual is None and list(net.layers) == ["physical"]


def test_stored_zeros_are_no_links_and_the_input_is_untouched():
    matrix = sparse.csr_array(([0.0, 1.0, 1.0], [1, 0, 1], [0, 1, 3]), shape=(2, 2))
    assert Duplex(matrix).virtual.toarray().tolist() == [[False, False], [True, False]]
    assert matrix.nnz == 3 and matrix.data.flags.writeable


def test_is_immutable_also_after_pickling():
    original = Duplex(np.triu(PATH), PATH, nodes=["a", ("b", 1), 3])
    net = pickle.loads(pickle.dumps(original))
    with pytest.raises(dataclasses.FrozenInstanceError):
        net.nodes = ()
    with pytest.raises(ValueError, match="read-only"):
        net.virtual.data[0] = False
    net.layers.clear()
    net.physical.resize((5, 5))
    assert net == original != Duplex(PATH, PATH, nodes=original.nodes, directed=True)


def test_read_only_layers_work_in_scipy_and_networkx():
    layer = Duplex(PATH).virtual
    assert connected_components(layer)[0] == 1
    assert nx.from_scipy_sparse_array(layer).number_of_edges() == 2


def test_repr():
    net = Duplex(nx.Graph([(0, 1)]), PATH, nodes=range(3))
    assert repr(net).splitlines() == [
        "Duplex: 3 nodes, undirected",
        "  virtual: 1 links, mean degree 0.7, 1 isolated",
        "  physical: 2 links, mean degree 1.3",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a virtual layer"),
        ({"virtual": np.ones((2, 3))}, r"square matrix, not of shape \(2, 3\)"),
        ({"virtual": np.ones((0, 0))}, "no nodes"),
        ({"virtual": PATH, "physical": np.eye(2)}, "physical layer has shape 2 × 2"),
        ({"virtual": [[0, np.nan], [1, 0]]}, "nan at row 0, column 1"),
        ({"virtual": -PATH}, "-1 at row 0, column 1"),
        ({"virtual": [[0, 1], [1]]}, "square matrix of numbers"),
        ({"virtual": np.ma.masked_equal(PATH, 1)}, "masked"),
        ({"virtual": "net.edges"}, "read_duplex"),
        ({"virtual": PATH, "nodes": ["a", "b", "a"]}, "duplicate node 'a'"),
        ({"virtual": PATH, "nodes": 3}, "sequence of labels"),
        ({"virtual": PATH, "nodes": [[0], [1], [2]]}, "hashable"),
        ({"virtual": PATH, "directed": "no"}, "directed must be"),
        ({"virtual": nx.path_graph(3), "physical": nx.path_graph(4)}, "3 is only in the physical"),
        ({"virtual": nx.path_graph(3), "nodes": [0, 1]}, "node 2, which is not in"),
        ({"virtual": pd.DataFrame(PATH, columns=list("abc"))}, "rows and columns"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Duplex(**arguments)


def test_a_multiplex_has_any_layers_in_their_order():
    graphs = {"rumour": nx.path_graph(3), "masks": nx.star_graph(2), "flu": np.zeros((3, 3))}
    net = Multiplex(graphs)
    assert [(name, links.nnz) for name, links in net.layers.items()] == [
        ("rumour", 4),
        ("masks", 4),
        ("flu", 0),
    ]
    assert repr(net).startswith("Multiplex: 3 nodes") and pickle.loads(pickle.dumps(net)) == net


def test_a_duplex_is_a_multiplex():
    duplex = Duplex(physical=nx.path_graph(3))
    assert isinstance(duplex, Multiplex) and duplex == Multiplex({"physical": nx.path_graph(3)})
    assert type(pickle.loads(pickle.dumps(duplex))) is Duplex


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({}, "one layer or more"),
        ([np.eye(2)], "by name"),
        ({1: np.eye(2)}, "name must be text"),
        (
            {"a": nx.path_graph(2), "b": nx.path_graph(3), "c": nx.path_graph(2)},
            "only in the b one",
        ),
    ],
)
def test_bad_multiplexes(layers, message):
    with pytest.raises(InputError, match=message):
        Multiplex(layers)
