"""Choosing how closely local proportions follow the holes, by predicting holes that are left out.

Cokriging's weights do not depend on the local proportions, so each fold solves for them once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, notice, recording
from spark_geostat.data import Samples, space_of
from spark_geostat.data.chances import category_probabilities
from spark_geostat.data.space import tangent_space
from spark_geostat.fitting.folds import deal_folds
from spark_geostat.methods.markov.conditional import MarkovRule, anisotropy
from spark_geostat.methods.markov.local_proportions import Site
from spark_geostat.methods.markov.strata import UP, Runs, find_runs
from spark_geostat.methods.searching import MARKOV_NEIGHBORS
from spark_geostat.numerics.kernels import sweeps
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process import MarkovModel
from spark_geostat.process.layering import Smoothing
from spark_geostat.process.markov import layering_of, replace_layering

_FOLDS, _FEWEST_HOLES, _FEWEST_HOLES_LATERAL = 12, 4, 8
_MOST_HELD, _MOST_SAMPLES = 1_200, 30_000
_SHRINKS = (1.0, 3.0, 9.0)
_DOUBTS, _REACHES = (0.5, 2.0, 8.0), (0.2, 0.1, 0.05)
_MIN_STANDARD_ERRORS, _MIN_GAIN = 2.0, 0.01
"""A more elaborate model must lower the Brier score by _MIN_STANDARD_ERRORS standard errors.

It must also lower it by the share _MIN_GAIN.
"""


class _Choice(NamedTuple):
    """A candidate model, and the squared `errors` of the held-out samples under it.

    `shrink` is the factor by which its horizontal lengths are shortened.
    """

    smoothings: tuple[Smoothing, ...]
    shrink: float
    errors: Array


class _Fold(NamedTuple):
    """One fold of the cross-validation.

    rest, held: the rows of the samples that predict, and of those that are predicted.
    weights: for each shrink, the neighbours, their count and their cokriging factors.
    """

    rest: Array
    held: Array
    weights: dict[float, tuple[Array, Array, Array]]


def with_layering(samples: Samples, model: MarkovModel, most_shrink: float) -> MarkovModel:
    """The model with the local proportions that predict best, if any do clearly better than none.

    Layering explains some of the agreement between holes, so horizontal lengths may become up to
    `most_shrink` times shorter.
    """
    runs = find_runs(samples, UP)
    holes = int(runs.line.max()) + 1
    if holes < _FEWEST_HOLES or len(samples) < 4 * holes:
        return model
    shrinks = [each for each in _SHRINKS if each <= max(most_shrink, 1)]
    validation = _CrossValidation(samples, runs, model, shrinks)
    depth = float(np.ptp(samples.coords[:, 2]))
    windows = [each for each in (runs.step * 3.0 ** np.arange(8)).tolist() if each < depth / 3]
    constant = validation.score(())
    plain, level = constant[0], min(constant, key=lambda each: each.errors.sum())
    vertical = [(Smoothing(window, 0.0, doubt),) for window in windows[:5] for doubt in _DOUBTS]
    best = validation.choose(level, vertical)
    if holes >= _FEWEST_HOLES_LATERAL:
        window = 3 * best.smoothings[0].thickness if best.smoothings else depth / 4
        reaches = [each for each in _REACHES if each > 0.5 / holes**0.5]
        lateral = [(*best.smoothings, Smoothing(window, reach, 1.0)) for reach in reaches]
        best = validation.choose(best, lateral)
    if not validation.beats(best, plain):
        return model
    model, changes = replace_layering(model, None, best.shrink), []
    if best.smoothings:
        model = _with_smoothed_proportions(samples, runs, model, best.smoothings)
        changes.append(
            f"proportions follow the holes, over about {2 * best.smoothings[0].thickness:.3g} in "
            f"elevation{' and by place' * bool(best.smoothings[-1].reach)}"
        )
    if best.shrink > 1:
        changes.append(f"horizontal lengths are {best.shrink:g} times shorter; --ratio fixes them")
    notice(
        f"The Brier score of held-out holes fell from {plain.errors.mean():.3f} to "
        f"{best.errors.mean():.3f}, so {', and '.join(changes)}."
    )
    return model


def refit_layering(samples: Samples, model: MarkovModel) -> MarkovModel:
    """The model with its local proportions, if it has any, averaged from these samples alone."""
    layering = layering_of(model)
    if layering is None or not layering.smoothings:
        return model
    return _with_smoothed_proportions(samples, find_runs(samples, UP), model, layering.smoothings)


def _with_smoothed_proportions(
    samples: Samples, runs: Runs, model: MarkovModel, smoothings: Sequence[Smoothing]
) -> MarkovModel:
    site = Site.of(samples.coords, space_of(samples), runs.step or 1.0)
    coords, chances = site.unwrap_longitudes(samples.coords), category_probabilities(samples)
    return replace_layering(
        model, site.smooth_proportions(coords, chances, model.proportions, smoothings)
    )


class _CrossValidation:
    """Scores candidate smoothings by cokriging whole holes that are left out."""

    def __init__(
        self, samples: Samples, runs: Runs, model: MarkovModel, shrinks: Sequence[float]
    ) -> None:
        holes = runs.line.max() + 1
        rank = deal_folds(runs.line, holes, by_rank=True)
        used = rank < max(holes * _MOST_SAMPLES / len(samples), _FOLDS)
        self._model, self._shrinks = model, shrinks
        self._site = Site.of(samples.coords, space_of(samples), runs.step)
        self._coords = self._site.unwrap_longitudes(samples.coords)[used]
        self._chances = category_probabilities(samples)[used]
        space = tangent_space(space_of(samples), samples.coords)
        points, rank = space.embed(samples.coords[used]), rank[used]
        tested = np.arange(len(rank)) % (len(rank) // _MOST_HELD + 1) == 0
        self._folds = []
        for number in np.unique(rank[tested] % _FOLDS):
            inside = rank % _FOLDS == number
            fold = _Fold(np.flatnonzero(~inside), np.flatnonzero(inside & tested), {})
            samples_at, held_at = points[fold.rest], points[fold.held]
            for shrink in shrinks:
                own = replace_layering(model, None, shrink)
                search = Search(MARKOV_NEIGHBORS, ellipsoid=anisotropy(own))
                near = SearchIndex(samples_at, search, space).find(held_at)
                with recording(silent=True):
                    rule = MarkovRule(own, "cokriging", search, np.empty(0, np.int8))
                    members, sizes, _, factors, _ = rule.factors(samples_at, held_at, near)
                fold.weights[shrink] = members, sizes, factors
            self._folds.append(fold)
        held = np.concatenate([fold.held for fold in self._folds])
        self._holes = np.unique(rank[held], return_inverse=True)[1]

    def score(self, smoothings: tuple[Smoothing, ...]) -> list[_Choice]:
        """Score these smoothings with each shrink of the horizontal lengths."""
        errors: dict[float, list[Array]] = {shrink: [] for shrink in self._shrinks}
        for rest, held, weights in self._folds:
            chances = self._chances[rest]
            local = np.tile(chances.mean(axis=0), (len(self._chances), 1))
            if smoothings:
                coords = self._coords[rest]
                layering = self._site.smooth_proportions(coords, chances, local[0], smoothings)
                local = layering.at(self._coords)
            for shrink, (members, sizes, shared) in weights.items():
                factors, near, work = shared.copy(), rest[members], np.empty((2, local.shape[1]))
                around = np.take(local, near, axis=0)
                sweeps.localize_factors(factors, local[held], around, sizes, work)
                seen = np.take(self._chances, near, axis=0).reshape(len(held), 1, -1)
                added = seen @ factors.reshape(len(held), -1, local.shape[1])
                kriged = np.maximum(local[held] + added[:, 0], 1e-12)
                residuals = kriged / kriged.sum(axis=1, keepdims=True) - self._chances[held]
                errors[shrink].append((residuals**2).sum(axis=1))
        return [_Choice(smoothings, key, np.concatenate(each)) for key, each in errors.items()]

    def choose(self, best: _Choice, candidates: Sequence[tuple[Smoothing, ...]]) -> _Choice:
        """The best of the candidates if it clearly beats `best`, and otherwise `best`."""
        rivals = (each for smoothings in candidates for each in self.score(smoothings))
        rival = min(rivals, key=lambda each: each.errors.sum(), default=best)
        return rival if self.beats(rival, best) else best

    def beats(self, rival: _Choice, best: _Choice) -> bool:
        """Whether the gain of `rival` over `best` stands out from the scatter between holes."""
        gains = np.bincount(self._holes, best.errors - rival.errors)
        counts = np.bincount(self._holes)
        scatter = np.linalg.norm(gains - counts * gains.sum() / counts.sum())
        needed = max(
            _MIN_STANDARD_ERRORS * scatter * (1 + 3 / len(gains)), _MIN_GAIN * best.errors.sum()
        )
        return bool(gains.sum() > needed)
