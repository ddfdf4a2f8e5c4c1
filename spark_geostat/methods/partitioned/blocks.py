"""DataFrames as records of NumPy blocks, and back. Rows never reach Python one at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data.columns import quote_column
from spark_geostat.engines import Records
from spark_geostat.engines.spark import SparkEngine
from spark_geostat.options.routes import DETECTION_LIMITS, Route, require

_BLOCK_ROWS = 500_000
NUMERIC = ("double", "float", "int", "bigint", "smallint", "tinyint", "decimal")


def to_blocks(frame: Any, columns: Sequence[str], engine: SparkEngine) -> Records:
    """Read a DataFrame's `columns` as (n, columns) float arrays, with NaN for null."""
    for name, kind in frame.dtypes:
        if name in columns and not kind.startswith(NUMERIC):
            if kind == "string" and frame.where(f"{quote_column(name)} rlike '[<>≤≥]'").take(1):
                require(Route.PARTITIONED, DETECTION_LIMITS)
            raise InputError(
                f"Column {name} must hold numbers, but is of type {kind}. Cast it to double."
            )
    casts = [f"cast({quote_column(name)} as double) as c{i}" for i, name in enumerate(columns)]
    return engine.read(frame.selectExpr(*casts), _join_batches)


def _join_batches(batches: Iterator[Any]) -> Iterator[Array]:
    parts: list[Array] = []
    for batch in batches:
        parts.append(np.column_stack([c.to_numpy(zero_copy_only=False) for c in batch.columns]))
        if sum(map(len, parts)) >= _BLOCK_ROWS:
            yield np.concatenate(parts)
            parts = []
    if parts:
        yield np.concatenate(parts)


def to_frame(blocks: Records, names: Sequence[str]) -> Any:
    """Make a DataFrame of (columns, n) float arrays, with null for NaN."""
    schema = ", ".join(f"{quote_column(name)} double" for name in names)
    return blocks.to_frame(partial(_as_batch, list(names)), schema)


def _as_batch(names: list[str], block: Array) -> Any:
    import pyarrow as pa

    return pa.record_batch([pa.array(column, from_pandas=True) for column in block], names=names)
