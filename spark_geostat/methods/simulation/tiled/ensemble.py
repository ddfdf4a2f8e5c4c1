"""An ensemble on a tiled path: in memory or a temporary file, or staying on the executors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, limits, spans
from spark_geostat.base.arrays import allocate, release
from spark_geostat.data import Grid
from spark_geostat.data.field import NO_CATEGORY
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import SERIAL, Engine, LocalEngine, Records, driver_engine
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.spark import Handle, SparkEngine, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.ensemble import LARGEST_TASK
from spark_geostat.methods.simulation.nodes import Conditioning, Nodes
from spark_geostat.methods.simulation.sequential import Rule
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice
from spark_geostat.methods.simulation.tiled.realization import TiledBatch
from spark_geostat.methods.simulation.tiled.rounds import draw_with_shuffles, draw_with_threads
from spark_geostat.methods.simulation.tiled.tile_store import TileStore
from spark_geostat.methods.simulation.tiled.windows import (
    NO_SAMPLES,
    OBSERVED,
    STATE,
    Tile,
    sample_rows,
)

_BLOCK_VALUES, _BLOCK_ROWS = 2**22, 200_000
_BATCH_VALUES = 16
"""The values per cell that are drawn at once, on a shared path."""


@dataclass(frozen=True, eq=False)
class TiledEnsemble:
    """All that is needed to draw any realization of a simulation on a tiled path.

    rows: the conditioning samples, as `sample_rows` makes them. A rule may vary their state.
    shows_state: whether realizations show that state at the samples.
    shared_path: whether all realizations follow one path, and so are drawn in batches.
    """

    lattice: Lattice
    rule: Rule
    seed: int
    rows: Array
    shows_state: bool
    shared_path: bool

    @classmethod
    def of(
        cls, nodes: Nodes, rule: Rule, seed: int, conditioning: Conditioning, *, shared_path: bool
    ) -> "TiledEnsemble":
        grid, most = nodes.targets, min(rule.search.neighbors or limits.NEIGHBORS, nodes.size)
        assert isinstance(grid, Grid)
        search = replace(rule.search, neighbors=most)
        bare_grid = replace(grid, mask=None, columns=grid.columns if shared_path else {})
        lattice, rows = Lattice.of(bare_grid, nodes.space, search, nodes.variables), [NO_SAMPLES]
        for number, own in enumerate(variables_of(conditioning.data) if conditioning.data else ()):
            shown = conditioning.shown(own, number) if conditioning.shown else own.values
            errors = conditioning.errors(own, number)
            rows.append(
                sample_rows(lattice.positions(own.coords), 0 * errors, shown, number, errors)
            )
        return cls(lattice, rule, seed, np.vstack(rows), not conditioning.shown, shared_path)

    def batches(self, numbers: Sequence[int]) -> list[tuple[int, ...]]:
        """The realizations that are drawn together."""
        size = max(_BATCH_VALUES // self.lattice.variables, 1) if self.shared_path else 1
        return [tuple(numbers[part]) for part in spans(len(numbers), size)]

    def batch(self, numbers: tuple[int, ...]) -> TiledBatch:
        path = 0 if self.shared_path else numbers[0]
        return TiledBatch(self.lattice, self.rule, self.seed, numbers, path)

    def conditioning_rows(self, numbers: tuple[int, ...]) -> Array:
        """The data of a batch, whose realizations all start from one state."""
        rows = self.rows.copy()
        rows[:, STATE] = self.rule.initial_state(self.seed, np.array(numbers[:1]))[:, 0]
        if self.shows_state:
            rows[:, OBSERVED] = rows[:, STATE]
        return rows

    def draw(self, numbers: tuple[int, ...], engine: LocalEngine) -> Iterator[tuple[int, Tile]]:
        """Yield the finished tiles of a batch, each with the number of its realization."""
        for tile in draw_with_threads(self.batch(numbers), self.conditioning_rows(numbers), engine):
            yield from _by_realization(numbers, tile)

    @property
    def tiles(self) -> list[Index]:
        """The tiles of the finest level."""
        return [tile for turn in self.batch((0,)).levels[-1].rounds() for tile in turn]

    def is_one_task(self, count: int, engine: Engine) -> bool:
        """Whether each batch of `count` realizations should be drawn whole by a single task."""
        batches = self.batches(range(count))
        largest = self.lattice.grid.size * len(batches[0]) if batches else 0
        return len(batches) >= engine.workers and largest <= LARGEST_TASK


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
    for done, (number, (tile, found)) in enumerate(
        stream_tiles(ensemble, count, engine, checkpoint), 1
    ):
        low = lattice.side * tile
        box = tuple(map(slice, low, low + found.shape[:3]))
        if mask is not None:
            nothing = NO_CATEGORY if found.dtype.kind == "i" else np.nan
            found = np.where(mask.reshape(*lattice.shape, 1)[box], found, nothing)
        values[number][box] = found
        if done % 16 == 0:
            release(values)
    release(values)
    return values


def stream_tiles(
    ensemble: TiledEnsemble, count: int, engine: Engine, checkpoint: Checkpoint | None
) -> Iterator[tuple[int, Tile]]:
    """Yield every tile of `count` realizations on this machine, with its realization's number."""
    store = TileStore(checkpoint, ensemble.tiles) if checkpoint else None
    finished = store.finished(count) if store else []
    missing = sorted(set(range(count)) - set(finished))
    batches = ensemble.batches(missing)
    drawn: Iterable[Iterable[tuple[int, Tile]]]
    if ensemble.is_one_task(len(missing), engine):
        drawn = engine.map(_draw_batch, ensemble, batches, "Realizations")
    else:
        drawn = (ensemble.draw(numbers, driver_engine(engine)) for numbers in batches)
    for numbers, tiles in zip(batches, drawn, strict=True):
        yield from store.write_through(numbers, tiles) if store else tiles
    if store:
        yield from ((number, tile) for number in finished for tile in store.read(number))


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
            batches = ensemble.batches(range(count))
            tasks = engine.distribute_items(batches, min(len(batches), 8 * engine.workers))
            every.append(tasks.flat_map(partial(_draw_on_executor, handle)))
        missing = [] if every else sorted(set(range(count)) - set(finished))
        for numbers in ensemble.batches(missing):
            own = rows or _distribute_rows(ensemble.conditioning_rows(numbers), engine)
            tiles, kept, intermediate = draw_with_shuffles(ensemble.batch(numbers), own, engine)
            if store:
                for place, number in enumerate(numbers):
                    store.write_on_executors(number, tiles.map(partial(_of_realization, place)))
            else:
                tiles.map(len).collect()
            held += kept
            for each in intermediate:
                each.release()
            every.append(tiles.flat_map(partial(_by_realization, numbers)))
        if store:
            stored = ((number, store.read_on_executors(engine, number)) for number in finished)
            every += [tiles.map(partial(_with_number, number)) for number, tiles in stored]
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


def _draw_batch(ensemble: TiledEnsemble, numbers: tuple[int, ...]) -> list[tuple[int, Tile]]:
    return list(ensemble.draw(numbers, SERIAL))


def _draw_on_executor(handle: Handle, numbers: tuple[int, ...]) -> list[tuple[int, Tile]]:
    with on_executor():
        return _draw_batch(handle.value, numbers)


def _of_realization(place: int, tile: Tile) -> Tile:
    """The tile of the realization at some place in its batch."""
    return tile[0], tile[1][..., place]


def _by_realization(numbers: tuple[int, ...], tile: Tile) -> list[tuple[int, Tile]]:
    return [(number, _of_realization(place, tile)) for place, number in enumerate(numbers)]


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
