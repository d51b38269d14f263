"""Blocks' work that needs no kernel."""

import os
import sys
import time

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from fastrecon.execution.identity import code_version


def other_version():
    """Differs from that of a cluster, whose processes do not run under pytest."""
    return "9.9+other" if "pytest" in sys.modules else code_version()


def who_runs(observations, block, threads):
    """This process, and a mark that is new for each copy of the series that it receives."""
    time.sleep(0.02)
    mark = vars(observations).setdefault("mark", time.time_ns())
    return {"who": np.array([[os.getpid(), mark, threads]])}


def blas_threads(observations=None, block=None, threads=1):
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"threads": np.sort([pool["num_threads"] for pool in pools])}


def limit_blas(threads):
    import scipy.linalg  # noqa: F401

    threadpool_limits(threads, user_api="blas")


def fails(observations, block, threads):
    raise ZeroDivisionError("on purpose")


def waits(observations, block, threads):
    time.sleep(0.2)
    return {}


def squares(observations, block, threads):
    """A block's work, with one row for each node and another array of uneven length."""
    nodes = np.arange(block.start, block.stop)
    return {"squares": nodes**2 + (block.payload or 0), "odd": nodes[nodes % 2 == 1]}


def joined(parts):
    return {name: np.concatenate([part[name] for part in parts]).tolist() for name in parts[0]}
