"""Samples that stay in a Spark DataFrame."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from spark_geostat.base import InputError, limits
from spark_geostat.base.errors import RouteError
from spark_geostat.data.columns import quote_column
from spark_geostat.data.missing import Nodata, nodata_tolerance, split_nodata
from spark_geostat.data.secondaries import secondary_coords
from spark_geostat.data.space import Space, same_crs
from spark_geostat.data.suspects import check_category_count
from spark_geostat.data.time.clock import TIME, Times
from spark_geostat.data.time.parsing import read_times
from spark_geostat.data.values import encode_column


@dataclass(frozen=True, eq=False)
class PartitionedSamples:
    """Samples that stay in a Spark frame, because they are too many to broadcast.

    `Samples.from_frame` returns them.

    name: the frame's column of values.
    columns: for each further column that was asked for, its name in the frame.
    categories: if there are any, the values are positions in these.
    automatic: whether size alone kept the samples on the cluster. A job that needs them on the
        driver then collects them.
    steps: their distinct times, if they have any. Each one's is then among the `columns`.
    """

    frame: Any = field(repr=False)
    space: Space
    name: str
    columns: Mapping[str, str]
    nodata: Nodata = None
    duplicates: Literal["mean", "error"] = "mean"
    secondaries: tuple["PartitionedSamples", ...] = ()
    categories: tuple[str, ...] = ()
    automatic: bool = False
    steps: Times | None = None

    def __post_init__(self) -> None:
        if self.duplicates not in ("mean", "error"):
            raise InputError(f"duplicates is 'mean' or 'error', not {self.duplicates!r}.")

    def with_secondaries(self, given: Mapping[str, Any]) -> "PartitionedSamples":
        """Attach secondary variables by name: None for a column of this frame, or else samples."""
        return replace(self, secondaries=tuple(self._as_secondary(*each) for each in given.items()))

    def timed(self, name: str, spelling: str | None) -> "PartitionedSamples":
        """The samples with the times of a column. Its distinct entries are read on the driver."""
        from pyspark.sql import functions

        own = functions.col(quote_column(name)).cast("string")
        distinct = self.frame.select(own).dropna().distinct().limit(limits.STEPS + 1)
        texts = sorted(row[0] for row in distinct.collect())
        limits.check(
            len(texts), limits.STEPS, "different times", "Round them, or use --no-partitioned."
        )
        times, clock = read_times(np.array(texts, object), name, spelling, self.nodata)
        table = self.frame.sparkSession.createDataFrame(
            list(zip(texts, times.tolist(), strict=True)),
            f"`as text` string, {quote_column(TIME)} double",
        )
        joined = self.frame.join(functions.broadcast(table), own == table["as text"], "left")
        steps = Times(np.unique(times[np.isfinite(times)]), clock)
        return replace(
            self, frame=joined.drop("as text"), columns={**self.columns, TIME: TIME}, steps=steps
        )

    def coded(self) -> "PartitionedSamples":
        """The samples as categorical ones, with each value replaced by its category's number."""
        from pyspark.sql import functions

        column, most = functions.col(quote_column(self.name)), 4 * limits.CATEGORIES
        distinct = self.frame.select(column).dropna().distinct().limit(most + 1)
        found = [row[0] for row in distinct.collect()]
        codes, labels = encode_column(
            np.array(found, object), self.name, self.nodata, as_labels=True
        )
        check_category_count(
            [str(each) for each in found] if len(found) > most else labels, self.name
        )
        coded = functions.lit(None).cast("double")
        for label, code in zip(found, codes.tolist(), strict=True):
            coded = functions.when(column == label, code).otherwise(coded)
        frame, names = self.frame.withColumn(self.name, coded), self.space.names
        frame = without_nodata(frame, [*names, *self.columns.values()], self.nodata)
        return replace(self, frame=frame, nodata=None, categories=labels)

    def _as_secondary(self, name: str, own: Any) -> "PartitionedSamples":
        """Partitioned samples of a secondary: this frame's column `name`, or the samples `own`."""
        import pandas as pd

        bare = replace(self, name=name, columns={})
        if own is None:
            return bare
        if isinstance(own, PartitionedSamples):
            crs, other = self.space.crs, own.space
            differs = crs and other.crs and not same_crs(crs, other.crs)
            if other.dims != self.space.dims or differs:
                raise RouteError(
                    f"A partitioned secondary is not reprojected. Give {name} as {self.name}."
                )
            frame = own.frame.select(*map(quote_column, [*other.names, own.name]))
            return replace(bare, frame=frame.toDF(*self.space.names, name), nodata=own.nodata)
        rows = np.column_stack([secondary_coords(self.space, own._space, own.coords), own.values])
        table = pd.DataFrame(rows, columns=[*self.space.names, name])
        return replace(bare, frame=self.frame.sparkSession.createDataFrame(table), nodata=None)


def without_nodata(frame: Any, columns: Sequence[str], nodata: Nodata) -> Any:
    """The frame with null wherever these columns of doubles hold a missing-value code."""
    from pyspark.sql import functions

    for name, code in itertools.product(columns, split_nodata(nodata)[0]):
        column = functions.col(quote_column(name))
        is_number = functions.abs(column - code) > nodata_tolerance(code)
        frame = frame.withColumn(name, functions.when(is_number, column))
    return frame
