import io
import os
import signal
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.execution import Block, open_executor, progress, resources
from tests.execution.jobs import METHODS, contents, expected, series, tight_budget
from tests.execution.toy_work import joined, squares

BLOCKS = [Block(start, start + 3) for start in range(0, 600, 3)]


@pytest.mark.parametrize("threads", [1, 3])
def test_exactly_the_threads_asked_for_run_blocks(threads):
    meeting, idents = threading.Barrier(threads, timeout=60), set()

    def work(observations, block, own):
        idents.add(threading.get_ident())
        meeting.wait()
        return squares(observations, block, own)

    with open_executor(None, {}, threads=threads) as executor:
        parts = executor.map("stage", work, BLOCKS[:9])
    assert joined(parts)["squares"] == [node**2 for node in range(27)]
    assert len(idents) == threads


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_ctrl_c_or_an_error_stops_every_thread_after_its_block(error):
    begun = []

    def work(observations, block, threads):
        begun.append(block)
        if block is BLOCKS[4]:
            signal.raise_signal(signal.SIGINT) if error is KeyboardInterrupt else 1 / 0
        time.sleep(0.05)
        return {}

    with pytest.raises(error), open_executor(None, {}, threads=2) as executor:
        executor.map("stage", work, BLOCKS)
    assert len(begun) < 20
    assert not [each for each in threading.enumerate() if each.name.startswith("fastrecon")]


@pytest.mark.parametrize("method", METHODS)
def test_a_refusal_names_a_budget_that_gives_the_same_result(method):
    result = fr.reconstruct(series(), method=method, threads=1, memory=tight_budget(method))
    assert contents(result) == expected(method)


@pytest.mark.parametrize(
    ("given", "size"),
    [("4GB", 4e9), (" 1.5 g ", 1.5e9), ("512MiB", 2**29), ("1e6", 1e6), (np.int64(7), 7)],
)
def test_sizes_are_read(given, size):
    assert resources.resolve_memory(given) == size


@pytest.mark.parametrize("given", ["lots", "", "-1GB", 0, True, float("nan"), float("inf"), [1]])
def test_other_sizes_are_refused(given):
    with pytest.raises(fr.InputError, match="memory"):
        resources.resolve_memory(given)


@pytest.fixture
def large_machine(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SLURM_") or name.endswith("_NUM_THREADS"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(resources, "_cpu_quota", lambda: 64)
    monkeypatch.setattr(resources, "_installed_memory", lambda: 2**40)


@pytest.mark.parametrize(
    ("job", "mebibytes", "threads"),
    [
        ({"MEM_PER_NODE": "4000"}, 4000, 64),
        ({"MEM_PER_NODE": "4G", "CPUS_PER_TASK": "3"}, 4096, 3),
        ({"MEM_PER_CPU": "500", "CPUS_PER_TASK": "3", "CPUS_ON_NODE": "12"}, 1500, 3),
        ({"MEM_PER_CPU": "500", "CPUS_ON_NODE": "12"}, 6000, 64),
        ({"MEM_PER_CPU": "500"}, 500, 64),
        ({"MEM_PER_NODE": "0", "CPUS_PER_TASK": "100"}, 2**20, 64),
        ({"MEM_PER_NODE": "lots", "MEM_PER_CPU": "", "CPUS_PER_TASK": "-2"}, 2**20, 64),
    ],
)
def test_defaults_keep_within_a_slurm_job(monkeypatch, large_machine, job, mebibytes, threads):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert resources.resolve_memory(None) == int(resources.MEMORY_SHARE * mebibytes * 2**20)
    assert resources.resolve_threads(None) == threads
    assert (resources.resolve_memory("9TB"), resources.resolve_threads(99)) == (9e12, 99)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("name", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_defaults_keep_within_what_ulimit_leaves(large_machine, name, used):
    import resource

    kind, process = getattr(resource, name), pytest.importorskip("psutil").Process()
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(process.memory_info(), used) + 2 * 10**9, before[1]))
    try:
        budget, threads = resources.resolve_memory(None), resources.resolve_threads(None)
        np.empty(budget, np.uint8)
    finally:
        resource.setrlimit(kind, before)
    assert budget == pytest.approx(1.6e9, rel=0.02) and threads in (3, 4)


def test_default_threads_follow_affinity_quota_and_environment(monkeypatch, large_machine):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 2, 4, 6, 8}, raising=False)
    assert resources.resolve_threads(None) == 5
    monkeypatch.setattr(resources, "_cpu_quota", lambda: 2.5)
    assert resources.resolve_threads(None) == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert (resources.resolve_threads(None), resources.resolve_threads(9)) == (2, 9)


@pytest.mark.parametrize(
    "files",
    [
        {
            "self": "0::/job/step",
            "job/step/cpu.max": "max 100000",
            "job/cpu.max": "150000 100000",
            "job/step/memory.max": "max",
            "job/memory.max": "1000000",
        },
        {
            "self": "3:cpu,cpuacct:/job\n2:memory:/job",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/job/cpu.cfs_quota_us": "150000",
            "cpu/job/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "1000000",
        },
    ],
)
def test_a_containers_limits_are_found(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    assert resources._cpu_quota.__wrapped__() == 1.5
    assert resources._installed_memory.__wrapped__() == 1_000_000


def test_memory_is_known_without_sysconf_as_on_windows(monkeypatch):
    psutil = pytest.importorskip("psutil")
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=12345))
    assert resources._installed_memory.__wrapped__() == 12345


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_bar_and_a_log_gets_rare_lines(monkeypatch, terminal):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    clock = iter(np.arange(0, 1000, 0.4) * progress.LOG_SECONDS)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
    with progress.progress_bar(True, "counting", 4000, "sheep", delay=0) as advance:
        for _ in range(4):
            advance(1000)
    text = stream.getvalue()
    assert "\rcounting" in text if terminal else text == "counting: 3,000 of 4,000 sheep\n"
