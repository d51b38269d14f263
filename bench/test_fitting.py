"""Couplings, noise and known networks, under seasons and delays."""

import numpy as np
import pytest

import fastrecon as fr
from bench import misfit, trouble

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@pytest.fixture
def seeds(tiny):
    return range(100, 101 if tiny else 120)


def of_misfit(name):
    return lambda seed: trouble.Case(*misfit.case(name, "er", seed, nodes=100, steps=2000), {})


def delayed_pair(seed):
    rates = {"spread": 0.2, "decay": 0.4}
    network = fr.random_multiplex("er", 60, degrees={"a": 6, "b": 6}, seed=seed)
    options = {"steps": 1000, "outside": 0.001, "delay": [0, 0.5, 0.3, 0.2], "seed": seed}
    return trouble.Case(
        network, fr.simulate(network, dynamics={"a": rates, "b": rates}, **options), {}
    )


@pytest.mark.parametrize("how", ["bayes", "meanfield", "network"])
@pytest.mark.parametrize("make", [trouble.shared_cycle, trouble.seasonal_pair, delayed_pair])
def test_false_couplings(report, seeds, make, how):
    found = 0
    for case in map(make, seeds):
        options = {"network": case.network} if how == "network" else {"method": how}
        found += bool(fr.reconstruct(case.series, **case.options, **options).couplings)
    report(f"{make.__name__}, {how}: a coupling in {found} of {len(seeds)} seeds")


@pytest.mark.parametrize(("rate", "factor"), [("spread", 0.5), ("spread", 1.6), ("decay", 0.7)])
def test_real_couplings(report, seeds, rate, factor):
    found, others = [], 0
    for seed in seeds:
        series = trouble.seasonal_pair(seed, **{f"{rate}_if": factor}, steps=2080).series
        couplings = {each[:3]: each[3:] for each in fr.reconstruct(series).couplings}
        found.append(couplings.pop(("b", rate, "a"), (np.nan, np.nan)))
        others += bool(couplings)
    factors, errors = np.transpose(found)
    report(
        f"{rate} × {factor} under a season: found in {np.isfinite(factors).sum()} of {len(seeds)}, "
        f"as {np.nanmean(factors):.3f} ± {np.nanstd(factors):.3f}; the 95% interval holds it in "
        f"{np.sum(np.abs(factors - factor) < 1.96 * errors)}; another coupling in {others}"
    )


@pytest.mark.parametrize("known", [False, True])
def test_noise_on_one_layer(report, seeds, known):
    found = []
    for case in map(trouble.noisy_layer, seeds):
        result = fr.reconstruct(case.series, network=case.network if known else None)
        found.append([result.physical.noise, np.nanmedian(result.rates.infect)])
    gaps, (noise, infect) = np.abs(np.array(found) - [0.05, 0.15]), np.mean(found, axis=0)
    report(
        f"5% noise, links {'given' if known else 'found'}: noise {noise:.4f}, infect {infect:.4f}; "
        f"off by at most {gaps[:, 0].max():.4f} and {gaps[:, 1].max():.4f}; both within 0.01 in "
        f"{np.sum(gaps.max(axis=1) <= 0.01)} of {len(seeds)}"
    )


# name: (seed -> the case, the true chance to infect)
KNOWN = {
    "season": (of_misfit("season"), 0.06),
    "short season": (trouble.short_season, 0.05),
    "incubation": (of_misfit("incubation"), 0.15),
    "one cascade": (trouble.known_cascade, 0.05),
}


def borne_out(case, seed, **options):
    """The true network's result; and whether its links are found good, and shuffled ones poor."""
    true, false = (
        fr.reconstruct(case.series, **case.options | options | {"network": network})
        for network in (case.network, trouble.shuffled(case.network, seed))
    )
    verdict = true.physical.verdict
    is_good = verdict.found == "good" and verdict.grade != "poor"
    return true, (is_good, false.physical.verdict.found == "poor")


def tally(grades):
    good, poor = np.sum(grades, axis=0)
    return f"true network borne out in {good} of {len(grades)}, shuffled one poor in {poor}"


@pytest.mark.parametrize("name", KNOWN)
def test_known_network(report, seeds, name):
    make, infect = KNOWN[name]
    results, grades = zip(*(borne_out(make(seed), seed) for seed in seeds), strict=True)
    rates = [result.overall["infect"][0] for result in results]
    report(f"{name}: {tally(grades)}; infect {np.mean(rates):.3f} ± {np.std(rates):.3f} ({infect})")


STRENGTHS = {
    "states": lambda seed: trouble.lognormal_strengths(seed, steps=5000),
    "weekly counts": trouble.weekly_counts,
    "recurring events": lambda seed: trouble.hawkes(seed, nodes=30, events=10_000),
}


@pytest.mark.parametrize("name", STRENGTHS)
def test_strengths_on_a_known_network(report, seeds, name):
    grades, links = [], []
    for seed in seeds[:5]:
        case, truth = STRENGTHS[name](seed)
        result, grade = borne_out(case, seed)
        matrices = truth, result.physical.strengths, result.physical.strength_errors
        links.append([each[truth.nonzero()] for each in matrices])
        grades.append(grade)
    true, found, errors = np.hstack(links)
    report(
        f"{name}: {tally(grades)}; strengths {found.mean() / true.mean():.2f} of the true ones, "
        f"and {np.mean(np.abs(found - true) < 1.96 * errors):.0%} within 1.96 errors"
    )
