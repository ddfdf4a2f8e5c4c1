"""Rasters as samples, as grids to fill, as masks and as drifts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice
from spark_geostat.data import Grid, Space
from spark_geostat.data.missing import Nodata, is_nodata
from spark_geostat.data.space import EARTH_RADIUS, file_crs
from spark_geostat.io.grids import ascii_grids
from spark_geostat.io.grids.netcdf import netcdf_raster
from spark_geostat.io.grids.text_grids import is_text_grid, text_grid
from spark_geostat.io.grids.values import Raster, Window
from spark_geostat.io.kinds import detect_format, open_with_gdal
from spark_geostat.io.listing import sole_member
from spark_geostat.io.tables.table import Columns, Hints, Table, from_arrays
from spark_geostat.io.tables.vector import in_crs
from spark_geostat.io.text.delimited import read_text_head
from spark_geostat.storage.copies import local_copy
from spark_geostat.storage.places import Place

_WINDOW = 4_096
"""The most rows and columns that are read at once, for the values at points."""


@contextmanager
def open_raster_file(location: str | Path, hints: Hints) -> Iterator[Raster]:
    """Open a raster of any supported format, from a path or a URI, as a context manager."""
    path = local_copy(location)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    kind, path = detect_format(path)
    if kind == "archive":
        with open_raster_file(sole_member(path, None), hints) as raster:
            yield raster
    elif kind == "netcdf":
        yield netcdf_raster(path, hints)
    elif kind == "text":
        own = Hints(encoding=hints.encoding, nodata=hints.nodata, geometry=hints.geometry)
        if not is_text_grid(head := read_text_head(Place(str(path)), own), own):
            raise InputError(f"{path} is a table, where a raster is needed. Give it as --targets.")
        yield text_grid(path, own, head)
    else:
        with _gdal_raster(path, hints.nodata) as raster:
            yield raster


@contextmanager
def _gdal_raster(path: Path, nodata: Nodata) -> Iterator[Raster]:
    """Open a raster through GDAL.

    Stored values equal to `nodata` are missing, as are those that the file marks. `_read_band`
    checks `nodata` again after scaling.
    """
    import rasterio

    def read(band: int, window: Window) -> Array:
        stored = raster.read(band + 1, window=window, masked=True).astype(float).filled(np.nan)
        stored[is_nodata(stored, nodata)] = np.nan
        return stored[None] * raster.scales[band] + raster.offsets[band]

    try:
        with rasterio.Env(GXF_DATATYPE="Float64"), open_with_gdal(path) as raster:
            if raster.transform.is_identity and not raster.crs:
                raise InputError(f"{path} is not georeferenced, so its cells have no coordinates.")
            crs = file_crs(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
            bands = [name or f"band_{i}" for i, name in enumerate(raster.descriptions, 1)]
            found = Raster(str(path), _affine(raster), raster.shape, crs, bands, read)
            found = replace(found, units=[unit or "" for unit in raster.units])
            is_ascii = raster.driver in ascii_grids.DRIVERS
            yield ascii_grids.reparse(found, path, nodata) if is_ascii else found
    except rasterio.errors.RasterioError as error:
        raise InputError(f"Cannot read the raster {path}: {error}") from None


def _affine(raster: Any) -> tuple[float, ...]:
    """The six affine coefficients of a rasterio data set, corrected for ZMAP files.

    ZMAP's limits are its outer nodes, but GDAL and others write outer edges there instead. They are
    taken as nodes where only that gives cells a round size.
    """
    a, b, c, d, e, f = raster.transform[:6]
    if raster.driver == "ZMap" and min(raster.shape) > 1:
        dx, dy = a * raster.width / (raster.width - 1), e * raster.height / (raster.height - 1)
        by_edges, by_nodes = (
            all(abs(float(f"{s:.3g}") - s) < 1e-6 * abs(s) for s in each)
            for each in ((a, e), (dx, dy))
        )
        if by_nodes and not by_edges:
            return dx, b, c - dx / 2, d, dy, f - dy / 2
    return a, b, c, d, e, f


def _read_band(raster: Raster, band: int, window: Window, nodata: Nodata) -> Array:
    values = raster.read(band, window)
    values[is_nodata(values, nodata)] = np.nan
    return values


def open_raster(path: Path, hints: Hints) -> Table:
    """Open a raster as a table, with a row for each cell centre that has a value.

    Columns are named after the bands' descriptions, or band_1 and so on.
    """
    with open_raster_file(path, hints) as raster:
        bands, axes, crs = list(raster.bands), "xyz"[: 2 + bool(raster.levels)], raster.crs
    if raster.levels and not (hints.whole or "z" in hints.names):
        raise InputError(f"{path} is a grid of {raster.levels[2]} levels. Give --z z.")
    if bands in (["band_1"], ["value"]) and hints.names and hints.names[0] not in list(axes):
        bands = [hints.names[0]]

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        with open_raster_file(path, hints) as raster:
            data = {
                name: _read_band(raster, bands.index(name), raster.whole, hints.nodata)
                for name in (*numeric, *labels)
                if name in bands
            }
        start, step, count = raster.levels or (0.0, 1.0, 1)
        filled = np.any(
            [~np.isnan(each) for each in data.values()] or [np.ones((count, *raster.shape))], axis=0
        )
        (levels, rows, columns), (a, b, c, d, e, f) = np.nonzero(filled), raster.affine
        if not filled.all():
            notice(
                f"{counted(int((~filled).sum()), 'cell')} of {path} are gaps, and the "
                "rest are samples."
            )
        centres = {
            "x": a * (columns + 0.5) + b * (rows + 0.5) + c,
            "y": d * (columns + 0.5) + e * (rows + 0.5) + f,
        }
        centres |= {"z": start + step * (levels + 0.5)} if raster.levels else {}
        return from_arrays(
            str(path), centres | {name: band[filled] for name, band in data.items()}
        ).read(numeric, labels)

    return Table(
        str(path),
        [*axes, *bands],
        read,
        crs,
        lambda _: {},
        dict(zip(bands, raster.units, strict=False)),
    )


def grid_like(path: str, hints: Hints) -> Grid:
    """The grid of a raster file's cells."""
    with open_raster_file(path, hints) as raster:
        return raster.grid


def values_at(
    raster: Raster, name: str | None, coords: Array, space: Space, nodata: Nodata
) -> Array:
    """The value of band `name` in the cell that holds each point, or NaN."""
    values, (start, step, count) = np.full(len(coords), np.nan), raster.levels or (0.0, 1.0, 1)
    if raster.levels and space.dims == 2:
        raise InputError(f"{raster.source} is a grid of {count} levels, and the samples are 2D.")
    heights = (coords[:, 2] - start) / step if raster.levels else np.zeros(len(coords))
    steps = np.floor(np.array([heights, *_pixels(raster, coords, space)[::-1]]) + 1e-9)
    inside = ((steps >= 0) & (steps < np.array([[count], *zip(raster.shape, strict=True)]))).all(
        axis=0
    )
    index, cells = np.flatnonzero(inside), steps[:, inside].astype(np.int64)
    windows = cells[1] // _WINDOW * raster.shape[1] + cells[2] // _WINDOW
    for each in np.unique(windows[np.diff(windows, prepend=-1) != 0]):
        levels, rows, columns = cells[:, (own := windows == each)]
        window = (rows.min(), rows.max() + 1), (columns.min(), columns.max() + 1)
        band = _read_band(raster, raster.band_for(name), window, nodata)
        values[index[own]] = band[levels, rows - rows.min(), columns - columns.min()]
    return values


def means_over(
    raster: Raster, name: str, coords: Array, sides: Array, space: Space, nodata: Nodata
) -> Array:
    """The area-weighted mean of band `name` over a rectangle of these `sides` around each point.

    Missing cells do not count, and a rectangle that holds nothing else gives NaN. On the sphere the
    sides are metres. In a raster of another CRS, the rectangle is turned to lie along its rows. A
    3D raster gives the value at the point.
    """
    if raster.levels:
        return values_at(raster, name, coords, space, nodata)
    half = np.broadcast_to(sides / 2, (len(coords), 2))
    if space.geographic:
        half = np.degrees(half / EARTH_RADIUS)
        half[:, 0] /= np.maximum(np.cos(np.radians(coords[:, 1])), 1e-3)
    centre = _pixels(raster, coords, space)
    # Two short steps give the scale along each axis; the shorter avoids a date line or a pole.
    reach = np.empty_like(centre)
    for axis in range(2):
        moved = np.repeat(coords[None], 2, axis=0)
        moved[..., axis] += np.array([[-1e-3], [1e-3]]) * half[:, axis]
        steps = [np.linalg.norm(_pixels(raster, each, space) - centre, axis=0) for each in moved]
        reach[axis] = 1e3 * np.minimum(*steps)
    size = np.array(raster.shape)[::-1, None]
    low, high = (np.clip(np.nan_to_num(centre + s * reach), 0, size) for s in (-1, 1))
    first, end = np.floor(low.min(axis=1)).astype(int), np.ceil(high.max(axis=1)).astype(int)
    if (first >= end).any():
        return np.full(len(coords), np.nan)
    window = (first[1], end[1]), (first[0], end[0])
    (band,) = _read_band(raster, raster.band_for(name), window, nodata)
    known, corners = ~np.isnan(band), (low - first[:, None], high - first[:, None])
    level = band[known].mean() if known.any() else 0.0
    total, area = (_integral(each, *corners) for each in (np.where(known, band - level, 0), known))
    return level + total / np.where(area > 1e-6 * reach.prod(axis=0), area, np.nan)


def _pixels(raster: Raster, coords: Array, space: Space) -> Array:
    """The (2, n) fractional columns and rows of some points."""
    a, b, c, d, e, f = raster.affine
    x, y = in_crs(coords, space, raster.crs, min(c, c + a * raster.shape[1]))
    return np.array([e * (x - c) - b * (y - f), a * (y - f) - d * (x - c)]) / (a * e - b * d)


def _integral(band: Array, low: Array, high: Array) -> Array:
    """Integrate a band over rectangles from `low` to `high`, in fractional columns and rows.

    A summed-area table is bilinear within a cell, so interpolating it is exact.
    """
    from scipy.ndimage import map_coordinates

    sums = np.pad(band.astype(float), ((1, 0), (1, 0))).cumsum(axis=0).cumsum(axis=1)
    return np.sum(
        [
            across * down * map_coordinates(sums, [rows, columns], order=1, mode="nearest")
            for across, columns in ((-1, low[0]), (1, high[0]))
            for down, rows in ((-1, low[1]), (1, high[1]))
        ],
        axis=0,
    )
