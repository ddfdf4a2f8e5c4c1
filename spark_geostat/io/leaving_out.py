"""--leave-out: dropping the rows at the places that a table lists."""

from dataclasses import replace

import numpy as np

from spark_geostat.base import InputError, counted, notice, warn
from spark_geostat.data.columns import as_arrow, find_column
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.data.time.clock import TIME
from spark_geostat.data.time.parsing import read_times_like
from spark_geostat.io.rows import Rows
from spark_geostat.io.sources import open_table
from spark_geostat.io.tables.table import Hints

_SAME_TIME = 1e-7
"""Times that differ by less are one. In days, it is about a hundredth of a second."""


def without_places(rows: Rows, path: str) -> Rows:
    """The rows that are at none of the table's places.

    The table has the samples' coordinates as the command `samples` writes them. If it has their
    time too, only the rows of that time go.
    """
    from scipy.spatial import KDTree

    table, clock = open_table(path, Hints()), rows.clock
    names = [find_column(name, table.columns, table.source) for name in rows.space.names]
    when = [clock.name] if clock and clock.name in table.columns else []
    data = table.read(names, when)
    listed, own = np.column_stack([data[name] for name in names]), rows.coords
    placed = np.isfinite(own).all(axis=1)
    reach = 4 * resolution(bounding_box(own[placed])) if placed.any() else 1.0
    if clock and when:
        times = read_times_like(data[clock.name], clock.name, clock)
        listed = np.column_stack([listed, times * (reach / _SAME_TIME)])
        own = np.column_stack([own, rows.columns[TIME] * (reach / _SAME_TIME)])
        placed &= np.isfinite(own[:, -1])
    listed = listed[~np.isnan(listed).all(axis=1)]  # a sheet's empty rows
    if not np.isfinite(listed).all():
        raise InputError(f"A row of {path} lacks a coordinate or a time. Give all, or remove it.")
    gone = np.zeros(len(own), bool)
    gone[placed] = KDTree(listed).query(own[placed], distance_upper_bound=reach)[0] <= reach
    if unmatched := int((KDTree(own[gone]).query(listed)[0] > reach).sum()):
        warn(f"No row is at {counted(unmatched, 'place')} that --leave-out lists.")
    if gone.all():
        raise InputError("--leave-out lists every row, so no sample is left.")
    notice(f"{counted(int(gone.sum()), 'row')} left out, as asked.")
    kept, rest = np.flatnonzero(~gone), rows.rest
    if rest is None:
        return rows.take(kept)
    return replace(
        rows.take(kept), rest=lambda: {k: each.take(as_arrow(kept)) for k, each in rest().items()}
    )
