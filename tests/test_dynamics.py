"""The description of the dynamics, and what is learned of it from a series."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.dynamics import BUILT_IN
from fastrecon.relations import default_dynamics
from tests.simulation.naive import is_possible, random_dynamics

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

SPREADS = {"spread": 0.3, "decay": 0.5}
NET = fr.random_multiplex("er", 60, degrees={"a": 6, "b": 6, "physical": 6}, seed=0)


@given(st.integers(0, 2**32))
def test_a_description_survives_json_and_pickle_and_knows_its_rivals(seed):
    dynamics = random_dynamics(np.random.default_rng(seed), nodes=3)
    assert fr.Dynamics(json.loads(json.dumps(dynamics.to_dict()))) == dynamics
    assert pickle.loads(pickle.dumps(dynamics)) == dynamics != BUILT_IN["sir"]
    assert all(name in repr(dynamics) for name in dynamics.states)
    for name, rivals in dynamics.rivals.items():
        for other in dynamics.states:
            both = {each: np.bool_(each in (name, other)) for each in dynamics.states}
            assert (other not in rivals) == is_possible(dynamics.to_dict(), both)


def test_rates_are_set_by_name():
    assert BUILT_IN["sirs"].with_rates({"wane": 0.3}) == fr.Dynamics.sirs(wane=0.3)
    with pytest.raises(fr.InputError, match="no rate 'wane', only 'infect', 'recover'"):
        BUILT_IN["sir"].with_rates({"wane": 0.3})


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ({}, "1 to 24 states"),
        ("sir", "takes a dict"),
        ({"a": 0.3}, "describe 'a' with a dict"),
        ({1: {}}, "must be text"),
        ({"a": {"spred": 0.3}}, "unknown key 'spred'"),
        ({"a": {"spread": 1.3}}, r"spread of 'a' must lie in \[0, 1\]"),
        ({"a": {"layer": 3}}, "layer of 'a' must be a name"),
        ({"a": {"implies": "b"}}, "unknown state 'b'"),
        ({"a": {"by": "b"}}, "unknown state 'b'"),
        ({"a": {"spread_if": {"b": -1}}, "b": {}}, "factor of 0 or more"),
        ({"a": {"excludes": "a"}}, "names itself"),
        ({"a": {"becomes": "b"}, "b": {}}, "needs a decay"),
        ({"a": {"implies": "b"}, "b": {"implies": "a"}}, "implies itself"),
        ({"a": {"implies": "b"}, "b": {"excludes": "a"}}, "no node can be 'a'"),
        ({"a": {"spread_if": {"b": 2}, "excludes": "b"}, "b": {}}, "cannot vary"),
        ({"a": {"decay": 1, "becomes": "b"}, "b": {}, "c": {"implies": "a"}}, "'c' implies it"),
        ({"a": {"decay": 1, "becomes": "b"}, "b": {}, "c": {"excludes": "b"}}, "exclude it too"),
    ],
)
def test_a_bad_description_is_refused_with_its_cause(states, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.Dynamics(states)


@pytest.mark.parametrize(
    ("relation", "implied", "rivals", "becomes"),
    [
        ({}, set(), set(), None),
        ({"spread_if": {"b": 0.1}}, set(), set(), None),
        ({"implies": "b"}, {"b"}, set(), None),
        ({"excludes": "b"}, set(), {"b"}, None),
        ({"becomes": "b"}, set(), {"b"}, "b"),
    ],
)
def test_relations_between_states_are_learned(relation, implied, rivals, becomes):
    dynamics = fr.Dynamics(a=SPREADS | relation, b=SPREADS)
    learned = default_dynamics(fr.simulate(NET, dynamics=dynamics, steps=500, outside=0.05))
    assert (learned.implied["a"], learned.rivals["a"]) == (implied, rivals)
    assert learned.states["a"].becomes == becomes and not learned.implied["b"]


def test_dynamics_that_contradict_the_series_are_refused():
    series = fr.simulate(NET, dynamics="sir", steps=400, runs=10, restart=False)
    ever_infected = series.infected | series.recovered
    with pytest.raises(fr.InputError, match="100% of the cells that are 'recovered' are also"):
        fr.reconstruct(fr.Series(infected=ever_infected, recovered=series.recovered))
    with pytest.raises(fr.InputError, match="state 'recovered', which the dynamics lack"):
        fr.reconstruct(series, dynamics="sis")
    with pytest.raises(fr.InputError, match="the dynamics have the state 'aware'"):
        fr.reconstruct(series, dynamics="uau-sis")
    with pytest.raises(fr.InputError, match="'infected' are not 'recovered'"):
        fr.reconstruct(
            series, dynamics={"infected": SPREADS | {"implies": "recovered"}, "recovered": {}}
        )
    with pytest.raises(fr.InputError, match="no state of the dynamics spreads"):
        fr.reconstruct(series, dynamics={"infected": {}, "recovered": {}})
