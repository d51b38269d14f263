import csv
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import fastrecon as fr
from fastrecon.io.result_tables import write_attribution
from tests.made_up import with_answers


def rows_of(path, **dialect):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


@pytest.mark.parametrize(("directed", "strength"), [(True, 1 / 64), (False, 2 / 64)])
def test_strengths_reach_graphs_and_files(tmp_path, directed, strength):
    result, figures = with_answers(directed=directed), {"score": 1.0, "strength": strength}
    figures["strength_error"] = strength / 8
    graph = result.physical.to_networkx()
    assert graph["a"]["b"] == figures and graph.nodes["c"] == {"status": "ok", "caused": 20.0}

    result.save(tmp_path / "a.graphml")
    assert figures.items() <= nx.read_graphml(tmp_path / "a.graphml")["a"]["b"].items()
    result.save(tmp_path / "plain.csv")
    assert rows_of(tmp_path / "plain.csv")[0] == ["layer", "source", "target", "score"]
    result.save(tmp_path / "a.tsv", strengths=True)
    assert rows_of(tmp_path / "a.tsv", delimiter="\t")[:2] == [
        ["layer", "source", "target", *figures],
        ["physical", "a", "b", *map(str, figures.values())],
    ]


@pytest.mark.parametrize("suffix", [".csv", ".graphml", ".edges", ".mpx"])
def test_an_unknown_strength_is_left_out_and_its_link_is_kept(tmp_path, suffix):
    result, path = with_answers(directed=True), tmp_path / f"links{suffix}"
    strengths = result.physical.strengths.copy()
    strengths.data[0] = 0
    result = replace(result, layers={"physical": replace(result.physical, strengths=strengths)})
    assert result.physical.to_networkx()["a"]["b"] == {"score": 1.0}
    result.save(path, strengths=True)
    assert "nan" not in path.read_text()
    assert fr.read_duplex(path, directed=True) == result.network


def test_attribution_keeps_users_text_as_text(tmp_path):
    labels = ["=1+1", 'say "x",\r\nor;y', "北京"]
    columns = {
        "layer": np.array(["@flu"] * 3),
        "run": np.array([0, 0, 1]),
        "time": np.array(["2020-03-01", "2020-03-01T12", "2020-03-02"], "M8[us]"),
        "source": np.array([None, *labels[:2]], object),
        "target": np.array(labels, object),
        "probability": np.array([1, 0.25, 1 / 3]),
    }
    write_attribution(columns, tmp_path / "who.csv")
    assert rows_of(tmp_path / "who.csv") == [
        list(columns),
        ["'@flu", "0", "2020-03-01T00:00:00", "", "'=1+1", "1"],
        ["'@flu", "0", "2020-03-01T12:00:00", "'=1+1", labels[1], "0.25"],
        ["'@flu", "1", "2020-03-02T00:00:00", labels[1], "北京", "0.333333"],
    ]
    write_attribution({name: values[:0] for name, values in columns.items()}, tmp_path / "who.csv")
    assert rows_of(tmp_path / "who.csv") == [list(columns)]
