"""Soft data: categorical samples that give a probability for each category."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import with_values

_PREFIX = "chance of "
_HARD_WEIGHT = 1e6
"""Weight of a hard sample against a soft one when they merge, so that the result stays hard."""


def soft_samples(
    coords: Array, chances: Mapping[str, Array], columns: Mapping[str, Array], **others: Any
) -> Samples:
    """Build categorical samples from a column of probabilities per category.

    Each row of `chances` sums to 1 or is NaN. The values are the likeliest categories; unless all
    samples are hard, the probabilities are kept as extra columns. `others` go to `Samples`.
    """
    names, table = sorted(chances), np.column_stack([chances[name] for name in sorted(chances)])
    known = np.isfinite(table).all(axis=1)
    is_hard = table.max(axis=1) == 1
    likeliest = np.array([*names, None], object)[np.where(known, table.argmax(axis=1), -1)]
    if is_hard[known].all():
        return Samples(coords, likeliest, columns=columns, categorical=True, **others)
    weighted = table * np.where(is_hard, _HARD_WEIGHT, 1.0)[:, None]
    named = zip(names, weighted.T, strict=True)
    extra = {_PREFIX + name: column for name, column in named if np.nansum(column)}
    samples = Samples(coords, likeliest, columns={**columns, **extra}, categorical=True, **others)
    samples.categories = tuple(key.removeprefix(_PREFIX) for key in extra)
    if len(samples.categories) < 2:
        raise InputError("The indicators give a chance to only one category.")
    return with_values(samples, category_probabilities(samples).argmax(axis=1).astype(float))


def is_probability_column(column: str) -> bool:
    """Whether a column name is that of a category's probabilities."""
    return column.startswith(_PREFIX)


def is_soft(samples: Samples) -> bool:
    """Whether the samples carry probabilities of their categories."""
    return any(map(is_probability_column, samples.columns))


def category_probabilities(samples: Samples) -> Array:
    """The (n, K) probabilities of the categories at each sample; 0 or 1 for hard data."""
    if not is_soft(samples):
        return np.eye(len(samples.categories))[samples.values.astype(np.int64)]
    zeros = np.zeros(len(samples))
    table = np.column_stack([samples.columns.get(_PREFIX + c, zeros) for c in samples.categories])
    table[(table <= 1) & (table.max(axis=1, keepdims=True) > 1)] = 0  # hard data override soft
    return table / table.sum(axis=1, keepdims=True)
