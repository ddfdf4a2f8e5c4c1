"""Checks on the samples and targets that the public functions are given."""

from functools import partial

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.columns import frame_crs, is_spark_frame
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import Targets, as_targets, wanted
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import Space, bounding_box, reproject, same_crs
from spark_geostat.data.subsets import each_variable, recoded, relocated, with_secondaries
from spark_geostat.data.values import code_of
from spark_geostat.errors import InputError, counted
from spark_geostat.process.markov import MarkovModel
from spark_geostat.reporting import notice, recording, warn
from spark_geostat.run.given import TargetsLike


def in_memory(samples: object) -> Samples:
    if isinstance(samples, PartitionedSamples):
        raise InputError(
            "This method needs the samples on the driver. Make them with partitioned=False."
        )
    if not isinstance(samples, Samples):
        raise InputError(
            f"Expected Samples, not {type(samples).__name__}. Make them with Samples(coords, "
            "values), Samples.from_frame or read_samples."
        )
    return samples


def measurements(given: object, fewest: int = 2) -> Samples:
    samples = in_memory(given)
    if samples.categories:
        example = next(
            (c for c in samples.categories if not c.replace(".", "").lstrip("-").isdigit()),
            samples.categories[0],
        )
        raise InputError(
            f"{samples.name} holds labels such as {example!r}, not numbers. "
            "Correct them, or use the Markov methods."
        )
    if len(samples) < fewest:
        cause = (
            f"All {samples.merged + 1:,} samples are at one location"
            if samples.merged
            else "There is only one sample"
        )
        raise InputError(
            f"{cause}, and at least {counted(fewest, 'distinct location')} are needed."
        )
    return samples


def aligned(
    samples: Samples,
    given: TargetsLike,
    columns: tuple[str, ...] = (),
    block: tuple[float, ...] | None = None,
) -> tuple[Samples, Targets]:
    """The targets, with any secondaries from rasters, and the samples in the targets' CRS."""
    crs, space = getattr(given, "crs", None), space_of(samples)
    if isinstance(crs, str) and not (space.crs and same_crs(space.crs, crs)):
        if space.crs:
            notice(f"The samples were reprojected from {space.crs} to the targets' CRS.")
        space = space.moved_to(crs)
        samples = each_variable(samples, partial(_moved, space))
    targets = as_targets(given, space, columns)
    for other in samples.secondaries:
        if other._at_targets and other.name not in targets.columns:
            targets = other._at_targets(targets, space, block)
    _warn_if_apart(samples, targets)
    return samples, targets


def _moved(space: Space, samples: Samples) -> Samples:
    own = samples.crs
    coords = reproject(samples.coords, own, space.crs) if own and space.crs else samples.coords
    space.check(coords)
    return relocated(samples, coords, space)


def with_rasters(samples: Samples, targets: Targets) -> Samples:
    """The samples, with the targets as more samples of each secondary that is known there."""
    others = []
    for own in samples.secondaries:
        if own.name in targets.columns:
            rows = wanted(targets)
            coords = np.vstack([own.coords, targets.coords(rows)])
            values = np.append(own.values, np.ravel(targets.columns[own.name])[rows])
            with recording(silent=True):
                own = Samples(coords, values, names=own.names, name=own.name, crs=own.crs)
        others.append(own)
    return with_secondaries(samples, others)


def check_unmoved(space: Space, targets: TargetsLike) -> None:
    """For samples that stay partitioned."""
    crs = frame_crs(targets) if is_spark_frame(targets) else getattr(targets, "crs", None)
    if isinstance(crs, str) and space.crs and not same_crs(crs, space.crs):
        raise InputError("Partitioned samples are not reprojected. Give targets in their CRS.")


def _warn_if_apart(samples: Samples, targets: Targets) -> None:
    some = targets.coords(np.unique(np.linspace(0, targets.size - 1, 1_000).astype(np.int64)))
    space = space_of(samples)
    (low, high), points = rough_box(samples), space.embed(some[np.isfinite(some).all(axis=1)])
    if len(points) and len(samples) > 2:
        first, last = bounding_box(points)
        gap = np.linalg.norm(np.maximum(np.maximum(first - high, low - last), 0))
        if gap > 3 * np.linalg.norm(high - low):
            warn(
                f"The targets are {gap:,.0f} away from the samples. "
                "Check their CRS, and the order of x and y."
            )


def rough_box(samples: Samples) -> Array:
    """The bounding box of at most 10,000 of the embedded samples."""
    return bounding_box(space_of(samples).embed(samples.coords[:: len(samples) // 10_000 + 1]))


def categories(given: object, model: MarkovModel | None = None) -> Samples:
    """Samples of categories, coded as the model codes them."""
    samples = in_memory(given)
    if not samples.categories:
        if samples.merged:
            raise InputError(
                "Duplicates of these codes were averaged as numbers. "
                "Make the samples with categorical=True."
            )
        samples = Samples(
            samples.coords,
            samples.values,
            columns=samples.columns,
            names=samples.names,
            name=samples.name,
            crs=samples.crs,
            categorical=True,
        )
    if model is None:
        if len(samples.categories) < 2:
            raise InputError(
                f"{samples.name} has only one category, {samples.categories[0]!r}, so there are "
                "no transitions."
            )
        return samples
    if len(model.rates) != len(samples.names):
        raise InputError(
            f"The model is {len(model.rates)}D and the samples are {len(samples.names)}D. "
            "Check --z."
        )
    codes = set(map(code_of, model.categories))
    if unknown := [name for name in samples.categories if code_of(name) not in codes]:
        raise InputError(
            f"The model has no category {unknown[0]!r}; it has {', '.join(model.categories)}. "
            "Fit it again."
        )
    return recoded(samples, model.categories)
