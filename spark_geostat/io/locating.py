"""Where the rows of a table lie: at their coordinates, or along boreholes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.io.drillholes import needed_column, read_collars, read_surveys
from spark_geostat.io.table import Columns, Table, hints_of
from spark_geostat.options.files import ReadOptions
from spark_geostat.reporting import warn
from spark_geostat.spatial.columns import find_column
from spark_geostat.spatial.coordinates import coordinate_columns, declared_crs
from spark_geostat.spatial.drilling import Drilling, holes_of
from spark_geostat.spatial.intervals import warn_of_rows
from spark_geostat.spatial.logs import HOLE
from spark_geostat.spatial.missing import is_nodata
from spark_geostat.spatial.space import Space, crs_text, same_crs
from spark_geostat.spatial.values import known


class Located(NamedTuple):
    """`holes` are the names of the numbers in the column HOLE, if it has numbers."""

    coords: Array
    names: tuple[str, ...]
    crs: str | None
    values: list[Array]
    columns: dict[str, Array]
    holes: Sequence[str] = ()


@dataclass(frozen=True)
class Places:
    """The columns of a table that say where its rows are: the coordinates, and others by role."""

    table: Table
    options: ReadOptions
    coordinates: tuple[str, ...]
    roles: Mapping[str, str]

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> "Places":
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
        return [*self.coordinates, *(name for role, name in self.roles.items() if role != "hole")]

    @property
    def labels(self) -> list[str]:
        return [name for role, name in self.roles.items() if role == "hole"]

    def located(
        self, data: Columns, logged: Mapping[str, Array], columns: Columns, *, measured: bool
    ) -> Located:
        """A sample per row; or, from intervals, composites of `measured` values or sampled logs."""
        options, holes = self.options, {HOLE: data[self.labels[0]]} if self.labels else {}
        if not options.along_holes:
            coords = np.column_stack([data[name] for name in self.coordinates])
            if options.nodata is not None:
                coords[is_nodata(coords, options.nodata)] = np.nan
            crs = source_crs(options, self.table.crs, self.coordinates, self.table.source, coords)
            return Located(coords, self.coordinates, crs, list(logged.values()), columns | holes)
        own = {r: known(data[n], n, options.nodata) for r, n in self.roles.items() if r != "hole"}
        drilling, names, crs = self._drilling(data, own.get("collar"))
        if "depth" in own:
            if options.collar_table:
                lost = drilling.hole[np.isnan(drilling.plan).any(axis=1)]
                warn_of_rows(
                    lost, drilling.names, "cannot be placed: the hole has no collar", "row"
                )
            coords = drilling.at_depths(np.arange(len(drilling.hole)), own["depth"])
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
        options, names, stated, stations = self.options, self.coordinates, self.table.crs, None
        hints = replace(hints_of(options), names=(), layer=None)
        labels = data[self.roles["hole"]] if "hole" in self.roles else None
        plan = np.array([known(data[name], name, options.nodata) for name in names]).T
        hole, holes = holes_of(labels, plan)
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
        # A table of collars may name them XCOLLAR and so on, which no table of targets would.
        usual = ("lon", "lat") if geographic else ("x", "y")
        drilling = Drilling(hole, holes, plan, level, stations, geographic)
        return drilling, usual if options.collar_table else names, crs


def source_crs(
    options: ReadOptions,
    stated: str | None,
    names: Sequence[str],
    source: str,
    coords: Array | None = None,
) -> str | None:
    """The CRS of --crs; or the one that a file has `stated`, or that the names imply."""
    crs = crs_text(
        declared_crs(options.crs or stated, names, None if stated and not options.crs else coords)
    )
    if options.crs and crs and stated and not same_crs(crs, stated):
        warn(
            f"--crs {options.crs} overrides the CRS that {source} states. "
            "To reproject, use --to-crs."
        )
    return crs
