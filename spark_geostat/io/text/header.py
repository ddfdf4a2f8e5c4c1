"""Finding a table's header among its first rows, in a text or on a sheet."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.data.columns import fold_name, without_unit
from spark_geostat.data.coordinates import axis_of
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text import cells

Rows = Sequence[tuple[int, Sequence[Any]]]
"""Rows by the number of their line."""
RULE = re.compile(r"[-=_+|:* ]*[-=_]{3}[-=_+|:* ]*")
"""Matches a horizontal rule, such as a line of dashes under a header."""
_FORMAT = re.compile(r"\d*[sndSND]")
_COMMENT = re.compile(r"#|%|!|//|/[\s=-]|/$")
_FLIGHT_LINE = re.compile(r"(?i)(line|tie) \w?[\d.:]+")
"""Matches a line such as "Line 10", which Geosoft's XYZ has above the rows of each flight line."""
_UNDER_HEADER = 3


class Header(NamedTuple):
    """A table's header.

    line: its line number, from 1; or 0 if the table has none.
    skip: the number of lines before the data.
    units: each column's unit, if a line under the header gives them.
    """

    columns: list[str]
    line: int
    skip: int
    units: tuple[str, ...] = ()


def numbers_in(row: Sequence[Any]) -> int:
    """The number of numeric cells in a row."""
    return sum(cells.is_number(cells.clean(cell)) for cell in row)


def is_comment(row: Sequence[str], named_by_hash: bool = False) -> bool:
    """Whether a row is a comment. With `named_by_hash`, a row of numbers named like #3 is data."""
    first = str(row[0]).lstrip() if row else ""
    if len(row) <= 2 and _FLIGHT_LINE.fullmatch(" ".join(map(str, row))):
        return True
    if not _COMMENT.match(first) or first.lower() in cells.MISSING:
        return False
    return not (named_by_hash and re.match(r"#\w", first) and numbers_in(row) >= 2)


def names_by_hash(rows: Sequence[Sequence[str]]) -> bool:
    """Whether, among rows of data, a first cell such as #3 is a name and not a comment."""
    marked = [row[0] for row in rows if re.match(r"#\w", row[0])]
    others = [row[0] for row in rows if not _COMMENT.match(row[0])]
    texts = not any(map(cells.is_number, others))
    return len(marked) > len(others) or (texts and all(re.fullmatch(r"#\d+", m) for m in marked))


def known_names(row: Sequence[str], names: Sequence[str]) -> int:
    """Count the cells of a row that are among the wanted `names`, or name a coordinate axis."""
    labels = {cell for cell in row if not cells.is_number(cell)}
    asked = {fold_name(each) for each in labels} & set(map(fold_name, names))
    axes = {
        found[0] for each in labels if fold_name(each) not in asked and (found := axis_of(each))
    }
    return len(asked) + len(axes)


def find_header(rows: Rows, hints: Hints, width: int) -> Header | None:
    """Find the header: the line above the data with the most expected names, which skips titles.

    `width` is the expected number of columns. A table without a header gets the names x, y, z,
    column_4 and so on.
    """
    if hints.header is not None:
        return header_at(hints.header, rows, hints, width)
    best: tuple[tuple[int, bool], list[str], int] | None = None
    for position, (number, row) in enumerate(rows):
        texts = [cells.clean(cell) for cell in row]
        labels = _as_names(texts, width)
        known = known_names(labels, hints.names) + (
            len(labels) >= width and hints.names_time(labels)
        )
        numeric = numbers_in(texts) >= 2 and len(texts) >= min(width, 3)
        if numeric and known < 2 and not is_comment(texts, True):
            if best is None:
                return Header(_default_names([r for _, r in rows[position:]], hints), 0, number - 1)
            if len(texts) >= width or best[0][0] >= 2:
                break
            continue
        score = known, len(labels) >= width
        plausible = sum(map(bool, labels)) >= 2 and (known >= 2 or len(labels) >= width)
        if _is_rule(texts):
            continue
        tied = best and score == best[0] and known < 2
        if best and tied and (numbers_in(texts) or _are_units(labels, best[1], number - best[2])):
            continue  # a row of a table that has one column of numbers, or the units
        if plausible and not (numeric and is_comment(texts)) and (not best or score >= best[0]):
            if best and score == best[0] and known >= 2 and not is_comment(rows[position - 1][1]):
                break
            best = score, labels, number
    return best and _with_lines_under(
        _with_lines_above(best[1], best[2], rows, hints), best[2], rows
    )


def header_at(line: int, rows: Rows, hints: Hints, width: int) -> Header | None:
    """The header that is known to be on a line; or for line 0, that of a table without one."""
    if not line:
        return Header(_default_names([row for _, row in rows], hints), 0, 0) if rows else None
    if not (names := dict(rows).get(line)):
        return None
    return _with_lines_under(_as_names(list(map(cells.clean, names)), width), line, rows)


def numeric_positions(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns in which at least half of the filled cells are numbers or angles."""
    filled = (
        [cell for cell in column if cell.lower() not in cells.MISSING]
        for column in itertools.zip_longest(*rows, fillvalue="")
    )
    return [i for i, own in enumerate(filled) if 2 * sum(map(_is_numeric, own)) >= max(len(own), 1)]


def count_words(row: Sequence[str], numeric: Sequence[int]) -> int:
    """The number of cells that hold text in the `numeric` columns, as names and units do."""
    own = (row[i] for i in numeric if i < len(row))
    return sum(cell.lower() not in cells.MISSING and not _is_numeric(cell) for cell in own)


def _is_numeric(cell: str) -> bool:
    return cells.is_measurement(cell) or cells.angle(cell) is not None


def _are_units(row: Sequence[str], names: Sequence[str], lines_below: int) -> bool:
    """Whether a row holds units: it is right under the names, and has fewer distinct texts."""
    alike = len(row) == len(names) and lines_below == 1
    return alike and len({*row} - {""}) < len({*names} - {""})


def _with_lines_above(columns: list[str], line: int, rows: Rows, hints: Hints) -> list[str]:
    """Complete the column names from the two lines above, for a header of several rows."""
    columns, own = (
        list(columns),
        {without_unit(name) for name in columns} | set(map(fold_name, columns)),
    )
    lacking = set(map(fold_name, hints.names)) - own
    for row in (list(map(cells.clean, row)) for n, row in rows if line - 2 <= n < line):
        if is_comment(row) or numbers_in(row) or len(row) > len(columns) or not any(row[1:]):
            continue
        for i, name in enumerate(row):
            if not columns[i] or (fold_name(name) in lacking and len(row) == len(columns)):
                columns[i] = f"{name} ({columns[i]})" if columns[i] else name
    return columns


def _with_lines_under(columns: list[str], line: int, rows: Rows) -> Header:
    """Build the header, skipping any rules, formats and units between it and the first numbers."""
    under = [(n, list(map(cells.clean, row))) for n, row in rows if n > line]
    under = [(n, row) for n, row in under if any(row) and not is_comment(row)]
    numeric = numeric_positions([row for _, row in under[:60]])
    under = under[: _UNDER_HEADER + 1]
    units, skip = tuple[str, ...](), line
    for number, row in under if any(numbers_in(row) for _, row in under) else ():
        words = sum(cell.lower() not in cells.MISSING for cell in row)
        if numbers_in(row) or not (_is_rule(row) or (words >= 2 and count_words(row, numeric))):
            break
        if len(row) == len(columns) and not _is_rule(row):
            units = tuple(cell.strip("[]()") for cell in row)
        skip = number
    return Header(columns, line, skip, units)


def _is_rule(row: Sequence[str]) -> bool:
    """Whether a row is a line of dashes, or the line of column formats in USGS's RDB."""
    return bool(RULE.fullmatch(" ".join(row))) or (
        all(map(_FORMAT.fullmatch, row)) and any(cell[0].isdigit() for cell in row)
    )


def _default_names(rows: Sequence[Sequence[Any]], hints: Hints) -> list[str]:
    """Column names for a table without a header: x, y, z, column_4..., or id, x, y, column_4...

    Options do not shift the names, with two exceptions that ask for the first kind: a column z,
    and --x x --y y where the first column holds numbers.
    """
    width, asked = len(rows[0]), set(map(fold_name, hints.names))
    names = ["x", "y", "z", *(f"column_{i}" for i in range(4, width + 1))]
    plain = "z" in asked or (hints.axes[:2] == ("x", "y") and numbers_in(rows[0][:1]))
    if width >= 4 and not plain and _begins_with_ids([r for r in rows[:60] if len(r) == width]):
        names[:3] = "id", "x", "y"
    return names[:width]


def _begins_with_ids(rows: Sequence[Sequence[Any]]) -> bool:
    """Whether the first column of a headerless table holds identifiers, and not x.

    It does if it is text, or distinct whole numbers that either count up or differ in range from
    the second column much more than the second does from the third.
    """
    first, *others = as_matrix([row[:3] for row in rows]).T
    if np.isnan(first).all():
        return True
    if np.isnan(first).any():
        return False
    steps = np.diff(first)
    if len(rows) < 4 or (first % 1 != 0).any() or len(set(first)) < len(first):
        return False
    own, x, y = (math.log(np.ptp(np.nan_to_num(c, nan=c[0])) + 1e-300) for c in (first, *others))
    rising = bool((steps > 0).all())
    return (rising and np.median(steps) == 1) or abs(own - x) > abs(x - y) + (1 if rising else 2.5)


def is_numbering(row: Sequence[Any], below: Sequence[Sequence[Any]]) -> bool:
    """Whether a first row is 0, 1, 2 and so on, which pandas writes for unnamed columns."""
    texts = list(map(cells.clean, row))
    indexed = not texts[0]
    decimals = all(not cells.clean(cell).isdecimal() for each in below for cell in each)
    counts = texts[indexed:] == list(map(str, range(len(row) - indexed)))
    return counts and bool(below) and (indexed or decimals)


def as_matrix(rows: Sequence[Sequence[Any]]) -> Any:
    """Convert rows of equal length to a float array, with NaN for cells that are not numbers."""

    def value(cell: Any) -> float:
        text = cells.clean(cell)
        found = cells.number(text)
        found = cells.number(text, ",") if found is None else found
        return found if found is not None and abs(found) < 1e100 else math.nan

    return np.array([list(map(value, row)) for row in rows], float).reshape(len(rows), -1)


def is_matrix(rows: Sequence[Sequence[Any]]) -> bool:
    """Whether rows of numbers look like a grid of one variable, and not columns of x, y and value.

    A grid has very many columns, or adjacent columns that are close, or several columns with
    similar distributions.
    """
    values = as_matrix([row for row in rows if len(row) == len(rows[0])])
    width = values.shape[1]
    if width > 40 or len(values) < 3 or width < 3:
        return width > 40
    values = np.where(np.isnan(values), np.nanmin(values, initial=0), values)
    steps, within = np.diff(values, axis=1), values.std(axis=0)
    if np.sqrt(np.mean(steps**2, axis=0)).max() <= 0.5 * values.std():
        return bool(width > 3 or np.ptp(values, axis=1).max() < 0.5 * np.ptp(values))
    alike = values.mean(axis=0).std() < np.median(within) and within.max() < 3 * np.median(within)
    return bool(width >= 5 and (alike or not within[:2].any()))


def _as_names(texts: list[str], width: int) -> list[str]:
    """A row as a header, without the # that may have made it a comment."""
    names = [text if (label := cells.label(text)) is None else label for text in texts]
    if names and names[0].startswith(("#", "%")) and names[0] not in ("#", "%"):
        return [names[0].lstrip("#% "), *names[1:]]
    return names[1:] if names[:1] in (["#"], ["%"]) and len(names) > width else names
