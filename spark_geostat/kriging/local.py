"""Kriging and inverse distance weighting from a moving neighbourhood."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.tiling import Estimates
from spark_geostat.kernels import systems
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.kernels.search import Search, SearchIndex
from spark_geostat.kernels.weighting import inverse_distance
from spark_geostat.kriging.system import Kriging, Trend, honour_samples
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.spatial.tiles import Tile

MISSING, REGULARIZED, SIMPLIFIED = "missing", "regularized", "simplified"
_UNSURE, _HOPELESS = 16, 10_000
"""A local trend that multiplies the variance by the first is extrapolating. Far outside the data's
range it is believed only if it stands four standard deviations clear, and never past the second."""


@dataclass(frozen=True)
class InverseDistance:
    power: float
    search: Search
    layers: tuple[str, ...] = ("estimate",)


Method = Kriging | InverseDistance


class Estimator(Protocol):
    def estimate(self, tile: Tile, leave_out: bool = False) -> Estimates:
        """With `leave_out`, the targets are the samples of `tile.index`, each left out in turn."""
        ...


def estimator(method: Method, samples: Samples) -> Estimator:
    """Make a method ready on samples in canonical order."""
    if isinstance(method, InverseDistance):
        return _LocalWeighting(method, samples)
    return _LocalKriging(method, samples)


def estimate_tile(shared: tuple[Estimator, bool], tile: Tile) -> Estimates:
    return shared[0].estimate(tile, shared[1])


def _neighborhoods(
    index: SearchIndex, points: Array, tile: Tile, leave_out: bool
) -> tuple[Neighborhoods, Array]:
    """The neighbourhoods, and which targets have too few neighbours."""
    hoods = index.find(points, skip=tile.index) if leave_out else index.find(points)
    return hoods, (hoods.sizes < index.search.min_neighbors)[hoods.set_of]


class _LocalKriging:
    def __init__(self, method: Kriging, samples: Samples) -> None:
        self._method, self._data = method, method.data(samples)
        self._index = SearchIndex(self._data.points, method.search, method.space)
        self._residuals = self._data
        if method.trend:
            left = self._data.values - (self._data.drift * method.trend.coefficients).sum(axis=1)
            self._residuals = self._data._replace(values=left, drift=np.empty((len(left), 0)))

    def estimate(self, tile: Tile, leave_out: bool = False) -> Estimates:
        method, data = self._method, self._data
        centres, sites = method.sites(tile)
        hoods, lonely = _neighborhoods(self._index, centres, tile, leave_out)
        events: Counter[str] = Counter()
        if method.trend:
            solution = self._about_trend(method.trend, hoods, sites)
        else:
            solution, _ = systems.solve_systems(method.covariance, data, hoods, sites)
            if method.drift.size > 1:
                events[SIMPLIFIED] = int((self._tame(solution) & ~lonely).sum())
        estimate, variance = solution[systems.ESTIMATE], solution[systems.VARIANCE]
        unexplained = sites.variance - solution[systems.SPREAD]
        honour_samples(data, sites, solution[systems.HIT], estimate, variance, unexplained)
        if leave_out and len(data.errors):
            variance += data.errors[tile.index]
            unexplained += data.errors[tile.index]
        estimate[lonely] = np.nan
        events[MISSING] = int(np.isnan(estimate).sum())
        events[REGULARIZED] = int(((solution[systems.JITTER] > 0) & ~lonely).sum())
        return Estimates(method.finish(estimate, variance, unexplained), events)

    def _tame(self, solution: Array) -> Array:
        """Fall back on ordinary kriging where a local trend is undetermined or runs wild."""
        undetermined = solution[systems.DROPPED] > 0
        if self._data.intrinsic > 1:  # a spline has no ordinary form
            return undetermined
        estimate, variance = solution[systems.ESTIMATE], solution[systems.VARIANCE]
        ordinary = solution[systems.ORDINARY_VARIANCE]
        signal = (estimate - solution[systems.ORDINARY_ESTIMATE]) ** 2 > _UNSURE * (
            variance - ordinary
        )
        wild = (np.abs(estimate) > 2 * self._method.spread) & (variance > _UNSURE * ordinary)
        wild &= ~signal | (variance > _HOPELESS * ordinary)
        wild = (wild | undetermined) & ~np.isnan(estimate)
        estimate[wild] = solution[systems.ORDINARY_ESTIMATE, wild]
        variance[wild] = solution[systems.ORDINARY_VARIANCE, wild]
        solution[systems.SPREAD, wild] = solution[systems.ORDINARY_SPREAD, wild]
        return wild

    def _about_trend(self, trend: Trend, hoods: Neighborhoods, sites: systems.Sites) -> Array:
        """Simple kriging of the residuals, plus the trend and its coefficients' uncertainty."""
        plain = sites._replace(drift=np.empty((len(sites.drift), 0)))
        solution, weights = systems.solve_systems(
            self._method.covariance, self._residuals, hoods, plain, weights=True
        )
        members = hoods.members[hoods.set_of]
        kriged = [np.einsum("mk,mk->m", weights, term[members]) for term in self._data.drift.T]
        excess = sites.drift - np.column_stack(kriged)
        pull = np.einsum("mi,ij->mj", excess, trend.covariance)
        solution[systems.ESTIMATE] += (sites.drift * trend.coefficients).sum(axis=1)
        solution[systems.VARIANCE] += (pull * excess).sum(axis=1)
        solution[systems.SPREAD] += (pull * (2 * sites.drift - excess)).sum(axis=1)
        return solution


class _LocalWeighting:
    def __init__(self, method: InverseDistance, samples: Samples) -> None:
        self._method, self._space, self._values = method, space_of(samples), samples.values.copy()
        points = self._space.embed(samples.coords)
        self._points = method.search.stretch(points)
        self._index = (
            None if method.search.is_global else SearchIndex(points, method.search, self._space)
        )

    def estimate(self, tile: Tile, leave_out: bool = False) -> Estimates:
        points = self._space.embed(tile.coords)
        count, size = len(points), len(self._values)
        if self._index:
            hoods, lonely = _neighborhoods(self._index, points, tile, leave_out)
        else:
            everyone = np.arange(size, dtype=np.int32)[None]
            hoods = Neighborhoods(
                everyone, np.array([size], np.int32), np.zeros(count, np.int32), np.empty(0)
            )
            lonely = np.zeros(count, bool)
        estimate, skip = np.empty(count), tile.index if leave_out else np.full(count, -1)
        targets = self._method.search.stretch(points)
        inverse_distance(
            self._points, self._values, hoods, targets, skip, float(self._method.power), estimate
        )
        estimate[lonely] = np.nan
        return Estimates(estimate[None], Counter({MISSING: int(lonely.sum())}))
