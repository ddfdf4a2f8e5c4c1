"""Soft samples, which give each category a probability where others name one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import with_values

_PREFIX = "chance of "
_SURE = 1e6
"""A sample that is sure weighs this much more where samples merge, so its cell stays sure."""


def soft_samples(
    coords: Array, chances: Mapping[str, Array], columns: Mapping[str, Array], **others: Any
) -> Samples:
    """From a column of probabilities per category, whose rows sum to 1 or are NaN."""
    names, table = sorted(chances), np.column_stack([chances[name] for name in sorted(chances)])
    known = np.isfinite(table).all(axis=1)
    sure = table.max(axis=1) == 1
    likeliest = np.array([*names, None], object)[np.where(known, table.argmax(axis=1), -1)]
    if sure[known].all():
        return Samples(coords, likeliest, columns=columns, categorical=True, **others)
    weighted = table * np.where(sure, _SURE, 1.0)[:, None]
    extra = {
        _PREFIX + name: each
        for name, each in zip(names, weighted.T, strict=True)
        if np.nansum(each)
    }
    samples = Samples(coords, likeliest, columns={**columns, **extra}, categorical=True, **others)
    samples.categories = tuple(key.removeprefix(_PREFIX) for key in extra)
    if len(samples.categories) < 2:
        raise InputError("The indicators give a chance to only one category.")
    return with_values(samples, chances_of(samples).argmax(axis=1).astype(float))


def is_chance(column: str) -> bool:
    return column.startswith(_PREFIX)


def is_soft(samples: Samples) -> bool:
    return any(map(is_chance, samples.columns))


def chances_of(samples: Samples) -> Array:
    """The (n, K) probabilities of any categorical samples."""
    if not is_soft(samples):
        return np.eye(len(samples.categories))[samples.values.astype(np.int64)]
    none = np.zeros(len(samples))
    table = np.column_stack([samples.columns.get(_PREFIX + c, none) for c in samples.categories])
    table[(table <= 1) & (table.max(axis=1, keepdims=True) > 1)] = 0  # soft ones, beside a sure one
    return table / table.sum(axis=1, keepdims=True)
