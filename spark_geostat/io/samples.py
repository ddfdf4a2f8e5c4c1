"""Samples and target points from files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError
from spark_geostat.io.raster import values_at
from spark_geostat.io.sources import open_table
from spark_geostat.io.table import Hints
from spark_geostat.options.files import LogOptions, ReadOptions
from spark_geostat.reporting import warn
from spark_geostat.spatial.columns import (
    LONGITUDES,
    as_arrow,
    coordinate_columns,
    declared_crs,
    find_column,
    folded,
    is_nodata,
)
from spark_geostat.spatial.logs import HOLE, samples_from_logs
from spark_geostat.spatial.points import Points, in_space, target_coordinate_columns
from spark_geostat.spatial.samples import Samples
from spark_geostat.spatial.space import Space, crs_text, reproject, same_crs


@dataclass(frozen=True, eq=False)
class Rows:
    """What a file holds, in the output's CRS, before rows are dropped or merged."""

    options: ReadOptions
    source: str
    space: Space
    source_crs: str | None
    name: str
    coords: Array
    values: Array
    columns: Mapping[str, Array]

    def take(self, rows: Array) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, coords=self.coords[rows], values=self.values[rows], columns=columns)

    def samples(self) -> Samples:
        options, names = self.options, self.space.names
        common: dict[str, Any] = {"nodata": options.nodata, "duplicates": options.duplicates}
        if not len(self.values):
            raise InputError(f"{self.source} has no rows of data.")
        columns = dict(self.columns)
        if isinstance(options, LogOptions):
            if options.top and options.bottom:
                import pandas as pd

                frame = pd.DataFrame(
                    {
                        **columns,
                        **dict(zip(names, self.coords.T, strict=True)),
                        self.name: self.values,
                    }
                )
                crs = self.space.crs or "none"
                return samples_from_logs(
                    frame,
                    self.name,
                    x=names[0],
                    y=names[1],
                    crs=crs,
                    source=self.source,
                    top=options.top,
                    bottom=options.bottom,
                    hole=options.hole,
                    collar=options.collar,
                    step=options.step,
                    **common,
                )
            if options.hole:
                columns[HOLE] = columns.pop(options.hole)
        categorical = isinstance(options, LogOptions)
        return Samples(
            self.coords,
            self.values,
            columns=columns,
            names=names,
            name=self.name,
            crs=self.space.crs,
            categorical=categorical,
            **common,
        )


def hints_of(options: ReadOptions, *more: str) -> Hints:
    names = tuple(name for name in (options.value, options.x, options.y, options.z, *more) if name)
    decimal = {"point": ".", "comma": ",", None: None}[options.decimal]
    return Hints(names, options.layer, options.encoding, decimal, options.nodata)


def value_column(
    given: str | None, columns: Sequence[str], taken: Sequence[str], source: str
) -> str:
    if given:
        return find_column(given, columns, source)
    others = [name for name in columns if name and name not in taken]
    if len(others) != 1:
        raise InputError(
            f"Name the column of values with --value. {source} has: {', '.join(columns[:40])}."
        )
    return others[0]


def source_crs(
    options: ReadOptions, stated: str | None, names: Sequence[str], source: str
) -> str | None:
    """The CRS of --crs; or the one that a file has `stated`, or that the names imply."""
    crs = crs_text(declared_crs(options.crs or stated, names))
    if options.crs and crs and stated and not same_crs(crs, stated):
        warn(
            f"--crs {options.crs} overrides the CRS that {source} states. "
            "To reproject, use --to-crs."
        )
    return crs


def read_rows(
    source: str | Path,
    options: ReadOptions,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
    rasters: Mapping[str, str] | None = None,
    output_crs: str | None = None,
) -> Rows:
    """Read further `numeric` and `labels` columns too.

    `rasters` supply those that the file lacks.
    """
    if isinstance(options, LogOptions):
        numeric = [*numeric, *filter(None, (options.top, options.bottom, options.collar))]
        labels = [*labels, *filter(None, [options.hole])]
    table = open_table(source, hints_of(options, *numeric, *labels))
    sampled = {
        key: path
        for key, path in (rasters or {}).items()
        if folded(key) not in map(folded, table.columns)
    }
    names = coordinate_columns(table.columns, options.x, options.y, options.z, table.source)
    extra = {
        key: find_column(key, table.columns, table.source)
        for key in (*numeric, *labels)
        if key not in sampled
    }
    value = value_column(options.value, table.columns, [*names, *extra.values()], table.source)
    numbers, texts = (
        [*names, *(extra[key] for key in numeric if key in extra)],
        [extra[key] for key in labels],
    )
    (texts if isinstance(options, LogOptions) else numbers).insert(0, value)
    data = table.read(
        list(dict.fromkeys(numbers)), [name for name in dict.fromkeys(texts) if name not in numbers]
    )

    crs = source_crs(options, table.crs, names, table.source)
    coords = np.column_stack([data[name] for name in names])
    if options.nodata is not None:
        coords[is_nodata(coords, options.nodata)] = np.nan
    space = Space.of(names, crs)
    if options.to_crs and not crs:
        raise InputError(f"{table.source} states no CRS to reproject from. Give it with --crs.")
    if target := options.to_crs or output_crs:
        space.check(coords[np.isfinite(coords).all(axis=1)])
        space = space.moved_to(target)
        coords = reproject(coords, crs, target) if crs else coords
    columns = {key: data[name] for key, name in extra.items()}
    columns |= {
        key: values_at(path, coords, space, options.nodata) for key, path in sampled.items()
    }
    return Rows(options, table.source, space, crs, value, coords, data[value], columns)


def read_points(
    source: str | Path,
    space: Space,
    crs: str | None,
    options: ReadOptions,
    numeric: Sequence[str],
    by: str | None = None,
) -> Points:
    """Targets with their columns. They are in `crs` unless the file states its own.

    If there is a column `by`, it is carried under that very name, and as labels.
    """
    table = open_table(
        source, replace(hints_of(options), names=(*space.names, *numeric), layer=None)
    )
    names = target_coordinate_columns(table.columns, space, table.source)
    extra = {key: find_column(key, table.columns, table.source) for key in numeric}
    data = table.read(list(dict.fromkeys([*names, *extra.values()])), [])
    if options.nodata is not None:
        data = {name: np.where(is_nodata(c, options.nodata), np.nan, c) for name, c in data.items()}
    coords = np.column_stack([data[name] for name in names])
    own = table.crs or (crs if crs != space.crs and names[0].casefold() not in LONGITUDES else None)
    coords = in_space(coords, names, own, space)
    others = [name for name in dict.fromkeys(table.columns) if name and name not in names]
    carried = dict(table.carried([name for name in others if not by or folded(name) != folded(by)]))
    if by and folded(by) in map(folded, others):
        column = find_column(by, others, table.source)
        carried[by] = as_arrow(table.read([], [column])[column])
    columns = {key: data[name] for key, name in extra.items()}
    return Points(coords, space.crs, columns=columns, carried=carried)
