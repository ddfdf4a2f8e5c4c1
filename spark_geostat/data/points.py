"""Scattered targets, and what they have in common with grids."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spark_geostat.base import Array, InputError, counted, warn
from spark_geostat.data.columns import (
    as_arrow,
    as_floats,
    as_mask,
    find_column,
    fold_name,
    with_point_columns,
)
from spark_geostat.data.coordinates import coordinate_columns, implied_crs
from spark_geostat.data.grid import Grid
from spark_geostat.data.space import Space, crs_text, reproject
from spark_geostat.data.surface import Surface
from spark_geostat.data.tiles import HEIGHT
from spark_geostat.data.time.clock import TIME


@dataclass(frozen=True, eq=False)
class Points:
    """Targets at arbitrary locations, in the user's order. Masked ones get no value.

    `columns` are numbers that a method uses, such as drifts. `carried` are all the columns that the
    targets came with beside their coordinates, as Arrow arrays, for a table of results.
    """

    locations: Array
    crs: str | None = None
    mask: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)
    carried: Mapping[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.locations)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def coords(self, index: Array | None = None) -> Array:
        return self.locations if index is None else np.take(self.locations, index, axis=0)

    def where(self, mask: ArrayLike) -> "Points":
        mask = as_mask(mask)
        return replace(self, mask=mask if self.mask is None else self.mask & mask)

    def with_columns(self, columns: Mapping[str, Array]) -> "Points":
        return replace(self, columns={**self.columns, **columns})

    def take(self, rows: Array) -> "Points":
        return Points(
            self.coords(rows),
            self.crs,
            None if self.mask is None else self.mask[rows],
            {name: column[rows] for name, column in self.columns.items()},
            {name: column.take(rows) for name, column in self.carried.items()},
        )


Targets = Grid | Points


def unmasked_indices(targets: Targets) -> Array:
    """The flat indices of the targets that are not masked out."""
    return np.arange(targets.size) if targets.mask is None else np.flatnonzero(targets.mask)


def unmasked_count(targets: Targets) -> int:
    return targets.size if targets.mask is None else int(np.count_nonzero(targets.mask))


def coords_in_space(targets: Targets, index: Array) -> Array:
    """The coordinates of some targets, with their heights if they are a grid on a surface."""
    heights = [np.ravel(targets.columns[HEIGHT])[index]] if HEIGHT in targets.columns else []
    return np.column_stack([targets.coords(index), *heights])


def shown_space(targets: Targets, space: Space) -> Space:
    """The space of a result, which is 2D for a grid on a surface."""
    return space.plan if HEIGHT in targets.columns else space


def split_timed_columns(targets: Targets, times: int) -> tuple[Targets, dict[str, Array]]:
    """The targets less their columns with an axis of time; and those, as (times, targets)."""
    timed = {
        name: own for name, own in targets.columns.items() if np.ndim(own) > len(targets.shape)
    }
    for name, own in timed.items():
        if len(own) != times:
            raise InputError(
                f"The targets' column {name} has {len(own):,} steps, for {counted(times, 'time')}."
            )
    static = replace(targets, columns={k: c for k, c in targets.columns.items() if k not in timed})
    return static, {name: own.reshape(times, -1) for name, own in timed.items()}


def as_points(targets: Targets, times: Array | None = None) -> Points:
    """Each target as a point with all of its coordinates; with `times`, once for each in turn."""
    count = 1 if times is None else len(times)
    static, timed = split_timed_columns(targets, count)
    columns = {
        name: np.tile(np.ravel(own), count)
        for name, own in static.columns.items()
        if name != HEIGHT
    }
    columns |= {name: own.ravel() for name, own in timed.items()}
    columns |= {} if times is None else {TIME: np.repeat(times, targets.size)}
    coords = np.tile(coords_in_space(targets, np.arange(targets.size)), (count, 1))
    return Points(
        coords,
        targets.crs,
        None if targets.mask is None else np.tile(targets.mask.ravel(), count),
        columns,
    )


def _on_surface(grid: Grid, name: str) -> Grid:
    """A 2D grid that has the samples' z as a column, masked where that is missing."""
    if not (own := [key for key in grid.columns if fold_name(key) == fold_name(name)]):
        raise InputError(
            "The samples are 3D, and the grid is 2D. To lay it on a surface, give --z "
            f"{name}=RASTER, "
            f"or in Python a column {name} of the grid."
        )
    heights = grid.columns[own[0]]
    known = np.isfinite(heights)
    return (grid if known.all() else grid.where(known)).with_columns(
        {HEIGHT: np.nan_to_num(heights)}
    )


def _covered_by(targets: Targets, surface: Surface) -> Targets:
    """The targets, masked where the surface of --follow has no height."""
    plan = math.prod(targets.counts[:2]) if isinstance(targets, Grid) else targets.size
    covered = np.resize(surface.covers(targets.coords(np.arange(plan))), targets.shape)
    kept = targets.where(covered)
    if not (lost := unmasked_count(targets) - unmasked_count(kept)):
        return targets
    warn(f"{counted(lost, 'target')} left missing, where the surface of --follow has no height.")
    return kept


def target_coordinate_columns(columns: list[str], space: Space, source: object) -> tuple[str, ...]:
    """The targets' coordinate columns: those named like the samples', or else the usual ones."""
    same = {fold_name(name) for name in space.names[:2]} <= set(map(fold_name, columns))
    x, y = space.names[:2] if same else (None, None)
    return coordinate_columns(columns, x, y, space.names[2] if space.dims == 3 else None, source)


def reproject_targets(
    coords: Array, names: tuple[str, ...], crs: str | None, space: Space
) -> Array:
    """Reproject targets to the samples' CRS, from `crs` or the one that their `names` imply."""
    if not space.crs:
        return coords
    crs = crs or crs_implied_by_targets(names, space, coords)
    return reproject(coords, crs, space.crs) if crs else coords


def crs_implied_by_targets(
    names: Sequence[str], space: Space, coords: Array | None = None
) -> str | None:
    """WGS 84 if targets are named like longitude and latitude while the samples are projected."""
    differ = space.crs and not space.geographic and fold_name(names[0]) != fold_name(space.names[0])
    return implied_crs(names, coords) if differ else None


def space_without_samples(targets: Any) -> Space:
    """The space that targets alone define. A frame is 3D if it has a column z."""
    if hasattr(targets, "iloc") and not hasattr(targets, "geometry"):
        present = list(targets.columns)
        z = "z" if "z" in map(fold_name, present) else None
        names = coordinate_columns(present, None, None, z, "The targets")
        return Space.of(names, implied_crs(names))
    if isinstance(targets, Grid | Points):
        dims = targets.coords(np.arange(min(targets.size, 1))).shape[1]
    else:
        dims = 2 if hasattr(targets, "geometry") else np.shape(np.atleast_1d(targets))[-1]
    return Space.of(("x", "y", "z")[: max(dims, 2)], getattr(targets, "crs", None))


def as_targets(targets: Any, space: Space, columns: tuple[str, ...] = ()) -> Targets:
    """Turn a grid, an (n, d) array or a pandas frame into targets in the samples' space.

    The targets must have the `columns`. Those that lack a coordinate are masked, with a warning.
    """
    if hasattr(targets, "iloc"):
        crs = None
        if hasattr(targets, "geometry"):
            crs = crs_text(getattr(targets, "crs", None))
            targets = with_point_columns(targets, "z" if space.dims == 3 else None)
        present = list(targets.columns)
        names = target_coordinate_columns(present, space, "The targets")
        extra = {k: as_floats(targets[find_column(k, present, "The targets")], k) for k in columns}
        coords = as_floats(targets[list(names)], "Target coordinates")
        carried = {
            str(name): as_arrow(column)
            for name, column in targets.items()
            if name not in names and column.dtype.name != "geometry"
        }
        targets = Points(
            reproject_targets(coords, names, crs, space), columns=extra, carried=carried
        )
    elif not isinstance(targets, Grid | Points):
        targets = Points(as_floats(targets, "Targets are a Grid or coordinates, which"))
    if isinstance(targets, Grid) and len(targets.counts) < space.dims:
        targets = _on_surface(targets, space.names[2])
    corners = (
        coords_in_space(targets, np.array([0, targets.size - 1]))
        if isinstance(targets, Grid)
        else targets.coords()
    )
    if corners.shape[1:] != (space.dims,):
        raise InputError(
            f"The samples are {space.dims}D, so targets need {space.dims} coordinates each, not "
            f"an array of {corners.shape}. Data are 3D only when --z is given."
        )
    finite = np.isfinite(corners).all(axis=1)
    space.check(corners if finite.all() else corners[finite])
    if not finite.all():
        warn(f"{counted(int((~finite).sum()), 'target')} left missing, for lack of a coordinate.")
        targets = targets.where(finite)
    if space.surface:
        targets = _covered_by(targets, space.surface)
    if not unmasked_count(targets):
        raise InputError("There is no target. Check the targets, and that a mask overlaps them.")
    found = {k: find_column(k, list(targets.columns), "The targets' `columns`") for k in columns}
    return targets.with_columns({key: targets.columns[name] for key, name in found.items()})
