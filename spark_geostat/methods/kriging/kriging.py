"""The kriging estimator: it completes a process, and picks the solver that its search calls for.

The thin-plate spline is kriging too, of one fixed process.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from spark_geostat.data.drift import Drift
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import same_crs
from spark_geostat.data.subsets import total_count
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import on_driver
from spark_geostat.errors import InputError
from spark_geostat.fitting.transforms import in_frame
from spark_geostat.fitting.variables import for_samples
from spark_geostat.methods.kriging.automatic.completion import completed
from spark_geostat.methods.kriging.direct import DirectKriging
from spark_geostat.methods.kriging.estimator import Fitted, Totals
from spark_geostat.methods.kriging.iterative.solver import IterativeKriging
from spark_geostat.methods.kriging.local import LocalKriging
from spark_geostat.methods.kriging.regularization import is_too_smooth, regularized
from spark_geostat.methods.kriging.solvers import Demand, Solver, solver_for
from spark_geostat.methods.kriging.system import THIN_PLATE, KrigingSystem, drift_of
from spark_geostat.methods.searching import (
    KRIGING_SECTORS,
    WIDE_NEIGHBORS,
    estimation_search,
    says_nothing,
)
from spark_geostat.numerics.linalg.blockmatrix import LARGEST_TILE
from spark_geostat.numerics.linalg.choice import check_storage, lack_of_room
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.search.index import Search
from spark_geostat.options.common import SolverOptions
from spark_geostat.options.continuous import KrigeOptions, SplineOptions
from spark_geostat.process.ellipsoid import Ellipsoid
from spark_geostat.process.model import search_ellipsoid
from spark_geostat.process.process import Process
from spark_geostat.reporting import notice, warn


@dataclass(frozen=True)
class Kriging:
    """An `Estimator`. Its `options` hold whatever is no part of the process."""

    process: Process
    options: KrigeOptions
    search: Search | None = None
    solver: Solver = "direct"

    @classmethod
    def spline(cls, options: SplineOptions) -> "Kriging":
        process = Process(THIN_PLATE, trend="linear", error=options.smoothing or None)
        return cls(process, options.part(KrigeOptions, variance=False))

    @property
    def pools_values(self) -> bool:
        is_local = not (self.search and self.search.is_global)
        once = is_local and self.options.trend_scope == "global"
        return once or self.process.transform == "normal-score"

    def settled(
        self, samples: Samples, engine: Engine, demand: Demand, totals: Totals | None = None
    ) -> "Kriging":
        if self.search:
            return self
        process, options, solver = self.process, self.options, self.solver
        count, space = _count(samples, totals), space_of(samples)
        lowest = totals.lowest_secondaries if totals else ()
        process = for_samples(process, samples, options.means, demand.columns, lowest)
        search = estimation_search(options, count, space, Ellipsoid(), partitioned=bool(totals))
        if search.is_global:
            solver = self._checked_solver(count, space.dims, demand, engine)
        else:
            reason = "with a local search; it needs --neighbors all and no --radius"
            options.refuse(
                SolverOptions.model_fields, "with partitioned samples" if totals else reason
            )
        _check_bounds(options, samples)
        if totals:
            options = self._for_partitioned(search, count)
        if process.variogram is None:
            process = completed(process, samples, engine, of=totals.samples if totals else 0)
        if not options.ellipsoid:
            search = replace(search, ellipsoid=search_ellipsoid(process.model))
        process = _checked(process, in_frame(process, samples))
        if process.trend_once:
            options = options.part(KrigeOptions, trend_scope="global")
        if is_too_smooth(process.model):
            system = KrigingSystem.of(process, samples, options, totals)
            process = regularized(system, samples, search, options.inverse)
        if solver == "wide":
            notice(
                f"Leaving one out exactly needs the direct solver, so {WIDE_NEIGHBORS} neighbours "
                f"in {KRIGING_SECTORS} sectors stand in for all {count:,} samples."
            )
            search = _wide(search)
        return Kriging(process, options, search, solver)

    def fit(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> Fitted:
        settled = self.settled(samples, engine, Demand(len(samples)), totals)
        options, search = settled.options, settled.search
        assert search
        system = KrigingSystem.of(settled.process, samples, options, totals)
        if search.is_global:
            system.drift.check(samples)
            asked = not says_nothing(options) or any(map(options.given, SolverOptions.model_fields))
            try:
                if settled.solver == "iterative":
                    return IterativeKriging(system, samples, on_driver(engine), asked)
                here = settled.solver == "driver" and total_count(samples) > LARGEST_TILE
                return DirectKriging(
                    system, samples, on_driver(engine) if here else engine, options
                )
            except UnsolvedError as error:
                if asked:
                    raise
                warn(
                    f"{error.symptom} So each target takes {WIDE_NEIGHBORS} neighbours, and the "
                    "map may have seams. A nugget, or --smoothing for the spline, avoids that."
                )
                search = _wide(search)
        if _takes_all(search, _count(samples, totals)):
            system = replace(system, limits=(-np.inf, np.inf))  # as global kriging has none
        if options.trend_scope == "global" and not system.is_flat:
            system.drift.check(samples)
            system = system.about_trend(samples, engine)
        return LocalKriging(system, samples, search)

    def _checked_solver(self, count: int, dims: int, demand: Demand, engine: Engine) -> Solver:
        """Refuse, before any work, a matrix that could not be held or saved."""
        options, holder = self.options, on_driver(engine) if demand.on_executors else engine
        options.refuse(["ellipsoid"], "when all samples are used")
        check_storage(count, holder, options)
        shortage = cache(lambda: lack_of_room(count, holder, options))
        solver = solver_for(options, count, dims, demand, lambda: not shortage())
        if solver == "direct" and (lack := shortage()):
            raise InputError(lack)
        return solver

    def _for_partitioned(self, search: Search, count: int) -> KrigeOptions:
        """Refuse what would need all values at once."""
        if self.options.trend_scope == "global" and not _takes_all(search, count):
            raise InputError(
                "--trend-scope global needs the samples on the driver. Use --no-partitioned."
            )
        if self.process.transform == "normal-score":
            raise InputError(
                "--transform normal-score needs the samples on the driver. Use --no-partitioned."
            )
        if self.process.variogram and is_too_smooth(self.process.variogram):
            raise InputError(
                "A smooth model needs a nugget when the samples stay partitioned. Add a small one."
            )
        if says_nothing(self.options) and not _takes_all(search, count):
            notice(
                f"The samples stay partitioned, so each target takes {search.neighbors} neighbours "
                f"in {search.sectors} sectors, and the map may have seams."
            )
        return self.options.part(KrigeOptions, trend_scope="local")


def _checked(process: Process, samples: Samples) -> Process:
    """Name what these samples leave in doubt. A local variance of another CRS is left out."""
    drift, space, scale = drift_of(process, samples), space_of(samples), process.scale
    drift.check(samples)
    for other in samples.secondaries if process.trend else ():
        try:
            Drift.of(other, process.trend).check(other)
        except InputError as error:
            raise InputError(f"Of {other.name}: {error}") from None
    if drift.weak and not (space.geographic and process.model == THIN_PLATE):
        warn(
            "The samples lie nearly on one line, curve or plane, so the trend is not extrapolated "
            "across it."
        )
    if (
        scale
        and len(scale.knots)
        and scale.crs
        and space.crs
        and not same_crs(scale.crs, space.crs)
    ):
        warn(f"The model's local variance is in {scale.crs}, so it is left out. Fit it again here.")
        return replace(process, scale=None)
    return process


def _check_bounds(options: KrigeOptions, samples: Samples) -> None:
    low, high = samples.values.min(), samples.values.max()
    if options.floor is not None and low < options.floor:
        warn(f"{samples.name} falls to {low:g}, which is below --floor {options.floor:g}.")
    if options.ceiling is not None and high > options.ceiling:
        warn(f"{samples.name} rises to {high:g}, which is above --ceiling {options.ceiling:g}.")


def _count(samples: Samples, totals: Totals | None) -> int:
    """The samples of all variables."""
    return totals.samples + totals.secondaries if totals else total_count(samples)


def _wide(search: Search) -> Search:
    return replace(search, neighbors=WIDE_NEIGHBORS, sectors=KRIGING_SECTORS)


def _takes_all(search: Search, samples: int) -> bool:
    return search.radius == np.inf and search.sectors == 1 and (search.neighbors or 0) >= samples
