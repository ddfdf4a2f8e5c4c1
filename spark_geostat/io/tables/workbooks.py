"""Tables in workbooks: Excel, old and new, and OpenDocument."""

import datetime
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spark_geostat.base import InputError
from spark_geostat.data.columns import fold_name, without_unit
from spark_geostat.io.extras import require
from spark_geostat.io.kinds import is_office_xml
from spark_geostat.io.tables.layouts import angle_units
from spark_geostat.io.tables.table import Hints, Row, Table, parse_rows
from spark_geostat.io.text import cells
from spark_geostat.io.text.header import find_header, is_matrix
from spark_geostat.io.text.totals import without_sums


def open_workbook(path: Path, hints: Hints) -> Table:
    """Open the sheet that --layer names, or else the only one with the wanted columns."""
    sheets = _read_sheets(path)
    headers = {
        name: found
        for name, rows in sheets.items()
        if (found := find_header(list(enumerate(rows[: 200 + (hints.header or 0)], 1)), hints, 2))
    }
    name = choose_sheet(
        path, {n: headers[n].columns if n in headers else [] for n in sheets}, hints
    )
    if name not in headers:
        raise InputError(
            f"{path} has no table with a header and numbers. Give --layer or --header."
        )
    (columns, line, skip, units), source = headers[name], f"{path}, sheet {name}"
    if not line and not hints.located and is_matrix(sheets[name][skip : skip + 60]):
        raise InputError(
            f"{source} is a matrix of numbers, without x and y. Save it as CSV, and give "
            "--geometry."
        )
    _fill_merged(path, name, sheets[name], skip)
    rows: list[Row] = [
        (f"row {number}", [*row, *itertools.repeat(None, len(columns) - len(row))][: len(columns)])
        for number, row in enumerate(sheets[name][skip:], skip + 1)
        if not (row and str(row[0]).startswith("# "))
    ]
    head = [list(map(cells.clean, row)) for _, row in rows[:1_000]]
    return Table(
        source,
        columns,
        lambda numeric, labels: without_sums(
            parse_rows(rows, source, columns, numeric, labels, hints), numeric, source
        ),
        units=dict(zip(columns, units, strict=False)) | angle_units(columns, head, hints),
        head=head,
    )


def choose_sheet(
    path: Path, sheets: Mapping[str, Sequence[str]], hints: Hints, usual: str = ""
) -> str:
    """Of sheets with these columns, the one that was named, or else the one that suits best.

    The `usual` one wins a tie. If none suits, the first with columns stands in, for an error that
    lists them.
    """
    if hints.layer:
        if named := [name for name in sheets if fold_name(name) == fold_name(hints.layer)]:
            return named[0]
        raise InputError(f"{path} has no sheet {hints.layer!r}. Sheets: {', '.join(sheets)}.")

    def has_names(_: str, columns: Sequence[str]) -> int:
        present = {spelt(name) for name in columns for spelt in (fold_name, without_unit)}
        wanted = [fold_name(name) in present for name in hints.names]
        return all(wanted) + sum(wanted) * (not wanted or wanted[0])

    scores = {name: (hints.suits or has_names)(name, own) for name, own in sheets.items() if own}
    best = [name for name, score in scores.items() if score == max(scores.values())] or [*sheets]
    if usual in best:
        return usual
    if len(best) > 1 and scores.get(best[0], 0) > len(hints.names) * (not hints.suits):
        option = "--collar-layer or --survey-layer" if hints.suits else "--layer"
        raise InputError(
            f"{path} has such a table on the sheets {', '.join(best)}. Choose one with {option}."
        )
    return best[0]


def _fill_merged(path: Path, name: str, rows: list[list[Any]], skip: int) -> None:
    """Copy each vertically merged cell below the header into all of its rows, in place."""
    if not any(cell in (None, "") for row in rows[skip:] for cell in row):
        return
    with _open_calamine(path) as book:
        ranges = book.get_sheet_by_name(name).merged_cell_ranges or []
    for (top, column), (bottom, _) in ranges:
        for row in rows[top + 1 : bottom + 1] if top >= skip and column < len(rows[top]) else ():
            row.extend([None] * (column + 1 - len(row)))
            row[column] = rows[top][column]


def _read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """The rows of every sheet, by the sheet's name."""
    if not is_office_xml(path):
        return _calamine_sheets(path)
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


def _calamine_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """The rows of every sheet of an .xls, .xlsb or .ods workbook."""
    with _open_calamine(path) as book:
        sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
        return {
            s.name: [list(map(_value, row)) for row in s.to_python(skip_empty_area=False)]
            for s in sheets
        }


@contextmanager
def _open_calamine(path: Path) -> Iterator[Any]:
    calamine = require("python_calamine", "Reading this workbook")
    try:
        with path.open("rb") as file:
            yield calamine.CalamineWorkbook.from_filelike(file)
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"{path} is encrypted, or not a whole workbook: {error}. Save it again as .xlsx."
        ) from None


def _value(cell: Any) -> Any:
    """A cell's value, with dates as ISO text and truth values as text."""
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return cells.clean(cell) if isinstance(cell, bool) else cell
