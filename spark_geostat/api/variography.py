"""Empirical variograms, and the fitting of a model."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Literal

from spark_geostat.api.keywords import with_options
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import canonical
from spark_geostat.engines.engine import Engine
from spark_geostat.errors import InputError
from spark_geostat.fitting import empirical
from spark_geostat.fitting.cross import all_variograms
from spark_geostat.fitting.pairs import PAIR_BUDGET, InMemory, PairSource, default_max_lag
from spark_geostat.fitting.transforms import all_transformed, labels_of, observed
from spark_geostat.fitting.variables import for_samples
from spark_geostat.methods.kriging.automatic.completion import completed
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.variograms import survey_variograms
from spark_geostat.options.continuous import (
    FitOptions,
    PairOptions,
    VariogramMapOptions,
    VariogramOptions,
)
from spark_geostat.process.model import Model
from spark_geostat.process.process import Process
from spark_geostat.reporting import warn
from spark_geostat.results.models import FittedVariogram
from spark_geostat.results.provenance import Provenance
from spark_geostat.results.result import FieldResult, noted
from spark_geostat.results.variograms import Variogram
from spark_geostat.run.engines import engine_for, surveyed
from spark_geostat.run.given import (
    EngineLike,
    Names,
    SamplesLike,
)
from spark_geostat.run.inputs import measurements
from spark_geostat.run.processes import process_to_fit


@with_options(VariogramOptions)
def variogram(
    samples: SamplesLike,
    *,
    transform: Literal["none", "log", "normal-score"] = "none",
    max_lag: float | None = None,
    bins: int = 15,
    azimuth: float | None = None,
    dip: float | None = None,
    tolerance: float = 22.5,
    estimator: Literal["matheron", "cressie-hawkins", "cressie"] = "matheron",
    exact: bool = False,
    seed: int = 0,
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
    return run_variogram(samples, VariogramOptions.among(locals()))


@with_options(VariogramMapOptions)
def variogram_map(
    samples: SamplesLike,
    *,
    transform: Literal["none", "log", "normal-score"] = "none",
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
    return run_variogram_map(samples, VariogramMapOptions.among(locals()))


@with_options(FitOptions)
def fit(
    samples: SamplesLike,
    *,
    family: str | None = None,
    method: Literal["auto", "least-squares", "likelihood"] = "auto",
    transform: Literal["none", "log", "normal-score"] = "none",
    trend: Literal["none", "linear", "quadratic"] | None = None,
    drift: Names = (),
    error: float | str | None = None,
    max_lag: float | None = None,
    bins: int | None = None,
    engine: EngineLike = "auto",
    master: str | None = None,
    workers: int | None = None,
) -> Model:
    """Fit a variogram model. It remembers the transform, trend, drift and error that it is for.

    Args:
        samples: The measurements, in memory or partitioned.
        drift: The names of external drifts, which are columns of the samples.

    >>> import numpy as np
    >>> import spark_geostat as sg
    >>> xy = np.random.default_rng(0).uniform(0, 100, (80, 2))
    >>> model = sg.fit(sg.Samples(xy, np.sin(xy / 9).sum(axis=1)), family="gaussian")
    >>> [each.family for each in model.structures]
    ['nugget', 'gaussian']
    """
    return run_fit(samples, FitOptions.among(locals())).model


@noted
def run_variogram(samples: SamplesLike, options: VariogramOptions) -> Variogram:
    directed = options.azimuth is not None or options.dip is not None
    direction = (
        empirical.unit_vector(options.azimuth or 0.0, options.dip or 0.0) if directed else None
    )
    with _pairs(samples, options) as (source, engine, counted, names):
        if options.dip and source.space.dims == 2:
            raise InputError("--dip needs 3D data. Give --z.")
        binned = partial(
            empirical.binned_variogram,
            engine=engine,
            max_lag=options.max_lag or default_max_lag(source),
            bins=options.bins,
            direction=direction,
            tolerance=options.tolerance,
            robust=options.estimator != "matheron",
            budget=math.inf if options.exact else PAIR_BUDGET,
            seed=options.seed,
        )
        if isinstance(counted, Survey):
            found = survey_variograms(counted, binned)
        elif counted.secondaries:
            found = all_variograms(counted, lambda each: binned(InMemory(each)))
        else:
            found = {(0, 0): binned(source)}
        empirical.require_pairs(len(found[0, 0].lag))
        provenance = Provenance.of("variogram", options, engine.name, counted)
    for i, j in (pair for pair, each in found.items() if not len(each.lag)):
        warn(f"No pair of places within --max-lag has both {names[i]} and {names[j]}.")
    return Variogram(found, names, source.space, direction, provenance)


@noted
def run_variogram_map(samples: SamplesLike, options: VariogramMapOptions) -> FieldResult:
    with _pairs(samples, options) as (source, engine, counted, _):
        budget = math.inf if options.exact else PAIR_BUDGET
        field = empirical.variogram_map(
            source, engine, options.max_lag, options.bins, budget, options.seed
        )
        provenance = Provenance.of("variogram-map", options, engine.name, counted)
    return FieldResult(replace(field, name=counted.name), provenance)


@noted
def run_fit(given: SamplesLike, options: FitOptions) -> FittedVariogram:
    process = process_to_fit(options)
    counted: Samples | Survey
    if isinstance(given, PartitionedSamples):
        with surveyed(given, options, process) as counted:
            samples = counted.pilot
    else:
        counted = samples = canonical(observed(measurements(given), process))
    lowest = counted.totals.lowest_secondaries if isinstance(counted, Survey) else ()
    process = for_samples(process, samples, lowest=lowest)
    with engine_for(options, measurements(samples)) as engine:
        process = completed(
            process,
            samples,
            engine,
            options,
            of=len(counted),
            whole=process.transform == "normal-score",
        )
        provenance = Provenance.of("fit", options, engine.name, counted, process.model)
    return FittedVariogram(process, samples, replace(provenance, samples=samples))


@contextmanager
def _pairs(
    samples: SamplesLike, options: PairOptions
) -> Iterator[tuple[PairSource, Engine, Samples | Survey, list[str]]]:
    """Where the pairs are, the engine, what counts the samples, and the variables' names."""
    if isinstance(samples, PartitionedSamples):
        options.refuse(["transform"], "with partitioned samples")
        with surveyed(samples, options, Process()) as survey:
            yield survey, survey.engine, survey, [s.name for s in (survey, *survey.secondaries)]
    else:
        with engine_for(options, measurements(samples)) as engine:
            process = for_samples(Process(transform=options.transform), samples)
            modelled = all_transformed(canonical(samples), process)
            yield InMemory(modelled), engine, modelled, labels_of(process, modelled)
