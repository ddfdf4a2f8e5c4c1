"""The samples around a time, from which the variance of a whole map at that time is found."""

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data.time.steps import nearest_step
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.time.network import Network
from spark_geostat.numerics.kernels.covariance import covariance_matrix
from spark_geostat.numerics.linalg.tiles import cholesky_in_place

ALL_UP_TO = 2_000
"""Of so few samples, every window has all."""
_BLOCK, _MARGIN, _MOST = 400, 120, 3_500
"""Steps with about _BLOCK samples share a window. It has two more steps at each end, or more until
they hold _MARGIN samples, and no more than _MOST samples in all."""


class Windows:
    """Blocks of a network's steps, each with the samples of those and of the steps beside them.

    The samples are in order of time. A station that has none there adds its nearest.
    """

    def __init__(self, network: Network, matrix: CovarianceMatrix) -> None:
        self._network, self._matrix = network, matrix
        self._starts = np.searchsorted(network.step, np.arange(len(network.steps) + 1))
        self.has_all = matrix.size <= ALL_UP_TO
        self._block = self._starts[:-1] // _BLOCK * (not self.has_all)

    def group(self, times: Array) -> list[tuple[Array, Array]]:
        """For each window that some times need, the positions of those times, and its samples."""
        blocks = self._block[nearest_step(self._network.steps, times)]
        return [(np.flatnonzero(blocks == each), self._rows(each)) for each in np.unique(blocks)]

    def _rows(self, block: int) -> Array:
        network, starts, count = self._network, self._starts, self._matrix.size
        first, end = np.searchsorted(self._block, [block, block + 1])
        low = max(min(starts[max(first - 2, 0)], starts[first] - _MARGIN), 0)
        high = min(max(starts[min(end + 2, len(starts) - 1)], starts[end] + _MARGIN), count)
        rows, middle = np.arange(low, high), (network.steps[first] + network.steps[end - 1]) / 2
        if network.is_compact:
            absent = np.flatnonzero(
                np.bincount(network.station[rows], minlength=len(network.places))[network.station]
                == 0
            )
            absent = absent[
                np.argsort(np.abs(network.steps[network.step[absent]] - middle), kind="stable")
            ]
            rows = np.union1d(
                rows, absent[np.unique(network.station[absent], return_index=True)[1]]
            )
        away = np.abs(network.steps[network.step[rows]] - middle)
        return np.sort(
            rows[np.lexsort((draws.bits(0, draws.Stream.SUBSAMPLE, rows), away))[:_MOST]]
        )

    def factor(self, rows: Array) -> Array:
        """The lower Cholesky factor of some samples' covariances. The rest is not cleared."""
        data, model = self._matrix.data, self._matrix.system.covariance
        points = data.points.take(rows)
        matrix = np.ascontiguousarray(covariance_matrix(model, points, points))
        matrix[np.diag_indices(len(rows))] += data.errors[rows] if len(data.errors) else 0.0
        return cholesky_in_place(matrix)
