"""Inverse distance weighting."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.decorators import inlined, kernel
from spark_geostat.numerics.search import Neighborhoods


@inlined
def _squared_distance(a: Array, i: int, b: Array, j: int) -> float:
    return (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2


@kernel
def inverse_distance(
    points: Array,
    values: Array,
    neighborhoods: Neighborhoods,
    targets: Array,
    skip: Array,
    power: float,
    out: Array,
) -> None:
    """Write to `out` each target's inverse distance weighted mean, leaving out sample skip[t].

    Weights are taken relative to the nearest neighbour's, so that no power or unit overflows.
    """
    for t in range(len(targets)):
        members = neighborhoods.members[neighborhoods.set_of[t]]
        size = neighborhoods.sizes[neighborhoods.set_of[t]]
        least = np.inf
        for i in range(size):
            if members[i] != skip[t]:
                least = min(least, _squared_distance(points, members[i], targets, t))
        weighted = weights = 0.0
        for i in range(size):
            if members[i] == skip[t]:
                continue
            squared = _squared_distance(points, members[i], targets, t)
            weight = least / squared if squared > least else 1.0
            if power != 2:
                weight = weight ** (power / 2)
            weighted += weight * values[members[i]]
            weights += weight
        out[t] = weighted / weights
