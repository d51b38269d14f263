"""A call holds BLAS to one thread, and leaves the host's limits as they were."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fastrecon as fr
from fastrecon.execution import Block, open_executor, single_threaded_blas
from tests.execution.jobs import METHODS, contents, expected, network, series


def counts():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if is_blas(pool)}


def is_blas(pool):
    return pool["user_api"] == "blas"


def job(method="meanfield"):
    return contents(fr.reconstruct(series(), method=method, threads=1))


def elsewhere(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture(autouse=True)
def libraries_are_loaded():
    for method in METHODS:
        expected(method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [None, 1, 3])
def test_any_thread_gets_the_same_bits_inside_any_limit(method, limit):
    with threadpool_limits(limit, user_api="blas"):
        before = counts()
        assert elsewhere(job, method) == expected(method)
        assert counts() == before


@pytest.fixture
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        if set(counts().values()) != {2}:
            pytest.skip("this BLAS has no threads")
        yield


def test_every_thread_of_an_executor_is_limited_even_if_it_fails(two_threads):
    meeting, seen = threading.Barrier(3, timeout=60), set()

    def work(observations, block, threads):
        meeting.wait()
        seen.update(counts().values())
        return {}

    def call():
        with open_executor(None, {}, threads=3) as executor:
            executor.map("stage", work, [Block(start, start + 1) for start in range(3)])
            seen.update(counts().values())
            raise KeyError

    for run in (call, lambda: elsewhere(call)):
        with pytest.raises(KeyError):
            run()
        assert (seen, set(counts().values())) == ({1}, {2})


def test_a_limit_that_the_host_sets_during_a_call_stays(two_threads):
    with single_threaded_blas():
        threadpool_limits(3, user_api="blas")
        wanted = counts()
    assert counts() == wanted


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_beside_a_call_gets_the_hosts_limits_back(two_threads):
    call = single_threaded_blas()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(call.__enter__).result()
        with multiprocessing.get_context("fork").Pool(1) as children:
            found = children.apply_async(counts).get(timeout=60)
        pool.submit(call.__exit__, None, None, None).result()
    assert set(found.values()) == {2}


def test_the_hosts_other_threads_can_still_set_limits():
    def limited():
        with threadpool_limits(3, user_api="blas"):
            return counts()

    before = counts()
    assert job() == elsewhere(job) == expected("meanfield")
    assert set(elsewhere(limited).values()) <= {3} and counts() == before


@pytest.mark.parametrize("first_to_begin", [0, 1])
@pytest.mark.parametrize("first_to_end", [0, 1])
def test_overlapping_calls_leave_the_counts_as_they_were(two_threads, first_to_begin, first_to_end):
    before, calls = counts(), [open_executor(None, {}) for _ in range(2)]
    with ThreadPoolExecutor(1) as pool:
        threads = [lambda task: task(), lambda task: pool.submit(task).result()]
        for which in (first_to_begin, 1 - first_to_begin):
            threads[which](calls[which].__enter__)
        for which in (first_to_end, 1 - first_to_end):
            assert set(threads[which](counts).values()) == {1}
            assert threads[which](job) == expected("meanfield")
            threads[which](lambda call=calls[which]: call.__exit__(None, None, None))
    assert counts() == before


@cache
def larger_series():
    """Large enough for BLAS to thread a product over the pairs or the steps, and often singular."""
    return fr.simulate(network(200), steps=12_000, seed=0)


def test_large_systems_get_the_same_bits_on_any_threads(two_threads):
    """Their solves are shared among threads, in batches and stacks of other sizes."""
    call = partial(fr.reconstruct, larger_series()[:3000], method="meanfield")
    first = call(threads=1)
    assert {"ok", "underdetermined"} <= set(first.virtual.diagnostics.status)
    assert contents(call(threads=2)) == contents(first)
    assert contents(elsewhere(partial(call, threads=3, memory="12MB"))) == contents(first)


def time_of_native_threads():
    """Nanoseconds run by the threads that Python did not start, once they all rest."""
    ours, last = {str(thread.native_id) for thread in threading.enumerate()}, None
    while True:
        tasks = [Path("/proc/self/task", name) for name in os.listdir("/proc/self/task")]
        tasks = [task for task in tasks if task.name not in ours and is_unnamed(task)]
        now = sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)
        if now == last and not any(b") R " in (task / "stat").read_bytes() for task in tasks):
            return now
        last = now
        time.sleep(0.05)


def is_unnamed(task):
    """Other libraries, such as Arrow and Polars, name their threads."""
    return (task / "comm").read_text() == Path("/proc/self/comm").read_text()


@pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="needs Linux's statistics")
@pytest.mark.parametrize("method", METHODS)
def test_no_call_wakes_the_threads_of_blas(method):
    data, square = larger_series(), np.ones((300, 300))
    with threadpool_limits(2, user_api="blas"):
        start = time_of_native_threads()
        square @ square
        if (woken := time_of_native_threads()) == start:
            pytest.skip("this BLAS has no threads")
        for part in (data, data[:1000]):
            fr.reconstruct(part, method=method, threads=1)
        assert time_of_native_threads() == woken
