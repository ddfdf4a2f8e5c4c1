"""Interfaces and dense routines for symmetric matrices that are handled a tile at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from spark_geostat.base import Array, InputError, spans
from spark_geostat.engines import Engine

LARGEST_THREADED = 10_000
"""OpenBLAS's threaded potrf and potri crash on matrices of 16,000, so larger ones avoid them."""
_PANEL = 1_024

Key = tuple[int, int]
"""A tile's row and column."""


class UnsolvedError(InputError):
    """A solver failed on the global kriging system. `symptom` is the message without the remedy."""

    def __init__(self, symptom: str, remedy: str = "") -> None:
        super().__init__(f"{symptom} {remedy}".strip())
        self.symptom = symptom


def ill_conditioned_error(symptom: str) -> UnsolvedError:
    """The error to raise when the covariance matrix is too ill-conditioned to solve."""
    return UnsolvedError(
        f"The covariance matrix is too ill-conditioned to solve: {symptom}.",
        "Add a small nugget to the model, use a less smooth family, or use --neighbors 64.",
    )


class Source(Protocol):
    """A symmetric matrix that computes any block of itself on demand."""

    @property
    def size(self) -> int: ...

    def tile(self, rows: slice, columns: slice) -> Array: ...


class Vectors(Protocol):
    """A set of row vectors, as long as the matrix is wide, whose columns are computed on demand."""

    def part(self, columns: slice) -> Array: ...


class VectorMaker(Protocol):
    """Builds the vectors for an item of work, such as the covariances of a tile of targets."""

    def vectors(self, item: Any) -> Vectors: ...


@dataclass(frozen=True)
class DenseVectors:
    """Vectors that are held in memory, as both a `VectorMaker` and its `Vectors`."""

    rows: Array

    def part(self, columns: slice) -> Array:
        return self.rows[:, columns].copy()

    def vectors(self, item: Any) -> "DenseVectors":
        return self


def lower_keys(count: int) -> Iterator[Key]:
    """The keys on and below the diagonal of a matrix with `count` tiles per side."""
    return ((i, j) for i in range(count) for j in range(i + 1))


def multiply(source: Source, x: Array, engine: Engine) -> Array:
    """Multiply the matrix by a few columns, computing it in strips so that it is never held."""
    strips = spans(source.size, max(2**21 // source.size, 8))
    return np.concatenate(list(engine.map(_strip_product, (source, x), strips, "Multiplying")))


def _strip_product(shared: tuple[Source, Array], rows: slice) -> Array:
    source, x = shared
    return source.tile(rows, slice(0, source.size)) @ x


def cholesky_in_place(matrix: Array) -> Array:
    """Overwrite the lower triangle of a C-ordered matrix with its Cholesky factor."""
    from scipy.linalg import lapack, solve_triangular

    if len(matrix) <= LARGEST_THREADED:
        factor, failed_at = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True, clean=False)
        if failed_at:
            raise ill_conditioned_error("rounding makes it indefinite")
        return factor.T
    for columns in spans(len(matrix), _PANEL):
        done, width = columns.start, columns.stop - columns.start
        panel = matrix[done:, columns] - matrix[done:, :done] @ matrix[columns, :done].T
        matrix[columns, columns] = corner = cholesky_in_place(panel[:width])
        below = solve_triangular(corner, panel[width:].T, lower=True, check_finite=False)
        matrix[columns.stop :, columns] = below.T
    return matrix


def inverse_from_factor(factor: Array) -> Array:
    """Overwrite a Cholesky factor with the lower triangle of the matrix's inverse."""
    from scipy.linalg.lapack import dpotri

    return dpotri(factor.T, lower=False, overwrite_c=True)[0].T


def mirror_lower(tile: Array) -> Array:
    """The symmetric matrix with this lower triangle."""
    return np.where(np.tri(len(tile), dtype=bool), tile, tile.T)
