"""A sequential simulation whose path lets a task work from one tile and its halo.

The path visits the levels from coarse to fine; in a level, the colours in turn; and in a colour,
tile after tile. Tiles of a colour are out of each other's reach, so they can be drawn at once, and
the whole is still one ordinary path. Within a tile the order is random, but repeats every few
nodes. Most neighbourhoods then have one of a few hundred shapes, and each shape is solved once.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, draws, spans
from spark_geostat.data import Locations
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.methods.simulation.sequential import Chunk, Rule
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice, Level
from spark_geostat.methods.simulation.tiled.windows import (
    OBSERVED,
    STATE,
    VARIABLE,
    Finishing,
    Piece,
    Window,
)
from spark_geostat.numerics.search import Neighborhoods, spiral
from spark_geostat.numerics.search.neighbors import concatenate_neighborhoods

_PERIOD = 256
"""The nodes after which the order repeats, or more if a neighbourhood is large."""
_NEVER = np.iinfo(np.int32).max
_WAITING = 4_096
_CROWDED = 30
"""With a sample per so many nodes, hardly a neighbourhood is clear of them."""


class _Sought(NamedTuple):
    """What the search for one variable's neighbours needs."""

    spiral: spiral.Spiral
    number_at: Array
    loose: spiral.OffLatticeSamples
    neighbors: int


class _Plan(NamedTuple):
    """A window's nodes by number: those that are known, the loose samples, and then the `path`.

    `points` has room after theirs for a copy of any node of the path.
    """

    variables: list[_Sought]
    path: Array
    cells: Array
    points: Locations
    first: int


@dataclass(frozen=True, eq=False)
class Realization:
    """One realization of a `rule`, which needs none of its data: samples come with each tile."""

    lattice: Lattice
    rule: Rule
    seed: int
    number: int

    @cached_property
    def levels(self) -> list[Level]:
        return self.lattice.levels(self.seed, self.number)

    @property
    def dtype(self) -> np.dtype:
        return self.rule.data.dtype

    def drawn(
        self, level: Level, tile: Index, arrivals: Sequence[Piece | Array], engine: Engine = SERIAL
    ) -> Array:
        """The state of a tile. The weights of its path may be found on the `engine`'s threads."""
        window = Window.of(level, tile, arrivals, self.dtype)
        loose = _placed(level, window)
        plan = self._plan(level, window, loose)
        state = np.empty((len(plan.cells), 1), self.dtype)
        state[: plan.first - len(loose), 0] = window.values[window.known]
        state[plan.first - len(loose) : plan.first, 0] = loose[:, STATE]
        parts, own = spans(len(plan.path), 4 * self.rule.chunk_size), np.array([self.number])
        for chunk, weights in engine.map(_weigh, (self, plan), parts, "Simulating"):
            self.rule.sweep(state, chunk, weights, own)
        numbers = (each.number_at.reshape(window.known.shape[:3]) for each in plan.variables)
        return np.stack([state[each[_core(level)], 0] for each in numbers], axis=-1)

    def finished(self, tile: Index, arrivals: Sequence[Piece | Array]) -> Array:
        """The values of a tile of the last level, from its state and that around it."""
        level = self.levels[-1]
        window = Window.of(level, tile, arrivals, self.dtype)
        nodes, on_node = _nodes_of(level, window)
        free = np.zeros_like(window.known)
        free[_core(level)] = True
        on_node &= free[tuple(nodes.T)]
        held = tuple(nodes[on_node].T)
        free[held] = False
        values = self.rule.finish_window(
            Finishing(window, self.lattice, self.seed, self.number, free, held)
        )
        values[held] = window.samples[on_node, OBSERVED]
        return values[_core(level)]

    def _plan(self, level: Level, window: Window, loose: Array) -> _Plan:
        (*shape, count), known = window.known.shape, np.flatnonzero(window.known)
        free = np.zeros_like(window.known)
        free[_core(level)] = ~window.known[_core(level)]
        path, turns = np.flatnonzero(free), np.repeat(self._turns(level, window), count)
        path = path[np.argsort(turns[path], kind="stable")]
        first = len(known) + len(loose)
        number_at = np.full(window.known.size, _NEVER, np.int32)
        number_at[known], number_at[path] = np.arange(len(known)), first + np.arange(len(path))
        cells = np.empty((first + len(path), 3))
        cells[len(known) : first] = loose[:, :3]
        for axis, size in enumerate(shape):
            along = level.offset[axis] + level.stride[axis] * (
                window.corner[axis] + np.arange(size)
            )
            every = np.broadcast_to(along.reshape(-1, *[1] * (3 - axis)), free.shape).ravel()
            cells[: len(known), axis], cells[first:, axis] = every[known], every[path]
        points = Locations(np.empty((len(cells) + len(path), 3)))
        points.coords[: len(cells)] = self.lattice.space.embed(self.lattice.coords(cells))
        if count > 1:
            numbers = np.concatenate([known % count, loose[:, VARIABLE], path % count, 0 * path])
            points = Locations.of_variables(points.coords, numbers)
            path //= count
        starts = np.searchsorted(loose[:, VARIABLE], np.arange(count + 1)).tolist()
        variables = [
            _sought(level, window, number_at[number::count], loose[start:end], len(known) + start)
            for number, (start, end) in enumerate(itertools.pairwise(starts))
        ]
        return _Plan(variables, path, cells, points, first)

    def _turns(self, level: Level, window: Window) -> Array:
        """When each node of a window has its turn."""
        period, least = np.ones(3, np.int64), max(_PERIOD, 4 * self.lattice.neighbors)
        while period.prod() < least and (period < level.shape).any():
            period[np.where(period < level.shape, period, least).argmin()] *= 2
        key = self.seed, draws.Stream.PATH, self.number, level.size
        turns = np.argsort(draws.bits(*key, np.arange(period.prod()))).astype(np.uint16)
        along = (
            (start + np.arange(n)) % p
            for start, n, p in zip(window.corner, window.known.shape[:3], period, strict=True)
        )
        return turns.reshape(period)[np.ix_(*along)]


def _core(level: Level) -> tuple[slice, ...]:
    return tuple(slice(width, -width or None) for width in level.halo.tolist())


def _nodes_of(level: Level, window: Window) -> tuple[Array, Array]:
    """Each sample's node and variable in the window, and whether it lies right on that."""
    nodes = level.nearest(window.samples[:, :3])
    on_node = (level.offset + level.stride * nodes == window.samples[:, :3]).all(axis=1)
    variables = window.samples[:, VARIABLE].astype(np.int64)
    return np.column_stack([nodes - window.corner, variables]), on_node


def _placed(level: Level, window: Window) -> Array:
    """Enter the samples that lie on nodes, and return the others."""
    nodes, on_node = _nodes_of(level, window)
    held = tuple(nodes[on_node].T)
    window.values[held], window.known[held] = window.samples[on_node, STATE], True
    return window.samples[~on_node]


def _sought(level: Level, window: Window, number_at: Array, loose: Array, start: int) -> _Sought:
    """From one variable's numbers by node, and its loose samples, numbered from `start`."""
    lattice, shape, nearest = level.lattice, window.known.shape[:3], level.nearest(loose[:, :3])
    homes = np.ravel_multi_index(tuple((nearest - window.corner).T), shape)
    starts = np.cumsum(np.bincount(homes + 1, minlength=len(number_at) + 1), dtype=np.int32)
    away = (loose[:, :3] - level.offset - level.stride * nearest) @ lattice.basis
    walk = _spiral(level, shape, float(np.linalg.norm(away, axis=1).max(initial=0)))
    clear = np.zeros(len(number_at), np.float32)
    if len(loose) < len(number_at) / _CROWDED:
        clear[:] = np.inf
        spiral.fill_clearances(
            walk, homes, away, level.offsets * level.stride @ lattice.basis, clear
        )
    samples = spiral.OffLatticeSamples(starts, np.ascontiguousarray(loose[:, :3]), start, clear)
    neighbors = min(lattice.neighbors, walk.within + len(loose))
    return _Sought(walk, np.ascontiguousarray(number_at), samples, neighbors)


def _spiral(level: Level, shape: tuple[int, ...], slack: float) -> spiral.Spiral:
    lattice, cells = level.lattice, (level.offsets * level.stride).astype(float)
    sector, mark = np.empty(len(cells), np.int64), np.empty(len(cells), np.uint64)
    spiral.describe_offsets(cells, lattice.basis, lattice.sectors, sector, mark)
    distance = np.linalg.norm(cells @ lattice.basis, axis=1)
    return spiral.Spiral(
        level.offsets @ np.array([shape[1] * shape[2], shape[2], 1]),
        distance,
        sector,
        mark,
        lattice.basis,
        lattice.sectors,
        math.ceil(lattice.neighbors / max(len(lattice.sectors), 1)),
        slack,
        float(lattice.search.radius),
        int((distance <= lattice.search.radius).sum()),
    )


def _weigh(shared: tuple[Realization, _Plan], part: slice) -> tuple[Chunk, tuple[Any, ...]]:
    """The rule's weights for a stretch of the path, solved for one node of each shape."""
    (own, plan), count = shared, part.stop - part.start
    lattice, first = own.lattice, plan.first + part.start
    cells, points = plan.cells[first : first + count], plan.points.take(slice(first, first + count))
    scratch = spiral.Scratch(
        np.empty(_WAITING),
        np.empty(_WAITING, np.int64),
        np.empty(max(len(lattice.sectors), 1), np.int64),
    )
    lists, kinds, nodes = [], list[Array | None](), plan.path[part]
    for walk, number_at, loose, neighbors in plan.variables:
        members = np.zeros((count, neighbors), np.int32)
        sizes, signatures = np.empty(count, np.int32), np.empty(count, np.uint64)
        spiral.search(
            walk, number_at, loose, nodes, first, cells, scratch, members, sizes, signatures
        )
        lists.append((members, sizes))
        kinds += [signatures, sizes] * (lattice.variables > 1)
    members, sizes = concatenate_neighborhoods(lists)

    names = lattice.flat(cells)
    if lattice.variables > 1:
        kinds.append(points.variables)
        names = names * lattice.variables + points.variables
    chunk = Chunk(first, names, own.seed, own.number)
    kinds += [
        own.rule.kinds(points.coords, chunk),
        cells[:, 1] if lattice.space.geographic else None,
    ]
    for kind in (each for each in kinds if each is not None):
        signatures = draws.bits(0, draws.Stream.PATH, signatures, kind)
    runs = np.flatnonzero(np.append(True, signatures[1:] != signatures[:-1]))
    _, solved, shape_of = np.unique(signatures[runs], return_index=True, return_inverse=True)
    solved, shape_of = runs[solved], np.repeat(shape_of, np.diff(runs, append=count))

    copies = Chunk(len(plan.cells) + part.start, chunk.cells[solved], own.seed, own.number)
    for room, own_points in zip(plan.points, points.take(solved), strict=True):
        room[copies.first : copies.first + len(solved)] = own_points
    hoods = Neighborhoods(
        members[solved], sizes[solved], np.arange(len(solved), dtype=np.int32), np.empty(0)
    )
    _, _, *weights = own.rule.weigh(plan.points, copies, hoods)
    spread = (np.take(w, shape_of, axis=0) if isinstance(w, np.ndarray) else w for w in weights)
    return chunk, (members, sizes, *spread)
