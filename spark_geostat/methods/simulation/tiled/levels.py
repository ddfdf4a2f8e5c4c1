"""The levels of a tiled path: ever finer lattices over a grid, each cut into tiles.

Triples are in the order of an array's axes: z, y, x. A map has one level of z.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_geostat.base import Array, InputError, draws, limits
from spark_geostat.data import Grid, Space
from spark_geostat.data.space import local_axes
from spark_geostat.methods.simulation.nodes import AT_CENTRE
from spark_geostat.numerics.search import Search
from spark_geostat.numerics.search.index import sectors_of

Index = tuple[int, ...]
"""A tile's place among those of its level."""
TILE_NODES = 2**18
_OFFSETS_PER_NEIGHBOR = 12
"""The offsets that are searched per neighbour: enough for a corner, where few are in the grid."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid, with its tile size and the geometry of its neighbour search.

    shape: the number of cells along each axis.
    side: the number of nodes along each axis of a tile.
    basis: as rows, the step of one cell along each axis, in the space of the search.
    """

    grid: Grid
    space: Space
    search: Search
    shape: Array
    side: Array
    basis: Array
    neighbors: int
    variables: int = 1

    @classmethod
    def of(cls, grid: Grid, space: Space, search: Search, variables: int = 1) -> "Lattice":
        if space.spherical and grid.counts[0] * grid.cell[0] > 360 - 8 * grid.cell[0]:
            raise InputError(
                "--path tiled does not join a grid's edges around the globe. Use another."
            )
        dims = len(grid.counts)
        middle = np.add(grid.origin, np.multiply(grid.cell, grid.counts) / 2)
        half = np.diag(grid.cell) / 2
        steps = np.eye(3)
        steps[:dims] = space.embed(middle + half) - space.embed(middle - half)
        if space.spherical:
            steps[:dims] = steps[:dims] @ local_axes(space.embed(middle[None]))[0].T
        shape, side = np.array((1, *grid.shape)[-3:]), np.ones(3, np.int64)
        while side.prod() < TILE_NODES and (side < shape).any():
            side[_axis_to_grow(side, shape)] *= 2
        basis = np.ascontiguousarray(search.stretch(steps)[::-1])
        neighbors = search.neighbors or limits.NEIGHBORS
        return cls(grid, space, search, shape, side, basis, neighbors, variables)

    @cached_property
    def sectors(self) -> Array:
        return sectors_of(self.search, self.space.dims)

    def coords(self, cells: Array) -> Array:
        """The coordinates of (n, 3) positions that are measured in cells."""
        coords = np.empty((len(cells), self.space.dims))
        for axis, (start, size) in enumerate(zip(self.grid.origin, self.grid.cell, strict=True)):
            coords[:, axis] = start + size * (cells[:, 2 - axis] + 0.5)
        return coords

    def positions(self, coords: Array) -> Array:
        """The inverse of `coords`. Longitudes are taken on the grid's side of the globe."""
        offsets = coords - self.grid.origin
        if self.space.geographic:
            middle = self.grid.counts[0] * self.grid.cell[0] / 2
            offsets[:, 0] = (offsets[:, 0] - middle + 180) % 360 - 180 + middle
        cells = np.zeros((len(coords), 3))
        cells[:, : self.space.dims] = offsets / self.grid.cell - 0.5
        whole = np.rint(cells)
        return np.where(np.abs(cells - whole) < AT_CENTRE, whole, cells)[:, ::-1]

    def flat_index(self, cells: Array) -> Array:
        """The index in the flattened grid of each of (n, 3) cells."""
        return cells.astype(np.int64) @ np.array([self.shape[1] * self.shape[2], self.shape[2], 1])

    def levels(self, seed: int, realization: int) -> list["Level"]:
        """The levels from coarse to fine. Each halves the stride that is longest to the search.

        Every realization shifts its levels at random, so no cell is favoured in an ensemble.
        """
        shift = draws.bits(seed, draws.Stream.PATH, realization, np.arange(3)) >> np.uint64(1)
        strides = [np.array([1 << int(count).bit_length() - 1 for count in self.shape])]
        lengths = np.linalg.norm(self.basis, axis=1)
        while (strides[-1] > 1).any():
            longest = np.where(strides[-1] > 1, strides[-1] * lengths, 0).argmax()
            strides.append(strides[-1] >> (np.arange(3) == longest))
        return [Level(self, each, shift.astype(np.int64) % each) for each in strides]


def _axis_to_grow(side: Array, shape: Array) -> int:
    """The shortest side of a tile that does not span the grid yet. A tie goes to x."""
    return 2 - int(np.where(side < shape, side, 2 * TILE_NODES)[::-1].argmin())


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes at the cells `offset` + `stride` · (i, j, k).

    `drawn` marks the tiles that are drawn, if some are not.
    """

    lattice: Lattice
    stride: Array
    offset: Array
    drawn: Array | None = None

    @cached_property
    def shape(self) -> Array:
        return -((self.offset - self.lattice.shape) // self.stride)

    @cached_property
    def counts(self) -> Array:
        """The number of tiles along each axis."""
        return -(-self.shape // self.lattice.side)

    @cached_property
    def offsets(self) -> Array:
        """The (n, 3) steps to the nearest nodes, shortest first. None passes the next tile."""
        wanted = _OFFSETS_PER_NEIGHBOR * max(self.lattice.neighbors, 24)
        basis = self.lattice.basis * self.stride[:, None]
        most = np.where(self.counts > 1, self.lattice.side, self.shape - 1)
        per_distance = np.linalg.norm(np.linalg.inv(basis), axis=0)
        distance = np.linalg.norm(basis, axis=1)[self.shape > 1].min(initial=np.inf)
        farthest = self.lattice.search.radius + np.linalg.norm(basis, axis=1).sum()
        while True:
            reach = np.minimum(distance * per_distance + 1e-9, most).astype(np.int64)
            steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
            lengths = np.linalg.norm(steps @ basis, axis=1)
            enough = (lengths <= distance).sum() >= wanted or distance > farthest
            if enough or (reach == most).all():
                return steps[np.argsort(lengths.astype(np.float32), kind="stable")[:wanted]]
            distance *= 1.5

    @cached_property
    def halo(self) -> Array:
        """How many nodes beyond a tile its neighbourhoods reach, along each axis."""
        return np.maximum(np.abs(self.offsets).max(axis=0), self.shape > 1)

    def rounds(self) -> list[list[Index]]:
        """The tiles grouped by colour. No two of a colour touch, so they can be drawn at once."""
        rounds = []
        for colour in itertools.product(*(range(min(count, 2)) for count in self.counts)):
            along = (range(first, n, 2) for first, n in zip(colour, self.counts, strict=True))
            rounds.append(list(filter(self._is_drawn, itertools.product(*along))))
        return [each for each in rounds if each]

    def _is_drawn(self, tile: Index) -> bool:
        return self.drawn is None or bool(self.drawn[tile])

    def core(self, tile: Index) -> tuple[Array, Array]:
        """A tile's first node, and the one past its last."""
        low = self.lattice.side * tile
        return low, np.minimum(low + self.lattice.side, self.shape)

    def tiles_touching(self, low: Array, high: Array) -> Iterator[Index]:
        """The tiles that have any of a box of nodes in their core or their halo."""
        first = np.maximum((low - self.halo) // self.lattice.side, 0)
        last = np.minimum((high - 1 + self.halo) // self.lattice.side, self.counts - 1)
        return filter(self._is_drawn, itertools.product(*map(range, first, last + 1)))

    def nearest_nodes(self, cells: Array) -> Array:
        """The node of this level that is nearest to each of (n, 3) positions in cells."""
        steps = np.floor((cells - self.offset) / self.stride + 0.5)
        return np.clip(steps, 0, self.shape - 1).astype(np.int64)

    @property
    def size(self) -> int:
        return math.prod(self.shape.tolist())


def colour_of(tile: Index) -> Index:
    """The parity of a tile's index along each axis."""
    return tuple(each % 2 for each in tile)
