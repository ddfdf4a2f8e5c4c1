"""A column as numbers or as coded labels, with warnings of entries that look like slips."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError, counted
from spark_geostat.reporting import warn
from spark_geostat.spatial.columns import (
    folded,
    is_nodata,
    numbers,
)

_SENTINELS = (-9999.0, -999.0, -99999.0, -999.25, -999.9, -9999.9, -32768.0, -99.0, 9999.0, 99999.0)


def is_text(values: Any) -> bool:
    return any(isinstance(each, str) for each in np.ravel(values)[:100])


def encoded(
    values: Any, name: str, nodata: float | None, as_labels: bool
) -> tuple[Array, tuple[str, ...]]:
    """Numbers as they are, or labels as codes with their names in sorted order. NaN is missing."""
    is_boolean = getattr(getattr(values, "dtype", None), "kind", "") == "b"
    try:
        column = numbers(values, name)
    except InputError:
        return _label_codes(values)
    if nodata is not None:
        column = np.where(is_nodata(column, nodata), np.nan, column)
    if not as_labels:
        return column, ()
    if is_boolean or is_text(values):
        codes, labels = _label_codes(values)
        return np.where(np.isnan(column), np.nan, codes), labels
    levels = np.unique(column[np.isfinite(column)])
    codes = np.where(np.isfinite(column), np.searchsorted(levels, column), np.nan)
    return codes, tuple(f"{level:.15g}" for level in levels)


def _label_codes(values: Any) -> tuple[Array, tuple[str, ...]]:
    import pandas as pd

    if np.ndim(values) != 1:
        raise InputError(f"Values must be one column, not of shape {np.shape(values)}.")
    codes, found = pd.factorize(np.asarray(values, dtype=object))
    texts = [unicodedata.normalize("NFC", str(each)).strip() for each in found]
    labels = sorted(
        set(texts) - {""}, key=lambda text: (int(text) if text.isdecimal() else -1, text)
    )
    position = {label: code for code, label in enumerate(labels)}
    return np.array([position.get(text, np.nan) for text in [*texts, ""]])[codes], tuple(labels)


def warn_of_lookalikes(categories: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in categories:
        other = seen.setdefault(folded(unicodedata.normalize("NFKC", name)).rstrip(".,;"), name)
        if other != name:
            warn(
                f"{other!r} and {name!r} are separate categories. "
                "If they are one, spell them alike."
            )


def warn_of_sentinels(values: Array, name: str) -> None:
    for extreme in (values.min(), values.max()):
        if extreme not in _SENTINELS and abs(extreme) < 1e20:
            continue
        rest = values[values != extreme]
        if len(rest) and np.abs(rest - extreme).min() > np.ptp(rest) / 2:
            warn(
                f"{name} is {extreme:g} in {counted(len(values) - len(rest), 'row')}, far from "
                f"all other values. If that means missing, give --nodata {extreme:.9g}."
            )
