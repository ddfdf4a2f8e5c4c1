"""Samples and target points from files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError
from spark_geostat.data import Samples, Space
from spark_geostat.data.boreholes.logs import HOLE
from spark_geostat.data.chances import soft_samples
from spark_geostat.data.columns import as_arrow, find_column, folded
from spark_geostat.data.coordinates import coordinate_columns, implied_crs
from spark_geostat.data.missing import codes_of
from spark_geostat.data.secondaries import check_secondaries
from spark_geostat.data.space import reproject, warn_of_new_unit
from spark_geostat.data.subsets import labelled
from spark_geostat.io.grids.raster import open_raster_file, values_at
from spark_geostat.io.indicators import read_indicators
from spark_geostat.io.locating import LocationColumns
from spark_geostat.io.secondaries import Source
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Columns, Hints, Table, as_labels, hints_of
from spark_geostat.io.text import cells
from spark_geostat.options.files import EitherOptions, LogOptions, ReadOptions

_SECONDARY = "secondary variable "


@dataclass(frozen=True, eq=False)
class Rows:
    """What a file holds, in the output's CRS, before rows are dropped or merged.

    The `values` are floats, or objects for categories, or (n, K) for the chances of `categories`.
    `holes` are the names of the numbers in the column HOLE. Each of the `secondaries` is among the
    `columns`, or else has rows of its own in `others`. `rest` reads the file's unused columns.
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

    def take(self, rows: Array) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, coords=self.coords[rows], values=self.values[rows], columns=columns)

    def _carried(self, samples: Samples, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Each sample takes those of the first row that it was made of."""
        import pandas as pd

        given = pd.DataFrame(self.coords).reset_index()
        given = given[~pd.isna(self.values).reshape(len(given), -1).all(axis=1)].drop_duplicates(
            list(range(self.space.dims))
        )
        rows = pd.DataFrame(samples.coords).merge(given, how="left")["index"]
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
            "columns": {k: c for k, c in self.columns.items() if not k.startswith(_SECONDARY)},
            "names": self.space.names,
            "name": self.name,
            "crs": self.space.crs,
            "duplicates": self.options.duplicates,
        }
        if self.categories:
            chances = dict(zip(self.categories, self.values.T, strict=True))
            samples = soft_samples(self.coords, chances, **common)
        else:
            common |= {"categorical": self.values.dtype == object, "nodata": self.options.nodata}
            secondary = {
                name: self.others[name].samples()
                if name in self.others
                else self.columns[_SECONDARY + name]
                for name, _ in self.secondaries
            }
            samples = Samples(self.coords, self.values, secondary=secondary, **common)
            for source, own in zip(self.secondaries, samples.secondaries, strict=True):
                own._raster = (path, hints_of(self.options)) if (path := source.raster) else None
        if self.rest:
            samples._carried = self._carried(samples, self.rest())
        return labelled(samples, HOLE, self.holes) if self.holes else samples


def value_column(
    given: str | None, columns: Sequence[str], taken: Sequence[str], source: str
) -> str:
    if given:
        return find_column(given, columns, source)
    others = [name for name in columns if name and name not in taken]
    others = [name for name in others if folded(name) != "id"] or others
    if len(others) != 1:
        raise InputError(
            f"Name the column of values with --value. {source} has: {', '.join(columns[:40])}."
        )
    return others[0]


def _check_measured(table: Table, taken: Sequence[str]) -> None:
    """Refuse a table of several further columns, none of which has numbers that vary."""
    others = [name for name in dict.fromkeys(table.columns) if name and name not in taken]
    if len(others) < 2 or (table.as_stored and not table.as_stored(others[:1])):
        return
    for column in table.read([], others).values():
        if sum(cells.is_number(each) for each in set(column[:1_000]) - {None}) > 1:
            return
    raise InputError(
        f"{table.source} has places, but no measured value: none of {', '.join(others[:40])} holds "
        "numbers that vary. Add a column of them, or give this file as --targets."
    )


def read_rows(
    source: str | Path,
    options: ReadOptions,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
    rasters: Mapping[str, str] | None = None,
    output_crs: str | None = None,
    secondaries: Sequence[Source] = (),
    *,
    carry: bool = False,
    secondary: bool = False,
) -> Rows:
    """Read further `numeric` and `labels` columns too.

    `rasters` supply those that the file lacks.
    """
    beside = {_SECONDARY + name: name for name, path in secondaries if not path}
    table = open_table(source, _hints_for_holes(options, *numeric, *labels, *beside.values()))
    numeric = [*numeric, *beside]
    sampled = {
        key: path
        for key, path in (rasters or {}).items()
        if folded(key) not in map(folded, table.columns)
    }
    extra = {
        key: find_column(beside.get(key, key), table.columns, table.source)
        for key in (*numeric, *labels)
        if key not in sampled
    }
    places = LocationColumns.of(table, options)
    if slips := places.find_bad_interval_ends():
        codes = chain(*codes_of(options.nodata), slips)
        options = options.replaced(nodata=tuple(codes))
        table = open_table(source, _hints_for_holes(options, *numeric, *labels, *beside.values()))
        places = LocationColumns.of(table, options)
    taken = [*places.numeric, *places.labels, *extra.values()]
    numbers = [*places.numeric, *(extra[key] for key in numeric if key in extra)]
    texts = [*places.labels, *(extra[key] for key in labels)]
    if isinstance(options, LogOptions) and options.indicators:
        name, logged = options.value or "category", read_indicators(table, taken, options.nodata)
        data, measured = _read(table, numbers, texts), False
    else:
        if not options.value and not isinstance(options, LogOptions):
            _check_measured(table, taken)
        name = value_column(options.value, table.columns, taken, table.source)
        data, measured = _with_values(table, name, numbers, texts, options)
        logged = {name: data[name]}
    columns = {key: data[column] for key, column in extra.items()}
    found = places.locate_rows(data, logged, columns, measured=measured)
    coords, names, crs = found.coords, found.names, found.crs
    space = Space.of(names, crs)
    if options.to_crs and not crs:
        raise InputError(f"{table.source} states no CRS to reproject from. Give it with --crs.")
    if target := options.to_crs or output_crs:
        space.check(coords[np.isfinite(coords).all(axis=1)])
        if crs and not options.to_crs and not secondary:
            warn_of_new_unit(space, space.moved_to(target))
        space = space.moved_to(target)
        coords = reproject(coords, crs, target) if crs else coords
    sampled |= {_SECONDARY + each.name: each.raster for each in secondaries if each.raster}
    check_secondaries(name, [each.name for each in secondaries], not measured)
    others = {
        own: _own_rows(path, own, options, labels, space, crs)
        for own, path in secondaries
        if path and _SECONDARY + own not in sampled
    }
    columns = found.columns | {
        key: _sampled(path, key.removeprefix(_SECONDARY), coords, space, options)
        for key, path in sampled.items()
    }
    unused = [
        each for each in dict.fromkeys(table.columns) if each and each not in (*taken, *logged)
    ]
    categories = list(logged) if len(logged) > 1 else []
    values = np.column_stack(found.values) if categories else found.values[0]
    return Rows(
        options,
        table.source,
        space,
        crs,
        name,
        coords,
        values,
        columns,
        categories,
        found.holes,
        secondaries,
        others,
        dict(table.units),
        partial(table.carried_columns, unused) if carry and "top" not in places.roles else None,
        names,
    )


def _sampled(path: str, name: str, coords: Array, space: Space, options: ReadOptions) -> Array:
    with open_raster_file(path, hints_of(options)) as raster:
        return values_at(raster, name, coords, space, options.nodata)


def _own_rows(
    path: str, name: str, like: ReadOptions, labels: Sequence[str], space: Space, crs: str | None
) -> Rows:
    """A secondary's file is read as the input is, as far as it has the same columns.

    It is in the input's `crs`, unless it states or implies its own.
    """
    table = open_table(path, replace(hints_of(like), names=(name,), layer=None))
    present = set(map(folded, table.columns))
    lacking = [
        role
        for role in ("x", "y", "hole", "top", "bottom", "collar")
        if folded(getattr(like, role) or "") not in present
    ]
    lacking += ["step"] * ("top" in lacking)
    lacking += ["collar_table", "survey_table"] * bool(
        {"top", "hole"} <= set(lacking) and not like.depth
    )
    if "top" in lacking and not like.depth:
        lacking += ["bottom", *["collar", "survey_table"] * (not like.collar_table)]
    options = like.narrowed(
        ReadOptions, value=name, layer=None, to_crs=None, **dict.fromkeys(lacking)
    )
    if not options.collar_table:
        names = coordinate_columns(table.columns, options.x, options.y, None, path)
        same = (like.crs or "").casefold() == "none" and not table.crs
        own = (
            like.crs
            if same
            else table.crs or (space.geographic and crs) or implied_crs(names) or crs
        )
        options = options.replaced(crs=own)
    shared = [each for each in labels if folded(each) in present]
    return read_rows(path, options, labels=shared, output_crs=space.crs, secondary=True)


def _hints_for_holes(options: ReadOptions, *more: str) -> Hints:
    """With a table of collars, the coordinates are there."""
    if options.collar_table:
        options = options.replaced(x=None, y=None, collar=None)
    named = options.depth, options.top, options.bottom, options.collar, options.hole
    return hints_of(options, *more, *filter(None, named))


def _read(table: Table, numbers: Sequence[str], texts: Sequence[str]) -> Columns:
    return table.read(
        list(dict.fromkeys(numbers)), [name for name in dict.fromkeys(texts) if name not in numbers]
    )


def _with_values(
    table: Table, name: str, numbers: list[str], texts: list[str], options: ReadOptions
) -> tuple[Columns, bool]:
    """The columns, and whether the values are measured.

    Where they may be either, they are categories if most are text; a slip among numbers is refused.
    """
    if not isinstance(options, LogOptions):
        return _read(table, [name, *numbers], texts), True
    if isinstance(options, EitherOptions) and not options.categorical:
        try:
            return _read(table, [name, *numbers], texts), True
        except InputError:
            labels = table.read([], [name])[name]
            given = [each for each in labels[:: len(labels) // 1_000 + 1] if each is not None]
            if sum(map(cells.is_measurement, given)) >= len(given) / 2:
                raise
    data = _read(table, numbers, [name, *texts])
    return data | {name: as_labels(data[name])}, False
