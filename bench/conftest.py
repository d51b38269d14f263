"""Fixtures for the benchmarks, and the table of ratios that ends a run.

Benchmarks of one group do the same job. Each is shown against the group's baseline, or against
its slowest if none is marked. Times are medians.
"""

from collections import defaultdict
from pathlib import Path

import pytest

from bench import machine

machine.drop_blas_overrides()

_TIMED = pytest.StashKey[list]()
_FINDINGS = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="folder of the real multiplex networks")
    parser.addoption("--against", help="an earlier commit to compare with")
    parser.addoption("--tiny", action="store_true", help="check the benchmarks on toy sizes")


def pytest_configure(config):
    config.stash[_TIMED], config.stash[_FINDINGS] = [], []


@pytest.fixture(scope="session")
def tiny(request):
    """Whether to shrink every job to a moment, to check the code and not the speed."""
    return request.config.getoption("--tiny")


@pytest.fixture(scope="session")
def data(request):
    """The folder of real networks. Without one, the benchmark is skipped."""
    return request.config.getoption("--data") or pytest.skip("needs --data=DIR")


@pytest.fixture(scope="session")
def sides(request, tmp_path_factory):
    """The folders that hold the earlier package and this one."""
    from bench.earlier import checked_out  # NumPy must load after the overrides are dropped.

    commit = request.config.getoption("--against") or pytest.skip("needs --against=COMMIT")
    return checked_out(commit, tmp_path_factory.mktemp("earlier")), machine.ROOT


@pytest.fixture
def measure(benchmark):
    """Time a function of no arguments, once in a test, and return its result.

    group: the job. label: who does it. baseline: whether the group's ratios are to this one.
    target: the ratio that this one should reach.
    scale: what to multiply the time by, if only a sample of the job is run.
    warmup: whether to call it once before timing. Other keywords are printed beside the time.
    """

    def run(function, *, group, label, rounds=3, warmup=True, **info):
        benchmark.group = group
        benchmark.extra_info.update(label=label, **info)
        return benchmark.pedantic(function, rounds=rounds, warmup_rounds=int(warmup))

    return run


@pytest.fixture
def report(request):
    """Add a line, such as an accuracy or a peak memory, below the table."""
    return request.config.stash[_FINDINGS].append


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    outcome = yield
    benchmark = item.funcargs.get("benchmark")
    if benchmark is not None and benchmark.stats:
        info = {"label": item.name, **benchmark.extra_info}
        seconds = benchmark.stats.stats.median * info.get("scale", 1)
        item.config.stash[_TIMED].append((benchmark.group or item.name, seconds, info))
    return outcome


def _group_lines(entries):
    marked = [seconds for seconds, info in entries if info.get("baseline")]
    reference = min(marked) if marked else max(seconds for seconds, _ in entries)
    for seconds, info in entries:
        ratio, target, scale = reference / seconds, info.get("target"), info.get("scale", 1)
        notes = (
            [f"target {target:g}×: {'met' if ratio >= target else 'MISSED'}"]
            if target and marked
            else []
        )
        notes += [f"timed on 1/{scale:.3g} of the job, and scaled"] if scale != 1 else []
        notes += [
            f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in info.items()
            if key not in ("label", "baseline", "target", "scale")
        ]
        shown = f"{ratio:8.2f}×" if len(entries) > 1 else " " * 9
        yield f"  {info['label']:<36}{seconds:10.4f} s{shown}  {'; '.join(notes)}".rstrip()


def pytest_terminal_summary(terminalreporter, config):
    groups = defaultdict(list)
    for group, *entry in config.stash[_TIMED]:
        groups[group].append(entry)
    terminalreporter.section("ratios")
    terminalreporter.line(machine.describe())
    if config.getoption("--tiny"):
        terminalreporter.line("Toy sizes: these figures mean nothing.")
    for group, entries in groups.items():
        terminalreporter.line("\n".join(["", group, *_group_lines(entries)]))
    terminalreporter.line("\n".join(["", *config.stash[_FINDINGS]]))
