"""Global kriging by a factor or the inverse of the covariance matrix of all samples.

The bordered kriging matrix is indefinite, so only the covariance matrix K is solved, and the drift
terms Q enter through their Schur complement S = QᵀK⁻¹Q. With β = S⁻¹QᵀK⁻¹z and r = q - QᵀK⁻¹c,

    estimate = qᵀβ + cᵀK⁻¹(z - Qβ),    variance = C(0) - cᵀK⁻¹c + rᵀS⁻¹r.

So estimates need K⁻¹z and K⁻¹Q alone; only the variance costs n² per target.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, notice, spans
from spark_geostat.base.arrays import fingerprint
from spark_geostat.data import Samples, Tile
from spark_geostat.data.measurement_error import ERROR_VARIANCE_COLUMN, validation_targets
from spark_geostat.data.tiles import PointTile
from spark_geostat.engines import SERIAL, Engine, LocalEngine
from spark_geostat.fitting.transforms import samples_by_variable
from spark_geostat.methods.kriging.estimator import Fitted
from spark_geostat.methods.kriging.matrix import CovarianceMatrix, TargetCovariances
from spark_geostat.methods.kriging.system import Kriged, KrigingSystem, honour_samples
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.linalg.choice import factored
from spark_geostat.numerics.linalg.folder import TileFolder
from spark_geostat.numerics.linalg.inverse import InverseSolver
from spark_geostat.numerics.linalg.saved import Manifest, load_inverse, save_inverse
from spark_geostat.numerics.linalg.solver import Solver, refined_solve
from spark_geostat.options.requests import SolverRequest

_TILE_ENTRIES = 2**22
"""The size of a tile of the samples-by-targets matrix."""
_TILES_AT_ONCE = 48


@dataclass(frozen=True, eq=False)
class Dual:
    """The solution of the dual kriging system.

    weights: K⁻¹(z - Qβ).
    solved_terms: K⁻¹Q.
    inverse_schur: S⁻¹.
    coefficients: β.
    """

    matrix: CovarianceMatrix
    weights: Array
    solved_terms: Array
    inverse_schur: Array
    coefficients: Array

    @classmethod
    def solve(cls, matrix: CovarianceMatrix, solver: Solver, engine: Engine) -> "Dual":
        sides = np.column_stack([matrix.data.values, matrix.basis])
        solved, residual = refined_solve(solver, matrix, sides, engine)
        notice(f"Solved for all {matrix.size:,} samples, to a relative residual of {residual:.1g}.")
        return cls.of(matrix, solved)

    @classmethod
    def of(cls, matrix: CovarianceMatrix, solved: Array) -> "Dual":
        """From K⁻¹[z Q]."""
        values, terms = solved[:, 0], solved[:, 1:]
        inverse_schur = np.linalg.inv(matrix.basis.T @ terms)
        coefficients = inverse_schur @ (matrix.basis.T @ values)
        return cls(matrix, values - terms @ coefficients, terms, inverse_schur, coefficients)

    @property
    def columns(self) -> Array:
        """What the covariances c of a target are multiplied by: the weights, and K⁻¹Q."""
        return np.column_stack([self.weights, self.solved_terms])

    def krige(self, products: Array, terms: Array, variance: Array | float) -> Kriged:
        """From the targets' cᵀ·`columns`, their terms q, and their variance of simple kriging."""
        estimate = np.dot(terms, self.coefficients) + products[:, 0]
        excess = terms - products[:, 1:]
        pull = np.dot(excess, self.inverse_schur)
        variance = variance + (pull * excess).sum(axis=1)
        unexplained = variance - 2 * (pull * terms).sum(axis=1)
        loadings = self.matrix.system.loadings(excess.T, self.inverse_schur, self.matrix.triangle)
        return Kriged(estimate, variance, unexplained, loadings=loadings)

    def krige_at(
        self, targets: TargetCovariances, variance: Array | float, products: Array | None = None
    ) -> Kriged:
        """As `krige`, and exact at the samples. The products are computed unless given."""
        if products is None:
            columns = self.columns
            products = np.sum(
                [targets.part(s) @ columns[s] for s in spans(self.matrix.size, 512)], axis=0
            )
        found = self.krige(products, targets.terms, variance)
        honour_samples(self.matrix.data, targets.sites, targets.hit, *found[:3], found.loadings)
        return found


class DirectKriging(Fitted):
    """Kriging from all samples, by a direct solver.

    Leaving its context frees the matrix, and first saves the inverse if all went well.
    """

    def __init__(
        self, system: KrigingSystem, samples: Samples, engine: Engine, solving: SolverRequest
    ) -> None:
        self.space = system.space
        self.layers = system.layers.names
        self._saved_in = solving.save_inverse
        self._samples, data = samples, system.data(samples)
        strip = max(1 << (_TILE_ENTRIES // data.points.size).bit_length() - 1, 512)
        self.tile_size = min(strip, system.tile_size)
        self.facts = {"Solver": "direct, with all samples"}
        self.facts |= {"Variance": "exact"} if system.layers.need_variance else {}
        matrix = CovarianceMatrix.of(system, data, engine)
        variables = samples_by_variable(system.process, samples)
        places = fingerprint(*(each.coords + 0.0 for each in variables))
        settings = fingerprint(data.errors, data.intrinsic, system.space.geographic)
        self._manifest = Manifest(matrix.size, str(system.model), places, settings, system.process)
        with ExitStack() as storage:
            if solving.inverse:
                folder = TileFolder.at(solving.inverse)
                self._solver: Solver = load_inverse(folder, self._manifest, engine)
            else:
                self._solver = storage.enter_context(factored(matrix, engine, solving))
            self.is_portable = isinstance(engine, LocalEngine)
            self._dual = Dual.solve(matrix, self._solver, engine)
            if isinstance(self._solver, InverseSolver) and system.layers.need_variance:
                self._solver.check_forms(matrix)
            if system.layers.request.for_simulation:  # which needs the dual solution alone
                del self._solver
                storage.close()
            self._storage = storage.pop_all()

    def __exit__(self, failure: object, *_: object) -> None:
        with self._storage:
            if self._saved_in and failure is None:
                save_inverse(self._solver, TileFolder.at(self._saved_in), self._manifest)

    def __getstate__(self) -> dict[str, object]:
        """A copy holds no storage of its own, and saves nothing."""
        return vars(self) | {"_storage": ExitStack(), "_saved_in": None}

    @property
    def series_task(self) -> tuple[int, int]:
        return super().series_task if self.is_portable else (_TILES_AT_ONCE, 1)

    def predict(self, tile: Tile) -> Prediction:
        (prediction,) = self.predict_tiles([tile], SERIAL)
        return prediction

    def predict_tiles(self, tiles: Sequence[Tile], engine: Engine) -> Iterator[Prediction]:
        """Predict tiles. cᵀK⁻¹c comes first, as a distributed inverse computes it in place."""
        matrix = self._dual.matrix
        parts = [matrix.system.parts_of(tile) for tile in tiles]
        every = list(itertools.chain(*parts))
        forms: list[Array | float] = [0.0] * len(every)
        if matrix.system.layers.need_variance:
            forms = list(self._solver.quadratic_forms(matrix, every))
        found = iter(forms)
        items = [[(next(found), part) for part in own] for own in parts]
        return engine.map(_predict, self._dual, items, "Kriging")

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        """Predict each sample from the others, in closed form (Dubrule, 1983).

        With P = K⁻¹ - K⁻¹Q S⁻¹ QᵀK⁻¹, sample i has the variance 1 / Pᵢᵢ and the residual
        (Pz)ᵢ / Pᵢᵢ.
        """
        dual, matrix = self._dual, self._dual.matrix
        pull, whole = dual.solved_terms @ dual.inverse_schur, self._solver.inverse_diagonal()
        precision = whole - (pull * dual.solved_terms).sum(axis=1)
        fixes_a_term = precision <= 1e-10 * whole
        variance = 1 / np.where(fixes_a_term, np.nan, precision)
        unexplained = variance * (1 - 2 * (pull * matrix.basis).sum(axis=1))
        estimate = matrix.data.values - dual.weights * variance
        samples = validation_targets(self._samples, matrix.system.process.error)
        error = samples.columns.get(ERROR_VARIANCE_COLUMN, 0.0)  # which the closed form has already
        tile = PointTile(np.arange(samples.size), samples.coords(), samples.columns)
        estimate, variance, unexplained = np.array([estimate, variance, unexplained])[:, tile.index]
        return matrix.system.finish(tile, [Kriged(estimate, variance - error, unexplained - error)])


def _predict(dual: Dual, item: list[tuple[Array | float, Tile]]) -> Prediction:
    return dual.matrix.system.finish(item[0][1], [_krige(dual, *each) for each in item])


def _krige(dual: Dual, form: Array | float, tile: Tile) -> Kriged:
    """Krige a tile's targets, given their quadratic `form` cᵀK⁻¹c."""
    targets = dual.matrix.vectors(tile)
    return dual.krige_at(targets, targets.sites.variance - form)
