"""Rasters as samples, as grids to fill, as masks and as drifts."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError, counted
from spark_geostat.io.table import Columns, Hints, Table, from_arrays
from spark_geostat.io.vector import in_crs
from spark_geostat.reporting import notice
from spark_geostat.spatial.columns import is_nodata
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.space import EARTH_RADIUS, Space, crs_text
from spark_geostat.storage.copies import local_copy

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".grass")


def is_raster(location: str) -> bool:
    return Path(location).suffix.lower() in RASTER_SUFFIXES


@contextmanager
def _opened(location: str | Path) -> Iterator[Any]:
    import rasterio

    path = local_copy(location)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    full_precision = rasterio.Env(AAIGRID_DATATYPE="Float64", GRASSASCIIGRID_DATATYPE="Float64")
    try:
        with warnings.catch_warnings(), full_precision:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as raster:
                if raster.transform.is_identity and not raster.crs:
                    raise InputError(
                        f"{path} is not georeferenced, so its cells have no coordinates."
                    )
                yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"Cannot read the raster {path}: {error}") from None


def _crs(raster: Any) -> str | None:
    return crs_text(raster.crs.to_string()) if raster.crs else None


def _band(raster: Any, number: int, window: Any = None, nodata: float | None = None) -> Array:
    """`nodata` is missing beside the file's own marker, as it is stored or as it is scaled."""
    stored = raster.read(number, window=window, masked=True).astype(float).filled(np.nan)
    values = stored * raster.scales[number - 1] + raster.offsets[number - 1]
    if nodata is not None:
        values[is_nodata(stored, nodata) | is_nodata(values, nodata)] = np.nan
    return values


def open_raster(path: Path, hints: Hints) -> Table:
    """A row per cell centre that has a value.

    Bands go by their descriptions, or band_1 and so on.
    """
    with _opened(path) as raster:
        bands = [name or f"band_{i}" for i, name in enumerate(raster.descriptions, 1)]
        if bands == ["band_1"] and hints.names:
            bands = [hints.names[0]]
        crs = _crs(raster)

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        with _opened(path) as raster:
            data = {
                name: _band(raster, bands.index(name) + 1, nodata=hints.nodata)
                for name in (*numeric, *labels)
                if name in bands
            }
            filled = ~np.isnan(next(iter(data.values()))) if data else np.ones(raster.shape, bool)
            rows, columns = np.nonzero(filled)
            a, b, c, d, e, f = raster.transform[:6]
        if not filled.all():
            notice(
                f"{counted(int((~filled).sum()), 'cell')} of {path} are gaps, and the "
                "rest are samples."
            )
        centres = {
            "x": a * (columns + 0.5) + b * (rows + 0.5) + c,
            "y": d * (columns + 0.5) + e * (rows + 0.5) + f,
        }
        return from_arrays(
            str(path), centres | {name: band[filled] for name, band in data.items()}
        ).read(numeric, labels)

    return Table(str(path), ["x", "y", *bands], read, crs, lambda _: {})


def grid_like(path: str) -> Grid:
    with _opened(path) as raster:
        a, b, c, d, e, f = raster.transform[:6]
        if b or d:
            raise InputError(
                f"{path} is rotated, and grids are north-up. Warp it first, with gdalwarp."
            )
        origin = min(c, c + a * raster.width), min(f, f + e * raster.height)
        return Grid(origin, (abs(a), abs(e)), (raster.width, raster.height), _crs(raster))


def values_at(path: str, coords: Array, space: Space, nodata: float | None) -> Array:
    """The first band's value in the cell that holds each point, or NaN."""
    values = np.full(len(coords), np.nan)
    with _opened(path) as raster:
        columns, rows = np.floor(_pixels(raster, coords, space) + 1e-9)
        inside = (columns >= 0) & (columns < raster.width) & (rows >= 0) & (rows < raster.height)
        if inside.any():
            rows, columns = rows[inside].astype(np.int64), columns[inside].astype(np.int64)
            window = (rows.min(), rows.max() + 1), (columns.min(), columns.max() + 1)
            band = _band(raster, 1, window, nodata)
            values[inside] = band[rows - rows.min(), columns - columns.min()]
    return values


def means_over(path: str, coords: Array, sides: Array, space: Space, nodata: float | None) -> Array:
    """The first band's mean, by area, over a rectangle of these `sides` around each point.

    Voids do not count, and a rectangle that holds nothing else gives NaN. On the sphere the sides
    are metres. In a raster of another CRS, the rectangle is turned to lie along its rows.
    """
    half = np.broadcast_to(sides / 2, (len(coords), 2))
    if space.geographic:
        half = np.degrees(half / EARTH_RADIUS)
        half[:, 0] /= np.maximum(np.cos(np.radians(coords[:, 1])), 1e-3)
    with _opened(path) as raster:
        centre = _pixels(raster, coords, space)
        # Two short steps give the scale along each axis; the shorter avoids a date line or a pole.
        reach = np.empty_like(centre)
        for axis in range(2):
            moved = np.repeat(coords[None], 2, axis=0)
            moved[..., axis] += np.array([[-1e-3], [1e-3]]) * half[:, axis]
            steps = [
                np.linalg.norm(_pixels(raster, each, space) - centre, axis=0) for each in moved
            ]
            reach[axis] = 1e3 * np.minimum(*steps)
        size = np.array([[raster.width], [raster.height]])
        low, high = (np.clip(np.nan_to_num(centre + s * reach), 0, size) for s in (-1, 1))
        first, end = np.floor(low.min(axis=1)).astype(int), np.ceil(high.max(axis=1)).astype(int)
        if (first >= end).any():
            return np.full(len(coords), np.nan)
        band = _band(raster, 1, ((first[1], end[1]), (first[0], end[0])), nodata)
    known, corners = ~np.isnan(band), (low - first[:, None], high - first[:, None])
    level = band[known].mean() if known.any() else 0.0
    total, area = (_integral(each, *corners) for each in (np.where(known, band - level, 0), known))
    return level + total / np.where(area > 1e-6 * reach.prod(axis=0), area, np.nan)


def _pixels(raster: Any, coords: Array, space: Space) -> Array:
    """The (2, n) fractional columns and rows of some points."""
    x, y = in_crs(coords, space, _crs(raster), raster.bounds.left)
    a, b, c, d, e, f = (~raster.transform)[:6]
    return np.array([a * x + b * y + c, d * x + e * y + f])


def _integral(band: Array, low: Array, high: Array) -> Array:
    """Over rectangles of fractional columns and rows. Running sums are bilinear within a cell."""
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
