"""Targets from a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spark_geostat.base import InputError, recording
from spark_geostat.data import Points, Space
from spark_geostat.data.columns import as_arrow, find_column, fold_name, without_unit
from spark_geostat.data.coordinates import is_in_degrees
from spark_geostat.data.missing import is_nodata
from spark_geostat.data.points import reproject_targets, target_coordinate_columns
from spark_geostat.data.space import same_crs
from spark_geostat.io.drillholes import join_by_name
from spark_geostat.io.sources import open_table
from spark_geostat.io.stations import one_row_per_reading
from spark_geostat.io.tables.table import hints_of
from spark_geostat.options.files import ReadOptions


def read_points(
    source: str | Path,
    space: Space,
    crs: str | None,
    options: ReadOptions,
    numeric: Sequence[str],
    by: str | None = None,
    optional: Sequence[str] = (),
    z_factor: float = 1.0,
    *,
    ground: bool = False,
) -> Points:
    """Targets with their `numeric` columns, and the `optional` ones that the file has.

    They are in `crs` unless the file states its own. A column `by` is carried as labels.
    Heights in `crs` are multiplied by `z_factor`, as those of the samples were. With a
    `ground` to lie on, a file without heights gives 2D points.
    """
    table = open_table(
        source,
        hints_of(options).of_other_file(*space.names, *numeric, *filter(None, [by, options.time])),
    )
    if (
        options.time
        and options.collar_table
        and not any(map(hints_of(options).is_coordinate, table.columns))
    ):
        with recording(silent=True):  # as it was said of the samples
            table = join_by_name(one_row_per_reading(table, options), options)
    if ground and fold_name(space.names[2]) not in map(fold_name, table.columns):
        space = space.plan
    depth = options.depth and without_unit(options.depth) in map(without_unit, table.columns)
    downward = bool(depth) and "z" not in map(fold_name, table.columns)
    own_space = (
        replace(space, names=(*space.names[:2], without_unit(options.depth))) if downward else space
    )
    names = target_coordinate_columns(table.columns, own_space, table.source)
    numeric = [*numeric, *(n for n in optional if fold_name(n) in map(fold_name, table.columns))]
    extra = {key: find_column(key, table.columns, table.source) for key in numeric}
    data = table.read(list(dict.fromkeys([*names, *extra.values()])), [])
    if options.nodata is not None:
        data = {name: np.where(is_nodata(c, options.nodata), np.nan, c) for name, c in data.items()}
    if downward:
        if options.collar or options.collar_table:
            raise InputError(
                f"{table.source} needs elevations in a column z, as depths start at collars."
            )
        data[names[2]] = 0.0 - data[names[2]]
    coords = np.column_stack([data[name] for name in names])
    own = table.crs or (crs if crs != space.crs and not is_in_degrees(names) else None)
    coords = reproject_targets(coords, names, own, space)
    coords[:, 2:] *= z_factor if own and crs and same_crs(own, crs) else 1.0
    others = [name for name in dict.fromkeys(table.columns) if name and name not in names]
    carried = dict(
        table.carried_columns(
            [name for name in others if not by or fold_name(name) != fold_name(by)]
        )
    )
    if by and fold_name(by) in map(fold_name, others):
        column = find_column(by, others, table.source)
        carried[by] = as_arrow(table.read([], [column])[column])
    columns = {key: data[name] for key, name in extra.items()}
    return Points(coords, space.crs, columns=columns, carried=carried)
