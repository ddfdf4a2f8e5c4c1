"""Regions, as the area or volume that each target has in each of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Grid, Space, Targets

_EQUATOR, _ECCENTRICITY = 6_378_137.0, 0.081_819_190_842_6
"""The radius in metres, and the eccentricity, of the WGS 84 ellipsoid."""
_SLIVER = 1e-9
"""A share of a cell below this is rounding."""


@dataclass(frozen=True, eq=False)
class Regions:
    """Named parts of the targets, which may overlap. By default there is one, of all targets.

    outlines: on a grid, each region's closed rings, in cells from the grid's corner. Outer ones run
        anticlockwise, and holes clockwise. In 3D they reach through all levels.
    members: or else a sparse (regions, targets) matrix of each target's share in each region.
    block: the sides of the block that each target stands for, if it does.
    """

    targets: Targets
    space: Space
    labels: tuple[str, ...] = ("all",)
    outlines: Sequence[Sequence[Array]] | None = None
    members: Any = None
    block: tuple[float, ...] | None = None

    @cached_property
    def sizes(self) -> Any:
        """`sizes_at` all targets."""
        return self.sizes_at(np.arange(self.targets.size))

    def sizes_at(self, index: Array) -> Any:
        """The sparse (regions, len(index)) areas or volumes. Masked targets have none."""
        from scipy import sparse

        if self.outlines is not None:
            shares = self._covered(self.outlines, index)
        elif self.members is not None:
            shares = self.members[:, index]
        else:
            shares = sparse.csr_matrix(np.ones((1, len(index))))
        mask = self.targets.mask
        own = self._own_sizes(index) * (1 if mask is None else mask.ravel()[index])
        sizes = sparse.csr_matrix(shares @ sparse.diags(own))
        sizes.eliminate_zeros()
        sizes.sort_indices()
        return sizes

    def at_points(self, points: Targets, space: Space) -> "Regions":
        """The same regions and sizes, with these points in place of the targets."""
        moved = Regions(points, space, self.labels, block=self.block)
        return replace(moved, members=self.sizes.tocsc() / moved._own_sizes(np.arange(1))[0])

    def _own_sizes(self, index: Array) -> Array:
        """Each target's whole size. A point counts as its block, or else as 1."""
        grid = self.targets
        if not isinstance(grid, Grid):
            return np.full(len(index), np.broadcast_to(self.block or 1.0, self.space.dims).prod())
        if not self.space.geographic:
            return np.full(len(index), np.prod(grid.cell))
        edges = grid.origin[1] + grid.cell[1] * np.arange(grid.counts[1] + 1)
        rows = np.diff(_area_from_equator(edges.clip(-90, 90))) * np.radians(grid.cell[0])
        return rows[index // grid.counts[0] % grid.counts[1]] * np.prod(grid.cell[2:])

    def _covered(self, outlines: Sequence[Sequence[Array]], index: Array) -> Any:
        """The sparse share of each of these cells that is inside each outline."""
        from scipy import sparse

        assert isinstance(self.targets, Grid)
        width, height = self.targets.counts[:2]
        steps = np.array([index % width, index // width % height])
        first, end = steps.min(axis=1), steps.max(axis=1) + 1
        (across, up), shares, cells = end - first, [], []
        for rings in outlines:
            corners = np.vstack(rings) if rings else first[None]
            low = np.clip(np.floor(corners.min(axis=0)), first, end).astype(np.int64)
            high = np.clip(np.ceil(corners.max(axis=0)), first, end).astype(np.int64)
            cover = _cover([ring - low for ring in rings], *(high - low).tolist())
            rows, columns = np.nonzero(cover > _SLIVER)
            shares.append(np.minimum(cover[rows, columns], 1.0))
            cells.append((rows + low[1] - first[1]) * across + columns + low[0] - first[0])
        starts = np.cumsum([0, *map(len, cells)])
        parts = np.concatenate(shares), np.concatenate(cells), starts
        plan = sparse.csr_matrix(parts, shape=(len(outlines), across * up)).tocsc()
        return plan[:, (steps[1] - first[1]) * across + steps[0] - first[0]]


def _cover(rings: Sequence[Array], width: int, height: int) -> Array:
    """The exact (height, width) area of each unit cell that some rings enclose.

    The area is the integral of x dy along the rings. So they are cut at the cells' edges, and each
    piece adds its rise to all cells on its left, and a part of that to its own.
    """
    if not (width and height):
        return np.zeros((height, width))
    start, end = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
    sides = np.arange(len(start))
    owners, cuts = [sides, sides], [np.zeros(len(sides)), np.ones(len(sides))]
    for a, b, most in zip(start.T, end.T, (width, height), strict=True):
        low = np.clip(np.floor(np.minimum(a, b)) + 1, 0, most + 1)
        counts = np.maximum(np.clip(np.ceil(np.maximum(a, b)), 0, most + 1) - low, 0).astype(int)
        own = np.repeat(sides, counts)
        lines = low[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        owners.append(own)
        cuts.append((lines - a[own]) / (b - a)[own])
    owner, cut = np.concatenate(owners), np.concatenate(cuts)
    order = np.lexsort((cut, owner))
    owner, cut = owner[order], cut[order]
    x, y = (start[owner] + cut[:, None] * (end - start)[owner]).T
    middle, row = ((x[1:] + x[:-1]) / 2).clip(0, width), np.floor((y[1:] + y[:-1]) / 2)
    kept = (owner[1:] == owner[:-1]) & (row >= 0) & (row < height)
    middle, rise = middle[kept], np.diff(y)[kept]
    cell = (row[kept] * (width + 1) + np.floor(middle)).astype(np.int64)
    whole, part = (
        np.bincount(cell, each, height * (width + 1)).reshape(height, -1)
        for each in (rise, rise * (middle % 1))
    )
    return part[:, :-1] + np.cumsum(whole[:, :0:-1], axis=1)[:, ::-1]


def _area_from_equator(latitudes: Array) -> Array:
    """The square metres between the equator and each latitude, per radian of longitude."""
    sine, e = np.sin(np.radians(latitudes)), _ECCENTRICITY
    return _EQUATOR**2 * (1 - e**2) / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
