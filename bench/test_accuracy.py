"""How right `bayes` is, as means over seeds. Pairs of figures are virtual / physical."""

import numpy as np
import pytest

import fastrecon as fr
from bench import cases
from bench.oracle import oracle

SEEDS = range(5)
LENGTHS = (1000, 3000, 10_000, 30_000)
LAYERS = ("virtual", "physical")

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


@pytest.fixture
def steps(tiny):
    return lambda count: count // 100 + 50 if tiny else count


def means(runs, measure):
    return " / ".join(
        f"{np.mean([getattr(run[layer], measure) for run in runs]):.3f}"
        for layer in LAYERS
        if layer in runs[0]
    )


def forecasts(layer, network):
    """(probability, truth) of the pairs above 0.05."""
    scores = layer.scores.toarray()
    return np.array([scores[scores > 0.05], network.layers[layer.name].toarray()[scores > 0.05]])


def calibration_error(parts):
    """Over ten equal bins, with the seeds pooled."""
    chance, truth = np.concatenate(parts, axis=1)
    gaps = np.bincount(np.minimum(chance * 10, 9).astype(int), chance - truth)
    return np.abs(gaps).sum() / max(len(chance), 1)


@pytest.mark.parametrize("name", cases.FIVE)
def test_lengths(report, request, steps, name):
    problems = [cases.case(name, seed, request.config.getoption("--data")) for seed in SEEDS]
    longest = [
        fr.simulate(*each, steps=steps(LENGTHS[-1]), seed=s) for s, each in enumerate(problems)
    ]
    for length in LENGTHS:
        runs, ceilings, said = [], [], {layer: [] for layer in LAYERS}
        for (network, rates), whole in zip(problems, longest, strict=True):
            series = whole[: steps(length)]
            result = fr.reconstruct(series)
            runs.append(fr.evaluate(result, network))
            ceilings.append(fr.evaluate(oracle(series, network, rates), network))
            for layer in LAYERS:
                said[layer].append(forecasts(result.layers[layer], network))
        errors = " / ".join(f"{calibration_error(parts):.3f}" for parts in said.values())
        both = calibration_error([part for parts in said.values() for part in parts])
        report(
            f"{name}, {length:,} steps: AUPR {means(runs, 'aupr')}, F1 {means(runs, 'f1')}, "
            f"oracle's F1 {means(ceilings, 'f1')}, calibration error {errors} (both {both:.3f})"
        )


def test_calibration_on_more_nodes(report, steps):
    said = {layer: [] for layer in LAYERS}
    for seed in SEEDS:
        network = fr.random_duplex("er", 300, degrees=(4, 6), seed=seed)
        result = fr.reconstruct(fr.simulate(network, steps=steps(2000), seed=seed))
        for layer in LAYERS:
            said[layer].append(forecasts(result.layers[layer], network))
    errors = " / ".join(f"{calibration_error(parts):.3f}" for parts in said.values())
    report(f"ER, 300 nodes, 2,000 steps: calibration error {errors}")


@pytest.mark.parametrize("name", cases.FIVE)
def test_rates(report, request, steps, name):
    errors = []
    for seed in SEEDS:
        network, rates = cases.case(name, seed, request.config.getoption("--data"))
        found = fr.reconstruct(fr.simulate(network, rates, steps=steps(30_000), seed=seed)).rates
        errors += [abs(np.nanmedian(getattr(found, key)) - v) for key, v in vars(rates).items()]
    report(
        f"{name}, 30,000 steps: the median over nodes of a rate is off by at most {max(errors):.4f}"
    )


def with_link_rates(network, rates, steps, seed):
    """Each link's rate is drawn from 0.25 to 1.75 times the common one."""
    rng, size = np.random.default_rng(seed), len(network.nodes)
    factors = np.triu(rng.uniform(0.25, 1.75, (2, size, size)))
    factors = factors + factors.transpose(0, 2, 1)
    unheard = np.log1p(-rates.inform * factors[0] * network.virtual.toarray())
    escapes = [
        np.log1p(-rate * factors[1] * network.physical.toarray())
        for rate in (rates.infect, rates.infect_aware)
    ]
    aware = infected = rng.random(size) < 0.2
    rows = []
    for draws in rng.random((steps, 2, size)):
        rows.append((aware, infected))
        escape = np.exp(np.where(aware, infected @ escapes[1], infected @ escapes[0]))
        infected = draws[0] > np.where(infected, rates.recover, escape)
        aware = infected | (draws[1] > np.where(aware, rates.forget, np.exp(aware @ unheard)))
    return fr.Series(*np.array(rows).transpose(1, 0, 2))


def with_missing_cells(network, rates, steps, seed):
    series, rng = fr.simulate(network, rates, steps=steps, seed=seed), np.random.default_rng(seed)
    states = series.aware, series.infected
    masked = [np.ma.array(each, mask=rng.random(each.shape) < 0.05) for each in states]
    return fr.Series(*masked, run=series.run)


def with_noise(share):
    return lambda network, rates, steps, seed: cases.simulate(
        network, rates, steps, seed
    ).with_noise(share, seed=seed)


def with_outside(*arguments):
    return cases.simulate(*arguments, outside=0.05)


# name: (steps, a function of network, rates, steps and seed)
HARDSHIPS = {
    **{f"{share:.0%} noise": (30_000, with_noise(share)) for share in (0.01, 0.05, 0.1, 0.2)},
    "rates by link": (30_000, with_link_rates),
    "5% infection from outside": (30_000, with_outside),
    "5% of cells missing": (10_000, with_missing_cells),
    "directed": (10_000, cases.simulate),
    "one layer": (3000, cases.simulate),
}


@pytest.mark.parametrize("name", HARDSHIPS)
def test_hardships(report, steps, name):
    (length, make), directed = HARDSHIPS[name], name == "directed"
    runs = {"bayes": [], "meanfield": []}
    for seed in SEEDS:
        network = fr.random_duplex("er", 100, degrees=(4, 6), seed=seed, directed=directed)
        network = fr.Duplex(physical=network.physical) if name == "one layer" else network
        series = make(network, fr.Rates(), steps(length), seed)
        for method, found in runs.items():
            found.append(
                fr.evaluate(fr.reconstruct(series, method=method, directed=directed), network)
            )
    shown = [
        f"{key} AUPR {means(each, 'aupr')}, F1 {means(each, 'f1')}" for key, each in runs.items()
    ]
    report(f"ER, {name}, {length:,} steps: {'; '.join(shown)}")


@pytest.mark.parametrize("length", [300, 3000, 30_000])
def test_no_network(report, steps, length):
    """100 nodes with no links, infected from outside; and fair coins, which fit no dynamics."""
    empty, counts = fr.Duplex(*np.zeros((2, 100, 100))), {"outside": [], "coins": []}
    for seed in SEEDS:
        coins = fr.Series(*np.random.default_rng(seed).random((2, steps(length), 100)) < 0.5)
        outside = fr.simulate(empty, steps=steps(length), seed=seed, outside=0.2)
        for kind, series in (("outside", outside), ("coins", coins)):
            layers = fr.reconstruct(series).layers.values()
            counts[kind].append(sum(layer.link_count for layer in layers))
    report(f"No network, 100 nodes, {length:,} steps: links found for each seed: {counts}")
