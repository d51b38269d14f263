"""How many threads and how much memory a call may use."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from numbers import Real
from pathlib import Path

from fastrecon.errors import InputError, whole_number

# The rest is left to the interpreter, the caller's own data and the system.
MEMORY_SHARE = 0.8

# What a thread reserves of a limited address space: its stack, a heap, and a buffer for BLAS.
_THREAD_BYTES = 128 << 20

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_USAGE = Path("/proc/self/statm")
_PREFIXES = "kMGT"
_SLURM_SIZE = re.compile(r"(\d+)([kmgt]?)b?", re.IGNORECASE)
_SIZE = re.compile(r"(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


def _cgroup_values(controller: str, name: str) -> Iterator[list[int]]:
    """The numbers in a limit's file, for this process's control group and each one above it.

    `controller` is empty for version 2 of Linux's control groups. "max" means no limit.
    """
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                inner = Path(group.lstrip("/"))
                for folder in (inner, *inner.parents):
                    with suppress(OSError, ValueError):
                        text = (_CGROUPS / controller / folder / name).read_text()
                        yield [int(word) for word in text.split()]


@cache
def _cpu_quota() -> float:
    """The cores' worth of time that a container allows."""
    quotas = _cgroup_values("cpu", "cpu.cfs_quota_us")
    periods = _cgroup_values("cpu", "cpu.cfs_period_us")
    limits = [quota + period for quota, period in zip(quotas, periods, strict=False)]
    limits += _cgroup_values("", "cpu.max")
    return min((quota / period for quota, period in limits if quota > 0), default=math.inf)


def _first_count(*variables: str) -> int | None:
    """The value of the first of these environment variables that holds a positive number."""
    values = (os.environ.get(variable, "").strip() for variable in variables)
    return next((int(value) for value in values if value.isdecimal() and int(value) > 0), None)


def _slurm_memory() -> float:
    """A SLURM job's bytes on this node. Not every cluster enforces them by control groups."""
    cores = _first_count("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE") or 1
    sizes = []
    for variable, times in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cores)):
        if match := _SLURM_SIZE.fullmatch(os.environ.get(variable, "").strip()):
            power = _PREFIXES.lower().index(match[2].lower() or "m") + 1
            sizes.append(times * int(match[1]) * 1024**power)
    return min(filter(None, sizes), default=math.inf)  # A size of 0 asks for the whole node.


def _address_space_left() -> float:
    """What `ulimit -v` and `-d` still allow. They count all that is mapped, libraries included."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):  # Only Linux tells what is in use.
                limit -= int(_USAGE.read_text().split()[column]) * resource.getpagesize()
            left = min(left, max(0, limit))
    return left


def resolve_threads(threads: int | None) -> int:
    """The threads asked for, or else one for each core that this process may use."""
    if threads is not None:
        return whole_number(threads, "threads", least=1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [
        cores or 1,
        _cpu_quota(),
        _first_count("SLURM_CPUS_PER_TASK"),
        # joblib, Dask and batch systems tell a worker its share of the cores this way.
        _first_count("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"),
        # Further threads must fit beside the default budget.
        max(1, (1 - MEMORY_SHARE) * _address_space_left() / _THREAD_BYTES),
    ]
    return math.ceil(min(filter(None, limits)))


def machine_memory() -> int:
    """Bytes of memory in the machine, or what a container, batch job or `ulimit` leaves of it."""
    return int(min(_installed_memory(), _slurm_memory(), _address_space_left()))


@cache
def _installed_memory() -> int:
    """In the machine, or in its container."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows, where psutil is a dependency.
        import psutil

        installed = psutil.virtual_memory().total
    limits = [*_cgroup_values("", "memory.max"), *_cgroup_values("memory", "memory.limit_in_bytes")]
    return min([installed, *(limit for (limit,) in limits)])


def resolve_memory(memory: float | str | None) -> int:
    """A budget in bytes, from a number, a text such as "4GB" or "512 MiB", or the machine."""
    if memory is None:
        return int(MEMORY_SHARE * machine_memory())
    size = math.nan
    if isinstance(memory, str) and (match := _SIZE.fullmatch(memory.strip())):
        number, prefix, binary = match.groups()
        power = _PREFIXES.lower().index(prefix.lower()) + 1 if prefix else 0
        size = float(number) * (1024 if binary else 1000) ** power
    elif isinstance(memory, Real) and not isinstance(memory, bool):
        size = float(memory)
    if not 1 <= size < math.inf:
        raise InputError(f'memory must be a number of bytes or a size like "4GB", not {memory!r}')
    return int(size)


def format_bytes(size: float) -> str:
    """A size to three figures, in the units that `resolve_memory` reads."""
    unit = "B"
    for prefix in _PREFIXES:
        if size < 999.5:
            break
        size, unit = size / 1000, f"{prefix}B"
    return f"{size:.3g} {unit}" if size < 999.5 else f"{size:,.0f} {unit}"
