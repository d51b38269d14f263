"""Objects that version 0.1.0 pickled still load, and still work."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr


@pytest.fixture(scope="module")
def old():
    return pickle.loads((Path(__file__).parent / "objects-0.1.0.pickle").read_bytes())


def test_the_same_inputs_give_the_same_series(old):
    assert old["rates"] == fr.Rates(inform=0.3, infect=0.35, recover=0.6)
    assert old["network"].nodes == tuple("abcdef")
    again = fr.simulate(old["network"], old["rates"], steps=600, seed=1, outside=0.05)
    assert again == old["series"]


def test_the_papers_scores_are_unchanged(old):
    again = fr.reconstruct(old["series"], method="meanfield")
    for name, layer in old["meanfield"].layers.items():
        assert np.allclose(again.layers[name].scores.toarray(), layer.scores.toarray(), atol=1e-8)


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_results_are_saved_and_judged(old, method, tmp_path):
    old[method].save(tmp_path / "result.npz")
    again = fr.read_result(tmp_path / "result.npz")
    assert (again.physical.scores != old[method].physical.scores).nnz == 0
    assert "not checked" in " ".join(old[method].physical.verdict.reasons)


def test_layers_metrics_and_errors(old):
    assert old["layer"].threshold(0.9).link_count == old["layer"].to_networkx().size() == 10
    assert str(old["evaluation"]) == str(fr.evaluate(old["bayes"], old["network"]))
    assert isinstance(old["error"], fr.InputError) and isinstance(old["warning"], fr.DataWarning)
