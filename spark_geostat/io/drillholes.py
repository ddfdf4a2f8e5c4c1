"""Reading the tables of collars and of surveys, which accompany a table of intervals or samples."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data.boreholes.desurvey import Stations
from spark_geostat.data.boreholes.drilling import number_holes
from spark_geostat.data.boreholes.intervals import warn_of_rows
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.data.coordinates import coordinate_columns
from spark_geostat.data.values import mark_missing, normalize_label
from spark_geostat.io.roles import column_for, columns_like, metres_in, needed_column, sheet_with
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Columns, Table, as_labels, hints_of
from spark_geostat.options.files import ReadOptions


class Length(NamedTuple):
    """A column of lengths: its name, its values, and the metres in its unit if that is stated."""

    name: str
    values: Array
    metres: float | None


class Collars(NamedTuple):
    """The collars, in the order of the holes of the interval table.

    plan: (holes, 2) x and y, NaN for a hole without a collar.
    level: the elevations, if given.
    names: the columns of x and y, and `metres` the length of their unit if that is stated.
    stations: the holes' directions at depth 0, if the table has azimuths and dips.
    """

    plan: Array
    level: Length | None
    names: tuple[str, ...]
    metres: float | None
    crs: str | None
    stations: Stations | None = None


def open_collar_table(options: ReadOptions) -> Table:
    hints = hints_of(options).of_other_file(layer=options.collar_layer)
    suits = sheet_with(
        ["hole"] + ["x", "y"] * (not options.x), "collar|loca|well|station|site|coord"
    )
    return open_table(str(options.collar_table), replace(hints, suits=suits))


def read_collars(options: ReadOptions, holes: Sequence[str], key: str) -> Collars:
    """Read the collars of the named `holes`, which the input has in its column `key`.

    A hole with conflicting collars gets none. An azimuth and a dip in this table count as a survey
    reading at depth 0.
    """
    import pandas as pd

    table = open_collar_table(options)
    names, level = collar_coordinates(table, options), column_for("collar", table, options.collar)
    given = {"azimuth": options.azimuth_column, "dip": options.dip_column}
    if options.survey_table:  # which they may be meant for
        given = {role: name if _has(table, name) else None for role, name in given.items()}
    azimuth, dip = (column_for(role, table, name) for role, name in given.items())
    numeric = [*names, *filter(None, [level, azimuth, dip])]
    hole, data, labels = _read_by_hole(table, options, holes, key, numeric)
    rows = pd.DataFrame({"": hole, **data})[hole >= 0].drop_duplicates(
        ["", *numeric[: 2 + bool(level)]]
    )
    clash = rows.duplicated("", keep=False)
    warn_of_rows(
        rows[""][clash].to_numpy(), holes, "dropped: the hole has others that differ", "collar"
    )
    own, stations = rows[~clash].set_index("").reindex(range(len(holes))), None
    if azimuth and dip:
        down = _downward_dips(
            own[dip].to_numpy(), _first_dips(labels, 0 * data[dip], data[dip]), dip, options
        )
        readings = Stations(
            np.arange(len(holes)), np.zeros(len(holes)), own[azimuth].to_numpy(), down
        )
        stations = _usable_readings(readings, holes)
    elif not options.survey_table and (azimuth or (dip and (abs(own[dip]) < 90).any())):
        lacking = "--dip-column" if azimuth else "--azimuth-column"
        warn(
            f"{table.source} has {azimuth or dip} alone, so holes are vertical. Give {lacking} too."
        )
    if not level:
        notice(
            f"{table.source} has no elevations, so depths count from 0. Name them with --collar."
        )
    roles = zip(
        ("x", "y", "elevation", "azimuth", "dip"), (*names, level, azimuth, dip), strict=True
    )
    notice(f"In {table.source}, {', '.join(f'{role} = {name}' for role, name in roles if name)}.")
    levels = Length(level, own[level].to_numpy(), metres_in(table, level)) if level else None
    return Collars(
        own[list(names)].to_numpy(), levels, names, metres_in(table, names[0]), table.crs, stations
    )


def collar_coordinates(table: Table, options: ReadOptions) -> tuple[str, ...]:
    x, y = (
        given or next(iter(columns_like(axis, table.columns)[:1]), None)
        for axis, given in (("x", options.x), ("y", options.y))
    )
    unsure = any(len(columns_like(axis, table.columns)) > 1 for axis in "xy")
    return coordinate_columns(
        table.columns, *((options.x, options.y) if unsure else (x, y)), None, table.source
    )


def read_surveys(options: ReadOptions, holes: Sequence[str], key: str) -> tuple[Stations, Length]:
    """Read the survey of the named `holes`. Return its readings, and their depths with the unit."""
    given = {
        "depth": options.survey_depth_column,
        "azimuth": options.azimuth_column,
        "dip": options.dip_column,
    }
    hints = hints_of(options).of_other_file(layer=options.survey_layer)
    suits = sheet_with(["hole", *(role for role, name in given.items() if not name)], "surv|horn")
    table = open_table(str(options.survey_table), replace(hints, suits=suits))
    numeric = [needed_column(role, table, name) for role, name in given.items()]
    notice(
        f"In {table.source}, "
        f"{', '.join(f'{r} = {n}' for r, n in zip(given, numeric, strict=True))}."
    )
    hole, data, labels = _read_by_hole(table, options, holes, key, numeric)
    depth, azimuth, dip = np.abs(data[numeric[0]]), data[numeric[1]], data[numeric[2]]
    dip = _downward_dips(dip, _first_dips(labels, depth, dip), numeric[2], options)
    stations = _usable_readings(
        Stations(*(each[hole >= 0] for each in (hole, depth, azimuth, dip))), holes
    )
    return stations, Length(numeric[0], stations.depth, metres_in(table, numeric[0]))


def with_collar_readings(
    stations: Stations, at_collars: Stations | None, holes: Sequence[str]
) -> Stations:
    """The survey, with the collars' directions for the holes that have no reading at depth 0."""
    if at_collars is not None:
        rest = ~np.isin(at_collars.hole, stations.hole[stations.depth == 0])
        stations = Stations(*(np.r_[a, b[rest]] for a, b in zip(stations, at_collars, strict=True)))
    lacking = np.setdiff1d(np.arange(len(holes)), stations.hole)
    warn_of_rows(lacking, holes, "taken as vertical, for lack of a survey", "log")
    return stations


def join_by_name(table: Table, options: ReadOptions) -> Table:
    """A table of measurements, with the columns of the well or station that each row names."""
    import pandas as pd

    places = open_collar_table(options)
    shared = [name for name in table.columns if name and _has(places, name)]
    key = column_for("hole", table, options.hole) or (
        shared[0] if len(shared) == 1 else needed_column("hole", table)
    )
    axes = collar_coordinates(places, options)
    theirs = [n for n in places.columns if n in axes or (n and n not in (key, *table.columns))]
    notice(f"Each row of {table.source} takes its place from {places.source}, by its {key}.")

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        found = table.read([n for n in numeric if n not in theirs], [*{*labels, key} - set(theirs)])
        hole, names = number_holes(found[key], np.empty(0))
        wanted = [name for name in theirs if name in numeric or name in axes]
        number, data, _ = _read_by_hole(places, options, names, key, wanted)
        texts = places.read([], [name for name in theirs if name in labels] or [axes[0]])
        for other in (name for name in shared if name != key and name not in theirs):
            _warn_of_other_names(other, table, places, hole, number, names)
        rows = pd.DataFrame({"": number, **texts, **data})[number >= 0].drop_duplicates(["", *axes])
        clash = rows.duplicated("", keep=False)
        warn_of_rows(
            rows[""][clash].to_numpy(), names, "dropped: its name has other places", "location"
        )
        own = rows[~clash].set_index("").reindex(hole)
        warn_of_rows(
            hole[own[axes[0]].isna()], names, f"cannot be placed by {places.source}", "row"
        )
        return found | {
            n: own[n].to_numpy(float) if n in numeric else as_labels(own[n].to_numpy(object))
            for n in theirs
            if n in (*numeric, *labels)
        }

    columns = [name for name in table.columns if name not in theirs] + theirs
    return Table(
        table.source,
        columns,
        read,
        places.crs,
        None,
        {**places.units, **table.units},
        count_lines=table.count_lines,
        calendar=table.calendar,
    )


def _warn_of_other_names(
    column: str, table: Table, places: Table, hole: Array, number: Array, holes: Sequence[str]
) -> None:
    """Warn if rows that were joined differ in another column of names that both tables have."""
    if re.search(r"name|(?<![a-z])id(?![a-z])", fold_name(column)):
        their_name = find_column(column, places.columns, places.source)
        theirs = dict(zip(number.tolist(), places.read([], [their_name])[their_name], strict=True))
        pairs = zip(hole.tolist(), table.read([], [column])[column], strict=True)
        differ = [
            n
            for n, own in pairs
            if n >= 0 and own and theirs.get(n) and fold_name(own) != fold_name(theirs[n])
        ]
        what = f"joined to a place with another {column}; if that is the key, give --hole"
        warn_of_rows(np.array(differ, np.int64), holes, what, "row")


def _has(table: Table, name: str | None) -> bool:
    return bool(name) and fold_name(name) in map(fold_name, table.columns)


def _read_by_hole(
    table: Table, options: ReadOptions, holes: Sequence[str], key: str, numeric: list[str]
) -> tuple[Array, dict[str, Array], Array]:
    """Each row's number among the `holes`, ignoring case, or -1; its columns; its hole."""
    column = needed_column("hole", table, key if _has(table, key) else None)
    data = table.read(numeric, [column])
    numbers = {normalize_label(fold_name(name)): i for i, name in enumerate(holes)}
    numbers |= {name: i for i, name in enumerate(holes)}
    hole = np.array(
        [numbers.get(n, numbers.get(normalize_label(fold_name(n)), -1)) for n in data[column]], int
    )
    if not (hole >= 0).any():
        example = f", such as {holes[0]!r}," if holes else ""
        raise InputError(f"{table.source} has none of the holes{example} in {column}.")
    return (
        hole,
        {name: mark_missing(data[name], name, options.nodata) for name in numeric},
        data[column],
    )


def _first_dips(labels: Array, depth: Array, dip: Array) -> Array:
    """The dip that each hole of a table starts with, whether or not the hole has samples."""
    order = np.argsort(depth, kind="stable")
    order = order[np.isfinite(dip[order])]
    return dip[order[np.unique(labels[order].astype(str), return_index=True)[1]]]


def _downward_dips(dip: Array, starts: Array, name: str, options: ReadOptions) -> Array:
    """Dips as degrees below the horizontal. Unless their meaning was stated, each hole has a vote.

    An inclination without a negative value is from the vertical, if most holes start under 45°.
    """
    convention, down, up = options.dip_convention, (starts < 0).sum(), (starts > 0).sum()
    if convention is None and len(starts):
        upright = "inc" in fold_name(name) and not down and np.median(starts) < 45
        convention = (
            "from-vertical" if upright else "negative-down" if down > up else "positive-down"
        )
        (warn if 0 < max(down, up) < 2 * min(down, up) else notice)(
            f"{name} is taken as {convention}: {down:,} holes start negative, and {up:,} positive. "
            "--dip-convention says otherwise."
        )
    return (
        90 - dip
        if convention == "from-vertical"
        else -dip
        if convention == "negative-down"
        else dip
    )


def _usable_readings(given: Stations, holes: Sequence[str]) -> Stations:
    """Drop incomplete or repeated survey readings, and warn of holes that run upward."""
    dip = given.dip
    azimuth = np.where(np.abs(dip) == 90, 0.0, given.azimuth)
    usable = np.isfinite(given.depth + azimuth) & (np.abs(dip) <= 90)
    faulty = given.hole[~usable & np.isfinite([given.azimuth, dip]).any(axis=0)]
    warn_of_rows(faulty, holes, "dropped: it lacks a depth, an azimuth or a dip", "survey reading")
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((azimuth[rows], dip[rows]))]
    first = rows[np.unique((given.hole + 1j * given.depth)[rows], return_index=True)[1]]
    repeated = given.hole[np.setdiff1d(rows, first)]
    warn_of_rows(repeated, holes, "dropped: its depth repeats", "survey reading")
    rising = np.unique(given.hole[first[dip[first] < 0]])
    warn_of_rows(rising, holes, "taken to run upward; if not, give --dip-convention", "log")
    return Stations(given.hole[first], given.depth[first], azimuth[first], dip[first])
