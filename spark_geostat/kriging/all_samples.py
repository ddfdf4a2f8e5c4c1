"""Global kriging: every sample serves every target.

The bordered kriging matrix is indefinite, so only the covariance matrix K is solved, and the drift
terms Q enter through their Schur complement S = QᵀK⁻¹Q. With β = S⁻¹QᵀK⁻¹z and r = q - QᵀK⁻¹c,

    estimate = qᵀβ + cᵀK⁻¹(z - Qβ),    variance = C(0) - cᵀK⁻¹c + rᵀS⁻¹r.

So estimates need K⁻¹z and K⁻¹Q alone; only the variance costs n² per target.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np

from spark_geostat.arrays import Array, fingerprint, spans
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.tiling import Estimates, assemble, tiles_of
from spark_geostat.kriging.local import MISSING
from spark_geostat.kriging.matrix import CovarianceMatrix
from spark_geostat.kriging.system import Kriging, honour_samples
from spark_geostat.linalg.choice import Holding, factored
from spark_geostat.linalg.folder import TileFolder
from spark_geostat.linalg.inverse import InverseSolver
from spark_geostat.linalg.saved import Manifest, load_inverse, save_inverse
from spark_geostat.linalg.solver import Solver, refined_solve
from spark_geostat.reporting import notice
from spark_geostat.spatial.points import Targets
from spark_geostat.spatial.samples import Samples
from spark_geostat.spatial.tiles import TILE_TARGETS, Tile

_TILE_ENTRIES = 2**22
"""The size of a tile of the samples-by-targets matrix."""


@dataclass(frozen=True, eq=False)
class _Dual:
    """K⁻¹(z - Qβ), K⁻¹Q, S⁻¹ and β."""

    matrix: CovarianceMatrix
    weights: Array
    solved_terms: Array
    inverse_schur: Array
    coefficients: Array


@contextmanager
def _solved(
    method: Kriging, samples: Samples, engine: Engine, holding: Holding
) -> Iterator[tuple[Solver, _Dual]]:
    data = method.data(samples)
    matrix = CovarianceMatrix.of(method, data, engine)
    system = fingerprint(data.errors, data.intrinsic, method.space.geographic)
    manifest = Manifest(matrix.size, str(method.model), fingerprint(samples.coords + 0.0), system)
    with (
        nullcontext(load_inverse(TileFolder.at(holding.inverse), manifest, engine))
        if holding.inverse
        else factored(matrix, engine, holding)
    ) as solver:
        solved, residual = refined_solve(
            solver, matrix, np.column_stack([data.values, matrix.basis]), engine
        )
        notice(f"Solved for all {matrix.size:,} samples, to a relative residual of {residual:.1g}.")
        if isinstance(solver, InverseSolver) and (method.with_variance or method.lognormal):
            solver.check_forms(matrix)
        values, terms = solved[:, 0], solved[:, 1:]
        inverse_schur = np.linalg.inv(matrix.basis.T @ terms)
        coefficients = inverse_schur @ (matrix.basis.T @ values)
        yield (
            solver,
            _Dual(matrix, values - terms @ coefficients, terms, inverse_schur, coefficients),
        )
        if holding.save_inverse:
            save_inverse(solver, TileFolder.at(holding.save_inverse), manifest)


def krige_globally(
    method: Kriging, samples: Samples, targets: Targets, engine: Engine, holding: Holding
) -> Estimates:
    size = min(max(1 << (_TILE_ENTRIES // len(samples)).bit_length() - 1, 512), TILE_TARGETS)
    tiles = tiles_of(targets, method.space, size)
    with _solved(method, samples, engine, holding) as (solver, dual):
        needs_forms = method.with_variance or method.lognormal
        forms: Iterator[Array | float] = (
            solver.quadratic_forms(dual.matrix, tiles) if needs_forms else (0.0 for _ in tiles)
        )
        outcomes = engine.map(_estimate_tile, dual, list(zip(forms, tiles, strict=True)), "Kriging")
        return assemble(targets, len(method.layers), tiles, outcomes)


def _estimate_tile(dual: _Dual, item: tuple[Array | float, Tile]) -> Estimates:
    form, tile = item
    matrix = dual.matrix
    targets = matrix.vectors(tile)
    coefficients = np.column_stack([dual.weights, dual.solved_terms])
    products = np.sum([targets.part(s) @ coefficients[s] for s in spans(matrix.size, 512)], axis=0)
    estimate = targets.terms @ dual.coefficients + products[:, 0]
    excess = targets.terms - products[:, 1:]
    pull = excess @ dual.inverse_schur
    variance = targets.sites.variance - form + (pull * excess).sum(axis=1)
    unexplained = variance - 2 * (pull * targets.terms).sum(axis=1)
    honour_samples(matrix.data, targets.sites, targets.hit, estimate, variance, unexplained)
    missing = Counter({MISSING: int(np.isnan(estimate).sum())})
    return Estimates(matrix.method.finish(estimate, variance, unexplained), missing)


def leave_each_out(method: Kriging, samples: Samples, engine: Engine, holding: Holding) -> Array:
    """Leave-one-out estimates and variances in closed form (Dubrule, 1983).

    With P = K⁻¹ - K⁻¹Q S⁻¹ QᵀK⁻¹, sample i has the variance 1 / Pᵢᵢ and the residual (Pz)ᵢ / Pᵢᵢ.
    """
    with _solved(method, samples, engine, holding) as (solver, dual):
        pull = dual.solved_terms @ dual.inverse_schur
        whole = solver.inverse_diagonal()
    precision = whole - (pull * dual.solved_terms).sum(axis=1)
    fixes_a_term = precision <= 1e-10 * whole
    variance = 1 / np.where(fixes_a_term, np.nan, precision)
    unexplained = variance * (1 - 2 * (pull * dual.matrix.basis).sum(axis=1))
    return method.finish(dual.matrix.data.values - dual.weights * variance, variance, unexplained)
