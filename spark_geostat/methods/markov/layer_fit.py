"""Choosing how far proportions follow the holes, by predicting holes that are left out.

Cokriging's weights do not depend on the local proportions, so a fold's serve every candidate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, notice, recording
from spark_geostat.data import Samples, space_of
from spark_geostat.data.chances import chances_of
from spark_geostat.data.space import flattened
from spark_geostat.fitting.folds import deal_folds
from spark_geostat.methods.markov.conditional import MarkovRule, anisotropy
from spark_geostat.methods.markov.local_proportions import Site
from spark_geostat.methods.markov.strata import UP, Runs, find_runs
from spark_geostat.methods.searching import MARKOV_NEIGHBORS
from spark_geostat.numerics.kernels import sweeps
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.process import MarkovModel
from spark_geostat.process.layering import Smoothing
from spark_geostat.process.markov import layered, layering_of

_FOLDS, _FEWEST_HOLES, _FOR_PLACE = 12, 4, 8
_MOST_HELD, _MOST_SAMPLES = 1_200, 30_000
_SHRINKS = (1.0, 3.0, 9.0)
_DOUBTS, _REACHES = (0.5, 2.0, 8.0), (0.2, 0.1, 0.05)
_CLEAR, _WORTH = 2.0, 0.01
"""The standard errors, and the share of the Brier score, that an addition must gain."""


class _Choice(NamedTuple):
    """`misses` are the squared errors of the held-out samples."""

    smoothings: tuple[Smoothing, ...]
    shrink: float
    misses: Array


class _Fold(NamedTuple):
    """The samples that stay, those that are `held`, and per shrink their neighbours and factors."""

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
    trial = _Trial(samples, runs, model, [s for s in _SHRINKS if s <= max(most_shrink, 1)])
    depth = float(np.ptp(samples.coords[:, 2]))
    windows = [each for each in (runs.step * 3.0 ** np.arange(8)).tolist() if each < depth / 3]
    constant = trial.judged(())
    plain, level = constant[0], min(constant, key=lambda each: each.misses.sum())
    best = trial.improved(level, [(Smoothing(w, 0.0, d),) for w in windows[:5] for d in _DOUBTS])
    if holes >= _FOR_PLACE:
        window = 3 * best.smoothings[0].thickness if best.smoothings else depth / 4
        reaches = [each for each in _REACHES if each > 0.5 / holes**0.5]
        best = trial.improved(
            best, [(*best.smoothings, Smoothing(window, r, 1.0)) for r in reaches]
        )
    if not trial.beats(best, plain):
        return model
    model, changes = layered(model, None, best.shrink), []
    if best.smoothings:
        model = _averaged(samples, runs, model, best.smoothings)
        changes.append(
            f"proportions follow the holes, over about {2 * best.smoothings[0].thickness:.3g} in "
            f"elevation{' and by place' * bool(best.smoothings[-1].reach)}"
        )
    if best.shrink > 1:
        changes.append(f"horizontal lengths are {best.shrink:g} times shorter; --ratio fixes them")
    notice(
        f"The Brier score of held-out holes fell from {plain.misses.mean():.3f} to "
        f"{best.misses.mean():.3f}, so {', and '.join(changes)}."
    )
    return model


def relayered(samples: Samples, model: MarkovModel) -> MarkovModel:
    """The model with its local proportions, if it has any, averaged from these samples alone."""
    layering = layering_of(model)
    if layering is None or not layering.smoothings:
        return model
    return _averaged(samples, find_runs(samples, UP), model, layering.smoothings)


def _averaged(
    samples: Samples, runs: Runs, model: MarkovModel, smoothings: Sequence[Smoothing]
) -> MarkovModel:
    site = Site.of(samples.coords, space_of(samples), runs.step or 1.0)
    coords, chances = site.unwrap_longitudes(samples.coords), chances_of(samples)
    return layered(model, site.smooth_proportions(coords, chances, model.proportions, smoothings))


class _Trial:
    def __init__(
        self, samples: Samples, runs: Runs, model: MarkovModel, shrinks: Sequence[float]
    ) -> None:
        holes = runs.line.max() + 1
        rank = deal_folds(runs.line, holes, by_rank=True)
        used = rank < max(holes * _MOST_SAMPLES / len(samples), _FOLDS)
        self._model, self._shrinks = model, shrinks
        self._site = Site.of(samples.coords, space_of(samples), runs.step)
        self._coords = self._site.unwrap_longitudes(samples.coords)[used]
        self._chances = chances_of(samples)[used]
        space = flattened(space_of(samples), samples.coords)
        points, rank = space.embed(samples.coords[used]), rank[used]
        tested = np.arange(len(rank)) % (len(rank) // _MOST_HELD + 1) == 0
        self._folds = []
        for number in np.unique(rank[tested] % _FOLDS):
            inside = rank % _FOLDS == number
            fold = _Fold(np.flatnonzero(~inside), np.flatnonzero(inside & tested), {})
            for shrink in shrinks:
                own = layered(model, None, shrink)
                search = Search(MARKOV_NEIGHBORS, ellipsoid=anisotropy(own))
                near = SearchIndex(points[fold.rest], search, space).find(points[fold.held])
                with recording(silent=True):
                    rule = MarkovRule(own, "cokriging", search, np.empty(0, np.int8))
                    members, sizes, _, factors, _ = rule.factors(
                        points[fold.rest], points[fold.held], near
                    )
                fold.weights[shrink] = members, sizes, factors
            self._folds.append(fold)
        held = np.concatenate([fold.held for fold in self._folds])
        self._holes = np.unique(rank[held], return_inverse=True)[1]

    def judged(self, smoothings: tuple[Smoothing, ...]) -> list[_Choice]:
        """With each shrink."""
        misses: dict[float, list[Array]] = {shrink: [] for shrink in self._shrinks}
        for rest, held, weights in self._folds:
            chances = self._chances[rest]
            local = np.tile(chances.mean(axis=0), (len(self._chances), 1))
            if smoothings:
                found = self._site.smooth_proportions(
                    self._coords[rest], chances, local[0], smoothings
                )
                local = found.at(self._coords)
            for shrink, (members, sizes, shared) in weights.items():
                factors, near, work = shared.copy(), rest[members], np.empty((2, local.shape[1]))
                sweeps.localize_factors(
                    factors, local[held], np.take(local, near, axis=0), sizes, work
                )
                seen = np.take(self._chances, near, axis=0).reshape(len(held), 1, -1)
                added = seen @ factors.reshape(len(held), -1, local.shape[1])
                kriged = np.maximum(local[held] + added[:, 0], 1e-12)
                errors = kriged / kriged.sum(axis=1, keepdims=True) - self._chances[held]
                misses[shrink].append((errors**2).sum(axis=1))
        return [_Choice(smoothings, key, np.concatenate(each)) for key, each in misses.items()]

    def improved(self, best: _Choice, candidates: list[tuple[Smoothing, ...]]) -> _Choice:
        """The best of the candidates, if it beats that."""
        rivals = (each for smoothings in candidates for each in self.judged(smoothings))
        rival = min(rivals, key=lambda each: each.misses.sum(), default=best)
        return rival if self.beats(rival, best) else best

    def beats(self, rival: _Choice, best: _Choice) -> bool:
        """Whether its gain stands out of the scatter between holes."""
        gains = np.bincount(self._holes, best.misses - rival.misses)
        counts = np.bincount(self._holes)
        scatter = np.linalg.norm(gains - counts * gains.sum() / counts.sum())
        needed = max(_CLEAR * scatter * (1 + 3 / len(gains)), _WORTH * best.misses.sum())
        return bool(gains.sum() > needed)
