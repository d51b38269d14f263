import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fastrecon as fr
from fastrecon.series import SparseCounts, counts_series

pytestmark = pytest.mark.filterwarnings("error")
CASES = np.random.default_rng(0).poisson(1.5, (70, 4))
MASKED = np.ma.MaskedArray(CASES, np.random.default_rng(1).random(CASES.shape) < 0.1)


@pytest.mark.parametrize(
    "convert", [np.array, np.ndarray.tolist, np.float32, sparse.csr_array, pd.DataFrame]
)
def test_counts_stay_numbers(convert):
    series = fr.Series(counts=convert(CASES))
    assert series.counts["infected"].tolist() == CASES.tolist()
    assert (dict(series.bits), series.infected, series.recurring) == ({}, None, False)
    series.sparse_counts["infected"].check(70)
    assert not fr.Series(infected=CASES > 0).counts


def test_quantities_are_matched_by_label_and_time():
    frame = pd.DataFrame(MASKED, columns=list("abcd")).rename_axis("time")
    series = fr.Series(counts={"searches": frame, "flu": 2 * frame.iloc[::-1, ::-1]})
    assert list(series.counts) == ["searches", "flu"]
    assert series.counts["flu"].tolist() == (2 * MASKED).tolist()
    assert pickle.loads(pickle.dumps(series)) == series != fr.Series(counts=frame)


@given(st.integers(0, 69), st.integers(1, 70), st.integers(1, 3))
def test_slices_agree_with_numpy(start, length, stride):
    rows = slice(start, start + length, stride)
    part = fr.Series(counts=MASKED)[rows]
    assert part.counts["infected"].tolist() == MASKED[rows].tolist()
    assert part.ticks.tolist() == list(range(70)[rows])
    part.sparse_counts["infected"].check(len(part))


def test_billions_of_steps_cost_nothing():
    rows = np.array([5, 5, 3 * 10**10, 10**10 + 1])
    events = SparseCounts.of_entries(np.array([0, 0, 1, 1]), rows, np.ones(4, np.int32), 2)
    series = counts_series({"infected": events}, [10**10] * 4, recurring=True, step=0.5)
    assert "4 runs" in repr(series) and "4 events" in repr(series)
    assert pickle.loads(pickle.dumps(series)) == series != series[1:]
    part = series[10**10 - 1 : 10**10 + 2]
    assert part.counts["infected"].tolist() == [[0, 0], [0, 0], [0, 1]]
    assert (part.run.tolist(), part.time[1], part.recurring) == ([0, 1, 1], 5e9, True)
    for name in ("time", "run", "ticks", "transitions"):
        with pytest.raises(fr.InputError, match="take a slice"):
            getattr(series, name)
    with pytest.raises(fr.InputError, match="take a slice"):
        series.counts["infected"]
    with pytest.raises(fr.InputError, match="not sparse counts of 9 steps"):
        counts_series({"infected": events}, [9])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [[0, 1], [-2, 1]]}, "row 1, column 0: -2 is negative"),
        ({"counts": [[0, 1.5]]}, "row 0, column 1: 1.5 is not a whole number.*above="),
        ({"counts": [[0, 2**31]]}, "is more than 2,147,483,647"),
        ({"counts": [[0, 1]], "aware": [[0, 1]]}, "not both"),
    ],
)
def test_what_is_no_count_is_refused(options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Series(**options)
