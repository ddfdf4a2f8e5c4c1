"""Selecting and sorting among a few dozen numbers by vectorised counting.

At this size, passes without branches beat heaps and quickselect, whose branches are unpredictable.
Arrays need room for a vector past their last entry.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined
from spark_geostat.numerics.compiler.simd import (
    count,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    select,
    splat,
    store,
)


@inlined
def kth_smallest(values: Array, size: int, k: int, guess: float) -> float:
    """The k-th smallest of `size` ≥ k non-negative values, found by interpolating counts."""
    store(values, size, np.inf)
    low, high, under, upto = 0.0, np.inf, 0, size
    while True:
        found, below, above = 0, splat(0.0), splat(np.inf)
        for i in range(0, size, LANES):
            value = load(values, i)
            inside = value <= guess
            found += count(inside)
            below = maximum(below, select(inside, value, 0.0))
            above = minimum(above, select(inside, np.inf, value))
        if found >= k:
            high, upto = highest(below), found
        else:
            low, under = lowest(above), found
        if found == k or low >= high:
            return high
        if found == k - 1:
            return low
        if high == np.inf:
            guess = low * k / (under + 1)
        else:
            guess = low + (high - low) * (k - under - 0.5) / (upto - under)
        if not low <= guess < high:
            guess = low


@helper
def keep_nearest(
    distances: Array, slots: Array, size: int, k: int, guess: float, points: Array
) -> float:
    """Move the k nearest to the front and return their greatest distance. Lower ids win ties."""
    limit = kth_smallest(distances, size, k, guess)
    kept = np.uint64(0)
    for i in range(size):
        distance = distances[i]
        distances[kept], slots[kept] = distance, slots[i]
        kept += np.uint64(distance <= limit)
    for last in range(np.int64(kept) - 1, k - 1, -1):
        loser, loser_id = 0, -1.0
        for i in range(last + 1):
            if distances[i] == limit and points[3, slots[i]] > loser_id:
                loser, loser_id = i, points[3, slots[i]]
        distances[loser], slots[loser] = distances[last], slots[last]
    return limit


@helper
def sort_by_id(slots: Array, size: int, points: Array, ids: Array, result: Array) -> None:
    """Write the slots to `result` in the order of their ids. `ids` is work space."""
    for i in range(size):
        ids[i] = points[3, np.uint64(slots[i])]
    store(ids, size, np.inf)
    for i in range(size):
        rank = 0
        for j in range(0, size, LANES):
            rank += count(load(ids, j) < ids[i])
        result[np.uint64(rank)] = slots[i]
