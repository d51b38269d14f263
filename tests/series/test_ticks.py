import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.kernels.bits import unpack

KEPT = np.delete(np.arange(400), [3, *range(50, 290)])
TIMES = {
    "whole": np.arange(400) + 1990,
    "real": np.arange(400) * 0.1 + 7,
    **{
        unit: pd.date_range("1990-01-01", periods=400, freq=unit)
        for unit in ("D", "W", "28D", "MS", "ME", "BME", "QS", "WOM-1MON")
    },
    "years": np.arange(400).astype("M8[Y]"),
    "mid-month": pd.date_range("1990-01-01", periods=400, freq="MS") + pd.Timedelta(days=14),
    "zoned hours": pd.date_range("2024-03-20", periods=400, freq="h", tz="Europe/Rome"),
    "zoned days": pd.date_range("2024-01-01 08:00", periods=400, freq="D", tz="Europe/Rome"),
}


def timed(time, **options):
    return fr.Series(infected=np.eye(len(time), 2), time=time, **options)


@pytest.mark.parametrize("kind", TIMES)
def test_every_kind_of_time_has_the_ticks_of_row_numbers(kind):
    series = timed(TIMES[kind][KEPT])
    assert series.ticks.tolist() == KEPT.tolist()
    assert series.stretches.first_row.tolist() == [0, 3, 49, len(KEPT)]
    assert series.stretches.first_tick.tolist() == [0, 4, 290]
    assert series.origin == series.time[0]
    assert timed(TIMES[kind][333:]).ticks_after(series.origin) == 333
    for rows in (slice(20, 70), slice(5, None, 3)):
        part = pickle.loads(pickle.dumps(series[rows]))
        assert (part.ticks.tolist(), part.origin) == (KEPT[rows].tolist(), series.origin)


@given(st.lists(st.tuples(st.integers(1, 25), st.integers(0, 4)), min_size=1), st.booleans())
def test_ticks_differ_by_one_just_at_transitions(rows, is_real):
    gaps, breaks = np.transpose(rows)
    time, run = np.cumsum(gaps) + 0.5 * is_real, 9 - np.cumsum(breaks == 0)
    series = fr.Series.from_bits(
        timed(range(len(time))).bits, len(time), time=time, run=run, step=7
    )
    is_within = np.diff(run) == 0
    expected = (gaps[1:] == 7) & is_within
    assert unpack(series.transitions, len(time)).tolist() == [*expected, False]
    assert ((np.diff(series.ticks) == 1) & is_within).tolist() == expected.tolist()
    assert (np.diff(series.ticks)[is_within] >= 0).all()
    assert series.run.tolist() == run.tolist()
    assert series.stretches.run.tolist() == (run[0] - run[series.stretches.first_row[:-1]]).tolist()


def test_an_origin_of_another_kind_is_refused():
    with pytest.raises(fr.InputError, match="must be a time like 1990"):
        timed(TIMES["whole"]).ticks_after("2024-01-01")
