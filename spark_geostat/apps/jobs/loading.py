"""A step's samples and targets, from its files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from spark_geostat.apps.jobs.step import Step
from spark_geostat.apps.jobs.understood import understood_rows
from spark_geostat.base import Array, InputError, counted, notice, recording, warn
from spark_geostat.data import Grid, Points, Samples, Space, Targets
from spark_geostat.data.columns import fold_name
from spark_geostat.data.coordinates import declared_crs
from spark_geostat.data.grid import grid_around
from spark_geostat.data.space import same_crs
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.io.grids.masks import masked, with_raster
from spark_geostat.io.grids.raster import grid_like
from spark_geostat.io.rows import Rows
from spark_geostat.io.samples import read_rows
from spark_geostat.io.tables.table import Hints, hints_of
from spark_geostat.io.targets import read_points
from spark_geostat.io.write import formats
from spark_geostat.io.write.appending import cube_axes
from spark_geostat.io.write.modflow import cells_per_layer, read_properties
from spark_geostat.options.files import ReadOptions, TargetOptions
from spark_geostat.run.times import place_in_time

T = TypeVar("T")


def numeric_columns(step: Step) -> list[str]:
    error, weights = map(step.options.stated().get, ("error", "weights"))
    bounds = [] if step.targets else [each.name for each in step.bounds.values()]
    return [*step.drifts, *bounds, *(name for name in (error, weights) if isinstance(name, str))]


def crs_of_like(step: Step) -> str | None:
    """The CRS of the raster that --like names, if there is one. Any --to-crs must be the same."""
    options, like = step.reading, step.targets and step.targets.like
    crs = grid_like(like, hints_of(options)).crs if like else None
    if crs and options.to_crs and not same_crs(crs, options.to_crs):
        raise InputError(f"--to-crs differs from the CRS of {like}. Leave it out.")
    return crs


def load_rows(step: Step) -> Rows:
    options, crs = step.reading, crs_of_like(step)
    zones = step.options.stated().get("zones")
    named = step.by, None if zones == "auto" else zones, step.options.stated().get("fold_column")
    domain = step.domain
    labels = list(
        dict.fromkeys(filter(None, [*named, domain.name if domain and not domain.path else None]))
    )
    rasters = {name: path for name, path in step.drifts.items() if path}
    rasters |= {name: path for name, path in step.bounds.values() if path and not step.targets}
    return read_rows(
        step.source,
        options,
        numeric_columns(step),
        labels,
        rasters,
        crs,
        step.secondaries,
        carry=step.command.name == "samples",
        optional_labels=[domain.name] if domain and domain.path else (),
        name_stations=step.command.name == "validate",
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
    if step.ground:
        raise InputError("A grid on a surface needs samples, whose heights --z names.")
    dims = 3 if options.z or len(step.options.stated().get("bounds", ())) == 6 else 2
    names = (options.x or "x", options.y or "y", options.z or "z")[:dims]
    return Space.of(names, declared_crs(options.crs, names))


def load_targets(
    step: Step,
    space: Space,
    samples: Array | None,
    rows: Rows | None = None,
    *,
    steps: Times | None = None,
    crs: str | None = None,
    lazily: bool = False,
) -> Targets:
    """`samples` are the coordinates that a default grid covers and a distance mask starts from.

    Partitioned samples have no `rows`, but the times `steps`, and the `crs` that they were read in.
    `lazily`, a grid gets no masks and no rasters.
    """
    options, hints = step.targets, hints_of(step.reading)
    drifts = step.drifts | dict(step.bounds.values())
    assert options
    height = [
        name for name in drifts if step.ground and fold_name(name) == fold_name(space.names[2])
    ]
    columns = [name for name, raster in drifts.items() if not raster and name not in height]
    targets: Targets
    if options.targets:
        optional = [each.name for each in step.secondaries if not each.raster]
        crs, z_factor = (rows.source_crs, rows.z_factor) if rows else (crs, 1.0)
        targets = read_points(
            options.targets,
            space,
            crs,
            step.reading,
            columns,
            step.by,
            optional,
            z_factor,
            ground=bool(step.ground),
        )
    elif unknown := [key for key, each in step.bounds.items() if each.name in columns]:
        raise InputError(
            f"--{unknown[0]} {step.bounds[unknown[0]].name} is neither a number nor a raster, and "
            "a grid has no columns."
        )
    elif columns:
        raise InputError(
            f"The drift {columns[0]} is needed at every cell. "
            f"Give --drift {columns[0]}=RASTER, or --targets with that column."
        )
    else:
        plan = space.plan if step.ground else space
        targets = _grid(
            options,
            plan,
            None if samples is None else samples[:, : plan.dims],
            hints,
            step.appended,
        )
    shown = (
        space
        if targets.coords(np.arange(0)).shape[1] == space.dims or not step.ground
        else space.plan
    )
    for path in (*step.options.out, *step.statistics):
        formats.check_format_fits_targets(path, shown.dims if isinstance(targets, Grid) else None)
    near = None if samples is None else samples[:, : shown.dims]
    if lazily and isinstance(targets, Grid):
        return targets
    for mask in options.mask:
        targets = masked(targets, mask, shown, near, hints)
    times, stated = None, step.options.stated()
    steps = Times(rows.columns[TIME], rows.clock) if rows and rows.clock else steps
    if steps and any(drifts.values()):
        with recording(
            silent=not options.targets
        ):  # a grid's times are worked out again in the run
            targets, times = place_in_time(targets, steps, stated.get("times"))
    for name, raster in (*drifts.items(), *((s.name, s.raster) for s in step.secondaries)):
        if raster:
            targets = with_raster(targets, name, raster, shown, hints, stated.get("block"), times)
    if step.ground:
        targets = _on_ground(
            targets, step.ground, space, hints, [name for name in height if not drifts[name]]
        )
    return targets


def _on_ground(
    targets: Targets, raster: str, space: Space, hints: Hints, drifts: Sequence[str]
) -> Targets:
    """The targets with their own heights or a raster's, which are the `drifts` too."""
    name = space.names[2]
    if isinstance(targets, Grid) or targets.locations.shape[1] == 2:
        heights = with_raster(targets, name, raster, space.plan, hints, None).columns[name]
        wanted = np.ones(targets.shape, bool) if targets.mask is None else targets.mask
        if isinstance(targets, Points):
            targets = replace(targets, locations=np.column_stack([targets.locations, heights]))
        elif np.isnan(heights[wanted]).all():
            raise InputError(
                f"{raster} has no height at any cell. Check that it covers the grid, and its CRS."
            )
        elif lacking := int(np.isnan(heights[wanted]).sum()):
            warn(f"{counted(lacking, 'cell')} left missing, where {raster} has no height.")
    else:
        heights = targets.locations[:, 2]
    return targets.with_columns(
        dict.fromkeys([*[name] * isinstance(targets, Grid), *drifts], heights)
    )


def _grid_of_cube(paths: Sequence[str], options: TargetOptions, space: Space) -> Grid | None:
    """The grid of a cube that is to be added to, which a change of stations must not move."""
    for path in paths:
        if len(axes := cube_axes(path)) == space.dims and (options.cell or min(map(len, axes)) > 1):
            stated = np.resize(options.cell, space.dims) if options.cell else None
            found = [np.ptp(each) / max(len(each) - 1, 1) for each in axes]
            cell = np.array(found) if stated is None else stated
            if all(
                len(each) == 1 or abs(own / size - 1) < 1e-6
                for each, own, size in zip(axes, found, cell, strict=True)
            ):
                notice(f"The grid is that of {path}.")
                return Grid(
                    tuple(each[0] - size / 2 for each, size in zip(axes, cell, strict=True)),
                    tuple(cell),
                    tuple(map(len, axes)),
                    space.crs,
                )
    return None


def _grid(
    options: TargetOptions,
    space: Space,
    samples: Array | None,
    hints: Hints,
    appended: Sequence[str],
) -> Grid:
    if options.like:
        grid = grid_like(options.like, hints)
        return replace(grid, crs=grid.crs or space.crs)
    if options.bounds and options.cell:
        return Grid.from_bounds(options.bounds, options.cell, crs=space.crs)
    if options.bounds:
        raise InputError("--bounds needs --cell.")
    if earlier := _grid_of_cube(appended, options, space):
        return earlier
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
