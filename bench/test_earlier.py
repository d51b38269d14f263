"""This checkout beside an earlier commit: `python -m bench earlier --against=COMMIT`."""

import json
import time

import pytest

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


def test_first_demo(report, sides, tmp_path):
    seconds = []
    for index, side in enumerate(sides):
        start = time.perf_counter()
        run(side, "-m", "fastrecon", "demo", "--quiet", NUMBA_CACHE_DIR=str(tmp_path / str(index)))
        seconds.append(time.perf_counter() - start)
    report("the first demo, which compiles: {:.1f} s then, {:.1f} s now".format(*seconds))
