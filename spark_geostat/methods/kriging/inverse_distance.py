"""Inverse distance weighting: the mean of the neighbours, with weights of distance^-power."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from spark_geostat.base import warn
from spark_geostat.data import Samples, Tile, space_of
from spark_geostat.data.subsets import subset
from spark_geostat.data.tiles import PointTile
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.steps import has_steps
from spark_geostat.engines import Engine
from spark_geostat.methods.kriging.estimator import MovingNeighborhood, Totals, neighbors_of
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.searching import estimation_search
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels.weighting import inverse_distance
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex
from spark_geostat.options.requests import SearchRequest
from spark_geostat.process import Process


@dataclass(frozen=True)
class InverseDistance:
    """The `Estimator` of inverse distance weighting. `search` is None until it is resolved."""

    power: float = 2.0
    request: SearchRequest = field(default_factory=SearchRequest)
    search: Search | None = None
    process: Process = field(default_factory=Process)
    pools_values = False

    def resolve(
        self, samples: Samples, engine: Engine, demand: Demand, totals: Totals | None = None
    ) -> "InverseDistance":
        if self.search:
            return self
        count, space = totals.samples if totals else len(samples), space_of(samples)
        if samples._steps:
            count = int(np.unique(samples.columns[TIME], return_counts=True)[1].max())
            if not has_steps(samples.columns[TIME]):
                warn(
                    "Inverse distance takes each time by itself, and most times have few "
                    "samples. Use krige."
                )
        search = estimation_search(self.request, count, space, None, partitioned=bool(totals))
        return replace(self, search=search)

    def fit(
        self, samples: Samples, engine: Engine, totals: Totals | None = None
    ) -> MovingNeighborhood:
        search = self.resolve(samples, engine, Demand(len(samples)), totals).search
        assert search
        kind = _InverseDistanceByStep if samples._steps else _FittedInverseDistance
        return kind(samples, search, float(self.power))


class _FittedInverseDistance(MovingNeighborhood):
    layers = ("estimate",)

    def __init__(self, samples: Samples, search: Search, power: float) -> None:
        super().__init__(samples, search, space_of(samples))
        points = self.space.embed(samples.coords)
        self._power, self._points = power, search.stretch(points)
        self._index = None if search.is_global else SearchIndex(points, search, self.space)

    def on(self, samples: Samples) -> "_FittedInverseDistance":
        return _FittedInverseDistance(samples, self.search, self._power)

    def predict(self, tile: Tile, leave_out: bool = False) -> Prediction:
        points, values = self.space.embed(tile.coords), self.samples.values
        count, size = len(points), len(values)
        if self._index:
            near, too_few = neighbors_of(self._index, points, tile, leave_out)
        else:
            everyone = np.arange(size, dtype=np.int32)[None]
            sizes, set_of = np.array([size], np.int32), np.zeros(count, np.int32)
            near = Neighborhoods(everyone, sizes, set_of, np.empty(0))
            too_few = np.zeros(count, bool)
        estimate, skip = np.empty(count), tile.index if leave_out else np.full(count, -1)
        targets = self.search.stretch(points)
        inverse_distance(self._points, values, near, targets, skip, self._power, estimate)
        estimate[too_few] = np.nan
        return Prediction(estimate[None], Counter({MISSING: int(too_few.sum())}))


class _InverseDistanceByStep(MovingNeighborhood):
    """Each time from its own samples, if it has any. The samples are in order of time."""

    layers = ("estimate",)

    def __init__(self, samples: Samples, search: Search, power: float) -> None:
        super().__init__(samples, search, space_of(samples))
        self._power = power

    def on(self, samples: Samples) -> "_InverseDistanceByStep":
        return _InverseDistanceByStep(samples, self.search, self._power)

    def predict(self, tile: Tile, leave_out: bool = False) -> Prediction:
        coords, times = tile.coords, tile.columns[TIME]
        estimate, order = np.full(len(times), np.nan), np.argsort(times, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            first, end = (
                np.searchsorted(self.samples.columns[TIME], times[rows[0]], side)
                for side in ("left", "right")
            )
            if end - first >= self.search.min_neighbors + leave_out:
                own = _FittedInverseDistance(
                    subset(self.samples, np.arange(first, end)), self.search, self._power
                )
                estimate[rows] = own.predict(
                    PointTile(tile.index[rows] - first, coords[rows]), leave_out
                ).layers[0]
        return Prediction(estimate[None], Counter({MISSING: int(np.isnan(estimate).sum())}))
