"""The restricted Gaussian likelihood: exact for few samples, by Vecchia's approximation for many.

Both whiten the columns [F z] of drift terms and values, and need only the log-determinant and the
Gram matrix of the result. Vecchia's whitening is kriging each sample from its nearest predecessors
in a random order, which is the geometry of sequential simulation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Locations, Space
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.terms import Terms
from spark_geostat.numerics.kernels.covariance import Covariance, compile_model, covariance_matrix
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.linalg.tiles import cholesky_in_place
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex, index_of
from spark_geostat.numerics.search.neighbors import unite_neighborhoods
from spark_geostat.process import Ellipsoid, VariogramModel

EXACT_UP_TO = 500
NEIGHBORS, SAMPLED_NEIGHBORS = 32, 20
_CHUNK, _LEVEL_NEIGHBORS = 2_048, 6


class Observations(NamedTuple):
    """The data that a likelihood is evaluated on.

    columns: the (n, p + 1) matrix [F z] of drift terms and values.
    errors: the variances of the measurement errors, or an empty array.
    """

    points: Locations
    columns: Array
    errors: Array
    space: Space

    def take(self, rows: Array) -> "Observations":
        errors = self.errors[rows] if len(self.errors) else self.errors
        return Observations(self.points.take(rows), self.columns[rows], errors, self.space)


@dataclass(frozen=True, eq=False)
class Whitened:
    """The sufficient statistics of the likelihood under one model with covariance matrix K.

    count: the number of terms of the likelihood, which is that of the samples.
    log_determinant: ln det K.
    gram: [F z]ᵀK⁻¹[F z].
    """

    count: float
    log_determinant: float
    gram: Array

    def __add__(self, other: "Whitened") -> "Whitened":
        log_determinant = self.log_determinant + other.log_determinant
        return Whitened(self.count + other.count, log_determinant, self.gram + other.gram)

    @property
    def coefficient_covariance(self) -> Array:
        return np.linalg.inv(self.gram[:-1, :-1])

    @property
    def coefficients(self) -> Array:
        """The generalised least-squares estimate of the drift's coefficients."""
        return self.coefficient_covariance @ self.gram[:-1, -1]

    @property
    def degrees_of_freedom(self) -> float:
        return self.count - len(self.gram) + 1

    @property
    def best_scale(self) -> float:
        """The factor on all covariances that has the highest likelihood."""
        residual_squares = float(self.gram[-1, -1] - self.gram[-1, :-1] @ self.coefficients)
        return max(residual_squares, 1e-300) / self.degrees_of_freedom

    def deviance(self, scale: float = 1.0) -> float:
        """-2 times the restricted log-likelihood, with all covariances multiplied by `scale`."""
        determinants = self.log_determinant + np.linalg.slogdet(self.gram[:-1, :-1])[1]
        per_term = math.log(2 * math.pi * scale) + self.best_scale / scale
        return float(determinants + self.degrees_of_freedom * per_term)


class Changes(NamedTuple):
    """How the likelihood's terms change from a base model to some others.

    Each term's log variance changes by a, and its prediction error by b standard deviations. The
    fields are the sums of a, aaᵀ and bbᵀ over the terms.
    """

    a: Array
    aa: Array
    bb: Array

    def information(self, base: Whitened, free_scale: bool) -> Array:
        """The Fisher information, as the expected second differences of the deviance."""
        if not free_scale:
            return self.aa + 2 * self.bb
        return self.aa - np.outer(self.a, self.a) / base.count + 2 * self.bb / base.best_scale


class _Innovations(NamedTuple):
    """Per sample: its columns' errors when kriged from earlier samples, variance and weight."""

    residuals: Array
    variances: Array
    weights: Array

    def whiten(self) -> Whitened:
        white = self.residuals * np.sqrt(self.weights / self.variances)[:, None]
        log_determinant = float(self.weights @ np.log(self.variances))
        return Whitened(self.weights.sum(), log_determinant, white.T @ white)


class _ExactTerms(NamedTuple):
    """All terms of the likelihood, by a Cholesky factor."""

    data: Observations

    def innovations(self, model: Covariance) -> _Innovations:
        from scipy.linalg import solve_triangular

        points, columns, errors, _ = self.data
        matrix = np.ascontiguousarray(covariance_matrix(model, points, points))
        np.fill_diagonal(matrix, model.variances_at(points) + (errors if len(errors) else 0.0))
        factor = cholesky_in_place(matrix)
        white = solve_triangular(factor.T, columns, trans="T", check_finite=False)
        sd = factor.diagonal()
        return _Innovations(white * sd[:, None], sd**2, np.ones(len(sd)))


class _VecchiaTerms(NamedTuple):
    """Vecchia's terms for the samples `rows`, each standing for `weights` terms of the sum."""

    data: Observations
    rows: Array
    weights: Array
    neighborhoods: Neighborhoods
    near_columns: Array | None = None

    def innovations(self, model: Covariance) -> _Innovations:
        points, columns, errors, _ = self.data
        data = Data(points, np.empty(0), errors, np.empty((points.size, 0)), 0, -1.0)
        sites = Sites.at_points(model, points.take(self.rows), np.empty((len(self.rows), 0)))
        solution, kriging = solve_systems(model, data, self.neighborhoods, sites, weights=True)
        variance = solution[VARIANCE] + (errors[self.rows] if len(errors) else 0.0)
        variance = np.maximum(variance, 1e-12 * model.variance)
        near = self.near_columns
        if near is None:
            near = np.take(columns, self.neighborhoods.members, axis=0)
        residuals = columns[self.rows] - (kriging[:, None] @ near)[:, 0]
        return _Innovations(residuals, variance, self.weights)


def _find_terms(
    data: Observations, indexes: list[SearchIndex], rows: Array, weights: Array
) -> _VecchiaTerms:
    found = [index.around(data.points.take(rows), before=rows).per_target() for index in indexes]
    return _VecchiaTerms(data, rows, weights, unite_neighborhoods(found))


def _compact(terms: _VecchiaTerms) -> _VecchiaTerms:
    """The terms with only the samples that they use, to stay in cache and travel light."""
    data, rows, weights, near, _ = terms
    used, renamed = np.unique(np.concatenate([rows, near.members.ravel()]), return_inverse=True)
    members = renamed[len(rows) :].reshape(near.members.shape).astype(np.int32)
    columns = np.take(data.columns, near.members, axis=0)
    near = near._replace(members=members)
    return _VecchiaTerms(data.take(used), renamed[: len(rows)], weights, near, columns)


class Likelihood:
    """The likelihood of observations in canonical order, from at most about `most` of its terms.

    `size` is the total weight of the terms, and `share` their effective number over `size`. If the
    data may be `layered`, each sample also gets a few neighbours from its own level. With time,
    `speeds` are those of a `Search`. By default, the `terms` are in a random order.
    """

    def __init__(
        self,
        data: Observations,
        ellipsoid: Ellipsoid,
        most: float = math.inf,
        *,
        layered: bool = False,
        speeds: tuple[float, ...] = (),
        terms: Terms | None = None,
    ) -> None:
        self.size = data.points.size
        self._timed = bool(speeds)
        self._tolerance = resolution(bounding_box(data.points.coords)) if speeds else 1e-100
        self.has_errors = len(data.errors) > 0
        self.share = 1.0
        self._parts: Sequence[_ExactTerms | _VecchiaTerms] = [_ExactTerms(data)]
        if self.size <= EXACT_UP_TO:
            return
        terms = terms or Terms.at_random(data.points)
        data, variables = data.take(terms.order), len(terms.positions)
        rows, weights = terms.sample(most)
        self.size, self.share = round(weights.sum()), float(weights.sum() / (weights @ weights))
        neighbors = NEIGHBORS if most == math.inf else SAMPLED_NEIGHBORS
        search = Search(math.ceil(neighbors / variables**0.75), ellipsoid=ellipsoid)
        if speeds:
            search = Search(neighbors, ellipsoid=ellipsoid, speeds=speeds)
        level = Ellipsoid(vertical_ratio=max(ellipsoid.vertical_ratio / 100, 1e-9))
        searches = [search, *[Search(_LEVEL_NEIGHBORS, ellipsoid=level)] * layered]
        indexes = [index_of(data.points, each, data.space) for each in searches]
        parts = [
            _find_terms(data, indexes, rows[s], weights[s])
            for s in spans(len(rows), _CHUNK // (4 if speeds else 1))
        ]
        self._parts = list(map(_compact, parts)) if len(terms.order) > most else parts

    def whiten(self, models: Sequence[VariogramModel], engine: Engine = SERIAL) -> list[Whitened]:
        """Evaluate several models in one pass over the parts."""
        return self.whiten_and_compare(models, engine)[0]

    def whiten_and_compare(
        self, models: Sequence[VariogramModel], engine: Engine
    ) -> tuple[list[Whitened], Changes]:
        """Evaluate several models, and how the terms of each differ from those of `models[0]`."""
        shared = (
            self._parts,
            [compile_model(model, self._tolerance, timed=self._timed) for model in models],
        )
        found = engine.map(_whiten_part, shared, range(len(self._parts)), "Likelihood")
        by_part, changes = zip(*found, strict=True)
        whitened = [sum(parts[1:], parts[0]) for parts in zip(*by_part, strict=True)]
        return whitened, Changes(*(np.sum(each, axis=0) for each in zip(*changes, strict=True)))


def _whiten_part(
    shared: tuple[Sequence[_ExactTerms | _VecchiaTerms], list[Covariance]], part: int
) -> tuple[list[Whitened], Changes]:
    parts, models = shared
    found = [parts[part].innovations(model) for model in models]
    whitened, (_, variances, weights) = [each.whiten() for each in found], found[0]
    gram = whitened[0].gram
    less_drift = np.append(-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=None)[0], 1)
    a = np.log([each.variances / variances for each in found])[1:]
    errors = np.array([each.residuals @ less_drift for each in found]) / np.sqrt(variances)
    b = errors[1:] - errors[0]
    return whitened, Changes(a @ weights, a * weights @ a.T, b * weights @ b.T)
