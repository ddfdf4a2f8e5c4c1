"""Measurement errors, and the merging of duplicates that differ in them."""

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import find_column
from spark_geostat.data.duplicates import group_means
from spark_geostat.data.points import Points
from spark_geostat.data.samples import Samples
from spark_geostat.data.subsets import numeric_column, with_values

ERROR_VARIANCE_COLUMN = "error of the measurement"
"""Name of a column of held-out samples as targets: the error variance to add to the field's."""
STAND_IN, STAND_IN_ERROR = "stand-in for the value", "error of the stand-in"
"""Names of the columns that kriging takes in place of the values: a transformed value, and a
further error variance. They stand for a detection limit, or for the samples of a cell."""
OBSERVED_VALUE = "observed value"
"""Name of a column of held-out samples as targets: the value that a validation scores."""


def error_variances(samples: Samples, error: str | float | None) -> Array:
    """Measurement-error variances from a number or a column. The mean of n copies has 1/n."""
    given = numeric_column(samples, error) if isinstance(error, str) else error or 0.0
    return _check_variances(given) / samples._copies


def validation_targets(samples: Samples, error: str | float | None) -> Points:
    """The samples as targets of a validation, with their observed values and error variances.

    Only a measurement can be checked, so its error belongs to the predicted variance.
    """
    errors = {ERROR_VARIANCE_COLUMN: error_variances(samples, error)} if error else {}
    columns = {**samples.columns, **errors, OBSERVED_VALUE: samples.values}
    return Points(samples.coords, columns=columns)


def merge_by_precision(
    samples: Samples, error: str | float | None, drift: tuple[str, ...], logarithmic: bool
) -> Samples:
    """Merge the duplicates again, weighting each row by the inverse of its error variance.

    The merged sample has the variance 1 / Σ(1 / eᵢ), and kriges exactly as its separate rows would.
    Rows without error outweigh all others. If the errors are `logarithmic`, the logarithms of the
    values are averaged. The `drift` columns are averaged with the same weights.
    """
    originals = samples._originals
    if not (error and originals and len(originals.owner)):
        return samples
    rows, group = np.unique(originals.owner, return_inverse=True)
    columns, weights = dict(samples.columns), np.ones(len(group))

    def update(name: str, merged: Array) -> None:
        columns[name] = columns[name].copy()
        columns[name][rows] = merged

    def column_key(name: str) -> str:
        numeric_column(samples, name)  # refuses a column of labels
        return find_column(name, list(columns), "The samples' `columns`")

    def weighted_mean(column: Array) -> Array:
        return group_means(group, weights * column) / group_means(group, weights)

    if isinstance(error, str):
        variances = _check_variances(originals.columns[column_key(error)])
        least = np.full(len(rows), np.inf)
        np.minimum.at(least, group, variances)
        weights = np.divide(least[group], variances, out=weights, where=variances > 0)
        update(column_key(error), least / group_means(group, weights))
    for name in map(column_key, drift):
        update(name, weighted_mean(originals.columns[name]))
    values = samples.values.copy()
    if logarithmic and (originals.values > 0).all():
        values[rows] = np.exp(weighted_mean(np.log(originals.values)))
    else:
        values[rows] = weighted_mean(originals.values)
    merged = with_values(samples, values)
    merged.columns = columns
    return merged


def _check_variances(variances: Array | float) -> Array:
    if np.any(variances < np.float64(0)):
        raise InputError("--error gives variances, which cannot be negative.")
    return np.asarray(variances)


def conditioning_errors(samples: Samples, error: str | float | None) -> Array:
    """The error variances that kriging takes, with those of stand-ins; empty if there are none."""
    if STAND_IN_ERROR in samples.columns:
        return error_variances(samples, error) + samples.columns[STAND_IN_ERROR]
    return error_variances(samples, error) if error else np.empty(0)
