"""The exact k nearest points of a tree to one location."""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined
from spark_geostat.numerics.compiler.simd import (
    Vector,
    absolute,
    bits,
    lane_numbers,
    load,
    prefetch,
    store,
    trailing_zeros,
)
from spark_geostat.numerics.search.selection import keep_nearest
from spark_geostat.numerics.search.tree import DEPTH, LARGEST_LEAF, Tree, box_distance

_CACHED_NODES = 8_000
"""Trees with more nodes than this do not fit in the cache, so their nodes are prefetched."""
FAR = 1e300
"""A squared distance beyond all data, yet below the infinity that marks excluded boxes."""
SAFE = 1 + 1e-9
"""A factor that allows for rounding in the triangle inequality."""


class Query(NamedTuple):
    """A neighbour search for many targets.

    targets: (m, 3), best in an order where consecutive ones are close.
    k, radius: the most neighbours, and their greatest distance.
    before, skip: per target, as in `Filter`; or empty.
    sectors: (s, planes, 4) as in `Candidates.planes`, each giving at most ceil(k / s) neighbours;
        or empty.
    frames: (m, 3, 3), the local axes in which each target's sectors are defined; or empty.
    """

    targets: Array
    k: int
    radius: float
    before: Array
    skip: Array
    sectors: Array
    frames: Array


class Filter(NamedTuple):
    """The conditions that a point must meet to be a neighbour.

    before: its id must be below this.
    skip: its id must differ from this.
    sides: the number of sector planes that it must be on the inner side of.
    centre: whether to accept a point that lies on all of those planes, as the target does.
    """

    before: float
    skip: float
    sides: int
    centre: bool


class Candidates(NamedTuple):
    """The candidate neighbours of one target, and the search's work space.

    distances, slots: each candidate's squared distance, and its position in the tree.
    planes: the sector's bounds, as rows (nx, ny, nz, least value of n·d) for an offset d.
    leaf: the squared distances to the points of the current leaf.
    stack, stack_distances: the nodes still to visit, and their squared distances.
    """

    distances: Array
    slots: Array
    planes: Array
    leaf: Array
    stack: Array
    stack_distances: Array


def new_candidates(k: int) -> Candidates:
    room = 2 * k + 2 * LARGEST_LEAF + 2 * LANES
    return Candidates(
        np.zeros(room),
        np.zeros(room, np.int32),
        np.zeros((4, 4)),
        np.zeros(LARGEST_LEAF),
        np.zeros(DEPTH, np.int32),
        np.zeros(DEPTH),
    )


@inlined
def quantize(squared: Vector) -> Vector:
    """Round to 32 significant bits by Veltkamp's splitting.

    Distances that should be equal on a lattice then tie, whatever its spacing.
    """
    scaled = squared * (2.0**21 + 1)
    return scaled - (scaled - squared)


@inlined
def _node_distance(
    boxes: Array, node: int, x: float, y: float, z: float, only: Filter, planes: Array
) -> float:
    """The squared distance to a node, or infinity if the filter excludes all of it."""
    if boxes[node, 3] >= only.before:
        return np.inf
    for side in range(only.sides):
        nx, ny, nz = planes[side, 0], planes[side, 1], planes[side, 2]
        dx = boxes[node, 4 if nx > 0 else 0] - x
        dy = boxes[node, 5 if ny > 0 else 1] - y
        dz = boxes[node, 6 if nz > 0 else 2] - z
        if dx * nx + dy * ny + dz * nz < (0.0 if only.centre else planes[side, 3]):
            return np.inf
    return quantize(box_distance(boxes, node, x, y, z))


@inlined
def sector_bits(dx: Vector, dy: Vector, dz: Vector, only: Filter, planes: Array) -> int:
    """A bit mask of which of eight offsets from the target lie in the filter's sector."""
    within, off_axis = -1, 0
    for side in range(only.sides):
        along = dx * planes[side, 0] + dy * planes[side, 1] + dz * planes[side, 2]
        within &= bits(along >= planes[side, 3])
        off_axis |= bits(absolute(along) > 0.0)
    return within | ~off_axis if only.centre else within & off_axis


@inlined
def _prefetch_node(tree: Tree, node: int, flat: bool) -> None:
    """Prefetch what visiting a node will read, since scattered queries mostly wait for memory."""
    left, row = np.int64(tree.links[node, 2]), tree.points.shape[1]
    if left:
        prefetch(tree.links, 4 * left + 4)
        for offset in (0, 8, 15):
            prefetch(tree.boxes, 8 * left + offset)
        return
    for offset in (0, 8, 16, 24):
        slot = tree.links[node, 0] + offset
        for axis in (0, 1, 1 if flat else 2, 3):
            prefetch(tree.points, axis * row + slot)


@helper
def nearest(
    tree: Tree, x: float, y: float, z: float, k: int, bound: float, only: Filter, finds: Candidates
) -> tuple[int, float]:
    """Find up to k points within the squared distance `bound`; leave them first in `finds.slots`.

    Return their number, and the squared distance within which no other point lies.
    """
    points, boxes, links = tree
    distances, slots, planes, leaf, stack, stack_distances = finds
    row, flat = points.shape[1], boxes[0, 2] == boxes[0, 6]
    found, top = 0, 1
    prune_at = k if bound >= FAR else k + k // 2 + 16
    stack[0], stack_distances[0] = 0, 0.0
    while top:
        top -= 1
        if stack_distances[top] > bound:
            continue
        node = np.uint64(stack[top])
        left = np.int64(links[node, 2])
        if left:
            first = _node_distance(boxes, np.uint64(left), x, y, z, only, planes)
            second = _node_distance(boxes, np.uint64(left + 1), x, y, z, only, planes)
            if len(links) > _CACHED_NODES:
                _prefetch_node(tree, np.uint64(left), flat)
                _prefetch_node(tree, np.uint64(left + 1), flat)
            swap = np.int64(second < first)
            stack[top], stack_distances[top] = left + 1 - swap, max(first, second)
            top += max(first, second) <= bound
            stack[top], stack_distances[top] = left + swap, min(first, second)
            top += 1
            continue
        start, stop = np.int64(links[node, 0]), np.int64(links[node, 1])
        hits = 0
        for slot in range(start, stop, LANES):
            dx, dy = load(points, slot) - x, load(points, row + slot) - y
            dz = load(points, 2 * row + (0 if flat else slot)) - z
            ids = load(points, 3 * row + slot)
            squared = quantize(dx * dx + dy * dy + dz * dz)
            store(leaf, slot - start, squared)
            good = bits((squared <= bound) & (lane_numbers() < stop - slot) & (ids < only.before))
            good &= bits((ids < only.skip) | (ids > only.skip))
            if only.sides:
                good &= sector_bits(dx, dy, dz, only, planes)
            hits |= good << (slot - start)
        while hits:
            hit = trailing_zeros(hits)
            hits &= hits - 1
            distances[np.uint64(found)], slots[np.uint64(found)] = leaf[np.uint64(hit)], start + hit
            found += 1
        if found >= prune_at:
            bound = keep_nearest(distances, slots, found, k, bound * k / found, points)
            found, prune_at = k, k + k // 2 + 8
    if found >= k:
        return k, keep_nearest(distances, slots, found, k, bound * k / found, points)
    return found, bound
