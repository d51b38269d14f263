import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon.diagnostics.verdict import judge
from fastrecon.rates import Goodness
from fastrecon.result import Checks, Misfit
from tests.made_up import layer_of, result_of

NODES = range(100)
ONE_WAY = np.roll(np.eye(100), 1, axis=1)
RING = ONE_WAY + ONE_WAY.T
COARSE = Misfit("coarse", "Steps are too far apart.", "Record more often.")


@pytest.mark.parametrize(
    ("known", "grade", "words"),
    [
        ({}, "good", "at most one false link"),
        ({"expected_false": 10.0}, "fair", "about 10 false links"),
        ({"expected_missed": 1234.5}, "poor", "about 1,200 true links missing"),
        ({"status": ["ok"] * 90 + ["underdetermined"] * 10}, "fair", "too little data on 10 nodes"),
        (
            {"status": ["ok"] * 60 + ["undetermined"] * 40},
            "poor",
            "no usable data on 40 nodes",
        ),
        ({"noise": 0.05}, "good", "5.0% of the recorded states"),
        ({"method": "meanfield"}, "good", "agree on 100 of the 100 links"),
        ({"method": "meanfield", "directed": True}, "fair", "cannot be estimated"),
        ({}, "good", "was not checked"),
        ({"checks": Checks(misfits=(COARSE,))}, "fair", "Steps are too far apart. Record more"),
        ({"checks": Checks(decoy_links=2.0)}, "good", "won about 2 links"),
        ({"checks": Checks(decoy_links=12.0)}, "fair", "about 12 links, against 100"),
        ({"checks": Checks(decoy_links=90.0)}, "poor", "about 90 links, against 100"),
        ({"checks": Checks(held_out_gain=0.2, held_out_error=0.01)}, "good", "20.0% better"),
        ({"checks": Checks(held_out_gain=0.01, held_out_error=0.01)}, "fair", "may be chance"),
        ({"checks": Checks(held_out_gain=-0.01)}, "poor", "no better than no links"),
        ({"given": True, "fit": Goodness(0.3, 0.01, 0.02)}, "good", "remove 30.0%"),
        ({"given": True, "fit": Goodness(0.3, 0.1, np.nan)}, "fair", "10.0% of the flips"),
        ({"given": True, "fit": Goodness(0.3, 0.0, 0.5)}, "poor", "50.0% of the links"),
        ({"given": True, "fit": Goodness(0.0, 0.0, np.nan)}, "poor", "remove 0.0%"),
    ],
)
def test_the_verdict_follows_the_evidence(known, grade, words):
    verdict = judge(layer_of("physical", NODES, RING, **known))
    assert verdict.grade == grade
    assert words in " ".join(verdict.reasons)


@pytest.mark.parametrize(("flips", "grade"), [(900, "good"), (90, "poor")])
def test_one_constant_node_does_not_condemn_a_meanfield_layer(flips, grade):
    status = ["undetermined"] + ["underdetermined"] * 99
    layer = layer_of("physical", NODES, RING, method="meanfield", status=status)
    layer.diagnostics.flips[1:] = flips
    assert judge(layer).grade == grade


def test_links_seen_from_one_end_only_are_weakly_supported():
    verdict = judge(layer_of("physical", NODES, ONE_WAY, method="meanfield"))
    assert verdict.grade == "poor"
    assert "agree on 0 of the 100 links" in verdict.reasons[0]


@given(
    links=st.booleans(),
    method=st.sampled_from(["bayes", "meanfield"]),
    lacking=st.integers(0, 100),
    flips=st.sampled_from([1, 900]),
    gain=st.none() | st.floats(-1, 1),
    fault=st.sampled_from([{"misfits": (COARSE,)}, {"decoy_links": 10.0}]),
)
def test_misfit_is_never_good_and_never_asks_for_more_data(
    links, method, lacking, flips, gain, fault
):
    status = ["underdetermined"] * lacking + ["ok"] * (100 - lacking)
    checks = Checks(held_out_gain=gain, **fault)
    layer = layer_of("flu", NODES, RING * links, method=method, status=status, checks=checks)
    layer.diagnostics.flips[:] = flips
    assert layer.verdict.grade != "good"
    assert not any(words in str(layer.verdict) for words in ("longer", "would help", "more data"))


def test_scarce_data_that_fit_do_ask_for_more():
    layer = layer_of("flu", NODES, RING, expected_missed=30.0, checks=Checks(decoy_links=1.0))
    assert "A longer series" in layer.verdict.reasons[-1]


def test_a_single_outbreak_is_no_confident_network():
    layer = layer_of("flu", NODES, RING, checks=Checks())
    layer.diagnostics.flips[:] = 1
    assert layer.verdict.grade == "poor"
    assert "single outbreak" in layer.verdict.reasons[0]


def test_no_link_is_a_proper_answer():
    verdict = layer_of("flu", NODES, 0 * RING, checks=Checks(held_out_gain=0.0)).verdict
    assert verdict.grade == "fair" and verdict.reasons[0].startswith("No link can be shown")


def test_a_threshold_keeps_the_false_links_that_the_checks_found():
    scores = RING * np.where(np.arange(100) < 50, 0.6, 1.0)
    layer = layer_of("flu", NODES, scores, expected_false=40.0, checks=Checks(decoy_links=40.0))
    assert layer.threshold(0.5).expected_false == pytest.approx(40)
    strict = layer.threshold(0.9)
    assert strict.expected_false == pytest.approx(0.2 * strict.link_count)
    assert "against 100" in str(strict.verdict)


def test_the_summary_has_the_verdict_and_the_held_out_gain():
    layer = layer_of("flu", NODES, RING, checks=Checks(held_out_gain=0.25, misfits=(COARSE,)))
    assert "held-out gain 25.0%; verdict: fair" in repr(layer)
    assert all(reason in repr(result_of(layer)) for reason in layer.verdict.reasons)
