"""Targets as an RDD of tiles, made on the executors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat import draws
from spark_geostat.arrays import Array
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.engines.tiling import tiles_of
from spark_geostat.errors import InputError
from spark_geostat.partitioned.blocks import kept, to_blocks
from spark_geostat.spatial.columns import find_column
from spark_geostat.spatial.grid import Grid
from spark_geostat.spatial.points import (
    Points,
    Targets,
    as_targets,
    target_coordinate_columns,
    wanted_count,
)
from spark_geostat.spatial.space import Space
from spark_geostat.spatial.tiles import GridTile, PointTile, Tile, grid_tile, tile_counts

_PILOT = 100_000


@dataclass(frozen=True, eq=False)
class TileSet:
    """An RDD of tiles, how many targets they hold, and the coordinates of a sample of these."""

    tiles: Any
    count: int
    pilot: Array


def distribute(
    targets: Any, space: Space, columns: tuple[str, ...], engine: SparkEngine
) -> TileSet:
    """`targets` is a Spark DataFrame, or anything that the local engine takes."""
    if hasattr(targets, "sparkSession"):
        return _from_frame(targets, space, columns)
    targets = as_targets(targets, space, columns)
    picks = (draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(_PILOT)) * targets.size).astype(
        np.int64
    )
    if targets.mask is not None:
        picks = picks[targets.mask.ravel()[picks]]
    slices = 4 * engine.workers
    if isinstance(targets, Grid) and targets.mask is None and not targets.columns:
        across = [
            math.ceil(n / size)
            for n, size in zip(targets.counts, tile_counts(targets), strict=True)
        ]
        tiles = engine.context.range(math.prod(across), numSlices=slices).map(
            partial(_numbered_tile, targets, across)
        )
    else:
        tiles = engine.context.parallelize(tiles_of(targets, space), slices)
    return TileSet(tiles, wanted_count(targets), targets.coords(picks))


def _numbered_tile(grid: Grid, across: list[int], number: int) -> Tile | None:
    size = tile_counts(grid)
    position = np.unravel_index(number, across, order="F")
    return grid_tile(grid, tuple(int(i) * n for i, n in zip(position, size, strict=True)), size)


def _from_frame(frame: Any, space: Space, columns: tuple[str, ...]) -> TileSet:
    names = target_coordinate_columns(frame.columns, space, "The targets")
    extra = [find_column(name, frame.columns, "The targets") for name in columns]
    blocks = kept(to_blocks(frame, [*names, *extra]))
    with executor_errors():
        count = blocks.map(partial(_checked_count, space)).sum()
    if not count:
        raise InputError("There is no target.")
    pilot = np.vstack(
        blocks.map(lambda block: block[:: math.ceil(count / _PILOT), : space.dims]).collect()
    )
    return TileSet(blocks.flatMap(partial(_point_tiles, space, columns)), count, pilot)


def _checked_count(space: Space, block: Array) -> int:
    if not np.isfinite(block[:, : space.dims]).all():
        raise InputError("Some targets lack a coordinate. Filter them out first.")
    space.check(block)
    return len(block)


def _point_tiles(space: Space, columns: tuple[str, ...], block: Array) -> Iterator[Tile]:
    extra = dict(zip(columns, block[:, space.dims :].T, strict=True))
    points: Targets = Points(np.ascontiguousarray(block[:, : space.dims]), columns=extra)
    yield from tiles_of(points, space) if len(block) else []


def narrowed(tile: Tile, rows: Array) -> Tile:
    """Some of a tile's targets. A grid's tile stays a few numbers and a mask."""
    columns = {name: column[rows] for name, column in tile.columns.items()}
    if isinstance(tile, PointTile):
        return PointTile(tile.index[rows], tile.coords[rows], columns)
    assert isinstance(tile, GridTile)
    size = math.prod(tile.counts)
    if len(rows) == size:
        return tile
    keep = np.zeros(size, bool)
    keep[rows if tile.keep is None else np.flatnonzero(tile.keep)[rows]] = True
    return replace(tile, keep=keep, columns=columns)
