"""Tables in Parquet files and Excel workbooks."""

import datetime
import itertools
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spark_geostat.errors import InputError
from spark_geostat.io import cells
from spark_geostat.io.dialect import find_header
from spark_geostat.io.extras import require
from spark_geostat.io.table import Columns, Hints, Row, Table, from_arrays, parse_rows
from spark_geostat.io.vector import point_columns
from spark_geostat.spatial.columns import folded


def open_parquet(path: Path, hints: Hints) -> Table:
    """A file, or a folder of them with key=value subfolders; GeoParquet points too."""
    import pyarrow as pa
    from pyarrow import dataset

    try:
        data = dataset.dataset(
            path, format="parquet", partitioning="hive" if path.is_dir() else None
        )
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file: {str(error)[-120:]}") from None
    metadata = data.schema.metadata or {}

    def as_stored(names: Sequence[str]) -> dict[str, Any]:
        try:
            table = data.to_table(columns=list(dict.fromkeys(names)))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} is damaged: {str(error)[-120:]}") from None
        return {name: table[name].combine_chunks() for name in table.column_names}

    def arrays(names: Sequence[str], labels: Sequence[str] = ()) -> dict[str, Any]:
        return {name: _as_numpy(c, name in labels) for name, c in as_stored(names).items()}

    if b"geo" in metadata:
        geo = json.loads(metadata[b"geo"])
        columns = arrays(data.schema.names)
        crs = geo["columns"][geo["primary_column"]].get("crs", "EPSG:4326")
        columns = point_columns(columns.pop(geo["primary_column"]), columns, path)
        return from_arrays(
            str(path), columns, json.dumps(crs) if isinstance(crs, dict) else crs, hints
        )

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        return from_arrays(str(path), arrays([*numeric, *labels], labels), hints=hints).read(
            numeric, labels
        )

    names = [name for name in data.schema.names if not name.startswith("__index_level_")]
    return Table(str(path), names, read, metadata.get(b"crs", b"").decode() or None, as_stored)


def _as_numpy(column: Any, as_label: bool) -> Any:
    """NumPy has no time zones, and would turn whole numbers with gaps into rounded floats."""
    import pyarrow as pa

    if pa.types.is_timestamp(column.type) and column.type.tz:
        coded = column.dictionary_encode()
        texts = [each.isoformat() for each in coded.dictionary.to_pylist()]
        column = pa.array(texts, pa.string()).take(coded.indices)
    elif as_label and (pa.types.is_integer(column.type) or pa.types.is_float32(column.type)):
        column = column.cast(pa.string())
    return pa.chunked_array([column]).to_numpy()


def open_workbook(path: Path, hints: Hints) -> Table:
    """The sheet that was named, or else the only one with the wanted columns."""
    sheets = _sheets(path)
    if hints.layer:
        chosen = [name for name in sheets if folded(name) == folded(hints.layer)]
        if not chosen:
            raise InputError(f"{path} has no sheet {hints.layer!r}. Sheets: {', '.join(sheets)}.")
        sheets = {chosen[0]: sheets[chosen[0]]}
    headers = {
        name: h
        for name, rows in sheets.items()
        if (h := find_header(list(enumerate(rows[:200], 1)), hints.names, 2))
    }
    wanted = set(map(folded, hints.names))
    fitting = [
        name for name, (columns, _) in headers.items() if wanted <= set(map(folded, columns))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{path} has such a table on the sheets {', '.join(fitting)}. Choose one with --layer."
        )
    if not headers:
        raise InputError(f"{path} has no table with a header and numbers.")
    name = (fitting or list(headers))[0]
    (columns, skip), source = headers[name], f"{path}, sheet {name}"
    rows: list[Row] = [
        (f"row {number}", [*row, *itertools.repeat(None, len(columns) - len(row))][: len(columns)])
        for number, row in enumerate(sheets[name][skip:], skip + 1)
    ]
    return Table(
        source,
        columns,
        lambda numeric, labels: parse_rows(rows, source, columns, numeric, labels, hints.decimal),
    )


def _sheets(path: Path) -> dict[str, list[list[Any]]]:
    openpyxl = require("openpyxl", "Reading Excel")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
            return {
                s.title: [list(map(_value, row)) for row in s.iter_rows(values_only=True)]
                for s in book.worksheets
            }
    except Exception as error:  # a damaged archive fails in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{path} is not a whole Excel workbook: {error}. Save it again as .xlsx."
        ) from None


def _value(cell: Any) -> Any:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return cells.clean(cell) if isinstance(cell, bool) else cell
