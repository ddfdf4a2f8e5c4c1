"""Tables in Excel workbooks."""

import datetime
import itertools
import warnings
from pathlib import Path
from typing import Any

from spark_geostat.errors import InputError
from spark_geostat.io import cells
from spark_geostat.io.dialect import find_header
from spark_geostat.io.extras import require
from spark_geostat.io.table import Hints, Row, Table, parse_rows
from spark_geostat.spatial.columns import folded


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
