import csv
import datetime as dt
import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.io.series import check_series_output, writing
from fastrecon.io.stored import read_stored, write_stored
from fastrecon.kernels.bits import aligned_zeros, pack
from fastrecon.series import StateBits
from tests.io.series.sample import BOTH, INFECTED, NODES

AWKWARD = ["007", "NA", "0", "1", "A", "time", "run", "t", "id", "node", "date", "=1+1", "a,b", "#"]
TEXT_LABELS = st.sampled_from(AWKWARD) | st.text("aé1 ,;\"\n\t=@'#", min_size=1, max_size=5).filter(
    lambda label: label == label.strip()
)
LABELS = (
    TEXT_LABELS | st.integers() | st.dates() | st.tuples(st.integers(), st.text()) | st.binary()
)


@st.composite
def any_series(draw, labels):
    nodes = draw(st.lists(labels, min_size=1, max_size=5, unique=True))
    steps = draw(st.sampled_from([1, 2, 3, 64, 130]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    share = draw(st.sampled_from([0, 0.3]))
    bits = {}
    for name in draw(st.sampled_from([["aware"], ["infected"], ["aware", "infected"]])):
        active, missing = rng.random((2, steps, len(nodes))) < [[[0.5]], [[share]]]
        missing[0, 0] = False
        bits[name] = StateBits(pack(active & ~missing), pack(missing) if missing.any() else None)
    ticks = np.arange(steps) + np.arange(steps) // 5
    time = draw(
        st.sampled_from([ticks - 3, ticks / 4 + 0.1, ticks.astype("M8[D]"), ticks.astype("m8[h]")])
    )
    names = draw(st.sampled_from([[0, 0], [5, 2], ["=b", "a, c"]]))
    run = np.array(names)[np.arange(steps) // 100]
    return fr.Series.from_bits(bits, steps, nodes=nodes, time=time, run=run)


@pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
@pytest.mark.parametrize("name", ["a.npz", "a.csv", "a.tsv", "a.csv.gz", "a.tsv.bz2", "a.csv.xz"])
@given(data=st.data())
def test_round_trip(tmp_path_factory, name, data):
    series = data.draw(any_series(LABELS if name == "a.npz" else TEXT_LABELS))
    path = tmp_path_factory.getbasetemp() / name
    series.save(path)
    assert fr.read_series(path) == series


def test_pandas_reads_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "CELLS_AT_ONCE", 1)
    fr.Series(infected=INFECTED, nodes=NODES).save(tmp_path / "a.csv")
    frame = pd.read_csv(tmp_path / "a.csv", index_col="time")
    assert list(frame.columns) == NODES
    np.testing.assert_array_equal(frame, INFECTED)


def test_labels_do_not_become_formulas(tmp_path):
    fr.Series(infected=INFECTED, nodes=["=1+1", "+x", "@y", "-z"]).save(tmp_path / "a.csv")
    header = next(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert header == ["time", "'=1+1", "'+x", "'@y", "'-z"]


@pytest.mark.parametrize("nodes", [[1, "1"], ["a", " b"], ["a", ""], ["a", "aware"]])
def test_labels_that_a_table_would_lose_leave_the_old_file_alone(tmp_path, nodes):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(fr.InputError, match=r"save as \.npz"):
        fr.Series(infected=INFECTED[:, :2], nodes=nodes).save(path)
    assert path.read_text() == "old"


def test_the_step_is_stored_or_else_named(tmp_path):
    series = fr.Series(infected=INFECTED, nodes=NODES, time=np.arange(70) * 10, step=10)
    series.save(tmp_path / "a.npz")
    assert fr.read_series(tmp_path / "a.npz").step == 10
    with pytest.warns(fr.DataWarning, match="step='10'"):
        series.save(tmp_path / "a.csv")
    assert fr.read_series(tmp_path / "a.csv", step="10") == series


@pytest.mark.parametrize("name", ["a.xlsx", "a.npz.gz", "a", "absent/a.csv"])
def test_outputs_are_checked_beforehand(tmp_path, name):
    with pytest.raises(fr.InputError, match="cannot write"):
        check_series_output(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_large_file_is_mapped_and_can_be_saved_over(tmp_path):
    bits = aligned_zeros((1000, 2048))
    bits[:, 0] = 5
    series = fr.Series.from_bits({"aware": StateBits(bits)}, 2048 * 64)
    series.save(path := tmp_path / "a.npz")
    tracemalloc.start()
    opened = fr.read_series(path)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < bits.nbytes / 4
    opened[:10].save(path)
    assert pickle.loads(pickle.dumps(opened)) == series


def test_a_mapped_file_that_is_overwritten_in_place_is_noticed(tmp_path):
    series = fr.Series.from_bits({"aware": StateBits(aligned_zeros((1000, 256)))}, 256 * 64)
    series.save(path := tmp_path / "a.npz")
    os.utime(path, (0, 0))
    opened = fr.read_series(path)
    part = opened[:100]
    path.write_bytes(b"other contents")
    assert not part.aware.any()
    if os.name != "nt":  # Nothing is mapped there.
        with pytest.raises(fr.InputError, match=r"a\.npz was overwritten"):
            opened.with_noise(0.1)


def test_version_2_opens():
    series = fr.read_series(Path(__file__).with_name("series-v2.npz"))
    assert [(name, cells.tolist()) for name, cells in series.states.items()] == [
        ("rumour", [[1, 0], [None, 1], [1, 0]]),
        ("flu/A", [[0, 0], [0, 1], [1, 1]]),
    ]
    assert (series.nodes, series.time.tolist()) == (("Ann", 7), [1, 2, 4])


def test_version_1_opens():
    with pytest.warns(fr.DataWarning, match="1 cell is infected but unaware"):
        series = fr.read_series(Path(__file__).with_name("series-v1.npz"))
    assert series.nodes == ("Zoë", (7, "b"))
    assert series.aware.tolist() == [[1, 0], [None, 1], [1, 0]]
    assert series.infected.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert series.time.tolist() == [dt.date(2024, 1, day) for day in (1, 8, 1)]
    assert (series.run.tolist(), series.step) == (["a", "a", "b"], dt.timedelta(7))


@pytest.mark.parametrize(
    ("version", "change", "message"),
    [
        (4, {}, "newer fastrecon"),
        (1, {"nodes": ["a"]}, "damaged"),
        (1, {"step": "x"}, "damaged"),
        (1, {"aware": np.zeros((4, 1), np.uint64)}, "damaged"),
        (1, {"aware_missing": np.zeros((4, 8))}, "damaged"),
        (1, {"run": np.zeros(3)}, "damaged"),
        (1, {"time": np.array(3)}, "damaged"),
    ],
)
def test_a_file_that_disagrees_with_itself_is_refused(tmp_path, version, change, message):
    BOTH.save(path := tmp_path / "a.npz")
    _, header, arrays = read_stored(path, "series", 1)
    (header if change.keys() <= header.keys() else arrays).update(change)
    write_stored(path, "series", version, header, arrays)
    with pytest.raises(fr.InputError, match=message):
        fr.read_series(path)
