"""Detecting rows of totals at the end of a table, which must not be read as samples."""

import re
from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array, warn

FOOT = 12
"""The number of last rows in which totals are looked for."""
_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?totals?|totaal|sum|summe|somme|gesamt|average|mean|mittelwert|moyenne)\W*"
)
_STATISTIC = re.compile(
    r"(?i)(n|count|min(imum)?|max(imum)?|median|mode|range|var(iance)?|cv|s[de]|\d\d?%|[pq]\d\d?"
    r"|st(an)?d?(ard)?\W*(dev(iation)?)?|skew(ness)?|kurtosis)\W*"
)
"""Labels of summary statistics. They could name samples too, so they count only beside a total."""


def is_total(cell: str) -> bool:
    return len(cell) < 16 and bool(_TOTAL.fullmatch(cell))


def labelled_totals(firsts: Sequence[str], rows: int, overall: int, source: str) -> list[int]:
    """Indices of the last rows whose first cell is a label such as "Total" or "Mean".

    `firsts` are the first cells of the last rows, of `rows` in all. `overall` counts such labels in
    the whole table: if any occurs further up, they name samples, and no row is returned.
    """
    found = [i for i, text in enumerate(firsts) if is_total(text)]
    if not found or overall > len(found):
        return []
    last = len(firsts) - 1
    while last >= 0 and (last in found or _STATISTIC.fullmatch(firsts[last])):
        last -= 1
    found = sorted({*found, *range(last + 1, len(firsts))})
    words = [firsts[i] for i in found]
    if len(set(words)) < len(words):
        return []
    for word in words:
        warn(f"{source} has a row {word!r} at its foot, which is taken for a total and dropped.")
    return [rows - len(firsts) + i for i in found]


def without_sums(
    columns: dict[str, Array], numeric: Sequence[str], source: str
) -> dict[str, Array]:
    """Set the last row to NaN if each of its numbers is the sum of the column above it."""
    if len(numeric) < 3 or len(columns[numeric[0]]) < 6:
        return columns
    for name in numeric:
        last, above = columns[name][-1], columns[name][:-1]
        if not last or not np.isclose(last, np.nansum(above), rtol=1e-3, atol=0):
            return columns
    warn(f"The last row of {source} holds the totals of the others, and is dropped.")
    return columns | {name: np.append(columns[name][:-1], np.nan) for name in numeric}
