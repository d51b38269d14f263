import numpy as np
import pytest

from fastrecon.checks.verdict import judge
from tests.made_up import layer_of

NODES = range(100)
ONE_WAY = np.roll(np.eye(100), 1, axis=1)
RING = ONE_WAY + ONE_WAY.T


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
