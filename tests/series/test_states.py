import pickle

import numpy as np
import pytest

import fastrecon as fr

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["rumour", "masks", "flu", "time", "a/b", "aware", "Zoë", "flu_missing", "infected"]
STATES = dict(zip(NAMES, np.random.default_rng(0).random((9, 70, 4)) < 0.4, strict=True))
LETTERS = np.random.default_rng(0).choice(list("SIR"), (70, 4))


def test_states_keep_their_names_and_order(tmp_path):
    series = fr.Series(states=STATES)
    series.save(tmp_path / "a.npz")
    copies = pickle.loads(pickle.dumps(series)), fr.read_series(tmp_path / "a.npz")
    for each in (series, series[:], fr.Series.from_bits(series.bits, 70), *copies):
        assert list(each.states) == NAMES
        np.testing.assert_equal(each.states, STATES)
    backwards = fr.Series(states=dict(reversed(STATES.items())))
    assert (backwards, hash(backwards)) == (series, hash(series))


def test_each_state_has_noise_of_its_own():
    noisy = fr.Series(states=dict.fromkeys(NAMES, STATES["flu"])).with_noise(0.3)
    assert len({cells.tobytes() for cells in noisy.states.values()}) == len(NAMES)


def test_letters_give_infected_and_recovered():
    series = fr.Series(recovered=LETTERS == "R", infected=LETTERS == "I")
    assert list(series.states) == ["infected", "recovered"]
    np.testing.assert_array_equal(series.recovered, LETTERS == "R")
    assert fr.Series(infected=LETTERS) == fr.read_series(LETTERS) == series


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": {}}, "needs"),
        ({"states": [LETTERS]}, "dict by name"),
        ({"states": {1: LETTERS}}, "must be printable text"),
        ({"states": {"infected": LETTERS}, "infected": LETTERS}, "given twice"),
        ({"states": {"flu": LETTERS}}, "call its state infected"),
        ({"states": {**STATES, "short": STATES["flu"][1:]}}, "short has 69"),
    ],
)
def test_bad_states_are_named(options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Series(**options)


@pytest.mark.parametrize(
    "states",
    [
        STATES,
        {"rumour": np.ma.MaskedArray(STATES["flu"], STATES["masks"])},
        {"infected": np.where(STATES["flu"], "", LETTERS)},
        {"infected": STATES["flu"], "recovered": STATES["masks"]},
        {"infected": STATES["flu"], "recovered": np.zeros((70, 4))},
        {"recovered": STATES["flu"]},
        {"infected": STATES["flu"]},
    ],
)
@pytest.mark.parametrize("nodes", ["z,time,=a,y", "aware1,aware2,infected1,infected2"])
def test_a_table_keeps_any_states(tmp_path, states, nodes):
    series = fr.Series(states=states, nodes=nodes.split(","))
    series.save(tmp_path / "a.csv")
    again = fr.read_series(tmp_path / "a.csv")
    assert (again, list(again.states)) == (series, list(series.states))


def test_a_file_for_each_state(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in NAMES[:3]}
    for name, path in paths.items():
        fr.Series(infected=STATES[name]).save(path)
    found = fr.read_series(states=paths).states
    np.testing.assert_equal(found, {name: STATES[name] for name in paths})
