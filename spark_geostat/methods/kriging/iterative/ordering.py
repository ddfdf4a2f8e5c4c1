"""Samples in order from coarse to fine, in the metrics of a model's structures."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.search.order import coarse_to_fine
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
