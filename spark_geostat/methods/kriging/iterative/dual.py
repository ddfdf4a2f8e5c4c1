"""Solving for the weights of all samples by conjugate gradients, with checks against exact sums."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, draws, reporting, spans
from spark_geostat.data import Locations
from spark_geostat.data.duplicates import number_locations
from spark_geostat.engines import LocalEngine
from spark_geostat.methods.kriging.iterative import ordering
from spark_geostat.methods.kriging.iterative.preconditioner import Preconditioner
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.numerics.kernels.covariance import Covariance, covariance_matrix, without_nugget
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.linalg.conjugate import (
    ConstrainedPreconditioner,
    Iterate,
    conjugate_gradients,
)
from spark_geostat.numerics.linalg.tiles import UnsolvedError
from spark_geostat.numerics.summation.cloud import Cloud
from spark_geostat.numerics.summation.radial import radials_of
from spark_geostat.numerics.summation.sums import Potential, Product
from spark_geostat.process.coregionalization import loadings, nugget_sills

TOLERANCE = 1e-4
"""Residuals and the errors of sums stay below this share of the values' standard deviation."""
_FIRST_ERROR, _REFINEMENTS = 2e-5, 6
_MOST_ITERATIONS, _PATIENCE = 2_000, 80
"""The solver gives up after `_MOST_ITERATIONS`, or `_PATIENCE` that do not halve the residual."""
_CHECKED_ROWS, _PROGRESS_STEPS = 256, 20
_ROUGH_RESIDUAL = 1e-3
_SLOW_PRODUCT, _SLOW_ROW = 1e10, 10_000


class DualSystem:
    """The dual kriging system Kα + Qβ = z, Qᵀα = 0, solved by conjugate gradients.

    patient: whether to go on where no sum is fast.
    clouds: the samples in the metric of each structure, the roughest first.
    order: the samples from coarse to fine.
    diagonal: what the nugget of one variable and the errors add to K.
    iterations: the count over all solutions so far.
    residual: that of the last solution, by exact sums on some rows.
    """

    def __init__(
        self, system: KrigingSystem, data: Data, threads: LocalEngine, patient: bool
    ) -> None:
        self._patient = patient
        model, space = system.covariance, system.space
        self._model, self._data, self._threads = model, data, replace(threads, shows_progress=False)
        points, self._variables = data.points.coords, data.points.variable_numbers
        self.clouds = ordering.sort_by_roughness(
            [Cloud(r, points, space) for r in radials_of(system.joint)]
        )
        isotropic = self.clouds[0].to_isotropic(points) if self.clouds else points
        self.order = ordering.jointly_coarse_to_fine(isotropic, self._variables)
        self._count, nuggets = len(system.others) + 1, nugget_sills(system.joint)
        errors = data.errors if len(data.errors) else np.zeros(1)
        self.diagonal = model.nugget + errors
        noise = nuggets.diagonal()[self._variables] + errors if system.others else self.diagonal
        self._noise = float(np.median(noise))
        self._smooth = without_nugget(model, nuggets.diagonal())
        self._preconditioner = Preconditioner(
            model, self._smooth, data, noise, self.order, self.clouds, space, self._threads
        )
        self._shared = None
        if system.others:
            self._shared = number_locations(points, system.tolerance), self._factors(nuggets)
        signal = sum(float(c.radial.roughness(c.diagonal / 2)) for c in self.clouds)
        self._variance = self._noise + signal
        # In gaps, a smooth model multiplies the errors that its sums have at the samples.
        margin = 10 if self.clouds and self.clouds[0].is_smooth else 1
        self._error = _FIRST_ERROR / margin * self._variance**0.5
        self._products = self._plan_products()
        picks = draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(_CHECKED_ROWS)) * len(self.order)
        # Isolated samples come first in the order, and crowded ones last.
        isolated, crowded = self.order[: _CHECKED_ROWS // 8], self.order[-_CHECKED_ROWS // 8 :]
        self._rows = np.unique(np.r_[picks.astype(int), isolated, crowded])
        self.iterations, self.residual = 0, 0.0

    def solve(self, values: Array, constraints: Array) -> tuple[Array, Array]:
        """Solve for α and β, refining the fast sums until exact ones confirm the solution."""
        inverse = ConstrainedPreconditioner(self._preconditioner, constraints, self._data.intrinsic)
        sd, weights, stalls = _typical_size(values), np.zeros_like(values), 0
        for _ in range(_REFINEMENTS):
            found, converged = self._iterate(inverse, values, weights, sd)
            weights, rows = found.solution, self._rows
            exact = self._exact_sums(self._model, self._data.points.take(rows), weights[None])[0]
            exact += (self.diagonal * weights)[rows]
            left = values[rows] - exact - found.multipliers @ constraints[:, rows]
            self.residual = max(np.abs(left).max(), found.largest) / sd
            if converged and self.residual <= TOLERANCE:
                return weights, found.multipliers
            error = np.abs(self._product(weights)[rows] - exact).max() / sd
            stalls += not converged
            if not converged and (error < 0.1 * TOLERANCE or stalls > 1):
                break
            self._error *= np.clip(0.15 * TOLERANCE / max(error, 1e-300), 1e-3, 0.3)
            self._products = self._plan_products()
        raise _convergence_error(
            f"after {self.iterations} iterations the residual is {self.residual:.1g}"
        )

    def explained(self, covariances: Array) -> float:
        """The variance that all samples explain, cᵀK⁻¹c, of a value with these covariances c.

        It is found to about 1%, which takes far fewer iterations than a solution does.
        """
        null = np.linalg.qr(self._data.drift[:, : self._data.intrinsic])[0].T
        inverse = ConstrainedPreconditioner(self._preconditioner, null, len(null))
        steps = conjugate_gradients(self._product, inverse, covariances, np.zeros_like(covariances))
        found = first = next(steps)
        for found in itertools.islice(steps, _PATIENCE):
            if found.whitened <= _ROUGH_RESIDUAL * first.whitened:
                break
        return float(covariances @ found.solution)

    def sums_at_samples(self, sources: Locations, weights: Array) -> Array:
        """Σ weight·C(source, sample) at every sample, exactly."""
        if not sources.size:
            return np.zeros(self._data.points.size)
        parts = map(self._data.points.take, spans(self._data.points.size, 1_024))
        return np.concatenate(
            list(
                self._threads.map(
                    _sums_at, (self._model, sources, weights), list(parts), "Checking"
                )
            )
        )

    def potentials(self, weights: Array, values: Sequence[Array], wanted: int) -> list[Potential]:
        """Fast sums cᵀα at any target of the variable `wanted`, one per cloud.

        Each gives a sum per row of `weights`. `values` are what those rows were solved for.
        """
        error, points = self._error, self._data.points.coords
        own, other = points[self._rows], points[np.roll(self._rows, len(self._rows) // 3)]
        shares = draws.uniform(0, draws.Stream.SUBSAMPLE, self._rows)[:, None] ** 4
        places = own + 1.5 * shares * (own - other)  # beside samples, in gaps, and beyond the edge
        exact = self._exact_sums(self._smooth, Locations.of_variables(places, wanted), weights)
        sds = np.array([[_typical_size(v)] for v in values[: len(weights)]])
        for _ in range(_REFINEMENTS):
            found = []
            for cloud in self.clouds:
                sources = weights * cloud.radial.shares[wanted, self._variables]
                found.append(Potential(cloud, sources, self._noise, error, self._threads))
            worst = (np.abs(sum(each(places) for each in found) - exact) / sds).max()
            if worst <= TOLERANCE:
                return found
            error *= np.clip(0.3 * TOLERANCE / worst, 1e-3, 0.3)
        raise _convergence_error(f"the sums at targets are off by {worst:.1g}")

    def _plan_products(self) -> list[Product]:
        """Plan each cloud's fast matrix-vector product, at the current error bound."""
        products = [Product(c, self._noise, self._error, self._threads) for c in self.clouds]
        time = sum(each.time for each in products)
        if not self._patient and time > max(_SLOW_PRODUCT, _SLOW_ROW * len(self.order)):
            raise UnsolvedError(
                f"Sums of this model that are accurate enough take {time / len(self.order):,.0f} "
                "terms per sample, which only --solver iterative waits for."
            )
        return products

    def noise_product(self, weights: Array) -> Array:
        """The part of K that nuggets and measurement errors make, times `weights`."""
        found = self.diagonal * weights
        site, factors = self._shared or (np.empty(0, np.int64), [])
        for factor in factors:
            found += factor * np.bincount(site, factor * weights)[site]
        return found

    def _product(self, weights: Array) -> Array:
        """K times `weights`, by fast sums."""
        found = self.noise_product(weights)
        if self._shared is None:
            return sum((product(weights) for product in self._products), found)
        for cloud, product in zip(self.clouds, self._products, strict=True):
            for factor in self._factors(cloud.radial.shares):
                found += factor * product(factor * weights)
        return found

    def _factors(self, sills: Array) -> list[Array]:
        """Numbers per sample whose products add up to the sills between the samples' variables."""
        columns = loadings(sills[: self._count, : self._count]).T
        return [each[self._variables] for each in columns if each @ each > 1e-14 * sills.max()]

    def _iterate(
        self, inverse: ConstrainedPreconditioner, values: Array, start: Array, sd: float
    ) -> tuple[Iterate, bool]:
        """Run conjugate gradients. Return the best iterate, and whether it has converged.

        In a gap, a smooth model multiplies rough residuals many times over. So these must also be
        small in units of what the model allows between neighbours.
        """
        best, least, deadline, shown = None, np.inf, _PATIENCE, 0
        steps = conjugate_gradients(self._product, inverse, values, start)
        with reporting.current().progress("Solving", _PROGRESS_STEPS) as advance:
            for number, found in enumerate(itertools.islice(steps, _MOST_ITERATIONS)):
                self.iterations += number > 0
                size = max(2 * found.largest, 10 * (found.whitened * self._variance) ** 0.5) / sd
                if size <= TOLERANCE:
                    return found, True
                if best is None or size < least / 2:
                    best, least, deadline = found, size, number + _PATIENCE
                if number > deadline:
                    break
                while shown < _PROGRESS_STEPS * np.log(least) / np.log(TOLERANCE) - 1:
                    advance()
                    shown += 1
        assert best
        return best, False

    def _exact_sums(self, model: Covariance, points: Locations, weights: Array) -> Array:
        shared = (model, points, self._data.points, weights)
        parts = spans(weights.shape[1], 4_096)
        return self._threads.sum(_exact_part, shared, parts, "Checking")


def _exact_part(shared: tuple[Covariance, Locations, Locations, Array], part: slice) -> Array:
    model, targets, points, weights = shared
    return weights[:, part] @ covariance_matrix(model, targets, points.take(part)).T


def _sums_at(shared: tuple[Covariance, Locations, Array], samples: Locations) -> Array:
    model, sources, weights = shared
    return weights @ covariance_matrix(model, sources, samples)


def _typical_size(values: Array) -> float:
    """The values' standard deviation; or their size, if they are constant but for rounding."""
    largest = float(np.abs(values).max())
    return float(values.std()) if values.std() > 1e-9 * largest else largest or 1.0


def _convergence_error(symptom: str) -> UnsolvedError:
    return UnsolvedError(
        f"The iterative solver did not converge: {symptom} of the values' standard deviation.",
        "Add a nugget to the model or --smoothing to the spline, or use --neighbors 64.",
    )
