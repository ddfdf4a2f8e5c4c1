"""How well categories are predicted in lines that are left out."""

import numpy as np

from spark_geostat.engines.engine import Engine
from spark_geostat.kernels.search import Search
from spark_geostat.markov.conditional import MarkovPredictor, MarkovRule
from spark_geostat.markov.strata import find_runs, proportions
from spark_geostat.models.markov import MarkovModel
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import Samples, space_of
from spark_geostat.spatial.space import flattened

_FOLDS, _MOST_PER_FOLD = 20, 2_000


def leave_holes_out(
    samples: Samples, model: MarkovModel, method: str, search: Search, engine: Engine
) -> dict[str, float]:
    """Accuracy and Brier score, leaving out each hole or each of 20 groups; empty for one hole."""
    space = flattened(space_of(samples), samples.coords)
    points = space.embed(samples.coords)
    fold = find_runs(samples, np.array([0.0, 0.0, 1.0])).line % _FOLDS
    if not fold.any():
        return {}
    chances, truth = [], []
    for number in np.unique(fold):
        rest, held = fold != number, np.flatnonzero(fold == number)
        held = held[:: len(held) // _MOST_PER_FOLD + 1]
        rule = MarkovRule.of(model, method, search, points[rest], samples.values[rest])
        predictor = MarkovPredictor(rule, points[rest], space)
        chances.append(predictor.predict_all(Points(samples.coords[held]), engine).layers.T)
        truth.append(np.eye(len(model.categories))[samples.values[held].astype(int)])
    observed, predicted = np.vstack(truth), np.vstack(chances)
    predicted[np.isnan(predicted[:, 0])] = model.proportions
    return {
        "Accuracy": float(np.mean(predicted.argmax(axis=1) == observed.argmax(axis=1))),
        "Brier score": float(((predicted - observed) ** 2).sum(axis=1).mean()),
        "Brier score of the proportions alone": float(1 - (proportions(samples) ** 2).sum()),
    }
