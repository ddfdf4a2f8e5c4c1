"""Empirical variograms, and the fitting of a model."""

import math
from dataclasses import replace
from functools import partial

from spark_geostat.base import InputError, warn
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import driver_engine
from spark_geostat.fitting.cross import DOWNHOLE, Curve, Variograms, all_variograms
from spark_geostat.fitting.downhole import default_downhole_lag, downhole_variogram
from spark_geostat.fitting.empirical import (
    binned_variogram,
    require_pairs,
    semivariance_map,
    unit_vector,
)
from spark_geostat.fitting.pairs import PAIR_BUDGET, InMemory, PairSource, default_max_lag
from spark_geostat.fitting.time.empirical import TIMED_PAIR_BUDGET, TimedLags, timed_variogram
from spark_geostat.fitting.transforms import transform_samples, variable_labels
from spark_geostat.fitting.variables import match_to_samples
from spark_geostat.methods.kriging.automatic.completion import fit_missing_variogram
from spark_geostat.methods.partitioned.variograms import survey_variograms
from spark_geostat.options.continuous import (
    FitOptions,
    PairOptions,
    VariogramMapOptions,
    VariogramOptions,
)
from spark_geostat.process import Ellipsoid, Process
from spark_geostat.process.transforms import transform_named
from spark_geostat.results.models import FittedVariogram
from spark_geostat.results.result import FieldResult
from spark_geostat.results.variograms import Variogram
from spark_geostat.run.job import Call, Job, open_job
from spark_geostat.run.processes import process_to_fit
from spark_geostat.run.times import with_open_transform


def variogram(call: Call[VariogramOptions]) -> Variogram:
    options, curves = call.options, []
    with open_job(call) as job:
        source, samples, names = _pair_source(job, options)
        if any(dip for _, dip in options.angles) and source.space.dims == 2:
            raise InputError("--dip needs 3D data. Give --z.")
        for azimuth, dip in options.angles:
            direction = unit_vector(azimuth, dip)
            label = f"azimuth {azimuth:g}" + f", dip {dip:g}" * (source.space.dims == 3)
            found = _in_direction(job, options, source, samples, direction)
            curves.append(Curve(label, found, direction))
        if not curves:
            found = _in_direction(job, options, source, samples, None)
            curves.append(Curve("all directions", found, None))
        if options.downhole:
            along = partial(
                downhole_variogram,
                max_lag=options.max_lag or default_downhole_lag(samples),
                bins=options.bins,
                robust=options.estimator != "matheron",
            )
            curves.append(Curve(DOWNHOLE, all_variograms(samples, along), unit_vector(0, 90)))
        require_pairs(sum(len(each.found[0, 0].lag) for each in curves))
        provenance = replace(job, given=samples).provenance()
    for label, found, _ in curves:
        for i, j in (pair for pair, each in found.items() if not len(each.lag)):
            has = f"has both {names[i]} and {names[j]}" if i != j else f"lies in {label}"
            warn(f"No pair of places within --max-lag {has}.")
    return Variogram(curves, names, source.space, provenance)


def _in_direction(
    job: Job,
    options: VariogramOptions,
    source: PairSource,
    samples: Samples,
    direction: tuple[float, float, float] | None,
) -> Variograms:
    """The direct and cross variograms in one direction, or in all at once."""
    max_lag, robust = options.max_lag or default_max_lag(source), options.estimator != "matheron"
    if samples._steps:
        in_time = options.max_time_lag, options.time_bins
        lags = TimedLags(max_lag, options.bins, *in_time, direction, options.tolerance, robust)
        budget = math.inf if options.exact else TIMED_PAIR_BUDGET
        return {(0, 0): timed_variogram(samples, lags, job.engine, budget, options.seed)}
    binned = partial(
        binned_variogram,
        engine=job.engine,
        max_lag=max_lag,
        bins=options.bins,
        direction=direction,
        tolerance=options.tolerance,
        robust=robust,
        budget=math.inf if options.exact else PAIR_BUDGET,
        seed=options.seed,
    )
    if job.survey:
        return survey_variograms(job.survey, binned)
    if samples.secondaries:
        return all_variograms(samples, lambda each: binned(InMemory(each)))
    return {(0, 0): binned(source)}


def variogram_map(call: Call[VariogramMapOptions]) -> FieldResult:
    options = call.options
    with open_job(call) as job:
        source, samples, _ = _pair_source(job, options)
        budget = math.inf if options.exact else PAIR_BUDGET
        field = semivariance_map(
            source, job.engine, options.max_lag, options.bins, budget, options.seed
        )
        provenance = replace(job, given=samples).provenance()
    return FieldResult(replace(field, name=samples.name), provenance)


def fit(call: Call[FitOptions]) -> FittedVariogram:
    process = with_open_transform(process_to_fit(call.options), call.options, call.samples)
    with open_job(call, process) as job:
        samples, survey = sort_by_location(job.samples), job.survey
        process = replace(process, axes=_stated_axes(call.options, space_of(samples)))
        if survey and call.options.engine == "auto":  # the subsample is small
            job = replace(job, engine=driver_engine(job.engine))
        lowest = survey.totals.lowest_secondaries if survey else ()
        process = fit_missing_variogram(
            match_to_samples(process, samples, lowest=lowest),
            samples,
            job.engine,
            call.options,
            totals=survey.totals if survey else None,
            whole=process.transform.is_standardized,
        )
        return FittedVariogram(process, samples, job.provenance(process))


def _stated_axes(options: FitOptions, space: Space) -> Ellipsoid | None:
    if options.azimuth is None:
        return None
    if options.dip and space.dims == 2:
        raise InputError("--dip needs 3D data. Give --z.")
    if space.geographic:
        options.refuse(["azimuth"], "on longitude and latitude, unless --to-crs projects them")
    return Ellipsoid(options.azimuth, dip=options.dip or 0.0)


def _pair_source(job: Job, options: PairOptions) -> tuple[PairSource, Samples, list[str]]:
    """Where the pairs are, the transformed samples on the driver, and the variables' names."""
    process = match_to_samples(Process(transform=transform_named(options.transform)), job.samples)
    samples = transform_samples(sort_by_location(job.samples), process)
    return job.survey or InMemory(samples), samples, variable_labels(process, samples)
