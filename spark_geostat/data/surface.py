"""A surface that heights are measured from."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array


@dataclass(frozen=True, eq=False)
class Surface:
    """Heights on a grid in plan, which are bilinear between the centres of its cells.

    origin, cell: the grid's lowest corner, and the size of a cell.
    heights: (rows, columns) from that corner. A cell without a height has its nearest one's.
    known: which cells have a height of their own.
    period: 360 if x is a longitude, and otherwise 0.
    """

    origin: tuple[float, ...]
    cell: tuple[float, ...]
    heights: Array
    known: Array
    period: float = 0.0

    def _steps(self, coords: Array) -> Array:
        """The (2, n) fractional rows and columns of some points."""
        x, y = (coords[:, :2] - self.origin).T
        return np.array([y / self.cell[1], (x % self.period if self.period else x) / self.cell[0]])

    def at(self, coords: Array) -> Array:
        from scipy.ndimage import map_coordinates

        steps = np.nan_to_num(self._steps(coords)) - 0.5
        return np.asarray(map_coordinates(self.heights, steps, order=1, mode="nearest"))

    def covers(self, coords: Array) -> Array:
        """Whether each point lies in a cell that has a height, or on its edge."""
        steps, size = self._steps(coords), np.array(self.known.shape)[:, None]
        inside = ((steps >= -1e-9) & (steps <= size + 1e-9)).all(axis=0)
        return inside & self.known[tuple(np.nan_to_num(steps).clip(0, size - 1).astype(np.int64))]
