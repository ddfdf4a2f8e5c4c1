"""Opening a file, folder, glob or catalog table as one `Table`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.io.grids.netcdf import open_netcdf
from spark_geostat.io.grids.raster import open_raster
from spark_geostat.io.grids.text_grids import is_text_grid
from spark_geostat.io.kinds import Kind, detect_format
from spark_geostat.io.listing import CATALOG, list_source_files, sole_member
from spark_geostat.io.tables.ags import open_ags
from spark_geostat.io.tables.layouts import with_whole_angles
from spark_geostat.io.tables.parquet import open_parquet, open_parts
from spark_geostat.io.tables.spark_read import open_catalog
from spark_geostat.io.tables.table import Columns, Hints, LineCounts, Table, shared_crs
from spark_geostat.io.tables.vector import open_points
from spark_geostat.io.tables.workbooks import open_workbook
from spark_geostat.io.text.delimited import open_text, read_text_head
from spark_geostat.storage.copies import copy_path, local_copy
from spark_geostat.storage.places import Place

Reader = Callable[[Path, Hints], Table]
_READERS: dict[Kind, Reader] = {
    "parquet": open_parquet,
    "workbook": open_workbook,
    "netcdf": open_netcdf,
    "raster": open_raster,
    "vector": open_points,
    "ags": open_ags,
}


def _open_file(given: Path, hints: Hints) -> Table:
    kind, path = detect_format(given)
    if kind == "archive":
        member = sole_member(path, hints.layer)
        chosen = fold_name(hints.layer) in (fold_name(member.stem), fold_name(member.name))
        return _open_file(member, replace(hints, layer=None) if chosen else hints)
    if (hints.separator and kind != "text") or (
        hints.header is not None and kind not in ("text", "workbook")
    ):
        raise InputError(
            f"--separator and --header describe text, and {given} is none. Leave them out."
        )
    if hints.layer and kind not in ("workbook", "vector", "netcdf", "ags"):
        raise InputError(
            f"--layer has no use with {given}, which has no sheets or layers. Leave it out."
        )
    if kind != "text":
        return _READERS[kind](path, hints)
    head = read_text_head(Place(str(path)), hints)
    return open_raster(path, hints) if is_text_grid(head, hints) else open_text(path, hints, head)


def open_table(source: str | Path, hints: Hints) -> Table:
    """Open a source of any format as a table. Several files are concatenated by column name."""
    if str(source).startswith(CATALOG):
        return open_catalog(str(source), hints)
    listing = list_source_files(source)
    files = [local_copy(place) for place in listing.files]
    if listing.folder:
        partitions = [listing.partitions.get(place) for place in listing.files]
        return with_whole_angles(
            open_parts(files, copy_path(listing.folder), hints, partitions), hints
        )
    tables = [with_whole_angles(_open_file(path, hints), hints) for path in files]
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
        shared = set.intersection(*(set(map(fold_name, table.columns)) for table in tables))
        common = [name for name in names if fold_name(name) in shared]
        return Table(str(source), common, read).carried_columns(common)

    def count_lines(rows: int) -> LineCounts:
        counts = [table.count_lines(0) for table in tables if table.count_lines]
        header, _, others = map(sum, zip(*counts, strict=True))
        return LineCounts(header, rows, others - rows)

    texts = all(table.count_lines for table in tables)
    joined = Table(
        str(source),
        first.columns,
        read,
        first.crs,
        in_every_file,
        first.units,
        calendar=first.calendar,
    )
    return replace(joined, count_lines=count_lines) if texts else joined
