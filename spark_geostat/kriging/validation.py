"""Cross-validation: each sample is predicted without itself, its fold, or its block."""

from collections import Counter

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.engines.engine import Engine
from spark_geostat.engines.tiling import Estimates
from spark_geostat.errors import InputError
from spark_geostat.kriging.all_samples import leave_each_out
from spark_geostat.kriging.local import MISSING, Method
from spark_geostat.kriging.predict import predict, predict_locally
from spark_geostat.kriging.system import Kriging
from spark_geostat.linalg.choice import Holding, surviving_lost_tiles
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import Samples, error_variances, space_of, subset

_Z95 = 1.959963984540054


def assign_folds(samples: Samples, folds: int, block_size: float | None, seed: int) -> Array:
    """Deal the samples, or square columns of them `block_size` wide, into folds at random."""
    unit, noun = np.arange(len(samples)), "samples"
    if block_size:
        space = space_of(samples)
        points = space.embed(samples.coords)[:, : 3 if space.geographic else 2]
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


def _as_targets(samples: Samples) -> Points:
    return Points(samples.coords, columns=samples.columns)


def leave_one_out(method: Method, samples: Samples, engine: Engine, holding: Holding) -> Estimates:
    if isinstance(method, Kriging) and method.search.is_global:
        layers = surviving_lost_tiles(lambda: leave_each_out(method, samples, engine, holding))
        return Estimates(
            layers[: len(method.layers)], Counter({MISSING: int(np.isnan(layers[0]).sum())})
        )
    return predict_locally(method, samples, _as_targets(samples), engine, leave_out=True)


def by_folds(
    method: Method, samples: Samples, fold_of: Array, engine: Engine, holding: Holding
) -> Estimates:
    layers, events = np.empty((len(method.layers), len(samples))), Counter[str]()
    for fold in np.unique(fold_of):
        held, rest = (
            subset(samples, np.flatnonzero(side)) for side in (fold_of == fold, fold_of != fold)
        )
        if isinstance(method, Kriging) and method.search.is_global and method.drift.size > 1:
            try:
                method.drift.check(method.drift.at_samples(rest))
            except InputError as error:
                raise InputError(f"Without one of the folds: {error} Or use more folds.") from None
        outcome = predict(method, rest, _as_targets(held), engine, holding)
        if isinstance(method, Kriging) and method.with_variance and method.error is not None:
            _add_error(outcome.layers, error_variances(held, method.error), method.lognormal)
        layers[:, fold_of == fold] = outcome.layers
        events += outcome.events
    return Estimates(layers, events)


def _add_error(layers: Array, errors: Array, lognormal: bool) -> None:
    """Predict the measurement, which is what can be checked, rather than the field."""
    if lognormal:
        log_variance = np.log1p(layers[1] / layers[0] ** 2) + errors
        layers[0] *= np.exp(errors / 2)
        layers[1] = layers[0] ** 2 * np.expm1(log_variance)
    else:
        layers[1] += errors


def standardized(
    observed: Array, estimate: Array, variance: Array, lognormal: bool
) -> tuple[Array, Array]:
    """The z-score and the continuous ranked probability score of each prediction.

    The predictive distribution is the normal, or the lognormal, with that mean and variance.
    Without a variance it is a point, and the score is the absolute error.
    """
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        if lognormal:
            sd = np.sqrt(np.log1p(variance / estimate**2))
            z = np.log(observed / estimate) / sd + sd / 2
            crps = observed * (2 * ndtr(z) - 1) - 2 * estimate * (
                ndtr(z - sd) + ndtr(sd / 2**0.5) - 1
            )
        else:
            sd = np.sqrt(variance)
            z = (observed - estimate) / sd
            crps = sd * (
                z * (2 * ndtr(z) - 1) + (2 / np.pi) ** 0.5 * np.exp(-(z**2) / 2) - np.pi**-0.5
            )
    exact = (sd == 0) & (observed == estimate)
    return np.where(exact, 0.0, z), np.where(sd > 0, crps, np.abs(observed - estimate))


def scores(residual: Array, zscore: Array, crps: Array) -> dict[str, float]:
    """Summaries over the samples that got a prediction. Bias is estimate minus observed."""
    known = ~np.isnan(residual)
    if not known.any():
        raise InputError("No sample has enough neighbours to be predicted. Widen the search.")
    residual, zscore = residual[known], zscore[known]
    found = {
        "rmse": np.sqrt(np.mean(residual**2)),
        "mae": np.abs(residual).mean(),
        "bias": -residual.mean(),
        "crps": crps[known].mean(),
    }
    if not np.isnan(zscore).all():
        found["coverage"] = np.mean(np.abs(zscore) <= _Z95)
    return {name: float(value) for name, value in found.items()}
