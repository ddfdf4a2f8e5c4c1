"""An approximate inverse of a network's covariance matrix.

Cosines in time nearly diagonalize every T of Σ S ⊗ T. So if all stations reported at all steps,
each frequency would have a system of its own, Σ λ·S, with a row per station. Frequencies whose λ
are alike share one inverse, which gives P. Where a station is silent, E fills in its value by
kriging from a few neighbours, and the preconditioner is Eᵀ·P·E.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.kriging.time.network import Network, Product, TimeMatrix
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import Sites, solve_systems
from spark_geostat.numerics.linalg.tiles import cholesky_in_place, inverse_from_factor, mirror_lower
from spark_geostat.numerics.search import Search, index_of
from spark_geostat.process.steps import SCALE_LOAD

_MOST_BANDS, _FEWEST_BANDS, _MOST_BYTES = 24, 5, 2**29
_MOST_NEIGHBORS, _FEWEST_NEIGHBORS, _MOST_WEIGHTS = 32, 4, 20_000_000


class SpectralInverse:
    """Applies Eᵀ·P·E. `data` has no drift terms, and `search` says which samples are near."""

    def __init__(
        self,
        system: KrigingSystem,
        network: Network,
        products: Sequence[Product],
        data: Data,
        search: Search,
    ) -> None:
        stations, steps = self._shape = len(network.places), len(network.steps)
        count = int(np.clip(_MOST_BYTES // (8 * stations**2), _FEWEST_BANDS, _MOST_BANDS))
        self._edges = np.unique(np.r_[0, np.geomspace(1, steps, count).round()].astype(np.int64))
        timing, reports = data.points.timing, np.bincount(network.station)
        by_step = timing[np.searchsorted(network.step, np.arange(steps)), : SCALE_LOAD + 1]
        self._scales = by_step[:, SCALE_LOAD] if by_step.shape[1] > SCALE_LOAD else np.ones(steps)
        own = self._scales[network.step]
        drifts = np.array(
            [np.bincount(network.station, each / own) for each in timing.T[SCALE_LOAD + 1 :]]
        )
        drifts = (drifts.reshape(-1, stations) / reports).T
        errors = (
            np.bincount(network.station, data.errors / own**2) / reports
            if len(data.errors)
            else 0.0
        )
        middles = (self._edges[:-1] + self._edges[1:] - 1) // 2
        cosines = np.cos(np.pi * np.outer(middles, np.arange(steps) + 0.5) / steps)
        cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        systems = np.zeros((len(middles), stations, stations))
        for each in products:
            loads = np.bincount(network.station, each.loads(data.points)) / np.bincount(
                network.station, own
            )
            in_space = each.in_space(network.places, network.places) * np.outer(loads, loads)
            shares = np.einsum("bt,bt->b", TimeMatrix(network, each)(cosines), cosines)
            for matrix, share in zip(systems, shares, strict=True):
                matrix += share * in_space
        for matrix in systems:
            matrix[np.diag_indices(stations)] += errors + 1e-11 * matrix.diagonal().max()
            matrix[:] = mirror_lower(inverse_from_factor(cholesky_in_place(matrix)))
        self._inverses, self._cells = systems, network.station * steps + network.step
        self._silent = np.setdiff1d(np.arange(stations * steps), self._cells)
        station, step = np.divmod(self._silent, steps)
        gaps = Locations(
            network.places[station],
            timing=np.hstack([by_step[step], drifts[station] * self._scales[step, None]]),
        )
        self._filling = _kriging_weights(system, data, gaps, search)

    def __call__(self, vector: Array) -> Array:
        from scipy import fft

        whole = np.empty(self._shape)
        whole.ravel()[self._cells], whole.ravel()[self._silent] = vector, self._filling @ vector
        waves = fft.dct(whole / self._scales, norm="ortho")
        for first, end, inverse in zip(self._edges, self._edges[1:], self._inverses, strict=False):
            waves[:, first:end] = inverse @ waves[:, first:end]
        solved = (fft.idct(waves, norm="ortho") / self._scales).ravel()
        return np.asarray(solved[self._cells] + self._filling.T @ solved[self._silent])


def _kriging_weights(system: KrigingSystem, data: Data, targets: Locations, search: Search) -> Any:
    """The sparse (targets, samples) weights of simple kriging from neighbourhoods."""
    from scipy import sparse

    count = int(np.clip(_MOST_WEIGHTS // max(targets.size, 1), _FEWEST_NEIGHBORS, _MOST_NEIGHBORS))
    index, rows = (
        index_of(data.points, replace(search, neighbors=count), system.space),
        [sparse.csr_matrix((0, data.points.size))],
    )
    for own in map(targets.take, spans(targets.size, 16_384)):
        near, sites = (
            index.around(own),
            Sites.at_points(system.covariance, own, np.empty((own.size, 0))),
        )
        weights = solve_systems(system.covariance, data, near, sites, weights=True)[1]
        members, starts = (
            near.per_target()[0] * (weights != 0),
            np.arange(0, weights.size + 1, weights.shape[1]),
        )
        rows.append(
            sparse.csr_matrix(
                (weights.ravel(), members.ravel(), starts), (own.size, data.points.size)
            )
        )
    return sparse.vstack(rows, "csr")
