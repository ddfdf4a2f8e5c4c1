"""Reading and writing on the executors, at any URI that the cluster reaches."""

import io
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from spark_geostat.errors import InputError
from spark_geostat.io.cells import as_text
from spark_geostat.io.dialect import Dialect, marked_encoding, sniff, split
from spark_geostat.io.formats import extension
from spark_geostat.io.table import Hints
from spark_geostat.io.text import HEAD_LINES, choose_encoding, read_block
from spark_geostat.spatial.columns import nodata_tolerance, quoted

FOLDER_FORMATS = (".parquet", ".csv")
_MARKER = "_WRITTEN_BY_SPARK_GEOSTAT"


def _hadoop(spark: Any, location: str | Path) -> tuple[Any, Any]:
    """Hadoop's file system and path. Python has no other way to what the cluster can reach."""
    text = str(location) if "://" in str(location) else f"file://{Path(location).absolute()}"
    path = spark._jvm.org.apache.hadoop.fs.Path(text)
    try:
        return path.getFileSystem(spark._jsc.hadoopConfiguration()), path
    except Exception as error:
        cause = next((line for line in str(error).splitlines() if "Exception" in line), error)
        raise InputError(f"Spark cannot reach {location}: {cause}") from None


class SparkTable:
    """Parquet, or text that is parsed by the same code as on one machine."""

    def __init__(self, spark: Any, source: str, hints: Hints) -> None:
        system, path = _hadoop(spark, source)
        if not system.globStatus(path):
            raise InputError(f"There is no file {source}.")
        self.source, self._hints, uri = source, hints, path.toString()
        files = (
            spark.read.format("binaryFile")
            .option("recursiveFileLookup", True)
            .load(uri)
            .inputFiles()
        )
        if not files:
            raise InputError(f"{source} holds no data.")
        self._dialect: Dialect | None = None
        if extension(files[0]) in (".parquet", ".pq"):
            self._frame = spark.read.parquet(uri)
            self.columns = list(self._frame.columns)
            return
        self._frame = spark.read.text(uri).selectExpr("cast(value as binary) as line")
        first = spark.read.text(min(files)).selectExpr("cast(value as binary)")
        head = [bytes(row[0]) for row in first.take(HEAD_LINES)]
        if b"\0" in b"".join(head):
            raise InputError(
                f"Partitioned input is Parquet, or text that is not UTF-16. Convert {source}."
            )
        self._encoding = marked_encoding(b"".join(head)) or choose_encoding(
            b"\n".join(head), hints, source
        )
        self._dialect = sniff(
            [line.decode(self._encoding, "replace") for line in head], hints.names, source
        )
        self._preamble, self.columns = head[: self._dialect.skip], self._dialect.columns

    def frame(self, numeric: Sequence[str], others: Sequence[str] = ()) -> Any:
        """A DataFrame of these columns. The `others` are as Parquet stores them, or else text."""
        numeric, others = list(dict.fromkeys(numeric)), list(dict.fromkeys(others))
        if self._dialect is None:
            return self._frame.select(*map(quoted, [*numeric, *others]))
        text = self.source, self._encoding, self._preamble, self._dialect, self._hints
        kinds = dict.fromkeys(numeric, "double") | dict.fromkeys(others, "string")
        return self._frame.mapInArrow(
            partial(_parse, *text, numeric, others),
            ", ".join(f"{quoted(name)} {kind}" for name, kind in kinds.items()),
        )


def without_nodata(frame: Any, columns: Sequence[str], nodata: float | None) -> Any:
    """The frame with null wherever these columns hold the marker."""
    from pyspark.sql import functions

    for name in columns if nodata is not None else ():
        column = functions.col(quoted(name))
        is_number = functions.abs(column.cast("double") - nodata) > nodata_tolerance(nodata or 0.0)
        frame = frame.withColumn(name, functions.when(is_number, column))
    return frame


def _parse(
    source: str,
    encoding: str,
    preamble: list[bytes],
    dialect: Dialect,
    hints: Hints,
    numeric: list[str],
    labels: list[str],
    batches: Iterator[Any],
) -> Iterator[Any]:
    """A split does not know its line numbers, so errors quote the line."""
    import pyarrow as pa

    skipped = {*preamble, b""}
    for batch in batches:
        lines = [line for line in batch.column(0).to_pylist() if line not in skipped]

        def rows(lines: list[bytes] = lines) -> Iterator[tuple[str, list[str]]]:
            texts = [line.decode(encoding, "replace") for line in lines]
            return (
                (f"the line {texts[n - 1][:60]!r}", row)
                for n, row in split(texts, dialect.separator)
            )

        found = read_block(
            io.BytesIO(b"\n".join(lines)),
            0,
            encoding,
            rows,
            source,
            dialect,
            hints,
            numeric,
            labels,
        )
        arrays = [pa.array(found[name]) for name in numeric]
        arrays += [pa.array(found[name], pa.string()) for name in labels]
        yield pa.record_batch(arrays, names=[*numeric, *labels])


def _as_text(frame: Any) -> Any:
    """As `cells.as_text`, for a frame's names and for its columns of text."""
    from pyspark.sql import functions

    formula = r"^(?![+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$)([=+\-@\t\r])"
    return frame.select(
        *(
            functions.regexp_replace(quoted(name), formula, "'$3")
            if kind == "string"
            else quoted(name)
            for name, kind in frame.dtypes
        )
    ).toDF(*map(as_text, frame.columns))


def check_replaceable(spark: Any, location: str | Path) -> None:
    system, path = _hadoop(spark, location)
    foreign = system.isDirectory(path) and not system.exists(path.suffix(f"/{_MARKER}"))
    if foreign and len(system.listStatus(path)):
        raise InputError(
            f"{location} is a folder that spark-geostat did not write, and is left alone. "
            "Name another."
        )


def write_frame(frame: Any, location: str | Path) -> None:
    """Write a folder of parts under a hidden name, then rename it into place."""
    spark = frame.sparkSession
    check_replaceable(spark, location)
    system, path = _hadoop(spark, location)
    staging, earlier = (
        path.getParent().suffix(f"/.{kind}-{uuid.uuid4().hex}") for kind in ("partial", "earlier")
    )
    try:
        if extension(location) == ".parquet":
            frame.write.parquet(staging.toString())
        else:
            _as_text(frame).write.csv(staging.toString(), header=True, escape='"')
        system.create(staging.suffix(f"/{_MARKER}")).close()
        replacing = system.exists(path) and system.rename(path, earlier)
        if system.exists(path) or not system.rename(staging, path):
            if replacing:
                system.rename(earlier, path)
            raise InputError(f"Cannot move the result to {location}. Check its permissions.")
        system.delete(earlier, True)
    finally:
        system.delete(staging, True)
