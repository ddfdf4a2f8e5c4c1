"""Detecting a file's format, by its content first and its extension second."""

import codecs
import gzip
import re
import shutil
import warnings
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from spark_geostat.base import InputError
from spark_geostat.base.arrays import check_storage
from spark_geostat.io.text.dialect import marked_encoding
from spark_geostat.storage.copies import SIDECARS, scratch_path

Kind = Literal["parquet", "workbook", "netcdf", "raster", "vector", "archive", "ags", "text"]
PARQUET_SUFFIXES = (".parquet", ".pq")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".gslib", ".out", ".sites", ".gz", ".rdb")
VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".kmz", ".gml", ".gpx")
RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".asc", ".grass", ".grd", ".nc", ".nc4", ".zmap", ".gxf", ".img", ".bil"),
    *(".flt", ".sdat", ".rst", ".ers", ".dem", ".hgt", ".jp2", ".vrt", ".grb", ".grb2", ".grib2"),
)
GDAL_TEXT = re.compile(
    r"(?i)\s{0,99}(ncols\s+\d|north:\s*[-\d]|DSAA\s|<[?a-z]|\{|# @VGMT|0\s+SECTION"
    r"|version\s+\d+\s+charset"
    r"|(?:!.*\n|\r?\n){0,200}@.*,\s*GRID|(?:.*\n){0,40}#POINTS\s)"
)
"""Matches the start of the text formats that GDAL reads, such as ASCII grids, GeoJSON and KML."""
_SIGNATURES: dict[bytes, Kind] = {
    rb"PAR1": "parquet",
    rb'(\xef\xbb\xbf)?\s*"(GROUP","\w+"[\s,"]*"HEADING"|\*\*PROJ")': "ags",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"CDF[\x01\x02\x05]|\x89HDF": "netcdf",
    rb"II[*+]\0|MM\0[*+]": "raster",
}
_NO_RASTERS = {"XYZ", "HTTP", "WMS", "WMTS", "WCS", "DAAS", "EEDAI", "PLMOSAIC", "STACIT", "STACTA"}
"""GDAL's drivers for plain tables and for web services, which are never used."""


def detect_format(path: Path) -> tuple[Kind, Path]:
    """Detect a file's format. Return it, and the path to read.

    That is the path of a decompressed or re-encoded copy if GDAL needs one.
    """
    head = _head(path)
    kind = next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, head)), None)
    if kind or path.suffix.lower() in PARQUET_SUFFIXES:
        return kind or "parquet", path
    if head.startswith(b"PK\x03\x04") or path.suffix.lower() in WORKBOOK_SUFFIXES[:2]:
        return "archive" if _is_archive(path) else "workbook", path
    zipped = head.startswith(b"\x1f\x8b")
    head = _head(path, zipped=True) if zipped else head
    encoding = marked_encoding(head)
    text = head.decode(encoding or "latin-1", "replace").replace("\r", "\n")
    if "\0" in text or (encoding in ("utf-16-le", "utf-16-be") and not text[:200].isascii()):
        encoding, foreign = None, True
    else:
        foreign = bool(GDAL_TEXT.match(text))
    if not foreign and (zipped or path.suffix.lower() in TEXT_SUFFIXES):
        return "text", path
    plain = _plain_copy(path, zipped, encoding) if zipped or (encoding and foreign) else path
    if zipped:
        return detect_format(plain)
    if path.suffix.lower() in VECTOR_SUFFIXES and path.suffix.lower() != ".gpkg":
        return "vector", plain
    kind = "vector" if _has_features(plain) else "raster" if _is_raster(plain) else None
    if kind is None and foreign and path.suffix.lower() in (*RASTER_SUFFIXES, ".gpkg"):
        kind = "vector" if path.suffix.lower() == ".gpkg" else "raster"  # which says what is wrong
    return (kind, plain) if kind else ("text", path)


def open_with_gdal(path: Path) -> Any:
    """Open a raster with rasterio, without GDAL's drivers for plain tables and web services."""
    import rasterio

    with rasterio.Env() as environment, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        drivers = sorted(set(environment.drivers()) - _NO_RASTERS)
        return rasterio.io.DatasetReader(path, driver=drivers)


def is_office_xml(path: Path) -> bool:
    """Whether a workbook is .xlsx or .xlsm by its content, and not .xls, .xlsb or .ods."""
    names = _zip_members(path)
    return "xl/workbook.bin" not in names and "mimetype" not in names and _head(path)[:1] != b"\xd0"


def unzip(path: Path) -> Path:
    """Extract a zip file into a scratch folder, and return the folder."""
    folder = scratch_path(path, "zip")
    try:
        with zipfile.ZipFile(path) as archive:
            check_storage(sum(each.file_size for each in archive.infolist()), f"Unpacking {path}")
            archive.extractall(folder)
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot unpack {path}: {error}.") from None
    return folder


def _head(path: Path, *, zipped: bool = False) -> bytes:
    """The first 4 KiB of a file, decompressed if it is `zipped` by gzip."""
    try:
        with gzip.open(path) if zipped else path.open("rb") as file:
            head = file.read(4_096)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if not head:
        raise InputError(f"{path} is empty.")
    return head


def _zip_members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []


def _is_archive(path: Path) -> bool:
    """Whether a zip file is an ordinary archive, and not a workbook."""
    office = {"[Content_Types].xml", "mimetype"} & set(_zip_members(path))
    return not office and path.suffix.lower() not in WORKBOOK_SUFFIXES


def _plain_copy(path: Path, zipped: bool, encoding: str | None) -> Path:
    """Copy a file for GDAL: decompressed if `zipped`, or else as UTF-8 without a byte-order mark.

    Sidecar files, such as its .prj, are copied too.
    """
    copy = scratch_path(path.with_suffix("") if zipped else path, "file")
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        with gzip.open(path) if zipped else path.open("rb") as file:
            if zipped:
                with copy.open("wb") as plain:
                    shutil.copyfileobj(file, plain)
            else:
                text = codecs.decode(file.read(), encoding or "utf-8", "replace")
                copy.write_text(
                    re.sub(r'encoding="utf-16"', "", text, count=1, flags=re.I), "utf-8"
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    for beside in (path.with_name(copy.stem + suffix) for suffix in SIDECARS):
        if beside.is_file() and beside != path and beside != copy.with_name(beside.name):
            shutil.copyfile(beside, copy.with_name(beside.name))
    return copy


def _is_raster(path: Path) -> bool:
    import rasterio

    try:
        with open_with_gdal(path) as raster:
            return bool(raster.count)
    except (rasterio.errors.RasterioError, UnicodeError):
        return False


def _has_features(path: Path) -> bool:
    if path.suffix.lower() in RASTER_SUFFIXES or not find_spec("pyogrio"):
        return False
    import pyogrio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return any(geometry for _, geometry in pyogrio.list_layers(path))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError):
        return False
