"""Tables as people keep them: with hemispheres in columns of their own, or two side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace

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
_HEMISPHERE = re.compile(r"(^|[\W_])(n[\W_]?s|e[\W_]?w|hemi?(sphere)?|dir|ref)($|[\W_])")
"""Matches the name of a column that may hold hemispheres, in a table whose rows were not seen."""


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


def hemisphere_columns(table: Table, hints: Hints) -> dict[str, tuple[str, str]]:
    """For each longitude or latitude with a column of hemispheres: that column, and the axis."""
    given = dict(zip(map(fold_name, hints.axes), ("lon", "lat"), strict=False))
    found = {}
    for position, name in enumerate(table.columns):
        axis = (axis_of(name) or (given.get(fold_name(name)),))[0]
        is_angle, axis = axis in _LETTERS, {"x": "lon", "y": "lat"}.get(str(axis), axis)
        if axis not in _LETTERS or _HEMISPHERE.search(fold_name(name)):
            continue
        named = [i for i, each in enumerate(table.columns) if _HEMISPHERE.search(fold_name(each))]
        sides = (position + 1, position - 1) if is_angle else (position + 1,)
        beside = [i for i in sides if table.head and 0 <= i < len(table.columns)]
        # A compass direction is no hemisphere: so a column further off must name the axis.
        near = [
            i
            for i in named
            if abs(i - position) == 1
            or not fold_name(table.columns[i]).endswith("dir")
            or axis_of(table.columns[i])
        ]
        for other in (i for i in dict.fromkeys([*near, *beside]) if table.columns[i]):
            letters = {each.lower() for each in _first_cells(table, other)} - cells.MISSING
            if letters and letters <= set(_LETTERS[axis]) and _is_in_degrees(table, position):
                found[name] = table.columns[other], axis
                break
    return found


def with_hemispheres(table: Table, hints: Hints) -> Table:
    """The table, with longitudes and latitudes made negative where a column says W or S."""
    if not (pairs := hemisphere_columns(table, hints)):
        return table

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        own = {name: pairs[name] for name in numeric if name in pairs}
        found = table.read(numeric, list(dict.fromkeys([*labels, *(c for c, _ in own.values())])))
        for name, (column, axis) in own.items():
            signs = np.array(
                [_LETTERS[axis].get(str(each).lower(), np.nan) for each in found[column]]
            )
            found[name] = np.where(found[name] < 0, found[name], signs * found[name])
            notice(f"{name} takes its sign from the hemispheres in {column}.")
        return found

    return replace(table, read=read, units={**dict.fromkeys(pairs, "degrees"), **table.units})


def check_side_by_side(table: Table, used: Sequence[str]) -> None:
    """Refuse to pair the `used` columns by row, if an empty column parts two different tables."""
    columns, rows = table.columns, table.head
    positions = [columns.index(name) for name in used if name in columns]
    for gap in range(min(positions, default=0), max(positions, default=0)) if rows else ():
        if columns[gap] or any(_cells(rows, gap)):
            continue
        left, right = (
            {fold_name(columns[i]): i for i in side if columns[i]}
            for side in (range(gap), range(gap, len(columns)))
        )
        second = columns[min(right.values())]
        text = f"{table.source} has two tables side by side, the second from {second}"
        for name in sorted(left.keys() & right.keys()):
            if _cells(rows, left[name]) != _cells(rows, right[name]):
                raise InputError(
                    f"{text}. Their rows differ in {columns[left[name]]}, so they "
                    "cannot be paired. "
                    "Give each a sheet or a file of its own, and the locations as --collar-table."
                )
        filled = [any(row[:gap]) == any(row[gap:]) for row in rows]
        if not (left.keys() & right.keys() or all(filled)):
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
    numbers = (cells.number(each.replace(",", ".")) for each in _first_cells(table, position))
    return not any(abs(each) > 360 for each in numbers if each is not None)
