"""Lines of text as the columns of a DataFrame, parsed by the executors as on one machine."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.data.columns import quote_column
from spark_geostat.io.tables.table import Hints
from spark_geostat.io.text.delimited import read_block
from spark_geostat.io.text.dialect import Dialect
from spark_geostat.io.text.totals import FOOT

_FILE_ID = """
    if(_metadata.file_block_start + _metadata.file_block_length < _metadata.file_size,
       0, xxhash64(_metadata.file_path))
"""
"""SQL for a hash of the file's path in the last split of each file, and 0 in other splits."""


class TextLayout(NamedTuple):
    """The layout that a group of text files shares. `preamble` is the lines above their data."""

    source: str
    encoding: str
    preamble: list[str]
    dialect: Dialect
    hints: Hints


def text_frame(lines: Any, text: TextLayout, numeric: list[str], labels: list[str]) -> Any:
    """Parse `lines`, a DataFrame from Spark's text reader, into numeric and label columns."""
    kinds = dict.fromkeys(numeric, "double") | dict.fromkeys(labels, "string")
    schema = ", ".join(f"{quote_column(name)} {kind}" for name, kind in kinds.items())
    lines = lines.selectExpr("cast(value as binary)", f"{_FILE_ID} as file")
    return lines.mapInArrow(partial(_parse, text, numeric, labels), schema)


def _blocks(batches: Iterator[Any]) -> Iterator[tuple[list[bytes], bool]]:
    """Yield blocks of lines, each with whether it ends a file, and so may hold totals."""
    held, owner = list[bytes](), 0
    for batch in filter(len, batches):
        lines, files = batch.column(0).to_pylist(), batch.column(1).to_numpy()
        starts = [0, *(np.flatnonzero(files[1:] != files[:-1]) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
            if files[start] != owner or stop - start > 2 * FOOT:
                yield held, bool(owner and files[start] != owner)
                held, owner = [], files[start]
            held += lines[start:stop]
    yield held, bool(owner)


def _parse(
    text: TextLayout, numeric: list[str], labels: list[str], batches: Iterator[Any]
) -> Iterator[Any]:
    """Parse batches of lines into Arrow batches, on an executor.

    A split does not know its line numbers, so errors quote the line.
    """
    import pyarrow as pa

    source, encoding, preamble, dialect, hints = text
    skipped = {b"", *(line.encode(encoding, "replace") for line in preamble)}
    for block, foot in _blocks(batches):
        lines = [line for line in block if line.removeprefix(codecs.BOM_UTF8) not in skipped]
        if not lines:
            continue

        def rows(lines: list[bytes] = lines) -> Iterator[tuple[str, list[str]]]:
            texts = [line.decode(encoding, "replace") for line in lines]
            numbered = dialect.rows([f"{each}\n" for each in texts])
            return ((f"the line {texts[n - 1][:60]!r}", row) for n, row in numbered)

        data, own = io.BytesIO(b"\n".join(lines)), replace(hints, foot=foot)
        found = read_block(data, 0, encoding, rows, source, dialect, own, numeric, labels)
        arrays = [pa.array(found[name]) for name in numeric]
        arrays += [pa.array(found[name], pa.string()) for name in labels]
        yield pa.record_batch(arrays, names=[*numeric, *labels])
