"""The scores against the literal equations, in the regular case and in every open one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrecon as fr
from bench import numpy_meanfield
from fastrecon.channels import Observations
from fastrecon.execution import Block
from fastrecon.kernels.bits import unpack
from fastrecon.meanfield.scoring import score_block
from fastrecon.meanfield.solving import EXACT_ERRORS
from tests.meanfield import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning", "error::RuntimeWarning")


def simulated(nodes, steps, **rates):
    """float[step, node] states of a single run, by name."""
    network = fr.random_duplex("sw", nodes, seed=1)
    series = fr.simulate(network, fr.Rates(**rates), steps=steps, seed=2, threads=1)
    return {"aware": series.aware * 1.0, "infected": series.infected * 1.0}


def coin_flips(seed, steps, nodes):
    rng = np.random.default_rng(seed)
    return {name: 1.0 * (rng.random((steps, nodes)) < 0.4) for name in ("aware", "infected")}


def assert_literal(states, tolerance=1e-8):
    result = fr.reconstruct(fr.Series(**states), method="meanfield", threads=1)
    for name, (sources, channels) in naive.paper_channels(**states).items():
        found = result.layers[name].scores.toarray()
        np.testing.assert_allclose(found, naive.scores(sources, channels), tolerance, tolerance)
    return result


def test_both_layers_equal_the_papers_equations():
    result = assert_literal(simulated(30, 5000))
    assert all((layer.diagnostics.status == "ok").all() for layer in result.layers.values())


@pytest.mark.parametrize("state", ["aware", "infected"])
def test_a_single_layer_does_too(state):
    assert len(assert_literal({state: simulated(20, 2000)[state]}).layers) == 1


@given(
    seed=st.integers(0, 2**32),
    steps=st.sampled_from([2, 9, 64, 65, 512, 513, 700]),
    nodes=st.integers(2, 18),
    missing=st.sampled_from([0, 0.1]),
)
def test_any_states_do(seed, steps, nodes, missing):
    """Noise, steps with no active source, channels with no root, singular Λ and missing cells."""
    states, rng = coin_flips(seed, steps, nodes), np.random.default_rng(seed + 1)
    for values in states.values():
        values[2:][(rng.random((steps - 2, nodes)) < missing) & (rng.random(nodes) < 0.7)] = np.nan
    assert_literal(states, 1e-6)


def test_more_sources_than_one_tile_holds():
    states = coin_flips(0, 4000, 530)
    block = Block(511, 513, ("physical", 1, 5, 2))
    found = score_block(Observations(fr.Series(**states)), block, 1)["scores"]
    expected = naive.scores(*naive.paper_channels(**states)["physical"], targets=[511, 512])
    np.testing.assert_allclose(found.T, expected, atol=1e-8)


@pytest.mark.parametrize("column", ["never", "duplicate"])
def test_a_constant_or_duplicated_source_gets_the_least_norm(column):
    states = simulated(20, 3000)
    for values in states.values():
        values[:, 7] = values[:, 3] if column == "duplicate" else 0
    status = assert_literal(states).physical.diagnostics.status
    assert (np.delete(status, [3, 7]) == "underdetermined").all()


def test_fewer_flips_than_sources_get_the_least_norm():
    layer = assert_literal(simulated(40, 200), 1e-6).virtual
    few = (layer.diagnostics.flips > 0) & (layer.diagnostics.flips < 39)
    assert few.sum() > 20
    assert (layer.diagnostics.status[few] != "ok").all()


def test_a_channel_without_a_root_leaves_the_scale_to_the_other():
    result = assert_literal(simulated(20, 4000, infect=0.7, infect_aware=0, inform=0.05))
    assert (result.physical.diagnostics.status == "ok").all()
    assert (result.rates.infect_aware == 0).all()
    assert np.median(result.rates.infect) == pytest.approx(0.7, abs=0.03)


def test_the_best_scores_have_the_errors_of_the_inverse():
    states = simulated(30, 5000)
    fits = score_block(Observations(fr.Series(**states)), Block(0, 1, ("physical", 1, 5, 2)), 1)
    matrix, _ = naive.system(*naive.paper_channels(**states)["physical"], 0)
    ratios = fits["precisions"][0, 1:] * np.linalg.inv(matrix).diagonal()
    np.testing.assert_allclose(ratios[np.argsort(-fits["scores"][0, 1:])[:4]], 1, rtol=1e-4)
    assert np.isclose(ratios, 1, rtol=1e-4).sum() == EXACT_ERRORS
    np.testing.assert_allclose(ratios, 1, rtol=0.1)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_effects_are_the_scores_with_one_more_source_that_is_always_active(missing):
    states = coin_flips(0, 20_000, 6)["infected"]
    states[np.random.default_rng(1).random(states.shape) < missing] = np.nan
    observations = Observations(fr.Series(infected=states))
    fits = score_block(observations, Block(0, 1, ("physical", 1, 5, 2)), 1)
    layer = naive.paper_channels(infected=states)["physical"]
    matrix, zeta = naive.system(*layer, 0, constant=True)
    with_constant, shares = np.linalg.solve(matrix, -zeta), np.linalg.inv(matrix)[-1]
    # The leak is shrunk by four times its variance over itself.
    expected = with_constant - shares * 4 / with_constant[-1]
    np.testing.assert_allclose(fits["effects"][0, 1:], expected[:-1], atol=1e-8)


@pytest.mark.parametrize("steps", [150, 3000])
def test_the_benchmarks_baseline_computes_the_same_scores(steps):
    states = simulated(25, steps)
    found = numpy_meanfield.scores(states["aware"] > 0, states["infected"] > 0, threads=2)
    for name, layer in naive.paper_channels(**states).items():
        np.testing.assert_allclose(found[name], naive.scores(*layer), 1e-6, 1e-6)


@pytest.mark.parametrize("flips", [20, 70, 140, 149, 150, 153, 170, 600])
@pytest.mark.parametrize("copies", [0, 40])
def test_systems_of_many_tiles_and_any_rank(flips, copies):
    """From far too few flips, through barely enough, which float32 cannot solve, to plenty."""
    states = coin_flips(flips, 4000, 150)["infected"]
    states[:, 100 : 100 + copies] = states[:, 1 : 1 + copies]
    flipped = np.flatnonzero(np.diff(states[:, 0]) > 0)
    states = states[: flipped[flips - 1] + 2]
    fits = score_block(
        Observations(fr.Series(infected=states)), Block(0, 1, ("physical", 1, 5, 2)), 1
    )
    layer = naive.paper_channels(infected=states)["physical"]
    expected = naive.scores(*layer, targets=[0]).T
    assert fits["ranks"][0] == min(flips, 149 - copies)
    np.testing.assert_allclose(fits["scores"], expected, atol=1e-8 * max(1, abs(expected).max()))


@pytest.mark.parametrize("missing", [0, 0.05])
def test_a_layer_of_four_channels(missing):
    rng = np.random.default_rng(0)
    states = {name: 1.0 * (rng.random((3000, 12)) < 0.4) for name in "abc"}
    chances = 0.6 * (1 - 0.8 * states["a"]) * (1 - 0.7 * states["b"])
    states["c"][1:] = rng.random((2999, 12)) < chances[:-1]
    states["c"][rng.random((3000, 12)) < missing] = np.nan
    model = fr.Dynamics({"a": {}, "b": {}, "c": {"spread_if": {"a": 0.2, "b": 0.5}}})
    observations = Observations(fr.Series(states=states), model)
    outcomes = unpack(observations.layers["c"].outcomes(0, 12), 2999) * 1.0
    channels = outcomes.transpose(2, 3, 0, 1)
    found = score_block(observations, Block(0, 12, ("c", 1, 5, 2)), 1)["scores"]
    assert len(channels) == 4
    np.testing.assert_allclose(found.T, naive.scores(states["c"], channels), atol=1e-8)
