"""The options that say what a number means, and the doubts that name them."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.tables.messages import quietly
from tests.io.series.sample import text
from tests.tables.test_tables import HABITS

pytestmark = pytest.mark.filterwarnings("error")

NODES = ["GA", "ID", "NA", "T"]
CASES = np.random.default_rng(0).poisson(1.2, (40, 4))
CASES[0], CASES[7:9], CASES[-1] = [1, 0, 2, 1], 0, [1, 2, 0, 3]
DAYS = (np.datetime64("2021-12-20") + np.arange(40)).astype(str).tolist()
COUNTED = fr.Series(counts=CASES, nodes=NODES, time=DAYS)


def wide(cells, nodes=NODES):
    return [["date", *nodes], *([day, *map(str, r)] for day, r in zip(DAYS, cells, strict=True))]


def long(cells, nodes=NODES):
    rows = ([DAYS[t], nodes[n], str(cells[t, n])] for t, n in np.ndindex(cells.shape))
    return [["date", "region", "cases"], *rows]


def by_node(cells, nodes=NODES):
    return [["region", *DAYS], *map(list, list(zip(*wide(cells, nodes), strict=True))[1:])]


LAYOUTS = pytest.mark.parametrize(
    ("layout", "how"), [(wide, {}), (long, {}), (by_node, {"node_by_time": True})]
)


def advice(message, option):
    """The first value that a message offers for an option."""
    value = re.search(rf"{option}=(\{{.*?\}}|\[.*?\]|\w+)[ ,]", str(message))[1]
    return {option: eval(value) if "lambda" in value else ast.literal_eval(value)}


def doubted(read, contents, option, **options):
    """The series that following the warning's advice gives."""
    with pytest.warns(fr.DataWarning) as caught:
        read(contents, **options)
    (warning,) = caught
    return read(contents, **options, **advice(warning.message, option))


def refused(read, contents, option, **options):
    with pytest.raises(fr.InputError) as caught:
        read(contents, **options)
    return read(contents, **options, **advice(caught.value, option))


@pytest.mark.parametrize("habit", HABITS)
def test_counts_however_they_were_saved(read, habit):
    for layout in (wide, long):
        assert read(HABITS[habit](layout(CASES)), counts=True) == COUNTED


@LAYOUTS
def test_counts_with_no_option_are_refused_with_advice(read, layout, how):
    assert refused(read, text(layout(CASES)), "counts", **how) == COUNTED


@LAYOUTS
def test_running_totals(read, layout, how):
    totals = text(layout(CASES.cumsum(axis=0)))
    assert doubted(read, totals, "cumulative", counts=True, **how) == COUNTED
    assert read(totals, cumulative=True, above=1, **how).infected.tolist() == (CASES > 1).tolist()
    kept = read(totals, cumulative=False, counts=True, **how)
    assert kept.counts["infected"].tolist() == CASES.cumsum(axis=0).tolist()


@given(st.lists(st.tuples(st.integers(-1, 9), st.integers(0, 5)), min_size=1), st.booleans())
def test_increases_agree_with_a_loop(rows, is_reversed):
    totals, kinds = np.transpose(rows)
    run, time = np.cumsum(kinds == 0), np.cumsum(1 + (kinds == 1))
    expected = []
    for row, total in enumerate(totals):
        is_first = not row or kinds[row] == 0
        before = 0 if is_first else -1 if kinds[row] == 1 else totals[row - 1]
        expected.append([total - before if 0 <= before <= total else None])
    frame = pd.DataFrame({"run": run, "time": time, "a": totals})
    frame = frame.sort_values(["run", "time"], ascending=[True, not is_reversed])
    with quietly():
        series = fr.read_series(frame, counts=True, cumulative=True, missing=[-1])
    assert series.counts["infected"].tolist() == expected


@LAYOUTS
def test_blanks_that_mean_zero(read, layout, how):
    rows = layout(np.where(CASES, CASES.astype(str), ""))
    assert doubted(read, text(rows), "blank", counts=True, **how) == COUNTED
    kept = read(text(rows), above=1, missing=[""], **how)
    assert kept.infected.mask.tolist() == (CASES == 0).tolist()


def test_absent_rows_that_mean_zero(read):
    listed = [row for row in long(CASES) if row[2] != "0"]
    assert doubted(read, text(listed), "blank", counts=True) == COUNTED
    assert read(text(listed), below=1, blank=0).infected.tolist() == (CASES < 1).tolist()
    assert (
        read(text([r for r in wide(CASES) if set(r[1:]) != {"0"}]), counts=True, blank=0) == COUNTED
    )
    states = [[*row[:2], "I"] if row[2].isdigit() else [*row[:2], "state"] for row in listed]
    assert read(text(states), blank=0).infected.tolist() == (CASES > 0).tolist()
    totals = [
        row for row, new in zip(long(CASES.cumsum(0)), long(CASES), strict=True) if new[2] != "0"
    ]
    assert read(text(totals), counts=True, cumulative=True, blank=0) == COUNTED


def test_a_blank_is_not_na(read):
    assert read("a,b\n,NA\nI,S\n", blank=0).infected.tolist() == [[0, None], [1, 0]]
    frame = pd.DataFrame({"a": [np.nan, 3], "b": [-9, 0]})
    series = fr.read_series(frame, counts=True, blank=0, missing=-9)
    assert series.counts["infected"].tolist() == [[0, None], [3, 0]]


@LAYOUTS
@pytest.mark.parametrize("code", ["X", "-999", "<5", "-"])
def test_codes_for_no_observation(read, layout, how, code):
    is_gap = np.random.default_rng(1).random(CASES.shape) < 0.1
    contents = text(layout(np.where(is_gap, code, CASES.astype(str))))
    series = refused(read, contents, "missing", counts=True, **how)
    assert series.counts["infected"].tolist() == np.ma.MaskedArray(CASES, is_gap).tolist()


def test_a_code_among_measurements(read):
    series = doubted(read, "a,b\n55.5,-999\n-999.0,31\n", "missing", below=40)
    assert series.infected.tolist() == [[0, None], [None, 1]]
    assert read("a,b\n1,x\n0,9\n", missing=["X", 9]).infected.tolist() == [[1, None], [0, None]]


def test_a_bound_is_read_where_the_threshold_decides_it(read):
    contents = "a,b\n<1,27\n>90,0\n≤5,6\n"
    assert read(contents, above=5).infected.tolist() == [[0, 1], [1, 0], [0, 1]]
    for level in ({"above": 0}, {"above": 95}, {"below": 5}):
        with pytest.raises(fr.InputError, match="but a bound"):
            read(contents, **level)


@LAYOUTS
def test_a_node_that_is_the_sum_of_the_others(read, layout, how):
    contents = text(layout(np.column_stack([CASES, CASES.sum(axis=1)]), [*NODES, "World"]))
    option = "columns" if layout is wide else "where"
    assert doubted(read, contents, option, counts=True, **how) == COUNTED


@pytest.mark.parametrize(
    "name", ["ID", "Name", "T", "Index", "Wave", "Notes", "Run", "Hour", "Day"]
)
@pytest.mark.parametrize("place", [0, 2])
def test_a_node_keeps_its_column_whatever_it_is_called(read, name, place):
    nodes = ["a", "b", "c"]
    nodes.insert(place + (name in ("Hour", "Day") and not place), name)
    for cells, how in ((CASES, {}), (CASES.cumsum(axis=0), {"cumulative": True})):
        series = read(text(wide(cells, nodes)), counts=True, **how)
        assert series == fr.Series(counts=CASES, nodes=nodes, time=DAYS)


def test_nodes_may_have_the_names_of_a_long_table(read):
    nodes = ["Value", "ID", "a", "b"]
    assert read(text(wide(CASES, nodes)), counts=True).nodes == tuple(nodes)


def test_a_few_weeks_under_any_name_are_no_node(read):
    assert read("KW,a\n202052,3\n202053,0\n202101,1\n", counts=True).nodes == ("a",)
    with pytest.warns(fr.DataWarning, match="looks transposed"):
        assert read(text(by_node(CASES)), counts=True) == COUNTED


def test_a_guess_at_an_index_can_be_overruled(read):
    contents = "week,a,ID\n1,0,1\n2,3,2\n3,1,3\n"
    assert read(contents, counts=True).nodes == ("a",)
    assert read(contents, counts=True, columns={"node": None}).nodes == ("a", "ID")


def test_strata(read):
    head, *rows = long(CASES)
    strata = [["kind", "age", *head]]
    for row in rows:
        strata += [["clinic", "0-14", *row[:2], "7"], ["clinic", "all", *row]]
    for columns in (None, {"node": "region"}):
        assert refused(read, text(strata), "where", counts=True, columns=columns) == COUNTED
    both = refused(read, text(strata), "columns", counts=True)
    assert both.nodes[:2] == ("GA, 0-14", "GA, all")
    frame = pd.DataFrame(strata[1:], columns=strata[0])
    some = fr.read_series(frame, counts=True, where={"age": "ALL", "region": ["GA", "T"]})
    assert some.counts["infected"].tolist() == CASES[:, ::3].tolist()
    with pytest.raises(fr.InputError, match="keeps no row; the column has '0-14', 'all'"):
        read(text(strata), counts=True, where={"age": "total"})


def test_strata_of_a_wide_table(read):
    head, *rows = wide(CASES)
    strata = [[*head, "sex"], *([*row, sex] for row in rows for sex in "12")]
    assert read(text(strata), counts=True, where={"sex": 2}) == COUNTED
    frame = pd.DataFrame(CASES, pd.to_datetime(DAYS), NODES).assign(kept=np.arange(40) >= 5)
    series = fr.read_series(frame, counts=True, where={"kept": True})
    assert series == COUNTED[5:]


def test_a_node_named_by_several_columns(read):
    labels = [["", "Norland"], ["", "Ostria"], ["East", "Pavonia"], ["West", "Pavonia"]]
    rows = [["Province", "Country", "Lat", *DAYS]]
    rows += [[*label, f"1{k}.5", *map(str, CASES[:, k])] for k, label in enumerate(labels)]
    series = refused(read, text(rows), "columns", counts=True)
    nodes = ["Norland", "Ostria", "East, Pavonia", "West, Pavonia"]
    assert series == fr.Series(counts=CASES, nodes=nodes, time=DAYS)
    with pytest.warns(fr.DataWarning, match="not used: 'Lat'"):
        assert read(text([row[1:] for row in rows[:4]]), counts=True).steps == 40


@pytest.mark.parametrize(("layout", "how"), [(long, {}), (by_node, {"node_by_time": True})])
def test_rows_that_name_no_node_are_left_out(read, layout, how):
    contents = text(layout(np.column_stack([CASES, CASES[:, :2]]), [*NODES, "", ""]))
    with pytest.warns(fr.DataWarning, match=f"left out {80 if layout is long else 2} rows"):
        assert read(contents, counts=True, **how) == COUNTED


def test_several_quantities(read, tmp_path):
    expected = fr.Series(counts={"searches": CASES[::-1], "flu": CASES}, nodes=NODES, time=DAYS)
    rows = [[*a, b[2]] for a, b in zip(long(CASES[::-1]), long(CASES), strict=True)]
    rows[0][2:] = expected.counts
    assert read(text(rows), counts=True, columns={"node": "region"}) == expected
    files = {name: tmp_path / f"{name}.csv" for name in expected.counts}
    for name, path in files.items():
        path.write_text(text(wide(expected.counts[name])))
    assert fr.read_series(states=files, counts=True) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": True}, r"row 3, column 2 \('b'\): '2.5' is not a whole number.*above="),
        ({"counts": True, "above": 1}, "not both"),
        ({"counts": "yes"}, "True, False or None"),
        ({"cumulative": True}, "counts=True"),
        ({"blank": 1}, "blank must be 0"),
        ({"blank": 0, "missing": [""]}, "but missing="),
        ({"missing": [[1]]}, "texts and numbers"),
        ({"where": "a"}, "must be a dict"),
        ({"where": {"c": 1}}, "no column 'c'"),
    ],
)
def test_bad_use_is_named(read, options, message):
    with pytest.raises(fr.InputError, match=message):
        read("a,b\n1,3\n0,2.5\n", **options)
