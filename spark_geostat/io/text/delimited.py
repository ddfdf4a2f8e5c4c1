"""Reading text tables: delimited, aligned, GSLIB, XYZ and GRASS sites, plain or gzipped.

pyarrow reads a file that is regular and unambiguous. Any other is parsed cell by cell.
"""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data.missing import split_nodata
from spark_geostat.io.kinds import GDAL_TEXT
from spark_geostat.io.tables.arrow import floats_of
from spark_geostat.io.tables.layouts import angle_units
from spark_geostat.io.tables.table import (
    Columns,
    Hints,
    LineCounts,
    Row,
    Table,
    as_labels,
    parse_rows,
)
from spark_geostat.io.text import cells
from spark_geostat.io.text.dialect import SPACES, Dialect, marked_encoding
from spark_geostat.io.text.grass_sites import SITE, open_sites
from spark_geostat.io.text.header import is_comment, numbers_in
from spark_geostat.io.text.sniffing import sniff
from spark_geostat.io.text.totals import FOOT, is_total, without_sums
from spark_geostat.storage.places import Place

_HEAD_BYTES, HEAD_LINES, _PEEKED = 2**18, 60, 200
_ROW_INSIDE = re.compile(r"\n.*\d[,;\t|][-\d.]+[,;\t|]")
"""Matches a cell that contains a line of delimited numbers: the sign of an unclosed quote."""
_NOTE = re.compile(r"\s*(?:[^\W\d]+:|\(\d+|\*|[^\W\d]+ \S+ \S+ )")
"""Matches the start of a footnote, such as "Source:", "(1", "*" or a sentence."""


class Head(NamedTuple):
    """A text file's encoding, first lines and layout. `dialect` is None for GRASS sites."""

    encoding: str
    lines: list[str]
    dialect: Dialect | None


def open_text(path: Path, hints: Hints, head: Head) -> Table:
    """Open a text file as a table, with the layout that `read_text_head` found."""
    encoding, _, dialect = head
    if dialect is None:
        return open_sites(path, read_lines(path, encoding, hints), hints)
    if dialect.columns[:3] == ["id", "x", "y"] and not (dialect.line or hints.located):
        warn(
            f"{path} has no header, and its first column looks like names, so x and y are the "
            "next two. If they are the first two, give --x x --y y."
        )
    read = partial(_read, path, encoding, dialect, hints)
    rows, units = first_rows(head), dict(zip(dialect.columns, dialect.units, strict=False))
    units |= angle_units(dialect.columns, rows, hints)
    count = partial(_count_lines, path, encoding, dialect)
    return Table(str(path), dialect.columns, read, units=units, head=rows, count_lines=count)


def first_rows(head: Head) -> list[list[str]]:
    """The cells of the rows among the first lines of a table."""
    assert head.dialect
    rows = head.dialect.rows(head.lines[head.dialect.skip :][:_PEEKED])
    try:
        return [list(map(cells.clean, row)) for _, row in rows if row and not is_comment(row)]
    except csv.Error:  # which reading the table will report
        return []


def _count_lines(path: Path, encoding: str, dialect: Dialect, rows: int) -> LineCounts:
    with _open_bytes(Place(str(path))) as file:
        if encoding.startswith(("utf-16", "utf-32")) or b"\n" not in file.read(_HEAD_BYTES):
            total = len(read_lines(path, encoding, Hints(encoding="latin-1")))
        else:
            total, block = file.seek(0), b""
            while more := file.read(2**20):
                total, block = (
                    total + int(np.count_nonzero(np.frombuffer(more, np.uint8) == 10)),
                    more,
                )
            total += not block.endswith(b"\n")
    header = dialect.skip - dialect.line + 1 if dialect.line else 0
    return LineCounts(header, rows, total - header - rows)


def read_text_head(path: Place, hints: Hints) -> Head:
    """Read the start of a text file, and detect its encoding and layout."""
    with _open_bytes(path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty.")
    encoding = marked_encoding(head) or choose_encoding(head, hints, path)
    text = head.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(
            f"{path} is not text, nor any other format that is read. See docs/formats.md."
        )
    if GDAL_TEXT.match(text):
        raise InputError(
            f"{path} begins like a grid or a file of features, and is no table. GDAL reads those "
            "if they are whole, and not partitioned."
        )
    lines = re.split(r"\r\n|\r|\n", text)
    lines = lines[:-1] if len(head) == _HEAD_BYTES else lines
    if not hints.separator and any(map(SITE.match, lines[:HEAD_LINES])):
        return Head(encoding, lines, None)
    return Head(encoding, lines, sniff(lines, hints, path))


def choose_encoding(data: bytes, hints: Hints, source: object) -> str:
    """The encoding that the user gave; or UTF-8 if `data` is valid in it, and else Windows-1252."""
    if hints.encoding:
        try:
            b"a".decode(hints.encoding, errors="ignore")
        except LookupError:
            raise InputError(
                f"There is no encoding {hints.encoding!r}. Try cp1252 or utf-8."
            ) from None
        return hints.encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        warn(
            f"{source} is not Unicode, and is read as Windows-1252. "
            "If names look wrong, give --encoding."
        )
        return "cp1252"
    return "utf-8"


@contextmanager
def _open_bytes(path: Place) -> Iterator[IO[bytes]]:
    """Open a file for reading bytes, decompressing it if it is gzipped."""
    try:
        with path.open() as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            yield gzip.GzipFile(fileobj=file) if zipped else file  # type: ignore[misc]
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None


def read_lines(path: Path, encoding: str, hints: Hints) -> list[str]:
    with _open_bytes(Place(str(path))) as file:
        data = file.read()
    try:
        text = data.decode(choose_encoding(data, hints, path) if encoding == "utf-8" else encoding)
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {encoding} ({error}). Give --encoding.") from None
    return io.StringIO(text, newline=None).readlines()


def _read(
    path: Path,
    encoding: str,
    dialect: Dialect,
    hints: Hints,
    numeric: Sequence[str],
    labels: Sequence[str],
) -> Columns:
    def rows() -> Iterator[Row]:
        lines = read_lines(path, encoding, hints)[dialect.skip :]
        return ((f"line {number}", row) for number, row in dialect.rows(lines, dialect.skip + 1))

    return read_block(
        str(path), dialect.skip, encoding, rows, str(path), dialect, hints, numeric, labels
    )


def read_block(
    file: Any,
    skip: int,
    encoding: str,
    rows: Callable[[], Iterable[Row]],
    source: str,
    dialect: Dialect,
    hints: Hints,
    numeric: Sequence[str],
    labels: Sequence[str],
) -> Columns:
    """Read columns from a path or a buffer with pyarrow, or failing that, cell by cell.

    `skip` lines of `file` come before the data. `rows()` gives the same data split into cells.
    """
    found = _read_with_arrow(file, skip, encoding, dialect, hints, numeric, labels)
    if found is None:
        try:
            kept = _skip_comments(_check_quotes(rows(), source), dialect, source)
            trusting = dialect.separator != ";" or dialect.decimal == "."
            found = parse_rows(
                kept,
                source,
                dialect.columns,
                numeric,
                labels,
                hints,
                likely=dict(zip(dialect.columns, dialect.marks, strict=False)),
                trust_points=trusting,
                keep_empty=dialect.separator != SPACES,
            )
        except csv.Error as error:
            raise InputError(
                f"{source} cannot be split into cells: {error}. Look for an unclosed quote."
            ) from None
    if dialect.huge:
        found |= {
            name: np.where(np.abs(found[name]) >= dialect.huge, np.nan, found[name])
            for name in numeric
        }
    return without_sums(found, numeric, source) if hints.foot else found


def _skip_comments(rows: Iterable[Row], dialect: Dialect, source: str) -> Iterator[Row]:
    """Yield the rows, except for comments and for notes that come after all data."""
    struck, notes = 0, list[Row]()
    for place, row in rows:
        if not is_comment(row, dialect.named_by_hash):
            if (
                any(row)
                and _NOTE.match(row[0])
                and len(row) != len(dialect.columns)
                and numbers_in(row) < 2
            ):
                notes.append((place, row))
            elif any(row) or not notes:
                yield from (*notes, (place, row))
                notes.clear()
        else:
            struck += len(row) >= len(dialect.columns) and numbers_in(row) >= 2
    if notes:
        notice(f"{source} ends with notes, from {notes[0][0]}, which are not read.")
    if struck:
        warn(f"{counted(struck, 'row')} of {source} commented out, and not read.")


def _check_quotes(rows: Iterable[Row], source: str) -> Iterator[Row]:
    """Yield the rows, but refuse one in which an unclosed quote has swallowed later rows."""
    for place, row in rows:
        if any("\n" in cell and _ROW_INSIDE.search(cell) for cell in row):
            raise InputError(
                f"{source}, {place}, opens a quote that runs over other rows. Close it."
            )
        yield place, row


def _read_with_arrow(
    file: Any,
    skip: int,
    encoding: str,
    dialect: Dialect,
    hints: Hints,
    numeric: Sequence[str],
    labels: Sequence[str],
) -> Columns | None:
    """Read columns with pyarrow's CSV reader, or return None if they need the careful parser."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    marks = dict(zip(dialect.columns, dialect.marks, strict=False))
    shown = {hints.decimal or marks.get(name) for name in numeric} - {None}
    decimal, codes = min(map(str, shown), default=None), split_nodata(hints.nodata)[1]
    doubtful = decimal == dialect.separator or (decimal is None and dialect.separator == ";")
    if doubtful or len(shown) > 1 or dialect.spans or (codes and labels):
        return None
    key = {name: str(dialect.columns.index(name)) for name in (*numeric, *labels)}
    types = {key[name]: pa.string() for name in labels}
    types |= {key[name]: pa.float64() for name in numeric}
    names = list(map(str, range(len(dialect.columns))))
    # The last column is always read: an unclosed quote there would swallow rows unnoticed.
    last = types.setdefault(names[-1], pa.binary())
    first = types.setdefault(names[0], pa.binary())  # and the first, for comments and totals
    try:
        table = arrow.read_csv(
            file,
            arrow.ReadOptions(
                skip_rows=skip, column_names=names, encoding=encoding.removesuffix("-sig")
            ),
            arrow.ParseOptions(delimiter=dialect.separator),
            arrow.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=["", "NA", "NaN", "null", "NULL", *codes, *map(str.upper, codes)]
                if dialect.separator != SPACES
                else [],
                decimal_point=decimal or ".",
            ),
        )
    except (pa.ArrowException, UnicodeError, OSError):
        return None
    if last != pa.float64() and any(b"\n" in text for text, _ in _raw_chunks(table[names[-1]])):
        return None
    if first != pa.float64():
        foot = table[names[0]][-FOOT:].to_pylist()
        foot = [each if isinstance(each, str) else each.decode(errors="replace") for each in foot]
        if any(is_total(cells.clean(each)) for each in foot):
            return None
        for text, starts in _raw_chunks(table[names[0]]):
            if np.isin(np.frombuffer(text + b" ", np.uint8)[starts], list(b"#%!/")).any():
                return None
    found = {name: as_labels(table[key[name]].to_numpy()) for name in labels}
    return found | {name: floats_of(table[key[name]]) for name in numeric}


def _raw_chunks(column: Any) -> Iterator[tuple[bytes, Array]]:
    """For each chunk of an Arrow text column, yield its bytes and the offset of each cell."""
    for chunk in (each for each in column.chunks if len(each)):
        _, offsets, data = chunk.buffers()
        bounds = np.frombuffer(offsets, np.int32, len(chunk) + 1)
        yield data[: bounds[-1]].to_pybytes() if data else b"", bounds[:-1]
