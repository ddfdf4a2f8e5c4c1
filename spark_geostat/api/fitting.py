"""Fitting a variogram model, and showing it beside the data."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from spark_geostat.api.execution import engine_for, local_engine, pilot_of, surveyed
from spark_geostat.api.inputs import measurements, transformed
from spark_geostat.api.results import Result, noted
from spark_geostat.api.run import Run
from spark_geostat.io import formats
from spark_geostat.io.write_tables import arrow_table
from spark_geostat.models.model import Model, search_ellipsoid
from spark_geostat.options.continuous import FitOptions
from spark_geostat.plots.page import Section
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.samples import Samples, canonical, space_of
from spark_geostat.variography.fitting import Fitting, detrended, fit_model, fitting_variogram


class Fitted(Result):
    """A model with the data behind it, which the `fit` command writes."""

    _formats = (".json", *formats.PICTURES, formats.REPORT)

    def __init__(self, modelled: Samples, run: Run) -> None:
        super().__init__(run)
        self.model, self._modelled = run.model, modelled

    def plot(self) -> Any:
        return fit_figure(self._modelled, self.model)

    def _tables(self) -> Any:
        return [arrow_table({"model": [str(self.model)]})]

    def _write_data(self, path: Path) -> None:
        self.model.save(path)


def fit(samples: Samples, **options: Any) -> Model:
    """Fit a variogram model.

    Options: family, method, transform, trend, drift, error, max_lag, bins.
    """
    return fit_result(samples, **options).model


@noted
def fit_result(samples: Any, **options: Any) -> Fitted:
    chosen = FitOptions.of(options)
    counted = samples
    if isinstance(samples, PartitionedSamples):
        with surveyed(samples, chosen) as counted:
            samples = pilot_of(counted)
    with engine_for(chosen, measurements(samples)) as engine:
        modelled = transformed(canonical(samples), chosen.transform)
        fitting = Fitting(**{each.name: getattr(chosen, each.name) for each in fields(Fitting)})
        model = replace(fit_model(modelled, fitting, engine), transform=chosen.transform)
        run = replace(Run.of("fit", chosen, engine, counted, model), samples=samples)
    return Fitted(detrended(modelled, Drift.of(modelled, chosen.trend, chosen.drift)), run)


def fit_figure(samples: Samples, model: Model) -> Any:
    """The variogram beside the model, along each axis of its anisotropy."""
    from spark_geostat.plots.variograms import variogram_figure

    space, shape = space_of(samples), search_ellipsoid(model)
    axes: dict[str, Any] = {"All directions": None}
    if not shape.isotropic:
        minor, major, vertical = map(tuple, shape.axes.tolist())
        axes = {
            f"Major axis, azimuth {shape.azimuth:.0f}°": major,
            "Minor axis": minor,
            "Vertical axis": vertical,
        }
    curves = [
        (label, fitting_variogram(samples, local_engine(), direction=axis), axis)
        for label, axis in list(axes.items())[: space.dims]
    ]
    return variogram_figure(curves, model, samples.name, space)


def fit_section(samples: Samples, model: Model) -> Section:
    return Section("Variogram and model", [fit_figure(samples, model)])
