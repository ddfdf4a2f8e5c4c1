"""Whether a step's samples or its result stay on Spark's executors, and the checks for that."""

from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import InputError, limits, recording
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.session import (
    active_session,
    is_connect,
    java_problem,
    launched_for_spark,
    spark_engine,
    spark_session,
)
from spark_geostat.io.listing import CATALOG, OTHER_SUFFIXES, list_source_files
from spark_geostat.io.tables.spark_read import catalog_places
from spark_geostat.io.text.cells import number
from spark_geostat.io.write import formats
from spark_geostat.io.write.zarr import ZARR
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.options.files import (
    PartitionOptions,
)
from spark_geostat.options.routes import (
    DISTANCE_MASK,
    RASTER_DRIFT,
    RASTER_SECONDARY,
    SINGLE_FILE,
    TIME_UNKRIGED,
    Route,
    features_of,
    obstacle,
    require,
)
from spark_geostat.storage.places import Place, is_uri

_ONLY_IF_LARGE = {"validate", "--time", "--domain", "--to-crs", RASTER_DRIFT}
"""A URI alone does not partition a job with one of these, so that its outputs stay single files."""


def stays_partitioned(step: Step) -> bool:
    """Whether the samples stay partitioned. Spark starts now if its file systems are to serve."""
    if not (execution := step.execution):
        return False
    folders = map(step.options.stated().get, ("checkpoint", "inverse", "save_inverse"))
    named = [*step.sources, *step.outputs, *filter(None, folders)]
    elsewhere = any(not Place.of(each).is_local or each.startswith(CATALOG) for each in named)
    if elsewhere and (execution.engine == "spark" or execution.master):
        spark_session(execution.master, execution.workers)
    if not _wants_partitions(step, execution):
        return False
    require(Route.PARTITIONED, *_features(step))
    spark_session(execution.master, execution.workers)
    beyond = _beyond_spark([step.source, _target_file(step), *step.folders(True)])
    if beyond and step.options.given("partitioned"):
        raise InputError(f"Spark has no connector for {beyond}. Add one, or use --no-partitioned.")
    return not beyond


def _target_file(step: Step) -> str:
    return (step.targets and step.targets.targets) or ""


def _features(step: Step) -> list[str]:
    """What a step asks for, by the names in the table of routes."""
    kinds, where = (*formats.FOLDER_FORMATS, *formats.PICTURES), step.targets
    traits = {
        RASTER_SECONDARY: any(each.raster for each in step.secondaries),
        RASTER_DRIFT: any(step.drifts.values()),
        TIME_UNKRIGED: step.options.given("time") and step.command.name not in ("krige", "fit"),
        SINGLE_FILE: where and any(formats.extension(p) not in kinds for p in step.options.out),
        DISTANCE_MASK: where and any(where.targets or number(m) is not None for m in where.mask),
    }
    return [*features_of(step.command.name, step.options), *filter(traits.get, traits)]


def protected_inputs(step: Step) -> list[Place]:
    """What no output may replace: the step's inputs, and the files behind a catalog's tables."""
    tables = (each for each in step.sources if each.startswith(CATALOG))
    return [*step.inputs, *(place for each in tables for place in catalog_places(each))]


def _beyond_spark(locations: list[str]) -> Place | None:
    """The first that only this process can reach, through pyarrow."""
    if is_connect(spark_session()):
        return None
    places = map(Place.of, locations)
    return next((each for each in places if not (each.is_local or each.by_hadoop)), None)


def _wants_partitions(step: Step, execution: ExecutionOptions) -> bool:
    """As asked; else, if nothing stands in the way, for a URI, or for over 1 GiB on Spark."""
    options = step.options
    if not isinstance(options, PartitionOptions) or options.input is None:
        options.refuse(["partitioned"], "without an input")
        return False
    if options.partitioned is not None:
        return options.partitioned
    ends = [*options.out, _target_file(step)] if step.targets else []
    if (
        obstacle(Route.PARTITIONED, *_features(step))
        or Place.of(step.source).suffix in OTHER_SUFFIXES
    ):
        return False
    elsewhere = step.source.startswith(CATALOG) or any(map(is_uri, [step.source, *ends]))
    if elsewhere and not _ONLY_IF_LARGE.intersection(_features(step)):
        return bool(active_session()) or launched_for_spark() or not java_problem()
    pictures = step.targets and len(step.folders(True)) < len(options.out)
    if execution.engine != "spark" or pictures or step.source.startswith(CATALOG):
        return False
    with recording(silent=True):
        return sum(list_source_files(step.source).files.values()) > limits.DRIVER_INPUT_BYTES


def is_spread(step: Step) -> bool:
    """Whether the result of a step whose samples are on the driver stays on the executors."""
    tiled = isinstance(step.options, EnsembleOptions) and step.options.path == "tiled"
    if not (
        tiled and not step.by and (execution := step.execution) and execution.engine == "spark"
    ):
        return False
    return not is_connect(spark_session(execution.master, execution.workers))


def check_executors(step: Step) -> None:
    """Refuse, before the work, outputs that the executors could not hand over."""
    engine = spark_engine(spark_session())
    for path in set(step.folders(True)) - {step.flow and step.flow.modflow}:
        formats.check_format_fits_targets(path, None if _target_file(step) else 2)
        if formats.extension(path) != ZARR and (beyond := _beyond_spark([path])):
            raise InputError(f"Spark has no connector for {beyond}. Add one, or write .zarr.")
        check_shared_storage(engine, Place.of(path))
