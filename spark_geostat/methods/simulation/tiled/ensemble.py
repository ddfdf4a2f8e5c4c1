"""An ensemble on a tiled path, and drawing it to this machine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_geostat.base import Array, limits, spans
from spark_geostat.base.arrays import allocate, fill, release
from spark_geostat.data import Grid
from spark_geostat.data.field import NO_CATEGORY
from spark_geostat.data.subsets import variables_of
from spark_geostat.engines import SERIAL, Engine, LocalEngine, driver_engine
from spark_geostat.methods.simulation.checkpoint import Checkpoint
from spark_geostat.methods.simulation.ensemble import LARGEST_TASK, Reducer, T
from spark_geostat.methods.simulation.nodes import Conditioning, Nodes
from spark_geostat.methods.simulation.sequential import Rule
from spark_geostat.methods.simulation.tiled.levels import Index, Lattice
from spark_geostat.methods.simulation.tiled.realization import TiledBatch
from spark_geostat.methods.simulation.tiled.rounds import draw_with_threads
from spark_geostat.methods.simulation.tiled.skipping import tiles_with_targets
from spark_geostat.methods.simulation.tiled.tile_store import TileStore
from spark_geostat.methods.simulation.tiled.windows import (
    NO_SAMPLES,
    OBSERVED,
    STATE,
    Tile,
    sample_rows,
)

BATCH_VALUES = 16
"""The values per cell that are drawn at once, on a shared path."""
Drawn = tuple[tuple[int, ...], Tile]
"""The numbers of a batch of realizations, and a finished tile of it."""


@dataclass(frozen=True, eq=False)
class TiledEnsemble:
    """All that is needed to draw any realization of a simulation on a tiled path.

    rows: the conditioning samples, as `sample_rows` makes them. A rule may vary their state.
    shows_state: whether realizations show that state at the samples.
    shared_path: whether all realizations follow one path, and so are drawn in batches.
    shown: the lattice of the finished values, which is coarser if they are means of blocks.
    wanted: the tiles that have targets, if the others are left out.
    """

    lattice: Lattice
    rule: Rule
    seed: int
    rows: Array
    shows_state: bool
    shared_path: bool
    shown: Lattice
    wanted: Array | None = None

    @classmethod
    def of(
        cls,
        nodes: Nodes,
        rule: Rule,
        seed: int,
        conditioning: Conditioning,
        *,
        shared_path: bool,
        skipping: bool,
    ) -> "TiledEnsemble":
        grid, most = nodes.targets, min(rule.search.neighbors or limits.NEIGHBORS, nodes.size)
        assert isinstance(grid, Grid)
        search = replace(rule.search, neighbors=most)
        bare_grid = replace(grid, mask=None)
        lattice, rows = Lattice.of(bare_grid, nodes.space, search, nodes.variables), [NO_SAMPLES]
        for number, own in enumerate(variables_of(conditioning.data) if conditioning.data else ()):
            shown = conditioning.shown(own, number) if conditioning.shown else own.values
            errors = conditioning.errors(own, number)
            rows.append(
                sample_rows(lattice.positions(own.coords), 0 * errors, shown, number, errors)
            )
        assert isinstance(nodes.shown, Grid)
        per_cell = np.array((1, *nodes.blocks.counts[::-1])[-3:]) if nodes.blocks else 1
        coarse = replace(
            lattice,
            grid=replace(nodes.shown, mask=None, columns={}),
            shape=lattice.shape // per_cell,
            side=lattice.side // per_cell,
        )
        mask = nodes.shown.mask if skipping else None
        wanted = None if mask is None else tiles_with_targets(coarse, mask)
        return cls(
            lattice,
            rule,
            seed,
            np.vstack(rows),
            not conditioning.shown,
            shared_path,
            coarse,
            wanted,
        )

    def batches(self, numbers: Sequence[int]) -> list[tuple[int, ...]]:
        """The realizations that are drawn together."""
        size = max(BATCH_VALUES // self.lattice.variables, 1) if self.shared_path else 1
        return [tuple(numbers[part]) for part in spans(len(numbers), size)]

    def batch(self, numbers: tuple[int, ...]) -> TiledBatch:
        path = 0 if self.shared_path else numbers[0]
        per_cell = tuple((self.lattice.shape // self.shown.shape)[::-1].tolist())
        return TiledBatch(self.lattice, self.rule, self.seed, numbers, path, per_cell, self.wanted)

    def conditioning_rows(self, numbers: tuple[int, ...]) -> Array:
        """The data of a batch, whose realizations all start from one state."""
        rows = self.rows.copy()
        rows[:, STATE] = self.rule.initial_state(self.seed, np.array(numbers[:1]))[:, 0]
        if self.shows_state:
            rows[:, OBSERVED] = rows[:, STATE]
        return rows

    def draw(self, numbers: tuple[int, ...], engine: LocalEngine) -> Iterator[Tile]:
        """Yield the finished tiles of a batch."""
        return draw_with_threads(self.batch(numbers), self.conditioning_rows(numbers), engine)

    def reduce(self, reduce: Reducer[T], drawn: Drawn) -> T:
        numbers, (tile, values) = drawn
        steps = np.indices(values.shape[:3]).reshape(3, -1).T + self.shown.side * tile
        by_realization = np.moveaxis(values.reshape(len(steps), *values.shape[3:]), -1, 0)
        return reduce(numbers, by_realization, self.shown.flat_index(steps))

    @property
    def tiles(self) -> list[Index]:
        """The tiles that are finished."""
        batch = self.batch((0,))
        return [
            tile for turn in batch.levels[-1].rounds() for tile in turn if batch.is_finished(tile)
        ]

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
    lattice = ensemble.shown
    values = allocate((count, *lattice.shape, lattice.variables), ensemble.rule.data.dtype)
    nothing = NO_CATEGORY if values.dtype.kind == "i" else np.nan
    if ensemble.wanted is not None:
        fill(values, nothing)
    for numbers, (tile, found) in stream_tiles(ensemble, count, engine, checkpoint):
        low = lattice.side * tile
        box = tuple(map(slice, low, low + found.shape[:3]))
        if mask is not None:
            found = np.where(mask.reshape(*lattice.shape, 1, 1)[box], found, nothing)
        for place, number in enumerate(numbers):
            values[number][box] = found[..., place]
        release(values)
    return values


def stream_tiles(
    ensemble: TiledEnsemble, count: int, engine: Engine, checkpoint: Checkpoint | None
) -> Iterator[Drawn]:
    """Yield every tile of `count` realizations on this machine."""
    store = TileStore(checkpoint, ensemble.tiles) if checkpoint else None
    finished = store.finished(count) if store else []
    missing = sorted(set(range(count)) - set(finished))
    batches = ensemble.batches(missing)
    drawn: Iterable[Iterable[Tile]]
    if ensemble.is_one_task(len(missing), engine):
        drawn = engine.map(draw_batch, ensemble, batches, "Realizations")
    else:
        drawn = (ensemble.draw(numbers, driver_engine(engine)) for numbers in batches)
    for numbers, tiles in zip(batches, drawn, strict=True):
        for tile in store.write_through(numbers, tiles) if store else tiles:
            yield numbers, tile
    if store:
        yield from (as_drawn(number, tile) for number in finished for tile in store.read(number))


def draw_batch(ensemble: TiledEnsemble, numbers: tuple[int, ...]) -> list[Tile]:
    return list(ensemble.draw(numbers, SERIAL))


def as_drawn(number: int, stored: Tile) -> Drawn:
    """A stored tile of one realization, as that of a batch."""
    return (number,), (stored[0], stored[1][..., None])
