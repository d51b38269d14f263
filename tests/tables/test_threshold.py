import numpy as np
import pandas as pd
import pytest

import fastrecon as fr
from tests.io.series.sample import text
from tests.tables.test_tables import HABITS

pytestmark = pytest.mark.filterwarnings("error")

NODES = ["007", "Zoë", "Zoë 2"]
VALUES = np.random.default_rng(0).integers(40, size=(30, 3)) / 4
VALUES[[3, 8], [1, 2]] = np.nan
CELLS = [[f"{value:g}".replace("nan", "NA") for value in row] for row in VALUES]
WIDE = [["time", *NODES], *([str(time), *row] for time, row in enumerate(CELLS))]
LONG = [["time", "node", "cases"], *([str(t), NODES[n], CELLS[t][n]] for t, n in np.ndindex(30, 3))]


def expected(active, nodes=NODES):
    return fr.Series(infected=np.ma.MaskedArray(active, np.isnan(VALUES)), nodes=nodes)


@pytest.mark.parametrize("habit", HABITS)
def test_however_it_was_saved(read, habit):
    for rows in (WIDE, LONG):
        assert read(HABITS[habit](rows), above=5) == expected(VALUES > 5)


@pytest.mark.parametrize(
    ("options", "active"),
    [
        ({"above": 0}, VALUES > 0),
        ({"below": "2.5"}, VALUES < 2.5),
        ({"above": "median"}, np.nanmedian(VALUES, axis=0) < VALUES),
        ({"below": "median"}, np.nanmedian(VALUES, axis=0) > VALUES),
    ],
)
def test_every_layout_gives_the_same(read, options, active, tmp_path):
    frame = pd.DataFrame(VALUES, columns=NODES)
    frame.to_excel(tmp_path / "a.xlsx")
    panel = [["id", *(f"cases_w{time}" for time in range(30))], *list(zip(*WIDE, strict=True))[1:]]
    for series in (
        read(text(WIDE), **options),
        read(text(WIDE, ";").replace(".", ","), **options),
        read(text(WIDE).replace("time", "czas"), **options),
        read(text([row[1:] for row in WIDE]), **options),
        read(text(LONG), **options),
        read(text(LONG).replace("time,node", "week,district"), **options),
        read(text(zip(*WIDE, strict=True)), node_by_time=True, **options),
        read(text(panel), **options),
        fr.read_series(frame, **options),
        fr.read_series(tmp_path / "a.xlsx", **options),
    ):
        assert series == expected(active)
    assert (
        fr.read_series(VALUES, **options) == read(text(CELLS), **options) == expected(active, None)
    )


@pytest.mark.parametrize("header", ["0,1,2", "1,2,3", "773869,767541,717447"])
def test_numbers_may_name_the_nodes(read, header):
    assert read(header + "\n" + text(CELLS), above=5) == expected(VALUES > 5, header.split(","))


@pytest.mark.parametrize(
    "cells",
    ["999|1,200", "999|1.200", "999|1 200", "999.5|1,200.5", "999,5|1.200,5", "1.200|1001.5"],
)
def test_grouped_digits(read, cells):
    low, high = cells.split("|")
    assert read(f"a;b\n{low};{high}\n", above=1000).infected.tolist() == [[0, 1]]


def test_weeks_that_start_again_each_year(read):
    table = "year,week,a,b\n2020,52,0,3\n2020,53,1,0\n2021,1,0,0\n2021,52,2,0\n2022,1,0,5\n"
    assert read(table, above=0).time.tolist() == [52, 53, 54, 105, 106]


def test_a_column_of_totals_draws_a_warning(read):
    with pytest.warns(fr.DataWarning, match="ignore=Total"):
        read("a,b,Total\n0,2,2\n1,0,1\n", above=0)


def test_a_threshold_that_splits_nothing_draws_a_warning(read):
    with pytest.warns(fr.DataWarning, match="no value is above 100"):
        read(text(WIDE), above=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "is not a state; for counts or measurements, pass above="),
        ({"above": 1, "below": 2}, "not both"),
        ({"above": "mean"}, "a number or 'median'"),
        ({"below": float("nan")}, "a number or 'median'"),
        ({"above": 0}, r"row 32, column 3 \('Zoë'\): '<5' is not a number"),
    ],
)
def test_bad_use_is_named(read, options, message):
    with pytest.raises(fr.InputError, match=message):
        read(text([*WIDE, ["30", "1", "<5", "2"]]), **options)
