"""The total of each region by kriging from all samples, and the variance of its error.

With the weights w of a region's targets, c = Σ w·C(target, sample) and the samples' covariances K,
the error of simple kriging has the variance ΣΣ w·w·C(target, target) - cᵀK⁻¹c. That of the mean,
trend and drift adds to it, as in a `KrigedMap`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, recording
from spark_geostat.data import Grid, Locations, Samples
from spark_geostat.data.grid import cells_of
from spark_geostat.data.points import unmasked_count
from spark_geostat.data.space import bounding_box
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.methods.kriging.inequalities import with_stand_ins
from spark_geostat.methods.kriging.iterative.dual import DualSystem
from spark_geostat.methods.kriging.kriged_map import LOADINGS, MEAN, SPREAD, MapKriging
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.merging import merge_in_cells
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.totals.covariance_sums import CovarianceSums
from spark_geostat.methods.totals.regions import Regions
from spark_geostat.numerics.kernels.covariance import covariance_matrix
from spark_geostat.numerics.linalg import tiles
from spark_geostat.numerics.search import Search
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process
from spark_geostat.process.coregionalization import nugget_sills
from spark_geostat.process.variogram import is_bounded, search_ellipsoid

_DIRECT_SAMPLES = 4_096
"""Up to this many samples, one factor of their matrix serves all regions."""
_FIRST_HALO, _MOST_NEAR, _SETTLED = 160, 2_500, 1e-3
"""Of more samples, a region takes those among its targets and a halo, which doubles until its outer
half explains under `_SETTLED` of the variance. Beyond `_MOST_NEAR`, all are solved for."""
_FEW_REGIONS = 16
"""For so few regions, all samples are solved for in any case."""
_MOST_POINTS = 4_000_000
_FIRST_ERROR, _ERROR_SHARE = 1e-6, 3e-3
"""Fast sums may err by `_FIRST_ERROR` of the sill, and by `_ERROR_SHARE` of the variance found."""
_VARIANCE_PER_SAMPLE = 0.02
"""The first guess at the variance of a large region's mean, in sills over the number of samples."""


class KrigedTotals(NamedTuple):
    """Each region's size, its total, and the standard deviation of that total."""

    size: Array
    total: Array
    sd: Array


def krige_totals(
    process: Process, samples: Samples, regions: Regions, threads: LocalEngine
) -> KrigedTotals:
    """The samples are in canonical order, and the process has no transform."""
    if not is_bounded(process.model):
        raise InputError(f"Totals need a model with a sill, which {process.model} lacks.")
    targets, request = regions.targets, LayerRequest(block=regions.block)
    with recording(silent=True):
        samples = with_stand_ins(process, samples, threads)
        kriged = MapKriging.of(process, samples, unmasked_count(targets), request, threads).fit(
            samples, threads
        )
        system = KrigingSystem.of(process, samples, LayerRequest())
        samples = merge_in_cells(system, samples)
    layers = kriged.at(targets, threads).layers[0]
    known = ~np.isnan(layers[MEAN])
    layers, sizes = np.where(known, layers, 0.0), regions.sizes
    variances = ((sizes @ layers[LOADINGS:].T) ** 2).sum(axis=1)
    if not system.is_flat:
        errors = _SimpleKrigingErrors(system, samples, regions, layers[SPREAD], threads)
        variances += errors.variances()
    return KrigedTotals(sizes @ known, sizes @ layers[MEAN], np.sqrt(np.maximum(variances, 0)))


class _Support(NamedTuple):
    """The targets of a region, their embedded points, and those points' weights, which sum to 1."""

    targets: Array
    points: Array
    weights: Array


class _SimpleKrigingErrors:
    """The variance of simple kriging for each region, whose targets have the local `spread`."""

    def __init__(
        self,
        system: KrigingSystem,
        samples: Samples,
        regions: Regions,
        spread: Array,
        threads: LocalEngine,
    ) -> None:
        self._system, self._regions, self._spread, self._threads = system, regions, spread, threads
        self._data = system.data(samples)
        self._matrix = CovarianceMatrix.of(system, self._data, SERIAL)
        self._sums, self._nuggets = CovarianceSums(system), nugget_sills(system.joint)[0]
        self._target_at = self._targets_at_samples(samples)
        self._stretch = Search(ellipsoid=search_ellipsoid(system.model)).stretch

    def variances(self) -> Array:
        """Many regions take a thread each. Those that need all of many samples then take turns."""
        numbers = range(len(self._regions.labels))
        many = len(numbers) >= 2 * self._threads.workers
        outer, inner = (self._threads, SERIAL) if many else (SERIAL, self._threads)
        direct, found = self._data.points.size <= _DIRECT_SAMPLES, np.full(len(numbers), np.nan)
        if direct or len(numbers) > _FEW_REGIONS:
            _ = self._factor if direct else self._tree  # once, before the threads need it
            found[:] = list(outer.map(self._variance, inner, numbers, "Totals"))
        if not (direct or np.isnan(found).all()):
            notice(
                "The standard deviations of small regions come from the samples around them, and "
                "may be about 1% too high."
            )
        for number in np.flatnonzero(np.isnan(found)).tolist():
            found[number] = self._variance(self._threads, number, iterating=True)
        return found

    def _variance(self, threads: LocalEngine, number: int, iterating: bool = False) -> float:
        """That of one region's total; NaN if it needs `iterating`."""
        sizes = self._regions.sizes
        own = slice(sizes.indptr[number], sizes.indptr[number + 1])
        weights = sizes.data[own] * self._spread[sizes.indices[own]]
        if not (whole := float(weights.sum())):
            return 0.0
        support = self._support(sizes.indices[own], weights / whole)
        share = _ERROR_SHARE * _VARIANCE_PER_SAMPLE / self._data.points.size if iterating else 1.0
        error = min(_FIRST_ERROR, share) * self._system.model.sill
        for _ in range(2):
            found = self._of_mean(support, error, threads, iterating)
            is_exact = self._sums.is_direct(len(support.points), len(support.points))
            if np.isnan(found) or (is_exact and not iterating) or error <= _ERROR_SHARE * found:
                break
            error = max(_ERROR_SHARE * found, 1e-4 * error)
        return found * whole**2

    def _support(self, index: Array, weights: Array) -> _Support:
        """A region's targets as points. Blocks have fewer points each where they are very many."""
        system, size = self._system, self._regions.block
        points = system.space.embed(self._regions.targets.coords(index))
        if not size:
            return _Support(index, points, weights)
        with recording(silent=True):
            block = Block.of(size, system.model, system.space, max(_MOST_POINTS // len(index), 1))
        count = len(block.offsets)
        around = block.points_around(points, system.space).reshape(-1, 3)
        return _Support(index, around, np.repeat(weights / count, count))

    def _of_mean(
        self, support: _Support, error: float, threads: LocalEngine, iterating: bool
    ) -> float:
        index, points, weights = support
        at, count, grid = Locations(points), self._data.points.size, self._regions.targets
        rows = None if count <= _DIRECT_SAMPLES or iterating else self._nearest(points, _FIRST_HALO)
        if rows is not None and len(rows) > _MOST_NEAR:
            return np.nan
        own, space = None, self._system.space
        if isinstance(grid, Grid) and not (
            self._regions.block or space.geographic or space.surface
        ):
            own = self._sums.among_cells(grid, index, weights)
        if own is None:
            own = float(weights @ self._sums(at, weights, at, error, threads))
        own += 0 if self._regions.block else self._nuggets[0] * float(weights @ weights)
        if rows is not None:
            return self._from_nearest(support, rows, own, error, threads)
        cross = self._cross(support, np.arange(count), error, threads)
        if iterating:
            return own - self._explained_by_all(cross, error)
        return own - float(np.sum(_whitened(self._factor, cross) ** 2))

    def _cross(self, support: _Support, rows: Array, error: float, threads: LocalEngine) -> Array:
        """c, at some samples. One that lies at a target shares its nugget."""
        samples = self._data.points.take(rows)
        cross = self._sums(Locations(support.points), support.weights, samples, error, threads)
        if self._regions.block:
            return cross
        own = self._target_at[rows]
        place = np.searchsorted(support.targets, own).clip(max=len(support.targets) - 1)
        shared = np.where(support.targets[place] == own, support.weights[place], 0.0)
        return cross + self._nuggets[samples.variable_numbers] * shared

    def _targets_at_samples(self, samples: Samples) -> Array:
        """The target that each sample lies at, or -1."""
        targets, space = self._regions.targets, self._system.space
        index = np.arange(targets.size)
        if isinstance(targets, Grid):
            coords = np.vstack([each.coords for each in variables_of(samples)])
            index = np.unique(cells_of(targets, coords, space).clip(0))
        found, points = np.full(self._data.points.size + 1, -1), space.embed(targets.coords(index))
        for variable in range(len(self._system.others) + 1):
            found[self._matrix.finder.at(Locations(points), variable)] = index
        return found[:-1]

    def _from_nearest(
        self, support: _Support, rows: Array, own: float, error: float, threads: LocalEngine
    ) -> float:
        """With the samples in order of distance, the factor tells what each further one adds."""
        halo, data, model = _FIRST_HALO, self._data, self._system.covariance
        while len(rows) <= _MOST_NEAR:
            near = data.points.take(rows)
            matrix = covariance_matrix(model, near, near).copy()
            noise = data.errors[rows] if len(data.errors) else 0.0
            np.fill_diagonal(matrix, model.variances_at(near) + noise)
            cross = self._cross(support, rows, error, threads)
            explained = _whitened(tiles.cholesky_in_place(matrix), cross) ** 2
            if explained[-halo // 2 :].sum() <= _SETTLED * (left := own - explained.sum()) + error:
                return float(left)
            rows = self._nearest(support.points, halo := 2 * halo)
        return np.nan

    def _nearest(self, points: Array, halo: int) -> Array:
        """The samples in a ball around a region and `halo` more, in order from its centre."""
        placed = self._stretch(points)
        centre = bounding_box(placed).mean(axis=0)
        radius = np.einsum("ij,ij->i", placed - centre, placed - centre).max() ** 0.5
        inside = self._tree.query_ball_point(centre, radius, return_length=True)
        if inside > _MOST_NEAR:
            return np.arange(inside)
        return np.asarray(self._tree.query(centre, min(inside + halo, self._tree.n))[1])

    def _explained_by_all(self, cross: Array, error: float) -> float:
        """cᵀK⁻¹c by conjugate gradients. A second solution takes up the first one's residual."""
        points, unconstrained = self._data.points, np.empty((0, len(cross)))
        weights = self._dual.solve(cross, unconstrained)[0]
        size = float(np.abs(weights).sum()) or 1.0
        product = size * self._sums(points, weights / size, points, error / size, self._threads)
        residual = cross - product - self._dual.noise_product(weights)
        rest = self._dual.solve(residual, unconstrained)[0]
        return float(weights @ (cross + residual) + rest @ residual)

    @cached_property
    def _factor(self) -> Array:
        every = slice(0, self._data.points.size)
        return tiles.cholesky_in_place(self._matrix.tile(every, every).copy())

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._stretch(self._data.points.coords))

    @cached_property
    def _dual(self) -> DualSystem:
        return DualSystem(self._system, self._data, self._threads, patient=True)


def _whitened(factor: Array, vector: Array) -> Array:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(factor, vector, lower=True, check_finite=False))
