"""One job in a fresh process, through the public interface alone, so that any commit can run it.

python bench/timed_job.py '{"nodes": 1000, "steps": 3000}'
"""

import hashlib
import json
import sys
import time
import warnings

import numpy as np

import fastrecon as fr

THREADS = 2


def timed(function, rounds):
    """The median seconds, and the last outcome."""
    seconds = []
    for _ in range(rounds):
        start = time.perf_counter()
        outcome = function()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), outcome


def main(
    steps,
    nodes=0,
    degrees=(4, 6),
    rates=None,
    file=None,
    layers=None,
    rounds=1,
    only=None,
    model="er",
):
    warnings.simplefilter("ignore")
    toy = fr.simulate(fr.random_duplex("er", 400, degrees=(20, 20), seed=0), steps=16)
    fr.reconstruct(toy if only else fr.simulate(fr.random_duplex("er", 60, seed=0), steps=2000))
    if file:
        network = fr.read_duplex(file, virtual=layers[0], physical=layers[1])
    else:
        network = fr.random_duplex(model, nodes, degrees=degrees, seed=0)
    rates = fr.Rates(**rates or {})
    seconds, series = timed(
        lambda: fr.simulate(network, rates, steps=steps, seed=0, threads=1), rounds if only else 1
    )
    figures = {"series": hashlib.sha256(np.packbits(series[-500:].aware)).hexdigest()}
    if not only:
        seconds, result = timed(lambda: fr.reconstruct(series, threads=THREADS), rounds)
        figures["f1"] = [float(each.f1) for each in fr.evaluate(result, network).values()]
    print(json.dumps({**figures, "seconds": seconds}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
