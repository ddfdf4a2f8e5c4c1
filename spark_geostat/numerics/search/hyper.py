"""Nearest neighbours in four dimensions, as time on the sphere or in 3D needs, by SciPy's tree."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.search.neighbors import Neighborhoods


class HyperIndex:
    """Points of any dimension, made ready to find the `k` nearest within a `radius`."""

    def __init__(self, points: Array, k: int, radius: float) -> None:
        from scipy.spatial import KDTree

        self._tree, self._k, self._radius = KDTree(points), min(k, len(points)), radius

    def find(self, points: Array, before: Array, skip: Array) -> Neighborhoods:
        """See `SearchIndex.find`. A target that has too few usable ones is asked for more."""
        count, k = self._tree.n, self._k
        members, pending = np.full((len(points), k), count), np.arange(len(points))
        ends = before if len(before) else np.full(len(points), count)
        asked = k * (1 + bool(len(before))) + bool(len(skip))
        while len(pending):
            asked = min(asked, count)
            bound = np.nextafter(self._radius, np.inf)
            ids = self._tree.query(points[pending], asked, distance_upper_bound=bound)[1]
            ids = ids.reshape(len(pending), asked)
            usable = ids < ends[pending, None]
            if len(skip):
                usable &= ids != skip[pending, None]
            rank = np.cumsum(usable, axis=1)
            members[pending] = np.sort(np.where(usable & (rank <= k), ids, count), axis=1)[:, :k]
            lacking = (rank[:, -1] < np.minimum(k, ends[pending])) & (ids[:, -1] < count)
            pending, asked = pending[lacking & (asked < count)], 4 * asked
        is_new = np.append(True, (members[1:] != members[:-1]).any(axis=1))
        sets = members[is_new]
        sizes, set_of = (sets < count).sum(axis=1), np.cumsum(is_new) - 1
        sets, sizes, set_of = (each.astype(np.int32) for each in (sets % count, sizes, set_of))
        return Neighborhoods(sets, sizes, set_of, np.empty(0))
