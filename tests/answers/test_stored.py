"""A stored intensity names classes and their fields, which must keep their meaning."""

from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr


def made_up_series(kind, nodes):
    cells = np.arange(120)[:, np.newaxis] ** 2 // np.arange(3, nodes + 3) % 5
    return fr.Series(**{kind: cells if kind == "counts" else cells == 0}, node_by_time=False)


@pytest.mark.parametrize(("kind", "mean"), [("infected", 0.1939084), ("counts", 2.2464216)])
def test_a_stored_intensity_predicts_as_it_did(kind, mean):
    result = fr.read_result(Path(__file__).with_name(f"result-v3-{kind}.npz"))
    predicted = result.predict(made_up_series(kind, len(result.nodes)))["infected"]
    assert np.nanmean(predicted) == pytest.approx(mean, rel=1e-5)
