"""Reading categories from one column of probabilities each, as T-PROGS stores them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data.missing import Nodata, is_nodata
from spark_geostat.io.tables.table import Table

_ROUNDING = 0.03
"""How far probabilities may exceed 1, or their sum differ from 1."""


def read_indicators(table: Table, taken: Sequence[str], nodata: Nodata) -> Mapping[str, Array]:
    """Read each category's probabilities, by name, from the columns that are not `taken`.

    A column counts if its numbers are all from 0 to 1, or negative for missing. A row with no
    positive entry is missing, and any other must sum to 1.
    """
    found = {}
    for column in (name for name in table.columns if name and name not in taken):
        try:
            values = table.read([column], [])[column]
        except InputError:  # a column of text
            continue
        values = values if nodata is None else np.where(is_nodata(values, nodata), np.nan, values)
        if (values >= 0).any() and not (values > 1 + _ROUNDING).any():
            found[column] = np.where(values >= 0, values, 0.0)
    if len(found) < 2:
        raise InputError(
            f"--indicators needs two or more columns of probabilities, from 0 to 1. {table.source} "
            f"has: {', '.join(table.columns[:40])}."
        )
    total = np.sum(list(found.values()), axis=0)
    if (odd := (total > 0) & (np.abs(total - 1) > _ROUNDING)).any():
        raise InputError(
            f"In row {odd.argmax() + 1} of {table.source}, {', '.join(found)} sum to "
            f"{total[odd][0]:.3g}, and not to 1. Correct it, or remove a column that is no "
            "category."
        )
    names = [re.sub(r"(?i)^(\d+\s*[=:]\s*|p_)(?=.)", "", column) for column in found]
    names = names if len(set(names)) == len(names) else list(found)
    notice(f"The categories are {', '.join(names)}.")
    total = np.where(total > 0, total, np.nan)
    return {name: values / total for name, values in zip(names, found.values(), strict=True)}
