"""Empirical variograms, and the fitting of a model."""

from typing import Literal, cast

from spark_geostat.api.keywords import NO_TRANSFORM, with_options
from spark_geostat.data.given import EngineLike, Names, Numbers, SamplesLike
from spark_geostat.options.base import TransformChoice, TransformName, TrendName
from spark_geostat.options.continuous import (
    FitOptions,
    VariogramMapOptions,
    VariogramOptions,
)
from spark_geostat.process import Model
from spark_geostat.results.result import FieldResult
from spark_geostat.results.variograms import Variogram
from spark_geostat.run.runner import run


@with_options(VariogramOptions)
def variogram(
    samples: SamplesLike,
    *,
    transform: TransformName = "none",
    max_lag: float | None = None,
    bins: int = 15,
    azimuth: Numbers | None = None,
    dip: Numbers | None = None,
    downhole: bool = False,
    tolerance: float = 22.5,
    estimator: Literal["matheron", "cressie-hawkins", "cressie"] = "matheron",
    max_time_lag: float | None = None,
    time_bins: int | None = None,
    exact: bool = False,
    seed: int = 0,
    by: str | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Variogram:
    """The binned semivariogram; with secondaries, all direct and cross variograms.

    Args:
        samples: The measurements, in memory or partitioned.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0], [20, 0]], [1, 3, 7])
    >>> found = sg.variogram(samples, max_lag=20, bins=2)
    >>> found.lag.tolist(), found.gamma.tolist()
    ([10.0, 20.0], [5.0, 18.0])
    """
    return run("variogram", samples, None, VariogramOptions.among(locals()))


@with_options(VariogramMapOptions)
def variogram_map(
    samples: SamplesLike,
    *,
    transform: TransformName = "none",
    max_lag: float | None = None,
    bins: int = 15,
    exact: bool = False,
    seed: int = 0,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> FieldResult:
    """Semivariance by horizontal lag vector, as result["gamma"].

    Args:
        samples: The measurements, in memory or partitioned.

    >>> import spark_geostat as sg
    >>> samples = sg.Samples([[0, 0], [10, 0], [20, 0]], [1, 3, 7])
    >>> sg.variogram_map(samples, max_lag=20, bins=2)["gamma"][2].tolist()
    [18.0, 5.0, nan, 5.0, 18.0]
    """
    return run("variogram-map", samples, None, VariogramMapOptions.among(locals()))


@with_options(FitOptions)
def fit(
    samples: SamplesLike,
    *,
    family: str | None = None,
    method: Literal["auto", "least-squares", "likelihood"] = "auto",
    transform: TransformChoice = NO_TRANSFORM,
    trend: TrendName | None = None,
    drift: Names = (),
    error: float | str | None = None,
    decluster: float | Literal["auto", "none"] | None = None,
    max_lag: float | None = None,
    bins: int | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    by: str | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Model:
    """Fit a variogram model. It remembers the transform, trend, drift and error that it is for.

    Args:
        samples: The measurements, in memory or partitioned.
        drift: The names of external drifts, which are columns of the samples.
        by: A column of the samples. The result is then a dict with a model for each label.

    >>> import numpy as np
    >>> import spark_geostat as sg
    >>> xy = np.random.default_rng(0).uniform(0, 100, (80, 2))
    >>> model = sg.fit(sg.Samples(xy, np.sin(xy / 9).sum(axis=1)), family="gaussian")
    >>> [each.family for each in model.structures]
    ['nugget', 'gaussian']
    """
    fitted = run("fit", samples, None, FitOptions.among(locals()))
    return cast(
        Model, {label: each.model for label, each in fitted.items()} if by else fitted.model
    )
