"""Borehole logs, kept as intervals, turned into evenly spaced samples."""

from typing import Any, Literal

import numpy as np

from spark_geostat.errors import InputError, checking_keywords, counted
from spark_geostat.reporting import notice, warn
from spark_geostat.spatial.columns import (
    coordinate_columns,
    declared_crs,
    find_column,
    is_nodata,
    numbers,
)
from spark_geostat.spatial.samples import Samples
from spark_geostat.spatial.values import warn_of_sentinels

HOLE = "hole"
"""The entry of `Samples.columns` that tells boreholes apart."""
_MOST_SAMPLES = 200_000_000


@checking_keywords
def samples_from_logs(
    frame: Any,
    value: str,
    *,
    top: str,
    bottom: str,
    hole: str | None = None,
    collar: str | None = None,
    step: float | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    source: object = "The frame",
    nodata: float | None = None,
    duplicates: Literal["mean", "error"] = "mean",
) -> Samples:
    """Sample each interval at the middles of layers `step` thick, which all holes share.

    If tops are less than bottoms they are depths, below the `collar` elevation or else below 0.
    If they are greater they are elevations.

    Args:
        frame: A pandas table with a row per interval.
        value: The column of categories.
        top: The column of the intervals' tops.
        bottom: The column of their bottoms.
        hole: The column of the boreholes' names. Default: holes are told by their location.
        collar: The column of the elevations that depths are measured from.
        step: The distance between samples. Default: from the thinner intervals.
        x: The column of x. Default: x, easting, lon or the like.
        y: The column of y. Default: y, northing, lat or the like.
        crs: The coordinates' CRS, or "none". Default: what the names imply.
        source: What messages call the table.
        nodata: A number that means missing.
        duplicates: "mean" merges samples at one location, and "error" refuses them.

    >>> import pandas as pd
    >>> log = pd.DataFrame({"x": 0, "y": 0, "a": [0, 2], "b": [2, 5], "rock": ["clay", "sand"]})
    >>> samples_from_logs(log, "rock", top="a", bottom="b", step=1)
    <Samples: 5 of rock in 3D>
    """
    import pandas as pd

    if step is not None and not 0 < step < np.inf:
        raise InputError("step must be above 0.")
    present = list(frame.columns)
    names = coordinate_columns(present, x, y, None, source)

    def column(name: str) -> Any:
        return frame[find_column(name, present, source)]

    east, north, upper, lower = (numbers(column(key), key) for key in (*names, top, bottom))
    level = numbers(column(collar), collar) if collar else np.zeros(len(frame))
    for name, numeric in {top: upper, bottom: lower, collar or "": level}.items():
        if nodata is None and np.isfinite(numeric).any():
            warn_of_sentinels(numeric[np.isfinite(numeric)], name)
    entries = np.array([east, north, upper, lower, level])
    known = np.isfinite(entries) & ~is_nodata(entries, nodata or np.nan)
    holes = (
        column(hole)
        if hole
        else pd.Series([f"at ({a:.12g}, {b:.12g})" for a, b in zip(east, north, strict=True)])
    )
    number, labels = pd.factorize(holes)
    usable = known.all(axis=0) & (number >= 0) & (upper != lower)
    if not usable.any():
        raise InputError(f"{source} has no interval with a location, a top and a bottom.")
    if not usable.all():
        lacking = [
            name
            for name, each in zip((*names, top, bottom, collar), known, strict=True)
            if not each.all()
        ]
        cause = (
            f"{', '.join(map(str, lacking))} must be on every row"
            if lacking
            else "no hole, or no thickness"
        )
        warn(f"{counted(int((~usable).sum()), 'row')} dropped: {cause}.")
    rows = np.flatnonzero(usable)
    depths = upper[rows] < lower[rows]
    if depths.any() != depths.all():
        odd = rows[np.argmax(depths != (depths.mean() > 0.5))]
        raise InputError(
            f"In hole {labels[number[odd]]}, the interval {upper[odd]:g} to {lower[odd]:g} runs "
            "the other way from the rest. Correct it."
        )
    if collar and not depths.all():
        raise InputError(f"{top} exceeds {bottom}, so they are elevations and --collar has no use.")
    high, low = (level - upper, level - lower) if depths.all() else (upper, lower)

    rows = rows[np.lexsort((low[rows], number[rows]))]
    below, above = rows[:-1], rows[1:]
    clash = (number[below] == number[above]) & (high[below] > low[above] + 1e-9)
    if clash.any():
        a, b = above[np.argmax(clash)], below[np.argmax(clash)]
        raise InputError(
            f"In hole {labels[number[a]]}, the intervals {upper[a]:g} to {lower[a]:g} and "
            f"{upper[b]:g} to {lower[b]:g} overlap. Correct the log."
        )
    if step is None:
        step = _round_step(float(np.quantile(high[rows] - low[rows], 0.25)) / 2)
        notice(f"The logs are sampled every {step:g}; --step changes that.")
    first, end = (np.ceil(edge[rows] / step - 0.5 - 1e-9) for edge in (low, high))
    if (end - first).sum() > _MOST_SAMPLES:
        raise InputError(
            f"--step {step:g} gives {(end - first).sum():.2g} samples. Use a larger one."
        )
    counts = (end - first).astype(np.int64)
    if not counts.all():
        warn(
            f"{counted(int((counts == 0).sum()), 'interval')} fell between samples. "
            "A smaller --step keeps them."
        )
    layer = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    rows = np.repeat(rows, counts)
    return Samples(
        np.column_stack([east[rows], north[rows], (layer + 0.5) * step]),
        column(value).iloc[rows],
        columns={HOLE: number[rows]},
        names=(*names, "z"),
        name=str(column(value).name),
        crs=declared_crs(crs, names),
        categorical=True,
        nodata=nodata,
        duplicates=duplicates,
    )


def _round_step(size: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is no greater."""
    power = 10.0 ** np.floor(np.log10(size))
    return float(max(m * power for m in (1, 2, 5) if m * power <= size * (1 + 1e-9)))
