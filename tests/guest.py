"""Programs that host fastrecon. Each runs in a fresh interpreter: `python -m tests.guest NAME`."""

import gc
import logging
import multiprocessing
import os
import random
import signal
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from threadpoolctl import threadpool_info

import fastrecon as fr
from fastrecon.simulation import driver
from tests.execution.jobs import METHODS, contents, network

SEEDS = range(4)


def job(seed, threads=2):
    driver.WORDS_PER_THREAD = 1  # Even this small network then takes the parallel kernel.
    series = fr.simulate(network(36), steps=200, seed=seed, threads=threads, outside=0.01)
    return [contents(fr.reconstruct(series, method=name, threads=threads)) for name in METHODS]


def threads_then_fork():
    serial = [job(seed, threads=1) for seed in SEEDS]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, SEEDS)) == serial
    print(numba.threading_layer())
    if hasattr(os, "fork"):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map_async(job, SEEDS[:2]).get(timeout=200) == serial[:2]
    assert job(0) == serial[0]


def own_prange_then_fork():
    """The host starts Numba's threads itself, and only its child runs a parallel kernel of ours."""

    @numba.njit(parallel=True)
    def total(count):
        found = 0
        for number in numba.prange(count):
            found += number
        return found

    assert total(5) == 10
    # As with conda's OpenMP, which is not loaded under GNU's name.
    read = Path.read_bytes
    Path.read_bytes = lambda path: b"" if path == Path("/proc/self/maps") else read(path)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(job, 0).result(timeout=200) == job(0, threads=1)
    print(numba.threading_layer())


def global_state():
    return {
        "environment": dict(os.environ),
        "blas": [(p["filepath"], p["num_threads"]) for p in threadpool_info() if "blas" in str(p)],
        "start method": multiprocessing.get_start_method(allow_none=True),
        "random": (random.getstate(), contents(np.random.get_state(legacy=False))),  # noqa: NPY002
        "floating point": np.geterr(),
        "warnings": list(warnings.filters),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
        "threads": threading.active_count(),
        "collector": gc.isenabled(),
        "folder": (os.getcwd(), os.listdir()),
    }


def nothing_changes():
    # Libraries set themselves up when imported: SciPy adds warning filters, and its own BLAS.
    for module in ("scipy.linalg", "scipy.optimize", "scipy.special", "networkx"):
        __import__(module)
    before = global_state()
    job(0)
    assert {name for name, value in global_state().items() if value != before[name]} == set()
    assert numba.get_num_threads() == numba.config.NUMBA_NUM_THREADS


def kernels():
    """{name: signatures} of the package's kernels that Python can call."""
    return {
        each.py_func.__qualname__: list(each.signatures)
        for each in gc.get_objects()
        if type(each) is not type
        and issubclass(type(each), Dispatcher)
        and each.py_func.__module__.startswith("fastrecon")
        and each.targetoptions.get("nogil")
    }


def warmup_is_complete():
    fr.warmup()
    warm = kernels()
    assert len(warm) > 10
    if numba.config.NUMBA_NUM_THREADS > 1:
        counts = {name: len(signatures) for name, signatures in warm.items()}
        # The search has one build for each likelihood.
        # Those that take a family have a build for flips and one for counts.
    by_family = dict.fromkeys(["_evaluate", "_inform", "_solve", "_compare"], 2)
    builds = {name: n for name, n in counts.items() if n != 1}
    assert builds == {"update_targets": 3, **by_family}, counts

    warnings.simplefilter("ignore", fr.DataWarning)
    links = network(60).physical.astype(np.float32)
    links.indices, links.indptr = links.indices.astype(np.int64), links.indptr.astype(np.int64)
    rates = fr.Rates(infect=np.linspace(0.3, 0.5, 120, dtype=np.float32)[::2], recover=1)
    one_way = np.asfortranarray(np.triu(links.toarray()), np.int8)
    fr.simulate(fr.Duplex(virtual=one_way, directed=True), steps=np.int16(9), initial=[3], runs=2)
    series = fr.simulate(fr.Duplex(virtual=links, physical=links.tocoo()), rates, steps=700)
    aware, infected = series.aware, series.infected
    gappy = np.where(np.random.default_rng(0).random(aware.shape) < 0.05, np.nan, infected)
    series.save(path := os.path.join(sys.argv[2], "series.npz"))
    for data in (
        fr.Series(aware=np.asfortranarray(aware, np.int8), infected=infected.astype(">f4")),
        fr.Series(aware=aware[::-1, :9], infected=gappy[::-1, :9]),
        fr.Series(infected=gappy),
        fr.read_series(path)[3:500].with_noise(0.1),
    ):
        for method in METHODS:
            result = fr.reconstruct(data, method=method, directed=len(data.nodes) < 10)
    fr.evaluate(result, network(60))
    assert {name: found for name, found in kernels().items() if found != warm.get(name, [])} == {}


if __name__ == "__main__":
    globals()[sys.argv[1]]()
