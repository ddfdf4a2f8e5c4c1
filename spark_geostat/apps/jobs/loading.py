"""A step's samples and targets, from its files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from spark_geostat.apps.jobs.step import Step
from spark_geostat.apps.jobs.understood import understood_rows
from spark_geostat.base import Array, InputError, notice
from spark_geostat.data import Grid, Samples, Space, Targets
from spark_geostat.data.coordinates import declared_crs
from spark_geostat.data.grid import grid_around
from spark_geostat.data.space import same_crs
from spark_geostat.io.grids.masks import masked, with_raster
from spark_geostat.io.grids.raster import grid_like
from spark_geostat.io.rows import Rows
from spark_geostat.io.samples import read_rows
from spark_geostat.io.tables.table import Hints, hints_of
from spark_geostat.io.targets import read_points
from spark_geostat.io.write import formats
from spark_geostat.io.write.modflow import cells_per_layer, read_properties
from spark_geostat.options.files import ReadOptions, TargetOptions

T = TypeVar("T")


def numeric_columns(step: Step) -> list[str]:
    error, weights = map(step.options.stated().get, ("error", "weights"))
    return [*step.drifts, *(name for name in (error, weights) if isinstance(name, str))]


def load_rows(step: Step) -> Rows:
    options, like = step.reading, step.targets and step.targets.like
    crs = grid_like(like, hints_of(options)).crs if like else None
    if crs and options.to_crs and not same_crs(crs, options.to_crs):
        raise InputError(f"--to-crs differs from the CRS of {like}. Leave it out.")
    zones = step.options.stated().get("zones")
    named = step.by, None if zones == "auto" else zones, step.options.stated().get("fold_column")
    labels = list(dict.fromkeys(filter(None, named)))
    rasters = {name: path for name, path in step.drifts.items() if path}
    return read_rows(
        step.source,
        options,
        numeric_columns(step),
        labels,
        rasters,
        crs,
        step.secondaries,
        carry=step.command.name == "samples",
    )


def unconditional_space(step: Step) -> Space:
    options = step.reading
    step.options.refuse(
        [
            name
            for name in ReadOptions.model_fields
            if name not in ("x", "y", "z", "crs", "geometry")
        ]
        + ["by", "secondary"],
        "without an input",
    )
    dims = 3 if options.z or len(step.options.stated().get("bounds", ())) == 6 else 2
    names = (options.x or "x", options.y or "y", options.z or "z")[:dims]
    return Space.of(names, declared_crs(options.crs, names))


def load_targets(
    step: Step, space: Space, samples: Array | None, rows: Rows | None = None
) -> Targets:
    """`samples` are the coordinates that a default grid covers and a distance mask starts from."""
    options, drifts, hints = step.targets, step.drifts, hints_of(step.reading)
    assert options
    columns = [name for name, raster in drifts.items() if not raster]
    targets: Targets
    if options.targets:
        optional = [each.name for each in step.secondaries if not each.raster]
        crs, z_factor = (rows.source_crs, rows.z_factor) if rows else (None, 1.0)
        targets = read_points(
            options.targets, space, crs, step.reading, columns, step.by, optional, z_factor
        )
    elif columns:
        raise InputError(
            f"The drift {columns[0]} is needed at every cell. "
            f"Give --drift {columns[0]}=RASTER, or --targets with that column."
        )
    else:
        targets = _grid(options, space, samples, hints)
    for path in (*step.options.out, *step.statistics):
        formats.check_format_fits_targets(path, space.dims if isinstance(targets, Grid) else None)
    for mask in options.mask:
        targets = masked(targets, mask, space, samples, hints)
    for name, raster in (*drifts.items(), *((s.name, s.raster) for s in step.secondaries)):
        if raster:
            targets = with_raster(
                targets, name, raster, space, hints, step.options.stated().get("block")
            )
    return targets


def _grid(options: TargetOptions, space: Space, samples: Array | None, hints: Hints) -> Grid:
    if options.like:
        grid = grid_like(options.like, hints)
        return replace(grid, crs=grid.crs or space.crs)
    if options.bounds and options.cell:
        return Grid.from_bounds(options.bounds, options.cell, crs=space.crs)
    if options.bounds:
        raise InputError("--bounds needs --cell.")
    if samples is None:
        raise InputError(
            "Without samples, give the targets: --bounds with --cell, --like or --targets."
        )
    grid = grid_around(samples, space, options.cell)
    if not options.cell:
        notice(
            "No targets were given, so they are a grid of --cell "
            f"{','.join(f'{size:g}' for size in grid.cell)}."
        )
    return grid


class Loaded(NamedTuple):
    """What a step's function takes before its options, and how the input was understood."""

    samples: Samples | None
    targets: Targets | None
    facts: dict[str, str]


def beside(step: Step, secondaries: Sequence[T]) -> list[T]:
    """Those that are columns of the input. Their sites are the survey's too."""
    return [
        own for own, source in zip(secondaries, step.secondaries, strict=True) if not source.path
    ]


def load(step: Step) -> Loaded:
    if step.options.input is None:
        return Loaded(None, load_targets(step, unconditional_space(step), None), {})
    rows = load_rows(step)
    samples, facts = rows.samples(), understood_rows(rows)
    if not step.targets:
        return Loaded(samples, None, facts)
    space = replace(rows.space, names=samples.names)
    sites = [samples.coords, *(each.coords for each in beside(step, samples.secondaries))]
    targets = load_targets(step, space, np.vstack(sites) if sites[1:] else sites[0], rows)
    if flow := step.flow:  # so that a slip is found before the work
        cells_per_layer(targets, space, flow.layer_thickness)
        read_properties(flow.properties, samples.categories)
    return Loaded(samples, targets, facts)


def usable_coords(rows: Rows) -> Array:
    coords = rows.coords[np.isfinite(rows.coords).all(axis=1)]
    if not len(coords):
        raise InputError(f"{rows.source} has no row with coordinates.")
    rows.space.check(coords)
    return coords
