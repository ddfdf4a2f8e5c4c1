"""Predicting the categories of boreholes that are left out."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import Array, InputError, recording
from spark_geostat.data import Points, Samples, space_of
from spark_geostat.data.chances import category_probabilities
from spark_geostat.data.subsets import drop_unused_categories, subset
from spark_geostat.engines import SERIAL, Engine
from spark_geostat.fitting.folds import deal_folds, square_blocks
from spark_geostat.methods.markov.estimator import MarkovChain
from spark_geostat.methods.markov.layer_fit import refit_layering
from spark_geostat.methods.markov.strata import UP, find_runs, proportions

_MOST_FOLDS = 20


def hole_folds(
    samples: Samples, count: int | None = None, width: float | None = None, seed: int = 0
) -> Array:
    """Each sample's fold. Holes stay whole, and with a `width` so do blocks of them."""
    hole = find_runs(samples, UP).line
    if width:
        plan = space_of(samples).in_plan(samples.coords)[np.unique(hole, return_index=True)[1]]
        hole = square_blocks(plan, width)[hole]
    if not hole.any():
        unit = "block" if width else "borehole"
        raise InputError(f"There is only one {unit}, so none can be left out.")
    return deal_folds(hole, count or _MOST_FOLDS, seed, by_rank=True)


def leave_holes_out(
    estimator: MarkovChain,
    samples: Samples,
    folds: Array,
    engine: Engine,
    wanted: Array | None = None,
) -> tuple[Array, Array]:
    """Predict each fold from the others.

    Return the (n, K) predicted probabilities, and the proportions of the other folds. Samples that
    are not `wanted`, or have no neighbour, have NaN for probabilities.

    A fold has no say in its own model, nor in the local proportions of one that is given.
    """
    wanted = np.ones(len(samples), bool) if wanted is None else wanted
    numbers = np.unique(folds[wanted]).tolist()
    chances, overall = np.full((2, len(samples), len(samples.categories)), np.nan)
    found = engine.map(_predict_fold, (estimator, samples, folds, wanted), numbers, "Holes")
    for number, (own, shares) in zip(numbers, found, strict=True):
        chances[wanted & (folds == number)], overall[folds == number] = own, shares
    return chances, overall


def category_scores(samples: Samples, chances: Array, overall: Array) -> dict[str, float]:
    """The accuracy and Brier score of `chances`, and the Brier score of the `overall` proportions.

    Samples without a prediction do not count.
    """
    known = np.isfinite(chances[:, 0])
    if not known.any():
        raise InputError("No sample has a neighbour in another hole. Use a larger --radius.")
    observed, predicted = category_probabilities(samples)[known], chances[known]
    hits = observed[np.arange(len(observed)), predicted.argmax(axis=1)]
    return {
        "accuracy": float(hits.mean()),
        "brier": float(((predicted - observed) ** 2).sum(axis=1).mean()),
        "brier_of_proportions": float(((overall[known] - observed) ** 2).sum(axis=1).mean()),
    }


def _predict_fold(
    shared: tuple[MarkovChain, Samples, Array, Array], number: int
) -> tuple[Array, Array]:
    estimator, samples, folds, wanted = shared
    rest, held = subset(samples, np.flatnonzero(folds != number)), wanted & (folds == number)
    shares, chances = proportions(rest), np.zeros((held.sum(), len(samples.categories)))
    with recording(silent=True):
        if estimator.model:
            estimator = replace(estimator, model=refit_layering(rest, estimator.model))
        else:
            rest = drop_unused_categories(rest, shares > 0)
        if len(rest.categories) < 2:
            return chances + shares, shares
        found = estimator.fit(rest, SERIAL).predict_all(Points(samples.coords[held]), SERIAL)
    chances[:, [samples.categories.index(name) for name in rest.categories]] = found.layers.T
    chances[np.isnan(found.layers[0])] = np.nan
    return chances, shares
