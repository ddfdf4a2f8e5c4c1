"""Rows of totals at the foot of a table, which are no samples."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.io import cells
from spark_geostat.reporting import warn

FOOT = 8
"""The last rows, where totals are looked for."""


def labelled_totals(firsts: Sequence[str], rows: int, overall: int, source: str) -> list[int]:
    """Of so many `rows`, those that their first cells call totals. `firsts` are the foot's.

    Such a word may name samples too. It is then found further up as well, `overall` so many times.
    """
    found = [i for i, text in enumerate(firsts) if cells.is_total(text)]
    words = [firsts[i] for i in found]
    if overall > len(found) or len(set(words)) < len(words):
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
