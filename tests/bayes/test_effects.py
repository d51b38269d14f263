"""What the user knows of the pairs: positions, covariates, and pairs that are named."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import distance_matrix
from scipy.special import expit

import fastrecon as fr
from fastrecon.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


def spread_on(chance, steps):
    links = np.triu(np.random.default_rng(1).random(chance.shape) < chance, 1)
    network, rates = fr.Duplex(physical=links | links.T), fr.Rates(infect=0.12, recover=0.5)
    return network, fr.simulate(network, rates, steps=steps, outside=0.01, seed=0)


@cache
def places():
    positions = np.random.default_rng(0).random((250, 2)) * 0.7
    network, series = spread_on(0.9 * np.exp(-distance_matrix(positions, positions) / 0.045), 300)
    return positions, network, series, fr.reconstruct(series)


def f1(result):
    return fr.evaluate(result, places()[1])["physical"].f1


def test_positions_find_more_links_and_shuffled_ones_change_nothing():
    positions, network, series, without = places()
    result = fr.reconstruct(series, positions=positions)
    effect, error = result.physical.pair_effects["distance"]
    assert f1(result) > f1(without) + 0.1 and effect < -10 * error
    assert (result.positions == positions).all() and not result.geographic
    missed = ((network.physical > result.physical.adjacency).sum()) / 2
    assert result.physical.expected_missed == pytest.approx(missed, rel=0.5)

    shuffled = fr.reconstruct(series, positions=positions[::-1]).physical
    effect, error = shuffled.pair_effects["distance"]
    assert abs(effect) < 3 * error
    assert (shuffled.scores != without.physical.scores).nnz == 0


@pytest.mark.parametrize("adapt", [False, True])
def test_ruling_out_far_pairs_makes_the_near_ones_likelier(adapt):
    positions, network, series, without = places()
    is_far = (distance_matrix(positions, positions) > 0.2) & (network.physical.toarray() == 0)
    result = fr.reconstruct(series, unlinked=np.argwhere(is_far), adapt=adapt)
    assert f1(result) > f1(without) + 0.05


def test_with_ample_data_the_effects_are_those_of_a_logistic_regression_on_the_true_links():
    rng, upper = np.random.default_rng(0), np.triu_indices(60, 1)
    region, noise = rng.integers(4, size=60), rng.normal(size=(60, 60))
    given = {"noise": noise + noise.T, "region": region[:, np.newaxis] == region}
    network, series = spread_on(expit(-3 + 1.5 * given["region"]), 8000)
    found = fr.reconstruct(series, pairs=given).physical.pair_effects

    design = np.c_[given["noise"][upper], given["region"][upper], np.ones(len(upper[0]))]
    sign = np.where(network.physical.toarray()[upper], -1, 1)
    best = minimize(lambda b: np.logaddexp(0, sign * (design @ b)).sum(), np.zeros(3)).x
    weight = expit(design @ best) * expit(-design @ best)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T * weight @ design)))
    assert [found[name][0] for name in given] == pytest.approx(best[:2], abs=0.02)
    assert [found[name][1] for name in given] == pytest.approx(errors[:2], rel=0.15)


def test_a_checkpoint_knows_its_covariates(tmp_path):
    positions, _, series, _ = places()
    first, again = (
        fr.reconstruct(series[:60], positions=positions, checkpoint=tmp_path) for _ in range(2)
    )
    assert first.physical.pair_effects == again.physical.pair_effects
    for other in (None, positions[::-1]):
        with pytest.raises(fr.InputError, match="covariates"):
            fr.reconstruct(series[:60], positions=other, checkpoint=tmp_path)


def test_only_the_search_of_bayes_takes_pairs():
    positions, network, series, _ = places()
    for options in ({"method": "meanfield"}, {"network": network}):
        with pytest.raises(fr.InputError, match="'bayes' alone"):
            fr.reconstruct(series, pairs={"roads": network}, **options)
    assert fr.reconstruct(series, network=network, positions=positions).positions.shape == (250, 2)


def test_from_files_on_the_command_line(tmp_path, monkeypatch):
    positions, network, series, _ = places()
    monkeypatch.chdir(tmp_path)
    series.save("series.npz")
    rows = (f"{node},{40 + y},{x}\n" for node, (x, y) in enumerate(positions))
    (tmp_path / "places.csv").write_text("node,lat,lon\n" + "".join(rows))
    roads = np.transpose(network.physical.nonzero())[::3]
    (tmp_path / "roads.csv").write_text("from,to\n" + "".join(f"{a},{b}\n" for a, b in roads))
    command = ["reconstruct", "series.npz", "--positions=places.csv", "--pairs=roads=roads.csv"]
    assert main([*command, "-o", "result.npz"]) == 0
    assert main([*command, "-o", "roads.csv"]) == 2
    result = fr.read_result("result.npz")
    assert result.geographic and result.positions[:, 0] == pytest.approx(positions[:, 0])
    (roads, _), (distance, _) = (result.physical.pair_effects[k] for k in ("roads", "distance"))
    assert roads > 2 and distance < -1
