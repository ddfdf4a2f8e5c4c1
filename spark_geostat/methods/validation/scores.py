"""The scores of a cross-validation: errors, CRPS and the coverage of intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Field, Points, Samples, space_of
from spark_geostat.data.columns import as_arrow
from spark_geostat.data.duplicates import number_locations_robustly
from spark_geostat.data.subsets import decode_column
from spark_geostat.data.time.clock import TIME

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
    if samples._steps:
        clock, times = samples._steps.clock, samples.columns[TIME]
        named = {name: as_arrow(decode_column(samples, name)) for name in samples._labels}
        points = Points(
            samples.coords,
            columns={TIME: times},
            carried={clock.name: clock.column(times), **named},
        )
        field = replace(field, targets=points, clock=clock)
    scores = _summary_scores(residual, zscore, crps)
    if len(found) > 4 and np.nansum(found[5]):
        scores["roughness"] = float(np.nansum(found[4]) / np.nansum(found[5]))
    return field, scores


def scores_by_station(samples: Samples, found: Array) -> dict[str, Any]:
    """A table of each place's scores, with any labels that all of its samples share.

    Samples that do not repeat at places go by their first column of labels, such as a ship's name.
    """
    station = number_locations_robustly(space_of(samples).embed(samples.coords))
    if moving := 2 * (station.max() + 1) > len(samples) and bool(samples._labels):
        station = np.unique(samples.columns[next(iter(samples._labels))], return_inverse=True)[1]
    layers, order = score_validation(samples, found)[0].layers, np.argsort(station, kind="stable")
    order = order[~np.isnan(found[0, order])]
    crps = found[3] if len(found) > 1 else np.abs(layers["residual"])
    groups = np.split(order, np.flatnonzero(np.diff(station[order])) + 1)
    first = np.array([rows[0] for rows in groups])
    shared = [
        name
        for name in samples._labels
        if not any(np.ptp(samples.columns[name][rows]) for rows in groups)
    ]
    table: dict[str, Any] = {name: decode_column(samples, name)[first] for name in shared}
    table |= {} if moving else dict(zip(samples.names, samples.coords[first].T, strict=True))
    scores = [
        _summary_scores(layers["residual"][rows], layers["zscore"][rows], crps[rows])
        for rows in groups
    ]
    table["samples"] = np.array(list(map(len, groups)))
    return table | {
        name: np.array([each.get(name, np.nan) for each in scores]) for name in scores[0]
    }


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
