"""Parsing the cells of ESRI and GRASS ASCII grids, and GRASS's bounds, in place of GDAL.

GDAL reads a cell that is absent or not a number as 0, and the angle 34:30S as 34.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.missing import Nodata, is_nodata, split_nodata
from spark_geostat.io.grids.values import Raster, Window
from spark_geostat.io.text import cells

DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
_KEYS = (
    "n(?:cols|rows)|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value|byteorder|"
    "north|south|east|west|rows|cols|null|type|multiplier|proj|zone"
)
_ENTRY = re.compile(rf"(?i)\s*({_KEYS})(?:\s*:\s*|\s+)(\S+)\s*")
_ANGLE = re.compile(r"(?i)([\d.]+)(?::([\d.]+))?(?::([\d.]+))?([NSEW])")


def reparse(raster: Raster, path: Path, nodata: Nodata) -> Raster:
    """Reread the values of a raster that GDAL opened, and any bounds that are given as angles."""
    header: dict[str, str] = {}
    for _ in _data_lines(path, header):
        break
    marks = [header[key] for key in ("nodata_value", "null") if key in header]

    @cache
    def values() -> Array:
        numbers, texts = split_nodata(nodata)
        found = _read_cells(path, raster.shape, [*marks, *numbers, *texts])
        return found * _number(header.get("multiplier", "1"), path)

    def read(_: int, window: Window) -> Array:
        return values()[None, slice(*window[0]), slice(*window[1])].copy()

    sides = [header.get(key, "") for key in ("west", "east", "south", "north")]
    if not any(map(_ANGLE.fullmatch, sides)):
        return replace(raster, read=read)
    (west, east, south, north), (rows, columns) = (_number(s, path) for s in sides), raster.shape
    affine = ((east - west) % 360 or 360) / columns, 0, west, 0, (south - north) / rows, north
    return replace(raster, affine=affine, crs=raster.crs or "EPSG:4326", read=read)


def _data_lines(path: Path, header: dict[str, str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and words of each line of cells. Header entries are put in `header`."""
    with path.open(encoding="latin-1") as file:
        begun = False
        for number, line in enumerate(file, 1):
            entry = None if begun else _ENTRY.fullmatch(line)
            if entry and (key := entry[1].lower()) not in header and (key != "null" or ":" in line):
                header[key] = entry[2]
            elif words := line.replace(",", ".").strip("\x1a\n").split():
                begun = True
                yield number, words


def _read_cells(path: Path, shape: tuple[int, int], codes: list[float | str]) -> Array:
    """Read all cells as a (rows, columns) array, with NaN for the missing-value `codes`."""
    parts, texts = [np.empty(0)], split_nodata(codes)[1]
    for number, words in _data_lines(path, {}):
        try:
            own = np.array(words, float)
        except ValueError:
            gaps = [each.lower() in texts or not each.strip("*") for each in words]
            place = f"{path}, line {number}"
            own = np.array(
                [np.nan if g else _number(w, place) for w, g in zip(words, gaps, strict=True)]
            )
        parts.append(own)
    values = np.concatenate(parts)
    if len(values) != shape[0] * shape[1]:
        raise InputError(
            f"{path} has {len(values):,} cells, and its header says {shape[1]} x {shape[0]}. "
            "It is cut short, or the header is another grid's."
        )
    return np.where(is_nodata(values, codes), np.nan, values).reshape(shape)


def _number(text: str, place: object) -> float:
    """Parse a number, or an angle such as 34:30S. `place` is named in the error."""
    if angle := _ANGLE.fullmatch(text):
        size = sum(_number(angle[i + 1] or "0", place) / 60**i for i in range(3))
        return -size if angle[4] in "SWsw" else size
    if (value := cells.number(text)) is None:
        raise InputError(
            f"{place}: {text[:40]!r} is not a number. If it means missing, give it with --nodata."
        )
    return value
