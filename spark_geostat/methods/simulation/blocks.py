"""Blocks in a simulation: each is drawn as a lattice of points, and then averaged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, InputError, notice
from spark_geostat.data import Grid, Points, Space, Targets
from spark_geostat.data.space import EARTH_RADIUS
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.process import Process

_MOST_POINTS, _MOST_PER_AXIS = 512, 16
_NOISY = 0.05
"""With a nugget above this share of the sill, a block in the plane has at least 8 points a side,
since their mean keeps a part of the nugget."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Targets that stand for blocks, and the `points` that are simulated for them.

    counts: the points of a block along x, y[, z]. They are powers of two, so that a tile of points
        holds whole blocks.
    points: a finer grid if the blocks are a grid's cells; otherwise each block's points in turn.
    """

    targets: Targets
    counts: tuple[int, ...]
    points: Targets

    @classmethod
    def of(
        cls,
        targets: Targets,
        size: tuple[float, ...],
        process: Process,
        space: Space,
        bounds: Sequence[str],
    ) -> "Blocks":
        """Each point has its block's drift and `bounds`. On the sphere, `size` is in metres."""
        model, block = process.model, Block.of(size, process.model, space, _MOST_POINTS)
        least = 8 if space.dims == 2 and model.nugget > _NOISY * model.sill else 4
        wanted = (min(max(each, least), _MOST_PER_AXIS) for each in block.counts)
        counts = tuple(1 << (each - 1).bit_length() for each in wanted)
        notice(f"Each block is the mean of {' × '.join(map(str, counts))} simulated points.")
        given = {
            name: targets.columns[name]
            for name in (*process.drift, *bounds)
            if name in targets.columns
        }
        if (
            isinstance(targets, Grid)
            and not space.geographic
            and np.allclose(block.sides, targets.cell)
        ):
            mask = None if targets.mask is None else _repeat(targets.mask, counts)
            columns = {name: _repeat(column, counts) for name, column in given.items()}
            cell, cells = np.divide(targets.cell, counts), np.multiply(targets.counts, counts)
            fine = Grid(targets.origin, tuple(cell), tuple(cells), targets.crs, mask, columns)
            return cls(targets, counts, fine)
        each, steps = math.prod(counts), np.indices(counts).reshape(len(counts), -1).T
        offsets = np.tile(((steps + 0.5) / counts - 0.5) * block.sides, (targets.size, 1))
        centres = np.repeat(targets.coords(), each, axis=0)
        if space.geographic:
            offsets[:, :2] = np.degrees(offsets[:, :2] / EARTH_RADIUS)
            offsets[:, 0] /= np.maximum(np.cos(np.radians(centres[:, 1])), 1e-3)
        mask = None if targets.mask is None else np.repeat(targets.mask, each)
        columns = {name: np.repeat(column, each) for name, column in given.items()}
        return cls(targets, counts, Points(centres + offsets, targets.crs, mask, columns))

    def check_tiled(self) -> None:
        if not isinstance(self.points, Grid):
            raise InputError(
                "With --path tiled, --block must equal the --cell of a projected grid. Use another "
                "path."
            )

    def means(self, values: Array, variables: int) -> Array:
        """A realization at the blocks, from that at the points. Variables are side by side."""
        if isinstance(self.points, Grid):
            return block_means(values.reshape(*self.points.shape, variables), self.counts).ravel()
        return values.reshape(self.targets.size, -1, variables).mean(axis=1).ravel()


def block_means(values: Array, counts: tuple[int, ...]) -> Array:
    """Average an array whose first axes are [z,] y, x, over boxes of `counts` along x, y[, z]."""
    for axis, count in enumerate(counts[::-1]):
        shape = (*values.shape[:axis], -1, count, *values.shape[axis + 1 :])
        values = values.reshape(shape).mean(axis=axis + 1)
    return values


def _repeat(values: Array, counts: tuple[int, ...]) -> Array:
    for axis, count in enumerate(counts[::-1]):
        values = np.repeat(values, count, axis=axis)
    return values
