"""Regular grids."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, limits, warn
from spark_geostat.data.columns import as_floats, as_mask
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import Space, bounding_box, crs_text

_GLOBAL_GAP = 20
"""Samples go all round the globe if no gap in their longitudes has this many degrees."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells from the lowest corner `origin`; `cell` and `counts` are in x, y[, z] order.

    Arrays over the grid have its `shape`, ([nz,] ny, nx), so that x runs fastest and row 0 is the
    southernmost. `mask` is true where a value is wanted, and `columns` holds drifts per cell.
    A drift that changes with time has a first axis for the times that are wanted. For 3D samples,
    a 2D grid lies on the column that is named like their z.

    >>> Grid.from_bounds((0, 0, 30, 20), cell=10).shape
    (2, 3)
    """

    origin: tuple[float, ...]
    cell: tuple[float, ...]
    counts: tuple[int, ...]
    crs: str | None = None
    mask: Array | None = field(default=None, repr=False)
    columns: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        normalized = {
            "origin": tuple(map(float, self.origin)),
            "cell": tuple(map(float, self.cell)),
            "counts": tuple(map(operator.index, self.counts)),
            "crs": self.crs if isinstance(self.crs, str) else crs_text(self.crs),
            "mask": None if self.mask is None else as_mask(self.mask),
            "columns": {name: as_floats(column, name) for name, column in self.columns.items()},
        }
        for name, value in normalized.items():
            object.__setattr__(self, name, value)
        if not len(self.origin) == len(self.cell) == len(self.counts) in (2, 3):
            raise InputError("A grid's origin, cell and counts need 2 entries each, or 3.")
        if min(self.counts) < 1 or not all(0 < size < math.inf for size in self.cell):
            raise InputError("A grid's cell sizes and counts must be above 0.")
        for array in (each for each in (self.mask, *self.columns.values()) if each is not None):
            shapes = [np.shape(array), *[np.shape(array)[1:]] * (array is not self.mask)]
            if self.shape not in shapes:
                raise InputError(f"An array of {np.shape(array)} is no grid of {self.shape}.")

    @classmethod
    def from_bounds(
        cls, bounds: Sequence[float], cell: float | Sequence[float], *, crs: Any = None
    ) -> "Grid":
        """Cover (xmin, ymin[, zmin], xmax, ymax[, zmax]); a last part cell becomes a whole one."""
        edges = as_floats(bounds, "Bounds")
        if edges.shape not in ((4,), (6,)):
            raise InputError("Bounds are xmin,ymin,xmax,ymax, or xmin,ymin,zmin,xmax,ymax,zmax.")
        low, high = edges.reshape(2, -1)
        if not (np.isfinite(edges).all() and (low < high).all()):
            raise InputError(
                f"Bounds {tuple(edges.tolist())} enclose nothing. Give all minima, then all maxima."
            )
        size = _cell_sizes(cell, len(low))
        with np.errstate(over="ignore"):
            counts = np.maximum(np.ceil((high - low) / size - 1e-6), 1)
            limits.check(counts.prod(), limits.PARTITIONED_CELLS, "cells", "Use a larger --cell.")
        origin, sizes = tuple(low.tolist()), tuple(size.tolist())
        return cls(origin, sizes, tuple(map(int, counts)), crs_text(crs))

    @classmethod
    def covering(cls, samples: Samples, cell: float | Sequence[float] | None = None) -> "Grid":
        """The grid over some samples that a command makes without --bounds.

        Without `cell`, it has some hundreds of cells a side in 2D, and some tens in 3D.
        """
        return grid_around(samples.coords, space_of(samples), cell)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.counts[::-1])

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def bounds(self) -> tuple[float, ...]:
        """The outer edges: all minima, then all maxima."""
        return (*self.origin, *(np.add(self.origin, np.multiply(self.cell, self.counts)).tolist()))

    @property
    def axes(self) -> list[Array]:
        """The cell centres along x, y[, z]."""
        spec = zip(self.origin, self.cell, self.counts, strict=True)
        return [start + size * (np.arange(count) + 0.5) for start, size, count in spec]

    def coords(self, index: Array | None = None) -> Array:
        """The centres of all cells, x fastest, or of those with the given flat indices."""
        index = np.arange(self.size) if index is None else index
        coords = np.empty((len(index), len(self.counts)))
        for axis, count in enumerate(self.counts):
            index, step = np.divmod(index, count)
            coords[:, axis] = self.origin[axis] + self.cell[axis] * (step + 0.5)
        return coords

    def where(self, mask: ArrayLike) -> "Grid":
        """The grid narrowed to the cells where `mask`, of the grid's shape, is true."""
        narrowed = replace(self, mask=as_mask(mask))
        return narrowed if self.mask is None else replace(self, mask=self.mask & narrowed.mask)

    def with_columns(self, columns: Mapping[str, ArrayLike]) -> "Grid":
        """The grid with further data per cell, such as an external drift."""
        added: Any = {**self.columns, **columns}
        return replace(self, columns=added)


def _cell_sizes(cell: float | Sequence[float], dims: int) -> Array:
    """Check one cell size, or one per axis, and return one per axis."""
    size = np.atleast_1d(as_floats(cell, "Cell sizes"))
    if size.shape not in ((1,), (dims,)):
        raise InputError(f"--cell needs one size, or {dims} for {dims}D data; {size.size} given.")
    if not (np.isfinite(size) & (size > 0)).all():
        raise InputError("--cell must be above 0.")
    return np.broadcast_to(size, dims)


def grid_around(coords: Array, space: Space, cell: float | Sequence[float] | None) -> Grid:
    """The grid that covers some points, with their lowest coordinates on a cell centre."""
    low, high = bounding_box(coords)
    if space.geographic:
        low[0], high[0] = _longitude_range(coords[:, 0])
    if cell is None:
        spans = np.where(high > low, high - low, np.max(high - low) or 1.0)
        spans[:2] = spans[:2].max()
        cell = [float(f"{span / (300 if space.dims == 2 else 60):.1g}") for span in spans]
    size = _cell_sizes(cell, space.dims)
    if space.geographic and size[:2].max() > 30:
        raise InputError(
            "On longitude and latitude, --cell is in degrees. For metres, add --to-crs."
        )
    for name, span, step in zip(space.names, high - low, size, strict=True):
        if 0 < span < step / 2:
            warn(
                f"The samples span {span:.3g} in {name}, so the grid is one cell of "
                f"{step:g} that way."
            )
    low, high = low - size / 2, high + size * 1e-5
    if space.geographic:  # no centre may lie beyond a pole
        centres = np.floor((90 - low[1]) / size[1] + 0.5)
        high[1] = min(high[1], low[1] + centres * size[1])
    return Grid.from_bounds([*low, *high], size.tolist(), crs=space.crs)


def _longitude_range(longitudes: Array) -> tuple[float, float]:
    """The west and east ends of the narrowest arc that holds the longitudes.

    They are the plain minimum and maximum if those are as narrow, or if the samples are global.
    """
    if np.ptp(longitudes) <= 180:
        return longitudes.min(), longitudes.max()
    wrapped = np.sort(longitudes % 360)
    gaps = np.diff(wrapped, append=wrapped[0] + 360)
    if gaps.max() < _GLOBAL_GAP or np.ptp(longitudes) <= 360 - gaps.max() + 1e-6:
        return longitudes.min(), longitudes.max()
    west = (wrapped[(gaps.argmax() + 1) % len(wrapped)] + 180) % 360 - 180
    return west, west + 360 - gaps.max()


def cells_of(grid: Grid, coords: Array, space: Space) -> Array:
    """The flat index of the cell that holds each point, or -1. Outer edges are inside."""
    offsets = coords - grid.origin
    if space.geographic:
        offsets[:, 0] %= 360
    position = offsets / grid.cell
    inside = ((position >= 0) & (position <= grid.counts)).all(axis=1)
    steps = np.clip(position + 1e-9, 0, np.subtract(grid.counts, 1)).astype(np.int64)
    return np.where(inside, np.ravel_multi_index(tuple(steps.T[::-1]), grid.shape), -1)
