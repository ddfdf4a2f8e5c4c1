"""Sums over pairs of points, by lag: for variograms, variogram maps and transiograms.

Pairs are visited leaf against leaf, skipping what is out of reach, and are never listed.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel
from spark_geostat.numerics.compiler.simd import (
    Vector,
    absolute,
    bits,
    ceil,
    fma,
    get,
    lane_numbers,
    load,
    maximum,
    put,
    select,
    splat,
    sqrt,
    total,
    trailing_zeros,
    vectors,
)
from spark_geostat.numerics.search.tree import DEPTH, LARGEST_LEAF, Tree

SQUARES, ROOTS, MAP, TRANSITIONS = range(4)
"""The kinds of sum, and the rows (slots) that each has in the result.

SQUARES and ROOTS sum the squares and the square roots of absolute differences, with a row per lag
bin. MAP sums squares with a row per cell of a (2·bins + 1)² variogram map. TRANSITIONS has a row
per (bin, from category, to category).
"""

_ON_EDGE = 1 - 1e-12
"""A distance within rounding of a bin's upper edge belongs to that bin."""
_ROWS = 24
"""This many points are measured against a leaf at a time, which fits the first-level cache."""


class Lags(NamedTuple):
    """How pairs of points are binned by lag, and what is summed.

    kind: SQUARES, ROOTS, MAP or TRANSITIONS.
    bins, width: the number of lag bins, and the width of each.
    direction, cosine: a pair counts if its angle to this unit vector has at least this cosine.
    sphere: whether points lie on the sphere; directions are then (east, north, up) at a pair's
        midpoint.
    categories: the number of categories, for TRANSITIONS.
    """

    kind: int
    bins: int
    width: float
    direction: tuple[float, float, float] = (0.0, 0.0, 0.0)
    cosine: float = -1.0
    sphere: bool = False
    categories: int = 1

    @property
    def slots(self) -> int:
        """Number of rows in the result of `pair_sums`."""
        return (2 * self.bins + 1) ** 2 if self.kind == MAP else self.bins * self.categories**2


class Block(NamedTuple):
    """The points at positions `start` to `stop` of a k-d tree.

    `values` are those of all the tree's points, in the same order and with the same padding.
    """

    tree: Tree
    values: Array
    start: int
    stop: int


def pair_sums(lags: Lags, first: Block, second: Block, same_tree: bool) -> Array:
    """Sum over the pairs between two blocks, each of which must consist of whole leaves.

    Return (slots, 3): the number of pairs, the sum of their distances and the sum of their terms.
    With `same_tree`, each pair is counted once.
    """
    sums, lanes = np.zeros((lags.slots, 3)), vectors(2 * _ROWS * LARGEST_LEAF // LANES)
    _visit_leaves(lags, first, second, same_tree, np.zeros(DEPTH, np.int32), lanes, sums)
    return sums


@inlined
def _east_north_up(
    dx: Vector, dy: Vector, dz: Vector, x: float, y: float, z: float
) -> tuple[Vector, ...]:
    """Express lags from (x, y, z) on the sphere as east, north and up at their midpoints."""
    mx, my, mz = fma(dx, 0.5, x), fma(dy, 0.5, y), fma(dz, 0.5, z)
    flat = maximum(sqrt(mx * mx + my * my), 1e-9)
    full, outward = sqrt(flat * flat + mz * mz), (dx * mx + dy * my) / flat
    return (
        (dy * mx - dx * my) / flat,
        (dz * flat - outward * mz) / full,
        (outward * flat + dz * mz) / full,
    )


@inlined
def _pair_lags(lags: Lags, a: Block, i: int, b: Block, j: int, stop: int) -> tuple[Vector, ...]:
    """Measure point i of block a against eight points of block b, starting at j.

    Return the distance in bin widths (0 for an excluded pair), the term to sum, the lag's component
    along the direction, dx and dy.
    """
    points, row = b.tree.points, b.tree.points.shape[1]
    x, y, z = a.tree.points[0, i], a.tree.points[1, i], a.tree.points[2, i]
    dx, dy, dz = load(points, j) - x, load(points, row + j) - y, load(points, 2 * row + j) - z
    distance = sqrt(fma(dx, dx, fma(dy, dy, dz * dz)))
    lag = select(lane_numbers() < stop - j, distance * (_ON_EDGE / lags.width), 0.0)
    along = distance
    if lags.cosine >= 0 or lags.kind == MAP:
        if lags.sphere:
            dx, dy, dz = _east_north_up(dx, dy, dz, x, y, z)
        along = dx * lags.direction[0] + dy * lags.direction[1] + dz * lags.direction[2]
        lag = select(absolute(along) >= distance * (lags.cosine * _ON_EDGE), lag, 0.0)
    difference = load(b.values, j) - a.values[i]
    term = sqrt(absolute(difference)) if lags.kind == ROOTS else difference * difference
    return lag, term, along, dx, dy


@inlined
def _map_cell(lag: Vector) -> Vector:
    """Round a lag to the nearest integer, with halves toward 0 so that opposite lags mirror."""
    size = ceil(absolute(lag) * _ON_EDGE - 0.5)
    return select(lag < 0.0, 0.0 - size, size)


@helper
def _measure_pairs(
    lags: Lags, a: Block, first: int, last: int, b: Block, start: int, stop: int, lanes: Array
) -> int:
    """Store the lags and terms of all pairs between two runs of points, alternating, in `lanes`.

    Return the number of vectors stored.
    """
    size = 0
    for i in range(first, last):
        for j in range(start, stop, LANES):
            lag, term, _, _, _ = _pair_lags(lags, a, np.uint64(i), b, j, stop)
            put(lanes, size, lag)
            put(lanes, size + 1, term)
            size += 2
    return size


@helper
def _add_to_bin(lags: Lags, lanes: Array, size: int, slot: int, sums: Array) -> None:
    """Add the measured pairs that fall in a bin. More bins at once would overflow the registers."""
    pairs = distances = terms = splat(0.0)
    for at in range(0, size, 2):
        lag = get(lanes, at)
        inside = ceil(lag) == slot + 1
        pairs += select(inside, 1.0, 0.0)
        distances += select(inside, lag, 0.0)
        terms += select(inside, get(lanes, at + 1), 0.0)
    sums[slot, 0] += total(pairs)
    sums[slot, 1] += total(distances) * (lags.width / _ON_EDGE)
    sums[slot, 2] += total(terms)


@helper
def _add_each_pair(
    lags: Lags, a: Block, i: int, b: Block, start: int, stop: int, lanes: Array, sums: Array
) -> None:
    """Add the pairs of point i with a run of points to `sums` one by one, for any kind of sum."""
    for j in range(start, stop, LANES):
        lag, term, along, dx, dy = _pair_lags(lags, a, np.uint64(i), b, j, stop)
        hits = bits((lag > 0.0) & (lag <= lags.bins))
        slot = ceil(lag) - 1.0
        if lags.kind == MAP:
            column, row = _map_cell(dx / lags.width), _map_cell(dy / lags.width)
            slot = (row + lags.bins) * (2 * lags.bins + 1) + column + lags.bins
        elif lags.kind == TRANSITIONS:
            own, other, size = a.values[i], load(b.values, j), lags.categories
            slot = slot * size**2 + select(along > 0.0, other + own * size, other * size + own)
        put(lanes, 0, slot)
        put(lanes, 1, lag * (lags.width / _ON_EDGE))
        put(lanes, 2, term)
        while hits:
            lane = np.uint64(trailing_zeros(hits))
            hits &= hits - 1
            at = np.uint64(np.int64(lanes[0, lane]))
            sums[at, 0] += 1.0
            sums[at, 1] += lanes[1, lane]
            sums[at, 2] += lanes[2, lane]


@inlined
def _lag_range(lags: Lags, a: Array, i: int, b: Array, j: int) -> tuple[float, float]:
    """The least and greatest lag between two boxes, in bins; infinite if none has the direction."""
    least = most = forward = backward = 0.0
    for axis in range(3):
        low, high = b[j, axis] - a[i, axis + 4], b[j, axis + 4] - a[i, axis]
        least += max(low, -high, 0.0) ** 2
        most += max(-low, high) ** 2
        low, high = low * lags.direction[axis], high * lags.direction[axis]
        forward, backward = forward + max(low, high), backward - min(low, high)
    least = np.sqrt(least) * (1 - 1e-9)
    if not lags.sphere and max(forward, backward) < least * lags.cosine:
        return np.inf, np.inf
    return least / lags.width, np.sqrt(most) / lags.width


@kernel
def _visit_leaves(
    lags: Lags, a: Block, b: Block, same_tree: bool, stack: Array, lanes: Array, sums: Array
) -> None:
    for leaf in range(len(a.tree.links)):
        first, last = np.int64(a.tree.links[leaf, 0]), np.int64(a.tree.links[leaf, 1])
        if a.tree.links[leaf, 2] or not a.start <= first < a.stop:
            continue
        stack[0], top = 0, 1
        while top:
            top -= 1
            node = stack[top]
            start, stop = np.int64(b.tree.links[node, 0]), np.int64(b.tree.links[node, 1])
            if stop <= b.start or start >= b.stop or (same_tree and stop <= first):
                continue
            least, most = _lag_range(lags, a.tree.boxes, leaf, b.tree.boxes, node)
            if least > lags.bins:
                continue
            if b.tree.links[node, 2]:
                stack[top], stack[top + 1] = b.tree.links[node, 2] + 1, b.tree.links[node, 2]
                top += 2
                continue
            low, high = np.int64(least), np.int64(min(most + 1, lags.bins))
            itself = same_tree and start == first
            if lags.kind <= ROOTS and high - low <= 9 and not itself:
                for i in range(first, last, _ROWS):
                    size = _measure_pairs(lags, a, i, min(i + _ROWS, last), b, start, stop, lanes)
                    for slot in range(low, high):
                        _add_to_bin(lags, lanes, size, slot, sums)
            else:
                for i in range(first, last):
                    _add_each_pair(lags, a, i, b, i + 1 if itself else start, stop, lanes, sums)
