"""Values that are known only to lie beyond a limit, such as <0.5 or >100.

Such a sample has the columns LIMIT and SIDE. Its value is half a positive limit that it lies below,
and otherwise the limit itself. All three are averaged in a composite and among duplicates, so a mix
of limits and measurements counts as measured.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.base import Array

LIMIT, SIDE = "detection limit", "side of the limit"
"""SIDE is -1 for a value below the LIMIT, 1 for one above it, and 0 for a measured one."""
HALF_THE_LIMIT = "a value below a limit counts as half of it, and one above a limit as the limit"
_PATTERN = re.compile(r"(?i)\s*(?:n\.?d\.?|bdl|lod|loq)?\s*([<>≤≥])=?\s*([-+−]?[\d.,].*)")


def split_limits(cells: Any) -> tuple[Array, Array] | None:
    """The cells without their signs < and >, and their SIDE; None if no cell has such a sign."""
    import pandas as pd

    codes, found = pd.factorize(np.asarray(cells, object).ravel())
    matches = [_PATTERN.fullmatch(each) if isinstance(each, str) else None for each in found]
    if not any(matches):
        return None
    plain = [match[2] if match else each for each, match in zip(found, matches, strict=True)]
    sides = [(-1.0 if match[1] in "<≤" else 1.0) if match else 0.0 for match in matches]
    return np.array([*plain, None], object)[codes], np.array([*sides, 0.0])[codes]


def with_half_limits(numbers: Array, sides: Array) -> tuple[Array, dict[str, Array]]:
    """The values and the columns of rows, whose `numbers` are limits where they have a side."""
    values = np.where((sides < 0) & (numbers > 0), numbers / 2, numbers)
    return values, {LIMIT: np.nan_to_num(numbers), SIDE: sides}


def sides_of(columns: Mapping[str, Array]) -> Array:
    """The SIDE of each sample, which is 0 for a mix of sides."""
    return np.trunc(columns[SIDE] * (1 + 1e-9))


def has_limits(samples: Any) -> bool:
    return SIDE in samples.columns and bool(sides_of(samples.columns).any())


def nearest_allowed(observed: Array, columns: Mapping[str, Array], estimate: Array) -> Array:
    """The observed values; beyond a limit, the one nearest to the estimate that it allows."""
    if SIDE not in columns:
        return observed
    sides, limits = sides_of(columns), columns[LIMIT]
    allowed = np.where(sides < 0, np.fmin(estimate, limits), np.fmax(estimate, limits))
    return np.where(sides, allowed, observed)
