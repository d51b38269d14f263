"""Both ways of counting against NumPy, whichever of them this processor uses."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.kernels.jit import kernel
from fastrecon.meanfield import gil_free
from fastrecon.meanfield.equations import Groups
from fastrecon.meanfield.sources import lay_out
from fastrecon.meanfield.sums import by_popcounts, by_tables

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@kernel
def add_up_by_popcounts(by_step, rows, groups, count, room, matrix, sides):
    by_popcounts.add_up(by_step, rows, groups, count, room, matrix, sides)


@kernel
def add_up_by_tables(by_step, rows, groups, count, room, matrix, sides):
    by_tables.add_up(by_step, rows, groups, count, room, matrix, sides)


@pytest.mark.parametrize(
    ("counting", "add_up"), [(by_popcounts, add_up_by_popcounts), (by_tables, add_up_by_tables)]
)
@given(
    seed=st.integers(0, 2**32),
    rows=st.sampled_from([2, 31, 61, 64, 65, 97, 128, 130, 515]),
    count=st.sampled_from([1, 2, 49, 70]),
    activity=st.sampled_from([0.3, 1.0]),
    spread=st.sampled_from([0.1, 20.0]),
)
def test_the_sums_are_those_of_numpy(counting, add_up, seed, rows, count, activity, spread):
    rng = np.random.default_rng(seed)
    states = rng.random((200, rows)) < activity
    (layer,) = Observations(fr.Series(infected=states)).layers.values()
    sizes = rng.integers(1, 9 if counting is by_tables else 3, count)
    steps = rng.integers(0, 199, sizes.sum() * counting.UNIT)
    curvature, pull = np.exp(spread * rng.normal(size=(2, count)))
    groups = Groups(sizes, steps, np.append(0, sizes.cumsum()), curvature, pull)
    room = counting.Room(*(array[0] for array in counting.room(1, rows, sizes.sum())))
    matrix, sides = np.full((rows + 64, rows + 64), np.nan), np.full((2, rows + 64), np.nan)
    add_up(lay_out(layer, counting.members).by_step, rows, groups, count, room, matrix, sides)

    active, weights = states[steps] * 1.0, np.repeat([pull, curvature], sizes * counting.UNIT, 1)
    expected = np.triu(active.T * weights[1] @ active)
    np.testing.assert_allclose(np.triu(matrix[:rows, :rows]), expected, rtol=1e-12)
    np.testing.assert_allclose(sides[:, :rows], weights @ active, rtol=1e-12)


@pytest.mark.parametrize(("flag", "size"), [(None, 4), (False, 4), (True, 8)])
def test_lapacks_integers_are_those_of_scipys_build(monkeypatch, flag, size):
    built_with = {"blas": {} if flag is None else {"cython blas ilp64": flag}}
    monkeypatch.setattr(scipy, "show_config", lambda mode: {"Build Dependencies": built_with})
    assert np.dtype(gil_free._integer_type()).itemsize == size
