"""Proportions by elevation and place: averaging them from holes, and looking them up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.space import Space, parse_crs, reproject
from spark_geostat.process.layering import Layering, Smoothing

_MOST_LEVELS, _MOST_NODES = 2_000, 60_000
_PER_WINDOW = 1.5
"""The nodes per standard deviation of a window."""


@dataclass(frozen=True, eq=False)
class Site:
    """Where samples `step` apart along their holes lie: from `low` to `high`, in a `space`.

    `aspect` is the length of a unit of x over that of y.
    """

    space: Space
    low: Array
    high: Array
    step: float
    aspect: float

    @classmethod
    def of(cls, coords: Array, space: Space, step: float) -> "Site":
        coords = _unwrapped(coords, coords[0, 0]) if space.geographic else coords
        aspect = math.cos(math.radians(coords[0, 1])) if space.geographic else 1.0
        return cls(space, coords.min(axis=0), coords.max(axis=0), step, aspect)

    def own(self, coords: Array) -> Array:
        """The coordinates as the site has them, on one side of the date line."""
        return _unwrapped(coords, self.low[0]) if self.space.geographic else coords

    def averaged(
        self, coords: Array, chances: Array, overall: Array, smoothings: Sequence[Smoothing]
    ) -> Layering:
        """With S the sum of the samples' chances in a window, and N that of their weights, a node
        has (S + doubt·q) / (N + doubt), where q is the wider average. A hole at its centre weighs
        1.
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
        scale = np.array([self.aspect, 1.0])
        return reach * max(((self.high - self.low)[:2] * scale).max(), 1e-9) / scale

    def _nodes(self, smoothings: Sequence[Smoothing]) -> tuple[Array, Array, Array]:
        """They reach far enough beyond the samples for the proportions to return to the average."""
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
    """A layering, for embedded points. `to_plan` takes (east, north, 1) to its own x and y."""

    layering: Layering
    to_plan: Array | None = None

    @classmethod
    def of(cls, layering: Layering, space: Space, near: Array) -> "LocalProportions":
        """Over the site around the coordinates `near`, any change of map is taken to be linear."""
        other = bool(space.crs and layering.crs and space.crs != layering.crs)
        if not layering.is_lateral or not (space.geographic or other):
            return cls(layering)
        steps = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]]) * (1e-3 if space.geographic else 100)
        own = coords = near + steps
        if space.crs and layering.crs:
            own = reproject(coords, space.crs, layering.crs)
            if parse_crs(layering.crs).is_geographic:
                own = _unwrapped(own, layering.origin[0])
        plan = np.column_stack([space.embed(coords)[:, :2], np.ones(3)])
        return cls(layering, np.linalg.solve(plan, own[:, :2]))

    def at(self, points: Array) -> Array:
        if self.to_plan is not None:
            plan = points[:, :1] * self.to_plan[0] + points[:, 1:2] * self.to_plan[1]
            points = np.column_stack([plan + self.to_plan[2], points[:, 2]])
        return self.layering.at(points)


def _unwrapped(coords: Array, longitude: float) -> Array:
    turns = np.rint((coords[:, 0] - longitude) / 360)
    return coords - np.outer(360 * turns, [1, 0, 0])
