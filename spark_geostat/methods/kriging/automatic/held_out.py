"""A quick block cross-validation to compare processes, with blocks as wide as the survey's gaps."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Samples, space_of
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.space import diagonal
from spark_geostat.data.subsets import subset, total_count, with_values
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.fitting.declustering import gap_and_spacing
from spark_geostat.fitting.folds import deal_folds, square_blocks
from spark_geostat.fitting.likelihood import EXACT_UP_TO
from spark_geostat.fitting.selection import TERMS
from spark_geostat.methods.kriging.inverse_distance import InverseDistance
from spark_geostat.methods.kriging.local import LocalKriging
from spark_geostat.methods.kriging.matrix import CovarianceMatrix
from spark_geostat.methods.kriging.system import KrigingSystem
from spark_geostat.methods.searching import IDW_NEIGHBORS, KRIGING_NEIGHBORS, KRIGING_SECTORS
from spark_geostat.numerics.linalg import tiles
from spark_geostat.numerics.search import Search
from spark_geostat.options.requests import LayerRequest
from spark_geostat.process import Process, Variable
from spark_geostat.process.variogram import search_ellipsoid

_MOST_HELD = 24_000
_FEW_FOLDS, _MANY_FOLDS = 5, 12
_FEWEST_BLOCKS_ACROSS = 12
"""The fewest blocks along the survey's diagonal."""


class Misses(NamedTuple):
    """The residuals (observed less estimated) at held-out samples, and their kriging variances."""

    residuals: Array
    variances: Array

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


class HeldOut:
    """A block cross-validation of transformed samples in canonical order.

    In 3D, a block is a column. Secondaries are never left out.

    rows: the samples that are predicted.
    blocks: the block of each of `rows`.
    width: the side of a block, or 0 if one location is left out at a time.
    shift: moves the blocks by that share of their width.
    most: about how many rows there are at most.
    """

    def __init__(
        self, samples: Samples, threads: LocalEngine, shift: float = 0.0, most: int = _MOST_HELD
    ) -> None:
        self.samples, self._threads = samples, threads
        plan = space_of(samples).in_plan(samples.coords)
        self.width, extent = _gap_width(plan, samples), diagonal(plan)
        if self.width:
            blocks = square_blocks(plan, self.width, shift)
        else:
            blocks = number_locations(plan, 1e-9 * extent or 1.0)
        if blocks.max() < 3:  # too few boreholes to spare one
            self.width, blocks = 0.0, np.arange(len(samples))
        folds = _MANY_FOLDS if len(samples) <= 4 * EXACT_UP_TO else _FEW_FOLDS
        self._fold_of = deal_folds(blocks, folds)
        chances = draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(len(samples)))
        self.rows = np.flatnonzero(chances < most / len(samples))
        self.blocks = np.unique(blocks[self.rows], return_inverse=True)[1]

    def of_values(self, values: Array) -> "HeldOut":
        """The same blocks, for other values at the samples."""
        other = copy.copy(self)
        other.samples = with_values(self.samples, values)
        return other

    def misses(self, process: Process | None) -> Misses:
        """Cross-validate kriging about a trend that is estimated once; or IDW, given None."""
        system = None
        if process:
            plain = process.with_variables([Variable(each.name) for each in process.variables])
            system = KrigingSystem.of(replace(plain, scale=None), self.samples, LayerRequest())
            if total_count(self.samples) > EXACT_UP_TO:  # held-out samples then hardly move it
                system = system.with_global_trend(self.samples, SERIAL, TERMS)
            elif exact := self._closed_form_misses(system):
                return exact
        folds = np.unique(self._fold_of[self.rows]).tolist()
        found = np.full((2, len(self.rows)), np.nan)
        outcomes = self._threads.map(self._predict_fold, system, folds, "Checking")
        for fold, layers in zip(folds, outcomes, strict=True):
            found[: len(layers), self._fold_of[self.rows] == fold] = layers
        return Misses(self.samples.values[self.rows] - found[0], found[1])

    def advantage(self, misses: Misses, over: Misses) -> float:
        """By how many standard errors the squared misses are smaller."""
        return self.significance(over.residuals**2 - misses.residuals**2)

    def significance(self, gain: Array) -> float:
        """By how many standard errors the mean gain at the `rows` is above 0.

        Blocks are the units. With few of them the standard error is itself unsure, so it counts for
        more.
        """
        gains = np.bincount(self.blocks, gain)
        counts = np.bincount(self.blocks)
        scatter = np.linalg.norm(gains - counts * gains.sum() / counts.sum())
        return float(gains.sum() / max(scatter, 1e-300) / (1 + 3 / len(gains)))

    def _closed_form_misses(self, system: KrigingSystem) -> Misses | None:
        """Cross-validate global kriging in closed form. None if that is ill-conditioned."""
        data = system.data(self.samples)
        matrix, whole = CovarianceMatrix.of(system, data, SERIAL), slice(0, data.points.size)
        try:
            factor = tiles.cholesky_in_place(matrix.tile(whole, whole).copy())
            inverse = tiles.mirror_lower(tiles.inverse_from_factor(factor))
        except tiles.UnsolvedError:
            return None
        solved = inverse @ matrix.basis
        precision = inverse - solved @ np.linalg.solve(matrix.basis.T @ solved, solved.T)
        pulls, found = precision @ data.values, np.empty((2, len(self.samples)))
        for rows in (np.flatnonzero(self._fold_of == fold) for fold in np.unique(self._fold_of)):
            own = precision[np.ix_(rows, rows)]
            if system.drift.weak or np.linalg.eigvalsh(own)[0] < 1e-9 * inverse.diagonal().max():
                return None
            covariance = np.linalg.inv(own)
            found[:, rows] = covariance @ pulls[rows], covariance.diagonal()
        return Misses(*found)

    def _predict_fold(self, system: KrigingSystem | None, fold: int) -> Array:
        held = subset(self.samples, self.rows[self._fold_of[self.rows] == fold])
        rest = subset(self.samples, np.flatnonzero(self._fold_of != fold))
        targets = validation_targets(held, system.process.error if system else None)
        if system is None:
            weighting = InverseDistance(search=Search(IDW_NEIGHBORS))
            return weighting.fit(rest, SERIAL).predict_all(targets, SERIAL).layers
        enough = len(rest) > 2 * system.drift.size
        if not system.trend and not system.drift.undetermined(rest) and enough:
            system = system.with_global_trend(rest, SERIAL)
        ellipsoid = search_ellipsoid(system.model)
        neighbors = KRIGING_NEIGHBORS // min(len(system.others) + 1, 2)
        search = Search(neighbors, sectors=KRIGING_SECTORS, ellipsoid=ellipsoid)
        return LocalKriging(system, rest, search).predict_all(targets, SERIAL).layers


def _gap_width(plan: Array, samples: Samples) -> float:
    """The block width that holds samples out as far as the survey's gaps reach, or 0 if none.

    Leaving out one place at a time already reaches as far as to its nearest neighbour.
    """
    places = plan[
        np.unique(number_locations(plan, 1e-9 * diagonal(plan) or 1.0), return_index=True)[1]
    ]
    if len(places) < 30:
        return 0.0
    gap, spacing = gap_and_spacing(places, space_of(samples))
    return min(3 * gap, diagonal(plan) / _FEWEST_BLOCKS_ACROSS) if gap > 1.5 * spacing else 0.0
