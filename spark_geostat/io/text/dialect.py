"""The layout of a text table, and fitting it to a header and its rows."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text import aligned, cells
from spark_geostat.io.text.header import (
    RULE,
    is_comment,
    is_matrix,
    is_numbering,
    numbers_in,
)

SPACES = " "
"""The separator that stands for any run of spaces and tabs."""


SEPARATORS = ("\t", ";", "|", ",", SPACES)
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
    line: the number of the line of names, or 0 if there is none.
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
    line: int = 0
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


def split_as_header(line: str, row: list[str], separator: str, width: int) -> list[str]:
    """Split a line again if it may be a header that does not have the data's `width`.

    A commented header may have another separator than the data, as NumPy writes it. Between spaces,
    a unit in brackets belongs to the name before it.
    """
    if numbers_in(row):
        return row
    if len(row) == width + 1 and not row[-1]:  # it ends in a separator, and the rows do not
        return split_as_header(line.rstrip().removesuffix(separator), row[:-1], separator, width)
    if row[0].startswith(("#", "%", "/")):
        bare = line.lstrip("#%/ ").rstrip(",;| ")
        for text, other in itertools.product((re.sub(r"^\w+: ", "", bare), bare), SEPARATORS):
            if len(names := split_line(text, other)) == width:
                return ["#" + names[0], *names[1:]]
    if separator != SPACES or len(row) <= width:
        return row
    joined = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)
    return [each.strip('"') for each in joined]


def fit_headerless(dialect: Dialect, body: Mapping[int, list[str]], hints: Hints) -> Dialect:
    """Adjust the layout of a table without column names.

    It may be a bare matrix, its first row may be pandas' 0, 1, 2..., and its rows may end
    in text of any length.
    """
    first, *rows = body.values()
    inner = itertools.chain(first[1:], *(row[:40] for row in rows))
    texts = any(cells.number(each) is None and not cells.is_number(each) for each in inner)
    if not (hints.located or hints.header == 0 or texts) and (
        hints.geometry or is_matrix([first, *rows])
    ):
        return replace(dialect, cells="matrix")
    if hints.header is None and is_numbering(first, rows):
        names = ["x", "y", "z", *(f"column_{i}" for i in range(4, len(first) + 1))]
        return replace(
            dialect,
            columns=([""] * (not first[0]) + names)[: len(first)],
            skip=min(body),
            line=min(body),
        )
    if dialect.separator != SPACES or len(set(map(len, body.values()))) == 1:
        return dialect
    for i, column in list(enumerate(zip(first, *rows, strict=False)))[3:]:
        if not any(cells.number(each) is not None or cells.is_number(each) for each in column):
            return replace(dialect, columns=dialect.columns[: i + 1], open_ended=True)
    return dialect


def fit_header(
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


def split_line(line: str, separator: str) -> list[str]:
    try:
        return list(map(cells.clean, next(Dialect(separator, [], 0).rows([line]))[1]))
    except (csv.Error, StopIteration):
        return []
