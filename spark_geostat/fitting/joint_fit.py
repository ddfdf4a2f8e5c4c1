"""The linear model of coregionalization by likelihood.

Each structure's matrix of sills is LLᵀ, and the entries of L are the parameters, so every trial is
a valid model. The structures start from those that fit single variables.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations, Samples, space_of
from spark_geostat.data.drift import Drift
from spark_geostat.data.measurement_error import error_variances
from spark_geostat.data.space import diagonal
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import Engine
from spark_geostat.fitting.candidates import Candidate, Parameters
from spark_geostat.fitting.likelihood import Likelihood, Observations
from spark_geostat.fitting.likelihood_fit import LikelihoodFit, hermite_shares, midrank_scores
from spark_geostat.fitting.selection import TERMS
from spark_geostat.fitting.variables import stacked_points
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process import Process, VariogramModel
from spark_geostat.process.coregionalization import (
    combine_variables,
    shrink_cross_sills,
    total_sills,
)
from spark_geostat.process.variogram import rescale_model

_LEAST_NUGGET = 1e-5
_PENALTY = 3.0
"""The deviance that a parameter must gain."""


@dataclass(frozen=True)
class JointCandidate(Candidate):
    """A candidate of several variables, whose "loading" parameters are the entries of each L."""

    variables: int = 2

    @classmethod
    def like(cls, single: Candidate, correlations: Array, stretch: float) -> "JointCandidate":
        """A start from one variable's structures, with ranges `stretch` times as long."""
        shapes = {
            (kind, i): v + math.log(stretch) * kind.endswith("range")
            for (kind, i), v in single.values.items()
            if kind not in ("nugget", "sill", "scale")
        }
        sills = np.array([each.sill for each in single.model.structures])
        shares = np.maximum(sills / min(sills.sum(), 3.0), 0.03)
        start = cls(single.families, shapes, axes=single.axes, variables=len(correlations))
        return start.with_parameters(_loadings(shares[:, None, None] * correlations))

    def with_nested_structure(self, step: float) -> "JointCandidate":
        """Split a spherical structure off the first, with e^step times its range."""
        sills, count = [each.matrix for each in self.model.structures], len(self.families)
        sills[1:2] = [0.7 * sills[1]]
        sills.insert(count + 1, 0.4 * sills[1])
        reach = {("range", count): min(self.values["range", 0] + step, 1.0)}
        return self.with_parameters({**_loadings(np.array(sills)), **reach}, "spherical")

    @property
    def model(self) -> VariogramModel:
        shapes, size = super().model.structures, self.variables
        factors = np.zeros((len(shapes), size, size))
        entries = [self.values["loading", i] for i in range(len(shapes) * size * (size + 1) // 2)]
        factors[(slice(None), *np.tril_indices(size))] = np.reshape(entries, (len(shapes), -1))
        sills = factors @ factors.transpose(0, 2, 1)
        sills[0] += _LEAST_NUGGET * np.diag(sills.sum(axis=0).diagonal() + 1e-9)
        scale = self.scale * math.exp(self.values.get(("scale", 0), 0.0))
        structures = (s.with_sills(scale * b) for s, b in zip(shapes, sills, strict=True))
        return VariogramModel(tuple(structures))


def _loadings(sills: Array) -> Parameters:
    """The Cholesky factors of some matrices of sills, as "loading" parameters."""
    size = sills.shape[1]
    factors = np.linalg.cholesky(sills + 1e-4 * np.eye(size))[(slice(None), *np.tril_indices(size))]
    return {("loading", i): value for i, value in enumerate(factors.ravel().tolist())}


def joint_model(
    process: Process,
    samples: Samples,
    families: tuple[str, ...] | None,
    engine: Engine,
    *,
    by_scores: bool = False,
) -> VariogramModel:
    """Fit a linear model of coregionalization by likelihood.

    `samples` are each variable's transformed values, less its least-squares trend and drift. With
    `by_scores`, the model is derived from a fit to their normal scores, which no extreme value
    dominates.
    """
    variables, space = variables_of(samples), space_of(samples)
    points = stacked_points(variables, space)
    extent = diagonal(points.coords)
    points = points._replace(coords=(points.coords - points.coords[0]) / extent)
    values = [each.values for each in variables]
    to_fit = list(map(midrank_scores, values)) if by_scores else values
    data = _observations(process, variables, points, to_fit)
    correlations, starts = _initial_correlations(data), []
    for number in dict.fromkeys([0, int(np.argmax(list(map(len, variables))))]):
        own = Process(trend=process.trend, axes=process.axes) if number else process
        fit = LikelihoodFit(own, variables[number], families, engine, by_scores=by_scores)
        starts.append(JointCandidate.like(fit.selection.best, correlations, fit.extent / extent))
    if families is None:
        plain = Candidate.of(("exponential",), fit.selection.best if process.axes else None)
        starts.append(JointCandidate.like(plain, correlations, 1.0))
    layered = any(("layer_sill", 0) in each.values for each in starts)
    likelihood = Likelihood(data, starts[0].ellipsoid, TERMS, layered=layered)

    def best_of(trials: list[JointCandidate], *fitted: JointCandidate) -> JointCandidate:
        found = [*fitted, *engine.map(_fit, likelihood, trials, "Fitting")]
        return min(found, key=lambda c: c.deviance * likelihood.share + _PENALTY * len(c.values))

    best = best_of(starts)
    if families is None and len(best.families) == 1:
        best = best_of([best.with_nested_structure(step) for step in (-2.0, 1.2)], best)
    if process.transform.is_standardized:
        best = best.cap_score_sill(lambda: likelihood)
    model = _model_of_values(best.model, values) if by_scores else best.model
    sds = np.diag([each.std() for each in values])
    return shrink_cross_sills(rescale_model(combine_variables(model, sds), distance=extent))


def _fit(likelihood: Likelihood, start: JointCandidate) -> JointCandidate:
    return start.fit(likelihood)


def _observations(
    process: Process, variables: list[Samples], points: Locations, values: list[Array]
) -> Observations:
    """The likelihood's input: each variable standardised, and with its own drift terms."""
    from scipy.linalg import block_diag

    first, errors = variables[0], np.empty(0)
    terms = [Drift.of(first, process.trend, process.drift).at_samples(first)]
    terms += [Drift.of(each, process.trend).at_samples(each) for each in variables[1:]]
    if process.error:
        errors = error_variances(first, process.error) / first.values.var()
        errors = np.pad(errors, (0, points.size - len(first)))
    column = np.concatenate([each / each.std() for each in values])
    columns = np.column_stack([block_diag(*terms), column])
    return Observations(points, columns, errors, space_of(first))


def _initial_correlations(data: Observations) -> Array:
    """Initial correlations, from each variable's nearest value to the primary samples."""
    coords, variables, _ = data.points
    places = np.ascontiguousarray(coords[variables == 0][:: (variables == 0).sum() // 2_000 + 1])
    columns = []
    for variable in range(variables.max() + 1):
        own = variables == variable
        found = SearchIndex(coords[own], Search(1), data.space).find(places)
        columns.append(data.columns[own, -1][found.members[found.set_of, 0]])
    centred = np.array(columns) - np.mean(columns, axis=1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-100)
    return np.where(np.eye(len(unit), dtype=bool), 1.0, 0.9 * unit @ unit.T)


def _model_of_values(model: VariogramModel, values: list[Array]) -> VariogramModel:
    """Convert a joint model of normal scores to one of the standardised values.

    The first Hermite term of the values has the scores' correlations, and the higher terms about
    their squares. So the higher terms add to the nugget, and to structures of half the range.
    """
    first = np.sqrt([hermite_shares(each)[0] for each in values])
    sd, rest = np.sqrt(total_sills(model).diagonal()), np.sqrt(np.maximum(1 - first**2, 0))
    unit = combine_variables(model, np.diag(1 / sd))
    noise, *others = combine_variables(unit, np.diag(first)).structures
    squared, whole = np.outer(rest, rest), total_sills(unit)
    structured = whole - unit.structures[0].matrix
    shorter = [
        replace(each, range=each.range / 2).with_sills(squared * each.matrix * structured)
        for each in unit.structures[1:]
        if rest.max() ** 2 > 0.1
    ]
    left = squared * (whole**2 - structured**2 * bool(shorter))
    return VariogramModel((noise.with_sills(noise.matrix + left), *others, *shorter))
