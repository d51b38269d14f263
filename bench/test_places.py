"""What positions and true hints add where links follow distance: `python -m bench places`."""

import time
import warnings

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree, distance_matrix

import fastrecon as fr

RATES = fr.Rates(infect=0.12, recover=0.5)


def places(seed, nodes=500, steps=300):
    """Positions, a network and SIS on it. There are 500 nodes to a unit of area."""
    rng = np.random.default_rng(seed)
    positions = rng.random((nodes, 2)) * np.sqrt(nodes / 500)
    first, second = KDTree(positions).query_pairs(0.5, output_type="ndarray").T
    distance = np.hypot(*(positions[first] - positions[second]).T)
    linked = rng.random(len(first)) < 0.9 * np.exp(-distance / 0.045)
    links = csr_array((np.ones(linked.sum()), (first[linked], second[linked])), (nodes, nodes))
    network = fr.Duplex(physical=links + links.T)
    return positions, network, fr.simulate(network, RATES, steps=steps, outside=0.01, seed=seed)


def fitted(series, network, **options):
    """The layer, and its F1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fr.DataWarning)
        result = fr.reconstruct(series, **options)
    return result.physical, fr.evaluate(result, network)["physical"].f1


def verdict(is_met):
    return "met" if is_met else "MISSED"


def test_positions(report, tiny):
    f1, holds_zero = [], []
    for seed in range(100, 101 if tiny else 110):
        positions, network, series = places(seed, 60 if tiny else 500)
        shuffled = np.random.default_rng(seed).permutation(positions)
        fits = [fitted(series, network, positions=each) for each in (None, positions, shuffled)]
        effect, error = fits[2][0].pair_effects["distance"]
        f1.append([score for _, score in fits])
        holds_zero.append(abs(effect) < 1.96 * error)
    without, true, shuffled = np.mean(f1, axis=0)
    report(
        f"places: F1 {without:.3f} without positions, {true:.3f} with them (a gain of 0.10: "
        f"{verdict(true - without >= 0.1)}), {shuffled:.3f} with shuffled ones (a loss of at most "
        f"0.01: {verdict(without - shuffled <= 0.01)}), whose 95% interval holds 0 in "
        f"{sum(holds_zero)} of {len(f1)} seeds (9 in 10: {verdict(np.mean(holds_zero) >= 0.9)})"
    )


def test_true_hints(report, tiny):
    f1 = []
    for seed in range(100, 101 if tiny else 105):
        positions, network, series = places(seed, 60 if tiny else 500)
        links, is_far = network.physical.toarray() > 0, distance_matrix(positions, positions) > 0.2
        drawn = np.random.default_rng(seed).random(links.shape) < 0.3
        hints = [
            {},
            {"unlinked": np.argwhere(np.triu(is_far & ~links))},
            {"unlinked": np.argwhere(np.triu(drawn & ~links, 1))},
            {"linked": np.argwhere(np.triu(drawn & links))},
        ]
        f1.append([fitted(series, network, **each)[1] for each in hints])
    means = np.mean(f1, axis=0)
    report(
        "true hints: F1 {:.3f} with none, {:.3f} with the far non-links, {:.3f} with 30% of the "
        "non-links, {:.3f} with 30% of the links".format(*means)
        + f" (none is lower: {verdict(means.min() == means[0])})"
    )


def test_time_of_positions(report, tiny):
    nodes, steps = (100, 300) if tiny else (100_000, 3000)
    positions, network, series = places(0, 100)
    fitted(series, network)  # Compiles.
    positions, network, series = places(0, nodes, steps)
    seconds, scores = [], []
    for given in (None, positions):
        start = time.perf_counter()
        scores.append(fitted(series, network, positions=given)[1])
        seconds.append(time.perf_counter() - start)
    report(
        f"{nodes:,} places: {seconds[0]:.1f} s and F1 {scores[0]:.3f} without positions, "
        f"{seconds[1]:.1f} s and {scores[1]:.3f} with them (at most 20% longer: "
        f"{verdict(seconds[1] <= 1.2 * seconds[0])})"
    )
