"""Splitting text whose columns are aligned by spaces, and whose cells may hold spaces too."""

import re
from collections.abc import Sequence

from spark_geostat.io.text import cells

Spans = tuple[tuple[int, int], ...]
"""Where each column starts and ends on a line."""
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')


def words_of(line: str) -> list[str]:
    """Split a line at white space, keeping text in double quotes together."""
    return [quoted or word for quoted, word in _WORD.findall(line)]


def cells_of(line: str, spans: Spans) -> list[str]:
    """Split a line into cells, giving each word to the column that it overlaps most.

    If that would put two numbers in one cell, the line is split into words instead.
    """
    found: list[list[str]] = [[] for _ in spans]
    for word in _WORD.finditer(line.expandtabs()):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        found[overlaps.index(max(overlaps))].append(word[1] or word[2] or "")
    if any(len(each) > 1 and all(map(cells.is_number, each)) for each in found):
        return words_of(line)
    return [" ".join(each) for each in found]


def spans_of(header: str, rows: Sequence[str], rule: str | None) -> Spans | None:
    """Infer the columns' positions from the gaps that all lines share; None if not aligned.

    `rule` is the line of dashes under the header, if there is one.
    """
    rows = [*rows, rule] if rule and " " in rule.strip() else rows
    lines = [each.expandtabs().rstrip() for each in (re.sub("^#", " ", header), *rows)]
    if not any("  " in each.strip() for each in lines):
        return None
    spans: list[tuple[int, int]] = []
    for start, end in _filled_spans(lines):
        named, filled = (
            any(each[start:end].strip() for each in part) for part in (lines[:1], lines[1:])
        )
        # A later word of a text has no name above it, and one of a name has nothing below it.
        if spans and not (named and (filled or start - spans[-1][1] > 1)):
            spans[-1] = spans[-1][0], end
        else:
            spans.append((start, end))
    return tuple(spans) if len(spans) > 1 else None


def _filled_spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The spans of character positions at which any line has something other than a space."""
    width = max(map(len, lines))
    used = "".join(
        " x"[any(each != " " for each in column)]
        for column in zip(*(each.ljust(width) for each in lines), strict=True)
    )
    return [run.span() for run in re.finditer("x+", used)]
