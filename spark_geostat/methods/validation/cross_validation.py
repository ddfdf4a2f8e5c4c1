"""Cross-validation: a loop over `fit` and `predict`, without a sample, its fold, or its block.

A resolved estimator keeps its variogram and its search. All else that depends on the values is
fitted anew in each fold, so no sample has a say in its own estimate.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, InputError, notice, recording
from spark_geostat.data import Samples, space_of
from spark_geostat.data.censoring import has_limits
from spark_geostat.data.columns import find_column
from spark_geostat.data.duplicates import common_rows
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.subsets import (
    map_variables,
    subset,
    total_count,
    with_columns,
    with_secondaries,
)
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.folds import deal_folds, square_blocks
from spark_geostat.methods.kriging.estimator import Estimator
from spark_geostat.methods.kriging.kriging import Kriging
from spark_geostat.methods.kriging.system import THIN_PLATE
from spark_geostat.methods.tiling import Prediction
from spark_geostat.numerics.linalg.choice import surviving_lost_tiles
from spark_geostat.options.requests import LayerRequest

_FOLD = "fold of the site"
_MOST_REFITS, _STAND_IN_FOLDS = 500, 20
"""Up to `_MOST_REFITS` samples, each can be a fold. More are dealt into `_STAND_IN_FOLDS` folds."""


def assign_folds(samples: Samples, folds: int, block_size: float | None, seed: int) -> Array:
    """Deal the samples, or square columns of them `block_size` wide, into folds at random."""
    unit, noun = np.arange(len(samples)), "samples"
    if block_size:
        unit, noun = square_blocks(space_of(samples).in_plan(samples.coords), block_size), "blocks"
    count = int(unit.max()) + 1
    if count < folds:
        raise InputError(
            f"{folds} folds need as many {noun}, and there are {count}. "
            "Use fewer folds, or smaller blocks."
        )
    return deal_folds(unit, folds, seed)


def folds_of_column(samples: Samples, name: str) -> Array:
    """A fold for each label of one of the samples' columns."""
    column = find_column(name, list(samples.columns), "The samples' `columns`")
    labels, folds = np.unique(samples.columns[column], return_inverse=True)
    if len(labels) < 2:
        raise InputError(f"{name} has only one label, so none can be held out.")
    return folds


def leave_one_out(
    estimator: Estimator, samples: Samples, engine: Engine, wanted: Array | None = None
) -> Prediction:
    """Predict at least the `wanted` samples, each from the others; in one fit if that is exact."""
    if estimator.pools_values or (isinstance(estimator, Kriging) and has_limits(samples)):
        return predict_by_folds(estimator, samples, single_sample_folds(samples), engine)

    def predict() -> Prediction:
        with estimator.fit(samples, engine) as fitted:
            return fitted.leave_one_out(engine, wanted)

    return surviving_lost_tiles(predict)


def single_sample_folds(samples: Samples) -> Array:
    """A fold for each sample, unless that would take too many fits."""
    if len(samples) <= _MOST_REFITS and total_count(samples) <= 4 * _MOST_REFITS:
        return np.arange(len(samples))
    notice(
        f"Leaving out each sample would take {len(samples):,} fits, so {_STAND_IN_FOLDS} random "
        "folds stand in."
    )
    return assign_folds(samples, min(_STAND_IN_FOLDS, len(samples)), None, 0)


def with_site_folds(samples: Samples, fold_of: Array, block_size: float | None) -> Samples:
    """The samples, with each secondary in the fold of the sample whose place or block it shares."""
    space, others = space_of(samples), []
    for other in samples.secondaries:
        own, folds = space.embed(other.coords), np.full(len(other), -1)
        if block_size:
            plan = space.in_plan(np.vstack([samples.coords, other.coords]))
            block = square_blocks(plan, block_size, first=len(samples))
            by_block = np.full(block.max() + 1, -1)
            by_block[block[: len(samples)]] = fold_of
            folds = by_block[block[len(samples) :]]
        else:
            rows, same = common_rows(own, space.embed(samples.coords))
            folds[rows] = fold_of[same]
        others.append(with_columns(other, {_FOLD: folds}))
    return with_secondaries(with_columns(samples, {_FOLD: fold_of}), others)


def predict_by_folds(
    estimator: Estimator, samples: Samples, fold_of: Array, engine: Engine
) -> Prediction:
    """Predict each fold's samples from the other folds.

    Many folds are spread over the workers; a few each use all the workers in turn.
    """
    folds = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
    if len(folds) > _STAND_IN_FOLDS and len(samples) <= _MOST_REFITS:
        outcomes = engine.map(_predict_fold, (estimator, samples), folds, "Folds")
    else:
        outcomes = (_predict_fold((estimator, samples), rows, engine) for rows in folds)
    found, events = zip(*outcomes, strict=True)
    layers = np.empty((len(found[0]), len(samples)))
    layers[:, np.concatenate(folds)] = np.hstack(found)
    return Prediction(layers, sum(events, Counter()))


def _predict_fold(
    job: tuple[Estimator, Samples], rows: Array, engine: Engine = SERIAL
) -> Prediction:
    estimator, samples = job
    held, rest = subset(samples, rows), subset(samples, np.delete(np.arange(len(samples)), rows))
    if _FOLD in samples.columns:
        fold = held.columns[_FOLD][0]
        rest = map_variables(rest, lambda s: subset(s, np.flatnonzero(s.columns[_FOLD] != fold)))
        if empty := [each.name for each in rest.secondaries if not len(each)]:
            raise InputError(f"All samples of {empty[0]} are in one fold. Use more folds.")

    def predict() -> Prediction:
        with estimator.fit(rest, engine) as fitted:
            return fitted.predict_all(validation_targets(held, estimator.process.error), engine)

    try:
        with recording(silent=True):
            return surviving_lost_tiles(predict)
    except InputError as error:
        raise InputError(f"Without one of the folds: {error} Or use more folds.") from None


def with_scores(estimator: Estimator) -> Estimator:
    """The estimator, made to score each held-out sample if it gives a distribution."""
    if not isinstance(estimator, Kriging) or estimator.process.variogram == THIN_PLATE:
        return estimator
    floor, ceiling = estimator.layers.floor, estimator.layers.ceiling
    return replace(estimator, layers=LayerRequest(floor=floor, ceiling=ceiling, scores=True))
