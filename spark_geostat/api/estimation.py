"""Kriging, inverse distance weighting and thin-plate splines."""

from typing import Any

from spark_geostat.api.distributed import estimate_distributed, stays_on_spark
from spark_geostat.api.execution import engine_for
from spark_geostat.api.inputs import aligned, measurements
from spark_geostat.api.methods import holding_of, method_of, model_of, stated_model
from spark_geostat.api.results import FieldResult, noted
from spark_geostat.api.run import Run
from spark_geostat.api.validation import method_sections
from spark_geostat.arrays import Array
from spark_geostat.kriging.local import MISSING, Method
from spark_geostat.kriging.predict import predict, warn_of
from spark_geostat.options.continuous import (
    EstimatorOptions,
    IdwOptions,
    KrigeOptions,
    SplineOptions,
)
from spark_geostat.plots.page import Section
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.samples import Samples, canonical, space_of


class Estimate(FieldResult):
    """Estimates at targets, NaN where there is none.

    `model` is the variogram model that was used.
    """

    def __init__(self, field: Field, run: Run, method: Method) -> None:
        super().__init__(field, run)
        self.model, self._method = run.model, method

    @property
    def estimate(self) -> Array:
        return self["estimate"]

    @property
    def variance(self) -> Array | None:
        """The kriging variance; None for the other estimators, or if it was not asked for."""
        return self["variance"] if "variance" in self._field.layers else None

    def _report(self) -> list[Section]:
        assert self._run.samples
        return [*method_sections(self._method, canonical(self._run.samples)), *super()._report()]


@noted
def krige(samples: Samples, targets: Any, model: Any = "auto", **options: Any) -> Estimate:
    """Kriging with its variance: ordinary, or simple with `mean`, or universal with `trend` or
    `drift`.

    `targets` is a Grid, an (n, d) array, or a pandas or Spark frame. `model` is "auto", a Model,
    its text or file, or a fitted scikit-gstat Variogram. The options are those of the command.
    """
    return _estimate("krige", samples, targets, KrigeOptions.of({"model": model, **options}))


@noted
def idw(samples: Samples, targets: Any, **options: Any) -> Estimate:
    """Inverse distance weighting. Options: power, and those of the search."""
    return _estimate("idw", samples, targets, IdwOptions.of(options))


@noted
def spline(samples: Samples, targets: Any, **options: Any) -> Estimate:
    """The thin-plate spline r² ln r with a linear trend.

    Options: smoothing, and those of the search.
    """
    return _estimate("spline", samples, targets, SplineOptions.of(options))


def _estimate(command: str, samples: Any, given: Any, options: EstimatorOptions) -> Any:
    model = stated_model(options)
    if stays_on_spark(samples, given):
        return estimate_distributed(command, samples, given, model, options)
    measurements(samples, fewest=2 if getattr(options, "mean", None) is None else 1)
    samples, targets = aligned(samples, given, getattr(options, "drift", ()))
    with engine_for(options, samples, targets) as engine:
        ordered = canonical(samples)
        method = method_of(options, ordered, model, engine)
        values, events = predict(method, ordered, targets, engine, holding_of(options))
        counts = {MISSING: events[MISSING]}
        run = Run.of(command, options, engine, samples, model_of(method), targets, counts=counts)
    warn_of(events)
    layers = dict(zip(method.layers, values, strict=True))
    field = Field(targets, space_of(samples), layers, samples.name, samples=samples)
    return Estimate(field, run, method)
