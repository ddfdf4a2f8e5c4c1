"""Points in the metric of a covariance, and their density at each scale."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Space
from spark_geostat.data.space import bounding_box
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.numerics.summation.radial import Radial

PER_OCTAVE = 3
"""Number of entries of `Cloud.radii` per halving of the radius."""
_OCTAVES, _ABOVE = 44, 3
"""`Cloud.radii` span _OCTAVES octaves, and start _ABOVE octaves above the points' diagonal."""
_LEAF, _PROBES, _NEIGHBORS = 16, 4_096, 12


class Cloud:
    """Points in coordinates where a covariance is isotropic, with estimates of their density.

    radial: the covariance, as a function of distance.
    points: the transformed points in the order of their k-d `tree`; row i is input row order[i].
    box, diagonal: their bounding box, and the length of its diagonal.
    radii: a decreasing geometric series of distances.
    probes: the rows of the points at which the density is estimated.
    counts: counts[p, k] is about how many points lie within radii[k] of probe p.
    spacing: the typical distance between points near each probe.
    """

    def __init__(self, radial: Radial, points: Array, space: Space) -> None:
        self.radial, self._origin = radial, bounding_box(points).mean(axis=0)
        self.dims = 3 if space.spherical else space.dims
        placed = self.to_isotropic(points)
        self.tree = build_tree(placed, _LEAF)
        self.order = self.tree.order
        self.points = placed[self.order]
        self.box = bounding_box(placed)
        self.diagonal = float(np.linalg.norm(self.box[1] - self.box[0])) or 1.0
        self.radii = self.diagonal * 2.0 ** (_ABOVE - np.arange(_OCTAVES * PER_OCTAVE) / PER_OCTAVE)
        self.probes = np.arange(0, len(points), max(len(points) // _PROBES, 8))
        self.counts, self.spacing = self._estimate_density(space)

    @property
    def is_smooth(self) -> bool:
        """Whether, below the point spacing, roughness falls faster than the cube of the lag."""
        near, far = self.radial.roughness(np.median(self.spacing) * np.array([0.25, 0.5]))
        return bool(far > 8.5 * near)

    def to_isotropic(self, points: Array) -> Array:
        """Transform embedded (n, 3) points to the cloud's centred, isotropic coordinates."""
        return Search(ellipsoid=self.radial.ellipsoid).stretch(points - self._origin)

    def _estimate_density(self, space: Space) -> tuple[Array, Array]:
        """Return `counts` and `spacing`.

        They are interpolated from the radius that holds a probe's nearest neighbours among all
        points, among every fourth, every sixteenth, and so on.
        """
        probes, size = self.points[self.probes], len(self.points)
        reaches, totals, stride = [], [], 1
        while stride * _NEIGHBORS < size:
            index = SearchIndex(self.points[stride // 2 :: stride], Search(_NEIGHBORS), space)
            reaches.append(index.find(probes).reach)
            totals.append(stride * _NEIGHBORS)
            stride *= 4
        reaches.append(np.full(len(probes), self.diagonal))
        spacing = np.maximum(reaches[0] / 3, self.radii[-1])
        logs = np.log(np.maximum.accumulate([spacing, *np.maximum(reaches, spacing)]))
        wanted, known = np.log(self.radii), np.log([1, *totals, size])
        counts = np.exp([np.interp(wanted, own, known) for own in logs.T])
        return counts, spacing
