"""A sequential simulation whose path lets a task work from one tile and its halo.

The path visits the levels from coarse to fine; in a level, the colours in turn; and in a colour,
tile after tile. Tiles of a colour are out of each other's reach, so they can be drawn at once, and
the whole is still one ordinary path. Within a tile the order is random, but repeats every few
nodes. Most neighbourhoods then have one of a few hundred shapes, and each shape is solved once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array, spans
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL
from spark_geostat.kernels import spiral
from spark_geostat.kernels.neighbors import Neighborhoods
from spark_geostat.simulation.levels import Index, Lattice, Level
from spark_geostat.simulation.sequential import Chunk, Rule
from spark_geostat.simulation.windows import OBSERVED, STATE, Piece, Window

_PERIOD = 256
"""The nodes after which the order repeats, or more if a neighbourhood is large."""
_NEVER = np.iinfo(np.int32).max
_WAITING = 4_096
_CROWDED = 30
"""With a sample per so many nodes, hardly a neighbourhood is clear of them."""


class _Plan(NamedTuple):
    """A window's nodes by number: those that are known, the loose samples, and then the `path`.

    `points` has room after theirs for a copy of any node of the path.
    """

    spiral: spiral.Spiral
    number_at: Array
    loose: spiral.Loose
    path: Array
    cells: Array
    points: Array
    first: int
    neighbors: int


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
        plan = self._plan(level, tile, window, loose)
        state = np.empty((len(plan.cells), 1), self.dtype)
        state[: plan.loose.start, 0] = window.values[window.known]
        state[plan.loose.start : plan.first, 0] = loose[:, STATE]
        parts, own = spans(len(plan.path), 4 * self.rule.chunk_size), np.array([self.number])
        for chunk, weights in engine.map(_weigh, (self, plan), parts, "Simulating"):
            self.rule.sweep(state, chunk, weights, own)
        return state[plan.number_at.reshape(window.known.shape)[_core(level)], 0]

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
        values = self.rule.finish_window(self, window, free, held)
        values[held] = window.samples[on_node, OBSERVED]
        return values[_core(level)]

    def _plan(self, level: Level, tile: Index, window: Window, loose: Array) -> _Plan:
        shape, known = window.known.shape, np.flatnonzero(window.known)
        free = np.zeros(shape, bool)
        free[_core(level)] = ~window.known[_core(level)]
        path = np.flatnonzero(free)
        path = path[np.argsort(self._turns(level, window).ravel()[path], kind="stable")]
        first = len(known) + len(loose)
        number_at = np.full(window.known.size, _NEVER, np.int32)
        number_at[known], number_at[path] = np.arange(len(known)), first + np.arange(len(path))
        cells = np.empty((first + len(path), 3))
        cells[len(known) : first] = loose[:, :3]
        for axis, count in enumerate(shape):
            along = level.offset[axis] + level.stride[axis] * (
                window.corner[axis] + np.arange(count)
            )
            every = np.broadcast_to(along.reshape(-1, *[1] * (2 - axis)), shape).ravel()
            cells[: len(known), axis], cells[first:, axis] = every[known], every[path]
        nearest = level.nearest(loose[:, :3])
        homes = np.ravel_multi_index(tuple((nearest - window.corner).T), shape)
        starts = np.cumsum(np.bincount(homes + 1, minlength=window.known.size + 1), dtype=np.int32)
        away = (loose[:, :3] - level.offset - level.stride * nearest) @ self.lattice.basis
        walk = _spiral(level, shape, float(np.linalg.norm(away, axis=1).max(initial=0)))
        clear = np.zeros(window.known.size, np.float32)
        if len(loose) < window.known.size / _CROWDED:
            clear[:] = np.inf
            steps = level.offsets * level.stride @ self.lattice.basis
            spiral.clearances(walk, homes, away, steps, clear)
        samples = spiral.Loose(starts, np.ascontiguousarray(loose[:, :3]), len(known), clear)
        points = np.empty((len(cells) + len(path), 3))
        points[: len(cells)] = self.lattice.space.embed(self.lattice.coords(cells))
        neighbors = min(self.lattice.neighbors, walk.within + len(loose))
        return _Plan(walk, number_at, samples, path, cells, points, first, neighbors)

    def _turns(self, level: Level, window: Window) -> Array:
        """When each node of a window has its turn."""
        period, least = np.ones(3, np.int64), max(_PERIOD, 4 * self.lattice.neighbors)
        while period.prod() < least and (period < level.shape).any():
            period[np.where(period < level.shape, period, least).argmin()] *= 2
        key = self.seed, draws.Stream.PATH, self.number, level.size
        turns = np.argsort(draws.bits(*key, np.arange(period.prod()))).astype(np.uint16)
        along = (
            (start + np.arange(n)) % p
            for start, n, p in zip(window.corner, window.known.shape, period, strict=True)
        )
        return turns.reshape(period)[np.ix_(*along)]


def _core(level: Level) -> tuple[slice, ...]:
    return tuple(slice(width, -width or None) for width in level.halo.tolist())


def _nodes_of(level: Level, window: Window) -> tuple[Array, Array]:
    """Each sample's node in the window, and whether it lies right on that."""
    nodes = level.nearest(window.samples[:, :3])
    on_node = (level.offset + level.stride * nodes == window.samples[:, :3]).all(axis=1)
    return nodes - window.corner, on_node


def _placed(level: Level, window: Window) -> Array:
    """Enter the samples that lie on nodes, and return the others."""
    nodes, on_node = _nodes_of(level, window)
    held = tuple(nodes[on_node].T)
    window.values[held], window.known[held] = window.samples[on_node, STATE], True
    return window.samples[~on_node]


def _spiral(level: Level, shape: tuple[int, ...], slack: float) -> spiral.Spiral:
    lattice, cells = level.lattice, (level.offsets * level.stride).astype(float)
    sector, mark = np.empty(len(cells), np.int64), np.empty(len(cells), np.uint64)
    spiral.describe(cells, lattice.basis, lattice.sectors, sector, mark)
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
    cells, points = plan.cells[first : first + count], plan.points[first : first + count]
    members = np.zeros((count, plan.neighbors), np.int32)
    sizes, signatures = np.empty(count, np.int32), np.empty(count, np.uint64)
    scratch = spiral.Scratch(
        np.empty(_WAITING),
        np.empty(_WAITING, np.int64),
        np.empty(max(len(lattice.sectors), 1), np.int64),
    )
    nodes = plan.path[part]
    spiral.search(
        plan.spiral, plan.number_at, plan.loose, nodes, cells, scratch, members, sizes, signatures
    )

    chunk = Chunk(first, lattice.flat(cells), own.seed, own.number)
    kinds = [
        own.rule.kinds(points, chunk),
        cells[:, 1] if lattice.space.geographic else None,
    ]
    for kind in (each for each in kinds if each is not None):
        signatures = draws.bits(0, draws.Stream.PATH, signatures, kind)
    runs = np.flatnonzero(np.append(True, signatures[1:] != signatures[:-1]))
    _, solved, shape_of = np.unique(signatures[runs], return_index=True, return_inverse=True)
    solved, shape_of = runs[solved], np.repeat(shape_of, np.diff(runs, append=count))

    copies = Chunk(len(plan.cells) + part.start, chunk.cells[solved], own.seed, own.number)
    plan.points[copies.first : copies.first + len(solved)] = points[solved]
    hoods = Neighborhoods(
        members[solved], sizes[solved], np.arange(len(solved), dtype=np.int32), np.empty(0)
    )
    _, _, *weights = own.rule.weigh(plan.points, copies, hoods)
    spread = (np.take(w, shape_of, axis=0) if isinstance(w, np.ndarray) else w for w in weights)
    return chunk, (members, sizes, *spread)
