"""Global kriging in about linear time: conjugate gradients over a fast sum.

With α and β from Kα + Qβ = z and Qᵀα = 0, the estimate is cᵀα + qᵀβ. The variance is that of
`direct`, with a local upper bound in place of C(0) - cᵀK⁻¹c, which would cost n² per target.
"""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, notice, warn
from spark_geostat.data import Locations, Samples, Tile, space_of
from spark_geostat.data.tiles import PointTile
from spark_geostat.engines import Engine, LocalEngine
from spark_geostat.methods.kriging.blocks import Block
from spark_geostat.methods.kriging.estimator import Fitted
from spark_geostat.methods.kriging.iterative.block_means import NearSamples
from spark_geostat.methods.kriging.iterative.dual import DualSystem
from spark_geostat.methods.kriging.iterative.local_variance import LocalVariance, choose_variance
from spark_geostat.methods.kriging.matrix import SampleFinder
from spark_geostat.methods.kriging.system import Kriged, KrigingSystem, honour_samples, wanted_in
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process.coregionalization import nugget_sills

_SAFETY_FACTOR = 1.001
"""Keeps the drift's share of the variance above the exact one, despite the solver's tolerance."""
_PROBES, _OVERSTATED = 32, 1.5
_BLOCK_ERROR = 3e-3
"""The share of the values' standard deviation by which the quick mean of a block may be off."""
_BLOCK_VARIANCE = 0.1
"""The share by which its variance may be."""
_PAIRS_PER_POINT, _TILE_PAIRS = 8, 2**19
"""The pairs of a block and a near sample that cost as much as a point, and that a tile may have."""


class IterativeKriging(Fitted):
    """Kriging from all samples, by conjugate gradients.

    Unless it is `patient`, it raises `UnsolvedError` where no sum of the model is fast, and it
    takes quick means of blocks.
    """

    def __init__(
        self, system: KrigingSystem, samples: Samples, threads: LocalEngine, patient: bool
    ) -> None:
        self.space = system.space
        self.layers = system.layers.names
        self.tile_size = system.tile_size
        self._system, self._data = system, system.data(samples)
        data, null = self._data, system.intrinsic
        self._finder = SampleFinder(data, system.space)
        basis, self._triangle = np.linalg.qr(data.drift)
        self._to_basis, basis = np.linalg.inv(self._triangle), np.ascontiguousarray(basis.T)
        dual = DualSystem(system, data, threads, patient)
        weights, coefficients = dual.solve(data.values, basis)
        notice(
            f"Solved for all {data.points.size:,} samples in {dual.iterations} iterations, to a "
            f"residual of {dual.residual:.1g} of their standard deviation."
        )
        self._weights, self._coefficients = weights[None], coefficients[None]
        self._variance: LocalVariance | None = None
        self._near: NearSamples | None = None
        probes = _probes(samples, dual.order[dual.order < len(samples)])
        plain = not (patient or system.others or system.space.spherical)
        quick = system.block if plain else None
        self._coarse = replace(system, block=quick.coarse(2)) if quick else system
        self.facts = {"Solver": "iterative, with all samples"}
        if system.layers.need_variance or system.layers.request.for_simulation:
            # Each term that the local variance lacks is itself kriged, without those terms.
            for term in basis[null:]:
                weights, coefficients = dual.solve(term, basis[:null])
                self._weights = np.vstack([self._weights, weights])
                coefficients = np.pad(coefficients, (0, len(basis) - null))
                self._coefficients = np.vstack([self._coefficients, coefficients])
            self._inverse_schur = np.linalg.inv(self._weights[1:] @ basis[null:].T)
        if system.layers.need_variance:
            self._variance, excess = choose_variance(system, data, dual, probes)
            if quick:
                self._coarse = _with_fewer_points(system, quick, self._variance, probes)
            self.facts = {**self.facts, "Variance": _variance_note(system, excess)}
        self._potentials = {
            wanted: dual.potentials(self._weights, [data.values, *basis[null:]], wanted)
            for wanted in system.needed_mixes
        }
        if quick:
            self._try_near_samples(quick, probes)

    def _try_near_samples(self, block: Block, probes: Tile) -> None:
        """From now on, sum over the fewest points of a block that the probes show to be right."""
        near = NearSamples(block, self._system.covariance, self._data.points.coords)
        crowd = near.most_near(self.space.embed(probes.coords))
        if crowd > _PAIRS_PER_POINT * len(block.offsets):
            return
        whole, by_pairs = self._krige(probes).estimate, 2 * _TILE_PAIRS // (crowd + 1) + 1
        for per_axis in (each for each in (2, 3, 4, 6) if each < max(block.counts)):
            self._near, near.coarse = near, block.coarse(per_axis)
            misses = np.abs(self._krige(probes).estimate - whole)
            if np.nanmax(misses) <= _BLOCK_ERROR * self._data.values.std():
                fewer = replace(self._system, block=near.coarse).tile_size
                self.tile_size = min(self._coarse.tile_size, fewer, 1 << by_pairs.bit_length() - 1)
                return
        self._near = None

    def predict(self, tile: Tile) -> Prediction:
        return self._system.finish(tile, list(map(self._krige, self._system.parts_of(tile))))

    def _krige(self, tile: Tile) -> Kriged:
        system, null, wanted = self._system, self._system.intrinsic, wanted_in(tile)
        centres, sites = self._coarse.sites(tile)
        terms = np.einsum("mi,ij->jm", sites.drift, self._to_basis)
        kriged = np.einsum("cj,jm->cm", self._coefficients, terms)
        support, block = centres, self._near.coarse if self._near else system.block
        if block:
            support = block.points_around(centres, system.space).reshape(-1, 3)
        if self._near:
            kriged += self._near.correction(centres, self._weights)
        for potential in self._potentials[wanted]:
            kriged += potential(support).reshape(*kriged.shape, -1).mean(axis=2)
        hits = [
            self._finder.at(Locations(centres), each) for each in range(len(system.others.mixes))
        ]
        for hit, nugget in zip(hits, nugget_sills(system.joint)[wanted], strict=True):
            kriged[:, hit >= 0] += nugget * self._weights[:, hit[hit >= 0]]
        estimate, variance, unexplained = kriged[0], *np.zeros((2, len(centres)))
        excess, loadings = terms[null:][: len(kriged) - 1] - kriged[1:], None
        if system.layers.request.for_simulation:
            loadings = system.loadings(excess, self._inverse_schur, self._triangle)
        if self._variance:
            pull = np.einsum("ij,jm->im", self._inverse_schur, excess)
            variance = self._variance(centres, sites) + _SAFETY_FACTOR * (pull * excess).sum(axis=0)
            unexplained = variance - 2 * (pull * terms[null:]).sum(axis=0)
        honour_samples(self._data, sites, hits[wanted], estimate, variance, unexplained, loadings)
        return Kriged(estimate, variance, unexplained, loadings=loadings)

    def leave_one_out(self, engine: Engine, wanted: Array | None = None) -> Prediction:
        raise AssertionError("an estimator that is resolved for leaving out is never iterative")


def _with_fewer_points(
    system: KrigingSystem, block: Block, variance: LocalVariance, probes: Tile
) -> KrigingSystem:
    """The system with the fewest points per block that give nearly its variance at the probes."""
    whole = variance(*system.sites(probes)) + 1e-300
    for per_axis in (each for each in (3, 4, 6, 8, 12, 16) if each < max(block.counts)):
        coarse = replace(system, block=block.coarse(per_axis))
        if np.abs(variance(*coarse.sites(probes)) / whole - 1).max() < _BLOCK_VARIANCE:
            return coarse
    return system


def _probes(samples: Samples, order: Array) -> PointTile:
    """Places beside samples and in the gaps between them, as the targets of a map are."""
    rows = order[np.geomspace(1, len(order), _PROBES).astype(np.int64) - 1]
    space, coords = space_of(samples), samples.coords
    index = SearchIndex(space.embed(coords[order[: 4 * _PROBES]]), Search(2), space)
    others = index.find(space.embed(coords[rows])).per_target()[0]
    towards = coords[order[np.where(order[others[:, 0]] == rows, others[:, -1], others[:, 0])]]
    steps = towards - coords[rows]
    if space.geographic:
        steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    # Each step is turned in plan, or on parallel lines all probes would lie on a line too.
    turned = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(2j * np.arange(len(rows)))
    steps[:, 0], steps[:, 1] = turned.real, turned.imag
    columns = {name: column[rows] for name, column in samples.columns.items()}
    return PointTile(rows, coords[rows] + 0.5 * steps, columns)


def _variance_note(system: KrigingSystem, excess: float) -> str:
    """Describe the local variance for the summary, and warn if it is much overstated.

    `excess` is its ratio to the exact one, as it was measured.
    """
    if excess > _OVERSTATED:
        warn(
            f"The variance is a local bound, which here is about {excess:.2g} times the exact one. "
            "--solver direct gives that, or simulate."
        )
    used = "" if system.process.transform.is_identity else ", and the back-transform uses it"
    return (
        f"a local upper bound, typically {max(excess - 1, 0.01):.0%} above the exact one of "
        f"--solver direct, as measured at a sample of places{used}"
    )
