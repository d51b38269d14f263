"""From a series to its networks."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from fastrecon.channels import LayerData, Observations
from fastrecon.errors import InputError, whole_number
from fastrecon.execution import open_executor
from fastrecon.noise import NoiseModel
from fastrecon.options import Options
from fastrecon.rates import Rates
from fastrecon.result import Diagnostics, Estimate, Layer, Result
from fastrecon.series import Series

METHODS = ("bayes", "meanfield")


def reconstruct(
    series: Series,
    *,
    method: str = "bayes",
    directed: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    memory: int | str | None = None,
) -> Result:
    """Recover the network of each recorded layer.

    method: "bayes" gives a probability for every link; "meanfield" is the paper's estimator.
    directed: whether a link may act one way only.
    seed: with the data it fixes the result, whatever the threads, batches or workers.
    threads: by default, one for each core that this process may use.
    progress: show bars on standard error.
    client: a `dask.distributed.Client` whose workers do the work.
    checkpoint: a folder for finished blocks; the same call goes on from there.
    memory: a budget, in bytes or as text such as "4GB".
    """
    if not isinstance(series, Series):
        raise InputError(
            f"expected a Series, not {type(series).__name__}: "
            "use Series(aware=..., infected=...) or read_series(path)"
        )
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose {' or '.join(map(repr, METHODS))}")
    if not isinstance(directed, bool | np.bool_):
        raise InputError(f"directed must be True or False, not {directed!r}")
    directed, seed = bool(directed), whole_number(seed, "seed")
    if len(series.nodes) < 2:
        raise InputError(f"a network needs at least 2 nodes; the series has {len(series.nodes)}")
    if not series.transitions.any():
        raise InputError(
            "the series has no transition: no two adjacent rows are one step apart in the same run"
        )

    options = Options(directed=directed, seed=seed)
    observations = Observations(series)
    estimator = import_module(f"fastrecon.{method}")
    with open_executor(
        observations,
        {"method": method, "directed": directed, "seed": seed},
        revision=estimator.REVISION,
        threads=threads,
        client=client,
        checkpoint=checkpoint,
        progress=progress,
        memory=memory,
    ) as executor:
        estimates = estimator.estimate(observations, executor, options)

    noise = np.mean([estimate.noise or 0.0 for estimate in estimates.values()])
    rates = NoiseModel(observations).decay_rates(float(noise))
    for estimate in estimates.values():
        rates.update(estimate.rates)
    return Result(
        layers={
            name: _layer(data, estimates[name], method, directed)
            for name, data in observations.layers.items()
        },
        rates=Rates.estimated(rates),
        nodes=series.nodes,
        method=method,
        directed=directed,
        seed=seed,
        steps=series.steps,
    )


def _layer(data: LayerData, estimate: Estimate, method: str, directed: bool) -> Layer:
    exposures, flips = data.counts.sum(axis=(1, 2)), data.counts[:, :, 1].sum(axis=1)
    shared = {key: value for key, value in vars(estimate).items() if key not in ("status", "rates")}
    return Layer(
        name=data.name,
        nodes=data.observations.series.nodes,
        method=method,
        directed=directed,
        diagnostics=Diagnostics(exposures, flips, estimate.status),
        **shared,
    )
