"""Solving Λ x = b for two b at once, or for the least-squares x of least norm if Λ is singular.

Matrices are laid out as in `factoring`. The two vectors are the rows of a float64[2, width].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.meanfield.factoring import (
    MARGIN,
    Integers,
    Matrix,
    factor,
    factor_null_space,
    factor_pivoted,
)
from fastrecon.meanfield.roots import Floats

# A pivot below this share of Λ's largest entry is rounding error.
NEGLIGIBLE = 1e-11
# In float32, one below this share of its own diagonal entry may be.
_SUSPECT = 1e-4
# Each correction must be this share of the last, at most, until this relative error is left.
_SLOWEST, _ERROR_LEFT = 0.1, 1e-11
# How many of a target's scores get their standard error straight from Λ⁻¹.
EXACT_ERRORS = 8
_ANY_ORDER = {"reassoc", "contract", "nsz"}


class Solver(NamedTuple):
    """One thread's room for a system.

    matrix: float64[width, width], Λ. rough: float32[width, width], its factor in single precision.
    packed, rough_packed: scratch for each.
    vectors: float64[6, width], of which the last two are the caller's.
    order: int64[width], the source in each row of the factor. info: LAPACK's integers.
    """

    matrix: Floats
    rough: NDArray[np.float32]
    packed: Floats
    rough_packed: NDArray[np.float32]
    vectors: Floats
    order: NDArray[np.int64]
    info: Integers


@subroutine(fastmath=_ANY_ORDER)
def _add_row(row: Matrix, start: int, stop: int, one: float, other: float, x: Floats) -> None:
    """x[0] += one × row and x[1] += other × row, over those columns."""
    first, second = x[0], x[1]
    for column in range(np.uint64(start), np.uint64(stop)):
        entry = row[column]
        first[column] += one * entry
        second[column] += other * entry


@subroutine(fastmath=_ANY_ORDER)
def _dot_row(row: Matrix, start: int, stop: int, x: Floats) -> tuple[float, float]:
    first, second, one, other = x[0], x[1], 0.0, 0.0
    for column in range(np.uint64(start), np.uint64(stop)):
        one += row[column] * first[column]
        other += row[column] * second[column]
    return one, other


@subroutine
def _solve_forward(upper: Matrix, start: int, stop: int, x: Floats) -> None:
    for row in range(start, stop):
        scale = 1 / np.float64(upper[row, row])
        one, other = x[0, row] * scale, x[1, row] * scale
        x[0, row], x[1, row] = one, other
        _add_row(upper[row], row + 1, stop, -one, -other, x)


@subroutine
def _solve(upper: Matrix, start: int, stop: int, x: Floats) -> None:
    """Replace x by (Uᵀ U)⁻¹ x, for the triangle U of those rows and columns."""
    _solve_forward(upper, start, stop, x)
    for row in range(stop - 1, start - 1, -1):
        scale = 1 / np.float64(upper[row, row])
        one, other = _dot_row(upper[row], row + 1, stop, x)
        x[0, row], x[1, row] = (x[0, row] - one) * scale, (x[1, row] - other) * scale


@subroutine
def solve_regular(solver: Solver, size: int, largest: float, sides: Floats) -> bool:
    """Replace `sides` by Λ⁻¹ b, from a factor in float32 and residuals in float64.

    If Λ is singular, or nearly so, this returns False, and leaves it and `sides` as they were.
    """
    matrix, rough, scale = solver.matrix, solver.rough, 1 / largest
    solution, step = solver.vectors[:2], solver.vectors[2:4]
    for row in range(size):
        source, copy = matrix[row], rough[row]
        for column in range(np.uint64(row), np.uint64(size)):
            copy[column] = source[column] * scale
        for column in range(np.uint64(size), np.uint64(size + MARGIN)):
            copy[column] = 0
        solver.order[row] = row
        solution[0, row] = solution[1, row] = 0
    if not factor(rough, np.int64(0), size, solver.rough_packed, solver.info):
        return False
    for row in range(size):
        if not rough[row, row] * rough[row, row] > _SUSPECT * scale * matrix[row, row]:
            return False

    last = np.inf
    while True:
        for row in range(size):
            step[0, row], step[1, row] = sides[0, row], sides[1, row]
        for row in range(size if last < np.inf else 0):
            one, other = _dot_row(matrix[row], row, size, solution)
            step[0, row] -= one
            step[1, row] -= other
            _add_row(matrix[row], row + 1, size, -solution[0, row], -solution[1, row], step)
        _solve(rough, np.int64(0), size, step)
        change = 0.0
        for side in range(2):
            moved, extent = 0.0, 1e-300
            for row in range(size):
                solution[side, row] += step[side, row] * scale
                moved, extent = moved + abs(step[side, row]), extent + abs(solution[side, row])
            change += moved * scale / extent
        if last < np.inf and change * change <= _ERROR_LEFT * last:
            break
        if not change < _SLOWEST * last:
            return False
        last = change
    for row in range(size):
        sides[0, row], sides[1, row] = solution[0, row], solution[1, row]
    return True


@subroutine
def solve_any(solver: Solver, size: int, largest: float, sides: Floats) -> int:
    """Replace `sides` by Λ⁺ b and Λ by its pivoted factor, and return the rank.

    With Λ = [R B]ᵀ [R B] and M = R⁻¹ B, the columns of Z = [−M; I] span the null space. So take
    Z's part out of b, solve with R, and take Z's part out of the answer. It all costs at most two
    Cholesky factorisations, where an SVD would cost dozens.
    """
    matrix, order, x = solver.matrix, solver.order, solver.vectors[:2]
    rank = factor_pivoted(matrix, size, NEGLIGIBLE * largest, order, solver.packed, solver.info)
    factor_null_space(matrix, rank, size, solver.packed, solver.info)
    for row in range(size):
        x[0, row], x[1, row] = sides[0, order[row]], sides[1, order[row]]
    _drop_null_part(matrix, rank, size, x, solver.vectors[2:4])
    _solve(matrix, np.int64(0), rank, x)
    for row in range(rank, size):
        x[0, row] = x[1, row] = 0
    _drop_null_part(matrix, rank, size, x, solver.vectors[2:4])
    for row in range(size):
        sides[0, order[row]], sides[1, order[row]] = x[0, row], x[1, row]
    return rank


@subroutine
def _drop_null_part(matrix: Floats, rank: int, size: int, x: Floats, part: Floats) -> None:
    """x −= Z (Zᵀ Z)⁻¹ Zᵀ x."""
    for row in range(rank, size):
        part[0, row], part[1, row] = x[0, row], x[1, row]
    for row in range(rank):
        _add_row(matrix[row], rank, size, -x[0, row], -x[1, row], part)
    _solve(matrix, rank, size, part)
    for row in range(size):
        one, other = -part[0, row], -part[1, row]
        if row < rank:
            one, other = _dot_row(matrix[row], rank, size, part)
        x[0, row] += one
        x[1, row] += other


@inlined
def _take_leader(scores: Floats, precisions: Floats, order: NDArray[np.int64]) -> int:
    """The row of the most significant score, or −1. A negative precision marks it as taken."""
    leader, best = -1, -np.inf
    for row in range(len(scores)):
        score, precision = scores[np.uint64(order[row])], precisions[np.uint64(order[row])]
        if precision > 0 and score * abs(score) * precision > best:
            leader, best = row, score * abs(score) * precision
    if leader >= 0:
        precisions[order[leader]] *= -1
    return leader


@subroutine
def refine_precisions(
    solver: Solver, upper: Matrix, unit: float, scores: Floats, precisions: Floats
) -> None:
    """Turn rough precisions (1 / variance) into those of Λ⁻¹, given Λ = unit × Uᵀ U.

    The whole inverse would cost twice the factorisation. So 1 / (Λ⁻¹)_jj is found only for the
    few sources with the most significant scores, and the rest are scaled to match.
    """
    size, order, x, exact = len(scores), solver.order, solver.vectors[:2], solver.vectors[2]
    scale = 0.0
    for _ in range(EXACT_ERRORS // 2):
        rows = _take_leader(scores, precisions, order), _take_leader(scores, precisions, order)
        start = max(0, min(rows[0], rows[1]))
        for row in range(start, size):
            x[0, row], x[1, row] = row == rows[0], row == rows[1]
        _solve_forward(upper, start, size, x)
        for side in range(2):
            if rows[side] >= 0:
                source, variance = order[rows[side]], 0.0
                for row in range(start, size):
                    variance += x[side, row] * x[side, row]
                exact[source] = unit / variance
                scale = max(scale, -exact[source] / precisions[source])
    for source in range(size):
        precisions[source] = exact[source] if precisions[source] < 0 else precisions[source] * scale
