"""Samples in order from coarse to fine, in the metrics of a model's structures."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.numerics.summation.cloud import Cloud


def sort_by_roughness(clouds: Sequence[Cloud]) -> list[Cloud]:
    """Sort clouds by how much their structures vary between neighbours, the roughest first.

    A zonal structure comes last.
    """
    return sorted(clouds, key=lambda each: -float(each.radial.roughness(np.median(each.spacing))))


def metrics_of(clouds: Sequence[Cloud]) -> list[Cloud]:
    """The first cloud of each ellipsoid."""
    first = {each.radial.ellipsoid: each for each in reversed(clouds)}
    return [each for each in clouds if first[each.radial.ellipsoid] is each]


def jointly_coarse_to_fine(points: Array, variables: Array) -> Array:
    """An order in which the variables take turns, each from coarse to fine, while they last."""
    if not variables.any():
        return coarse_to_fine(points)
    ranks = np.empty(len(points), np.int64)
    for variable in np.unique(variables):
        rows = np.flatnonzero(variables == variable)
        ranks[rows[coarse_to_fine(points[rows])]] = np.arange(len(rows))
    return np.argsort(ranks, kind="stable")


def coarse_to_fine(points: Array) -> Array:
    """An order in which any first few points are spread evenly, however the points are clustered.

    Each split of a k-d tree brings in one point, and splits go by the size of what they divide.
    Within a half-octave of size, points follow the tree, so that consecutive ones are near.
    """
    tree = build_tree(points, leaf=1)
    split = np.flatnonzero(tree.links[:, 2])
    low, high = tree.boxes[split, :3].T, tree.boxes[split, 4:7].T
    sizes = np.maximum.reduce([b - a for a, b in zip(low, high, strict=True)])
    levels = np.full(len(points), -(2**15), np.int16)
    levels[tree.links[tree.links[split, 2] + 1, 0]] = -2 * np.log2(sizes + 1e-300)
    return tree.order[np.argsort(levels, kind="stable")]
