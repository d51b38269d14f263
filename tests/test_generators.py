import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon import DataWarning, InputError, random_duplex, random_multiplex

MODELS = ["er", "sw", "ba"]


@pytest.mark.parametrize("model", MODELS)
@given(nodes=st.integers(2, 40), density=st.floats(0, 1), seed=st.integers(0, 99))
def test_any_mean_degree_is_met_to_the_nearest_link(model, nodes, density, seed):
    degree = density * (nodes - 1)
    net = random_duplex(model, nodes=nodes, degrees=degree, seed=seed)
    assert net.virtual.nnz == net.physical.nnz == 2 * round(nodes * degree / 2)


@pytest.mark.parametrize("model", MODELS)
def test_the_seed_fixes_each_layer_on_its_own(model):
    net = random_duplex(model, degrees=(4, 4), seed=1)
    assert net == random_duplex(model, degrees=4, seed=1) != random_duplex(model, degrees=4)
    assert (net.virtual != net.physical).nnz
    assert not (net.virtual != random_duplex(model, degrees=(4, 9), seed=1).virtual).nnz


def test_identical_layers():
    net = random_duplex(identical=True)
    assert net.virtual.nnz == 400 and not (net.virtual != net.physical).nnz
    with pytest.warns(DataWarning, match="using 4, not 6"):
        assert random_duplex(degrees=(4, 6), identical=True) == net


def test_er_degrees_are_poisson():
    degrees = random_duplex("er", nodes=20_000).physical.sum(axis=0)
    assert degrees.var() == pytest.approx(6, rel=0.05)


def test_directed_er_has_few_mutual_links():
    layer = random_duplex(nodes=1000, directed=True).virtual
    assert layer.nnz == 4000 and layer.multiply(layer.T).nnz < 50


def test_sw_clusters_like_networkx():
    ours = nx.from_scipy_sparse_array(random_duplex("sw", nodes=2000).physical)
    theirs = nx.watts_strogatz_graph(2000, 6, 0.1, seed=0)
    assert nx.average_clustering(ours) == pytest.approx(nx.average_clustering(theirs), abs=0.02)


def test_ba_has_a_power_law_tail_and_unrelated_hubs():
    net = random_duplex("ba", nodes=20_000)
    virtual, physical = net.virtual.sum(axis=0), net.physical.sum(axis=0)
    for degree in (4, 8, 16):  # P(k ≥ d) = m(m + 1) / d(d + 1), with m = 3.
        assert np.mean(physical >= degree) == pytest.approx(12 / degree / (degree + 1), rel=0.1)
    assert abs(np.corrcoef(virtual, physical)[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "lattice"}, "choose from er, sw, ba"),
        ({"model": "ba", "directed": True}, "only the er model"),
        ({"nodes": 1}, "nodes must be"),
        ({"nodes": 10**12}, "limit"),
        ({"nodes": 10**6, "degrees": 10**5}, "limit"),
        ({"nodes": 5}, "between 0 and 4, not 6"),
        ({"degrees": (4, float("nan"))}, "not nan"),
        ({"degrees": (1, 2, 3)}, "degrees must be"),
        ({"degrees": "46"}, "degrees must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        random_duplex(**arguments)


def test_a_multiplex_has_a_layer_for_each_degree():
    net = random_multiplex("ba", 100, degrees={"rumour": 4, "masks": 6, "flu": 5}, seed=3)
    assert {name: m.nnz for name, m in net.layers.items()} == {
        "rumour": 400,
        "masks": 600,
        "flu": 500,
    }
    assert random_multiplex(degrees={"virtual": 4, "physical": 6}) == random_duplex()
    with pytest.raises(InputError, match="each layer's mean degree"):
        random_multiplex(degrees=[4, 6])
