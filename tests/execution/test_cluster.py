"""A real scheduler and worker processes, on loopback only."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.channels import Observations
from fastrecon.execution import Block, open_executor
from tests.execution.jobs import METHODS, contents, expected, network, series
from tests.execution.toy_work import (
    blas_threads,
    fails,
    joined,
    limit_blas,
    other_version,
    squares,
    waits,
    who_runs,
)

distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("fastrecon.execution.cluster")

ROOT = Path(__file__).parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DASK = ["-m", "dask"]
BARE_DASK = [
    "-c",
    "import runpy, sys; sys.modules['fastrecon'] = None\n"
    "runpy.run_module('dask', None, '__main__')",
]
BLOCKS = [Block(start, start + 1) for start in range(24)]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *arguments):
        with open(self.folder / f"{len(self.started)}.log", "w") as log:
            command = [sys.executable, *map(str, arguments)]
            self.started.append(subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log))
        return self.started[-1]

    def start_scheduler(self, dask=DASK):
        card = self.folder / f"{len(self.started)}.json"
        self.start(*dask, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", card)
        until(lambda: card.exists() and card.read_text().endswith("}"))
        return json.loads(card.read_text())["address"]

    def start_worker(self, address, dask=DASK, threads=1):
        options = ["--nthreads", threads, "--no-nanny", "--memory-limit", "2GB"]
        options += ["--local-directory", self.folder]
        return self.start(*dask, "worker", address, *LOOPBACK, *options)


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("dask"))
    yield processes
    for process in processes.started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def client(processes):
    for method in METHODS:  # The workers then load the kernels rather than compile them.
        expected(method)
    address = processes.start_scheduler()
    for _ in range(2):
        processes.start_worker(address)
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def leftovers(dask_scheduler=None, dask_worker=None):
    if dask_worker:
        names = [*dask_worker.plugins]
    else:
        names = [*dask_scheduler.plugins, *dask_scheduler.worker_plugins, *dask_scheduler.tasks]
    return [name for name in names if "fastrecon" in str(name)]


def is_clean(client):
    return not client.run_on_scheduler(leftovers) and not any(client.run(leftovers).values())


def executor_on(client, **options):
    return open_executor(Observations(series()), {}, client=client, **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_the_local_one(client, method):
    assert contents(fr.reconstruct(series(), method=method, client=client)) == expected(method)
    until(lambda: is_clean(client))


def test_counts_give_the_local_result_too(client):
    links = fr.Duplex(physical=network(50).physical)
    counts = fr.simulate(links, counts=True, steps=300, strengths=0.08, outside=1, size=8)
    with warnings.catch_warnings(action="ignore", category=fr.DataWarning):
        assert contents(fr.reconstruct(counts, client=client)) == contents(fr.reconstruct(counts))


def test_an_adapted_model_is_the_local_one_too(client):
    season = 0.3 * (np.arange(600) % 50 < 10)
    seasonal = fr.simulate(
        network(50), fr.Rates(inform=0.05, infect=0.05), steps=600, outside=season
    )
    with warnings.catch_warnings(action="ignore", category=fr.DataWarning):
        local, remote = (fr.reconstruct(seasonal, client=each) for each in (None, client))
    assert "drive" in local.physical.checks.adaptations and contents(remote) == contents(local)


def test_every_worker_works_and_gets_the_series_once(client):
    seen = set()
    with executor_on(client) as executor:
        for stage in "abc":
            parts = executor.map(stage, who_runs, BLOCKS, own_threads=True)
            seen |= set(map(tuple, joined(parts)["who"]))
            client.amm.run_once()  # This would drop the spare copies of scattered data.
    assert sorted(pid for pid, _, _ in seen) == sorted(client.run(os.getpid).values())
    assert {threads for _, _, threads in seen} == {1}


def test_a_workers_blas_has_one_thread_during_a_block_alone(client):
    client.run(limit_blas, 2)
    before = contents(client.run(blas_threads))
    with executor_on(client) as executor:
        parts = executor.map("stage", blas_threads, [Block(n, n + 1) for n in range(8)])
    assert set(joined(parts)["threads"]) == {1}
    assert contents(client.run(blas_threads)) == before


def test_calls_can_share_a_client(client):
    def run(seed):
        return contents(fr.reconstruct(series(seed), method="meanfield", client=client))

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, (0, 1))
    assert first == expected("meanfield")
    assert second == contents(fr.reconstruct(series(1), method="meanfield"))


def test_a_checkpoint_moves_between_a_cluster_and_one_machine(client, tmp_path):
    for place in ({"client": client}, {"threads": 1}, {"client": client}):
        result = fr.reconstruct(series(), checkpoint=tmp_path, **place)
        assert contents(result) == expected("bayes")
        for path in sorted(tmp_path.glob("*.block"))[::9]:
            path.unlink()


def test_the_workers_memory_limit_is_the_default_budget(client):
    with executor_on(client) as default, executor_on(client, memory="3GB") as given:
        assert default.memory < 2e9 < given.memory


def test_an_error_reaches_the_caller_and_leaves_the_cluster_clean(client):
    with pytest.raises(ZeroDivisionError, match="on purpose"), executor_on(client) as executor:
        executor.map("stage", fails, BLOCKS)
    until(lambda: is_clean(client))


def test_workers_with_other_code_are_refused(client, monkeypatch):
    with executor_on(client) as begun:
        monkeypatch.setattr(cluster, "code_version", other_version)
        with pytest.raises(fr.InputError, match=r"worker .* this process has 9\.9"):
            begun.map("stage", squares, BLOCKS)
    with pytest.raises(fr.InputError, match=r"worker .* this process has 9\.9"):
        fr.reconstruct(series(), client=client)


def status_and_lines(address, folder):
    series().save(path := folder / "series.npz")
    command = ["-m", "fastrecon", "reconstruct", path, "--quiet", "--scheduler", address]
    command += ["-o", folder / "result.npz"]
    done = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
    return done.returncode, done.stderr.splitlines()


def test_a_scheduler_without_fastrecon_is_named_in_one_line(processes, tmp_path):
    status, (line,) = status_and_lines(address := processes.start_scheduler(BARE_DASK), tmp_path)
    assert status == 2 and f"scheduler {address} cannot import fastrecon" in line


def test_a_worker_without_fastrecon_is_named_and_lives(client, processes, tmp_path):
    known = set(client.nthreads())
    with executor_on(client) as executor:
        executor.map("first", squares, BLOCKS)
        bare = processes.start_worker(client.scheduler.address, BARE_DASK)
        try:
            client.wait_for_workers(3, timeout=60)
            (address,) = set(client.nthreads()) - known
            with pytest.raises(fr.InputError, match=f"worker {address} cannot import fastrecon"):
                executor.map("second", who_runs, BLOCKS)
            status, (line,) = status_and_lines(client.scheduler.address, tmp_path)
            assert status == 2 and f"worker {address} cannot import" in line and bare.poll() is None
        finally:
            bare.kill()
    until(lambda: set(client.nthreads()) == known)


def test_ctrl_c_gives_up_the_remaining_blocks(client):
    blocks = [Block(start, start + 1) for start in range(2000)]
    interrupt = threading.Timer(1, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt), executor_on(client) as executor:
        interrupt.start()
        executor.map("stage", waits, blocks)
    until(lambda: is_clean(client), seconds=20)


def test_a_killed_client_leaves_no_series_on_the_cluster(client, processes):
    script = (
        "import sys, distributed\n"
        "from fastrecon.execution import Block, open_executor\n"
        "from tests.execution.toy_work import waits\n"
        "with open_executor(None, {}, client=distributed.Client(sys.argv[1])) as executor:\n"
        "    executor.map('stage', waits, [Block(n, n + 1) for n in range(2000)])"
    )
    doomed = processes.start("-c", script, client.scheduler.address)
    try:
        until(lambda: all(client.run(leftovers).values()))
    finally:
        doomed.kill()
    until(lambda: is_clean(client), seconds=20)


def test_a_job_outlives_all_its_workers(client, processes, caplog):
    first, second = client.run(os.getpid).values()
    stages = []

    def strike(record):
        """One worker dies as a stage begins; later the other, and a new one takes over."""
        stages.append(record)
        if len(stages) == 3:
            threading.Timer(0.03, os.kill, [first, signal.SIGKILL]).start()
        if len(stages) == 6:
            os.kill(second, signal.SIGKILL)
            processes.start_worker(client.scheduler.address)

    log = logging.getLogger("fastrecon.execution.executor")
    log.addFilter(strike)
    try:
        with caplog.at_level(logging.INFO, "fastrecon"):
            assert contents(fr.reconstruct(series(), client=client)) == expected("bayes")
    finally:
        log.removeFilter(strike)
    assert not {first, second} & set(client.run(os.getpid).values())


def test_an_empty_cluster_is_waited_for_and_a_lost_scheduler_is_an_error(processes):
    address = processes.start_scheduler()
    scheduler = processes.started[-1]
    with distributed.Client(address, set_as_default=False) as client:

        def start_on_demand():
            until(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            return processes.start_worker(address, threads=3)

        with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="no workers"):
            worker = pool.submit(start_on_demand)
            with executor_on(client) as executor:
                assert executor.threads == 3 and executor.memory < 2e9
        worker.result().kill()
        until(lambda: not client.nthreads())
    with (
        distributed.Client(address, set_as_default=False, timeout=2) as client,
        pytest.warns(UserWarning, match="no workers") as caught,
        pytest.raises(ConnectionError, match="Dask"),
    ):
        threading.Timer(1.5, scheduler.kill).start()
        fr.reconstruct(series(), client=client)
    assert caught.pop(UserWarning).filename == __file__
    with pytest.raises(fr.InputError, match="client is clos"):
        fr.reconstruct(series(), client=client)


def test_an_address_is_not_a_client():
    with pytest.raises(fr.InputError, match=r"Client\(address\)"):
        fr.reconstruct(series(), client="127.0.0.1:8786")


@pytest.mark.parametrize("threads", [2, 7, 500])
@pytest.mark.parametrize("blocks", [1, 2, 40, 1501])
def test_tasks_hold_every_block_and_are_enough_for_every_thread(blocks, threads):
    sizes = list(cluster._task_sizes(blocks, threads))
    assert sum(sizes) == blocks and sizes == sorted(sizes, reverse=True)
    assert len(sizes) >= min(blocks, threads) and sizes[-1] == 1
