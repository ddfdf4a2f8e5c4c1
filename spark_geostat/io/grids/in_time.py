"""Rasters with an axis of time, such as a daily covariate, which are matched step by step."""

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording, warn
from spark_geostat.data import Space
from spark_geostat.data.missing import Nodata
from spark_geostat.data.time.clock import Times
from spark_geostat.data.time.parsing import read_times_like
from spark_geostat.io.grids.raster import values_at
from spark_geostat.io.grids.values import Raster


def matching_steps(raster: Raster, times: Times) -> Array:
    """For each time, the raster's step at it, or -1. A raster of one step a day serves that day."""
    with recording(silent=True):
        own = read_times_like(raster.times, f"The time of {raster.source}", times.clock)

    def match(theirs: Array, ours: Array) -> Array:
        order = np.argsort(theirs)
        found = order[np.searchsorted(theirs, ours, sorter=order).clip(max=len(order) - 1)]
        return np.where(theirs[found] == ours, found, -1)

    found, known = match(own, times.values), np.isfinite(times.values)
    if (
        (found[known] < 0).any()
        and times.clock.calendar
        and len(np.unique(np.floor(own))) == len(own)
    ):
        by_day = match(np.floor(own), np.floor(times.values))
        if (by_day != found).any():
            notice(f"{raster.source} has one step a day, which serves every time of that day.")
        found = by_day
    if len(lacking := np.unique(times.values[known & (found < 0)])):
        first, last = times.clock.labels([own.min(), own.max()])
        count, example = counted(len(lacking), "time"), times.clock.labels(lacking[0])[0]
        text = f"{raster.source} runs from {first} to {last}, and lacks {count}, such as {example}"
        if (found < 0).all():
            raise InputError(f"{text}: all that are needed.")
        warn(f"{text}. What needs them is left missing.")
    return found


def values_at_times(
    raster: Raster, name: str, coords: Array, times: Times, space: Space, nodata: Nodata
) -> Array:
    """The value of band `name` at each point and its own time, or NaN."""
    assert raster.at_step
    steps, values = matching_steps(raster, times), np.full(len(coords), np.nan)
    order = np.argsort(steps, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
        if steps[rows[0]] >= 0:
            values[rows] = values_at(
                raster.at_step(int(steps[rows[0]])), name, coords[rows], space, nodata
            )
    return values
