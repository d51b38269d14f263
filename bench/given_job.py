"""Saved series in a fresh process, through the public interface alone, so any commit can run them.

python bench/given_job.py FILE.npz...    # as `earlier.saved` writes them
"""

import json
import sys
import time
import tracemalloc
import warnings

import numpy as np
from scipy.sparse import csr_array

import fastrecon as fr


def warm_up():
    network = fr.Duplex(physical=fr.random_duplex("er", 60, seed=0).physical)
    season = 0.3 * (np.arange(1500) % 50 < 10)
    for delay in (1, 3):
        rates = fr.Rates(infect=0.2, recover=0.5)
        fr.reconstruct(fr.simulate(network, rates, steps=1500, outside=season, delay=delay))


def main(file):
    with np.load(file) as saved:
        options, (sources, targets) = json.loads(str(saved["options"])), saved["links"]
        states = np.unpackbits(saved["states"], axis=0, count=len(saved["run"])).view(bool)
        series = fr.Series(infected=states, run=saved["run"], node_by_time=False)
    truth = csr_array((np.ones(len(sources)), (sources, targets)), (states.shape[1],) * 2)
    del states
    figures = {}
    if options.pop("traced", False):  # Tracing takes time, so it has a run of its own.
        tracemalloc.start()
        fr.reconstruct(series, **options)
        figures["peak"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    start = time.perf_counter()
    layer = fr.reconstruct(series, **options).physical
    figures["seconds"] = time.perf_counter() - start
    ends = 1 if layer.directed else 2
    right, links = int(layer.adjacency.multiply(truth).count_nonzero()) // ends, truth.nnz // ends
    figures |= {"right": right, "false": layer.link_count - right, "links": links}
    return figures | {"f1": 2 * right / max(links + layer.link_count, 1)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warm_up()
    print(json.dumps([main(file) for file in sys.argv[1:]]))
