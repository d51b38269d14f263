"""Recordings as people have them, other dynamics, and what is already known."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.cli import build_parser, inputs
from fastrecon.io.results import links_as_csv
from tests.cli.conftest import LABELS

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

MODEL = """
[masks]
spread = 0.2
decay = 0.3

[flu]
spread = 0.3
decay = 0.4
spread_if = {masks = 0.5}
"""


def write_csv(path, rows):
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture
def asked(monkeypatch, result):
    """What `reconstruct` was called with, in place of the work."""
    call = {}

    def reconstruct(series, **options):
        call.update(options, series=series)
        return result

    monkeypatch.setitem(vars(fr), "reconstruct", reconstruct)
    return call


@pytest.mark.parametrize(("flag", "sign"), [("--above 2", 1), ("--below -2", -1)])
def test_counts_in_named_columns(run, asked, flag, sign):
    counts = np.random.default_rng(0).integers(0, 6, (30, 3))
    rows = [[f"p{node}", step, sign * count] for (step, node), count in np.ndenumerate(counts)]
    write_csv("panel.csv", [["who", "round", "cases"], *rows])
    line = f"reconstruct panel.csv {flag} --columns node=who,time=round,infected=cases"
    outcome = run(f"{line} --period 5 --no-adapt")
    np.testing.assert_array_equal(asked["series"].infected, counts > 2)
    assert (asked["period"], asked["adapt"]) == (5, False)
    assert "panel.csv" in outcome.err.splitlines()[0] and "who" in outcome.err.splitlines()[0]
    assert run(f"{line} -q").err == ""


def test_events_with_a_step_and_an_end(run, asked):
    write_csv("e.csv", [["cascade", "node", "time"], ["x", "a", 0], ["x", "b", 4], ["y", "b", 2]])
    outcome = run("reconstruct --events e.csv --step 2 --start 0 --end 10")
    assert asked["series"] == fr.read_events("e.csv", step=2, start=0, end=10)
    assert asked["series"] != fr.read_events("e.csv") and "e.csv" in outcome.err


def test_the_only_notes_before_the_summary_say_how_each_file_was_read(run):
    lines = run("reconstruct series.npz").err.splitlines()
    lines = [line for line in lines if not line.startswith(("Compiling", "fastrecon: warning"))]
    assert lines[0].startswith("series.npz: ") and lines[1].startswith("Reconstructed")


def test_a_file_for_each_state(run, asked, series):
    np.save("a.npy", series.aware)
    np.save("b.npy", series.infected)
    run("reconstruct --state masks=a.npy --state flu=b.npy")
    assert asked["series"] == fr.Series(states={"masks": series.aware, "flu": series.infected})


def test_a_series_with_no_transition_is_refused_by_name(attempt):
    write_csv("once.csv", [["a", "b"], [0, 1]])
    status, _, err = attempt("reconstruct --infected once.csv --no-node-by-time")
    assert status == 2 and "once.csv has no transition" in err and len(err.splitlines()) == 1


def test_from_dynamics_in_a_file_to_a_forecast(run):
    Path("model.toml").write_text(MODEL)
    run("simulate --dynamics model.toml --nodes 20 --degrees 3,4 --steps 6e3 -o s.npz")
    outcome = run("reconstruct s.npz -o r.npz")
    result = fr.read_result("r.npz")
    assert result.network == fr.random_multiplex("er", 20, degrees={"masks": 3, "flu": 4})
    assert "masks multiplies the spread of flu by 0." in outcome.err
    run("simulate r.npz --steps 300 -o f.npz")
    forecast = fr.simulate(result, steps=300)
    assert fr.read_series("f.npz") == forecast
    run("simulate r.npz --rate flu_spread=0 --initial-state flu=3 --no-restart --steps 9 -o f.npz")
    assert np.unique(fr.read_series("f.npz").states["flu"].nonzero()[1]).tolist() == [3]


def test_built_in_dynamics_with_a_season_and_a_delay(run):
    outside = np.arange(60) % 10 / 50
    write_csv("season.csv", [["chance"], *outside[:, None]])
    run(
        "simulate net.edges --physical 2 --dynamics SIRS --infect .2 --rate wane=.3 "
        "--outside season.csv --delay 2-3 -o s.npz"
    )
    expected = fr.simulate(
        fr.read_duplex("net.edges", physical=2),
        dynamics=fr.Dynamics.sirs(infect=0.2, wane=0.3),
        steps=60,
        outside=outside[:, None],
        delay={2: 1, 3: 1},
    )
    assert fr.read_series("s.npz") == expected


def test_a_known_network_gives_rates_with_their_errors(run):
    outcome = run("reconstruct series.npz --network net.edges --report r.html")
    rows = [row for row in csv.DictReader(io.StringIO(outcome.out)) if row["rate"] == "recover"]
    assert len(rows) == len(LABELS)
    assert all(abs(float(row["value"]) - 0.8) < 5 * float(row["standard_error"]) for row in rows)
    assert "the network fits" in outcome.err and "Given networks" in Path("r.html").read_text(
        "utf-8"
    )


def test_known_pairs_are_kept_and_the_rest_is_found(run, result):
    source, target, _ = next(result.physical.links())
    absent = next(
        x for x in LABELS[5:] if not result.physical.to_networkx().has_edge("n0", x) and x != "n0"
    )
    write_csv("yes.csv", [["layer", "source", "target"], ["physical", "n0", absent]])
    write_csv("no.csv", [["layer", "source", "target"], ["physical", source, target]])
    outcome = run("reconstruct series.npz --linked yes.csv --unlinked no.csv -o r.npz -o -")
    found = fr.read_result("r.npz")
    graph = found.physical.to_networkx()
    assert graph.has_edge("n0", absent) and not graph.has_edge(source, target)
    assert graph.number_of_edges() >= 45 and outcome.out == links_as_csv(found)


def test_options_that_say_what_a_number_means(run, series):
    """Totals by age, with a node in two columns, codes, and no row where nothing was added."""
    totals, rows = series.infected[:600].cumsum(axis=0), ["week,land,part,age,n"]
    for step, node in zip(*series.infected[:600].nonzero(), strict=True):
        rows += [f"{step},{node // 5},{node % 5},all,{totals[step, node]}", f"{step},0,0,old,X"]
    Path("totals.csv").write_text("\n".join([*rows, "3,9,9,all,-999"]))
    how = "--columns node=land,node=part,state=n --cumulative --blank 0 --missing X,-999 --above 0"
    found = run(f"reconstruct totals.csv {how} --where age=all --where land!=9").out
    labels = [f"{node // 5}, {node % 5}" for node in range(20)]
    assert found == links_as_csv(
        fr.reconstruct(fr.Series(infected=series.infected[:600], nodes=labels))
    )


@pytest.mark.parametrize(
    "line", ["a.csv --counts", "a.csv --recurring", "--events a.csv --recurring"]
)
def test_counts_and_recurring_events_reach_the_library(folder, line):
    Path("a.csv").write_text(
        "time,node\n1,3\n2,3\n" if "recurring" in line else "time,a\n1,1\n2,1\n"
    )
    args = build_parser().parse_args(["reconstruct", *line.split()])
    assert inputs.series_files(args) == ["a.csv"]
    series = inputs.read_series(args)
    assert (series.counts["infected"].tolist(), series.recurring) == (
        [[1], [1]],
        "recurring" in line,
    )
