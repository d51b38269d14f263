"""Whether the model fits, for any method, and the warning if it does not."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon.bayes.adaptation import plainly_fitted
from fastrecon.bayes.pairs import key_of
from fastrecon.bayes.symptoms import OF_THE_RECORDING, examine, misfits_of
from fastrecon.channels import LayerData, Observations
from fastrecon.errors import DataWarning
from fastrecon.noise import NoiseModel
from fastrecon.result import Checks, Estimate


def _under_the_papers_model(data: LayerData, links: csr_array, period: int | None) -> Checks:
    sources, targets = links.nonzero()
    keys = np.sort(key_of(targets, sources))
    fitted = plainly_fitted(data, keys, np.ones(len(keys), np.int64), 1, period)
    needs, signs = examine(fitted, NoiseModel(data.observations).from_contradictions())
    return Checks(period=period, misfits=misfits_of([*signs, *needs]))


def checked(
    observations: Observations, estimates: Mapping[str, Estimate], period: int | None
) -> dict[str, Estimate]:
    """The estimates, all with checks. Each layer that does not fit draws a warning."""
    checks = {
        name: estimate.checks
        or _under_the_papers_model(observations.layers[name], estimate.adjacency, period)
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
