"""Tables that the executors read: the same files, through the same parsers, as on one machine."""

import codecs
import io
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from spark_geostat.engines.files import literal
from spark_geostat.engines.session import spark_session
from spark_geostat.errors import InputError
from spark_geostat.io.dialect import Dialect
from spark_geostat.io.kinds import PARQUET_SUFFIXES
from spark_geostat.io.listing import CATALOG, OTHER_SUFFIXES, Listing, listed
from spark_geostat.io.parquet import (
    footer_of,
    from_arrow,
    partition_keys,
    stored_names,
    with_points,
)
from spark_geostat.io.table import Hints, Table, as_numbers, shared_crs
from spark_geostat.io.text import head_of, read_block
from spark_geostat.partitioned.blocks import NUMERIC
from spark_geostat.spatial.columns import find_column, frame_crs, quoted
from spark_geostat.storage.places import Place

_REMEDY = "Convert it to Parquet, or use --no-partitioned."


class _Piece(NamedTuple):
    """Files that are alike. `frame(numeric, others)` has those columns, by the files' own names."""

    source: str
    columns: list[str]
    crs: str | None
    frame: Callable[[list[str], list[str]], Any]
    units: Sequence[str] = ()


class SparkTable:
    """Parquet, text with one row per line, or a table of the catalog."""

    def __init__(self, spark: Any, source: str, hints: Hints) -> None:
        self.source, self._spark, self._hints, self._of_one_table = source, spark, hints, False
        if source.startswith(CATALOG):
            frame = _from_catalog(spark, source)
            self._pieces = [self._stored(source, frame, frame_crs(frame))]
        else:
            listing = listed(source)
            self._of_one_table = listing.folder is not None
            self._pieces = self._of_files(listing)
        self.crs = shared_crs({piece.source: piece.crs for piece in self._pieces})
        every = dict.fromkeys(name for piece in self._pieces for name in piece.columns)
        self.columns = list(every) if self._of_one_table else self._pieces[0].columns
        self.units = dict(zip(self._pieces[0].columns, self._pieces[0].units, strict=False))

    def frame(self, numeric: Sequence[str], others: Sequence[str] = ()) -> Any:
        """A DataFrame of `numeric` columns as doubles, and `others` as stored, or else as text."""
        numeric, others = list(dict.fromkeys(numeric)), list(dict.fromkeys(others))
        frames = []
        for piece in self._pieces:
            wanted = [name for name in numeric if name in piece.columns or not self._of_one_table]
            if not wanted:
                raise InputError(f"{piece.source} has no column {numeric[0]!r}.")
            own = [find_column(name, piece.columns, piece.source) for name in wanted]
            rest = [name for name in others if name in piece.columns]
            frames.append(piece.frame(own, rest).toDF(*wanted, *rest))
        while len(frames) > 1:  # in a tree, since a plan is walked by recursion
            frames = [reduce(_united, frames[i : i + 2]) for i in range(0, len(frames), 2)]
        return frames[0].select(*map(quoted, [*numeric, *others]))

    def _of_files(self, listing: Listing) -> list[_Piece]:
        groups: dict[tuple[Any, ...], list[Place]] = defaultdict(list)
        makers: dict[tuple[Any, ...], Callable[[list[Place]], _Piece]] = {}
        for file, size in listing.files.items():
            if file.suffix in OTHER_SUFFIXES:
                raise InputError(f"{file} cannot be read in partitions. {_REMEDY}")
            if _is_parquet(file):
                footer, base = footer_of(file), _base_of(file, listing.folder)
                keys = partition_keys(file.text, base.text) if base else []
                key = (footer.schema.remove_metadata(), *footer[1:], base, *keys)
                makers[key] = partial(self._parquet, footer, base)
            elif size or len(listing.files) == 1:
                encoding, lines, dialect = head_of(file, self._hints)
                if dialect is None or encoding.startswith(("utf-16", "utf-32")):
                    raise InputError(f"{file} is UTF-16, or holds GRASS sites. {_REMEDY}")
                if dialect.cells:
                    raise InputError(f"{file} holds a grid's cells, without x and y. {_REMEDY}")
                key = (encoding, repr(dialect), *lines[: dialect.skip])
                makers[key] = partial(self._text, encoding, lines[: dialect.skip], dialect)
            else:
                continue
            groups[key].append(file)
        return [makers[key](files) for key, files in groups.items()]

    def _parquet(self, footer: Any, base: Place | None, files: list[Place]) -> _Piece:
        reader = self._spark.read.option("basePath", base.uri) if base else self._spark.read
        frame = reader.parquet(*map(literal, files))
        hidden = set(footer.schema.names) - set(stored_names(footer.schema))
        frame = frame.drop(*hidden) if hidden else frame
        if footer.geometry:
            frame = _with_points(frame, footer.geometry, files[0])
        return self._stored(str(files[0]), frame, footer.crs)

    def _stored(self, source: str, frame: Any, crs: str | None) -> _Piece:
        return _Piece(
            source, list(frame.columns), crs, partial(numeric_frame, frame, source, self._hints)
        )

    def _text(
        self, encoding: str, preamble: list[str], dialect: Dialect, files: list[Place]
    ) -> _Piece:
        lines = self._spark.read.text(list(map(literal, files))).selectExpr("cast(value as binary)")
        source = str(files[0]) if len(files) == 1 else self.source
        text = source, encoding.removesuffix("-sig"), preamble, dialect, self._hints

        def frame(numeric: list[str], others: list[str]) -> Any:
            kinds = dict.fromkeys(numeric, "double") | dict.fromkeys(others, "string")
            schema = ", ".join(f"{quoted(name)} {kind}" for name, kind in kinds.items())
            return lines.mapInArrow(partial(_parse, *text, numeric, others), schema)

        return _Piece(str(files[0]), dialect.columns, None, frame, dialect.units)


def open_catalog(source: str, hints: Hints) -> Table:
    """A table of the catalog, brought to the driver."""
    import pyarrow as pa

    frame = _from_catalog(spark_session(), source)

    def as_stored(names: Sequence[str]) -> dict[str, Any]:
        rows = frame.select(*map(quoted, dict.fromkeys(names))).toPandas()
        return {name: pa.array(rows[name], from_pandas=True) for name in rows}

    return from_arrow(source, list(frame.columns), as_stored, frame_crs(frame), hints)


def _from_catalog(spark: Any, source: str) -> Any:
    try:
        frame = spark.table(source.removeprefix(CATALOG))
        frame.schema  # noqa: B018 (Spark Connect looks a name up only now)
    except Exception as error:  # PySpark's classes differ by version, and under Connect
        raise InputError(f"Cannot read {source}: {str(error).strip().splitlines()[0]}") from None
    return frame


def _is_parquet(file: Place) -> bool:
    if file.suffix in PARQUET_SUFFIXES:
        return True
    with file.open() as stream:
        return stream.read(4) == b"PAR1"


def _base_of(file: Place, folder: Place | None) -> Place | None:
    """The folder above the key=value subfolders that a part lies in, if it does."""
    base = file.parent
    while folder and "=" in base.name and base != folder:
        base = base.parent
    return None if base == file.parent else base


def _united(first: Any, second: Any) -> Any:
    return first.unionByName(second, allowMissingColumns=True)


def numeric_frame(
    frame: Any, source: str, hints: Hints, numeric: list[str], others: list[str]
) -> Any:
    """These columns, with the `numeric` ones as doubles.

    Text is parsed as on one machine. Spark's cast would fail on NA under ANSI mode, and would
    otherwise turn a typing error into a missing value.
    """
    from pyspark.sql.types import DoubleType, StructField, StructType

    kinds = dict(frame.dtypes)
    texts = [name for name in numeric if not kinds[name].startswith((*NUMERIC, "boolean"))]
    frame = frame.selectExpr(
        *(
            f"cast({quoted(n)} as {'string' if n in texts else 'double'}) as {quoted(n)}"
            for n in numeric
        ),
        *map(quoted, others),
    )
    if not texts:
        return frame
    fields = [StructField(f.name, DoubleType()) if f.name in texts else f for f in frame.schema]
    return frame.mapInArrow(partial(_as_numbers, texts, source, hints), StructType(fields))


def _as_numbers(
    texts: list[str], source: str, hints: Hints, batches: Iterator[Any]
) -> Iterator[Any]:
    import pyarrow as pa

    for batch in batches:
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        for name in texts:
            cells = columns[name].to_numpy(zero_copy_only=False)
            columns[name] = pa.array(as_numbers(cells, name, source, hints, "a row"))
        yield pa.record_batch(list(columns.values()), names=list(columns))


def _with_points(frame: Any, geometry: str, file: Place) -> Any:
    """GeoParquet's points as the columns x and y, and z where no other has that name."""
    from pyspark.sql.types import DoubleType, StructField, StructType

    others = [f for f in frame.schema if f.name != geometry and f.name.casefold() not in ("x", "y")]
    axes = "xy" if any(each.name.casefold() == "z" for each in others) else "xyz"
    schema = StructType([*(StructField(axis, DoubleType()) for axis in axes), *others])
    kept = [each.name for each in others]
    return frame.mapInArrow(partial(_points, geometry, axes, kept, str(file)), schema)


def _points(
    geometry: str, axes: str, kept: list[str], source: str, batches: Iterator[Any]
) -> Iterator[Any]:
    import pyarrow as pa

    for batch in batches:
        found = with_points({geometry: batch[geometry]}, geometry, source)
        coords = [pa.array(found.get(axis, [None] * len(batch)), pa.float64()) for axis in axes]
        yield pa.record_batch([*coords, *(batch[name] for name in kept)], names=[*axes, *kept])


def _parse(
    source: str,
    encoding: str,
    preamble: list[str],
    dialect: Dialect,
    hints: Hints,
    numeric: list[str],
    labels: list[str],
    batches: Iterator[Any],
) -> Iterator[Any]:
    """A split does not know its line numbers, so errors quote the line."""
    import pyarrow as pa

    skipped = {b"", *(line.encode(encoding, "replace") for line in preamble)}
    for batch in batches:
        lines = [
            line
            for line in batch.column(0).to_pylist()
            if line.removeprefix(codecs.BOM_UTF8) not in skipped
        ]

        def rows(lines: list[bytes] = lines) -> Iterator[tuple[str, list[str]]]:
            texts = [line.decode(encoding, "replace") for line in lines]
            return ((f"the line {texts[n - 1][:60]!r}", row) for n, row in dialect.rows(texts))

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
