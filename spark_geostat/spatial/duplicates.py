"""The canonical order of locations, and the merging of samples that share one."""

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.spatial.space import bounding_box, resolution


def locations(points: Array, tolerance: float) -> Array:
    """Number the distinct locations by x, then y, then z; return each point's number.

    Coordinates in the same or adjacent steps of `tolerance` count as equal.
    """
    number = _levels(points[:, 0], tolerance)
    tied = np.flatnonzero(np.bincount(number)[number] > 1)
    if not len(tied):
        return number
    keys = [
        number[tied],
        *(_levels(column[tied], tolerance) for column in points.T[1:] if np.ptp(column)),
    ]
    order = np.arange(len(tied))
    for key in reversed(keys):
        order = order[_sorted(key[order])[1]]
    first, *others = (np.diff(key[order], prepend=-1) != 0 for key in keys)
    further = np.any(others, axis=0) & ~first if others else np.zeros_like(first)
    added = np.bincount(keys[0][order][further], minlength=number.max() + 1)
    found = (np.arange(len(added)) + np.cumsum(added) - added)[number]
    found[tied[order]] = keys[0][order] + np.cumsum(further)
    return found


def common_rows(first: Array, second: Array) -> tuple[Array, Array]:
    """The rows of two sets of distinct points that are at the same places, in the first's order."""
    points = np.vstack([first, second])
    place = locations(points, resolution(bounding_box(points)))
    row_at = np.full(place.max() + 1, -1)
    row_at[place[len(first) :]] = np.arange(len(second))
    rows = np.flatnonzero(row_at[place[: len(first)]] >= 0)
    return rows, row_at[place[rows]]


def _levels(column: Array, tolerance: float) -> Array:
    steps = np.floor(column / tolerance).astype(np.int64)
    steps, order = _sorted(steps - steps.min())
    levels = np.empty(len(steps), np.int64)
    levels[order] = np.cumsum(np.diff(steps, prepend=0) > 1)
    return levels


def _sorted(keys: Array) -> tuple[Array, Array]:
    """Non-negative integers in stable order, and that order.

    Sorting them with their positions packed into the low bits is several times faster than argsort.
    """
    shift = len(keys).bit_length()
    if int(keys.max()).bit_length() + shift > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    packed = np.sort(keys << shift | np.arange(len(keys)))
    return packed >> shift, packed & ((1 << shift) - 1)


def group_means(group: Array, values: Array) -> Array:
    """The mean of each group, summed in an order that the rows' order does not affect."""
    order = np.argsort(values)
    return np.bincount(group[order], values[order]) / np.bincount(group)


def group_modes(group: Array, codes: Array, luck: Array) -> Array:
    """The most frequent code of each group; of equally frequent ones, that with the most `luck`."""
    levels, numbers = np.unique(codes, return_inverse=True)
    width = len(levels)
    pairs, pair, counts = np.unique(
        group * width + numbers, return_inverse=True, return_counts=True
    )
    best = np.zeros(len(pairs), luck.dtype)
    np.maximum.at(best, pair, luck)
    pairs = pairs[np.lexsort((best, counts, pairs // width))]
    return levels[pairs[np.diff(pairs // width, append=-1) != 0] % width]


def luck_of(coords: Array, codes: Array) -> Array:
    """A number per sample to break ties by, which neither names nor the order of rows decide.

    It follows from the sample's location, and from those of all samples with its code.
    """
    own = draws.bits(0, draws.Stream.SUBSAMPLE, *(coords + 0.0).view(np.uint64).T)
    numbers = np.unique(codes, return_inverse=True)[1]
    totals = np.zeros(numbers.max() + 1, np.uint64)
    np.add.at(totals, numbers, own)
    return draws.bits(0, draws.Stream.SUBSAMPLE, own, totals[numbers])


def representatives(group: Array, coords: Array) -> Array:
    """For each group, the row with the lowest coordinates."""
    order = np.lexsort((*coords.T[::-1], group))
    return order[np.diff(group[order], prepend=-1) > 0]
