"""Counts and recurring events: simulated ones, real ones, their controls, and peers."""

import resource
import time
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, precision_recall_curve

import fastrecon as fr
from bench import earlier, misfit, trouble
from bench.machine import ROOT
from bench.peers import point_processes
from bench.test_recordings import owns_up
from bench.test_trouble import FRESH, judged
from fastrecon.network import with_nodes

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

ITALY = {"node": "sigla_provincia", "time": "data", "infected": "totale_casi"}
# In steps: ADM4's two mean lags, the correlogram's bin, and the bin for a commit that needs states.
EVENTS = {
    "spikes": ({}, (2, 10), 1, 5),
    "alarms": ({"columns": {"run": "device"}}, (10, 100), 10, 10),
    "hawkes": (None, (10, 30), 3, None),
}
LONGEST_SILENCE = 13
MANY_EVENTS = """import sys, time, fastrecon as fr
from bench import trouble
fr.reconstruct(trouble.hawkes(0)[0].series, directed=True)
case = trouble.hawkes(0, nodes=int(sys.argv[1]), events=int(sys.argv[2]))[0]
start = time.perf_counter()
result = fr.reconstruct(case.series, directed=True, threads=2)
print(time.perf_counter() - start, fr.evaluate(result, case.network)["physical"].f1)"""


@pytest.mark.parametrize("weeks", [520, 2000])
@pytest.mark.parametrize("kind", ["er", "ba", None])
def test_weekly_counts(report, tiny, kind, weeks):
    size = {"nodes": 20, "weeks": 104} if tiny else {"weeks": weeks}
    runs = [judged(trouble.weekly_counts(FRESH + k, kind=kind, **size)[0]) for k in range(3)]
    errors = np.array([each for _, _, each in runs])
    report(
        f"weekly counts, {kind or 'no network'}, {weeks} weeks: "
        f"F1 {np.mean([f1 for _, f1, _ in runs]):.3f}; "
        "{:.1f} false ({:.1f} stated), {:.0f} missed ({:.0f} stated); ".format(*errors.mean(axis=0))
        + f"as stated in {owns_up(errors).sum()} of 3"
    )


def times_by_run(series):
    """[run][node]: its events' steps since the run began."""
    counts, starts = series.sparse_counts["infected"], series.stretches.first_row
    own = [
        np.repeat(counts.rows[part], counts.values[part]).astype(float)
        for part in map(slice, counts.starts, counts.starts[1:])
    ]
    return [[each[(each >= a) & (each < b)] - a for each in own] for a, b in pairwise(starts)]


def in_bins(series, width, cut_silences):
    counts = series.sparse_counts["infected"]
    bins, entry = np.unique(counts.rows // width, return_inverse=True)
    gaps = np.diff(bins, prepend=bins[0])
    rows = np.cumsum(np.minimum(gaps, LONGEST_SILENCE) if cut_silences else gaps)
    states = np.zeros((rows[-1] + 1, len(series.nodes)), bool)
    states[rows[entry], counts.entry_nodes] = True
    return fr.Series(infected=states, node_by_time=False)


def events_case(name, request, tiny):
    if name == "hawkes":
        return trouble.hawkes(FRESH, events=3000 if tiny else 50_000)[0]
    folder = request.getfixturevalue("data") / name
    series = fr.read_events(folder / "events.csv", recurring=True, **EVENTS[name][0])
    truth = with_nodes(fr.read_duplex(folder / "network.csv", directed=True), series.nodes)
    order = [[*map(str, truth.nodes)].index(str(node)) for node in series.nodes]
    network = fr.Duplex(physical=truth.physical[order][:, order], directed=True)
    return trouble.Case(network, series, {"directed": True})


def timed(function):
    function()
    start = time.perf_counter()
    return function(), time.perf_counter() - start


@pytest.mark.parametrize("name", EVENTS)
def test_events(report, request, tiny, name):
    """The peers decide no links, so theirs is the best F1 over all thresholds."""
    for package in ("tick", "numpydoc", "six"):  # tick needs the others, but does not ask for them.
        pytest.importorskip(package)
    case, (_, lags, width, _) = events_case(name, request, tiny), EVENTS[name]
    pairs = ~np.eye(len(case.series.nodes), dtype=bool)
    truth, times = case.network.physical.toarray()[pairs], times_by_run(case.series)
    (layer, f1, errors), seconds = timed(lambda: judged(case))
    report(
        f"{name}: AUPR {average_precision_score(truth, layer.scores.toarray()[pairs]):.3f}, "
        f"F1 {f1:.3f}, {seconds:.2f} s; found {layer.verdict.found}, complete "
        f"{layer.verdict.complete}; "
        + "{:.0f} false ({:.0f} stated), {:.0f} missed ({:.0f} stated)".format(*errors)
    )
    peers = {f"ADM4, lag {lag}": partial(point_processes.adm4, times, 1 / lag) for lag in lags}
    peers["correlogram"] = partial(point_processes.correlogram, times, width)
    for label, peer in peers.items():
        scores, seconds = timed(peer)
        precision, recall, _ = precision_recall_curve(truth, scores[pairs])
        best = np.max(2 * precision * recall / (precision + recall + 1e-12))
        aupr = average_precision_score(truth, scores[pairs])
        report(f"  {label}: AUPR {aupr:.3f}, best F1 {best:.3f}, {seconds:.2f} s")


@pytest.mark.parametrize("name", ["spikes", "alarms"])
def test_events_in_bins_earlier(report, request, sides, tiny, tmp_path, name):
    case = events_case(name, request, tiny)
    binned = case._replace(series=in_bins(case.series, EVENTS[name][3], name == "alarms"))
    (then,) = earlier.figures_of(sides[0], [earlier.saved(tmp_path / "job.npz", binned)])
    seconds = timed(lambda: judged(case))[1]
    report(
        f"{name}: {then['seconds']:.1f} s then, in bins, with F1 {then['f1']:.2f}; "
        f"{seconds:.2f} s now: {then['seconds'] / seconds:.1f}×"
    )


def test_many_events(report, tiny):
    nodes = 50 if tiny else 10_000
    for events in (100 * nodes, 1000 * nodes):
        printed = earlier.run(ROOT, "-c", MANY_EVENTS, str(nodes), str(events))
        seconds, f1 = map(float, printed.split())
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        report(f"{events:,} events, {nodes:,} nodes: {seconds:.1f} s, F1 {f1:.3f}, {peak:.1f} GB")


def real_counts(name, data):
    """(the series, its period)."""
    if name == "flu":
        return fr.read_series(data / "flu" / "counts.csv", counts=True), 52
    file = data / "italy" / "provinces.csv.gz"
    return fr.read_series(file, counts=True, cumulative=True, columns=ITALY), 7


@pytest.mark.parametrize("name", ["flu", "italy"])
def test_real_counts(report, data, name):
    series, period = real_counts(name, data)
    layer = fr.reconstruct(series, period=period).physical
    lines = (data / name / "network.csv").read_text().split()
    proxy = {frozenset(line.split(",")) for line in lines}
    inside = sum(frozenset(map(str, link[:2])) in proxy for link in layer.links())
    found = []
    for seed in range(3):
        shuffled = misfit.shuffled_periods(series, np.random.default_rng(seed), period)
        found.append(fr.reconstruct(shuffled, period=period).physical.link_count)
    report(
        f"{name} as counts: {layer.link_count} links ({layer.expected_false:.0f} stated false), "
        f"{inside} in the proxy; found {layer.verdict.found}, complete {layer.verdict.complete}; "
        f"{layer.checks.same_step or 0:.0%} within a step; links in the controls: {found}"
    )


def test_italian_halves(report, data):
    series, period = real_counts("italy", data)
    halves = series[: len(series) // 2], series[len(series) // 2 :]
    first, second = (fr.reconstruct(half, period=period).physical for half in halves)
    both = first.adjacency.multiply(second.adjacency).count_nonzero() // 2
    report(f"italy's halves: {first.link_count} and {second.link_count} links, {both} in both")
