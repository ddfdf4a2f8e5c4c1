"""The total of each region at each time, and the variance of its error.

The total is the sum of the map. Its variance is that of kriging the region's mean from a window of
the samples around that time, which is exact if the window has all, and else a little more.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations, Samples
from spark_geostat.data.points import coords_in_space, split_timed_columns
from spark_geostat.data.time.clock import TIME
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.kriging.time.network import Network, separate
from spark_geostat.methods.kriging.time.windows import Windows
from spark_geostat.methods.totals.kriged import KrigedTotals
from spark_geostat.methods.totals.regions import Regions
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model, covariance_matrix
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.steps import SCALE_LOAD

_MOST_POINTS, _CHUNK = 8_192, 256
"""A region of more targets is taken as so many groups of neighbouring ones, for its variance."""


class _Support(NamedTuple):
    """A region's mean. The `targets` have `shares`, and stand together as weighted `points`.

    own: for each load, the covariance of the mean with itself.
    cross: for each product of a network, its covariance with each station.
    """

    targets: Array
    shares: Array
    points: Array
    weights: Array
    own: Array
    cross: list[Array]


def krige_totals_in_time(
    process: Process,
    samples: Samples,
    regions: Regions,
    times: Array,
    estimate: Array,
    threads: LocalEngine,
) -> KrigedTotals:
    """The (regions, times) totals of a (times, targets) `estimate`, from canonical samples."""
    sizes = regions.sizes
    size = np.repeat(np.asarray(sizes.sum(axis=1)), len(times), axis=1)
    total = np.column_stack([sizes @ each for each in estimate])
    system = KrigingSystem.of(process, samples, LayerRequest(), threads=threads)
    if system.is_flat:
        return KrigedTotals(size, total, 0 * total)
    variances = _RegionVariances(system, samples, regions, times, threads).of_means()
    return KrigedTotals(size, total, size * np.sqrt(np.maximum(variances, 0)) + 0 * total)


class _RegionVariances:
    def __init__(
        self,
        system: KrigingSystem,
        samples: Samples,
        regions: Regions,
        times: Array,
        threads: LocalEngine,
    ) -> None:
        self._system, self._regions, self._times, self._threads = system, regions, times, threads
        self._data = data = system.data(samples)
        self._network = network = Network.of(
            data.points.coords, data.points.times, system.tolerance
        )
        self._windows = Windows(network, CovarianceMatrix.of(system, data, SERIAL))
        self._static, self._timed = split_timed_columns(regions.targets, len(times))
        self._products = (
            network.is_compact and separate(system.joint, None, system.tolerance)
        ) or []
        self._supports = list(
            threads.map(_RegionVariances._support, self, range(len(regions.labels)), "Regions")
        )

    def of_means(self) -> Array:
        """The (regions, times) variances of the errors of the regions' means."""
        found, groups = (
            np.zeros((len(self._supports), len(self._times))),
            self._windows.group(self._times),
        )
        for own, (positions, _) in zip(
            self._threads.map(_RegionVariances._in_window, self, groups, "Totals"),
            groups,
            strict=True,
        ):
            found[:, positions] = own
        scales, steps = self._system.scales, self._system.process.steps
        return found * scales.of_targets(steps, self._times)[1] if scales and steps else found

    def _support(self, number: int) -> _Support | None:
        system, row = self._system, self._regions.sizes[number]
        if not row.nnz:
            return None
        index, shares = row.indices, row.data / row.data.sum()
        points, weights = system.space.embed(coords_in_space(self._static, index)), shares
        if len(index) > _MOST_POINTS:
            group = np.empty(len(index), np.int64)
            group[build_tree(points, leaf=8).order] = (
                np.arange(len(index)) * _MOST_POINTS // len(index)
            )
            weights = np.bincount(group, shares)
            points = (
                np.column_stack([np.bincount(group, shares * each) for each in points.T])
                / weights[:, None]
            )
        own, at = np.zeros(SCALE_LOAD + 1), Locations.at_times(points, 0.0)
        for load in range(len(own)):
            if structures := [
                replace(each, load=0) for each in system.joint.structures if each.load == load
            ]:
                model = compile_model(
                    VariogramModel(tuple(structures)), system.tolerance, timed=True
                )
                noise = sum(
                    s.sill
                    for s in structures
                    if any(p.family == "nugget" and p.over != "time" for p in s.parts)
                )
                own[load] = weights @ _sums(model, at, weights, at) + noise * (
                    shares @ shares - weights @ weights
                )
        cross = [weights @ each.in_space(points, self._network.places) for each in self._products]
        return _Support(index, shares, points, weights, own, cross)

    def _in_window(self, group: tuple[Array, Array]) -> Array:
        from scipy.linalg import solve_triangular

        positions, rows = group
        factor, found = self._windows.factor(rows), np.zeros((len(self._supports), len(positions)))
        drift = solve_triangular(factor, self._data.drift[rows], lower=True, check_finite=False)
        covariance = np.linalg.pinv(drift.T @ drift)
        for own, support in (
            (own, each) for own, each in zip(found, self._supports, strict=True) if each
        ):
            variance, cross, terms = self._target(support, positions, rows)
            whitened = solve_triangular(factor, cross, lower=True, check_finite=False)
            excess = terms - whitened.T @ drift
            own[:] = (
                variance - (whitened**2).sum(axis=0) + (excess @ covariance * excess).sum(axis=1)
            )
        return found

    def _target(
        self, support: _Support, positions: Array, rows: Array
    ) -> tuple[Array, Array, Array]:
        """The variances, (rows, times) covariances and drift terms of a region's mean."""
        system, samples, count = self._system, self._data.points.take(rows), len(positions)
        columns: Mapping[str, Array] = {
            TIME: self._times[positions],
            **{
                k: np.full(count, np.ravel(c)[support.targets] @ support.shares)
                for k, c in self._static.columns.items()
            },
            **{
                k: c[positions][:, support.targets] @ support.shares for k, c in self._timed.items()
            },
        }
        at, by_load = (
            Locations(np.empty((count, 0)), timing=system.timing(columns)),
            system.covariance.by_load.copy(),
        )
        by_load[: len(support.own)] = support.own[: len(by_load)]
        variance = system.covariance._replace(by_load=by_load).variances_at(at)
        places = support.points[:, None]
        terms = replace(system.drift, monomials=(), frame=None, weak=None).terms(
            np.empty((count, 1, 3)), columns
        )
        trend = support.weights @ replace(system.drift, externals={}).terms(places, {})
        cross = np.zeros((len(rows), count))
        for each, sums in zip(self._products, support.cross, strict=True):
            in_time = each.in_time(samples.times[:, None] - at.times) * each.loads(at)
            cross += (sums[each.columns(self._network)[rows]] * each.loads(samples))[
                :, None
            ] * in_time
        for step in range(0 if self._products else count):
            points = Locations(
                support.points, timing=np.tile(at.timing[step], (len(support.points), 1))
            )
            cross[:, step] = _sums(system.covariance, points, support.weights, samples)
        return np.asarray(variance), cross, np.column_stack([np.tile(trend, (count, 1)), terms])


def _sums(model: Covariance, sources: Locations, weights: Array, targets: Locations) -> Array:
    """Σ weight·C(source, target) at each target."""
    return np.concatenate(
        [
            covariance_matrix(model, targets.take(s), sources) @ weights
            for s in spans(targets.size, _CHUNK)
        ]
    )
