"""Applying a process's transforms to samples, with the merging and declustering before them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spark_geostat.base import Array, draws, spans
from spark_geostat.data import Locations, Samples, Space, space_of
from spark_geostat.data.measurement_error import merge_by_precision
from spark_geostat.data.space import unrolled_space
from spark_geostat.data.subsets import with_secondaries, with_space, with_values
from spark_geostat.data.time.clock import TIME
from spark_geostat.fitting.declustering import declustering_weights
from spark_geostat.fitting.time.speeds import search_speeds
from spark_geostat.numerics.search import Search, index_of
from spark_geostat.process import Process, Transform
from spark_geostat.process.variogram import is_isotropic


def merge_duplicates_by_precision(samples: Samples, process: Process) -> Samples:
    """Merge samples at one location anew, weighing each by one over its error variance."""
    error, drift = process.error, process.drift
    return merge_by_precision(samples, error, drift, process.transform.is_exponential)


def in_model_space(process: Process, samples: Samples) -> Samples:
    """The samples, with distances measured as the process's variogram needs them."""
    return with_space(samples, model_space(process, space_of(samples), samples.coords))


def model_space(process: Process, space: Space, coords: Array) -> Space:
    """The space to measure distances in. For an anisotropic model, a sphere is unrolled.

    It is unrolled about `coords`, so that a structure can have its own vertical range.
    """
    isotropic = not process.variogram or is_isotropic(process.variogram)
    return space if isotropic else unrolled_space(space, coords)


def fit_transform(
    transform: Transform,
    samples: Samples,
    weights: Array | None = None,
    tails: Sequence[float] | None = None,
) -> Transform:
    """Fit a transform to samples in canonical order. See `Transform.fit`."""
    transform.check(samples.values.min(initial=np.inf), samples.name)
    return transform.fit(samples.values, partial(_order_with_ties_broken, samples), weights, tails)


def fit_variable_transform(process: Process, samples: Samples, number: int) -> Transform:
    """Fit the transform of variable `number` to its own samples. Tails apply to the first."""
    transform = process.variables[number].transform
    weights = declustering_weights(process, samples, number) if transform.is_standardized else None
    return fit_transform(transform, samples, weights, None if number else process.tails)


def fit_transforms(process: Process, samples: Samples) -> Process:
    """The process with each variable's transform fitted to that variable's samples."""
    pairs = enumerate(zip(process.variables, samples_by_variable(process, samples), strict=True))
    return process.with_variables(
        [
            each._replace(transform=fit_variable_transform(process, own, n))
            for n, (each, own) in pairs
        ]
    )


def samples_by_variable(process: Process, samples: Samples) -> list[Samples]:
    """The samples of each of the process's variables, which may be fewer than the samples have."""
    by_name = {each.name: each for each in samples.secondaries}
    return [with_secondaries(samples), *(by_name[each.name] for each in process.secondaries)]


def transform_samples(samples: Samples, process: Process) -> Samples:
    """Apply each variable's transform. The primary is renamed, for example to "log zinc"."""
    variables = fit_transforms(process, samples).variables
    transformed = samples_by_variable(process, samples)
    for i, (each, own) in enumerate(zip(variables, transformed, strict=True)):
        if not each.transform.is_identity:
            transformed[i] = with_values(own, each.transform.of_samples(own.values))
    first, *others = transformed
    if not process.transform.is_identity:
        first.name = process.transform.prefix + first.name
    return with_secondaries(first, others)


def variable_labels(process: Process, transformed: Samples) -> list[str]:
    """The display name of each variable in the result of `transform_samples`."""
    return [transformed.name, *(each.transform.prefix + each.name for each in process.secondaries)]


def _order_with_ties_broken(samples: Samples) -> Array:
    """Argsort the values. Ties, such as dry days, go by the mean of ever wider surroundings.

    Equal scores would not be normal, and random ones would add a nugget that the data lack.
    """
    space = space_of(samples)
    points, keys = space.embed(samples.coords), [samples.values]
    where, speeds = Locations(points), tuple[float, ...]()
    if samples._steps:
        where = Locations.at_times(points, samples.columns[TIME])
        speeds = search_speeds(points, where.times)[:1]
    for neighbors in (8, 96):
        order = np.lexsort(keys[::-1])
        same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
        tied = np.sort(order[np.append(same, False) | np.insert(same, 0, False)])
        if not len(tied):
            return order
        index, around = (
            index_of(where, Search(neighbors, speeds=speeds), space),
            np.zeros(len(points)),
        )
        for part in spans(len(tied), 16_384):
            neighborhoods = index.around(where.take(tied[part]))
            means = samples.values[neighborhoods.members].mean(axis=1)
            around[tied[part]] = means[neighborhoods.set_of]
        keys.append(around)
    return np.lexsort([draws.bits(0, draws.Stream.FOLD, np.arange(len(points))), *keys[::-1]])
