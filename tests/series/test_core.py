import copy
import datetime as dt
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fastrecon as fr
from fastrecon.kernels.bits import aligned_zeros, pack, unpack, words_for
from fastrecon.series import StateBits
from fastrecon.tables import packed

pytestmark = pytest.mark.filterwarnings("error")


def random_states(steps, nodes=5, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    states = rng.random((steps, nodes)) < 0.4
    return np.ma.MaskedArray(states, rng.random(states.shape) < missing) if missing else states


def transitions(series):
    return np.flatnonzero(unpack(series.transitions, series.steps)).tolist()


def timed(time, **options):
    return fr.Series(infected=random_states(len(time)), time=time, **options)


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda x, kind=kind: x.astype(kind) for kind in ("?", "u1", ">i4", "f2", "f8", "O", "U")),
        np.asfortranarray,
        np.ndarray.tolist,
        sparse.csc_array,
        lambda x: np.repeat(x, 2, axis=0)[::2],
        lambda x: 2 * x - 1,
        lambda x: np.where(x, "I", "S"),
    ],
)
def test_any_type_and_order_gives_the_same_bits(convert):
    states = random_states(133)
    series = fr.Series(infected=convert(states))
    np.testing.assert_array_equal(series.bits["infected"].active, pack(states))
    assert series.bits["infected"].missing is None
    assert series.aware is None


@given(st.lists(st.integers(1, 70), min_size=1, max_size=5), st.booleans(), st.sampled_from("CF"))
def test_blocks_of_any_height_pack_as_the_whole_does(heights, row_is_node, order):
    states = random_states(sum(heights), 11)
    packer = packed.Packer(row_is_node=row_is_node)
    for block in np.split(states, np.cumsum(heights)[:-1]):
        packer.add(np.array(block, np.uint8, order=order), [1])
    np.testing.assert_array_equal(packer.take(1, 11), pack(states.T if row_is_node else states))


def test_nan_none_and_masks_are_unobserved():
    states = random_states(70, missing=0.2)
    hidden = np.ma.MaskedArray(np.where(states.mask, 9, states.data), states.mask)
    for form in (states, hidden, states.astype(float).filled(np.nan), states.tolist()):
        series = fr.Series(aware=form)
        assert series.aware.tolist() == states.tolist()
        assert not (series.bits["aware"].active & series.bits["aware"].missing).any()


def test_neither_the_inputs_nor_the_series_can_be_changed_through_the_other():
    states, time, run = random_states(20), np.arange(20), np.zeros(20, np.int64)
    series = fr.Series(infected=states, time=time, run=run)
    before = copy.deepcopy(series)
    states[:], time[:], run[3] = True, 0, 1
    series.infected[:] = True
    assert series == before
    for each in (series, pickle.loads(pickle.dumps(series)), series[1:], series.with_noise(0.1)):
        arrays = (each.time, each.run, each.transitions, each.bits["infected"].active)
        assert not any(array.flags.writeable for array in arrays)
        assert each.bits["infected"].active.ctypes.data % 64 == 0
    with pytest.raises(AttributeError):
        series.steps = 3
    with pytest.raises(TypeError):
        series.bits["aware"] = None


def test_equality_sees_every_part():
    states = random_states(20)
    series = fr.Series(infected=states)
    assert pickle.loads(pickle.dumps(series)) == series
    assert series not in (
        fr.Series(aware=states),
        fr.Series(infected=~states),
        fr.Series(infected=np.ma.masked_where(~states & (np.arange(5) == 0), states)),
        fr.Series(infected=states, nodes=list("abcde")),
        fr.Series(infected=states, time=range(1, 21)),
        fr.Series(infected=states, run=["a"] * 20),
        series[:19],
    )


def test_gaps_and_new_runs_are_not_transitions():
    assert transitions(timed([0, 1, 3, 4, 5, 0, 1], run=list("aaaabcc"))) == [0, 2, 5]


@pytest.mark.parametrize(
    ("time", "step"),
    [
        ([0.0, 0.1, 0.2, 0.1 * 4, 0.5], None),
        ([0, 0.33, 0.67, 1.33, 1.67], None),
        ([0, 10, 20, 31, 41], 10),
        (["t1", "t2", "t3", "t5", "t6"], None),
        (["998", "999", "1,000", "1,002", "1,003"], None),
        (["1,125", "1,25", "1,375", "1,625", "1,75"], "0,125"),
        ([2**60 + k for k in (0, 1, 2, 4, 5)], None),
        (["2024-02-28", "2024-02-29", "2024-03-01", "2024-03-03", "2024-03-04"], None),
        (["30/01/2024", "31/01/2024", "01/02/2024", "03/02/2024", "04/02/2024"], None),
        ([dt.date(2023, month, 1) for month in (1, 2, 3, 5, 6)], None),
        (np.array([0, 1, 2, 4, 5], "datetime64[M]"), "1 month"),
        (np.array([0, 7, 14, 15, 22], "datetime64[D]"), "7 days"),
        (np.array([0, 24, 47, 96, 120], "datetime64[h]").astype("datetime64[ns]"), None),
        (np.array([0, 5, 10, 20, 25], "timedelta64[m]"), dt.timedelta(minutes=5)),
        (["09:00", "09:30", "10:00", "11:00", "11:30"], None),
        ([f"2024-03-31T{t}" for t in ("00+01:00", "01+01:00", "03+02:00", "03Z", "04Z")], None),
    ],
)
def test_one_gap_is_found_in_any_kind_of_time(time, step):
    series = timed(time, step=step)
    assert transitions(series) == [0, 1, 3]
    assert transitions(series[2:]) == [1]


def test_a_step_that_fits_no_rows_draws_a_warning_at_the_callers_line():
    with pytest.warns(fr.DataWarning, match="pass step='10'") as caught:
        assert transitions(timed([0, 10, 20, 30])) == []
    assert caught[0].filename == __file__


@given(st.integers(1, 1100), st.data())
def test_slices_agree_with_numpy(steps, data):
    states = random_states(steps, 3, missing=0.1)
    start = data.draw(st.integers(0, steps - 1))
    rows = slice(start, data.draw(st.integers(start + 1, steps)), data.draw(st.integers(1, 2)))
    bits = {"aware": StateBits(pack(states.filled(False)), pack(states.mask))}
    part = fr.Series.from_bits(bits, steps)[rows]
    np.testing.assert_array_equal(part.bits["aware"].active, pack(states.filled(False)[rows]))
    assert part.aware.tolist() == states[rows].tolist()
    assert part.time.tolist() == list(range(steps)[rows])
    assert len(transitions(part)) == (len(part) - 1 if rows.step == 1 else 0)


def test_noise_flips_observed_cells_at_its_rate(monkeypatch):
    states = random_states(3001, 21, missing=0.1)
    series = fr.Series(aware=states, infected=states)
    noisy = series.with_noise(0.2, seed=1)
    flips = [(layer ^ states).compressed() for layer in (noisy.aware, noisy.infected)]
    assert np.mean(flips, axis=1) == pytest.approx(0.2, abs=0.008)
    assert np.mean(flips[0] & flips[1]) == pytest.approx(0.04, abs=0.004)
    np.testing.assert_array_equal(noisy.bits["aware"].active, pack(noisy.aware.filled(False)))
    np.testing.assert_array_equal(noisy.aware.mask, states.mask)
    assert series.with_noise(0) == series
    assert series.with_noise(1).aware.tolist() == (~states).tolist()
    monkeypatch.setattr(packed, "CELLS_AT_ONCE", 100)
    assert series.with_noise(0.2, seed=1) == noisy != series.with_noise(0.2, seed=2)


@pytest.mark.parametrize("use", [lambda s: s[3:], lambda s: s[::2], lambda s: s.with_noise(0.1)])
def test_a_large_series_is_never_unpacked_at_once(use, monkeypatch):
    monkeypatch.setattr(packed, "CELLS_AT_ONCE", 1 << 16)
    bits = aligned_zeros((2000, words_for(4096)))
    series = fr.Series.from_bits({"infected": StateBits(bits)}, 4096)
    assert np.shares_memory(series.bits["infected"].active, bits)
    tracemalloc.start()
    use(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * bits.nbytes


def test_infected_but_unaware_cells_are_kept_and_counted():
    aware, infected = [[0, 1], [np.nan, 0], [1, 1]], [[1, 0], [1, 1], [0, 0]]
    with pytest.warns(fr.DataWarning, match="^2 cells are infected but unaware.*noise$"):
        assert fr.Series(aware=aware, infected=infected).infected.tolist() == infected
    with pytest.warns(fr.DataWarning, match="swapped"):
        fr.Series(aware=[[0, 1], [0, 0]], infected=[[1, 1], [1, 0]])


def test_node_by_time():
    states = random_states(100)
    with pytest.warns(fr.DataWarning, match="transposed"):
        fr.Series(infected=states.T)
    assert fr.Series(infected=states.T, node_by_time=True) == fr.Series(infected=states)
    assert fr.Series(infected=states.T, node_by_time=False).steps == 5


def test_summary():
    states = [[1, 0], [None, 0], [1, 0], [0, 0]]
    series = fr.Series(infected=states, nodes=["a", "b"], time=[0, 1, 5, 0], run=[0, 0, 0, 1])
    assert repr(series).splitlines() == [
        "Series: 2 nodes ('a', 'b'), 4 steps",
        "  1 transition in 2 runs, with 1 gap",
        "  infected: 28.6% of the time, 1 cell unobserved (12.5%)",
    ]


GOOD = [[0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infected": None}, "needs aware=, infected= or both"),
        ({"infected": [[0, 1], [1, 2]]}, "infected, row 1, column 1: 2 is not a state"),
        ({"infected": [[0, 0.5]]}, "0.5 is not a state"),
        ({"infected": [[0, np.inf]]}, "inf is not a state"),
        ({"infected": [[0, 1j]]}, "is not a state"),
        ({"infected": [[0, 1], [-1, 1]]}, "row 1, column 0: -1 is ambiguous"),
        ({"infected": [["U", "A"]]}, "swapped"),
        ({"infected": [["US", "AI"]]}, "both layers"),
        ({"infected": [[0, 1], [1]]}, "row 1: 1 cells"),
        ({"infected": [0, 1]}, r"not of shape \(2,\)"),
        ({"infected": np.zeros((0, 3))}, "is empty"),
        ({"infected": "states.csv"}, "read_series"),
        ({"infected": np.broadcast_to(True, (10**7, 10**6))}, "the limits are"),
        ({"infected": sparse.coo_array((10**5, 10**5))}, "lists only 0"),
        ({"aware": [[1, 1]]}, "shapes differ"),
        ({"nodes": ["a"]}, "has 2 nodes, but nodes has 1"),
        ({"nodes": ["a", "a"]}, r"nodes\[1\]: duplicate node 'a'"),
        ({"nodes": "ab"}, "sequence of labels"),
        ({"nodes": [[1], [2]]}, "not hashable"),
        ({"time": [0, 1]}, "one value for each of the 3 steps"),
        ({"time": [0, 1, 1]}, r"time\[2\]: duplicate time 1"),
        ({"time": [0, 2, 1]}, "time goes back from 2 to 1"),
        ({"time": [0, np.nan, 2]}, r"time\[1\]: the time is missing"),
        ({"time": np.ma.masked_equal([0, 1, 2], 1)}, r"time\[1\]: the time is missing"),
        ({"time": ["01/02/2024", "02/02/2024", "03/02/2024"]}, "ambiguous.*date_format"),
        ({"time": ["soon", "later", "last"]}, "'soon' is not a time"),
        ({"run": [0, None, 1]}, r"run\[1\]: the run is missing"),
        ({"step": 0}, "positive number"),
        ({"step": "7 days"}, "times are numbers"),
        ({"time": np.arange(3).astype("datetime64[D]"), "step": 7}, "'7 days'"),
        ({"node_by_time": "yes"}, "True, False or None"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Series(**{"infected": GOOD, **options})


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s: s[1], "forward slice"),
        (lambda s: s[::-1], "forward slice"),
        (lambda s: s[5:], "none of the 3 steps"),
        (lambda s: s.with_noise(1.5), "between 0 and 1"),
        (lambda s: s.with_noise(float("nan")), "between 0 and 1"),
        (lambda s: s.with_noise(0.1, seed=-1), "seed"),
        (lambda s: fr.Series.from_bits(s.bits, 600), "uint64 of shape"),
        (lambda s: timed(np.cumsum(np.arange(1, 20) / 10)), "unevenly spaced.*step="),
        (lambda s: timed(np.arange(20).cumsum().astype("M8[D]")), "as little as 1 day apart"),
        (lambda s: timed(np.array([0, 10**9], "M8[D]")), "too far apart"),
    ],
)
def test_bad_use_is_named(use, message):
    with pytest.raises(fr.InputError, match=message):
        use(fr.Series(infected=GOOD))
