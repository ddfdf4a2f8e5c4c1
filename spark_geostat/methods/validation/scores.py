"""How well predictions of held-out samples did."""

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.field import Field
from spark_geostat.data.points import Points
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.errors import InputError
from spark_geostat.options.continuous import KrigeOptions
from spark_geostat.process.process import Process

_Z95 = 1.959963984540054
_SHARES = np.array([1e-4, 0.001, *np.arange(0.005, 1, 0.02).round(3), 0.975, 0.995, 0.999, 0.9999])
_SHARES.sort()
REGIONS = ("south-west", "north-west", "south-east", "north-east")
SIZES = ("lowest", "low", "high", "highest")


def checked_layers(options: KrigeOptions) -> KrigeOptions:
    """A back-transformed distribution has no formula, so its quantiles stand for it."""
    quantiles = tuple(_SHARES.tolist()) if options.transform == "normal-score" else ()
    return options.part(KrigeOptions, quantiles=quantiles, thresholds=())


def judged(process: Process, samples: Samples, found: Array) -> tuple[Field, dict[str, float]]:
    """From the estimates of the samples, and their variances if any: a table, and its scores.

    Under normal scores, `found` goes on with the quantiles that `checked_layers` asks for.
    """
    estimate, variance = found[0], found[1] if len(found) > 1 else np.full(len(samples), np.nan)
    residual = samples.values - estimate
    zscore, crps = (
        _by_quantiles(samples.values, found[2:])
        if process.transform == "normal-score"
        else standardized(samples.values, estimate, variance, process.transform == "log")
    )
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


def _by_quantiles(observed: Array, quantiles: Array) -> tuple[Array, Array]:
    """As `standardized`. A value that is several quantiles, as 0 may be, takes the likeliest."""
    from scipy.special import ndtri

    shares = _SHARES[:, None]
    losses = (observed - quantiles) * (shares - (observed < quantiles))
    crps = ((losses[1:] + losses[:-1]) * np.diff(shares, axis=0)).sum(axis=0)
    under, over = (quantiles < observed).sum(axis=0), (quantiles <= observed).sum(axis=0)
    before, after = np.maximum(under - 1, 0), np.minimum(under, len(_SHARES) - 1)
    low, high = (np.take_along_axis(quantiles, each[None], 0)[0] for each in (before, after))
    part = (observed - low) / np.where(high > low, high - low, np.inf)
    share = _SHARES[before] + part * (_SHARES[after] - _SHARES[before])
    tied = np.clip(0.5, _SHARES[after], _SHARES[np.maximum(over - 1, after)])
    return ndtri(np.where(over > under, tied, share)) + 0 * crps, crps


def coverages(field: Field) -> dict[str, float]:
    """The coverage of the 95% intervals in quarters of the samples, by place and by estimate."""
    known = np.flatnonzero(~np.isnan(field.layers["zscore"]))
    if len(known) < 40:
        return {}
    covered = np.abs(field.layers["zscore"]) <= _Z95
    x, y = field.targets.coords().T[:2]
    if field.space.geographic:  # from the middle, which may be at the date line
        x = (x - np.degrees(np.angle(np.exp(1j * np.radians(x[known])).sum())) + 180) % 360

    def parts(rows: Array, by: Array, count: int) -> list[Array]:
        return np.array_split(rows[np.argsort(by[rows], kind="stable")], count)

    regions = [quarter for half in parts(known, x, 2) for quarter in parts(half, y, 2)]
    sizes = parts(known, field.layers["estimate"], 4)
    return {
        name: float(covered[rows].mean())
        for name, rows in zip((*REGIONS, *SIZES), regions + sizes, strict=True)
    }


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
