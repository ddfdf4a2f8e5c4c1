"""The engine that a call runs on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import Targets, wanted_count
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.subsets import total_count
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.machine import cores, serial_blas
from spark_geostat.engines.planner import Work
from spark_geostat.engines.session import spark_engine
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.errors import InputError
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.process.process import Process
from spark_geostat.run.costs import Size, work_of
from spark_geostat.run.given import SparkFrame
from spark_geostat.run.inputs import rough_box
from spark_geostat.run.room import check_room


def size_of(samples: Samples | None, targets: Targets | None = None) -> Size:
    count = 0 if targets is None else wanted_count(targets)
    if samples is None:
        return Size(0, count)
    space, (low, high) = space_of(samples), rough_box(samples)
    return Size(
        total_count(samples),
        count,
        space.dims,
        float(np.linalg.norm(high - low)) or 1.0,
        len(samples.categories),
        variables=1 + len(samples.secondaries),
    )


@contextmanager
def engine_for(
    options: ExecutionOptions, samples: Samples | None, targets: Targets | None = None
) -> Iterator[Engine]:
    size = size_of(samples, targets)
    if targets is not None:
        check_room(options, size, targets.size)
    work = work_of(options, size) if options.engine == "auto" else Work({})
    with open_engine(options.engine, options.master, options.workers, work) as engine:
        yield engine


def frame_engine(options: ExecutionOptions, frame: SparkFrame) -> SparkEngine:
    """Data that stay in a DataFrame are worked on by that frame's session."""
    if options.engine == "local":
        raise InputError(
            "Partitioned data need Spark. Leave out engine='local', or collect them first."
        )
    return spark_engine(frame.sparkSession, options.workers)


@contextmanager
def surveyed(
    samples: PartitionedSamples, options: ExecutionOptions, process: Process
) -> Iterator[Survey]:
    with serial_blas():
        survey = Survey(samples, frame_engine(options, samples.frame), process)
        try:
            yield survey
        finally:
            survey.close()


def local_engine() -> LocalEngine:
    """For the small computations behind pictures and reports."""
    return LocalEngine(cores())
