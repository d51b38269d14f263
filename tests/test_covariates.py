"""Positions and pair covariates, in every form that they may be given in."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial import distance_matrix

import fastrecon as fr
from fastrecon.covariates import Covariates, covariates_of

NODES = ("NA", "b", "c", "d")
XY = np.array([[0.5, 1], [2, 3.5], [4, 5], [6.5, 0]])
FRAME = pd.DataFrame({"node": NODES, "x": XY[:, 0], "y": XY[:, 1]})
FLOWS = np.array([[0, 2.5, 0, 0], [1, 0, 0, 0], [0, 0, 0, 4], [0, 0, 0, 0]])
ROWS = [("NA", "b", 2.5), ("b", "NA", 1.0), ("c", "d", 4.0)]


@pytest.fixture
def saved(tmp_path):
    def save(given):
        if not isinstance(given, str):
            return given
        (tmp_path / "table.csv").write_text(given, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "positions",
    [
        XY,
        XY.tolist(),
        dict(zip((*NODES[::-1], "other"), [*XY[::-1], (9, 9)], strict=True)),
        {node: {"y": y, "x": x} for node, (x, y) in zip(NODES, XY, strict=True)},
        FRAME[::-1],
        FRAME.set_index("node").rename_axis(None)[::-1],
        FRAME[["x", "y"]],
        pl.DataFrame({"y": XY[:, 1], "x": XY[:, 0], "place": NODES, "people": [7, 8, 9, 1]}),
        "node,x,y\nb,2,3.5\nNA,0.5,1\nc,4,5\nd,6.5,0\nd,6.5,0\nelse,?,far\n",
        "Orte\n\nOrt;Ost;Nord\nb;2;3,5\nNA;0,5;1\nc;4;5\nd;6,5;0\n",
        "B,2,3.5\nNA,0.5,1\nc,4,5\nd,6.5,0\n",
        "0.5,1\n2,3.5\n4,5\n6.5,0\n",
        FRAME.to_csv(),
    ],
)
def test_positions_in_any_form(positions, saved):
    found = covariates_of(saved(positions), None, NODES, False)
    assert found.positions.tolist() == XY.tolist() and not found.geographic


def test_numbered_nodes_go_by_label(saved):
    text = "1,2,3.5\n0,0.5,1\n3,6.5,0\n2,4,5\n"
    for positions in (saved(text), pd.DataFrame(XY), dict(enumerate(XY))):
        found = covariates_of(positions, None, (3, 2, 1, 0), False)
        assert found.positions.tolist() == XY[::-1].tolist()


def test_latitude_and_longitude_mean_great_circles(saved):
    text = "Name,Latitude (°),Lng\nNA,0,179\nb,0,-179\nc,90,5\nd,60,179\n"
    found = covariates_of(saved(text), None, NODES, False)
    assert found.geographic and found.positions[0].tolist() == [179, 0]
    degrees = found.distances(np.zeros(3, int), np.arange(1, 4)) / (6371 * np.pi / 180)
    assert degrees == pytest.approx([2, 90, 60])
    assert found.notable(np.array([0]), 1)[1].tolist() == [1]


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (FRAME[:3], "no position for 1 node of the series: 'd'"),
        (FRAME.replace(4.0, np.nan), "no position for 1 node of the series: 'c'"),
        (XY[:3], "3 rows and no labels of nodes, but the series has 4"),
        (pd.concat([FRAME, FRAME[:1].replace(0.5, 7.0)]), "'NA' has another position"),
        ({"NA": (1, 2), "b": (1, 2, 3)}, r"positions\['b'\] has 3 coordinates"),
        (np.ones((4, 2)), "all nodes are at the same place"),
        (7, "must be a dict by label"),
        ("node,x,y\nNA,1,2\nb,north,2\nc,1,1\nd,0,0\n", "row 3, column 2.*'north'"),
        ("node,lat,lon\nNA,1,2\nb,120,2\nc,1,1\nd,0,0\n", "'b' is at .* swapped"),
        ("node,lat,east\nNA,1,2\nb,2,2\nc,1,1\nd,0,0\n", "no column called longitude"),
    ],
)
def test_faulty_positions_are_named(positions, message, saved):
    with pytest.raises(fr.InputError, match=message):
        covariates_of(saved(positions), None, NODES, False)


@pytest.mark.parametrize(
    "flows",
    [
        FLOWS,
        FLOWS.tolist(),
        FLOWS + np.diag([np.nan] * 4),
        csr_array(FLOWS),
        ROWS,
        {(a, b): value for a, b, value in ROWS},
        nx.DiGraph([(a, b, {"weight": value}) for a, b, value in ROWS]),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS, columns=["origin", "destination", "people"])[::-1],
        pd.DataFrame(FLOWS, NODES, NODES).iloc[::-1, [1, 0, 3, 2]],
        pd.DataFrame(FLOWS),
        pd.DataFrame(FLOWS, NODES, NODES).to_csv(),
        pd.DataFrame(FLOWS, NODES, NODES).to_csv(index=False),
        pd.DataFrame(FLOWS).to_csv(index=False, header=False),
        "year,to,from,flow\n2020,b,NA,2.5\n2020,NA,b,1\n2020,d,c,4\n",
        "home;work;people\nNA;b;2,5\nb;NA;1\nc;d;4\n",
        "NA,b,2.5\nb,NA,1\nc,d,4\n",
    ],
)
def test_pairs_in_any_form(flows, saved):
    found = covariates_of(None, {"flow": saved(flows)}, NODES, True)
    assert found.values["flow"].toarray().T.tolist() == FLOWS.tolist()


def test_an_undirected_pair_gets_the_mean_of_the_values_given():
    found = covariates_of(None, {"flow": ROWS, "road": nx.Graph([("b", "c")])}, NODES, False)
    flow, road = (found.values[name].toarray() for name in ("flow", "road"))
    assert (flow[0, 1], flow[1, 0], flow[2, 3], flow[3, 2]) == (1.75, 1.75, 4, 4)
    assert road[1, 2] == road[2, 1] == 1 and road.sum() == 2


def test_values_that_span_orders_of_magnitude_count_by_their_logarithm():
    rows = [("NA", "b", 2), ("b", "c", 2), ("c", "d", 2000)]
    found = covariates_of(None, {"flow": rows}, NODES, True).values["flow"]
    assert found.data == pytest.approx(np.log([2, 2, 1001]))


def test_pairs_with_other_nodes_are_left_out_with_a_warning():
    with pytest.warns(fr.DataWarning, match="left out 1 pair .* 'e'"):
        found = covariates_of(None, {"flow": [*ROWS, ("b", "e", 3)]}, NODES, True)
    assert found.values["flow"].nnz == 3


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (np.ones((3, 4)), r"pairs\['flow'\] has the shape \(3, 4\), but the series has 4 nodes"),
        (np.where(FLOWS == 4, np.nan, FLOWS), r"\('c', 'd'\) has no finite value"),
        ([*ROWS, ("c", "d", 5)], r"\('c', 'd'\) has several values"),
        ([("x", "y", 1)], "names no two nodes of the series: 'x'"),
        (pd.DataFrame(FLOWS, NODES, NODES).iloc[:3, :3], "lacks these nodes of the series: 'd'"),
        (np.ones((4, 4)), "the same for all pairs"),
        ("source,target,a,b\nb,c,1,2\n", "call the one with the values 'flow'"),
        ("source,target,flow\nb,c,many\n", "row 2, column 3.*'many'"),
        (None, "shape"),
    ],
)
def test_faulty_pairs_are_named(flows, message, saved):
    with pytest.raises(fr.InputError, match=message):
        covariates_of(None, {"flow": saved(flows)}, NODES, False)


@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_notable_pairs_are_the_nearest_and_the_extreme_ones(seed, count):
    rng = np.random.default_rng(seed)
    points, values, targets = rng.random((12, 2)), rng.normal(size=(12, 12)), np.array([1, 7])
    np.fill_diagonal(values, 0)
    near = Covariates(points).notable(targets, count)
    extreme = Covariates(values={"v": csr_array(values)}).notable(targets, count)
    for target in targets:
        by_distance = np.argsort(distance_matrix(points, points)[target])[1:]
        by_value = [source for source in np.argsort(values[target]) if source != target]
        assert set(near[1][near[0] == target]) == set(by_distance[:count])
        assert set(extreme[1][extreme[0] == target]) == {*by_value[:count], *by_value[-count:]}
