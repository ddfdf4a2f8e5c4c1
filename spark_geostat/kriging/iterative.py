"""Global kriging in about linear time: conjugate gradients over a fast sum.

With α and β from Kα + Qβ = z and Qᵀα = 0, the estimate is cᵀα + qᵀβ. The variance is that of
`direct`, with a local upper bound in place of C(0) - cᵀK⁻¹c, which would cost n² per target.
"""

from collections import Counter

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import LocalEngine
from spark_geostat.engines.predictor import MISSING
from spark_geostat.engines.tiling import Prediction
from spark_geostat.kriging.dual import DualSystem
from spark_geostat.kriging.estimator import Fitted
from spark_geostat.kriging.local_variance import LocalVariance
from spark_geostat.kriging.matrix import SampleFinder
from spark_geostat.kriging.system import KrigingSystem, honour_samples
from spark_geostat.reporting import notice
from spark_geostat.spatial.samples import Samples
from spark_geostat.spatial.tiles import Tile

_SAFE = 1.001
"""Keeps the drift's share of the variance above the exact one, despite the solver's tolerance."""


class IterativeKriging(Fitted):
    def __init__(
        self, system: KrigingSystem, samples: Samples, threads: LocalEngine, patient: bool
    ) -> None:
        self.space, self.layers, self.tile_size = system.space, system.layers, system.tile_size
        self._system, self._data = system, system.data(samples)
        data, null = self._data, system.intrinsic
        self._finder = SampleFinder(data, system.space)
        basis, triangle = np.linalg.qr(data.drift)
        self._to_basis, basis = np.linalg.inv(triangle), np.ascontiguousarray(basis.T)
        dual = DualSystem(system, data, threads, patient)
        weights, coefficients = dual.solve(data.values, basis)
        notice(
            f"Solved for all {len(samples):,} samples in {dual.iterations} iterations, to a "
            f"residual of {dual.residual:.1g} of their standard deviation."
        )
        self._weights, self._coefficients = weights[None], coefficients[None]
        self._variance = None
        if system.needs_variance:
            # Each term that the local variance lacks is itself kriged, without those terms.
            for term in basis[null:]:
                weights, coefficients = dual.solve(term, basis[:null])
                self._weights = np.vstack([self._weights, weights])
                self._coefficients = np.vstack(
                    [self._coefficients, np.pad(coefficients, (0, len(basis) - null))]
                )
            self._inverse_schur = np.linalg.inv(self._weights[1:] @ basis[null:].T)
            self._variance = LocalVariance(
                system.covariance, data, dual.order, dual.clouds, system.space
            )
        self._potentials = dual.potentials(self._weights, [data.values, *basis[null:]])
        self.facts = {"Solver": "iterative, with all samples"}
        if system.needs_variance:
            self.facts["Variance"] = (
                "local: a little above the exact one, which --solver direct gives"
            )

    def predict(self, tile: Tile) -> Prediction:
        system, null = self._system, self._system.intrinsic
        centres, sites = system.sites(tile)
        hit = self._finder.at(centres)
        terms = np.einsum("mi,ij->jm", sites.drift, self._to_basis)
        kriged = np.einsum("cj,jm->cm", self._coefficients, terms)
        for potential in self._potentials:
            kriged += (
                potential(sites.support.reshape(-1, 3)).reshape(*kriged.shape, -1).mean(axis=2)
            )
        kriged[:, hit >= 0] += system.covariance.nugget * self._weights[:, hit[hit >= 0]]
        estimate, variance, unexplained = kriged[0], *np.zeros((2, len(centres)))
        if self._variance:
            excess = terms[null:] - kriged[1:]
            pull = np.einsum("ij,jm->im", self._inverse_schur, excess)
            variance = self._variance(centres, sites) + _SAFE * (pull * excess).sum(axis=0)
            unexplained = variance - 2 * (pull * terms[null:]).sum(axis=0)
        honour_samples(self._data, sites, hit, estimate, variance, unexplained)
        missing = Counter({MISSING: int(np.isnan(estimate).sum())})
        return Prediction(system.finish(estimate, variance, unexplained), missing)

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        raise AssertionError("an estimator that is settled for leaving out is never iterative")
