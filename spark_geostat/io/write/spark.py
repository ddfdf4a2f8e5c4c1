"""Writing folders of Parquet or CSV parts from the executors, and checking their row count."""

from typing import Any

from spark_geostat.base import InputError
from spark_geostat.data.columns import quote_column
from spark_geostat.engines.files import REMEDY, escape_glob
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
    """Write a DataFrame as .parquet or .csv into a new folder, and check that it has `rows`."""
    if kind == ".parquet":
        frame.write.parquet(folder.uri)
    else:
        _escape_formulas(frame).write.options(**_CSV).csv(folder.uri)
    parts = [escape_glob(folder / name) for name in folder.files() if name.startswith("part-")]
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


def _escape_formulas(frame: Any) -> Any:
    """Apply the rule of `cells.as_text` to a DataFrame's column names and text columns."""
    from pyspark.sql import functions

    formula = r"^(?![+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$)([=+\-@\t\r])"
    return frame.select(
        *(
            functions.regexp_replace(quote_column(name), formula, "'$3")
            if kind == "string"
            else quote_column(name)
            for name, kind in frame.dtypes
        )
    ).toDF(*map(as_text, frame.columns))
