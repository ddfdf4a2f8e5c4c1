"""Cutting targets into tiles, and putting the tiles' outcomes together."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, limits
from spark_geostat.base.arrays import allocate, fill, release
from spark_geostat.data import Grid, Space, Targets, Tile
from spark_geostat.data.points import unmasked_indices
from spark_geostat.data.tiles import TILE_TARGETS, PointTile, grid_tiles
from spark_geostat.numerics.search.tree import build_tree


class Prediction(NamedTuple):
    """Predicted (layers, targets) values, and the number of targets by event, such as "missing"."""

    layers: Array
    events: Counter[str]


def tiles_of(targets: Targets, space: Space, size: int = TILE_TARGETS) -> list[Tile]:
    """Compact tiles of at most `size` wanted targets, whatever the number of workers."""
    limits.check_cells(targets.size)
    if isinstance(targets, Grid):
        return grid_tiles(targets, size)
    index = unmasked_indices(targets)
    index = index[build_tree(space.embed(targets.coords(index)), leaf=8).order]
    return [
        PointTile(rows, targets.coords(rows), {k: c[rows] for k, c in targets.columns.items()})
        for rows in np.array_split(index, -(-len(index) // size))
    ]


def assemble(
    targets: Targets, layers: int, tiles: Sequence[Tile], outcomes: Iterable[Prediction]
) -> Prediction:
    """Place each tile's outcome among all targets. Masked ones are NaN."""
    values = allocate((layers, targets.size))
    if targets.mask is not None:
        fill(values, np.nan)
    events: Counter[str] = Counter()
    for number, (outcome, tile) in enumerate(zip(outcomes, tiles, strict=True), 1):
        index = tile.index
        for layer, found in zip(values, outcome.layers, strict=True):
            layer[index] = found
        events += outcome.events
        if number % 256 == 0:
            release(values)
    return Prediction(values, events)
