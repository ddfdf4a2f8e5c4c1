"""Tiled realizations round by round: on this machine's threads, or as records on executors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from spark_geostat.base import Array, reporting
from spark_geostat.base.arrays import allocate, release
from spark_geostat.engines import SERIAL, LocalEngine, Records
from spark_geostat.engines.spark import Handle, SparkEngine
from spark_geostat.engines.worker import on_executor
from spark_geostat.methods.simulation.tiled.levels import Index, Level, colour_of
from spark_geostat.methods.simulation.tiled.realization import TiledBatch
from spark_geostat.methods.simulation.tiled.windows import (
    NO_SAMPLES,
    OBSERVED,
    MapPiece,
    Piece,
    Tile,
    map_by_tile,
    pieces_for_colour,
    samples_by_tile,
    thin_samples,
)

_TILES_PER_TASK = 16
"""The most tiles that one task draws."""


def draw_with_threads(batch: TiledBatch, rows: Array, engine: LocalEngine) -> Iterator[Tile]:
    """Draw a batch on this machine, and yield its finished tiles.

    `rows` are the samples. A level that is large is held in a temporary file.
    """
    levels, quiet = batch.levels, replace(engine, shows_progress=False)
    total = sum(len(turn) for each in levels for turn in each.rounds())
    listener = reporting.current() if engine.shows_progress else reporting.Listener()
    with listener.progress("Simulating", total) as advance:
        tiles = _draw_levels(batch, levels, rows, quiet, advance)
    last, samples = levels[-1], _group_by_tile(samples_by_tile(levels[-1], rows))
    needs_halo = batch.rule.needs_halo
    for turn in last.rounds() if needs_halo else [sorted(filter(batch.is_finished, tiles))]:
        if needs_halo:
            sent = _pieces_from(last, last, colour_of(turn[0]), tiles.items())
        else:
            sent = ((tile, Piece(last.core(tile)[0], last.stride, tiles[tile])) for tile in turn)
        items = _arrivals(turn, samples, sent)
        for tile, values in zip(turn, quiet.map(_finish, batch, items, ""), strict=True):
            if needs_halo:
                tiles[tile][...] = values
            release(tiles[tile])
            yield tile, values


def _draw_levels(
    batch: TiledBatch,
    levels: Sequence[Level],
    rows: Array,
    engine: LocalEngine,
    advance: Any = lambda: None,
) -> dict[Index, Array]:
    """Draw `levels`, from the coarsest on, and return the state of the last one by tile."""
    before, coarse, state = levels[0], dict[Index, Array](), np.empty(0)
    per_node = batch.lattice.variables * len(batch.numbers)
    for level in levels:
        earlier, state = state, allocate((level.size * per_node,), batch.dtype)
        fine, used = dict[Index, Array](), 0
        samples = _group_by_tile(samples_by_tile(level, rows))
        for turn in level.rounds():
            colour = colour_of(turn[0])
            from_coarse = _pieces_from(before, level, colour, coarse.items())
            from_fine = _pieces_from(level, level, colour, fine.items())
            items = _arrivals(turn, samples, from_coarse, from_fine)
            outer, inner = (engine, SERIAL) if len(turn) >= engine.workers else (SERIAL, engine)
            drawn = outer.map(_draw, (batch, level, inner), items, "")
            for tile, values in zip(turn, drawn, strict=True):
                fine[tile] = state[used : used + values.size].reshape(values.shape)
                fine[tile][...], used = values, used + values.size
                release(state)
                release(earlier)
                advance()
        before, coarse = level, fine
    return coarse


def _pieces_from(
    source: Level, level: Level, colour: Index, tiles: Iterable[Tile]
) -> Iterator[tuple[Index, Piece]]:
    return (sent for tile in tiles for sent in pieces_for_colour(source, level, colour, tile))


def _group_by_tile(*streams: Iterable[tuple[Index, Any]]) -> dict[Index, list[Any]]:
    found = defaultdict(list)
    for stream in streams:
        for tile, arrival in stream:
            found[tile].append(arrival)
    return found


def _arrivals(
    turn: list[Index], samples: Mapping[Index, list[Any]], *sent: Iterable[tuple[Index, Piece]]
) -> list[tuple[Index, list[Any]]]:
    """Pair each tile of a round with the pieces and samples that make up its window."""
    found = _group_by_tile(*sent)
    return [(tile, found[tile] + samples.get(tile, [])) for tile in turn]


def _draw(shared: tuple[TiledBatch, Level, LocalEngine], item: tuple[Index, list[Any]]) -> Array:
    batch, level, engine = shared
    return batch.draw_tile(level, *item, engine)


def _finish(batch: TiledBatch, item: tuple[Index, list[Any]]) -> Array:
    return batch.finish_tile(*item)


def draw_with_shuffles(
    batch: TiledBatch, rows: Records, engine: SparkEngine, kriged: Records | None = None
) -> tuple[Records, list[Records], list[Records]]:
    """Draw a batch on the executors, lazily.

    Return the finished tiles, the persisted records that hold them, and the intermediate records,
    which the caller releases once the tiles are computed.

    A round is one shuffle, of the coarser level's values, of halos, and of samples. The top levels,
    which have a single tile, are drawn by one task. `kriged` are records of the map's flat indices
    and layers, if the rule lacks the map.
    """
    levels, handle = batch.levels, engine.share(batch)
    top = sum(int(each.counts.prod() == 1) for each in levels)
    start = rows.map(partial(_samples_for_top, handle, top)).group_by_part(1)
    coarse = [start.flat_map(partial(_draw_top_levels, handle, top)).persist()]
    held = list(coarse)

    def shuffle_round(
        number: int, turn: list[Index], sources: list[tuple[int, Records]], finishing: bool
    ) -> Records:
        parts = min(len(turn), max(2 * engine.workers, len(turn) // _TILES_PER_TASK))
        colour, address = colour_of(turn[0]), partial(_key_by_part, levels[number].counts, parts)
        sent = rows.flat_map(partial(_send_samples, handle, number, colour)).map(address)
        for source, tiles in sources:
            pieces = tiles.flat_map(partial(_send_pieces, handle, source, number, colour))
            sent = sent.union(pieces.map(address))
        if finishing and kriged:
            sent = sent.union(kriged.flat_map(partial(_send_map, handle, colour)).map(address))
        task = partial(_process_part, handle, number, finishing)
        held.append(sent.group_by_part(parts).flat_map(task).persist())
        return held[-1]

    for number in range(top, len(levels)):
        fine: list[Records] = []
        for turn in levels[number].rounds():
            sources = [(number - 1, each) for each in coarse] + [(number, each) for each in fine]
            fine.append(shuffle_round(number, turn, sources, finishing=False))
        coarse = fine
    last = len(levels) - 1
    for place, turn in enumerate(levels[last].rounds()):
        around = coarse if batch.rule.needs_halo else [coarse[place]]
        coarse[place] = shuffle_round(last, turn, [(last, each) for each in around], finishing=True)
    intermediate = [each for each in held if not any(each is own for own in coarse)]
    return reduce(lambda first, second: first.union(second), coarse), coarse, intermediate


def _samples_for_top(handle: Handle, top: int, rows: Array) -> tuple[int, Array]:
    kept = np.vstack([thin_samples(level, rows) for level in handle.value.levels[:top]])
    return 0, kept[np.unique(np.delete(kept, OBSERVED, axis=1), axis=0, return_index=True)[1]]


def _draw_top_levels(handle: Handle, top: int, record: tuple[int, list[Array]]) -> Iterable[Tile]:
    batch, rows = handle.value, np.vstack([NO_SAMPLES, *record[1]])
    with on_executor():
        return _draw_levels(batch, batch.levels[:top], rows, SERIAL).items()


def _send_samples(
    handle: Handle, number: int, colour: Index, rows: Array
) -> Iterator[tuple[Index, Array]]:
    level = handle.value.levels[number]
    return ((tile, thin_samples(level, own)) for tile, own in samples_by_tile(level, rows, colour))


def _send_pieces(
    handle: Handle, source: int, number: int, colour: Index, tile: Tile
) -> Iterator[tuple[Index, Piece]]:
    levels = handle.value.levels
    return pieces_for_colour(levels[source], levels[number], colour, tile)


def _send_map(
    handle: Handle, colour: Index, record: tuple[Array, Array]
) -> Iterator[tuple[Index, MapPiece]]:
    return map_by_tile(handle.value.lattice, colour, *record)


def _key_by_part(
    counts: Array, parts: int, sent: tuple[Index, Any]
) -> tuple[int, tuple[Index, Any]]:
    """Key what is sent to a tile by that tile's part. Tiles of a colour take the parts in turn."""
    tile = np.array(sent[0])
    own = tuple((counts - tile % 2 + 1) // 2)
    return int(np.ravel_multi_index(tuple(tile // 2), own)) % parts, sent


def _process_part(
    handle: Handle, number: int, finishing: bool, record: tuple[int, list[Any]]
) -> Iterator[Tile]:
    """Draw, or finish, the tiles of level `number` that were shuffled to one part."""
    batch = handle.value
    with on_executor():
        for tile, arrivals in _group_by_tile(record[1]).items():
            if not finishing:
                yield tile, batch.draw_tile(batch.levels[number], tile, arrivals)
            elif batch.is_finished(tile):
                yield tile, batch.finish_tile(tile, arrivals)
