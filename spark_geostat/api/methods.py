"""From the options of an estimator to the method that the engines run."""

from dataclasses import replace

import numpy as np

from spark_geostat.api.defaults import estimation_neighbors, estimation_sectors, search_of
from spark_geostat.api.inputs import check_transform, given_model, transformed
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.kernels.search import Search
from spark_geostat.kriging.local import InverseDistance, Method
from spark_geostat.kriging.regularization import is_too_smooth, regularized
from spark_geostat.kriging.system import THIN_PLATE, Kriging, Trend
from spark_geostat.linalg.choice import Holding, check_fits
from spark_geostat.linalg.folder import TileFolder
from spark_geostat.linalg.saved import check_replaceable, read_manifest
from spark_geostat.models.ellipsoid import Ellipsoid
from spark_geostat.models.model import Model, is_bounded, search_ellipsoid
from spark_geostat.options.common import MatrixOptions
from spark_geostat.options.continuous import (
    EstimatorOptions,
    KrigingOptions,
    SplineOptions,
    is_idw,
    is_kriging,
)
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.variography.fitting import Fitting, estimate_trend, fit_model
from spark_geostat.variography.likelihood import Observations


def holding_of(options: EstimatorOptions) -> Holding:
    return Holding(**options.part(MatrixOptions))


def stated_model(options: EstimatorOptions) -> Model | None:
    """The model that needs no fitting, if there is one.

    Call it early: it finds bad text and files.
    """
    if not is_kriging(options):
        return None
    model = given_model(options.model)
    if model is None and options.inverse:
        saved = read_manifest(TileFolder.at(options.inverse)).model
        if saved == str(THIN_PLATE):
            raise InputError(
                f"The inverse in {options.inverse} was saved for a spline, not for kriging."
            )
        return Model.parse(saved)
    if model:
        check_transform(model, options.transform)
    return model


def method_of(
    options: EstimatorOptions,
    samples: Samples,
    model: Model | None,
    engine: Engine,
    total: int | None = None,
) -> Method:
    """`samples` are in canonical order; they are a pilot if there is a `total` of more."""
    total = total or len(samples)
    neighbors, sectors = estimation_neighbors(options, total), estimation_sectors(options, total)
    search = search_of(options, neighbors, space_of(samples), Ellipsoid(), sectors)
    if options.min_neighbors > total:
        raise InputError(
            f"--min-neighbors exceeds the {total:,} samples, so every target would be missing."
        )
    if is_idw(options):
        return InverseDistance(options.power, search)
    _check_matrix(options, search.is_global, total, engine)
    if is_kriging(options):
        return _kriging(options, samples, model, search, engine, total)
    assert isinstance(options, SplineOptions)
    error = options.smoothing or None
    return Kriging.of(samples, THIN_PLATE, search, trend="linear", error=error, with_variance=False)


def _kriging(
    options: KrigingOptions,
    samples: Samples,
    model: Model | None,
    search: Search,
    engine: Engine,
    total: int,
) -> Kriging:
    if model is None:
        fitting = Fitting(trend=options.trend, drift=options.drift, error=options.error)
        model = fit_model(transformed(samples, options.transform), fitting, engine)
    method = Kriging.of(
        samples,
        model,
        search if options.ellipsoid else replace(search, ellipsoid=search_ellipsoid(model)),
        mean=options.mean,
        trend=options.trend,
        drift=options.drift,
        error=options.error,
        block=getattr(options, "block", None),
        lognormal=options.transform == "log",
        with_variance=getattr(options, "variance", True),
    )
    if search.radius == np.inf and search.sectors == 1 and (search.neighbors or 0) >= total:
        method = replace(method, spread=np.inf)  # this is global kriging, which never falls back
    method = _as_saved(method, options.inverse) if options.inverse else regularized(method, samples)
    if options.trend_scope == "global" and not search.is_global and not method.is_flat:
        method = _with_trend(method, samples, engine)
    return method


def _as_saved(method: Kriging, inverse: str) -> Kriging:
    """A nugget that regularised the model depends on the values, so it comes from the inverse."""
    if not is_too_smooth(method.model):
        return method
    saved = read_manifest(TileFolder.at(inverse)).model
    first, _, rest = saved.partition(" + ")
    was_regularized = first.startswith("nugget") and rest == str(method.model)
    return replace(method, model=Model.parse(saved)) if was_regularized else method


def _check_matrix(options: EstimatorOptions, is_global: bool, size: int, engine: Engine) -> None:
    if not is_global:
        options.refuse(
            MatrixOptions.model_fields,
            "with a local search; it needs --neighbors all and no --radius",
        )
        return
    options.refuse(["ellipsoid"], "when all samples are used")
    if options.engine == "local":
        options.refuse(["tile_size", "checkpoint"], "with --engine local")
    holding = holding_of(options)
    if holding.save_inverse:
        check_replaceable(TileFolder.at(holding.save_inverse))
    check_fits(size, engine, holding)


def _with_trend(method: Kriging, samples: Samples, engine: Engine) -> Kriging:
    if not is_bounded(method.model):
        raise InputError("--trend-scope global needs a model with a sill.")
    data = method.data(samples)
    observed = Observations(
        data.points, np.column_stack([data.drift, data.values]), data.errors, method.space
    )
    return replace(method, trend=Trend(*estimate_trend(observed, method.model, engine)))


def model_of(method: Method) -> Model | None:
    return method.model if isinstance(method, Kriging) and method.model != THIN_PLATE else None
