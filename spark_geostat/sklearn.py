"""Kriging as a scikit-learn regressor."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from spark_geostat.base import Array, InputError
from spark_geostat.data import Points, Samples
from spark_geostat.data.coordinates import declared_crs
from spark_geostat.data.given import Neighbors
from spark_geostat.data.points import as_targets
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import LocalEngine
from spark_geostat.engines.machine import cores, serial_blas
from spark_geostat.fitting.transforms import merge_duplicates_by_precision
from spark_geostat.methods.kriging.estimator import warn_of_events
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.options.base import TransformName, TrendName
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.process.given import ModelLike
from spark_geostat.process.model import model_of
from spark_geostat.run.estimation import estimator_of
from spark_geostat.run.groups import usable_drifts
from spark_geostat.run.inputs import require_numeric

__all__ = ["KrigingRegressor"]


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Kriging on the local engine. The columns of X are the coordinates, then any external drifts.

    The arguments that are not listed are those of `spark_geostat.krige`.

    Args:
        dimensions: How many columns of X are coordinates.
        crs: Their CRS. Default: degrees, if a frame names them like lon and lat.
        value_transform: `krige`'s transform. scikit-learn takes that name for a transformer's.
        error: The variance of measurement error, which is filtered out.

    Attributes:
        model_: The variogram model that was given or fitted.

    >>> regressor = KrigingRegressor("exponential(1, 30)").fit([[0, 0], [10, 0]], [1, 3])
    >>> estimate, sd = regressor.predict([[5, 0]], return_std=True)
    >>> estimate.round(3).tolist(), sd.round(3).tolist()
    ([2.0], [0.686])
    """

    def __init__(
        self,
        model: ModelLike = "auto",
        *,
        dimensions: Literal[2, 3] = 2,
        crs: str | int | None = None,
        value_transform: TransformName = "none",
        mean: float | None = None,
        trend: TrendName | None = None,
        error: float | None = None,
        trend_scope: Literal["local", "global"] = "local",
        floor: float | None = None,
        ceiling: float | None = None,
        neighbors: Neighbors = None,
        radius: float | None = None,
        sectors: int | None = None,
        ellipsoid: str | None = None,
        min_neighbors: int = 1,
        solver: Literal["auto", "direct", "iterative"] = "auto",
        workers: int | None = None,
    ) -> None:
        self.model = model
        self.dimensions = dimensions
        self.crs = crs
        self.value_transform = value_transform
        self.mean = mean
        self.trend = trend
        self.error = error
        self.trend_scope = trend_scope
        self.floor = floor
        self.ceiling = ceiling
        self.neighbors = neighbors
        self.radius = radius
        self.sectors = sectors
        self.ellipsoid = ellipsoid
        self.min_neighbors = min_neighbors
        self.solver = solver
        self.workers = workers

    def fit(self, X: ArrayLike, y: ArrayLike) -> "KrigingRegressor":
        """Fit the model if it is "auto", and solve all that does not depend on the targets."""
        if self.dimensions not in (2, 3):
            raise InputError(f"dimensions is 2 or 3, not {self.dimensions!r}.")
        minima = {"ensure_min_features": self.dimensions, "ensure_min_samples": 2}
        table, values = validate_data(self, X, y, dtype=float, y_numeric=True, **minima)
        coords, drifts = self._coords_and_drifts(table)
        crs = declared_crs(self.crs, self._feature_names(table))
        samples = require_numeric(Samples(coords, values, columns=drifts, crs=crs))
        given = self.get_params() | {"transform": self.value_transform, "drift": tuple(drifts)}
        given["trend_scope"] = None if self.trend_scope == "local" else self.trend_scope
        options = KrigeOptions.among(given)
        estimator = estimator_of(options.replaced(drift=usable_drifts(samples, options)))
        samples = sort_by_location(merge_duplicates_by_precision(samples, estimator.process))
        with serial_blas():
            estimator = estimator.resolve(samples, self._engine(), Demand(len(samples)))
            self.fitted_ = estimator.fit(samples, self._engine())
        self.model_ = model_of(estimator.process)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The estimates; with `return_std`, also their standard deviations."""
        check_is_fitted(self)
        coords, drifts = self._coords_and_drifts(validate_data(self, X, dtype=float, reset=False))
        targets = as_targets(Points(coords, columns=drifts), self.fitted_.space)
        with serial_blas():
            (estimate, variance), events = self.fitted_.predict_all(targets, self._engine())
        warn_of_events(events)
        return (estimate, np.sqrt(variance)) if return_std else estimate

    def _feature_names(self, table: Array) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{i}" for i in range(table.shape[1])]))

    def _coords_and_drifts(self, table: Array) -> tuple[Array, dict[str, Any]]:
        drifts = dict(
            list(zip(self._feature_names(table), table.T, strict=True))[self.dimensions :]
        )
        return table[:, : self.dimensions], drifts

    def _engine(self) -> LocalEngine:
        return LocalEngine(self.workers or cores())
