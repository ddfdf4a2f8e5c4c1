"""The kriging estimator: it completes a process, and picks the solver that its search calls for.

The thin-plate spline is kriging too, of one fixed process.
"""

from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kernels.search import Search
from spark_geostat.kriging.direct import DirectKriging, check_matrix
from spark_geostat.kriging.estimator import Fitted, Totals
from spark_geostat.kriging.local import LocalKriging
from spark_geostat.kriging.regularization import is_too_smooth, regularized
from spark_geostat.kriging.system import THIN_PLATE, KrigingSystem, Trend, drift_of
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.models.model import is_bounded, search_ellipsoid
from spark_geostat.models.process import Process
from spark_geostat.options.common import MatrixOptions
from spark_geostat.options.continuous import KrigeOptions, SplineOptions
from spark_geostat.searching import estimation_search
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.variography.fitting import estimate_trend, fit_process
from spark_geostat.variography.likelihood import Observations


@dataclass(frozen=True)
class Kriging:
    """An `Estimator`. Its `options` hold whatever is no part of the process."""

    process: Process
    options: KrigeOptions
    search: Search | None = None

    @classmethod
    def spline(cls, options: SplineOptions) -> "Kriging":
        process = Process(THIN_PLATE, trend="linear", error=options.smoothing or None)
        return cls(process, options.part(KrigeOptions, variance=False))

    @property
    def pools_values(self) -> bool:
        is_local = not (self.search and self.search.is_global)
        return is_local and self.options.trend_scope == "global"

    def settled(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> "Kriging":
        if self.search:
            return self
        process, options = self.process, self.options
        count = totals.samples if totals else len(samples)
        search = estimation_search(
            options, count, space_of(samples), Ellipsoid(), partitioned=bool(totals)
        )
        if search.is_global:
            check_matrix(options, count, engine)
        else:
            reason = "with a local search; it needs --neighbors all and no --radius"
            options.refuse(MatrixOptions.model_fields, reason)
        if totals:
            options = self._for_partitioned(search, count)
        if process.variogram is None:
            process = fit_process(process, samples, engine, of=count)
        if not options.ellipsoid:
            search = replace(search, ellipsoid=search_ellipsoid(process.model))
        drift_of(process, samples).check(samples)
        if is_too_smooth(process.model):
            system = KrigingSystem.of(process, samples, options, totals)
            process = regularized(system, samples, search, options.inverse)
        return Kriging(process, options, search)

    def fit(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> Fitted:
        settled = self.settled(samples, engine, totals)
        options, search = settled.options, settled.search
        assert search
        system = KrigingSystem.of(settled.process, samples, options, totals)
        if search.is_global:
            system.drift.check(samples)
            return DirectKriging(system, samples, engine, options)
        if _takes_all(search, totals.samples if totals else len(samples)):
            system = replace(system, limits=(-np.inf, np.inf))  # as global kriging has none
        if options.trend_scope == "global" and not system.is_flat:
            system.drift.check(samples)
            system = replace(system, trend=_trend(system, samples, engine))
        return LocalKriging(system, samples, search)

    def _for_partitioned(self, search: Search, count: int) -> KrigeOptions:
        """Refuse what would need all values at once."""
        if self.options.trend_scope == "global" and not _takes_all(search, count):
            raise InputError(
                "--trend-scope global needs the samples on the driver. Use --no-partitioned."
            )
        if self.process.variogram and is_too_smooth(self.process.variogram):
            raise InputError(
                "A smooth model needs a nugget when the samples stay partitioned. Add a small one."
            )
        return self.options.part(KrigeOptions, trend_scope="local")


def _takes_all(search: Search, samples: int) -> bool:
    return search.radius == np.inf and search.sectors == 1 and (search.neighbors or 0) >= samples


def _trend(system: KrigingSystem, samples: Samples, engine: Engine) -> Trend:
    if not is_bounded(system.model):
        raise InputError("--trend-scope global needs a model with a sill.")
    data = system.data(samples)
    observed = Observations(
        data.points, np.column_stack([data.drift, data.values]), data.errors, system.space
    )
    return Trend(*estimate_trend(observed, system.model, engine))
