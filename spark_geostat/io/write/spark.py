"""Folders of Parquet or CSV parts, written by the executors and counted before they count."""

from typing import Any

from spark_geostat.data.columns import quoted
from spark_geostat.engines.files import REMEDY, literal
from spark_geostat.errors import InputError
from spark_geostat.io.text.cells import as_text
from spark_geostat.storage.places import Place

_CSV = {
    "header": True,
    "escape": '"',
    "ignoreLeadingWhiteSpace": False,
    "ignoreTrailingWhiteSpace": False,
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}


def write_frame(frame: Any, rows: int, kind: str, folder: Place) -> None:
    """Write a frame of so many `rows` as .parquet or .csv, into a new folder."""
    if kind == ".parquet":
        frame.write.parquet(folder.uri)
    else:
        _as_text(frame).write.options(**_CSV).csv(folder.uri)
    parts = [literal(folder / name) for name in folder.files() if name.startswith("part-")]
    found, reader = 0, frame.sparkSession.read
    if parts and kind == ".parquet":
        found = reader.parquet(*parts).count()
    elif parts:
        found = reader.options(**_CSV).csv(parts, multiLine=True).count()
    if found != rows:
        raise InputError(
            f"The executors wrote {rows:,} rows, and the driver finds {found:,} in "
            f"{folder.parent}, "
            f"so nothing was replaced. {REMEDY}"
        )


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
