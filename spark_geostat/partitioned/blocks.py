"""DataFrames as RDDs of NumPy blocks, and back. Rows never reach Python one at a time."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.spatial.columns import quoted

_BLOCK_ROWS = 500_000
_NUMERIC = ("double", "float", "int", "bigint", "smallint", "tinyint", "decimal")


def to_blocks(frame: Any, columns: Sequence[str]) -> Any:
    """An RDD of (n, columns) float arrays, with NaN for null."""
    for name, kind in frame.dtypes:
        if name in columns and not kind.startswith(_NUMERIC):
            raise InputError(
                f"Column {name} must hold numbers, but is of type {kind}. Cast it to double."
            )
    doubles = frame.selectExpr(
        *(f"cast({quoted(name)} as double) as c{i}" for i, name in enumerate(columns))
    )
    return doubles.mapInArrow(_packed, "block binary").rdd.map(_unpacked)


def _packed(batches: Iterator[Any]) -> Iterator[Any]:
    import pyarrow as pa

    def record(parts: list[Array]) -> Any:
        return pa.record_batch(
            [pa.array([pickle.dumps(np.concatenate(parts))], pa.binary())], names=["block"]
        )

    parts: list[Array] = []
    for batch in batches:
        parts.append(np.column_stack([c.to_numpy(zero_copy_only=False) for c in batch.columns]))
        if sum(map(len, parts)) >= _BLOCK_ROWS:
            yield record(parts)
            parts = []
    if parts:
        yield record(parts)


def _unpacked(row: Any) -> Array:
    return pickle.loads(row[0])


def to_frame(spark: Any, blocks: Any, names: Sequence[str]) -> Any:
    """The DataFrame of an RDD of (columns, n) float arrays, with null for NaN."""
    packed = spark.createDataFrame(blocks.map(_as_row), "block binary")
    return packed.mapInArrow(
        partial(_as_columns, list(names)), ", ".join(f"{quoted(name)} double" for name in names)
    )


def _as_row(block: Array) -> tuple[bytes]:
    return (np.ascontiguousarray(block).tobytes(),)


def _as_columns(names: list[str], batches: Iterator[Any]) -> Iterator[Any]:
    import pyarrow as pa

    for batch in batches:
        for block in batch.column(0):
            columns = np.frombuffer(block.as_buffer()).reshape(len(names), -1)
            yield pa.record_batch(
                [pa.array(column, from_pandas=True) for column in columns], names=names
            )


def gathered(rdd: Any, parts: int) -> Any:
    """From (part, value) records, an RDD whose partition p is the one list of part p's values."""
    return rdd.partitionBy(parts, int).mapPartitions(_values)


def _values(records: Iterable[tuple[int, Any]]) -> Iterator[list[Any]]:
    yield [value for _, value in records]


def kept(rdd: Any) -> Any:
    """Persist on the executors' disks. The lineage stays, so a lost partition is made again."""
    from pyspark import StorageLevel

    return rdd.persist(StorageLevel.DISK_ONLY)
