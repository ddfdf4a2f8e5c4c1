"""The terms of a mean that is not known: a constant, a polynomial trend and external drifts."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.spatial.columns import find_column
from spark_geostat.spatial.samples import Samples, numeric_column, space_of
from spark_geostat.spatial.space import EARTH_RADIUS, SURFACE, bounding_box, local_axes

DEGREES = {None: 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True, eq=False)
class Drift:
    """Terms are centred and scaled on the samples, which changes no estimate.

    monomials: the trend's terms, each as the rows of `axes` whose coordinates it multiplies.
    externals: the centre and scale of each drift column.
    """

    monomials: tuple[tuple[int, ...], ...]
    origin: Array
    axes: Array
    externals: Mapping[str, tuple[float, float]]

    @classmethod
    def of(
        cls,
        samples: Samples,
        trend: str | None = None,
        columns: tuple[str, ...] = (),
        *,
        constant: bool = True,
        embedded: bool = False,
    ) -> "Drift":
        """On the sphere a trend lies in the tangent plane, unless the samples span over a third of
        it or `embedded` is set; then it is in the three Cartesian coordinates.
        """
        space, degree = space_of(samples), DEGREES[trend]
        origin, axes, whole_sphere = np.zeros(3), np.eye(3)[: space.dims], False
        if degree:
            points = space.embed(samples.coords)
            origin = bounding_box(points).mean(axis=0)
            if space.geographic:
                # At a whole degree, so that a subsample of the samples finds the same plane.
                x, y, z = points.mean(axis=0)
                centre = np.degrees([[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]]).round()
                frame = local_axes(SURFACE.embed(centre))[0]
                whole_sphere = (points @ frame[2]).min() < EARTH_RADIUS / 3
                axes = frame if whole_sphere or embedded else frame[: space.dims]
            axes = axes / (np.abs((points - origin) @ axes.T).max() or 1.0)
        monomials = [
            powers
            for order in range(0 if constant else 1, degree + 1)
            for powers in itertools.combinations_with_replacement(range(len(axes)), order)
            if not (whole_sphere and space.dims == 2 and powers == (2, 2))  # x² + y² + z² is fixed
        ]
        data = {name: numeric_column(samples, name) for name in columns}
        externals = {name: (c.mean(), float(np.ptp(c)) or 1.0) for name, c in data.items()}
        drift = cls(tuple(monomials), origin, axes, externals)
        if degree or columns:
            drift.check(drift.at_samples(samples))
        return drift

    @property
    def size(self) -> int:
        return len(self.monomials) + len(self.externals)

    def terms(self, support: Array, columns: Mapping[str, Array]) -> Array:
        """The (m, p) terms at targets that are each the mean of their (q, 3) points."""
        terms = np.ones((len(support), self.size))
        if any(self.monomials):
            along = np.einsum("mqk,dk->dmq", support - self.origin, self.axes)
            for j, powers in enumerate(self.monomials):
                terms[:, j] = along[list(powers)].prod(axis=0).mean(axis=1)
        for j, (name, (centre, scale)) in enumerate(self.externals.items(), len(self.monomials)):
            terms[:, j] = (columns[find_column(name, list(columns), "The data")] - centre) / scale
        return terms

    def at_samples(self, samples: Samples) -> Array:
        return self.terms(space_of(samples).embed(samples.coords)[:, None], samples.columns)

    def check(self, terms: Array) -> None:
        if len(terms) < self.size:
            raise InputError(
                f"{len(terms)} samples cannot determine {self.size} terms of trend and drift. "
                "Use fewer terms."
            )
        kept = np.abs(np.diag(np.linalg.qr(terms, mode="r")))
        dependent = kept <= 1e-8 * np.maximum(np.linalg.norm(terms, axis=0), 1e-2)
        if dependent[: len(self.monomials)].any():
            raise InputError(
                "The samples are collinear: they lie on one line, curve or plane, which does not "
                "determine a trend. Use IDW, or kriging with less of a trend."
            )
        if dependent.any():
            name = list(self.externals)[np.argmax(dependent) - len(self.monomials)]
            raise InputError(
                f"The drift {name} is constant, or collinear with the other terms. Leave it out."
            )
