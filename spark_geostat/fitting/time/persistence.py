"""What persists at stations, fitted to their means over time.

Vecchia's terms compare a reading with those of its own station, in which all that persists cancels.
So they hardly tell how much of it is shared with nearby stations, which is what a new place needs.
The stations' means do tell, since the anomalies are averaged away in them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.data.duplicates import number_locations_robustly
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.fitting.time.candidate import BRIEF, LOCAL, MAIN, TimeCandidate
from spark_geostat.fitting.time.scales import TimedResiduals
from spark_geostat.numerics.kernels.covariance import compile_model, covariance_matrix
from spark_geostat.numerics.search.tree import build_tree
from spark_geostat.process import VariogramModel

_SILLS = (("site", 0), ("lasting", BRIEF), ("lasting", MAIN))
_FEWEST_STATIONS, _BLOCK_STATIONS, _MOST_BLOCKS = 8, 200, 8
_SWEEPS, _PRIOR_SD, _MOST_CHANGE = 20, 3.0, 9.0
"""The last two are in the logarithm of a sill, from its value by Vecchia's terms."""


class _Means(NamedTuple):
    """Per station: its place, mean drift terms and mean value, and the variance that gaps add."""

    places: Array
    terms: Array
    values: Array
    errors: Array


class _Block(NamedTuple):
    """Contrasts of nearby stations' means, their covariances for each of `_SILLS`, and the rest."""

    contrasts: Array
    shapes: Array
    rest: Array

    def deviance(self, sills: Array) -> float:
        from scipy.linalg import solve_triangular

        factor = np.linalg.cholesky(self.rest + np.tensordot(sills, self.shapes, 1))
        white = solve_triangular(factor, self.contrasts, lower=True, check_finite=False)
        return float(2 * np.log(factor.diagonal()).sum() + white @ white)


def fit_persistence(candidate: TimeCandidate, data: TimedResiduals, values: Array) -> TimeCandidate:
    """Refit the sills of the stations' own offsets and of the lasting patterns.

    The `values` are in the candidate's unit, and divided by each step's load.
    """
    from scipy.optimize import minimize

    if not all(key in candidate.values for key in _SILLS):
        return candidate
    means = _station_means(data, values / np.sqrt(candidate.factor))
    if len(means.places) < _FEWEST_STATIONS + means.terms.shape[1]:
        return candidate
    order = build_tree(means.places, leaf=8).order
    groups = np.array_split(order, -(-len(order) // _BLOCK_STATIONS))
    steps = len(np.unique(data.times[data.usable]))
    blocks = [
        _block(candidate, _Means(*(each[rows] for each in means)), steps)
        for rows in groups[:: -(-len(groups) // _MOST_BLOCKS)]
    ]
    start = np.array([candidate.values[key] for key in _SILLS])

    def deviance(change: Array) -> float:
        prior = float(change @ change) / _PRIOR_SD**2
        return prior + sum(each.deviance(np.exp(start + change)) for each in blocks)

    bounds = [(-_MOST_CHANGE, _MOST_CHANGE)] * len(start)
    change = minimize(deviance, np.zeros(len(start)), bounds=bounds, options={"ftol": 1e-6}).x
    sills = dict(zip(_SILLS, map(float, start + change), strict=True))
    return replace(candidate, values={**candidate.values, **sills})


def _station_means(data: TimedResiduals, values: Array) -> _Means:
    """The means less each step's level, so that it does not matter when a station reported."""
    coords, values = data.coords[data.usable], values[data.usable]
    _, first, station = np.unique(
        number_locations_robustly(coords), return_index=True, return_inverse=True
    )
    step = np.unique(data.times[data.usable], return_inverse=True)[1]
    counts, reporting = np.bincount(station), np.bincount(step)
    means = np.zeros(len(counts))
    for _ in range(_SWEEPS):
        left = values - (np.bincount(step, values - means[station]) / reporting)[step]
        means = np.bincount(station, left) / counts
    scatter = np.sum((left - means[station]) ** 2) / max(len(left) - len(counts), 1)
    terms = [np.bincount(station, each) / counts for each in data.terms[data.usable].T]
    errors = scatter * np.maximum(1 / counts - 1 / len(reporting), 0)
    if len(data.errors):
        errors += scatter / counts
    return _Means(coords[first], np.column_stack(terms), means, errors)


def _block(candidate: TimeCandidate, means: _Means, steps: int) -> _Block:
    from scipy.linalg import null_space

    points, nearest = Locations(means.places), resolution(bounding_box(means.places))
    same, lags = np.eye(points.size), np.arange(1 - steps, steps)

    def correlations(term: int) -> Array:
        model = compile_model(VariogramModel((candidate.in_space(term, 1.0),)), nearest)
        return covariance_matrix(model, points, points)

    def left_in_mean(term: int) -> float:
        """The variance of a fading term's mean over all steps."""
        fading = np.exp(-3 * np.abs(lags) / candidate.value("duration", term))
        return candidate.value("sill", term) * float(fading @ (steps - np.abs(lags))) / steps**2

    shapes = np.array([same, correlations(BRIEF), correlations(MAIN)])
    rest = np.tensordot([left_in_mean(term) for term in (LOCAL, BRIEF, MAIN)], shapes, 1)
    rest += np.diag(means.errors + candidate.value("nugget") / steps)
    free = null_space(means.terms.T)
    return _Block(means.values @ free, free.T @ shapes @ free, free.T @ rest @ free)
