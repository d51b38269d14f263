import pickle
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import csr_array, issparse

from fastrecon import Duplex, InputError, Rates, Result, random_duplex, read_duplex, read_result
from fastrecon.io.stored import read_stored, write_stored
from fastrecon.result import STATUSES, Diagnostics, Layer
from tests.io.networks.helpers import named_links
from tests.made_up import with_answers, with_everything

VERSION_1 = Path(__file__).with_name("result-v1.npz")
VERSION_2 = Path(__file__).with_name("result-v2.npz")
VERSION_3 = Path(__file__).with_name("result-v3.npz")
SCORES = np.array([[0, 1, 0.25, 0], [0.75, 0, 0.75, 0], [0, 0.75, 0, 0], [0, 0, 0, 0]])


def make_result(scores=SCORES, nodes=("Zoë", "=b", 7, "007"), directed=False):
    """Both layers have these scores; only the virtual one has the optional fields."""
    counts = np.arange(len(nodes))
    shared = {"nodes": tuple(nodes), "method": "bayes", "directed": directed}
    decided = (scores if directed else (scores + scores.T) / 2) > 0.5
    fields = {
        "scores": csr_array(scores),
        "adjacency": csr_array(decided),
        "diagnostics": Diagnostics(10 * counts, counts, np.resize(STATUSES, len(nodes))),
        **shared,
    }
    figures = {"noise": 0.0, "spontaneous": 0.01, "expected_false": 0.5, "expected_missed": 1.5}
    thresholds = np.where(counts, 0.5, np.inf)
    layers = {
        "virtual": Layer(name="virtual", thresholds=thresholds, **figures, **fields),
        "physical": Layer(name="physical", **fields),
    }
    rates = Rates.estimated({"inform": np.where(counts, 0.3, np.nan)})
    return Result(layers=layers, rates=rates, seed=2**70, steps=100, **shared)


def assert_same(first, second):
    assert type(first) is type(second)
    if isinstance(first, Result):
        assert_same(dict(first.layers), dict(second.layers))
        assert_same(vars(first) | {"layers": None}, vars(second) | {"layers": None})
    elif isinstance(first, Layer | Diagnostics):
        assert_same(vars(first), vars(second))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif issparse(first):
        assert first.dtype == second.dtype and not (first != second).nnz
    else:
        np.testing.assert_equal(first, second)


@st.composite
def results(draw):
    size = draw(st.integers(2, 6))
    scores = draw(arrays(np.float64, (size, size), elements=st.floats(-1, 1))) * (1 - np.eye(size))
    return make_result(scores, [f"v{node}" for node in range(size)], draw(st.booleans()))


@given(result=results())
def test_npz_holds_the_whole_result(tmp_path_factory, result):
    path = tmp_path_factory.mktemp("result") / "result.npz"
    result.save(path)
    assert_same(read_result(path), result)


@pytest.mark.filterwarnings("ignore:.*has no links")
@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".edges", ".mpx", ".graphml"])
@given(result=results().filter(lambda result: result.virtual.link_count))
def test_the_links_come_back_as_a_network(tmp_path_factory, suffix, result):
    path = tmp_path_factory.mktemp("links") / f"links{suffix}"
    result.save(path)
    decided = Duplex(result.virtual.adjacency, result.physical.adjacency, nodes=result.nodes)
    assert named_links(read_duplex(path, directed=result.directed)) == named_links(decided)


def test_a_version_1_file_opens():
    assert_same(read_result(VERSION_1), make_result())


def test_a_version_2_file_opens_and_keeps_the_verdict():
    stored, made = read_result(VERSION_2), with_everything()
    assert_same(stored, made)
    assert stored.rates.dynamics == made.dynamics
    assert "Record more often." in repr(stored) == repr(made)


def test_a_version_3_file_opens():
    stored, made = read_result(VERSION_3), with_answers(family="negative binomial")
    assert_same(stored, made)
    assert repr(stored) == repr(made)


def test_odd_answers_are_stored(tmp_path):
    result = with_answers([("a", 1), 7, "7", None])
    errors = result.physical.strength_errors.copy()
    errors.data[:2] = np.inf, np.nan
    odd = {"../x": np.float32(2), "": np.zeros((0, 3)), "step": np.array([3], "m8[h]")}
    layer = replace(result.physical, strength_errors=errors, parameters=odd)
    replace(result, layers={"physical": layer}).save(tmp_path / "result.npz")
    stored = read_result(tmp_path / "result.npz").physical
    assert stored.groups == layer.groups
    np.testing.assert_equal(stored.strength_errors.data, errors.data)
    np.testing.assert_equal(stored.parameters, odd)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"layer0.members": np.array([0, 1, 2, 3, -1])}, "names a node"),
        ({"layer0.members": np.array([0, 1])}, "shape"),
        ({"layer0.caused": np.zeros(5)}, "shape"),
        ({"layer0.strengths.indices": np.full(8, 9)}, "damaged"),
        ({"positions": np.zeros((3, 2))}, "positions"),
        ({"positions": np.full((4, 2), np.nan)}, "positions"),
    ],
)
def test_what_version_3_adds_is_checked(tmp_path, changed, message):
    stored, path = read_stored(VERSION_3, "result", 3), tmp_path / "result.npz"
    write_stored(path, "result", 3, stored.header, stored.arrays | changed)
    with pytest.raises(InputError, match=message):
        read_result(path)


def test_a_pickle_of_the_second_release_opens():
    result, verdict = pickle.loads(VERSION_2.with_suffix(".pickle").read_bytes())
    assert repr(result) == repr(with_everything())
    assert_same(result.threshold(0.8), with_everything().threshold(0.8))
    assert verdict.found == verdict.complete == verdict.grade == "fair"


def test_a_pickle_of_the_first_release_opens():
    result = pickle.loads(VERSION_1.with_suffix(".pickle").read_bytes())
    assert repr(result) == repr(read_result(VERSION_1))
    assert_same(result.threshold(0.8), make_result().threshold(0.8))


def test_any_names_are_stored(tmp_path):
    names = ["../up", "a\\b", "rates", "$tuple", "Flu", "flu", "layer0.scores", "北京\0"]
    result = with_everything(names)
    result.save(tmp_path / "result.npz")
    assert_same(read_result(tmp_path / "result.npz"), result)
    assert_same(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize(
    ("header", "changed", "message"),
    [
        ({}, {"layer0.drive": np.zeros(3)}, r"shape \(3,\), not \(200,\)"),
        ({}, {"layer0.delays": np.zeros((2, 2))}, "shape"),
        ({"couplings": [["flu"]]}, {}, "damaged"),
        ({"dynamics": {"flu": {"implies": "cold"}}}, {}, "damaged.*unknown state 'cold'"),
    ],
)
def test_what_version_2_adds_is_checked(tmp_path, header, changed, message):
    stored = read_stored(VERSION_2, "result", 2)
    path = tmp_path / "result.npz"
    write_stored(path, "result", 2, stored.header | header, stored.arrays | changed)
    with pytest.raises(InputError, match=message):
        read_result(path)


def test_each_format_holds_the_scores(tmp_path):
    for name in ("a.csv", "a.edges", "a.graphml"):
        make_result().save(tmp_path / name)
    assert (tmp_path / "a.csv").read_text("utf-8").splitlines()[:3] == [
        "layer,source,target,score",
        "virtual,Zoë,'=b,0.875",
        "virtual,'=b,7,0.75",
    ]
    assert (tmp_path / "a.edges").read_text().splitlines()[:2] == ["1 1 2 0.875", "1 2 3 0.75"]
    graph = nx.read_graphml(tmp_path / "a.graphml")
    assert graph["Zoë"]["=b"][0] == {"layer": "virtual", "score": 0.875}
    assert graph.nodes["7"]["physical_status"] == "undetermined" and graph.degree["007"] == 0


@pytest.mark.parametrize(
    ("version", "header", "changed", "message"),
    [
        (4, {}, {}, "newer fastrecon"),
        (1, {"nodes": [1, 1, 2, 3]}, {}, "duplicate node"),
        (1, {"nodes": [1, 2]}, {}, "damaged"),
        (1, {"steps": "many"}, {}, "its steps is 'many'"),
        (1, {"layers": {"virtual": {}}}, {}, "lacks 'noise'"),
        (1, {}, {"virtual.flips": np.zeros(3)}, r"shape \(3,\), not \(4,\)"),
        (1, {}, {"virtual.status": np.array(["fine"] * 4)}, "unknown value"),
        (1, {}, {"virtual.scores.indices": np.full(5, -1)}, "damaged"),
        (1, {}, {"virtual.scores.data": np.full(5, np.nan)}, "impossible values"),
    ],
)
def test_a_stored_file_is_checked(tmp_path, version, header, changed, message):
    stored = read_stored(VERSION_1, "result", 1)
    path = tmp_path / "result.npz"
    write_stored(path, "result", version, stored.header | header, stored.arrays | changed)
    with pytest.raises(InputError, match=message):
        read_result(path)


def test_other_files_are_named_for_what_they_are(tmp_path):
    random_duplex().save(tmp_path / "net.npz")
    with pytest.raises(InputError, match="holds a network, not a result"):
        read_result(tmp_path / "net.npz")
    with pytest.raises(InputError, match="holds only links"):
        read_result(tmp_path / "links.csv")
