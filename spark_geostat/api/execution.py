"""The engine that a call runs on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from spark_geostat.api.costs import Size, work_of
from spark_geostat.api.inputs import rough_box
from spark_geostat.engines.choice import open_engine
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.machine import cores, serial_blas
from spark_geostat.engines.planner import Work
from spark_geostat.engines.session import checked
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.errors import InputError
from spark_geostat.options.common import ExecutionOptions
from spark_geostat.partitioned.survey import Survey
from spark_geostat.reporting import notice
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.points import Targets, wanted_count
from spark_geostat.spatial.samples import Samples, space_of


def size_of(samples: Samples | None, targets: Targets | None = None) -> Size:
    count = 0 if targets is None else wanted_count(targets)
    if samples is None:
        return Size(0, count)
    space, (low, high) = space_of(samples), rough_box(samples)
    return Size(
        len(samples),
        count,
        space.dims,
        float(np.linalg.norm(high - low)) or 1.0,
        len(samples.categories),
    )


@contextmanager
def engine_for(
    options: ExecutionOptions, samples: Samples | None, targets: Targets | None = None
) -> Iterator[Engine]:
    work = work_of(options, size_of(samples, targets)) if options.engine == "auto" else Work({})
    with open_engine(options.engine, options.master, options.workers, work) as engine:
        yield engine


def frame_engine(options: ExecutionOptions, frame: Any) -> SparkEngine:
    """Data that stay in a DataFrame are worked on by that frame's session."""
    if options.engine == "local":
        raise InputError(
            "Partitioned data need Spark. Leave out engine='local', or collect them first."
        )
    return SparkEngine(checked(frame.sparkSession), options.workers)


@contextmanager
def surveyed(samples: PartitionedSamples, options: ExecutionOptions) -> Iterator[Survey]:
    with serial_blas():
        survey = Survey(samples, frame_engine(options, samples.frame))
        try:
            yield survey
        finally:
            survey.close()


def pilot_of(survey: Survey) -> Samples:
    if len(survey.pilot) < len(survey) / 2:
        notice(f"The model is fitted to a subsample of {len(survey.pilot):,} samples.")
    return survey.pilot


def local_engine() -> LocalEngine:
    """For the small computations behind pictures and reports."""
    return LocalEngine(cores())
