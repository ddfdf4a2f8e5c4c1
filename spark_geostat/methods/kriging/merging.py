"""--merge: the samples of each cell are replaced by their mean, at their centroid.

The mean weighs each transformed value by one over its noise, which is the nugget plus its error.
As a measurement of the field at the centroid, it errs in two ways:

- by the noise that is left after averaging;
- by the variation within the cell, 2γ(r) - γ(√2·r) for samples that lie r from their centroid.

Kriging adds the whole nugget to every sample, so that is taken off the error, which may then be
negative. The model stays that of points.
"""

import copy

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Samples, Space
from spark_geostat.data.duplicates import number_locations
from spark_geostat.data.measurement_error import (
    STAND_IN,
    STAND_IN_ERROR,
    conditioning_errors,
    error_variances,
)
from spark_geostat.data.subsets import sort_by_location
from spark_geostat.methods.kriging.system import KrigingSystem

_METRES_PER_DEGREE = 111_195
_EDGE = 1e-6
"""Cells start this share of their size early, so that no round coordinate lies on an edge."""
_OFF_CENTRE = 1e-4
"""A mean lies this share of its cell beside the centroid, so that no target shares its nugget."""


def merging_cells(coords: Array, space: Space, size: tuple[float, ...]) -> Array:
    """The (n, 3) position of each sample's cell, in cells from the origin of the embedded space."""
    if len(size) not in (1, space.dims) or (space.spherical and len(set(size)) > 1):
        each = "" if space.spherical else f", or {space.dims}"
        raise InputError(f"--merge needs one size{each}.")
    return np.floor(space.embed(coords) / np.resize(size, 3) + _EDGE)


def merged_count(samples: Samples, space: Space, size: tuple[float, ...]) -> int:
    return int(number_locations(merging_cells(samples.coords, space, size), 0.25).max()) + 1


def merge_in_cells(system: KrigingSystem, samples: Samples) -> Samples:
    """Samples in canonical order, merged if the system's process says so."""
    process, space, model = system.process, system.space, system.model
    if not (size := process.merge):
        return samples
    cell = number_locations(merging_cells(samples.coords, space, size), 0.25)
    errors = conditioning_errors(samples, process.error)
    noise = model.nugget + (errors if len(errors) else np.zeros(len(samples)))
    weights = 1 / np.maximum(noise, 1e-12 * noise.max() or 1.0)
    weights /= np.bincount(cell, weights)[cell]

    def mean(column: Array) -> Array:
        return np.bincount(cell, weights * column)

    first, several = np.unique(cell, return_index=True)[1], np.bincount(cell) > 1
    steps = samples.coords - samples.coords[first][cell]
    if space.geographic:
        steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    merged = copy.copy(samples)
    merged.coords = samples.coords[first] + np.column_stack(list(map(mean, steps.T)))
    away = space.embed(samples.coords) - space.embed(merged.coords)[cell]
    lags = np.sqrt([mean(each**2) for each in away.T])
    lags[0] *= np.where(mean(away[:, 0] * away[:, 1]) < 0, -1, 1)
    within = 2 * model.gamma(*lags) - model.gamma(*2**0.5 * lags) - model.nugget
    merged.coords[several, 0] += (
        _OFF_CENTRE * size[0] / (_METRES_PER_DEGREE if space.geographic else 1)
    )
    merged.values = mean(samples.values)
    merged.columns = {name: mean(column) for name, column in samples.columns.items()}
    merged._copies = np.ones(len(first), np.int32)
    merged._originals = merged._unmerged = merged._order = None
    total = mean(weights * noise) - model.nugget + np.where(several, np.maximum(within, 0), 0.0)
    merged.columns[STAND_IN] = mean(system.transformed(samples))
    extra = total - error_variances(merged, process.error)
    merged.columns[STAND_IN_ERROR] = np.where(np.abs(extra) > 1e-12 * noise.max(), extra, 0.0)
    return sort_by_location(merged)
