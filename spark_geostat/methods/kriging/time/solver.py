"""Kriging from all samples of a station network.

Conjugate gradients solve the dual system of `direct.py` with the Kronecker products of
`network.py`, so the estimates are exact. A target's covariances with the stations, φ, do not depend
on its time. So a whole cube of estimates is a product of matrices.

The variance needs cᵀK⁻¹c, which is φᵀ·G·φ with one matrix G per time. G comes from a window of the
samples around that time. For scattered targets and for large networks, a neighbourhood serves
instead. Either gives a variance slightly above the exact one, never below.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, notice
from spark_geostat.data import Locations, Samples, Tile
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.steps import nearest_step
from spark_geostat.engines import Engine
from spark_geostat.methods.kriging.direct import Dual
from spark_geostat.methods.kriging.estimator import Fitted
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.system import KrigingSystem, honour_samples
from spark_geostat.methods.kriging.time.network import (
    Network,
    NetworkMatrix,
    carry_to_times,
    is_metric,
    lay_out,
    separate,
)
from spark_geostat.methods.kriging.time.preconditioner import SpectralInverse
from spark_geostat.methods.kriging.time.windows import Windows
from spark_geostat.methods.series import SeriesTile
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.linalg.conjugate import (
    ConstrainedPreconditioner,
    Operator,
    conjugate_gradients,
)
from spark_geostat.numerics.linalg.tiles import UnsolvedError, inverse_from_factor, mirror_lower
from spark_geostat.numerics.search import Search, SearchIndex, index_of
from spark_geostat.process.steps import SCALE_LOAD

_RESIDUAL, _MOST_ITERATIONS = 1e-9, 2_000
_POINT_NEIGHBORS, _CELL_NEIGHBORS = 96, 48
_MOST_FEATURES, _MOST_FORM_BYTES = 1_700, 2**26
_UNCOMPRESSED_WORK, _LEAST_EIGENVALUE = 2e9, 1e-10
"""Beyond this many multiplications, φ is replaced by its principal components over a tile, down to
this share of the first one's variance. That moves a variance by about 1e-4 of the sill."""


class NetworkKriging(Fitted):
    """`search` has the ellipsoid and the speeds of the neighbourhoods that are needed on the way."""

    def __init__(
        self, system: KrigingSystem, samples: Samples, search: Search, threads: Engine
    ) -> None:
        self.space, self.layers, self.tile_size = system.space, system.layers.names, 4_096
        self._system, self._search, data = system, search, system.data(samples)
        self._network = network = Network.of(
            data.points.coords, data.points.times, system.tolerance
        )
        products = separate(system.joint, network.interval, system.tolerance)
        if not products:
            raise UnsolvedError("The model cannot be written as products of place and of time.")
        self._products, matrix = products, CovarianceMatrix.of(system, data, threads)
        self._plain = data._replace(values=np.empty(0), drift=np.empty((matrix.size, 0)))
        operators = (
            NetworkMatrix(network, products, data.points, data.errors),
            ConstrainedPreconditioner(
                SpectralInverse(network, products, data), np.empty((0, matrix.size)), 0
            ),
        )
        solved, iterations = zip(
            *threads.map(_solve, operators, [data.values, *matrix.basis.T], "Solving"), strict=True
        )
        notice(f"Solved for all {matrix.size:,} samples, in {max(iterations)} iterations.")
        self._dual, self._windows = (
            Dual.of(matrix, np.column_stack(solved)),
            Windows(network, matrix),
        )
        self._weights = [
            lay_out(network, each, data.points, self._dual.columns) for each in products
        ]
        self._stations = SearchIndex(network.places, Search(1, system.tolerance), self.space)
        self._indexes: dict[int, SearchIndex] = {}
        self.facts = {"Solver": f"iterative, with all samples of {len(network.places):,} stations"}
        if system.layers.need_variance:
            self.facts |= {
                "Variance": "from the nearest samples and steps, so it may be slightly too high"
            }

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        raise AssertionError("a network is validated by folds")

    def predict(self, tile: Tile, neighbors: int = _POINT_NEIGHBORS) -> Prediction:
        targets, products = self._dual.matrix.vectors(tile), None
        points = targets.sites.support._replace(coords=targets.sites.support.coords[:, 0])
        if self._is_separable_at(points.times):
            times, which = np.unique(points.times, return_inverse=True)
            products = np.zeros((points.size, len(self._weights[0])))
            for each, weights in zip(self._products, self._weights, strict=True):
                carried = carry_to_times(self._network, each, weights, times).transpose(0, 2, 1)
                near = each.in_space(points.coords, self._network.places)
                for column, own in zip(products.T, carried, strict=True):
                    column += each.loads(points) * np.einsum("ms,ms->m", near, own[which])
        found = self._dual.krige_at(targets, self._local_variance(points, neighbors), products)
        return self._system.finish(tile, [found])

    def predict_series(self, tiles: Sequence[SeriesTile]) -> Iterator[Prediction]:
        times = tiles[0].times
        if not self._is_separable_at(times):
            yield from super().predict_series(tiles)
            return
        at_times = Locations(np.empty((len(times), 0)), timing=self._timing_of_steps(times))
        carried = [
            carry_to_times(self._network, each, weights, times) * each.loads(at_times)
            for each, weights in zip(self._products, self._weights, strict=True)
        ]
        used = np.flatnonzero(self._features_used(tiles))
        by_windows = self._system.layers.need_variance and len(used) <= _MOST_FEATURES
        forms = self._forms(at_times, used) if by_windows else None
        stacked = np.concatenate(carried, axis=1)[:, used].transpose(2, 0, 1)
        for tile in tiles:
            yield self._predict_tile(tile, used, stacked, forms)

    @property
    def series_length(self) -> int:
        size = sum(each.shape[1] for each in self._weights)
        return max(_MOST_FORM_BYTES // (8 * min(size, _MOST_FEATURES) ** 2), 1)

    def _predict_tile(
        self, tile: SeriesTile, used: Array, carried: Array, forms: Array | None
    ) -> Prediction:
        """`carried` is (times, columns of the dual, features), and `forms` (times, features, features)."""
        system, matrix, flat = self._system, self._dual.matrix, tile.flattened(with_coords=False)
        centres, count = self.space.embed(tile.places.coords), len(tile.times)
        features = np.hstack(
            [each.in_space(centres, self._network.places) for each in self._products]
        )
        features, owner = features[:, used], self._owner[used]
        slopes = {
            int(i): self._products[owner[i]].load for i in np.flatnonzero(self._is_slope[owner])
        }
        timing = system.timing(flat.columns) if slopes or forms is None else None
        loads = {
            i: timing[:, load].reshape(count, -1)
            for i, load in slopes.items()
            if timing is not None
        }
        features[:, list(slopes)] = 0
        products = (carried.reshape(-1, len(used)) @ features.T).reshape(count, -1, len(centres))
        for i, own in loads.items():
            products += carried[:, :, i, None] * own[:, None]
        variance: Array | float = 0.0
        if forms is not None:
            variance = self._variances(tile.times, owner, loads) - _quadratic_forms(
                forms, features, self._is_everywhere[owner], loads
            )
            variance = np.ravel(variance)
        elif timing is not None:
            variance = self._local_variance(
                Locations(np.tile(centres, (count, 1)), timing=timing), _CELL_NEIGHBORS
            )
        drift = tile.drift_terms(system.drift, centres)
        terms = drift @ np.linalg.inv(matrix.triangle)
        found = self._dual.krige(
            products.transpose(1, 0, 2).reshape(products.shape[1], -1).T, terms, variance
        )
        if (hit := self._samples_at(centres, tile.times)) is not None:
            honour_samples(
                matrix.data, Sites(Locations(centres), drift, 0.0), hit, *found[:3], found.loadings
            )
        return system.finish(flat, [found])

    @property
    def _owner(self) -> Array:
        """The product that each feature belongs to."""
        return np.repeat(np.arange(len(self._products)), [each.shape[1] for each in self._weights])

    @property
    def _is_everywhere(self) -> Array:
        return np.array([each.space is None for each in self._products])

    @property
    def _is_slope(self) -> Array:
        return np.array([each.load > SCALE_LOAD for each in self._products])

    def _timing_of_steps(self, times: Array) -> Array:
        """The timing of targets at these times, with 1 for each drift, which differs by place."""
        steps = self._system.process.steps
        drifts = (
            {each.drift: np.full(len(times), each.centre + 1) for each in steps.slopes}
            if steps
            else {}
        )
        timing = self._system.timing({TIME: times, **drifts})
        timing[:, SCALE_LOAD + 1 :] = 1
        return timing

    def _variances(self, times: Array, owner: Array, loads: dict[int, Array]) -> Array:
        """C(0) at each time and place."""
        by_load, timing = self._system.covariance.by_load, self._timing_of_steps(times)
        scaled = (
            timing[:, SCALE_LOAD] ** 2 * by_load[SCALE_LOAD]
            if len(by_load) > SCALE_LOAD
            else 0 * times
        )
        sloped = (by_load[self._products[owner[i]].load] * own**2 for i, own in loads.items())
        return np.asarray(sum(sloped, (by_load[0] + scaled)[:, None]))

    def _features_used(self, tiles: Sequence[SeriesTile]) -> Array:
        """A mask of the features that any target has. A station's nugget reaches only its own place."""
        found = [self._station_at(self.space.embed(each.places.coords)) for each in tiles]
        reached = np.isin(np.arange(len(self._network.places)), np.concatenate(found))
        return np.concatenate(
            [
                reached if each.is_nugget else np.ones(own.shape[1], bool)
                for each, own in zip(self._products, self._weights, strict=True)
            ]
        )

    def _forms(self, at_times: Locations, used: Array) -> Array:
        """G at each time: Bᵀ·K⁻¹·B over its window, where B·φ are a target's covariances."""
        from scipy import sparse

        network, forms = self._network, np.empty((at_times.size, len(used), len(used)))
        starts = np.searchsorted(self._owner, np.arange(len(self._products)))
        for positions, rows in self._windows.group(at_times.times):
            inverse = mirror_lower(inverse_from_factor(self._windows.factor(rows)))
            points, own = self._plain.points.take(rows), at_times.take(positions)
            lags = own.times[:, None] - points.times
            values = np.array(
                [p.in_time(lags) * p.loads(points) * p.loads(own)[:, None] for p in self._products]
            )
            features = np.concatenate(
                [
                    start + p.columns(network)[rows]
                    for start, p in zip(starts, self._products, strict=True)
                ]
            )
            entries = features, np.tile(np.arange(len(rows)), len(self._products))
            for number, position in enumerate(positions):
                spread = sparse.csr_matrix(
                    (values[:, number].ravel(), entries), (len(self._owner), len(rows))
                )[used]
                forms[position] = spread @ np.ascontiguousarray((spread @ inverse).T)
        return forms

    def _local_variance(self, points: Locations, neighbors: int) -> Array | float:
        """The variance of simple kriging from each target's neighbourhood, if any is needed."""
        if not self._system.layers.need_variance:
            return 0.0
        if neighbors not in self._indexes:
            self._indexes[neighbors] = index_of(
                self._plain.points, replace(self._search, neighbors=neighbors), self.space
            )
        model, near = self._system.covariance, self._indexes[neighbors].around(points)
        sites = Sites.at_points(model, points, np.empty((points.size, 0)))
        return solve_systems(model, self._plain, near, sites)[0][VARIANCE]

    def _is_separable_at(self, times: Array) -> bool:
        metric = any(
            is_metric(part) for each in self._system.model.structures for part in each.parts
        )
        return not metric or self._network.is_on_lattice(times, self._network.interval or 1.0)

    def _station_at(self, points: Array) -> Array:
        found = self._stations.find(points)
        return np.where(found.sizes > 0, found.members[:, 0], -1)[found.set_of]

    def _samples_at(self, points: Array, times: Array) -> Array | None:
        """The sample at each time and point, or -1; None if no point is at a station."""
        network, station = self._network, self._station_at(points)
        if station.max() < 0:
            return None
        keys, step = (
            network.step * len(network.places) + network.station,
            nearest_step(network.steps, times),
        )
        order = np.argsort(keys, kind="stable")
        wanted = step[:, None] * len(network.places) + station
        rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return np.where(
            (keys[rows] == wanted) & (station >= 0) & (network.steps[step] == times)[:, None],
            rows,
            -1,
        ).ravel()


def _solve(operators: tuple[Operator, ConstrainedPreconditioner], side: Array) -> tuple[Array, int]:
    """K⁻¹ times one vector, and the iterations that this took."""
    size = float(np.abs(side).max())
    iterates = conjugate_gradients(*operators, side, np.zeros(len(side)))
    for number, each in zip(range(_MOST_ITERATIONS), iterates, strict=False):
        if each.largest <= _RESIDUAL * size:
            if np.abs(operators[0](each.solution) - side).max() <= 1e3 * _RESIDUAL * size:
                return each.solution, number
            break
    raise UnsolvedError(
        "The system of all samples does not converge.",
        "Add a nugget to the model, or give --neighbors 48.",
    )


def _quadratic_forms(
    forms: Array, features: Array, everywhere: Array, loads: Mapping[int, Array]
) -> Array:
    """φᵀ·G·φ at each time and place. Features that are `everywhere` alike may have `loads` by time."""
    position = {i: i for i in loads}
    if forms.size * len(features) > _UNCOMPRESSED_WORK:
        varying, kept = np.flatnonzero(~everywhere), np.flatnonzero(everywhere)
        variances, axes = np.linalg.eigh((features.T @ features)[np.ix_(varying, varying)])
        axes = axes[:, variances > _LEAST_EIGENVALUE * variances.max(initial=0)]
        basis = np.zeros((len(everywhere), len(kept) + axes.shape[1]))
        basis[kept, np.arange(len(kept))], basis[varying, len(kept) :] = 1, axes
        position = {i: int(np.searchsorted(kept, i)) for i in loads}
        features, forms = (
            (features @ basis).astype(np.float32),
            (basis.T @ forms @ basis).astype(np.float32),
        )
    found, features = np.empty((len(forms), len(features))), np.array(features.T, order="C")
    for step, form in enumerate(forms):
        for i, own in loads.items():
            features[position[i]] = own[step]
        found[step] = np.einsum("rm,rm->m", form @ features, features)
    return found
