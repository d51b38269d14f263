"""The model's kernels against dense NumPy."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.bayes.search.residuals import Residuals, real_sources
from fastrecon.bayes.search.screen import Known
from fastrecon.channels import Observations
from fastrecon.diagnostics.decoys import with_decoys
from fastrecon.model.baseline import drive, hidden, self_history
from fastrecon.model.baseline.autoregression import AllPairs
from fastrecon.model.data import model_data
from fastrecon.model.families import Count
from fastrecon.model.intensity import NETWORK, OUTSIDE, Design, Model
from fastrecon.model.lags import Lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.own_lags import compare_lags
from fastrecon.quantities import CountObservations
from tests.model import naive

seeds = st.integers(0, 2**32 - 1)


def data_of(signal, run, shift=0):
    if signal.dtype == bool:
        series = fr.Series(infected=signal, run=run, node_by_time=False)
        return model_data(Observations(series).layers["physical"])
    series = fr.Series(counts=signal, run=run, node_by_time=False)
    data = model_data(CountObservations(series).layers["physical"])
    if shift:
        data.grid, vars(series)["recurring"] = replace(data.grid, shift=shift), True
    return data


@given(
    seeds, st.sampled_from(["states", "Poisson", "dispersed", "wide bins"]), st.integers(40, 600)
)
def test_the_network_part_is_the_sum_over_links_and_lags(seed, kind, steps):
    rng, shift = np.random.default_rng(seed), 3 * (kind == "wide bins")
    run, signal = np.sort(rng.integers(0, 3, steps)), rng.poisson(0.6, (steps, 5))
    signal = signal > 0 if kind == "states" else signal
    data, lags = data_of(signal, run, shift), Lags(int(rng.integers(1, 80)), kind == "states")
    amounts = rng.random(len(lags.basis.low))
    lags = lags.with_mixture(amounts * (amounts >= np.sort(amounts)[-2]))
    tables = rng.uniform(0.5, 2, (2, 1, 1, data.grid.bins)).astype("f4")
    family = {"states": data.family, "dispersed": Count(0.2)}.get(kind, Count())
    model = Model(family, lags).with_term(drive.Drive(tuple(tables)))
    kernels = rng.integers(len(amounts) + 1, size=6) * (rng.random(6) < 0.5)
    links = Neighbours(np.array([0, 4, 4, 6]), rng.integers(5, size=6), rng.random(6), kernels)
    batch = model.batch(data, np.arange(3))
    design = Design(batch, model, links)

    bins, network = np.arange(steps) >> shift, np.zeros((3, steps))
    gain, sums = tables[1, 0, 0, bins], design.each_link(links)[2]
    for link, (owner, source, weight, kernel) in enumerate(
        zip(links.owner, *links[1:], strict=True)
    ):
        own = gain * weight * naive.exposure(signal, run, lags, kernel)[:, source]
        assert sums[link, 0] == pytest.approx(own @ batch.linear[owner, bins], abs=1e-3)
        network[owner] += own
    found = design.summands[NETWORK]
    assert found.rows == pytest.approx(network[batch.owner, batch.step], abs=1e-4)
    assert found.totals[:, 0] == pytest.approx((network * batch.linear[:, bins]).sum(1), abs=0.01)


@given(seeds, st.integers(40, 9000), st.sampled_from([1, 3, 200]), st.booleans())
def test_states_act_alike_through_narrow_and_wide_boxes(seed, steps, runs, has_gaps):
    rng = np.random.default_rng(seed)
    run, states = np.sort(rng.integers(0, runs, steps)), rng.random((steps, 4)) < 0.4
    gaps = rng.random(states.shape) < 0.1 * has_gaps
    data = data_of(np.ma.array(states, mask=gaps), np.where(runs > steps / 4, 0, run))
    run, lags = data.grid.runs, Lags(130, most_cells=130)
    widths = lags.basis.high - lags.basis.low
    boxes = [rng.choice(np.flatnonzero(widths == width)) for width in (1, 4, 8)]
    lags = lags.with_mixture(np.bincount(boxes, rng.random(3), len(widths)))
    tables = rng.uniform(0.5, 2, (2, 1, 1, steps)).astype("f4")
    model = Model(data.family, lags, persistence=True).with_term(drive.Drive(tuple(tables)))
    kernels = np.array([0, 0, 1 + boxes[0], 1 + boxes[2]])
    links = Neighbours(np.array([0, 3, 4]), np.array([3, 2, 2, 2]), rng.random(4), kernels)
    batch = model.batch(data, np.arange(2))
    design, signal = Design(batch, model, links), np.where(gaps, data.signals.mean, states)

    values, places, sums = design.each_link(links)
    network = np.zeros((2, steps))
    for link, (owner, source, weight, kernel) in enumerate(
        zip(links.owner, *links[1:], strict=True)
    ):
        own = weight * naive.exposure(signal, run, lags, kernel)[:, source]
        at_rows = own[batch.step[batch.owner == owner]]
        assert values[places[link] : places[link + 1]] == pytest.approx(at_rows, abs=1e-5)
        own *= tables[1, 0, 0]
        by_channel = np.bincount(batch.channel[owner], own * batch.linear[owner], 2)
        assert sums[link] == pytest.approx(by_channel, rel=1e-5, abs=1e-5)
        network[owner] += own
    assert np.allclose(design.summands[NETWORK].by_bin(), network, atol=1e-5)


def test_an_unobserved_count_is_no_outcome_and_as_a_source_is_the_last_one_seen():
    counts = np.ma.array([[2, 0], [9, 1], [9, 0], [0, 3]], mask=[[0, 0], [1, 0], [1, 0], [0, 0]])
    data = data_of(counts, np.zeros(4, int))
    model = Model(Count(0.2), Lags())
    batch = model.batch(data, np.arange(2))
    design = Design(batch, model, Neighbours.one_each(np.array([1, 0])))
    assert (batch.step.tolist(), batch.count.tolist()) == ([3, 1, 2, 3], [0, 1, 0, 3])
    assert design.summands[NETWORK].rows.tolist() == [0, 2, 2, 2]


def unlinked(signal, family=None):
    data = data_of(signal, np.zeros(len(signal), int))
    model = Model(family or data.family, Lags())
    design = Design(model.batch(data, np.arange(2)), model, Neighbours.none(2))
    return design.at({OUTSIDE: design.lone_leaks(), NETWORK: np.full((2, 1), -1.5)})


@pytest.mark.parametrize("rate", [0.02, 3.0])
def test_screening_of_counts_lists_the_largest_weighted_sums(rate):
    signal = np.random.default_rng(0).poisson(rate, (4000, 50))
    intensity = unlinked(signal, Count(0.1 * (rate > 1)))
    batch, data, residuals = intensity.batch, intensity.batch.data, Residuals(intensity, 1.0)
    nothing = Known(*np.zeros((3, 2), np.int64), batch.targets, 50)
    sources, strengths = residuals.shortlists(
        np.ones(2, bool), [(3, 4, 1.0)], real_sources(data), np.ones(50), nothing, np.full(2, 5)
    )
    weights = np.zeros((2, 4000))
    weights[batch.owner, batch.step] = residuals.at_rows
    weights = (residuals.at_steps if rate > 1 else weights)[:, 3:]
    sums = weights @ (signal[:-3] - signal.mean(axis=0)) / np.sqrt(data.variance + 10 / 4000)
    sums /= np.linalg.norm(weights, axis=1, keepdims=True)
    np.fill_diagonal(sums, 0)
    assert np.array_equal(sources, np.argsort(-sums, axis=1)[:, :5])
    assert strengths == pytest.approx(-np.sort(-sums, axis=1)[:, :5], rel=1e-3)


@pytest.mark.parametrize("lag", [1, 6, 27])
def test_a_pairs_own_lag_is_found_with_the_gain_of_a_direct_sum(lag):
    rng = np.random.default_rng(lag)
    signal = rng.poisson(0.3, (6000, 3))
    signal[lag:, 0] += rng.poisson(0.3 * signal[:-lag, 2])
    intensity = unlinked(signal, Count(0.05))
    found = compare_lags(intensity, Neighbours(np.array([0, 1, 1]), *np.array([[2], [0], [0]])))
    assert Lags().spans(found.kernel[0]) == [(lag, lag + 1, 1.0)]

    exposure, level = naive.earlier(signal, np.zeros(6000), lag)[1:, 2], intensity.rows[0]

    def log_likelihood(share):
        mean = level * (1 - share + share * exposure / exposure.mean())
        return (signal[1:, 0] * np.log(mean) - (signal[1:, 0] + 20) * np.log1p(mean / 20)).sum()

    assert found.own[0] == pytest.approx(log_likelihood(0.25) - log_likelihood(0), rel=1e-3)


@pytest.mark.parametrize("kind", [bool, int])
def test_a_decoy_is_its_source_with_the_halves_swapped(kind):
    signal = np.random.default_rng(0).poisson(0.5, (100, 3)).astype(kind)
    data = data_of(signal, np.zeros(100, int))
    model = Model(data.family, Lags(boxes=(0,)))
    links = Neighbours.one_each(np.arange(3, 6))
    design = Design(model.batch(data, np.arange(3)), model, links, with_decoys(data, None))
    assert np.array_equal(design.summands[NETWORK].by_bin().T, np.roll(signal, 50, axis=0))


@given(seeds)
def test_pooling_sums_windows_and_labels(seed):
    rng = np.random.default_rng(seed)
    values, label = rng.random((2, 30)).astype("f4"), rng.integers(0, 6, 30)
    alike, firsts, reach = label[:, np.newaxis] == label, np.array([0, 7, 7, 30]), rng.integers(9)
    assert drive._pool_labels(label, values) == pytest.approx(values @ alike, rel=1e-5)
    bins = np.arange(30)
    near = (np.abs(bins[:, np.newaxis] - bins) <= reach) & np.equal.outer(bins < 7, bins < 7)
    assert drive._pool_windows(firsts, reach, values) == pytest.approx(values @ near, rel=1e-5)


@given(seeds)
def test_a_hidden_chain_is_summed_over_all_its_paths(seed):
    rng = np.random.default_rng(seed)
    evidence, begins = rng.lognormal(0, 2, 7), np.isin(np.arange(7), [0, rng.integers(7)])
    first, start, stay = chain = rng.uniform(0.05, 0.95, 3)
    paths = np.array([*itertools.product([0, 1], repeat=7)])
    on = np.where(begins, first, np.where(np.roll(paths, 1, axis=1), stay, start))
    weights = np.where(paths, on * evidence, 1 - on).prod(axis=1)
    _, odds, value = hidden._forward_backward(evidence, begins, chain)
    assert value == pytest.approx(np.log(weights.sum()))
    assert odds * evidence == pytest.approx(weights @ paths / (weights @ (1 - paths)))


@given(seeds)
def test_a_steps_classes_follow_from_the_states_before_it(seed):
    rng = np.random.default_rng(seed)
    states = np.cumsum(rng.random((200, 2)) < rng.choice([0.01, 0.1, 0.5]), axis=0) % 2 > 0
    second_run = rng.integers(2, 199)
    data = data_of(states, 1 * (np.arange(200) >= second_run))
    term = self_history.SelfHistory.start(data, Model(data.family, Lags()))
    classes = term._classes(data.batch(np.arange(2), data.family, False))
    before = np.append(False, states[:-1, 0])
    for step in range(200):
        past = before[second_run * (step >= second_run) : step + 1][::-1]
        age = max(np.argmax(np.append(past[:-1] != past[0], True)) - 1, 0)
        shares = [np.searchsorted([0, 0.1, 0.3, 0.6], past[1 : 1 + n].sum() / n) for n in (8, 64)]
        expected = past[0], min(int(age).bit_length(), 7), *shares, 5
        assert np.unravel_index(classes[0, step], self_history.SHAPE) == expected


@given(seeds, st.integers(2, 150), st.booleans())
def test_a_steps_phase_class_is_the_share_around_that_phase_of_other_periods(seed, period, causal):
    states = np.random.default_rng(seed).random((400, 2)) < 0.3
    data, before = data_of(states, np.zeros(400, int)), np.append(False, states[:-1, 1])
    model = Model(data.family, Lags(), period=period, causal=causal)
    term, batch = self_history.SelfHistory.start(data, model), model.batch(data, np.arange(2))
    reach, (step, other) = period // 48 + 1, np.ogrid[:400, :400]
    windows = (step - reach < other) & (other <= step + reach)
    counted = ((step - other) % period == 0) & (other + reach < step if causal else other != step)
    count, whole = (counted @ (windows @ each) for each in (1.0 * before, np.ones(400)))
    shares = np.searchsorted([0, 0.1, 0.3, 0.6], count / np.maximum(whole, 1))
    classes = term._classes(batch)
    assert np.array_equal(classes[1] % 6, np.where(whole, shares, 5))

    table = np.random.default_rng(seed).random(self_history.SHAPE)
    assert np.allclose(replace(term, tables=(table, table)).factors(batch)[0], table.take(classes))
    values, sums = states.ravel().astype("f4"), np.zeros((table.size, 2))
    self_history._add_by_class(classes.ravel(), values, 1 - values, sums)
    expected = [np.bincount(classes.ravel(), each, table.size) for each in (values, 1 - values)]
    assert np.array_equal(sums.T, expected)


@given(seeds, st.sampled_from([2, 64, 512, 513, 5000]))
def test_a_batch_has_the_outcomes_of_the_chosen_steps(seed, steps):
    rng = np.random.default_rng(seed)
    states, bins = rng.random((steps, 3)) < 0.4, rng.random(steps) < 0.8
    data = data_of(states, np.zeros(steps, int))
    batch = data.batch(np.arange(3), data.family, True, bins)
    exposed = np.tile(bins & (np.arange(steps) > 0), (3, 1))
    now, before = states.T & exposed, np.roll(states, 1, axis=0).T & exposed
    assert np.array_equal([batch.exposed, batch.linear], [exposed, exposed & ~now])
    assert np.array_equal(batch.channel, before)
    by_channel = np.stack([now & ~before, now & before], axis=1)
    assert np.array_equal([batch.segment, batch.step], np.nonzero(by_channel.reshape(6, -1)))
    assert np.array_equal(batch.by_segment(batch.count), by_channel.sum(axis=2))
    values = rng.random((3, steps))
    expected = (values[:, np.newaxis] * by_channel).sum(axis=2)
    assert batch.totals(values, now) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shift", [0, 3])
def test_all_pairs_is_a_link_from_the_mean_of_all_nodes(shift):
    signal, run = np.random.default_rng(0).poisson(0.4, (203, 4)), np.arange(203) // 90
    data, term = data_of(signal, run, shift), AllPairs.reaching(20, 1)
    batch = data.batch(np.arange(4), Count(), False)
    found = term.summand(batch, np.ones(batch.exposed.shape, "f4"))
    expected = naive.exposure(signal.mean(axis=1, keepdims=True), run, term.lags) * data.size
    assert found.rows == pytest.approx(expected[batch.step, batch.owner], abs=1e-5)
    linear = batch.linear[:, np.arange(203) >> shift]
    assert found.totals[:, 0] == pytest.approx((expected.T * linear).sum(axis=1), rel=1e-4)
