"""Kriging, inverse distance weighting and thin-plate splines, and their validation."""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np

from spark_geostat.api.keywords import with_options
from spark_geostat.api.lithology import run_validate_markov
from spark_geostat.data.field import Field
from spark_geostat.data.subsets import canonical, canonical_rows
from spark_geostat.errors import InputError
from spark_geostat.fitting.transforms import observed
from spark_geostat.methods.kriging.estimator import warn_of
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.validation import cross_validation
from spark_geostat.methods.validation.scores import checked_layers, judged
from spark_geostat.options.categorical import MarkovMethod
from spark_geostat.options.continuous import (
    EstimatorOptions,
    IdwOptions,
    KrigeOptions,
    SplineOptions,
    ValidateOptions,
    validated,
)
from spark_geostat.results.distributed import DistributedEstimate
from spark_geostat.results.estimates import Estimate
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import noted
from spark_geostat.results.validation import Validation, model_of
from spark_geostat.run.engines import engine_for
from spark_geostat.run.given import (
    ChainLike,
    EngineLike,
    ModelLike,
    Names,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
)
from spark_geostat.run.inputs import in_memory, measurements
from spark_geostat.run.processes import is_for_categories
from spark_geostat.run.runner import ONLY_KRIGING, estimator_of, run

_COMMANDS = {KrigeOptions: "krige", IdwOptions: "idw", SplineOptions: "spline"}


@with_options(KrigeOptions)
def krige(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ModelLike = "auto",
    *,
    transform: Literal["none", "log", "normal-score"] = "none",
    mean: Numbers | None = None,
    trend: Literal["none", "linear", "quadratic"] | None = None,
    drift: Names = (),
    error: float | str | None = None,
    trend_scope: Literal["local", "global"] = "local",
    floor: float | None = None,
    ceiling: float | None = None,
    block: Numbers | None = None,
    variance: bool = True,
    quantiles: Numbers = (),
    thresholds: Numbers = (),
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    solver: Literal["auto", "direct", "iterative"] = "auto",
    tile_size: int | None = None,
    checkpoint: PathLike | None = None,
    save_inverse: PathLike | None = None,
    inverse: PathLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Estimate:
    """Kriging with its variance: ordinary, simple with `mean`, universal with `trend` or `drift`.

    Samples with secondaries are cokriged. A secondary that is one of the targets' `columns` too, or
    that came from a raster, is also used at each target: collocated cokriging.

    If the samples are partitioned or the targets are a Spark frame, the result stays in Spark, and
    has no arrays: use its `to_spark` or `write`.

    Args:
        samples: The measurements, in memory or partitioned.
        targets: A Grid, an (n, d) array, or a pandas or Spark frame.
        model: "auto", a Model, its text or file, or a fitted scikit-gstat Variogram.
        drift: The names of external drifts, which are columns of the samples and the targets.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
    >>> result = sg.krige(samples, [[5, 0]], "exponential(1, 30)")
    >>> result.estimate.round(3).tolist(), result.variance.round(3).tolist()
    ([2.0], [0.471])
    """
    return cast(Estimate, run_estimator(samples, targets, KrigeOptions.among(locals())))


@with_options(IdwOptions)
def idw(
    samples: SamplesLike,
    targets: TargetsLike,
    *,
    power: float = 2.0,
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Estimate:
    """Inverse distance weighting.

    Args:
        samples: The measurements, in memory or partitioned.
        targets: A Grid, an (n, d) array, or a pandas or Spark frame.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
    >>> sg.idw(samples, [[2.5, 0]]).estimate.round(3).tolist()
    [1.2]
    """
    return cast(Estimate, run_estimator(samples, targets, IdwOptions.among(locals())))


@with_options(SplineOptions)
def spline(
    samples: SamplesLike,
    targets: TargetsLike,
    *,
    smoothing: float = 0.0,
    floor: float | None = None,
    ceiling: float | None = None,
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    solver: Literal["auto", "direct", "iterative"] = "auto",
    tile_size: int | None = None,
    checkpoint: PathLike | None = None,
    save_inverse: PathLike | None = None,
    inverse: PathLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Estimate:
    """The thin-plate spline r² ln r with a linear trend.

    Args:
        samples: The measurements, in memory or partitioned.
        targets: A Grid, an (n, d) array, or a pandas or Spark frame.

    >>> import spark_geostat as sg
    >>> plane = sg.Samples([[0, 0], [10, 0], [0, 10], [10, 10]], [0, 1, 2, 3])
    >>> sg.spline(plane, [[5, 5]]).estimate.round(3).tolist()
    [1.5]
    """
    return cast(Estimate, run_estimator(samples, targets, SplineOptions.among(locals())))


@with_options(ValidateOptions)
def validate(
    samples: SamplesLike,
    model: ModelLike | ChainLike = "auto",
    *,
    method: Literal["kriging", "idw", "spline"] | MarkovMethod = "kriging",
    folds: int | None = None,
    fold_size: float | None = None,
    seed: int = 0,
    refit: bool = False,
    hold_out: Literal["primary", "sites"] = "primary",
    transform: Literal["none", "log", "normal-score"] = "none",
    mean: Numbers | None = None,
    trend: Literal["none", "linear", "quadratic"] | None = None,
    drift: Names = (),
    error: float | str | None = None,
    trend_scope: Literal["local", "global"] = "local",
    floor: float | None = None,
    ceiling: float | None = None,
    power: float = 2.0,
    smoothing: float = 0.0,
    ratio: Numbers | None = None,
    horizontal_lengths: Sequence[float] | None = None,
    proportions: Literal["auto", "constant"] = "auto",
    neighbors: Neighbors = None,
    radius: float | None = None,
    sectors: int | None = None,
    ellipsoid: str | None = None,
    min_neighbors: int = 1,
    solver: Literal["auto", "direct", "iterative"] = "auto",
    tile_size: int | None = None,
    checkpoint: PathLike | None = None,
    save_inverse: PathLike | None = None,
    inverse: PathLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Validation:
    """Predict each sample from the others, with one variogram for all folds unless `refit`.

    Categories are predicted hole by hole, with the automatic model fitted anew for each. Their
    result has the `scores` accuracy and brier, and a reliability plot.

    Args:
        samples: The measurements, or the categories.
        model: "auto", a Model or MarkovModel, its text or file, or a scikit-gstat Variogram.
        drift: The names of external drifts, which are columns of the samples.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0], [20, 0]], [1, 2, 3])
    >>> sg.validate(samples, "linear(1)").estimate.round(3).tolist()
    [2.0, 2.0, 2.0]
    """
    return run_validate(samples, ValidateOptions.among(locals()))


@noted
def run_estimator(
    samples: SamplesLike, targets: TargetsLike, options: EstimatorOptions
) -> Estimate | DistributedEstimate:
    estimator, used, field, engine, counts, facts = run(
        estimator_of(options), samples, targets, options
    )
    command, model = _COMMANDS[type(options)], model_of(estimator.process)
    local = field.targets if isinstance(field, Field) else None
    provenance = Provenance.of(
        command, options, engine, used, model, local, counts=counts, facts=facts
    )
    if isinstance(field, Field):
        return Estimate(field, provenance, estimator)
    return DistributedEstimate(field, provenance)


@noted
def run_validate(given: SamplesLike, options: ValidateOptions) -> Validation:
    if is_for_categories(options) or in_memory(given).categories:
        return cast(Validation, run_validate_markov(given, options))
    own = validated(options)
    stated = estimator_of(checked_layers(own) if isinstance(own, KrigeOptions) else own)
    samples = observed(measurements(given), stated.process)
    ordered, folds = canonical(samples), None
    if not samples.secondaries:
        options.refuse(["hold_out"], "without --secondary")
    elif not isinstance(own, KrigeOptions):
        raise InputError(ONLY_KRIGING)
    whole = options.hold_out == "sites"
    if options.folds or options.fold_size or options.refit:
        count = options.folds or (5 if options.fold_size else 10)
        folds = cross_validation.assign_folds(ordered, count, options.fold_size, options.seed)
    elif whole:
        folds = cross_validation.one_by_one(ordered)
    if whole and folds is not None:
        ordered = cross_validation.with_site_folds(ordered, folds, options.fold_size)
    demand = Demand(len(samples), leaving_out=folds is None)
    with engine_for(options, samples) as engine:
        estimator = stated.settled(ordered, engine, demand)
        found, events = (
            cross_validation.leave_one_out(estimator, ordered, engine)
            if folds is None
            else cross_validation.by_folds(
                stated if options.refit else estimator, ordered, folds, engine
            )
        )
        warn_of(events)
        process, counts = estimator.process, {MISSING: events[MISSING]}
        provenance = Provenance.of(
            "validate", options, engine.name, samples, model_of(process), counts=counts
        )
    layers = np.empty_like(found)
    layers[:, canonical_rows(samples)] = found
    return Validation(*judged(process, samples, layers), provenance, process)
