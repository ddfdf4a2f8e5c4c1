"""From a call to a job: its samples checked, its targets aligned, and its engine open.

Every command opens its job here, whichever route its samples and targets take.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Generic, TypeVar

import numpy as np

from spark_geostat.base import Array, notice, recording, warn
from spark_geostat.base.errors import RouteError
from spark_geostat.data import Field, Grid, Points, Samples, Targets, space_of
from spark_geostat.data.censoring import HALF_THE_LIMIT, has_limits, sides_of
from spark_geostat.data.given import SamplesLike, SparkFrame, TargetsLike
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import (
    as_targets,
    shown_space,
    space_without_samples,
    split_timed_columns,
    unmasked_count,
)
from spark_geostat.data.space import crs_name, warn_of_new_unit
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.engines import Engine, driver_engine
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.connect import ConnectEngine
from spark_geostat.engines.machine import serial_blas
from spark_geostat.engines.planner import Work
from spark_geostat.engines.session import spark_engine
from spark_geostat.fitting.transforms import merge_duplicates_by_precision
from spark_geostat.io.tables.spark_columns import reprojected
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import TileSet, distribute_targets
from spark_geostat.methods.totals.reduction import Reduction
from spark_geostat.options.base import Options
from spark_geostat.options.commands import COMMANDS
from spark_geostat.options.common import BoundOptions, ExecutionOptions
from spark_geostat.options.continuous import EstimatorOptions, SimulateOptions
from spark_geostat.options.routes import (
    DETECTION_LIMITS,
    ON_SURFACE,
    RASTER_SECONDARY,
    TIME_UNKRIGED,
    Route,
    features_of,
    obstacle,
    require,
)
from spark_geostat.process import MarkovModel, Process
from spark_geostat.results.provenance import Provenance, shown_model, target_options
from spark_geostat.run.bounds import check_bounds, with_limits_as_bounds
from spark_geostat.run.costs import size_of, work_of
from spark_geostat.run.inputs import (
    differing_crs,
    in_targets_crs,
    local_targets,
    require_numeric,
    target_columns,
)
from spark_geostat.run.room import check_room
from spark_geostat.run.times import place_in_time, sample_times, time_facts

Own = TypeVar("Own", bound=Options, covariant=True)


@dataclass(frozen=True, eq=False)
class Call(Generic[Own]):
    """A command, with what it was given.

    reduction: all that is wanted of a simulation, if its realizations need not be kept.
    """

    command: str
    samples: SamplesLike | None
    targets: TargetsLike | None
    options: Own
    reduction: Reduction | None = None

    @property
    def features(self) -> set[str]:
        """What the call asks for, by the names in the table of routes."""
        others = self.samples.secondaries if isinstance(self.samples, Samples) else ()
        rasters = {RASTER_SECONDARY for each in others if each._raster}
        traits = {"--secondary": bool(others), "--time": self.is_timed}
        if isinstance(self.samples, PartitionedSamples) and self.is_timed:
            traits[TIME_UNKRIGED] = self.command not in ("krige", "fit")
        if isinstance(self.samples, Samples):
            traits[DETECTION_LIMITS] = has_limits(self.samples) and _conditions(
                self.command, self.options
            )
            traits["--follow"] = bool(space_of(self.samples).surface)
        return (
            features_of(self.command, self.options)
            | rasters
            | {name for name, has in traits.items() if has}
        )

    @property
    def is_timed(self) -> bool:
        return bool(
            getattr(self.samples, "_steps", None)
            or getattr(self.samples, "steps", None)
            or (self.samples is None and self.options.given("times"))
        )

    def execute(self) -> Any:
        """Run the command, and give its result the notices of its making."""
        module, name = COMMANDS[self.command].function.split(".")
        with recording() as messages:
            result = getattr(import_module(f"{__package__}.{module}"), name)(self)
        result.notices = tuple(messages)
        return result


@dataclass(frozen=True, eq=False)
class Job:
    """What a command works with.

    given: the samples on the driver, if there are any. Of partitioned samples, a subsample.
    survey: the partitioned samples, if they are.
    placed: the targets, if there are any: on the driver, or as tiles on the executors.
    times: each target's own, if it has them as its column TIME; or else those of all targets.
    """

    call: Call[Options]
    engine: Engine
    given: Samples | None
    survey: Survey | None = None
    placed: Targets | TileSet | None = None
    times: Times | None = None

    @property
    def series(self) -> Array | None:
        """The times, if every target is wanted at each."""
        return self.times.values if self.times and TIME not in self.targets.columns else None

    def as_result(self, field: Field) -> Field:
        """A field as users get it: on the job's own targets, with their times."""
        space, clock = (
            shown_space(self.targets, field.space),
            self.times.clock if self.times else None,
        )
        return replace(field, targets=self.targets, space=space, times=self.series, clock=clock)

    @property
    def samples(self) -> Samples:
        assert self.given is not None, "this job has no samples"
        return self.given

    @property
    def targets(self) -> Targets:
        assert isinstance(self.placed, Grid | Points), "this job has no targets on the driver"
        return self.placed

    def provenance(
        self,
        model: Process | MarkovModel | None = None,
        *,
        seed: int | None = None,
        counts: Mapping[str, int] | None = None,
        facts: Mapping[str, str] | None = None,
    ) -> Provenance:
        """How the job's result came about. Samples and targets are counted; `counts` are others."""
        options, counted = self.call.options.stated(), {}
        if (source := self.survey or self.given) is not None:
            counted = {"samples": len(source), "dropped": source.dropped, "merged": source.merged}
            counted |= {f"samples of {each.name}": len(each) for each in source.secondaries}
        if self.given is not None and has_limits(self.given):
            sides = sides_of(self.given.columns)
            counted["below a limit"], counted["above a limit"] = (
                int(np.sum(sides < 0)),
                int(np.sum(sides > 0)),
            )
        if self.placed is not None:
            spread = isinstance(self.placed, TileSet)
            options |= {} if spread else target_options(self.targets)
            counted["targets"] = self.target_count
        return Provenance(
            self.call.command,
            options | ({} if seed is None else {"seed": seed}),
            self.engine.name,
            self.given,
            shown_model(model) if isinstance(model, Process) else model,
            {**counted, **(counts or {})},
            {**time_facts(self.given, self.times), **(facts or {})},
            bool(self.survey),
        )

    @property
    def target_count(self) -> int:
        if isinstance(self.placed, TileSet):
            return self.placed.count
        return unmasked_count(self.targets) * (1 if self.series is None else len(self.series))


@contextmanager
def open_job(
    call: Call[ExecutionOptions],
    process: Process | None = None,
    check: Callable[[object], Samples] = require_numeric,
) -> Iterator[Job]:
    """Open a call's job. `check` refuses samples that the command has no use for.

    The `process` says how duplicates merge, and which columns the targets need.
    """
    given, where, options, process = call.samples, call.targets, call.options, process or Process()
    samples, survey, engine, targets = None, None, None, None
    bounded = options.bound_columns if isinstance(options, BoundOptions) else ()
    with ExitStack() as stack:
        stack.enter_context(serial_blas())
        if isinstance(given, PartitionedSamples):
            if where is not None and given.space.crs and (crs := differing_crs(where, given.space)):
                notice(
                    f"The samples were reprojected from {crs_name(given.space.crs)} to the "
                    "targets' CRS."
                )
                warn_of_new_unit(given.space, given.space.moved_to(crs))
                given = reprojected(given, crs)
            engine = spark_engine(given.frame.sparkSession, options.workers)
            survey = stack.enter_context(closing(Survey(given, engine, process)))
            samples = check(survey.pilot)
        elif given is not None or not isinstance(options, SimulateOptions):
            samples = merge_duplicates_by_precision(check(given), process)
            if has_limits(samples) and not _conditions(call.command, options):
                warn(
                    "Only kriging and simulation take detection limits as inequalities. Here, "
                    f"{HALF_THE_LIMIT}."
                )
        if samples is not None and where is not None:
            samples = in_targets_crs(samples, where)
            columns = target_columns(samples, where, (*process.drift, *bounded))
            if isinstance(where, SparkFrame):
                engine = engine or spark_engine(where.sparkSession, options.workers)
            if engine and isinstance(where, Grid) and len(where.counts) < len(samples.names):
                require(Route.PARTITIONED, ON_SURFACE)
            if (
                engine
                and call.command != "validate"
                and isinstance(options, EstimatorOptions)
                and not call.is_timed
            ):
                placed = distribute_targets(where, space_of(samples), columns, engine)
                yield Job(call, engine, samples, survey, placed)
                return
            targets = local_targets(
                samples, where, columns, block := getattr(options, "block", None)
            )
            if has_limits(samples) and not block and _conditions(call.command, options):
                targets = with_limits_as_bounds(targets, samples)
        elif where is not None:
            targets = as_targets(where, space_without_samples(where), bounded)
        if isinstance(options, BoundOptions) and bounded and (placed_here := targets or samples):
            check_bounds(options, placed_here)
        times, steps = None, 1
        if targets is not None:
            targets, times = place_in_time(
                targets, sample_times(samples), options.stated().get("times")
            )
            steps = len(times.values) if times and TIME not in targets.columns else 1
            if times is None:
                split_timed_columns(targets, 0)  # which refuses them
        size = size_of(samples, targets)
        size = size._replace(targets=size.targets * steps)
        if targets is not None:
            check_room(
                options.replaced(engine="spark") if survey else options,
                size,
                targets.size * steps,
                kept=not call.reduction,
            )
        work = work_of(options, size) if options.engine == "auto" else Work({})
        chosen = engine or stack.enter_context(
            open_engine(options.engine, options.master, options.workers, work)
        )
        yield Job(
            call, suitable_engine(chosen, options, *call.features), samples, survey, targets, times
        )


def suitable_engine(engine: Engine, options: ExecutionOptions, *features: str) -> Engine:
    """The engine, unless it is Spark Connect and that lacks one of the features.

    Connect is then refused if it was asked for, and otherwise gives way to this machine.
    """
    if isinstance(engine, ConnectEngine) and (lack := obstacle(Route.CONNECT, *features)):
        if options.engine != "auto":
            raise RouteError(lack)
        return driver_engine(engine)
    return engine


def _conditions(command: str, options: Options) -> bool:
    """Whether a command takes detection limits as inequalities."""
    method = options.stated().get("method") if command == "validate" else command
    return method in (None, "fit", "krige", "kriging", "simulate", "simulation")
