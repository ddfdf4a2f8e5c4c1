"""The nodes of a simulation: conditioning data, and the distinct targets that are left to draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, recording, spans
from spark_geostat.data import Grid, Locations, Samples, Space, Targets, space_of
from spark_geostat.data.duplicates import number_locations_robustly
from spark_geostat.data.grid import cells_of
from spark_geostat.data.measurement_error import conditioning_errors
from spark_geostat.data.points import unmasked_indices
from spark_geostat.data.subsets import (
    relocate_samples,
    sort_by_location,
    variables_of,
    with_secondaries,
)
from spark_geostat.data.time.clock import TIME
from spark_geostat.methods.simulation.blocks import Blocks

AT_CENTRE = 1e-6
"""A sample within this share of a cell from its centre lies at that centre."""


class Conditioning(NamedTuple):
    """The samples that condition a simulation.

    data: those on the driver.
    states: gives the state of any samples of a numbered variable, such as partitioned ones.
    shown: gives what realizations show at such samples, if that is not their state.
    in_cells: whether samples move to the centres of their cells, as `data` has.
    error: the variance of the first variable's measurement error, or its column.
    """

    data: Samples | None
    states: Callable[[Samples, int], Array]
    shown: Callable[[Samples, int], Array] | None = None
    in_cells: bool = True
    error: str | float | None = None

    def errors(self, samples: Samples, variable: int) -> Array:
        found = conditioning_errors(samples, None if variable else self.error)
        return found if len(found) else np.zeros(len(samples))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The points of a simulation, numbered with the conditioning data first.

    data: the locations of the conditioning data.
    free: the target of each node that is to be drawn.
    cells: each free node's key in random draws, which does not depend on the order of rows.
    source: each target's node, or -1 if it is masked.
    variables: how many there are. In the three arrays above, a target counts as that many
        consecutive ones.
    kriged: the layers of a `KrigedMap` at the targets, if the simulation draws its error.
    blocks: those that the `targets` are the points of, if a realization is to have their means.
    timing: each target's row of `Locations.timing`, if they have times.
    """

    space: Space
    targets: Targets
    data: Locations
    free: Array
    cells: Array
    source: Array
    variables: int = 1
    kriged: Array | None = None
    blocks: Blocks | None = None
    timing: Array | None = None

    @property
    def shown(self) -> Targets:
        """The targets that a realization has values for."""
        return self.blocks.targets if self.blocks else self.targets

    @cached_property
    def held(self) -> Array:
        """The targets that lie at a conditioning datum."""
        return np.flatnonzero((self.source >= 0) & (self.source < self.data.size))

    @property
    def size(self) -> int:
        return self.data.size + len(self.free)

    def locations_along(self, path: Array) -> Locations:
        """The data points, followed by the free nodes in the order of a path."""
        coords, free = np.empty((self.size, 3)), self.free[path]
        coords[: self.data.size] = self.data.coords
        for part in spans(len(path), 2**16):
            own = self.targets.coords(free[part] // self.variables)
            coords[self.data.size :][part] = self.space.embed(own)
        if self.timing is not None:
            return Locations(coords, timing=np.vstack([self.data.timing, self.timing[free]]))
        if self.variables == 1:
            return Locations(coords)
        return Locations.of_variables(coords, np.append(self.data.variables, free % self.variables))


def snap_to_cells(samples: Samples, targets: Targets, zones: str | None = None) -> Samples:
    """Move the samples inside a grid to their cells' centres, merging those that share a cell."""
    if not isinstance(targets, Grid):
        return sort_by_location(samples)
    if samples.secondaries:
        first = snap_to_cells(with_secondaries(samples), targets, zones)
        return with_secondaries(
            first, [snap_to_cells(each, targets) for each in samples.secondaries]
        )
    cells = cells_of(targets, samples.coords, space_of(samples))
    coords = np.where((cells >= 0)[:, None], targets.coords(np.maximum(cells, 0)), samples.coords)
    with recording(silent=True):
        moved = relocate_samples(samples, coords, labels=[zones] if zones else [])
    if len(moved) < len(samples):
        how = "gave their majority to" if samples.categories else "were averaged into"
        merged = counted(len(moved), "conditioning cell")
        notice(f"{counted(len(samples), 'sample')} {how} {merged}.")
    return sort_by_location(moved)


def nodes_of(
    data: Samples | None,
    targets: Targets,
    space: Space,
    variables: int = 1,
    *,
    tiled: bool = False,
    errors: Array | None = None,
) -> Nodes:
    """Number the conditioning data and the targets that are left to draw.

    A target at a datum is not drawn, unless that has one of the first variable's `errors`. On a
    `tiled` path, the cells are counted and not listed.
    """
    given: Sequence[Samples | None] = variables_of(data) if data else [None] * variables
    parts = [
        _nodes_of_variable(each, targets, space, tiled, None if number else errors)
        for number, each in enumerate(given)
    ]
    if variables == 1:
        return parts[0]
    points = Locations.stacked([each.data.coords for each in parts])
    if tiled:
        return replace(parts[0], data=points, variables=variables)
    source = np.empty((targets.size, variables), np.int32)
    known, drawn = 0, points.size
    for number, each in enumerate(parts):
        shift = np.where(each.source < each.data.size, known, drawn - each.data.size)
        source[:, number] = np.where(each.source < 0, -1, each.source + shift)
        known, drawn = known + each.data.size, drawn + len(each.free)
    free = np.concatenate([each.free * variables + i for i, each in enumerate(parts)])
    cells = np.concatenate([each.cells * variables + i for i, each in enumerate(parts)])
    return Nodes(space, targets, points, free, cells, source.ravel(), variables)


def _nodes_of_variable(
    data: Samples | None, targets: Targets, space: Space, tiled: bool, errors: Array | None
) -> Nodes:
    coords = np.empty((0, space.dims)) if data is None else data.coords
    points, count = Locations(space.embed(coords)), len(coords)
    if tiled:
        if not isinstance(targets, Grid):
            raise InputError("--path tiled needs a grid, and the targets are points. Use --cell.")
        if space.surface:
            raise InputError(
                "--path tiled needs a level grid, so it cannot --follow a surface. Use "
                "--path shared."
            )
        unlisted = np.broadcast_to(0, targets.size)
        return Nodes(space, targets, points, unlisted, unlisted, unlisted[:0])
    source = np.full(targets.size, -1, np.int32)
    index, exact = (
        unmasked_indices(targets),
        np.ones(count, bool) if errors is None else errors == 0,
    )
    if isinstance(targets, Grid):
        cells = cells_of(targets, coords, space)
        away = np.abs(coords - targets.coords(np.maximum(cells, 0)))
        if space.geographic:
            away[:, 0] = np.abs((away[:, 0] + 180) % 360 - 180)
        exact &= (cells >= 0) & (away < AT_CENTRE * np.array(targets.cell)).all(axis=1)
        source[cells[exact]] = np.flatnonzero(exact)
        if targets.mask is not None:
            source[~targets.mask.ravel()] = -1
        free = index[source[index] < 0]
        source[free] = np.arange(count, count + len(free))
        return Nodes(space, targets, points, free, free, source)

    everything = np.vstack([points.coords, space.embed(targets.coords(index))])
    place = number_locations_robustly(everything)
    if TIME in targets.columns:
        times = np.append([] if data is None else data.columns[TIME], targets.columns[TIME][index])
        place = np.unique(
            np.unique(times, return_inverse=True)[1] * len(place) + place, return_inverse=True
        )[1]
    node = np.full(place.max() + 1, -1)
    node[place[:count][exact]] = np.flatnonzero(exact)
    new = np.unique(place[count:][node[place[count:]] < 0])
    node[new] = np.arange(count, count + len(new))
    source[index] = node[place[count:]]
    target_at = np.empty(len(node), np.int64)
    target_at[place[count:]] = index
    return Nodes(space, targets, points, target_at[new], np.arange(len(new)), source)
