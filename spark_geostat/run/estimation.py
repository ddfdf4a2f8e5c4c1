"""Kriging, inverse distance weighting and the spline: fit, and predict at every target."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, limits, warn
from spark_geostat.data import Field, Grid, Samples, Tile, space_of
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import driver_engine
from spark_geostat.engines.session import session_outlives_call
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.methods.kriging.estimator import (
    TOTAL,
    UNCERTAIN,
    VARIANCE_SUM,
    Estimator,
    Fitted,
    warn_of_events,
)
from spark_geostat.methods.kriging.inverse_distance import InverseDistance
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.predictions import predict_broadcast
from spark_geostat.methods.partitioned.routing import needs_parts, predict_by_parts
from spark_geostat.methods.partitioned.series import SeriesOnExecutors
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.series import SeriesTasks, assemble_series
from spark_geostat.methods.tiling import tiles_of
from spark_geostat.numerics.linalg.choice import surviving_lost_tiles
from spark_geostat.options.continuous import (
    EstimatorOptions,
    IdwOptions,
    KrigingOptions,
    SplineOptions,
)
from spark_geostat.process import Process
from spark_geostat.results.estimates import Estimate
from spark_geostat.run.inputs import require_numeric
from spark_geostat.run.job import Call, Job, open_job
from spark_geostat.run.processes import kriged_process
from spark_geostat.run.times import with_open_transform

_MOST_PARTITIONS = 10_000
_A_MAP = 30
"""The fewest targets whose mean says anything."""


def estimator_of(options: EstimatorOptions, samples: object = None) -> Estimator:
    """The estimator that the options describe, with nothing fitted or chosen yet."""
    layers, search, solving = options.layers, options.search, options.solving
    if isinstance(options, KrigingOptions) and options.estimator_name == "kriging":
        scope = options.stated().get("trend_scope")
        return Kriging(
            with_open_transform(kriged_process(options), options, samples),
            layers,
            search,
            solving,
            scope,
        )
    if isinstance(options, SplineOptions) and options.estimator_name == "spline":
        process = Process(THIN_PLATE, trend="linear", error=options.smoothing or None)
        return Kriging(process, layers, search, solving)
    assert isinstance(options, IdwOptions)
    return InverseDistance(options.power, search)


def refuse_secondaries(call: Call[EstimatorOptions]) -> None:
    if getattr(call.samples, "secondaries", ()) and call.options.estimator_name in (
        "idw",
        "spline",
    ):
        raise InputError("Only kriging and simulation use secondaries. Leave them out.")


def estimate(call: Call[EstimatorOptions]) -> Estimate:
    """If the samples or the targets are in Spark, the result stays there."""
    refuse_secondaries(call)
    estimator = estimator_of(call.options, call.samples)
    fewest = 2 if estimator.process.mean is None else 1
    lasting = session_outlives_call() or not isinstance(call.options.engine, str)
    with open_job(call, estimator.process, partial(require_numeric, fewest=fewest)) as job:
        assert job.placed is not None
        samples, totals = sort_by_location(job.samples), job.survey.totals if job.survey else None
        spread = isinstance(job.placed, TileSet)
        demand = Demand(
            job.target_count,
            spread,
            columns=tuple(job.placed.columns),
            series=job.series is not None,
        )
        if job.survey and not job.survey.is_whole and isinstance(estimator, Kriging) and totals:
            tails = estimator.process.tails or (totals.lowest, totals.highest)
            estimator = replace(estimator, process=replace(estimator.process, tails=tails))
        estimator = estimator.resolve(samples, job.engine, demand, totals)
        field, events, facts = surviving_lost_tiles(
            partial(_predict, estimator, samples, job, lasting)
        )
        warn_of_events(events)
        _warn_of_mean(events, job.target_count, samples)
        counts = {MISSING: events[MISSING]}
        facts = {**_expected_error(events, estimator.process), **facts}
        provenance = job.provenance(estimator.process, counts=counts, facts=facts)
    return Estimate(field, provenance, estimator)


def _predict(
    estimator: Estimator, samples: Samples, job: Job, lasting: bool
) -> tuple[Field | DistributedField, Counter[str], Mapping[str, str]]:
    """The layers at the job's targets, what happened at them, and facts for the summary.

    A cube stays on the executors if it is computed there, in a `lasting` session.
    """
    placed, survey, engine, space = job.placed, job.survey, job.engine, space_of(samples)
    assert placed is not None
    if survey and needs_parts(estimator, survey):
        tiles = placed if isinstance(placed, TileSet) else _tiles_in_time(job, survey)
        names, found = predict_by_parts(estimator, survey, tiles)
    else:
        spread = isinstance(placed, TileSet)
        with estimator.fit(samples, driver_engine(engine) if spread else engine) as fitted:
            stays = (
                lasting
                and fitted.is_portable
                and isinstance(placed, Grid)
                and job.series is not None
            )
            if not (isinstance(engine, SparkEngine) and (spread or stays)):
                layers, events = _predict_here(fitted, job)
                return _field_of(job, layers), events, fitted.facts
            if isinstance(placed, TileSet):
                tasks = placed.tiles.map(_alone)
            else:
                tasks = engine.distribute_items(_series_tasks(fitted, job), _MOST_PARTITIONS)
            names, found = fitted.layers, predict_broadcast(fitted, tasks, engine)
            found = found._replace(facts=fitted.facts)
    if isinstance(placed, TileSet):
        field = DistributedField(found.blocks, placed, space, names, samples.name)
        return field, found.events, found.facts
    steps = 1 if job.series is None else len(job.series)
    held: Mapping[str, Array] = SeriesOnExecutors(found, names, placed, steps, engine.workers)
    return (
        _field_of(job, held if isinstance(placed, Grid) else dict(held)),
        found.events,
        found.facts,
    )


def _alone(tile: Tile) -> list[Tile]:
    return [tile]


def _field_of(job: Job, layers: Mapping[str, Array]) -> Field:
    samples = job.samples
    return job.as_result(
        Field(job.targets, space_of(samples), layers, samples.name, samples=samples)
    )


def _series_tasks(fitted: Fitted, job: Job) -> SeriesTasks:
    assert job.series is not None
    return SeriesTasks(job.targets, job.series, fitted.space, fitted.series_task)


def _tiles_in_time(job: Job, survey: Survey) -> TileSet:
    """The targets of partitioned samples with times, as tiles on the executors."""
    targets, engine = job.targets, survey.engine
    if job.series is None:
        tiles: Sequence[Any] = tiles_of(targets, survey.space)
    else:
        tasks = SeriesTasks(targets, job.series, survey.space, (1, limits.STEPS))
        tiles = [tile for task in tasks for tile in task]
    return TileSet(
        engine.distribute_items(tiles, 4 * engine.workers), job.target_count, np.empty(0), ()
    )


def _predict_here(fitted: Fitted, job: Job) -> tuple[Mapping[str, Array], Counter[str]]:
    """The layers at targets that the driver holds, and what happened at them."""
    targets, times, engine = job.targets, job.series, job.engine
    if times is None:
        layers, events = fitted.predict_all(targets, engine)
    else:
        outcomes = fitted.predict_tasks(_series_tasks(fitted, job), engine)
        layers, events = assemble_series(targets, len(times), len(fitted.layers), outcomes)
    return dict(zip(fitted.layers, layers, strict=True)), events


def _warn_of_mean(events: Counter[str], targets: int, samples: Samples) -> None:
    """Warn if the mean of a lognormal map is far from that of the samples."""
    if events[TOTAL] and (known := targets - events[MISSING]) >= _A_MAP:
        mean, observed = events[TOTAL] / known, samples.values.mean()
        if not 0.5 < mean / observed < 1.5:
            warn(
                f"The map's mean, {mean:.3g}, is far from the samples', {observed:.3g}. Unless "
                "they favour high or low ground, they are not lognormal: use --transform "
                "normal-score."
            )


def _expected_error(events: Counter[str], process: Process) -> dict[str, str]:
    """The summary's RMSE at the job's own targets, if held-out samples scaled the variance."""
    if not (process.scale and events[UNCERTAIN]):
        return {}
    rmse = (events[VARIANCE_SUM] / events[UNCERTAIN]) ** 0.5
    return {"Expected error": f"At these targets, the RMSE is {rmse:.3g} by their variance."}
