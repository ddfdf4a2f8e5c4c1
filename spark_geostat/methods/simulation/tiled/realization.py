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
from spark_geostat.methods.simulation.blocks import block_means
from spark_geostat.methods.simulation.sequential import Chunk, Rule
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice, Level
from spark_geostat.methods.simulation.tiled.skipping import needed_levels
from spark_geostat.methods.simulation.tiled.windows import (
    ERROR,
    OBSERVED,
    STATE,
    VARIABLE,
    Finishing,
    MapPiece,
    Piece,
    Window,
)
from spark_geostat.numerics.search import Neighborhoods, spiral
from spark_geostat.numerics.search.neighbors import concatenate_neighborhoods

_PERIOD = 256
"""The nodes after which the order repeats, or more if a neighbourhood is large."""
_NEVER = np.iinfo(np.int32).max
_SCRATCH_SIZE = 4_096
_CROWDED = 30
"""With a sample per this many nodes, almost every neighbourhood holds one."""


class _VariableSearch(NamedTuple):
    """What the search for one variable's neighbours needs.

    spiral: the steps to the nodes around a node, nearest first.
    number_at: each node's number in the `_Plan`, or _NEVER if it has no value.
    off_node: the samples that lie between nodes.
    neighbors: the most neighbours to find.
    """

    spiral: spiral.Spiral
    number_at: Array
    off_node: spiral.OffLatticeSamples
    neighbors: int


class _Plan(NamedTuple):
    """A window's points, numbered: known nodes, then samples between nodes, then the path.

    variables: the search for each variable.
    path: the flat index in the window of each node to draw, in order.
    cells: each point's position in cells.
    points: their locations, followed by room for a copy of any node of the path.
    first: the number of the path's first node.
    errors: the variance of each point's measurement error; empty if none has one.
    """

    variables: list[_VariableSearch]
    path: Array
    cells: Array
    points: Locations
    first: int
    errors: Array


@dataclass(frozen=True, eq=False)
class TiledBatch:
    """The realizations with these `numbers`, which all follow the tiled path numbered `path`.

    The rule's data are unused: samples come with each tile. Finished values are the means of
    `per_block` cells along x, y and z. `wanted` marks the tiles with targets, if some have none.
    """

    lattice: Lattice
    rule: Rule
    seed: int
    numbers: tuple[int, ...]
    path: int
    per_block: tuple[int, ...] = (1, 1, 1)
    wanted: Array | None = None

    @cached_property
    def levels(self) -> list[Level]:
        levels = self.lattice.levels(self.seed, self.path)
        if self.wanted is None:
            return levels
        return needed_levels(levels, self.wanted, needs_halo=self.rule.needs_halo)

    def is_finished(self, tile: Index) -> bool:
        """Whether a tile of the finest level that is drawn is turned into values too."""
        return self.wanted is None or self.rule.needs_halo or bool(self.wanted[tile])

    @property
    def dtype(self) -> np.dtype:
        return self.rule.data.dtype

    def draw_tile(
        self, level: Level, tile: Index, arrivals: Sequence[Piece | Array], engine: Engine = SERIAL
    ) -> Array:
        """Draw a tile's state, given the pieces and samples that `Window.of` takes.

        The weights along its path are solved for on the `engine`'s threads.
        """
        window = Window.of(level, tile, arrivals, self.dtype, len(self.numbers))
        off_node = _place_samples(level, window)
        plan = self._plan(level, window, off_node)
        state = np.empty((len(plan.cells), len(self.numbers)), self.dtype)
        state[: plan.first - len(off_node)] = window.values[window.known]
        state[plan.first - len(off_node) : plan.first] = off_node[:, STATE, None]
        parts, own = spans(len(plan.path), 4 * self.rule.chunk_size), np.array(self.numbers)
        for chunk, weights in engine.map(_weigh_by_shape, (self, plan), parts, "Simulating"):
            self.rule.sweep(state, chunk, weights, own)
        numbers = (each.number_at.reshape(window.known.shape[:3]) for each in plan.variables)
        return np.stack([state[each[_core_slices(level)]] for each in numbers], axis=3)

    def finish_tile(self, tile: Index, arrivals: Sequence[Any]) -> Array:
        """Turn the state of a tile of the finest level, and that around it, into values."""
        level, kriged = self.levels[-1], None
        if pieces := [each for each in arrivals if isinstance(each, MapPiece)]:
            low, high = level.core(tile)
            kriged = np.full((len(pieces[0].layers), *(high - low)), np.nan)
            for cells, layers in pieces:
                kriged[(slice(None), *cells.T)] = layers
            kriged = kriged.reshape(self.lattice.variables, -1, math.prod(high - low))
            arrivals = [each for each in arrivals if not isinstance(each, MapPiece)]
        window = Window.of(level, tile, arrivals, self.dtype, len(self.numbers))
        nodes, on_node = _sample_nodes(level, window)
        free = np.zeros_like(window.known)
        free[_core_slices(level)] = True
        on_node &= free[tuple(nodes.T)]
        held = tuple(nodes[on_node].T)
        free[held] = False
        finishing = Finishing(
            window, self.lattice, self.seed, self.numbers, _core_slices(level), free, held, kriged
        )
        values = self.rule.finish_window(finishing)
        observed = window.samples[on_node, OBSERVED, None]
        values[held] = np.where(np.isnan(observed), values[held], observed)
        values = values[_core_slices(level)]
        return block_means(values, self.per_block) if max(self.per_block) > 1 else values

    def _plan(self, level: Level, window: Window, off_node: Array) -> _Plan:
        (*shape, count), known = window.known.shape, np.flatnonzero(window.known)
        free = np.zeros_like(window.known)
        free[_core_slices(level)] = ~window.known[_core_slices(level)]
        path, turns = np.flatnonzero(free), np.repeat(self._visiting_order(level, window), count)
        path = path[np.argsort(turns[path], kind="stable")]
        first = len(known) + len(off_node)
        number_at = np.full(window.known.size, _NEVER, np.int32)
        number_at[known], number_at[path] = np.arange(len(known)), first + np.arange(len(path))
        cells = np.empty((first + len(path), 3))
        cells[len(known) : first] = off_node[:, :3]
        for axis, size in enumerate(shape):
            steps = window.corner[axis] + np.arange(size)
            along = level.offset[axis] + level.stride[axis] * steps
            every = np.broadcast_to(along.reshape(-1, *[1] * (3 - axis)), free.shape).ravel()
            cells[: len(known), axis], cells[first:, axis] = every[known], every[path]
        points = Locations(np.empty((len(cells) + len(path), 3)))
        points.coords[: len(cells)] = self.lattice.space.embed(self.lattice.coords(cells))
        if count > 1:
            numbers = np.concatenate([known % count, off_node[:, VARIABLE], path % count, 0 * path])
            points = Locations.of_variables(points.coords, numbers)
            path //= count
        starts = np.searchsorted(off_node[:, VARIABLE], np.arange(count + 1)).tolist()
        variables = []
        for number, (start, end) in enumerate(itertools.pairwise(starts)):
            numbers, own = number_at[number::count], off_node[start:end]
            variables.append(_variable_search(level, window, numbers, own, len(known) + start))
        noisy = off_node[:, ERROR].any()
        errors = np.pad(off_node[:, ERROR], (len(known), len(path))) if noisy else np.empty(0)
        return _Plan(variables, path, cells, points, first, errors)

    def _visiting_order(self, level: Level, window: Window) -> Array:
        """The rank of each node of a window on the path: a random pattern that repeats."""
        period, least = np.ones(3, np.int64), max(_PERIOD, 4 * self.lattice.neighbors)
        while period.prod() < least and (period < level.shape).any():
            period[np.where(period < level.shape, period, least).argmin()] *= 2
        key = self.seed, draws.Stream.PATH, self.path, level.size
        turns = np.argsort(draws.bits(*key, np.arange(period.prod()))).astype(np.uint16)
        axes = zip(window.corner, window.known.shape[:3], period, strict=True)
        along = ((start + np.arange(size)) % repeat for start, size, repeat in axes)
        return turns.reshape(period)[np.ix_(*along)]


def _core_slices(level: Level) -> tuple[slice, ...]:
    """The slices that cut a tile out of its window."""
    return tuple(slice(width, -width or None) for width in level.halo.tolist())


def _sample_nodes(level: Level, window: Window) -> tuple[Array, Array]:
    """Each sample's nearest (z, y, x, variable) in the window, and whether it fixes that node."""
    nodes = level.nearest_nodes(window.samples[:, :3])
    on_node = (level.offset + level.stride * nodes == window.samples[:, :3]).all(axis=1)
    on_node &= window.samples[:, ERROR] == 0
    variables = window.samples[:, VARIABLE].astype(np.int64)
    return np.column_stack([nodes - window.corner, variables]), on_node


def _place_samples(level: Level, window: Window) -> Array:
    """Write the samples that lie on nodes into the window, and return the others."""
    nodes, on_node = _sample_nodes(level, window)
    held = tuple(nodes[on_node].T)
    window.values[held], window.known[held] = window.samples[on_node, STATE, None], True
    return window.samples[~on_node]


def _variable_search(
    level: Level, window: Window, number_at: Array, off_node: Array, start: int
) -> _VariableSearch:
    """Prepare one variable's search. Its `off_node` samples are numbered from `start`."""
    lattice, shape, nearest = (
        level.lattice,
        window.known.shape[:3],
        level.nearest_nodes(off_node[:, :3]),
    )
    homes = np.ravel_multi_index(tuple((nearest - window.corner).T), shape)
    starts = np.cumsum(np.bincount(homes + 1, minlength=len(number_at) + 1), dtype=np.int32)
    away = (off_node[:, :3] - level.offset - level.stride * nearest) @ lattice.basis
    walk = _spiral(level, shape, float(np.linalg.norm(away, axis=1).max(initial=0)))
    clear = np.zeros(len(number_at), np.float32)
    if len(off_node) < len(number_at) / _CROWDED:
        clear[:] = np.inf
        steps = level.offsets * level.stride @ lattice.basis
        spiral.fill_clearances(walk, homes, away, steps, clear)
    samples = spiral.OffLatticeSamples(starts, np.ascontiguousarray(off_node[:, :3]), start, clear)
    neighbors = min(lattice.neighbors, walk.within + len(off_node))
    return _VariableSearch(walk, np.ascontiguousarray(number_at), samples, neighbors)


def _spiral(level: Level, shape: tuple[int, ...], slack: float) -> spiral.Spiral:
    """The search spiral in a window of this `shape`, where samples lie within `slack` of a node."""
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


def _weigh_by_shape(shared: tuple[TiledBatch, _Plan], part: slice) -> tuple[Chunk, tuple[Any, ...]]:
    """The rule's weights for a stretch of the path, solved once per shape of neighbourhood."""
    (own, plan), count = shared, part.stop - part.start
    lattice, first = own.lattice, plan.first + part.start
    cells, points = plan.cells[first : first + count], plan.points.take(slice(first, first + count))
    per_sector = np.empty(max(len(lattice.sectors), 1), np.int64)
    scratch = spiral.Scratch(np.empty(_SCRATCH_SIZE), np.empty(_SCRATCH_SIZE, np.int64), per_sector)
    lists, labels, nodes = [], list[Array | None](), plan.path[part]
    for walk, number_at, off_node, neighbors in plan.variables:
        members = np.zeros((count, neighbors), np.int32)
        sizes, signatures = np.empty(count, np.int32), np.empty(count, np.uint64)
        spiral.search(
            walk, number_at, off_node, nodes, first, cells, scratch, members, sizes, signatures
        )
        lists.append((members, sizes))
        labels += [signatures, sizes] * (lattice.variables > 1)
    members, sizes = concatenate_neighborhoods(lists)

    keys = lattice.flat_index(cells)
    if lattice.variables > 1:
        labels.append(points.variables)
        keys = keys * lattice.variables + points.variables
    chunk = Chunk(first, keys, own.seed, own.path)
    if len(plan.errors):
        labels.append(
            (plan.errors[members] * np.arange(1, members.shape[1] + 1)).sum(axis=1).view(np.uint64)
        )
    labels.append(own.rule.weight_labels(points.coords, chunk))
    if lattice.space.geographic:  # the width of a cell depends on its latitude
        labels.append(cells[:, 1])
    for label in (each for each in labels if each is not None):
        signatures = draws.bits(0, draws.Stream.PATH, signatures, label)
    # Equal signatures mostly come in runs, so only the start of each run is sorted.
    runs = np.flatnonzero(np.append(True, signatures[1:] != signatures[:-1]))
    _, solved, shape_of = np.unique(signatures[runs], return_index=True, return_inverse=True)
    solved, shape_of = runs[solved], np.repeat(shape_of, np.diff(runs, append=count))

    # A rule weighs consecutive nodes, so those to solve for are copied to the spare room.
    copies = Chunk(
        len(plan.cells) + part.start, chunk.cells[solved], own.seed, own.path, plan.errors
    )
    for room, own_points in zip(plan.points, points.take(solved), strict=True):
        room[copies.first : copies.first + len(solved)] = own_points
    set_of = np.arange(len(solved), dtype=np.int32)
    neighborhoods = Neighborhoods(members[solved], sizes[solved], set_of, np.empty(0))
    _, _, *weights = own.rule.weigh(plan.points, copies, neighborhoods)
    per_node = (np.take(w, shape_of, axis=0) if isinstance(w, np.ndarray) else w for w in weights)
    return chunk, (members, sizes, *per_node)
