"""Samples made from others: some of their rows, or all with other values, places or labels.

Their secondaries stay whole, and move with them.
"""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import find_column
from spark_geostat.data.duplicates import locations
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space, bounding_box, resolution
from spark_geostat.data.values import code_of


def with_secondaries(samples: Samples, secondaries: Sequence[Samples] = ()) -> Samples:
    if not (samples.secondaries or secondaries):
        return samples
    changed = copy.copy(samples)
    changed.secondaries = tuple(secondaries)
    return changed


def variables_of(samples: Samples) -> list[Samples]:
    """The values, and then each secondary, as samples of one variable."""
    return [with_secondaries(samples), *samples.secondaries]


def each_variable(samples: Samples, change: Callable[[Samples], Samples]) -> Samples:
    first, *others = map(change, variables_of(samples))
    return with_secondaries(first, others)


def total_count(samples: Samples) -> int:
    return len(samples) + sum(map(len, samples.secondaries))


def canonical_rows(samples: Samples) -> Array:
    """The rows by x, y and z. Methods work in this order, so that row order cannot matter."""
    if samples._order is None:
        points = (
            samples._space.embed(samples.coords) if samples._space.geographic else samples.coords
        )
        place = locations(points, samples._tolerance or resolution(bounding_box(points)))
        order = np.empty_like(place)
        order[place] = np.arange(len(place))
        samples._order = (
            order if place.max() + 1 == len(place) else np.argsort(place, kind="stable")
        )
    return samples._order


def canonical(samples: Samples) -> Samples:
    return each_variable(samples, lambda each: subset(each, canonical_rows(each)))


def subset(samples: Samples, rows: Array) -> Samples:
    """Some rows, which must be in canonical order."""
    part = copy.copy(samples)
    part.coords, part.values = np.take(samples.coords, rows, axis=0), samples.values[rows]
    part.columns = {key: column[rows] for key, column in samples.columns.items()}
    part._copies, part._order, part._unmerged = samples._copies[rows], np.arange(len(rows)), None
    if originals := samples._originals:
        owner = np.full(len(samples), -1)
        owner[rows] = np.arange(len(rows))
        part._originals = originals.take(np.flatnonzero(owner[originals.owner] >= 0), owner)
    return part


def with_values(samples: Samples, values: Array) -> Samples:
    changed = copy.copy(samples)
    changed.values, changed._originals = values, None
    return changed


def with_columns(samples: Samples, columns: Mapping[str, Array]) -> Samples:
    changed = with_values(samples, samples.values)
    changed.columns = {**samples.columns, **columns}
    return changed


def labelled(samples: Samples, column: str, labels: Sequence[str]) -> Samples:
    """The samples with names for the whole numbers of a column."""
    named = copy.copy(samples)
    named._labels = samples._labels | {column: tuple(labels)}
    return named


def as_read(samples: Samples, column: str) -> Array:
    """A column's numbers, or its labels."""
    values, labels = samples.columns[column], samples._labels.get(column)
    return np.array(labels, object)[values.astype(np.int64)] if labels else values


def measured_in(samples: Samples, space: Space) -> Samples:
    """The same coordinates, with the distances of another space."""
    moved = copy.copy(samples)
    moved._space, moved._order = space, canonical_rows(samples)
    return with_secondaries(moved, [measured_in(each, space) for each in samples.secondaries])


def relocated(
    samples: Samples, coords: Array, space: Space | None = None, labels: Sequence[str] = ()
) -> Samples:
    """One variable's samples at other coordinates, merged again where these coincide.

    The columns `labels` hold names even if these are numbers, so they are not averaged.
    """
    moved = copy.copy(samples)
    moved._labels = dict.fromkeys(labels, ()) | samples._labels
    moved.coords, moved._space = coords, space or samples._space
    moved._merge("mean", samples.coords)
    moved.merged += samples.merged
    return moved


def numeric_column(samples: Samples, name: str) -> Array:
    key = find_column(name, list(samples.columns), "The samples' `columns`")
    if samples._labels.get(key):
        raise InputError(f"Column {name} must hold numbers, but has {samples._labels[key][-1]!r}.")
    return samples.columns[key]


def summed_column(samples: Samples, name: str) -> Array:
    """A column that adds up where samples merge, as weights do."""
    return numeric_column(samples, name) * samples._copies


def recoded(samples: Samples, categories: tuple[str, ...]) -> Samples:
    """The same labels, as positions in a list that holds them all, in some spelling."""
    position = {code_of(name): code for code, name in enumerate(categories)}
    position |= {name: code for code, name in enumerate(categories)}
    codes = np.array([position.get(n, position[code_of(n)]) for n in samples.categories], float)
    changed = with_values(samples, codes[samples.values.astype(np.int64)])
    changed.categories = categories
    return changed


def without_unused(samples: Samples, used: Array) -> Samples:
    """The samples with only the `used` categories, which include all that they have."""
    changed = with_values(samples, (np.cumsum(used) - 1.0)[samples.values.astype(np.int64)])
    changed.categories = tuple(np.array(samples.categories, object)[used])
    return changed
