"""Samples grouped into lines, the strata along them, and their mean lengths."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.base import Array, InputError, recording
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.chances import category_probabilities
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.space import tangent_space
from spark_geostat.data.subsets import relocate_samples

UP = np.array([0.0, 0.0, 1.0])
_FLATTEST = 0.25
"""The sine of the lowest dip at which a stretch of a hole counts as part of a line.

A flatter one crosses the sides of beds as well as their tops.
"""
_GAP = 5.0
"""A line is broken where a step is this many times its usual one."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Strata: unbroken runs of one category along lines of samples, in the order met.

    line: each sample's line.
    run_line, category, length: each run's line, category code and length.
    censored: whether a run touches an end of its line or a gap, so that it may be longer.
    opening: whether a run is the first of its line, or the first after a gap.
    transitions: at [i, j], how often a run of i is followed by one of j.
    step: the median distance between samples on a line.
    """

    line: Array
    run_line: Array
    category: Array
    length: Array
    censored: Array
    opening: Array
    transitions: Array
    step: float


def proportions(samples: Samples) -> Array:
    """The proportion of each category. Soft data count by their probabilities."""
    return category_probabilities(samples).sum(axis=0) / len(samples)


def flat_points(samples: Samples) -> Array:
    """The samples as (n, 3) Cartesian points, with longitude and latitude projected to a plane."""
    return tangent_space(space_of(samples), samples.coords).embed(samples.coords)


def find_runs(samples: Samples, direction: Array) -> Runs:
    """Group the samples into lines along a unit vector, and find the strata on each line.

    A line is the samples that are exactly in line; or a borehole, if the direction is steep and the
    samples have a hole column. Contacts lie midway between samples.
    """
    points = flat_points(samples)
    points = points - points.min(axis=0)
    along = points @ direction
    if HOLE in samples.columns and abs(direction[2]) > 0.5:
        line = np.unique(samples.columns[HOLE], return_inverse=True)[1]
    else:
        line = number_locations(points - along[:, None] * direction, 1e-7 * points.max())
    order = np.lexsort((along, line))
    steps, joined = np.diff(along[order]), np.diff(line[order]) == 0
    moves = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
    joined &= steps >= _FLATTEST * moves
    step = float(np.median(steps[joined])) if joined.any() else 0.0
    import pandas as pd

    usual = pd.Series(steps[joined]).groupby(line[order][1:][joined]).transform("median")
    joined[joined] = steps[joined] <= _GAP * np.maximum(usual.to_numpy(), step)

    # A sample reaches halfway to each neighbour on its line, and as far again past an end.
    before, after = (np.pad(np.where(joined, steps, 0.0), side) / 2 for side in ((1, 0), (0, 1)))
    extent = np.where(before > 0, before, after) + np.where(after > 0, after, before)
    codes = samples.values[order].astype(np.int64)
    contact = joined & (codes[:-1] != codes[1:])
    starts = np.flatnonzero(np.insert(contact | ~joined, 0, True))
    inner = np.insert(contact, 0, False)[starts]
    lengths, censored = np.add.reduceat(extent, starts), ~(inner & np.append(inner[1:], False))
    transitions = np.zeros((len(samples.categories),) * 2)
    np.add.at(transitions, (codes[:-1][contact], codes[1:][contact]), 1)
    real = lengths > 0
    per_run = line[order][starts], codes[starts], lengths, censored, ~inner
    run_line, category, length, censored, opening = (each[real] for each in per_run)
    return Runs(line, run_line, category, length, censored, opening, transitions, step)


def straighten_holes(samples: Samples) -> Samples:
    """Make inclined holes vertical and move them far apart. Each sample keeps its elevation."""
    if HOLE not in samples.columns:
        return samples
    points = flat_points(samples)
    _, first, hole = np.unique(samples.columns[HOLE], return_index=True, return_inverse=True)
    if np.array_equal(points[first[hole], :2], points[:, :2]):
        return samples
    line = find_runs(samples, UP).line
    side, apart = int(line.max() ** 0.5) + 1, 20 * np.ptp(points[:, 2]) + 1
    upright = np.column_stack([line % side * apart, line // side * apart, points[:, 2]])
    with recording(silent=True):
        return relocate_samples(samples, upright, Space(("x", "y", "z")))


def embedded_probabilities(transitions: Array) -> Array:
    """The embedded chain: at [i, j], the probability that a stratum of i is followed by one of j.

    A category that was never left passes to the others in proportion to their contacts.
    """
    contacts = transitions.sum(axis=0) + transitions.sum(axis=1) + 1e-9
    seen = contacts * (1 - np.eye(len(transitions)))
    counts = np.where(transitions.any(axis=1, keepdims=True), transitions, seen)
    return counts / counts.sum(axis=1, keepdims=True)


def mean_lengths(runs: Runs, estimator: str = "average") -> Array:
    """Each category's mean stratum length. One without any run gets the sample spacing."""
    from scipy.stats import trim_mean

    estimators = {
        "average": lambda own: runs.length[own].mean(),
        "trimmed": lambda own: trim_mean(runs.length[own], 0.1),
        "median": lambda own: np.median(runs.length[own]),
        "likelihood": lambda own: _lognormal_mean(runs, own),
    }
    if estimator not in estimators:
        raise InputError(f"Mean lengths are by {', '.join(estimators)}; not by {estimator!r}.")
    picks = (runs.category == code for code in range(len(runs.transitions)))
    return np.array([estimators[estimator](p) if p.any() else runs.step for p in picks])


def _lognormal_mean(runs: Runs, own: Array) -> float:
    """The maximum-likelihood mean of lognormal lengths, some censored, of the runs in `own`.

    Opening runs are left out: a line is likelier to begin in a thick stratum than in a thin one.
    """
    from scipy.stats import CensoredData, norm

    own = own & ~runs.opening if (own & ~runs.opening).any() else own
    lengths, censored = runs.length[own], runs.censored[own]
    logs = np.log(lengths)
    if censored.all() or np.ptp(logs[~censored]) < 1e-9:  # the sd is undetermined
        return float(lengths.sum() / max((~censored).sum(), 1))
    observed = CensoredData.right_censored(logs, censored)
    centre, sd = norm.fit(observed, loc=logs.mean(), scale=logs.std())
    return float(np.exp(centre + sd**2 / 2))
