import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastrecon as fr

pytestmark = pytest.mark.filterwarnings("error")

NODES = ["007", "NA", "Zoë"]
INFECTED = np.random.default_rng(0).random((40, 3)) < 0.3
AWARE = INFECTED | np.roll(INFECTED, 1, axis=0)
BOTH = fr.Series(aware=AWARE, infected=INFECTED, nodes=NODES)
each_library = pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table], ids=lambda make: make.__module__
)


def columns(states, order=(0, 1, 2)):
    return {NODES[k]: states[:, k] for k in order}


@each_library
def test_columns_are_matched_by_label(make):
    aware, infected = make(columns(AWARE)), make(columns(INFECTED, (2, 0, 1)))
    assert fr.Series(aware=aware, infected=infected) == BOTH
    assert fr.read_series(aware=aware, infected=infected) == BOTH


@each_library
def test_time_and_run_columns_and_nulls(make):
    days = np.array([1, 0, 0, 1], "datetime64[D]")
    cells = {"a": [1, None, 0, 1], "b": [True, False, None, True], "c": ["no", "yes", "no", None]}
    series = fr.Series(infected=make({"Date": days, "run": list("xxyy"), **cells}))
    assert series.infected.tolist() == [[None, 0, 1], [1, 1, 0], [0, None, 0], [1, 1, None]]
    assert (series.time == np.array([0, 1, 0, 1], "datetime64[D]")).all()
    assert series.run.tolist() == list("xxyy")


@each_library
@pytest.mark.parametrize("time", [np.arange(40), np.arange(40).astype("M8[D]").astype("M8[ns]")])
def test_long_frames(make, time):
    step, node = np.divmod(np.random.default_rng(0).permutation(120), 3)
    cells = {"aware": AWARE[step, node], "infected": INFECTED[step, node]}
    frame = make({"time": time[step], "node": np.array(NODES)[node], **cells})
    expected = fr.Series(aware=AWARE, infected=INFECTED, nodes=NODES, time=time)
    assert fr.read_series(frame) == expected


@pytest.mark.parametrize("kind", ["Int64", "boolean", "Float32", "category", "int8[pyarrow]"])
def test_pandas_types_keep_their_missing_cells(kind):
    frame = pd.DataFrame({"a": [1, None, 0], "b": [0, 1, 1]}).astype(kind)
    before = frame.copy()
    assert fr.Series(aware=frame).aware.tolist() == [[1, 0], [None, 1], [0, 1]]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(40),
        pd.RangeIndex(40, name="time"),
        pd.RangeIndex(40, name="sample"),
        pd.date_range("2024-03-20", periods=40, tz="Europe/Berlin"),
        pd.date_range("2024-03-20", periods=40, freq="W", name="when"),
        pd.period_range("2020-01", periods=40, freq="M"),
        pd.timedelta_range(0, periods=40, freq="h"),
        pd.MultiIndex.from_product([["a"], range(40)], names=["run", "time"]),
    ],
)
def test_rows_dropped_from_a_pandas_frame_leave_a_gap(index):
    series = fr.Series(aware=pd.DataFrame(AWARE, index, NODES).drop(index[[5, 6]]))
    assert series.nodes == tuple(NODES)
    assert "36 transitions in 1 run, with 1 gap" in repr(series)


def test_frames_joined_end_to_end_need_their_runs():
    frame = pd.concat([pd.DataFrame(AWARE)] * 2)
    with pytest.raises(fr.InputError, match="duplicate time 0; if there are several runs"):
        fr.Series(aware=frame)
    assert "78 transitions in 2 runs" in repr(fr.Series(aware=frame, run=[0] * 40 + [1] * 40))
    assert "79 transitions" in repr(fr.Series(aware=frame, time=range(80)))


def test_nodes_pick_columns_or_rename_them():
    frame = pd.DataFrame(columns(AWARE, (1, 2, 0)))
    for aware in (frame, pd.DataFrame(AWARE), pl.DataFrame(AWARE)):
        assert fr.Series(aware=aware, infected=None, nodes=NODES) == fr.Series(AWARE, nodes=NODES)
    with pytest.raises(fr.InputError, match="'Bo' is in nodes, but not in aware"):
        fr.Series(aware=frame, nodes=["007", "NA", "Bo"])


def test_an_array_beside_a_frame_is_in_the_order_of_nodes():
    frame = pd.DataFrame(columns(AWARE, (1, 2, 0)))
    assert fr.Series(aware=frame, infected=INFECTED, nodes=NODES) == BOTH


def test_a_transposed_frame_is_recognised():
    frame = pd.DataFrame(AWARE, columns=NODES).T
    with pytest.warns(fr.DataWarning, match="looks transposed"):
        assert fr.Series(aware=frame) == fr.Series(aware=AWARE, nodes=NODES)
    assert fr.Series(aware=frame, node_by_time=True) == fr.Series(aware=AWARE, nodes=NODES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.rename(columns={"NA": "Bo"}), "'NA' is in aware, but not in infected"),
        (lambda f: f.rename(columns={"NA": "007"}), "duplicate node '007'"),
        (lambda f: f.assign(NA=2), r"infected, row 0, column 1 \('NA'\): 2 is not a state"),
        (lambda f: f.assign(time=range(1, 41)), "times differ"),
        (lambda f: f[::-1], "time goes back"),
        (lambda f: f[:0], "is empty"),
    ],
)
def test_frames_that_do_not_match_are_refused(change, message):
    aware = pd.DataFrame(columns(AWARE)).assign(time=range(40))
    with pytest.raises(fr.InputError, match=message):
        fr.Series(aware=aware, infected=change(pd.DataFrame(columns(INFECTED))))


def test_nulls_in_a_dictionary_column_are_unobserved():
    column = pa.chunked_array([pa.array(["I", None, "S"]).dictionary_encode()] * 2)
    assert fr.Series(infected=pa.table({"a": column})).infected.ravel().tolist() == [1, None, 0] * 2
    with pytest.raises(fr.InputError, match="the run is missing"):
        fr.Series(infected=np.eye(6, 2), run=column)


def test_xarray_keeps_its_labels_and_times():
    xarray = pytest.importorskip("xarray")
    cells, days = [[0, 3], [1, 0], [2, 2]], pd.date_range("2024-01-01", periods=3, freq="7D")
    coords = {"time": days, "place": ["a", "b"], "run": ("time", [4, 4, 5])}
    array = xarray.DataArray(cells, coords, ("time", "place"))
    expected = fr.Series(counts=cells, nodes=["a", "b"], time=days, run=[4, 4, 5])
    assert fr.Series(counts=array) == fr.Series(counts=array.T) == expected
    assert fr.read_series(array.to_dataset(name="cases"), counts=True) == expected
    assert fr.Series(counts=xarray.DataArray(cells)) == fr.Series(counts=cells)


def test_formulas_with_no_stored_value_draw_a_warning(tmp_path):
    pd.DataFrame({"a": [0, 1], "b": ["=1-A2", "=1-A3"]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.warns(fr.DataWarning) as caught:
        fr.read_series(tmp_path / "a.xlsx")
    assert "2 formulas with no stored value (B2, B3)" in str(caught[0].message)
