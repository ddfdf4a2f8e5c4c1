"""Kriged means of many blocks, for about the cost of a few points each.

Far from a sample, a few points per axis give the mean of its covariance over a block. For the
samples near a block, that mean comes from a table, which averages each covariance over it once.
"""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.numerics.kernels.covariance import Covariance, covariance_matrix

_REACH, _STEPS = 1.5, 12
"""The table reaches `_REACH` sides from a block's centre, in at least `_STEPS` steps per side."""


class NearSamples:
    """The correction to sums over a block's `coarse` points, for the samples at these `points`."""

    def __init__(self, block: Block, model: Covariance, points: Array) -> None:
        from scipy.spatial import KDTree

        self.coarse, self._model, self._points = block.coarse(2), model, points
        self._sides, dims = block.sides, len(block.sides)
        self._tree = KDTree(points[:, :dims] / self._sides)
        strides = [2 * -(-_STEPS // (2 * count)) for count in block.counts]
        self._steps = np.multiply(strides, block.counts)
        self._ends = np.ceil(_REACH * self._steps).astype(np.int64)
        # The table's steps divide those of the block's points, so its means are moving averages.
        wider = self._ends + (self._steps - strides) // 2
        steps, origin = self._sides / self._steps, Locations(np.zeros((1, 3)))
        first, *others = (np.arange(-n, n + 1) * step for n, step in zip(wider, steps, strict=True))
        lags = np.zeros((*map(len, others), 3))
        lags[..., 1:dims] = np.stack(np.meshgrid(*others, indexing="ij"), axis=-1)
        table = np.empty((len(first), *lags.shape[:-1]))
        for plane, along in zip(table, first, strict=True):
            lags[..., 0] = along
            plane.ravel()[:] = covariance_matrix(model, origin, Locations(lags.reshape(-1, 3)))[0]
        for axis, (stride, count) in enumerate(zip(strides, block.counts, strict=True)):
            rows, length = np.moveaxis(table, axis, 0), 2 * self._ends[axis] + 1
            means = sum(rows[i * stride :][:length] for i in range(count)) / count
            table = np.moveaxis(np.asarray(means), 0, axis)
        self._table = table

    def most_near(self, centres: Array) -> int:
        """The most samples that are near any of some blocks."""
        places = centres[:, : len(self._sides)] / self._sides
        return int(self._tree.query_ball_point(places, _REACH, np.inf, return_length=True).max())

    def correction(self, centres: Array, weights: Array) -> Array:
        """What the (columns, blocks) sums with these (columns, samples) weights lack."""
        from scipy.ndimage import map_coordinates
        from scipy.spatial import KDTree

        dims = len(self._sides)
        blocks = KDTree(centres[:, :dims] / self._sides)
        pairs = blocks.sparse_distance_matrix(self._tree, _REACH, np.inf, output_type="ndarray")
        if not len(pairs):
            return np.zeros((len(weights), len(centres)))
        pairs.sort(order=["i", "j"])
        lags = self._points[pairs["j"]] - centres[pairs["i"]]
        places = lags[:, :dims] / self._sides * self._steps + self._ends
        lacking = map_coordinates(self._table, places.T, order=1, mode="nearest")
        lacking -= covariance_matrix(
            self._model, Locations(self.coarse.offsets[None]), Locations(lags)
        )[0]
        return np.array(
            [np.bincount(pairs["i"], each[pairs["j"]] * lacking, len(centres)) for each in weights]
        )
