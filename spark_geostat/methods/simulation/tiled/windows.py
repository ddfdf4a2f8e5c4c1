"""What a task needs to draw one tile: pieces of the tiles around it, and the samples near it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Grid
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice, Level, colour_of

Tile = tuple[Index, Array]
"""A tile's index, and its (z, y, x, variables) values. A batch has a fifth axis."""
STATE, OBSERVED, VARIABLE, ERROR = 3, 4, 5, 6
"""Columns of a row of samples, after the three of its position in cells.

STATE conditions the simulation, OBSERVED is the value that a realization shows at the sample, or
NaN. VARIABLE is the number of its variable, and ERROR the variance of its measurement error.
"""
NO_SAMPLES = np.empty((0, 7))
_SAMPLES_PER_NODE, _SMALL_LEVEL = 8, 4_096


def sample_rows(cells: Array, state: Array, observed: Array, variable: int, errors: Array) -> Array:
    return np.column_stack([cells, state, observed, np.full(len(cells), variable), errors])


class Piece(NamedTuple):
    """Part of a drawn tile: values at every `step`th node of a level, from node `first` on.

    Here and in a window, the last two of five axes are the variable and the realization.
    """

    first: Array
    step: Array
    values: Array


class MapPiece(NamedTuple):
    """Part of the kriged map: the (layers, n) values at some (n, 3) cells from a tile's corner."""

    cells: Array
    layers: Array


class Window(NamedTuple):
    """A tile with its halo.

    corner: its first node in the level.
    values: the state, which is valid where the (z, y, x, variables) `known` is true.
    samples: the rows of the samples in it, as `sample_rows` makes them.
    """

    corner: Array
    values: Array
    known: Array
    samples: Array

    @classmethod
    def of(
        cls,
        level: Level,
        tile: Index,
        arrivals: Sequence[Piece | Array],
        dtype: np.dtype,
        realizations: int,
    ) -> "Window":
        """Assemble a tile's window from pieces and rows of samples, which may be in any order."""
        low, high = level.core(tile)
        corner, shape = low - level.halo, (*(high - low + 2 * level.halo), level.lattice.variables)
        values, known, rows = (
            np.zeros((*shape, realizations), dtype),
            np.zeros(shape, bool),
            [NO_SAMPLES],
        )
        for each in arrivals:
            if isinstance(each, Piece):
                start = each.first - corner
                box = tuple(map(slice, start, start + each.step * each.values.shape[:3], each.step))
                values[box], known[box] = each.values, True
            else:
                rows.append(each)
        return cls(corner, values, known, thin_samples(level, np.vstack(rows)))


class Finishing(NamedTuple):
    """A fully drawn window, with all that a rule needs to turn its state into values.

    core: the slices that cut the tile out of the window.
    free: the mask of the tile's nodes that hold no sample.
    held: the indices in the window of the tile's nodes that hold one.
    kriged: the (variables, layers, cells) of the tile's kriged map, if that came in pieces.
    """

    window: Window
    lattice: Lattice
    seed: int
    realizations: tuple[int, ...]
    core: tuple[slice, ...]
    free: Array
    held: tuple[Array, ...]
    kriged: Array | None = None

    @property
    def targets(self) -> Grid:
        """The tile as a grid, with its part of the whole grid's columns."""
        grid, shape = self.lattice.grid, self.free[self.core].shape[:3]
        low = self.window.corner + [each.start for each in self.core]
        box, dims = tuple(map(slice, low, low + shape)), len(grid.counts)
        origin = np.add(grid.origin, np.multiply(grid.cell, low[::-1][:dims]))
        columns = {
            name: column.reshape(self.lattice.shape)[box].reshape(shape[-dims:])
            for name, column in grid.columns.items()
        }
        return replace(grid, origin=tuple(origin), counts=shape[::-1][:dims], columns=columns)


def pieces_for_colour(
    source: Level, level: Level, colour: Index, record: Tile
) -> Iterator[tuple[Index, Piece]]:
    """Cut a drawn tile of `source` into the pieces that `level`'s tiles of one colour need.

    `source` is `level` itself, or the next coarser one.
    """
    tile, values = record
    step = source.stride // level.stride
    first = (source.offset - level.offset) // level.stride + step * source.core(tile)[0]
    for other in level.tiles_touching(first, first + step * (np.array(values.shape[:3]) - 1) + 1):
        if colour_of(other) == colour:
            low, high = level.core(other)
            start, end = (
                np.clip(-((first - edge) // step), 0, values.shape[:3])
                for edge in (low - level.halo, high + level.halo)
            )
            yield other, Piece(first + step * start, step, values[tuple(map(slice, start, end))])


def map_by_tile(
    lattice: Lattice, colour: Index, index: Array, layers: Array
) -> Iterator[tuple[Index, MapPiece]]:
    """Cut the map at some flat indices of the grid into pieces for the tiles of one colour."""
    tiles, cells = np.divmod(
        np.array(np.unravel_index(index, tuple(lattice.shape))).T, lattice.side
    )
    homes = np.ravel_multi_index(tuple(tiles.T), tuple(lattice.shape // lattice.side + 1))
    for first in np.unique(homes, return_index=True)[1]:
        if colour_of(tile := tuple(tiles[first].tolist())) == colour:
            own = homes == homes[first]
            yield tile, MapPiece(cells[own].astype(np.int32), layers[:, own])


def thin_samples(level: Level, rows: Array) -> Array:
    """Keep the few samples nearest to each node, sorted by variable, node and distance.

    A coarse level then costs no more however many samples there are, and its neighbourhoods are not
    filled by one cluster. Thinning some of the samples first changes nothing.
    """
    nodes = level.nearest_nodes(rows[:, :3])
    offsets = rows[:, :3] - (level.offset + level.stride * nodes)
    distance = (np.einsum("na,ab->nb", offsets, level.lattice.basis) ** 2).sum(axis=1)
    flat = np.ravel_multi_index(tuple(nodes.T), tuple(level.shape))
    flat += rows[:, VARIABLE].astype(np.int64) * level.size
    order = np.lexsort((*rows.T[:3], distance, flat))
    flat = flat[order]
    most = max(_SAMPLES_PER_NODE, 2 * level.lattice.neighbors * (level.size <= _SMALL_LEVEL))
    return rows[order[np.arange(len(flat)) - np.searchsorted(flat, flat) < most]]


def samples_by_tile(
    level: Level, rows: Array, colour: Index | None = None
) -> Iterator[tuple[Index, Array]]:
    """Yield each tile, or each of one colour, with the samples in its core and halo."""
    nodes = level.nearest_nodes(rows[:, :3])
    homes = np.ravel_multi_index(tuple((nodes // level.lattice.side).T), tuple(level.counts))
    order = np.argsort(homes, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1) if len(rows) else ():
        for tile in level.tiles_touching(nodes[own].min(axis=0), nodes[own].max(axis=0) + 1):
            if colour in (None, colour_of(tile)):
                low, high = level.core(tile)
                within = (nodes[own] >= low - level.halo) & (nodes[own] < high + level.halo)
                near = within.all(axis=1)
                if near.any():
                    yield tile, rows[own[near]]
