"""Points and polygons in any vector format that GDAL reads."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Space
from spark_geostat.data.columns import fold_name
from spark_geostat.data.space import file_crs, parse_crs, reproject
from spark_geostat.io.extras import require
from spark_geostat.io.tables.table import Hints, Table, from_arrays

_POINT, _POLYGON = 0, 3


def _read_features(
    path: Path, layer: str | None, kind: str, encoding: str | None = None
) -> tuple[Any, dict[str, Array], str | None]:
    """Read a layer's geometries as WKB, its attributes and its CRS.

    Without a `layer`, it is the only one with geometries of that `kind`, such as "Point".
    """
    pyogrio = require("pyogrio", f"Reading {path.suffix}")
    try:
        layers = pyogrio.list_layers(path)
        fitting = [name for name, geometry in layers if kind in str(geometry)] or list(layers[:, 0])
        if len(fitting) > 1:  # GPX lists layers that it has nothing for
            fitting = [
                n
                for n in fitting
                if pyogrio.read_info(path, n, force_feature_count=True)["features"]
            ]
        if layer is None and len(fitting) > 1:
            raise InputError(
                f"{path} has the layers {', '.join(fitting)}. "
                "Choose one with --layer, or save it alone."
            )
        meta, _, shapes, fields = pyogrio.raw.read(
            path, layer=layer or fitting[0], encoding=encoding, datetime_as_string=True
        )
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        IndexError,
        UnicodeError,
    ) as error:
        raise InputError(f"Cannot read {path}: {str(error).split(';')[0]}") from None
    if shapes is None:
        raise InputError(f"{path} has no geometries.")
    return shapes, dict(zip(meta["fields"], fields, strict=True)), file_crs(meta["crs"])


def point_columns(wkb: Array, attributes: dict[str, Array], source: object) -> dict[str, Array]:
    """The attributes, with the geometry's x and y, and its z unless an attribute is so named."""
    shapely = require("shapely", "Reading geometries")
    shapes = shapely.from_wkb(wkb)
    shapes[shapely.is_empty(shapes)] = None
    single = shapely.get_num_geometries(shapes) == 1
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    if (odd := shapely.get_type_id(shapes) > _POINT).any():
        raise InputError(
            f"{source}, feature {np.argmax(odd) + 1}, is a {shapes[odd][0].geom_type}; "
            "samples must be points."
        )
    axes = {"x": shapely.get_x(shapes), "y": shapely.get_y(shapes)}
    return with_axes(
        axes | ({"z": shapely.get_z(shapes)} if shapely.has_z(shapes).any() else {}), attributes
    )


def with_axes(axes: dict[str, Array], attributes: dict[str, Array]) -> dict[str, Array]:
    """A geometry's coordinates and the attributes. An attribute z prevails; x and y do not."""
    own = {k: c for k, c in axes.items() if k != "z" or "z" not in map(fold_name, attributes)}
    return own | {name: column for name, column in attributes.items() if fold_name(name) not in own}


def open_points(path: Path, hints: Hints) -> Table:
    """Open a vector file of points as a table of their coordinates and attributes."""
    wkb, attributes, crs = _read_features(path, hints.layer, "Point", hints.encoding)
    columns = point_columns(wkb, attributes, path)
    return from_arrays(
        str(path),
        columns,
        _credible_crs(path, crs, np.column_stack([columns["x"], columns["y"]])),
        hints,
    )


def _credible_crs(path: Path, crs: str | None, coords: Array) -> str | None:
    """The file's CRS, or None for GeoJSON whose coordinates are too large to be degrees.

    GeoJSON without a CRS is reported as being in degrees, even if it plainly is not.
    """
    unstated = path.suffix.lower().endswith("json") and crs and parse_crs(crs).is_geographic
    return None if unstated and np.nanmax(np.abs(coords), initial=0) > 360 else crs


def read_polygons(path: Path) -> tuple[Array, dict[str, Array], str | None]:
    """A vector file's shapes, their attributes, and its CRS."""
    shapely = require("shapely", "Reading polygons")
    wkb, attributes, crs = _read_features(path, None, "Polygon")
    try:
        shapes = shapely.from_wkb(wkb)
    except shapely.errors.GEOSException as error:
        raise InputError(f"{path} has a broken shape: {error}") from None
    _check_feature_count(path, len(shapes))
    if not len(polygons_in(shapes)):
        raise InputError(f"{path} has no polygon.")
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{path} has a corner whose coordinates are not numbers.")
    return shapes, attributes, _credible_crs(path, crs, shapely.get_coordinates(shapes))


def _check_feature_count(path: Path, count: int) -> None:
    """Refuse GeoJSON of which only `count` features were read. GDAL skips a misspelt one."""
    try:
        listed = (
            len(json.loads(path.read_bytes())["features"]) if "json" in path.suffix.lower() else 0
        )
    except (ValueError, KeyError, TypeError):  # no plain collection, so GDAL's count stands
        return
    if listed > count:
        raise InputError(
            f"{path} lists {listed:,} features, and only {count:,} can be read. Check that the "
            "type of each is Feature."
        )


def polygons_in(shapes: Any) -> Array:
    """The plain polygons among some shapes, and in their collections, which may nest."""
    shapely = require("shapely", "Reading polygons")
    shapes = shapely.get_parts(shapes)
    while (shapely.get_type_id(shapes) > _POLYGON).any():
        shapes = shapely.get_parts(shapes)
    return np.asarray(shapes[(shapely.get_type_id(shapes) == _POLYGON) & ~shapely.is_empty(shapes)])


class Polygons:
    """The union of a vector file's polygons, as a mask for points in `space`."""

    def __init__(self, path: Path, space: Space) -> None:
        self._shapely = shapely = require("shapely", "A polygon mask")
        shapes, _, self._crs = read_polygons(path)
        self._area, self._space = shapely.union_all(shapely.make_valid(polygons_in(shapes))), space
        shapely.prepare(self._area)

    def contains(self, coords: Array) -> Array:
        x, y = in_crs(coords, self._space, self._crs, self._area.bounds[0])
        return self._shapely.intersects_xy(self._area, x, y)


def in_crs(coords: Array, space: Space, crs: str | None, west: float) -> tuple[Array, Array]:
    """Reproject points to a file's `crs`, with longitudes wrapped to start at its `west` edge."""
    x, y = (reproject(coords, space.crs, crs) if crs and space.crs else coords).T[:2]
    in_degrees = parse_crs(crs).is_geographic if crs and space.crs else space.geographic
    return (west + (x - west) % 360 if in_degrees else x), y
