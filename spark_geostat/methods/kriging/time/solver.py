"""Kriging from all samples of a station network.

Conjugate gradients solve the dual system of `direct.py` with the Kronecker products of
`network.py`, so the estimates are exact. A target's covariances with the stations, φ, do not depend
on its time. So a whole cube of estimates is a product of matrices.

The variance needs cᵀK⁻¹c. For a cube, `cubes.py` takes that from a window of the samples around
each time. For scattered targets and for large networks, a neighbourhood serves instead. Either
gives a variance slightly above the exact one, never below.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, notice
from spark_geostat.data import Locations, Samples, Tile
from spark_geostat.engines import Engine
from spark_geostat.methods.kriging.direct import Dual
from spark_geostat.methods.kriging.estimator import Fitted
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.system import KrigingSystem, honour_samples
from spark_geostat.methods.kriging.time.cubes import Cubes
from spark_geostat.methods.kriging.time.network import (
    Network,
    NetworkMatrix,
    carry_to_times,
    is_metric,
    lay_out,
    separate,
)
from spark_geostat.methods.kriging.time.preconditioner import SpectralInverse
from spark_geostat.methods.series import SeriesTile
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.linalg.conjugate import (
    ConstrainedPreconditioner,
    Operator,
    conjugate_gradients,
)
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.search import Search, SearchIndex, index_of

_RESIDUAL, _MOST_ITERATIONS = 1e-9, 2_000
_TASK_TILES = 48
_POINT_NEIGHBORS, _CELL_NEIGHBORS = 128, 48


class NetworkKriging(Fitted):
    """Kriging from all samples of a network. `search` says which samples are near."""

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
                SpectralInverse(system, network, products, self._plain, search),
                np.empty((0, matrix.size)),
                0,
            ),
        )
        solved, iterations = zip(
            *threads.map(_solve, operators, [data.values, *matrix.basis.T], "Solving"), strict=True
        )
        notice(f"Solved for all {matrix.size:,} samples, in {max(iterations)} iterations.")
        self._dual = Dual.of(matrix, np.column_stack(solved))
        self._weights = [
            lay_out(network, each, data.points, self._dual.columns) for each in products
        ]
        self._cubes = Cubes(network, products, self._weights, matrix)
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
        if not self._is_separable_at(tiles[0].times):
            yield from super().predict_series(tiles)
            return
        system, matrix = self._system, self._dual.matrix
        places = [self.space.embed(each.places.coords) for each in tiles]
        slab = self._cubes.at_times(tiles[0].times, np.vstack(places))
        for tile, centres in zip(tiles, places, strict=True):
            flat, count = tile.flattened(with_coords=False), len(tile.times)
            needs_timing = slab.has_slopes or slab.forms is None
            timing = system.timing(flat.columns) if needs_timing else np.empty((0, 0))
            products, variance = slab.krige(centres, timing)
            if variance is None:
                points = Locations(np.tile(centres, (count, 1)), timing=timing)
                variance = np.asarray(self._local_variance(points, _CELL_NEIGHBORS))
            drift = tile.drift_terms(system.drift, centres)
            found = self._dual.krige(
                products, np.dot(drift, np.linalg.inv(matrix.triangle)), variance
            )
            if (hit := self._cubes.samples_at(centres, tile.times)) is not None:
                honour_samples(
                    matrix.data,
                    Sites(Locations(centres), drift, 0.0),
                    hit,
                    *found[:3],
                    found.loadings,
                )
            yield system.finish(flat, [found])

    @property
    def series_task(self) -> tuple[int, int]:
        """Many tiles share the windows of a task."""
        return _TASK_TILES, self._cubes.most_times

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
