"""`Raster`, the type that every reader of grids returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Grid
from spark_geostat.data.columns import find_column

Window = tuple[tuple[int, int], tuple[int, int]]
"""Part of a raster, as ((first row, end row), (first column, end column)). Ends are excluded."""


@dataclass(frozen=True)
class Raster:
    """A grid of values in one or more bands, which are read on demand.

    source: what messages call it.
    affine: (a, b, c, d, e, f). The corner of column i and row j is (ai + bj + c, di + ej + f).
    shape: the numbers of rows and columns.
    bands: the bands' names.
    read: `read(band, window)` gives (levels, rows, columns) values, NaN where missing.
    levels: in 3D, the lowest edge, the thickness and the number of levels.
    named: whether a drift or a mask must name its band. Otherwise it takes the first.
    units: each band's unit, if the file states them.
    times: if the bands have an axis of time, its steps as the file has them.
    at_step: gives the raster of one of those.
    """

    source: str
    affine: tuple[float, ...]
    shape: tuple[int, int]
    crs: str | None
    bands: Sequence[str]
    read: Callable[[int, Window], Array]
    levels: tuple[float, float, int] | None = None
    named: bool = False
    units: Sequence[str] = ()
    times: Array | None = None
    at_step: "Callable[[int], Raster] | None" = None

    @classmethod
    def of_grid(cls, source: str, grid: Grid, bands: Mapping[str, Callable[[], Array]]) -> "Raster":
        """Make a raster from a grid, and a function per band that gives values in cell order."""
        (x, y, *z), (dx, dy, *dz), (nx, ny, *nz) = grid.origin, grid.cell, grid.counts

        def read(band: int, window: Window) -> Array:
            values = list(bands.values())[band]().reshape(-1, ny, nx)
            return np.array(values[:, slice(*window[0]), slice(*window[1])], float)

        levels = (z[0], dz[0], nz[0]) if z else None
        return cls(
            source, (dx, 0, x, 0, dy, y), (ny, nx), grid.crs, list(bands), read, levels, True
        )

    @property
    def whole(self) -> Window:
        """The window that covers all cells."""
        return (0, self.shape[0]), (0, self.shape[1])

    def band_for(self, name: str | None) -> int:
        """The index of the band that a drift or a mask called `name` uses."""
        if not self.named or len(self.bands) == 1:
            return 0
        if name is None:
            raise InputError(
                f"{self.source} has {', '.join(self.bands)}. Save the one to use alone."
            )
        try:
            return self.bands.index(find_column(name, self.bands, self.source))
        except InputError:
            raise InputError(
                f"{self.source} has {', '.join(self.bands)}. Name one, as {self.bands[0]}=FILE."
            ) from None

    @property
    def grid(self) -> Grid:
        (a, b, c, d, e, f), (rows, columns) = self.affine, self.shape
        if b or d:
            raise InputError(
                f"{self.source} is rotated, and grids are north-up. Warp it first, with gdalwarp."
            )
        axes = [(min(c, c + a * columns), abs(a), columns), (min(f, f + e * rows), abs(e), rows)]
        origin, cell, counts = zip(*axes, *filter(None, [self.levels]), strict=True)
        return Grid(origin, cell, counts, self.crs)
