"""Writers of north-up rasters: GeoTIFF, and the ASCII grids of ESRI and GRASS."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.arrays import release
from spark_geostat.data import Field, Grid
from spark_geostat.data.field import NO_CATEGORY, is_categorical
from spark_geostat.data.space import parse_crs
from spark_geostat.io.write.netcdf import unit_of_layer

_BLOCK, _MOST_BANDS, _CACHE_BYTES = 256, 65_535, 64 * 2**20


def _planes(field: Field, grid: Grid) -> list[tuple[str, Array]]:
    """The named, north-up 2D arrays of a field: one per layer, or per level from the lowest up."""
    levels = [f" z={z:.10g}" for z in grid.axes[2]] if len(grid.counts) == 3 else [""]
    return [
        (name + level, plane[::-1])
        for name, layer in field.layers.items()
        for level, plane in zip(levels, layer.reshape(-1, *grid.shape[-2:]), strict=True)
    ]


def _strips(plane: Array) -> Iterator[tuple[int, Array]]:
    """Yield strips of rows with the index of their first. Missing categories become NaN."""
    for row in range(0, len(plane), _BLOCK):
        strip = plane[row : row + _BLOCK]
        yield row, np.where(strip == NO_CATEGORY, np.nan, strip) if is_categorical(strip) else strip
        release(plane)


def write_geotiff(field: Field, path: Path) -> None:
    import rasterio

    grid = field.grid
    assert grid
    planes = _planes(field, grid)
    if len(planes) > _MOST_BANDS:
        raise InputError(f"{len(planes):,} bands are more than a GeoTIFF holds. Write .nc instead.")
    (width, height), codes = grid.counts[:2], all(is_categorical(plane) for _, plane in planes)
    north = grid.origin[1] + grid.cell[1] * height
    profile = {
        "width": width,
        "height": height,
        "count": len(planes),
        "dtype": "int16" if codes else "float64",
        "nodata": NO_CATEGORY if codes else np.nan,
        "crs": field.space.crs,
        "transform": rasterio.Affine(grid.cell[0], 0, grid.origin[0], 0, -grid.cell[1], north),
    }
    layout = {
        "tiled": True,
        "blockxsize": _BLOCK,
        "blockysize": _BLOCK,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    packing = {
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 2 if codes else 3,
        "num_threads": "all_cpus",
    }
    with (
        _checking_tiles(path),
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
        rasterio.open(path, "w", "GTiff", **profile, **layout, **packing) as raster,
    ):
        raster.update_tags(
            variable=field.name, **{f"category_{i}": n for i, n in enumerate(field.categories)}
        )
        for band, (name, plane) in enumerate(planes, 1):
            raster.set_band_description(band, name)
            if unit := unit_of_layer(field, name.partition(" z=")[0]):
                raster.set_band_unit(band, unit)
            for row, strip in _strips(plane):
                values = np.nan_to_num(strip, nan=NO_CATEGORY).astype(np.int16) if codes else strip
                raster.write(values, band, window=((row, row + len(strip)), (0, width)))


@contextmanager
def _checking_tiles(path: Path) -> Iterator[None]:
    """After the block has written a GeoTIFF, raise OSError unless every tile reads back.

    GDAL writes the last tiles as it closes the file, and only logs a failure there.
    """
    import rasterio

    try:
        yield
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
            rasterio.open(path, num_threads="all_cpus") as raster,
        ):
            tiles = [f"BLOCK_SIZE_{column}_{row}" for (row, column), _ in raster.block_windows(1)]
            for band in raster.indexes:
                # A tile that was left out reads as no data; one that was cut fails to unpack.
                if not all(int(raster.get_tag_item(tile, "TIFF", band) or 0) for tile in tiles):
                    raise OSError("GDAL left tiles out; the disk may be full")
                for row in range(0, raster.height, _BLOCK):
                    rows = row, min(row + _BLOCK, raster.height)
                    raster.read(band, window=(rows, (0, raster.width)))
    except rasterio.errors.RasterioError as error:
        raise OSError("GDAL could not write all of it; the disk may be full") from error


def write_ascii(field: Field, path: Path) -> None:
    """Write ESRI or GRASS ASCII grids: the first layer at `path`, and others as name_layer.asc."""
    grid = field.grid
    assert grid
    (west, south, east, north), (dx, dy), (width, height) = grid.bounds, grid.cell, grid.counts
    for number, (name, plane) in enumerate(_planes(field, grid)):
        nodata = -9999.0
        while (plane == nodata).any():
            nodata = nodata * 10 - 9
        if path.suffix.lower() == ".asc":
            size = {"cellsize": dx} if dx == dy else {"dx": dx, "dy": dy}
            header = {
                "ncols": width,
                "nrows": height,
                "xllcorner": west,
                "yllcorner": south,
                **size,
            }
            header["NODATA_value"] = nodata
        else:
            header = {
                "north:": north,
                "south:": south,
                "east:": east,
                "west:": west,
                "rows:": height,
                "cols:": width,
            }
            header["null:"] = nodata
        own = path.with_stem(f"{path.stem}_{escape_file_name(name)}") if number else path
        with own.open("w", encoding="ascii") as file:
            file.writelines(f"{key} {value}\n" for key, value in header.items())
            for _, strip in _strips(plane):
                file.writelines(
                    " ".join(map(repr, row)) + "\n"
                    for row in np.where(np.isnan(strip), nodata, strip).tolist()
                )
        if field.space.crs:
            own.with_suffix(".prj").write_text(parse_crs(field.space.crs).to_wkt("WKT1_ESRI"))


def escape_file_name(name: str) -> str:
    """Escape a name for use in a file name, writing unsafe characters as %XX."""
    return re.sub(
        r"[^\w.+-]|^\.", lambda odd: "".join(f"%{byte:02X}" for byte in odd[0].encode()), name
    )
