"""Each target's own coefficients, for an intensity that is a sum of given columns.

    λ = offset + Σ_c β_c · column_c,   ln β_c ~ Normal(mean_c, variance_c)

Newton's method finds the most probable ln β, and the curvature there gives their variances.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Singles, as_given
from fastrecon.kernels.jit import kernel, subroutine
from fastrecon.kernels.record import refer
from fastrecon.model.families import REORDERED, Derivatives, Family

_MOST_ITERATIONS, _LONGEST_STEP, _SETTLED_GAIN = 40, 2.0, 0.005


class Regressions(NamedTuple):
    """Problem p has the rows from row_starts[p] on, and the columns from column_starts[p] on."""

    row_starts: Integers
    outcome: Singles  # [row]
    offset: Singles  # [row]
    column_starts: Integers
    values: Singles  # a column's rows are from its place on
    places: Integers  # [column]
    totals: Floats  # [column]: its sum over the linear steps
    mean: Floats  # [column]
    variance: Floats  # [column]


@subroutine(fastmath=REORDERED)
def _log_posterior(
    family: Any, given: Any, problem: int, logs: Floats, total: Singles, found: Any
) -> float:
    first, stop = given.row_starts[problem], given.row_starts[problem + 1]
    count, offset, value = given.outcome[first:stop], given.offset[first:stop], 0.0
    for row in range(len(count)):
        total[row] = offset[row]
    for column in range(given.column_starts[problem], given.column_starts[problem + 1]):
        size, values = math.exp(logs[column]), given.values[given.places[column] :]
        for row in range(len(count)):
            total[row] += np.float32(size) * values[row]
        gap = logs[column] - given.mean[column]
        value -= size * given.totals[column] + gap * gap / given.variance[column] / 2
    slopes, curvatures = found.slope, found.curvature
    for row in range(len(count)):
        each, slopes[row], curvatures[row] = family.terms(family, count[row], total[row])
        value += each
    return value


@subroutine(fastmath=REORDERED)
def _differentiate(
    given: Any, problem: int, logs: Floats, found: Any, gradient: Floats, matrix: Floats
) -> None:
    """In ln β. Where a slope would make the curvature indefinite, it is left out of that."""
    rows = given.row_starts[problem + 1] - given.row_starts[problem]
    first, slopes, curvatures = given.column_starts[problem], found.slope, found.curvature
    for index in range(given.column_starts[problem + 1] - first):
        column = first + index
        size, own = math.exp(logs[column]), given.values[given.places[column] :]
        slope = 0.0
        for row in range(rows):
            slope += slopes[row] * own[row]
        slope = size * (slope - given.totals[column])
        for other in range(index + 1):
            theirs, curvature = given.values[given.places[first + other] :], 0.0
            for row in range(rows):
                curvature += curvatures[row] * own[row] * theirs[row]
            matrix[index, other] = matrix[other, index] = (
                curvature * size * math.exp(logs[first + other])
            )
        matrix[index, index] *= 1 + 1e-5  # The products were rounded to single precision.
        matrix[index, index] += max(-slope, 0.0) + 1 / given.variance[column]
        gradient[index] = slope - (logs[column] - given.mean[column]) / given.variance[column]


@subroutine
def _invert(matrix: Floats, size: int) -> None:
    """In place, by Gauss and Jordan's method. A positive definite matrix needs no pivoting."""
    for pivot in range(size):
        own, scale = matrix[pivot], 1 / matrix[pivot, pivot]
        own[pivot] = 1.0
        for column in range(size):
            own[column] *= scale
        for row in range(size):
            other, factor = matrix[row], matrix[row, pivot]
            if row != pivot:
                other[pivot] = 0.0
                for column in range(size):
                    other[column] -= factor * own[column]


@kernel(_nrt=False)
def _solve(
    own_family: Any,
    problems: Regressions,
    logs: Floats,
    variances: Floats,
    total: Singles,
    derivatives: Derivatives,
    matrix: Floats,
    vectors: Floats,
) -> None:
    family, given, found = refer(own_family), refer(problems), refer(derivatives)
    gradient, step = vectors[0], vectors[1]
    for problem in range(len(given.row_starts) - 1):
        first = given.column_starts[problem]
        size, best = given.column_starts[problem + 1] - first, -math.inf
        for _ in range(_MOST_ITERATIONS):
            value = _log_posterior(family, given, problem, logs, total, found)
            if not value > best:
                for index in range(size):
                    step[index] /= 2
                    logs[first + index] -= step[index]
                continue
            _differentiate(given, problem, logs, found, gradient, matrix)
            _invert(matrix, size)
            best, gain, longest = value, 0.0, _LONGEST_STEP
            for index in range(size):
                step[index], variances[first + index] = 0.0, matrix[index, index]
                for other in range(size):
                    step[index] += matrix[index, other] * gradient[other]
                gain, longest = gain + step[index] * gradient[index], max(longest, abs(step[index]))
            for index in range(size):
                step[index] *= _LONGEST_STEP / longest
                logs[first + index] += step[index]
            if gain < 2 * _SETTLED_GAIN:
                break


def regress(family: Family, problems: Regressions, start: Floats) -> tuple[Floats, Floats]:
    """[column]: the most probable ln β, and its variance."""
    kinds = Regressions.__annotations__.values()
    types = {Integers: np.int64, Singles: np.float32, Floats: np.float64}
    arrays: Any = problems
    typed = (as_given(x, types[kind]) for x, kind in zip(arrays, kinds, strict=True))
    logs, variances = np.array(start, float), np.array(problems.variance, float)
    rows, columns = (int(np.diff(x).max()) for x in (problems.row_starts, problems.column_starts))
    total, slope, curvature = np.empty((3, rows), np.float32)
    room = Derivatives(np.empty(0), slope, curvature)
    matrix, vectors = np.empty((columns, columns)), np.zeros((2, columns))
    _solve(family, Regressions(*typed), logs, variances, total, room, matrix, vectors)
    return logs, variances
