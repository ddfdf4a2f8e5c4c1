"""A kriging variance from nearby samples that has no seams, and is never below the exact one.

Samples are dealt to three levels, from coarse to fine, and a target takes the nearest of each; so
it sees both the samples beside it and those across a gap. Towards the edge of a level's
neighbourhood, samples are given an error that grows without bound, so they enter and leave with no
weight. Fewer and noisier samples can only raise a variance.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Tile
from spark_geostat.methods.kriging.iterative.ordering import metrics_of
from spark_geostat.methods.kriging.iterative.preconditioner import reorder_data
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.fading import add_fading
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex
from spark_geostat.numerics.summation.cloud import Cloud

_NEIGHBORS = (8, 9, 11)
"""The neighbours per level in the roughest structure's metric. Other metrics take half as many."""
_COARSEST = 2.5
"""The coarsest level has this many samples per square root of their number."""
_FADE = 0.2
"""The added errors scale with this share of the noise and roughness within a neighbourhood."""
_CHUNK, _WIDEST = 8_192, 10


class _Level(NamedTuple):
    """The search of one level of samples, in one metric.

    start: the number of the level's first sample.
    points: its samples, stretched to the metric.
    reaches, scales: a table of the added errors' scale, by the radius of a neighbourhood.
    """

    start: int
    nearest: SearchIndex
    points: Array
    reaches: Array
    scales: Array


class LocalVariance:
    """The local variance of simple kriging; or of intrinsic kriging, for a model without a sill.

    Each variable of the `data` is in order from coarse to fine, and the `clouds` have the model's
    metrics, the roughest first. `more` multiplies the number of neighbours.
    """

    def __init__(
        self, system: KrigingSystem, data: Data, clouds: Sequence[Cloud], more: int
    ) -> None:
        model, nugget, space = system.covariance, system.model.nugget, system.space
        self._model, self._data = model, data
        noise = nugget + (float(np.median(data.errors)) if len(data.errors) else 0.0)
        self._levels: list[list[_Level]] = []
        for count, start, stop in _level_spans(np.bincount(data.points.variable_numbers)):
            points, metrics = data.points.coords[start:stop], []
            for i, cloud in enumerate(metrics_of(clouds) if start < stop else []):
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
            some = sites.take(part)._replace(drift=terms)
            solution, _ = solve_systems(self._model, self._data, near, some, noise=noise)
            variance[part] = solution[VARIANCE]
        return variance

    def _neighbors(self, centres: Array) -> tuple[Neighborhoods, Array]:
        """Each target's neighbours from all levels, and the error variances added to them."""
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


def _level_spans(sizes: Array) -> Iterator[tuple[int, int, int]]:
    """Yield (neighbours, start, stop) for each level of each variable's samples."""
    for first, size in zip((np.cumsum(sizes) - sizes).tolist(), sizes.tolist(), strict=True):
        coarsest = min(math.ceil(_COARSEST * size**0.5), size)
        ends = np.geomspace(coarsest, size, len(_NEIGHBORS)).round().astype(int).tolist()
        for count, (start, stop) in zip(_NEIGHBORS, itertools.pairwise([0, *ends]), strict=True):
            yield count, first + start, first + stop


def choose_variance(
    system: KrigingSystem, data: Data, order: Array, clouds: Sequence[Cloud], probes: Tile
) -> tuple[LocalVariance, float]:
    """Choose the fewest neighbours whose variance at `probes` is near that of very many.

    The median ratio of the two is returned too. A few neighbours do for a point of a rough field. A
    block, a smooth field, or one whose noise is filtered out draws on many. Under a transform the
    estimate depends on the variance too.
    """
    order = order[np.argsort(data.points.variable_numbers[order].astype(np.int8), kind="stable")]
    data, (centres, sites) = reorder_data(data, order), system.sites(probes)
    first = 2 if system.space.dims == 3 else 1
    most = 4 if system.block or system.process.error else 2
    allowed = 1.15 if system.process.transform.is_identity else 1.03
    wide = LocalVariance(system, data, clouds, _WIDEST)(centres, sites)
    for more in (each for each in (1, 2, 4) if first <= each <= most):
        chosen = LocalVariance(system, data, clouds, more)
        ratios = (chosen(centres, sites) + 1e-300) / (wide + 1e-300)
        if np.quantile(ratios, 0.75) <= allowed:
            break
    return chosen, float(np.median(ratios))
