"""A step's samples and targets as Spark reads them, so that they never reach the driver."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_geostat.apps.jobs.loading import beside, crs_of_like, load_targets, numeric_columns
from spark_geostat.apps.jobs.step import Step
from spark_geostat.base import Array, InputError
from spark_geostat.data import Grid, Points, Space, Targets
from spark_geostat.data.columns import find_column, fold_name, name_with_unit, quote_column
from spark_geostat.data.coordinates import coordinate_columns, is_in_degrees
from spark_geostat.data.partitioned import PartitionedSamples, without_nodata
from spark_geostat.data.points import crs_implied_by_targets, target_coordinate_columns
from spark_geostat.data.secondaries import check_secondaries
from spark_geostat.data.space import same_crs, warn_of_new_unit
from spark_geostat.engines.session import spark_session
from spark_geostat.engines.shipping import Shipped, ship_file
from spark_geostat.engines.spark import executor_errors
from spark_geostat.io.grids.masks import masked, with_raster
from spark_geostat.io.locating import source_crs
from spark_geostat.io.tables.spark_columns import reprojected, reprojected_frame, with_computed
from spark_geostat.io.tables.spark_read import SparkTable
from spark_geostat.io.tables.table import Hints, hints_of
from spark_geostat.io.values import value_column
from spark_geostat.methods.partitioned.targets import LazyGrid
from spark_geostat.options.continuous import EstimatorOptions
from spark_geostat.options.files import EitherOptions, LogOptions
from spark_geostat.options.routes import RASTER_IN_TIME, Route, require
from spark_geostat.storage.copies import temporary_copies


@dataclass(frozen=True)
class _Files:
    """The masks, and the rasters by column, that executors give to any targets."""

    space: Space
    hints: Hints
    rasters: Mapping[str, Shipped]
    masks: Sequence[Shipped] = ()
    block: tuple[float, ...] | None = None

    def __call__(self, targets: Targets) -> Targets:
        for mask in self.masks:
            targets = masked(targets, os.fspath(mask), self.space, None, self.hints)
        for name, raster in self.rasters.items():
            targets = with_raster(
                targets, name, os.fspath(raster), self.space, self.hints, self.block
            )
        return targets

    def columns_at(self, coords: Array) -> list[Array]:
        with temporary_copies():
            return list(self(Points(coords)).columns.values())

    def added_to(self, frame: Any, names: Sequence[str]) -> Any:
        """The frame, whose coordinates are in `names`, with a column from each raster."""
        kinds = dict.fromkeys(self.rasters, "double")
        return with_computed(frame, names, kinds, self.columns_at) if kinds else frame


def load_partitioned(step: Step) -> tuple[PartitionedSamples, Any]:
    """The samples, and any targets: local ones, a `LazyGrid` or a Spark frame."""
    options, where, spark = step.reading, step.targets, spark_session()
    named = step.drifts | dict(step.bounds.values())
    rasters = {name: ship_file(spark, path) for name, path in named.items() if path}
    samples = _load_samples(step, rasters)
    space, stated = samples.space, step.options.stated()
    if not where:
        return samples, None
    files = _Files(space, hints_of(options), rasters, block=stated.get("block"))
    if where.targets and (samples.steps or step.domain):
        return samples, load_targets(step, space, None, steps=samples.steps, crs=_input_crs(step))
    if where.targets:
        return samples, _load_frame(step, where.targets, files)
    sites = [samples, *beside(step, samples.secondaries)]
    corners = None if where.bounds or where.like else np.vstack(list(map(_corners, sites)))
    plain = isinstance(step.options, EstimatorOptions) and not (samples.steps or step.domain)
    lazily = plain and bool(rasters or where.mask)
    grid = load_targets(step, space, corners, steps=samples.steps, lazily=lazily)
    if not (lazily and isinstance(grid, Grid)):
        return samples, grid
    masks = [ship_file(spark, each) for each in where.mask]
    return samples, LazyGrid(grid, tuple(rasters), replace(files, masks=masks))


def _load_samples(step: Step, rasters: Mapping[str, Shipped]) -> PartitionedSamples:
    """The samples in the CRS of the job, with their times and the columns of `rasters`."""
    options, domain = step.reading, step.domain
    folds = filter(None, [step.options.stated().get("fold_column")])
    numeric = list(dict.fromkeys([*numeric_columns(step), *folds]))
    labels = list(filter(None, [options.time, domain and domain.name]))
    optional = [*rasters, *[domain.name] * bool(domain.path)] if domain else list(rasters)
    samples = _read_variable(step, step.source, options.value, numeric, labels, optional)
    if options.time:
        samples = samples.timed(samples.columns[options.time], options.time_format)
        samples = replace(
            samples, columns={k: c for k, c in samples.columns.items() if k != options.time}
        )
    check_secondaries(samples.name, [each.name for each in step.secondaries])
    samples = samples.with_secondaries(
        {
            name: _read_variable(step, path, name) if path else None
            for name, path in step.secondaries
        }
    )
    crs = crs_of_like(step)
    if options.to_crs and not samples.space.crs:
        raise InputError(f"{step.source} states no CRS to reproject from. Give it with --crs.")
    if (
        (crs := options.to_crs or crs)
        and samples.space.crs
        and not same_crs(crs, samples.space.crs)
    ):
        if not options.to_crs:
            warn_of_new_unit(samples.space, samples.space.moved_to(crs))
        samples = reprojected(samples, crs)
    lacking = {name: rasters[name] for name in numeric if name not in samples.columns}
    if not lacking:
        return samples
    if samples.steps:
        require(Route.PARTITIONED, RASTER_IN_TIME)
    frame = _Files(samples.space, hints_of(options), lacking).added_to(
        samples.frame, samples.space.names
    )
    others = tuple(
        replace(s, frame=frame) if s.frame is samples.frame else s for s in samples.secondaries
    )
    columns = {**samples.columns, **{name: name for name in lacking}}
    return replace(samples, frame=frame, columns=columns, secondaries=others)


def _input_crs(step: Step) -> str | None:
    """The CRS that the input is in, which targets are in too unless they state their own."""
    return (
        _read_variable(step, step.source, step.reading.value).space.crs
        if step.reading.to_crs
        else None
    )


def _read_variable(
    step: Step,
    source: str,
    name: str | None,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> PartitionedSamples:
    """One variable of a file, with further columns, and with any secondaries that it has too.

    The file may lack the `optional` ones among the columns.
    """
    options, spark = step.reading, spark_session()
    shared = [each.name for each in step.secondaries if not each.path and name == options.value]
    needed = [each for each in (*numeric, *labels) if each not in optional]
    hints = hints_of(options.replaced(value=name), *needed, *shared)
    table = SparkTable(
        spark, source, hints if source == step.source else hints.of_other_file(*hints.names)
    )
    present = set(map(fold_name, table.columns))
    more = [each for each in (*numeric, *labels) if each in needed or fold_name(each) in present]
    x, y = (
        n if name == options.value or fold_name(n) in present else None
        for n in (options.x, options.y)
    )
    names = coordinate_columns(table.columns, x, y, options.z, table.source)
    found = {each: find_column(each, table.columns, table.source) for each in (*more, *shared)}
    value = value_column(name, table.columns, [*names, *found.values()], table.source)
    titles = [name_with_unit(each, table.units) for each in names]
    space = Space.of(names, source_crs(options, table.crs, titles, table.source))
    coded = (
        options.categorical
        if isinstance(options, EitherOptions)
        else isinstance(options, LogOptions)
    )
    texts = [*[value] * coded, *(found[each] for each in labels if each in found)]
    frame = table.frame([n for n in (*names, value, *found.values()) if n not in texts], texts)
    frame = frame.withColumnsRenamed({found[each]: each for each in shared if each not in more})
    columns = {each: found[each] for each in more}
    samples = PartitionedSamples(frame, space, value, columns, options.nodata, options.duplicates)
    return samples.coded() if coded else samples


def _load_frame(step: Step, source: str, files: _Files) -> Any:
    """A file of targets as a frame in the samples' CRS, with a column from each raster."""
    space, options = files.space, step.reading
    table = SparkTable(spark_session(), source, files.hints.of_other_file(*space.names))
    names = target_coordinate_columns(table.columns, space, table.source)
    known = [s.name for s in step.secondaries if fold_name(s.name) in map(fold_name, table.columns)]
    own = [
        name for name in (*step.drifts, *dict(step.bounds.values())) if name not in files.rasters
    ]
    numeric = [*names, *(find_column(n, table.columns, table.source) for n in (*own, *known))]
    others = [name for name in table.columns if name and name not in numeric]
    frame = without_nodata(table.frame(numeric, others), numeric, options.nodata)
    crs = (
        table.crs
        or (None if is_in_degrees(names) else _input_crs(step))
        or crs_implied_by_targets(names, space)
    )
    if crs and space.crs and not same_crs(crs, space.crs):
        frame = reprojected_frame(frame, names, space.names, crs, space.crs)
        names = (*space.names[:2], *names[2:])
    return files.added_to(frame, names)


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
