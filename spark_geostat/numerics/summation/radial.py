"""A model as a sum of functions of distance, each in its own metric, and their smoothed forms."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.numerics.kernels.near_sums import TERMS
from spark_geostat.process import Ellipsoid, Structure, VariogramModel
from spark_geostat.process.variogram import continuous_structures

_NEGLIGIBLE = 1e-12
"""The share of the sill below which a covariance counts as 0."""


class Radial:
    """The structures of one `ellipsoid`, as a covariance of the distance in its metric.

    It is 0 from `support` on, which may be infinite. Between two variables it is multiplied by
    their entry of `shares`.
    """

    def __init__(
        self, ellipsoid: Ellipsoid, structures: list[Structure], shares: Array | None = None
    ) -> None:
        self.ellipsoid, self.shares = ellipsoid, np.ones((1, 1)) if shares is None else shares
        isotropic = tuple(replace(each, ellipsoid=Ellipsoid()) for each in structures)
        self.model = VariogramModel(isotropic)
        self.covariance = compile_model(self.model)
        self.support = max(map(_support, structures))
        self._polynomials: dict[float, Array] = {}

    def __call__(self, distances: Array) -> Array:
        points = np.zeros((distances.size, 3))
        points[:, 0] = distances.ravel()
        found = covariance_matrix(self.covariance, Locations(np.zeros((1, 3))), Locations(points))
        return found.reshape(distances.shape)

    def roughness(self, steps: ArrayLike) -> Array:
        """The variance that is left of a point given its neighbours a step away, roughly.

        It is a quarter of that of a second difference, which any valid model has.
        """
        return np.abs(self(np.multiply.outer(steps, [0.0, 1.0, 2.0])) @ [3, -4, 1]) / 2

    def polynomial(self, rim: float) -> Array:
        """The covariance's Taylor polynomial in r² at a rim, in rising powers.

        Any polynomial would split the covariance exactly; this one makes the smooth part smooth.
        """
        if rim >= self.support:
            return np.zeros(TERMS)
        if rim not in self._polynomials:
            near = Chebyshev.interpolate(lambda s: self(rim * np.sqrt(s)), 11, [0.8, 1.2])
            taylor = Polynomial([near.deriv(n)(1.0) / math.factorial(n) for n in range(TERMS)])
            coefficients = np.zeros(TERMS)
            found = taylor(Polynomial([-1, 1])).coef
            coefficients[: len(found)] = found
            self._polynomials[rim] = coefficients / rim ** (2.0 * np.arange(TERMS))
        return self._polynomials[rim]

    def band(self, distances: Array, inner: float, outer: float) -> Array:
        """The covariance smoothed inside the `inner` rim, less that smoothed inside the `outer`."""
        squared, values = distances**2, self(distances)
        inside = distances < inner
        values[inside] = Polynomial(self.polynomial(inner))(squared[inside])
        if outer < self.support:
            values -= Polynomial(self.polynomial(outer))(squared)
        return np.where(distances < outer, values, 0.0)


def radials_of(model: VariogramModel) -> list[Radial]:
    """One per metric; or one per structure, if there are several variables."""
    by_metric: dict[Ellipsoid, list[Structure]] = {}
    own = []
    for each in continuous_structures(model):
        metric = Ellipsoid() if each.ellipsoid.isotropic else each.ellipsoid
        most = each.matrix.max()
        if each.sills:
            own.append(Radial(metric, [each.with_sills(most)], each.matrix / most))
        else:
            by_metric.setdefault(metric, []).append(each)
    return own or [Radial(*item) for item in by_metric.items()]


def _support(structure: Structure) -> float:
    ranges = 2.0 ** (np.arange(48) / 8)
    left = np.abs(1 - structure.kind.gamma(ranges * (1 + 1e-6), structure.shape)) > _NEGLIGIBLE
    if not structure.kind.bounded or left[-8:].any():
        return math.inf
    return float(structure.range * ranges[len(left) - left[::-1].argmax() if left.any() else 0])
