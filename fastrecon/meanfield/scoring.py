"""The scores −η of a block of targets, with their precisions, on all threads."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastrecon.channels import Observations
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import aligned_zeros
from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.parallel import parallel_kernel
from fastrecon.kernels.unrolling import claim, share_of
from fastrecon.meanfield.equations import (
    Evidence,
    Groups,
    gather_evidence,
    group_flips,
    room_for_groups,
)
from fastrecon.meanfield.factoring import MARGIN, TILE
from fastrecon.meanfield.lapack import INTEGER
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.solving import (
    NEGLIGIBLE,
    Solver,
    refine_precisions,
    solve_any,
    solve_regular,
)
from fastrecon.meanfield.sources import Sources, fold_gaps, lay_out, outcomes_of
from fastrecon.meanfield.sums import counting

# Spontaneous flips are allowed for once they stand this many standard errors above none.
_LEAST_LEAK = 2.0


class Fits(NamedTuple):
    """scores: float64[target, source], −η.
    effects: float64[target, source], the scores without the part due to spontaneous flips.
    precisions: float64[target, source], 1 / variance of the effects; 0 where the data say nothing.
    ranks: int64[target], the rank of Λ.
    """

    scores: Floats
    effects: Floats
    precisions: Floats
    ranks: NDArray[np.int64]


def score_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """`Fits` for a block, whose payload is the layer's name and the threads that fit in memory."""
    name, most_threads = block.payload
    layer, targets = observations.layers[name], block.stop - block.start
    threads = min(threads, most_threads, targets)
    sources, outcomes = (
        lay_out(layer, counting.members),
        outcomes_of(layer, block.start, block.stop),
    )
    evidence = gather_evidence(sources, outcomes, block.start, threads)

    shape = (targets, layer.nodes)
    fits = Fits(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(targets, np.int64))
    groups, rows = room_for_groups(threads, evidence, counting.UNIT), len(sources.rows)
    counters = counting.room(threads, rows, groups.starts.shape[1])
    rooms = groups, counters, _room_for_solves(threads, rows)
    _score_targets(threads, sources, evidence, block.start, np.zeros(1, np.int64), *rooms, fits)
    return fits._asdict()


def _room_for_solves(threads: int, rows: int) -> Solver:
    """Aligned alike for every thread, since LAPACK may round differently at another alignment."""

    def zeros(dtype: type, *shape: int) -> NDArray[Any]:
        words = shape[-1] * np.dtype(dtype).itemsize // 8
        return aligned_zeros((threads, *shape[:-1], words)).view(dtype)

    # Odd numbers of cache lines, so that a matrix's columns spread over the cache.
    wide, rough = ((-(-(rows + MARGIN) // line) | 1) * line for line in (8, 16))
    return Solver(
        zeros(np.float64, wide, wide),
        zeros(np.float32, rough, rough),
        zeros(np.float64, wide * TILE),
        zeros(np.float32, rough * TILE),
        zeros(np.float64, 6, wide),
        zeros(np.int64, wide),
        np.zeros((threads, 4 * TILE), INTEGER),
    )


@parallel_kernel
def _score_targets(
    sources: Sources,
    evidence: Evidence,
    first: int,
    queue: NDArray[np.int64],
    groups: Groups,
    counters: Any,
    solvers: Solver,
    fits: Fits,
) -> None:
    """Accumulate and solve each target's system. Scratch arrays have a leading axis of threads."""
    for thread in prange(len(solvers.matrix)):
        rooms = share_of(groups, thread), share_of(counters, thread), share_of(solvers, thread)
        # Targets differ widely in cost, so each thread takes the next one as it comes free.
        target = claim(queue)
        while target < len(fits.ranks):
            _score_target(sources, evidence, target, first + target, rooms, fits)
            target = claim(queue)


@subroutine
def _score_target(
    sources: Sources,
    evidence: Evidence,
    target: int,
    node: int,
    rooms: tuple[Groups, Any, Solver],
    fits: Fits,
) -> None:
    groups, counter, solver = rooms
    count, flips, weight, pull = group_flips(
        sources, evidence, target, node, counting.UNIT, counting.MOST_UNITS, groups
    )
    if count == 0:
        return
    scores, effects, precisions = fits.scores[target], fits.effects[target], fits.precisions[target]
    nodes, matrix, sides = len(scores), solver.matrix, solver.vectors[4:]
    counting.add_up(sources.by_step, len(sources.rows), groups, count, counter, matrix, sides)
    fold_gaps(sources, matrix, sides)
    matrix[node, node] = largest = 0.0
    for source in range(nodes):
        largest = max(largest, matrix[source, source])
    if largest == 0:
        return
    rank = nodes
    for source in range(nodes):
        diagonal = matrix[source, source]
        if diagonal > NEGLIGIBLE * largest:
            sides[0, source] -= evidence.resisted[target, source]
            effects[source] = sides[1, source]
            precisions[source] = diagonal * max(1 - diagonal / weight, 1 / flips)
        else:  # Out of the system, with a score of 0: the target, or a source never active.
            for other in range(nodes):
                matrix[min(source, other), max(source, other)] = 0
            matrix[source, source] = largest
            sides[0, source] = sides[1, source] = 0
            rank -= 1

    if flips >= rank and solve_regular(solver, nodes, largest, sides):
        refine_precisions(solver, solver.rough, largest, sides[0][:nodes], precisions)
    else:
        nullity = nodes - solve_any(solver, nodes, largest, sides)
        rank -= nullity
        if nullity == 0:
            refine_precisions(solver, matrix, 1.0, sides[0][:nodes], precisions)
    fits.ranks[target] = rank
    for source in range(nodes):
        scores[source] = sides[0, source]
    _discount_leak(scores, sides[1], weight, pull - evidence.stays[target], effects, precisions)


@subroutine
def _discount_leak(
    scores: Floats, shares: Floats, weight: float, pull: float, effects: Floats, precisions: Floats
) -> None:
    """Turn `effects` from b = Σ Φ s into the scores that one more source, always active, leaves.

    The paper's model has no flip without a cause, so it spreads such flips over all the scores,
    in proportion to `shares` = Λ⁻¹ b. The new source's equation has Σ Φ = `weight` on the
    diagonal and `pull` on the right, and a Schur complement solves it.
    """
    information = weight
    for source in range(len(scores)):
        pull -= effects[source] * scores[source]
        information -= effects[source] * shares[source]
    leak = 0.0
    if pull > 0 and information > 1e-6 * weight:
        leak = max(0.0, pull / information - _LEAST_LEAK * _LEAST_LEAK / pull)
    for source in range(len(scores)):
        effects[source] = scores[source] - leak * shares[source]
        if leak > 0:
            added_variance = shares[source] * shares[source] / information
            precisions[source] /= 1 + precisions[source] * added_variance
