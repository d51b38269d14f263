"""Days, weeks and months, however they are spelt."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastrecon as fr
from tests.io.series.sample import text

pytestmark = pytest.mark.filterwarnings("error")

MONDAYS = pd.date_range("2019-11-04", periods=130, freq="7D")
MONTHS = pd.date_range("2019-11-01", periods=30, freq="MS")


def table(header, times):
    return text([[header, "a", "b"], *([time, str(k % 2), "1"] for k, time in enumerate(times))])


def events(times, **options):
    return fr.read_events(pd.DataFrame({"node": range(len(times)), "time": times}), **options)


@pytest.mark.parametrize(
    ("dates", "form"),
    [
        *((MONDAYS, form) for form in ("%G%V", "%G-%V", "%G-W%V", "%GW%V", "%G_%V", "%G week %V")),
        *((MONTHS, form) for form in ("%Y%m", "%Y-%m", "%Y/%m", "%YM%m", "%b %Y")),
        (pd.date_range("2019-12-20", periods=80), "%Y%m%d"),
    ],
)
def test_compact_spellings_are_dates(read, dates, form):
    times = dates.delete(70 % len(dates))
    series = read(table("period", times.strftime(form)))
    assert (series.time == times.to_numpy()).all()
    assert series.ticks.tolist() == np.delete(np.arange(len(dates)), 70 % len(dates)).tolist()
    assert events(dates.strftime(form)).steps == len(dates)


def test_serial_days_of_a_spreadsheet(read):
    contents = table("date", ["44221", "44222"])
    with pytest.warns(fr.DataWarning, match="date_format='excel'"):
        read(contents)
    assert read(contents, date_format="excel").time[0] == np.datetime64("2021-01-25")


@pytest.mark.parametrize("times", ["80.436|1,994.021", "80,436|1.994,021", "80,436|1 994,021"])
def test_three_decimals_after_grouped_digits(times):
    assert events(times.split("|"), step=1913.585).time.tolist() == pytest.approx(
        [80.436, 1994.021]
    )


def test_quarters_and_seasons(read):
    assert read(table("time", ["2019Q4", "2020Q1", "2020Q3"])).ticks.tolist() == [0, 1, 3]
    assert read(table("time", ["2018-19", "2019-20", "2021-22"])).ticks.tolist() == [0, 1, 3]


def test_the_name_tells_early_weeks_from_months(read):
    times = ["202002", "202003", "202004"]
    assert read(table("yearweek", times)).step == dt.timedelta(7)
    assert read(table("yearmonth", times)).time[0] == np.datetime64("2020-02-01")
    with pytest.raises(fr.InputError, match="'2020-13' is not a date"):
        read(table("time", ["2019-12", "2020-13", "2020-02"]))


@pytest.mark.parametrize("long_years", [(2015, 2020), (2014, 2020)], ids=["ISO", "MMWR"])
@pytest.mark.parametrize(
    ("header", "form", "columns"),
    [
        ("week", "{}{:02}", None),
        ("year,week", "{},{}", None),
        ("YEAR,WEEK", "{},{}", {"time": "WEEK"}),
        ("rok,tydzień", "{},{}", {"time": ["rok", "tydzień"]}),
    ],
)
def test_week_53_is_where_the_calendar_has_it(read, long_years, header, form, columns):
    weeks = [(y, w) for y in range(2013, 2022) for w in range(1, 53 + (y in long_years))]
    for kept in (range(len(weeks)), [k for k, (_, week) in enumerate(weeks) if week <= 20][:40]):
        series = read(table(header, [form.format(*weeks[k]) for k in kept]), columns=columns)
        assert series.ticks.tolist() == list(kept)


@pytest.mark.parametrize(
    ("header", "times", "ticks"),
    [
        ("year,week", "2020,52 2021,1 2021,2", [0, 2, 3]),
        ("year,week", "2021,30 2021,31 2022,30", [0, 1, 52]),
        ("year,month", "2020,5 2020,6 2021,1 2021,2", [0, 1, 8, 9]),
        ("year,day", "2020,365 2020,366 2021,1", [0, 1, 2]),
        ("year,quarter", "2020,3 2021,1 2021,2", [0, 2, 3]),
        ("week", "51 52 1 2", [0, 1, 2, 3]),
    ],
)
def test_parts_of_years(read, header, times, ticks):
    assert read(table(header, times.split())).ticks.tolist() == ticks


def test_a_repeated_week_is_named_as_it_is_written(read):
    with pytest.raises(fr.InputError, match=r"row 4.*duplicate time 2021, week 19"):
        read(table("year,week", ["2020,52", "2021,19", "2021,19"]))
    with pytest.raises(fr.InputError, match="duplicate time 202119"):
        read(table("week", ["202052", "202119", "202119"]))


def test_a_step_that_is_a_number_keeps_the_times_so(read):
    assert read(table("time", ["200001", "200002"]), step=1).time.tolist() == [200001, 200002]
    with pytest.warns(fr.DataWarning, match="looks like a date.*leave out step="):
        read(table("time", ["202051", "202052", "202101"]), step=1)


@pytest.mark.parametrize("form", ["%Y-%W", "%G-%V", "%Y-%V", "%Y %U"])
def test_a_pattern_of_weeks_needs_no_weekday(form):
    dates = pd.date_range("2021-03-01", periods=60, freq="7D")
    series = events(dates.strftime(form.replace("%Y-%V", "%G-%V")), date_format=form)
    assert (series.step, series.infected.sum(axis=1).tolist()) == (dt.timedelta(7), [*range(1, 61)])


@pytest.mark.parametrize("unit", ["MS", "ME", "BME", "QE"])
@pytest.mark.parametrize("recurring", [False, True])
def test_monthly_events_fall_in_their_months(unit, recurring):
    series = events(pd.date_range("2019-01-01", periods=40, freq=unit), recurring=recurring)
    cells = series.counts["infected"] if recurring else series.infected
    assert cells.argmax(axis=0).tolist() == series.ticks.tolist() == list(range(40))
    assert len(series.stretches) == 1


def test_a_step_of_a_month_is_a_calendar_month():
    days = ["2021-01-31", "2021-02-01", "2021-02-28", "2023-03-01", "2023-03-02"]
    series = events(days, step="1 month", recurring=True)
    assert series.counts["infected"].argmax(axis=0).tolist() == [0, 1, 1, 26, 26]
    assert series.time[26] == np.datetime64("2023-03-01")
    assert events(days, step="1 month").infected.argmax(axis=0).tolist() == [0, 0, 1, 25, 26]


@pytest.mark.parametrize("hour", ["00", "09"])
@pytest.mark.parametrize("convert", [lambda f: f, lambda f: f.astype(str), pl.DataFrame, pa.table])
@pytest.mark.parametrize("step", [None, "1 day"])
def test_days_are_those_on_the_local_clock(hour, convert, step):
    days = pd.date_range(f"2021-10-20 {hour}:00", periods=200, freq="D", tz="Europe/Rome")
    frame = convert(pd.DataFrame({"node": range(200), "time": days}))
    series = fr.read_events(frame, step=step, end=days[-1].isoformat())
    assert series.infected.argmax(axis=0).tolist() == series.ticks.tolist() == list(range(200))
