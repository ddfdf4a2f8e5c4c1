"""Points in the metric of a covariance, and how crowded they are at each scale."""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.space import Space, bounding_box
from spark_geostat.numerics.search.index import Search, SearchIndex
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.numerics.summation.radial import Radial

PER_OCTAVE = 3
_OCTAVES, _ABOVE = 44, 3
"""The radii span this many octaves, and start this many above the points' diagonal."""
_LEAF, _PROBES, _COUNTED = 16, 4_096, 12


class Cloud:
    """The `points` are in the order of their `tree`: row i is row order[i] of those given.

    counts[p, k] is about how many of them lie within radii[k] of the point probes[p], and
    spacing[p] how far apart they are there.
    """

    def __init__(self, radial: Radial, points: Array, space: Space) -> None:
        self.radial, self._origin = radial, bounding_box(points).mean(axis=0)
        self.dims = 3 if space.spherical else space.dims
        placed = self.placed(points)
        self.tree = build_tree(placed, _LEAF)
        self.order = self.tree.order
        self.points = placed[self.order]
        self.box = bounding_box(placed)
        self.diagonal = float(np.linalg.norm(self.box[1] - self.box[0])) or 1.0
        self.radii = self.diagonal * 2.0 ** (_ABOVE - np.arange(_OCTAVES * PER_OCTAVE) / PER_OCTAVE)
        self.probes = np.arange(0, len(points), max(len(points) // _PROBES, 8))
        self.counts, self.spacing = self._crowding(space)

    @property
    def is_smooth(self) -> bool:
        """Whether, between neighbours, roughness falls faster than the cube of the step."""
        near, far = self.radial.roughness(np.median(self.spacing) * np.array([0.25, 0.5]))
        return bool(far > 8.5 * near)

    def placed(self, points: Array) -> Array:
        """Embedded points in this metric."""
        return Search(ellipsoid=self.radial.ellipsoid).stretch(points - self._origin)

    def _crowding(self, space: Space) -> tuple[Array, Array]:
        """From how far the nearest few reach, among all points, every fourth, and so on."""
        probes, size = self.points[self.probes], len(self.points)
        reaches, totals, stride = [], [], 1
        while stride * _COUNTED < size:
            index = SearchIndex(self.points[stride // 2 :: stride], Search(_COUNTED), space)
            reaches.append(index.find(probes).reach)
            totals.append(stride * _COUNTED)
            stride *= 4
        reaches.append(np.full(len(probes), self.diagonal))
        spacing = np.maximum(reaches[0] / 3, self.radii[-1])
        logs = np.log(np.maximum.accumulate([spacing, *np.maximum(reaches, spacing)]))
        wanted, known = np.log(self.radii), np.log([1, *totals, size])
        counts = np.exp([np.interp(wanted, own, known) for own in logs.T])
        return counts, spacing
