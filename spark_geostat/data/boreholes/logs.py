"""Borehole logs, kept as intervals, turned into evenly spaced samples."""

from typing import Any, Literal

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.base.errors import checking_keywords
from spark_geostat.data.boreholes.drilling import Drilling, number_holes
from spark_geostat.data.columns import as_floats, find_column
from spark_geostat.data.coordinates import coordinate_columns, declared_crs
from spark_geostat.data.missing import Nodata
from spark_geostat.data.samples import Samples
from spark_geostat.data.space import Space
from spark_geostat.data.subsets import with_labels
from spark_geostat.data.values import mark_missing

HOLE = "hole"
"""The entry of `Samples.columns` that tells boreholes apart."""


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
    nodata: Nodata = None,
    duplicates: Literal["mean", "error"] = "mean",
    measured: bool = False,
) -> Samples:
    """Sample each interval at the middles of layers `step` thick, which all holes share.

    If tops are less than bottoms they are depths, below the `collar` elevation or else below 0.
    If they are greater they are elevations. Intervals that are faulty are mended or dropped, with
    a warning.

    Args:
        frame: A pandas table with a row per interval.
        value: The column of categories, or of measured values.
        top: The column of the intervals' tops.
        bottom: The column of their bottoms.
        hole: The column of the boreholes' names. Default: holes are told by their location.
        collar: The column of the elevations that depths are measured from.
        step: The distance between samples. Default: from the thinner intervals.
        x: The column of x. Default: x, easting, lon or the like.
        y: The column of y. Default: y, northing, lat or the like.
        crs: The coordinates' CRS, or "none". Default: what the names imply.
        source: What messages call the table.
        nodata: A number or a text that means missing, or several.
        duplicates: "mean" merges samples at one location, and "error" refuses them.
        measured: The values are numbers, to be composited over lengths of `step`.

    >>> import pandas as pd
    >>> log = pd.DataFrame({"x": 0, "y": 0, "a": [0, 2], "b": [2, 5], "rock": ["clay", "sand"]})
    >>> samples_from_logs(log, "rock", top="a", bottom="b", step=1)
    <Samples: 5 of rock in 3D>
    """
    if step is not None and not 0 < step < np.inf:
        raise InputError("step must be above 0.")
    present = list(frame.columns)
    names = coordinate_columns(present, x, y, None, source)
    value = find_column(value, present, source)

    def column(name: str) -> Array:
        return mark_missing(
            as_floats(frame[find_column(name, present, source)], name), name, nodata
        )

    plan = np.column_stack([column(name) for name in names])
    crs = declared_crs(crs, names, plan)
    labels = frame[find_column(hole, present, source)].to_numpy() if hole else None
    levels = column(collar) if collar else None
    drilling = Drilling(
        *number_holes(labels, plan), plan, levels, None, Space.of(names, crs).geographic
    )
    logged = (
        column(value)
        if measured
        else mark_missing(frame[value].to_numpy(), value, nodata, as_labels=True)
    )
    coords, holes, found, _ = drilling.from_intervals(
        column(top), column(bottom), {value: logged}, [value], step, measured=measured
    )
    samples = Samples(
        coords,
        found[value],
        columns={HOLE: holes},
        names=(*names, "z"),
        name=str(value),
        crs=crs,
        categorical=not measured,
        duplicates=duplicates,
    )
    return with_labels(samples, HOLE, drilling.names)
