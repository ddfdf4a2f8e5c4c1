"""Cross-validation of partitioned samples: all of a fold is held out, and a subsample is scored."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, draws, notice
from spark_geostat.data import Space
from spark_geostat.data.columns import find_column
from spark_geostat.data.measurement_error import validation_targets
from spark_geostat.data.subsets import subset
from spark_geostat.methods.kriging.estimator import Estimator
from spark_geostat.methods.partitioned.routing import predict_by_parts
from spark_geostat.methods.partitioned.survey import Survey
from spark_geostat.methods.partitioned.targets import distribute_targets
from spark_geostat.methods.tiling import Prediction

_FOLDS = 5


class Folds(NamedTuple):
    """Deals rows to `folds` by their place, their block of a `size`, or one of their columns."""

    space: Space
    folds: int
    seed: int
    size: float | None
    column: int | None

    @classmethod
    def of(
        cls, survey: Survey, count: int | None, seed: int, size: float | None, name: str | None
    ) -> "Folds":
        names = list(survey.pilot.columns)
        column = (
            survey.space.dims + 1 + names.index(find_column(name, names, "The samples"))
            if name
            else None
        )
        units = f"the labels of {name}" if name else "blocks" if size else "places"
        notice(
            f"The samples stay partitioned, so {units} are dealt to {count or _FOLDS} folds, and "
            f"{len(survey.pilot):,} of the samples are scored."
        )
        return cls(survey.space, count or _FOLDS, seed, size, column)

    def of_rows(self, rows: Array) -> Array:
        units = rows[:, : self.space.dims]
        if self.column is not None:
            units = rows[:, [self.column]]
        elif self.size:
            units = np.floor(self.space.in_plan(units) / self.size)
        return (draws.uniform_at(self.seed + 1, units) * self.folds).astype(np.int64)

    def without(self, fold: int, block: tuple[Array, int]) -> Array:
        return block[0][self.of_rows(block[0]) != fold]


def predict_folds_by_parts(estimator: Estimator, survey: Survey, folds: Folds) -> Prediction:
    """Predict each sample of the pilot from all samples of the other folds."""
    pilot = survey.pilot
    fold_of = folds.of_rows(survey.schema.rows(pilot)[: len(pilot), : survey.schema.width])
    if len(dealt := np.unique(fold_of).tolist()) < 2:
        raise InputError("All samples fall into one fold. Use smaller blocks, or more labels.")
    found, events = [], Counter[str]()
    for fold in dealt:
        held = validation_targets(
            subset(pilot, np.flatnonzero(fold_of == fold)), estimator.process.error
        )
        rest = survey.with_rows(survey.blocks.map(partial(folds.without, fold)))
        try:
            tiles = distribute_targets(held, survey.space, (), survey.engine)
            names, predicted = predict_by_parts(estimator, rest, tiles)
            found.append(predicted.to_driver(held, len(names)).layers)
            events += predicted.events
        finally:
            rest.release()
    layers = np.empty((len(found[0]), len(pilot)))
    layers[:, np.argsort(fold_of, kind="stable")] = np.hstack(found)
    return Prediction(layers, events)
