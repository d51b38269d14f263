"""The kernels that count, fit and screen, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.bayes import holdout
from fastrecon.bayes.blocks import explore_block
from fastrecon.bayes.pairs import ends_of, key_of, links_of
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.bayes.search import screen
from fastrecon.bayes.tasks import Round, Task
from fastrecon.channels import Observations
from fastrecon.execution import Block
from fastrecon.kernels.bits import pack
from fastrecon.model.baseline.drive import Drive
from fastrecon.model.families import Flip
from fastrecon.model.intensity import Model
from fastrecon.model.lags import Lags
from fastrecon.model.laplace import EVIDENCE, FIT_COLUMNS, fit_tables
from fastrecon.model.levels import own_sources, tabulate
from fastrecon.model.rates import lone_fits
from tests.bayes import naive
from tests.model.naive import exposure as naive_exposure

PRIOR = np.array([np.log(0.4), np.log(0.03), 0.3**2, 1.0])
DEGREES = Degrees(2.0)
seeds = st.integers(0, 2**32 - 1)


def spreading(seed, nodes, steps):
    network = fr.Duplex(physical=fr.random_duplex("er", nodes, degrees=(3, 3), seed=seed).physical)
    return fr.simulate(network, steps=steps, seed=seed, outside=0.03).infected


def layer_of(states, **options):
    return Observations(fr.Series(infected=states, node_by_time=False, **options)).layers[
        "physical"
    ]


def every_pair(nodes):
    return key_of(*np.nonzero(~np.eye(nodes, dtype=bool)))


def explore(data, *, unit=1, weight=0, model=None):
    """One round on every pair, with no screening and no sampling; and weights[source, target]."""
    nodes = data.nodes
    keys, everyone = every_pair(nodes), np.ones(nodes, bool)
    settings = Round(
        layer="physical",
        rates=PRIOR[np.newaxis],
        strengths=Strengths(unit),
        degrees=DEGREES,
        model=model,
        decoys=False,
        directed=True,
        new_cavity=0.0,
        key=np.uint64(1),
        first=True,
    )
    task = Task(
        round=settings,
        degree_ratios=None,
        targets=np.arange(nodes),
        degrees=np.full(nodes, 2.0),
        unlisted=np.zeros(nodes, np.int64),
        floors=np.zeros((nodes, 1)),
        fits=lone_fits(data.counts, PRIOR),
        screened=~everyone,
        tries_decoys=~everyone,
        leak_in_doubt=~everyone,
        surveyed=everyone,
        keys=keys,
        cavity=np.full(len(keys), -1.0),
        weight=weight + np.zeros_like(keys),
        lag=np.zeros_like(keys),
        unweighed=keys >= 0,
    )
    found = explore_block(data.observations, Block(0, nodes, task), 1)
    weights = np.zeros((nodes, nodes), int)
    weights[ends_of(keys)] = found["weight"]
    return found, weights.T


@given(seeds, st.sampled_from([0.0, 0.1]), st.integers(100, 5000))
def test_the_laplace_evidence_is_close_to_the_integral(seed, floor, steps):
    rng = np.random.default_rng(seed)
    exposed = rng.multinomial(steps, [0.3, 0.3, 0.2, 0.1, 0.1])
    pressure = rng.uniform(0.03, 0.1) + rng.uniform(0.25, 0.6) * np.arange(5)
    flips = rng.binomial(exposed, (1 - floor) * -np.expm1(-pressure))
    counts = np.stack([exposed - flips, flips], axis=1).astype(float)
    fits = np.zeros((1, 1, FIT_COLUMNS))
    fits[..., :EVIDENCE] = PRIOR
    fits = fit_tables(counts[None, None], 1, np.array([[floor]]), PRIOR[np.newaxis], fits)
    assert fits[0, 0, EVIDENCE] == pytest.approx(naive.evidence(counts, PRIOR, floor), abs=0.3)


def assert_fits(fit, counts, unit):
    """The search keeps counts of its own, which must give the evidence that these do."""
    again = fit_tables(
        1.0 * counts[None, None], unit, np.zeros((1, 1)), PRIOR[None], fit[None, None]
    )
    assert fit[EVIDENCE] == pytest.approx(again[0, 0, EVIDENCE], abs=0.05)


@given(seeds, st.integers(5, 9), st.sampled_from([63, 512, 513, 1100]))
def test_counts_by_level_follow_the_links_that_come_and_go(seed, nodes, steps):
    states = spreading(seed, nodes, steps)
    start = np.random.default_rng(seed).integers(0, 2, nodes * (nodes - 1))
    found, weights = explore(layer_of(states), weight=start)
    stayed, flipped = naive.outcomes(states)
    for target, levels in enumerate((states[:-1] @ weights).T):
        expected = naive.table(levels, stayed[:, target], flipped[:, target])
        assert np.array_equal(found["tables"][target, 0], expected)
        assert_fits(found["fits"][target, 0], expected, 1)


@given(seeds)
def test_an_unobserved_source_counts_by_its_activity(seed):
    states = spreading(seed, 6, 700)
    gaps = np.random.default_rng(seed).random(states.shape) < 0.1
    found, weights = explore(layer_of(np.ma.array(states, mask=gaps)), unit=4)
    activity = np.ma.array(states, mask=gaps).mean(axis=0).data[:, np.newaxis]
    unseen = np.maximum(1, (weights * activity + 0.5).astype(int)) * (weights * activity >= 0.08)
    levels = (states & ~gaps)[:-1] @ weights + gaps[:-1] @ unseen
    stayed, flipped = (each & ~gaps[:-1] & ~gaps[1:] for each in naive.outcomes(states))
    assert weights.any()
    for target in range(6):
        expected = naive.table(levels[:, target], stayed[:, target], flipped[:, target])
        assert np.array_equal(found["tables"][target, 0], expected)
        assert_fits(found["fits"][target, 0], expected, 4)


@given(seeds)
def test_flips_are_split_at_a_level(seed):
    states, rng = spreading(seed, 6, 700), np.random.default_rng(seed)
    data, weights = layer_of(states), rng.integers(0, 3, (6, 6)) * ~np.eye(6, dtype=bool)
    links = links_of(every_pair(6), weights.T[~np.eye(6, dtype=bool)], np.arange(6))
    cuts = rng.integers(0, 4, (6, 1))
    low = tabulate(own_sources(data), data.outcomes(0, 6), links, cuts)[1]
    expected = naive.outcomes(states)[1] & (states[:-1] @ weights <= cuts.T)
    assert np.array_equal(low[:, 0], pack(np.vstack([expected, np.zeros(6, bool)])))


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_link_is_weighed_by_its_marginal_likelihood(seed):
    states = spreading(seed, 6, 300)
    found, _ = explore(layer_of(states))
    for key, message in zip(found["keys"], found["initial"], strict=True):
        target, source = ends_of(key)
        with_it, without = (naive.set_evidence(states, target, s, PRIOR) for s in ([source], []))
        expected = with_it - without + np.log(DEGREES.odds_ratio(0))
        assert message == pytest.approx(expected, abs=0.5, rel=0.05) or max(message, expected) < -15


@given(seeds, st.sampled_from([300, 512, 513]))
def test_the_search_under_any_model_has_the_evidence_of_the_sum_over_steps(seed, steps):
    rng, states = np.random.default_rng(seed), spreading(seed, 6, steps)
    lags, run = Lags(onsets=True), np.arange(steps) >= steps // 3
    amounts = rng.random(len(lags.basis.low))
    lags = lags.with_mixture(amounts * (amounts > 0.9) + (np.arange(len(amounts)) == 1))
    drive = rng.uniform(0.5, 2, (2, 1, 2, steps)).astype(np.float32)
    model = Model(Flip(), lags).with_term(Drive(tuple(drive)))
    data = layer_of(states, run=run * 1)
    found, weights = explore(data, weight=rng.integers(0, 2, 30), model=model)
    exposure = naive_exposure(states, run, lags)[1:] @ weights
    stayed, flipped = (each & (run[1:] == run[:-1])[:, None] for each in naive.outcomes(states))
    for target in range(6):
        base, gain = drive[:, 0, target % 2, 1:]
        expected = naive.step_evidence(
            base, gain * exposure[:, target], stayed[:, target], flipped[:, target], PRIOR
        )
        assert found["fits"][target, 0, EVIDENCE] == pytest.approx(expected, abs=0.4)


@given(seeds, st.sampled_from([40, 512, 700]), st.sampled_from([20, 300, 9000]))
def test_screening_lists_the_largest_weighted_sums(seed, nodes, steps):
    rng = np.random.default_rng(seed)
    states = rng.random((steps, nodes)) < rng.uniform(0.05, 0.9, nodes)
    data, targets, weights = layer_of(states), np.array([0, 7]), rng.normal(size=(2, 3))
    member = rng.choice(4, (2, steps), p=[0.6, 0.05, 0.25, 0.1])
    member[:, -1] = 3
    groups = screen.Groups(np.stack([pack((member == k).T) for k in range(3)], axis=1), weights)
    known = screen.Known(np.array([3, 5, 30]), np.array([0, 3]), np.array([3, 3]), targets, nodes)
    sources, strengths = screen.strongest_sources(
        data.tiles, data.activity, np.ones(nodes), groups, known
    )

    activity = states.mean(axis=0)
    spread = np.sqrt(activity * (1 - activity) + 10 / data.tiles.shape[1])
    for row, left_out in enumerate([[0, 3, 5, 30], [7]]):
        by_step = np.append(weights[row], 0)[member[row]]
        sums = by_step @ states / (spread * np.linalg.norm(by_step))
        sums[left_out] = 0
        best = np.maximum(np.sort(sums)[::-1][: screen.SHORTLIST], 0)
        assert np.allclose(strengths[row], best, rtol=1e-3, atol=1e-3)
        listed = sources[row] >= 0
        assert np.allclose(sums[sources[row][listed]], best[listed], rtol=1e-3, atol=1e-3)


def test_screening_on_a_part_of_the_steps_still_lists_the_neighbours():
    rng = np.random.default_rng(0)
    states = rng.random((6000, 3000)) < 0.3
    flips = rng.random(6000) > 0.98 * 0.7 ** states[:, 1:5].sum(axis=1)
    steps = pack(np.transpose([flips, ~flips]) & (np.arange(6000) < 5999)[:, np.newaxis])
    groups = screen.Groups(steps[np.newaxis], np.array([[1 - flips.mean(), -flips.mean()]]))
    data, nothing = layer_of(states), screen.Known(*np.zeros((4, 1), np.int64), 3000)
    (_, full), (listed, part) = (
        screen.strongest_sources(
            data.tiles, data.activity, np.ones(3000), groups, nothing, thrifty=each
        )
        for each in (False, True)
    )
    assert set(listed[0, :4]) == {1, 2, 3, 4}
    assert part[0, 0] < 0.8 * full[0, 0]


def test_held_out_steps_have_one_likelihood_by_levels_and_by_rows(monkeypatch):
    by_levels, pairs = holdout._under_papers_model, []

    def both(*arguments):
        pairs.append((by_levels(*arguments), holdout._under_any_model(*arguments)))
        return pairs[-1][0]

    monkeypatch.setattr(holdout, "_under_papers_model", both)
    fr.reconstruct(fr.simulate(fr.random_duplex("er", 40, seed=0), steps=2000, seed=0))
    assert len(pairs) == 2
    for levels, rows in pairs:
        assert np.array(levels) == pytest.approx(np.array(rows), rel=1e-4)
