"""Reading tables on Spark's executors, with the same files and parsers as a local run."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

from spark_geostat.base import InputError
from spark_geostat.data.columns import find_column, fold_name, frame_crs, quote_column
from spark_geostat.engines.files import escape_glob
from spark_geostat.engines.session import spark_session
from spark_geostat.io.kinds import PARQUET_SUFFIXES
from spark_geostat.io.listing import CATALOG, OTHER_SUFFIXES, Listing, list_source_files
from spark_geostat.io.tables.layouts import check_side_by_side, split_angles
from spark_geostat.io.tables.parquet import (
    footer_of,
    from_arrow,
    partition_keys,
    stored_names,
    with_points,
)
from spark_geostat.io.tables.spark_text import TextLayout, text_frame
from spark_geostat.io.tables.table import Hints, Table, as_numbers, shared_crs
from spark_geostat.io.text.delimited import open_text, read_text_head
from spark_geostat.io.text.dialect import Dialect
from spark_geostat.methods.partitioned.blocks import NUMERIC
from spark_geostat.options.routes import HEMISPHERES, Route, require
from spark_geostat.storage.places import Place

_REMEDY = "Convert it to Parquet, or use --no-partitioned."
_RENAME = "Rename it, or use --no-partitioned."
_DDL_TYPES = {kind: kind for kind in ("double", "float", "string", "binary")}
"""Spark's name for each simple Arrow type."""
_DDL_TYPES |= {"int64": "long", "int32": "int", "int16": "short", "int8": "byte", "bool": "boolean"}


class _Piece(NamedTuple):
    """A group of files with the same layout, read together.

    `frame(numeric, others)` returns a DataFrame of those columns, named as in the files.
    """

    source: str
    columns: list[str]
    crs: str | None
    frame: Callable[[list[str], list[str]], Any]
    units: Sequence[str] = ()


class SparkTable:
    """A table that Spark reads: Parquet, text with one row per line, or a table of the catalog."""

    def __init__(self, spark: Any, source: str, hints: Hints) -> None:
        self.source, self._spark, self._hints, self._of_one_table = source, spark, hints, False
        if source.startswith(CATALOG):
            frame = _from_catalog(spark, source)
            self._pieces = [self._frame_piece(source, frame, frame_crs(frame))]
        else:
            listing = list_source_files(source)
            self._of_one_table = listing.folder is not None
            self._pieces = self._group_files(listing)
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
            rest = [name for name in others if fold_name(name) in map(fold_name, piece.columns)]
            more = [find_column(name, piece.columns, piece.source) for name in rest]
            frames.append(piece.frame(own, more).toDF(*wanted, *rest))
        while len(frames) > 1:  # in a tree, since a plan is walked by recursion
            frames = [reduce(_union, frames[i : i + 2]) for i in range(0, len(frames), 2)]
        return frames[0].select(*map(quote_column, [*numeric, *others]))

    def _group_files(self, listing: Listing) -> list[_Piece]:
        """Group the files by schema or text layout, and make a piece of each group."""
        groups: dict[tuple[Any, ...], list[Place]] = defaultdict(list)
        makers: dict[tuple[Any, ...], Callable[[list[Place]], _Piece]] = {}
        for file, size in listing.files.items():
            _check_name(file)
            if _is_parquet(file, size):
                footer, base = footer_of(file), _partition_root(file, listing.folder)
                keys = partition_keys(file.text, base.text) if base else []
                logged = listing.partitions.get(file) or {}
                if list(logged) == keys:  # the folders' names say the same, and Spark reads those
                    logged = {}
                key = (footer.schema.remove_metadata(), *footer[1:], base, *keys, *logged.items())
                makers[key] = partial(self._parquet_piece, footer, None if logged else base, logged)
            elif size or len(listing.files) == 1:
                encoding, lines, dialect = head = read_text_head(file, self._hints)
                if dialect is None or encoding.startswith(("utf-16", "utf-32")):
                    raise InputError(f"{file} is UTF-16, or holds GRASS sites. {_REMEDY}")
                if dialect.cells:
                    raise InputError(f"{file} holds a grid's cells, without x and y. {_REMEDY}")
                peeked = open_text(Path(file.name), self._hints, head)
                check_side_by_side(peeked, dialect.columns)
                if split_angles(peeked, self._hints):
                    require(Route.PARTITIONED, HEMISPHERES)
                key = (encoding, repr(dialect), *lines[: dialect.skip])
                dialect = replace(
                    dialect, units=tuple(peeked.units.get(n, "") for n in dialect.columns)
                )
                makers[key] = partial(self._text_piece, encoding, lines[: dialect.skip], dialect)
            else:
                continue
            groups[key].append(file)
        return [makers[key](files) for key, files in groups.items()]

    def _parquet_piece(
        self, footer: Any, base: Place | None, logged: Mapping[str, Any], files: list[Place]
    ) -> _Piece:
        """`logged` are the files' partition values, if only a table's log has them."""
        from pyspark.sql.functions import lit

        reader = self._spark.read.option("basePath", base.uri) if base else self._spark.read
        paths, lacking = list(map(escape_glob, files)), list[str]()
        try:
            frame = reader.parquet(*paths)
            frame.schema  # noqa: B018 (makes Spark Connect read the schema now)
        except Exception:  # retry without the columns that Spark cannot read: they may be unused
            plain = _plain_columns(footer.schema)
            lacking = [name for name in stored_names(footer.schema) if name not in plain]
            frame = reader.schema(", ".join(plain.values())).parquet(*paths)
        hidden = set(footer.schema.names) - set(stored_names(footer.schema))
        frame = frame.drop(*hidden) if hidden else frame
        frame = (
            frame.withColumns({k: lit(v.as_py()) for k, v in logged.items()}) if logged else frame
        )
        if footer.geometry:
            frame = _with_points(frame, footer.geometry, files[0])
        piece = self._frame_piece(str(files[0]), frame, footer.crs)

        def checked(numeric: list[str], others: list[str]) -> Any:
            if name := next((each for each in (*numeric, *others) if each in lacking), None):
                raise InputError(
                    f"Spark cannot read the column {name} of {piece.source}, for its type or for "
                    "a like name. Change that, or use --no-partitioned."
                )
            return piece.frame(numeric, others)

        return piece._replace(columns=[*piece.columns, *lacking], frame=checked)

    def _frame_piece(self, source: str, frame: Any, crs: str | None) -> _Piece:
        return _Piece(
            source, list(frame.columns), crs, partial(numeric_frame, frame, source, self._hints)
        )

    def _text_piece(
        self, encoding: str, preamble: list[str], dialect: Dialect, files: list[Place]
    ) -> _Piece:
        source = str(files[0]) if len(files) == 1 else self.source
        text = TextLayout(source, encoding.removesuffix("-sig"), preamble, dialect, self._hints)
        frame = partial(text_frame, self._spark.read.text(list(map(escape_glob, files))), text)
        return _Piece(str(files[0]), dialect.columns, None, frame, dialect.units)


def open_catalog(source: str, hints: Hints) -> Table:
    """Open a table of Spark's catalog. Columns are collected on the driver when they are read."""
    import pyarrow as pa

    frame = _from_catalog(spark_session(), source)

    def as_stored(names: Sequence[str]) -> dict[str, Any]:
        rows = frame.select(*map(quote_column, dict.fromkeys(names))).toPandas()
        return {name: pa.array(rows[name], from_pandas=True) for name in rows}

    return from_arrow(source, list(frame.columns), as_stored, frame_crs(frame), hints)


def catalog_places(source: str) -> list[Place]:
    """The files behind a catalog table or view, as far as Spark reports them.

    Files named part-* are replaced by their folders.
    """
    frame = _from_catalog(spark_session(), source)
    try:
        files = list(map(Place.of, frame.inputFiles()))
    except Exception:  # a service may withhold them, with an error of its own
        return []
    return sorted({each.parent if each.name.startswith("part-") else each for each in files})


def _from_catalog(spark: Any, source: str) -> Any:
    try:
        frame = spark.table(source.removeprefix(CATALOG))
        frame.schema  # noqa: B018 (makes Spark Connect look the name up now)
    except Exception as error:  # PySpark's classes differ by version, and under Connect
        raise InputError(f"Cannot read {source}: {str(error).strip().splitlines()[0]}") from None
    return frame


def _check_name(file: Place) -> None:
    """Refuse a file that, by its name, Spark would skip or could not read."""
    if file.suffix in OTHER_SUFFIXES:
        raise InputError(f"{file} cannot be read in partitions. {_REMEDY}")
    if file.name.startswith((".", "_")) or (file.is_local and ":" in file.name):
        raise InputError(
            f"Spark reads no name with a colon, or a leading . or _: {file}. {_RENAME}"
        )


def _is_parquet(file: Place, size: int) -> bool:
    """Whether a file is Parquet, and not text.

    Spark detects gzip by the ending .gz, so text whose ending and content disagree is refused.
    """
    if file.suffix in PARQUET_SUFFIXES:
        return True
    with file.open() as stream:
        start = stream.read(4)
    if size and start.startswith(b"\x1f\x8b") != file.name.endswith(".gz"):
        raise InputError(
            f"Spark tells gzip by the ending .gz, which misleads for {file}. {_RENAME}"
        )
    return start == b"PAR1"


def _plain_columns(schema: Any) -> dict[str, str]:
    """Spark's DDL for each column with a simple type, and a name that is unique ignoring case."""
    names = [name.lower() for name in schema.names]
    return {
        each.name: f"{quote_column(each.name)} {_DDL_TYPES[kind]}"
        for each in schema
        if (kind := str(each.type).removeprefix("large_")) in _DDL_TYPES
        and names.count(each.name.lower()) == 1
    }


def _partition_root(file: Place, folder: Place | None) -> Place | None:
    """The folder above a file's key=value subfolders, or None if it lies in none."""
    base = file.parent
    while folder and "=" in base.name and base != folder:
        base = base.parent
    return None if base == file.parent else base


def _union(first: Any, second: Any) -> Any:
    return first.unionByName(second, allowMissingColumns=True)


def numeric_frame(
    frame: Any, source: str, hints: Hints, numeric: list[str], others: list[str]
) -> Any:
    """Select columns of a DataFrame, with the `numeric` ones as doubles.

    Text is parsed as on one machine. Spark's cast would fail on NA under ANSI mode, and would
    otherwise turn a typing error into a missing value.
    """
    from pyspark.sql.types import DoubleType, StructField, StructType

    kinds = dict(frame.dtypes)
    texts = [name for name in numeric if not kinds[name].startswith((*NUMERIC, "boolean"))]
    frame = frame.selectExpr(
        *(
            f"cast({quote_column(n)} as {'string' if n in texts else 'double'}) as "
            f"{quote_column(n)}"
            for n in numeric
        ),
        *map(quote_column, others),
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
    """Replace GeoParquet's geometry by columns x and y, and z unless a column has that name."""
    from pyspark.sql.types import DoubleType, StructField, StructType

    others = [f for f in frame.schema if f.name != geometry and f.name.casefold() not in ("x", "y")]
    axes = "xy" if any(each.name.casefold() == "z" for each in others) else "xyz"
    schema = StructType([*(StructField(axis, DoubleType()) for axis in axes), *others])
    kept = [each.name for each in others]
    return frame.mapInArrow(partial(_decode_points, geometry, axes, kept, str(file)), schema)


def _decode_points(
    geometry: str, axes: str, kept: list[str], source: str, batches: Iterator[Any]
) -> Iterator[Any]:
    import pyarrow as pa

    for batch in batches:
        found = with_points({geometry: batch[geometry]}, geometry, source)
        coords = [pa.array(found.get(axis, [None] * len(batch)), pa.float64()) for axis in axes]
        yield pa.record_batch([*coords, *(batch[name] for name in kept)], names=[*axes, *kept])
