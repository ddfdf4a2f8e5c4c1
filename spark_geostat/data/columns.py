"""Finding columns by name, and the numbers in them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, suggestion


def fold_name(name: object) -> str:
    """A name without regard to case, padding, or the way that its accents are encoded."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


_UNIT = r"\s*(?:,([^,]+)|\(([^()]+)\)|\[([^\[\]]+)\]|\sin\s+(\S+))$"


def without_unit(name: object) -> str:
    """A folded name, less a unit such as ", m", " (ft)", " [mg/l]" or " in ppm"."""
    return re.sub(_UNIT, "", fold_name(name))


def unit_of(name: str) -> str | None:
    found = re.search(_UNIT, name)
    return found and next(filter(None, found.groups())).strip()


def name_with_unit(name: str, units: Mapping[str, str]) -> str:
    """A column's name with any unit that its file states apart, as in "lon (degrees_west)"."""
    return f"{name} ({units[name]})" if units.get(name) else name


def describe_columns(columns: Sequence[str]) -> str:
    shown = ", ".join(str(name)[:40] for name in columns[:40])
    return f"Columns: {shown}{', ...' if len(columns) > 40 else ''}."


def find_column(wanted: str, columns: Sequence[str], source: object) -> str:
    """The column of that name: exactly, or else in any letter case and padding."""
    matches = [name for name in columns if name == wanted]
    matches = matches or [name for name in columns if fold_name(name) == fold_name(wanted)]
    matches = matches or [name for name in columns if without_unit(name) == fold_name(wanted)]
    if len(matches) > 1:
        raise InputError(f"{source} has {len(matches)} columns named {wanted!r}. Rename one.")
    if not matches:
        hint = suggestion(wanted, map(str, columns))
        raise InputError(f"{source} has no column {wanted!r}.{hint} {describe_columns(columns)}")
    return matches[0]


def as_floats(values: Any, what: str) -> Array:
    """Convert to float64, with NaN for masked entries and None."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if hasattr(values, "to_numpy") and hasattr(values, "isna"):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from None


def as_arrow(column: Any) -> Any:
    """A NumPy or pandas column as one Arrow array; as text if it mixes types."""
    import pandas as pd
    import pyarrow as pa

    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError):
        cells = pd.Series(column, dtype=object)
        texts = (str(each).encode(errors="replace").decode() for each in cells)
        array = pa.array(list(texts), pa.string(), mask=cells.isna().to_numpy())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def carried_name(name: str, taken: Collection[str]) -> str:
    """What a column of the targets is called beside the result's own, whose names are `taken`."""
    while fold_name(name) in map(fold_name, taken):
        name = f"target_{name}"
    return name


def with_point_columns(frame: Any, z: str | None) -> Any:
    if not (frame.geometry.dropna().geom_type == "Point").all():
        raise InputError("The frame's geometries must be points. Use their centroids.")
    axes = ["x", "y", "z"] if z == "z" and z not in frame.columns else ["x", "y"]
    return frame.assign(**{axis: getattr(frame.geometry, axis) for axis in axes})


def with_elevations(frame: Any, depth: str, z: str | None) -> Any:
    """A pandas or Spark frame with a column z, which is minus the depths."""
    if z:
        raise InputError("z has no use with depth. Leave it out.")
    name = find_column(depth, list(frame.columns), "The frame")
    if is_spark_frame(frame):
        return frame.withColumn("z", -frame[quote_column(name)])
    return frame.assign(z=0.0 - as_floats(frame[name], f"The entries of {name}"))


def as_names(names: str | Sequence[str]) -> Sequence[str]:
    return names if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def quote_column(column: str) -> str:
    """A column's name as Spark needs it, dots and all."""
    return "`" + column.replace("`", "``") + "`"


def frame_crs(frame: Any) -> str | None:
    """The CRS that a Spark frame keeps with one of its columns."""
    return next(filter(None, (field.metadata.get("crs") for field in frame.schema)), None)


def is_spark_frame(frame: object) -> bool:
    """By its class, since a frame may answer to any attribute with a column."""
    return any(kind.__module__.startswith("pyspark.sql") for kind in type(frame).__mro__)


def as_mask(mask: Any) -> Array:
    """Convert to booleans. Entries that are masked, NaN or None are false."""
    if type(mask) is np.ndarray and mask.dtype == bool:
        return mask
    return np.nan_to_num(as_floats(mask, "The entries of a mask")) != 0
