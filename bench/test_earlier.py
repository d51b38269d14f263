"""This checkout beside an earlier commit: `python -m bench earlier --against=COMMIT`."""

import json
import time
from statistics import median
from tempfile import mkdtemp

import pytest

import fastrecon as fr
from bench import cases
from bench.earlier import run
from bench.machine import ROOT

JOBS = {
    "ample": {"nodes": 10_000, "steps": 10_000, "rounds": 3},
    "scarce": {"nodes": 10_000, "steps": 3000, "rounds": 3},
    "small_world": {"nodes": 6000, "steps": 2500, "model": "sw", "rounds": 3},
    "dense": {
        "nodes": 1000,
        "steps": 30_000,
        "degrees": (30, 30),
        "rates": {"inform": 0.03, "infect": 0.06},
    },
    "drosophila": {"steps": 10_000},
    "large": {"nodes": 100_000, "steps": 10_000},
    "simulating_small": {"nodes": 1000, "steps": 30_000, "rounds": 21, "only": "simulate"},
    "simulating_large": {"nodes": 100_000, "steps": 10_000, "rounds": 3, "only": "simulate"},
}


@pytest.mark.parametrize("name", JOBS)
def test_job(report, request, sides, tiny, name):
    job = dict(JOBS[name])
    if name in cases.REAL:
        *layers, inform, infect = cases.REAL[name]
        file = cases.edges_file(name, request.config.getoption("--data")).resolve()
        job.update(file=str(file), layers=layers, rates={"inform": inform, "infect": infect})
    job.update({"nodes": 100, "steps": 300} if tiny else {})
    script = ROOT / "bench" / "timed_job.py"
    then, now = (json.loads(run(side, script, json.dumps(job))) for side in sides)
    assert then["series"] == now["series"]
    scores = [" / ".join(f"{f1:.4f}" for f1 in side.get("f1", ())) for side in (then, now)]
    report(
        f"{name}: {then['seconds']:.3g} s then, {now['seconds']:.3g} s now, "
        f"{then['seconds'] / now['seconds']:.2f}×"
        + ("; F1 {} then, {} now".format(*scores) if "f1" in now else "")
    )


def test_first_jobs(report, sides, tiny, tmp_path):
    """Each has an empty cache. They take turns, since a machine's speed drifts."""
    network = fr.Duplex(physical=fr.random_duplex("er", 60, seed=0).physical)
    counts = fr.simulate(network, counts=True, steps=500, strengths=0.08, outside=2, size=8)
    counts.save(file := tmp_path / "counts.npz")
    demo = ["demo", "--quiet", "--out", tmp_path]
    jobs = {
        "the demo then": (sides[0], demo),
        "the demo now": (sides[1], demo),
        "counts now": (sides[1], ["reconstruct", file, "--quiet", "-o", tmp_path / "links.csv"]),
    }
    seconds = {name: [] for name in jobs}
    for _ in range(1 if tiny else 3):
        for name, (side, arguments) in jobs.items():
            start = time.perf_counter()
            run(side, "-m", "fastrecon", *arguments, NUMBA_CACHE_DIR=mkdtemp(dir=tmp_path))
            seconds[name].append(time.perf_counter() - start)
    medians = (f"{name} {median(each):.1f} s" for name, each in seconds.items())
    report(f"first jobs, which compile: {', '.join(medians)}")
