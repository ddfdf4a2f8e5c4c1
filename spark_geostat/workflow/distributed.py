"""Steps whose input Spark reads, so that it never reaches the driver."""

from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.engines.session import spark_session
from spark_geostat.engines.spark import executor_errors
from spark_geostat.errors import InputError
from spark_geostat.io import formats
from spark_geostat.io.cells import number
from spark_geostat.io.samples import hints_of, value_column
from spark_geostat.io.sources import input_files
from spark_geostat.io.spark import FOLDER_FORMATS, SparkTable, check_replaceable
from spark_geostat.reporting import recording
from spark_geostat.spatial.columns import coordinate_columns, find_column, quoted
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.points import target_coordinate_columns
from spark_geostat.spatial.samples import Samples
from spark_geostat.workflow.loading import load_targets, numeric_columns
from spark_geostat.workflow.step import Step

_HUGE_INPUT = 2**30


def is_partitioned(step: Step) -> bool:
    """As asked; else for a URI, or for over 1 GiB on Spark if the outputs can be folders."""
    options = step.options
    at_uri = "://" in (options.input or "")
    choice = step.get("partitioned", False)
    if choice is False and at_uri:
        raise InputError(
            f"{options.input}: only partitioned samples are read from a URI. Give a local path."
        )
    if choice is not None or at_uri:
        return choice is not False
    if step.has_targets and any("://" in path for path in (*options.out, options.targets or "")):
        return True
    if (
        options.engine != "spark"
        or step.get("by")
        or (step.has_targets and len(folder_outputs(step)) < len(options.out))
    ):
        return False
    with recording(silent=True):
        files = [
            each for path in input_files(options.input) for each in (path, *Path(path).rglob("*"))
        ]
    return sum(each.stat().st_size for each in files) > _HUGE_INPUT


def folder_outputs(step: Step) -> list[str]:
    return [
        path
        for path in step.options.out
        if step.has_targets and formats.extension(path) in FOLDER_FORMATS
    ]


def load_partitioned(step: Step) -> tuple[Any, ...]:
    options = step.options
    options.refuse(
        [name for name in ("by", "to_crs", "layer") if hasattr(options, name)],
        "with partitioned samples",
    )
    if options.engine == "local":
        raise InputError("Partitioned samples need Spark. Leave out --engine local.")
    if step.has_targets:
        for path in options.out:
            formats.check_format(path, (*FOLDER_FORMATS, *formats.PICTURES))
        if any(step.drifts.values()) or any(
            options.targets or number(mask) is not None for mask in options.mask
        ):
            raise InputError(
                "With partitioned samples, drifts must be columns, and a mask must be a "
                "file over a grid."
            )
    spark = spark_session(options.master, options.workers)
    for path in folder_outputs(step):
        check_replaceable(spark, path)

    extra = numeric_columns(step)
    table = SparkTable(spark, options.input, hints_of(options, *extra))
    names = coordinate_columns(table.columns, options.x, options.y, options.z, table.source)
    columns = [find_column(name, table.columns, table.source) for name in extra]
    value = value_column(options.value, table.columns, [*names, *columns], table.source)
    axes: dict[str, Any] = dict(zip("xyz", names, strict=False))
    reading = {"crs": options.crs, "nodata": options.nodata, "duplicates": options.duplicates}
    samples = Samples.from_frame(
        table.frame([*names, value, *columns]),
        value,
        **axes,
        columns=extra,
        partitioned=True,
        **reading,
    )
    if not step.has_targets:
        return (samples,)
    if not options.targets:
        return samples, load_targets(
            step, samples.space, None if options.bounds or options.like else _corners(samples)
        )
    table = SparkTable(spark, options.targets, hints_of(options))
    names = target_coordinate_columns(table.columns, samples.space, table.source)
    return samples, table.frame(
        [*names, *(find_column(name, table.columns, table.source) for name in step.drifts)]
    )


def _corners(samples: PartitionedSamples) -> Any:
    """The bounding box of the usable rows."""
    from pyspark.sql import functions

    frame = samples.frame
    for name in frame.columns:
        column = functions.col(quoted(name)).cast("double")
        frame = frame.where(functions.abs(column) < np.inf)
        frame = frame if samples.nodata is None else frame.where(column != samples.nodata)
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
