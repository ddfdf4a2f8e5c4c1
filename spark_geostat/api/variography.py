"""Empirical variograms and model fitting."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from spark_geostat.api.inputs import engine_for, given_model, measurements, surveyed
from spark_geostat.api.results import FieldResult, Result, TableResult, noted
from spark_geostat.api.run import Run, counts_of
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.machine import cores
from spark_geostat.errors import InputError
from spark_geostat.io import formats
from spark_geostat.io.write_tables import arrow_table
from spark_geostat.kriging.system import logarithms
from spark_geostat.models.model import Model, search_ellipsoid
from spark_geostat.options.continuous import (
    FitOptions,
    PairOptions,
    VariogramMapOptions,
    VariogramOptions,
)
from spark_geostat.plots.page import Section
from spark_geostat.reporting import notice
from spark_geostat.simulation.scores import NormalScores
from spark_geostat.spatial.drift import Drift
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.samples import Samples, canonical, space_of, with_values
from spark_geostat.spatial.space import Space
from spark_geostat.variography import empirical
from spark_geostat.variography.fitting import Fitting, detrended, fit_model, fitting_variogram
from spark_geostat.variography.pairs import PAIR_BUDGET, InMemory, PairSource


class Variogram(TableResult):
    """`lag` (the mean pair distance), `gamma` and `pairs`, for the bins that hold pairs."""

    def __init__(
        self, binned: empirical.Binned, name: str, space: Space, direction: Any, run: Run
    ) -> None:
        super().__init__(run)
        self.lag, self.gamma, self.pairs = binned.lag, binned.gamma, binned.pairs
        self._binned, self._name, self._space, self._direction = binned, name, space, direction

    def plot(self, model: Any = None) -> Any:
        """The bins, and a model beside them if one is given."""
        from spark_geostat.plots.variograms import variogram_figure

        curve = None if model is None else given_model(model)
        return variogram_figure(
            [("Samples", self._binned, self._direction)], curve, self._name, self._space
        )

    def _columns(self) -> Mapping[str, Any]:
        return {"lag": self.lag, "gamma": self.gamma, "pairs": self.pairs}


@contextmanager
def _pairs(samples: Any, options: PairOptions) -> Iterator[tuple[PairSource, Engine, Any]]:
    """Where the pairs are, the engine, and what counts the samples."""
    if isinstance(samples, PartitionedSamples):
        options.refuse(["transform"], "with partitioned samples")
        with surveyed(samples, options) as survey:
            yield survey, survey.engine, survey
    else:
        with engine_for(options, measurements(samples)) as engine:
            modelled = transformed(canonical(samples), options.transform)
            yield InMemory(modelled), engine, modelled


def _run(command: str, options: PairOptions, engine: Engine, counted: Any) -> Run:
    return Run(
        command,
        options.part(),
        engine.name,
        counted if isinstance(counted, Samples) else None,
        None,
        counts_of(counted),
    )


@noted
def variogram(samples: Samples, **options: Any) -> Variogram:
    """The binned semivariogram.

    Options: max_lag, bins, azimuth, dip, tolerance, estimator, exact, seed.
    """
    chosen = VariogramOptions.of(options)
    directed = chosen.azimuth is not None or chosen.dip is not None
    direction = (
        empirical.unit_vector(chosen.azimuth or 0.0, chosen.dip or 0.0) if directed else None
    )
    with _pairs(samples, chosen) as (source, engine, counted):
        if chosen.dip and source.space.dims == 2:
            raise InputError("--dip needs 3D data. Give --z.")
        binned = empirical.binned_variogram(
            source,
            engine,
            max_lag=chosen.max_lag,
            bins=chosen.bins,
            direction=direction,
            tolerance=chosen.tolerance,
            robust=chosen.estimator != "matheron",
            budget=math.inf if chosen.exact else PAIR_BUDGET,
            seed=chosen.seed,
        )
        empirical.require_pairs(len(binned.lag))
        return Variogram(
            binned,
            counted.name,
            source.space,
            direction,
            _run("variogram", chosen, engine, counted),
        )


@noted
def variogram_map(samples: Samples, **options: Any) -> FieldResult:
    """Semivariance by horizontal lag vector, as result["gamma"].

    Options: max_lag, bins, exact, seed.
    """
    chosen = VariogramMapOptions.of(options)
    with _pairs(samples, chosen) as (source, engine, counted):
        budget = math.inf if chosen.exact else PAIR_BUDGET
        field = empirical.variogram_map(
            source, engine, chosen.max_lag, chosen.bins, budget, chosen.seed
        )
        return FieldResult(
            replace(field, name=counted.name), _run("variogram-map", chosen, engine, counted)
        )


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
        fitting = Fitting(
            chosen.family,
            chosen.method,
            chosen.trend,
            chosen.drift,
            chosen.error,
            chosen.max_lag,
            chosen.bins,
        )
        model = replace(fit_model(modelled, fitting, engine), transform=chosen.transform)
        modelled = detrended(modelled, Drift.of(modelled, chosen.trend, chosen.drift))
        return Fitted(
            modelled, Run("fit", chosen.part(), engine.name, samples, model, counts_of(counted))
        )


def pilot_of(survey: Any) -> Samples:
    if len(survey.pilot) < len(survey) / 2:
        notice(f"The model is fitted to a subsample of {len(survey.pilot):,} samples.")
    return survey.pilot


def transformed(samples: Samples, transform: str) -> Samples:
    if transform == "none":
        return samples
    changed = with_values(
        samples, logarithms(samples) if transform == "log" else NormalScores.of(samples).scores
    )
    changed.name = f"{'log' if transform == 'log' else 'normal scores of'} {samples.name}"
    return changed


def local_engine() -> LocalEngine:
    """For the small computations behind pictures and reports."""
    return LocalEngine(cores())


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
