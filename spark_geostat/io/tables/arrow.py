"""Converting float columns to and from Arrow.

pyarrow's own conversions import pandas, which takes longer than a small job.
"""

from typing import Any

import numpy as np

from spark_geostat.base import Array


def floats_of(column: Any) -> Array:
    """Convert a chunked Arrow array of doubles to NumPy, with NaN for null."""
    values, start = np.empty(len(column)), 0
    for chunk in (each for each in column.chunks if len(each)):
        (valid, data), end = chunk.buffers(), chunk.offset + len(chunk)
        own = values[start : start + len(chunk)]
        own[:] = np.frombuffer(data, float, end)[chunk.offset :]
        if chunk.null_count:
            bits = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")
            own[bits[chunk.offset : end] == 0] = np.nan
        start += len(chunk)
    return values


def arrow_of(column: Any) -> Any:
    """Convert a column to an Arrow array, with null for NaN."""
    import pyarrow as pa

    if isinstance(column, pa.Array):
        return column
    if not (isinstance(column, np.ndarray) and column.dtype == float):
        return pa.array(column, from_pandas=True)
    missing = np.isnan(column)
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(
        pa.float64(), len(column), [valid, pa.py_buffer(np.ascontiguousarray(column))]
    )
