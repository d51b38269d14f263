"""Each command does what the library does with the same options."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.cli import build_parser
from fastrecon.io.results import links_as_csv
from fastrecon.rates import RATE_NAMES
from tests.cli.conftest import LABELS
from tests.made_up import nearly_right, with_answers, with_everything

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


def assert_same_series(path, expected):
    found = fr.read_series(path)
    assert list(map(str, found.nodes)) == list(map(str, expected.nodes))
    for name in ("aware", "infected", "run"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_demo_prints_accuracy_and_time_and_leaves_files_to_go_on_with(run):
    shown = run("demo --out new/demo --nodes 30 --steps 6000").out
    assert "AUPR" in shown and "(bayes) in " in shown and "report.html" in shown
    assert "Against the true network" in Path("new/demo/report.html").read_text("utf-8")
    again = run("evaluate new/demo/demo-result.npz new/demo/demo-network.npz --json")
    for name, measures in json.loads(again.out).items():
        (row,) = (line for line in shown.splitlines() if line.startswith(name))
        assert measures["f1"] > 0.9 and row.endswith(f"{measures['f1']:.4f}")


def test_demo_as_json_keeps_the_users_files(run, series):
    outcome = run("demo --out . --nodes 20 --steps 500 --method meanfield --json")
    assert json.loads(outcome.out).keys() == {"virtual", "physical", "seconds"}
    assert fr.read_result("demo-result.npz").method == "meanfield"
    assert_same_series("series.npz", series)


@pytest.mark.parametrize(("series_file", "net_file"), [("s.npz", "n.mpx"), ("s.csv", "n.csv")])
def test_from_a_generated_network_to_its_score(run, series_file, net_file):
    run(f"simulate --model sw --nodes 24 --steps 6e3 -o {series_file} --save-network {net_file}")
    run(f"reconstruct {series_file} -o r.npz")
    scores = json.loads(run(f"evaluate r.npz {net_file} --json").out)
    assert scores["virtual"]["f1"] > 0.9 and scores["physical"]["f1"] > 0.99


def test_simulate_passes_on_every_option(run):
    outcome = run(
        "simulate --model er --nodes 30 --degrees 3,5 --directed --seed 7 --steps 400 --runs 4 "
        "--inform .1 --forget .2 --infect .6 --infect-aware .5 --recover .3 --outside .01 "
        "--noise .05 --initial .5 --threads 1 -o s.npz -o s.csv --save-network n.graphml"
    )
    net = fr.random_duplex("er", 30, degrees=(3, 5), directed=True, seed=7)
    rates = fr.Rates(inform=0.1, forget=0.2, infect=0.6, infect_aware=0.5, recover=0.3)
    clean = fr.simulate(net, rates, steps=400, seed=7, runs=4, outside=0.01, initial=0.5)
    assert outcome.out == "" and fr.read_duplex("n.graphml") == net
    for path in ("s.npz", "s.csv"):
        assert_same_series(path, clean.with_noise(0.05, seed=7))


def test_simulate_has_the_librarys_defaults_and_its_help_states_them(run):
    run("simulate --model ba --identical --steps 100 -o s.npz")
    assert_same_series("s.npz", fr.simulate(fr.random_duplex("ba", identical=True), steps=100))
    shown = " ".join(run("simulate --help").out.split())
    for name in set(RATE_NAMES) - {"infect_aware"}:
        stated = shown.split(f"--{name} P")[1].split("(default ")[1].split(")")[0]
        assert float(stated) == getattr(fr.Rates(), name)


def test_simulate_starts_from_named_nodes(run):
    run(
        "simulate net.edges --steps 5 -o s.npz --initial-infected 'Lee, Ann' "
        "--initial-infected 'Zoë, 007' --initial-aware n0"
    )
    first = fr.read_series("s.npz")
    assert np.flatnonzero(first.infected[0]).tolist() == [0, 2, 4]
    assert np.flatnonzero(first.aware[0]).tolist() == [0, 2, 4, 5]
    run("simulate --nodes 20 --steps 5 -o s.npz --initial-aware 3,4")
    first = fr.read_series("s.npz")
    assert first.aware[0, 3:5].all() and first.infected[0].sum() == 4


def test_a_restart_is_one_plain_warning_even_when_quiet(run):
    line = "simulate net.edges --infect 0.01 --steps 200 -o s.npz -q"
    (warning,) = run(line).err.splitlines()
    assert warning.startswith("fastrecon: warning: the spreading died out")
    assert run(f"{line} --no-restart").err == ""
    assert not fr.read_series("s.npz").infected[-1].any()


def test_layers_are_picked_and_merged(run, network):
    run("simulate net.edges --physical virtual,2 --steps 5 -o s.npz --save-network n.npz")
    merged = fr.Duplex(physical=network.virtual + network.physical, nodes=LABELS)
    assert fr.read_duplex("n.npz") == merged and fr.read_series("s.npz").aware is None


def test_reconstruct_prints_only_the_links(run, result):
    outcome = run("reconstruct series.npz")
    assert outcome.out == links_as_csv(result) and "physical layer: 50 links" in outcome.err
    header, *rows = csv.reader(io.StringIO(outcome.out))
    assert header == ["layer", "source", "target", "score"]
    assert {"Zoë", "007", "'=1+1", "Lee, Ann"} <= {label for row in rows for label in row[1:3]}
    assert run("reconstruct series.npz -q -o r.npz -o -")[1:] == (outcome.out, "")


def test_reconstruct_writes_several_outputs(run, result):
    outcome = run("reconstruct series.npz -o r.npz -o r.csv -o r.graphml --report r.html")
    assert outcome.out == "" and "series.npz" in Path("r.html").read_text("utf-8")
    assert links_as_csv(fr.read_result("r.npz")) == Path("r.csv").read_text("utf-8")
    assert (fr.read_duplex("r.graphml").physical != result.physical.adjacency).nnz == 0


def test_reconstruct_passes_on_every_option(run, series):
    line = (
        "reconstruct series.npz --method meanfield --directed --seed 3 --threads 1 --memory 1GB "
        "--checkpoint job --threshold 0.25"
    )
    run(f"{line} -o r.npz")
    found = fr.read_result("r.npz")
    expected = fr.reconstruct(series, method="meanfield", directed=True).physical.threshold(0.25)
    assert (found.method, found.directed, found.seed) == ("meanfield", True, 3)
    assert list(found.physical.links()) == list(expected.links())
    assert any(Path("job").iterdir()) and run(line).out == links_as_csv(found)


def test_a_file_per_layer_with_a_row_per_node(run, series, result):
    for name in ("aware", "infected"):
        with open(f"{name}.csv", "w", encoding="gb18030", newline="") as file:
            states = zip(LABELS, getattr(series, name).T.astype(int).tolist(), strict=True)
            rows = [[label, *row] for label, row in states]
            csv.writer(file).writerows([["node", *range(series.steps)], *rows])
    line = "reconstruct --aware aware.csv --infected infected.csv --node-by-time --encoding gb18030"
    assert run(line).out == links_as_csv(result)


def test_a_sheet_with_dates(run, series):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(series.infected[:200].astype(int)).add_prefix("n")
    frame.insert(0, "time", pandas.date_range("2024", periods=200, freq="7D").strftime("%d/%m/%Y"))
    with pandas.ExcelWriter("book.xlsx") as book:
        (frame * 0).to_excel(book, sheet_name="draft", index=False)
        frame.to_excel(book, sheet_name="flu", index=False)
    found = run(
        "reconstruct --infected book.xlsx --sheet flu --date-format %d/%m/%Y --step '7 days'"
    )
    alone = fr.Series(infected=series.infected[:200], nodes=list(frame.columns[1:]))
    assert found.out == links_as_csv(fr.reconstruct(alone))


def test_a_dask_scheduler_gives_the_same_links(run, result):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        outcome = run(f"reconstruct series.npz --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert outcome.out == links_as_csv(result)


def test_evaluate_as_json_and_as_a_report(run, result, network):
    outcome = run("evaluate result.npz net.edges --virtual 1 --physical 2 --json --report r.html")
    expected = {name: one.as_dict() for name, one in fr.evaluate(result, network).items()}
    assert json.loads(outcome.out) == expected
    assert "Against the true network" in Path("r.html").read_text("utf-8")


def test_an_undefined_measure_is_null(run):
    fr.Duplex(physical=np.zeros((20, 20)), nodes=LABELS).save("empty.npz")
    outcome = run("evaluate result.npz empty.npz --json")
    assert json.loads(outcome.out)["physical"]["recall"] is None
    assert "virtual layer is not scored" in outcome.err
    assert "n/a" in run("evaluate result.npz empty.npz").out


def test_an_edge_list_need_not_name_nodes_without_links(run, result):
    source, target, _ = next(result.physical.links())
    Path("few.csv").write_text(f'source,target\n"{source}","{target}"\n', "utf-8")
    outcome = run("evaluate result.npz few.csv --json")
    measures = json.loads(outcome.out)["physical"]
    assert (measures["recall"], measures["precision"]) == (1, 1 / result.physical.link_count)
    assert "18 of the" in outcome.err


def test_a_directed_result_against_a_file_that_states_no_direction(run):
    run("reconstruct series.npz --directed -o r.npz")
    assert "add --directed" in run("evaluate r.npz net.edges").err
    assert "warning" not in run("evaluate r.npz net.edges --no-directed").err


def test_a_saved_result_takes_a_new_threshold(run):
    result = nearly_right(fr.random_duplex(nodes=20))
    result.save("r.npz")
    strict = result.threshold(0.8)
    assert 0 < strict.physical.link_count < result.physical.link_count
    outcome = run("export r.npz --threshold 0.8 -o - -o s.npz --rates rates.csv --report r.html")
    assert outcome.out == links_as_csv(strict) == links_as_csv(fr.read_result("s.npz"))
    assert str(strict.physical.verdict).splitlines()[0] in outcome.err
    assert f"{strict.physical.link_count} links" in Path("r.html").read_text("utf-8")
    assert Path("rates.csv").read_text().splitlines()[1] == "infect,0,0.3,"
    result.network.save("all.npz")
    scores = json.loads(run("evaluate r.npz all.npz --threshold 0.8 --json").out)["physical"]
    assert scores["recall"] == strict.physical.link_count / result.physical.link_count


def test_layers_and_rates_of_any_names(run):
    result = with_everything(["=rumour", "a,b", "flu"], nodes=["=1+1", "b", "c", "d"])
    result.save("r.npz")
    result.network.save("n.npz")
    outcome = run("export r.npz --rates -")
    assert outcome.out.splitlines()[1] == "'=rumour_spread,'=1+1,0.25,0.03125"
    assert "held-out steps 12.5% better" in outcome.err and str(result.couplings[0]) in outcome.err
    assert list(json.loads(run("evaluate r.npz n.npz --json").out)) == list(result.layers)
    assert list(json.loads(run("evaluate r.npz n.npz --layer flu=1,2 --json").out)) == ["flu"]


def test_strengths_are_added_on_request(run):
    with_answers().save("r.npz")
    assert run("export r.npz").out.splitlines()[0] == "layer,source,target,score"
    outcome = run("export r.npz --strengths -o - -o links.csv -o links.edges")
    assert outcome.out.startswith("layer,source,target,score,strength,strength_error\n")
    assert outcome.out == Path("links.csv").read_text() and "warning" not in outcome.err
    with_everything().save("r.npz")
    assert "has no strengths" in run("export r.npz --strengths").err


@pytest.mark.parametrize("quiet", ["", "--quiet"])
def test_a_misfit_is_said_once(run, network, quiet):
    season = 0.3 * (np.arange(2000) % 50 < 10)
    fr.simulate(network, fr.Rates(infect=0.1), steps=2000, outside=season).save("season.npz")
    outcome = run(f"reconstruct season.npz --no-adapt -o r.npz {quiet}")
    layers = fr.read_result("r.npz").layers.values()
    misfits = {misfit for layer in layers for misfit in layer.checks.misfits}
    assert misfits and "warning: the model does not fit" in outcome.err
    assert [outcome.err.count(misfit.cause) for misfit in misfits] == [1] * len(misfits)


def test_attribution_is_written_with_the_other_outputs(run, attempt, monkeypatch, series):
    def attribute(result, given):
        assert given == series
        row = {"layer": "physical", "run": 0, "time": 7, "source": None, "target": "=1+1"}
        return {name: np.array([cell]) for name, cell in (row | {"probability": 1.0}).items()}

    monkeypatch.setattr(fr.Result, "attribute", attribute)
    run("reconstruct series.npz --attribution who.csv -o r.npz")
    assert Path("who.csv").read_text().splitlines()[1] == "physical,0,7,,'=1+1,1"
    assert "overwrite the input" in attempt("reconstruct series.npz --attribution series.npz").err


def test_a_result_from_counts_is_simulated(run, attempt):
    with_answers(family="Poisson").save("r.npz")
    notes = run("simulate r.npz --steps 50 -o f.npz").err
    assert "moved to lag 1" in notes and "Simulated 50 steps of 4 nodes (infected)" in notes
    assert "is for states" in attempt("simulate r.npz --infect 0.1 -o f.npz").err


def test_columns_may_have_commas_and_be_repeated():
    line = ["reconstruct", "--columns", "node=name, first,time=,ignore=a", "--columns", "ignore=b"]
    columns = build_parser().parse_args(line).columns
    assert columns == {"node": "name, first", "time": "", "ignore": ["a", "b"]}


def test_the_manual_has_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for one in commands for flag in one._option_string_actions} - {"-h"}
    assert {flag for flag in flags if f"`{flag}" not in manual} == set()
