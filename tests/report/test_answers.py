"""The report on strengths, causes, positions, counts and recurring events."""

from dataclasses import replace

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.drawing.activity import typical_activity
from fastrecon.drawing.placement import MOST_NODES_ON_A_MAP, map_nodes
from fastrecon.series.building import counts_series
from fastrecon.series.counts import SparseCounts
from tests.made_up import with_answers
from tests.report.page import Page


@pytest.fixture
def report(tmp_path):
    def write(result, **options):
        fr.plot.write_report(tmp_path / "report.html", result, **options)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return write


def section(page, name):
    return Page(page.html.partition(f'<section id="{name}">')[2].partition("</section>")[0])


def events(lengths, count=400, recurring=True):
    rng = np.random.default_rng(0)
    entries = rng.integers(4, size=count), rng.integers(sum(lengths), size=count)
    counts = SparseCounts.of_entries(*entries, np.ones(count, np.int32), 4)
    return counts_series({"infected": counts}, lengths, nodes=list("abcd"), recurring=recurring)


def test_the_answers_are_shown_and_labels_stay_text(report):
    result = with_answers(["<i>a", "b", "c", "d"], directed=True)
    effects = {"<script>": (-1.5, 0.25), "mobility": (0.125, 0.5)}
    layer = replace(result.physical, pair_effects=effects, expected_missed=0.4)
    page = report(replace(result, layers={"physical": layer}))
    assert section(page, "trust").texts["mark"][::2][:2] == ["good", "fair"]
    assert "0.0156 ± 0.0020" in section(page, "links").text
    assert section(page, "spreaders").texts["bdi"][-3:] == ["d", "c", "b"]
    assert "<i>a ,  b ,  c 3" in section(page, "groups").text
    pairs = section(page, "pairs").text
    assert "less likely -1.50 ± 0.25" in pairs and "mobility no clear effect" in pairs
    assert "script" not in page.tags and "i" not in section(page, "groups").tags


def test_the_network_is_drawn_at_its_positions(report):
    corners = np.array([[0.0, 0], [4, 0], [4, 2], [0, 2]])
    page = report(replace(with_answers(), positions=corners, geographic=False))
    circles = section(page, "networks").tags["circle"]
    places = np.array([[float(circle["cx"]), -float(circle["cy"])] for circle in circles])
    places -= places[0]
    assert places / places[1, 0] * 4 == pytest.approx(corners, abs=0.01)


def test_labels_on_a_map_do_not_cover_each_other(report):
    crowded = np.array([[0.0, 0], [0.01, 0], [4, 2], [0, 2]])
    page = report(replace(with_answers(), positions=crowded, geographic=False))
    assert section(page, "networks").texts["text"] == ["a", "c", "d"]


def test_a_map_keeps_its_proportions_across_the_date_line():
    _, points = map_nodes(np.array([[179.0, 59.5], [-179, 60.5]]), geographic=True)
    assert points == pytest.approx(np.array([[-1, -1], [1, 1]]))


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_large_map_shows_its_middle(axes):
    positions = np.random.default_rng(0).random((3 * MOST_NODES_ON_A_MAP, axes))
    shown, points = map_nodes(positions, geographic=False)
    assert points.shape == (MOST_NODES_ON_A_MAP, 2) and np.ptp(positions[shown, 0]) < 0.7


def test_counts_have_a_family_and_no_rates(report):
    counts = np.ma.masked_equal(np.arange(800).reshape(200, 4) * 7 % 50, 7)
    result = with_answers(family="negative binomial")
    layer = replace(result.physical, drive=np.arange(200) / 10)
    series = fr.Series(counts=counts, nodes=list("abcd"))
    page = report(replace(result, layers={"physical": layer}), series=series)
    assert "negative binomial of size 8" in page.text and "events per event" in page.text
    assert f"{counts.sum():,} in all; unobserved: 16 of 800" in page.text
    assert "mean count from outside" in page.text and 'id="rates"' not in page.html
    assert "flip" not in page.text


@pytest.mark.parametrize("lengths", [[10**11], [10**9] * 100])
def test_billions_of_steps_and_thousands_of_lags_make_a_small_page(report, lengths):
    result = with_answers(steps=10**11, family="Poisson")
    layer = replace(result.physical, delays=np.full(5000, 1 / 5000))
    page = report(replace(result, layers={"physical": layer}), series=events(lengths))
    assert "400 events" in page.text and len(page.html) < 40_000


def test_runs_of_events_are_laid_over_each_other_as_those_of_counts_are():
    lengths = np.arange(20, 50)
    sparse, dense = (typical_activity(events(lengths, recurring=x), 10) for x in (True, False))
    assert sparse.runs == dense.runs == 30
    assert sparse.shares["infected"] == pytest.approx(dense.shares["infected"])
