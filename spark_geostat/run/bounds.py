"""Bounds that differ between targets: from columns, and from detection limits."""

import numpy as np

from spark_geostat.base import InputError, counted, warn
from spark_geostat.data import Grid, Samples, Targets, space_of
from spark_geostat.data.censoring import LIMIT, sides_of
from spark_geostat.data.grid import cells_of
from spark_geostat.data.points import coords_in_space, unmasked_indices
from spark_geostat.data.space import bounding_box, resolution
from spark_geostat.numerics.search import Search, SearchIndex
from spark_geostat.options.common import BoundOptions
from spark_geostat.options.requests import LIMIT_CEILING, LIMIT_FLOOR, LayerRequest

_INSIDE = 1e-6
"""A value at a sample beyond a limit stays this share of the limit away, to show in 32 bits too."""


def check_bounds(options: BoundOptions, places: Targets | Samples) -> None:
    """Refuse a floor and a ceiling that vary, where they cross. A validation bounds its samples."""
    columns = dict(places.columns)
    if isinstance(places, Samples):
        if lacking := [name for name in options.bound_columns if name not in columns]:
            raise InputError(f"The samples have no column {lacking[0]} to be bounded by.")
    elif any(np.ndim(columns[name]) > len(places.shape) for name in options.bound_columns):
        raise InputError("--floor and --ceiling cannot vary with time. Give a raster of one step.")
    rows = slice(None) if isinstance(places, Samples) else unmasked_indices(places)
    own = {name: np.ravel(columns[name])[rows] for name in options.bound_columns}
    for name, column in own.items():
        if (lacking_value := np.isnan(column)).all():
            raise InputError(
                f"{name} has no value at any target. Check that it covers them, and its CRS."
            )
        if lacking_value.any():
            warn(
                f"{name} has no value at {counted(int(lacking_value.sum()), 'target')}, which it "
                "does not bound."
            )
    LayerRequest(floor=options.floor, ceiling=options.ceiling).bounds(own).check()


def with_limits_as_bounds(targets: Targets, samples: Samples) -> Targets:
    """The targets, where any that lies at a sample beyond a limit is bounded by that limit."""
    space, sides = space_of(samples), sides_of(samples.columns)
    rows, index = np.flatnonzero(sides), unmasked_indices(targets)
    if isinstance(targets, Grid):
        plan = samples.coords[rows, : len(targets.counts)]
        index = np.unique(
            cells_of(targets, plan, space if plan.shape[1] == space.dims else space.plan).clip(0)
        )
    points = space.embed(coords_in_space(targets, index))
    tolerance = resolution(bounding_box(np.vstack([points, space.embed(samples.coords)])))
    near = SearchIndex(space.embed(samples.coords[rows]), Search(1, tolerance), space).find(points)
    members, sizes = near.per_target()
    if not sizes.any():
        return targets
    index, rows = index[sizes > 0], rows[members[sizes > 0, 0]]
    low, high = np.full((2, targets.size), np.nan)
    limit = samples.columns[LIMIT][rows]
    inside = limit + _INSIDE * sides[rows] * np.abs(limit)
    low[index], high[index] = (np.where(sides[rows] == each, inside, np.nan) for each in (1, -1))
    return targets.with_columns(
        {LIMIT_FLOOR: low.reshape(targets.shape), LIMIT_CEILING: high.reshape(targets.shape)}
    )
