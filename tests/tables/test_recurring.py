import datetime as dt
import logging
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.tables import gathering
from tests.io.series.sample import text, written
from tests.tables.test_tables import HABITS

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
DAY, PLACE = RNG.integers(30, size=200), RNG.integers(3, size=200)
PLACES = ["007", "NA", "Zoë 2"]
DAYS = np.datetime64("2021-01-04") + np.arange(30)
LINE_LIST = [["id", "onset", "district"]]
LINE_LIST += [[str(k), str(DAYS[DAY[k]]), PLACES[PLACE[k]]] for k in range(200)]


@pytest.fixture
def read(tmp_path):
    return lambda contents, **how: fr.read_events(
        written(tmp_path, contents), recurring=True, **how
    )


def listed(times, nodes=0, **options):
    return fr.read_events(pd.DataFrame({"node": nodes, "time": times}), recurring=True, **options)


@pytest.mark.parametrize("habit", HABITS)
def test_a_line_list_however_it_was_saved(read, habit):
    series = read(HABITS[habit](LINE_LIST))
    expected = np.bincount(3 * DAY + PLACE).reshape(30, 3)
    assert series.counts["infected"].tolist() == expected.tolist()
    assert (series.nodes, series.time.tolist()) == (tuple(PLACES), DAYS.tolist())
    assert series.recurring


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 60)), min_size=1),
    st.sampled_from([1, 0.1, 1e-3]),
    st.integers(1, 7),
    st.sampled_from([0, -5, 1_700_000_000]),
)
def test_events_are_binned_as_a_loop_bins_them(events, unit, width, offset):
    frame = pd.DataFrame(events, columns=["run", "node", "time"])
    ticks = (frame.time - frame.time.min()) // width
    expected, runs = [], []
    for run, own in ticks.groupby(frame.run):
        for tick in range(own.min(), own.max() + 1):
            expected.append(
                [((own == tick) & (frame.node[own.index] == n)).sum() for n in range(3)]
            )
            runs.append((run, tick))
    frame["time"] = offset + frame.time * unit
    series = fr.read_events(frame, recurring=True, step=width * unit, nodes=range(3))
    assert series.counts["infected"].tolist() == expected
    assert list(zip(series.run, series.ticks, strict=True)) == runs


@pytest.mark.parametrize(
    ("times", "step", "stated"),
    [
        ([3, 5, 90_001], 1, "1"),
        (np.arange(30) * 20, 20, "20"),
        (["2021-01-04", "2021-01-06", "2021-01-12"], dt.timedelta(1), "1 day"),
        (pd.date_range("2021-01-04", periods=30, freq="7D"), dt.timedelta(7), "7 days"),
        (["2021-01-04 10:00:03", "2021-09-04 11:00:07"], dt.timedelta(seconds=1), "1 second"),
        (np.arange(50) * 1.234567891, 0.002, "0.002"),
        (np.arange(50) * 2.5 + np.arange(50) ** 0.5 / 9, 0.005, "0.005"),
        (np.arange(50) ** 2 * 0.25, 0.25, "0.25"),
    ],
)
def test_the_step_comes_from_the_data_and_is_stated(times, step, stated, caplog):
    with caplog.at_level(logging.INFO, "fastrecon"):
        assert listed(times).step == step
    assert f"steps of {stated};" in caplog.text


def test_starts_and_ends():
    times = ["2021-01-04 10:00", "2021-01-04 23:59", "2021-01-06 00:00", "2021-01-09 12:00"]
    assert listed(times, step="1 day").counts["infected"].ravel().tolist() == [2, 0, 1, 0, 0, 1]
    series = listed(times, step="1 day", start="2021-01-02", end="2021-01-07")
    assert series.counts["infected"].ravel().tolist() == [0, 0, 2, 0, 1, 0]
    frame = pd.DataFrame({"run": list("aabb"), "node": 0, "time": [1, 2, 4, 6]})
    for options, time in (
        ({"start": "common"}, [1, 2, 1, 2, 3, 4, 5, 6]),
        ({"end": {"a": 3}}, [1, 2, 3, 4, 5, 6]),
        ({"start": 3}, [3, 4, 5, 6]),
    ):
        assert fr.read_events(frame, recurring=True, **options).time.tolist() == time


@pytest.mark.parametrize("name", ["a.npz", "a.csv", "a.tsv.gz"])
def test_a_trillion_steps_are_read_and_saved(tmp_path, name):
    frame = pd.DataFrame(
        {"run": ["x", "x", "=y", "=y", "=y"], "node": ["a", "b, c", "a", "a", "a"]}
    )
    series = fr.read_events(frame.assign(time=[0, 10**12, 7, 7, 10**11]), recurring=True)
    assert series.steps == 11 * 10**11 - 5
    series.save(tmp_path / name)
    path = tmp_path / name
    again = fr.read_series(path) if name == "a.npz" else fr.read_events(path, recurring=True)
    assert again == series == pickle.loads(pickle.dumps(series))


def test_a_list_cannot_hold_silence(tmp_path):
    with pytest.warns(fr.DataWarning, match="silence at the ends.*nodes that have no event"):
        frame = pd.DataFrame({"node": 0, "time": [1, 2]})
        fr.read_events(frame, recurring=True, end=9, nodes=[0, 1]).save(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda k: f"{k / 1000:.3f}",
        lambda k: f"{k / 8:.3f}".replace(".", ","),
        lambda k: str(np.datetime64("2021-01-01T00:00:00") + k),
        lambda k: str(np.datetime64("2021-01-01T00:00:00") + k) + "Z",
        lambda k: str(np.datetime64("2021-01-01T00:00:00") + k) + "+01:00",
    ],
)
def test_times_kept_in_arrays_read_as_any_others(read, monkeypatch, spell):
    rows = [[str(k % 3), "NA" if k == 14 else spell(k)] for k in range(0, 7000, 7)]
    contents = text([["node", "time"], *rows], ";")
    with pytest.warns(fr.DataWarning, match="row 4.*left out 1 event with no time"):
        expected = read(contents)
        monkeypatch.setattr(gathering, "_MOST_OBJECTS", 10)
        assert read(contents) == expected


def test_a_line_list_read_as_anything_else_points_to_recurring(tmp_path):
    path = written(tmp_path, text([row[1:] for row in LINE_LIST]))
    with pytest.raises(fr.InputError, match="recurring=True"):
        fr.read_events(path)
    sexes = ["sex", *map(str, np.random.default_rng(1).integers(2, size=200))]
    path = written(tmp_path, text([[*r[1:], s] for r, s in zip(LINE_LIST, sexes, strict=True)]))
    with pytest.warns(fr.DataWarning, match="'sex' was read as the state.*recurring=True"):
        fr.read_events(path)
    assert fr.read_events(path, recurring=True).counts["infected"].sum() == 200
    women = fr.read_events(path, recurring=True, where={"sex": 1})
    assert women.counts["infected"].sum() == sexes.count("1")


def test_unused_runs_and_amounts_draw_a_warning(read):
    rows = [[str(k // 20), str(k % 3), str(k % 20)] for k in range(60)]
    with pytest.warns(fr.DataWarning, match="columns={'run': 'device'}"):
        read(text([["device", "node", "time"], *rows]))
    with pytest.warns(fr.DataWarning, match="no node in 'id' has two events"):
        read(text([row[:2] for row in LINE_LIST]))
    with pytest.warns(fr.DataWarning, match="'cases' counts them.*counts=True, blank=0"):
        read(text([["cases", "node", "time"], *rows]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 1e-20}, "longer step="),
        ({"end": 0}, "every run would end before it starts"),
        ({"columns": {"state": "x"}}, "no 'state'.*counts=True"),
    ],
)
def test_bad_use_is_named(read, options, message):
    with pytest.raises(fr.InputError, match=message):
        read("node,time,x\na,1,0\na,5,0\n", **options)
