"""Points in order from coarse to fine."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.search.tree import build_tree


def coarse_to_fine(points: Array) -> Array:
    """An order in which any first few points are spread evenly, however clustered they are."""
    return order_and_scales(points)[0]


def order_and_scales(points: Array) -> tuple[Array, Array]:
    """The order `coarse_to_fine`, and about how far apart the points are up to each position.

    Each split of a k-d tree brings in one point, and splits go by the size of what they divide.
    Within a half-octave of size, points follow the tree, so that consecutive ones are near.
    """
    tree = build_tree(points, leaf=1)
    split = np.flatnonzero(tree.links[:, 2])
    low, high = tree.boxes[split, :3].T, tree.boxes[split, 4:7].T
    sizes = np.maximum.reduce([b - a for a, b in zip(low, high, strict=True)])
    levels = np.full(len(points), -(2**15), np.int16)
    levels[tree.links[tree.links[split, 2] + 1, 0]] = -2 * np.log2(sizes + 1e-300)
    order = np.argsort(levels, kind="stable")
    return tree.order[order], 2.0 ** (-np.maximum(levels[order], -1000) / 2 - 1)
