"""A block as the mean of a lattice of points, at the centres of equal sub-cells."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array, InputError, warn
from spark_geostat.data import Locations, Space
from spark_geostat.data.space import local_axes
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.process import VariogramModel
from spark_geostat.process.coregionalization import marginal, variables_in
from spark_geostat.process.variogram import continuous_structures

_FEWEST_PER_AXIS, _PER_RANGE = 4, 4
"""Points along an axis. At 4 per range, the variance of a wide block is right to about 2%."""
_MOST_POINTS = 16_384


@dataclass(frozen=True, eq=False)
class Block:
    """The discretisation of a block into q points.

    offsets: the (q, 3) offsets of the points from the centre.
    lags: the distinct lag vectors between the points.
    shares: the share of all pairs of points that each lag separates.
    sides, counts: the block's length and its number of points, along each axis.
    """

    offsets: Array
    lags: Array
    shares: Array
    sides: Array
    counts: list[int]

    @classmethod
    def of(
        cls, size: tuple[float, ...], model: VariogramModel, space: Space, most: int = _MOST_POINTS
    ) -> "Block":
        """The block of this size with at `most` so many points."""
        if len(size) not in (1, space.dims):
            raise InputError(f"--block needs one size, or {space.dims} for {space.dims}D data.")
        sides = np.broadcast_to(size, space.dims)
        counts = _points_per_axis(sides, model, min(most, _MOST_POINTS))
        offsets = _lattice([(np.arange(n) + 0.5) / n - 0.5 for n in counts]) * _pad_to_3d(sides)
        steps = _lattice([np.arange(1 - n, n) / n for n in counts])
        # Each lag of the lattice occurs between this share of the pairs of its points.
        shares = (1 - np.abs(steps)).prod(axis=1) / len(offsets)
        return cls(offsets, steps * _pad_to_3d(sides), shares, sides, counts)

    def variances(self, model: VariogramModel) -> Array:
        """The variance of the mean over the block, for each of a model's variables."""
        own = (compile_model(marginal(model, [each])) for each in range(variables_in(model)))
        centre, lags = Locations(np.zeros((1, 3))), Locations(self.lags)
        return np.array([covariance_matrix(c, centre, lags)[0] @ self.shares for c in own])

    def coarse(self, per_axis: int) -> "Block":
        """The block with fewer points, which are spread as widely as its own.

        So their mean of a covariance is right to third order, unless a sample is near.
        """
        axes = []
        for side, count in zip(self.sides, self.counts, strict=True):
            own, fewer = ((np.arange(n) + 0.5) / n - 0.5 for n in (count, min(count, per_axis)))
            axes.append(side * fewer * own.std() / (fewer.std() or 1.0))
        return replace(self, offsets=_lattice(axes))

    def points_around(self, centres: Array, space: Space) -> Array:
        """The (m, q, 3) points of the blocks at some embedded centres."""
        turned = self.offsets @ local_axes(centres) if space.spherical else self.offsets
        return centres[:, None] + turned


def _points_per_axis(sides: Array, model: VariogramModel, most: int) -> list[int]:
    """The number of points along each axis, from the shortest range in that direction."""
    counts = np.full(len(sides), float(_FEWEST_PER_AXIS))
    for each in continuous_structures(model):
        if each.kind.bounded:
            stretch = np.linalg.norm(each.ellipsoid.matrix, axis=0)[: len(sides)]
            ranges = sides * stretch / each.range
            counts = np.maximum(counts, np.ceil(_PER_RANGE * ranges - 1e-9))
    wanted = counts.copy()
    fewest = _FEWEST_PER_AXIS if most >= _FEWEST_PER_AXIS ** len(sides) else 1
    while counts.prod() > most:
        counts = np.maximum(np.floor(0.95 * counts), fewest)
    if (wanted > 2 * counts).any():
        warn(
            f"A block is too wide for its {math.prod(counts):,.0f} points to follow the model's "
            "shortest structure, so its variance is overstated. Use a smaller --block, or move "
            "that structure's sill to the nugget."
        )
    return counts.astype(int).tolist()


def _lattice(axes: list[Array]) -> Array:
    return _pad_to_3d(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)))


def _pad_to_3d(vectors: Array) -> Array:
    """Pad 2D vectors with a third coordinate of 0."""
    return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], axis=-1)[..., :3]
