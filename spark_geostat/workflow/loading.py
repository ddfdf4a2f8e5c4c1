"""A step's samples and targets, from its files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.io import formats
from spark_geostat.io.masks import masked, with_raster
from spark_geostat.io.raster import grid_like
from spark_geostat.io.samples import Rows, read_points, read_rows
from spark_geostat.options.files import ReadOptions
from spark_geostat.reporting import notice
from spark_geostat.spatial.columns import declared_crs
from spark_geostat.spatial.grid import Grid, covering
from spark_geostat.spatial.points import Targets
from spark_geostat.spatial.space import Space, same_crs
from spark_geostat.workflow.step import Step


def numeric_columns(step: Step) -> list[str]:
    error = step.get("error")
    return [
        *step.drifts,
        *filter(None, [error if isinstance(error, str) else None, step.get("weights")]),
    ]


def load_rows(step: Step) -> Rows:
    options = step.options
    crs = grid_like(Path(options.like)).crs if step.get("like") else None
    if crs and options.to_crs and not same_crs(crs, options.to_crs):
        raise InputError(f"--to-crs differs from the CRS of {options.like}. Leave it out.")
    labels = [name for name in (step.get("by"), step.get("zones")) if name not in (None, "auto")]
    rasters = {name: path for name, path in step.drifts.items() if path}
    return read_rows(options.input, options, numeric_columns(step), labels, rasters, crs)


def unconditional_space(step: Step) -> Space:
    options = step.options
    options.refuse(
        [name for name in ReadOptions.model_fields if name not in ("x", "y", "z", "crs")] + ["by"],
        "without an input",
    )
    dims = 3 if options.z or len(options.bounds or ()) == 6 else 2
    names = (options.x or "x", options.y or "y", options.z or "z")[:dims]
    return Space.of(names, declared_crs(options.crs, names))


def load_targets(
    step: Step, space: Space, samples: Array | None, source_crs: str | None = None
) -> Targets:
    """`samples` are the coordinates that a default grid covers and a distance mask starts from."""
    options, drifts = step.options, step.drifts
    columns = [name for name, raster in drifts.items() if not raster]
    targets: Targets
    if options.targets:
        targets = read_points(options.targets, space, source_crs, options, columns)
    elif columns:
        raise InputError(
            f"The drift {columns[0]} is needed at every cell. "
            f"Give --drift {columns[0]}=RASTER, or --targets with that column."
        )
    else:
        targets = _grid(options, space, samples)
    for path in (*options.out, *step.get("statistics", ())):
        formats.check_holds(path, space.dims if isinstance(targets, Grid) else None)
    for mask in options.mask:
        targets = masked(targets, mask, space, samples)
    for name, raster in drifts.items():
        targets = with_raster(targets, name, raster, space) if raster else targets
    return targets


def _grid(options: Any, space: Space, samples: Array | None) -> Grid:
    if options.like:
        grid = grid_like(Path(options.like))
        return replace(grid, crs=grid.crs or space.crs)
    if options.bounds and options.cell:
        return Grid.from_bounds(options.bounds, options.cell, crs=space.crs)
    if options.bounds:
        raise InputError("--bounds needs --cell.")
    if samples is None:
        raise InputError(
            "Without samples, give the targets: --bounds with --cell, --like or --targets."
        )
    grid = covering(samples, space, options.cell)
    if not options.cell:
        notice(
            "No targets were given, so they are a grid of --cell "
            f"{','.join(f'{size:g}' for size in grid.cell)}."
        )
    return grid


def load(step: Step) -> tuple[Any, ...]:
    """The positional arguments of the step's function."""
    if step.options.input is None:
        return None, load_targets(step, unconditional_space(step), None)
    rows = load_rows(step)
    samples = rows.samples()
    if not step.has_targets:
        return (samples,)
    return samples, load_targets(
        step, replace(rows.space, names=samples.names), samples.coords, rows.source_crs
    )


def usable_coords(rows: Rows) -> Array:
    coords = rows.coords[np.isfinite(rows.coords).all(axis=1)]
    if not len(coords):
        raise InputError(f"{rows.source} has no row with coordinates.")
    rows.space.check(coords)
    return coords
