"""Measurement errors, and the merging of duplicates that differ in them."""

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import find_column
from spark_geostat.data.duplicates import group_means
from spark_geostat.data.points import Points
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import numeric_column, with_values

MEASURED = "error of the measurement"
"""A column of targets that are held-out samples: the error variance to add to the field's."""
OBSERVED_VALUE = "observed value"
"""A column of such targets: the value that a validation scores."""


def error_variances(samples: Samples, error: str | float | None) -> Array:
    """Measurement-error variances from a number or a column. The mean of n copies has 1/n."""
    given = numeric_column(samples, error) if isinstance(error, str) else error or 0.0
    return _checked(given) / samples._copies


def measurements_of(samples: Samples, error: str | float | None) -> Points:
    """The samples as targets. Only a measurement can be checked, so each comes with its error."""
    errors = {MEASURED: error_variances(samples, error)} if error else {}
    return Points(
        samples.coords, columns={**samples.columns, **errors, OBSERVED_VALUE: samples.values}
    )


def merged_by_precision(
    samples: Samples, error: str | float | None, drift: tuple[str, ...], logarithmic: bool
) -> Samples:
    """Merge the duplicates again, weighing each row by one over its error variance.

    The merged sample has the variance 1 / Σ(1 / eᵢ), and kriges exactly as its rows would apart.
    Rows without error outweigh all others. If the errors are those of logarithms, these are what
    is averaged.
    """
    originals = samples._originals
    if not (error and originals and len(originals.owner)):
        return samples
    rows, group = np.unique(originals.owner, return_inverse=True)
    columns, weights = dict(samples.columns), np.ones(len(group))

    def update(name: str, merged: Array) -> None:
        columns[name] = columns[name].copy()
        columns[name][rows] = merged

    def own_name(name: str) -> str:
        numeric_column(samples, name)
        return find_column(name, list(columns), "The samples' `columns`")

    def mean(column: Array) -> Array:
        return group_means(group, weights * column) / group_means(group, weights)

    if isinstance(error, str):
        variances, least = _checked(originals.columns[own_name(error)]), np.full(len(rows), np.inf)
        np.minimum.at(least, group, variances)
        weights = np.divide(least[group], variances, out=weights, where=variances > 0)
        update(own_name(error), least / group_means(group, weights))
    for name in map(own_name, drift):
        update(name, mean(originals.columns[name]))
    values = samples.values.copy()
    as_logs = logarithmic and (originals.values > 0).all()
    values[rows] = np.exp(mean(np.log(originals.values))) if as_logs else mean(originals.values)
    merged = with_values(samples, values)
    merged.columns = columns
    return merged


def _checked(variances: Array | float) -> Array:
    if np.any(variances < np.float64(0)):
        raise InputError("--error gives variances, which cannot be negative.")
    return np.asarray(variances)
