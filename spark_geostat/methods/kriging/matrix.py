"""The covariances of global kriging, made in tiles from the coordinates."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations, Space, Tile
from spark_geostat.engines import Engine
from spark_geostat.methods.kriging.system import KrigingSystem, wanted_in
from spark_geostat.numerics.kernels.covariance import covariance_matrix
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import Sites
from spark_geostat.numerics.linalg.tiles import multiply
from spark_geostat.numerics.search import Search, SearchIndex, index_of

_SAME_TIME = 1e-10


class SampleFinder:
    """Finds the sample, if any, that coincides with a target."""

    def __init__(self, data: Data, space: Space) -> None:
        self._indexes: dict[int, tuple[int, SearchIndex]] = {}
        if data.tolerance < 0:
            return
        search = Search(1, data.tolerance, speeds=(data.tolerance / _SAME_TIME,))
        ends = np.cumsum(np.bincount(data.points.variable_numbers)).tolist()
        for variable, (start, end) in enumerate(itertools.pairwise([0, *ends])):
            own = Locations(data.points.coords[start:end], timing=data.points.timing)
            self._indexes[variable] = start, index_of(own, search, space)

    def at(self, points: Locations, variable: int = 0) -> Array:
        """The sample of that variable that each point is at, or -1."""
        if variable not in self._indexes:
            return np.full(points.size, -1)
        start, index = self._indexes[variable]
        found = index.around(points)
        return np.where(found.sizes > 0, start + found.members[:, 0], -1)[found.set_of]


@dataclass(frozen=True, eq=False)
class CovarianceMatrix:
    """The covariances of global kriging: K - QBᵀ - BQᵀ among samples, and c - Bq to a target.

    Q is an orthonormal `basis` of the drift terms F = Q·`triangle`, and q the same terms at a
    target. The `shift` B has columns only for a model without a sill, which it makes positive
    definite, as `numerics.kernels.systems` does for a neighbourhood.
    """

    system: KrigingSystem
    data: Data
    basis: Array
    triangle: Array
    shift: Array
    finder: SampleFinder

    @classmethod
    def of(cls, system: KrigingSystem, data: Data, engine: Engine) -> "CovarianceMatrix":
        basis, triangle = np.linalg.qr(data.drift)
        finder = SampleFinder(data, system.space)
        matrix = cls(system, data, basis, triangle, np.empty((len(basis), 0)), finder)
        if not data.intrinsic:
            return matrix
        q = basis[:, : data.intrinsic]
        product = multiply(matrix, q, engine)
        scale = np.abs(matrix.tile(slice(0, 1), slice(0, matrix.size))).max() or 1.0
        shift = product - q @ (q.T @ product + scale * np.eye(data.intrinsic)) / 2
        return replace(matrix, shift=shift)

    @property
    def size(self) -> int:
        return self.data.points.size

    def tile(self, rows: slice, columns: slice) -> Array:
        model, points = self.system.covariance, self.data.points
        tile = covariance_matrix(model, points.take(rows), points.take(columns))
        both = np.arange(max(rows.start, columns.start), min(rows.stop, columns.stop))
        errors = self.data.errors[both] if len(self.data.errors) else 0.0
        diagonal = model.variances_at(points.take(both)) + errors
        tile[both - rows.start, both - columns.start] = diagonal
        if terms := self.shift.shape[1]:
            q, b = self.basis[:, :terms], self.shift
            tile -= np.hstack([q[rows], b[rows]]) @ np.hstack([b[columns], q[columns]]).T
        return tile

    def vectors(self, item: Tile) -> "TargetCovariances":
        centres, sites = self.system.sites(item)
        hit = self.finder.at(sites.support._replace(coords=centres), wanted_in(item))
        return TargetCovariances(self, sites, sites.drift @ np.linalg.inv(self.triangle), hit)


@dataclass(frozen=True, eq=False)
class TargetCovariances:
    """The covariances between a tile's targets and the samples, computed in parts.

    terms: the targets' drift terms, in the matrix's orthonormal basis.
    hit: the sample that each target coincides with, or -1.
    """

    matrix: CovarianceMatrix
    sites: Sites
    terms: Array
    hit: Array

    def part(self, columns: slice) -> Array:
        model, shift = self.matrix.system.covariance, self.matrix.shift
        part = covariance_matrix(model, self.sites.support, self.matrix.data.points.take(columns))
        at = np.flatnonzero((self.hit >= columns.start) & (self.hit < columns.stop))
        part[at, self.hit[at] - columns.start] += model.nugget
        if terms := shift.shape[1]:
            part -= np.nan_to_num(self.terms[:, :terms]) @ shift[columns].T
        return part
