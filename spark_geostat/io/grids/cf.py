"""What the CF conventions say of a NetCDF file's coordinates, projection and missing values."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.base import InputError, warn
from spark_geostat.data import Space
from spark_geostat.data.columns import fold_name
from spark_geostat.data.coordinates import axis_of
from spark_geostat.data.space import file_crs, parse_crs
from spark_geostat.io.extras import require

_AXIS_OF_ATTR = {
    "degrees_east": "lon",
    "degrees_north": "lat",
    "longitude": "lon",
    "latitude": "lat",
    **{f"degree{end}": "lon" for end in ("_east", "_E", "s_E", "E", "sE")},
    **{f"degree{end}": "lat" for end in ("_north", "_N", "s_N", "N", "sN")},
    "projection_x_angular_coordinate": "x",
    "projection_y_angular_coordinate": "y",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}


_METRES = {
    **dict.fromkeys(("m", "metre"), 1.0),
    **dict.fromkeys(("km", "kilometre"), 1e3),
    **dict.fromkeys(("cm", "centimetre"), 1e-2),
    **dict.fromkeys(("ft", "foot", "feet", "international_foot", "international_feet"), 0.3048),
    **dict.fromkeys(("us_survey_foot", "us_survey_feet", "us-ft", "ftu"), 1200 / 3937),
    **dict.fromkeys(("mi", "mile"), 1609.344),
    **dict.fromkeys(("nmile", "nautical_mile"), 1852.0),
}
"""The length of each unit, by its name without a last s."""


def mask_invalid(variable: Any) -> Any:
    """Set NetCDF's default fill and values beyond the valid range to NaN. xarray keeps both."""
    stored, said = np.dtype(variable.encoding.get("dtype", variable.dtype)), variable.attrs
    if variable.dtype.kind not in "fiu" or stored.kind not in "fiu":
        return variable
    scale = float(variable.encoding.get("scale_factor", 1))
    offset = float(variable.encoding.get("add_offset", 0))
    packed = (variable - offset) / scale if (scale, offset) != (1, 0) else variable
    packed = packed if stored.kind == "f" else packed.round()
    fill = require("netCDF4", "Reading NetCDF").default_fillvals[stored.str[1:]]
    unfilled = stored.itemsize == 1 or "_FillValue" in variable.encoding
    invalid = (packed == np.array(fill, stored)) & (not unfilled)
    limits = said.get("valid_range", (said.get("valid_min"), said.get("valid_max")))
    for limit, beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        if (
            isinstance(limit, np.signedinteger)
            and str(variable.encoding.get("_Unsigned")).lower() == "true"
        ):
            limit = np.uint64(int(limit) % 256**stored.itemsize)
        if isinstance(limit, np.number | float):
            unpacked = stored.kind != "f" and isinstance(limit, np.floating | float)
            invalid = invalid | beyond(variable if unpacked else packed, limit)
    return variable.where(~invalid) if invalid.any() else variable


def read_conventions(dataset: Any) -> tuple[Any, str | None]:
    """The data set as the readers take it, and its CRS.

    Bounds and scalars are dropped. Coordinates get their usual names, and the unit of the CRS.
    """
    dataset = _one_row_per_observation(dataset)
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    axes = {
        name: _axis(name, each)
        for name, each in dataset.variables.items()
        if each.ndim and name not in bounds
    }
    planar = [name for name, axis in axes.items() if axis in ("x", "y")]
    crs, mapping = _read_crs(dataset, _metres(dataset[planar[0]], {}) if planar else None)
    for name in planar if crs and parse_crs(crs).is_projected else ():
        space, variable = Space.of(("x", "y"), crs), dataset[name]
        factor = (_metres(variable, mapping) or 0.0) / (space.metres_per_unit or 1.0)
        if factor and abs(factor - 1) > 1e-5:  # the two kinds of foot are spelt alike
            dataset = dataset.assign_coords(
                {name: (variable.astype(float) * factor).assign_attrs(units=space.unit)}
            )
    for name in (name for name, axis in axes.items() if axis in ("lon", "lat")):
        if fold_name(dataset[name].attrs.get("units", "")) in ("rad", "radian", "radians"):
            degrees = np.degrees(dataset[name].astype(float)).assign_attrs(units="degrees")
            dataset = dataset.assign_coords({name: degrees})
    idle = [name for name, each in dataset.data_vars.items() if not each.ndim or name in bounds]
    dataset = dataset.drop_vars(idle)
    if {"lon", "lat"} <= set(axes.values()) and not crs:  # x and y may then only number the cells
        numbering = [
            name for name in planar if name in dataset.dims and not _metres(dataset[name], {})
        ]
        dataset = dataset.drop_vars(numbering)
    for name, axis in axes.items():
        misnamed = axis and name in dataset.variables and (axis_of(name) or ("",))[0] != axis
        if misnamed and axis not in dataset.variables:
            dataset = dataset.rename({name: axis})
    return dataset, crs


def _one_row_per_observation(dataset: Any) -> Any:
    """Give each observation of a ragged array the variables of its station."""
    for name, variable in dataset.variables.items():
        if rows := variable.attrs.get("sample_dimension"):
            stations, index = (
                variable.dims[0],
                np.repeat(np.arange(variable.size), variable.values.astype(int)),
            )
        elif stations := variable.attrs.get("instance_dimension"):
            rows, index = variable.dims[0], variable.values.astype(int)
        else:
            continue
        picked = type(variable.to_base_variable())(rows, index)
        return _one_row_per_observation(dataset.drop_vars(name).isel({stations: picked}))
    return dataset


def with_heights_in_crs_unit(dataset: Any, crs: str | None) -> Any:
    """Convert heights and depths to the unit of the CRS, or beside degrees to metres."""
    space = Space.of(("x", "y"), crs)
    in_degrees = {"lon", "lat"} <= {_axis(name, each) for name, each in dataset.variables.items()}
    for name, variable in dataset.variables.items() if crs or in_degrees else ():
        vertical = "positive" in variable.attrs or variable.attrs.get("axis") == "Z"
        factor = (
            (_metres(dataset[name], {}) or 0.0) / (space.metres_per_unit or 1.0) if vertical else 0
        )
        if factor and abs(factor - 1) > 1e-5 and variable.ndim:
            attrs = {**variable.attrs, "units": space.distance_unit or "m"}
            dataset = dataset.assign_coords(
                {name: (variable.dims, variable.values * factor, attrs)}
            )
    return dataset


def is_downward(variable: Any) -> bool:
    return str(variable.attrs.get("positive")).lower() == "down"


def _axis(name: str, variable: Any) -> str | None:
    """Whether a variable is lon, lat, x or y: by its attributes, or else by its name."""
    said = (_AXIS_OF_ATTR.get(str(variable.attrs.get(key))) for key in ("standard_name", "units"))
    by_axis = (
        {"X": "x", "Y": "y"}.get(str(variable.attrs.get("axis"))) if _is_length(variable) else None
    )
    return next(filter(None, said), None) or (axis_of(name) or (by_axis,))[0]


def _is_length(variable: Any) -> bool:
    return (
        fold_name(variable.attrs.get("units", "m")).replace("meter", "metre").removesuffix("s")
        in _METRES
    )


def _metres(variable: Any, mapping: Mapping[str, Any]) -> float | None:
    """The length of a coordinate's unit. A satellite's scan angles are lengths at its height."""
    found = re.fullmatch(
        r"([\d.]+(?:e[-+]?\d+)?)?\s*(.*?)s?", fold_name(variable.attrs.get("units", ""))
    )
    assert found
    angles = {"rad": 1.0, "radian": 1.0, "microradian": 1e-6, "urad": 1e-6}
    size = _METRES.get(found[2].replace(" ", "_").replace("meter", "metre"))
    if found[2] in angles and "perspective_point_height" in mapping:
        size = angles[found[2]] * float(mapping["perspective_point_height"])
    if size is None and found[2] and mapping:
        raise InputError(
            f"the unit {variable.attrs['units']!r} of {variable.name} is no known length."
        )
    return size and size * float(found[1] or 1)


def _read_crs(dataset: Any, unit: float | None) -> tuple[str | None, Mapping[str, Any]]:
    """The CRS of the first grid mapping, and that mapping's attributes. x has a `unit` of so many
    metres. There is no CRS if it is unreadable, or a rotated pole.
    """
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    for variable in dataset.data_vars.values():
        text = str(variable.attrs.get("grid_mapping", ""))
        names = [n for n in re.findall(r"(\S+):", text) or [text] if n in dataset.variables]
        mappings = [dict(dataset[name].attrs) for name in names]
        mappings.sort(key=lambda each: each.get("grid_mapping_name") == "latitude_longitude")
        for mapping in mappings[:1]:
            for key in mapping.keys() & {"false_easting", "false_northing"}:
                mapping[key] = float(mapping[key]) * (unit or 1.0)
            try:
                crs = CRS.from_cf(mapping)
            except (CRSError, KeyError):
                warn(f"The grid mapping {names[0]} cannot be read, so there is no CRS. Give --crs.")
                return None, {}
            return None if crs.is_derived and crs.is_geographic else file_crs(crs.to_wkt()), mapping
    return None, {}
