"""Tables as people keep them: with hemispheres in columns of their own, or two side by side."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import InputError, notice, warn
from spark_geostat.data.columns import fold_name
from spark_geostat.data.coordinates import axis_of
from spark_geostat.io.tables.table import Columns, Hints, Table
from spark_geostat.io.text import cells

_LETTERS = {
    "lat": {"n": 1, "north": 1, "s": -1, "south": -1},
    "lon": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_HEMISPHERE = re.compile(
    r"(^|[\W_])(n[\W_]?s|[eo][\W_]?w|e[\W_]o|hemi?s?(phere)?)($|[\W_])|^(la|lo)\w*[\W_]?(dir|ref|h)$"
)
"""Matches the name of a column of hemispheres."""
_PARTS = (
    (re.compile(r"(^|[\W_]|lat|lon|long)(min|mins|minutes?|m)\d?$"), 60.0),
    (re.compile(r"(^|[\W_]|lat|lon|long)(sec|secs|seconds?|s)\d?$"), 3_600.0),
)
"""Match the names of the two columns that may follow one of whole degrees, and say how many of
each make a degree."""
_WELL = re.compile(r"well|hole|station|site|name|(?<![a-z])(bh)?id(?![a-z])")


class SplitAngle(NamedTuple):
    """The other columns of a longitude or latitude.

    axis: "lon" or "lat".
    parts: those of minutes and seconds, each with how many make a degree.
    """

    axis: str
    hemisphere: str | None
    parts: dict[str, float]


def angle_units(
    columns: Sequence[str], rows: Sequence[Sequence[str]], hints: Hints
) -> dict[str, str]:
    """The unit "degrees" for each coordinate that some rows give with minutes or a hemisphere."""
    return {
        name: "degrees"
        for i, name in enumerate(columns)
        if hints.is_coordinate(name)
        and any(cells.angle(own) is not None for own in _cells(rows[:20], i))
    }


def split_angles(table: Table, hints: Hints) -> dict[str, SplitAngle]:
    """Each longitude or latitude whose minutes or hemispheres have columns of their own."""
    given, found = dict(zip(map(fold_name, hints.axes), ("lon", "lat"), strict=False)), {}
    unnamed = {}
    for position, name in enumerate(table.columns):
        axis = str((axis_of(name) or (given.get(fold_name(name)),))[0])
        is_angle, axis = axis in _LETTERS, {"x": "lon", "y": "lat"}.get(axis, axis)
        if axis not in _LETTERS or _HEMISPHERE.search(fold_name(name)):
            continue
        parts = (
            _minutes_and_seconds(table, position) if is_angle or fold_name(name) in given else {}
        )
        named = [i for i, each in enumerate(table.columns) if _HEMISPHERE.search(fold_name(each))]
        after = position + 1 + len(parts)
        own = [i for i in named if _has_hemispheres(table, i, axis, named=True)]
        if (own or parts or table.head) and _is_in_degrees(table, position):
            nearest = min(own, key=lambda i: abs(i - after), default=None)
            found[name] = SplitAngle(
                axis, None if nearest is None else table.columns[nearest], parts
            )
            if table.head and after < len(table.columns) and _has_hemispheres(table, after, axis):
                unnamed[name] = table.columns[after]
    # Letters under another name may be a wind or an aspect, unless both angles end in some.
    if {found[name].axis for name in unnamed} == set(_LETTERS):
        found |= {name: found[name]._replace(hemisphere=column) for name, column in unnamed.items()}
    return {name: each for name, each in found.items() if each.hemisphere or each.parts}


def _has_hemispheres(table: Table, position: int, axis: str, *, named: bool = False) -> bool:
    letters = {each.lower() for each in _first_cells(table, position)} - cells.MISSING
    if named and axis == "lon" and "o" in letters:
        raise InputError(
            f"{table.source} has O in {table.columns[position]}, which is west in some languages "
            "and east in others. Write W or E."
        )
    return bool(table.columns[position] and letters) and letters <= set(_LETTERS[axis])


def _minutes_and_seconds(table: Table, position: int) -> dict[str, float]:
    """The columns after one of whole degrees that are named so, and have numbers from 0 to 60."""
    parts: dict[str, float] = {}
    for other, (pattern, count) in zip(
        range(position + 1, len(table.columns)), _PARTS, strict=False
    ):
        if not pattern.search(fold_name(table.columns[other])):
            break
        before, own = (_first_numbers(table, each) for each in (other - 1, other))
        if not own or any(each % 1 for each in before) or not all(0 <= each <= 60 for each in own):
            break
        parts[table.columns[other]] = count
    return parts


def with_whole_angles(table: Table, hints: Hints) -> Table:
    """The table, with each longitude and latitude put together from its columns."""
    if not (angles := split_angles(table, hints)):
        return table

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        own = {name: angles[name] for name in numeric if name in angles}
        parts = [column for each in own.values() for column in each.parts]
        letters = [each.hemisphere for each in own.values() if each.hemisphere]
        found = table.read(
            list(dict.fromkeys([*numeric, *parts])), list(dict.fromkeys([*labels, *letters]))
        )
        for name, (axis, hemisphere, counts) in own.items():
            degrees, signs = found[name], np.ones(len(found[name]))
            if hemisphere:
                signs = np.array(
                    [_LETTERS[axis].get(str(each).lower(), np.nan) for each in found[hemisphere]]
                )
            size = np.abs(degrees) + sum(found[column] / count for column, count in counts.items())
            found[name] = np.where(np.signbit(degrees), -1.0, signs) * size
            notice(
                f"{name} is read together with {', '.join(filter(None, [*counts, hemisphere]))}."
            )
        return found

    return replace(table, read=read, units={**dict.fromkeys(angles, "degrees"), **table.units})


def check_side_by_side(table: Table, used: Sequence[str]) -> None:
    """Refuse to pair the `used` columns by row, if they belong to two different tables.

    An empty column parts these, or the second begins with another column of the wells' names.
    """
    columns, rows = table.columns, table.head
    positions = [columns.index(name) for name in used if name in columns]
    for gap in range(min(positions, default=0), max(positions, default=0)) if rows else ():
        name = fold_name(columns[gap])
        again = _WELL.search(name) and name in map(fold_name, columns[:gap])
        if not again and (columns[gap] or any(_cells(rows, gap))):
            continue
        left, right = (
            {fold_name(columns[i]): i for i in side if columns[i]}
            for side in (range(gap), range(gap, len(columns)))
        )
        pairs = [(left[name], right[name]) for name in sorted(left.keys() & right.keys())]
        ours, theirs = (
            {own[0]: i for name, i in side.items() if (own := axis_of(name))}
            for side in (left, right)
        )
        pairs += [
            (ours[axis], theirs[axis]) for axis in ("x", "lon") if axis in ours.keys() & theirs
        ]
        start = columns[min(right.values())]
        text = f"{table.source} has two tables side by side, the second from {start}"
        for first, second in pairs:
            if _cells(rows, first) != _cells(rows, second):
                raise InputError(
                    f"{text}. Their rows differ in {columns[first]}, so they cannot be paired. "
                    "Give each a sheet or a file of its own, and the locations as --collar-table."
                )
        if not (pairs or all(any(row[:gap]) == any(row[gap:]) for row in rows)):
            warn(f"{text}, or so it seems. They are paired by row; check that this is meant.")


def _cells(rows: Sequence[Sequence[str]], position: int) -> list[str]:
    return [row[position] if position < len(row) else "" for row in rows]


def _first_cells(table: Table, position: int) -> list[str]:
    if table.head:
        return _cells(table.head, position)
    name = table.columns[position]
    return [each or "" for each in table.read([], [name])[name][:1_000]]


def _is_in_degrees(table: Table, position: int) -> bool:
    """Whether a coordinate may be an angle. A northing beside the letter of its zone is not."""
    return not any(abs(each) > 360 for each in _first_numbers(table, position))


def _first_numbers(table: Table, position: int) -> list[float]:
    numbers = (cells.number(each.replace(",", ".")) for each in _first_cells(table, position))
    return [each for each in numbers if each is not None and not math.isnan(each)]
