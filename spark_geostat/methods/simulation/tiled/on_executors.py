"""An ensemble on a tiled path that stays on the executors, or is reduced there."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.engines import Records
from spark_geostat.engines.classic import ClassicEngine
from spark_geostat.engines.files import check_shared_storage
from spark_geostat.engines.spark import Handle, SparkEngine, executor_errors
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.ensemble import Reducer, T
from spark_geostat.methods.simulation.tiled.ensemble import (
    Drawn,
    TiledEnsemble,
    as_drawn,
    draw_batch,
)
from spark_geostat.methods.simulation.tiled.rounds import draw_with_shuffles
from spark_geostat.methods.simulation.tiled.tile_store import TileStore
from spark_geostat.methods.simulation.tiled.windows import (
    Tile,
)

_BLOCK_VALUES, _BLOCK_ROWS = 2**22, 200_000


class Inputs(NamedTuple):
    """What a simulation of partitioned samples takes from the executors.

    rows: the conditioning samples.
    kriged: the flat indices and layers of the kriged map, if realizations are drawn about it.
    """

    rows: Records
    kriged: Records | None


def _batches(
    ensemble: TiledEnsemble,
    count: int,
    engine: ClassicEngine,
    checkpoint: Checkpoint | None,
    inputs: Callable[[], Inputs] | None,
) -> Iterator[tuple[Records, list[Records]]]:
    """Yield records of `Drawn` tiles, each with what to release once these have been used.

    `inputs` is given for partitioned samples, and is called if anything is left to draw.
    """
    store = TileStore(checkpoint, ensemble.tiles) if checkpoint else None
    if checkpoint:
        check_shared_storage(engine, checkpoint.folder.place)
    finished = store.finished(count) if store else []
    batches = ensemble.batches(sorted(set(range(count)) - set(finished)))
    rows, kriged = inputs() if inputs and batches else (None, None)
    if not (store or rows) and ensemble.is_one_task(count, engine):
        tasks = engine.distribute_items(batches, min(len(batches), 8 * engine.workers))
        yield tasks.flat_map(partial(_draw_on_executor, engine.share(ensemble))), []
        return
    for numbers in batches:
        own = rows or _distribute_rows(ensemble.conditioning_rows(numbers), engine)
        tiles, kept, intermediate = draw_with_shuffles(ensemble.batch(numbers), own, engine, kriged)
        if store:
            store.write_on_executors(numbers, tiles)
        else:
            tiles.map(len).collect()
        for each in intermediate:
            each.release()
        yield tiles.map(partial(_with_numbers, numbers)), kept
    if store:
        for number in finished:
            yield store.read_on_executors(engine, number).map(partial(as_drawn, number)), []


def reduce_on_executors(
    ensemble: TiledEnsemble,
    count: int,
    engine: ClassicEngine,
    checkpoint: Checkpoint | None,
    inputs: Callable[[], Inputs] | None,
    reducer: Reducer[T],
) -> Iterator[T]:
    """Draw `count` realizations, and bring only what the `reducer` makes of each tile."""
    handle = engine.share((ensemble, reducer))
    with executor_errors():
        for drawn, held in _batches(ensemble, count, engine, checkpoint, inputs):
            yield from drawn.map(partial(_reduce, handle)).stream()
            for each in held:
                each.release()


def draw_on_executors(
    ensemble: TiledEnsemble,
    mask: Array | None,
    count: int,
    engine: ClassicEngine,
    checkpoint: Checkpoint | None,
    inputs: Callable[[], Inputs] | None = None,
) -> Records:
    """Draw `count` realizations that stay on the executors.

    Each block has a column per cell, and rows of coordinates and then of realizations.
    """
    handle = engine.share(ensemble.shown)
    with executor_errors():
        every, held = zip(*_batches(ensemble, count, engine, checkpoint, inputs), strict=True)
        mask_bits = engine.share(None if mask is None else np.packbits(mask))
        numbered = reduce(lambda first, second: first.union(second), every)
        slabs = numbered.flat_map(partial(_cut_into_slabs, count))
        if count == 1 and not ensemble.is_one_task(count, engine):
            return slabs.flat_map(lambda slab: _stack_slabs(handle, mask_bits, 1, (0, [slab])))
        parts = max(2 * engine.workers, count * ensemble.shown.grid.size // (4 * _BLOCK_VALUES))
        joined = slabs.map(lambda slab: (hash(slab[0]) % parts, slab)).group_by_part(parts)
        blocks = joined.flat_map(partial(_stack_slabs, handle, mask_bits, count)).persist()
        blocks.map(len).collect()
    for each in itertools.chain(*held):
        each.release()
    return blocks


def _distribute_rows(rows: Array, engine: SparkEngine) -> Records:
    blocks = [rows[part] for part in spans(len(rows), _BLOCK_ROWS)] or [rows]
    return engine.distribute_items(blocks, len(blocks))


def _draw_on_executor(handle: Handle, numbers: tuple[int, ...]) -> list[Drawn]:
    with on_executor():
        return [(numbers, tile) for tile in draw_batch(handle.value, numbers)]


def _with_numbers(numbers: tuple[int, ...], tile: Tile) -> Drawn:
    return numbers, tile


def _reduce(handle: Handle, drawn: Drawn) -> Any:
    ensemble, reducer = handle.value
    return ensemble.reduce(reducer, drawn)


def _cut_into_slabs(count: int, drawn: Drawn) -> Iterator[tuple[Any, tuple[int, ...], Array]]:
    """Cut a tile into runs of cells that are small enough to hold for all realizations at once."""
    numbers, (tile, values) = drawn
    cells = values.reshape(-1, *values.shape[3:])
    for part in spans(len(cells), max(_BLOCK_VALUES // count // cells.shape[1], 1)):
        yield (tile, values.shape[:3], part.start), numbers, cells[part]


def _stack_slabs(
    handle: Handle, mask_bits: Handle, count: int, record: tuple[int, list[Any]]
) -> Iterator[Array]:
    """Stack all realizations of each slab under its coordinates, and drop masked cells."""
    lattice, stacks = handle.value, dict[Any, Array]()
    for key, numbers, values in record[1]:
        stack = stacks.setdefault(key, np.empty((lattice.variables, count, len(values))))
        stack[:, list(numbers)] = values.transpose(1, 2, 0)
    for (tile, shape, start), stack in stacks.items():
        steps = np.unravel_index(start + np.arange(stack.shape[2]), shape)
        cells = np.column_stack(steps) + lattice.side * tile
        block = np.vstack([lattice.coords(cells).T, *stack])
        if mask_bits.value is not None:
            flat = lattice.flat_index(cells)
            block = block[:, mask_bits.value[flat >> 3] >> (7 - (flat & 7)) & 1 == 1]
        yield block
