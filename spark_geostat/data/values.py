"""Reading a column as numbers or as coded labels, with warnings of likely mistakes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, warn
from spark_geostat.data.censoring import split_limits, with_half_limits
from spark_geostat.data.columns import as_floats, fold_name
from spark_geostat.data.missing import Nodata, is_nodata, split_nodata, warn_of_sentinels

_SENTINELS = (-9999.0, -999.0, -99999.0, -999.25, -999.9, -9999.9, -32768.0, -99.0, 9999.0, 99999.0)


def is_text(values: Any) -> bool:
    """Whether any of the first 100 entries is a string."""
    return any(isinstance(each, str) for each in np.ravel(values)[:100])


def encode_column(
    values: Any, name: str, nodata: Nodata, as_labels: bool
) -> tuple[Array, tuple[str, ...]]:
    """Convert a column to floats, with NaN where missing; return these and any labels.

    Text, or any column with `as_labels`, becomes positions in the sorted labels.
    """
    is_boolean = getattr(getattr(values, "dtype", None), "kind", "") == "b"
    values = blank_nodata_texts(values, nodata)
    try:
        column = as_floats(values, name)
    except InputError:
        return _label_codes(values, name, nodata)
    if not as_labels:
        return column if nodata is None else np.where(is_nodata(column, nodata), np.nan, column), ()
    if is_boolean or is_text(values):
        codes, labels = _label_codes(values, name, nodata)
        return np.where(np.isnan(column), np.nan, codes), labels
    levels = np.unique(column[np.isfinite(column)])
    levels = levels[[not _means_missing(level, name, nodata) for level in levels]]
    codes = np.where(np.isin(column, levels), np.searchsorted(levels, column), np.nan)
    return codes, tuple(f"{level:.15g}" for level in levels)


def read_limits(values: Any, name: str, nodata: Nodata) -> tuple[Array, dict[str, Array]] | None:
    """As `with_half_limits`, if the entries are numbers with some limits among them; else None."""
    if not (split := split_limits(values)):
        return None
    numbers, labels = encode_column(split[0], name, nodata, as_labels=False)
    if labels or not np.isfinite(numbers[split[1] == 0]).any():
        return None
    return with_half_limits(numbers, split[1])


def blank_nodata_texts(values: Any, nodata: Nodata) -> Any:
    """The entries, with None for any text that was stated to mean missing."""
    if not (texts := split_nodata(nodata)[1]) or np.asarray(values).dtype.kind not in "OU":
        return values
    entries = np.array(values, object)
    coded = [isinstance(each, str) and each.strip().lower() in texts for each in entries.flat]
    return np.where(np.reshape(coded, entries.shape), np.array(None), entries)


def mark_missing(values: Array, name: str, nodata: Nodata, *, as_labels: bool = False) -> Array:
    """A column as numbers with NaN where missing; with `as_labels`, as labels with None."""
    column, labels = encode_column(values, name, nodata, as_labels)
    if as_labels:
        return np.array([*labels, None], object)[np.nan_to_num(column, nan=-1).astype(np.int64)]
    if np.isfinite(column).any():
        warn_of_sentinels(column[np.isfinite(column)], name)
    return np.where(np.isfinite(column), column, np.nan)


def normalize_label(label: str) -> str:
    """A label without a zero fraction, so that 1, 1.0 and 1,0 compare equal."""
    return re.sub(r"^([+-]?\d+)[.,]0*$", r"\1", label)


def _label_codes(values: Any, name: str, nodata: Nodata) -> tuple[Array, tuple[str, ...]]:
    """Encode labels as positions in their sorted list, each in its shortest spelling."""
    import pandas as pd

    if np.ndim(values) != 1:
        raise InputError(f"Values must be one column, not of shape {np.shape(values)}.")
    codes, found = pd.factorize(np.asarray(values, dtype=object))
    texts = [unicodedata.normalize("NFC", str(each)).strip() for each in found]
    longest_first = sorted(texts, key=lambda text: (len(text), text), reverse=True)
    spelling = {normalize_label(text): text for text in longest_first}
    labels = sorted(
        (text for text in spelling.values() if text and not _means_missing(text, name, nodata)),
        key=lambda text: (int(text) if text.isdecimal() else -1, text),
    )
    position = {normalize_label(label): code for code, label in enumerate(labels)}
    numbered = [position.get(normalize_label(text), np.nan) for text in [*texts, ""]]
    return np.array(numbered)[codes], tuple(labels)


def _means_missing(label: str | float, name: str, nodata: Nodata) -> bool:
    """Whether a label is a stated missing-value code, or a usual negative one such as -999.

    A usual code that was not stated gives a warning.
    """
    try:
        number = float(label)
    except ValueError:
        return False
    if nodata is not None and is_nodata(np.array(number), nodata):
        return True
    if number in _SENTINELS:
        taken = "is taken to mean missing" if number < 0 else "is taken as a category"
        warn(f"In {name}, {number:g} {taken}. If it means missing, give --nodata {number:g}.")
    return number in _SENTINELS and number < 0


def warn_of_lookalikes(categories: Sequence[str]) -> None:
    """Warn of categories that differ only in case, Unicode form or final punctuation."""
    seen: dict[str, str] = {}
    for name in categories:
        other = seen.setdefault(fold_name(unicodedata.normalize("NFKC", name)).rstrip(".,;"), name)
        if other != name:
            warn(
                f"{other!r} and {name!r} are separate categories. "
                "If they are one, spell them alike."
            )


def warn_of_depths(names: Sequence[str], coords: Array) -> None:
    """Warn if the z coordinate is named like a depth and is positive on average."""
    is_depth = len(names) == 3 and re.search(r"depth|^md$|tvd|tiefe|profond", fold_name(names[2]))
    if is_depth and coords[:, 2].mean() > 0:
        warn(
            f"{names[2]} is taken as a height, which counts upward. If it counts downward, give it "
            "as --depth and not as --z."
        )
