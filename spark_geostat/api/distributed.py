"""Estimation whose samples or targets stay in Spark, as does its result."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat import limits
from spark_geostat.api.defaults import estimation_neighbors
from spark_geostat.api.execution import frame_engine, pilot_of, surveyed
from spark_geostat.api.inputs import measurements
from spark_geostat.api.methods import method_of, model_of
from spark_geostat.api.results import Result
from spark_geostat.api.run import Run
from spark_geostat.engines.machine import serial_blas
from spark_geostat.errors import InputError
from spark_geostat.io import formats
from spark_geostat.io.spark import FOLDER_FORMATS, write_frame
from spark_geostat.io.write_tables import arrow_table
from spark_geostat.kriging.local import MISSING, Method
from spark_geostat.kriging.predict import warn_of
from spark_geostat.kriging.regularization import is_too_smooth
from spark_geostat.kriging.system import Kriging
from spark_geostat.models.model import Model
from spark_geostat.options.continuous import EstimatorOptions, is_kriging
from spark_geostat.partitioned.blocks import to_frame
from spark_geostat.partitioned.estimation import estimate_broadcast, estimate_partitioned
from spark_geostat.partitioned.survey import Survey
from spark_geostat.partitioned.targets import distribute
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.partitioned import PartitionedSamples
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import canonical, space_of
from spark_geostat.spatial.space import Space, same_crs

_PLOTTED = 100_000


class DistributedEstimate(Result):
    """Estimates that stay on the executors, as rows of coordinates and layers in no set order."""

    _formats = (*FOLDER_FORMATS, *formats.PICTURES)

    def __init__(
        self, spark: Any, blocks: Any, space: Space, name: str, layers: tuple[str, ...], run: Run
    ) -> None:
        super().__init__(run)
        self.model = run.model
        self._spark, self._blocks = spark, blocks
        self._space, self._name, self._layers = space, name, layers

    def to_spark(self, spark: Any = None) -> Any:
        if spark not in (None, self._spark):
            raise InputError("A distributed result belongs to the session that computed it.")
        return to_frame(self._spark, self._blocks, [*self._space.names, *self._layers])

    def write(self, *paths: str | Path) -> None:
        """Tables become folders of parts, written by the executors at any URI that they reach."""
        for path in paths:
            formats.check_format(path, self._formats)
        for path in paths:
            if formats.extension(path) in FOLDER_FORMATS:
                write_frame(self.to_spark(), path)
            else:
                super().write(path)

    def plot(self) -> Any:
        """A map of a sample of the targets."""
        from spark_geostat.plots.maps import field_figure

        step, dims = self._run.counts["targets"] // _PLOTTED | 1, self._space.dims
        rows = np.hstack(self._blocks.map(lambda block: block[:, ::step]).collect())
        layers = dict(zip(self._layers, rows[dims:], strict=True))
        return field_figure(Field(Points(rows[:dims].T), self._space, layers, self._name))

    def _tables(self) -> Any:
        names = [*self._space.names, *self._layers]
        return (
            arrow_table(dict(zip(names, block, strict=True)))
            for block in self._blocks.toLocalIterator()
        )


def stays_on_spark(samples: Any, targets: Any) -> bool:
    return isinstance(samples, PartitionedSamples) or hasattr(targets, "sparkSession")


def estimate_distributed(
    command: str, samples: Any, targets: Any, model: Model | None, options: EstimatorOptions
) -> DistributedEstimate:
    drift = getattr(options, "drift", ())
    counted: Any
    if isinstance(samples, PartitionedSamples):
        space, crs = samples.space, getattr(targets, "crs", None)
        if isinstance(crs, str) and space.crs and not same_crs(crs, space.crs):
            raise InputError("Partitioned samples are not reprojected. Give targets in their CRS.")
        with surveyed(samples, options) as counted:
            engine, tiles = counted.engine, distribute(targets, space, drift, counted.engine)
            method = _for_all(counted, model, _local(options, counted.count))
            blocks, events = estimate_partitioned(method, counted, tiles)
    else:
        counted, engine = canonical(measurements(samples)), frame_engine(options, targets)
        space = space_of(samples)
        with serial_blas():
            tiles = distribute(targets, space, drift, engine)
            method = method_of(_local(options, len(samples)), counted, model, engine)
            blocks, events = estimate_broadcast(method, counted, tiles, engine)
    warn_of(events)
    counts = {"targets": tiles.count, MISSING: events[MISSING]}
    run = Run.of(command, options, engine, counted, model_of(method), counts=counts)
    return DistributedEstimate(engine.session, blocks, space, samples.name, method.layers, run)


def _local(options: EstimatorOptions, samples: int) -> EstimatorOptions:
    """A few samples can all be one neighbourhood, which gives the global answer."""
    if estimation_neighbors(options, samples) is not None or options.radius:
        return options
    if samples > limits.NEIGHBORS:
        raise InputError(
            f"All {samples:,} samples cannot be neighbours while the data stay partitioned. "
            "Use --neighbors 64."
        )
    scope = {"trend_scope": "local"} if is_kriging(options) else {}
    return options.model_copy(update={"neighbors": samples, **scope})


def _for_all(survey: Survey, model: Model | None, options: EstimatorOptions) -> Method:
    """The method as the pilot sets it up, with the extents of all samples."""
    if getattr(options, "trend_scope", None) == "global":
        raise InputError(
            "--trend-scope global needs the samples on the driver. Use --no-partitioned."
        )
    if model and is_too_smooth(model):
        raise InputError(
            "A smooth model needs a nugget when the samples stay partitioned. Add a small one."
        )
    pilot = pilot_of(survey) if model is None and is_kriging(options) else survey.pilot
    method = method_of(options, pilot, model, survey.engine, survey.count)
    if not isinstance(method, Kriging):
        return method
    if method.lognormal and survey.value_range[0] <= 0:
        raise InputError(
            f"--transform log needs values above 0, but {survey.name} falls to "
            f"{survey.value_range[0]:g}."
        )
    extremes = np.log(survey.value_range) if method.lognormal else survey.value_range
    centre = extremes.mean() if getattr(options, "mean", None) is None else method.centre
    return replace(
        method,
        centre=centre,
        spread=np.abs(extremes - centre).max() if np.isfinite(method.spread) else np.inf,
        tolerance=survey.schema.tolerance,
    )
