"""Reading the surface of --follow."""

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.data import Grid, Space
from spark_geostat.data.space import reproject, same_crs
from spark_geostat.data.surface import Surface
from spark_geostat.io.grids.masks import with_raster
from spark_geostat.io.grids.raster import grid_like
from spark_geostat.io.tables.table import Hints

_NAME = "surface"


def read_surface(path: str, space: Space, hints: Hints) -> Surface:
    """A raster as a surface. One in another CRS is resampled to as many cells in the space's."""
    from scipy.ndimage import distance_transform_edt

    grid = grid_like(path, hints)
    if len(grid.counts) != 2:
        raise InputError(f"{path} is a 3D grid, and --follow needs a surface.")
    if grid.crs and space.crs and not same_crs(grid.crs, space.crs):
        some = np.unique(np.linspace(0, grid.size - 1, 10_000).astype(np.int64))
        moved = reproject(grid.coords(some), grid.crs, space.crs)
        cell = np.ptp(moved, axis=0) / np.maximum(np.subtract(grid.counts, 1), 1)
        grid = Grid(tuple(moved.min(axis=0) - cell / 2), tuple(cell), grid.counts, space.crs)
    heights = with_raster(grid, _NAME, path, space.plan, hints, None).columns[_NAME]
    known = np.isfinite(heights)
    if known.any() and not known.all():
        nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
        heights = heights[tuple(nearest)]
    return Surface(grid.origin, grid.cell, heights, known, 360.0 * space.geographic)
