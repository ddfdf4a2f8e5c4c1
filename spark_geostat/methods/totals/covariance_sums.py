"""Weighted sums of covariances between two sets of points: direct, or else fast and checked."""

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations
from spark_geostat.engines import LocalEngine
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.kernels.covariance import Covariance, covariance_matrix, without_nugget
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.radial import radials_of
from spark_geostat.numerics.summation.sums import Potential
from spark_geostat.process.coregionalization import nugget_sills

_MOST_PAIRS, _CHUNK_PAIRS = 100_000_000, 2**18
_CHECKED, _REFINEMENTS = 48, 6


class CovarianceSums:
    """Σ weight·C(source, target) at each target, for a system's model without its nugget."""

    def __init__(self, system: KrigingSystem) -> None:
        self._model = without_nugget(system.covariance, nugget_sills(system.joint).diagonal())
        self._radials, self._space = radials_of(system.joint), system.space
        self._sill = system.model.sill

    def is_direct(self, sources: int, targets: int) -> bool:
        return sources * targets <= _MOST_PAIRS or not self._radials

    def __call__(
        self,
        sources: Locations,
        weights: Array,
        targets: Locations,
        error: float,
        threads: LocalEngine,
    ) -> Array:
        """Fast sums are refined until some exact ones confirm that they are within `error`."""
        if self.is_direct(sources.size, targets.size):
            return self._direct(sources, weights, targets, threads)
        rows = np.linspace(0, targets.size - 1, _CHECKED).astype(np.int64)
        exact = self._direct(sources, weights, targets.take(rows), threads)
        clouds = [Cloud(each, sources.coords, self._space) for each in self._radials]
        asked = min(error / np.linalg.norm(weights), 1e-3 * self._sill) / self._sill**0.5
        for _ in range(_REFINEMENTS):
            sums = np.zeros(targets.size)
            for cloud in clouds:
                own = weights * cloud.radial.shares[:, sources.variable_numbers]
                wanted = own[: targets.variable_numbers.max() + 1]
                potential = Potential(cloud, wanted, self._sill, asked, threads)
                parts = [targets.take(part) for part in spans(targets.size, 2**16)]
                sums += np.concatenate(list(threads.map(_evaluate, potential, parts, "Summing")))
            if (worst := np.abs(sums[rows] - exact).max()) <= error:
                return sums
            asked *= np.clip(0.3 * error / worst, 1e-3, 0.3)
        raise UnsolvedError(
            f"The sums for a region's variance are off by {worst / self._sill:.1g} of the sill.",
            "Use a larger --cell, or simulate with --totals.",
        )

    def _direct(
        self, sources: Locations, weights: Array, targets: Locations, threads: LocalEngine
    ) -> Array:
        parts = spans(targets.size, max(_CHUNK_PAIRS // min(sources.size, 2**13), 1))
        shared = self._model, sources, weights, targets
        return np.concatenate(list(threads.map(_direct_part, shared, parts, "Summing")))


def _evaluate(potential: Potential, targets: Locations) -> Array:
    return potential(targets.coords)[targets.variable_numbers, np.arange(targets.size)]


def _direct_part(shared: tuple[Covariance, Locations, Array, Locations], part: slice) -> Array:
    model, sources, weights, targets = shared
    own = targets.take(part)
    pieces = spans(sources.size, 2**13)
    sums = [covariance_matrix(model, own, sources.take(each)) @ weights[each] for each in pieces]
    return np.asarray(np.sum(sums, axis=0))
