"""Steps whose input Spark reads, so that it never reaches the driver."""

from pathlib import Path

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.session import spark_session
from spark_geostat.engines.spark import executor_errors
from spark_geostat.errors import InputError
from spark_geostat.execution.given import SparkFrame
from spark_geostat.io import formats
from spark_geostat.io.cells import number
from spark_geostat.io.samples import hints_of, value_column
from spark_geostat.io.sources import input_files
from spark_geostat.io.spark import FOLDER_FORMATS, SparkTable, check_replaceable, without_nodata
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.options.files import PartitionOptions, TargetOptions
from spark_geostat.reporting import recording
from spark_geostat.spatial.columns import coordinate_columns, declared_crs, find_column, quoted
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.points import Targets, target_coordinate_columns
from spark_geostat.spatial.space import Space
from spark_geostat.workflow.loading import load_targets, numeric_columns
from spark_geostat.workflow.step import Step

_HUGE_INPUT = 2**30


def is_partitioned(step: Step) -> bool:
    """As asked; else for a URI, or for over 1 GiB on Spark if the outputs can be folders."""
    options, targets = step.options, step.part(TargetOptions).targets
    at_uri = "://" in (options.input or "")
    choice = options.partitioned if isinstance(options, PartitionOptions) else False
    if choice is False and at_uri:
        raise InputError(
            f"{options.input}: only partitioned samples are read from a URI. Give a local path."
        )
    if choice is not None or at_uri:
        return choice is not False
    if step.has_targets and any("://" in path for path in (*options.out, targets or "")):
        return True
    if (
        step.part(ExecutionOptions).engine != "spark"
        or step.by
        or (step.has_targets and len(folder_outputs(step)) < len(options.out))
    ):
        return False
    with recording(silent=True):
        files = [
            each for path in input_files(step.source) for each in (path, *Path(path).rglob("*"))
        ]
    return sum(each.stat().st_size for each in files) > _HUGE_INPUT


def folder_outputs(step: Step) -> list[str]:
    return [
        path
        for path in step.options.out
        if step.has_targets and formats.extension(path) in FOLDER_FORMATS
    ]


def load_partitioned(step: Step) -> tuple[PartitionedSamples, Targets | SparkFrame | None]:
    options, where, execution = step.reading, step.part(TargetOptions), step.part(ExecutionOptions)
    step.options.refuse(["by", "to_crs", "layer"], "with partitioned samples")
    if execution.engine == "local":
        raise InputError("Partitioned samples need Spark. Leave out --engine local.")
    if step.has_targets:
        for path in step.options.out:
            formats.check_format(path, (*FOLDER_FORMATS, *formats.PICTURES))
        if any(step.drifts.values()) or any(
            where.targets or number(mask) is not None for mask in where.mask
        ):
            raise InputError(
                "With partitioned samples, drifts must be columns, and a mask must be a "
                "file over a grid."
            )
    spark = spark_session(execution.master, execution.workers)
    for path in folder_outputs(step):
        check_replaceable(spark, path)

    extra = numeric_columns(step)
    table = SparkTable(spark, step.source, hints_of(options, *extra))
    names = coordinate_columns(table.columns, options.x, options.y, options.z, table.source)
    columns = {name: find_column(name, table.columns, table.source) for name in extra}
    value = value_column(options.value, table.columns, [*names, *columns.values()], table.source)
    space = Space.of(names, declared_crs(options.crs, names))
    frame = table.frame([*names, value, *columns.values()])
    samples = PartitionedSamples(frame, space, value, columns, options.nodata, options.duplicates)
    if not step.has_targets:
        return samples, None
    if not where.targets:
        corners = None if where.bounds or where.like else _corners(samples)
        return samples, load_targets(step, space, corners)
    table = SparkTable(spark, where.targets, hints_of(options))
    names = target_coordinate_columns(table.columns, space, table.source)
    numeric = [*names, *(find_column(name, table.columns, table.source) for name in step.drifts)]
    others = [name for name in table.columns if name and name not in numeric]
    return samples, without_nodata(table.frame(numeric, others), numeric, options.nodata)


def _corners(samples: PartitionedSamples) -> Array:
    """The bounding box of the usable rows."""
    from pyspark.sql import functions

    frame = without_nodata(samples.frame, samples.frame.columns, samples.nodata)
    for name in frame.columns:
        column = functions.col(quoted(name)).cast("double")
        frame = frame.where(functions.abs(column) < np.inf)
    extremes = (
        pick(quoted(name))
        for pick in (functions.min, functions.max)
        for name in samples.space.names
    )
    with executor_errors():
        corners = np.array(frame.agg(*extremes).first(), float).reshape(2, -1)
    if np.isnan(corners).any():
        raise InputError(f"There are no samples: no row has coordinates and {samples.name}.")
    return corners
