"""Narrowing targets by a polygon file, a raster or a distance, and giving them raster drifts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from spark_geostat.base import Array, InputError, limits, spans
from spark_geostat.base.arrays import allocate, release
from spark_geostat.base.errors import size_text
from spark_geostat.data import Space, Targets
from spark_geostat.data.missing import warn_of_sentinels
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.engines.machine import free_memory
from spark_geostat.io.grids.in_time import matching_steps, values_at_times
from spark_geostat.io.grids.raster import means_over, open_raster_file, values_at
from spark_geostat.io.grids.values import Raster
from spark_geostat.io.kinds import detect_format
from spark_geostat.io.listing import sole_member
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.tables.vector import Polygons
from spark_geostat.io.text import cells
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.storage.copies import local_copy

_BATCH = 2**20


def at_each_target(
    targets: Targets, function: Callable[[Array], Array], dtype: type = bool
) -> Array:
    limits.check_cells(targets.size)
    needed, free = 2 * targets.size * np.dtype(dtype).itemsize, free_memory()
    if needed > free:
        raise InputError(
            f"A mask or a drift over {targets.size:,} cells needs {size_text(needed)}; "
            f"{size_text(free)} is free. Use a larger --cell."
        )
    values: Array = np.empty(targets.size, dtype)
    for part in spans(targets.size, _BATCH):
        values[part] = function(np.nan_to_num(targets.coords(np.arange(part.start, part.stop))))
    return values.reshape(targets.shape)


def masked(
    targets: Targets, mask: str, space: Space, samples: Array | None, hints: Hints
) -> Targets:
    """`samples` are the coordinates that a distance is measured from."""
    distance = cells.number(mask)
    if distance is not None and not Path(mask).exists():
        if samples is None or not distance > 0:
            raise InputError(
                f"--mask {mask} needs a distance above 0, and samples to measure it from."
            )
        index = SearchIndex(space.embed(samples), Search(1, distance), space)

        def is_near(coords: Array) -> Array:
            found = index.find(space.embed(coords))
            return found.sizes[found.set_of] > 0

        return targets.where(at_each_target(targets, is_near))
    kind, path = polygons_or_raster(mask)
    if kind == "vector":
        return targets.where(at_each_target(targets, Polygons(path, space).contains))
    with open_raster_file(path, hints) as raster:

        def is_set(coords: Array) -> Array:
            return np.nan_to_num(values_at(raster, None, coords, space, hints.nodata)) != 0

        return targets.where(at_each_target(targets, is_set))


def polygons_or_raster(location: str) -> tuple[str, Path]:
    """The kind of a file of areas, and the local path of it or of its zip file's one data set."""
    if not (path := local_copy(location)).is_file():
        raise InputError(f"There is no file {path}.")
    kind, path = detect_format(path)
    return detect_format(sole_member(path, None)) if kind == "archive" else (kind, path)


def with_raster(
    targets: Targets,
    name: str,
    path: str,
    space: Space,
    hints: Hints,
    block: tuple[float, ...] | None,
    times: Times | None = None,
) -> Targets:
    """The targets with a column from a raster: its value at each, or its mean over each `block`.

    A raster with an axis of time is matched to `times`: the points' own, or else those of them all.
    """

    def values(raster: Raster, coords: Array) -> Array:
        if block:
            return means_over(raster, name, coords, np.array(block[:2]), space, hints.nodata)
        return values_at(raster, name, coords, space, hints.nodata)

    with open_raster_file(path, hints) as raster:
        if not (times and raster.at_step):
            column = at_each_target(targets, partial(values, raster), float)
        elif TIME in targets.columns:
            column = values_at_times(
                raster, name, np.nan_to_num(targets.coords()), times, space, hints.nodata
            )
        else:
            column = allocate((len(times.values), *targets.shape))
            for layer, step in zip(column, matching_steps(raster, times).tolist(), strict=True):
                layer[:] = (
                    np.nan
                    if step < 0
                    else at_each_target(targets, partial(values, raster.at_step(step)), float)
                )
                release(column)
            return targets.with_columns({name: column})
    if (known := column[np.isfinite(column)]).size:
        warn_of_sentinels(known, name)
    return targets.with_columns({name: column})
