"""Writers of tables. Each takes batches of rows, so that a large one is never held whole."""

import csv
import gzip
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import InputError
from spark_geostat.base.arrays import release
from spark_geostat.data import Field, Grid, Points
from spark_geostat.data.columns import carried_name
from spark_geostat.data.field import is_categorical
from spark_geostat.io.extras import require
from spark_geostat.io.tables.arrow import arrow_of
from spark_geostat.io.text.cells import as_text

_BATCH_VALUES = 2**22
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384


def arrow_table(columns: Mapping[str, Any], crs: str | None = None) -> Any:
    """Build an Arrow table, with null for NaN and the CRS in its metadata."""
    import pyarrow as pa

    arrays = [arrow_of(columns[name]) for name in columns]
    return pa.Table.from_arrays(arrays, list(columns), metadata={"crs": crs} if crs else None)


def batches(field: Field, *, everything: bool = False) -> Iterator[Any]:
    """Yield a field as Arrow tables of coordinates, layers, and the target points' own columns.

    A grid's masked cells are left out, and its categories named, unless `everything` asks for the
    plain numbers of every cell.
    """
    import pyarrow as pa

    targets, rows = field.targets, max(_BATCH_VALUES // (len(field.layers) + 3), 1_000)
    names = [f"{name}_coordinate" if name in field.layers else name for name in field.space.names]
    times = field.clock.column(field.times) if field.clock and field.times is not None else None
    size = math.prod(field.shape)
    for start in range(0, size, rows):
        index = np.arange(start, min(start + rows, size))
        if isinstance(targets, Grid) and targets.mask is not None and not everything:
            index = index[targets.mask.ravel()[index % targets.size]]
        step, place = (0, index) if times is None else np.divmod(index, targets.size)
        columns: dict[str, Any] = dict(zip(names, targets.coords(place).T, strict=True))
        if field.clock and times is not None:
            columns[carried_name(field.clock.name, {**columns, **field.layers})] = times.take(step)
        for name, layer in field.layers.items():
            columns[name] = values = layer[index]
            if is_categorical(layer):
                codes = pa.array(values, mask=values < 0)
                columns[name] = codes if everything else pa.array(field.categories).take(codes)
        if isinstance(targets, Points) and not everything:
            for name, column in targets.carried.items():
                own = column[start : start + rows] if times is None else column.take(place)
                columns[carried_name(name, columns)] = own
        release(layer)
        yield arrow_table(columns, field.space.crs)


def write_csv(tables: Iterable[Any], path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv as arrow

    separator = "\t" if ".tsv" in path.name.lower() else ","
    with (
        gzip.GzipFile(path, "wb", 6, mtime=0)
        if path.suffix.lower() == ".gz"
        else path.open("wb") as file
    ):
        for number, table in enumerate(tables):
            if number == 0:
                header = io.StringIO()
                csv.writer(header, delimiter=separator, lineterminator="\n").writerow(
                    map(as_text, table.column_names)
                )
                file.write(header.getvalue().encode())
            guarded = [_escape(c) if _is_text(c.type) else c for c in map(_as_cells, table.columns)]
            options = arrow.WriteOptions(
                include_header=False, delimiter=separator, batch_size=16_384
            )
            arrow.write_csv(pa.Table.from_arrays(guarded, table.column_names), file, options)


def _is_text(kind: Any) -> bool:
    import pyarrow as pa

    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _as_cells(column: Any) -> Any:
    """Convert a column to text, unless it holds numbers, truth values or text already."""
    import pyarrow as pa

    kind, types = column.type, pa.types
    if (
        _is_text(kind)
        or types.is_integer(kind)
        or types.is_floating(kind)
        or types.is_boolean(kind)
    ):
        return column
    if types.is_date32(kind):
        return column.cast(pa.string())
    texts = [
        each.isoformat() if hasattr(each, "isoformat") else None if each is None else str(each)
        for each in column.to_pylist()
    ]
    return pa.chunked_array([pa.array(texts, pa.string())])


def _escape(column: Any) -> Any:
    """Escape the texts of a column that a spreadsheet would run as formulas."""
    import pyarrow as pa

    encoded = column.combine_chunks().dictionary_encode()
    return pa.array([as_text(name) for name in encoded.dictionary.to_pylist()], pa.string()).take(
        encoded.indices
    )


def write_parquet(tables: Iterable[Any], path: Path) -> None:
    from pyarrow import parquet

    rest = iter(tables)
    first = next(rest)
    with parquet.ParquetWriter(path, first.schema, use_dictionary=first.column_names[:2]) as writer:
        for table in itertools.chain([first], rest):
            writer.write_table(table)


def write_workbook(tables: Iterable[Any], path: Path) -> None:
    openpyxl = require("openpyxl", "Writing Excel")
    kept, rows = [], 0
    for table in tables:
        kept.append(table)
        rows += len(table)
        if rows > _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
            raise InputError(
                f"The table is too large for a sheet of {path.name}. Write .csv or .parquet."
            )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("result")

    def cell(value: Any) -> Any:
        if isinstance(value, int) and abs(value) >= 10**15:  # a sheet's numbers have 15 digits
            value = str(value)
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b-\x1f]", " ", value))
        text.data_type = "s"  # never a formula
        return text

    body = (zip(*(_as_cells(c).to_pylist() for c in table.columns), strict=True) for table in kept)
    try:
        for row in itertools.chain([kept[0].column_names], *body):
            sheet.append(list(map(cell, row)))
        book.save(path)
    except OSError:
        with suppress(Exception):  # or its open stream would fail again, loudly, when it is freed
            sheet.close()
        raise


def write_gslib(field: Field, path: Path) -> None:
    """Write a field in GSLIB's format, with a row for every cell and x varying fastest.

    Missing is -1e22, beyond GSLIB's usual trimming limits.
    """
    import pyarrow as pa
    from pyarrow import csv as arrow

    legend = [f"{code}={name}" for code, name in enumerate(field.categories)]
    size = " on " + " x ".join(map(str, field.grid.counts)) if field.grid else ""
    with path.open("wb") as file:
        for number, table in enumerate(batches(field, everything=True)):
            if number == 0:
                lines = [
                    ", ".join([f"Values of {field.name}{size}", *legend]),
                    str(table.num_columns),
                    *table.column_names,
                ]
                file.write("".join(" ".join(line.split()) + "\n" for line in lines).encode())
            filled = pa.table(
                [c.cast(pa.float64()).fill_null(-1e22) for c in table.columns], table.column_names
            )
            arrow.write_csv(filled, file, arrow.WriteOptions(include_header=False, delimiter=" "))


TABLE_WRITERS: dict[str, Callable[[Iterable[Any], Path], None]] = {
    ".csv": write_csv,
    ".csv.gz": write_csv,
    ".tsv": write_csv,
    ".parquet": write_parquet,
    ".xlsx": write_workbook,
}
