"""Empirical variograms, and the fitting of a model."""

import math
from dataclasses import replace
from functools import partial

from spark_geostat.base import InputError, warn
from spark_geostat.data import Samples
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import driver_engine
from spark_geostat.fitting.cross import Variograms, all_variograms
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
from spark_geostat.process import Process
from spark_geostat.process.transforms import transform_named
from spark_geostat.results.models import FittedVariogram
from spark_geostat.results.result import FieldResult
from spark_geostat.results.variograms import Variogram
from spark_geostat.run.job import Call, Job, open_job
from spark_geostat.run.processes import process_to_fit
from spark_geostat.run.times import with_open_transform


def variogram(call: Call[VariogramOptions]) -> Variogram:
    options, direction = call.options, None
    if options.azimuth is not None or options.dip is not None:
        direction = unit_vector(options.azimuth or 0.0, options.dip or 0.0)
    with open_job(call) as job:
        source, samples, names = _pair_source(job, options)
        if options.dip and source.space.dims == 2:
            raise InputError("--dip needs 3D data. Give --z.")
        binned = partial(
            binned_variogram,
            engine=job.engine,
            max_lag=options.max_lag or default_max_lag(source),
            bins=options.bins,
            direction=direction,
            tolerance=options.tolerance,
            robust=options.estimator != "matheron",
            budget=math.inf if options.exact else PAIR_BUDGET,
            seed=options.seed,
        )
        if samples._steps:
            lags = TimedLags(
                binned.keywords["max_lag"],
                options.bins,
                options.max_time_lag,
                options.time_bins,
                direction,
                options.tolerance,
                binned.keywords["robust"],
            )
            budget = math.inf if options.exact else TIMED_PAIR_BUDGET
            found: Variograms = {
                (0, 0): timed_variogram(samples, lags, job.engine, budget, options.seed)
            }
        elif job.survey:
            found = survey_variograms(job.survey, binned)
        elif samples.secondaries:
            found = all_variograms(samples, lambda each: binned(InMemory(each)))
        else:
            found = {(0, 0): binned(source)}
        require_pairs(len(found[0, 0].lag))
        provenance = replace(job, given=samples).provenance()
    for i, j in (pair for pair, each in found.items() if not len(each.lag)):
        warn(f"No pair of places within --max-lag has both {names[i]} and {names[j]}.")
    return Variogram(found, names, source.space, direction, provenance)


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


def _pair_source(job: Job, options: PairOptions) -> tuple[PairSource, Samples, list[str]]:
    """Where the pairs are, the transformed samples on the driver, and the variables' names."""
    process = match_to_samples(Process(transform=transform_named(options.transform)), job.samples)
    samples = transform_samples(sort_by_location(job.samples), process)
    return job.survey or InMemory(samples), samples, variable_labels(process, samples)
