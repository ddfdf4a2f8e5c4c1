"""Reading the rows of a file of samples, with their secondaries and their places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data import Space
from spark_geostat.data.censoring import LIMIT, SIDE
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.data.coordinates import coordinate_columns, implied_crs
from spark_geostat.data.missing import split_nodata
from spark_geostat.data.secondaries import check_secondaries
from spark_geostat.data.space import reproject, warn_of_new_unit
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.time.parsing import read_times
from spark_geostat.io.drillholes import collar_coordinates, join_by_name, open_collar_table
from spark_geostat.io.grids.in_time import values_at_times
from spark_geostat.io.grids.raster import open_raster_file, values_at
from spark_geostat.io.grids.surfaces import read_surface
from spark_geostat.io.indicators import read_indicators
from spark_geostat.io.leaving_out import without_places
from spark_geostat.io.locating import LocationColumns
from spark_geostat.io.roles import columns_like
from spark_geostat.io.rows import SECONDARY_PREFIX, Rows
from spark_geostat.io.secondaries import Source
from spark_geostat.io.sources import open_table
from spark_geostat.io.stations import one_row_per_reading, station_column
from spark_geostat.io.tables.layouts import check_side_by_side
from spark_geostat.io.tables.table import Hints, Table, as_labels, hints_of
from spark_geostat.io.values import (
    cap_values,
    check_measured,
    read_columns,
    read_with_values,
    recode_labels,
    value_column,
)
from spark_geostat.options.files import LogOptions, ReadOptions


def read_rows(
    source: str | Path,
    options: ReadOptions,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
    rasters: Mapping[str, str] | None = None,
    output_crs: str | None = None,
    secondaries: Sequence[Source] = (),
    *,
    carry: bool = False,
    optional_labels: Sequence[str] = (),
    name_stations: bool = False,
    z_factor: float | None = None,
) -> Rows:
    """Read further `numeric` and `labels` columns too, and any of the `optional_labels`.

    `rasters` supply those that the file lacks. With `name_stations`, samples with times keep any
    column that names their stations.
    """
    height, ground = Source.of(options.z) if options.z else ("", None)
    options = options.replaced(z=height) if ground else options
    beside = {SECONDARY_PREFIX + name: name for name, path in secondaries if not path}
    expected = [*numeric, *labels, *beside.values()]
    table, options = _open_input(source, options, expected)
    numeric = [*numeric, *beside]
    labels = [
        *labels,
        *(n for n in optional_labels if fold_name(n) in map(fold_name, table.columns)),
    ]
    if ground and fold_name(height) not in map(fold_name, table.columns):
        options = options.replaced(z=None)
        rasters = {name: ground for name in numeric if fold_name(name) == fold_name(height)} | {
            **(rasters or {})
        }
    sampled = {
        key: path
        for key, path in (rasters or {}).items()
        if fold_name(key) not in map(fold_name, table.columns)
    }
    extra = {
        key: find_column(beside.get(key, key), table.columns, table.source)
        for key in (*numeric, *labels)
        if key not in sampled
    }
    if options.time:
        extra[TIME], labels = (
            find_column(options.time, table.columns, table.source),
            [*labels, TIME],
        )
        named = name_stations and station_column(
            table, options, [*extra.values(), options.value or ""]
        )
        if named and fold_name(named) not in map(fold_name, extra):
            extra[named], labels = named, [*labels, named]
    else:
        named = None
    places = LocationColumns.of(table, options)
    if slips := places.find_bad_interval_ends():
        codes = chain(*split_nodata(options.nodata), slips)
        options = options.replaced(nodata=tuple(codes))
        table, options = _open_input(source, options, expected)
        places = LocationColumns.of(table, options)
    taken = [*places.numeric, *places.labels, *extra.values()]
    numbers = [*places.numeric, *(extra[key] for key in numeric if key in extra)]
    texts = [*places.labels, *(extra[key] for key in labels)]
    if isinstance(options, LogOptions) and options.indicators:
        name, logged = options.value or "category", read_indicators(table, taken, options.nodata)
        data, measured = read_columns(table, numbers, texts), False
    else:
        if not options.value and not isinstance(options, LogOptions):
            check_measured(table, [*taken, *table.identifiers])
        name = value_column(
            options.value, table.columns, [*taken, *table.identifiers], table.source
        )
        data, measured = read_with_values(
            table, name, numbers, texts, options, [extra[key] for key in beside]
        )
        if measured:
            data = cap_values(data, name, options, places.lengths(data))
        logged = {
            name: recode_labels(data[name], options.recode, name)
            if isinstance(options, LogOptions) and options.recode
            else data[name]
        }
    check_side_by_side(table, [*taken, *logged])
    if not measured:
        options.refuse(["cap", "unsampled", "detection_limits"], "with categories")
    columns = {key: data[column] for key, column in extra.items()}
    columns |= {key: data[key] for key in (LIMIT, SIDE) if key in data}
    clock = None
    if options.time:
        columns[TIME], clock = read_times(
            columns[TIME], extra[TIME], options.time_format or table.calendar, options.nodata
        )
    if named and named in columns:  # a row without a name is a sample all the same
        columns[named] = np.array([each or "unnamed" for each in as_labels(columns[named])], object)
    found = places.locate_rows(data, logged, columns, beside, measured=measured)
    coords, names, crs = found.coords, found.names, found.crs
    space = Space.of(names, crs)
    if options.to_crs and not crs:
        raise InputError(f"{table.source} states no CRS to reproject from. Give it with --crs.")
    z_factor = _height_factor(options, space) if crs and options.to_crs else z_factor
    if target := options.to_crs or output_crs:
        space.check(coords[np.isfinite(coords).all(axis=1)])
        if crs and not options.to_crs and z_factor is None:
            warn_of_new_unit(space, space.moved_to(target))
        space = space.moved_to(target)
        coords = reproject(coords, crs, target) if crs else coords
        coords = coords if z_factor in (None, 1) else coords * [1, 1, z_factor]
    if ground and not options.z:
        notice(f"{table.source} has no column {height}, so the samples lie on {ground}.")
        coords = np.column_stack([coords, _sampled(ground, height, coords, space, options)])
        space, names = replace(space, names=(*space.names, height)), (*names, height)
    if options.follow:
        space, coords = _following(options, space, coords)
    times = Times(found.columns[TIME], clock) if clock else None
    sampled |= {SECONDARY_PREFIX + each.name: each.raster for each in secondaries if each.raster}
    check_secondaries(name, [each.name for each in secondaries], not measured)
    others = {
        own: _own_rows(path, own, options, labels, space, crs, z_factor or 1.0)
        for own, path in secondaries
        if path and SECONDARY_PREFIX + own not in sampled
    }
    columns = found.columns | {
        key: _sampled(path, key.removeprefix(SECONDARY_PREFIX), coords, space, options, times)
        for key, path in sampled.items()
    }
    unused = [
        each for each in dict.fromkeys(table.columns) if each and each not in (*taken, *logged)
    ]
    categories = list(logged) if len(logged) > 1 else []
    values = np.column_stack(found.values) if categories else found.values[0]
    rows = Rows(
        options,
        table.source,
        space,
        crs,
        name,
        coords,
        values,
        columns,
        categories,
        found.holes,
        secondaries,
        others,
        dict(table.units),
        partial(table.carried_columns, unused) if carry and "top" not in places.roles else None,
        names,
        z_factor or 1.0,
        partial(table.count_lines, len(next(iter(data.values())))) if table.count_lines else None,
        clock,
    )
    return without_places(rows, options.leave_out) if options.leave_out else rows


def _open_input(
    source: str | Path, options: ReadOptions, expected: Sequence[str]
) -> tuple[Table, ReadOptions]:
    """Open the input. Return it with the options, less a table of collars that is joined to it.

    Rows with neither a depth nor an interval are joined to the wells or stations that they name.
    """
    table = open_table(source, _hints_for_holes(options, *expected))
    options = options.replaced(collar_table=options.collar_table or table.collars)
    if options.time and options.collar_table:
        table = one_row_per_reading(table, options)
    has_intervals = options.top or all(
        columns_like(role, table.columns) for role in ("top", "bottom")
    )
    if not options.collar_table or options.depth or has_intervals:
        return table, options
    along_holes = [
        "bottom",
        "step",
        "collar",
        "survey_table",
        "azimuth_column",
        "dip_column",
        "dip_convention",
    ]
    options.refuse(along_holes, f"as {table.source} has no --depth, nor --top and --bottom")
    free = [name for name in table.columns if name != options.value]
    if not options.z and (depths := columns_like("depth", free) or columns_like("top", free)):
        warn(f"The samples are taken as 2D. If {depths[0]} is their depth, give it as --depth.")
    x, y = collar_coordinates(open_collar_table(options), options)
    joined = join_by_name(table, options)
    return joined, options.replaced(collar_table=None, collar_layer=None, x=x, y=y)


def _height_factor(options: ReadOptions, space: Space) -> float:
    """What --to-crs multiplies heights by. Those along holes have the unit of x and y."""
    moved = space.moved_to(options.to_crs)
    factor = (space.metres_per_unit or 1.0) / (moved.metres_per_unit or 1.0)
    if space.dims == 2 or abs(factor - 1) < 1e-5:
        return 1.0
    if options.along_holes:
        notice(
            f"Elevations are converted from {space.distance_unit} to {moved.distance_unit}, "
            "with x and y."
        )
        return factor
    warn(f"x and y are converted to {moved.distance_unit}, and {options.z} is not. Check its unit.")
    return 1.0


def _following(options: ReadOptions, space: Space, coords: Array) -> tuple[Space, Array]:
    """The space that measures z from --follow, and the coordinates; NaN where that is unknown."""
    if space.dims == 2:
        raise InputError("--follow needs 3D data. Give --z.")
    surface = read_surface(str(options.follow), space, hints_of(options))
    placed = np.isfinite(coords).all(axis=1)
    outside = placed & ~surface.covers(np.nan_to_num(coords))
    if outside.sum() == placed.sum():
        raise InputError(f"{options.follow} has no height at any sample. Check its extent and CRS.")
    if outside.any():
        warn(f"{options.follow} has no height at {counted(int(outside.sum()), 'row')}.")
    return replace(space, surface=surface), np.where(outside[:, None], np.nan, coords)


def _sampled(
    path: str,
    name: str,
    coords: Array,
    space: Space,
    options: ReadOptions,
    times: Times | None = None,
) -> Array:
    with open_raster_file(path, hints_of(options)) as raster:
        if times and raster.times is not None:
            return values_at_times(raster, name, coords, times, space, options.nodata)
        return values_at(raster, name, coords, space, options.nodata)


def _own_rows(
    path: str,
    name: str,
    like: ReadOptions,
    labels: Sequence[str],
    space: Space,
    crs: str | None,
    z_factor: float,
) -> Rows:
    """A secondary's file is read as the input is, as far as it has the same columns.

    It is in the input's `crs`, unless it states or implies its own.
    """
    table = open_table(path, hints_of(like).of_other_file(name))
    present = set(map(fold_name, table.columns))
    lacking = [
        role
        for role in ("x", "y", "hole", "top", "bottom", "collar")
        if fold_name(getattr(like, role) or "") not in present
    ]
    lacking += ["step"] * ("top" in lacking)
    lacking += ["collar_table", "survey_table"] * bool(
        {"top", "hole"} <= set(lacking) and not like.depth
    )
    if "top" in lacking and not like.depth:
        lacking += ["bottom", *["collar", "survey_table"] * (not like.collar_table)]

    lacking += ["time", "time_format", "layer", "to_crs", "separator", "header"]
    lacking += ["cap", "unsampled", "follow", "leave_out"]
    if "collar_table" in lacking:
        lacking += [
            "collar_layer",
            "survey_layer",
            "survey_depth_column",
            "azimuth_column",
            "dip_column",
            "dip_convention",
        ]
    options = like.narrowed(
        ReadOptions, value=name, detection_limits="half", **dict.fromkeys(lacking)
    )
    if not options.collar_table:
        names = coordinate_columns(table.columns, options.x, options.y, None, path)
        same = (like.crs or "").casefold() == "none" and not table.crs
        own = (
            like.crs
            if same
            else table.crs or (space.geographic and crs) or implied_crs(names) or crs
        )
        options = options.replaced(crs=own)
    shared = [each for each in labels if fold_name(each) in present]
    return read_rows(path, options, labels=shared, output_crs=space.crs, z_factor=z_factor)


def _hints_for_holes(options: ReadOptions, *more: str) -> Hints:
    """With a table of collars, the coordinates are there."""
    if options.collar_table:
        options = options.replaced(x=None, y=None, collar=None)
    named = options.depth, options.top, options.bottom, options.collar, options.hole
    return hints_of(options, *more, *filter(None, named))
