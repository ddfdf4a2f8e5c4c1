"""Working out how a text table is laid out from its first lines."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from spark_geostat.base import InputError
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text import aligned, cells
from spark_geostat.io.text.header import (
    RULE,
    find_header,
    is_comment,
    is_matrix,
    is_numbering,
    known_names,
    names_by_hash,
    numbers_in,
)

SPACES = " "
"""The separator that stands for any run of spaces and tabs."""
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_PREAMBLE, _LINES, _RUN, _LONGEST = 3_000, 60, 12, 20_000
"""Limits of layout detection.

A table is sought in the first `_PREAMBLE` lines, and `_RUN` numeric lines in a row mark one. Its
layout is judged from `_LINES` lines, each cut to `_LONGEST` characters.
"""
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Dialect:
    """The layout of a text table.

    skip: the number of lines before the data.
    marks: each column's decimal mark, if known.
    huge: numbers of this magnitude or more mean missing.
    spans: the columns' positions, if they are aligned by spaces.
    open_ended: whether the last column takes all the remaining words of a line.
    named_by_hash: whether a first cell such as #3 is a name, and not a comment.
    units: each column's unit, from a line under the header.
    cells: the format, if the file lists a grid's values without coordinates.
    """

    separator: str
    columns: list[str]
    skip: int
    marks: tuple[str | None, ...] = ()
    huge: float | None = None
    spans: aligned.Spans | None = None
    open_ended: bool = False
    named_by_hash: bool = False
    units: tuple[str, ...] = ()
    cells: Literal["matrix", "gslib"] | None = None

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if all the columns with a known one agree."""
        marks = set(filter(None, self.marks))
        return marks.pop() if len(marks) == 1 else None

    def rows(self, lines: Iterable[str], first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with the number of the line that it starts on."""
        if self.separator != SPACES:
            reader, done = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
            for row in reader:
                yield first + done, row
                done = reader.line_num
            return
        last = len(self.columns) - 1
        for number, line in enumerate(lines, first):
            row = aligned.words_of(line)
            plain = len(row) == last + 1 and all(map(cells.is_number, row[1:]))
            if self.spans and row and not plain and not is_comment(row):
                row = aligned.cells_of(line, self.spans)
            elif self.open_ended and len(row) > last + 1:
                row = [*row[:last], " ".join(row[last:])]
            yield number, row


def marked_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark or by UTF-16's pattern of zero bytes, or None."""
    for mark, name in _BOMS:
        if head.startswith(mark):
            return name
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:400:2].count(0) > len(head[:400]) / 3:
            return name
    return None


def sniff(lines: Sequence[str], hints: Hints, source: object) -> Dialect:
    """Detect the layout of a text table from its first lines.

    The best separator is one under which the header fits the rows, and most cells are numbers.
    """
    if not any(map(cells.clean, lines[:_PREAMBLE])):
        raise InputError(f"{source} is empty.")
    if gslib := _gslib_dialect(lines, hints):
        return gslib
    start = _table_start(lines[:_PREAMBLE], hints)
    for _ in range(2):  # a header may have several rows
        start -= start > 0 and not re.search(r"\d", lines[start - 1])
    window = {n: line[:_LONGEST] for n, line in enumerate(lines[start : start + _LINES], start + 1)}
    found = filter(None, (_try_separator(window, each, hints) for each in _SEPARATORS))
    if best := max(found, key=lambda each: each[0], default=None):
        return best[1]
    raise InputError(
        f"{source} does not look like a table: no separator gives columns of numbers. It "
        f"begins {next(filter(cells.clean, lines))[:60].strip()!r}."
    )


def _table_start(lines: Sequence[str], hints: Hints) -> int:
    """The index of the line from which to look for the table, past any preamble.

    That is at a header that names the coordinates; or a little above the first long run of numbers.
    """
    run, header, shape, first_run = 0, None, None, None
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
        run, shape, header = run + 1 if len(words) == shape else 1, len(words), None
        if run == _RUN and first_run is None:
            first_run = max(position - _RUN - 1, 0) if position > _LINES - _RUN else 0
    return first_run or 0


def _try_separator(
    lines: Mapping[int, str], separator: str, hints: Hints
) -> tuple[tuple[bool, float], Dialect] | None:
    """Work out the layout under one separator. Return its score and the layout, or None.

    The score is whether a header fits the rows, and then the count of numbers per line.
    """
    rows = [(n, row) for n, line in lines.items() if (row := _split_line(line, separator))]
    data = [row for _, row in rows if numbers_in(row) >= 2 and not is_comment(row, True)]
    widths = Counter(map(len, data or [row for _, row in rows]))
    width = widths.most_common(1)[0][0] if rows else 0
    if width < 2:
        return None
    rows = [(n, _as_header(lines[n], row, separator, width)) for n, row in rows]
    if not (header := find_header(rows, hints, width if data else 2)):
        return None
    body = {n: row for n, row in rows if n > header.skip and numbers_in(row) >= 2}
    by_hash = names_by_hash(list(body.values()))
    body = {n: row for n, row in body.items() if not is_comment(row, by_hash)}
    dialect = Dialect(
        separator, header.columns, header.skip, named_by_hash=by_hash, units=header.units
    )
    if (
        not header.line
        and body
        and not hints.located
        and (hints.geometry or is_matrix(list(body.values())))
    ):
        dialect = replace(dialect, cells="matrix")
    elif body and header.line:
        dialect = _fit_header(dialect, lines, header.line, body)
    elif body:
        dialect = _fit_headerless(dialect, body)
    data = [row for _, row in dialect.rows(lines[n] for n in body)]
    columns = {
        i: [cells.clean(row[i]) for row in data if i < len(row)]
        for i in range(len(dialect.columns))
    }
    fits = Counter(map(len, data)).most_common(1)[0][0] if data else width
    score = (
        header.line > 0 and len(dialect.columns) == fits,
        sum(map(numbers_in, data)) / len(lines),
    )
    return score, replace(dialect, marks=tuple(cells.decimal_marks(columns).values()))


def _as_header(line: str, row: list[str], separator: str, width: int) -> list[str]:
    """Split a line again if it may be a header that does not have the data's `width`.

    A commented header may have another separator than the data, as NumPy writes it. Between spaces,
    a unit in brackets belongs to the name before it.
    """
    if numbers_in(row):
        return row
    if row[0].startswith(("#", "%", "/")):
        bare = line.lstrip("#%/ ")
        for text, other in itertools.product((re.sub(r"^\w+: ", "", bare), bare), _SEPARATORS):
            if len(names := _split_line(text, other)) == width:
                return ["#" + names[0], *names[1:]]
    if separator != SPACES or len(row) <= width:
        return row
    joined = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)
    return [each.strip('"') for each in joined]


def _fit_headerless(dialect: Dialect, body: Mapping[int, list[str]]) -> Dialect:
    """Adjust the layout of a table without column names.

    Its first row may be pandas' 0, 1, 2..., and its rows may end in text of any length.
    """
    first, *rows = body.values()
    if is_numbering(first, rows):
        names = ["x", "y", "z", *(f"column_{i}" for i in range(4, len(first) + 1))]
        return replace(
            dialect, columns=([""] * (not first[0]) + names)[: len(first)], skip=min(body)
        )
    if dialect.separator != SPACES or len(set(map(len, body.values()))) == 1:
        return dialect
    for i, column in list(enumerate(zip(first, *rows, strict=False)))[3:]:
        if not any(cells.number(each) is not None or cells.is_number(each) for each in column):
            return replace(dialect, columns=dialect.columns[: i + 1], open_ended=True)
    return dialect


def _fit_header(
    dialect: Dialect, lines: Mapping[int, str], line: int, body: Mapping[int, list[str]]
) -> Dialect:
    """Reconcile a header with its rows: aligned columns, R's row names, or trailing free text."""
    columns, rows = dialect.columns, list(body.values())
    firsts = [row[0] for row in rows]
    named = all(lines[n].lstrip().startswith('"') for n in body) or not any(
        map(cells.is_number, firsts)
    )
    counted = (
        all(map(str.isdecimal, firsts)) and sorted(firsts, key=lambda t: (len(t), t)) == firsts
    )
    one_more = all(len(row) == len(columns) + 1 for row in rows) and any(row[-1] for row in rows)
    spans = None
    if dialect.separator == SPACES:
        rule = next(
            (lines[n] for n in range(line, dialect.skip + 1) if RULE.fullmatch(lines[n])), None
        )
        spans = aligned.spans_of(lines[line], [lines[n] for n in body], rule)
    if spans:
        names = aligned.cells_of(re.sub(r"^(\s*)[#%]", r"\1 ", lines[line]), spans)
        split = [aligned.cells_of(lines[n], spans) for n in body]
        whole = all(len(row) == len(spans) for row in (names, *split)) and all(names[1:])
        if whole and not _joins_numbers(split):
            return replace(dialect, columns=names, spans=spans)
    if one_more and (named or counted) and len(set(firsts)) == len(firsts):
        return replace(dialect, columns=["", *columns])  # R leaves its row names without a name
    last = len(columns) - 1
    texts = all(len(row) > last and not cells.is_number(row[last]) for row in rows)
    return replace(dialect, open_ended=dialect.separator == SPACES and texts)


def _joins_numbers(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column has a number in most rows, together with other words."""
    return any(
        sum(" " in cell and any(map(_is_decimal, cell.split())) for cell in column) > len(rows) / 2
        for column in zip(*rows, strict=True)
    )


def _is_decimal(word: str) -> bool:
    return not word.isdecimal() and cells.is_number(word)


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return list(map(cells.clean, next(Dialect(separator, [], 0).rows([line]))[1]))
    except (csv.Error, StopIteration):
        return []


def _gslib_dialect(lines: Sequence[str], hints: Hints) -> Dialect | None:
    """The layout of a GSLIB file, or None if the lines are not one.

    It starts with a title, the number of columns (perhaps with a grid's size after it), and a line
    per name.
    """
    words = lines[1].split() if len(lines) > 2 else []
    if not (
        words and re.fullmatch(r"[0-9]{1,6}", words[0]) and 1 <= int(words[0]) <= len(lines) - 2
    ):
        return None
    count = int(words[0])
    columns = [cells.clean(line) for line in lines[2 : 2 + count]]
    named = (re.sub(r"^\d+\s*=\s*", "", name).split() for name in columns)  # T-PROGS has 1 = sand
    if not all(words and not cells.is_number(words[0]) for words in named):
        return None
    first = next((line for line in lines[2 + count :] if line.strip()), "")
    if first and len(first.split()) != count and numbers_in(columns[0].split()) >= 2:
        return None
    # GSLIB's programs take the first word for the name; the rest is a remark or a unit.
    short = [re.split(r"\s{2,}|\t", name)[0] for name in columns]
    placed = known_names(short, ()) >= 2 or (hints.located and known_names(short, hints.names) >= 2)
    return Dialect(
        SPACES, short, 2 + count, (".",) * count, 1e21, cells=None if placed else "gslib"
    )
