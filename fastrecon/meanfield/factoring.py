"""Cholesky factors Λ = Uᵀ U, a tile of rows at a time, in float32 or float64.

SciPy's LAPACK factorises each tile and finds its rank. The products between tiles are made here:
BLAS would spread them over its own threads, whose number belongs to the host program, and changes
the rounding.

A matrix is the upper triangle of a C-ordered [width, width] array, with Λ in its first `size` rows
and columns, and at least `MARGIN` more that may be overwritten. `packed` is scratch of the same
type, [width × TILE]: a tile's rows, in panels of one vector's columns.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from fastrecon.kernels.emitter import INDEX
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.unrolling import Code, emitted
from fastrecon.meanfield.lapack import LOWER, cholesky, pivoted_cholesky
from fastrecon.meanfield.roots import Floats

TILE = 32
_VECTOR_BYTES = 64
# So many rows, or vectors, at once keep the multipliers busy.
_ROWS, _VECTORS = 8, 4
MARGIN = _VECTORS * _VECTOR_BYTES // 4
# A tile's pivots must reach this share of the largest that is left, which bounds their growth.
_PIVOT_SHARE = 1 / 16

Matrix = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]


def _vector_for(code: Code, array: Any) -> Any:
    item = array.data.type.pointee
    return ir.VectorType(item, _VECTOR_BYTES // code.context.get_abi_sizeof(item))


@emitted
def _substitute(
    code: Code,
    matrix: Any,
    at: Any,
    diagonal: Any,
    left: Any,
    stride: Any,
    packed: Any,
    right: Any,
    depth: Any,
    own: Any,
) -> None:
    """Four vectors of a triangular solve, in place at `at`, and copied to `packed[own]`.

    They lose Σ_k matrix[left + k × stride] × (row k from `packed[right]` on), and are divided by
    matrix[diagonal]. All indices are flat.
    """
    builder, kind = code.builder, _vector_for(code, matrix)
    lanes, places = kind.count, range(_VECTORS)

    def step(k: Any, sums: list[Any]) -> list[Any]:
        factor = builder.fneg(code.spread(matrix, code.index(left, k, stride), lanes))
        rows = (code.index(code.index(right, k, lanes), place, TILE * lanes) for place in places)
        terms = zip(rows, sums, strict=True)
        return [code.multiply_add(factor, code.read(packed, row, kind), sum) for row, sum in terms]

    scale = builder.fdiv(kind([1.0] * lanes), code.spread(matrix, diagonal, lanes))
    starts = [code.read(matrix, code.index(at, place, lanes), kind) for place in places]
    for place, total in enumerate(code.fold(depth, starts, step)):
        total = builder.fmul(total, scale)
        code.write(matrix, code.index(at, place, lanes), total)
        code.write(packed, code.index(own, place, TILE * lanes), total)


@emitted
def _subtract(
    code: Code,
    matrix: Any,
    at: Any,
    left: Any,
    by_depth: Any,
    by_row: Any,
    packed: Any,
    right: Any,
    depth: Any,
) -> None:
    """Eight rows of one vector, from `at` down, lose their products with a panel of `packed`.

    Row i loses Σ_k matrix[left + k × by_depth + i × by_row] × (row k from `packed[right]` on).
    """
    builder, kind = code.builder, _vector_for(code, matrix)
    width = builder.extract_value(matrix.shape, 1)
    # Narrower registers hold only four rows. The result is the same.
    rows = _ROWS if "+avx512f" in code.context.codegen().magic_tuple()[2] else _ROWS // 2
    with cgutils.for_range_slice(builder, INDEX(0), INDEX(_ROWS), INDEX(rows)) as (top, _):
        numbers = [code.index(top, row) for row in range(rows)]

        def step(k: Any, sums: list[Any]) -> list[Any]:
            vector = code.read(packed, code.index(right, k, kind.count), kind)
            places = (code.index(code.index(left, k, by_depth), row, by_row) for row in numbers)
            factors = (code.spread(matrix, place, kind.count) for place in places)
            return [code.multiply_add(x, vector, sum) for x, sum in zip(factors, sums, strict=True)]

        for row, total in zip(numbers, code.fold(depth, [kind(None)] * rows, step), strict=True):
            place = code.index(at, row, width)
            code.write(matrix, place, builder.fsub(code.read(matrix, place, kind), total))


@subroutine
def _solve_tile(
    matrix: Matrix, top: int, count: int, start: int, size: int, forward: bool, packed: Matrix
) -> None:
    """With T the tile's triangle, replace its rows X, from column `start` on, by T⁻ᵀ X or T⁻¹ X."""
    width, lanes = len(matrix), _VECTOR_BYTES // matrix.itemsize
    for column in range(0, size - start, _VECTORS * lanes):
        for depth in range(count):
            row = depth if forward else count - 1 - depth
            diagonal, own = (top + row) * (width + 1), column * TILE + row * lanes
            left, stride = (diagonal - row * width, width) if forward else (diagonal + 1, 1)
            right, at = column * TILE if forward else own + lanes, (top + row) * width + start
            _substitute(matrix, at + column, diagonal, left, stride, packed, right, depth, own)


@subroutine
def _update_rest(
    matrix: Matrix, top: int, count: int, start: int, size: int, packed: Matrix
) -> None:
    """The triangle from row `start` on loses Xᵀ X, for the rows X that were just solved."""
    width, lanes = len(matrix), _VECTOR_BYTES // matrix.itemsize
    for row in range(start, size, _ROWS):
        for column in range((row - start) // lanes * lanes, size - start, lanes):
            at = row * width + start + column
            _subtract(matrix, at, top * width + row, width, 1, packed, column * TILE, count)


@subroutine
def factor(matrix: Matrix, first: int, size: int, packed: Matrix, info: Integers) -> bool:
    """Replace the rows from `first` on by their factor. False if a pivot is not positive."""
    for top in range(first, size, TILE):
        count = min(TILE, size - top)
        cholesky(LOWER, count, matrix[top][top:], len(matrix), info)
        if info[0] != 0:
            return False
        _solve_tile(matrix, top, count, top + count, size, np.bool_(True), packed)
        _update_rest(matrix, top, count, top + count, size, packed)
    return True


@inlined
def _exchange(matrix: Floats, size: int, one: int, other: int) -> None:
    """Swap two rows and columns, `one` ≤ `other`, in the finished rows and in the triangle."""
    matrix[one, one], matrix[other, other] = matrix[other, other], matrix[one, one]
    for third in range(size):
        if third != one and third != other:
            near = np.uint64(min(third, one)), np.uint64(max(third, one))
            far = np.uint64(min(third, other)), np.uint64(max(third, other))
            matrix[near], matrix[far] = matrix[far], matrix[near]


@subroutine
def factor_pivoted(
    matrix: Floats, size: int, negligible: float, order: Integers, packed: Floats, info: Integers
) -> int:
    """Factor Λ[order, order] = [R B]ᵀ [R B], as far as the pivots exceed `negligible`.

    Returns the rank. R is triangular. info: LAPACK's integers, [2 × TILE + 2].
    """
    tile, diagonal = packed[: TILE * TILE], packed[TILE * TILE :][:size]
    pivots, chosen, top = info[2:], info[2 + TILE :], 0
    for row in range(size):
        order[row] = row
    while top < size:
        count = min(TILE, size - top)
        for row in range(top, size):
            diagonal[row] = matrix[row, row]
        for place in range(count):
            best = top
            for row in range(top, size):
                best = row if diagonal[np.uint64(row)] > diagonal[np.uint64(best)] else best
            chosen[place], diagonal[best] = best, -np.inf
        largest = matrix[chosen[0], chosen[0]]
        if not largest > negligible:
            break
        for row in range(count):
            for column in range(row, count):
                one, other = chosen[row], chosen[column]
                tile[row * TILE + column] = matrix[min(one, other), max(one, other)]
        least = max(negligible, _PIVOT_SHARE * largest)
        pivoted_cholesky(LOWER, count, tile, TILE, pivots, info[1:], least, diagonal, info)

        for place in range(info[1]):
            one, other = top + place, chosen[pivots[place] - 1]
            _exchange(matrix, size, one, other)
            order[one], order[other] = order[other], order[one]
            for later in range(count):
                chosen[later] = other if chosen[later] == one else chosen[later]
        count = min(count, int(info[1]))
        for row in range(count):
            for column in range(row, count):
                matrix[top + row, top + column] = tile[row * TILE + column]
        _solve_tile(matrix, top, count, top + count, size, np.bool_(True), packed)
        _update_rest(matrix, top, count, top + count, size, packed)
        top += count
    return top


@subroutine
def factor_null_space(matrix: Floats, rank: int, size: int, packed: Floats, info: Integers) -> None:
    """Replace B by M = R⁻¹ B, and the triangle below it by the factor of I + Mᵀ M."""
    width, lanes = len(matrix), _VECTOR_BYTES // matrix.itemsize
    for row in range(rank, size):
        for column in range(row, size):
            matrix[row, column] = -1.0 if row == column else 0.0
    for top in range((rank - 1) // TILE * TILE, -1, -TILE):
        count = min(TILE, rank - top)
        _solve_tile(matrix, top, count, rank, size, np.bool_(False), packed)
        _update_rest(matrix, top, count, rank, size, packed)
        for row in range(0, top, _ROWS):
            for column in range(0, size - rank, lanes):
                at = row * width + rank + column
                _subtract(matrix, at, row * width + top, 1, width, packed, column * TILE, count)
    for row in range(rank, size):
        for column in range(row, size):
            matrix[row, column] *= -1
    factor(matrix, rank, size, packed, info)
