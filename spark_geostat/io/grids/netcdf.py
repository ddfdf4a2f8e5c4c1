"""Reading NetCDF through xarray: stations and any grid as samples, regular grids as rasters."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording
from spark_geostat.data import Grid
from spark_geostat.data.columns import as_arrow, fold_name
from spark_geostat.data.coordinates import axis_of, coordinate_columns, is_in_degrees
from spark_geostat.data.space import parse_crs
from spark_geostat.data.time.clock import CALENDARS
from spark_geostat.io.extras import require
from spark_geostat.io.grids.cf import (
    is_downward,
    mask_invalid,
    read_conventions,
    with_heights_in_crs_unit,
)
from spark_geostat.io.grids.values import Raster
from spark_geostat.io.tables.table import Columns, Hints, Table, as_labels, from_arrays


@contextmanager
def _open_dataset(path: Path, hints: Hints) -> Iterator[tuple[Any, str | None]]:
    """Open a file, and yield its data variables, at the step that --layer picks, and their CRS."""
    import xarray as xr

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of conventions that a file bends
            with ExitStack() as stack:
                parts = [stack.enter_context(_group(path, each)) for each in _groups(path, hints)]
                whole = xr.merge(parts, compat="override") if parts[1:] else parts[0]
                whole, crs = read_conventions(whole)
                yield with_heights_in_crs_unit(_select_steps(whole, hints.layer, path), crs), crs
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError, TypeError) as error:
        raise InputError(f"Cannot read {path} as NetCDF: {error}") from None


def _group(path: Path, name: str) -> Any:
    """Open one group as an xarray Dataset, leaving times undecoded if xarray cannot decode them."""
    import xarray as xr

    try:
        return xr.open_dataset(path, engine="netcdf4", group=name, decode_timedelta=False)
    except ValueError:  # such as "months since"
        return xr.open_dataset(path, engine="netcdf4", group=name, decode_times=False)


def _groups(path: Path, hints: Hints) -> list[str]:
    """Paths of the group to read and of its ancestors.

    It is the group with the first wanted variable, or else the one with data variables.
    """
    with require("netCDF4", "Reading NetCDF").Dataset(path) as root:
        groups = [root]
        for each in groups:
            groups += each.groups.values()
        held = {
            g.path: [
                n
                for n, v in g.variables.items()
                if v.ndim and n not in v.dimensions and not axis_of(n)
            ]
            for g in groups
        }
    wanted = set(map(fold_name, hints.names[:1]))
    found = [key for key, names in held.items() if wanted & set(map(fold_name, names))]
    found = found or [key for key, names in held.items() if names] or ["/"]
    if len(found) > 1 and found[0] != "/":
        listed = "; ".join(f"{key} has {', '.join(held[key][:10])}" for key in found[:10])
        raise InputError(f"{path} has several groups: {listed}. Name a --value that only one has.")
    return [found[0], *map(str, PurePosixPath(found[0]).parents)]


def _select_steps(dataset: Any, layer: str | None, path: Path) -> Any:
    """Select the steps that `layer` names, as NAME=VALUE pairs separated by commas."""
    for part in layer.split(",") if layer else ():
        name, _, wanted = (each.strip() for each in part.partition("="))
        if name not in dataset.dims or not wanted:
            raise InputError(
                f"--layer picks one step of {path}, as NAME=VALUE, along one of: "
                f"{', '.join(dataset.dims)}."
            )
        steps = dataset[name].values
        labels = [str(step) for step in steps]
        found = [i for i, text in enumerate(labels) if text in (wanted, f"{wanted}.0")]
        if steps.dtype.kind in "MO" and not found:
            found = [i for i, text in enumerate(labels) if text.startswith(wanted)]
        if len(found) != 1:
            raise InputError(
                f"{len(found)} steps of {name} in {path} are {wanted}. They run from {labels[0]} "
                f"to {labels[-1]}."
            )
        dataset = dataset.isel({name: found[0]})
    return dataset


def open_netcdf(path: Path, hints: Hints) -> Table:
    """Open NetCDF as a table: a row per value of the variables read, with its coordinates."""
    with _open_dataset(path, hints) as (dataset, crs):
        labelling = [name for name, each in dataset.variables.items() if "cf_role" in each.attrs]
        dated = [name for name, each in dataset.variables.items() if _is_time(each)]
        measured = [
            name
            for name in dataset.data_vars
            if not (axis_of(name) or name in (*labelling, *dated))
        ]
        calendars = (dataset[name].encoding.get("calendar") for name in dated)
        calendar = next((each for each in calendars if each in CALENDARS), None)
        own = [name for name in dataset.variables if name not in measured and dataset[name].ndim]
        units = {
            name: str(v.attrs["units"])
            for name, v in dataset.variables.items()
            if "units" in v.attrs
        }
        steps = [name for name, size in dataset.sizes.items() if size > 1]
        bare = [name for name in dataset.dims if name not in dataset.variables]
        down = [
            n for n in own if is_downward(dataset[n]) and fold_name(n) == fold_name(hints.axes[2])
        ]
    if {"lon", "lat"} <= {(axis_of(name) or ("",))[0] for name in own}:
        bare = [name for name in bare if not axis_of(name) or name in hints.axes]
    asked = {fold_name(name) for name in hints.names}
    shown = [
        name
        for name in (*own, *bare)
        if axis_of(name)
        or fold_name(name) in asked
        or name in labelling
        or (hints.whole and name in (*steps, *dated))
    ]
    axes = {
        found[0]
        for name in ([n for n in shown if fold_name(n) in asked] or shown)
        if (found := axis_of(name))
    }
    if crs and axes == {"lon", "lat"} and not parse_crs(crs).is_geographic:
        crs = None  # which is that of x and y

    plan = [name for name in shown if (axis_of(name) or ("",))[0] in ("x", "y", "lon", "lat")]
    frame = [
        name
        for name in (*shown, *measured)
        if hints.whole or name in plan or fold_name(name) in asked
    ]

    def columns(names: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Array]:
        """These variables over the rows that they span, and any `optional` that adds no row."""
        import xarray as xr

        with _open_dataset(path, hints) as (dataset, _):
            placed = {dim for name in names if name not in measured for dim in dataset[name].dims}
            for name in (name for name in names if name in measured):
                _check_steps(dataset[name], placed, path)
            names = [
                *names,
                *(
                    n
                    for n in optional
                    if n not in (*names, *measured) and placed >= set(dataset[n].dims)
                ),
            ]
            arrays = xr.broadcast(
                *(mask_invalid(dataset[n]) if n in measured else dataset[n] for n in names)
            )
            data = {name: _flatten(each) for name, each in zip(names, arrays, strict=True)}
        for name in set(down) & set(names):
            notice(f"{name} counts downward in {path}, so its heights are minus its numbers.")
            data[name] = 0.0 - data[name]
        values = [data[name] for name in names if name in measured and data[name].dtype.kind == "f"]
        if values and (gaps := np.isnan(values).all(axis=0)).any():
            notice(
                f"{counted(int(gaps.sum()), 'cell')} of {path} are gaps, and the rest are samples."
            )
            data = {name: column[~gaps] for name, column in data.items()}
        return data

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        names = [*numeric, *labels]
        if hints.whole or not set(names) & set(measured):  # so that all reads have the same rows
            names = [*(name for name in frame if hints.whole or name not in measured), *names]
        return from_arrays(str(path), columns(list(dict.fromkeys(names))), hints=hints).read(
            numeric, labels
        )

    def as_stored(names: Sequence[str]) -> Mapping[str, Any]:
        """Only names and dates pass on as they are, and only to a whole table or to targets."""
        wanted = [
            name
            for name in names
            if name not in measured and (name in (*labelling, *dated) or fold_name(name) in asked)
        ]
        if not wanted or (not hints.whole and set(frame) & set(measured)):
            return {}
        with recording(silent=True):
            found = columns(frame, wanted)
        return {
            n: as_arrow(as_labels(found[n]) if found[n].dtype == object else found[n])
            for n in wanted
            if n in found
        }

    return Table(
        str(path),
        [*shown, *measured],
        read,
        crs,
        as_stored,
        units,
        calendar=calendar,
        identifiers=labelling,
    )


def _is_time(variable: Any) -> bool:
    """Whether a variable holds dates."""
    return bool(variable.ndim) and (
        variable.dtype.kind == "M"
        or " since " in str(variable.encoding.get("units", variable.attrs.get("units")))
    )


def _flatten(variable: Any) -> Array:
    """A variable as a 1D array, with bytes decoded and float32 coordinates as their decimals."""
    values = variable.values.ravel()
    if values.dtype == np.float32 and axis_of(variable.name):  # 0.1 was meant, not 0.10000000149
        levels, which = np.unique(values, return_inverse=True)
        return levels.astype(str).astype(float)[which]
    return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values


def _check_steps(variable: Any, placed: set[str], path: Path) -> None:
    """Refuse a variable that varies along a dimension not among the `placed` ones being read."""
    for dim, size in variable.sizes.items():
        if size > 1 and dim not in placed:
            raise InputError(
                f"{variable.name} in {path} has {size} steps of {dim}. Pick one, as --layer "
                f"{dim}={str(variable[dim].values[0])[:19]}; or give --time {dim}, --by {dim} "
                f"or --z {dim}."
            )


def netcdf_raster(path: Path, hints: Hints) -> Raster:
    """Open a regular NetCDF grid as a raster, with a band for each variable."""
    with _open_dataset(path, Hints()) as (dataset, crs):
        axes = [name for name in dataset.dims if name in dataset.variables]
        names = list(coordinate_columns(axes, None, None, None, path))
        names += [
            n for n in axes if (n == "z" or "positive" in dataset[n].attrs) and dataset.sizes[n] > 1
        ][:1]
        bands = [
            name for name, each in dataset.data_vars.items() if set(names[:2]) <= set(each.dims)
        ]
        timed = [
            n
            for n in axes
            if n not in names
            and (_is_time(dataset[n]) or fold_name(n) in ("time", *map(fold_name, hints.names)))
        ]
        times = dataset[timed[0]].values if timed else None
        centres = [np.sort(_flatten(_upward(dataset, names)[name])).astype(float) for name in names]
    sizes = [np.ptp(each) / max(len(each) - 1, 1) for each in centres]
    for name, each, size in zip(names, centres, sizes, strict=True):
        if len(each) < 2 or np.abs(np.diff(each) - size).max() > 0.01 * size:
            raise InputError(
                f"The steps of {name} in {path} are uneven, so it serves only as samples."
            )
    origin = tuple(each[0] - size / 2 for each, size in zip(centres, sizes, strict=True))
    crs = crs or ("EPSG:4326" if is_in_degrees(names) else None)
    grid = Grid(origin, tuple(sizes), tuple(map(len, centres)), crs)

    def raster_at(step: Mapping[str, int]) -> Raster:
        return Raster.of_grid(
            str(path), grid, {n: partial(_read_band, path, n, names, step) for n in bands}
        )

    if times is None or len(times) == 1:
        return raster_at({})
    return replace(raster_at({}), times=times, at_step=lambda step: raster_at({timed[0]: step}))


def _upward(dataset: Any, axes: Sequence[str]) -> Any:
    """The data set, with heights in place of any of these axes that counts downward."""
    return dataset.assign_coords(
        {n: 0.0 - dataset[n].values for n in axes if is_downward(dataset[n])}
    )


def _read_band(path: Path, name: str, axes: list[str], step: Mapping[str, int]) -> Array:
    with _open_dataset(path, Hints()) as (dataset, _):
        dataset = _upward(dataset.isel(step), axes)
        variable = dataset[name]
        if more := [dim for dim, size in variable.sizes.items() if size > 1 and dim not in axes]:
            raise InputError(
                f"{name} in {path} has several steps of {more[0]}. Save one alone, or give --time."
            )
        whole = mask_invalid(variable).broadcast_like(dataset[axes].coords.to_dataset())
        return whole.sortby(axes).transpose(..., *axes[::-1]).values
