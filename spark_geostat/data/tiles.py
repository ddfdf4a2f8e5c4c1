"""Tiles: compact groups of targets, the unit of work of every estimator."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data.grid import Grid

TILE_TARGETS = 16_384
HEIGHT = "height of the cell"
"""Name of the column of a 2D grid that lies on a surface, which is then its third coordinate."""
_STRIP_WIDTH = 8


@lru_cache(maxsize=16)
def _serpentine_order(counts: tuple[int, ...]) -> Array:
    """The (d, n) indices of a box's cells, in an order that winds along narrow strips.

    Consecutive cells are then close together, which the neighbour search exploits.
    """
    steps = np.indices(counts[::-1]).reshape(len(counts), -1)[::-1]
    x, y = steps[:2]
    strip = x // _STRIP_WIDTH
    keys = np.where(y % 2, -x, x), np.where(strip % 2, -y, y), strip, *steps[2:]
    return steps[:, np.lexsort(keys)]


@dataclass(frozen=True, eq=False)
class GridTile:
    """A box of grid cells. It is cheap to send, since it computes its coordinates on demand.

    grid: the whole grid, without its mask and columns.
    start, counts: the first cell and the number of cells along each axis.
    keep: a mask of the cells that are wanted, in serpentine order; None for all.
    columns: data such as drifts, for the wanted cells.
    """

    grid: Grid
    start: tuple[int, ...]
    counts: tuple[int, ...]
    keep: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)

    def _steps(self) -> Array:
        steps = _serpentine_order(self.counts)
        return steps if self.keep is None else steps[:, self.keep]

    @property
    def index(self) -> Array:
        """The flat indices in the whole grid."""
        index = np.zeros(1, np.int64)
        for axis, steps in reversed(list(enumerate(self._steps()))):
            index = index * self.grid.counts[axis] + (steps + self.start[axis])
        return index

    @property
    def coords(self) -> Array:
        steps = self._steps()
        coords = np.empty(steps.shape[::-1])
        for axis, start in enumerate(self.start):
            centres = steps[axis] + (start + 0.5)
            coords[:, axis] = self.grid.origin[axis] + self.grid.cell[axis] * centres
        return np.column_stack([coords, self.columns[HEIGHT]]) if HEIGHT in self.columns else coords


@dataclass(frozen=True, eq=False)
class PointTile:
    """Scattered targets. `index` holds their positions among all targets."""

    index: Array
    coords: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


Tile = GridTile | PointTile


def tile_counts(grid: Grid, targets: int = TILE_TARGETS) -> tuple[int, ...]:
    """The cells per axis of a tile: a power of two each, as near to a cube as the grid allows."""
    counts = [1] * len(grid.counts)
    while np.prod(counts) < targets:
        growing = [axis for axis, count in enumerate(counts) if count < grid.counts[axis]]
        if not growing:
            break
        counts[min(growing, key=counts.__getitem__)] *= 2
    return tuple(counts)


def grid_tile(grid: Grid, start: tuple[int, ...], size: tuple[int, ...]) -> GridTile | None:
    """The tile of up to `size` cells per axis from cell `start`; None if all are masked out."""
    counts = tuple(min(n, total - i) for n, total, i in zip(size, grid.counts, start, strict=True))
    tile = GridTile(replace(grid, mask=None, columns={}), start, counts)
    if grid.mask is not None:
        keep = grid.mask.reshape(-1)[tile.index]
        if not keep.any():
            return None
        tile = tile if keep.all() else replace(tile, keep=keep)
    return replace(tile, columns={k: c.reshape(-1)[tile.index] for k, c in grid.columns.items()})


def grid_tiles(grid: Grid, targets: int = TILE_TARGETS) -> list[Tile]:
    """Cut a grid into tiles of about `targets` cells, leaving out those that are all masked."""
    size = tile_counts(grid, targets)
    starts = [range(0, total, step) for total, step in zip(grid.counts, size, strict=True)]
    tiles = (grid_tile(grid, start[::-1], size) for start in itertools.product(*starts[::-1]))
    return [tile for tile in tiles if tile is not None]


def subset_tile(tile: Tile, rows: Array) -> Tile:
    """The tile with only the targets at `rows`. A grid tile remains one, with a mask."""
    columns = {name: column[rows] for name, column in tile.columns.items()}
    if isinstance(tile, PointTile):
        return PointTile(tile.index[rows], tile.coords[rows], columns)
    size = math.prod(tile.counts)
    if len(rows) == size:
        return tile
    keep = np.zeros(size, bool)
    keep[rows if tile.keep is None else np.flatnonzero(tile.keep)[rows]] = True
    return replace(tile, keep=keep, columns=columns)
