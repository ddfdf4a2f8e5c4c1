"""Kriging, inverse distance weighting and thin-plate splines, and their validation."""

from collections.abc import Sequence
from typing import Literal

from spark_geostat.api.keywords import LOCAL_SCOPE, NO_TRANSFORM, with_options
from spark_geostat.data.given import (
    EngineLike,
    Names,
    Neighbors,
    Numbers,
    PathLike,
    SamplesLike,
    TargetsLike,
    TimesLike,
)
from spark_geostat.options.base import TransformChoice, TrendName
from spark_geostat.options.categorical import MarkovMethod
from spark_geostat.options.continuous import (
    IdwMapOptions,
    KrigeOptions,
    SplineOptions,
    ValidateOptions,
)
from spark_geostat.process.given import ChainLike, ModelLike
from spark_geostat.results.estimates import Estimate
from spark_geostat.results.validation import Validation
from spark_geostat.run.runner import run


@with_options(KrigeOptions)
def krige(
    samples: SamplesLike,
    targets: TargetsLike,
    model: ModelLike = "auto",
    *,
    transform: TransformChoice = NO_TRANSFORM,
    mean: Numbers | None = None,
    trend: TrendName | None = None,
    drift: Names = (),
    error: float | str | None = None,
    decluster: float | Literal["auto", "none"] | None = None,
    trend_scope: Literal["local", "global"] = LOCAL_SCOPE,
    merge: Numbers | None = None,
    floor: float | str | None = None,
    ceiling: float | str | None = None,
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
    domain: str | None = None,
    by: str | None = None,
    by_model: Literal["separate", "shared"] = "separate",
    times: TimesLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Estimate:
    """Kriging with its variance: ordinary, simple with `mean`, universal with `trend` or `drift`.

    Samples with secondaries are cokriged. A secondary that is one of the targets' `columns` too, or
    that came from a raster, is also used at each target: collocated cokriging.

    Samples with times give a result at each of the `times`, whose arrays have these as their first
    axis. Targets in a frame with the samples' column of times are each estimated at their own.

    If the samples are partitioned or the targets are a Spark frame, the result stays in Spark:
    use its `to_spark` or `write`.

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
    return run("krige", samples, targets, KrigeOptions.among(locals()))


@with_options(IdwMapOptions)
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
    by: str | None = None,
    times: TimesLike | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Estimate:
    """Inverse distance weighting. With times, each is weighted from its own samples.

    Args:
        samples: The measurements, in memory or partitioned.
        targets: A Grid, an (n, d) array, or a pandas or Spark frame.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0]], [1, 3])
    >>> sg.idw(samples, [[2.5, 0]]).estimate.round(3).tolist()
    [1.2]
    """
    return run("idw", samples, targets, IdwMapOptions.among(locals()))


@with_options(SplineOptions)
def spline(
    samples: SamplesLike,
    targets: TargetsLike,
    *,
    smoothing: float = 0.0,
    floor: float | str | None = None,
    ceiling: float | str | None = None,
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
    by: str | None = None,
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
    return run("spline", samples, targets, SplineOptions.among(locals()))


@with_options(ValidateOptions)
def validate(
    samples: SamplesLike,
    model: ModelLike | ChainLike = "auto",
    *,
    method: Literal["kriging", "simulation", "idw", "spline"] | MarkovMethod = "kriging",
    realizations: int = 100,
    folds: int | None = None,
    fold_size: float | None = None,
    fold_column: str | None = None,
    hold_out_from: object = None,
    seed: int = 0,
    refit: bool = False,
    hold_out: Literal["primary", "sites"] = "primary",
    transform: TransformChoice = NO_TRANSFORM,
    mean: Numbers | None = None,
    trend: TrendName | None = None,
    drift: Names = (),
    error: float | str | None = None,
    decluster: float | Literal["auto", "none"] | None = None,
    trend_scope: Literal["local", "global"] = LOCAL_SCOPE,
    merge: Numbers | None = None,
    floor: float | str | None = None,
    ceiling: float | str | None = None,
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
    domain: str | None = None,
    by: str | None = None,
    by_model: Literal["separate", "shared"] = "separate",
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
    return run("validate", samples, None, ValidateOptions.among(locals()))
