"""The neighbourhoods of many targets, with equal ones listed once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import inlined, kernel
from spark_geostat.numerics.compiler.simd import load, store
from spark_geostat.numerics.search.nearest import (
    FAR,
    SAFE,
    Candidates,
    Filter,
    Query,
    nearest,
    new_candidates,
    quantize,
)
from spark_geostat.numerics.search.sectors import Shortlist, new_shortlist, search_by_sector
from spark_geostat.numerics.search.selection import kth_smallest, sort_by_id
from spark_geostat.numerics.search.tree import Tree

_SPARE = 16
"""Number of points beyond k that a pool of candidates holds."""
_LIKELY = 1.5
"""A squared reach seldom exceeds this multiple of the previous one, so that is tried first."""


class Neighborhoods(NamedTuple):
    """The neighbours of many targets, with each distinct set stored once.

    members, sizes: set s has the ids members[s, :sizes[s]], in rising order.
    set_of: the number of each target's set.
    reach: per target, the distance beyond which no point could have changed its set.
    """

    members: Array
    sizes: Array
    set_of: Array
    reach: Array

    def per_target(self) -> tuple[Array, Array]:
        """The (m, k) members and (m,) sizes of each target's own neighbourhood."""
        return np.take(self.members, self.set_of, axis=0), self.sizes[self.set_of]


def unite_neighborhoods(lists: Sequence[tuple[Array, Array]]) -> Neighborhoods:
    """The union, target by target, of one or more pairs of (m, k) members and (m,) sizes.

    Every target gets a set of its own, and `reach` is empty.
    """
    members, sizes = lists[0]
    if len(lists) > 1:
        absent = np.iinfo(np.int32).max
        members = np.hstack(
            [np.where(np.arange(m.shape[1]) < n[:, None], m, absent) for m, n in lists]
        )
        members = np.sort(members).astype(np.int32)
        members[:, 1:][members[:, 1:] == members[:, :-1]] = absent
        members.sort()
        sizes = (members < absent).sum(axis=1).astype(np.int32)
        members[members == absent] = 0
    return Neighborhoods(members, sizes, np.arange(len(sizes), dtype=np.int32), np.empty(0))


def concatenate_neighborhoods(lists: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Concatenate, target by target, disjoint neighbourhoods of (m, k) members and (m,) sizes."""
    if len(lists) == 1:
        return lists[0]
    members, sizes = np.hstack([each for each, _ in lists]), sum(each for _, each in lists)
    if len(short := np.flatnonzero(sizes < members.shape[1])):
        unused = np.hstack([np.arange(m.shape[1]) >= n[short, None] for m, n in lists])
        order = np.argsort(unused, axis=1, kind="stable")
        members[short] = np.take_along_axis(np.where(unused, 0, members[short]), order, axis=1)
    return members, np.asarray(sizes)


class _Workspace(NamedTuple):
    """Scratch arrays of the search.

    pool: rows x, y and z of the candidates that consecutive targets share, sorted by id.
    distances: squared distances to candidates.
    slots: the ids of the pool's points; in a search by sectors, the tree slots that were found.
    ordered: tree slots, sorted by id.
    chosen: the ids of the current target's neighbours.
    table: a hash table of set numbers, with -1 where empty.
    """

    pool: Array
    distances: Array
    slots: Array
    ordered: Array
    chosen: Array
    table: Array


def find_neighborhoods(tree: Tree, query: Query) -> Neighborhoods:
    count, k = len(query.targets), query.k
    room = k + _SPARE + len(query.sectors) + 2 * LANES
    slots, ordered, chosen = np.zeros((3, room), np.int32)
    table = np.full(2 << count.bit_length(), -1, np.int32)
    work = _Workspace(np.zeros((4, room)), np.zeros(room), slots, ordered, chosen, table)
    members, sizes = np.empty((count, k), np.int32), np.empty(count, np.int32)
    result = Neighborhoods(members, sizes, np.empty(count, np.int32), np.empty(count))
    around = new_shortlist(k, len(query.sectors)) if len(query.sectors) else None
    finds = new_candidates(max(k + _SPARE, len(around.slots) if around else 0))
    pool = None if around else work
    sets = _search_targets(tree, query, finds, around, pool, work, result)
    return result._replace(members=members[:sets], sizes=sizes[:sets])


@inlined
def _nearest_in_pool(
    work: _Workspace, pooled: int, x: float, y: float, z: float, k: int, bound: float, guess: float
) -> tuple[np.int64, float]:
    """Like `nearest`, but among the pool's points. Their ids go to `work.chosen`."""
    pool, distances, chosen = work.pool, work.distances, work.chosen
    row = pool.shape[1]
    for i in range(0, pooled, LANES):
        dx, dy, dz = load(pool, i) - x, load(pool, row + i) - y, load(pool, 2 * row + i) - z
        store(distances, i, quantize(dx * dx + dy * dy + dz * dz))
    if pooled >= k:
        bound = min(bound, kth_smallest(distances, pooled, k, guess))
    size = np.uint64(0)
    for i in range(pooled):
        chosen[size] = work.slots[i]
        size += np.uint64(distances[i] <= bound)
    if size > k:  # a tie at the edge, which the lowest ids win
        ties, size = k, np.uint64(0)
        for i in range(pooled):
            ties -= distances[i] < bound
        for i in range(pooled):
            chosen[size] = work.slots[i]
            ties -= distances[i] == bound
            size += np.uint64(distances[i] < bound or (distances[i] == bound and ties >= 0))
    return np.int64(size), bound


@inlined
def _intern_set(
    chosen: Array, size: int, table: Array, result: Neighborhoods, sets: int
) -> int | np.int64:
    """Return the number of this set of ids. A new set is stored, and gets the number `sets`."""
    digest = 0
    for i in range(size):
        digest += chosen[i] * (chosen[i] ^ 0x5BD1E995)
    entry = (digest * 0x2545F4914F6CDD1D >> 24) & (len(table) - 1)
    while table[entry] >= 0:
        known = np.uint64(table[entry])
        differences = result.sizes[known] ^ size
        for i in range(size):
            differences |= result.members[known, i] ^ chosen[i]
        if not differences:
            return np.int64(known)
        entry = (entry + 1) & (len(table) - 1)
    table[entry], result.sizes[sets] = sets, size
    for i in range(result.members.shape[1]):
        result.members[sets, i] = chosen[i] if i < size else 0
    return sets


@kernel
def _search_targets(
    tree: Tree,
    query: Query,
    finds: Candidates,
    around: Shortlist | None,
    pool: _Workspace | None,
    work: _Workspace,
    result: Neighborhoods,
) -> int:
    """Fill `result` with every target's neighbours, and return the number of distinct sets.

    Where targets are denser than the points, one walk of the tree fills a pool with everything
    within `covered` of an anchor, and the following targets choose from the pool for as long as
    their neighbourhoods provably lie inside it. Exactly one of `pool` and `around` (for a search by
    sectors) is given; the code for the other is then not compiled.
    """
    targets, k, points = query.targets, query.k, tree.points
    limit = quantize(min(query.radius**2, FAR))
    unfiltered = not (len(query.before) or len(query.skip))
    ax, ay, az, covered, pooled = 0.0, 0.0, 0.0, -1.0, 0
    sets, size, bound, resume = 0, 0, limit, 0
    for t in range(len(targets)):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        before = np.float64(query.before[t]) if len(query.before) else np.inf
        only = Filter(before, np.float64(query.skip[t]) if len(query.skip) else -1.0, 0, True)
        last, step = np.sqrt(bound), np.inf
        if unfiltered and t:
            dx, dy, dz = x - targets[t - 1, 0], y - targets[t - 1, 1], z - targets[t - 1, 2]
            step = np.sqrt(dx * dx + dy * dy + dz * dz)
        settled = False
        if pool is not None:
            for attempt in range(2 if t >= resume and step * k < 4 * last else 0):
                if attempt:
                    wide = min(4 * (last + step) ** 2, FAR)
                    pooled, wide = nearest(tree, x, y, z, k + _SPARE, wide, only, finds)
                    sort_by_id(finds.slots, pooled, points, work.distances, work.ordered)
                    for i in range(pooled):
                        for axis in range(3):
                            work.pool[axis, i] = points[axis, work.ordered[i]]
                        work.slots[i] = points[3, work.ordered[i]]
                    ax, ay, az, covered = x, y, z, np.sqrt(wide)
                size, bound = _nearest_in_pool(work, pooled, x, y, z, k, limit, bound)
                moved = np.sqrt((x - ax) ** 2 + (y - ay) ** 2 + (z - az) ** 2)
                settled = (np.sqrt(bound) + moved) * SAFE < covered or pooled == tree.links[0, 1]
                if attempt and np.sqrt(bound) + 2 * step > covered:
                    resume = t + 64  # far from a dense cluster a pool serves one target only
                if settled:
                    break
        if not settled:
            if around is not None:
                size, bound = search_by_sector(
                    tree, query, t, step, only, finds, around, work.distances, work.slots
                )
                sort_by_id(work.slots, size, points, work.distances, work.ordered)
            if pool is not None:
                near = min(limit, ((last + step) * SAFE) ** 2)
                likely = min(near, _LIKELY * bound)
                size, bound = nearest(tree, x, y, z, k, likely, only, finds)
                if size < k and likely < near:
                    size, bound = nearest(tree, x, y, z, k, near, only, finds)
                bound = bound if size == k else limit
                sort_by_id(finds.slots, size, points, work.distances, work.ordered)
            for i in range(size):
                work.chosen[i] = points[3, np.uint64(work.ordered[i])]
        number = _intern_set(work.chosen, size, work.table, result, sets)
        sets += number == sets
        result.set_of[t], result.reach[t] = number, np.sqrt(bound)
    return sets
