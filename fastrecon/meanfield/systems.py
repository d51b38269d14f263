"""Λ and ζ for a batch of targets, filled by a `prange` kernel."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastrecon.kernels.bits import aligned_zeros
from fastrecon.kernels.jit import subroutine
from fastrecon.kernels.parallel import parallel_kernel
from fastrecon.kernels.unrolling import claim, share_of
from fastrecon.meanfield.equations import Evidence, Groups, group_flips, room_for_groups
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.solving import NEGLIGIBLE
from fastrecon.meanfield.sources import Sources, fold_gaps
from fastrecon.meanfield.sums import counting


class Systems(NamedTuple):
    """A block's equations. A source that is not in a target's system gets the equation x = 0.

    sides: float64[target, 2, width], −ζ and Σ Φ s.
    precisions: float64[target, source], 1 / variance of a score, were the sources independent.
    sources: int64[target], how many are in the system; 0 if the target has none.
    flips: int64[target], how many were summed, which bounds the rank.
    constant: float64[target, 2], the entries of Λ and −ζ for a source that is always active.
    """

    sides: Floats
    precisions: Floats
    sources: NDArray[np.int64]
    flips: NDArray[np.int64]
    constant: Floats


def width_for(rows: int) -> int:
    """Room for the sums to overshoot, in an odd number of lines, so rows spread over the cache."""
    return (-(-(rows + counting.MARGIN) // 8) | 1) * 8


class Filler:
    """Fills the systems of the targets from node `first` on, at most `size` at a time."""

    def __init__(
        self, sources: Sources, evidence: Evidence, first: int, size: int, threads: int
    ) -> None:
        (targets, nodes), width = evidence.resisted.shape, width_for(len(sources.rows))
        self.systems = Systems(
            np.zeros((targets, 2, width)),
            np.zeros((targets, nodes)),
            np.zeros(targets, np.int64),
            np.zeros(targets, np.int64),
            np.zeros((targets, 2)),
        )
        groups = room_for_groups(threads, evidence, counting.UNIT)
        counters = counting.room(threads, len(sources.rows), groups.starts.shape[1])
        self._arguments = threads, sources, evidence, first, groups, counters, self.systems
        self._matrices = aligned_zeros((min(size, targets), width, width)).view(np.float64)

    def fill(self, targets: NDArray[np.intp]) -> Floats:
        """Their Λ, float64[target, row, source], which the next call overwrites."""
        _fill(*self._arguments, targets, np.zeros(1, np.int64), self._matrices)
        return self._matrices[: len(targets), : self.systems.precisions.shape[1]].mT


@parallel_kernel
def _fill(
    sources: Sources,
    evidence: Evidence,
    first: int,
    groups: Groups,
    counters: Any,
    systems: Systems,
    targets: NDArray[np.intp],
    queue: NDArray[np.int64],
    matrices: Floats,
) -> None:
    """Scratch arrays have a leading axis of threads."""
    for thread in prange(len(groups.starts)):
        rooms = share_of(groups, thread), share_of(counters, thread)
        # Targets differ widely in cost, so each thread takes the next one as it comes free.
        place = claim(queue)
        while place < len(targets):
            target = targets[place]
            _fill_target(sources, evidence, target, first + target, rooms, matrices[place], systems)
            place = claim(queue)


@subroutine
def _fill_target(
    sources: Sources,
    evidence: Evidence,
    target: int,
    node: int,
    rooms: tuple[Groups, Any],
    matrix: Floats,
    systems: Systems,
) -> None:
    groups, counter = rooms
    count, flips, weight, pull = group_flips(
        sources, evidence, target, node, counting.UNIT, counting.MOST_UNITS, groups
    )
    nodes, sides = len(sources.gap_row), systems.sides[target]
    counting.add_up(sources.by_step, len(sources.rows), groups, count, counter, matrix, sides)
    fold_gaps(sources, matrix, sides)
    systems.sources[target], systems.flips[target] = 0, flips
    systems.constant[target, 0], systems.constant[target, 1] = weight, pull - evidence.stays[target]

    matrix[node, node] = largest = 0.0
    for source in range(nodes):
        largest = max(largest, matrix[source, source])
    for source in range(nodes):
        diagonal = matrix[source, source]
        if diagonal > NEGLIGIBLE * largest:
            sides[0, source] -= evidence.resisted[target, source]
            systems.precisions[target, source] = diagonal * max(1 - diagonal / weight, 1 / flips)
            systems.sources[target] += 1
        else:  # The target itself, or a source that was never active at a flip.
            for other in range(nodes):
                matrix[min(source, other), max(source, other)] = 0
            matrix[source, source] = largest or 1.0
            sides[0, source] = sides[1, source] = 0
