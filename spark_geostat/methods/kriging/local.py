"""Kriging from a moving neighbourhood."""

from collections import Counter

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Samples, Tile
from spark_geostat.methods.kriging.estimator import (
    REGULARIZED,
    SIMPLIFIED,
    MovingNeighborhood,
    neighbors_of,
)
from spark_geostat.methods.kriging.fallback import DriftFallback
from spark_geostat.methods.kriging.system import Kriged, KrigingSystem, honour_samples, wanted_in
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels import systems
from spark_geostat.numerics.search import Neighborhoods, Search, index_of


class LocalKriging(MovingNeighborhood):
    """Kriging of each target from its own neighbourhood."""

    def __init__(self, system: KrigingSystem, samples: Samples, search: Search) -> None:
        super().__init__(samples, search, system.space)
        self.layers, self.tile_size = system.layers.names, system.tile_size
        self.error = system.process.error
        self._system, self._data = system, system.data(samples)
        self._index = index_of(self._data.points, search, system.space)
        self._fallback = DriftFallback(system, self._data)
        self._residuals = self._data
        if system.trend:
            left = self._data.values - (self._data.drift * system.trend.coefficients).sum(axis=1)
            self._residuals = self._data._replace(values=left, drift=np.empty((len(left), 0)))

    def on(self, samples: Samples) -> "LocalKriging":
        return LocalKriging(self._system, samples, self.search)

    def predict(self, tile: Tile, leave_out: bool = False) -> Prediction:
        parts = self._system.parts_of(tile)
        return self._system.finish(tile, [self._krige(each, leave_out) for each in parts])

    def _krige(self, tile: Tile, leave_out: bool) -> Kriged:
        system, data = self._system, self._data
        centres, sites = system.sites(tile)
        near, too_few = neighbors_of(self._index, centres, tile, leave_out)
        events: Counter[str] = Counter()
        loadings = system.loadings(np.empty((0, len(centres))), np.empty((0, 0)))
        if system.trend:
            solution, loadings = self._krige_residuals(near, sites)
        else:
            solution, _ = systems.solve_systems(system.covariance, data, near, sites)
            if system.drift.size > 1 and not wanted_in(tile):
                left_out = tile.index if leave_out else None
                simplified = self._fallback.repair(solution, near, sites, left_out)
                events[SIMPLIFIED] = int((simplified & ~too_few).sum())
        estimate, variance = solution[systems.ESTIMATE], solution[systems.VARIANCE]
        unexplained = sites.variance - solution[systems.EXPLAINED]
        honour_samples(
            data, sites, solution[systems.HIT], estimate, variance, unexplained, loadings
        )
        estimate[too_few] = np.nan
        events[REGULARIZED] = int(((solution[systems.JITTER] > 0) & ~too_few).sum())
        return Kriged(estimate, variance, unexplained, events, loadings)

    def _krige_residuals(
        self, neighborhoods: Neighborhoods, sites: systems.Sites
    ) -> tuple[Array, Array | None]:
        """Simple kriging of the residuals, plus the trend and its coefficients' uncertainty."""
        trend = self._system.trend
        assert trend
        plain = sites._replace(drift=np.empty((len(sites.drift), 0)))
        model, data = self._system.covariance, self._residuals
        solution, weights = systems.solve_systems(model, data, neighborhoods, plain, weights=True)
        members = neighborhoods.members[neighborhoods.set_of]
        kriged = [np.einsum("mk,mk->m", weights, term[members]) for term in self._data.drift.T]
        excess = sites.drift - np.column_stack(kriged)
        pull = np.einsum("mi,ij->mj", excess, trend.covariance)
        solution[systems.ESTIMATE] += (sites.drift * trend.coefficients).sum(axis=1)
        solution[systems.VARIANCE] += (pull * excess).sum(axis=1)
        solution[systems.EXPLAINED] += (pull * (2 * sites.drift - excess)).sum(axis=1)
        return solution, self._system.loadings(excess.T, trend.covariance)
