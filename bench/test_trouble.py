"""Hidden causes, lags that differ by link, and whether the stated errors are true."""

import numpy as np
import pytest

import fastrecon as fr
from bench import earlier, trouble
from bench.test_recordings import owns_up

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

# The model was developed on seeds below this.
FRESH = 1000


def judged(case):
    """(the layer, its F1, [false, stated false, missed, stated missed])."""
    layer, truth = fr.reconstruct(case.series, **case.options).physical, case.network.physical
    ends = 1 if layer.directed else 2
    right, links = layer.adjacency.multiply(truth).count_nonzero() // ends, truth.nnz // ends
    errors = layer.link_count - right, layer.expected_false, links - right, layer.expected_missed
    return layer, 2 * right / max(links + layer.link_count, 1), np.array(errors)


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize("make", [trouble.wells, trouble.tastes])
def test_hidden_causes(report, sides, tiny, tmp_path, make, linked):
    size = {"nodes": 24} if tiny else {}
    cases = [make(FRESH + k, linked=linked, size=k, **size) for k in range(3, 4 if tiny else 9)]
    files = [earlier.saved(tmp_path / f"{k}.npz", case) for k, case in enumerate(cases)]
    then, now = (earlier.figures_of(side, files) for side in sides)
    true = [job["right"] / job["links"] for job in now if job["links"]]
    report(
        f"{make.__name__}, {'a' if linked else 'no'} network, groups of 3 to 8: false links "
        f"{[job['false'] for job in then]} then, {[job['false'] for job in now]} now"
        + (f"; at least {min(true):.1%} of the true ones" if true else "")
    )


def test_real_cliques(report, tiny):
    sizes = range(3, 4 if tiny else 9)
    scores = [judged(trouble.real_cliques(FRESH + size, size=size))[1] for size in sizes]
    report(f"real cliques of 3 to 8: F1 {np.round(scores, 3).tolist()}")


def test_own_lags(report, tiny):
    steps = 2000 if tiny else 30_000
    scores = [judged(trouble.own_lags(FRESH + seed, steps=steps))[1] for seed in range(5)]
    report(f"own lags of 1 to 20: F1 {np.round(scores, 3).tolist()}")


def test_stated_errors(report, tiny):
    # The grades' thresholds were checked on seeds below these.
    seeds = range(2 * FRESH, 2 * FRESH + (2 if tiny else 120))
    runs = [judged(trouble.random_case(seed)[0]) for seed in seeds]
    grades = np.array([(layer.verdict.found, layer.verdict.complete) for layer, _, _ in runs])
    errors = np.array([each for _, _, each in runs])
    for column, (kind, grade) in enumerate([("false", "found"), ("missed", "complete")]):
        is_poor = grades[:, column] == "poor"
        is_honest = owns_up(errors[:, 2 * column : 2 * column + 2]) | is_poor
        report(
            f"{len(runs)} random cases: {kind} links are as stated, or `{grade}` is poor, in "
            f"{is_honest.mean():.1%}; it is poor in {is_poor.mean():.1%}"
        )


def test_clean_series_are_good(report, tiny):
    good = 0
    for seed in (seeds := range(FRESH, FRESH + (1 if tiny else 20))):
        network = fr.random_duplex(("er", "sw", "ba")[seed % 3], 100, seed=seed)
        verdict = fr.reconstruct(fr.simulate(network, steps=20_000, seed=seed)).physical.verdict
        good += verdict.found == verdict.complete == "good"
    report(f"clean, ample series: good on both grades in {good} of {len(seeds)}")
