"""The terms of a mean that is not known: a constant, a polynomial trend and external drifts."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import find_column
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import EARTH_RADIUS, Space, bounding_box, local_axes, rounded_centre
from spark_geostat.data.subsets import numeric_column

DEGREES = {None: 0, "none": 0, "linear": 1, "quadratic": 2}
_FLAT = 1e-4
"""Samples count as flat if their relief is under this share of their width."""
_WEAK = 0.03
"""A combination of trend terms is weak if it varies under this share of the strongest one."""
_LEEWAY = 3.0
"""A weak combination is extrapolated to at most this many times as far as the samples go."""
_CURVED = 0.01
"""The share of the samples' relief beyond which the earth's curvature matters to a spline."""


@dataclass(frozen=True, eq=False)
class TrendFrame:
    """The coordinates that a trend is a polynomial of, scaled to about ±1 over the samples.

    origin, axes: the coordinates are distances from `origin` along the rows of `axes`.
    elevation: on the sphere in 3D, the centre and scale of the elevation, which is then a further,
        last coordinate.
    on_surface: whether the other coordinates are those of the point at sea level below.
    whole_sphere: whether the samples span too much of the sphere for a tangent plane.
    """

    origin: Array
    axes: Array
    elevation: tuple[float, float] | None = None
    on_surface: bool = False
    whole_sphere: bool = False

    @classmethod
    def of(cls, points: Array, space: Space, cartesian: bool) -> "TrendFrame":
        """Fit a frame to embedded points.

        On the sphere the axes are east and north, unless the samples span over a third of it or
        `cartesian` is set; then they are the three Cartesian ones.
        """
        axes, elevation, on_surface, whole_sphere = np.eye(3)[: space.dims], None, False, False
        if space.spherical:
            tangent = local_axes(rounded_centre(points)[None])[0]
            whole_sphere = bool((points @ tangent[2]).min() < EARTH_RADIUS / 3)
            axes = tangent if whole_sphere or cartesian else tangent[:2]
            if space.dims == 3:
                heights, surface = _elevation_and_surface(points)
                relief, sag = np.ptp(heights), np.ptp(np.linalg.norm(surface - surface[0], axis=1))
                curved = sag**2 / (8 * EARTH_RADIUS) > _CURVED * relief > 1e-6
                if curved or not cartesian:
                    elevation = float(heights.mean()), max(float(relief), 1.0)
                points, on_surface = (points, False) if cartesian else (surface, True)
        origin = bounding_box(points).mean(axis=0)
        extents = np.abs((points - origin) @ axes.T).max(axis=0)
        scales = np.full(len(axes), extents.max() or 1.0)
        if space.dims == 3 and not space.spherical:  # depths are seldom like widths
            scales = np.maximum([extents[:2].max()] * 2 + [extents[2]], _FLAT * scales)
        return cls(origin, axes / scales[:, None], elevation, on_surface, whole_sphere)

    @property
    def size(self) -> int:
        return len(self.axes) + (self.elevation is not None)

    def coordinates(self, points: Array) -> Array:
        """The (size, m, q) coordinates of (m, q, 3) embedded points."""
        if self.elevation is None:
            return np.einsum("mqk,dk->dmq", points - self.origin, self.axes)
        heights, surface = _elevation_and_surface(points)
        placed = surface if self.on_surface else points
        along = np.einsum("mqk,dk->dmq", placed - self.origin, self.axes)
        return np.concatenate([along, [(heights - self.elevation[0]) / self.elevation[1]]])


def _elevation_and_surface(points: Array) -> tuple[Array, Array]:
    """The elevations of points about the sphere, and the points at sea level below them."""
    radius = np.linalg.norm(points, axis=-1)
    return (radius - EARTH_RADIUS).round(7), points * (EARTH_RADIUS / radius)[..., None]


class WeakDirections(NamedTuple):
    """Combinations of trend terms that hardly vary over the samples, as across a transect.

    mean: the mean of each term over the samples.
    directions: one combination per row.
    limits: how far from the mean each combination may be extrapolated.
    """

    mean: Array
    directions: Array
    limits: Array

    @classmethod
    def of(cls, terms: Array) -> "WeakDirections | None":
        """Find the weak combinations of (n, p) terms that start with the constant, if any."""
        mean = terms.mean(axis=0)
        varying = (terms - mean)[:, 1:]
        variances, directions = np.linalg.eigh(varying.T @ varying)
        directions = directions.T[variances < _WEAK**2 * variances[-1]]
        if not len(directions):
            return None
        limits = _LEEWAY * np.abs(varying @ directions.T).max(axis=0)
        return cls(mean, np.pad(directions, ((0, 0), (1, 0))), limits)

    def held(self, terms: Array) -> Array:
        """The (m, p) terms of some targets, with each weak combination clipped to its limit."""
        along = np.einsum("mp,wp->mw", terms - self.mean, self.directions)
        beyond = along - np.clip(along, -self.limits, self.limits)
        return terms - np.einsum("mw,wp->mp", beyond, self.directions)


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift functions of universal kriging: a polynomial trend and external drifts.

    Terms are centred and scaled on the samples, which changes no estimate.

    monomials: the trend's terms, each as the coordinates of `frame` that it multiplies.
    frame: the trend's coordinates; None without a trend.
    externals: the centre and scale of each drift column.
    vertical: which coordinate is the height, if one is.
    weak: what keeps a trend from being extrapolated where the samples barely determine it.
    """

    monomials: tuple[tuple[int, ...], ...]
    frame: TrendFrame | None
    externals: Mapping[str, tuple[float, float]]
    vertical: int | None = None
    weak: WeakDirections | None = None

    @classmethod
    def of(
        cls,
        samples: Samples,
        trend: str | None = None,
        columns: tuple[str, ...] = (),
        *,
        constant: bool = True,
        cartesian: bool = False,
    ) -> "Drift":
        """Build the terms for these samples. Use `check` to see that the samples determine them.

        `columns` name the external drifts, and `constant` includes the constant term. With
        `cartesian`, a trend on the sphere is in three Cartesian axes, as a spline needs.
        """
        space, degree = space_of(samples), DEGREES[trend]
        frame = TrendFrame.of(space.embed(samples.coords), space, cartesian) if degree else None
        size, whole_sphere = (frame.size, frame.whole_sphere) if frame else (0, False)
        monomials = [
            powers
            for order in range(0 if constant else 1, degree + 1)
            for powers in itertools.combinations_with_replacement(range(size), order)
            if not (whole_sphere and powers == (2, 2))  # x² + y² + z² is fixed
        ]
        data = {name: numeric_column(samples, name) for name in columns}
        externals = {name: (c.mean(), float(np.ptp(c)) or 1.0) for name, c in data.items()}
        drift = cls(tuple(monomials), frame, externals, size - 1 if space.dims == 3 else None)
        if not degree:
            return drift
        return replace(
            drift, weak=WeakDirections.of(drift.at_samples(samples)[:, : len(monomials)])
        )

    @property
    def size(self) -> int:
        return len(self.monomials) + len(self.externals)

    @property
    def parts(self) -> list[tuple[int, ...]]:
        """Groups of term indices that are kept or dropped together.

        They are the horizontal trend, since its axes are arbitrary; the vertical trend; and each
        external drift. The constant is in none.
        """
        numbered = [(j, set(powers)) for j, powers in enumerate(self.monomials) if powers]
        horizontal = tuple(j for j, axes in numbered if axes != {self.vertical})
        vertical = tuple(j for j, axes in numbered if axes == {self.vertical})
        externals = ((j,) for j in range(len(self.monomials), self.size))
        return [part for part in (horizontal, vertical, *externals) if part]

    def terms(self, support: Array, columns: Mapping[str, Array]) -> Array:
        """The (m, p) terms at m targets, each averaged over its points in (m, q, 3) `support`."""
        terms = np.ones((len(support), self.size))
        if self.frame:
            along = self.frame.coordinates(support)
            for j, powers in enumerate(self.monomials):
                terms[:, j] = along[list(powers)].prod(axis=0).mean(axis=1)
        if self.weak:
            terms[:, : len(self.monomials)] = self.weak.held(terms[:, : len(self.monomials)])
        for j, (name, (centre, scale)) in enumerate(self.externals.items(), len(self.monomials)):
            terms[:, j] = (columns[find_column(name, list(columns), "The data")] - centre) / scale
        return terms

    def at_samples(self, samples: Samples) -> Array:
        """The (n, p) terms at the samples."""
        return self.terms(space_of(samples).embed(samples.coords)[:, None], samples.columns)

    def undetermined(self, samples: Samples) -> list[str]:
        """The external drifts that are constant, or combinations of the terms before them."""
        dependent = _dependent_columns(self.at_samples(samples))[len(self.monomials) :]
        return list(itertools.compress(self.externals, dependent))

    def check(self, samples: Samples) -> None:
        """Refuse terms that these samples do not determine."""
        if self.size <= 1:
            return
        if len(samples) < self.size:
            raise InputError(
                f"{len(samples)} samples cannot determine {self.size} terms of trend and drift. "
                "Use fewer terms."
            )
        dependent = _dependent_columns(self.at_samples(samples))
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


def _dependent_columns(terms: Array) -> Array:
    """A mask of the columns that are linear combinations of those before them."""
    dependent = np.zeros(terms.shape[1], bool)
    while True:
        kept, lengths = np.flatnonzero(~dependent), np.linalg.norm(terms[:, ~dependent], axis=0)
        residuals = np.zeros(len(kept))
        residuals[: len(terms)] = np.abs(np.diag(np.linalg.qr(terms[:, kept], mode="r")))
        lost = residuals <= 1e-8 * np.maximum(lengths, 1e-2)
        if not lost.any():
            return dependent
        dependent[kept[lost.argmax()]] = True
