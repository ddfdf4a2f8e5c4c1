"""A quick block cross-validation to compare processes, with blocks as wide as the survey's gaps."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, draws
from spark_geostat.data import Samples, Space, space_of
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.space import diagonal
from spark_geostat.data.subsets import subset, total_count, with_values
from spark_geostat.engines import SERIAL, LocalEngine
from spark_geostat.fitting.folds import deal_folds, square_blocks
from spark_geostat.fitting.gaps import as_dense_survey, survey_gaps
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

_MOST_HELD, _THINNED = 24_000, 40_000
_FEW_FOLDS, _MANY_FOLDS = 5, 12
_FEWEST_BLOCKS_ACROSS = 12
"""The fewest blocks along the survey's diagonal, or half as many of the widest."""


class Misses(NamedTuple):
    """The residuals (observed less estimated) at held-out samples, and their kriging variances."""

    residuals: Array
    variances: Array

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


class HeldOut:
    """A block cross-validation of transformed samples in canonical order.

    In 3D, a block is a column. Secondaries are never left out. A dense survey is thinned evenly, so
    that its crowded places count no more than its others.

    widths: the sides of the blocks, where 0 leaves out one place at a time. The first suits the
        usual gaps. A second suits the widest ones, if these are far wider.
    rows: the samples that are predicted, for one width after the other. There are about `most`.
    blocks: the block of each of `rows`.
    """

    def __init__(self, samples: Samples, threads: LocalEngine, most: int = _MOST_HELD) -> None:
        self.samples, self._threads, self._most = samples, threads, most
        space, self._used = space_of(samples), np.arange(len(samples))
        if len(samples) > _THINNED and (
            dense := as_dense_survey(space.embed(samples.coords), space)
        ):
            self._used = np.sort(dense.order[: max(4 * dense.coarse, _THINNED)])
        self._plan = space.in_plan(samples.coords[self._used])
        self.widths = _block_widths(self._plan, space)
        self._deal(0.0)

    def _deal(self, shift: float) -> None:
        """Deal the blocks of each width to folds. They are moved by `shift` of their width."""
        count, extent = len(self._used), diagonal(self._plan)
        folds = _MANY_FOLDS if count <= 4 * EXACT_UP_TO else _FEW_FOLDS
        chances = draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(count))
        self._scored = np.flatnonzero(chances < self._most / len(self.widths) / count)
        self._folds, blocks = [], []
        for number, width in enumerate(self.widths):
            if width:
                own = square_blocks(self._plan, width, shift)
            else:
                own = number_locations(self._plan, 1e-9 * extent or 1.0)
            if own.max() < 3:  # too few boreholes to spare one
                own = np.arange(count)
            self._folds.append(deal_folds(own, folds))
            blocks.append(own[self._scored] + number * count)
        self.rows = np.tile(self._used[self._scored], len(self.widths))
        self.blocks = np.unique(np.concatenate(blocks), return_inverse=True)[1]

    def shifted(self) -> "HeldOut":
        """The same samples, in blocks that are moved by half their width."""
        other = copy.copy(self)
        other._deal(0.5)
        return other

    def in_widest_blocks(self, misses: Misses) -> Misses:
        return Misses(*(each[-len(self._scored) :] for each in misses))

    def of_values(self, values: Array) -> "HeldOut":
        """The same blocks, for other values at the samples."""
        other = copy.copy(self)
        other.samples = with_values(self.samples, values)
        return other

    def misses(self, process: Process | None) -> Misses:
        """Cross-validate kriging about a trend that is estimated once; or IDW, given None."""
        system, samples = None, subset(self.samples, self._used)
        if process:
            plain = process.with_variables([Variable(each.name) for each in process.variables])
            system = KrigingSystem.of(replace(plain, scale=None), samples, LayerRequest())
            if total_count(samples) > EXACT_UP_TO:  # held-out samples then hardly move it
                system = system.with_global_trend(samples, SERIAL, TERMS)
            elif exact := self._closed_form_misses(system):
                return exact
        folds = [
            (number, fold_of == fold)
            for number, fold_of in enumerate(self._folds)
            for fold in np.unique(fold_of[self._scored])
        ]
        found = np.full((2, len(self._folds), len(self._scored)), np.nan)
        masks = [out for _, out in folds]
        outcomes = self._threads.map(self._predict_fold, (system, samples), masks, "Checking")
        for (number, out), layers in zip(folds, outcomes, strict=True):
            found[: len(layers), number, out[self._scored]] = layers
        return Misses(self.samples.values[self.rows] - found[0].ravel(), found[1].ravel())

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
        pulls, found = precision @ data.values, np.empty((2, len(self._folds), len(self.samples)))
        for number, fold_of in enumerate(self._folds):
            for rows in (np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)):
                own = precision[np.ix_(rows, rows)]
                least = 1e-9 * inverse.diagonal().max()
                if system.drift.weak or np.linalg.eigvalsh(own)[0] < least:
                    return None
                covariance = np.linalg.inv(own)
                found[:, number, rows] = covariance @ pulls[rows], covariance.diagonal()
        return Misses(*found.reshape(2, -1))

    def _predict_fold(self, shared: tuple[KrigingSystem | None, Samples], out: Array) -> Array:
        system, samples = shared
        held = subset(samples, self._scored[out[self._scored]])
        rest = subset(samples, np.flatnonzero(~out))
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


def _block_widths(plan: Array, space: Space) -> list[float]:
    """The widths that hold samples out as far as the survey's gaps reach. See `HeldOut`.

    Leaving out one place at a time already reaches as far as to its nearest neighbour.
    """
    extent = diagonal(plan)
    places = plan[np.unique(number_locations(plan, 1e-9 * extent or 1.0), return_index=True)[1]]
    if len(places) < 30:
        return [0.0]
    usual, widest, spacing = survey_gaps(places, space)
    narrow = min(3 * usual, extent / _FEWEST_BLOCKS_ACROSS) if usual > 1.5 * spacing else 0.0
    wide = min(3 * widest, 2 * extent / _FEWEST_BLOCKS_ACROSS)
    return [narrow, wide] if wide > 3 * max(narrow, 3 * spacing) else [narrow]
