import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from sklearn import metrics as reference

from fastrecon import (
    DataWarning,
    Duplex,
    InputError,
    Rates,
    Result,
    evaluate,
    read_duplex,
    read_multiplex,
)
from fastrecon.metrics import aligned_truth, precision_recall_curve, roc_curve
from fastrecon.result import Diagnostics, Layer


def result_of(scores, decided, *, directed, nodes=None, name="virtual"):
    nodes = tuple(range(scores.shape[0]) if nodes is None else nodes)
    counts = np.zeros(len(nodes), np.int64)
    shared = {"nodes": nodes, "method": "meanfield", "directed": directed}
    layer = Layer(
        name=name,
        scores=csr_array(scores),
        adjacency=csr_array(decided),
        diagnostics=Diagnostics(counts, counts, np.full(len(nodes), "ok")),
        **shared,
    )
    return Result(layers={name: layer}, rates=Rates(), seed=0, steps=2, **shared)


def result_on_a_path(*names):
    links = np.zeros((4, 4), bool)
    links[[0, 1, 1, 2], [1, 0, 2, 1]] = True
    results = [result_of(links * 1.0, links, directed=False, name=name) for name in names]
    return replace(results[0], layers={k: v for one in results for k, v in one.layers.items()})


def random_case(seed, nodes, directed):
    """Scores with ties, zeros and negative values; node 0 has one link and one non-link."""
    rng = np.random.default_rng(seed)
    truth, decided = rng.random((2, nodes, nodes)) < 0.3
    truth[0, 1] = truth[1, 0] = True
    truth[0, 2] = truth[2, 0] = False
    if not directed:
        truth, decided = (np.triu(links) | np.triu(links).T for links in (truth, decided))
    scores = (rng.integers(-2, 3, truth.shape) + truth) * (rng.random(truth.shape) < 0.6) / 4
    for matrix in (truth, decided, scores):
        np.fill_diagonal(matrix, 0)
    return scores, decided, truth


def sklearn_measures(scores, decided, truth):
    """The measures that are defined on these pairs."""
    measures = {}
    if truth.any() or decided.any():
        measures["precision"] = reference.precision_score(truth, decided, zero_division=0)
        measures["f1"] = reference.f1_score(truth, decided)
    if truth.any():
        measures["aupr"] = reference.average_precision_score(truth, scores)
        measures["recall"] = reference.recall_score(truth, decided)
    if truth.any() and not truth.all():
        measures["auroc"] = reference.roc_auc_score(truth, scores)
        measures["success_rate"] = np.sqrt(decided[truth].mean() * (~decided[~truth]).mean())
    return measures


def pooled(matrices, directed):
    scores, decided, truth = matrices
    pairs = ~np.eye(len(truth), dtype=bool) if directed else np.triu(np.ones_like(truth), 1)
    return (scores if directed else scores + scores.T)[pairs], decided[pairs], truth[pairs]


@given(st.integers(0, 2**32), st.integers(3, 7), st.booleans())
def test_measures_match_scikit_learn(seed, nodes, directed):
    scores, decided, truth = case = random_case(seed, nodes, directed)
    result = result_of(scores, decided, directed=directed)
    found = evaluate(result, Duplex(virtual=truth, directed=directed))["virtual"].as_dict()
    by_node = found.pop("by_node")
    assert found == pytest.approx(sklearn_measures(*pooled(case, directed)))
    columns = [
        sklearn_measures(*(np.delete(matrix[:, node], node) for matrix in case))
        for node in range(nodes)
    ]
    assert by_node == pytest.approx(
        {name: np.mean([column[name] for column in columns if name in column]) for name in found}
    )


@pytest.mark.parametrize("directed", [False, True])
def test_curves_match_scikit_learn(directed):
    case = random_case(1, 30, directed)
    layer = result_of(*case[:2], directed=directed).virtual
    scores, _, truth = pooled(case, directed)
    expected = reference.roc_curve(truth, scores, drop_intermediate=False)[:2]
    np.testing.assert_allclose(roc_curve(layer, csr_array(case[2])), expected)
    precision, recall, _ = reference.precision_recall_curve(truth, scores)
    found_recall, found_precision = precision_recall_curve(layer, csr_array(case[2]))
    np.testing.assert_allclose(found_recall, recall[::-1])
    np.testing.assert_allclose(found_precision[1:], precision[::-1][1:])


@pytest.mark.parametrize("relabel", [int, str])
def test_nodes_match_by_label(relabel):
    scores, decided, truth = random_case(2, 12, True)
    order = np.random.default_rng(0).permutation(12)
    shuffled = Duplex(truth[np.ix_(order, order)], nodes=list(map(relabel, order)), directed=True)
    result = result_of(scores, decided, directed=True)
    assert evaluate(result, shuffled) == evaluate(result, Duplex(truth, directed=True))


def test_an_undirected_result_is_judged_without_directions():
    one_way = np.triu(np.ones((3, 3), bool), 2)
    result = result_of(one_way * 1.0, one_way | one_way.T, directed=False)
    truth = Duplex(one_way.T, directed=True)
    assert aligned_truth(result.virtual, truth).nnz == 2
    assert evaluate(result, truth)["virtual"].f1 == 1


def test_mismatches_are_named():
    scores, decided, truth = random_case(3, 3, False)
    result = result_of(scores, decided, directed=False, nodes="abc")
    with pytest.raises(InputError, match=r"only the result has 'c'.*only the network has 'z'"):
        evaluate(result, Duplex(truth, nodes=list("abz")))
    with pytest.raises(InputError, match=r"result has virtual.*network has physical"):
        evaluate(result, Duplex(physical=truth, nodes=list("abc")))
    with pytest.raises(InputError, match="a Result and a Duplex"):
        evaluate(result, truth)


def test_an_empty_truth_leaves_measures_undefined():
    nothing = np.zeros((4, 4), bool)
    found = evaluate(result_of(nothing * 1.0, nothing, directed=False), Duplex(nothing))["virtual"]
    assert np.isnan([found.auroc, found.aupr, found.f1, found.by_node.recall]).all()


def test_a_large_sparse_result_needs_no_dense_array():
    nodes = 100_000
    sources = np.arange(nodes)
    ring = csr_array((np.ones(nodes), (sources, (sources + 1) % nodes)))
    half = csr_array(ring.multiply(sources % 2))
    result = result_of(half, half > 0, directed=True)
    found = evaluate(result, Duplex(ring, directed=True))["virtual"]
    assert (found.auroc, found.precision, found.recall) == pytest.approx((0.75, 1, 0.5))
    assert found.aupr == pytest.approx(0.5 + 0.5 / (nodes - 1))
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize("name", ["physical", "virtual", "flu"])
def test_a_file_of_one_layer_needs_neither_its_name_nor_its_isolated_nodes(tmp_path, name):
    result = result_on_a_path(name)
    (tmp_path / "a.csv").write_text("source,target\n0,1\n1,2\n")
    for read in (read_duplex, read_multiplex):
        truth = pickle.loads(pickle.dumps(read(tmp_path / "a.csv")))
        with pytest.warns(DataWarning, match="does not name 1 of the 4 nodes"):
            assert evaluate(result, truth)[name].f1 == 1
    (tmp_path / "a.csv").write_text("source,target\n0,1\n1,9\n")
    with pytest.raises(InputError, match="only the network has 9"):
        evaluate(result, read_duplex(tmp_path / "a.csv"))


def test_a_layer_with_no_name_is_scored_aloud_against_two(tmp_path):
    (tmp_path / "a.csv").write_text("source,target\n0,1\n1,2\n3,\n")
    with pytest.warns(DataWarning, match="taken to be the physical one"):
        scored = evaluate(result_on_a_path("virtual", "physical"), read_duplex(tmp_path / "a.csv"))
    assert list(scored) == ["physical"]
