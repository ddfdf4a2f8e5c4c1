"""Kriging, inverse distance weighting and the spline: fit, and predict at every target."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

from spark_geostat.base import Array, InputError, warn
from spark_geostat.data import Field, Grid, Samples, space_of
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.engines import SERIAL
from spark_geostat.engines.session import session_outlives_call
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.methods.kriging.estimator import (
    TOTAL,
    UNCERTAIN,
    VARIANCE_SUM,
    Estimator,
    Fitted,
    MovingNeighborhood,
    warn_of_events,
)
from spark_geostat.methods.kriging.inverse_distance import InverseDistance
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.methods.partitioned.estimation import predict_broadcast, predict_partitioned
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.series import SeriesOnExecutors
from spark_geostat.methods.partitioned.targets import TileSet
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.series import SeriesTasks, assemble_series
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
    tiles, survey, engine, space = job.placed, job.survey, job.engine, space_of(samples)
    if not isinstance(tiles, TileSet):
        with estimator.fit(samples, engine) as fitted:
            layers, events = _predict_here(fitted, job, lasting and fitted.is_portable)
        return (
            job.as_result(Field(job.targets, space, layers, samples.name, samples=job.samples)),
            events,
            fitted.facts,
        )
    assert isinstance(engine, SparkEngine)
    with estimator.fit(
        samples, engine if survey else SERIAL, survey.totals if survey else None
    ) as fitted:
        if survey and isinstance(fitted, MovingNeighborhood):
            blocks, events = predict_partitioned(fitted, survey, tiles)
        else:
            assert not survey, "partitioned samples always have a neighbourhood"
            blocks, events = predict_broadcast(fitted, tiles, engine)
    return DistributedField(blocks, tiles, space, fitted.layers, samples.name), events, fitted.facts


def _predict_here(
    fitted: Fitted, job: Job, may_stay: bool
) -> tuple[Mapping[str, Array], Counter[str]]:
    """The layers at targets that the driver holds, and what happened at them."""
    targets, times, engine = job.targets, job.series, job.engine
    if times is None:
        layers, events = fitted.predict_all(targets, engine)
    else:
        tasks = SeriesTasks(targets, times, fitted.space, fitted.series_task)
        if may_stay and isinstance(engine, SparkEngine) and isinstance(targets, Grid):
            held = SeriesOnExecutors(fitted, tasks, targets, len(times), engine)
            return held, held.events
        layers, events = assemble_series(
            targets, len(times), len(fitted.layers), fitted.predict_tasks(tasks, engine)
        )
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
