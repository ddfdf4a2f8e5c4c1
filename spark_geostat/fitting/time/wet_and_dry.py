"""Fitting the distribution of an amount that is often exactly 0, to samples that were held out."""

import numpy as np

from spark_geostat.base import Array
from spark_geostat.process.wet_and_dry import WetAndDry

_LEAST_DRY, _MOST_SAMPLES = 0.1, 20_000
_START = (0.0, 0.3, 0.5, 0.2, 0.0)
_BOUNDS = ((-20, 20), (0, 5), (0, 5), (0.02, 5), (-0.3, 1))
"""They keep the chance of wet rising with the amount, and to 1 where the amount is certain."""


def is_often_zero(values: Array) -> bool:
    """Whether values look like amounts of rain: never below 0, often at it, and otherwise many."""
    return bool(
        values.min() == 0 and np.mean(values == 0) >= _LEAST_DRY and len(np.unique(values)) > 10
    )


def fit_wet_and_dry(observed: Array, mean: Array, sd: Array) -> WetAndDry:
    """From each sample's kriged `mean` and `sd`. The expected amounts keep the kriged total."""
    from scipy.optimize import brentq, minimize
    from scipy.special import log_ndtr

    def surplus(shift: float) -> float:
        return float(WetAndDry((shift, *_START)).amount(mean, sd).sum() - mean.sum())

    shift = float(brentq(surplus, -2, 2)) if surplus(-2) > 0 > surplus(2) else 0.0
    some = np.flatnonzero(sd > 0)[:: len(sd) // _MOST_SAMPLES + 1]
    roots, mean, variance = np.sqrt(observed[some]), mean[some], sd[some] ** 2

    def deviance(coefficients: Array) -> float:
        centre, spread = WetAndDry((shift, *coefficients)).distribution(mean, variance)
        z = (roots - centre) / np.sqrt(spread)
        return float(np.mean(np.where(roots > 0, z**2 + np.log(spread), -2 * log_ndtr(z))))

    found = minimize(deviance, _START, method="L-BFGS-B", bounds=_BOUNDS)
    return WetAndDry(tuple(float(f"{each:.4g}") for each in (shift, *found.x)))
