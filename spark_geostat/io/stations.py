"""The readings of a station network: a column per station, and the column that names them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_geostat.base import InputError, counted, notice, warn
from spark_geostat.data.columns import find_column, fold_name
from spark_geostat.data.values import normalize_label
from spark_geostat.io.drillholes import open_collar_table
from spark_geostat.io.roles import columns_like, needed_column
from spark_geostat.io.tables.table import Columns, Table, from_arrays
from spark_geostat.options.files import ReadOptions


def one_row_per_reading(table: Table, options: ReadOptions) -> Table:
    """The table as it is; or, if its columns are named after the listed stations, stacked.

    It then has a column of the stations, that of the times, and the values under --value.
    """
    assert options.time
    stations, time = (
        open_collar_table(options),
        find_column(options.time, table.columns, table.source),
    )
    given = (
        options.hole if fold_name(options.hole or "") in map(fold_name, stations.columns) else None
    )
    keys = (
        [needed_column("hole", stations, given)]
        if given
        else [*columns_like("hole", stations.columns), *stations.columns]
    )
    for key in filter(None, dict.fromkeys(keys)):
        names = {normalize_label(fold_name(each)) for each in stations.read([], [key])[key] if each}
        own = [
            name
            for name in table.columns
            if name != time and normalize_label(fold_name(name)) in names
        ]
        if len(own) > 1:
            break
    else:
        return table
    if len(set(own)) < len(own):
        raise InputError(f"{table.source} has two columns of one station. Keep one.")
    notice(f"{table.source} has a column for each of {len(own):,} stations.")
    if others := [name for name in table.columns if name and name not in (*own, time)]:
        warn(
            f"{counted(len(others), 'column')} of {table.source} left out, as {stations.source} "
            f"has no such station: {', '.join(others[:20])}."
        )
    value = options.value or "value"

    def read(numeric: Sequence[str], labels: Sequence[str]) -> Columns:
        found = table.read(own, [time])
        columns = {
            key: np.repeat(np.array(own, object), len(found[time])),
            time: np.tile(found[time], len(own)),
            value: np.concatenate([found[name] for name in own]),
        }
        return from_arrays(table.source, columns).read(numeric, labels)

    return replace(
        table, columns=[key, time, value], read=read, as_stored=None, head=(), count_lines=None
    )


def station_column(table: Table, options: ReadOptions, taken: Sequence[str]) -> str | None:
    """The column that names the stations, if one does."""
    if options.hole:
        return find_column(options.hole, table.columns, table.source)
    return next(
        iter(columns_like("hole", [name for name in table.columns if name not in taken])), None
    )
