"""The scores −η of a block of targets, with their precisions: fill a batch, solve it, repeat."""

from contextlib import closing
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.channels import Observations
from fastrecon.execution import Arrays, Block
from fastrecon.execution.local import ThreadTeam
from fastrecon.kernels.parallel import rest_threads
from fastrecon.meanfield.equations import gather_evidence
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.solving import solve
from fastrecon.meanfield.sources import lay_out, outcomes_of
from fastrecon.meanfield.sums import counting
from fastrecon.meanfield.systems import Filler, Systems

# Spontaneous flips are allowed for once they stand this many standard errors above none.
_LEAST_LEAK = 2.0
# Smaller systems spend less time in LAPACK than in Python, where threads only queue for the GIL.
_LEAST_NODES_FOR_THREADS = 160


def score_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """Solve the paper's equations for each target of a block.

    Parameters
    ----------
    observations, block, threads
        As for any work of an executor. The payload is the layer's name, and then the sizes of
        its `Plan`.

    Returns
    -------
    dict
        "scores": float64[target, source], −η.
        "effects": the scores without the part due to spontaneous flips.
        "precisions": 1 / variance of the effects; 0 where the data say nothing.
        "ranks": int64[target], the rank of Λ.
    """
    name, most_threads, batch, stack = block.payload
    layer, targets = observations.layers[name], block.stop - block.start
    threads, nodes = min(threads, most_threads, targets), layer.nodes
    sources = lay_out(layer, counting.members)
    outcomes = outcomes_of(layer, block.start, block.stop)
    evidence = gather_evidence(sources, outcomes, block.start, threads)
    filler = Filler(sources, evidence, block.start, threads * batch, threads)
    systems = filler.systems
    solutions, precisions = np.zeros((2, targets, nodes)), np.zeros((targets, nodes))
    ranks, solved = np.zeros(targets, np.int64), np.zeros(targets, bool)

    def solve_stack(chosen: NDArray[np.intp], matrices: Floats, failed: bool) -> None:
        pivoting = failed | (systems.flips[chosen] < systems.sources[chosen])
        sides = systems.sides[chosen, :, :nodes].mT
        found = solve(matrices, sides, systems.precisions[chosen], pivoting)
        solutions[:, chosen], precisions[chosen] = found.x.transpose(2, 0, 1), found.precisions
        ranks[chosen], solved[chosen] = systems.sources[chosen] - found.nullities, found.solved

    with closing(ThreadTeam(threads if nodes >= _LEAST_NODES_FOR_THREADS else 1)) as team:
        # A factorisation that fails has overwritten its Λ. That is rare, so it is filled again.
        for failed in (False, True):
            for chosen in _pieces(np.flatnonzero(~solved), threads * batch):
                stacks = _pieces(chosen, stack), _pieces(filler.fill(chosen), stack)
                if team.threads > 1:
                    rest_threads()
                team.share(solve_stack, zip(*stacks, repeat(failed)))
    scores, shares = solutions
    effects, precisions = _discount_leak(systems, scores, shares, precisions)
    return {"scores": scores, "effects": effects, "precisions": precisions, "ranks": ranks}


def _pieces(array: NDArray[Any], size: int) -> list[NDArray[Any]]:
    return [array[start : start + size] for start in range(0, len(array), size)]


def _discount_leak(
    systems: Systems, scores: Floats, shares: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """The scores and precisions that one more source, always active, would leave.

    The paper's model has no flip without a cause, so it spreads such flips over all the scores,
    in proportion to `shares` = Λ⁻¹ b, with b = Σ Φ s. That b is the new source's row of Λ, and a
    Schur complement solves its equation.
    """
    row, (weight, pull) = systems.sides[:, 1, : scores.shape[1]], systems.constant.T
    pull, information = pull - (row * scores).sum(axis=1), weight - (row * shares).sum(axis=1)
    leaky = (systems.sources > 0) & (pull > 0) & (information > 1e-6 * weight)
    leaky &= pull**2 > _LEAST_LEAK**2 * information
    pull, information = pull[leaky, np.newaxis], information[leaky, np.newaxis]
    effects, precisions = scores.copy(), precisions.copy()
    effects[leaky] -= (pull / information - _LEAST_LEAK**2 / pull) * shares[leaky]
    precisions[leaky] /= 1 + precisions[leaky] * shares[leaky] ** 2 / information
    return effects, precisions
