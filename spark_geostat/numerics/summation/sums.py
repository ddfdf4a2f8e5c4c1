"""Fast covariance sums: at the points for any weights, or anywhere for fixed weights."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.numerics.kernels.lattice import gather
from spark_geostat.numerics.kernels.near_sums import near_sums
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.patches import Patch
from spark_geostat.numerics.summation.plan import Pairs, Plan, Planner, patches_of, route_points

_CHUNK = 16_384


class _Route(NamedTuple):
    """How a plan applies to a set of targets.

    served: the rows of the targets that each patch serves.
    rims: the table of cutoffs that `near_sums` takes.
    rim_of: each target's row in `rims`.
    """

    served: dict[Patch, Array]
    rims: Array
    rim_of: Array

    @classmethod
    def of(cls, cloud: Cloud, plan: Plan, points: Array) -> "_Route":
        numbers: dict[float, int] = {}
        served, rim_of = {}, np.empty(len(points), np.int32)
        for part, rows in route_points(plan, points, np.arange(len(points))):
            if isinstance(part, Pairs):
                rim_of[rows] = numbers.setdefault(part.rim, len(numbers))
            else:
                served[part] = rows
        rims = np.array([[rim**2, *cloud.radial.polynomial(rim)] for rim in numbers])
        return cls(served, rims, rim_of)

    def near(self, cloud: Cloud, points: Array, weights: Array, rows: slice = slice(None)) -> Array:
        """The direct sums over the points inside the rim, for some `rows` of the targets."""
        model = cloud.radial.covariance
        return near_sums(model, cloud.tree, weights, points[rows], self.rims, self.rim_of[rows])


def _spectra(cloud: Cloud, plan: Plan, threads: LocalEngine) -> dict[object, Array]:
    distinct = {patch.spectrum_key: patch for patch in patches_of(plan)}
    tasks = [partial(patch.spectrum, cloud.radial) for patch in distinct.values()]
    return dict(zip(distinct, _run_all(tasks, threads), strict=True))


def _run_all(tasks: Sequence[Callable[[], Array]], threads: LocalEngine) -> list[Array]:
    return list(threads.map(_call, None, tasks, "Summing"))


def _map_patches(
    task: Callable[[Patch, Array, LocalEngine], Array],
    patches: list[Patch],
    weights: Array,
    threads: LocalEngine,
) -> list[Array]:
    """Run a task per patch: many patches on a thread each, or a few in turn on all threads."""
    if len(patches) < 4 * threads.workers:
        return [task(patch, weights, threads) for patch in patches]
    return _run_all([partial(task, patch, weights, SERIAL) for patch in patches], threads)


def _call(_: None, task: Callable[[], Array]) -> Array:
    return task()


class Product:
    """Fast multiplication by the covariance matrix of a cloud's points, without the nugget.

    `time` is the cost of one call, in units of one pair of points.
    """

    def __init__(self, cloud: Cloud, noise: float, error: float, threads: LocalEngine) -> None:
        plan, self.time = Planner(cloud, noise, error, anywhere=False).plan()
        self._cloud, self._threads = cloud, threads
        self._route = _Route.of(cloud, plan, cloud.points)
        self._spectra = _spectra(cloud, plan, threads)

    def __call__(self, weights: Array) -> Array:
        cloud, route = self._cloud, self._route
        weights, chunks = weights[cloud.order], spans(len(weights), _CHUNK)
        tasks = [partial(route.near, cloud, cloud.points, weights, rows) for rows in chunks]
        sums = np.concatenate(_run_all(tasks, self._threads))
        bands = _map_patches(self._band_sums, list(route.served), weights, self._threads)
        for rows, band in zip(route.served.values(), bands, strict=True):
            sums[rows] += band
        found = np.empty_like(sums)
        found[cloud.order] = sums
        return found

    def _band_sums(self, patch: Patch, weights: Array, threads: LocalEngine) -> Array:
        points, rows = self._cloud.points, self._route.served[patch]
        lattice = patch.convolve(self._spectra[patch.spectrum_key], points, weights, threads)
        parts = (rows[part] for part in spans(len(rows), 4 * _CHUNK))
        tasks = [partial(gather, patch.place, points, part, lattice) for part in parts]
        return np.concatenate(_run_all(tasks, threads))


class Potential:
    """The function x ↦ Σ wᵢ·C(x - xᵢ) over a cloud's points, for fixed (columns, n) weights.

    It can be sent to executors.
    """

    def __init__(
        self, cloud: Cloud, weights: Array, noise: float, error: float, threads: LocalEngine
    ) -> None:
        self._cloud, self._weights = cloud, np.take(weights, cloud.order, axis=1)
        self._plan, _ = Planner(cloud, noise, error, anywhere=True).plan()
        spectra, patches = _spectra(cloud, self._plan, threads), list(patches_of(self._plan))

        def lattice(patch: Patch, own: Array, threads: LocalEngine) -> Array:
            return patch.convolve(spectra[patch.spectrum_key], cloud.points, own, threads)

        self._lattices = [
            dict(zip(patches, _map_patches(lattice, patches, own, threads), strict=True))
            for own in self._weights
        ]

    def __call__(self, points: Array) -> Array:
        """The (columns, m) sums at embedded points."""
        cloud, points = self._cloud, self._cloud.to_isotropic(points)
        route = _Route.of(cloud, self._plan, points)
        sums = np.array([route.near(cloud, points, weights) for weights in self._weights])
        for column, lattices in zip(sums, self._lattices, strict=True):
            for patch, rows in route.served.items():
                column[rows] += gather(patch.place, points, rows, lattices[patch])
        return sums
