"""A posterior probability for every link, from the exact likelihood of the channels.

docs/bayes.md describes the model and the algorithm.
"""

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Integers
from fastrecon.bayes.job import Job
from fastrecon.bayes.pairs import ends_of, key_of
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.schedule import examine_rounds, fit_layer, grow
from fastrecon.channels import LayerData, Observations
from fastrecon.diagnostics.symptoms import Findings
from fastrecon.execution import Executor
from fastrecon.options import Options
from fastrecon.quantities import CountLayer, CountObservations
from fastrecon.result import Estimate

# Checkpoints record this. See docs/architecture.md before you change what a stage returns.
REVISION = 4


def estimate(
    observations: Observations | CountObservations, executor: Executor, options: Options
) -> dict[str, Estimate]:
    """Fit the layer with the most events first: its links are hints for the others."""
    estimates, hints = {}, csr_array((len(observations.series.nodes),) * 2)
    layers: list[LayerData | CountLayer] = list(observations.layers.values())
    for data in sorted(layers, key=lambda data: -data.counts[..., 1].sum()):
        job = Job(data, executor, options, hints)
        estimates[data.name] = fit_layer(job, _inherited_candidates(data, executor))
        hints = hints.maximum(estimates[data.name].scores)
        vars(data).pop("model_data", None)
    return estimates


def examine_after_searching(data: LayerData, executor: Executor, options: Options) -> Findings:
    """What the paper's model lacks, even with the links that a short search finds."""
    rounds = Rounds(Job(data, executor, options))
    grow(rounds, np.zeros(0, np.int64))
    return examine_rounds(rounds)[1]


def _inherited_candidates(data: LayerData | CountLayer, executor: Executor) -> Integers:
    """The keys of the real pairs that looked likely in any block of an earlier revision."""
    found = [np.zeros(0, np.int64)]
    for stage, blocks in executor.inherited().items():
        if stage.rpartition("-round-")[0] != data.name:
            continue
        for block in blocks:
            keys = block["keys"][block["message"] > 0]
            # Revision 1 numbered the pairs row by row.
            found.append(keys if "drawn_fits" in block else key_of(*np.divmod(keys, data.nodes)))
    keys = np.unique(np.concatenate(found))
    return keys[ends_of(keys)[1] < data.nodes]
