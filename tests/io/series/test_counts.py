from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastrecon as fr
from fastrecon.io.stored import read_stored, write_stored

pytestmark = pytest.mark.filterwarnings("error")

HERE = Path(__file__).parent
CASES = np.ma.masked_equal([[3, 0], [-1, 70_000], [0, 1], [2, 0]], -1)
MONTHS = ["2024-01-31", "2024-02-29", "2024-04-30", "2024-01-31"]
HOW = {"nodes": ["=a", "Zoë, 2"], "time": MONTHS, "run": list("xxxy")}
COUNTS = fr.Series(counts={"searches": CASES[::-1], "flu": CASES}, **HOW)
ALARMS = pd.DataFrame({"run": [4, 4, 4, 9], "node": [7, 7, 8, 8], "time": [5, 5, 10**10, 60]})


@pytest.mark.parametrize("name", ["a.npz", "a.csv", "a.tsv.xz"])
@pytest.mark.parametrize("series", [COUNTS, fr.Series(counts=CASES, **HOW)])
def test_round_trip(tmp_path, name, series):
    series.save(tmp_path / name)
    again = fr.read_series(tmp_path / name, counts=True)
    assert (again, again.ticks.tolist()) == (series, series.ticks.tolist())


def test_version_3_opens_whole():
    counts, events = (
        fr.read_series(HERE / f"series-v3-{kind}.npz") for kind in ("counts", "events")
    )
    assert (counts, counts.ticks.tolist()) == (COUNTS, [0, 1, 3, 0])
    assert (events, events.origin) == (fr.read_events(ALARMS, recurring=True), 5)


@pytest.mark.parametrize(
    "change",
    [
        {"count0_rows": np.array([0, 1, 2, 9])},
        {"count0_starts": np.array([0, 9, 4])},
        {"first_row": np.array([0, 2, 2, 4])},
        {"run_number": np.array([0, 0, 5])},
        {"origin": np.array(["soon"])},
        {"time": np.arange(3)},
    ],
)
def test_arrays_that_disagree_are_refused(tmp_path, change):
    _, header, arrays = read_stored(HERE / "series-v3-counts.npz", "series", 3)
    write_stored(tmp_path / "a.npz", "series", 3, header, arrays | change)
    with pytest.raises(fr.InputError, match="is damaged"):
        fr.read_series(tmp_path / "a.npz")
