"""Checks on the samples and targets that the public functions are given."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording, warn
from spark_geostat.data import Samples, Space, Targets, space_of
from spark_geostat.data.columns import fold_name, frame_crs
from spark_geostat.data.given import SparkFrame, TargetsLike
from spark_geostat.data.partitioned import PartitionedSamples
from spark_geostat.data.points import (
    as_targets,
    coords_in_space,
    crs_implied_by_targets,
    target_coordinate_columns,
    unmasked_indices,
)
from spark_geostat.data.space import bounding_box, crs_name, reproject, same_crs, warn_of_new_unit
from spark_geostat.data.subsets import (
    map_variables,
    recode_categories,
    relocate_samples,
    with_secondaries,
)
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.values import normalize_label
from spark_geostat.io.grids.masks import with_raster
from spark_geostat.process import MarkovModel
from spark_geostat.storage.copies import temporary_copies


def require_samples(samples: object) -> Samples:
    if not isinstance(samples, Samples):
        raise InputError(
            f"Expected Samples, not {type(samples).__name__}. Make them with Samples(coords, "
            "values), Samples.from_frame or read_samples."
        )
    return samples


def require_numeric(given: object, fewest: int = 2) -> Samples:
    """Check that the samples hold numbers, at no fewer than `fewest` locations."""
    samples = require_samples(given)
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


def in_targets_crs(samples: Samples, targets: TargetsLike) -> Samples:
    """The samples, reprojected if the targets are a grid or a Spark frame in another CRS."""
    space = space_of(samples)
    if not (crs := differing_crs(targets, space)):
        return samples
    moved = space.moved_to(crs)
    if space.crs:
        notice(f"The samples were reprojected from {crs_name(space.crs)} to the targets' CRS.")
        warn_of_new_unit(space, moved)
    return map_variables(samples, partial(_move, moved))


def differing_crs(targets: TargetsLike, space: Space) -> str | None:
    """The CRS of targets that cannot themselves be reprojected, if it is not that of the space."""
    crs = getattr(targets, "crs", None)
    if isinstance(targets, SparkFrame):
        names = target_coordinate_columns(targets.columns, space, "The targets")
        crs = frame_crs(targets) or crs_implied_by_targets(names, space)
    return crs if isinstance(crs, str) and not (space.crs and same_crs(space.crs, crs)) else None


def target_columns(
    samples: Samples, targets: TargetsLike, needed: Sequence[str]
) -> tuple[str, ...]:
    """The columns to take from a frame of targets: the `needed`, and any secondaries in it."""
    present = set(map(fold_name, getattr(targets, "columns", ())))
    collocated = [each.name for each in samples.secondaries if fold_name(each.name) in present]
    for name in (
        each.name for each in samples.secondaries if each.name in collocated and not each._raster
    ):
        notice(f"The targets have a column {name}, so that secondary is used at each of them too.")
    return tuple(dict.fromkeys([*needed, *collocated]))


def local_targets(
    samples: Samples, given: TargetsLike, columns: tuple[str, ...], block: tuple[float, ...] | None
) -> Targets:
    """The checked targets, with their `columns`, and with any secondaries from rasters."""
    space = space_of(samples)
    targets = as_targets(given, space, columns)
    for other in samples.secondaries:
        if other._raster and other.name not in targets.columns:
            with temporary_copies():
                targets = with_raster(
                    targets, other.name, other._raster[0], space, other._raster[1], block
                )
    _warn_if_apart(samples, targets)
    return targets


def collect_samples(samples: PartitionedSamples) -> Samples:
    """Bring partitioned samples to the driver."""
    frame, space = samples.frame.toPandas(), samples.space
    beside = {each.name: each.frame is samples.frame for each in samples.secondaries}
    labels = dict(enumerate(samples.categories))
    return Samples(
        frame[list(space.names)],
        frame[samples.name].map(labels) if labels else frame[samples.name],
        time=Times(frame[TIME].to_numpy(float), samples.steps.clock) if samples.steps else None,
        columns={key: frame[name] for key, name in samples.columns.items() if key != TIME},
        secondary={
            s.name: frame[s.name] if beside[s.name] else collect_samples(s)
            for s in samples.secondaries
        },
        names=space.names,
        name=samples.name,
        crs=space.crs,
        nodata=samples.nodata,
        duplicates=samples.duplicates,
        categorical=bool(labels),
    )


def _move(space: Space, samples: Samples) -> Samples:
    own = samples.crs
    coords = reproject(samples.coords, own, space.crs) if own and space.crs else samples.coords
    space.check(coords)
    return relocate_samples(samples, coords, space)


def with_collocated(samples: Samples, targets: Targets) -> Samples:
    """The samples, with the targets as more samples of each secondary that is known there."""
    others = []
    for own in samples.secondaries:
        if own.name in targets.columns:
            rows = unmasked_indices(targets)
            coords = np.vstack([own.coords, targets.coords(rows)])
            values = np.append(own.values, np.ravel(targets.columns[own.name])[rows])
            with recording(silent=True):
                own = Samples(coords, values, names=own.names, name=own.name, crs=own.crs)
        others.append(own)
    return with_secondaries(samples, others)


def _warn_if_apart(samples: Samples, targets: Targets) -> None:
    some = coords_in_space(
        targets, np.unique(np.linspace(0, targets.size - 1, 1_000).astype(np.int64))
    )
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
    samples = require_samples(given)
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
    codes = set(map(normalize_label, model.categories))
    if unknown := [name for name in samples.categories if normalize_label(name) not in codes]:
        raise InputError(
            f"The model has no category {unknown[0]!r}; it has {', '.join(model.categories)}. "
            "Fit it again."
        )
    return recode_categories(samples, model.categories)
