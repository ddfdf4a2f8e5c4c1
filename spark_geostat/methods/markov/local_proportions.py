"""Category proportions that vary in space: smoothing them from boreholes, and looking them up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Space
from spark_geostat.data.space import parse_crs, reproject
from spark_geostat.process.layering import Layering, Smoothing

_MOST_LEVELS, _MOST_NODES = 2_000, 60_000
_PER_WINDOW = 1.5
"""Grid nodes per standard deviation of a smoothing window."""


@dataclass(frozen=True, eq=False)
class Site:
    """The region that the boreholes cover, over which proportions are smoothed.

    low, high: the corners of the samples' bounding box.
    step: the spacing of samples along a hole.
    aspect: the length of a unit of x over that of y.
    """

    space: Space
    low: Array
    high: Array
    step: float
    aspect: float

    @classmethod
    def of(cls, coords: Array, space: Space, step: float) -> "Site":
        coords = _unwrap(coords, coords[0, 0]) if space.geographic else coords
        aspect = math.cos(math.radians(coords[0, 1])) if space.geographic else 1.0
        return cls(space, coords.min(axis=0), coords.max(axis=0), step, aspect)

    def unwrap_longitudes(self, coords: Array) -> Array:
        """Shift longitudes by whole turns to the site's side of the date line."""
        return _unwrap(coords, self.low[0]) if self.space.geographic else coords

    def smooth_proportions(
        self, coords: Array, chances: Array, overall: Array, smoothings: Sequence[Smoothing]
    ) -> Layering:
        """Smooth the samples' (n, K) category probabilities into proportions on a grid of nodes.

        Each smoothing in turn gives a node (S + doubt·q) / (N + doubt). S is the sum of the
        probabilities in a Gaussian window, N that of their weights, and q the result of the
        previous smoothing, or at first `overall`. A hole at the window's centre weighs 1.
        """
        from scipy.ndimage import gaussian_filter

        origin, spacing, counts = self._nodes(smoothings)
        places = np.clip(np.rint((coords - origin) / spacing).astype(np.int64), 0, counts - 1)
        cells, size = np.ravel_multi_index(tuple(places.T), tuple(counts)), math.prod(counts)
        sums = np.stack([np.bincount(cells, each, size) for each in chances.T], axis=-1)
        sums, shares = sums.reshape(*counts, -1) * (self.step / spacing[2]), overall
        for thickness, reach, doubt in smoothings:
            widths = np.array([*self._window(reach), thickness]) / spacing
            own = sums if reach else sums.sum(axis=(0, 1), keepdims=True)
            own = gaussian_filter(own, [*widths, 0], mode="constant", truncate=3.0)
            own *= 2 * math.pi * widths[0] * widths[1] if reach else 1.0
            shares = (own + doubt * shares) / (own.sum(axis=-1, keepdims=True) + doubt)
        described = tuple(origin.tolist()), tuple(spacing.tolist())
        return Layering(*described, shares.round(4), self.space.crs, tuple(smoothings))

    def _window(self, reach: float) -> Array:
        """The standard deviations in x and y of a window that is `reach` times the site's width."""
        scale = np.array([self.aspect, 1.0])
        return reach * max(((self.high - self.low)[:2] * scale).max(), 1e-9) / scale

    def _nodes(self, smoothings: Sequence[Smoothing]) -> tuple[Array, Array, Array]:
        """The origin, spacing and counts of the grid of nodes.

        It reaches far enough beyond the samples for the proportions to return to the average.
        """
        thicknesses, reach = [each.thickness for each in smoothings], smoothings[-1].reach
        windows = np.array([*self._window(reach), max(thicknesses)])
        spacing, extent = windows / _PER_WINDOW if reach else np.ones(3), self.high - self.low
        extent[:2] *= bool(reach)
        plan = np.prod(np.ceil((extent[:2] + 6 * windows[:2]) / spacing[:2]) + 1)
        levels = min(_MOST_LEVELS, _MOST_NODES / plan)
        finest = max(min(thicknesses) / _PER_WINDOW / 2, (extent[2] + 6 * windows[2]) / levels)
        spacing[2] = self.step * max(math.floor(finest / self.step), 1)
        margins = np.ceil(3 * windows / spacing)
        counts = np.ceil(extent / spacing - 1e-9) + 2 * margins + 1
        return self.low - margins * spacing, spacing, counts.astype(np.int64)


@dataclass(frozen=True, eq=False)
class LocalProportions:
    """Looks up a layering's proportions at points in embedded (Cartesian) coordinates.

    `to_plan` is the (3, 2) matrix that takes (east, north, 1) to the layering's x and y, or None if
    they need no conversion.
    """

    layering: Layering
    to_plan: Array | None = None

    @classmethod
    def of(cls, layering: Layering, space: Space, near: Array) -> "LocalProportions":
        """Prepare the lookup for `space`, linearizing any reprojection around the point `near`."""
        other = bool(space.crs and layering.crs and space.crs != layering.crs)
        if not layering.is_lateral or not (space.geographic or other):
            return cls(layering)
        steps = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]]) * (1e-3 if space.geographic else 100)
        own = coords = near + steps
        if space.crs and layering.crs:
            own = reproject(coords, space.crs, layering.crs)
            if parse_crs(layering.crs).is_geographic:
                own = _unwrap(own, layering.origin[0])
        plan = np.column_stack([space.embed(coords)[:, :2], np.ones(3)])
        return cls(layering, np.linalg.solve(plan, own[:, :2]))

    def at(self, points: Array) -> Array:
        """The (n, K) proportions at embedded points."""
        if self.to_plan is not None:
            plan = points[:, :1] * self.to_plan[0] + points[:, 1:2] * self.to_plan[1]
            points = np.column_stack([plan + self.to_plan[2], points[:, 2]])
        return self.layering.at(points)


def _unwrap(coords: Array, longitude: float) -> Array:
    """Shift longitudes by whole turns to within 180° of `longitude`."""
    turns = np.rint((coords[:, 0] - longitude) / 360)
    return coords - np.outer(360 * turns, [1, 0, 0])
