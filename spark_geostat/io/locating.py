"""Locating the rows of a table: at their coordinates, or along boreholes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data import Space
from spark_geostat.data.boreholes.desurvey import Stations
from spark_geostat.data.boreholes.drilling import Drilling, number_holes
from spark_geostat.data.boreholes.intervals import warn_of_rows
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.columns import find_column, folded, titled
from spark_geostat.data.coordinates import (
    coordinate_columns,
    could_be_degrees,
    declared_crs,
    is_in_degrees,
)
from spark_geostat.data.missing import is_nodata
from spark_geostat.data.space import crs_text, parse_crs, same_crs
from spark_geostat.data.values import known
from spark_geostat.io.drillholes import column_for, needed_column, read_collars, read_surveys
from spark_geostat.io.tables.table import Columns, Table, hints_of
from spark_geostat.io.text import cells
from spark_geostat.options.files import ReadOptions


class Located(NamedTuple):
    """Samples with their coordinates.

    names: the names of the coordinates.
    values: an array for each column of the variable.
    columns: the other columns, by name.
    holes: the holes' names, if `columns[HOLE]` holds hole numbers.
    """

    coords: Array
    names: tuple[str, ...]
    crs: str | None
    values: list[Array]
    columns: dict[str, Array]
    holes: Sequence[str] = ()


@dataclass(frozen=True)
class LocationColumns:
    """The columns of a table that say where its rows are.

    coordinates: the columns of x, y and perhaps z; empty if a collar table has them.
    roles: the column for each of "hole", "depth", "top", "bottom" and "collar" that is used.
    """

    table: Table
    options: ReadOptions
    coordinates: tuple[str, ...]
    roles: Mapping[str, str]

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> "LocationColumns":
        given = {role: getattr(options, role) for role in ("hole", "depth", "top", "bottom")}
        needed = ["hole"] * bool(options.collar_table or options.survey_table)
        needed += ["top", "bottom"] * bool(options.collar_table and not options.depth)
        roles = {
            r: needed_column(r, table, name) for r, name in given.items() if name or r in needed
        }
        if options.collar_table:
            return cls(table, options, (), roles)
        if options.collar:
            roles["collar"] = find_column(options.collar, table.columns, table.source)
        names = coordinate_columns(table.columns, options.x, options.y, options.z, table.source)
        return cls(table, options, names, roles)

    @property
    def numeric(self) -> list[str]:
        """The location columns to read as numbers."""
        return [*self.coordinates, *(name for role, name in self.roles.items() if role != "hole")]

    @property
    def labels(self) -> list[str]:
        """The location columns to read as text: that of the holes, if there is one."""
        return [name for role, name in self.roles.items() if role == "hole"]

    def find_bad_interval_ends(self) -> list[str]:
        """The texts, such as EOH, in the columns of tops and bottoms, to be read as missing.

        If over a quarter of the cells are text, none is returned.
        """
        ends = [self.roles[role] for role in ("top", "bottom") if role in self.roles]
        texts = (
            [each for column in self.table.read([], ends).values() for each in column]
            if ends
            else []
        )
        slips = {each for each in set(texts) - {None} if not cells.is_number(each)}
        return sorted(slips) if sum(each in slips for each in texts) <= len(texts) / 4 else []

    def locate_rows(
        self, data: Columns, logged: Mapping[str, Array], columns: Columns, *, measured: bool
    ) -> Located:
        """Locate the samples: one per row, or several per row of intervals.

        Intervals are composited if the values are `measured`, and otherwise sampled. `data` has the
        location columns, `logged` those of the variable, and `columns` any others to keep.
        """
        options, holes = self.options, {HOLE: data[self.labels[0]]} if self.labels else {}
        if not options.along_holes:
            coords = np.column_stack([data[name] for name in self.coordinates])
            if options.nodata is not None:
                coords[is_nodata(coords, options.nodata)] = np.nan
            titles = [titled(name, self.table.units) for name in self.coordinates]
            crs = source_crs(options, self.table.crs, titles, self.table.source, coords)
            return Located(coords, self.coordinates, crs, list(logged.values()), columns | holes)
        own = {r: known(data[n], n, options.nodata) for r, n in self.roles.items() if r != "hole"}
        drilling, names, crs = self._drilling(data, own.get("collar"))
        if "depth" in own:
            if options.collar_table:
                lost = drilling.hole[np.isnan(drilling.plan).any(axis=1)]
                warn_of_rows(
                    lost, drilling.names, "cannot be placed: the hole has no collar", "row"
                )
            depths = _positive_depths(own["depth"], self.roles["depth"], drilling)
            coords = drilling.at_depths(np.arange(len(drilling.hole)), depths)
            return Located(coords, (*names, "z"), crs, list(logged.values()), columns | holes)
        every = {
            name: known(column, name, options.nodata, as_labels=column.dtype == object)
            for name, column in {**columns, **logged}.items()
        }
        coords, hole, found = drilling.from_intervals(
            own["top"], own["bottom"], every, list(logged), options.step, measured=measured
        )
        values, columns = [found[name] for name in logged], {name: found[name] for name in columns}
        return Located(coords, (*names, "z"), crs, values, columns | {HOLE: hole}, drilling.names)

    def _drilling(
        self, data: Columns, level: Array | None
    ) -> tuple[Drilling, tuple[str, ...], str | None]:
        """Build the holes' geometry. Return it with the names of x and y, and the CRS."""
        options, names, stated, stations = self.options, self.coordinates, self.table.crs, None
        hints = replace(hints_of(options), names=(), layer=None)
        labels = data[self.roles["hole"]] if "hole" in self.roles else None
        plan = np.array([known(data[name], name, options.nodata) for name in names]).T
        hole, holes = number_holes(labels, plan)
        if not holes:
            raise InputError(f"{self.table.source} has no row with a hole.")
        if options.collar_table:
            plan, level, names, stated, stations = read_collars(
                options.collar_table, options, holes, hints
            )
            plan = np.where(hole[:, None] < 0, np.nan, plan[hole])
            level = None if level is None else level[hole]
        if options.survey_table:
            stations = read_surveys(options.survey_table, options, holes, hints, stations)
        crs = source_crs(options, stated, names, self.table.source, plan)
        geographic = Space.of(names, crs).geographic
        self._warn_of_unused_dips(stations)
        self._warn_of_feet(names, Space.of(names, crs))
        # A table of collars may name them XCOLLAR and so on, which no table of targets would.
        usual = ("lon", "lat") if geographic else ("x", "y")
        drilling = Drilling(hole, holes, plan, level, stations, geographic)
        return drilling, usual if options.collar_table else names, crs

    def _warn_of_unused_dips(self, stations: Stations | None) -> None:
        found = [column_for(role, self.table) for role in ("azimuth", "dip")]
        if stations is None and all(found):
            warn(
                f"The holes are taken as vertical. If {found[0]} and {found[1]} are their "
                f"directions, give {self.table.source} as --survey-table too."
            )

    def _warn_of_feet(self, names: Sequence[str], space: Space) -> None:
        def in_unit(name: str, units: str) -> bool:
            text = folded(titled(name, self.table.units))
            return bool(re.search(rf"(?<![a-z])({units})\W*$", text))

        depths = self.roles.get("top") or self.roles["depth"]
        stated = (in_unit(name, "m|metres?|meters?") for name in (*names, *self.roles.values()))
        if in_unit(depths, "ft|feet") and (space.geographic or space.unit == "m" or any(stated)):
            warn(f"{depths} is in feet, but counts as metres, like the other lengths. Convert it.")


def _positive_depths(depths: Array, name: str, drilling: Drilling) -> Array:
    """Flip the sign of depths if they run down from the collar as negative numbers."""
    if (depths > 0).any() or not (depths < 0).any():
        return depths
    if drilling.collar is None and drilling.stations is None:
        raise InputError(f"No depth in {name} is positive, so they are elevations. Give --z.")
    notice(f"{name} runs down from the collars as negative numbers.")
    return -depths


def source_crs(
    options: ReadOptions,
    stated: str | None,
    names: Sequence[str],
    source: str,
    coords: Array | None = None,
) -> str | None:
    """The CRS of a source: --crs, or else the one that it has `stated`, or that the names imply."""
    if stated and not options.crs and is_in_degrees(names) and parse_crs(stated).is_projected:
        if coords is None:
            raise InputError(f"{source} has a projected CRS, but {names[0]} as x. Give --crs.")
        stated = None if could_be_degrees(coords) else stated  # it is then that of the geometry
    crs = crs_text(
        declared_crs(options.crs or stated, names, None if stated and not options.crs else coords)
    )
    if options.crs and crs and stated and not same_crs(crs, stated):
        warn(
            f"--crs {options.crs} overrides the CRS that {source} states. "
            "To reproject, use --to-crs."
        )
    return crs
