"""Fields as xarray Datasets and NetCDF files that follow CF."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.arrays import release
from spark_geostat.data import Field
from spark_geostat.data.columns import fold_name
from spark_geostat.data.field import NO_CATEGORY, is_categorical
from spark_geostat.data.space import parse_crs
from spark_geostat.data.time.clock import SECONDS_SINCE_1970, TIME, Clock
from spark_geostat.data.time.parsing import read_times
from spark_geostat.io.extras import require
from spark_geostat.io.tables.table import as_labels


def to_dataset(field: Field) -> Any:
    """Convert a field to an xarray Dataset that follows the CF conventions.

    An ensemble gives one array for each variable, with a realization dimension. Dates are seconds
    since 1970, as files have them; see `with_dates`.
    """
    import xarray as xr

    space, grid = field.space, field.grid
    taken = {"crs", "realization", "point", *["time"] * bool(field.clock)}

    def variable_name(name: str) -> str:
        safe = re.sub(r"^(?=\W)|[/\x00-\x1f\x7f]|\s$", "_", name) or "_"
        while safe in taken:
            safe += "_"
        taken.add(safe)
        return safe

    names = [variable_name(name) for name in space.names]
    axes = grid.axes if grid else list(field.targets.coords().T)
    dims = tuple(names[::-1]) if grid else ("point",)
    coords: dict[str, Any] = {
        name: (name if grid else "point", values, _axis_attributes(field, axis))
        for axis, (name, values) in enumerate(zip(names, axes, strict=True))
    }
    if field.clock:
        own = field.targets.columns[TIME] if field.times is None else field.times
        coords["time"] = (
            "point" if field.times is None else "time",
            *_time_values(own, field.clock),
        )
        dims = dims if field.times is None else ("time", *dims)
        for name, column in getattr(field.targets, "carried", {}).items():
            values = column.to_numpy(zero_copy_only=False)
            if fold_name(name) not in (
                "time",
                fold_name(field.clock.name),
                *map(fold_name, field.layers),
            ):
                kept = (
                    values
                    if values.dtype.kind in "iuf"
                    else np.array([each or "" for each in as_labels(values)])
                )
                coords[variable_name(name)] = ("point", kept, {})
    variables: dict[str, Any] = {}
    layers = field.layers if field.stack is None else {field.name: field.stack, **field.secondaries}
    for name, layer in layers.items():
        attributes: dict[str, Any] = {
            "long_name": name if field.stack is not None else f"{name} of {field.name}"
        }
        if is_categorical(layer):
            attributes["flag_values"] = np.arange(len(field.categories), dtype=layer.dtype)
            attributes["flag_meanings"] = " ".join(
                "_".join(each.split()) for each in field.categories
            )
        if unit := unit_of_layer(field, name):
            attributes["units"] = unit
        if space.crs:
            attributes["grid_mapping"] = "crs"
        shaped = layer.reshape(*layer.shape[:-1], *field.shape)
        encoding = {"_FillValue": NO_CATEGORY if is_categorical(layer) else np.nan}
        variables[variable_name(name)] = xr.Variable(
            ("realization",) * (layer.ndim - 1) + dims, shaped, attributes, encoding
        )
    dataset = xr.Dataset(variables, coords, {"Conventions": "CF-1.8", "source": "spark-geostat"})
    if field.stack is not None:
        numbers = np.arange(len(field.stack), dtype=np.int32)
        dataset.coords["realization"] = "realization", numbers, {"standard_name": "realization"}
    if space.crs:
        dataset["crs"] = xr.Variable((), np.int32(0), parse_crs(space.crs).to_cf())
    if field.group:
        _add_group(dataset, *field.group)
    for name in [*names, *["time"] * ("time" in dataset.dims)]:
        dataset[name].encoding["_FillValue"] = None
    return dataset


def with_dates(dataset: Any) -> Any:
    """A Dataset of `to_dataset`, with its times decoded as xarray decodes those of a file."""
    import xarray as xr

    if "time" not in dataset.coords:
        return dataset
    return dataset.assign_coords(
        time=xr.decode_cf(xr.Dataset({"t": dataset["time"].variable.to_base_variable()}))[
            "t"
        ].variable
    )


def _time_values(times: Array, clock: Clock) -> tuple[Array, dict[str, str]]:
    """The numbers and the attributes of a coordinate of time."""
    attributes = {"axis": "T", "long_name": clock.name}
    if not clock.calendar:
        return np.asarray(times, float), attributes
    return clock.seconds(times), attributes | {
        "standard_name": "time",
        "units": SECONDS_SINCE_1970,
        "calendar": clock.calendar,
    }


def _add_group(dataset: Any, column: str, label: str) -> None:
    """Record which group of --by a result is. A date becomes a coordinate, for joining files."""
    dataset.attrs |= {"group_column": column, "group": label}
    if re.match(r"\d{4}-\d\d", label) and "time" not in dataset.variables:
        with suppress(InputError):
            values, attributes = _time_values(*read_times([label], column))
            dataset.coords["time"] = (), values[0], attributes


def unit_of_layer(field: Field, name: str) -> str | None:
    """A layer's unit, if the file of the samples stated that of their values."""
    if not (
        unit := field.samples and not field.categories and field.samples._units.get(field.name)
    ):
        return None
    if name == "variance":
        return f"{unit}2" if unit.isalpha() else f"({unit})^2"
    like_values = name == field.name or re.fullmatch(
        r"estimate|mean|std|q[\d.]+|realization_\d+", name
    )
    return unit if like_values else "1" if name.startswith("p_above_") else None


def _axis_attributes(field: Field, axis: int) -> dict[str, str]:
    attributes = {"axis": "XYZ"[axis], "long_name": field.space.names[axis]}
    read = field.samples._units.get(field.space.names[axis]) if field.samples else None
    if axis == 2:
        return attributes | {"positive": "up"} | ({"units": read} if read else {})
    if field.space.geographic:
        return attributes | {
            "standard_name": ("longitude", "latitude")[axis],
            "units": ("degrees_east", "degrees_north")[axis],
        }
    unit = {"units": known} if (known := field.space.unit or read) else {}
    return attributes | {"standard_name": f"projection_{'xy'[axis]}_coordinate"} | unit


def write_netcdf(field: Field, path: Path) -> None:
    """Write a field as NetCDF. xarray lays out the file, and values go in a slab at a time."""
    try:
        _write_slabs(field, path)
    except RuntimeError as error:  # how the library reports a write that failed
        raise OSError(f"{error}; the disk may be full") from None


def _write_slabs(field: Field, path: Path) -> None:
    netcdf = require("netCDF4", "Writing NetCDF")
    dataset = to_dataset(field)
    large = {name: variable for name, variable in dataset.data_vars.items() if variable.ndim}
    # Random digits do not shrink, and a cube would take longer to compress than to compute.
    packs = (field.stack is None and field.times is None) or field.targets.mask is not None
    dataset.drop_vars(large).to_netcdf(path, engine="netcdf4")
    with netcdf.Dataset(path, "a") as file:
        file.set_fill_off()
        for name, variable in large.items():
            values = variable.values
            chunks = (
                (*[1] * (values.ndim - 2), *(min(n, 256) for n in values.shape[-2:]))
                if field.grid and (packs or field.times is None)
                else None
            )
            fill = variable.encoding["_FillValue"]
            stored = file.createVariable(
                name,
                values.dtype,
                variable.dims,
                zlib=packs or values.dtype.kind != "f",
                complevel=1,
                chunksizes=chunks,
                fill_value=fill,
            )
            stored.setncatts(variable.attrs)
            if not field.grid:
                stored.coordinates = " ".join(c for c in variable.coords if c not in variable.dims)
            step = 256 if field.grid else 2**22
            for lead in np.ndindex(values.shape[: -2 if field.grid else -1]):
                for start in range(0, len(values[lead]), step):
                    stored[(*lead, slice(start, start + step))] = values[lead][start : start + step]
                    release(values)
