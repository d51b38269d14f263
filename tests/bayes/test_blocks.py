"""The kernels that count, fit and screen, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from fastrecon.bayes.blocks import Task, explore_block
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.rates import Priors
from fastrecon.bayes.search import screen
from fastrecon.bayes.search.marginal import EVIDENCE, FIT_COLUMNS, fit_tables
from fastrecon.channels import Observations
from fastrecon.execution import Block
from fastrecon.kernels.bits import VECTOR_WORDS
from fastrecon.kernels.jit import frozen
from tests.bayes import naive

PRIOR = np.array([np.log(0.4), np.log(0.03), 0.3**2, 1.0])
DEGREES = Degrees(2.0)
seeds = st.integers(0, 2**32 - 1)


def spreading(seed, nodes, steps):
    network = fr.Duplex(physical=fr.random_duplex("er", nodes, degrees=(3, 3), seed=seed).physical)
    return fr.simulate(network, steps=steps, seed=seed, outside=0.03).infected


def explore(states, *, unit=1, weight=None):
    """One round on every pair, with no screening and no sampling."""
    nodes = states.shape[1]
    keys, everyone = np.flatnonzero(~np.eye(nodes, dtype=bool)), np.ones(nodes, bool)
    task = Task(
        layer="physical",
        priors=Priors(PRIOR[np.newaxis], unit=unit),
        degrees=DEGREES,
        unheard=0.0,
        lifts=None,
        keys=keys,
        field=np.full(len(keys), -1.0),
        weight=np.zeros_like(keys) if weight is None else weight,
        floors=np.zeros((nodes, 1)),
        active=everyone,
        screened=~everyone,
        blamed=~everyone,
        surveyed=everyone,
        first=True,
        regrow=False,
        sweeps=0,
        key=np.uint64(1),
    )
    found = explore_block(Observations(fr.Series(infected=states)), Block(0, nodes, task), 1)
    weights = np.zeros(nodes * nodes, int)
    weights[keys] = found["weight"]
    return found, weights.reshape(nodes, nodes).T


@given(seeds, st.sampled_from([0.0, 0.1]), st.integers(100, 5000))
def test_the_laplace_evidence_is_close_to_the_integral(seed, floor, steps):
    rng = np.random.default_rng(seed)
    exposed = rng.multinomial(steps, [0.3, 0.3, 0.2, 0.1, 0.1])
    pressure = rng.uniform(0.03, 0.1) + rng.uniform(0.25, 0.6) * np.arange(5)
    flips = rng.binomial(exposed, (1 - floor) * -np.expm1(-pressure))
    counts = np.stack([exposed - flips, flips], axis=1).astype(float)
    fits = np.zeros((1, 1, FIT_COLUMNS))
    fits[..., :EVIDENCE] = PRIOR
    fit_tables(counts[None, None], 1, frozen([[floor]]), frozen([PRIOR]), fits)
    assert fits[0, 0, EVIDENCE] == pytest.approx(naive.evidence(counts, PRIOR, floor), abs=0.3)


@given(seeds, st.integers(5, 9), st.sampled_from([63, 512, 513, 1100]))
def test_counts_by_level_follow_the_links_that_come_and_go(seed, nodes, steps):
    states = spreading(seed, nodes, steps)
    start = np.random.default_rng(seed).integers(0, 2, nodes * (nodes - 1))
    found, weights = explore(states, weight=start)
    stayed, flipped = naive.outcomes(states)
    for target, levels in enumerate((states[:-1] @ weights).T):
        expected = naive.table(levels, stayed[:, target], flipped[:, target])
        assert np.array_equal(found["tables"][target, 0], expected)


@given(seeds)
def test_an_unobserved_source_counts_by_its_activity(seed):
    states = spreading(seed, 6, 700)
    gaps = np.random.default_rng(seed).random(states.shape) < 0.1
    found, weights = explore(np.ma.array(states, mask=gaps), unit=4)
    activity = np.ma.array(states, mask=gaps).mean(axis=0).data[:, np.newaxis]
    unseen = np.maximum(1, (weights * activity + 0.5).astype(int)) * (weights * activity >= 0.08)
    levels = (states & ~gaps)[:-1] @ weights + gaps[:-1] @ unseen
    stayed, flipped = (each & ~gaps[:-1] & ~gaps[1:] for each in naive.outcomes(states))
    assert weights.any()
    for target in range(6):
        expected = naive.table(levels[:, target], stayed[:, target], flipped[:, target])
        assert np.array_equal(found["tables"][target, 0], expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_link_is_weighed_by_its_marginal_likelihood(seed):
    states = spreading(seed, 6, 300)
    found, _ = explore(states)
    for key, message in zip(found["keys"], found["initial"], strict=True):
        target, source = divmod(key, 6)
        with_it, without = (naive.set_evidence(states, target, s, PRIOR) for s in ([source], []))
        expected = with_it - without + np.log(DEGREES.lift(0))
        assert message == pytest.approx(expected, abs=0.5, rel=0.05) or max(message, expected) < -15


@given(seeds, st.sampled_from([40, 512, 700]), st.sampled_from([20, 300, 9000]))
def test_screening_lists_the_largest_weighted_sums(seed, nodes, steps):
    rng = np.random.default_rng(seed)
    states = rng.random((steps, nodes)) < rng.uniform(0.05, 0.9, nodes)
    data = Observations(fr.Series(infected=states, node_by_time=False)).layers["physical"]
    groups, targets = screen.make_groups(2, 1, steps), np.array([0, 7])
    groups.weights[:] = rng.normal(size=(2, 3))
    member = rng.choice(4, (2, steps - 1), p=[0.6, 0.05, 0.25, 0.1])
    for row in range(2):
        end = 0
        for group in range(3):
            chosen = np.flatnonzero(member[row] == group)
            chosen = np.append(chosen, np.full(-len(chosen) % 16, data.tiles.shape[1] - 1))
            groups.rows[row, end : end + len(chosen)] = chosen * VECTOR_WORDS
            end = groups.ends[row, group] = end + len(chosen)
    known = screen.Known(np.array([3, 5, 30]), np.array([0, 3]), np.array([3, 3]), targets)
    sources, strengths = screen.strongest_sources(
        data.tiles, data.activity, np.ones(nodes), groups, known
    )

    activity = states.mean(axis=0)
    spread = np.sqrt(activity * (1 - activity) + 10 / data.tiles.shape[1])
    for row, left_out in enumerate([[0, 3, 5, 30], [7]]):
        noise = np.sqrt(np.diff(groups.ends[row], prepend=0) @ groups.weights[row] ** 2)
        sums = np.append(groups.weights[row], 0)[member[row]] @ states[:-1] / (spread * noise)
        sums[left_out] = 0
        best = np.maximum(np.sort(sums)[::-1][: screen.SHORTLIST], 0)
        assert np.allclose(strengths[row], best, rtol=1e-3, atol=1e-3)
        listed = sources[row] >= 0
        assert np.allclose(sums[sources[row][listed]], best[listed], rtol=1e-3, atol=1e-3)
