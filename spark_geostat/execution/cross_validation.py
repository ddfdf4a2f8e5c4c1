"""Cross-validation: a loop over `fit` and `predict`, without a sample, its fold, or its block.

A settled estimator keeps its variogram and its search. All else that depends on the values is
fitted anew in each fold, so no sample has a say in its own estimate.
"""

from collections import Counter

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.local import SERIAL
from spark_geostat.engines.tiling import Prediction
from spark_geostat.errors import InputError
from spark_geostat.kriging.estimator import Estimator
from spark_geostat.linalg.choice import surviving_lost_tiles
from spark_geostat.reporting import notice, recording
from spark_geostat.spatial.measurement_error import measurements_of
from spark_geostat.spatial.samples import Samples, space_of, subset

_REFITS, _STAND_IN_FOLDS = 500, 20
"""Up to the first number of samples, each can be a fold. More are dealt into the second."""


def assign_folds(samples: Samples, folds: int, block_size: float | None, seed: int) -> Array:
    """Deal the samples, or square columns of them `block_size` wide, into folds at random."""
    unit, noun = np.arange(len(samples)), "samples"
    if block_size:
        space = space_of(samples)
        points = space.in_plan(samples.coords)
        blocks = np.floor((points - points.min(axis=0)) / block_size)
        unit, noun = np.unique(blocks, axis=0, return_inverse=True)[1].ravel(), "blocks"
    count = int(unit.max()) + 1
    if count < folds:
        raise InputError(
            f"{folds} folds need as many {noun}, and there are {count}. "
            "Use fewer folds, or smaller blocks."
        )
    shuffled = np.argsort(draws.bits(seed, draws.Stream.FOLD, np.arange(count)))
    return (shuffled % folds)[unit]


def leave_one_out(
    estimator: Estimator, samples: Samples, engine: Engine, wanted: Array | None = None
) -> Prediction:
    """Predict at least the `wanted` samples, each from the others; in one fit if that is exact."""
    if not estimator.pools_values:

        def at_once() -> Prediction:
            with estimator.fit(samples, engine) as fitted:
                return fitted.leave_one_out(engine, wanted)

        return surviving_lost_tiles(at_once)
    if len(samples) <= _REFITS:
        return by_folds(estimator, samples, np.arange(len(samples)), engine)
    notice(
        f"Leaving out each sample would take {len(samples):,} fits, so {_STAND_IN_FOLDS} random "
        "folds stand in."
    )
    return by_folds(estimator, samples, assign_folds(samples, _STAND_IN_FOLDS, None, 0), engine)


def by_folds(estimator: Estimator, samples: Samples, fold_of: Array, engine: Engine) -> Prediction:
    """Many folds are spread over the workers; a few each use all the workers in turn."""
    folds = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
    outcomes = (
        engine.map(_held_out, (estimator, samples), folds, "Folds")
        if len(folds) > _STAND_IN_FOLDS and len(samples) <= _REFITS
        else (_held_out((estimator, samples), rows, engine) for rows in folds)
    )
    found, events = zip(*outcomes, strict=True)
    layers = np.empty((len(found[0]), len(samples)))
    layers[:, np.concatenate(folds)] = np.hstack(found)
    return Prediction(layers, sum(events, Counter()))


def _held_out(job: tuple[Estimator, Samples], rows: Array, engine: Engine = SERIAL) -> Prediction:
    estimator, samples = job
    held, rest = subset(samples, rows), subset(samples, np.delete(np.arange(len(samples)), rows))

    def predicted() -> Prediction:
        with estimator.fit(rest, engine) as fitted:
            return fitted.predict_all(measurements_of(held, estimator.process.error), engine)

    try:
        with recording(silent=True):
            return surviving_lost_tiles(predicted)
    except InputError as error:
        raise InputError(f"Without one of the folds: {error} Or use more folds.") from None
