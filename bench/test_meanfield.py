"""The whole `reconstruct` call against the NumPy baseline, on ER(4, 6) with 30,000 steps."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
import scipy.linalg

import fastrecon as fr
from bench import cases, numpy_meanfield
from bench.earlier import run
from bench.machine import peak_memory
from fastrecon.execution import single_threaded_blas
from fastrecon.meanfield import gil_free

STEPS = 30_000
SIZES = (100, 300, 1000)
MOST_SLOWDOWN = 1.4  # Against release 0.2.0, which had a Cholesky of its own.
TARGET_BAYES_RATIO = 5
TARGET_PEAK_BYTES = 1e9
ROUNDS = {100: 15, 300: 5, 1000: 1}
BASELINE_ROUNDS = {100: 5, 300: 1, 1000: 1}
# The baseline would take minutes at the largest size, so there it solves evenly spaced targets.
BASELINE_STRIDE = {100: 1, 300: 1, 1000: 20}

LENGTHS = (3000, 10_000, STEPS)
SEEDS = range(3)
TARGET_VIRTUAL_F1 = {"aarhus": 0.98, "celegans": 0.44, "ckm": 0.57}

each_size = pytest.mark.parametrize("nodes", SIZES)
each_thread_count = pytest.mark.parametrize("threads", [1, 2])


@cache
def series_of(nodes, tiny):
    network = fr.random_duplex("er", nodes // 25 + 16 if tiny else nodes, degrees=(4, 6), seed=0)
    return cases.simulate(network, fr.Rates(), 2000 if tiny else STEPS)


def job(nodes, threads):
    return f"Both layers, N = {nodes:,}, {STEPS:,} steps, {threads} thread{'s' * (threads > 1)}"


@pytest.fixture(scope="module")
def one_thread_seconds():
    return {}


@each_thread_count
@each_size
def test_numpy(measure, tiny, nodes, threads):
    series = series_of(nodes, tiny)
    aware, infected = np.ascontiguousarray(series.aware), np.ascontiguousarray(series.infected)
    stride = BASELINE_STRIDE[nodes]
    targets = range(0, len(series.nodes), stride)
    scores = measure(
        lambda: numpy_meanfield.scores(
            aware, infected, threads=threads, targets=targets if stride > 1 else None
        ),
        group=job(nodes, threads),
        label="NumPy mean-field",
        baseline=True,
        rounds=BASELINE_ROUNDS[nodes],
        warmup=False,
        scale=len(series.nodes) / len(targets),
    )
    assert all(np.isfinite(layer).all() and layer.any() for layer in scores.values())


@each_thread_count
@each_size
def test_meanfield(measure, benchmark, report, one_thread_seconds, tiny, nodes, threads):
    series = series_of(nodes, tiny)
    fr.reconstruct(series_of(nodes, True), method="meanfield", threads=threads)  # Load the kernels.
    measure(
        lambda: fr.reconstruct(series, method="meanfield", threads=threads),
        group=job(nodes, threads),
        label="fastrecon meanfield",
        rounds=ROUNDS[nodes],
        warmup=False,
    )
    seconds = benchmark.stats.stats.median
    if threads == 1:
        one_thread_seconds[nodes] = seconds
    elif nodes in one_thread_seconds:
        scaling = one_thread_seconds[nodes] / seconds
        report(f"meanfield, N = {nodes:,}: two threads are {scaling:.2f}× one")


@each_thread_count
def test_bayes(measure, tiny, threads):
    series = series_of(300, tiny)
    measure(
        lambda: fr.reconstruct(series, method="bayes", threads=threads),
        group=job(300, threads),
        label="fastrecon bayes",
        target=TARGET_BAYES_RATIO,
    )


@pytest.mark.parametrize("workers", [1, 4])
def test_four_jobs(measure, tiny, workers):
    series = series_of(100, tiny)

    def one(seed):
        return fr.reconstruct(series, method="meanfield", seed=seed)

    with ThreadPoolExecutor(workers) as pool:
        measure(
            lambda: list((map if workers == 1 else pool.map)(one, range(4))),
            group=f"Four meanfield jobs with default threads, N = 100, {STEPS:,} steps",
            label="in a row" if workers == 1 else "in a pool of four threads",
            baseline=workers == 1,
            target=None if workers == 1 else 1,
            rounds=15,
        )


_TIMED_CALLS = """
import sys, timeit, warnings, fastrecon as fr
warnings.simplefilter("ignore")
series, threads, rounds = fr.read_series(sys.argv[1]), *map(int, sys.argv[2:])
call = lambda part=series: fr.reconstruct(part, method="meanfield", threads=threads)
call(fr.Series(infected=series.infected[:, :20]))
print(*timeit.repeat(call, number=1, repeat=rounds))
"""


@each_thread_count
@each_size
def test_release(report, sides, tiny, tmp_path, nodes, threads):
    """Needs --against=COMMIT. The two sides take turns, since a machine's speed drifts."""
    series_of(nodes, tiny).save(path := tmp_path / "series.npz")
    arguments, seconds = ("-c", _TIMED_CALLS, path, str(threads), str(ROUNDS[nodes])), ([], [])
    for _ in range(1 if tiny or nodes > 300 else 3):
        for side, found in zip(sides, seconds, strict=True):
            found += map(float, run(side, *arguments).split())
    then, now = map(np.median, seconds)
    report(
        f"{job(nodes, threads)}: {then:.3g} s then, {now:.3g} s now, {now / then:.2f}× the time "
        f"(target at most {MOST_SLOWDOWN}× that of release 0.2.0)"
    )


def lets_go_of_the_gil(call):
    """Whether another thread gets a turn during the call, when Python itself forces none."""
    turns, done, interval = [], threading.Event(), sys.getswitchinterval()

    def take_turns():
        while not done.wait(1e-4):
            turns.append(time.perf_counter())

    sys.setswitchinterval(100)
    (other := threading.Thread(target=take_turns)).start()
    start, _, stop = time.perf_counter(), call(), time.perf_counter()
    done.set()
    other.join()
    sys.setswitchinterval(interval)
    return any(0.5 < (turn - start) / (stop - start) < 0.8 for turn in turns)


@single_threaded_blas()
def test_gil(report, tiny):
    lapack, size = scipy.linalg.lapack, 200 if tiny else 2000
    routines = {
        "scipy.linalg.cho_factor": lambda a: scipy.linalg.cho_factor(a, overwrite_a=True),
        "scipy.linalg.solve": lambda a: scipy.linalg.solve(a, a[0], assume_a="pos"),
        "scipy.linalg.lstsq": lambda a: scipy.linalg.lstsq(a, a[0], lapack_driver="gelsy"),
        "lapack.dpotrf": lambda a: lapack.dpotrf(a, overwrite_a=True),
        "lapack.dpstrf": lambda a: lapack.dpstrf(a, overwrite_a=True),
        "lapack.dtrtrs": lambda a: lapack.dtrtrs(a, a),
        "lapack.dgetrf": lambda a: lapack.dgetrf(a, overwrite_a=True),
        "cython_lapack.dpotrf": gil_free.cholesky,
        "cython_lapack.dpstrf": lambda a: gil_free.pivoted_cholesky(a, 0),
    }
    for name, routine in routines.items():
        free = lets_go_of_the_gil(partial(routine, np.eye(size, order="F") + 1))
        report(f"{name} {'releases' if free else 'holds'} the GIL")


def test_peak_memory(report, tiny, tmp_path):
    path = tmp_path / "series.npz"
    series_of(1000, tiny).save(path)
    peak = peak_memory(
        "import fastrecon as fr\n"
        f"fr.reconstruct(fr.read_series({str(path)!r}), method='meanfield', threads=2)"
    )
    report(
        f"meanfield, N = 1,000: the whole process peaks at {peak / 1e6:,.0f} MB on two threads "
        f"(target under {TARGET_PEAK_BYTES / 1e6:,.0f} MB)"
    )


def with_gaps(series, share, seed):
    shape = 2, series.steps, len(series.nodes)
    lost = np.random.default_rng(seed).random(shape) < share
    aware, infected = np.ma.MaskedArray([series.aware, series.infected], lost)
    return fr.Series(aware=aware, infected=infected, nodes=series.nodes, run=series.run)


def f1_scores(name, steps, missing, data):
    """float[seed, (virtual, physical)]."""
    rows = []
    for seed in SEEDS:
        network, rates = cases.case(name, seed, data)
        series = cases.simulate(network, rates, steps, seed)
        series = with_gaps(series, missing, seed) if missing else series
        metrics = fr.evaluate(fr.reconstruct(series, method="meanfield"), network)
        rows.append([metrics["virtual"].f1, metrics["physical"].f1])
    return np.array(rows)


@pytest.mark.parametrize(("name", "missing"), [*((name, 0) for name in cases.FIVE), ("er", 0.05)])
def test_accuracy(report, request, tiny, name, missing):
    for steps in (300,) if tiny else LENGTHS:
        f1 = f1_scores(name, steps, missing, request.config.getoption("--data"))
        target = TARGET_VIRTUAL_F1.get(name) if steps == STEPS else None
        report(
            f"meanfield F1 on {name}, {steps:,} steps, {missing:.0%} missing: "
            f"{f1[:, 0].mean():.3f} virtual, {f1[:, 1].mean():.3f} physical "
            f"(worst of {len(SEEDS)} seeds: {f1[:, 0].min():.3f}, {f1[:, 1].min():.3f})"
            + (f"; virtual target {target}" if target else "")
        )
