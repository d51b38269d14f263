import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon.checks import GRADES
from fastrecon.diagnostics.verdict import MISFIT_GRADES, judge
from fastrecon.rates import Goodness
from fastrecon.result import Checks, Misfit
from tests.made_up import layer_of, result_of, with_answers

NODES = range(100)
ONE_WAY = np.roll(np.eye(100), 1, axis=1)
RING = ONE_WAY + ONE_WAY.T
COARSE = Misfit("coarse", "Steps are too far apart.", "Record more often.")


def misfit(kind):
    return {"checks": Checks(misfits=(Misfit(kind, "A cause.", "Some advice."),))}


@pytest.mark.parametrize(
    ("known", "grades", "words"),
    [
        ({}, "good good", "at most one false link"),
        ({"expected_false": 10.0}, "fair good", "about 10 false links"),
        ({"expected_false": 60.0}, "poor good", "about 60 false links"),
        ({"expected_missed": 20.0}, "good fair", "about 20 true links missing"),
        ({"expected_missed": 30.0}, "good poor", "about 30 true links missing"),
        ({"expected_missed": 1234.5}, "good poor", "about 1,200 true links missing"),
        (
            {"status": ["ok"] * 90 + ["underdetermined"] * 10},
            "good fair",
            "little data on 10 nodes",
        ),
        (
            {"status": ["ok"] * 40 + ["undetermined"] * 60},
            "good poor",
            "no usable data on 60 nodes",
        ),
        ({"noise": 0.05}, "good good", "5.0% of the recorded states"),
        ({"method": "meanfield"}, "good good", "agree on 100 of the 100 links"),
        ({"method": "meanfield", "directed": True}, "fair fair", "cannot be estimated"),
        ({}, "good good", "was not checked"),
        (misfit("of a later release"), "fair fair", "A cause. Some advice."),
        *((misfit(kind), " ".join(grades), "A cause.") for kind, grades in MISFIT_GRADES.items()),
        ({"checks": Checks(decoy_links=2.0)}, "good good", "won about 2 links"),
        ({"checks": Checks(decoy_links=12.0)}, "fair good", "about 12 links, against 100"),
        ({"checks": Checks(decoy_links=90.0)}, "poor good", "about 90 links, against 100"),
        ({"checks": Checks(held_out_gain=0.2, held_out_error=0.01)}, "good good", "20.0% better"),
        ({"checks": Checks(held_out_gain=0.01, held_out_error=0.01)}, "fair good", "may be chance"),
        ({"checks": Checks(held_out_gain=-0.01)}, "poor good", "no better than no links"),
        ({"checks": Checks(same_step=0.93)}, "fair good", "93%, is within the same step"),
        ({"delays": np.array([0.6, 0.4])}, "fair good", "60%, is within the same step"),
        ({"checks": Checks(same_step=0.3)}, "good good", ""),
        ({"given": True, "fit": Goodness(0.3, 0.01, 0.02)}, "good good", "remove 30.0%"),
        ({"given": True, "fit": Goodness(0.3, 0.1, np.nan)}, "good fair", "10.0% of the flips"),
        ({"given": True, "fit": Goodness(0.3, 0.0, 0.5)}, "poor good", "50.0% of the links"),
        ({"given": True, "fit": Goodness(0.0, 0.0, np.nan)}, "poor good", "remove 0.0%"),
        ({"given": True, **misfit("one outbreak")}, "fair fair", "A cause."),
    ],
)
def test_the_verdict_follows_the_evidence(known, grades, words):
    verdict = judge(layer_of("physical", NODES, RING, **known))
    assert [verdict.found, verdict.complete] == grades.split()
    assert verdict.grade == max(grades.split(), key=GRADES.index)
    assert words in " ".join(verdict.reasons)


def test_sound_links_are_not_called_weak_because_others_are_missing():
    errors = {"expected_false": 9.0, "expected_missed": 60.0}
    verdict = layer_of("road", NODES, RING, checks=Checks(misfits=(COARSE,)), **errors).verdict
    assert verdict.headline == "Mostly sound links, but many may be missing"
    assert "found: fair, complete: poor" in str(verdict)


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


@pytest.mark.parametrize(
    "known", [misfit("fading"), {"checks": Checks(decoy_links=4.0)}, {"expected_missed": 40.0}]
)
def test_no_link_is_a_poor_answer_where_many_may_be_missed(known):
    verdict = layer_of("flu", NODES, 0 * RING, **known).verdict
    assert (verdict.found, verdict.complete, verdict.grade) == ("good", "poor", "poor")


def test_no_link_has_no_held_out_gain():
    layer = layer_of("flu", NODES, 0 * RING, checks=Checks(held_out_gain=0.03, same_step=1.0))
    text = repr(layer) + repr(result_of(layer))
    assert "held-out" not in text and "same step" not in text


def test_a_threshold_keeps_the_false_links_that_the_checks_found():
    scores = RING * np.where(np.arange(100) < 50, 0.6, 1.0)
    layer = layer_of("flu", NODES, scores, expected_false=40.0, checks=Checks(decoy_links=40.0))
    assert layer.threshold(0.5).expected_false == pytest.approx(40)
    strict = layer.threshold(0.9)
    assert strict.expected_false == pytest.approx(0.2 * strict.link_count)
    assert "against 100" in str(strict.verdict)


def test_the_summary_has_the_verdict_and_the_held_out_gain():
    layer = layer_of("flu", NODES, RING, checks=Checks(held_out_gain=0.25, misfits=(COARSE,)))
    assert "held-out gain 25.0%; verdict: poor" in repr(layer)
    assert all(reason in repr(result_of(layer)) for reason in layer.verdict.reasons)


def test_the_summary_says_each_thing_once():
    checks = Checks(held_out_gain=0.25, misfits=(COARSE,))
    layers = [layer_of(name, NODES, RING, checks=checks) for name in ("flu", "masks")]
    text = repr(result_of(*layers))
    assert text.count(COARSE.cause) == 1
    assert text.count("25.0%") == text.count("false") == len(layers)


def test_the_summary_names_what_was_learned():
    text = repr(with_answers(family="negative binomial"))
    assert "verdict: good" in text and "rates" not in text
    assert "counts: negative binomial of size 8; lags of up to 32 steps" in text
    assert "2 hidden causes, not counted as links: ('a', 'b', 'c'), ('d', 'c')" in text
    assert "effect of distance on a link's log odds: -1.5 ± 0.25" in text
    assert "counts" not in repr(with_answers())
