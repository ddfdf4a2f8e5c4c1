"""Working out how a text table is laid out from its first lines."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from spark_geostat.errors import InputError
from spark_geostat.io import cells
from spark_geostat.spatial.columns import USUAL_NAMES, folded

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Dialect:
    """`skip` lines come before the data. Numbers from `huge` up in size mean missing."""

    separator: str
    columns: list[str]
    skip: int
    decimal: str | None = None
    huge: float | None = None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark or a pattern of zero bytes gives away."""
    for mark, name in _BOMS:
        if head.startswith(mark):
            return name
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:400:2].count(0) > len(head[:400]) / 3:
            return name
    return None


def split(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of the line that it starts on."""
    if separator == SPACES:
        for number, line in enumerate(lines, first):
            yield number, [quoted or word for quoted, word in _WORD.findall(line)]
        return
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    for row in reader:
        yield first + done, row
        done = reader.line_num


def is_comment(row: Sequence[str]) -> bool:
    """A line that starts with #, unless it is data, such as the row of well #3."""
    first = row[0].lstrip() if row else ""
    return first.startswith("#") and (first == "#" or first[1] in " #" or _numbers_in(row) < 2)


def sniff(lines: Sequence[str], names: Sequence[str], source: object) -> Dialect:
    """The separator under which the header fits the rows, and the most cells are numbers."""
    if not any(map(cells.clean, lines)):
        raise InputError(f"{source} is empty.")
    if gslib := _gslib(lines):
        return gslib
    best: tuple[tuple[bool, float], Dialect] | None = None
    for separator in _SEPARATORS:
        rows = [
            (n, list(map(cells.clean, row)))
            for n, line in enumerate(lines, 1)
            if (row := _cells(line, separator))
        ]
        data = [row for _, row in rows if _numbers_in(row) >= 2 and not is_comment(row)]
        width = (
            Counter(map(len, data or [row for _, row in rows])).most_common(1)[0][0] if rows else 0
        )
        header = find_header(rows, names, width if data else 2)
        if width < 2 or header is None:
            continue
        columns, skip = header
        score = skip > 0 and len(columns) == width, sum(map(_numbers_in, data)) / len(lines)
        if best is None or score > best[0]:
            decimal = cells.decimal_mark(cell for row in data for cell in row)
            best = score, Dialect(separator, columns, skip, decimal)
    if best is None:
        raise InputError(
            f"{source} does not look like a table: no separator gives columns of numbers. It "
            f"begins {next(filter(cells.clean, lines))[:60].strip()!r}."
        )
    return best[1]


def find_header(
    rows: Sequence[tuple[int, Sequence[Any]]], names: Sequence[str], width: int
) -> tuple[list[str], int] | None:
    """The columns' names, and the number of the last line before the data.

    The header is the line above the data with most of the expected names, so titles are passed
    over. A table without one gets the names x, y, z, column_4 and so on.
    """
    expected = {*map(folded, names), *USUAL_NAMES}
    best: tuple[tuple[int, bool], list[str], int] | None = None
    for number, row in rows:
        texts = [cells.clean(cell) for cell in row]
        labels = _as_names(texts, width)
        known = len({folded(label) for label in labels if not cells.is_number(label)} & expected)
        numeric = _numbers_in(texts) >= 2 and len(texts) >= min(width, 3) and not is_comment(texts)
        if numeric and known < 2:
            if best is None:
                unnamed = ["x", "y", "z", *(f"column_{i}" for i in range(4, len(row) + 1))]
                return unnamed[: len(row)], number - 1
            if len(texts) >= width or best[0][0] >= 2:
                break
            continue
        score = known, len(labels) >= width
        plausible = sum(map(bool, labels)) >= 2 and (known >= 2 or len(labels) >= width)
        if best and score == best[0] and known < 2 and _numbers_in(texts):
            continue  # a row of a table that has one column of numbers
        if plausible and (best is None or score >= best[0]):
            if best and score == best[0] and known >= 2:
                break
            best = score, labels, number
    return best and best[1:]


def _as_names(texts: list[str], width: int) -> list[str]:
    """A row as a header, without the # that may have made it a comment."""
    names = [text if (label := cells.label(text)) is None else label for text in texts]
    if names and names[0].startswith("#") and names[0] != "#":
        return [names[0].lstrip("# "), *names[1:]]
    return names[1:] if names[:1] == ["#"] and len(names) > width else names


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(split([line], separator))[1]
    except (csv.Error, StopIteration):
        return []


def _numbers_in(row: Sequence[str]) -> int:
    return sum(cells.is_number(cells.clean(cell)) for cell in row)


def _gslib(lines: Sequence[str]) -> Dialect | None:
    """A title, the number of columns (perhaps with a grid's size after it), and a line per name."""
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
    if first and len(first.split()) != count and _numbers_in(columns[0].split()) >= 2:
        return None
    # GSLIB's programs take the first word for the name; the rest is a remark or a unit.
    short = [re.split(r"\s{2,}|\t", name)[0] for name in columns]
    return Dialect(SPACES, short, 2 + count, ".", 1e21)
