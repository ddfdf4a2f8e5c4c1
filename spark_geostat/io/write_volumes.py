"""Writers that keep three dimensions: CF NetCDF, and VTK for ParaView."""

import re
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from spark_geostat.arrays import Array, release
from spark_geostat.io.extras import require
from spark_geostat.spatial.field import NO_CATEGORY, Field, is_categorical
from spark_geostat.spatial.space import parse_crs


def to_dataset(field: Field) -> Any:
    """An xarray Dataset that follows CF.

    An ensemble is one variable, with a realization dimension.
    """
    import xarray as xr

    space, grid = field.space, field.grid
    taken = {"crs", "realization", "point"}

    def variable_name(name: str) -> str:
        safe = re.sub(r"^(?=\W)|[/\x00-\x1f\x7f]|\s$", "_", name) or "_"
        while safe in taken:
            safe += "_"
        taken.add(safe)
        return safe

    names = [variable_name(name) for name in space.names]
    axes = grid.axes if grid else list(field.targets.coords().T)
    dims = tuple(names[::-1]) if grid else ("point",)
    coords = {
        name: (name if grid else "point", values, _axis_attributes(field, axis))
        for axis, (name, values) in enumerate(zip(names, axes, strict=True))
    }
    variables: dict[str, Any] = {}
    layers = field.layers if field.stack is None else {field.name: field.stack}
    for name, layer in layers.items():
        attributes: dict[str, Any] = {
            "long_name": name if field.stack is not None else f"{name} of {field.name}"
        }
        if is_categorical(layer):
            attributes["flag_values"] = np.arange(len(field.categories), dtype=layer.dtype)
            attributes["flag_meanings"] = " ".join(
                "_".join(each.split()) for each in field.categories
            )
        if space.crs:
            attributes["grid_mapping"] = "crs"
        shaped = layer.reshape(*layer.shape[:-1], *field.targets.shape)
        encoding = {"_FillValue": NO_CATEGORY if is_categorical(layer) else np.nan}
        variables[variable_name(name)] = xr.Variable(
            ("realization",) * (layer.ndim - 1) + dims, shaped, attributes, encoding
        )
    dataset = xr.Dataset(variables, coords, {"Conventions": "CF-1.8", "source": "spark-geostat"})
    if field.stack is not None:
        dataset = dataset.assign_coords(
            realization=(
                "realization",
                np.arange(len(field.stack), dtype=np.int32),
                {"standard_name": "realization"},
            )
        )
    if space.crs:
        dataset["crs"] = xr.Variable((), np.int32(0), parse_crs(space.crs).to_cf())
    for name in names:
        dataset[name].encoding["_FillValue"] = None
    return dataset


def _axis_attributes(field: Field, axis: int) -> dict[str, str]:
    attributes = {"axis": "XYZ"[axis], "long_name": field.space.names[axis]}
    if axis == 2:
        return attributes | {"positive": "up"}
    if field.space.geographic:
        return attributes | {
            "standard_name": ("longitude", "latitude")[axis],
            "units": ("degrees_east", "degrees_north")[axis],
        }
    unit = {"units": field.space.unit} if field.space.unit else {}
    return attributes | {"standard_name": f"projection_{'xy'[axis]}_coordinate"} | unit


def write_netcdf(field: Field, path: Path) -> None:
    """xarray lays out the file; the values then go in a slab at a time."""
    netcdf = require("netCDF4", "Writing NetCDF")
    dataset = to_dataset(field)
    large = {name: variable for name, variable in dataset.data_vars.items() if variable.ndim}
    dataset.drop_vars(large).to_netcdf(path, engine="netcdf4")
    with netcdf.Dataset(path, "a") as file:
        for name, variable in large.items():
            values = variable.values
            chunks = (
                (*[1] * (values.ndim - 2), *(min(n, 256) for n in values.shape[-2:]))
                if field.grid
                else None
            )
            fill = variable.encoding["_FillValue"]
            stored = file.createVariable(
                name,
                values.dtype,
                variable.dims,
                zlib=True,
                complevel=1,
                chunksizes=chunks,
                fill_value=fill,
            )
            stored.setncatts(
                variable.attrs
                | (
                    {}
                    if field.grid
                    else {"coordinates": " ".join(c for c in variable.coords if c != "realization")}
                )
            )
            step = 256 if field.grid else 2**22
            for lead in np.ndindex(values.shape[: -2 if field.grid else -1]):
                for start in range(0, len(values[lead]), step):
                    stored[(*lead, slice(start, start + step))] = values[lead][start : start + step]
                    release(values)


def _box(field: Field) -> tuple[list[float], list[float], list[int]]:
    """A grid's origin, cell and counts in 3D; a 2D grid is one cell thick about z = 0."""
    grid = field.grid
    assert grid
    thickness = min(grid.cell)
    return [*grid.origin, -thickness / 2][:3], [*grid.cell, thickness][:3], [*grid.counts, 1][:3]


def _points(field: Field) -> Array:
    coords = field.targets.coords()
    return np.pad(coords, ((0, 0), (0, 3 - coords.shape[1])))


def write_vtk_xml(field: Field, path: Path) -> None:
    """.vti with cell data for a grid, and .vtu for points.

    Field data give the categories' codes.
    """
    evtk = require("pyevtk.hl", "Writing VTK")

    def quoted(name: str) -> str:  # pyevtk writes attributes as they are
        return escape(name).encode("ascii", "xmlcharrefreplace").decode()

    stem = str(path.with_suffix(""))
    legend = {
        quoted(name): np.array([code], np.int32) for code, name in enumerate(field.categories)
    } or None
    if path.suffix.lower() == ".vti":
        origin, cell, counts = _box(field)
        data = {quoted(name): layer.reshape(counts[::-1]).T for name, layer in field.layers.items()}
        written = evtk.imageToVTK(
            stem, origin=origin, spacing=cell, cellData=data, fieldData=legend
        )
    else:
        data = {quoted(name): np.ascontiguousarray(layer) for name, layer in field.layers.items()}
        written = evtk.pointsToVTK(stem, *_points(field).T.copy(), data=data, fieldData=legend)
    Path(written).rename(path)


def write_vtk_legacy(field: Field, path: Path) -> None:
    """The binary .vtk format, which pyevtk does not write."""
    size = field.targets.size
    legend = ", ".join(f"{code}={name}" for code, name in enumerate(field.categories))
    with path.open("wb") as file:
        title = " ".join(f"{field.name} {legend}".split()).encode()[:250]
        file.write(b"# vtk DataFile Version 3.0\n" + title + b"\nBINARY\n")
        if field.grid:
            origin, cell, counts = _box(field)
            lines: dict[str, Any] = {
                "DIMENSIONS": [n + 1 for n in counts],
                "ORIGIN": origin,
                "SPACING": cell,
                "CELL_DATA": [size],
            }
            file.write(b"DATASET STRUCTURED_POINTS\n")
            file.write(
                "".join(
                    f"{key} {' '.join(map(str, values))}\n" for key, values in lines.items()
                ).encode()
            )
        else:
            file.write(
                f"DATASET POLYDATA\nPOINTS {size} double\n".encode()
                + _points(field).astype(">f8").tobytes()
            )
            vertices = np.column_stack([np.ones(size), np.arange(size)]).astype(">i4")
            file.write(
                f"\nVERTICES {size} {2 * size}\n".encode()
                + vertices.tobytes()
                + f"\nPOINT_DATA {size}\n".encode()
            )
        file.write(f"FIELD layers {len(field.layers)}\n".encode())
        for name, layer in field.layers.items():
            kind, dtype = ("int", ">i4") if is_categorical(layer) else ("double", ">f8")
            file.write(f"{quote(name, safe='')} 1 {size} {kind}\n".encode())
            for start in range(0, size, 2**22):
                file.write(layer[start : start + 2**22].astype(dtype).tobytes())
                release(layer)
            file.write(b"\n")
