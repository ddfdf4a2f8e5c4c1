"""The canonical order of locations, and the merging of samples that share one."""

import numpy as np

from spark_geostat.arrays import Array


def locations(points: Array, tolerance: float) -> Array:
    """Number the distinct locations by x, then y, then z; return each point's number.

    Coordinates within `tolerance` of each other count as equal.
    """
    count = len(points)
    number = np.zeros(count, np.int64)
    for axis, column in enumerate(points.T):
        if count == 0 or number.max() == count - 1:
            break
        order = np.argsort(column)
        if axis:
            order = order[np.argsort(number[order], kind="stable")]
        new = (np.diff(column[order]) > tolerance) | (np.diff(number[order]) != 0)
        number[order] = np.concatenate([[0], np.cumsum(new)])
    return number


def group_means(group: Array, values: Array) -> Array:
    """The mean of each group, summed in an order that the rows' order does not affect."""
    sizes = np.bincount(group)
    means = np.empty(len(sizes))
    means[group] = values
    shared = np.flatnonzero(sizes[group] > 1)
    shared = shared[np.argsort(values[shared])]
    sums = np.bincount(group[shared], values[shared], len(sizes))
    return np.where(sizes > 1, sums / sizes, means)


def group_modes(group: Array, codes: Array) -> Array:
    """The most frequent code of each group; of equally frequent ones, the lowest."""
    width = int(codes.max()) + 1
    pairs, counts = np.unique(group * width + codes.astype(np.int64), return_counts=True)
    pairs = pairs[np.lexsort((-counts, pairs // width))]
    return (pairs[np.diff(pairs // width, prepend=-1) > 0] % width).astype(float)


def representatives(group: Array, coords: Array) -> Array:
    """For each group, the row with the lowest coordinates."""
    rows = np.empty(group.max() + 1, np.int64)
    rows[group] = np.arange(len(group))
    shared = np.flatnonzero(np.bincount(group)[group] > 1)
    shared = shared[np.lexsort((*coords[shared].T[::-1], group[shared]))]
    first = shared[np.diff(group[shared], prepend=-1) > 0]
    rows[group[first]] = first
    return rows
