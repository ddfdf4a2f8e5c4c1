"""Samples made from others: some of their rows, or all with other values, places or labels.

Their secondaries stay whole, and move with them.
"""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import find_column
from spark_geostat.data.duplicates import number_locations, steps_and_places
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space, bounding_box, resolution
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.values import normalize_label


def with_secondaries(samples: Samples, secondaries: Sequence[Samples] = ()) -> Samples:
    """The samples with these secondaries in place of their own; by default, with none."""
    if not (samples.secondaries or secondaries):
        return samples
    changed = copy.copy(samples)
    changed.secondaries = tuple(secondaries)
    return changed


def variables_of(samples: Samples) -> list[Samples]:
    """The primary variable and then each secondary, as samples of one variable each."""
    return [with_secondaries(samples), *samples.secondaries]


def map_variables(samples: Samples, change: Callable[[Samples], Samples]) -> Samples:
    """Apply `change` to the primary variable and to each secondary, and rejoin them."""
    first, *others = map(change, variables_of(samples))
    return with_secondaries(first, others)


def total_count(samples: Samples) -> int:
    """The number of samples of all variables together."""
    return len(samples) + sum(map(len, samples.secondaries))


def canonical_rows(samples: Samples) -> Array:
    """Row indices sorted by any time, and x, y and z, so that the input's order cannot matter."""
    if samples._order is None:
        space = samples._space
        points = space.embed(samples.coords) if space.geographic else samples.coords
        tolerance = samples._tolerance or resolution(bounding_box(points))
        if samples._steps:
            points, tolerance = steps_and_places(points, samples.columns[TIME], tolerance), 0.25
        place = number_locations(points, tolerance)
        order = np.empty_like(place)
        order[place] = np.arange(len(place))
        all_distinct = place.max() + 1 == len(place)
        samples._order = order if all_distinct else np.argsort(place, kind="stable")
    return samples._order


def sort_by_location(samples: Samples) -> Samples:
    """The samples with each variable sorted by x, y and z."""
    return map_variables(samples, lambda each: subset(each, canonical_rows(each)))


def subset(samples: Samples, rows: Array) -> Samples:
    """The samples at `rows`, which must be sorted by location as `canonical_rows` sorts them."""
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
    """The samples with other values. The record of merged duplicates is dropped."""
    changed = copy.copy(samples)
    changed.values, changed._originals = values, None
    return changed


def with_columns(samples: Samples, columns: Mapping[str, Array]) -> Samples:
    changed = with_values(samples, samples.values)
    changed.columns = {**samples.columns, **columns}
    return changed


def with_labels(samples: Samples, column: str, labels: Sequence[str]) -> Samples:
    """The samples with `labels` as the names of the integer codes in a column."""
    named = copy.copy(samples)
    named._labels = samples._labels | {column: tuple(labels)}
    return named


def decode_column(samples: Samples, column: str) -> Array:
    """A column as the user gave it: its labels if it has any, or else its numbers."""
    values, labels = samples.columns[column], samples._labels.get(column)
    return np.array(labels, object)[values.astype(np.int64)] if labels else values


def with_space(samples: Samples, space: Space) -> Samples:
    """The samples at the same coordinates, with distances measured in another space."""
    moved = copy.copy(samples)
    moved._space, moved._order = space, canonical_rows(samples)
    return with_secondaries(moved, [with_space(each, space) for each in samples.secondaries])


def relocate_samples(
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
    """A column by name. One that holds labels is refused."""
    key = find_column(name, list(samples.columns), "The samples' `columns`")
    if samples._labels.get(key):
        raise InputError(f"Column {name} must hold numbers, but has {samples._labels[key][-1]!r}.")
    return samples.columns[key]


def summed_column(samples: Samples, name: str) -> Array:
    """A column that is summed, not averaged, over merged duplicates, as weights are."""
    return numeric_column(samples, name) * samples._copies


def recode_categories(samples: Samples, categories: tuple[str, ...]) -> Samples:
    """The samples with their codes renumbered as positions in `categories`.

    That list must hold all their categories, perhaps spelt differently, as 1.0 for 1.
    """
    position = {normalize_label(name): code for code, name in enumerate(categories)}
    position |= {name: code for code, name in enumerate(categories)}
    codes = np.array(
        [position.get(n, position[normalize_label(n)]) for n in samples.categories], float
    )
    changed = with_values(samples, codes[samples.values.astype(np.int64)])
    changed.categories = categories
    return changed


def drop_unused_categories(samples: Samples, used: Array) -> Samples:
    """Drop the categories that the mask `used` excludes, and renumber. No sample may have one."""
    changed = with_values(samples, (np.cumsum(used) - 1.0)[samples.values.astype(np.int64)])
    changed.categories = tuple(np.array(samples.categories, object)[used])
    return changed


def concatenate_samples(parts: Mapping[str, Samples]) -> tuple[Samples, dict[str, Array]]:
    """Like samples one after the other, with the rows that each part then has."""
    own = list(parts.values())
    whole = with_values(own[0], np.concatenate([each.values for each in own]))
    whole.coords, whole._order = np.vstack([each.coords for each in own]), None
    whole._copies = np.concatenate([each._copies for each in own])
    whole.columns = {
        key: np.concatenate([each.columns[key] for each in own]) for key in whole.columns
    }
    rows = np.split(np.arange(len(whole)), np.cumsum(list(map(len, own)))[:-1])
    return whole, dict(zip(parts, rows, strict=True))
