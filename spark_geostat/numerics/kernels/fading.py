"""Neighbourhoods whose members fade out towards the edge, so that nothing jumps as they change."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.decorators import inlined, kernel
from spark_geostat.numerics.search import Neighborhoods

_FADED_OUT = 0.995
"""The value of u in `add_fading` from which a neighbour's weight is negligible."""


@inlined
def _squared_distance(points: Array, member: int, targets: Array, t: int) -> float:
    i = np.uint64(member)
    dx, dy = points[i, 0] - targets[t, 0], points[i, 1] - targets[t, 1]
    dz = points[i, 2] - targets[t, 2]
    return dx * dx + dy * dy + dz * dz


@kernel
def add_fading(
    points: Array,
    targets: Array,
    found: Neighborhoods,
    offset: int,
    scales: Array,
    since: Array,
    joined: Neighborhoods,
    noise: Array,
) -> None:
    """Append each target's `found` neighbours to its `joined` ones, with a noise that fades them.

    Ids are shifted by `offset`. A neighbour's `noise` variance is scales[t]·u³ / (1 - u)², where u
    rises with the squared distance to 1 at the search's reach. For the nearest neighbour u is at
    most ½, however far they all are. A neighbour that is already in `joined`, at position since[t]
    or later, is not added again, and keeps the smaller of its two variances.
    """
    for t in range(len(targets)):
        own, size = np.uint64(found.set_of[t]), np.int64(joined.sizes[t])
        earlier, reach, nearest = size, max(found.reach[t] ** 2, 1e-300), np.inf
        for i in range(found.sizes[own]):
            nearest = min(nearest, _squared_distance(points, found.members[own, i], targets, t))
        start = nearest * min(nearest / reach, 1.0)
        inverse = 1 / max(reach - start, 1e-300)
        for i in range(found.sizes[own]):
            member = found.members[own, i]
            u = (_squared_distance(points, member, targets, t) - start) * inverse
            if u >= _FADED_OUT:
                continue
            variance, at = scales[t] * u**3 / (1 - u) ** 2, size
            for j in range(since[t], earlier):
                if joined.members[t, j] == offset + np.int64(member):
                    variance, at = min(variance, noise[t, j]), np.int64(j)
            joined.members[t, at], noise[t, at] = offset + np.int64(member), variance
            size += at == size
        joined.sizes[t] = size
