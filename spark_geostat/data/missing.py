"""Missing-value codes: matching the stated ones, and warning of values that look like one."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from spark_geostat.base import Array, counted, warn
from spark_geostat.data.space import bounding_box

Nodata: TypeAlias = float | str | Sequence[float | str] | None
_USUAL_CODE = re.compile(
    r"-9+(\.9+)?|9{3,}(\.9+)?|-999\.25|-9966699|-?3276[78]|65535|-[78]{3,}|-1000+"
)
_MOST_CODES, _SUBSAMPLE_SIZE = 5, 20_000


def split_nodata(nodata: Nodata) -> tuple[list[float], list[str]]:
    """Split missing-value codes into numbers and lower-case texts. A decimal comma is accepted."""
    numbers, texts = [], []
    for code in [] if nodata is None else np.ravel(np.array(nodata, object)):
        dotted = re.sub(r"(?<=\d),(?=\d)", ".", code) if isinstance(code, str) else code
        try:
            numbers.append(float(dotted))
        except (TypeError, ValueError):
            texts.append(str(code).strip().lower())
    return numbers, texts


def is_nodata(values: Array, nodata: Nodata) -> Array:
    found = np.zeros(np.shape(values), bool)
    for code in split_nodata(nodata)[0]:
        found |= np.abs(values - code) <= nodata_tolerance(code)
    return found


def nodata_tolerance(code: float) -> float:
    """How far a value may be from a missing-value code, and still match it.

    Large or fractional codes are matched to float32's precision, which is how files often hold
    them.
    """
    return 1e-7 * abs(code) * (abs(code) >= 2**24 or code % 1 != 0)


def warn_of_sentinels(values: Array, name: str) -> None:
    """Warn of values that lie apart from the rest, and that repeat or are usual nodata codes."""
    levels, counts = _value_counts(values)
    suspects = _isolated_extremes(levels, counts)
    if len(levels) > 10:  # a code may lie among the values too, as -999 m does under an ice sheet
        piled = levels[(counts >= max(5 * np.quantile(counts, 0.9), 3)) & (np.abs(levels) >= 99)]
        suspects |= set(filter(_is_usual_code, piled))
    _warn_of_suspects(values, name, sorted(suspects))


def warn_of_coordinate_codes(coords: Array, names: Sequence[str]) -> None:
    """Warn of coordinates that look like missing-value codes.

    Coordinates repeat along boreholes and grids, so only usual codes and (0, 0) are named.
    """
    for axis, (name, ends) in enumerate(zip(names, bounding_box(coords).T, strict=True)):
        if not any(_is_usual_code(each) or each == 0 for each in ends):
            continue
        column, other = coords[:, axis], coords[:, int(axis == 0)]
        levels = np.unique(np.append(column[:: len(column) // _SUBSAMPLE_SIZE + 1], ends))
        found = _isolated_extremes(levels, np.ones(len(levels)), coordinates=True)
        others = levels[~np.isin(levels, list(found))]
        far = len(others) >= 5 and np.abs(others).min() > 2 * np.ptp(others)
        at_origin = far and ((column == 0) & (other == 0)).any()
        suspects = [each for each in found if _is_usual_code(each) or (at_origin and not each)]
        _warn_of_suspects(column, name, sorted(suspects))


def _value_counts(values: Array) -> tuple[Array, Array]:
    """The distinct values of a subsample and of the extremes, and how often each was seen."""
    step = len(values) // _SUBSAMPLE_SIZE + 1
    ends = [values[values == end][:2] for end in (values.min(), values.max())] if step > 1 else []
    return np.unique(np.concatenate([values[::step], *ends]), return_counts=True)


def _isolated_extremes(levels: Array, counts: Array, coordinates: bool = False) -> set[float]:
    """The lowest and highest few of the sorted `levels`, if they look like missing-value codes."""
    lowest = _isolated_head(levels, counts, 1, coordinates)
    return {*lowest, *_isolated_head(levels[::-1], counts[::-1], -1, coordinates)}


def _isolated_head(levels: Array, counts: Array, sign: int, coordinates: bool) -> list[float]:
    """The first few levels, if they repeat or are usual codes, and lie apart from the rest.

    `sign` is 1 if the levels rise, and -1 if they fall. For `coordinates`, 0 counts as a code. For
    other values, repeated negative levels below non-negative data need only a small gap.
    """
    for size in range(min(_MOST_CODES, len(levels) - 1), 0, -1):
        own, rest = levels[:size], levels[size:]
        codes = np.array([_is_usual_code(each) or (coordinates and each == 0) for each in own])
        if not (codes | (counts[:size] > 1)).all() or (not codes.all() and len(rest) < 3 * size):
            continue
        # The other end may hold codes too.
        while len(rest) > 1 and _is_usual_code(rest[-1]):
            rest = rest[:-1]
        gap, steps = np.abs(rest - own[-1]).min(), np.diff(np.unique(rest))
        if gap > np.ptp(rest) / (2 if codes.all() else 1):
            return own.tolist()
        uneven = not len(steps) or gap > 1.01 * steps.min()
        repeated = (counts[:size] > 1) | (own <= -9)
        if not coordinates and sign > 0 and own[-1] < 0 <= rest.min() and uneven and repeated.all():
            return own.tolist()
    return []


def _is_usual_code(value: float) -> bool:
    return abs(value) >= 1e20 or bool(_USUAL_CODE.fullmatch(f"{value:.7g}"))


def _warn_of_suspects(values: Array, name: str, suspects: Sequence[float]) -> None:
    if suspects:
        rows = counted(int(np.isin(values, suspects).sum()), "row")
        warn(
            f"{name} is {' or '.join(f'{each:.7g}' for each in suspects)} in {rows}, apart "
            "from the other values. If that means missing, give "
            f"{' '.join(f'--nodata {each:.9g}' for each in suspects)}."
        )
