"""From a path, folder or glob to one table."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.errors import InputError
from spark_geostat.io.binary import open_workbook
from spark_geostat.io.listing import CATALOG, PARQUET_SUFFIXES, WORKBOOK_SUFFIXES, listed
from spark_geostat.io.parquet import open_parquet, open_parts
from spark_geostat.io.raster import open_raster
from spark_geostat.io.spark_read import open_catalog
from spark_geostat.io.table import Columns, Hints, Table, shared_crs
from spark_geostat.io.text import open_text
from spark_geostat.io.vector import VECTOR_SUFFIXES, open_points
from spark_geostat.spatial.columns import find_column
from spark_geostat.storage.copies import copy_path, local_copy

Reader = Callable[[Path, Hints], Table]
_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys(PARQUET_SUFFIXES, open_parquet),
    **dict.fromkeys(WORKBOOK_SUFFIXES, open_workbook),
    **dict.fromkeys(VECTOR_SUFFIXES, open_points),
    **dict.fromkeys((".tif", ".tiff"), open_raster),
}
_BY_CONTENT: dict[bytes, Reader] = {
    rb"PAR1": open_parquet,
    rb"PK\x03\x04": open_workbook,
    rb"II[*+]\0|MM\0[*+]": open_raster,
    rb"(?i)\s*(ncols\s+\d|north:\s*[-\d])": open_raster,
}


def reader_for(path: Path) -> Reader:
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
    if str(source).startswith(CATALOG):
        return open_catalog(str(source), hints)
    listing = listed(source)
    files = [local_copy(place) for place in listing.files]
    readers = [] if listing.folder else [reader_for(path) for path in files]
    if hints.layer and not {open_workbook, open_points} & set(readers):
        raise InputError(
            f"--layer has no use with {source}, which has no sheets or layers. Leave it out."
        )
    if listing.folder:
        return open_parts(files, copy_path(listing.folder), hints)
    tables = [reader(path, hints) for reader, path in zip(readers, files, strict=True)]
    first = tables[0]
    if len(tables) == 1:
        return first
    shared_crs({table.source: table.crs for table in tables})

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
