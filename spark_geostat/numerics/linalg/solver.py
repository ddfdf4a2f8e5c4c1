"""The interface of the solvers for global kriging, and iterative refinement."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from spark_geostat.base import Array
from spark_geostat.engines import Engine
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.tiles import Source, VectorMaker, ill_conditioned_error, multiply

LARGEST_RESIDUAL = 1e-6
"""Largest relative error that is accepted in a solution."""
_ROUNDING = 1e-13


class Solver(Protocol):
    """Operations with the inverse of a symmetric positive definite matrix K."""

    def solve(self, b: Array) -> Array:
        """K⁻¹b, for a few columns."""
        ...

    def quadratic_forms(self, maker: VectorMaker, items: Sequence[Any]) -> Iterator[Array]:
        """For each item, yield cᵀK⁻¹c for every vector c in maker.vectors(item)."""
        ...

    def inverse_diagonal(self) -> Array: ...

    def save(self, folder: TileFolder) -> int:
        """Write the inverse's lower tiles, and return the tile size."""
        ...


def refined_solve(solver: Solver, source: Source, b: Array, engine: Engine) -> tuple[Array, float]:
    """Solve with iterative refinement. Return x and max|b - Kx| / max|b| of the worst column."""
    scale = np.maximum(np.abs(b).max(axis=0), np.finfo(float).tiny)
    x, residual, error = np.zeros_like(b), b, np.inf
    for _ in range(20):
        better = x + solver.solve(residual)
        residual = b - multiply(source, better, engine)
        before, now = error, float((np.abs(residual) / scale).max())
        if now < before:
            x, error = better, now
        if not _ROUNDING < now < before / 2:
            break
    if not error <= LARGEST_RESIDUAL:
        raise ill_conditioned_error(f"the relative residual stays at {error:.1g}")
    return x, error
