"""Steps whose input Spark reads, so that it never reaches the driver."""

import numpy as np

from spark_geostat.apps.jobs.loading import beside, load_targets, numeric_columns
from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import Array, InputError, limits, recording
from spark_geostat.data import Space, Targets
from spark_geostat.data.columns import find_column, fold_name, name_with_unit, quote_column
from spark_geostat.data.coordinates import coordinate_columns
from spark_geostat.data.given import SparkFrame
from spark_geostat.data.partitioned import PartitionedSamples, without_nodata
from spark_geostat.data.points import target_coordinate_columns
from spark_geostat.data.secondaries import check_secondaries
from spark_geostat.data.space import same_crs
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.session import (
    active_session,
    is_connect,
    java_problem,
    launched_for_spark,
    spark_engine,
    spark_session,
)
from spark_geostat.engines.spark import executor_errors
from spark_geostat.io.listing import CATALOG, OTHER_SUFFIXES, list_source_files
from spark_geostat.io.locating import source_crs
from spark_geostat.io.tables.spark_read import SparkTable, catalog_places
from spark_geostat.io.tables.table import hints_of
from spark_geostat.io.text.cells import number
from spark_geostat.io.values import value_column
from spark_geostat.io.write import formats
from spark_geostat.io.write.zarr import ZARR
from spark_geostat.options.common import EnsembleOptions, ExecutionOptions
from spark_geostat.options.files import (
    LogOptions,
    PartitionOptions,
)
from spark_geostat.options.routes import (
    DISTANCE_MASK,
    OTHER_CRS,
    RASTER_DRIFT,
    RASTER_SECONDARY,
    SINGLE_FILE,
    Route,
    features_of,
    obstacle,
    require,
)
from spark_geostat.storage.places import Place, is_uri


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
    if step.source.startswith(CATALOG) or any(map(is_uri, [step.source, *ends])):
        return bool(active_session()) or launched_for_spark() or not java_problem()
    pictures = step.targets and len(step.folders(True)) < len(options.out)
    if execution.engine != "spark" or pictures:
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


def _partitioned(step: Step, source: str, name: str | None, *more: str) -> PartitionedSamples:
    """One variable of a file, with the columns `more`, and any secondaries that it has too."""
    options, spark = step.reading, spark_session()
    shared = [each.name for each in step.secondaries if not each.path and name == options.value]
    hints = hints_of(options.replaced(value=name), *more, *shared)
    table = SparkTable(
        spark, source, hints if source == step.source else hints.of_other_file(*hints.names)
    )
    present = set(map(fold_name, table.columns))
    x, y = (
        n if name == options.value or fold_name(n) in present else None
        for n in (options.x, options.y)
    )
    names = coordinate_columns(table.columns, x, y, options.z, table.source)
    found = {each: find_column(each, table.columns, table.source) for each in (*more, *shared)}
    value = value_column(name, table.columns, [*names, *found.values()], table.source)
    titles = [name_with_unit(each, table.units) for each in names]
    space = Space.of(names, source_crs(options, table.crs, titles, table.source))
    labels = [value] * isinstance(options, LogOptions)
    frame = table.frame([n for n in (*names, value, *found.values()) if n not in labels], labels)
    frame = frame.withColumnsRenamed({found[each]: each for each in shared if each not in more})
    columns = {each: found[each] for each in more}
    samples = PartitionedSamples(frame, space, value, columns, options.nodata, options.duplicates)
    return samples.coded() if labels else samples


def load_partitioned(step: Step) -> tuple[PartitionedSamples, Targets | SparkFrame | None]:
    options, where, spark = step.reading, step.targets, spark_session()
    samples = _partitioned(step, step.source, options.value, *numeric_columns(step))
    check_secondaries(samples.name, [each.name for each in step.secondaries])
    given = {
        name: _partitioned(step, path, name) if path else None for name, path in step.secondaries
    }
    samples, space = samples.with_secondaries(given), samples.space
    if not where:
        return samples, None
    if not where.targets:
        sites = [samples, *beside(step, samples.secondaries)]
        corners = None if where.bounds or where.like else np.vstack(list(map(_corners, sites)))
        return samples, load_targets(step, space, corners)
    table = SparkTable(spark, where.targets, hints_of(options).of_other_file(*space.names))
    names = target_coordinate_columns(table.columns, space, table.source)
    if table.crs and space.crs and not same_crs(table.crs, space.crs):
        require(Route.PARTITIONED, OTHER_CRS)
    known = [s.name for s in step.secondaries if fold_name(s.name) in map(fold_name, table.columns)]
    numeric = [
        *names,
        *(find_column(n, table.columns, table.source) for n in (*step.drifts, *known)),
    ]
    others = [name for name in table.columns if name and name not in numeric]
    return samples, without_nodata(table.frame(numeric, others), numeric, options.nodata)


def _corners(samples: PartitionedSamples) -> Array:
    """The bounding box of the usable rows; on the globe, one for each degree of longitude."""
    from pyspark.sql import functions

    own = [*samples.space.names, samples.name, *samples.columns.values()]
    frame = without_nodata(samples.frame.select(*map(quote_column, own)), own, samples.nodata)
    for name in frame.columns:
        column = functions.col(quote_column(name))
        frame = frame.where(functions.abs(column) < np.inf)
    extremes = (
        pick(quote_column(name))
        for pick in (functions.min, functions.max)
        for name in samples.space.names
    )
    east = quote_column(samples.space.names[0])
    strips = [f"floor(least(greatest({east}, -361), 361))"] * samples.space.geographic
    with executor_errors():
        rows = frame.groupBy(*map(functions.expr, strips)).agg(*extremes).collect()
    corners = np.array([row[len(strips) :] for row in rows], float).reshape(-1, samples.space.dims)
    if not rows or np.isnan(corners).any():
        raise InputError(f"There are no samples: no row has coordinates and {samples.name}.")
    return corners
