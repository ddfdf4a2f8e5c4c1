"""The search for neighbours as users state it: by count, radius, sectors and ellipsoid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spark_geostat.base import Array, InputError, limits
from spark_geostat.data import Locations, Space
from spark_geostat.data.space import local_axes
from spark_geostat.numerics.search.hyper import HyperIndex
from spark_geostat.numerics.search.nearest import Query
from spark_geostat.numerics.search.neighbors import (
    Neighborhoods,
    concatenate_neighborhoods,
    find_neighborhoods,
    unite_neighborhoods,
)
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.process import Ellipsoid

_ABOVE_ZERO = 1e-300
_TILT = 1e-7
"""Sectors are turned by about this angle, so that no row of a lattice lies on an edge, where
rounding would decide its side.
"""
_TILTED = np.eye(3) + _TILT * np.array([[0, 1, np.e], [-1, 0, np.pi], [-np.e, -np.pi, 0]])
_NO_IDS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Search:
    """`neighbors` is None for all. `radius` is measured along the ellipsoid's major axis.

    With `cones`, the sectors are the cones around the two directions of each axis. With
    time, `speeds` are the distances that a unit of it counts as; see `TimedIndex`.
    """

    neighbors: int | None = None
    radius: float = math.inf
    sectors: int = 1
    min_neighbors: int = 1
    ellipsoid: Ellipsoid = field(default_factory=Ellipsoid)
    cones: bool = False
    speeds: tuple[float, ...] = ()

    @property
    def is_global(self) -> bool:
        return self.neighbors is None and self.radius == math.inf

    def stretch(self, points: Array) -> Array:
        """Map points to where the ellipsoid is a sphere; a point's image depends on it alone."""
        if self.ellipsoid.isotropic and not self.cones:
            return points
        matrix = self.ellipsoid.axes if self.ellipsoid.isotropic else self.ellipsoid.matrix
        x, y, z = points.T
        return np.column_stack([x * a + y * b + z * c for a, b, c in matrix])


def _wedges(count: int) -> list[list[list[float]]]:
    """Equal angles anticlockwise from the first axis, each including its first edge."""
    angles = 2 * np.pi * (np.arange(count + 1) % count) / count - _TILT
    normals = np.column_stack([-np.sin(angles), np.cos(angles)])
    return [[[*a, 0, 0], [*-b, 0, _ABOVE_ZERO]] for a, b in itertools.pairwise(normals)]


def _octants() -> list[list[list[float]]]:
    return [
        [
            [*(sign * axis), 0 if sign > 0 else _ABOVE_ZERO]
            for sign, axis in zip(signs, _TILTED, strict=True)
        ]
        for signs in itertools.product((1, -1), repeat=3)
    ]


def _cones(dims: int) -> list[list[list[float]]]:
    """Where one coordinate is the largest in size; the earlier axis takes the boundary."""
    unit = _TILTED
    return [
        [
            [*(sign * unit[axis] + side * unit[other]), 0 if axis < other else _ABOVE_ZERO]
            for other in range(dims)
            if other != axis
            for side in (1, -1)
        ]
        for axis in range(dims)
        for sign in (1, -1)
    ]


def sectors_of(search: Search, dims: int) -> Array:
    """(sectors, planes, 4): an offset is in a sector if normal · offset >= bound for each plane."""
    if search.cones:
        return np.array(_cones(dims), float)
    if search.sectors == 1:
        return np.empty((0, 0, 4))
    solid = search.sectors == 8 and dims == 3
    return np.array(_octants() if solid else _wedges(search.sectors), float)


class SearchIndex:
    """Points made ready for a search. Ties go to the earlier point."""

    def __init__(self, points: Array, search: Search, space: Space) -> None:
        self.search = search
        self.tree = build_tree(search.stretch(points))
        self.k = min(search.neighbors or limits.NEIGHBORS + 1, len(points))
        self._sectors = sectors_of(search, space.dims)
        if len(self._sectors):  # the quota per sector must not depend on how many points there are
            self.k = search.neighbors or self.k
        self._on_sphere = space.spherical and len(self._sectors) > 0

    def too_few(self, found: Neighborhoods) -> Array:
        """Which targets have fewer neighbours than the search demands."""
        return (found.sizes < self.search.min_neighbors)[found.set_of]

    def is_full(self, variables: int = 1) -> bool:
        """Whether there are as many points as the search takes, of so many variables."""
        return variables == 1 and self.k >= (self.search.neighbors or math.inf)

    def around(
        self, targets: Locations, before: Array = _NO_IDS, skip: Array = _NO_IDS
    ) -> Neighborhoods:
        """As `find`, for targets that may have times."""
        return self.find(targets.coords, before, skip)

    def find(self, points: Array, before: Array = _NO_IDS, skip: Array = _NO_IDS) -> Neighborhoods:
        """Neighbourhoods among the ids below `before` and other than `skip`, if these are given."""
        frames = local_axes(points) if self._on_sphere else np.empty((0, 3, 3))
        targets, radius = self.search.stretch(points), float(self.search.radius)
        query = Query(targets, self.k, radius, before, skip, self._sectors, frames)
        neighborhoods = find_neighborhoods(self.tree, query)
        if neighborhoods.sizes.max(initial=0) > limits.NEIGHBORS:
            raise InputError(
                f"More than {limits.NEIGHBORS:,} samples lie within --radius of a target. "
                "Give --neighbors a count, or use a smaller radius."
            )
        return neighborhoods


class JointIndex(SearchIndex):
    """Points of several variables, each of which is searched by itself.

    A neighbourhood lists the variables in turn.
    """

    def __init__(self, points: Locations, search: Search, space: Space) -> None:
        self.search, self._variables = search, points.variables
        self._ids = [
            np.flatnonzero(self._variables == each).astype(np.int32)
            for each in np.flatnonzero(np.bincount(self._variables))
        ]
        self._indexes = [SearchIndex(points.coords[ids], search, space) for ids in self._ids]
        self.k = sum(each.k for each in self._indexes)

    def too_few(self, found: Neighborhoods) -> Array:
        """Only those of the first variable count."""
        least = self.search.min_neighbors
        last = found.members[:, min(least, found.members.shape[1]) - 1]
        return ((found.sizes < least) | (self._variables[last] > 0))[found.set_of]

    def is_full(self, variables: int = 1) -> bool:
        return len(self._indexes) == variables and all(each.is_full() for each in self._indexes)

    def find(self, points: Array, before: Array = _NO_IDS, skip: Array = _NO_IDS) -> Neighborhoods:
        found = list[Neighborhoods]()
        for ids, index in zip(self._ids, self._indexes, strict=True):
            own = np.minimum(np.searchsorted(ids, skip), len(ids) - 1)
            each = index.find(
                points, np.searchsorted(ids, before), np.where(ids[own] == skip, own, -1)
            )
            found.append(each)
        key, example = _distinct_combinations(found)
        lists = []
        for ids, each in zip(self._ids, found, strict=True):
            sets, widest = each.set_of[example], max(each.sizes.max(), 1)
            lists.append((ids.take(each.members[:, :widest].take(sets, axis=0)), each.sizes[sets]))
        members, sizes = concatenate_neighborhoods(lists)
        remedy = "Use fewer --neighbors, which counts per variable."
        limits.check(sizes.max(), 2 * limits.NEIGHBORS, "neighbours", remedy)
        reach = np.max([each.reach for each in found], axis=0)
        return Neighborhoods(members, sizes, key, reach)


class TimedIndex(SearchIndex):
    """Points in space and time. A neighbourhood is the union of the nearest at each speed.

    A high speed finds the neighbours of the same time, and a low one those of the same place. The
    first of several speeds has half of the neighbours, and the others share the rest.
    """

    def __init__(self, points: Locations, search: Search, space: Space) -> None:
        assert search.neighbors and search.speeds, "a search in time has a count and a speed"
        self.search, self._start = search, points.times.min(initial=np.inf)
        self._is_plane = space.dims == 2 and not space.spherical
        speeds, counts = search.speeds, [search.neighbors]
        if search.neighbors >= points.size:
            speeds = speeds[-1:]
        elif len(speeds) > 1:
            counts = [search.neighbors // 2 // (len(speeds) - 1)] * (len(speeds) - 1)
            counts.insert(0, search.neighbors - sum(counts))
        self._indexes: list[tuple[float, SearchIndex | HyperIndex]] = []
        for speed, count in (each for each in zip(speeds, counts, strict=True) if each[1]):
            own, plain = self._with_time(points, speed), Search(count, search.radius)
            index = (
                SearchIndex(own, plain, space)
                if self._is_plane
                else HyperIndex(own, count, search.radius)
            )
            self._indexes.append((speed, index))
        self.k = min(search.neighbors, points.size)

    def _with_time(self, points: Locations, speed: float) -> Array:
        places = self.search.stretch(points.coords)[:, : 2 if self._is_plane else 3]
        return np.column_stack([places, (points.times - self._start) * speed])

    def around(
        self, targets: Locations, before: Array = _NO_IDS, skip: Array = _NO_IDS
    ) -> Neighborhoods:
        found = [
            index.find(self._with_time(targets, speed), before, skip)
            for speed, index in self._indexes
        ]
        if len(found) == 1:
            return found[0]
        key, example = _distinct_combinations(found)
        lists = [(each.members[sets := each.set_of[example]], each.sizes[sets]) for each in found]
        return unite_neighborhoods(lists)._replace(set_of=key)


def _distinct_combinations(found: Sequence[Neighborhoods]) -> tuple[Array, Array]:
    """Number the targets' combinations of sets. Return those numbers, and a target of each."""
    key = found[0].set_of.astype(np.int64)
    for each in found[1:]:
        key = np.unique(key * len(each.sizes) + each.set_of, return_inverse=True)[1]
    example = np.zeros(key.max() + 1, np.int64)
    example[key] = np.arange(len(key))
    return key.astype(np.int32), example


def index_of(points: Locations, search: Search, space: Space) -> SearchIndex:
    """The search index of the points of one variable, of several, or of points with times."""
    if points.is_timed:
        return TimedIndex(points, search, space)
    if len(points.variables):
        return JointIndex(points, search, space)
    return SearchIndex(points.coords, search, space)
