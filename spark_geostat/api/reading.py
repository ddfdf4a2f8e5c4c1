"""Reading samples and grids."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spark_geostat.io.raster import grid_like
from spark_geostat.io.samples import read_rows
from spark_geostat.options.files import LogOptions, ReadOptions
from spark_geostat.spatial.columns import as_names
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.samples import Samples


def read_samples(
    path: str | Path,
    value: str | None = None,
    *,
    columns: Sequence[str] = (),
    labels: Sequence[str] = (),
    categorical: bool = False,
    **options: Any,
) -> Samples:
    """Read a file, folder or glob. The options are the command line's: x, y, z, crs, nodata, ...

    `columns` are further numbers to keep, such as drifts, and `labels` further names, such as
    zones. With `categorical`, or the `top` and `bottom` of borehole logs, the values are labels.
    """
    kind = LogOptions if categorical or "top" in options else ReadOptions
    return read_rows(
        path, kind.of({"value": value, **options}), as_names(columns), as_names(labels)
    ).samples()


def read_grid(path: str | Path) -> Grid:
    """The grid and CRS of a raster."""
    return grid_like(Path(path))
