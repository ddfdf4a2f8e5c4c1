"""Rows of totals at the foot of a table, which are no samples."""

import re
from collections.abc import Sequence

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.reporting import warn

FOOT = 12
"""The last rows, where totals are looked for."""
_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?totals?|totaal|sum|summe|somme|gesamt|average|mean|mittelwert|moyenne)\W*"
)
_STATISTIC = re.compile(
    r"(?i)(n|count|min(imum)?|max(imum)?|median|mode|range|var(iance)?|cv|s[de]|\d\d?%|[pq]\d\d?"
    r"|st(an)?d?(ard)?\W*(dev(iation)?)?|skew(ness)?|kurtosis)\W*"
)
"""These may be names too, so they count only beside a total."""


def is_total(cell: str) -> bool:
    return len(cell) < 16 and bool(_TOTAL.fullmatch(cell))


def labelled_totals(firsts: Sequence[str], rows: int, overall: int, source: str) -> list[int]:
    """Of so many `rows`, those that their first cells call totals. `firsts` are the foot's.

    Such a word may name samples too. It is then found further up as well, `overall` so many times.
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
    """The columns, with nothing in a last row whose numbers are all the sums of those above."""
    if len(numeric) < 3 or len(columns[numeric[0]]) < 6:
        return columns
    for name in numeric:
        last, above = columns[name][-1], columns[name][:-1]
        if not last or not np.isclose(last, np.nansum(above), rtol=1e-3, atol=0):
            return columns
    warn(f"The last row of {source} holds the totals of the others, and is dropped.")
    return columns | {name: np.append(columns[name][:-1], np.nan) for name in numeric}
