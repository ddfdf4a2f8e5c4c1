"""The Cholesky solver, for a covariance matrix that fits in one machine's memory."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.engines import Engine, LocalEngine
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.tiles import (
    LARGEST_THREADED,
    Source,
    VectorMaker,
    cholesky_in_place,
    inverse_from_factor,
    lower_keys,
    mirror_lower,
)

_STRIP_ROWS = 256
_SAVED_TILE = 2048


class CholeskySolver:
    """A `Solver` that holds the matrix's Cholesky factor L.

    The matrix is built and factored on the local `threads`; quadratic forms run on `engine`, and
    use `_inverses`, those of L's diagonal blocks.
    """

    def __init__(self, source: Source, engine: Engine, threads: LocalEngine) -> None:
        from scipy.linalg import solve_triangular

        self._engine = engine
        # A small matrix takes one thread, so that its bits do not depend on the worker count.
        self._threads = threads.workers if source.size > 1024 else 1
        matrix = np.zeros((source.size, source.size))
        strips = spans(source.size, _STRIP_ROWS)
        for _ in threads.map(_fill_strip, (source, matrix), strips, "Covariances"):
            pass
        with self._blas_threads():
            self._factor = cholesky_in_place(matrix)
        self._inverses = [
            solve_triangular(
                self._factor[s, s], np.eye(s.stop - s.start), lower=True, check_finite=False
            )
            for s in strips
        ]

    def solve(self, b: Array) -> Array:
        from scipy.linalg import cho_solve

        return cho_solve((self._factor.T, False), b, check_finite=False)

    def quadratic_forms(self, maker: VectorMaker, items: Sequence[Any]) -> Iterator[Array]:
        return self._engine.map(_forms, (self._factor, self._inverses, maker), items, "Variances")

    def inverse_diagonal(self) -> Array:
        size = len(self._factor)
        forms = self.quadratic_forms(_UnitVectors(size), spans(size, _STRIP_ROWS))
        return np.concatenate(list(forms))

    def save(self, folder: TileFolder) -> int:
        with self._blas_threads() if len(self._factor) <= LARGEST_THREADED else nullcontext():
            inverse = inverse_from_factor(self._factor.copy())
        parts = spans(len(inverse), _SAVED_TILE)
        for i, j in lower_keys(len(parts)):
            tile = inverse[parts[i], parts[j]]
            folder.write(((i, j), mirror_lower(tile) if i == j else tile))
        return _SAVED_TILE

    def _blas_threads(self) -> Any:
        from threadpoolctl import threadpool_limits

        return threadpool_limits(self._threads, "blas") if self._threads > 1 else nullcontext()


class _UnitVectors:
    """The rows of the identity matrix, as both a `VectorMaker` and its `Vectors`."""

    def __init__(self, size: int, rows: slice = slice(0, 0)) -> None:
        self._size, self._rows = size, rows

    def vectors(self, item: slice) -> "_UnitVectors":
        return _UnitVectors(self._size, item)

    def part(self, columns: slice) -> Array:
        return np.eye(self._rows.stop - self._rows.start, self._size, self._rows.start)[:, columns]


def _fill_strip(shared: tuple[Source, Array], rows: slice) -> None:
    source, matrix = shared
    matrix[rows, : rows.stop] = source.tile(rows, slice(0, rows.stop))


def _forms(shared: tuple[Array, list[Array], VectorMaker], item: Any) -> Array:
    """Compute cᵀK⁻¹c = |L⁻¹c|² for each vector c of an item.

    The forward substitution goes by blocks, in matrix products: SciPy's trsm would hold the GIL.
    """
    factor, inverses, maker = shared
    y = maker.vectors(item).part(slice(0, len(factor)))
    for step, block_inverse in zip(spans(len(factor), _STRIP_ROWS), inverses, strict=True):
        rest = y[:, step]
        if step.start:
            rest = rest - y[:, : step.start] @ factor[step, : step.start].T
        y[:, step] = rest @ block_inverse.T
    return np.einsum("ij,ij->i", y, y)
