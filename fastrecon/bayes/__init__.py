"""A posterior probability for every link, from the exact likelihood of the channels.

docs/bayes.md describes the model and the algorithm.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array

from fastrecon.bayes.decoys import forget_decoys
from fastrecon.bayes.pairs import key_of
from fastrecon.bayes.rounds import Job
from fastrecon.bayes.schedule import fit_layer
from fastrecon.channels import LayerData, Observations
from fastrecon.execution import Executor
from fastrecon.kernels.bits import VECTOR_BITS
from fastrecon.model.laplace import Integers
from fastrecon.noise import NoiseModel
from fastrecon.options import Options
from fastrecon.result import Estimate

# Checkpoints record this. See docs/architecture.md before you change what a stage returns.
REVISION = 2

# Pairs × steps in a block: a few tenths of a second. A target's search is worth so many pairs.
_BLOCK_WORK, _SEARCH_PAIRS = 1e12, 150_000
_MIN_BLOCK, _MAX_BLOCK = 50, 320
# The coordinator's arrays for one node's candidates, at their most numerous.
_BYTES_PER_NODE = 12_000
# For each step: a block's row lists and outcomes per target, and its level masks.
_BYTES_PER_TARGET_STEP, _BYTES_PER_BLOCK_STEP = 5, 16


def _block_size(data: LayerData, executor: Executor) -> int:
    """Targets per block, within the memory budget. Results do not depend on it."""
    layers = data.observations.layers.values()
    copies = sum(1 if layer.missing is None else 2 for layer in layers)
    tiles = data.nodes + VECTOR_BITS
    fixed = (copies * data.nodes + tiles) * data.steps / 8 + _BYTES_PER_NODE * data.nodes
    fixed += executor.threads * data.steps * _BYTES_PER_BLOCK_STEP
    per_target = executor.threads * data.steps * _BYTES_PER_TARGET_STEP
    executor.require_memory(
        fixed + per_target, f"bayes on {data.nodes:,} nodes and {data.steps:,} steps"
    )
    # Each thread gets a few blocks, but each block has a fixed cost.
    share = data.nodes if executor.threads == 1 else data.nodes / (2 * executor.threads)
    by_work = _BLOCK_WORK / (data.steps * max(data.nodes, _SEARCH_PAIRS))
    wanted = min(_MAX_BLOCK, max(_MIN_BLOCK, share + 1), by_work)
    return max(1, int(min(wanted, (executor.memory - fixed) / per_target)))


def estimate(
    observations: Observations, executor: Executor, options: Options
) -> dict[str, Estimate]:
    """Fit the layer with the most flips first: its links are hints for the others."""
    sizes = {name: _block_size(data, executor) for name, data in observations.layers.items()}
    noise, estimates = NoiseModel(observations), {}
    hints = csr_array((len(observations.series.nodes),) * 2)
    for data in sorted(observations.layers.values(), key=lambda data: -data.counts[..., 1].sum()):
        job = Job(data, noise, executor, options, sizes[data.name], hints, itertools.count(1))
        estimates[data.name] = fit_layer(job, _inherited_candidates(data, executor))
        hints = hints.maximum(estimates[data.name].scores)
        forget_decoys(data)
        vars(data).pop("tiles", None)
    return estimates


def _inherited_candidates(data: LayerData, executor: Executor) -> Integers:
    """The keys of the pairs that looked likely in any block of revision 1's checkpoint."""
    found = [np.zeros(0, np.int64)]
    for stage, blocks in executor.inherited().items():
        if stage.rpartition("-round-")[0] == data.name:
            found += [block["keys"][block["message"] > 0] for block in blocks]
    return key_of(*np.divmod(np.unique(np.concatenate(found)), data.nodes))
