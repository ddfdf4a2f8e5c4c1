"""Tables in Parquet: a file, or parts in key=value subfolders; GeoParquet points too."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from spark_geostat.base import InputError
from spark_geostat.data.space import file_crs
from spark_geostat.io.tables.table import Columns, Hints, Table, from_arrays, shared_crs
from spark_geostat.io.tables.vector import point_columns, with_axes
from spark_geostat.storage.places import Place

_SPARK_SCHEMA_KEY = b"org.apache.spark.sql.parquet.row.metadata"


class Footer(NamedTuple):
    """A Parquet file's metadata: its Arrow schema, its CRS, and its GeoParquet geometry column."""

    schema: Any
    crs: str | None
    geometry: str | None


def footer_of(file: Place) -> Footer:
    """Read a Parquet file's metadata.

    The CRS may be in a column's metadata, which is the only place where Spark can store it.
    """
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with file.open() as stream:
            schema = parquet.read_schema(stream)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is not a whole Parquet file: {str(error)[-120:]}") from None
    metadata = schema.metadata or {}
    if b"geo" in metadata:
        geo = json.loads(metadata[b"geo"])
        crs = geo["columns"][geo["primary_column"]].get("crs", "EPSG:4326")
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        return Footer(schema, file_crs(crs), geo["primary_column"])
    fields = json.loads(metadata.get(_SPARK_SCHEMA_KEY, "{}")).get("fields", [])
    stated = [metadata.get(b"crs", b"").decode(), *(f["metadata"].get("crs") for f in fields)]
    return Footer(schema, next(filter(None, stated), None), None)


def stored_names(schema: Any) -> list[str]:
    """The column names of a schema, without those of a pandas index."""
    return [name for name in schema.names if not name.startswith("__index_level_")]


def partition_keys(file: str, folder: str) -> list[str]:
    """The keys of the key=value subfolders between a folder and its file."""
    return [
        part.partition("=")[0]
        for part in re.split(r"[/\\]", file.removeprefix(folder))[:-1]
        if "=" in part
    ]


def open_parquet(path: Path, hints: Hints) -> Table:
    return open_parts([path], path, hints)


def open_parts(
    files: Sequence[Path],
    source: Path,
    hints: Hints,
    logged: Sequence[Mapping[str, Any] | None] = (),
) -> Table:
    """Open Parquet files as one table. A column that some parts lack has missing values there.

    `logged` are each file's partition values, if a table's log has them. Otherwise they come from
    the names of its folders.
    """
    import pyarrow as pa
    from pyarrow import dataset

    footers = {str(file): footer_of(Place(str(file))) for file in files}
    crs = shared_crs({name: footer.crs for name, footer in footers.items()})
    paths = [str(file.absolute()) for file in files]
    layout = {"partitioning": "hive", "partition_base_dir": str(source.absolute())}
    layout = layout if source.is_dir() else {}
    try:
        schemas = [dataset.dataset(paths, **layout).schema, *(f.schema for f in footers.values())]
        schema = pa.unify_schemas(schemas, promote_options="permissive") if layout else schemas[0]
        data = dataset.dataset(paths, schema, **layout)
        if logged and all(logged):
            data = _with_logged_partitions(data, list(filter(None, logged)))
            schema = data.schema
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The parts of {source} do not agree: {str(error)[-120:]}") from None

    def as_stored(names: Sequence[str]) -> dict[str, Any]:
        try:
            table = data.to_table(columns=list(dict.fromkeys(names)))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source} is damaged: {str(error)[-120:]}") from None
        return {name: table[name].combine_chunks() for name in table.column_names}

    if geometry := footers[str(files[0])].geometry:
        return from_arrays(
            str(source), with_points(as_stored(schema.names), geometry, source), crs, hints
        )
    return from_arrow(str(source), stored_names(schema), as_stored, crs, hints)


def _with_logged_partitions(data: Any, logged: Sequence[Mapping[str, Any]]) -> Any:
    """The data set, with the partition values and types of its log."""
    import pyarrow as pa
    from pyarrow import dataset

    def condition(values: Mapping[str, Any]) -> Any:
        parts = (
            dataset.field(k) == v if v.is_valid else dataset.field(k).is_null()
            for k, v in values.items()
        )
        return reduce(lambda first, second: first & second, parts)

    stored = [each for each in data.schema if each.name not in logged[0]]
    schema = pa.schema([*stored, *((key, value.type) for key, value in logged[0].items())])
    conditions = list(map(condition, logged))
    return dataset.FileSystemDataset.from_paths(
        data.files, schema, data.format, data.filesystem, conditions
    )


def with_points(stored: Mapping[str, Any], geometry: str, source: object) -> dict[str, Any]:
    """Convert Arrow columns to NumPy, replacing the `geometry` column by its coordinates."""
    import pyarrow as pa

    shapes = getattr(stored[geometry], "storage", stored[geometry])
    columns = {
        name: _as_numpy(column, False) for name, column in stored.items() if name != geometry
    }
    if pa.types.is_struct(shapes.type):  # GeoParquet's native points
        axes = {
            f.name: _as_numpy(own, False)
            for f, own in zip(shapes.type, shapes.flatten(), strict=True)
        }
        return with_axes({name: axes[name] for name in "xyz" if name in axes}, columns)
    if pa.types.is_nested(shapes.type):
        raise InputError(f"{source} holds lines, polygons or multipoints; samples must be points.")
    return point_columns(_as_numpy(shapes, False), columns, source)


def from_arrow(
    source: str, names: list[str], as_stored: Any, crs: str | None, hints: Hints
) -> Table:
    """Make a table whose columns come from `as_stored(names)`, which returns Arrow arrays."""

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        stored = as_stored([*numeric, *labels])
        arrays = {name: _as_numpy(column, name in labels) for name, column in stored.items()}
        return from_arrays(source, arrays, hints=hints).read(numeric, labels)

    return Table(source, names, read, crs, as_stored)


def _as_numpy(column: Any, as_label: bool) -> Any:
    """Convert an Arrow column to NumPy, through text where a direct conversion would lose detail.

    NumPy has no time zones, and would turn whole numbers with gaps into rounded floats.
    """
    import pyarrow as pa

    if pa.types.is_timestamp(column.type) and column.type.tz:
        coded = column.dictionary_encode()
        texts = [each.isoformat() for each in coded.dictionary.to_pylist()]
        column = pa.array(texts, pa.string()).take(coded.indices)
    elif as_label and (pa.types.is_integer(column.type) or pa.types.is_float32(column.type)):
        column = column.cast(pa.string())
    elif pa.types.is_decimal(column.type):
        column = column.cast(pa.string()).cast(pa.float64())
    return pa.chunked_array([column]).to_numpy()
