"""The mean-field maximum-likelihood estimator of the paper: one linear system for each node."""

import numpy as np
from scipy.sparse import csr_array

from fastrecon.channels import LayerData, Observations
from fastrecon.execution import Block, Executor
from fastrecon.meanfield.decision import calibrated, decide
from fastrecon.meanfield.planning import Plan, joined, plan_layer
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.scoring import score_block
from fastrecon.meanfield.settling import settle
from fastrecon.meanfield.sources import release
from fastrecon.options import Options
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED, Estimate

# Checkpoints record this. See docs/architecture.md before you change what a stage returns.
REVISION = 1


def estimate(
    observations: Observations, executor: Executor, options: Options
) -> dict[str, Estimate]:
    """Every layer's estimate. Nothing is random, so `seed` has no effect."""
    plans = [(layer, plan_layer(layer, executor)) for layer in observations.layers.values()]
    return {layer.name: _estimate_layer(layer, plan, executor, options) for layer, plan in plans}


def _estimate_layer(layer: LayerData, plan: Plan, executor: Executor, options: Options) -> Estimate:
    payload = layer.name, plan.most_threads, plan.batch, plan.stack
    blocks = [Block(*ends, payload) for ends in plan.ranges]
    fits = joined(executor.map(f"{layer.name}-scores", score_block, blocks, own_threads=True))
    effects, ranks = fits["effects"], fits["ranks"]
    marks = options.known.get(layer.name)
    known = np.zeros(effects.shape, np.int8) if marks is None else marks.toarray().T
    precisions = calibrated(effects, fits["precisions"])
    decision = decide(effects, precisions, known, directed=options.directed)
    leaky = (effects != fits["scores"]).any(axis=1)
    adjacency, rates = settle(layer, decision, leaky, plan.ranges, executor)
    release(layer)
    return Estimate(
        scores=_by_source(fits["scores"]),
        adjacency=adjacency,
        status=np.select(
            [ranks == 0, ranks < layer.nodes - 1], [UNDETERMINED, UNDERDETERMINED], OK
        ),
        rates=dict(zip(layer.channels, rates.T, strict=True)),
        thresholds=decision.thresholds,
    )


def _by_source(scores: Floats) -> csr_array:
    """float64[target, source] as [source, target], without SciPy's detour through coordinates."""
    nodes = len(scores)
    columns = np.tile(np.arange(nodes, dtype=np.int32), nodes)
    starts = np.arange(nodes + 1, dtype=np.int32) * nodes
    matrix = csr_array((scores.T.flatten(), columns, starts), shape=scores.shape)
    matrix.eliminate_zeros()
    return matrix
