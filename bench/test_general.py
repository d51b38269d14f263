"""Speed and memory on the path that real recordings take, beside an earlier commit."""

import numpy as np
import pytest

import fastrecon as fr
from bench import earlier, misfit, trouble
from bench.machine import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")

# name: (nodes, steps, whether there is a season, options)
JOBS = {
    "clean, 200 nodes": (200, 5000, False, {"threads": 2}),
    "clean, 10,000 nodes": (10_000, 5000, False, {"threads": 2}),
    "a season, 10,000 nodes": (10_000, 5000, True, {"threads": 2}),
    "a season, 50,000 steps": (100, 50_000, True, {"threads": 1}),
}


def sis(nodes, steps, seasonal):
    network = fr.Duplex(physical=fr.random_duplex("er", nodes, degrees=(4, 6), seed=0).physical)
    rates = fr.Rates(infect=0.06 if seasonal else 0.15, recover=0.4)
    outside = 0.002 + 0.1 * misfit.season(steps) ** 3 if seasonal else 0.001
    return trouble.Case(network, fr.simulate(network, rates, steps=steps, outside=outside), {})


@pytest.mark.parametrize("name", JOBS)
def test_beside_earlier(report, sides, tiny, tmp_path, name):
    nodes, steps, seasonal, options = JOBS[name]
    case = sis(60, 500, seasonal) if tiny else sis(nodes, steps, seasonal)
    files = [earlier.saved(tmp_path / "job.npz", case, **options)] * (1 if seasonal else 5)
    then, now = (
        sorted(earlier.figures_of(side, files), key=lambda x: x["seconds"])[len(files) // 2]
        for side in sides
    )
    report(
        f"{name}: {then['seconds']:.3g} s then, {now['seconds']:.3g} s now, "
        f"{then['seconds'] / now['seconds']:.2f}×; F1 {then['f1']:.4f} then, {now['f1']:.4f} now"
    )


@pytest.mark.parametrize(
    ("nodes", "lengths", "memory"), [(100, [50_000], "20MB"), (50, [50_000, 500_000], "200MB")]
)
def test_memory(report, tiny, tmp_path, nodes, lengths, memory):
    seconds = []
    for steps in lengths:
        case = sis(nodes, steps // 100 if tiny else steps, True)
        file = earlier.saved(tmp_path / "job.npz", case, threads=1, memory=memory, traced=True)
        jobs = earlier.figures_of(ROOT, [file] * (3 if steps == lengths[0] else 1))
        job = sorted(jobs, key=lambda each: each["seconds"])[len(jobs) // 2]
        seconds.append(job["seconds"])
        report(
            f"a season, {nodes} nodes, {steps:,} steps, one thread, memory={memory}: "
            f"{job['seconds']:.1f} s, arrays peak at {job['peak'] / 1e6:.0f} MB, F1 {job['f1']:.3f}"
        )
    if len(lengths) > 1:
        report(f"ten times the steps take {seconds[1] / seconds[0]:.1f}× the time")


def test_idle_nodes(report, tiny, tmp_path):
    """The very same events among ten times the nodes; and as many events, spread over those."""
    nodes, count = (50, 50) if tiny else (2000, 1000)
    few = trouble.small_cascades(0, nodes=nodes, count=count)
    cases = {
        "the same events": trouble.among_idle_nodes(few, 10 * nodes),
        "as many events": trouble.small_cascades(0, nodes=10 * nodes, count=count),
    }
    files = [
        earlier.saved(tmp_path / f"{index}.npz", case, threads=1)
        for index, case in enumerate([few, *cases.values()])
    ]
    jobs = earlier.figures_of(ROOT, files * 3)
    first, *others = np.median(np.reshape([job["seconds"] for job in jobs], (3, -1)), axis=0)
    report(f"small cascades on {nodes:,} nodes: {first:.1f} s, F1 {jobs[0]['f1']:.3f}")
    for name, seconds, job in zip(cases, others, jobs[1:], strict=False):
        report(
            f"{name} on ten times the nodes: {seconds:.1f} s, {seconds / first:.2f}×, "
            f"F1 {job['f1']:.3f}"
        )
