"""Weighted sums of covariances between two sets of points: direct, or else fast and checked."""

import math

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Grid, Locations
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.kernels.covariance import Covariance, covariance_matrix, without_nugget
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.radial import radials_of
from spark_geostat.numerics.summation.sums import Potential
from spark_geostat.process.coregionalization import nugget_sills

_MOST_PAIRS, _CHUNK_PAIRS = 100_000_000, 2**18
_CHECKED, _REFINEMENTS, _MOST_LAGS = 48, 6, 2**24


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

    def among_cells(self, grid: Grid, index: Array, weights: Array) -> float | None:
        """ΣΣ weight·weight·C over some cells of a projected grid; None if their box is too large.

        The sum goes by lag, and the weights' autocorrelation comes from an FFT.
        """
        from scipy import fft

        steps = np.array(np.unravel_index(index, grid.shape))
        steps -= steps.min(axis=1, keepdims=True)
        shape = [fft.next_fast_len(2 * int(n) + 1, real=True) for n in steps.max(axis=1)]
        if math.prod(shape) > min(_MOST_LAGS, len(index) ** 2):
            return None
        box = np.zeros(shape)
        box[tuple(steps)] = weights
        pairs = fft.irfftn(np.abs(fft.rfftn(box)) ** 2, shape)[: (shape[0] + 1) // 2]
        pairs[1:] *= 2  # for the opposite lags
        lags = np.zeros((*pairs.shape, 3))
        for axis, (count, size) in enumerate(zip(shape, grid.cell[::-1], strict=True)):
            along = size * count * fft.fftfreq(count)[: pairs.shape[axis]]
            lags[..., len(shape) - 1 - axis] = along.reshape(-1, *[1] * (len(shape) - 1 - axis))
        origin = Locations(np.zeros((1, 3)))
        return float(self._direct(Locations(lags.reshape(-1, 3)), pairs.ravel(), origin, SERIAL)[0])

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
