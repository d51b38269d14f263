"""Compiles every kernel ahead of time, by running toy jobs."""

import numpy as np

from fastrecon.network import Duplex
from fastrecon.rates import Rates
from fastrecon.reconstruction import METHODS, reconstruct
from fastrecon.simulation import simulate

# Enough nodes for bayes to screen them, and enough links for the simulator to use threads.
_SPARSE_NODES, _DENSE_NODES = 48, 400


def warmup() -> None:
    """Compile every kernel now, or load it from Numba's cache, so that no later call waits.

    Call it when an image is built, when a service starts, or before a pool of workers is made.
    """
    ring = sum(np.roll(np.eye(_SPARSE_NODES, dtype=int), step, 0) for step in (-2, -1, 1, 2))
    complete = ~np.eye(_DENSE_NODES, dtype=bool)
    series = simulate(Duplex(virtual=ring, physical=ring), Rates(), steps=500, outside=0.01)
    season = 0.3 * (np.arange(500) % 50 < 10)
    seasonal = simulate(Duplex(physical=ring), Rates(infect=0.1), steps=500, outside=season)
    reconstruct(seasonal)  # An adapted model has a likelihood of its own.
    wells = np.random.default_rng(0).random((100, _SPARSE_NODES // 4)) < 0.1
    from_wells = 0.005 + 0.3 * wells.repeat(10, axis=0).repeat(4, axis=1)
    reconstruct(simulate(Duplex(physical=ring), Rates(infect=0.05), steps=1000, outside=from_wells))
    delayed = simulate(Duplex(physical=ring), Rates(), steps=1500, outside=0.02, delay=3)
    reconstruct(delayed)
    reconstruct(simulate(Duplex(physical=ring), steps=200, counts=True, strengths=0.1, outside=1))
    # Serial and parallel kernels are separate builds, and a forked worker needs the serial ones.
    for threads in (1, 2):
        simulate(Duplex(virtual=complete, physical=complete), steps=16, threads=threads)
        simulate(
            Duplex(physical=complete),
            steps=16,
            threads=threads,
            counts=True,
            strengths=0,
            outside=1,
        )
        for method in METHODS:
            reconstruct(series, method=method, threads=threads)
