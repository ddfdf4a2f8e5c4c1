"""Small dense linear algebra on eight problems at once, one per lane.

A matrix is (rows, stride) vectors, of which the lower triangle counts. Sums run in index order, so
padding a problem with rows of the identity does not change a bit of its answer.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.decorators import helper, inlined
from spark_geostat.numerics.compiler.simd import (
    Vector,
    fma,
    get,
    maximum,
    minimum,
    put,
    select,
    splat,
    sqrt,
    vectors,
)

_DEPENDENT = 1e-9
"""A column is linearly dependent if orthogonalising leaves less than this share of its norm."""


def matrix_for(size: int) -> Array:
    """Allocate a matrix of vectors for `cholesky`.

    The odd stride keeps rows from competing for the same cache sets.
    """
    rows = -(-size // 4) * 4
    return vectors(rows, rows + 1)


@inlined
def dot(a: Array, i: int, b: Array, j: int, size: int) -> Vector:
    """The sum of a[i + n] * b[j + n] over n < size."""
    even, odd = splat(0.0), splat(0.0)
    for n in range(0, size - 1, 2):
        even = fma(get(a, i + n), get(b, j + n), even)
        odd = fma(get(a, i + n + 1), get(b, j + n + 1), odd)
    if size & 1:
        even = fma(get(a, i + size - 1), get(b, j + size - 1), even)
    return even + odd


@inlined
def add_multiple(a: Array, i: int, factor: Vector, b: Array, j: int, size: int) -> None:
    """a[i + n] += factor * b[j + n] for n < size."""
    for n in range(size):
        put(a, i + n, fma(factor, get(b, j + n), get(a, i + n)))


@inlined
def clear(a: Array, start: int, size: int) -> None:
    for n in range(size):
        put(a, start + n, 0.0)


@helper
def cholesky(matrix: Array, size: int, inverse_diagonal: Array) -> Vector:
    """Factor in place, and return the least pivot: where that is not positive, the lane is junk.

    Four rows are eliminated together, so that each load of an earlier row feeds four products.
    Entries above the diagonal, and rows up to the next multiple of four, are overwritten.
    """
    stride = matrix.shape[1]
    least = splat(np.inf)
    for i in range(0, size, 4):
        r0, r1, r2, r3 = i * stride, (i + 1) * stride, (i + 2) * stride, (i + 3) * stride
        for row in range(i, i + 4):
            first = row + 1 if row < size else 0
            clear(matrix, row * stride + first, i + 4 - first)
        for j in range(min(i + 4, size)):
            s0 = s1 = s2 = s3 = splat(0.0)
            for n in range(j):
                earlier = get(matrix, j * stride + n)
                s0 = fma(get(matrix, r0 + n), earlier, s0)
                s1 = fma(get(matrix, r1 + n), earlier, s1)
                s2 = fma(get(matrix, r2 + n), earlier, s2)
                s3 = fma(get(matrix, r3 + n), earlier, s3)
            s0, s1 = get(matrix, r0 + j) - s0, get(matrix, r1 + j) - s1
            s2, s3 = get(matrix, r2 + j) - s2, get(matrix, r3 + j) - s3
            if j >= i:
                pivot = s0 if j == i else s1 if j == i + 1 else s2 if j == i + 2 else s3
                least = minimum(pivot, least)
                put(inverse_diagonal, j, select(pivot > 0.0, 1.0 / sqrt(pivot), 0.0))
            scale = get(inverse_diagonal, j)
            put(matrix, r0 + j, s0 * scale)
            put(matrix, r1 + j, s1 * scale)
            put(matrix, r2 + j, s2 * scale)
            put(matrix, r3 + j, s3 * scale)
    return least


@helper
def forward_substitute(
    factor: Array, size: int, inverse_diagonal: Array, b: Array, start: int
) -> None:
    """Forward substitution with a Cholesky factor L: b[start:] = L⁻¹ b[start:]."""
    for i in range(size):
        rest = get(b, start + i) - dot(factor, i * factor.shape[1], b, start, i)
        put(b, start + i, rest * get(inverse_diagonal, i))


@helper
def back_substitute(
    factor: Array, size: int, inverse_diagonal: Array, b: Array, start: int
) -> None:
    """Back substitution with a Cholesky factor L: b[start:] = L⁻ᵀ b[start:]."""
    for i in range(size - 1, -1, -1):
        solved = get(b, start + i) * get(inverse_diagonal, i)
        put(b, start + i, solved)
        add_multiple(b, start, 0.0 - solved, factor, i * factor.shape[1], i)


@helper
def orthonormalize(columns: Array, size: int, factor: Array, inverse_diagonal: Array) -> None:
    """QR decomposition in place: `columns` F, (p, stride) vectors, become Q in F = Q·factorᵀ.

    It is Gram-Schmidt, run twice for accuracy. A dependent column becomes 0, as does its entry of
    `inverse_diagonal`, so that `forward` leaves its term out.
    """
    terms, stride = columns.shape[0], columns.shape[1]
    for j in range(terms):
        at, row = j * stride, j * factor.shape[1]
        original = dot(columns, at, columns, at, size)
        clear(factor, row, j)
        for _ in range(2):
            for i in range(j):
                overlap = dot(columns, i * stride, columns, at, size)
                put(factor, row + i, get(factor, row + i) + overlap)
                add_multiple(columns, at, 0.0 - overlap, columns, i * stride, size)
        left = dot(columns, at, columns, at, size)
        scale = select(left > _DEPENDENT**2 * original, 1.0 / sqrt(maximum(left, 1e-300)), 0.0)
        put(inverse_diagonal, j, scale)
        for n in range(size):
            put(columns, at + n, get(columns, at + n) * scale)
