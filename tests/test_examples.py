import csv
import gzip
import importlib
import json
import re

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.layout_engine import ConstrainedLayoutEngine

import fastrecon as fr
from bench import trouble
from tests.scripts import ROOT, run_script

EXAMPLES = ROOT / "examples"


def test_quick_start_recovers_both_layers(tmp_path):
    printed = run_script(EXAMPLES / "quick_start.py", folder=tmp_path).stdout
    scores = [float(score) for score in re.findall(r"F1 (\S+)", printed)]
    assert len(scores) == 2
    assert min(scores) > 0.9


def test_a_spreadsheet_becomes_graphml_and_a_report(tmp_path):
    run_script(EXAMPLES / "own_spreadsheet.py", folder=tmp_path)
    assert nx.read_graphml(tmp_path / "links.graphml").has_edge("Medici", "Albizzi")
    assert "states.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_italys_four_questions_are_answered_on_a_stand_in(tmp_path):
    case, strengths = trouble.weekly_counts(0, nodes=12, weeks=1200)
    days = np.datetime64("2020-02-24T18:00:00") + np.arange(1200).astype("m8[D]")
    with gzip.open(tmp_path / "provinces.csv.gz", "wt") as file:
        file.write("data,sigla_provincia,totale_casi\n")
        for day, totals in zip(days, case.series.counts["infected"].cumsum(axis=0), strict=True):
            file.writelines(f"{day},P{node},{total}\n" for node, total in enumerate(totals))
    places = "".join(f"P{node},{40 + node // 4},{9 + node % 4}\n" for node in range(12))
    (tmp_path / "positions.csv").write_text("node,lat,lon\n" + places)

    printed = run_script(EXAMPLES / "italy.py", tmp_path, folder=tmp_path).stdout
    one, other = map(int, re.search(r"P(\d+) and P(\d+): ", printed).groups())
    assert strengths[one, other] > 0
    assert re.search(r"P\d+ to P\d+: ", printed)
    model, *naive = map(float, re.findall(r": ([\d.]+) cases", printed))
    assert model < min(naive)
    assert re.search(r"distance: .*not shown", printed)
    assert "Who passed it on" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_sweep_improves_with_length(tmp_path):
    printed = run_script(EXAMPLES / "sweep.py", folder=tmp_path).stdout
    table = np.loadtxt(printed.splitlines()[1:])
    assert (table[-1] > table[0]).all()


def test_the_overview_is_drawn(tmp_path):
    run_script(EXAMPLES / "overview_picture.py", "picture.png", folder=tmp_path)
    assert imread(tmp_path / "picture.png").shape == imread(ROOT / "docs/img/overview.png").shape
    assert (tmp_path / "picture.png").stat().st_size < 100_000


@pytest.fixture
def paper(monkeypatch):
    """Imports a module of the paper's script."""
    monkeypatch.syspath_prepend(EXAMPLES / "paper")
    return importlib.import_module


def write_stand_in(path, layers, nodes):
    """A random multiplex in the format of the real files."""
    path.parent.mkdir(parents=True)
    with open(path, "w") as file:
        for layer in range(1, len(layers) + 1):
            graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.2, seed=layer)
            file.writelines(f"{layer} {u + 1} {v + 1} 1\n" for u, v in graph.edges)
    names = "".join(f"{number} {name}\n" for number, name in enumerate(layers, start=1))
    labels = path.with_name(path.name.replace("multiplex.edges", "layers.txt"))
    labels.write_text("layerID layerLabel\n" + names)


@pytest.mark.filterwarnings("ignore:the spreading died out")
def test_the_papers_experiments_on_a_tiny_setting(paper, tmp_path, capsys, monkeypatch):
    # Spacing the panels would take longer than all the rest.
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
    layers = ["lunch", "facebook", "coauthor", "leisure", "work"]
    write_stand_in(tmp_path / "data/Dataset/CS-Aarhus_multiplex.edges", layers, nodes=48)
    real = paper("run").load_real_networks(tmp_path / "data")
    tiny = paper("experiments").Effort(
        seeds=2,
        lengths=(1000,),
        degree_lengths=(1000,),
        degrees=(4, 6),
        noise_levels=(0.0, 0.2),
        nodes=20,
    )
    paper("run").reproduce(tiny, real, tmp_path)

    assert re.findall(r"Left out: ([^,]+)", capsys.readouterr().out) == ["C. elegans", "CKM"]
    curves = {"coupling", "degree", "noise", "heterogeneous"}
    drawn = {
        f"aarhus{split}-{kind}" for split in ("", "-lunch") for kind in ("scores", "threshold")
    }
    drawn |= {*curves, *(f"{name}-pooled" for name in curves)}
    assert {path.stem for path in tmp_path.glob("*.png")} == drawn
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"aarhus", "nodes", *curves}
    with open(tmp_path / "noise.csv") as file:
        rows = list(csv.DictReader(file))
    cases = {(row["noise"], row["seed"], row["method"], row["layer"]) for row in rows}
    assert len(rows) == len(cases) == 16

    claims = json.loads((tmp_path / "claims.json").read_text(encoding="utf-8"))
    assert {claim["holds"] for claim in claims} == {True, False, None}
    assert all(claim["holds"] is None for claim in claims if "CKM" in claim["claim"])


@pytest.mark.parametrize(
    ("losses", "hurts", "spared"),
    [((0.2, 0.21), True, False), ((0.01, 0.011), False, True), ((0.5, -0.1), False, False)],
    ids=["large", "negligible", "erratic"],
)
def test_claims_follow_the_meanfield_numbers(paper, losses, hurts, spared):
    measures = [
        prefix + name for prefix in ("", "pooled_") for name in paper("measurements").MEASURES
    ]
    rows = [
        {"experiment": "noise", "method": method, "layer": layer, "noise": noise, "seed": seed}
        | dict.fromkeys(measures, 0.8 - (loss if noise and method == "meanfield" else 0))
        for method in ("meanfield", "bayes")
        for layer in ("virtual", "physical")
        for noise in (0.0, 0.2)
        for seed, loss in enumerate(losses)
    ]
    table = paper("measurements").Table
    claims = paper("evidence").check_claims(paper("claims").CLAIMS, table(rows), table([]))
    verdicts = [claim["holds"] for claim in claims if claim["claim"].startswith("Noise")]
    assert verdicts == [hurts, spared]


def test_the_other_layers_effect_is_not_confused_with_the_layers_own(paper):
    """The two degrees go together, and the gap depends on the physical one alone."""
    shared, *own = np.random.default_rng(0).normal(size=(4, 500))
    virtual, physical = shared + 0.5 * own[0], shared + 0.5 * own[1]
    cells = zip(virtual, physical, 0.5 * own[2] - physical, strict=True)
    names = ("virtual_degree", "physical_degree", "gap")
    nodes = paper("measurements").Table([dict(zip(names, row, strict=True)) for row in cells])
    assert paper("gaps").fall_with_degree(nodes, "virtual") > 0.6
    assert paper("gaps").fall_with_other_degree(nodes, "virtual") > 0.6
    assert abs(paper("gaps").fall_with_other_degree(nodes, "physical")) < 0.15


def test_a_data_folder_without_the_networks_is_refused(paper, tmp_path):
    with pytest.raises(fr.InputError, match=r"CS-Aarhus_multiplex\.edges"):
        paper("run").load_real_networks(tmp_path)
    done = run_script(EXAMPLES / "paper/run.py", "--data", "nowhere", folder=tmp_path, status=2)
    assert "nowhere" in done.stderr
    assert not any(tmp_path.iterdir())
