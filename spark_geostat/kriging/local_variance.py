"""A kriging variance from nearby samples that has no seams, and is never below the exact one.

Samples are dealt to three levels, from coarse to fine, and a target takes the nearest of each; so
it sees both the samples beside it and those across a gap. Towards the edge of a level's
neighbourhood, samples are given an error that grows without bound, so they enter and leave with no
weight. Fewer and noisier samples can only raise a variance.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array, spans
from spark_geostat.kernels.covariance import Covariance
from spark_geostat.kernels.factoring import Data
from spark_geostat.kernels.fading import add_fading
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.kernels.search import Search, SearchIndex
from spark_geostat.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.kriging.preconditioner import ranked_data
from spark_geostat.spatial.space import Space
from spark_geostat.summation.cloud import Cloud

_NEIGHBORS = (8, 9, 11)
"""Per level, in the first metric; others take half as many. 3D and smooth models take twice."""
_COARSEST = 2.5
"""The coarsest level has this many samples per square root of their number."""
_FADE = 0.2
"""The added errors scale with this share of the noise and roughness within a neighbourhood."""
_CHUNK = 2_048


class _Level(NamedTuple):
    """The samples from number `start` on in one metric, and the scale of errors by reach."""

    start: int
    nearest: SearchIndex
    points: Array
    reaches: Array
    scales: Array


class LocalVariance:
    """That of simple kriging; or of intrinsic kriging, for a model without a sill.

    `order` is from coarse to fine, and the `clouds` have the model's metrics, the roughest first.
    """

    def __init__(
        self, model: Covariance, data: Data, order: Array, clouds: Sequence[Cloud], space: Space
    ) -> None:
        self._model, self._data, size = model, ranked_data(data, order), len(order)
        noise = model.nugget + (float(np.median(data.errors)) if len(data.errors) else 0.0)
        more = 2 if space.dims == 3 or (clouds and _is_smooth(clouds[0])) else 1
        coarsest = min(math.ceil(_COARSEST * size**0.5), size)
        ends = np.geomspace(coarsest, size, len(_NEIGHBORS)).round().astype(int).tolist()
        self._levels: list[list[_Level]] = []
        for count, (start, stop) in zip(_NEIGHBORS, itertools.pairwise([0, *ends]), strict=True):
            points, metrics = self._data.points[start:stop], []
            for i, cloud in enumerate(clouds if start < stop else []):
                search = Search(count * more // (2 if i else 1), ellipsoid=cloud.radial.ellipsoid)
                index, reaches = SearchIndex(points, search, space), cloud.radii[::-1]
                scales = _FADE * (noise + cloud.radial.roughness(reaches / 3))
                metrics.append(_Level(start, index, search.stretch(points), reaches, scales))
            self._levels.append(metrics)

    def __call__(self, centres: Array, sites: Sites) -> Array:
        variance = np.empty(len(centres))
        for part in spans(len(centres), _CHUNK):
            near, noise = self._neighbors(centres[part])
            terms = np.ascontiguousarray(sites.drift[part, : self._data.intrinsic])
            some = Sites(sites.support[part], terms, sites.variance)
            solution, _ = solve_systems(self._model, self._data, near, some, noise=noise)
            variance[part] = solution[VARIANCE]
        return variance

    def _neighbors(self, centres: Array) -> tuple[Neighborhoods, Array]:
        """Each target's own members, and the errors that they are given."""
        count = len(centres)
        most = max(sum(each.nearest.k for level in self._levels for each in level), 1)
        members, noise = np.zeros((count, most), np.int32), np.zeros((count, most))
        sizes, own = np.zeros(count, np.int32), np.arange(count, dtype=np.int32)
        joined = Neighborhoods(members, sizes, own, np.empty(0))
        for level in self._levels:
            since = sizes.copy()
            for start, index, points, reaches, by_reach in level:
                found, targets = index.find(centres), index.search.stretch(centres)
                if index.k == len(points):  # then none ever leaves
                    found.reach[:] = np.inf
                scales = np.interp(found.reach, reaches, by_reach)
                add_fading(points, targets, found, start, scales, since, joined, noise)
        return joined, noise


def _is_smooth(cloud: Cloud) -> bool:
    """Whether the variance of a second difference falls faster than the cube of the step."""
    near, far = cloud.radial.roughness(np.median(cloud.spacing) * np.array([0.25, 0.5]))
    return bool(far > 8.5 * near)
