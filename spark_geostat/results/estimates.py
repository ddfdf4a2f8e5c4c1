"""Estimates of measured values at targets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data import Field, space_of
from spark_geostat.data.points import as_points
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.data.tiles import HEIGHT
from spark_geostat.engines.choice import local_engine
from spark_geostat.engines.machine import serial_blas
from spark_geostat.io.grids.regions import regions_of
from spark_geostat.methods.kriging.estimator import Estimator
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.totals.in_time import krige_totals_in_time
from spark_geostat.methods.totals.kriged import KrigedTotals, krige_totals
from spark_geostat.methods.totals.regions import Regions
from spark_geostat.options.routes import Route, require
from spark_geostat.results.plots.page import Section
from spark_geostat.results.provenance import Provenance, shown_model
from spark_geostat.results.result import FieldResult
from spark_geostat.results.totals import (
    Totals,
    TotalsRequest,
    check_linear,
    kriged_totals,
    times_of_totals,
)
from spark_geostat.results.validation import diagnostic_sections


class Estimate(FieldResult):
    """Estimates at targets, NaN where there is none.

    `model` is the variogram model that was used.
    """

    def __init__(
        self, field: Field | DistributedField, provenance: Provenance, estimator: Estimator
    ) -> None:
        super().__init__(field, provenance)
        self.model, self._estimator = shown_model(estimator.process), estimator

    @property
    def estimate(self) -> Array:
        return self["estimate"]

    @property
    def variance(self) -> Array | None:
        """The kriging variance; None for the other estimators, or if it was not asked for."""
        return self["variance"] if "variance" in self._source.layers else None

    def totals(
        self,
        regions: Any = None,
        *,
        cutoffs: Sequence[float] = (),
        quantiles: Sequence[float] = (),
        density: float | None = None,
    ) -> Totals:
        """Each region's size, mean and total, with their exact standard deviations.

        They are kriged from all samples, whatever search the map had. With times, each region has a
        row per time, whose total is the map's sum.

        Args:
            regions: A file of polygons or a raster of labels; a GeoDataFrame; an array of labels in
                the targets' shape; or a mapping from names to shapely polygons, or to arrays that
                are true or have shares. Default: one region of all targets.
            cutoffs: Refused here. An ensemble's `totals` takes them.
            quantiles: Add columns such as total_q0.9.
            density: Multiply sizes and totals by this, to turn volumes into tonnes.

        >>> import spark_geostat as sg
        >>> samples = sg.Samples([[0, 0], [10, 10]], [1, 3])
        >>> grid = sg.Grid.from_bounds((0, 0, 10, 10), cell=1)
        >>> sg.krige(samples, grid, "exponential(1, 30)").totals()["total"].round(6).tolist()
        [200.0]
        """
        request, estimator, field = TotalsRequest.among(locals()), self._estimator, self._source
        if not (isinstance(estimator, Kriging) and shown_model(estimator.process)):
            raise InputError(
                "Totals need a variogram for their uncertainty. Use krige or simulate."
            )
        if self._provenance.is_partitioned:
            require(Route.PARTITIONED, "krige", "--totals")
        if not isinstance(field, Field):
            require(
                Route.SPARK_TARGETS if not field.targets.grid else Route.PARTITIONED,
                "krige",
                "--totals",
            )
        own = regions_of(regions, self._field.targets, self._field.space, estimator.layers.block)
        kriged = self._krige_totals(own, request.cutoffs)
        return kriged_totals(
            own.labels, kriged, request, self._provenance, times_of_totals(self._field)
        )

    def _krige_totals(self, own: Regions, cutoffs: Sequence[float]) -> KrigedTotals:
        estimator = self._estimator
        assert isinstance(estimator, Kriging)
        process, layers, samples = estimator.process, estimator.layers, self._provenance.samples
        check_linear(vars(layers) | {"transform": process.transform.name, "cutoffs": cutoffs})
        if any(each.collocated for each in process.secondaries):
            raise InputError(
                "With a secondary that is known at the targets, kriging has no exact variance of a "
                "total. Use simulate with --totals."
            )
        assert samples and estimator.search
        if not (estimator.search.is_global or self._clock):
            notice(
                "The totals are kriged from all samples, so they may differ from the map's sums."
            )
        times, estimate = times_of_totals(self._field), self.estimate.reshape(-1, own.targets.size)
        if (missing := reduce(np.logical_and, map(np.isnan, estimate))).any():
            own = replace(own, targets=own.targets.where(~missing.reshape(own.targets.shape)))
        with serial_blas():
            threads, samples = (
                local_engine(self._provenance.options.get("workers")),
                sort_by_location(samples),
            )
            if times:
                return krige_totals_in_time(process, samples, own, times.values, estimate, threads)
            own = (
                own.at_points(as_points(own.targets), space_of(samples))
                if HEIGHT in own.targets.columns
                else own
            )
            return krige_totals(process, samples, own, threads)

    def _report(self) -> list[Section]:
        assert self._provenance.samples
        checks = diagnostic_sections(self._estimator, sort_by_location(self._provenance.samples))
        return [*checks, *self._swath_sections("estimate"), *super()._report()]
