"""Whether the model fits, for any method, and the warning if it does not."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon.bayes.adaptation import plainly_fitted
from fastrecon.bayes.pairs import key_of
from fastrecon.bayes.rounds import Job, Rounds
from fastrecon.bayes.schedule import grow
from fastrecon.bayes.symptoms import OF_THE_RECORDING, examine, misfits_of, needs_examining
from fastrecon.channels import LayerData, Observations
from fastrecon.errors import DataWarning
from fastrecon.execution import open_executor
from fastrecon.model.laplace import Integers
from fastrecon.noise import NoiseModel
from fastrecon.options import Options
from fastrecon.result import Checks, Estimate

_BLOCK = 50


def _kinds(data: LayerData, keys: Integers, period: int | None) -> list[str]:
    weight, noise = (
        np.ones(len(keys), np.int64),
        NoiseModel(data.observations).from_contradictions(),
    )
    if not (period or needs_examining(data, keys, weight, 1, noise)):
        return []
    needs, signs = examine(plainly_fitted(data, keys, weight, 1, period), noise)
    return [*signs, *needs]


def _searched_links(data: LayerData, directed: bool) -> Integers:
    observations, hints = data.observations, csr_array((data.nodes, data.nodes))
    with open_executor(observations, {}, threads=1) as executor:
        noise, options = NoiseModel(observations), Options(directed=directed)
        rounds = Rounds(Job(data, noise, executor, options, _BLOCK, hints, itertools.count()))
        grow(rounds, np.zeros(0, np.int64))
    return rounds.pairs.keys[rounds.pairs.weight > 0]


def _under_the_papers_model(data: LayerData, links: csr_array, options: Options) -> Checks:
    """Missing links pass for flicker or a drive, so a sign must outlast a search for them."""
    sources, targets = links.nonzero()
    if kinds := _kinds(data, np.sort(key_of(targets, sources)), options.period):
        kinds = _kinds(data, _searched_links(data, options.directed), options.period)
    return Checks(period=options.period, misfits=misfits_of(kinds))


def checked(
    observations: Observations, estimates: Mapping[str, Estimate], options: Options
) -> dict[str, Estimate]:
    """The estimates, all with checks. Each layer that does not fit draws a warning."""
    checks = {
        name: estimate.checks
        or _under_the_papers_model(observations.layers[name], estimate.adjacency, options)
        for name, estimate in estimates.items()
    }
    kinds = {name: [misfit.kind for misfit in each.misfits] for name, each in checks.items()}
    shared = [kind for each in kinds.values() for kind in each if kind in OF_THE_RECORDING]
    for name in checks:
        checks[name] = replace(checks[name], misfits=misfits_of([*kinds[name], *shared]))
        if reasons := [f"{misfit.cause} {misfit.advice}" for misfit in checks[name].misfits]:
            message = f"the model does not fit the {name} layer. {' '.join(reasons)}"
            warnings.warn(message, DataWarning, stacklevel=3)
    return {name: replace(estimates[name], checks=checks[name]) for name in estimates}
