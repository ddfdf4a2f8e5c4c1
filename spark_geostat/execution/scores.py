"""How well predictions of held-out samples did."""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.models.process import Process
from spark_geostat.spatial.field import Field
from spark_geostat.spatial.points import Points
from spark_geostat.spatial.samples import Samples, space_of

_Z95 = 1.959963984540054


def judged(process: Process, samples: Samples, found: Array) -> tuple[Field, dict[str, float]]:
    """From the estimates of the samples, and their variances if any: a table, and its scores."""
    estimate, variance = found[0], found[1] if len(found) > 1 else np.full(len(samples), np.nan)
    residual = samples.values - estimate
    zscore, crps = standardized(samples.values, estimate, variance, process.transform == "log")
    layers = {
        "observed": samples.values,
        "estimate": estimate,
        "variance": variance,
        "residual": residual,
        "zscore": zscore,
    }
    field = Field(Points(samples.coords), space_of(samples), layers, samples.name)
    return field, scores(residual, zscore, crps)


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
