"""Preconditioned conjugate gradients under linear constraints.

They solve Kx + Cβ = b with Cᵀx = 0, where K need be positive definite only on such x. Each
residual gives its share of C to β, so every search direction keeps to the constraints.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array

Operator = Callable[[Array], Array]


class Iterate(NamedTuple):
    """x and β, the largest entry of the residual r, and the mean of r·Mr over the entries."""

    solution: Array
    multipliers: Array
    largest: float
    whitened: float


class Constrained:
    """A preconditioner M that stands for K⁻¹, kept to constraints.

    C is (c, n), with orthonormal rows. M cancels the first `null` of them, as for a model without
    a sill.
    """

    def __init__(self, inverse: Operator, constraints: Array, null: int) -> None:
        self.constraints, self._inverse = constraints, inverse
        self._null, self._others = constraints[:null], constraints[null:]
        weighted = np.array([self(self._without_null(row)) for row in self._others])
        weighted = weighted.reshape(self._others.shape)
        self._estimators = np.linalg.solve(weighted @ self._others.T, weighted)

    def __call__(self, residual: Array) -> Array:
        return self._without_null(self._inverse(residual))

    def split(self, residual: Array) -> tuple[Array, Array]:
        """A residual less its generalised least-squares fit by C, and the coefficients of that."""
        others = self._estimators @ residual
        residual = residual - others @ self._others
        null = self._null @ residual
        return residual - null @ self._null, np.concatenate([null, others])

    def _without_null(self, vector: Array) -> Array:
        return vector - (self._null @ vector) @ self._null if len(self._null) else vector


def iterates(matrix: Operator, inverse: Constrained, b: Array, start: Array) -> Iterator[Iterate]:
    """Ever better solutions, the first of them `start`, for as long as K seems definite.

    Polak and Ribière's form of the recurrence tolerates a K that is only nearly symmetric.
    """
    x, direction, energy = start, np.zeros_like(b), 1.0
    residual, multipliers = inverse.split(b - matrix(x) if x.any() else b)
    earlier = residual
    while True:
        wanted = inverse(residual)
        direction = wanted + max(wanted @ (residual - earlier), 0.0) / energy * direction
        energy = float(wanted @ residual)
        yield Iterate(x, multipliers, float(np.abs(residual).max()), abs(energy) / len(b))
        image = matrix(direction)
        if not (curvature := direction @ image) > 0 or not energy > 0:
            return
        length = (direction @ residual) / curvature
        x, earlier = x + length * direction, residual
        residual, more = inverse.split(residual - length * image)
        multipliers = multipliers + more
