"""One core's peak rates, and how close the three hot paths come to them.

Run as `python -m bench.limits [NODES ...]`, where the sizes are those for `meanfield`.
"""

# ruff: noqa: E402
from bench import machine

machine.drop_blas_overrides()

import argparse
import time
import timeit
from unittest import mock

import numpy as np
from numba import njit
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

import fastrecon as fr
from fastrecon.bayes.search import screen
from fastrecon.kernels.bits import VECTOR_BITS, VECTOR_WORDS, WORD_BITS, aligned_zeros
from fastrecon.kernels.simd import load, popcount, splat, total
from fastrecon.simulation.wiring import wire


@njit
def _count_shared_bits(words, passes):
    """Four AND-popcounts for each vector loaded, so that loads are not the limit."""
    first = second = third = fourth = splat(0)
    for number in range(passes):
        masks = splat(number), splat(number * 3), splat(number * 5), splat(number * 7)
        for word in range(0, len(words), VECTOR_WORDS):
            vector = load(words, word)
            first += popcount(vector & masks[0])
            second += popcount(vector & masks[1])
            third += popcount(vector & masks[2])
            fourth += popcount(vector & masks[3])
    return total(first + second + third + fourth)


def best_seconds(function, repeats=5):
    return min(timeit.repeat(function, number=1, repeat=repeats))


def popcount_rate():
    """Bit products per second, on words that stay in the first-level cache."""
    words, passes = aligned_zeros((2048,)), 50_000
    words[:] = np.random.default_rng(0).integers(0, 2**63, len(words))
    seconds = best_seconds(lambda: _count_shared_bits(words, passes))
    return 4 * passes * len(words) * WORD_BITS / seconds


def memory_bandwidth():
    """Bytes read per second, from an array far larger than any cache."""
    words = np.ones(1 << 26, np.uint64)
    return words.nbytes / best_seconds(lambda: _count_shared_bits(words, 1))


def cholesky_seconds(size):
    """The time of one dpotrf, without the copy that restores its input."""
    matrix = np.asfortranarray(np.eye(size) + 1)
    work = matrix.copy(order="F")
    timer = timeit.Timer(
        lambda: dpotrf(work, lower=True, clean=False, overwrite_a=True),
        setup=lambda: np.copyto(work, matrix),
    )
    return min(timer.repeat(20, 1))


def meanfield_line(nodes, steps, bit_rate):
    """A line on one size: the time taken, beside plain popcounts and LAPACK at their peak rates."""
    series = fr.simulate(fr.random_duplex("er", nodes, seed=0), fr.Rates(), steps=steps, seed=0)
    results = []
    seconds = best_seconds(
        lambda: results.append(fr.reconstruct(series, method="meanfield", threads=1)),
        repeats=5 if nodes < 500 else 1,
    )
    flips = np.concatenate([layer.diagnostics.flips for layer in results[0].layers.values()])
    counting = flips.sum() * nodes * (nodes - 1) / 2 / bit_rate
    one_solve = cholesky_seconds(nodes)
    solving = np.count_nonzero(flips) * one_solve
    return (
        f"N = {nodes:,}: dpotrf runs at {nodes**3 / 3 / one_solve / 1e9:.1f} GFLOP/s. "
        f"Popcounts need {counting:.3g} s and Cholesky {solving:.3g} s; "
        f"meanfield takes {seconds:.3g} s, {seconds / (counting + solving):.2f}× their sum"
    )


def bayes_line(nodes, steps, bit_rate):
    """The all-pairs kernel against popcounts of the same bits, and its share of the whole call."""
    series = fr.simulate(fr.random_duplex("er", nodes, seed=0), fr.Rates(), steps=steps, seed=0)
    kernel, calls = screen._screen, []

    def timed(tiles, by_source, steps, *rest):
        start = time.perf_counter()
        kernel(tiles, by_source, steps, *rest)
        calls.append((time.perf_counter() - start, steps.ends[-1] * len(tiles)))

    with mock.patch.object(screen, "_screen", timed):
        seconds = best_seconds(lambda: fr.reconstruct(series, threads=1), repeats=1)
    screening, vectors = np.sum(calls, axis=0)
    return (
        f"N = {nodes:,}: bayes screens {vectors * VECTOR_BITS / screening / 1e9:,.0f} G bits/s, "
        f"{vectors * VECTOR_BITS / screening / bit_rate:.0%} of the popcount rate, "
        f"for {screening:.3g} s of its {seconds:.3g} s"
    )


def simulator_line(nodes, steps, bandwidth):
    """Each step reads all of the switches' masks once."""
    network = fr.random_duplex("er", nodes, seed=0)
    size = sum(array.nbytes for array in wire(list(network.layers.values()), 1)[1])
    seconds = best_seconds(lambda: fr.simulate(network, steps=steps, threads=1), repeats=2)
    return (
        f"N = {nodes:,}: the simulator reads {size / 1e6:.2g} MB a step, at "
        f"{size * steps / seconds / 1e9:.1f} GB/s over the whole call, "
        f"{size * steps / seconds / bandwidth:.0%} of the memory rate"
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.limits", description=__doc__)
    parser.add_argument("nodes", nargs="*", type=int, default=[100, 300, 1000])
    parser.add_argument("--steps", type=int, default=30_000)
    options = parser.parse_args()
    print(machine.describe())
    fr.warmup()
    with threadpool_limits(1):
        bit_rate, bandwidth = popcount_rate(), memory_bandwidth()
        print(f"AND-popcount: {bit_rate / 1e9:,.0f} G bit products/s on one core")
        print(f"Memory: {bandwidth / 1e9:.1f} GB/s read on one core")
        for nodes in options.nodes:
            print(meanfield_line(nodes, options.steps, bit_rate), flush=True)
        print(bayes_line(10_000, options.steps // 3, bit_rate))
        print(simulator_line(100_000, options.steps // 3, bandwidth))


if __name__ == "__main__":
    main()
