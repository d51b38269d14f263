import datetime as dt
import logging
import math
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.kernels.bits import pack
from tests.io.series.sample import text, written
from tests.tables.test_tables import HABITS

pytestmark = pytest.mark.filterwarnings("error")

ADOPTIONS = [["x", "Ann", "3"], ["x", "Bo", "5"], ["y", "Bo", "1"], ["y", "Zoë 2", "2"]]
ADOPTED = fr.Series(
    infected=[[1, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1]],
    nodes=["Ann", "Bo", "Zoë 2"],
    time=[3, 4, 5, 1, 2],
    run=list("xxxyy"),
)
CSV = text([["cascade", "node", "time"], *ADOPTIONS])


@pytest.fixture
def read(tmp_path):
    return lambda contents, **options: fr.read_events(written(tmp_path, contents), **options)


@pytest.mark.parametrize("habit", HABITS)
def test_however_it_was_saved(read, habit):
    rows = [["cascade", "node", "time"], *ADOPTIONS]
    if habit == "capitals":
        assert read(CSV.replace("cascade,node,time", "Cascade,NODE,Time (days)")) == ADOPTED
    else:
        assert read(HABITS[habit](rows)) == ADOPTED


@pytest.mark.parametrize(
    "header", ["policy,state,year", "hashtag,user,t", "Kaskade,Person,Zeit", "cascade,kto,kiedy"]
)
def test_other_names(read, header):
    rows = [*ADOPTIONS, ["y", "Ann", "2"]]
    assert read(text([header.split(","), *rows])) == read(CSV + "y,Ann,2\n")


def test_columns_that_only_look_useful(read):
    rows = [*ADOPTIONS, ["y", "Ann", "2"]]
    numbered = [[str(k), *row] for k, row in enumerate(rows)]
    assert read(text([["id", "cascade", "name", "time"], *numbered])) == read(CSV + "y,Ann,2\n")
    log = "time,node,from,to\n0,a,S,I\n1,b,S,I\n2,a,I,S\n"
    assert read(log) == fr.Series(infected=[[1, 0], [1, 1], [0, 1]], nodes=["a", "b"])
    assert read("time,source,target\n0,,a\n1,a,b\n2,a,c\n").nodes == ("a", "b", "c")


def test_columns_by_name_or_number(read):
    names = {"cascade": "co", "node": "kto", "time": "kiedy"}
    assert read(text([list(names.values()), *ADOPTIONS]), columns=names) == ADOPTED
    for header in ([], [list(names.values())]):
        numbers = {"cascade": 1, "node": "2", "time": 3}
        assert read(text([*header, *ADOPTIONS]), columns=numbers) == ADOPTED


def test_frames_and_other_formats(tmp_path):
    frame = pd.DataFrame(ADOPTIONS, columns=["cascade", "node", "time"]).astype({"time": int})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    indexed = frame.set_index(["cascade", "node"])
    for source in (frame, indexed, pl.from_pandas(frame), *tmp_path.iterdir()):
        assert fr.read_events(source) == ADOPTED


@given(st.integers(0, 9999), st.sampled_from([0.25, 1, 3]), st.sampled_from([None, 40, 512]))
def test_a_log_agrees_with_replaying_it(seed, step, end):
    rng = np.random.default_rng(seed)
    starts = [(run, 0, node, "S") for run in (0, 1) for node in range(4)]
    later = zip(
        rng.integers(2, size=40),
        rng.integers(600, size=40) / 4,
        rng.integers(4, size=40),
        rng.choice(["S", "I", "R", ""], 40),
        strict=True,
    )
    log = [*starts, (0, 0, 0, "R"), (0, 1, 0, "S"), *later]
    frame = pd.DataFrame(log, columns=["run", "time", "node", "state"])
    series = fr.read_events(frame, step=step, end=end)

    expected, times = [], []
    for run in (0, 1):
        events = sorted((row for row in log if row[0] == run), key=lambda row: row[1])
        last = math.ceil(events[-1][1] / step) if end in (None, events[-1][1]) else end // step
        for time in np.arange(last + 1) * step:
            now = {node: state for _, when, node, state in events if when <= time}
            expected.append([now[node] for node in range(4)])
            times.append(time)
    letters = np.array(expected)
    assert series.time.tolist() == times
    for name, letter in (("infected", "I"), ("recovered", "R")):
        np.testing.assert_array_equal(series.bits[name].active, pack(letters == letter))
        np.testing.assert_array_equal(np.ma.getmaskarray(series.states[name]), letters == "")


def test_a_column_for_each_state(read):
    series = read("time,node,rumour,flu\n0,a,1,0\n0,b,0,0\n1,b,1,1\n2,a,0,1\n")
    assert series.states["rumour"].tolist() == [[1, 0], [1, 1], [0, 1]]
    assert series.states["flu"].tolist() == [[0, 0], [0, 1], [1, 1]]


def test_ndlib_numbers_its_states(read):
    log = "iteration,node,status\n0,a,1\n0,b,0\n1,b,1\n2,a,2\n3,b,2\n"
    assert read(log) == fr.Series(None, [*map(list, ["IS", "II", "RI", "RR"])], nodes=["a", "b"])
    with pytest.raises(fr.InputError, match="'2' is not a state"):
        read("iteration,node,status\n0,a,0\n1,a,2\n2,a,1\n")


def test_a_node_that_first_recovers_was_infected(read):
    with pytest.warns(fr.DataWarning, match="row 3: 1 node first seen turning inactive"):
        series = read("time,node,state\n0,a,I\n2,b,S\n")
    assert series.infected.tolist() == [[1, 1], [1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"end": "common"}, [3, 4, 5, 1, 2, 3, 4, 5]),
        ({"end": "4"}, [3, 4, 1, 2, 3, 4]),
        ({"end": 2}, [1, 2]),
        ({"start": 4}, [4, 5]),
        ({"end": {"y": 3}}, [3, 4, 5, 1, 2, 3]),
        ({"start": "common", "step": 2}, [1, 3, 5, 1, 3]),
        ({"start": {"x": 4}}, [4, 5, 1, 2]),
    ],
)
def test_starts_and_ends(read, options, times):
    series = read(CSV, **options)
    assert series.time.tolist() == times
    adopted = {(run, node): int(time) for run, node, time in ADOPTIONS}
    steps = zip(series.run, times, strict=True)
    expected = [[adopted.get((run, n), 99) <= time for n in series.nodes] for run, time in steps]
    assert series.infected.tolist() == expected


@pytest.mark.parametrize("form", ["{:.1f}", "{:.18e}"])
def test_ids_that_were_written_as_fractions(read, form):
    rows = [[form.format(node), "1"] for node in (12, 7)]
    assert read(text([["node", "time"], *rows])).nodes == ("7", "12")


def test_nodes_that_never_appear(read):
    series = read("time,node\n0,7\n1,3\n", nodes=[7, 5, 3])
    assert series == fr.Series(infected=[[1, 0, 0], [1, 0, 1]], nodes=[7, 5, 3])


@pytest.mark.parametrize(
    ("times", "options", "step", "steps"),
    [
        ("1990 1992 1996", {}, 1, 7),
        ('999.5 "1,000.0" "1,001.5"', {}, 0.5, 5),
        ("0.1 0.3 0.8", {}, 0.1, 8),
        ("2024-02-27 2024-02-28 2024-03-02", {}, dt.timedelta(1), 5),
        ("2024-01-01 2024-01-15 2024-01-22", {}, dt.timedelta(7), 4),
        ("2024-01-01 2024-01-02 2024-01-09", {"step": "7 days"}, dt.timedelta(7), 3),
        ("2023-11 2024-02 2024-03", {}, dt.timedelta(30.436875), 5),
        ("01/02/2024 02/02/2024 04/02/2024", {"date_format": "%d/%m/%Y"}, dt.timedelta(1), 4),
        (
            "2024-01-01T00:00:00 2024-01-01T03:14:15 2024-01-01T20:00:01",
            {},
            dt.timedelta(minutes=30),
            42,
        ),
        ("09:00 09:10 09:40", {}, dt.timedelta(minutes=10), 5),
        ("1700000000 1700000007 1700100000", {}, 2000, 51),
    ],
)
def test_kinds_of_time(read, times, options, step, steps):
    series = read(text([["node", "time"], *zip("abc", times.split(), strict=True)]), **options)
    assert (series.step, len(series)) == (step, steps)
    assert f"{steps - 1} transitions" in repr(series)
    assert series.infected[[0, -1]].tolist() == [[1, 0, 0], [1, 1, 1]]
    assert not series.infected[-2, 2]


def test_a_date_and_a_time_of_day(read):
    series = read("date,time,node\n2024-01-01,23:00,a\n2024-01-02,01:00,b\n", step="1 hour")
    assert series.infected.tolist() == [[1, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_a_step_in_real_time_is_a_fiftieth_of_a_spell(scale, caplog):
    time = np.random.default_rng(0).exponential(scale, 2000).cumsum()
    with caplog.at_level(logging.INFO, "fastrecon"):
        series = fr.read_events(pd.DataFrame({"time": time, "node": 0, "state": [1, 0] * 1000}))
    assert series.step == pytest.approx(scale / 50)
    assert f"steps of {scale / 50:g}" in caplog.text


def test_no_array_of_cells_is_made():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"node": range(4000), "time": rng.integers(20_000, size=4000)})
    tracemalloc.start()
    series = fr.read_events(frame, step=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * series.bits["infected"].active.nbytes


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("node,time,seen\na,1,1\nb,2,0\n", "'seen' could be a state"),
        ("cascade,node,time,seen\n1,a,1,1\n1,b,2,0\n", "'seen' could be a state"),
        ("node,week,day\na,1,1\nb,1,2\nc,2,2\n", "time was read from 'day', and not 'week'"),
        ("Gerücht,node,time\nx,a,1\ny,a,2\nx,b,3\n", "'Gerücht' was read as the cascade"),
        ("id,user,time\nx,a,1\ny,a,2\nx,b,3\n", "'id' was read as the cascade"),
        (CSV + "x,,4\n", "row 6, column 2.*left out 1 row in which the node has no label"),
        (CSV + "X,Cy,4\n", "different cascades"),
        (CSV + "NA,Cy,4\n", "row 6.*'NA' was read as a cascade"),
        ("node;time\na;1,994\nb;2,001\n", "'1,994' was read as a fraction"),
        ("node,time\nann,1\nAnn,2\n", "are they one"),
    ],
)
def test_doubts_draw_a_warning(read, contents, message):
    with pytest.warns(fr.DataWarning, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (CSV + "x,Bo,9\n", {}, "row 6: node 'Bo' adopts twice in cascade 'x', first in row 3"),
        (CSV + "x,Cy,soon\n", {}, r"row 6, column 3 \('time'\): the time 'soon'"),
        ("time,node,state\n0,a,I\n,a,S\n", {}, "row 3, column 1.*missing"),
        ("node,time\n,4\n", {}, "row 2, column 1.*no label"),
        (CSV + ",Cy,4\n", {}, "row 6, column 1.*run is missing"),
        (CSV, {"step": 1e-9}, r"row 3, column 3.*would not fit.*step= \(--step\)"),
        (CSV, {"step": 1e-300}, "would not fit"),
        (CSV, {"step": "1 day"}, "times are numbers"),
        (CSV, {"end": 0}, "every run would end before it starts"),
        (CSV, {"end": "2024-01-01"}, "end must be 'common' or a time like 5"),
        (CSV, {"end": {"z": 9}}, "'z', which is no cascade"),
        (CSV, {"nodes": ["Ann", "Bo"]}, "row 5, column 2.*'Zoë 2' is not in nodes"),
        (CSV, {"columns": {"node": "who"}}, "no column 'who'; it has 'cascade', 'node', 'time'"),
        (CSV, {"sheet": "a"}, "is for .xlsx"),
        ("cascade,node,time\n", {}, "no rows of events"),
        ("node,began,ended\na,2,5\nb,2,6\n", {}, "no column called time"),
        ("1,2,3\n1,3,4\n", {}, "no column called node or time.*columns="),
        ("time,node,state\n0,a,I\n1,a,E\n", {}, "row 3, column 3.*'E' is not a state"),
    ],
)
def test_bad_events_are_refused_with_the_place(read, contents, options, message):
    with pytest.raises(fr.InputError, match=message):
        read(contents, **options)


@pytest.mark.parametrize("never", ["NA", "", "Inf", "-9"])
def test_a_node_with_no_time_never_adopted(read, never):
    series = read(f"who,when\na,{never}\nb,3\nc,2\n", columns={"node": "who"}, missing=[-9])
    assert series.infected.tolist() == [[0, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize("seed", range(5))
def test_a_node_is_active_while_any_of_its_spells_lasts(seed):
    rng = np.random.default_rng(seed)
    run, node, onset = rng.integers([[2], [4], [40]], size=(3, 30))
    over = np.where(rng.random(30) < 0.1, np.nan, onset + rng.integers(1, 6, 30))
    frame = pd.DataFrame({"run": run, "node": node, "onset": onset, "over": over})
    series = fr.read_events(frame, columns={"end": "over"}, step=1, nodes=range(4))
    expected = [
        [((run == r) & (node == n) & (onset <= t) & ~(over <= t)).any() for n in range(4)]
        for r, t in zip(series.run, series.time, strict=True)
    ]
    assert series.infected.tolist() == expected


def test_the_ends_of_spells(read):
    spells = "id,onset,well\na,2024-01-30,2024-02-01\nb,2024-01-31,\nc,2024-01-31,2024-02-02\n"
    with pytest.warns(fr.DataWarning, match="columns={'end': 'well'}"):
        read(spells)
    series = read(spells, columns={"end": "well"})
    assert series.infected.T.tolist() == [[1, 1, 0, 0], [0, 1, 1, 1], [0, 1, 1, 0]]
    with pytest.raises(fr.InputError, match=r"columns={'end': 'recovered'}"):
        read(spells.replace("well", "recovered"))
    with pytest.raises(fr.InputError, match=r"row 5.*ends at 2024-01-01, before it starts"):
        read(spells + "d,2024-01-02,2024-01-01\n", columns={"end": "well"})


@pytest.mark.parametrize(
    "cascades",
    ["1,2.5,0,0\n3,1.5,1,0.5\n", "0;1,2.5,0,0\n1;3,1.5,1,0.5\n", "1,2.5;0,0\n3,1.5;1,.5"],
)
def test_snap_cascades(read, cascades):
    nodes = "0,Zoë\n1,Lee, Ann\n2,Cy\n3,Bo\n\n"
    listed = "cascade;node;time\n0;Lee, Ann;2.5\n0;Zoë;0\n1;Bo;1.5\n1;Lee, Ann;0.5\n"
    assert read(nodes + cascades) == read(listed, nodes=["Zoë", "Lee, Ann", "Cy", "Bo"])
    with pytest.raises(fr.InputError, match="row 6: '7' is not among the nodes"):
        read(nodes + "7,1,0,2\n")
