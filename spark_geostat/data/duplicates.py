"""The canonical order of locations, and the merging of samples that share one."""

import numpy as np

from spark_geostat.base import Array, draws, spans
from spark_geostat.data.space import bounding_box, resolution

_CELL = 2**12
"""Side of a cell of the coarse lattice that screens for duplicates, in steps of the tolerance."""
_OFF_EDGE = 1_237
"""Shift of that lattice, in steps, which keeps round coordinates off the edges of its cells."""
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def number_locations(points: Array, tolerance: float) -> Array:
    """Number the distinct locations by x, then y, then z; return each point's number.

    Coordinates in the same or adjacent steps of `tolerance` count as equal.
    """
    number = _dense_ranks(_quantize(points[:, 0], tolerance))
    for column in points.T[1:]:
        if number.max() + 1 == len(number):
            break
        if not np.ptp(column):
            continue
        steps = _quantize(column, tolerance)
        if (int(number.max()) + 1) * (int(steps.max()) + 2) >= 2**63:
            steps = 2 * _dense_ranks(steps)
        number = _dense_ranks(number * (steps.max() + 2) + steps)
    return number


def steps_and_places(points: Array, times: Array, tolerance: float) -> Array:
    """Points in space and time as (n, 2) whole numbers: the rank of the time, and of the place."""
    step = np.unique(times, return_inverse=True)[1]
    return np.column_stack([step, number_locations(points, tolerance)]).astype(float)


def duplicate_candidates(points: Array, tolerance: float) -> Array:
    """Rows that may have a duplicate: all that do, and a few more. Far quicker than `locations`.

    Duplicates lie in one cell of a coarser lattice, or both at the edges of their cells. Each key
    holds a hash of the cell in its high bits, and the row in its low bits.
    """
    shift = np.uint64(len(points).bit_length())
    keys, is_candidate = np.empty(len(points), np.uint64), np.zeros(len(points), bool)
    for part in spans(len(points), 2**15):
        key = np.zeros(part.stop - part.start, np.uint64)
        for column in points[part].T:
            steps = (np.floor(column / tolerance).astype(np.int64) + _OFF_EDGE).view(np.uint64)
            is_candidate[part] |= (steps + np.uint64(2)) & np.uint64(_CELL - 1) < 4
            key = ((key ^ key >> np.uint64(29)) + steps // np.uint64(_CELL)) * _HASH_FACTOR
        keys[part] = key >> shift << shift | np.arange(part.start, part.stop, dtype=np.uint64)
    keys.sort()
    row_mask = (np.uint64(1) << shift) - np.uint64(1)
    for part in spans(len(keys) - 1, 2**15):
        own, after = keys[part], keys[part.start + 1 : part.stop + 1]
        same = (own ^ after) >> shift == 0
        is_candidate[np.append(own[same], after[same]) & row_mask] = True
    return np.flatnonzero(is_candidate)


def common_rows(first: Array, second: Array) -> tuple[Array, Array]:
    """Match two sets of distinct points: the rows in each that coincide, in the first's order."""
    points = np.vstack([first, second])
    place = number_locations(points, resolution(bounding_box(points)))
    row_at = np.full(place.max() + 1, -1)
    row_at[place[len(first) :]] = np.arange(len(second))
    rows = np.flatnonzero(row_at[place[: len(first)]] >= 0)
    return rows, row_at[place[rows]]


def _quantize(column: Array, tolerance: float) -> Array:
    """Coordinates as whole steps of `tolerance`, counted from the lowest."""
    steps = np.floor(column / tolerance).astype(np.int64)
    return steps - steps.min()


def _dense_ranks(steps: Array) -> Array:
    """Rank integers from 0 without gaps. Equal or consecutive integers share a rank."""
    steps, order = _sort_with_order(steps)
    levels = np.empty(len(steps), np.int64)
    levels[order] = np.cumsum(np.diff(steps, prepend=steps[0]) > 1)
    return levels


def _sort_with_order(keys: Array) -> tuple[Array, Array]:
    """Sort non-negative integers; return them and the permutation that sorts them.

    Sorting them with their positions packed into the low bits is several times faster than argsort.
    """
    shift = len(keys).bit_length()
    if int(keys.max()).bit_length() + shift > 63:
        order = np.argsort(keys)
        return keys[order], order
    packed = np.sort(keys << shift | np.arange(len(keys)))
    return packed >> shift, packed & ((1 << shift) - 1)


def group_means(group: Array, values: Array) -> Array:
    """The mean of each group, summed in an order that the rows' order does not affect."""
    order = np.argsort(values)
    return np.bincount(group[order], values[order]) / np.bincount(group)


def group_modes(group: Array, codes: Array, luck: Array) -> Array:
    """The most frequent code of each group. Ties go to the code with the largest `luck`."""
    levels, numbers = np.unique(codes, return_inverse=True)
    width = len(levels)
    keys = group * width + numbers
    pairs, pair, counts = np.unique(keys, return_inverse=True, return_counts=True)
    best = np.zeros(len(pairs), luck.dtype)
    np.maximum.at(best, pair, luck)
    pairs = pairs[np.lexsort((best, counts, pairs // width))]
    return levels[pairs[np.diff(pairs // width, append=-1) != 0] % width]


def tie_breakers(coords: Array, codes: Array) -> Array:
    """A pseudo-random tie-breaker per sample, independent of category names and row order.

    It is a hash of the sample's location, and of those of all samples with its code.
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


def number_locations_robustly(points: Array) -> Array:
    """Number distinct locations as `locations` does, with a tolerance from the points' extent.

    Points that are a million times farther out than most, as a slip of the keyboard makes them,
    are numbered by themselves. They would otherwise set a tolerance that merges all the others.
    """
    away = np.abs(points - np.median(points[:: len(points) // 10_000 + 1], axis=0)).max(axis=1)
    typical = np.quantile(away[away > 0], 0.5, method="lower") if away.any() else 0
    stray = away > 1e6 * typical
    number = np.empty(len(points), np.int64)
    number[~stray] = number_locations(points[~stray], resolution(bounding_box(points[~stray])))
    if stray.any():
        number[stray] = number[~stray].max() + 1 + number_locations_robustly(points[stray])
    return number
