"""The kriging estimator: it completes a process, and picks the solver that its search calls for.

The thin-plate spline is kriging too, of one fixed process.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from spark_geostat.base import InputError, counted, notice, recording, warn
from spark_geostat.data import Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.subsets import total_count
from spark_geostat.engines import SERIAL, Engine, driver_engine
from spark_geostat.engines.local import quiet_driver_engine
from spark_geostat.fitting.declustering import choose_declustering
from spark_geostat.fitting.transforms import in_model_space
from spark_geostat.fitting.variables import match_to_samples
from spark_geostat.methods.kriging.automatic.completion import fit_missing_variogram
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.methods.kriging.direct import DirectKriging
from spark_geostat.methods.kriging.estimator import Fitted, Totals
from spark_geostat.methods.kriging.inequalities import with_stand_ins
from spark_geostat.methods.kriging.iterative.solver import IterativeKriging
from spark_geostat.methods.kriging.local import LocalKriging
from spark_geostat.methods.kriging.merging import merge_in_cells, merged_count
from spark_geostat.methods.kriging.regularization import is_too_smooth, regularize
from spark_geostat.methods.kriging.solvers import Demand, Problem, Solver, choose_solver
from spark_geostat.methods.kriging.system import THIN_PLATE, KrigingSystem, drift_of
from spark_geostat.methods.kriging.time.choice import choose_in_time
from spark_geostat.methods.kriging.time.solver import NetworkKriging
from spark_geostat.methods.searching import KRIGING_SECTORS, WIDE_NEIGHBORS, estimation_search
from spark_geostat.numerics.linalg.blockmatrix import LARGEST_TILE
from spark_geostat.numerics.linalg.choice import check_storage, lack_of_room
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.search import Search
from spark_geostat.options.base import flag
from spark_geostat.options.requests import LayerRequest, SearchRequest, SolverRequest
from spark_geostat.options.routes import GLOBAL_TREND, NO_NUGGET, Route, require
from spark_geostat.process import Process
from spark_geostat.process.variogram import search_ellipsoid


@dataclass(frozen=True)
class Kriging:
    """The `Estimator` of kriging.

    layers, request, solving: what was asked of the result, the search and the solver.
    trend_scope: "local" or "global" if that was stated. Otherwise the process decides.
    search, solver: what `resolve` chose; `search` is None before that.
    """

    process: Process
    layers: LayerRequest = field(default_factory=LayerRequest)
    request: SearchRequest = field(default_factory=SearchRequest)
    solving: SolverRequest = field(default_factory=SolverRequest)
    trend_scope: str | None = None
    search: Search | None = None
    solver: Solver = "direct"

    @property
    def pools_values(self) -> bool:
        is_local = not (self.search and self.search.is_global)
        pooled = bool(self.process.steps or self.process.merge) or self.solver == "network"
        return pooled or (is_local and self._trend_once) or self.process.transform.is_standardized

    @property
    def _trend_once(self) -> bool:
        return self.trend_scope == "global" if self.trend_scope else self.process.trend_once

    def resolve(
        self, samples: Samples, engine: Engine, demand: Demand, totals: Totals | None = None
    ) -> "Kriging":
        if self.search:
            return self
        count, space, solver = _sample_count(samples, totals), space_of(samples), self.solver
        lowest = totals.lowest_secondaries if totals else ()
        process = match_to_samples(self.process, samples, demand.columns, lowest)
        if process.merge and process.secondaries:
            raise InputError("--merge has no use with --secondary, as it merges one variable.")
        if process.merge and not totals:
            cells = merged_count(samples, space, process.merge)
            notice(f"{count:,} samples are merged into {counted(cells, 'cell')}.")
            count = cells
        if samples._steps:
            return self._resolve_in_time(process, samples, engine, demand)
        search = estimation_search(self.request, count, space, self.solving)
        if search.is_global:
            solver = self._choose_solver(count, space.dims, demand, engine)
        elif stated := self.solving.stated:
            reason = "it needs --neighbors all and no --radius"
            raise InputError(f"{flag(stated[0])} has no use with a local search; {reason}.")
        _warn_of_bounds(self.layers, samples)
        if totals:
            self._check_partitioned(search, count)
        if process.variogram is None:
            process = fit_missing_variogram(process, samples, engine, totals=totals)
        process = choose_declustering(process, samples)
        if search.is_global and self.layers.block:  # whose cost depends on the model
            with recording(silent=True):
                points = len(Block.of(self.layers.block, process.model, space).offsets)
            solver = self._choose_solver(count, space.dims, demand, engine, points)
        if not self.request.ellipsoid:
            search = replace(search, ellipsoid=search_ellipsoid(process.model))
        _check_drift(process, in_model_space(process, samples))
        if is_too_smooth(process.model):
            system = KrigingSystem.of(process, samples, self.layers)
            model = regularize(system, samples, search, self.solving.inverse)
            process = replace(process, variogram=model)
        if solver == "wide":
            notice(
                f"Leaving one out exactly needs the direct solver, so {WIDE_NEIGHBORS} neighbours "
                f"in {KRIGING_SECTORS} sectors stand in for all {count:,} samples."
            )
            search = _widen(search)
        if process.trend_once and not (self.trend_scope or search.is_global):
            notice(
                "The trend is estimated once; --trend-scope local does so in each neighbourhood."
            )
        return replace(self, process=process, search=search, solver=solver)

    def _resolve_in_time(
        self, process: Process, samples: Samples, engine: Engine, demand: Demand
    ) -> "Kriging":
        _warn_of_bounds(self.layers, samples)
        if process.variogram is None:
            process = fit_missing_variogram(process, samples, engine)
        process = choose_declustering(process, samples)
        placed = in_model_space(process, samples)
        _check_drift(process, placed)
        search, solver = choose_in_time(process, placed, self.request, self.solving, demand)
        if (
            search.is_global
            and solver == "direct"
            and (lack := lack_of_room(len(samples), engine, self.solving))
        ):
            raise InputError(lack)
        return replace(self, process=process, search=search, solver=solver)

    def fit(self, samples: Samples, engine: Engine, totals: Totals | None = None) -> Fitted:
        if not self.search:
            resolved = self.resolve(samples, engine, Demand(len(samples)), totals)
            return resolved.fit(samples, engine, totals)
        system, samples = self.state_system(samples, engine, totals)
        return self._solve(system, merge_in_cells(system, samples), engine, totals)

    def state_system(
        self, samples: Samples, engine: Engine, totals: Totals | None = None
    ) -> tuple[KrigingSystem, Samples]:
        """The system of a resolved estimator, and the samples with stand-ins for their limits."""
        threads = quiet_driver_engine(engine)
        samples = with_stand_ins(self.process, samples, threads)
        return KrigingSystem.of(self.process, samples, self.layers, totals, threads), samples

    def fit_part(self, system: KrigingSystem, samples: Samples) -> Fitted:
        """Solve the system of partitioned samples for those of one part, on one thread."""
        demand, request = Demand(total_count(samples), on_executors=True), self.request
        if system.timed:
            search, solver = choose_in_time(self.process, samples, request, self.solving, demand)
        else:
            search, dims = self.search or Search(), system.space.dims
            solver = self._choose_solver(total_count(samples), dims, demand, SERIAL)
        return replace(self, search=search, solver=solver)._solve(system, samples, SERIAL, None)

    def _solve(
        self, system: KrigingSystem, samples: Samples, engine: Engine, totals: Totals | None
    ) -> Fitted:
        assert self.search
        search = self.search
        if search.is_global:
            system.drift.check(samples)
            asked = not self.request.is_open or bool(self.solving.stated)
            try:
                if self.solver == "network" and not system.is_flat:
                    return NetworkKriging(system, samples, search, driver_engine(engine))
                if self.solver == "network":  # any neighbour has the one value
                    return LocalKriging(system, samples, _widen(search))
                if self.solver == "iterative":
                    return IterativeKriging(system, samples, driver_engine(engine), asked)
                here = self.solver == "driver" and (
                    system.timed or total_count(samples) > LARGEST_TILE
                )
                holder = driver_engine(engine) if here else engine
                return DirectKriging(system, samples, holder, self.solving)
            except UnsolvedError as error:
                if asked:
                    raise
                warn(
                    f"{error.symptom} So each target takes {WIDE_NEIGHBORS} neighbours, and the "
                    "map may have seams. A nugget, or --smoothing for the spline, avoids that."
                )
                search = _widen(search)
        if _takes_all(search, _sample_count(samples, totals)):
            system = replace(system, limits=(-np.inf, np.inf))  # as global kriging has none
        once = self._trend_once or (self.layers.for_simulation and system.drift.size > 0)
        if once and not system.is_flat:
            system.drift.check(samples)
            system = system.with_global_trend(samples, engine)
        return LocalKriging(system, samples, search)

    def _choose_solver(
        self, count: int, dims: int, demand: Demand, engine: Engine, block_points: int = 0
    ) -> Solver:
        """Choose the solver. Refuse, before any work, a matrix that could not be held or saved."""
        holder = driver_engine(engine) if demand.on_executors else engine
        if self.request.ellipsoid:
            raise InputError("--ellipsoid has no use when all samples are used. Leave it out.")
        check_storage(count, holder, self.solving)
        shortage = cache(lambda: lack_of_room(count, holder, self.solving))
        transformed = not (self.process.transform.is_identity or self.layers.for_simulation)
        problem = Problem(count, dims, demand, self.solving, self.layers, transformed, block_points)
        solver = choose_solver(problem, self.request, lambda: not shortage())
        if solver == "direct" and (lack := shortage()):
            raise InputError(lack)
        return solver

    def _check_partitioned(self, search: Search, count: int) -> None:
        if self.process.variogram and is_too_smooth(self.process.variogram):
            require(Route.PARTITIONED, NO_NUGGET)
        if self.trend_scope == "global" and not (search.is_global or _takes_all(search, count)):
            require(Route.PARTITIONED, GLOBAL_TREND)


def _check_drift(process: Process, samples: Samples) -> None:
    """Refuse a trend or drift that the samples do not determine, and warn of a weak one."""
    drift = drift_of(process, samples)
    drift.check(samples)
    for other in samples.secondaries if process.trend else ():
        try:
            Drift.of(other, process.trend).check(other)
        except InputError as error:
            raise InputError(f"Of {other.name}: {error}") from None
    if drift.weak and not (space_of(samples).geographic and process.model == THIN_PLATE):
        warn(
            "The samples lie nearly on one line, curve or plane, so the trend is not extrapolated "
            "across it."
        )


def _warn_of_bounds(layers: LayerRequest, samples: Samples) -> None:
    low, high = samples.values.min(), samples.values.max()
    if isinstance(layers.floor, float) and low < layers.floor:
        warn(f"{samples.name} falls to {low:g}, which is below --floor {layers.floor:g}.")
    if isinstance(layers.ceiling, float) and high > layers.ceiling:
        warn(f"{samples.name} rises to {high:g}, which is above --ceiling {layers.ceiling:g}.")


def _sample_count(samples: Samples, totals: Totals | None) -> int:
    """The number of samples of all variables together."""
    return totals.samples + totals.secondaries if totals else total_count(samples)


def _widen(search: Search) -> Search:
    return replace(
        search, neighbors=WIDE_NEIGHBORS, sectors=1 if search.speeds else KRIGING_SECTORS
    )


def _takes_all(search: Search, samples: int) -> bool:
    """Whether every neighbourhood of the search holds all the samples."""
    return search.radius == np.inf and search.sectors == 1 and (search.neighbors or 0) >= samples
