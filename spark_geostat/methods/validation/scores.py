"""The scores of a cross-validation: errors, CRPS and the coverage of intervals."""

from collections.abc import Mapping, Sequence

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Points, Samples, space_of

_Z95 = 1.959963984540054

REGIONS = ("south-west", "north-west", "south-east", "north-east")
SIZES = ("lowest", "low", "high", "highest")


def score_validation(samples: Samples, found: Array) -> tuple[Field, dict[str, float]]:
    """The table of a validation, and its scores.

    `found` has the estimates of the samples; for kriging also their variance, z-score and CRPS.
    Without a variance, the CRPS is the absolute error. An ensemble adds its differences between
    neighbours, and the observed ones.
    """
    residual, unknown = samples.values - found[0], np.full(len(samples), np.nan)
    variance, zscore, crps = found[1:4] if len(found) > 1 else (unknown, unknown, np.abs(residual))
    layers = {
        "observed": samples.values,
        "estimate": found[0],
        "variance": variance,
        "residual": residual,
        "zscore": zscore,
    }
    field = Field(Points(samples.coords), space_of(samples), layers, samples.name)
    scores = _summary_scores(residual, zscore, crps)
    if len(found) > 4 and np.nansum(found[5]):
        scores["roughness"] = float(np.nansum(found[4]) / np.nansum(found[5]))
    return field, scores


def coverages(field: Field) -> dict[str, float]:
    """The coverage of the 95% intervals in quarters of the samples, by place and by estimate."""
    covered = np.abs(field.layers["zscore"]) <= _Z95
    return {name: float(covered[rows].mean()) for name, rows in _quarters(field).items()}


def roughness_by_region(field: Field, found: Array) -> dict[str, float]:
    """An ensemble's differences between neighbours as a multiple of the observed, by region."""
    quarters = _quarters(field) if len(found) > 4 else {}
    sums = {name: found[4:, quarters[name]].sum(axis=1) for name in REGIONS if quarters}
    return {name: float(drawn / seen) if seen else np.nan for name, (drawn, seen) in sums.items()}


def _quarters(field: Field) -> dict[str, Array]:
    """The rows in each quarter of the scored samples; none, if they are too few."""
    known = np.flatnonzero(~np.isnan(field.layers["zscore"]))
    if len(known) < 40:
        return {}
    x, y = field.targets.coords().T[:2]
    if field.space.geographic:  # from the middle, which may be at the date line
        x = (x - np.degrees(np.angle(np.exp(1j * np.radians(x[known])).sum())) + 180) % 360

    def parts(rows: Array, by: Array, count: int) -> list[Array]:
        return np.array_split(rows[np.argsort(by[rows], kind="stable")], count)

    regions = [quarter for half in parts(known, x, 2) for quarter in parts(half, y, 2)]
    sizes = parts(known, field.layers["estimate"], 4)
    return dict(zip((*REGIONS, *SIZES), regions + sizes, strict=True))


def pool_scores(parts: Sequence[tuple[int, Mapping[str, float]]]) -> dict[str, float]:
    """The scores of several validations together, from the count of samples in each and its own."""
    pooled = {}
    for name in parts[0][1]:
        counts, values = np.array([(count, own[name]) for count, own in parts if name in own]).T
        power = 2 if name == "rmse" else 1
        pooled[name] = float(np.average(values**power, weights=counts) ** (1 / power))
    return pooled


def scores_text(scores: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name.upper() if name in ('rmse', 'mae', 'crps') else name} {value:.4g}"
        for name, value in scores.items()
    )


def _summary_scores(residual: Array, zscore: Array, crps: Array) -> dict[str, float]:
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
