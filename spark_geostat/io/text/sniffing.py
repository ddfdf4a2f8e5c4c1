"""Working out how a text table is laid out, from its first lines."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from spark_geostat.base import InputError, counted, warn
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text import cells
from spark_geostat.io.text.dialect import (
    SEPARATORS,
    Dialect,
    fit_header,
    fit_headerless,
    split_as_header,
    split_line,
)
from spark_geostat.io.text.gslib import gslib_dialect
from spark_geostat.io.text.header import (
    count_words,
    find_header,
    header_at,
    is_comment,
    known_names,
    names_by_hash,
    numbers_in,
    numeric_positions,
)

_PREAMBLE, _LINES, _RUN, _LONGEST = 3_000, 60, 12, 20_000
"""Limits of layout detection.

A table is sought in the first `_PREAMBLE` lines, and `_RUN` numeric lines in a row mark one. Its
layout is judged from `_LINES` lines, each cut to `_LONGEST` characters.
"""
_REGULAR = 300
"""A file whose first so many lines have equally many cells is a regular table."""
_COMMA_DECIMALS = re.compile(r"\d,\d+[\s;|]+-?\d+,\d")


def sniff(lines: Sequence[str], hints: Hints, source: object) -> Dialect:
    """Detect the layout of a text table from its first lines.

    The simplest reading wins: lines that are a regular table under one separator are that table.
    Otherwise the table is sought past any preamble, and the best separator is one under which the
    header fits the rows, and most cells are numbers.
    """
    if not any(map(cells.clean, lines[:_PREAMBLE])):
        raise InputError(f"{source} is empty.")
    separators = [hints.separator] if hints.separator else SEPARATORS
    if hints.header is not None:
        start = max(hints.header - 1, 0)
    elif found := _regular_dialect(lines, separators, hints) or gslib_dialect(lines, hints):
        return found
    else:
        start = _table_start(lines[:_PREAMBLE], hints)
    window = {n: line[:_LONGEST] for n, line in enumerate(lines[start : start + _LINES], start + 1)}
    tried = filter(None, (_try_separator(window, each, hints) for each in separators))
    if best := max(tried, key=lambda each: each[0], default=None):
        return _with_all_rows(best[1], lines, hints, source)
    raise InputError(
        f"{source} does not look like a table: no separator gives columns of numbers. It begins "
        f"{next(filter(cells.clean, lines))[:60].strip()!r}. Give --separator, or --header with "
        "the number of the line of names."
    )


def _regular_dialect(
    lines: Sequence[str], separators: Sequence[str], hints: Hints
) -> Dialect | None:
    """The layout of lines that all have one number of cells, under at most one line of names."""
    filled = {n: line for n, line in enumerate(lines[:_REGULAR], 1) if line.strip()}
    readings = (_regular_rows(filled, each) for each in separators)
    tables = [(each, rows) for each, rows in zip(separators, readings, strict=True) if rows]
    if not tables:
        return None
    separator, rows = max(tables, key=lambda each: sum(numbers_in(row) for _, row in each[1][:20]))
    (line, first), body = rows[0], [row for _, row in rows[1:]]
    numeric = numeric_positions(body[:: len(body) // _LINES + 1]) or numeric_positions(body)
    words = count_words(first, numeric)
    named = (
        words > numbers_in(first) or not numeric or (words and known_names(first, hints.names) > 1)
    )
    named = named or hints.names_time(first)
    mostly_words = (2 * count_words(row, numeric) > len(numeric) for row in body)
    if any(mostly_words) or (named and not all(first[1:])) or (not named and words):
        return None  # titles, units or a header of several rows
    if not named:
        decimals = sum(bool(_COMMA_DECIMALS.search(each)) for each in filled.values())
        in_numbers = separator == "," and decimals > len(rows) / 2
        return None if in_numbers else _headerless(separator, rows, hints)
    header = header_at(line, rows[:1], hints, len(first))
    return header and _with_marks(Dialect(separator, header.columns, line, line), body[:_LINES])


def _regular_rows(lines: Mapping[int, str], separator: str) -> list[tuple[int, list[str]]]:
    """The lines as rows of three or more cells; or none, if their lengths differ."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in lines.items():
        row = split_line(line[:_LONGEST], separator)
        if len(row) < 3 or is_comment(row) or (rows and len(row) != len(rows[0][1])):
            return []
        rows.append((number, row))
    return rows if len(rows) > 1 else []


def _headerless(separator: str, rows: list[tuple[int, list[str]]], hints: Hints) -> Dialect:
    """The layout of a regular table without names: columns of samples, or a bare matrix."""
    header, body = header_at(0, rows, hints, 0), dict(rows)
    assert header
    return _with_marks(
        fit_headerless(Dialect(separator, header.columns, 0), body, hints), [*body.values()]
    )


def _with_marks(dialect: Dialect, rows: Sequence[Sequence[str]]) -> Dialect:
    """The layout with the decimal mark that some rows show for each column."""
    count = len(dialect.columns)
    columns = {i: [cells.clean(row[i]) for row in rows if i < len(row)] for i in range(count)}
    return replace(dialect, marks=tuple(cells.decimal_marks(columns).values()))


def _with_all_rows(dialect: Dialect, lines: Sequence[str], hints: Hints, source: object) -> Dialect:
    """Start a table without names at its first row; warn of skipped lines like its rows."""
    rows = [row for _, row in dialect.rows(lines[: dialect.skip + _LINES])]
    above, numeric = rows[: dialect.skip], numeric_positions(rows[dialect.skip :])
    alike = [
        len(row) == len(dialect.columns) and not (is_comment(row) or count_words(row, numeric))
        for row in above
    ]
    if not (dialect.line or dialect.cells) and hints.header is None:
        while dialect.skip and dialect.skip <= len(alike) and alike[dialect.skip - 1]:
            dialect = replace(dialect, skip=dialect.skip - 1)
    lost = [
        n for n, row in enumerate(above[: dialect.skip], 1) if alike[n - 1] and numbers_in(row) > 1
    ]
    if lost := [number for number in lost if number != dialect.line]:
        warn(
            f"{counted(len(lost), 'line')} of {source}, from line {lost[0]}, skipped above the "
            "table although they look like its rows. If they are, give --header with the line of "
            "names."
        )
    return dialect


def _table_start(lines: Sequence[str], hints: Hints) -> int:
    """The index of the line from which to look for the table, past any preamble.

    That is at a header that names the coordinates; or a little above the first long run of lines
    with numbers. Up to two lines without digits above it may be part of the header.
    """
    start = _first_table_line(lines, hints)
    for _ in range(2):
        start -= start > 0 and not re.search(r"\d", lines[start - 1])
    return start


def _first_table_line(lines: Sequence[str], hints: Hints) -> int:
    run, header, first_run = 0, None, None
    for position, line in enumerate(lines):
        if first_run is not None and header is None and re.search(r"\d", line):
            continue
        words = [each for each in re.split(r'[\s,;|"]+', line[:2_000]) if each]
        count = numbers_in(words[:20])
        if not words:
            continue
        if count < 2 or is_comment(words, True):
            run = 0
            if len(line) < 2_000 and not count and known_names(words, hints.names) >= 2:
                near = header is not None and position - header <= 2
                header = header if near else position
            continue
        if header is not None and position - header <= 6 and len(words) > 2:
            return header
        run, header = run + 1, None
        if run == _RUN and first_run is None:
            first_run = position - _RUN
            while first_run > 0 and _is_like(lines[first_run], line):  # rows with empty cells
                first_run -= 1
            first_run = max(first_run - 1, 0) if position > _LINES - _RUN else 0
    return first_run or 0


def _is_like(line: str, row: str) -> bool:
    """Whether a line has a digit or no word, and as many separators of some kind as a row."""
    same = any(line.count(each) == row.count(each) > 1 for each in SEPARATORS[:-1])
    return same and bool(re.search(r"\d", line) or not re.search(r"\w.*\W.*\w", line))


def _try_separator(
    lines: Mapping[int, str], separator: str, hints: Hints
) -> tuple[tuple[bool, float], Dialect] | None:
    """Work out the layout under one separator. Return its score and the layout, or None.

    The score is whether a header fits the rows, and then the count of numbers per line.
    """
    rows = [(n, row) for n, line in lines.items() if (row := split_line(line, separator))]
    data = [row for _, row in rows if numbers_in(row) >= 2 and not is_comment(row, True)]
    widths = Counter(map(len, data or [row for _, row in rows]))
    width = widths.most_common(1)[0][0] if rows else 0
    if width < 2:
        return None
    rows = [(n, split_as_header(lines[n], row, separator, width)) for n, row in rows]
    if not (header := find_header(rows, hints, width if data else 2)):
        return None
    body = {n: row for n, row in rows if n > header.skip and numbers_in(row) >= 2}
    by_hash = names_by_hash(list(body.values()))
    body = {n: row for n, row in body.items() if not is_comment(row, by_hash)}
    dialect = Dialect(
        separator,
        header.columns,
        header.skip,
        header.line,
        named_by_hash=by_hash,
        units=header.units,
    )
    if body and header.line:
        dialect = fit_header(dialect, lines, header.line, body)
    elif body:
        dialect = fit_headerless(dialect, body, hints)
    data = [row for _, row in dialect.rows(lines[n] for n in body)]
    fits = Counter(map(len, data)).most_common(1)[0][0] if data else width
    score = (
        header.line > 0 and len(dialect.columns) == fits,
        sum(map(numbers_in, data)) / len(lines),
    )
    return score, _with_marks(dialect, data)
