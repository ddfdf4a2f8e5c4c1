"""Columns of a Spark frame that the executors compute from its coordinates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, recording
from spark_geostat.data.columns import quote_column
from spark_geostat.data.partitioned import PartitionedSamples, without_nodata
from spark_geostat.data.space import reproject

_ROWS = 250_000
"""The rows that are computed at once, since opening a file or a projection takes a while."""


def with_computed(
    frame: Any,
    names: Sequence[str],
    kinds: Mapping[str, str],
    compute: Callable[[Array], Sequence[Array]],
) -> Any:
    """The frame with the columns that `compute` makes of the (n, d) coordinates in `names`.

    `kinds` has their names, each with "double" or "string". They replace columns of those names.
    """
    from pyspark.sql import functions, types

    kept = [each for each in frame.schema.fields if each.name not in kinds]
    made = {"double": types.DoubleType(), "string": types.StringType()}
    schema = types.StructType(
        [*kept, *(types.StructField(n, made[kind]) for n, kind in kinds.items())]
    )
    coords = [functions.col(quote_column(name)).cast("double") for name in names]
    given = frame.select(*(quote_column(each.name) for each in kept), *coords)
    numbered = given.toDF(*(f"c{i}" for i in range(len(given.columns))))
    task = partial(_compute_batches, len(kept), schema.names, list(kinds.values()), compute)
    return numbered.mapInArrow(lambda batches: task(batches), schema)


def _compute_batches(
    kept: int,
    names: list[str],
    kinds: list[str],
    compute: Callable[[Array], Sequence[Array]],
    batches: Iterator[Any],
) -> Iterator[Any]:
    import pyarrow as pa

    for first in batches:
        some = [first]
        while sum(map(len, some)) < _ROWS and (more := next(batches, None)) is not None:
            some.append(more)
        columns = pa.Table.from_batches(some).columns
        with recording(silent=True):
            found = compute(np.column_stack([each.to_numpy() for each in columns[kept:]]))
        made = (
            pa.array(each, kind, from_pandas=True) for each, kind in zip(found, kinds, strict=True)
        )
        yield from pa.table([*columns[:kept], *made], names=names).to_batches()


def reprojected_frame(
    frame: Any, names: Sequence[str], moved: Sequence[str], source: str, target: str
) -> Any:
    """The frame with x and y, which are in `names`, reprojected into the columns `moved`."""
    kinds = dict.fromkeys(moved[:2], "double")
    found = with_computed(frame, names[:2], kinds, partial(_reproject, source, target))
    return found.drop(*(name for name in names[:2] if name not in kinds))


def reprojected(samples: PartitionedSamples, crs: str) -> PartitionedSamples:
    """Partitioned samples that have a CRS, and their secondaries, in another."""
    space, moved = samples.space, samples.space.moved_to(crs)

    def frame_of(own: PartitionedSamples) -> Any:
        known = without_nodata(own.frame, space.names, own.nodata)
        return reprojected_frame(known, space.names, moved.names, str(space.crs), crs)

    frame = frame_of(samples)
    others = tuple(
        replace(each, space=moved, frame=frame if each.frame is samples.frame else frame_of(each))
        for each in samples.secondaries
    )
    return replace(samples, space=moved, frame=frame, secondaries=others)


def _reproject(source: str, target: str, coords: Array) -> list[Array]:
    return list(reproject(coords, source, target).T)
