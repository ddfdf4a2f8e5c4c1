"""The nearest points in each sector around a target.

Walking the tree once per sector is slow. So where targets are close together, one walk lists the
points around an anchor, and a sector that provably fills from that list needs no walk.
"""

from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined
from spark_geostat.numerics.compiler.simd import bits, load, store, trailing_zeros
from spark_geostat.numerics.search.nearest import (
    FAR,
    SAFE,
    Candidates,
    Filter,
    Query,
    nearest,
    quantize,
    sector_bits,
)
from spark_geostat.numerics.search.selection import keep_nearest
from spark_geostat.numerics.search.tree import Tree

_STRAY = 0.3
"""An anchor's list is used for targets within this fraction of its radius from the anchor."""
_CLOSE = 0.4
"""A list is made if successive targets are within this fraction of the shortest sector reach."""


class Shortlist(NamedTuple):
    """All points within some radius of an anchor location, for nearby targets to choose from.

    anchor: its x, y and z, and the radius.
    points: rows x, y, z and distance from the anchor, sorted by that and padded with infinity.
    slots: the points' positions in the tree.
    reaches: how far each sector reached at the previous target.
    """

    anchor: Array
    points: Array
    slots: Array
    reaches: Array


def new_shortlist(k: int, sectors: int) -> Shortlist:
    """Allocate a list long enough to fill nearly every sector, if points are evenly spread."""
    size = 3 * k + 2 * sectors if sectors else 0
    points = np.zeros((4, size + 2 * LANES))
    return Shortlist(np.zeros(4), points, np.zeros(size, np.int32), np.zeros(sectors))


@helper
def _fill_list(
    tree: Tree, x: float, y: float, z: float, finds: Candidates, around: Shortlist
) -> None:
    anchor, points, slots, _ = around
    size, bound = nearest(tree, x, y, z, len(slots), FAR, Filter(np.inf, -1.0, 0, True), finds)
    anchor[0], anchor[1], anchor[2] = x, y, z
    anchor[3] = np.sqrt(bound) if size < tree.links[0, 1] else np.inf
    for i in range(size):
        distance, at = np.sqrt(finds.distances[i]), i
        while at and points[3, at - 1] > distance:
            points[3, at], slots[at] = points[3, at - 1], slots[at - 1]
            at -= 1
        points[3, at], slots[at] = distance, finds.slots[i]
    for i in range(points.shape[1]):
        for axis in range(3):
            points[axis, i] = tree.points[axis, slots[i]] if i < size else np.nan
        points[3, i] = points[3, i] if i < size else np.inf


@inlined
def _anchor_distance(around: Shortlist, x: float, y: float, z: float) -> float:
    anchor = around.anchor
    return np.sqrt((x - anchor[0]) ** 2 + (y - anchor[1]) ** 2 + (z - anchor[2]) ** 2)


@inlined
def _scan_list(
    tree: Tree,
    around: Shortlist,
    x: float,
    y: float,
    z: float,
    k: int,
    bound: float,
    only: Filter,
    finds: Candidates,
) -> tuple[int, float, bool]:
    """Like `nearest`, among the listed points. Also return whether no other could be nearer."""
    points, row = around.points, around.points.shape[1]
    moved = _anchor_distance(around, x, y, z)
    found, full, at, needed = 0, False, 0, (np.sqrt(bound) + moved) * SAFE
    while points[3, at] <= needed:
        dx = load(points, at) - x
        dy = load(points, row + at) - y
        dz = load(points, 2 * row + at) - z
        squared = quantize(dx * dx + dy * dy + dz * dz)
        store(finds.leaf, 0, squared)
        hits = bits(squared <= bound) & sector_bits(dx, dy, dz, only, finds.planes)
        while hits:
            hit = np.uint64(trailing_zeros(hits))
            hits &= hits - 1
            finds.distances[np.uint64(found)] = finds.leaf[hit]
            finds.slots[np.uint64(found)] = around.slots[np.uint64(at) + hit]
            found += 1
        if found >= k + full:
            guess = finds.distances[k - 1]
            bound = keep_nearest(finds.distances, finds.slots, found, k, guess, tree.points)
            found, full, needed = k, True, (np.sqrt(bound) + moved) * SAFE
        at += LANES
    return found, bound, needed < around.anchor[3]


@inlined
def _set_planes(planes: Array, sectors: Array, sector: int, frames: Array, t: int) -> None:
    """Copy a sector's bounding planes to `planes`, rotated to target t's frame if it has one."""
    for side in range(sectors.shape[1]):
        for column in range(4):
            planes[side, column] = sectors[sector, side, column]
        if len(frames):
            for column in range(3):
                planes[side, column] = 0.0
                for axis in range(3):
                    planes[side, column] += sectors[sector, side, axis] * frames[t, axis, column]


@helper
def search_by_sector(
    tree: Tree,
    query: Query,
    t: int,
    step: float,
    only: Filter,
    finds: Candidates,
    around: Shortlist,
    distances: Array,
    slots: Array,
) -> tuple[int, float]:
    """Find target t's neighbours with a quota per sector, and leave them in `slots`.

    Return their number and squared reach, like `nearest`. `step` is the distance from the previous
    target, or infinity if targets have filters of their own.
    """
    x, y, z = query.targets[t, 0], query.targets[t, 1], query.targets[t, 2]
    sectors, limit = query.sectors, quantize(min(query.radius**2, FAR))
    quota = -(-query.k // len(sectors))
    listed = _anchor_distance(around, x, y, z) < _STRAY * around.anchor[3]
    shortest = np.inf
    for last in around.reaches:
        shortest = min(shortest, last)
    if not listed and step < _CLOSE * shortest:
        _fill_list(tree, x, y, z, finds, around)
        listed = True
    size, reach = 0, 0.0
    for sector in range(len(sectors)):
        _set_planes(finds.planes, sectors, sector, query.frames, t)
        within = Filter(only.before, only.skip, sectors.shape[1], sector == 0)
        found, bound, settled = 0, limit, False
        if listed and around.reaches[sector] < around.anchor[3]:
            found, bound, settled = _scan_list(tree, around, x, y, z, quota, limit, within, finds)
        if not settled:
            found, bound = nearest(tree, x, y, z, quota, bound, within, finds)
        reach, around.reaches[sector] = max(reach, bound), np.sqrt(bound)
        for i in range(found):
            distances[size], slots[size] = finds.distances[i], finds.slots[i]
            size += 1
    if size > query.k:
        keep_nearest(distances, slots, size, query.k, reach, tree.points)
    return min(size, query.k), reach
