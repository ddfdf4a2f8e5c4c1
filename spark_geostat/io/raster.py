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
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.space import Space, crs_text

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".grass")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rasterio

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


def _band(raster: Any, number: int, window: Any = None) -> Array:
    values = raster.read(number, window=window, masked=True).astype(float).filled(np.nan)
    return values * raster.scales[number - 1] + raster.offsets[number - 1]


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
                name: _band(raster, bands.index(name) + 1)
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

    return Table(str(path), ["x", "y", *bands], read, crs)


def grid_like(path: Path) -> Grid:
    with _opened(path) as raster:
        a, b, c, d, e, f = raster.transform[:6]
        if b or d:
            raise InputError(
                f"{path} is rotated, and grids are north-up. Warp it first, with gdalwarp."
            )
        origin = min(c, c + a * raster.width), min(f, f + e * raster.height)
        return Grid(origin, (abs(a), abs(e)), (raster.width, raster.height), _crs(raster))


def values_at(path: Path, coords: Array, space: Space) -> Array:
    """The first band's value in the cell that holds each point, or NaN."""
    values = np.full(len(coords), np.nan)
    with _opened(path) as raster:
        x, y = in_crs(coords, space, _crs(raster), raster.bounds.left)
        a, b, c, d, e, f = (~raster.transform)[:6]
        columns, rows = np.floor(a * x + b * y + c + 1e-9), np.floor(d * x + e * y + f + 1e-9)
        inside = (columns >= 0) & (columns < raster.width) & (rows >= 0) & (rows < raster.height)
        if inside.any():
            rows, columns = rows[inside].astype(np.int64), columns[inside].astype(np.int64)
            window = (rows.min(), rows.max() + 1), (columns.min(), columns.max() + 1)
            values[inside] = _band(raster, 1, window)[rows - rows.min(), columns - columns.min()]
    return values
