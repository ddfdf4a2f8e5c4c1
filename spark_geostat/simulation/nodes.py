"""The nodes of a simulation: conditioning data, and the distinct targets that are left to draw."""

from dataclasses import dataclass

import numpy as np

from spark_geostat.arrays import Array
from spark_geostat.errors import InputError, counted
from spark_geostat.reporting import notice, recording
from spark_geostat.spatial.duplicates import locations
from spark_geostat.spatial.grid import Grid, cells_of
from spark_geostat.spatial.points import Targets, wanted
from spark_geostat.spatial.samples import Samples, canonical, relocated, space_of
from spark_geostat.spatial.space import Space, bounding_box, resolution


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes are numbered with the `data` points first, then the `free` targets.

    cells: what names each free node in random draws; it does not depend on the order of rows.
    source: each target's node, or -1 if it is masked.
    """

    space: Space
    targets: Targets
    data: Array
    free: Array
    cells: Array
    source: Array

    @property
    def size(self) -> int:
        return len(self.data) + len(self.free)


def in_cells(samples: Samples, targets: Targets, zones: str | None = None) -> Samples:
    """Move the samples inside a grid to their cells' centres, merging those that share a cell."""
    if not isinstance(targets, Grid):
        return canonical(samples)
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


def nodes_of(data: Samples | None, targets: Targets, space: Space, *, tiled: bool = False) -> Nodes:
    """`data` comes from `in_cells`. On a `tiled` path, the cells are counted and not listed."""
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
