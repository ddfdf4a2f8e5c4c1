"""Targets as records of tiles, made on the executors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, draws, limits
from spark_geostat.data import Grid, Points, Space, Targets, Tile
from spark_geostat.data.columns import carried_name, find_column, is_spark_frame, quote_column
from spark_geostat.data.points import (
    as_targets,
    target_coordinate_columns,
    unmasked_count,
    unmasked_indices,
)
from spark_geostat.data.tiles import grid_tile, tile_counts
from spark_geostat.engines import Records
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.methods.partitioned.blocks import to_blocks
from spark_geostat.methods.tiling import tiles_of

_PILOT_TARGETS = 100_000


@dataclass(frozen=True, eq=False)
class TileSet:
    """Targets on the executors, as records of tiles.

    count: the number of targets.
    pilot: the coordinates of a subsample of them.
    columns: the names of the tiles' columns beside the coordinates.
    carried: the targets' DataFrame, if it has more columns than the coordinates.
    keys: that DataFrame's names for the coordinates and the `columns`.
    grid: the targets' grid without its mask and columns, if they are one.
    """

    tiles: Records
    count: int
    pilot: Array
    columns: tuple[str, ...]
    carried: Any = None
    keys: tuple[str, ...] = ()
    grid: Grid | None = None


def distribute_targets(
    targets: Any, space: Space, columns: tuple[str, ...], engine: SparkEngine
) -> TileSet:
    """Cut targets into tiles on the executors. They may be a Spark DataFrame, or local ones."""
    if is_spark_frame(targets):
        return _from_frame(targets, space, columns, engine)
    targets = as_targets(targets, space, columns)
    if isinstance(targets, Points) and targets.carried:
        frame = _as_frame(targets.take(unmasked_indices(targets)), space, engine)
        return _from_frame(frame, space, columns, engine)
    uniforms = draws.uniform(0, draws.Stream.SUBSAMPLE, np.arange(_PILOT_TARGETS))
    picks = (uniforms * targets.size).astype(np.int64)
    if targets.mask is not None:
        picks = picks[targets.mask.ravel()[picks]]
    slices = max(4 * engine.workers, math.ceil(targets.size / limits.PART_TARGETS))
    if isinstance(targets, Grid) and targets.mask is None and not targets.columns:
        sizes = zip(targets.counts, tile_counts(targets), strict=True)
        across = [math.ceil(count / size) for count, size in sizes]
        numbers = engine.range(math.prod(across), slices)
        tiles = numbers.map(partial(_numbered_tile, targets, across))
    else:
        tiles = engine.distribute_items(tiles_of(targets, space), slices)
    grid = replace(targets, mask=None, columns={}) if isinstance(targets, Grid) else None
    count, pilot = unmasked_count(targets), targets.coords(picks)
    return TileSet(tiles, count, pilot, tuple(targets.columns), grid=grid)


def _numbered_tile(grid: Grid, across: list[int], number: int) -> Tile | None:
    size = tile_counts(grid)
    position = np.unravel_index(number, across, order="F")
    return grid_tile(grid, tuple(int(i) * n for i, n in zip(position, size, strict=True)), size)


def _from_frame(frame: Any, space: Space, columns: tuple[str, ...], engine: SparkEngine) -> TileSet:
    names = target_coordinate_columns(frame.columns, space, "The targets")
    extra = [find_column(name, frame.columns, "The targets") for name in columns]
    blocks = to_blocks(frame, [*names, *extra], engine).persist()
    with executor_errors():
        count = sum(blocks.map(partial(_checked_count, space)).collect())
    if not count:
        raise InputError("There is no target.")
    step = math.ceil(count / _PILOT_TARGETS)
    pilot = np.vstack(blocks.map(lambda block: block[::step, : space.dims]).collect())
    tiles = blocks.flat_map(partial(_point_tiles, space, columns))
    carried = frame if len(frame.columns) > len(names) else None
    return TileSet(tiles, count, pilot, columns, carried, (*names, *extra))


def _as_frame(targets: Points, space: Space, engine: SparkEngine) -> Any:
    """Make a Spark DataFrame of points and the columns that they carry.

    Spark ignores the case of names, and lacks some of Arrow's types, which become text.
    """
    import pyarrow as pa

    coordinates = zip(space.names, targets.locations.T, strict=True)
    columns = {name: ("double", column) for name, column in coordinates}
    kinds = {
        "double": pa.types.is_floating,
        "long": pa.types.is_integer,
        "boolean": pa.types.is_boolean,
    }
    for name, column in targets.carried.items():
        kind = next((each for each, fits in kinds.items() if fits(column.type)), "string")
        columns[carried_name(name, columns)] = kind, column
    cells = [
        [each if each is None or kind != "string" else str(each) for each in column.tolist()]
        for kind, column in columns.values()
    ]
    schema = ", ".join(f"{quote_column(name)} {kind}" for name, (kind, _) in columns.items())
    return engine.session.createDataFrame(list(zip(*cells, strict=True)), schema)


def _checked_count(space: Space, block: Array) -> int:
    if not np.isfinite(block[:, : space.dims]).all():
        raise InputError("Some targets lack a coordinate. Filter them out first.")
    space.check(block)
    return len(block)


def _point_tiles(space: Space, columns: tuple[str, ...], block: Array) -> Iterator[Tile]:
    extra = dict(zip(columns, block[:, space.dims :].T, strict=True))
    points: Targets = Points(np.ascontiguousarray(block[:, : space.dims]), columns=extra)
    yield from tiles_of(points, space) if len(block) else []
