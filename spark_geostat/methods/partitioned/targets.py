"""Targets as records of tiles, made on the executors."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, InputError, draws, limits, recording, warn
from spark_geostat.base.reporting import Warned
from spark_geostat.data import Grid, Points, Space, Targets, Tile
from spark_geostat.data.columns import carried_name, find_column, is_spark_frame, quote_column
from spark_geostat.data.points import (
    as_targets,
    target_coordinate_columns,
    unmasked_count,
    unmasked_indices,
)
from spark_geostat.data.tiles import GridTile, grid_tile, subset_tile, tile_counts
from spark_geostat.engines import Records
from spark_geostat.engines.spark import SparkEngine, executor_errors
from spark_geostat.methods.partitioned.blocks import to_blocks
from spark_geostat.methods.tiling import tiles_of
from spark_geostat.storage.copies import temporary_copies

_PILOT_TARGETS, _TILES_AT_ONCE = 100_000, 64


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


class LazyGrid(NamedTuple):
    """A grid whose masks and `columns` are made on the executors, a few tiles at a time.

    `complete` gives any points their mask and those columns.
    """

    grid: Grid
    columns: tuple[str, ...]
    complete: Callable[[Targets], Targets]

    @property
    def crs(self) -> str | None:
        return self.grid.crs


def distribute_targets(
    targets: Any, space: Space, columns: tuple[str, ...], engine: SparkEngine
) -> TileSet:
    """Cut targets into tiles on the executors. They may be a Spark DataFrame, or local ones."""
    if is_spark_frame(targets):
        return _from_frame(targets, space, columns, engine)
    if isinstance(targets, LazyGrid):
        return _completed(distribute_targets(targets.grid, space, (), engine), targets)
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


def _completed(bare: TileSet, lazy: LazyGrid) -> TileSet:
    completed = bare.tiles.map_partitions(partial(_complete_tiles, lazy.complete)).persist()
    step = math.ceil(bare.count / _PILOT_TARGETS) | 1
    with executor_errors():
        found = completed.map(partial(_describe_tiles, step)).collect()
    counts, pilots, messages = zip(*found, strict=True)
    if not sum(counts):
        raise InputError("There is no target. Check that the masks overlap the grid.")
    for message in sorted(set().union(*messages))[:3]:
        warn(message)
    return TileSet(
        completed.flat_map(itemgetter(0)),
        sum(counts),
        np.vstack([each for each in pilots if len(each)]),
        lazy.columns,
        grid=bare.grid,
    )


def _complete_tiles(
    complete: Callable[[Targets], Targets], tiles: Iterator[GridTile]
) -> Iterator[tuple[list[Tile], list[str]]]:
    """Yield runs of tiles with their masks and columns, each with its warnings."""
    while some := list(itertools.islice(tiles, _TILES_AT_ONCE)):
        with recording(silent=True) as messages, temporary_copies():
            found = complete(Points(np.vstack([each.coords for each in some]), some[0].grid.crs))
        kept, start = [], 0
        for tile in some:
            own = slice(start, start := start + math.prod(tile.counts))
            rows = np.flatnonzero(
                np.ones(found.size, bool)[own] if found.mask is None else found.mask[own]
            )
            if len(rows):
                columns = {name: column[own] for name, column in found.columns.items()}
                kept.append(subset_tile(replace(tile, columns=columns), rows))
        yield kept, [str(each) for each in messages if isinstance(each, Warned)]


def _describe_tiles(
    step: int, record: tuple[list[Tile], list[str]]
) -> tuple[int, Array, list[str]]:
    """The number of a run's targets, the coordinates of every `step`th, and its warnings."""
    coords = [each.coords for each in record[0]]
    some = np.vstack(coords)[::step] if coords else np.empty((0, 3))
    return sum(map(len, coords)), some, record[1]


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
