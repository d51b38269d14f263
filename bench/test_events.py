"""`read_events` on a million rows, against pandas and NumPy making the same packed states.

Both run on one thread. The peer is told the columns' types and the step, marks each change in a
dense array of bytes, and accumulates along time.
"""

import numpy as np
import pandas as pd
import pytest

import fastrecon as fr
from bench.machine import peak_memory

ROWS, NODES = 1_000_000, 2000
KINDS = {"adoptions in whole time": 1, "changes in real time": 0.02}


def adoptions(rows, nodes, rng):
    """Half of the nodes adopt in each cascade, within 100 steps."""
    cascade, node = np.divmod(rng.permutation(2 * rows)[:rows], nodes)
    return pd.DataFrame({"cascade": cascade, "node": node, "time": rng.integers(100, size=rows)})


def changes(rows, nodes, rng):
    """Each node turns on and off, after spells of mean 1 and 3."""
    state = 1 - np.arange(rows // nodes) % 2
    time = rng.exponential(1 + 2 * state, (nodes, len(state))).cumsum(axis=1)
    node = np.repeat(np.arange(nodes), len(state))
    frame = pd.DataFrame({"time": time.ravel(), "node": node, "state": np.tile(state, nodes)})
    return frame.sort_values("time")


def with_pandas(path, step):
    """uint8[node, octet], packed as a series is."""
    frame = pd.read_csv(path, dtype={"cascade": "int32", "node": "int32", "state": "int8"})
    run = frame["cascade"].to_numpy() if "cascade" in frame else np.zeros(len(frame), int)
    times = frame["time"].groupby(run)
    first = times.min().to_numpy()
    at = np.ceil((frame["time"].to_numpy() - first[run]) / step - 1e-6).astype(int)
    lengths = np.ceil((times.max().to_numpy() - first) / step - 1e-6).astype(int) + 1
    stops, node = lengths.cumsum(), frame["node"].to_numpy()
    flips = np.zeros((stops[-1] + 1, node.max() + 1), np.uint8)
    np.bitwise_xor.at(flips, ((stops - lengths)[run] + at, node), 1)
    if "cascade" in frame:
        flips[stops[run], node] ^= 1
    for row in range(1, len(flips)):  # Row by row is quicker than `accumulate`.
        flips[row] ^= flips[row - 1]
    return np.packbits(flips[:-1], axis=0, bitorder="little").T


@pytest.fixture(scope="module", params=KINDS)
def events(request, tiny, tmp_path_factory):
    """The job's name, the file and its step."""
    rows, nodes = (2000, 20) if tiny else (ROWS, NODES)
    make = adoptions if "adoptions" in request.param else changes
    path = tmp_path_factory.mktemp("events") / "events.csv"
    make(rows, nodes, np.random.default_rng(0)).to_csv(path, index=False)
    job = f"Reading {rows:,} {request.param}, N = {nodes:,}, 1 thread"
    yield job, str(path), KINDS[request.param]
    path.unlink()


def test_pandas(measure, events):
    job, path, step = events
    found = measure(
        lambda: with_pandas(path, step), group=job, label="pandas and NumPy", baseline=True
    )
    assert found.any()


def test_fastrecon(measure, events):
    job, path, step = events
    series = measure(lambda: fr.read_events(path), group=job, label="read_events")
    expected = with_pandas(path, step)
    assert series.step == step
    octets = series.bits["infected"].active.view(np.uint8)
    np.testing.assert_array_equal(octets[:, : expected.shape[1]], expected)


def test_memory(report, events, tiny):
    job, path, step = events
    ours = peak_memory(f"import fastrecon; fastrecon.read_events({path!r})")
    theirs = peak_memory(f"from bench.test_events import *; with_pandas({path!r}, {step})")
    report(
        f"{job}: the process peaks at {ours / 1e6:,.0f} MB; with pandas at {theirs / 1e6:,.0f} MB"
    )
    assert tiny or ours < theirs
