"""Carrying out plans: at the points themselves for any weights, or anywhere for fixed ones."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array, spans
from spark_geostat.engines.local import SERIAL, LocalEngine
from spark_geostat.numerics.kernels.lattice import gather
from spark_geostat.numerics.kernels.near_sums import near_sums
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.patches import Patch
from spark_geostat.numerics.summation.plan import Pairs, Plan, Planner, patches_of, routed

_CHUNK = 16_384


class _Route(NamedTuple):
    """The rows of some points that each patch serves, and each point's rim for `near_sums`."""

    served: dict[Patch, Array]
    rims: Array
    rim_of: Array

    @classmethod
    def of(cls, cloud: Cloud, plan: Plan, points: Array) -> "_Route":
        numbers: dict[float, int] = {}
        served, rim_of = {}, np.empty(len(points), np.int32)
        for part, rows in routed(plan, points, np.arange(len(points))):
            if isinstance(part, Pairs):
                rim_of[rows] = numbers.setdefault(part.rim, len(numbers))
            else:
                served[part] = rows
        rims = np.array([[rim**2, *cloud.radial.polynomial(rim)] for rim in numbers])
        return cls(served, rims, rim_of)

    def near(self, cloud: Cloud, points: Array, weights: Array, rows: slice = slice(None)) -> Array:
        model = cloud.radial.covariance
        return near_sums(model, cloud.tree, weights, points[rows], self.rims, self.rim_of[rows])


def _spectra(cloud: Cloud, plan: Plan, threads: LocalEngine) -> dict[object, Array]:
    kinds = {patch.kind: patch for patch in patches_of(plan)}
    tasks = [partial(patch.spectrum, cloud.radial) for patch in kinds.values()]
    return dict(zip(kinds, _all(tasks, threads), strict=True))


def _all(tasks: Sequence[Callable[[], Array]], threads: LocalEngine) -> list[Array]:
    return list(threads.map(_call, None, tasks, "Summing"))


def _by_patch(
    task: Callable[[Patch, Array, LocalEngine], Array],
    patches: list[Patch],
    weights: Array,
    threads: LocalEngine,
) -> list[Array]:
    """Many patches take a thread each. A few take all threads in turn."""
    if len(patches) < 4 * threads.workers:
        return [task(patch, weights, threads) for patch in patches]
    return _all([partial(task, patch, weights, SERIAL) for patch in patches], threads)


def _call(_: None, task: Callable[[], Array]) -> Array:
    return task()


class Product:
    """The covariances among a cloud's points, without the nugget, as a map of weights to sums.

    `time` is what one call costs, in units of one pair of points.
    """

    def __init__(self, cloud: Cloud, noise: float, error: float, threads: LocalEngine) -> None:
        plan, self.time = Planner(cloud, noise, error, anywhere=False).plan()
        self._cloud, self._threads = cloud, threads
        self._route, self._spectra = (
            _Route.of(cloud, plan, cloud.points),
            _spectra(cloud, plan, threads),
        )

    def __call__(self, weights: Array) -> Array:
        cloud, route = self._cloud, self._route
        weights, chunks = weights[cloud.order], spans(len(weights), _CHUNK)
        tasks = [partial(route.near, cloud, cloud.points, weights, rows) for rows in chunks]
        sums = np.concatenate(_all(tasks, self._threads))
        bands = _by_patch(self._band, list(route.served), weights, self._threads)
        for rows, band in zip(route.served.values(), bands, strict=True):
            sums[rows] += band
        found = np.empty_like(sums)
        found[cloud.order] = sums
        return found

    def _band(self, patch: Patch, weights: Array, threads: LocalEngine) -> Array:
        points, rows = self._cloud.points, self._route.served[patch]
        lattice = patch.convolved(self._spectra[patch.kind], points, weights, threads)
        parts = (rows[part] for part in spans(len(rows), 4 * _CHUNK))
        tasks = [partial(gather, patch.place, points, part, lattice) for part in parts]
        return np.concatenate(_all(tasks, threads))


class Potential:
    """The sums of a cloud's covariances with fixed (columns, n) weights, as a function of place.

    It can be sent to executors.
    """

    def __init__(
        self, cloud: Cloud, weights: Array, noise: float, error: float, threads: LocalEngine
    ) -> None:
        self._cloud, self._weights = cloud, np.take(weights, cloud.order, axis=1)
        self._plan, _ = Planner(cloud, noise, error, anywhere=True).plan()
        spectra, patches = _spectra(cloud, self._plan, threads), list(patches_of(self._plan))

        def lattice(patch: Patch, own: Array, threads: LocalEngine) -> Array:
            return patch.convolved(spectra[patch.kind], cloud.points, own, threads)

        self._lattices = [
            dict(zip(patches, _by_patch(lattice, patches, own, threads), strict=True))
            for own in self._weights
        ]

    def __call__(self, points: Array) -> Array:
        """The (columns, m) sums at embedded points."""
        cloud, points = self._cloud, self._cloud.placed(points)
        route = _Route.of(cloud, self._plan, points)
        sums = np.array([route.near(cloud, points, weights) for weights in self._weights])
        for column, lattices in zip(sums, self._lattices, strict=True):
            for patch, rows in route.served.items():
                column[rows] += gather(patch.place, points, rows, lattices[patch])
        return sums
