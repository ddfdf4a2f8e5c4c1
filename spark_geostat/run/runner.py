"""The one route from an estimator to its targets, wherever the samples and the targets are."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from spark_geostat.data.field import Field
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import wanted_count
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.subsets import canonical
from spark_geostat.engines.local import SERIAL
from spark_geostat.engines.machine import serial_blas
from spark_geostat.errors import InputError
from spark_geostat.fitting.transforms import observed
from spark_geostat.methods.kriging.estimator import (
    TOTAL,
    Estimator,
    Fitted,
    MovingNeighborhood,
    warn_of,
)
from spark_geostat.methods.kriging.inverse_distance import InverseDistance
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.kriging.solvers import Demand
from spark_geostat.methods.partitioned.estimation import predict_broadcast, predict_partitioned
from spark_geostat.methods.partitioned.field import DistributedField
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import distribute
from spark_geostat.methods.predictor import MISSING
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.linalg.choice import surviving_lost_tiles
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.options.continuous import EstimatorOptions, IdwOptions, KrigeOptions
from spark_geostat.reporting import warn
from spark_geostat.run.engines import engine_for, frame_engine, surveyed
from spark_geostat.run.given import SamplesLike, SparkFrame, TargetsLike
from spark_geostat.run.inputs import aligned, check_unmoved, measurements
from spark_geostat.run.processes import kriged_process

ONLY_KRIGING = "Only kriging and simulation use secondaries. Leave them out."
_A_MAP = 30
"""The fewest targets whose mean says anything."""


class Outcome(NamedTuple):
    """The settled estimator, the samples as it saw them, its layers, and the engine's name."""

    estimator: Estimator
    samples: Samples | Survey
    field: Field | DistributedField
    engine: str
    counts: dict[str, int]
    facts: Mapping[str, str]


def estimator_of(options: EstimatorOptions) -> Estimator:
    """An estimator travels to executors, so it does not keep a session that `engine` may be."""
    if isinstance(options, IdwOptions):
        return InverseDistance(options.part(IdwOptions, engine="auto"))
    if isinstance(options, KrigeOptions):
        return Kriging(
            kriged_process(options), options.part(KrigeOptions, engine="auto", model=None)
        )
    return Kriging.spline(options.part(type(options), engine="auto"))


def run(
    estimator: Estimator, samples: SamplesLike, targets: TargetsLike, options: ExecutionOptions
) -> Outcome:
    """Fit, and predict at every target. If samples or targets are in Spark, so is the outcome."""
    if getattr(samples, "secondaries", ()) and not isinstance(options, KrigeOptions):
        raise InputError(ONLY_KRIGING)
    if isinstance(samples, PartitionedSamples):
        return _partitioned(estimator, samples, targets, options)
    process = estimator.process
    samples = measurements(samples, fewest=2 if process.mean is None else 1)
    if isinstance(targets, SparkFrame):
        return _broadcast(estimator, observed(samples, process), targets, options)
    samples, targets = aligned(samples, targets, process.drift, options.part(KrigeOptions).block)
    samples = observed(samples, process)
    with engine_for(options, samples, targets) as engine:
        ordered = canonical(samples)
        estimator = estimator.settled(
            ordered, engine, Demand(wanted_count(targets), columns=tuple(targets.columns))
        )

        def predicted() -> tuple[Fitted, Prediction]:
            with estimator.fit(ordered, engine) as fitted:
                return fitted, fitted.predict_all(targets, engine)

        fitted, (layers, events) = surviving_lost_tiles(predicted)
        named = dict(zip(fitted.layers, layers, strict=True))
        field = Field(targets, space_of(samples), named, samples.name, samples=samples)
        return Outcome(
            estimator,
            samples,
            field,
            engine.name,
            _counts(wanted_count(targets), events, samples),
            fitted.facts,
        )


def _broadcast(
    estimator: Estimator, samples: Samples, frame: SparkFrame, options: ExecutionOptions
) -> Outcome:
    engine, ordered, space = frame_engine(options, frame), canonical(samples), space_of(samples)
    if any(each._at_targets for each in samples.secondaries):
        raise InputError("A secondary from a raster needs the targets on the driver.")
    with serial_blas():
        tiles = distribute(frame, space, estimator.process.drift, engine)
        estimator = estimator.settled(ordered, engine, Demand(tiles.count, on_executors=True))
        with estimator.fit(ordered, SERIAL) as fitted:
            blocks, events = predict_broadcast(fitted, tiles, engine)
    field = DistributedField(blocks, tiles, space, fitted.layers, samples.name)
    return Outcome(
        estimator, samples, field, engine.name, _counts(tiles.count, events, samples), fitted.facts
    )


def _partitioned(
    estimator: Estimator,
    samples: PartitionedSamples,
    targets: TargetsLike,
    options: ExecutionOptions,
) -> Outcome:
    space = samples.space
    check_unmoved(space, targets)
    with surveyed(samples, options, estimator.process) as survey:
        engine = survey.engine
        tiles = distribute(targets, space, estimator.process.drift, engine)
        estimator = estimator.settled(
            survey.pilot, engine, Demand(tiles.count, True, columns=tiles.columns), survey.totals
        )
        fitted = estimator.fit(survey.pilot, engine, survey.totals)
        assert isinstance(fitted, MovingNeighborhood)
        blocks, events = predict_partitioned(fitted, survey, tiles)
    field = DistributedField(blocks, tiles, space, fitted.layers, samples.name)
    return Outcome(
        estimator,
        survey,
        field,
        engine.name,
        _counts(tiles.count, events, survey.pilot),
        fitted.facts,
    )


def _counts(targets: int, events: Counter[str], samples: Samples) -> dict[str, int]:
    """Warn of what the predictions met, and count the targets."""
    warn_of(events)
    if events[TOTAL] and (known := targets - events[MISSING]) >= _A_MAP:
        mean, observed_mean = events[TOTAL] / known, samples.values.mean()
        if not 0.5 < mean / observed_mean < 1.5:
            warn(
                f"The map's mean, {mean:.3g}, is far from the samples', {observed_mean:.3g}. "
                "Unless "
                "they favour high or low ground, they are not lognormal: use --transform "
                "normal-score."
            )
    return {"targets": targets, MISSING: events[MISSING]}
