"""A k-d tree, split at the middle of each box's longest side."""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel
from spark_geostat.numerics.compiler.simd import (
    highest,
    lane_numbers,
    load,
    lowest,
    maximum,
    minimum,
    select,
    splat,
)

LEAF = 32
LARGEST_LEAF = 64
"""Limit on the points per leaf, since the search keeps a leaf's hits in one 64-bit word."""
DEPTH = 256
"""Upper bound on a tree's depth. Nodes deeper than DEPTH / 2 are split into equal counts."""


class Tree(NamedTuple):
    """A k-d tree, with its points reordered so that each node is a run of positions, or slots.

    points: (4, n + 8) rows x, y, z and id, the point's row in the input. Padded for vector loads.
    boxes: (nodes, 8) lowest x, y, z and id, then the highest.
    links: (nodes, 4) first slot, end slot, left child (0 for a leaf; the right one is next), depth.
    """

    points: Array
    boxes: Array
    links: Array

    @property
    def size(self) -> int:
        return self.points.shape[1] - LANES

    @property
    def order(self) -> Array:
        """The ids by slot: an order in which near points are close together."""
        return self.points[3, : self.size].astype(np.int64)


def build_tree(points: Array, leaf: int = LEAF) -> Tree:
    """Build the tree of (n, 3) finite points, with at most `leaf` points per leaf."""
    size = len(points)
    capacity = 4 * size // leaf + 64
    while True:
        slots = np.zeros((4, size + LANES))
        slots[:3, :size], slots[3, :size] = points.T, np.arange(size)
        tree = Tree(slots, np.empty((capacity, 8)), np.empty((capacity, 4), np.int32))
        if nodes := _build(tree, size, leaf):
            return Tree(slots, tree.boxes[:nodes], tree.links[:nodes])
        capacity *= 4


@helper
def _set_bounding_box(points: Array, start: int, stop: int, boxes: Array, node: int) -> None:
    for row in range(4):
        low, high = splat(np.inf), splat(-np.inf)
        for slot in range(start, stop, LANES):
            value, real = load(points, row * points.shape[1] + slot), lane_numbers() < stop - slot
            low = minimum(low, select(real, value, np.inf))
            high = maximum(high, select(real, value, -np.inf))
        boxes[node, row], boxes[node, row + 4] = lowest(low), highest(high)


@helper
def _partition(points: Array, start: int, stop: int, axis: int, cut: float) -> np.int64:
    """Move the points below the cut to the front, without a branch to mispredict."""
    front = np.uint64(start)
    for each in range(start, stop):
        slot = np.uint64(each)
        below = points[axis, slot] < cut
        for row in range(4):
            points[row, front], points[row, slot] = points[row, slot], points[row, front]
        front += np.uint64(below)
    return np.int64(front)


@kernel
def _build(tree: Tree, size: int, leaf: int) -> int:
    """Fill in the tree's nodes. Return their number, or 0 if there is no room for them."""
    points, boxes, links = tree
    links[0, 0], links[0, 1], links[0, 3] = 0, size, 0
    node, nodes = 0, 1
    while node < nodes:
        start, stop, depth = np.int64(links[node, 0]), np.int64(links[node, 1]), links[node, 3]
        _set_bounding_box(points, start, stop, boxes, node)
        links[node, 2] = 0
        if stop - start > leaf:
            if nodes + 2 > len(links):
                return 0
            axis = 0
            for other in range(1, 3):
                if (
                    boxes[node, other + 4] - boxes[node, other]
                    > boxes[node, axis + 4] - boxes[node, axis]
                ):
                    axis = other
            middle = _partition(
                points, start, stop, axis, (boxes[node, axis] + boxes[node, axis + 4]) / 2
            )
            if not start < middle < stop or depth > DEPTH // 2:
                middle = (start + stop) // 2
            links[node, 2] = nodes
            links[nodes, 0], links[nodes, 1], links[nodes, 3] = start, middle, depth + 1
            links[nodes + 1, 0], links[nodes + 1, 1], links[nodes + 1, 3] = middle, stop, depth + 1
            nodes += 2
        node += 1
    return nodes


@inlined
def box_distance(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """The squared distance to a box. Rounding never makes it exceed that to a point inside."""
    dx = max(boxes[node, 0] - x, x - boxes[node, 4], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 5], 0.0)
    dz = max(boxes[node, 2] - z, z - boxes[node, 6], 0.0)
    return dx * dx + dy * dy + dz * dz
