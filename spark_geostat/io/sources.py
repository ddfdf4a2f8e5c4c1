"""From a path, folder or glob to one table."""

import glob
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.errors import InputError, suggestion
from spark_geostat.io.binary import open_parquet, open_workbook
from spark_geostat.io.raster import RASTER_SUFFIXES, open_raster
from spark_geostat.io.table import Columns, Hints, Table
from spark_geostat.io.text import open_text
from spark_geostat.io.vector import VECTOR_SUFFIXES, open_points
from spark_geostat.reporting import notice
from spark_geostat.spatial.columns import find_column
from spark_geostat.spatial.space import same_crs

Reader = Callable[[Path, Hints], Table]
PARQUET_SUFFIXES = (".parquet", ".pq")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".gslib", ".out", ".sites", ".gz")
_SIDECARS = (".prj", ".dbf", ".shx", ".cpg", ".qix", ".xml", ".ovr", ".crc", ".tfw")
_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys(PARQUET_SUFFIXES, open_parquet),
    **dict.fromkeys((".xlsx", ".xlsm"), open_workbook),
    **dict.fromkeys(VECTOR_SUFFIXES, open_points),
    **dict.fromkeys((".tif", ".tiff"), open_raster),
}
_BY_CONTENT: dict[bytes, Reader] = {
    rb"PAR1": open_parquet,
    rb"PK\x03\x04": open_workbook,
    rb"II[*+]\0|MM\0[*+]": open_raster,
    rb"(?i)\s*(ncols\s+\d|north:\s*[-\d])": open_raster,
}


def input_files(source: str | Path) -> list[Path]:
    """The files that a source names. A folder of Parquet parts counts as one."""
    path = Path(source)
    if path.is_file():
        return [path]
    if path.is_dir():
        files = [
            each
            for each in sorted(path.rglob("*"))
            if each.is_file() and _is_data(each.relative_to(path))
        ]
        if (
            files
            and all(each.suffix.lower() in PARQUET_SUFFIXES for each in files)
            and not _are_separate(files, path)
        ):
            return [path]
        known = [
            each
            for each in files
            if each.suffix.lower() in (*_BY_SUFFIX, *_TEXT_SUFFIXES, *RASTER_SUFFIXES)
        ]
        if len(known) < len(files):
            notice(
                f"Not read, in {path}: "
                f"{', '.join(each.name for each in files if each not in known)}."
            )
        if not known:
            raise InputError(f"The folder {path} holds no file of samples.")
        return known
    files = [
        each
        for each in map(Path, sorted(glob.glob(str(source), recursive=True)))
        if each.is_file() and _is_data(Path(each.name))
    ]
    if not files:
        near = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"There is no file {source}.{suggestion(path.name, near)}")
    return files


def _is_data(relative: Path) -> bool:
    hidden = any(part.startswith((".", "_", "~$")) for part in relative.parts)
    return not hidden and relative.suffix.lower() not in _SIDECARS


def _are_separate(files: Sequence[Path], folder: Path) -> bool:
    """Files of their own are checked one by one, since their columns and CRS may differ."""
    return not any(
        each.name.startswith("part-") or "=" in str(each.relative_to(folder)) for each in files
    )


def reader_for(path: Path) -> Reader:
    if path.is_dir():
        return open_parquet
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not head:
        raise InputError(f"{path} is empty.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or as CSV.")
    by_content = (reader for pattern, reader in _BY_CONTENT.items() if re.match(pattern, head))
    return _BY_SUFFIX.get(path.suffix.lower()) or next(by_content, open_text)


def open_table(source: str | Path, hints: Hints) -> Table:
    files = input_files(source)
    readers = [reader_for(path) for path in files]
    if hints.layer and not {open_workbook, open_points} & set(readers):
        raise InputError(
            f"--layer has no use with {source}, which has no sheets or layers. Leave it out."
        )
    tables = [reader(path, hints) for reader, path in zip(readers, files, strict=True)]
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables:
        if (table.crs is None) != (first.crs is None) or (
            table.crs and first.crs and not same_crs(table.crs, first.crs)
        ):
            raise InputError(
                f"{first.source} and {table.source} differ in CRS. "
                "Reproject one, or read them apart."
            )

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        parts = []
        for table in tables:
            own = {
                name: find_column(name, table.columns, table.source) for name in (*numeric, *labels)
            }
            found = table.read([own[name] for name in numeric], [own[name] for name in labels])
            parts.append({name: found[own[name]] for name in own})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def in_every_file(names: Sequence[str]) -> Mapping[str, Any]:
        common = [name for name in names if all(name in table.columns for table in tables)]
        return Table(str(source), common, read).carried(common)

    return Table(str(source), first.columns, read, first.crs, in_every_file)
