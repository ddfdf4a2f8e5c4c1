"""What a file of samples holds, before rows are dropped or merged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Samples, Space
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.chances import soft_samples
from spark_geostat.data.columns import as_arrow, unit_of
from spark_geostat.data.subsets import with_labels
from spark_geostat.data.time.clock import TIME, Clock, Times
from spark_geostat.io.secondaries import Source
from spark_geostat.io.tables.table import LineCounts, as_labels, hints_of
from spark_geostat.options.files import ReadOptions

SECONDARY_PREFIX = "secondary variable "
"""What a secondary's name begins with among the columns."""


@dataclass(frozen=True, eq=False)
class Rows:
    """What a file holds, in the output's CRS, before rows are dropped or merged.

    The `values` are floats, or objects for categories, or (n, K) for the chances of `categories`.
    `holes` are the names of the numbers in the column HOLE. Each of the `secondaries` is among the
    `columns`, or else has rows of its own in `others`. `rest` reads the file's unused columns.
    Heights were multiplied by `z_factor` in reprojecting. `count_lines` accounts for the
    lines of a text file. With a `clock`, the column TIME has the rows' times.
    """

    options: ReadOptions
    source: str
    space: Space
    source_crs: str | None
    name: str
    coords: Array
    values: Array
    columns: Mapping[str, Array]
    categories: Sequence[str] = ()
    holes: Sequence[str] = ()
    secondaries: Sequence[Source] = ()
    others: Mapping[str, "Rows"] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rest: Callable[[], Mapping[str, Any]] | None = None
    source_names: Sequence[str] = ()
    z_factor: float = 1.0
    count_lines: Callable[[], LineCounts] | None = None
    clock: Clock | None = None

    def take(self, rows: Array) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        own = replace(self, coords=self.coords[rows], values=self.values[rows], columns=columns)
        return replace(own, count_lines=None)

    def _carried(self, samples: Samples, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Each sample takes those of the first row that it was made of."""
        import pandas as pd

        def keys(coords: Array, own: Mapping[str, Array]) -> Any:
            return pd.DataFrame(np.column_stack([coords, own[TIME]]) if self.clock else coords)

        given = keys(self.coords, self.columns).reset_index()
        given = given[~pd.isna(self.values).reshape(len(given), -1).all(axis=1)].drop_duplicates(
            list(range(self.space.dims + bool(self.clock)))
        )
        rows = keys(samples.coords, samples.columns).merge(given, how="left")["index"]
        return {
            name: column.take(as_arrow(rows.astype("Int64"))) for name, column in columns.items()
        }

    def grouped(self, by: str, label: str, rows: Array) -> "Rows":
        """Those rows; and of each other file, the ones of that label, if it has the column."""
        others = {
            name: own.take(np.flatnonzero(as_labels(own.columns[by]) == label))
            if by in own.columns
            else own
            for name, own in self.others.items()
        }
        return replace(self.take(rows), others=others)

    def samples(self) -> Samples:
        if not len(self.values):
            raise InputError(f"{self.source} has no rows of data.")
        common: dict[str, Any] = {
            "columns": {
                k: c
                for k, c in self.columns.items()
                if not k.startswith(SECONDARY_PREFIX) and k != TIME
            },
            "names": self.space.names,
            "name": self.name,
            "crs": self.space.crs,
            "duplicates": self.options.duplicates,
        }
        common |= {"time": Times(self.columns[TIME], self.clock)} if self.clock else {}
        if self.categories:
            chances = dict(zip(self.categories, self.values.T, strict=True))
            samples = soft_samples(self.coords, chances, **common)
        else:
            common |= {"categorical": self.values.dtype == object, "nodata": self.options.nodata}
            secondary = {
                name: self.others[name].samples()
                if name in self.others
                else self.columns[SECONDARY_PREFIX + name]
                for name, _ in self.secondaries
            }
            samples = Samples(self.coords, self.values, secondary=secondary, **common)
            for source, own in zip(self.secondaries, samples.secondaries, strict=True):
                own._raster = (path, hints_of(self.options)) if (path := source.raster) else None
        for own in (samples, *samples.secondaries):
            own._space = replace(own._space, surface=self.space.surface)
        pairs = zip((*samples.names, self.name), (*self.source_names, self.name), strict=False)
        samples._units = {
            own: unit for own, name in pairs if (unit := self.units.get(name) or unit_of(name))
        }
        if self.z_factor != 1 or (self.options.along_holes and self.space.crs):
            samples._units[samples.names[2]] = str(self.space.distance_unit)
        if self.rest:
            samples._carried = self._carried(samples, self.rest())
        return with_labels(samples, HOLE, self.holes) if self.holes else samples
