"""The functions that draw on Matplotlib axes."""

import io
from itertools import pairwise

import matplotlib as mpl
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import fastrecon as fr
from tests.made_up import coin_flips, layer_of, nearly_right, result_of, with_everything

# a–b is found, b–c is missed, and c–d is false.
TRUTH = fr.Duplex(physical=nx.Graph({"a": ["b"], "b": ["c"], "c": [], "d": []}))
SCORES = [[0, 0.9, 0, 0.1], [0.8, 0, 0, 0], [0, 0, 0, 0.6], [0, 0, 0.7, 0]]
LAYER = layer_of("physical", "abcd", SCORES)
SQUARE = {"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}

DRAWINGS = {
    "networks": lambda result, _, ax: fr.plot.networks(result.physical, ax=ax)[0],
    "scores": lambda result, _, ax: fr.plot.scores(result.physical, ax=ax),
    "histogram": lambda result, _, ax: fr.plot.score_histogram(
        result.physical, result.nodes[0], ax=ax
    ),
    "roc": lambda result, truth, ax: fr.plot.roc(result, truth, label=str(result.nodes[0]), ax=ax),
    "precision": lambda result, truth, ax: fr.plot.precision_recall(
        result, truth, label=str(result.nodes[0]), ax=ax
    ),
}


@pytest.fixture
def ax():
    return Figure().subplots()


def labelled(ax):
    return dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))


def as_svg(figure):
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(text, format="svg")
    return text.getvalue()


@pytest.mark.parametrize("name", DRAWINGS)
def test_dollar_signs_stay_as_typed(name, ax):
    label = r"$\oops_$"
    truth = fr.Duplex(physical=TRUTH.physical, nodes=[label, *"bcd"])
    assert DRAWINGS[name](nearly_right(truth), truth, ax) is ax
    assert label in as_svg(ax.figure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DRAWINGS)
@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_no_links_at_all(name, method, ax):
    empty = np.zeros((4, 4))
    layer = layer_of("physical", range(4), empty, method=method, status=["undetermined"] * 4)
    DRAWINGS[name](result_of(layer), fr.Duplex(physical=empty), ax)
    assert "physical" in as_svg(ax.figure)


def test_eight_layers_with_any_names(ax):
    plt.switch_backend("Agg")
    result = with_everything([r"$\oops_$", "_hidden", *"abcdef"])
    axes = fr.plot.networks(result)
    plt.close(axes[0].figure)
    assert len(axes) == 8 and r"$\oops_$: 4 links" in as_svg(axes[0].figure)
    curves = labelled(fr.plot.roc(result, result.network, ax=ax))
    assert len({curve.get_color() for curve in curves.values()}) == 8
    assert "_hidden" in as_svg(ax.figure)


def test_mistakes_are_drawn_between_the_right_nodes(ax):
    fr.plot.networks(LAYER, truth=TRUTH, positions=SQUARE, ax=ax)
    lines = labelled(ax)
    np.testing.assert_equal(ax.collections[0].get_segments(), [[(0, 0), (1, 0)]])
    np.testing.assert_equal(lines["missed link"].get_segments(), [[(1, 0), (1, 1)]])
    np.testing.assert_equal(lines["false link"].get_segments(), [[(1, 1), (0, 1)]])


def test_an_arrow_points_at_the_target(ax):
    net = fr.Duplex(physical=nx.DiGraph([("a", "b")]))
    fr.plot.networks(net, positions=SQUARE, ax=ax)
    _, *barbs = ax.collections[0].get_segments()
    assert [tip[0] > tail[0] for tip, tail in barbs] == [True, True]


def test_without_axes_both_layers_share_a_new_figure_and_their_positions():
    plt.switch_backend("Agg")
    left, right = fr.plot.networks(fr.random_duplex("sw", 50))
    plt.close(left.figure)
    assert left.figure is right.figure
    assert (left.get_title(), right.get_title()) == ("virtual: 100 links", "physical: 150 links")
    np.testing.assert_equal(*(side.collections[-1].get_offsets().data for side in (left, right)))


def test_the_layout_keeps_neighbours_close_and_strays_apart():
    graph = nx.disjoint_union(nx.cycle_graph(30), nx.empty_graph(5))
    points = np.array(list(fr.plot.layout(fr.Duplex(physical=graph)).values()))
    longest_link = max(np.linalg.norm(points[u] - points[v]) for u, v in graph.edges)
    assert 0.02 < pdist(points).min() <= longest_link < np.median(pdist(points)) / 3


def test_components_are_drawn_apart_and_only_linked_nodes_of_many_are_labelled(ax):
    parts = [nx.cycle_graph(9), nx.path_graph(4), nx.path_graph(2), nx.empty_graph(100)]
    graph = nx.disjoint_union_all(parts)
    places = fr.plot.layout(fr.Duplex(physical=graph))
    for part in nx.connected_components(graph):
        own = np.array([places[node] for node in part])
        others = np.array([places[node] for node in graph if node not in part])
        assert not ((others >= own.min(0)) & (others <= own.max(0))).all(axis=1).any()
    fr.plot.networks(fr.Duplex(physical=graph), ax=ax)
    assert [text.get_text() for text in ax.texts] == list(map(str, range(15)))


def test_a_large_network_is_drawn_as_one_neighbourhood():
    graph = nx.disjoint_union(nx.empty_graph(500), nx.grid_2d_graph(30, 30))
    shown = fr.plot.layout(fr.Duplex(physical=graph))
    assert len(shown) == 300
    assert nx.is_connected(graph.subgraph(shown))


def test_scores_stand_in_their_targets_column(ax):
    dots = labelled(fr.plot.scores(LAYER, truth=TRUTH, by="degree", ax=ax))
    # By true degree the columns are d, a, c, b. The missed link has no score, and lies at 0.
    ticks = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
    assert ticks == {"0": 0, "1": 1.5, "2": 3}
    true_links = sorted(dots["true link"].get_offsets().tolist())
    assert true_links == [[1, 0.8], [2, 0], [3, 0], [3, 0.9]]
    others = sorted(dots["no link"].get_offsets().tolist())
    assert others == [[0, 0], [0, 0.1], [0, 0.6], [1, 0], [2, 0], [2, 0.7], [3, 0]]
    assert [line[0, 1] for line in dots["threshold"].get_segments()] == [0.5] * 4


@pytest.mark.parametrize("by", ["node", "degree"])
@pytest.mark.parametrize("nodes", [30, 246])
def test_tick_labels_do_not_overlap(by, nodes):
    ax = Figure((4.5, 3)).subplots()
    fr.plot.scores(nearly_right(fr.random_duplex("ba", nodes)).physical, by=by, ax=ax)
    boxes = [tick.get_window_extent() for tick in ax.get_xticklabels()]
    assert len(boxes) > 4
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_one_huge_score_does_not_flatten_the_rest(ax):
    scores = np.array(SCORES)
    scores[0, 1] = 500
    fr.plot.scores(layer_of("physical", "abcd", scores, method="meanfield"), ax=ax)
    assert ax.get_ylim()[1] < 3


def test_the_histogram_holds_every_other_node(ax):
    fr.plot.score_histogram(LAYER, "d", ax=ax)
    others, links = ([bar for bar in bars if bar.get_height()] for bars in ax.containers)
    assert [bar.get_x() for bar in others] == pytest.approx([0, 0.1], abs=0.03)
    assert [bar.get_x() for bar in links] == pytest.approx([0.6], abs=0.03)
    assert labelled(ax)["threshold"].get_xdata()[0] == 0.5


def test_the_curves_areas_are_those_of_evaluate(ax):
    metrics = fr.evaluate(result_of(LAYER), TRUTH)["physical"]
    fr.plot.roc(LAYER, TRUTH, ax=ax)
    fr.plot.precision_recall(LAYER, TRUTH, label="again", ax=ax)
    curves = labelled(ax)
    assert list(curves) == [
        f"physical (AUROC {metrics.auroc:.3f})",
        f"physical, again (AUPR {metrics.aupr:.3f})",
    ]
    assert len({curve.get_color() for curve in curves.values()}) == 2


def test_prevalence_is_the_share_of_nodes(ax):
    series = coin_flips(range(10))
    curves = labelled(fr.plot.prevalence(series, ax=ax))
    np.testing.assert_allclose(curves["aware"].get_ydata(), series.aware.mean(axis=1))
    np.testing.assert_allclose(curves["infected"].get_ydata(), series.infected.mean(axis=1))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda ax: fr.plot.scores(result_of(LAYER), ax=ax), "one layer of a result"),
        (lambda ax: fr.plot.scores(LAYER, by="size", ax=ax), "not 'size'"),
        (lambda ax: fr.plot.scores(LAYER, ax=[ax]), "one Matplotlib Axes"),
        (lambda ax: fr.plot.score_histogram(LAYER, 0, ax=ax), "no node is labelled 0"),
        (lambda ax: fr.plot.networks(fr.random_duplex(), ax=ax), "one Axes for each layer"),
        (lambda ax: fr.plot.networks(None, ax=ax), "not NoneType"),
        (lambda ax: fr.plot.networks(LAYER, truth=nx.Graph(), ax=ax), "a Duplex as truth"),
        (lambda ax: fr.plot.networks(LAYER, positions={0: (0, 0)}, ax=ax), "none of the nodes"),
        (lambda ax: fr.plot.networks(LAYER, positions={"a": 1}, ax=ax), "position of 'a'"),
        (lambda ax: fr.plot.roc(LAYER, fr.Duplex(TRUTH.physical), ax=ax), "no physical layer"),
    ],
)
def test_bad_input_is_named(draw, cause, ax):
    with pytest.raises(fr.InputError, match=cause):
        draw(ax)
