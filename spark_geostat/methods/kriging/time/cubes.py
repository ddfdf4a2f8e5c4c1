"""Kriging the same places at many times, from a network's solved system.

A place's *features* φ are its covariances with the stations, for each product. At any time its
covariances with the samples are B·φ, where B depends on the time alone. So its estimate is a dot
product with φ, and cᵀK⁻¹c is φᵀ·G·φ, with G = BᵀK⁻¹B over the window of samples around that time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.steps import nearest_step
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.time.network import Network, Product, carry_to_times
from spark_geostat.methods.kriging.time.windows import Windows
from spark_geostat.numerics.linalg.tiles import inverse_from_factor, mirror_lower
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process.steps import SCALE_LOAD

_MOST_FEATURES, _MOST_FORM_BYTES = 1_300, 2**26
_UNCOMPRESSED_WORK, _LEAST_EIGENVALUE = 1e9, 1e-9
"""Beyond this many multiplications for a tile, its φ are replaced by their principal components,
down to this share of the first one's variance. That moves a variance by about 1e-4 of the sill."""


@dataclass(frozen=True, eq=False)
class Slab:
    """What kriging needs at some times, for any places.

    products: those that vary in space come first, each with the `stations` that it reaches here.
        The others have one feature each, which is 1, or for a slope the drift.
    weights: (times, columns of the dual, features).
    variances: C(0) at each time, less the slopes' part; and `by_load` as in a `Covariance`.
    forms: (times, features, features), or None if the variance is not found this way.
    """

    products: Sequence[Product]
    stations: Sequence[Array]
    weights: Array
    variances: Array
    by_load: Array
    forms: Array | None

    @property
    def has_slopes(self) -> bool:
        return any(each.load > SCALE_LOAD for each in self.products)

    def krige(self, places: Array, timing: Array) -> tuple[Array, Array | None]:
        """At each time and place in turn: cᵀ·(the dual's columns), and simple kriging's variance.

        The targets' `timing` is needed only with slopes.
        """
        times, columns, size = self.weights.shape
        features, row, slopes = np.ones((size, len(places))), 0, {}
        for each, stations in zip(self.products, self.stations, strict=True):
            if each.space is not None and len(stations):
                features[row : row + len(stations)] = each.in_space(stations, places)
            elif each.load > SCALE_LOAD:
                features[row], slopes[row - size] = (
                    0,
                    (each.load, timing[:, each.load].reshape(times, -1)),
                )
            row += len(stations)
        products = (self.weights.swapaxes(0, 1).reshape(-1, size) @ features).reshape(
            columns, times, -1
        )
        for row, (_, drift) in slopes.items():
            products += self.weights[:, :, row].T[:, :, None] * drift
        if self.forms is None:
            return products.reshape(columns, -1).T, None
        features, forms = self._compressed(features, self.forms)
        variance = np.empty((times, len(places)))
        for step, (form, own) in enumerate(zip(forms, variance, strict=True)):
            own[:] = self.variances[step]
            for row, (load, drift) in slopes.items():
                features[row] = drift[step]
                own += self.by_load[load] * drift[step] ** 2
            own -= np.einsum("rm,rm->m", form @ features, features)
        return products.reshape(columns, -1).T, variance.ravel()

    def _compressed(self, features: Array, forms: Array) -> tuple[Array, Array]:
        """Fewer features with the same quadratic forms. Those alike everywhere stay last."""
        kept = sum(each.space is None for each in self.products)
        varying = len(features) - kept
        if forms.size * features.shape[1] <= _UNCOMPRESSED_WORK or not varying:
            return features, forms
        variances, axes = np.linalg.eigh(features[:varying] @ features[:varying].T)
        axes = axes[:, variances > _LEAST_EIGENVALUE * variances[-1]]
        basis = np.zeros((len(features), axes.shape[1] + kept))
        basis[:varying, : axes.shape[1]], basis[varying:, axes.shape[1] :] = axes, np.eye(kept)
        half = (forms.reshape(-1, len(features)) @ basis).reshape(len(forms), len(features), -1)
        return (basis.T @ features).astype(np.float32), (basis.T @ half).astype(np.float32)


class Cubes:
    """`weights` are the dual's columns, as `lay_out` gives them for each of the `products`."""

    def __init__(
        self,
        network: Network,
        products: Sequence[Product],
        weights: Sequence[Array],
        matrix: CovarianceMatrix,
    ) -> None:
        pairs = sorted(zip(products, weights, strict=True), key=lambda pair: pair[0].space is None)
        self._products, self._weights = zip(*pairs, strict=True)
        self._network, self._system, self._points = network, matrix.system, matrix.data.points
        self._windows = Windows(network, matrix)
        self._index = SearchIndex(
            network.places, Search(1, matrix.system.tolerance), matrix.system.space
        )
        size = sum(own.shape[1] for each, own in pairs if not each.is_nugget)
        self.most_times = max(_MOST_FORM_BYTES // (8 * min(size + 1, _MOST_FEATURES) ** 2), 1)

    def at_times(self, times: Array, places: Array) -> Slab:
        """The slab for some places. A station's nugget is a feature only if a place is at it."""
        network, system, reached = self._network, self._system, np.unique(self._station_at(places))
        used = [
            reached[reached >= 0] if each.is_nugget else np.arange(own.shape[1])
            for each, own in zip(self._products, self._weights, strict=True)
        ]
        drifts = dict.fromkeys(system.process.drift, np.zeros(len(times)))
        at = Locations(np.empty((len(times), 0)), timing=system.timing({TIME: times, **drifts}))
        at.timing[:, SCALE_LOAD + 1 :] = 0
        variances = np.asarray(system.covariance.variances_at(at))
        at.timing[:, SCALE_LOAD + 1 :] = 1
        weights = [
            carry_to_times(network, each, own[:, rows], times) * each.loads(at)
            for each, own, rows in zip(self._products, self._weights, used, strict=True)
        ]
        by_windows = system.layers.need_variance and sum(map(len, used)) <= _MOST_FEATURES
        return Slab(
            self._products,
            [network.places[rows] for rows in used],
            np.concatenate(weights, axis=1).transpose(2, 0, 1),
            variances,
            system.covariance.by_load,
            self._forms(at, used) if by_windows else None,
        )

    def samples_at(self, places: Array, times: Array) -> Array | None:
        """The sample at each time and place in turn, or -1; None if no place is at a station."""
        network, station = self._network, self._station_at(places)
        if station.max() < 0:
            return None
        step, found = (
            nearest_step(network.steps, times),
            np.full((len(times), len(network.places) + 1), -1),
        )
        for own, number in (
            (own, n)
            for own, n, time in zip(found, step, times, strict=True)
            if network.steps[n] == time
        ):
            rows = np.arange(*np.searchsorted(network.step, [number, number + 1]))
            own[network.station[rows]] = rows
        return found[:, station].ravel()

    def _station_at(self, places: Array) -> Array:
        found = self._index.find(places)
        return np.where(found.sizes > 0, found.members[:, 0], -1)[found.set_of]

    def _forms(self, at: Locations, used: Sequence[Array]) -> Array:
        """G at each time, for the `used` columns of each product."""
        from scipy import sparse

        network, products = self._network, self._products
        starts = np.cumsum([0, *(own.shape[1] for own in self._weights)])
        kept = np.concatenate([start + rows for start, rows in zip(starts, used, strict=False)])
        forms = np.empty((at.size, len(kept), len(kept)))
        for positions, rows in self._windows.group(at.times):
            inverse = mirror_lower(inverse_from_factor(self._windows.factor(rows)))
            samples, own = self._points.take(rows), at.take(positions)
            lags = own.times[:, None] - samples.times
            values = np.hstack(
                [p.in_time(lags) * p.loads(samples) * p.loads(own)[:, None] for p in products]
            )
            features = np.concatenate(
                [
                    start + p.columns(network)[rows]
                    for start, p in zip(starts, products, strict=False)
                ]
            )
            entries = features, np.tile(np.arange(len(rows)), len(products))
            for position, row in zip(positions, values, strict=True):
                spread = sparse.csr_matrix((row, entries), (starts[-1], len(rows)))[kept]
                forms[position] = spread @ np.ascontiguousarray((spread @ inverse).T)
        return forms
