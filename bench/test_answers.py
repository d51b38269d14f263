"""Strengths, attribution and prediction: `python -m bench answers --data=DIR`."""

import itertools
import time

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom

import fastrecon as fr
from bench import trouble
from fastrecon.bayes import summary

SEEDS = range(3)

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")


def verdict(is_met):
    return "met" if is_met else "MISSED"


def strength_figures(layer, truth):
    """Over the true links: the correlation, and the share that the 95% intervals cover."""
    ends = truth.nonzero()
    found, errors, true = layer.strengths[ends], layer.strength_errors[ends], truth[ends]
    return np.corrcoef(found, true)[0, 1], np.mean(np.abs(found - true) <= 1.96 * errors)


def true_infectors(table, infections):
    """The probability that a table of attributions gives to each infection's true source."""
    columns = (table[name].tolist() for name in ("time", "source", "target"))
    given = dict(zip(zip(*columns, strict=True), table["probability"], strict=True))
    sources = [None if source < 0 else source for source in infections["source"]]
    keys = zip(infections["row"], sources, infections["target"], strict=True)
    return np.array([given.get(key, 0.0) for key in keys])


@pytest.mark.parametrize("directed", [False, True])
def test_strengths(report, tiny, directed):
    figures, size = [], {"nodes": 30, "steps": 2000} if tiny else {}
    for seed in SEEDS:
        case, truth = trouble.lognormal_strengths(seed, directed=directed, **size)
        figures.append(
            strength_figures(fr.reconstruct(case.series, **case.options).physical, truth)
        )
    correlation, covered = np.mean(figures, axis=0)
    report(
        f"log-normal strengths, {'' if directed else 'un'}directed: correlation {correlation:.3f} "
        f"(0.93: {verdict(correlation >= 0.93)}); the intervals cover {covered:.1%} "
        f"(90% to 98%: {verdict(0.9 <= covered <= 0.98)})"
    )


@pytest.mark.parametrize("name", ["weekly_counts", "hawkes"])
def test_strengths_of_counts(report, tiny, name):
    size = {"weeks": 200 if tiny else 2000} if name == "weekly_counts" else {}
    size |= {"nodes": 20} if tiny else {}
    figures = []
    for seed in SEEDS:
        case, truth = getattr(trouble, name)(seed, **size)
        layer = fr.reconstruct(case.series, **case.options).physical
        ratio = np.median(layer.strengths[truth.nonzero()] / truth[truth.nonzero()])
        figures.append((*strength_figures(layer, truth), ratio))
    report(
        "{}: correlation {:.3f}; the intervals cover {:.1%}; the median ratio to the truth is "
        "{:.2f}".format(name, *np.mean(figures, axis=0))
    )


@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_attribution(report, tiny, sigma):
    figures, size = [], {"nodes": 30, "count": 50} if tiny else {}
    for seed in SEEDS:
        case, infections = trouble.outbreaks(seed, sigma=sigma, **size)
        table = fr.reconstruct(case.series).attribute(case.series)
        figures.append((true_infectors(table, infections).mean(), infections["oracle"].mean()))
    found, oracle = np.mean(figures, axis=0)
    report(
        f"outbreaks, σ = {sigma}: the true infector gets {found:.3f}, and {oracle:.3f} from the "
        f"true network and rates: {found / oracle:.3f} (0.95: {verdict(found >= 0.95 * oracle)})"
    )


def log_score(counts, means, split):
    """Of the rows from `split` on, under the negative binomial that suits the earlier ones best."""

    def loss(log_size, rows):
        size = np.exp(log_size)
        return -np.nanmean(nbinom.logpmf(counts[rows], size, size / (size + means[rows])))

    return loss(minimize_scalar(loss, bounds=(-3, 8), args=(slice(split),)).x, slice(split, None))


def log_loss(states, chances, split):
    return -np.log(np.where(states, chances, 1 - chances)[split:]).mean()


def chain_of_each_node(states, split):
    """[time, node]: the chance of being active, by the node's own last state."""
    before, chances = np.roll(states, 1, axis=0), np.empty(states.shape)
    for was in (before, ~before):
        rate = ((was & states)[1:split].sum(axis=0) + 0.5) / (was[1:split].sum(axis=0) + 1)
        np.copyto(chances, rate, where=was)
    return chances


def autoregression_of_each_node(counts, split):
    """[time, node]: a + b × the node's own last count, by Poisson's likelihood."""
    before = np.roll(counts, 1, axis=0)
    columns = np.stack([np.ones(counts.shape), before])
    fitted, weights = columns[:, 1:split], np.ones((2, 1, counts.shape[1]))
    for _ in range(200):  # Expectation-maximisation.
        ratio = counts[1:split] / (weights * fitted).sum(axis=0)
        weights *= (fitted * ratio).sum(1, keepdims=True) / fitted.sum(1, keepdims=True)
    return (weights * columns).sum(axis=0)


def forecasts(series, split, *, linked, **options):
    """For each seed, fitted on the rows before `split`."""
    unlinked = None if linked else list(itertools.combinations(series.nodes, 2))
    for seed in SEEDS if linked else [0]:  # With no link there is nothing to sample.
        result = fr.reconstruct(series[:split], unlinked=unlinked, seed=seed, **options)
        yield result.predict(series)["infected"]


def test_flu(report, data):
    series = fr.read_series(data / "flu" / "counts.csv", counts=True)
    counts = series.counts["infected"]
    score, alone = (
        np.mean(
            [log_score(counts, each, 312) for each in forecasts(series, 312, linked=x, period=52)]
        )
        for x in (True, False)
    )
    report(
        f"flu, weeks 313 to 416: log score {score:.4f} (0.56: {verdict(score <= 0.56)}); "
        f"{alone:.4f} with no links"
    )


def read_italy(data):
    return fr.read_series(
        data / "italy" / "provinces.csv.gz",
        columns={"time": "data", "node": "sigla_provincia", "value": "totale_casi"},
        cumulative=True,
        counts=True,
    )


@pytest.mark.parametrize(("name", "max_lag"), [("traffic", None), ("italy", None), ("italy", 7)])
def test_forecasts(report, data, name, max_lag):
    if name == "traffic":
        series, period = fr.read_series(data / name / "speeds.csv.gz", below=40), 288
        values, score, lone = series.infected, log_loss, chain_of_each_node
    else:
        series, period = read_italy(data), 7
        values, score, lone = series.counts["infected"], log_score, autoregression_of_each_node
    split = 3 * series.steps // 4
    # As a source, an unobserved cell counts as the last that was observed.
    rows = np.arange(series.steps)[:, np.newaxis] * ~np.ma.getmaskarray(values)
    filled = np.take_along_axis(np.ma.getdata(values), np.maximum.accumulate(rows), axis=0)
    values = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values
    options = {"period": period, "max_lag": max_lag}
    linked, unlinked = (
        np.mean([score(values, y, split) for y in forecasts(series, split, linked=x, **options)])
        for x in (True, False)
    )
    chain = score(values, lone(filled, split), split)
    report(
        f"{name}, {options}: log score {linked:.4f}; {unlinked:.4f} with no links "
        f"({verdict(linked < unlinked)}); {chain:.4f} from each node alone "
        f"({verdict(linked < chain)})"
    )


@pytest.mark.parametrize(
    "name", ["clean", "lognormal_strengths", "weekly_counts", "hawkes", "wells"]
)
def test_share_of_the_time(report, tiny, monkeypatch, name):
    size = {"nodes": 20} if tiny else {}
    if name == "clean":
        series, options = fr.simulate(fr.random_duplex(nodes=20 if tiny else 1000), steps=5000), {}
    else:
        case = getattr(trouble, name)(0, **size)
        _, series, options = case if isinstance(case, trouble.Case) else case[0]
    fr.reconstruct(series, **options)  # Compiles.
    spent, answer = [], summary.answer

    def timed(*arguments):
        start, answers = time.perf_counter(), answer(*arguments)
        spent.append(time.perf_counter() - start)
        return answers

    monkeypatch.setattr(summary, "answer", timed)
    start = time.perf_counter()
    fr.reconstruct(series, **options)
    total = time.perf_counter() - start
    report(f"{name}: the answers take {sum(spent) / total:.1%} of {total:.2f} s")
