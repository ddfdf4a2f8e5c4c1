"""Which extension gives which format, and what each can hold."""

from collections.abc import Callable, Collection
from pathlib import Path

from spark_geostat.base import InputError, suggestion
from spark_geostat.data import Field
from spark_geostat.io.extras import require
from spark_geostat.io.write.netcdf import write_netcdf
from spark_geostat.io.write.rasters import write_ascii, write_geotiff
from spark_geostat.io.write.tables import TABLE_WRITERS, batches, write_gslib
from spark_geostat.io.write.vtk import write_vtk_legacy, write_vtk_xml
from spark_geostat.io.write.zarr import ZARR

_FIELD_WRITERS: dict[str, Callable[[Field, Path], None]] = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".nc": write_netcdf,
    ".asc": write_ascii,
    ".grass": write_ascii,
    ".gslib": write_gslib,
    ".dat": write_gslib,
    ".vti": write_vtk_xml,
    ".vtu": write_vtk_xml,
    ".vtk": write_vtk_legacy,
}
_GRID_DIMS = {
    ZARR: (2, 3),
    ".tif": (2, 3),
    ".tiff": (2, 3),
    ".vti": (2, 3),
    ".asc": (2,),
    ".grass": (2,),
}
"""For the formats that hold only grids, the numbers of dimensions that they allow."""
_LIBRARIES = {".nc": "netCDF4", ".xlsx": "openpyxl", ".vti": "pyevtk", ".vtu": "pyevtk"}

PICTURES = (".png", ".svg", ".pdf")
REPORT = ".html"
TABLE_FORMATS = (*TABLE_WRITERS, *PICTURES, REPORT)
FIELD_FORMATS = (*_FIELD_WRITERS, ZARR, *TABLE_FORMATS)
FOLDER_FORMATS = (".parquet", ".csv", ZARR)
"""The formats that executors can write, as folders."""


def extension(path: str | Path) -> str:
    """A path's extension in lower case, with .csv.gz counted as one."""
    name = str(path).lower().rstrip("/")
    return ".csv.gz" if name.endswith(".csv.gz") else Path(name).suffix


def check_format(path: str | Path, formats: Collection[str]) -> None:
    """Refuse a path whose extension is not among `formats`, or needs a library that is missing."""
    kind = extension(path)
    if kind not in formats:
        raise InputError(
            f"{path}: this result cannot be written as "
            f"{kind or 'a file without an extension'}.{suggestion(kind, formats)} Formats: "
            f"{', '.join(formats)}."
        )
    if kind in _LIBRARIES:
        require(_LIBRARIES[kind], f"Writing {kind}")


def check_format_fits_targets(path: str | Path, grid_dims: int | None) -> None:
    """Refuse a format that cannot hold the targets: a grid of `grid_dims`, or points if None."""
    kind = extension(path)
    if kind in _GRID_DIMS and grid_dims not in _GRID_DIMS[kind]:
        if grid_dims is None:
            raise InputError(
                f"{path} needs a grid, and the targets are points. "
                "Use --cell or --like, or write a table."
            )
        raise InputError(f"{path} can hold a 2D grid only. Write .nc, .vti or .tif.")


def write_field(field: Field, path: Path) -> None:
    kind = extension(path)
    check_format_fits_targets(path.name, len(field.grid.counts) if field.grid else None)
    if kind in TABLE_WRITERS:
        TABLE_WRITERS[kind](batches(field), path)
    else:
        _FIELD_WRITERS[kind](field if kind == ".nc" else field.by_step(), path)
