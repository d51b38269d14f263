import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from tests.made_up import coin_flips, layer_of, nearly_right, result_of, with_everything
from tests.report.page import Page
from tests.scripts import ROOT

PAIR = [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"

    def written(result, **options):
        fr.plot.write_report(path, result, **options)
        return Page(path.read_text(encoding="utf-8"))

    return written


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("names", [["virtual", "physical"], ["virtual"], ["physical"]])
def test_every_kind_of_result_is_reported(report, method, directed, names):
    net = fr.random_duplex("er", 30, directed=directed)
    net = fr.Duplex(**{name: net.layers[name] for name in names}, directed=directed)
    result = nearly_right(net, method=method, lacking=4)
    page = report(result, series=coin_flips(net.nodes), truth=net)
    assert [svg["class"] for svg in page.tags["svg"]].count("network") == len(names)
    assert not re.search(r"\b(nan|inf|None)\b", page.html)
    for name, metrics in fr.evaluate(result, net).items():
        assert f"{result.layers[name].link_count} links" in page.text
        assert f"{name} {metrics.precision:.3f} {metrics.recall:.3f} {metrics.f1:.3f}" in page.text
        for source, target, score in result.layers[name].links():
            assert f" {source} {target} {score:.3f} " in page.text


@pytest.mark.parametrize("method", ["bayes", "meanfield"])
def test_a_real_result_is_reported(report, method):
    net = fr.random_duplex("er", 30)
    series = fr.simulate(net, fr.Rates(), steps=10_000)
    page = report(fr.reconstruct(series, method=method), series=series, truth=net)
    assert "Well supported" in page.text
    rates = "".join(page.texts["code"]).split()
    assert rates == ["inform", "forget", "infect", "infect_aware", "recover"]
    assert not re.search(r"\b(nan|inf|None)\b", page.html)


def test_unknown_is_not_reported_as_no_links(report):
    empty = np.zeros((3, 3))
    unknown = report(result_of(layer_of("physical", "abc", empty, status=["undetermined"] * 3)))
    assert "Too little data to tell" in unknown.text
    assert "b no usable data: never exposed" in unknown.text
    unlinked = report(result_of(layer_of("physical", "abc", empty)))
    assert "No links found" in unlinked.text
    assert "no usable data" not in unlinked.text
    assert "network" not in [svg["class"] for svg in unlinked.tags["svg"]]


def test_long_labels_that_differ_at_the_end_can_be_told_apart(report):
    labels = [f"participant_2024_wave_00{number}" for number in range(3)]
    page = report(result_of(layer_of("physical", labels, PAIR)))
    assert len({text for text in page.texts["text"] if "…" in text}) == 3


def test_what_was_read_is_counted(report):
    infected = np.array([[1, 0, np.nan], [1, 1, 0], [0, 0, 0], [0, 0, 0], [0, np.nan, 1]])
    series = fr.Series(infected=infected, time=[0, 1, 5, 0, 1], run=[0, 0, 0, 1, 1])
    result = result_of(layer_of("physical", range(3), PAIR), steps=5)
    page = report(result, series=series, sources="odd\udcff.csv")
    assert "5 in 2 runs, with 1 gap in time: 2 transitions" in page.text
    assert f"{4 / 13:.1%} of the observed cells; unobserved: 2 of 15 cells" in page.text
    assert "odd\\udcff.csv" in page.texts["bdi"]


@given(
    st.lists(
        st.sampled_from(["<b>", "</svg>", "<!--", "&amp;", '"', "{title}", " ", "ë"]),
        min_size=1,
        max_size=8,
    )
)
def test_labels_stay_text(report, pieces):
    def page_for(label):
        status = ["underdetermined", "ok", "ok"]
        layer = layer_of("physical", [label, "b", "c"], PAIR, status=status)
        return report(result_of(layer), sources=[label])

    label = "".join(pieces)
    page = page_for(label)
    assert label in page.texts["bdi"]
    assert page.tags == page_for("a").tags


def charts(page):
    return [svg["aria-label"] for svg in page.tags["svg"]]


def test_the_drive_the_delays_the_checks_and_the_couplings_are_shown(report):
    page = report(with_everything())
    assert charts(page).count("The outside drive") == charts(page).count("Delays") == 2
    for words in ("12.5% ± 1.0%", "52 steps", "too coarsely", "flu by 0.5", "0.250 ± 0.01"):
        assert words in page.text
    assert not re.search(r"\b(nan|inf|None)\b", page.html)


def test_a_steady_drive_and_a_lag_of_one_are_not_drawn(report):
    layer = layer_of("flu", "abc", PAIR, drive=np.full(200, 0.01), delays=np.array([0, 1.0, 0]))
    assert not {"The outside drive", "Delays"} & set(charts(report(result_of(layer))))


def test_nine_layers_with_any_names_stay_text(report):
    def page_for(names):
        result = with_everything(names)
        return report(result, truth=result.network)

    names = ["<b>x</b>", '"><i>', "</style>", "good", "false", "a b", "{title}", "&amp;", "<!--"]
    page, tame = page_for(names), page_for([f"state{number}" for number in range(9)])
    assert set(names) <= set(page.texts["bdi"])
    for tag in page.tags | tame.tags:
        assert [one.get("class") for one in page.tags[tag]] == [
            one.get("class") for one in tame.tags[tag]
        ]


@pytest.mark.parametrize(("nodes", "degree"), [(10_000, 6), (400, 200)])
def test_it_stays_small(report, nodes, degree):
    net = fr.random_duplex("er", nodes, degrees=degree)
    page = report(nearly_right(net, lacking=nodes // 2), truth=net)
    assert len(page.html) < 500_000
    assert f"300 of {nodes:,} nodes drawn" in page.text
    assert f"{nodes // 2:,} of {nodes:,} nodes" in page.text


def test_a_network_too_large_to_draw_has_its_degrees_charted(report):
    page = report(nearly_right(fr.Duplex(physical=nx.star_graph(400))))
    assert "Histogram of neighbours" in [svg["aria-label"] for svg in page.tags["svg"]]
    assert re.search(r"best connected are\s+0\s+with\s\d{3},", page.text)


def test_it_needs_no_matplotlib_and_the_plots_say_how_to_get_it(tmp_path):
    script = f"""
import sys
sys.modules["matplotlib"] = None
import fastrecon as fr
from tests.made_up import nearly_right
result = nearly_right(fr.random_duplex("er", 10))
fr.plot.write_report({str(tmp_path / "report.html")!r}, result)
fr.plot.networks(result)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (tmp_path / "report.html").exists()
    assert re.search(r"InputError: this needs matplotlib.*\[plot\]", done.stderr)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"series": coin_flips(range(4))}, "3 nodes and 200 steps, but this series has 4 and 200"),
        ({"series": np.zeros((200, 3))}, "a Series as series, not ndarray"),
        ({"truth": fr.random_duplex("er", 10)}, "3 nodes are not the network's 10"),
    ],
)
def test_bad_input_leaves_an_earlier_report_alone(tmp_path, options, cause):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(fr.InputError, match=cause):
        fr.plot.write_report(path, result_of(layer_of("physical", range(3), PAIR)), **options)
    assert path.read_text() == "earlier"
