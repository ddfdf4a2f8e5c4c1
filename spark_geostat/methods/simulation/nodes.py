"""The nodes of a simulation: conditioning data, and the distinct targets that are left to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.data.duplicates import locations
from spark_geostat.data.grid import Grid, cells_of
from spark_geostat.data.points import Targets, wanted
from spark_geostat.data.samples import Samples, space_of
from spark_geostat.data.space import Space, bounding_box, resolution
from spark_geostat.data.subsets import canonical, relocated, variables_of, with_secondaries
from spark_geostat.errors import InputError, counted
from spark_geostat.numerics.kernels.covariance import of_variable
from spark_geostat.reporting import notice, recording


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes are numbered with the `data` points first, then the `free` targets.

    cells: what names each free node in random draws; it does not depend on the order of rows.
    source: each target's node, or -1 if it is masked.

    With several `variables`, each target stands for that many in a row, in these three arrays.
    """

    space: Space
    targets: Targets
    data: Array
    free: Array
    cells: Array
    source: Array
    variables: int = 1

    @property
    def size(self) -> int:
        return len(self.data) + len(self.free)

    def points(self, rows: Array) -> Array:
        """Of some of the free nodes."""
        if self.variables == 1:
            return self.space.embed(self.targets.coords(self.free[rows]))
        targets, variables = np.divmod(self.free[rows], self.variables)
        return of_variable(self.space.embed(self.targets.coords(targets)), variables)


def in_cells(samples: Samples, targets: Targets, zones: str | None = None) -> Samples:
    """Move the samples inside a grid to their cells' centres, merging those that share a cell."""
    if not isinstance(targets, Grid):
        return canonical(samples)
    if samples.secondaries:
        first = in_cells(with_secondaries(samples), targets, zones)
        return with_secondaries(first, [in_cells(each, targets) for each in samples.secondaries])
    cells = cells_of(targets, samples.coords, space_of(samples))
    coords = np.where((cells >= 0)[:, None], targets.coords(np.maximum(cells, 0)), samples.coords)
    with recording(silent=True):
        moved = relocated(samples, coords, labels=[zones] if zones else [])
    if len(moved) < len(samples):
        how = "gave their majority to" if samples.categories else "were averaged into"
        notice(
            f"{counted(len(samples), 'sample')} {how} {counted(len(moved), 'conditioning cell')}."
        )
    return canonical(moved)


def nodes_of(
    data: Samples | None, targets: Targets, space: Space, variables: int = 1, *, tiled: bool = False
) -> Nodes:
    """`data` comes from `in_cells`. On a `tiled` path, the cells are counted and not listed."""
    given: Sequence[Samples | None] = variables_of(data) if data else [None] * variables
    parts = [_of_one(each, targets, space, tiled) for each in given]
    if variables == 1:
        return parts[0]
    points = np.vstack([of_variable(each.data, number) for number, each in enumerate(parts)])
    if tiled:
        return replace(parts[0], data=points, variables=variables)
    source = np.empty((targets.size, variables), np.int32)
    known, drawn = 0, len(points)
    for number, each in enumerate(parts):
        shift = np.where(each.source < len(each.data), known, drawn - len(each.data))
        source[:, number] = np.where(each.source < 0, -1, each.source + shift)
        known, drawn = known + len(each.data), drawn + len(each.free)
    free = np.concatenate([each.free * variables + i for i, each in enumerate(parts)])
    cells = np.concatenate([each.cells * variables + i for i, each in enumerate(parts)])
    return Nodes(space, targets, points, free, cells, source.ravel(), variables)


def _of_one(data: Samples | None, targets: Targets, space: Space, tiled: bool) -> Nodes:
    coords = np.empty((0, space.dims)) if data is None else data.coords
    points, count = space.embed(coords), len(coords)
    if tiled:
        if not isinstance(targets, Grid):
            raise InputError("--path tiled needs a grid, and the targets are points. Use --cell.")
        unlisted = np.broadcast_to(0, targets.size)
        return Nodes(space, targets, points, unlisted, unlisted, unlisted[:0])
    source = np.full(targets.size, -1, np.int32)
    index = wanted(targets)
    if isinstance(targets, Grid):
        cells = cells_of(targets, coords, space)
        source[cells[cells >= 0]] = np.flatnonzero(cells >= 0)
        if targets.mask is not None:
            source[~targets.mask.ravel()] = -1
        free = index[source[index] < 0]
        source[free] = np.arange(count, count + len(free))
        return Nodes(space, targets, points, free, free, source)

    everything = np.vstack([points, space.embed(targets.coords(index))])
    place = locations(everything, resolution(bounding_box(everything)))
    node = np.full(place.max() + 1, -1)
    node[place[:count]] = np.arange(count)
    new = np.flatnonzero(node < 0)
    node[new] = np.arange(count, count + len(new))
    source[index] = node[place[count:]]
    target_at = np.empty(len(node), np.int64)
    target_at[place[count:]] = index
    return Nodes(space, targets, points, target_at[new], np.arange(len(new)), source)
