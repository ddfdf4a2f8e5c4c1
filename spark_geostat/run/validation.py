"""Cross-validation of measured values and of categories."""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data import Samples
from spark_geostat.data.censoring import has_limits, nearest_allowed
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.subsets import canonical_rows, sort_by_location, subset, with_values
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.time.parsing import read_times_like
from spark_geostat.methods.kriging.estimator import Estimator, warn_of_events
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.markov.held_out_holes import hole_folds, leave_holes_out
from spark_geostat.methods.partitioned.folds import Folds, predict_folds_by_parts
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.simulation.gaussian_fit import GaussianSimulation
from spark_geostat.methods.tiling import Prediction
from spark_geostat.methods.validation.cross_validation import (
    assign_folds,
    folds_of_column,
    leave_one_out,
    predict_by_folds,
    single_sample_folds,
    with_scores,
    with_site_folds,
)
from spark_geostat.methods.validation.simulated import SimulationEstimator
from spark_geostat.options.categorical import PredictMarkovOptions
from spark_geostat.options.continuous import SimulateOptions, ValidateOptions
from spark_geostat.options.routes import CATEGORY_VALIDATION, Route, require
from spark_geostat.results.category_validation import CategoryValidation
from spark_geostat.results.validation import Validation
from spark_geostat.run.estimation import estimator_of, refuse_secondaries
from spark_geostat.run.inputs import categories, require_samples
from spark_geostat.run.job import Call, Job, open_job
from spark_geostat.run.lithology import chain_estimator
from spark_geostat.run.processes import is_for_categories, simulated_process
from spark_geostat.run.simulation_defaults import with_defaults


def validate(call: Call[ValidateOptions]) -> Validation | CategoryValidation:
    options = call.options
    given = call.samples
    described = given if isinstance(given, PartitionedSamples) else require_samples(given)
    if is_for_categories(options) or described.categories:
        if isinstance(given, PartitionedSamples):
            require(Route.PARTITIONED, CATEGORY_VALIDATION)
        return _validate_categories(call)
    refuse_secondaries(call)
    simulating = options.method == "simulation"
    stated = (
        _simulation_of(call) if simulating else with_scores(estimator_of(options, call.samples))
    )
    if not described.secondaries:
        options.refuse(["hold_out"], "without --secondary")
    with open_job(call, stated.process) as job:
        if options.hold_out_from:
            return _validate_forecast(job, stated, options.hold_out_from)
        if call.is_timed and not (options.fold_column or options.fold_size):
            notice(
                "Single samples are held out, as gaps in a series are. For new places, give "
                "--fold-column with the stations' column."
            )
        if (survey := job.survey) and not survey.is_whole:
            dealt = options.folds, options.seed, options.fold_size, options.fold_column
            demand = Demand(len(job.samples), on_executors=True)
            estimator = stated.resolve(job.samples, job.engine, demand, survey.totals)
            found, events = predict_folds_by_parts(estimator, survey, Folds.of(survey, *dealt))
        else:
            estimator, (found, events) = _predict_held_out(job, stated, options)
        warn_of_events(events)
        provenance = job.provenance(estimator.process, counts={MISSING: events[MISSING]})
    layers = np.empty_like(found)
    layers[:, canonical_rows(job.samples)] = found
    shown = job.samples
    if has_limits(shown):
        notice(
            "A sample beyond a limit is scored as the value nearest to its estimate that the "
            "limit allows."
        )
        shown = with_values(shown, nearest_allowed(shown.values, shown.columns, layers[0]))
    return Validation(shown, layers, provenance, estimator.process)


def _predict_held_out(
    job: Job, stated: Estimator, options: ValidateOptions
) -> tuple[Estimator, Prediction]:
    """The resolved estimator, and its prediction of each sample, in canonical order."""
    samples, folds = _deal(sort_by_location(job.samples), options)
    demand = Demand(len(samples), leaving_out=folds is None and not stated.process.merge)
    estimator = stated.resolve(samples, job.engine, demand)
    if folds is None:
        return estimator, leave_one_out(estimator, samples, job.engine)
    return estimator, predict_by_folds(
        stated if options.refit else estimator, samples, folds, job.engine
    )


def _validate_forecast(job: Job, stated: Estimator, start: str) -> Validation:
    """Predict the samples from `start` on, with a model and from samples that are all earlier."""
    samples = sort_by_location(job.samples)
    assert samples._steps
    (first,) = read_times_like([start], "--hold-out-from", samples._steps.clock)
    is_later = samples.columns[TIME] >= first
    if is_later.all() or not is_later.any():
        raise InputError(
            f"--hold-out-from {start} needs samples before it and from it on. Their times are "
            f"{samples._steps.text}."
        )
    past, future = (subset(samples, np.flatnonzero(each)) for each in (~is_later, is_later))
    estimator = stated.resolve(past, job.engine, Demand(len(future)))
    with estimator.fit(past, job.engine) as fitted:
        found, events = fitted.predict_all(
            validation_targets(future, estimator.process.error), job.engine
        )
    warn_of_events(events)
    later = Times(future.columns[TIME], samples._steps.clock)
    facts = {"Forecast": f"{len(future):,} samples; their times are {later.text}"}
    return Validation(
        future,
        found,
        job.provenance(estimator.process, counts={MISSING: events[MISSING]}, facts=facts),
        estimator.process,
    )


def _simulation_of(call: Call[ValidateOptions]) -> Estimator:
    """The simulation that `simulate` would run with these options."""
    options = call.options
    given = {k: v for k, v in options.stated().items() if k in SimulateOptions.model_fields}
    fixed = {"realizations": options.realizations, "seed": options.seed, "path": "shared"}
    own = with_defaults(SimulateOptions.of(given | fixed), None, call.samples, timed=call.is_timed)
    return SimulationEstimator(GaussianSimulation(simulated_process(own, True), own))


def _deal(samples: Samples, options: ValidateOptions) -> tuple[Samples, Array | None]:
    """The samples and each one's fold; or no folds, if each sample is left out by itself."""
    folds, whole_sites = None, options.hold_out == "sites"
    if options.fold_column:
        folds = folds_of_column(samples, options.fold_column)
    elif options.folds or options.fold_size or options.refit or options.method == "simulation":
        count = options.folds or (5 if options.fold_size else 10)
        folds = assign_folds(samples, count, options.fold_size, options.seed)
    if not whole_sites:
        return samples, folds
    folds = single_sample_folds(samples) if folds is None else folds
    return with_site_folds(samples, folds, options.fold_size), folds


def _validate_categories(call: Call[ValidateOptions]) -> CategoryValidation:
    options = call.options
    if call.is_timed:
        require(Route.TIME, "predict-markov")
    if options.method in ("idw", "spline", "simulation"):
        raise InputError(f"--method {options.method} needs numbers, and these are categories.")
    stated = {k: v for k, v in options.stated().items() if k in PredictMarkovOptions.model_fields}
    own = PredictMarkovOptions.of(
        stated | ({"method": None} if options.method == "kriging" else {})
    )
    unused = set(ValidateOptions.model_fields) - {
        *stated,
        "folds",
        "fold_size",
        "fold_column",
        "seed",
        "refit",
    }
    options.refuse(sorted(unused), "with categories")
    estimator = chain_estimator(own)
    with open_job(
        Call(call.command, call.samples, None, own),
        check=partial(categories, model=estimator.model),
    ) as job:
        samples, ordered = job.samples, sort_by_location(job.samples)
        if options.fold_column:
            folds = folds_of_column(ordered, options.fold_column)
        else:
            folds = hole_folds(ordered, options.folds, options.fold_size, options.seed)
        model = estimator.fit(ordered, job.engine).rule.model
        found = np.empty((2, len(samples), len(samples.categories)))
        found[:, canonical_rows(samples)] = leave_holes_out(estimator, ordered, folds, job.engine)
        counts = {"folds": int(folds.max()) + 1, MISSING: int(np.isnan(found[0, :, 0]).sum())}
        provenance = replace(job, call=call).provenance(model, counts=counts)
    return CategoryValidation(samples, found[0], found[1], provenance)
