"""Reading samples and grids."""

import os
from dataclasses import replace
from typing import Any, Literal

from spark_geostat.api.keywords import with_options
from spark_geostat.base import InputError
from spark_geostat.data import Grid, Samples
from spark_geostat.data.columns import as_names
from spark_geostat.data.given import Names, PathLike
from spark_geostat.data.missing import Nodata
from spark_geostat.engines.scope import session_scope
from spark_geostat.io.grids.raster import grid_like
from spark_geostat.io.samples import read_rows
from spark_geostat.io.secondaries import Source
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Hints, hints_of, read_all_columns
from spark_geostat.options.files import LogOptions, ReadOptions
from spark_geostat.storage.copies import temporary_copies


@with_options(LogOptions)
def read_samples(
    path: PathLike,
    value: str | None = None,
    *,
    columns: Names = (),
    labels: Names = (),
    secondary: Names = (),
    categorical: bool = False,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    depth: str | None = None,
    follow: PathLike | None = None,
    time: str | None = None,
    time_format: str | None = None,
    crs: str | int | None = None,
    to_crs: str | int | None = None,
    nodata: Nodata = None,
    duplicates: Literal["mean", "error"] = "mean",
    detection_limits: Literal["inequality", "half"] = "inequality",
    cap: float | None = None,
    unsampled: float | None = None,
    leave_out: PathLike | None = None,
    layer: str | None = None,
    geometry: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    separator: str | None = None,
    header: int | None = None,
    hole: str | None = None,
    top: str | None = None,
    bottom: str | None = None,
    collar: str | None = None,
    step: float | None = None,
    collar_table: PathLike | None = None,
    survey_table: PathLike | None = None,
    collar_layer: str | None = None,
    survey_layer: str | None = None,
    survey_depth_column: str | None = None,
    azimuth_column: str | None = None,
    dip_column: str | None = None,
    dip_convention: Literal["negative-down", "positive-down", "from-vertical"] | None = None,
    indicators: bool = False,
    recode: PathLike | None = None,
    measured: bool = False,
) -> Samples:
    """Read samples from any readable format.

    Args:
        path: A file, a folder or a glob, at a path or a URI; or table:NAME in Spark's catalog.
        columns: Further columns of numbers to keep, such as drifts.
        labels: Further columns of names to keep, such as zones.
        secondary: Further variables, for cokriging: each a column, COLUMN=FILE, or a raster.
        categorical: Take the values as labels, as they also are with `top` and `bottom`.
        measured: With `top` and `bottom`, take them as numbers, and composite them.

    >>> import pathlib
    >>> import spark_geostat as sg
    >>> _ = pathlib.Path("wells.csv").write_text("x,y,zinc\\n0,0,1.5\\n10,0,3\\n")
    >>> sg.read_samples("wells.csv", "zinc")
    <Samples: 2 of zinc in 2D>
    """
    options: ReadOptions = LogOptions.among(locals())
    if measured and (categorical or indicators or recode):
        raise InputError("measured has no use with categories. Leave it out.")
    if not (categorical or indicators or recode or (top and not measured)):
        options = options.narrowed(ReadOptions)
    with session_scope(), temporary_copies():
        others = [Source.of(os.fspath(each)) for each in as_names(secondary)]
        rows = read_rows(
            os.fspath(path), options, as_names(columns), as_names(labels), secondaries=others
        )
        return rows.samples()


@with_options(ReadOptions)
def read_table(
    path: PathLike,
    *,
    nodata: Nodata = None,
    layer: str | None = None,
    geometry: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    separator: str | None = None,
    header: int | None = None,
) -> Any:
    """Every row and column of any readable file, as a pandas frame.

    Args:
        path: As for `read_samples`.

    >>> import pathlib
    >>> import spark_geostat as sg
    >>> _ = pathlib.Path("wells.txt").write_text("well;x;y;zinc\\nA;0;0;1,5\\nB;10;0;NA\\n")
    >>> sg.read_table("wells.txt").zinc.tolist()
    [1.5, nan]
    """
    hints = hints_of(ReadOptions.among(locals()))
    with session_scope(), temporary_copies():
        return read_all_columns(open_table(os.fspath(path), replace(hints, whole=True)), nodata)


def read_grid(path: PathLike) -> Grid:
    """The grid and CRS of a raster.

    Args:
        path: A raster that GDAL reads, a NetCDF file, or a GSLIB grid that states its geometry.

    >>> import spark_geostat as sg
    >>> grid = sg.Grid.from_bounds((0, 0, 30, 20), cell=10)
    >>> sg.idw(sg.Samples([[0, 0], [10, 0]], [1, 3]), grid).write("map.tif")
    >>> sg.read_grid("map.tif").bounds
    (0.0, 0.0, 30.0, 20.0)
    """
    with temporary_copies():
        return grid_like(os.fspath(path), Hints())
