"""`Table`, the type that every reader of tables returns, and the cell-by-cell parser."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data.columns import as_arrow, fold_name
from spark_geostat.data.coordinates import axis_of
from spark_geostat.data.missing import Nodata, is_nodata, split_nodata
from spark_geostat.data.space import same_crs
from spark_geostat.io.text import cells
from spark_geostat.io.text.totals import FOOT, is_total, labelled_totals
from spark_geostat.options.files import ReadOptions

Columns = dict[str, Array]
Row = tuple[str, Sequence[Any]]
"""Where a row is, such as "line 7", and its cells."""
DECIMALS = {"point": ".", "comma": ",", None: None}
_INTEGER = r"^(0|-?[1-9]\d{0,17})$"
_DECIMAL = r"^-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d{1,2})?|[eE][+-]\d{1,2})?$"


@dataclass(frozen=True)
class Hints:
    """What the caller knows about a file, to guide its reader.

    names: columns that the header should have.
    layer: the sheet, layer, archive member or NetCDF step to read.
    decimal: the decimal mark, "." or ",".
    geometry: the text of --geometry, for a grid without coordinates.
    axes: the columns that were given as x, y and z, or None for each that was not.
    separator, header: the text that parts the columns, and the line of their names, if stated.
    suits: tells by its name and its columns how well a sheet suits; 0 if it does not.
    whole: whether to read a grid with all of its axes, including those not in `names`.
    foot: whether the rows include the end of the file, where totals may be.
    time: the column of times, which marks the header even if the other names are numbers.
    """

    names: tuple[str, ...] = ()
    layer: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    nodata: Nodata = None
    geometry: str | None = None
    axes: tuple[str | None, ...] = (None, None, None)
    separator: str | None = None
    header: int | None = None
    suits: Callable[[str, Sequence[str]], int] | None = None
    whole: bool = False
    foot: bool = True
    time: str | None = None

    @property
    def located(self) -> bool:
        """Whether the user named a coordinate."""
        return any(self.axes)

    def of_other_file(self, *names: str, layer: str | None = None) -> "Hints":
        """The hints for another file of the same job, less those that describe the input alone."""
        return replace(self, names=names, layer=layer, separator=None, header=None)

    def names_time(self, row: Sequence[str]) -> bool:
        return bool(self.time) and fold_name(self.time) in map(fold_name, row)

    def is_coordinate(self, name: str) -> bool:
        return bool(axis_of(name)) or fold_name(name) in map(fold_name, filter(None, self.axes[:2]))


def hints_of(options: ReadOptions, *more: str) -> Hints:
    """The hints that the options give, with `more` column names to expect."""
    given = options.value, options.x, options.y, options.z, options.time, *more
    return Hints(
        tuple(filter(None, given)),
        options.layer,
        options.encoding,
        DECIMALS[options.decimal],
        options.nodata,
        options.geometry,
        (options.x, options.y, options.z),
        {"tab": "\t", "\\t": "\t", "space": " ", None: None}.get(
            options.separator, options.separator
        ),
        options.header,
        time=options.time,
    )


class LineCounts(NamedTuple):
    """The lines of a text file: its header's, its rows', and titles, comments or blank ones."""

    header: int
    rows: int
    skipped: int


@dataclass(frozen=True)
class Table:
    """An open table, whose columns are read on demand.

    source: what messages call it.
    read: `read(numeric, labels)` returns the `numeric` columns as floats with NaN, and the `labels`
        as objects that are str or None.
    as_stored: for a format with types, a function that returns columns as Arrow arrays.
    units: the units that the file states apart from the column names.
    head: for a text or a sheet, the cells of its first rows.
    count_lines: for a text, a function from the number of rows that were read to that of its lines.
    collars: for a format that keeps the boreholes' locations apart, the file that has them.
    calendar: the CF calendar of its dates, if that is not the usual one.
    identifiers: the columns that the file itself marks as names, which are no values.
    """

    source: str
    columns: list[str]
    read: Callable[[Sequence[str], Sequence[str]], Columns]
    crs: str | None = None
    as_stored: Callable[[Sequence[str]], Mapping[str, Any]] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    head: Sequence[Sequence[str]] = ()
    count_lines: Callable[[int], "LineCounts"] | None = None
    collars: str | None = None
    calendar: str | None = None
    identifiers: Sequence[str] = ()

    def carried_columns(self, names: Sequence[str]) -> Mapping[str, Any]:
        """Columns to pass on to a result unchanged, as Arrow arrays."""
        if self.as_stored:
            return self.as_stored(names)
        return {name: _infer_type(c) for name, c in self.read([], names).items()} if names else {}


def read_all_columns(table: Table, nodata: Nodata) -> Any:
    """Read every column into a pandas DataFrame.

    A text column is parsed as numbers if its first 1,000 cells are numbers or missing.
    """
    import pandas as pd

    names, texts = [name for name in dict.fromkeys(table.columns) if name], split_nodata(nodata)[1]
    found = {name: column.to_pandas() for name, column in table.carried_columns(names).items()}

    def needs_reading(name: str) -> bool:
        if name not in found or found[name].dtype.kind in "iufbM":
            return name not in found
        some = [str(each) for each in found[name].head(1_000).dropna().unique()]
        return bool(some) and all(cells.is_number(each) or each.lower() in texts for each in some)

    if numeric := list(filter(needs_reading, names)):
        found |= table.read(numeric, [])
    frame = pd.DataFrame({name: found[name] for name in names})
    for name in frame.select_dtypes("number") if nodata is not None else ():
        frame[name] = frame[name].mask(is_nodata(frame[name].to_numpy(float), nodata))
    return frame


def shared_crs(stated: Mapping[str, str | None]) -> str | None:
    """The common CRS of several files, given by file name. Raise InputError if they differ."""
    (first, crs), *others = stated.items()
    for other, own in others:
        if own != crs and not (own and crs and same_crs(own, crs)):
            raise InputError(
                f"{first} and {other} differ in CRS. Reproject one, or read them apart."
            )
    return crs


def _infer_type(labels: Array) -> Any:
    """Convert labels to an Arrow array, of numbers if that loses nothing.

    They stay text if conversion would change a name, such as 007, or make two names equal.
    """
    import pyarrow as pa
    from pyarrow import compute

    text = pa.array(labels, pa.string())
    for kind, pattern in ((pa.int64(), _INTEGER), (pa.float64(), _DECIMAL)):
        if compute.all(compute.match_substring_regex(text, pattern)).as_py():
            numbers = text.cast(kind)
            return numbers if len(numbers.unique()) == len(text.unique()) else text
    return text


def from_arrays(
    source: str, data: Mapping[str, Any], crs: str | None = None, hints: Hints | None = None
) -> Table:
    """Make a table from arrays in memory, by column name."""

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        found = {name: as_labels(np.asarray(data[name])) for name in labels}
        return found | {
            name: as_numbers(np.asarray(data[name]), name, source, hints or Hints())
            for name in numeric
        }

    return Table(source, list(data), read, crs, lambda names: {n: as_arrow(data[n]) for n in names})


def as_labels(column: Array) -> Array:
    """Convert a column of any type to an object array of str, with None for missing."""
    import pandas as pd

    codes, found = pd.factorize(column)
    if column.dtype.kind == "M":
        found = np.datetime_as_string(found, unit="auto")
    return np.array([*map(cells.label, found.tolist()), None], object)[codes]


def as_numbers(column: Array, name: str, source: str, hints: Hints, place: str = "row {}") -> Array:
    """Convert a column to floats, parsing any text. `place` formats a row's number for errors."""
    if column.dtype.kind in "fiub":
        return column.astype(float, copy=False)
    # The second cell keeps a row whose first is empty from being taken for a blank line.
    rows = ((place.format(i), [cell, "row"]) for i, cell in enumerate(column, 1))
    return parse_rows(rows, source, [name, ""], [name], [], hints)[name]


def parse_rows(
    rows: Iterable[Row],
    source: str,
    columns: Sequence[str],
    numeric: Sequence[str],
    labels: Sequence[str],
    hints: Hints,
    *,
    likely: Mapping[str, str | None] | None = None,
    trust_points: bool = True,
    keep_empty: bool = False,
) -> Columns:
    """Parse rows cell by cell, so that anything odd is understood or reported with its place.

    `likely` has decimal marks for columns that show none. `trust_points` is off where a lone 1.234
    may be a thousand, as between semicolons. With `keep_empty`, a full row of empty cells is a row.
    """
    positions = {name: columns.index(name) for name in (*numeric, *labels)}
    needed = max((i + 1 for i, name in enumerate(columns) if name), default=0)
    places: list[str] = []
    firsts: deque[str] = deque(maxlen=FOOT)
    totals, codes = 0, split_nodata(hints.nodata)[1]
    texts: dict[str, list[Any]] = {name: [] for name in positions}
    for place, row in rows:
        if not any(map(cells.clean, row)) and not (keep_empty and len(row) == len(columns)):
            continue
        if len(row) < needed or any(map(cells.clean, row[len(columns) :])):
            raise InputError(
                f"{source}, {place}, has {len(row)} cells where the header has {needed}. Quote "
                "cells that hold the separator, write NA in empty ones, or give --separator."
            )
        places.append(place)
        firsts.append(next(filter(None, map(cells.clean, row)), ""))
        totals += is_total(firsts[-1])
        for name, position in positions.items():
            cell = row[position]
            cell = cell if isinstance(cell, float | int) else cells.clean(cell)
            texts[name].append("" if codes and str(cell).lower() in codes else cell)
    for row_number in labelled_totals(firsts, len(places), totals, source) if hints.foot else ():
        for column in texts.values():
            column[row_number] = ""

    found = {name: np.array([*map(cells.label, texts[name]), None], object)[:-1] for name in labels}
    marks = cells.decimal_marks({name: texts[name] for name in numeric}, likely)
    for name in numeric:
        mark = _Mark(hints.decimal or marks[name], bool(hints.decimal), trust_points)
        column = _as_degrees(texts[name], name) if hints.is_coordinate(name) else texts[name]
        found[name] = _to_floats(column, places, source, name, mark)
    return found


class _Mark(NamedTuple):
    """How to read a column's decimal mark.

    decimal: the mark, if it is known.
    stated: whether the user gave it.
    trust_points: whether 1.234 is a decimal number when the mark is unknown.
    """

    decimal: str | None
    stated: bool
    trust_points: bool


def _as_degrees(column: list[Any], name: str) -> list[Any]:
    """A column of coordinates, with angles such as 52°28'N converted to decimal degrees."""
    found = [cells.angle(cell) if isinstance(cell, str) else None for cell in column]
    if (first := next((i for i, each in enumerate(found) if each is not None), None)) is not None:
        notice(f"{name} is converted to decimal degrees, as {column[first]} to {found[first]:.7g}.")
    return [cell if angle is None else angle for cell, angle in zip(column, found, strict=True)]


def _to_floats(column: list[Any], places: list[str], source: str, name: str, mark: _Mark) -> Array:
    values, grouped, decimal = np.empty(len(column)), None, mark.decimal or "."

    def where(i: int) -> str:
        return f"{source}, {places[i]}, column {name}"

    for i, cell in enumerate(column):
        value = cells.number(cell, decimal) if isinstance(cell, str) else cell
        if value is None:
            raise InputError(f"{where(i)}: {cell[:40]!r} is not a number. {cells.advice(cell)}")
        if isinstance(cell, str) and not mark.stated and cells.is_ambiguous(cell):
            if mark.decimal is None and not (mark.trust_points and "." in cell):
                raise InputError(
                    f"{where(i)}: {cell!r} may have a decimal mark or a thousands separator. "
                    "Give --decimal point or --decimal comma."
                )
            if grouped is None and decimal not in cell:
                grouped = f"{where(i)}: {cell!r} is read as {value:g}, and others like it."
        values[i] = value
    if grouped:
        warn(grouped)
    return values
