"""Kriging as a scikit-learn regressor."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from spark_geostat.arrays import Array
from spark_geostat.data.coordinates import declared_crs
from spark_geostat.data.points import Points, as_targets
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import canonical
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.machine import cores, serial_blas
from spark_geostat.errors import InputError
from spark_geostat.fitting.transforms import observed
from spark_geostat.methods.kriging.estimator import warn_of
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.run.given import ModelLike, Neighbors
from spark_geostat.run.groups import usable_drifts
from spark_geostat.run.inputs import measurements
from spark_geostat.run.runner import estimator_of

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
        value_transform: Literal["none", "log", "normal-score"] = "none",
        mean: float | None = None,
        trend: Literal["none", "linear", "quadratic"] | None = None,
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
        table, values = validate_data(
            self,
            X,
            y,
            dtype=float,
            y_numeric=True,
            ensure_min_features=self.dimensions,
            ensure_min_samples=2,
        )
        coords, drifts = self._split(table)
        crs = declared_crs(self.crs, self._names(table))
        samples = measurements(Samples(coords, values, columns=drifts, crs=crs))
        given = self.get_params() | {"transform": self.value_transform, "drift": tuple(drifts)}
        options = KrigeOptions.among(given)
        estimator = estimator_of(options.part(KrigeOptions, drift=usable_drifts(samples, options)))
        samples = canonical(observed(samples, estimator.process))
        with serial_blas():
            estimator = estimator.settled(samples, self._engine(), Demand(len(samples)))
            self.fitted_ = estimator.fit(samples, self._engine())
        self.model_ = estimator.process.model
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The estimates; with `return_std`, also their standard deviations."""
        check_is_fitted(self)
        coords, drifts = self._split(validate_data(self, X, dtype=float, reset=False))
        targets = as_targets(Points(coords, columns=drifts), self.fitted_.space)
        with serial_blas():
            (estimate, variance), events = self.fitted_.predict_all(targets, self._engine())
        warn_of(events)
        return (estimate, np.sqrt(variance)) if return_std else estimate

    def _names(self, table: Array) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{i}" for i in range(table.shape[1])]))

    def _split(self, table: Array) -> tuple[Array, dict[str, Any]]:
        drifts = dict(list(zip(self._names(table), table.T, strict=True))[self.dimensions :])
        return table[:, : self.dimensions], drifts

    def _engine(self) -> LocalEngine:
        return LocalEngine(self.workers or cores())
