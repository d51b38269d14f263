"""Whether the model fits, for any method, and the warning if it does not."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fastrecon.channels import LayerData
from fastrecon.diagnostics.symptoms import OF_THE_RECORDING, is_suspect, misfits_of
from fastrecon.errors import DataWarning
from fastrecon.model.data import model_data
from fastrecon.model.levels import Links, own_sources, tabulate
from fastrecon.model.rates import most_noise
from fastrecon.noise import NoiseModel
from fastrecon.result import Checks, Estimate

# Targets × steps, and the fewest targets.
_SAMPLE = 1_000_000, 32


def noise_on_links(data: LayerData, links: csr_array) -> float:
    """The record's evident noise, unless links[source, target] explain its short spells."""
    model = NoiseModel(data.observations)
    if not (noise := model.from_spells):
        return model.from_contradictions()
    targets = model_data(data).some_targets(*_SAMPLE)
    own = Links.to(csr_array(links.T > 0), targets)
    tables = tabulate(own_sources(data), data.outcomes_of(targets), own)[0]
    return noise if noise <= most_noise(tables) else 0.0


def casts_doubt(data: LayerData, links: csr_array, period: int | None) -> bool:
    """Whether the paper's model, with those links[source, target], may be lacking anything."""
    incoming, noise = csr_array(links.T > 0).astype(np.int64), noise_on_links(data, links)
    return is_suspect(model_data(data), incoming, 1, noise, period)


def warn_of_misfits(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Each layer that does not fit draws a warning. Some misfits of one layer hold for all."""
    checks = {name: estimate.checks or Checks() for name, estimate in estimates.items()}
    kinds = {name: [misfit.kind for misfit in each.misfits] for name, each in checks.items()}
    shared = [kind for each in kinds.values() for kind in each if kind in OF_THE_RECORDING]
    for name in checks:
        checks[name] = replace(checks[name], misfits=misfits_of([*kinds[name], *shared]))
        if reasons := [f"{misfit.cause} {misfit.advice}" for misfit in checks[name].misfits]:
            message = f"the model does not fit the {name} layer. {' '.join(reasons)}"
            warnings.warn(message, DataWarning, stacklevel=3)
    return {name: replace(estimates[name], checks=checks[name]) for name in estimates}
