"""Time and memory of `bayes` against nodes and against steps, up to 300,000 nodes."""

import time

import numpy as np
from scipy.optimize import nnls

import fastrecon as fr
from bench import cases
from bench.whole_job import THREADS, figures

NODES = (1000, 3000, 10_000, 30_000, 100_000, 300_000)
STEPS = 10_000
LENGTHS = (10_000, 30_000, 100_000)
# Too few steps to settle the links, which takes longer. It would bend the fit, so it stands apart.
SCARCE_STEPS = 3000
LENGTHS_NODES = 10_000
MOST_BYTES, LEAST_PHYSICAL_F1 = 6e9, 0.99
# The part of each lagged product that is timed: large enough for BLAS to reach its full speed.
SLAB_SOURCES, SLAB_NODES = 4000, 20_000
CLUSTER_NODES, CLUSTER_CORES = 1_000_000, 256


def measured(nodes, steps, tiny):
    return figures(nodes // 200 + 50, steps // 20) if tiny else figures(nodes, steps)


def verdict(met):
    return "met" if met else "MISSED"


def exponent(sizes, values):
    return np.polyfit(np.log(sizes), np.log(np.maximum(values, 1e-9)), 1)[0]


def table(name, sizes, runs):
    """Markdown rows, and the fitted exponents."""
    yield f"| {name} | simulate, s | reconstruct, s | peak, MB | virtual F1 | physical F1 |"
    yield "| ---: " * 6 + "|"
    for size, run in zip(sizes, runs, strict=True):
        yield (
            f"| {size:,} | {run['simulate']:.2f} | {run['reconstruct']:.1f} "
            f"| {run['peak'] / 1e6:,.0f} | {run['virtual']:.3f} | {run['physical']:.4f} |"
        )
    fits = {key: [run[key] for run in runs] for key in ("simulate", "reconstruct")}
    fits[f"memory above the idle {runs[0]['idle'] / 1e6:.0f} MB"] = [
        max(run["peak"] - run["idle"], 1e6) for run in runs
    ]
    for key, values in fits.items():
        yield (
            f"exponent of {name}, {key}: {exponent(sizes, values):.2f} "
            f"({exponent(sizes[-2:], values[-2:]):.2f} between the last two)"
        )


def lagged_product_seconds(nodes, steps):
    """The two float32 products, from a slab of each. BLAS takes as long whatever the values."""
    slab_nodes = min(nodes, SLAB_NODES)
    sources = min(slab_nodes, SLAB_SOURCES)
    network = fr.random_duplex("er", slab_nodes, degrees=(4, 6), seed=0)
    series = cases.simulate(network, fr.Rates(), steps)
    products, times = cases.lagged_products(series, THREADS, sources=sources), []
    for _ in range(2):
        start = time.perf_counter()
        products()
        times.append(time.perf_counter() - start)
    return min(times) * nodes**2 / (sources * slab_nodes)


def test_largest(report, tiny):
    run = measured(NODES[-1], STEPS, tiny)
    yardstick = lagged_product_seconds(*((550, 500) if tiny else (NODES[-1], STEPS)))
    report(
        f"N = {NODES[-1]:,}, {STEPS:,} steps, {THREADS} threads, in a fresh process:\n"
        f"  simulate {run['simulate']:.1f} s, reconstruct {run['reconstruct']:.1f} s, "
        f"evaluate {run['evaluate']:.1f} s\n"
        f"  two float32 lagged products, scaled from a slab: {yardstick:.1f} s; reconstruct takes "
        f"{run['reconstruct'] / yardstick:.2f}× that "
        f"(target 1×: {verdict(run['reconstruct'] <= yardstick)})\n"
        f"  peak memory {run['peak'] / 1e9:.2f} GB "
        f"(target {MOST_BYTES / 1e9:g} GB: {verdict(run['peak'] <= MOST_BYTES)})\n"
        f"  F1: virtual {run['virtual']:.4f}, physical {run['physical']:.4f} "
        f"(target {LEAST_PHYSICAL_F1}: {verdict(run['physical'] >= LEAST_PHYSICAL_F1)})\n"
    )


def test_nodes(report, tiny):
    runs = [measured(nodes, STEPS, tiny) for nodes in NODES]
    report("\n".join([f"{STEPS:,} steps:", *table("nodes", NODES, runs)]))

    # Screening grows as N², and the rest as N; a single exponent would understate the first.
    sizes, growth = np.array(NODES, float), CLUSTER_NODES / NODES[-1]
    blocks = np.array([run["blocks"] for run in runs])
    terms = np.column_stack([sizes, sizes**2]) / blocks[:, np.newaxis]
    (linear, square), _ = nnls(terms, np.ones(len(sizes)))
    core_seconds = THREADS * (linear * CLUSTER_NODES + square * CLUSTER_NODES**2)
    serial = (runs[-1]["reconstruct"] - runs[-1]["blocks"]) * growth
    memory = runs[-1]["idle"] + (runs[-1]["peak"] - runs[-1]["idle"]) * growth
    report(
        f"blocks take {linear:.3g} N + {square:.3g} N² s on {THREADS} threads\n"
        f"Estimate, not measured, for N = {CLUSTER_NODES:,}: {core_seconds / 3600:.1f} core-hours "
        f"of blocks and {serial / 60:.0f} min in the calling process, which needs "
        f"{memory / 1e9:.0f} GB; so at least {(core_seconds / CLUSTER_CORES + serial) / 60:.0f} "
        f"min on {CLUSTER_CORES} cores, before any time on the network\n"
    )


def test_steps(report, tiny):
    runs = [measured(LENGTHS_NODES, steps, tiny) for steps in LENGTHS]
    report("\n".join([f"N = {LENGTHS_NODES:,}:", *table("steps", LENGTHS, runs)]))
    run = measured(LENGTHS_NODES, SCARCE_STEPS, tiny)
    report(
        f"{SCARCE_STEPS:,} steps: reconstruct {run['reconstruct']:.1f} s, peak "
        f"{run['peak'] / 1e6:,.0f} MB, F1 {run['virtual']:.3f} / {run['physical']:.4f}\n"
    )
