"""Counts and recurring events, against their formula."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastrecon as fr
from fastrecon.kernels.jit import kernel
from fastrecon.kernels.random import key_for, stream
from fastrecon.simulation import counts, inputs
from fastrecon.simulation.count_stepping import draw_count

NET = fr.random_multiplex("er", 6, degrees={"physical": 2}, directed=True, seed=0)
ALONE = fr.Duplex(physical=np.zeros((200, 200)))
KINDS = pytest.mark.parametrize("kind", ["counts", "recurring"])


@kernel
def drawn(key, row, node, mean, size):
    return draw_count(stream(stream(key, row), node), mean, size)


def naive(draw, first_rows, *, strengths, own_past, outside, delay, initial=None):
    """The formula, row by row. `draw(row, means)` gives a row's counts."""
    weights = NET.layers["physical"].toarray() * strengths + np.diag(own_past)
    outside, rows = np.broadcast_to(outside, (first_rows[-1], 6)), []
    for first, stop in pairwise(first_rows):
        past = [] if initial is None else list(initial)
        for row in range(first + bool(past), stop):
            earlier = zip(np.divide(delay[1:], sum(delay)), reversed(past), strict=False)
            past.append(draw(row, outside[row] + sum(share * y @ weights for share, y in earlier)))
        rows += past[first - stop :]
    return np.array(rows)


def random_model(rng, shape, rows_before):
    return {
        "strengths": rng.uniform(0, 0.3, (6, 6)),
        "own_past": rng.uniform(0, 0.4, 6),
        "outside": rng.uniform(0, 12, shape),
        "delay": [0, *rng.random(rng.integers(1, 5))],
        "initial": rng.integers(0, 30, (rows_before, 6)) if rows_before else None,
    }


@given(
    seed=st.integers(0, 1000),
    runs=st.integers(1, 3),
    shape=st.sampled_from([(), (6,), (20, 1), (20, 6)]),
    rows_before=st.integers(0, 6),
    size=st.sampled_from([np.inf, 0.5, 8.0]),
)
def test_counts_are_those_of_the_formula(seed, runs, shape, rows_before, size):
    model = random_model(np.random.default_rng(seed), shape, rows_before)
    series = fr.simulate(NET, steps=20, runs=runs, seed=seed, counts=True, size=size, **model)
    key = key_for(seed, counts._COUNTS, 0)

    def draw(row, means):
        return np.array([drawn(key, row, node, mean, size) for node, mean in enumerate(means)])

    first_rows = np.arange(runs + 1) * 20 // runs
    assert np.array_equal(series.counts["infected"], naive(draw, first_rows, **model))
    assert np.array_equal(series.stretches.first_row, first_rows) and not series.recurring


@pytest.mark.parametrize("size", [None, 0.3, 1, 8])
@pytest.mark.parametrize("mean", [0.05, 3, 9.9, 10, 60, 1e6])
def test_counts_have_scipys_law(mean, size):
    series = fr.simulate(ALONE, steps=500, counts=True, outside=mean, size=size)
    law = stats.nbinom(size, size / (size + mean)) if size else stats.poisson(mean)
    edges = np.unique(law.ppf(np.linspace(0.002, 0.998, 40)))
    seen = np.bincount(np.searchsorted(edges, series.counts["infected"].ravel()))
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * seen.sum()
    assert stats.chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize(("shape", "before"), [((), 0), ((6,), 1), ((8, 1), 3), ((8, 6), 0)])
def test_events_have_the_means_of_the_formula_and_the_spread_of_counts(shape, before):
    model, runs = random_model(np.random.default_rng(before), shape, before), 1000
    means = naive(lambda row, mean: mean, [0, 8], **model)
    if len(shape) == 2:
        model["outside"] = np.tile(model["outside"], (runs, 1))
    events, stepped = (
        fr.simulate(NET, steps=8 * runs, runs=runs, **model, **{kind: True})
        .counts["infected"]
        .reshape(runs, 8, 6)
        for kind in ("recurring", "counts")
    )
    assert (abs(events.mean(0) - means) <= 4.5 * events.std(0) / np.sqrt(runs)).all()
    assert events.sum((1, 2)).std() == pytest.approx(stepped.sum((1, 2)).std(), rel=0.12)


def test_events_take_no_time_by_the_step():
    options = {"recurring": True, "strengths": 0, "own_past": 0.5, "delay": 50_000}
    series = fr.simulate(NET, steps=10**13, outside=1e-10, **options)
    _, rows, values = series.sparse_counts["infected"].planes()
    assert series.recurring and values.sum() == pytest.approx(12_000, rel=0.08)
    assert np.isin(rows - 50_000, rows).mean() > 0.4


@KINDS
def test_the_seed_alone_fixes_the_series(monkeypatch, kind):
    net = fr.random_duplex("er", 50, seed=0)
    options = {"steps": 300, "strengths": 0.05, "outside": 2, "delay": range(1, 4), kind: True}
    expected = fr.simulate(net, threads=1, **options)
    monkeypatch.setattr(counts, "NODES_PER_THREAD", 1)
    monkeypatch.setattr(counts, "_TERMS_PER_CALL", 5000)
    assert fr.simulate(net, threads=2, **options) == expected != fr.simulate(net, seed=1, **options)


@KINDS
def test_each_layer_has_a_quantity(kind):
    net, outside = fr.random_duplex("er", 20), {"virtual": 3}
    series = fr.simulate(net, steps=200, strengths=0, outside=outside, **{kind: True})
    assert series.counts["virtual"].mean() == pytest.approx(3, rel=0.05)
    assert not series.counts["physical"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": False}, "strengths= goes with counts=True"),
        ({"recurring": True}, "not both"),
        ({"counts": False, "recurring": True, "size": 3}, "size= is for counts"),
        ({"rates": fr.Rates()}, "rates= is for states"),
        ({"strengths": None}, "as in strengths=0.1"),
        ({"strengths": -0.1}, "strengths must lie between 0"),
        ({"strengths": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"strengths": NET.layers["physical"] * np.nan}, "but has nan"),
        ({"own_past": [0.1, 0.2]}, "there are 6 nodes"),
        ({"outside": None}, "nothing can happen"),
        ({"outside": "many"}, "outside must be a number"),
        ({"outside": {"flu": 1}}, "names the quantity 'flu'"),
        ({"size": 0}, "size must be a number above 0"),
        ({"initial": 0.2}, "whole counts"),
        ({"initial": [1, 2]}, "each of the 6 nodes"),
        ({"own_past": 3}, "grow without bound"),
        ({"steps": 10**12}, "recurring=True keeps only the events"),
        ({"counts": False, "recurring": True, "own_past": 3}, "events need about"),
        ({"counts": False, "recurring": True, "steps": 10**30}, "steps must be at most"),
    ],
)
def test_bad_input_is_refused_with_its_cause(monkeypatch, options, message):
    monkeypatch.setattr(inputs, "resolve_memory", lambda _: 10**7)
    sound = {"steps": 100, "counts": True, "strengths": 0.1, "outside": 1}
    with pytest.raises(fr.InputError, match=message):
        fr.simulate(NET, **sound | options)
