import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.drawing.activity import measure_activity, typical_activity


@given(st.integers(2, 700), st.integers(1, 60), st.sampled_from([0, 0.2, 0.95]))
def test_shares_equal_those_of_the_unpacked_states(steps, most_points, missing):
    rng = np.random.default_rng(steps)
    hidden = rng.random((steps, 3)) < missing
    hidden[:2] = False
    states = np.ma.MaskedArray(rng.random((steps, 3)) < 0.4, hidden)
    activity = measure_activity(fr.Series(infected=states), most_points)
    width = activity.rows_per_point
    bins = [states[start : start + width].compressed() for start in range(0, steps, width)]
    expected = [cells.mean() if cells.size else np.nan for cells in bins]
    assert len(bins) == len(activity.rows) <= most_points
    np.testing.assert_allclose(activity.shares["infected"], expected)


def test_counts_do_not_overflow_on_many_nodes():
    series = fr.Series(infected=np.ones((16, 9000), bool), node_by_time=False)
    assert measure_activity(series, 2).shares["infected"].tolist() == [1, 1]


def test_many_runs_are_laid_over_each_other():
    states = np.random.default_rng(0).random((50, 7, 4)) < 0.3
    series = fr.Series(infected=states.reshape(-1, 4), run=np.repeat(range(50), 7))
    activity = typical_activity(series, 100)
    np.testing.assert_allclose(activity.shares["infected"], states.mean(axis=(0, 2)))
    assert activity.rows.tolist() == list(range(7)) and "50 runs" in activity.axis_label
