"""A kriging variance from nearby samples that has no seams, and is never below the exact one.

Samples are dealt to three levels, from coarse to fine, and a target takes the nearest of each; so
it sees both the samples beside it and those across a gap. Towards the edge of a level's
neighbourhood, samples are given an error that grows without bound, so they enter and leave with no
weight. Fewer and noisier samples can only raise a variance.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations
from spark_geostat.data.tiles import PointTile, subset_tile
from spark_geostat.methods.kriging.iterative.dual import DualSystem
from spark_geostat.methods.kriging.iterative.ordering import metrics_of
from spark_geostat.methods.kriging.iterative.preconditioner import reorder_data
from spark_geostat.methods.kriging.matrix import SampleFinder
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
_FAR_TOO_HIGH = 1.3
"""A variance that is so many times the exact one is worth four times the neighbours."""
_MOST_PAIRS, _FEWEST_PROBES = 1e9, 4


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

    def weights(self, centres: Array, sites: Sites) -> tuple[Array, Array, Array]:
        """The (m, k) samples of targets, their weights, and the variance that fading adds."""
        near, noise = self._neighbors(centres)
        some = sites._replace(drift=np.ascontiguousarray(sites.drift[:, : self._data.intrinsic]))
        weights = solve_systems(self._model, self._data, near, some, weights=True, noise=noise)[1]
        return near.members, weights, (weights**2 * noise).sum(axis=1)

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
    system: KrigingSystem, data: Data, dual: DualSystem, probes: PointTile
) -> tuple[LocalVariance, float]:
    """Choose the fewest neighbours whose variance at `probes` is near the exact one.

    The mean ratio of the two is returned too. A few neighbours do for a point of a rough field. A
    block, a smooth field, or one whose noise is filtered out draws on many. Under a transform the
    estimate depends on the variance too.
    """
    order = dual.order[
        np.argsort(data.points.variable_numbers[dual.order].astype(np.int8), kind="stable")
    ]
    ordered, (centres, sites) = reorder_data(data, order), system.sites(probes)
    first = 2 if system.space.dims == 3 else 1
    usual = 4 if system.block or system.process.error else 2
    allowed = 1.15 if system.process.transform.is_identity else 1.03
    widest = LocalVariance(system, ordered, dual.clouds, _WIDEST)
    wide = widest(centres, sites) + 1e-300
    share = _exact_share(replace(system, block=None), data, dual, widest, order, probes)
    for more in (each for each in (1, 2, 4) if first <= each):
        chosen = LocalVariance(system, ordered, dual.clouds, more)
        ratios = (chosen(centres, sites) + 1e-300) / wide
        is_tolerable = more >= usual and ratios.mean() / share <= _FAR_TOO_HIGH
        if is_tolerable or np.quantile(ratios, 0.75) <= allowed:
            break
    return chosen, float(ratios.mean() / share)


def _exact_share(
    system: KrigingSystem,
    data: Data,
    dual: DualSystem,
    widest: LocalVariance,
    order: Array,
    probes: PointTile,
) -> float:
    """The exact variance as a share of the `widest` local one, on average over some probes.

    What the probes miss is nearly independent, so one solve for their standardized sum serves
    all. If the local weights Λ leave the covariances r = c - KΛ with the samples, then all samples
    explain rᵀK⁻¹r more of that sum's variance than Λ does.
    """
    count = max(int(_MOST_PAIRS / (data.points.size * _WIDEST * sum(_NEIGHBORS))), _FEWEST_PROBES)
    rows = np.unique(probes.coords, axis=0, return_index=True)[1]
    centres, sites = system.sites(subset_tile(probes, rows[:: -(-len(rows) // count)]))
    variance = widest(centres, sites)
    is_apart = SampleFinder(data, system.space).at(Locations(centres)) < 0
    if not (kept := np.flatnonzero(is_apart & (variance > 0))).size:
        return 1.0
    centres, sites = centres[kept], sites.take(kept)
    signs = np.where(np.arange(len(kept)) % 2, 1.0, -1.0) / np.sqrt(variance[kept])
    members, weights, faded = widest.weights(centres, sites)
    local = np.bincount(
        order[members].ravel(), (weights * signs[:, None]).ravel(), data.points.size
    )
    targets, used = sites.support._replace(coords=centres), np.flatnonzero(local)
    cross = dual.sums_at_samples(targets, signs)
    left = cross - dual.sums_at_samples(data.points.take(used), local[used]) - dual.diagonal * local
    exact = len(kept) - faded @ signs**2 - dual.explained(left)
    return float(np.clip(exact / len(kept), 0.01, 1.0))
