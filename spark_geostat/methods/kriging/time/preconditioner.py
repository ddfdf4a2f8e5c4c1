"""An approximate inverse of a network's covariance matrix.

Cosines in time nearly diagonalize every T of Σ S ⊗ T. So if all stations reported at all steps,
each frequency would have a system of its own, Σ λ·S, with one row per station. Frequencies whose λ
are alike share one inverse. Steps at which a station is silent are left to the iteration.
"""

from collections.abc import Sequence

import numpy as np

from spark_geostat.base import Array
from spark_geostat.methods.kriging.time.network import Network, Product, TimeMatrix
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.linalg.tiles import cholesky_in_place, inverse_from_factor, mirror_lower
from spark_geostat.process.steps import SCALE_LOAD

_MOST_BANDS, _FEWEST_BANDS, _MOST_BYTES = 24, 5, 2**29


class SpectralInverse:
    def __init__(self, network: Network, products: Sequence[Product], data: Data) -> None:
        stations, steps = len(network.places), len(network.steps)
        count = int(np.clip(_MOST_BYTES // (8 * stations**2), _FEWEST_BANDS, _MOST_BANDS))
        self._edges = np.unique(np.r_[0, np.geomspace(1, steps, count).round()].astype(np.int64))
        self._cells, self._shape = network.station * steps + network.step, (stations, steps)
        self._scales = (
            data.points.timing[:, SCALE_LOAD]
            if data.points.timing.shape[1] > SCALE_LOAD
            else np.ones(len(self._cells))
        )
        middles = (self._edges[:-1] + self._edges[1:] - 1) // 2
        cosines = np.cos(np.pi * np.outer(middles, np.arange(steps) + 0.5) / steps)
        cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        reports = np.bincount(network.station)
        errors = (
            np.bincount(network.station, data.errors / self._scales**2) / reports
            if len(data.errors)
            else np.zeros(stations)
        )
        systems = np.zeros((len(middles), stations, stations))
        for each in products:
            loads = np.bincount(network.station, each.loads(data.points)) / np.bincount(
                network.station, self._scales
            )
            in_space = each.in_space(network.places, network.places) * np.outer(loads, loads)
            carried = TimeMatrix(network, each)(cosines)
            for system, share in zip(systems, np.einsum("bt,bt->b", carried, cosines), strict=True):
                system += share * in_space
        for system in systems:
            system[np.diag_indices(stations)] += errors + 1e-10 * np.abs(systems[0]).max()
        self._inverses = [
            mirror_lower(inverse_from_factor(cholesky_in_place(each))) for each in systems
        ]

    def __call__(self, vector: Array) -> Array:
        from scipy import fft

        whole = np.zeros(self._shape)
        whole.ravel()[self._cells] = vector / self._scales
        waves = fft.dct(whole, norm="ortho")
        for first, end, inverse in zip(self._edges, self._edges[1:], self._inverses, strict=False):
            waves[:, first:end] = inverse @ waves[:, first:end]
        return np.asarray(fft.idct(waves, norm="ortho").ravel()[self._cells] / self._scales)
