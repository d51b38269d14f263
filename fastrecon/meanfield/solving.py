"""The systems Λ x = b of a few targets, solved with SciPy's LAPACK.

Λ is symmetric and positive semidefinite, so it has a Cholesky factor, Λ = L Lᵀ, which takes its
place. A matrix is as LAPACK wants it: a lower triangle in Fortran's order, with spare rows below.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtrtrs

from fastrecon.meanfield.gil_free import cholesky, lapack_copy, lapack_zeros, pivoted_cholesky
from fastrecon.meanfield.roots import Floats

# A pivot below this share of Λ's largest entry is rounding error.
NEGLIGIBLE = 1e-11
# Without pivoting, rounding errors grow: a pivot below this share of its diagonal entry may be one.
_SUSPECT = 1e-5
# How many of a target's scores get their standard error straight from Λ⁻¹.
EXACT_ERRORS = 8

Chosen = NDArray[np.bool_]


class Solutions(NamedTuple):
    """solved: bool[target]. Where it is False, Λ needs pivoting, and the rest means nothing.
    x: float64[target, source, side].
    nullities: int64[target], how far Λ falls short of full rank.
    precisions: float64[target, source], 1 / variance of the first side's x.
    """

    solved: Chosen
    x: Floats
    nullities: NDArray[np.int64]
    precisions: Floats


def solve(matrices: Floats, sides: Floats, rough: Floats, pivoting: Chosen) -> Solutions:
    """Λ⁻¹ b for each target, or the least-squares x of least norm if its Λ has no inverse.

    Parameters
    ----------
    matrices
        Λ, float64[target, row, source]. It is overwritten.
    sides
        b, float64[target, source, side].
    rough
        float64[target, source], the precisions that Λ's diagonal suggests, or 0 for a source
        that is not in the system. They stand if Λ is singular.
    pivoting
        bool[target]. Pivoting is slower, but finds the rank, and never fails.

    Returns
    -------
    Solutions
    """
    targets, sources = rough.shape
    x, solved, nullities = lapack_copy(sides), np.ones(targets, bool), np.zeros(targets, np.int64)
    diagonals, rows = matrices.diagonal(0, 1, 2).copy(), np.tile(np.arange(sources), (targets, 1))
    for target, matrix in enumerate(matrices):
        if pivoting[target]:
            order, rank = pivoted_cholesky(matrix, NEGLIGIBLE * diagonals[target].max())
            x[target, order] = _least_norm(matrix, rank, sides[target, order])
            rows[target], nullities[target] = np.argsort(order), sources - rank
        elif cholesky(matrix):
            x[target] = _cholesky_solve(matrix, x[target])
        else:
            solved[target] = False
    solved &= pivoting | (matrices.diagonal(0, 1, 2) > np.sqrt(_SUSPECT * diagonals)).all(axis=1)
    precisions = _precisions(matrices, rows, solved & (nullities == 0), x[..., 0], rough)
    return Solutions(solved, x, nullities, precisions)


def _substitute(factor: Floats, sides: Floats, *, transposed: bool = False) -> Floats:
    """L⁻¹ b or L⁻ᵀ b, in the place of b: `scipy.linalg.solve_triangular`, without its copies."""
    return dtrtrs(factor, sides, lower=True, trans=transposed, overwrite_b=True)[0]


def _cholesky_solve(factor: Floats, sides: Floats) -> Floats:
    """(L Lᵀ)⁻¹ b, in the place of b."""
    for side in sides.T:  # One at a time, LAPACK need not pack the triangle.
        side[:] = _substitute(factor, _substitute(factor, side), transposed=True)
    return sides


def _least_norm(factor: Floats, rank: int, sides: Floats) -> Floats:
    """Λ⁺ b, for Λ = [R; B] [R; B]ᵀ with a triangular R of that rank.

    With M = R⁻ᵀ Bᵀ, the columns of Z = [−M; I] span the null space. So take Z's part out of b,
    solve with R, and take Z's part out of the answer. It all costs about one more factorisation,
    where `scipy.linalg.lstsq` would cost ten.
    """
    triangle, below = factor[:, :rank], factor[rank : len(sides), :rank]
    if not below.size:
        return _cholesky_solve(triangle, lapack_copy(sides))
    mixing = _substitute(triangle, lapack_copy(below.T), transposed=True)
    gram = lapack_copy((mixing.T @ mixing).T)
    gram[np.diag_indices_from(gram)] += 1
    cholesky(gram)  # Zᵀ Z has no eigenvalue below 1.

    def without_null_part(x: Floats) -> Floats:
        part = _cholesky_solve(gram, lapack_copy(x[rank:] - mixing.T @ x[:rank]))
        return np.vstack([x[:rank] + mixing @ part, x[rank:] - part])

    x = np.zeros_like(sides)
    x[:rank] = _cholesky_solve(triangle, lapack_copy(without_null_part(sides)[:rank]))
    return without_null_part(x)


def _precisions(
    factors: Floats, rows: NDArray[np.intp], regular: Chosen, x: Floats, rough: Floats
) -> Floats:
    """1 / (Λ⁻¹)_jj for each target's most significant x_j, and the rough ones scaled to match.

    (Λ⁻¹)_jj = |L⁻¹ e|², where e picks the factor's row for source j. All of them would cost as
    much as the factorisation again.
    """
    targets, precisions = np.flatnonzero(regular), rough.copy()
    x, rough, count = x[targets], rough[targets], min(EXACT_ERRORS, x.shape[1])
    significance = np.where(rough > 0, x * np.abs(x) * rough, -np.inf)
    leaders = targets[:, np.newaxis], np.argpartition(significance, -count)[:, -count:]
    columns = lapack_zeros((*x.shape, count))
    columns[np.arange(len(x))[:, np.newaxis], rows[leaders], np.arange(count)] = 1
    for target, units in zip(targets, columns, strict=True):
        units[:] = _substitute(factors[target], units)
    present = precisions[leaders] > 0
    exact = present / (columns * columns).sum(axis=1)
    scales = (exact / np.where(present, precisions[leaders], 1)).max(axis=1, keepdims=True)
    precisions[targets] = rough * scales
    precisions[leaders] = exact
    return precisions
