"""Locating the rows of a table: at their coordinates, or along boreholes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, notice, warn
from spark_geostat.data import Space
from spark_geostat.data.boreholes.desurvey import Stations
from spark_geostat.data.boreholes.drilling import Drilling, number_holes
from spark_geostat.data.boreholes.intervals import warn_of_rows
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.columns import find_column, name_with_unit
from spark_geostat.data.coordinates import (
    coordinate_columns,
    could_be_degrees,
    declared_crs,
    is_in_degrees,
)
from spark_geostat.data.missing import is_nodata
from spark_geostat.data.space import crs_text, parse_crs, same_crs
from spark_geostat.data.values import mark_missing
from spark_geostat.io.drillholes import (
    Collars,
    Length,
    read_collars,
    read_surveys,
    with_collar_readings,
)
from spark_geostat.io.roles import columns_like, metres_in, needed_column
from spark_geostat.io.tables.table import Columns, Table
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
            options.refuse(["z"], "along holes; name the collars' elevation with --collar")
            return cls(table, options, (), roles)
        if "top" not in roles:
            options.refuse(["step"], "without both --top and --bottom")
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

    def lengths(self, data: Columns) -> Array | None:
        """The length of each row, if the rows are intervals."""
        if "top" not in self.roles:
            return None
        return np.abs(data[self.roles["top"]] - data[self.roles["bottom"]])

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
        self,
        data: Columns,
        logged: Mapping[str, Array],
        columns: Columns,
        apart: Mapping[str, str],
        *,
        measured: bool,
    ) -> Located:
        """Locate the samples: one per row, or several per row of intervals.

        Intervals are composited if the values are `measured`, and otherwise sampled. `data` has the
        location columns, `logged` those of the variable, and `columns` any others to keep.

        `apart` are the columns that are variables of their own, each with the name to show. Each
        is composited over the intervals that have it, into further rows.
        """
        options, holes = self.options, {HOLE: data[self.labels[0]]} if self.labels else {}
        if "top" not in self.roles:
            options.refuse(["unsampled"], "without intervals, from --top and --bottom")
        if not options.along_holes:
            coords = np.column_stack([data[name] for name in self.coordinates])
            if options.nodata is not None:
                coords[is_nodata(coords, options.nodata)] = np.nan
            titles = [name_with_unit(name, self.table.units) for name in self.coordinates]
            crs = source_crs(options, self.table.crs, titles, self.table.source, coords)
            return Located(coords, self.coordinates, crs, list(logged.values()), columns | holes)
        drilling, lengths, names, crs, factor = self._read_drilling(data)
        if "depth" in lengths:
            if options.collar_table:
                lost = drilling.hole[np.isnan(drilling.plan).any(axis=1)]
                warn_of_rows(
                    lost, drilling.names, "cannot be placed: the hole has no collar", "row"
                )
            depths = _positive_depths(lengths["depth"], self.roles["depth"], drilling)
            coords = drilling.at_depths(np.arange(len(drilling.hole)), depths)
            return Located(coords, (*names, "z"), crs, list(logged.values()), columns | holes)
        every = {
            name: mark_missing(column, name, options.nodata, as_labels=column.dtype == object)
            for name, column in {**columns, **logged}.items()
        }
        place = partial(
            drilling.from_intervals, lengths["top"], lengths["bottom"], measured=measured
        )
        own = {name: column for name, column in every.items() if name not in apart}
        parts = [
            place(
                own,
                list(logged),
                options.step and options.step * factor,
                unsampled=options.unsampled,
            )
        ]
        labels = {name: every[name] for name in columns if every[name].dtype == object}
        for key, name in apart.items():
            parts.append(place({name: every[key], **labels}, [name], parts[0].step))
            parts[-1].columns[key] = parts[-1].columns.pop(name)
        found = {
            name: np.concatenate([p.columns.get(name, np.full(len(p.hole), np.nan)) for p in parts])
            for name in every
        }
        coords, hole = np.vstack([p.coords for p in parts]), np.concatenate([p.hole for p in parts])
        values, columns = [found[name] for name in logged], {name: found[name] for name in columns}
        return Located(coords, (*names, "z"), crs, values, columns | {HOLE: hole}, drilling.names)

    def _read_drilling(
        self, data: Columns
    ) -> tuple[Drilling, dict[str, Array], tuple[str, ...], str | None, float]:
        """The holes, the rows' depths by role, the names of x and y, and their CRS.

        All lengths are converted to the unit of x and y. The last number is the depths' factor.
        """
        options, table, key = self.options, self.table, self.roles.get("hole")
        lengths = {
            role: Length(
                name, mark_missing(data[name], name, options.nodata), metres_in(table, name)
            )
            for role, name in self.roles.items()
            if role != "hole"
        }
        plan = np.array(
            [mark_missing(data[name], name, options.nodata) for name in self.coordinates]
        ).T
        hole, holes = number_holes(data[key] if key else None, plan)
        if not holes:
            raise InputError(f"{table.source} has no row with a hole.")
        if options.collar_table:
            collars = read_collars(options, holes, str(key))
            plan = np.where(hole[:, None] < 0, np.nan, collars.plan[hole])
            if level := collars.level:
                lengths["collar"] = level._replace(values=level.values[hole])
        else:
            collars = Collars(
                plan, None, self.coordinates, metres_in(table, self.coordinates[0]), table.crs
            )
        stations = collars.stations
        if options.survey_table:
            stations, lengths["survey"] = read_surveys(options, holes, str(key))
        crs = source_crs(options, collars.crs, collars.names, table.source, plan)
        space = Space.of(collars.names, crs)
        factors = _unit_factors(lengths, space.metres_per_unit or collars.metres)
        scaled = {role: each.values * factors[role] for role, each in lengths.items()}
        if stations is not None and "survey" in scaled:
            stations = with_collar_readings(
                stations._replace(depth=scaled["survey"]), collars.stations, holes
            )
        self._warn_of_unused_columns(stations, "collar" in scaled)
        # A table of collars may name them XCOLLAR and so on, which no table of targets would.
        names = (
            (("lon", "lat") if space.geographic else ("x", "y"))
            if options.collar_table
            else collars.names
        )
        drilling = Drilling(hole, holes, plan, scaled.get("collar"), stations, space.geographic)
        return drilling, scaled, names, crs, factors.get("top", 1.0)

    def _warn_of_unused_columns(self, stations: Stations | None, has_elevations: bool) -> None:
        """Warn of unused columns that look like directions or elevations."""
        free = [n for n in self.table.columns if n not in (*self.numeric, self.options.value)]
        azimuth, dip, level = (columns_like(role, free) for role in ("azimuth", "dip", "collar"))
        if stations is None and azimuth and dip:
            warn(
                f"The holes are taken as vertical. If {azimuth[0]} and {dip[0]} are their "
                f"directions, give {self.table.source} as --survey-table too."
            )
        if level and not (has_elevations or self.options.collar_table):
            notice(
                f"Depths count from 0. If {level[0]} is the collar's elevation, give it "
                "as --collar."
            )


def _unit_factors(lengths: Mapping[str, Length], horizontal: float | None) -> dict[str, float]:
    """The factor that converts each length to the unit of x and y, which is so many metres.

    A depth without a unit has that of the other depths. If x and y have none, the collars' serves.
    """
    along = [each.metres for role, each in lengths.items() if role != "collar" and each.metres]
    stated = (lengths["collar"].metres if "collar" in lengths else None, *along)
    unit, factors = horizontal or next((each for each in stated if each and each > 0.1), 1.0), {}
    for role, (name, _, metres) in lengths.items():
        own = metres or (along[0] if along and role != "collar" else unit)
        factors[role] = own / unit if abs(own / unit - 1) > 1e-5 else 1.0
        if factors[role] != 1:
            warn(
                f"{name} is in {'feet' if own < 1 else 'metres'}, and is converted to the unit of "
                "the other lengths."
            )
    return factors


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
