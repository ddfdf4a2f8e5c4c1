"""An ensemble on a tiled path: in memory or a temporary file, or staying on the executors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, limits, spans
from spark_geostat.base.arrays import allocate, release
from spark_geostat.data import Grid, Samples
from spark_geostat.data.field import NO_CATEGORY
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import SERIAL, Engine, LocalEngine, Records, driver_engine
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.spark import Handle, SparkEngine, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.ensemble import LARGEST_TASK
from spark_geostat.methods.simulation.nodes import Nodes
from spark_geostat.methods.simulation.sequential import Rule
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice
from spark_geostat.methods.simulation.tiled.realization import Realization
from spark_geostat.methods.simulation.tiled.rounds import draw_with_shuffles, draw_with_threads
from spark_geostat.methods.simulation.tiled.tile_store import TileStore
from spark_geostat.methods.simulation.tiled.windows import Tile, sample_rows

_BLOCK_VALUES, _BLOCK_ROWS = 2**22, 200_000


@dataclass(frozen=True, eq=False)
class TiledEnsemble:
    """All that is needed to draw any realization of a simulation on a tiled path.

    cells: the position of each conditioning datum, measured in cells.
    observed: the value that realizations show there, or None if that is the datum's state.
    variables: the number of each datum's variable.
    """

    lattice: Lattice
    rule: Rule
    seed: int
    cells: Array
    observed: Array | None
    variables: Array

    @classmethod
    def of(
        cls, nodes: Nodes, rule: Rule, seed: int, data: Samples | None, observed: Array | None
    ) -> "TiledEnsemble":
        grid, most = nodes.targets, min(rule.search.neighbors or limits.NEIGHBORS, nodes.size)
        assert isinstance(grid, Grid)
        search = replace(rule.search, neighbors=most)
        bare_grid = replace(grid, mask=None, columns={})
        lattice = Lattice.of(bare_grid, nodes.space, search, nodes.variables)
        cells = [lattice.positions(each.coords) for each in variables_of(data)] if data else []
        every = np.vstack([np.empty((0, 3)), *cells])
        return cls(lattice, rule, seed, every, observed, nodes.data.variable_numbers)

    def realization(self, number: int) -> Realization:
        return Realization(self.lattice, self.rule, self.seed, number)

    def conditioning_rows(self, number: int) -> Array:
        """The data of realization `number`, as `sample_rows` makes them."""
        state = self.rule.initial_state(self.seed, np.array([number]))[:, 0]
        observed = state if self.observed is None else self.observed
        return sample_rows(self.cells, state, observed, self.variables)

    def draw(self, number: int, engine: LocalEngine) -> Iterator[Tile]:
        return draw_with_threads(self.realization(number), self.conditioning_rows(number), engine)

    @property
    def tiles(self) -> list[Index]:
        """The tiles of the finest level."""
        return [tile for turn in self.realization(0).levels[-1].rounds() for tile in turn]

    def is_one_task(self, count: int, engine: Engine) -> bool:
        """Whether each of `count` realizations should be drawn whole by a single task."""
        return count >= engine.workers and self.lattice.grid.size <= LARGEST_TASK


def draw_to_driver(
    ensemble: TiledEnsemble,
    mask: Array | None,
    count: int,
    engine: Engine,
    checkpoint: Checkpoint | None,
) -> Array:
    """Draw `count` realizations into a (count, z, y, x, variables) array on this machine."""
    lattice = ensemble.lattice
    values = allocate((count, *lattice.shape, lattice.variables), ensemble.rule.data.dtype)
    store = TileStore(checkpoint, ensemble.tiles) if checkpoint else None
    finished = store.finished(count) if store else []
    missing = sorted(set(range(count)) - set(finished))
    drawn: Iterable[Iterable[Tile]]
    if ensemble.is_one_task(len(missing), engine):
        drawn = engine.map(_draw_one, ensemble, missing, "Realizations")
    else:
        drawn = (ensemble.draw(number, driver_engine(engine)) for number in missing)

    def copy_tiles(number: int, tiles: Iterable[Tile]) -> None:
        for done, (tile, found) in enumerate(tiles, 1):
            low = lattice.side * tile
            box = tuple(map(slice, low, low + found.shape[:3]))
            if mask is not None:
                nothing = NO_CATEGORY if found.dtype.kind == "i" else np.nan
                found = np.where(mask.reshape(*lattice.shape, 1)[box], found, nothing)
            values[number][box] = found
            if done % 16 == 0:
                release(values)
        release(values)

    for number, tiles in zip(missing, drawn, strict=True):
        copy_tiles(number, store.write_through(number, tiles) if store else tiles)
    if store:
        for number in finished:
            copy_tiles(number, store.read(number))
    return values


def draw_on_executors(
    ensemble: TiledEnsemble,
    mask: Array | None,
    count: int,
    engine: ClassicEngine,
    checkpoint: Checkpoint | None,
    rows: Records | None = None,
) -> Records:
    """Draw `count` realizations that stay on the executors.

    Each block has a column per cell, and rows of coordinates and then of realizations. `rows` are
    the conditioning samples, if those are partitioned.
    """
    store = TileStore(checkpoint, ensemble.tiles) if checkpoint else None
    if checkpoint:
        check_shared_storage(engine, checkpoint.folder.place)
    finished, handle = store.finished(count) if store else [], engine.share(ensemble)
    every, held = [], list[Records]()
    with executor_errors():
        if not (store or rows) and ensemble.is_one_task(count, engine):
            numbers = engine.range(count, min(count, 8 * engine.workers))
            every.append(numbers.flat_map(partial(_draw_numbered, handle)))
        for number in () if every else range(count):
            if store and number in finished:
                tiles = store.read_on_executors(engine, number)
            else:
                own = rows or _distribute_rows(ensemble.conditioning_rows(number), engine)
                tiles, kept, intermediate = draw_with_shuffles(
                    ensemble.realization(number), own, engine
                )
                if store:
                    store.write_on_executors(number, tiles)
                else:
                    tiles.map(len).collect()
                held += kept
                for each in intermediate:
                    each.release()
            every.append(tiles.map(partial(_with_number, number)))
        mask_bits = engine.share(None if mask is None else np.packbits(mask))
        numbered = reduce(lambda first, second: first.union(second), every)
        slabs = numbered.flat_map(partial(_cut_into_slabs, count))
        if count == 1 and not ensemble.is_one_task(count, engine):
            return slabs.flat_map(lambda slab: _stack_slabs(handle, mask_bits, 1, (0, [slab])))
        parts = max(2 * engine.workers, count * ensemble.lattice.grid.size // (4 * _BLOCK_VALUES))
        joined = slabs.map(lambda slab: (hash(slab[0]) % parts, slab)).group_by_part(parts)
        blocks = joined.flat_map(partial(_stack_slabs, handle, mask_bits, count)).persist()
        blocks.map(len).collect()
    for each in held:
        each.release()
    return blocks


def _distribute_rows(rows: Array, engine: SparkEngine) -> Records:
    blocks = [rows[part] for part in spans(len(rows), _BLOCK_ROWS)] or [rows]
    return engine.distribute_items(blocks, len(blocks))


def _draw_one(ensemble: TiledEnsemble, number: int) -> list[Tile]:
    return list(ensemble.draw(number, SERIAL))


def _draw_numbered(handle: Handle, number: int) -> list[tuple[int, Tile]]:
    with on_executor():
        return [(number, tile) for tile in _draw_one(handle.value, number)]


def _with_number(number: int, tile: Tile) -> tuple[int, Tile]:
    return number, tile


def _cut_into_slabs(count: int, record: tuple[int, Tile]) -> Iterator[tuple[Any, int, Array]]:
    """Cut a tile into runs of cells that are small enough to hold for all realizations at once."""
    number, (tile, values) = record
    cells = values.reshape(-1, values.shape[3])
    for part in spans(len(cells), max(_BLOCK_VALUES // count // cells.shape[1], 1)):
        yield (tile, values.shape[:3], part.start), number, cells[part]


def _stack_slabs(
    handle: Handle, mask_bits: Handle, count: int, record: tuple[int, list[Any]]
) -> Iterator[Array]:
    """Stack all realizations of each slab under its coordinates, and drop masked cells."""
    lattice, stacks = handle.value.lattice, dict[Any, Array]()
    for key, number, values in record[1]:
        stack = stacks.setdefault(key, np.empty((lattice.variables, count, len(values))))
        stack[:, number] = values.T
    for (tile, shape, start), stack in stacks.items():
        steps = np.unravel_index(start + np.arange(stack.shape[2]), shape)
        cells = np.column_stack(steps) + lattice.side * tile
        block = np.vstack([lattice.coords(cells).T, *stack])
        if mask_bits.value is not None:
            flat = lattice.flat_index(cells)
            block = block[:, mask_bits.value[flat >> 3] >> (7 - (flat & 7)) & 1 == 1]
        yield block
