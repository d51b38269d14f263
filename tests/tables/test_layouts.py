"""Tables as survey packages and agent-based models write them, and `columns=`."""

import logging

import numpy as np
import pandas as pd
import pytest

import fastrecon as fr
from tests.io.series.sample import text

pytestmark = pytest.mark.filterwarnings("error")

STEPS, NODES = 12, ["11", "12", "13", "14", "15", "16", "17", "18", "19"]
INFECTED = np.random.default_rng(1).random((STEPS, len(NODES))) < 0.4
AWARE = INFECTED | np.roll(INFECTED, 1, axis=0)
TIME = range(1, STEPS + 1)
BOTH = fr.Series(AWARE, INFECTED, nodes=NODES, time=TIME)
ONE = fr.Series(None, INFECTED, nodes=NODES, time=TIME)
MONDAY = 19_723  # 2024-01-01, in days
CELLS = {
    "time": lambda t, n: t + 1,
    "node": lambda t, n: NODES[n],
    "aware": lambda t, n: int(AWARE[t, n]),
    "infected": lambda t, n: int(INFECTED[t, n]),
    "row": lambda t, n: t * len(NODES) + n,
    "sex": lambda t, n: n % 2,
    "house": lambda t, n: 50 + n // 3,
    "count": lambda t, n: INFECTED[t].sum() + 3,
    "weekly": lambda t, n: np.datetime64(7 * t + MONDAY, "D"),
    "interview": lambda t, n: np.datetime64(7 * t + n % 3 + MONDAY, "D"),
    "uneven": lambda t, n: np.datetime64(7 * (t + t // 5) + MONDAY, "D"),
    "enum": lambda t, n: "State.INFECTED" if INFECTED[t, n] else "State.SUSCEPTIBLE",
    "name": lambda t, n: f"p{NODES[n]}",
}


def long(header):
    """From a header such as "wave=time,id=node", which says what each column holds."""
    names, kinds = zip(*((name.split("=") * 2)[:2] for name in header.split(",")), strict=True)
    rows = ([str(CELLS[kind](t, n)) for kind in kinds] for t, n in np.ndindex(INFECTED.shape))
    return text([names, *rows])


def panel(first, *patterns, waves=TIME):
    names, kinds = zip(*(name.split("=") for name in first.split(",")), strict=True)
    states = list(zip(patterns, (AWARE, INFECTED)[-len(patterns) :], strict=True))
    rows = [[*names, *(pattern.format(t) for t in waves for pattern, _ in states)]]
    for n in range(len(NODES)):
        cells = (str(int(state[t - 1, n])) for t in waves for _, state in states)
        rows.append([*(str(CELLS[kind](0, n)) for kind in kinds), *cells])
    return text(rows)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Step=time,AgentID=node,State=enum", ONE),
        ("Step=time,Infected=count,AgentID=node,State=infected", ONE),
        ("id=row,person=node,wave=time,aware,infected", BOTH),
        ("time,node,date=weekly,aware,infected,female=sex,age=house", BOTH),
        ("time,node,date=interview,aware,infected", BOTH),
        ("Welle=time,Person=node,krank=infected,weiblich=sex", ONE),
        ("wave=time,osoba=node,aware,infected", BOTH),
        ("fala=time,id=node,aware,infected", BOTH),
    ],
)
def test_long_tables(read, header, expected):
    assert read(long(header)) == expected


def test_a_long_table_in_an_unknown_language(read):
    series = read(long("osoba=name,fala=time,chory=infected"))
    np.testing.assert_array_equal(series.infected, INFECTED)
    with pytest.raises(fr.InputError, match="columns="):
        read(long("osoba=node,fala=time,chory=infected"))


def test_a_long_table_of_any_states(read):
    expected = fr.Series(states={"rumour": AWARE, "flu": INFECTED}, nodes=NODES, time=TIME)
    assert read(long("time,node,rumour=aware,flu=infected,female=sex")) == expected
    assert read(long("time,node,a=aware,infected"), columns={"rumour": "a", "flu": 4}) == expected


@pytest.mark.parametrize(
    ("header", "message", "columns"),
    [
        ("person=node,wave=time,aware,infected,date=interview", "from 'wave'", {"time": "wave"}),
        ("id=house,person=node,time,aware,infected", "from 'person'", {"node": "person"}),
        ("time,node,aware,infected,masked=aware", "not used: 'masked'", {"ignore": "masked"}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, header, message, columns):
    with pytest.warns(fr.DataWarning, match=f"{message}.*--columns"):
        assert read(long(header)) == BOTH
    assert read(long(header), columns=columns) == BOTH


def test_uneven_dates_beside_even_waves(read):
    wide = [["date", "wave", *NODES]] + [
        [str(CELLS["uneven"](t, 0)), str(t + 1), *map(str, row)] for t, row in enumerate(INFECTED)
    ]
    for table in (long("date=uneven,wave=time,node,infected"), text(wide)):
        with pytest.warns(fr.DataWarning, match="have gaps.*time=wave"):
            read(table)
        assert read(table, columns={"time": "wave"}) == ONE


def test_a_wave_under_an_unknown_name_is_pointed_out(read):
    table = long("patient=node,visit=time,date=interview,aware,infected")
    with pytest.warns(fr.DataWarning, match="'visit' leaves fewer holes.*time=visit"):
        read(table)
    assert read(table, columns={"time": "visit"}) == BOTH


def test_columns_by_name_or_number(read):
    table = long("a=time,b=node,c=aware,d=infected")
    names = {"time": "a", "node": "B", "aware": "c", "infected": "d"}
    numbers = {"time": 1, "node": 2, "aware": 3, "infected": 4}
    assert read(table, columns=names) == read(table, columns=numbers) == BOTH
    assert read(table.partition("\n")[2], columns=numbers) == BOTH


def test_columns_of_a_wide_table(read):
    table = "try,when,total,step,b\nx,1,7,0,1\nx,2,8,1,1\ny,1,9,1,0\n"
    series = read(table, columns={"run": "try", "time": "when", "ignore": ["total"]})
    states = [[0, 1], [1, 1], [1, 0]]
    assert series == fr.Series(None, states, nodes=["step", "b"], time=[1, 2, 1], run=list("xxy"))
    assert read("run,a\n0,1\n1,1\n", columns={"run": None}).nodes == ("run", "a")
    frame = pd.DataFrame({"a": [0, 1]}, index=pd.Index([5, 4], name="when"))
    assert fr.read_series(frame, columns={"time": "when"}).infected.tolist() == [[1], [0]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("time=t", "must be a dict"),
        ({"time": "when"}, "no column 'when'; it has 'time', 'node', 'infected'"),
        ({"tim": "time"}, "no role 'tim': is it time"),
        ({"time": 4}, "no column 4"),
        ({"time": "node", "node": "node"}, "two roles"),
        ({"time": ["time"]}, "a name or a number"),
    ],
)
def test_bad_columns_are_named(read, columns, message):
    with pytest.raises(fr.InputError, match=message):
        read(long("time,node,infected"), columns=columns)


@pytest.mark.parametrize("options", [{}, {"node_by_time": True}])
@pytest.mark.parametrize(
    "patterns",
    ["aware{} infected{}", "Aware_w{} Infected_w{}", "w{}_aw w{}_inf", "aware.{} inf.{}"],
)
def test_panels(read, patterns, options):
    waves = sorted(TIME, key=str)
    assert read(panel("pid=node,age=house", *patterns.split(), waves=waves), **options) == BOTH


def test_a_panels_id_may_have_any_name(read):
    table = panel("hh=house,numer=node", "aware{}", "infected{}")
    assert read(table, node_by_time=True) == read(table, columns={"node": "numer"}) == BOTH
    with pytest.warns(fr.DataWarning, match="looks like a panel"):
        assert read(table) == BOTH
    assert read(panel("resp_id=node", "aware{}", "infected{}")) == BOTH
    with pytest.warns(fr.DataWarning, match="'numer' was read as the time.*node_by_time"):
        read(panel("numer=node", "wie{}", "chory{}"))
    assert read(panel("kto=name", "aware{}", "infected{}")).nodes[0] == "p11"


def test_a_panels_other_columns(read):
    for pattern in ("flu{}", "{}", "t{}"):
        with pytest.warns(fr.DataWarning, match="not used: 'female'.*ignore=female"):
            assert read(panel("id=node,female=sex", pattern), node_by_time=True) == ONE
    table = panel("id=node", "heard{}", "sick{}")
    assert list(read(table, node_by_time=True).states) == ["heard", "sick"]
    assert read(table, columns={"aware": "heard", "infected": "sick"}) == BOTH


def test_a_panel_with_no_id_is_in_doubt(read):
    table = "aware1,infected1,aware2,infected2\n1,0,1,1\n0,0,1,0\n1,1,0,0\n"
    with pytest.warns(fr.DataWarning, match="node_by_time=True"):
        assert len(read(table)) == 3
    assert read(table, node_by_time=True).infected.tolist() == [[0, 0, 1], [1, 0, 0]]


def test_a_wave_that_one_state_lacks_is_unobserved(read):
    series = read("id,inf1,aware2,inf2,aware3,inf3\na,0,1,1,1,0\nb,0,0,0,1,1\n")
    assert series.aware.tolist() == [[None, None], [1, 0], [1, 1]]


@pytest.mark.parametrize("times", ["0 1", "t0 t1", "2024-01-01 2024-01-02", "8:00 8:15"])
def test_numbered_nodes_are_no_panel(read, times):
    table = "time,infected1,infected2\n{},0,1\n{},1,1\n".format(*times.split())
    assert read(table).nodes == ("infected1", "infected2")


def test_netlogo(read):
    top = "BehaviorSpace results\nm.nlogo\nexp\nmin-pxcor,max-pxcor,min-pycor,max-pycor\n0,1,0,1\n"
    names = [f"[{state}?] of turtle {n}" for state in ("aware", "infected") for n in (0, 1)]
    header = ",".join(["[run number]", "density", "[step]", *names])
    series = read(f"{top}{header}\n2,1,0,true,false,true,false\n1,1,0,true,true,false,true\n")
    nodes, states = ["turtle 0", "turtle 1"], ([[1, 0], [1, 1]], [[1, 0], [0, 1]])
    assert series == fr.Series(*states, nodes=nodes, time=[0, 0], run=[2, 1])


@pytest.mark.parametrize(
    ("header", "clocks"),
    [
        ("date,time", ["12:00", "18:00", "00:00"]),
        ("Datum,Uhrzeit", ["12:00:00", "18:00:00", "0:00:00"]),
        ("Date,Time", ["12:00 PM", "6:00 PM", "12:00 AM"]),
        ("date,hour", ["12", "18", "0"]),
    ],
)
def test_a_date_and_a_time_of_day(read, header, clocks):
    when = list(map(",".join, zip(["2024-01-31", "2024-01-31", "2024-02-01"], clocks, strict=True)))
    time = np.datetime64("2024-01-31T12") + np.arange(3) * np.timedelta64(6, "h")
    expected = fr.Series(infected=[[0, 1], [1, 1], [1, 0]], nodes=["a", "b"], time=time)
    assert read(f"{header},a,b\n{when[0]},0,1\n{when[1]},1,1\n{when[2]},1,0\n") == expected
    rows = [f"{when[t]},{'ab'[n]},{expected.infected[t, n]}\n" for t, n in np.ndindex(3, 2)]
    assert read(f"{header},node,infected\n" + "".join(rows)) == expected


def test_a_long_table_of_one_numbered_node(read):
    series = read("Step,AgentID,State\n0,1,0\n1,1,1\n")
    assert (series.nodes, series.infected.tolist()) == (("1",), [[0], [1]])


def test_a_year_a_month_and_a_day(read):
    series = read("year,month,day,a\n2023,12,30,0\n2023,12,31,1\n2024,1,1,1\n")
    assert series.time.astype(str).tolist() == ["2023-12-30", "2023-12-31", "2024-01-01"]


def test_a_log_of_changes_is_not_taken_for_a_panel_with_holes(read):
    changed = np.argwhere(np.diff(INFECTED.astype(int), axis=0, prepend=2))
    rows = [[str(t), str(n), str(int(INFECTED[t, n]))] for t, n in changed]
    with pytest.warns(fr.DataWarning, match="only when it changes.*read_events"):
        read(text([["iteration", "node", "status"], *rows]))


def test_a_node_column_that_never_repeats(read):
    with pytest.warns(fr.DataWarning, match="no node in 'id' has two rows"):
        read(long("id=row,time,aware,infected"))
    with pytest.warns(fr.DataWarning, match="node was read from 'osoba'"):
        assert read(long("id=row,osoba=node,time,aware,infected")) == BOTH


def test_one_line_says_how_a_file_was_read(read, caplog):
    with caplog.at_level(logging.INFO, "fastrecon"):
        series = read(long("wave=time,person=node,aware,infected,age=house"))
    (line,) = caplog.messages
    assert line.startswith(f"{series.source}: a long table, 12 steps of 9 nodes; ")
    assert "time = 'wave', node = 'person'" in line
    assert line.endswith("not used: 'age'")
