"""Preconditioned conjugate gradients under linear constraints.

The method solves Kx + Cᵀβ = b with Cx = 0, where K need be positive definite only on such x. The
part of each residual that the constraints explain is moved into β, so every search direction
satisfies them.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array

Operator = Callable[[Array], Array]


class Iterate(NamedTuple):
    """One approximate solution of the conjugate gradient method.

    solution: x.
    multipliers: the Lagrange multipliers β.
    largest: the largest absolute entry of the residual r.
    whitened: rᵀMr / n, the mean square of the residual in the norm of the preconditioner M.
    """

    solution: Array
    multipliers: Array
    largest: float
    whitened: float


class ConstrainedPreconditioner:
    """A preconditioner M ≈ K⁻¹, projected so that it respects linear constraints.

    `inverse` applies M. `constraints` is C, of shape (c, n), with orthonormal rows. The first
    `null` rows lie in the null space of M, as they do for a model without a sill.
    """

    def __init__(self, inverse: Operator, constraints: Array, null: int) -> None:
        self.constraints, self._inverse = constraints, inverse
        self._null, self._others = constraints[:null], constraints[null:]
        weighted = np.array([self(self._project_out_null(row)) for row in self._others])
        weighted = weighted.reshape(self._others.shape)
        self._estimators = np.linalg.solve(weighted @ self._others.T, weighted)

    def __call__(self, residual: Array) -> Array:
        return self._project_out_null(self._inverse(residual))

    def split(self, residual: Array) -> tuple[Array, Array]:
        """Fit a residual to the constraints by generalised least squares.

        Return what is left of it, and the coefficients of the fit.
        """
        others = self._estimators @ residual
        residual = residual - others @ self._others
        null = self._null @ residual
        return residual - null @ self._null, np.concatenate([null, others])

    def _project_out_null(self, vector: Array) -> Array:
        return vector - (self._null @ vector) @ self._null if len(self._null) else vector


def conjugate_gradients(
    matrix: Operator, inverse: ConstrainedPreconditioner, b: Array, start: Array
) -> Iterator[Iterate]:
    """Yield successive conjugate gradient iterates from `start`, while K seems positive definite.

    The Polak-Ribière form of the recurrence tolerates a K that is only nearly symmetric. As in
    textbooks, z is the preconditioned residual.
    """
    x, direction, energy = start, np.zeros_like(b), 1.0
    residual, multipliers = inverse.split(b - matrix(x) if x.any() else b)
    previous = residual
    while True:
        z = inverse(residual)
        direction = z + max(z @ (residual - previous), 0.0) / energy * direction
        energy = float(z @ residual)
        yield Iterate(x, multipliers, float(np.abs(residual).max()), abs(energy) / len(b))
        image = matrix(direction)
        if not (curvature := direction @ image) > 0 or not energy > 0:
            return
        length = (direction @ residual) / curvature
        x, previous = x + length * direction, residual
        residual, more = inverse.split(residual - length * image)
        multipliers = multipliers + more
